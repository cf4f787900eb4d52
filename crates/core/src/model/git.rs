//! What the planner and the stored state know of git.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::name::Name;

/// The hash of a commit, a tree or a file's content. `{id:.12}` shows it short.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ObjectId(String);

impl ObjectId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<String> for ObjectId {
    fn from(hash: String) -> ObjectId {
        ObjectId(hash)
    }
}

impl From<&str> for ObjectId {
    fn from(hash: &str) -> ObjectId {
        ObjectId(hash.to_owned())
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// What the names of a service's known-good tags begin with. Dots are left out, since `a..b` and `a.lock`
/// cannot be in a reference's name.
pub fn known_good_folder(service: &Name) -> String {
    format!("known-good/{}", service.as_str().replace('.', "_"))
}

/// The reference that leads to a service's newest known-good commit.
pub fn known_good_reference(service: &Name) -> String {
    format!("refs/tickwarden/{}", known_good_folder(service))
}

/// Where the uncommitted trees are kept that a service has last run or been built from, so that `git gc` spares them.
pub fn ran_folder(service: &Name) -> String {
    format!("refs/tickwarden/ran/{}/", service.as_str().replace('.', "_"))
}

/// Where tickwarden keeps its own annotated tags. `git describe` does not look there, and no fetch prunes them.
pub const OWN_TAGS: &str = "refs/tickwarden/tags/";
pub const TAGS: &str = "refs/tags/";
