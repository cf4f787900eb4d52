//! What is remembered of the looks at a service's source.

use crate::model::time::Moment;

const MOST_REJECTED: usize = 50;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Poll {
    /// Since when every look has failed.
    pub failing_since: Option<Moment>,
    /// The revision that the last alert was about.
    pub announced: Option<String>,
    /// The revisions that have failed, or that somebody has cancelled or left. None is installed by itself.
    pub(crate) rejected: Vec<String>,
    /// The source has a new revision, and the last try to fetch it has failed.
    pub has_failed_to_fetch: bool,
}

/// The last time that a poll has read a tarball from a server. The next one asks only whether that has changed.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Download {
    pub sha256: String,
    /// Stands for the path at which it was found, after any redirects.
    pub url: crate::model::mark::Fingerprint,
    pub etag: Option<String>,
    pub last_modified: Option<String>,
}

impl Poll {
    pub fn is_unused(&self) -> bool {
        *self == Poll::default()
    }

    /// `rev` may be the beginning of a hash.
    pub fn is_rejected(&self, rev: &str) -> bool {
        self.rejected.iter().any(|it| it.starts_with(rev))
    }

    pub fn reject(&mut self, rev: &str) {
        self.accept(rev);
        self.rejected.drain(..self.rejected.len().saturating_sub(MOST_REJECTED - 1));
        self.rejected.push(rev.to_owned());
    }

    pub fn accept(&mut self, rev: &str) {
        self.rejected.retain(|it| it != rev);
    }
}
