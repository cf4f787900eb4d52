//! Releases, and the two slots that hold them.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::component::Component;
use super::mark::Fingerprint;
use super::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Slot {
    A,
    B,
}

impl Slot {
    pub fn other(self) -> Slot {
        match self {
            Slot::A => Slot::B,
            Slot::B => Slot::A,
        }
    }
}

display_as_json!(Slot);

/// One filling of a slot, and the name of its folder: `B.17`.
///
/// Each attempt builds in a folder of its own, and no folder is ever moved. So a failed update cannot
/// harm the release that was in its slot before, and absolute paths from a build stay true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SlotId {
    pub slot: Slot,
    pub attempt: u64,
    /// It runs on the other slot's port. A rolling restart flips this, and the folder stays the same.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ports_swapped: bool,
}

impl SlotId {
    pub fn new(slot: Slot, attempt: u64) -> SlotId {
        SlotId { slot, attempt, ports_swapped: false }
    }

    /// For a new release: the slot and the port that `active` does not have.
    pub fn after(active: Option<SlotId>, attempt: u64) -> SlotId {
        active.map_or(SlotId::new(Slot::A, attempt), |active| SlotId {
            slot: active.slot.other(),
            attempt,
            ..active
        })
    }

    /// As it is read from its folder's name.
    pub fn folder(self) -> SlotId {
        SlotId::new(self.slot, self.attempt)
    }

    /// The same folder, on the port that `active` does not have.
    pub fn beside(self, active: SlotId) -> SlotId {
        if self.port_slot() == active.port_slot() { self.on_other_port() } else { self }
    }

    pub fn on_other_port(self) -> SlotId {
        SlotId { ports_swapped: !self.ports_swapped, ..self }
    }

    /// The slot whose port it has.
    pub fn port_slot(self) -> Slot {
        if self.ports_swapped { self.slot.other() } else { self.slot }
    }
    pub fn dir(self, slots: &Path) -> PathBuf {
        slots.join(self.to_string())
    }

    /// Beside the folder, where the release cannot overwrite it.
    pub fn manifest(self, slots: &Path) -> PathBuf {
        slots.join(format!("{self}.manifest.json"))
    }

    /// There from before the fetch until the build has passed. It shows that the folder is tickwarden's, and
    /// that nothing has run from it.
    pub fn pending_marker(self, slots: &Path) -> PathBuf {
        slots.join(format!("{self}.manifest.pending"))
    }

    /// The files that the fetch and the build have made.
    pub fn inventory(self, slots: &Path) -> PathBuf {
        slots.join(format!(".inventories/{self}"))
    }

    pub fn inventory_of_components(self, slots: &Path) -> PathBuf {
        slots.join(format!(".inventories/{self}.components"))
    }
}

impl fmt::Display for SlotId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.slot, self.attempt)
    }
}

/// Also reads the names of the files that belong to a folder, such as its manifest.
impl FromStr for SlotId {
    type Err = ();

    fn from_str(name: &str) -> Result<SlotId, ()> {
        let mut parts = name.split('.');
        let slot = match parts.next() {
            Some("A") => Slot::A,
            Some("B") => Slot::B,
            _ => return Err(()),
        };
        let attempt = parts.next().ok_or(())?.parse().map_err(drop)?;
        // Nothing else in the folder is ours to remove.
        let ours = matches!(parts.next(), None | Some("manifest" | "components" | "download" | "history"));
        if ours { Ok(SlotId::new(slot, attempt)) } else { Err(()) }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Release {
    pub id: SlotId,
    /// The commit, or the SHA-256 of a tarball or of a folder's content.
    pub rev: String,
    pub version: Option<String>,
    /// The first line of the commit's message.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub components: Vec<Component>,
    /// The level at which it settled after its warm-up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memory: Option<super::size::Size>,
}

impl Release {
    pub fn new(id: SlotId, rev: String, version: Option<String>) -> Release {
        Release { id, rev, version, subject: None, components: Vec::new(), memory: None }
    }

    pub fn short_rev(&self) -> String {
        self.rev.chars().take(12).collect()
    }

    /// The same revision, with the same versions of its components.
    pub fn is_same_as(&self, other: &Release) -> bool {
        let versions = |release: &Release| -> Vec<_> {
            release.components.iter().map(|it| (it.name.clone(), it.version.clone())).collect()
        };
        self.rev == other.rev && versions(self) == versions(other)
    }

    pub fn unknown(id: SlotId) -> Release {
        Release::new(id, "unknown".into(), None)
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rev = self.short_rev();
        match &self.version {
            Some(version) => write!(f, "{version} ({rev}) in slot {}", self.id.slot),
            None => write!(f, "{rev} in slot {}", self.id.slot),
        }
    }
}

/// A branch, tag or commit. It can be neither an option nor a refspec for `git`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Revision(String);

impl Revision {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Revision {
    type Err = String;

    fn from_str(rev: &str) -> Result<Revision, String> {
        let allowed = |c: char| c.is_alphanumeric() || "._-/+~^@".contains(c);
        if (1..=200).contains(&rev.len()) && rev.chars().all(allowed) && !rev.starts_with(['-', '+', '^']) {
            return Ok(Revision(rev.to_owned()));
        }
        Err(format!("{:?} is not a branch, tag or commit", text::head(rev, 80)))
    }
}

impl TryFrom<String> for Revision {
    type Error = String;

    fn try_from(rev: String) -> Result<Revision, String> {
        rev.parse()
    }
}

/// A SHA-256 in lower-case hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Checksum(pub String);

impl FromStr for Checksum {
    type Err = &'static str;

    fn from_str(hex: &str) -> Result<Checksum, &'static str> {
        let hex = hex.trim().to_lowercase();
        let valid = hex.len() == 64 && hex.chars().all(|c| c.is_ascii_hexdigit());
        if valid { Ok(Checksum(hex)) } else { Err("a SHA-256 is 64 hexadecimal digits") }
    }
}

impl TryFrom<String> for Checksum {
    type Error = &'static str;

    fn try_from(hex: String) -> Result<Checksum, &'static str> {
        hex.parse()
    }
}

/// The links in a service's slots folder. They follow the state, and restore it if it is lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Links {
    /// What the service runs from.
    pub current: Option<SlotId>,
    /// The last release that was validated.
    pub committed: Option<SlotId>,
    /// What `update rollback` returns to.
    pub previous: Option<SlotId>,
    /// Stands for the active release's components, if it has any.
    pub components: Option<Fingerprint>,
}

/// Files that a program wrote into a release, and where they went when the release was removed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Kept {
    pub files: usize,
    pub dir: PathBuf,
}

/// What an instance is to its service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Active,
    Candidate,
}

display_as_json!(Role);
