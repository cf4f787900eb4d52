//! Slow work that runs detached, with a deadline.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::check::RepairOrder;
use super::command::Invocation;
use super::component::ComponentJob;
use super::heal::HealJob;
use super::mark::Mark;
use super::name::Name;
use super::process::Pid;
use super::profile::Profile;
use super::release::{Checksum, Release, Revision, SlotId};
use super::size::Size;
use super::time::{Moment, Span};
use super::update::RootStep;
use crate::model::mark::Fingerprint;

/// A job that was started and has not been collected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Job {
    pub id: Mark,
    pub started: Moment,
    pub timeout: Span,
}

/// What a job does. It can hold secrets, so it is never stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Work {
    /// One after the other, until one fails.
    Commands(Vec<Invocation>),
    /// Starts or stops an external service. The output goes to its log, so that a daemon inherits no pipe.
    Control {
        service: Name,
        invocation: Invocation,
        stale: Option<StalePidfile>,
    },
    /// Its answer is `Repaired`.
    Repair(RepairOrder),
    /// One rung of the ladder. Its answer is the `Progress`.
    Heal(HealJob),
    /// Tags a commit as known-good. Its answer is the tag.
    Tag {
        service: Name,
        commit: String,
    },
    /// The step for the profile's phase. The last one's answer is the `Results`.
    Profile {
        profile: Box<Profile>,
        slot: Option<SlotId>,
        port: Option<u16>,
        main: Option<Pid>,
        discard: Vec<Profile>,
    },
    /// Fills a slot from the source. Its answer is `Fetched`.
    Fetch(Fetch),
    Components(ComponentJob),
    Root {
        service: Name,
        slot: SlotId,
        attempt: u64,
        step: RootStep,
    },
    /// Builds in a slot, and then seals it with a manifest.
    Prepare {
        slots: PathBuf,
        release: Release,
        build: Vec<Invocation>,
    },
    /// Checks a slot against its manifest.
    Verify {
        slots: PathBuf,
        id: SlotId,
        shared: Vec<PathBuf>,
    },
    /// Moves data from the release that is left into the shared folder. Its answer is a list of notes.
    CarryOver {
        slots: PathBuf,
        shared: Vec<PathBuf>,
        left: Option<SlotId>,
        next: Option<SlotId>,
    },
    /// Removes every release but these. Its answer is a list of what was `Kept`.
    Prune {
        slots: PathBuf,
        keep: Vec<SlotId>,
    },
}

/// A pidfile, and the writing of it that was found stale.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StalePidfile {
    pub path: PathBuf,
    pub stamp: Fingerprint,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fetch {
    pub source: String,
    pub rev: Option<Revision>,
    pub sha256: Option<Checksum>,
    pub strip_top: bool,
    pub max_size: Size,
    pub slots: PathBuf,
    pub id: SlotId,
    pub active: Option<SlotId>,
    /// Paths in the release that become links into the shared folder.
    pub shared: Vec<PathBuf>,
    /// Never copied from a folder that contains it.
    pub state_dir: PathBuf,
    pub owner: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fetched {
    pub release: Release,
    /// If it is not, the same revision is worth installing again.
    pub active_is_intact: bool,
}
