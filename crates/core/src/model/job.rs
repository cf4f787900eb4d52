//! Slow work that runs detached, with a deadline.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::build::{BuildOrder, BuildResult};
use super::check::{RepairOrder, Repaired};
use super::command::Invocation;
use super::component::{Component, ComponentJob};
use super::edit_try::{ExamineOrder, Examined};
use super::git::ObjectId;
use super::heal::{HealJob, Progress};
use super::mark::{Fingerprint, Mark};
use super::name::Name;
use super::process::Pid;
use super::profile::{Profile, Results};
use super::redact::Redactor;
use super::release::{Checksum, Kept, Release, Revision, SlotId};
use super::size::Size;
use super::time::{Moment, Span};
use super::update::{RootStep, Staged};
use crate::model::check::CheckItems;
use crate::model::stop::StopCommand;
use crate::model::time::Clock;
use crate::model::update::{DataStep, Download, SnapshotId};

/// A job that was started and has not been collected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Job {
    pub id: Mark,
    pub started: Moment,
    pub timeout: Span,
    /// The settings that its result is about, if an edit of the config can make it worthless.
    pub settings: Option<Fingerprint>,
    /// The clock's downtime at the start.
    pub downtime: Span,
    /// How many tries before this one were cut short.
    pub repeats: u8,
    /// It has ended without a result, and waits to be repeated.
    pub is_cut_short: bool,
}

impl Job {
    pub fn new(id: Mark, clock: Clock, timeout: Span) -> Job {
        Job {
            id,
            started: clock.at,
            timeout,
            settings: None,
            downtime: clock.downtime,
            repeats: 0,
            is_cut_short: false,
        }
    }

    /// Without the time for which the machine slept or was off.
    pub fn age(&self, now: Clock) -> Span {
        (now.at - self.started) - (now.downtime - self.downtime)
    }
}

/// The place for one job. `plan/jobs.rs` starts and collects it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct JobSlot(pub(crate) Option<Job>);

impl JobSlot {
    pub fn job(&self) -> Option<Job> {
        self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn is_running(&self) -> bool {
        self.0.is_some_and(|job| !job.is_cut_short)
    }

    pub fn is_cut_short(&self) -> bool {
        self.0.is_some_and(|job| job.is_cut_short)
    }
}

/// What a job does. It can hold secrets, so it is never stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Work {
    /// One after the other, until one fails.
    Commands(Vec<Invocation>),
    /// The same, for commands that only look.
    Preflight(Vec<Invocation>),
    /// Starts or stops an external service. The output goes to its log, so that a daemon inherits no pipe.
    Control {
        service: Name,
        invocation: Invocation,
        stale: Option<StalePidfile>,
    },
    StopCommand {
        service: Name,
        command: StopCommand,
        program: Option<Pid>,
    },
    Build(BuildOrder),
    /// Reads a check that can be slow.
    Check(Name),
    Repair(RepairOrder),
    /// One step of healing.
    Heal(HealJob),
    /// Tags a commit as known-good.
    Tag {
        service: Name,
        commit: ObjectId,
    },
    /// Takes the known-good tags off a commit.
    Untag {
        service: Name,
        commit: ObjectId,
    },
    /// Stores the working tree that a copy has started on.
    RecordCode(Name),
    /// Finds out what an edit is and whom it concerns, and runs the gate on it.
    Examine(ExamineOrder),
    /// The step for the profile's phase.
    Profile {
        profile: Box<Profile>,
        slot: Option<SlotId>,
        port: Option<u16>,
        main: Option<Pid>,
        discard: Vec<Profile>,
    },
    /// Fills a slot from the source.
    Fetch(Fetch),
    /// Asks a service's source for its newest revision.
    Poll {
        service: Name,
        last: Option<Download>,
    },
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
        /// What `root.paths` needs of it.
        for_root: Vec<PathBuf>,
        /// The data for whose snapshot there must be room afterwards.
        snapshot: Vec<PathBuf>,
    },
    /// Checks a slot against its manifest.
    Verify {
        slots: PathBuf,
        id: SlotId,
        shared: Vec<PathBuf>,
    },
    /// Moves data from the release that is left into the shared folder.
    CarryOver {
        slots: PathBuf,
        shared: Vec<PathBuf>,
        left: Option<SlotId>,
        next: Option<SlotId>,
    },
    /// Takes a snapshot of the data, or restores one.
    Data {
        slots: PathBuf,
        step: DataStep,
    },
    /// Removes every release and snapshot but these.
    Prune {
        slots: PathBuf,
        keep: Vec<SlotId>,
        snapshots: Vec<SnapshotId>,
    },
    /// Mends what the job of the same id has left half done.
    CleanUp,
}

/// A job has begun to change a repository or to build, and has no result yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unfinished {
    Noted,
    BeingCleanedUp,
}

impl Work {
    /// Whether something relies on the files that it writes, so that they must be on the disk before its result is.
    pub fn leaves_files(&self) -> bool {
        !matches!(
            self,
            Work::Preflight(_)
                | Work::Control { .. }
                | Work::StopCommand { .. }
                | Work::Poll { .. }
                | Work::Check(_)
                | Work::Verify { .. }
        )
    }

    /// Whose look it is, if it comes so often and matters so little that nothing of it is kept on the disk.
    pub fn subject_in_memory(&self) -> Option<&Name> {
        if let Work::Poll { service: name, .. } | Work::Check(name) = self { Some(name) } else { None }
    }

    /// For a list of jobs.
    pub fn describe(&self, secrets: &Redactor) -> String {
        match self {
            Work::Commands(commands) | Work::Preflight(commands) => {
                commands.last().map(|it| it.shown(secrets)).unwrap_or_default()
            }
            Work::Control { invocation, .. } => invocation.shown(secrets),
            Work::StopCommand { .. } => "its stop command".into(),
            Work::Build(_) => "build".into(),
            Work::Check(_) => "read the check".into(),
            Work::Repair(_) => "repair".into(),
            Work::Heal(order) => order.step.to_string(),
            Work::Tag { .. } => "tag as known-good".into(),
            Work::Untag { .. } => "withdraw a known-good tag".into(),
            Work::RecordCode(_) => "note the uncommitted code".into(),
            Work::Examine(_) => "examine the edit".into(),
            Work::Profile { profile, .. } => format!("profile {}", profile.id),
            Work::Fetch(fetch) => format!("fetch for update {}", fetch.id.attempt),
            Work::Poll { .. } => "poll the source".into(),
            Work::Components(_) => "the components' hooks".into(),
            Work::Root { attempt, .. } => format!("root promotion of update {attempt}"),
            Work::Prepare { release, .. } => format!("prepare for update {}", release.id.attempt),
            Work::Verify { .. } => "check the previous release".into(),
            Work::CarryOver { .. } => "carry data over".into(),
            Work::Data { step: DataStep::Snapshot { id, .. }, .. } => {
                format!("snapshot for update {}", id.attempt)
            }
            Work::Data { .. } => "restore a snapshot".into(),
            Work::Prune { .. } => "remove old releases".into(),
            Work::CleanUp => "clean up after a job that was cut short".into(),
        }
    }
}

/// What a job has to say beyond "done".
///
/// A job may be started by one release of tickwarden and collected by another. Result files name no kind,
/// so each variant must have a shape that no other has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum JobAnswer {
    Fetched(Fetched),
    Components(Vec<Component>),
    Staged(Staged),
    CarriedOver {
        moves: Vec<String>,
    },
    Pruned {
        kept: Vec<Kept>,
    },
    Polled {
        newest: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        download: Option<Download>,
    },
    /// A fetch has got this revision, and has failed because of what is in it.
    Refused {
        refused: String,
    },
    /// Where the data is that a snapshot has replaced.
    DataReplaced {
        set_aside: PathBuf,
    },
    Built {
        built: BTreeMap<Name, BuildResult>,
    },
    /// The error means "cannot tell".
    Read {
        reading: Result<CheckItems, String>,
    },
    Recorded {
        recorded: ObjectId,
    },
    Examined(Examined),
    Repaired(Repaired),
    Healed(Progress),
    /// The name of the known-good tag.
    Tagged(String),
    Profiled(Results),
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
    pub verify: Option<Invocation>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fetched {
    pub release: Release,
    /// If it is not, the same revision is worth installing again.
    pub active_is_intact: bool,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::release::Slot;

    #[test]
    fn no_answer_is_read_as_another_kind() {
        let release = Release::new(SlotId::new(Slot::A, 1), "rev".into(), None);
        for answer in [
            JobAnswer::Fetched(Fetched { release, active_is_intact: true }),
            JobAnswer::Components(Vec::new()),
            JobAnswer::Staged(Staged::default()),
            JobAnswer::CarriedOver { moves: Vec::new() },
            JobAnswer::Pruned { kept: Vec::new() },
            JobAnswer::Polled { newest: "rev".into(), download: None },
            JobAnswer::Refused { refused: "rev".into() },
            JobAnswer::DataReplaced { set_aside: "kept".into() },
            JobAnswer::Built { built: BTreeMap::new() },
            JobAnswer::Read { reading: Ok(CheckItems::default()) },
            JobAnswer::Repaired(Repaired::default()),
            JobAnswer::Healed(Progress::default()),
            JobAnswer::Tagged("known-good/web/1".into()),
            JobAnswer::Profiled(Results::default()),
        ] {
            let stored = serde_json::to_string(&answer).unwrap();
            assert_eq!(serde_json::from_str::<JobAnswer>(&stored).unwrap(), answer);
        }
    }
}
