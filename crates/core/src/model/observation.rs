//! What was seen of the world in one look.
//!
//! The planner knows the world through these types alone. What could not be seen is marked as such, and is never
//! taken for a death.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::check::Reading;
use super::command::{Invocation, Output};
use super::git::ObjectId;
use super::heartbeat::{Beat, NoBeat};
use super::job::Unfinished;
use super::mark::Mark;
use super::memory::Sample;
use super::name::Name;
use super::process::{Exit, ProcessId};
use super::process_tree::ProcessTree;
use super::release::{Links, Release};
use super::size::Size;
use super::socket::{Accepted, Holding, Obstacle, Separation, SocketAddress};
use super::time::Span;
use crate::model::copy::JudgedClaim;
use crate::model::release::SlotId;
use crate::model::update::{ErrorCount, LogPoint, SnapshotId};

#[derive(Clone, Debug, Default)]
pub struct Observations {
    /// Every marked family that has a live process, whether or not the state knows it.
    pub families: BTreeMap<Mark, Family>,
    /// The family from which this very command was run.
    pub caller: Option<Mark>,
    /// What exit recorders wrote.
    pub exits: BTreeMap<Mark, Exit>,
    /// Instances that have ended, and whose record is slow to come.
    pub awaited_exits: BTreeSet<Mark>,
    /// How long ago the records were written.
    pub ended_ago: BTreeMap<Mark, Span>,
    /// How many of an instance's other processes the kernel has killed for lack of memory, if any.
    pub oom_kills: BTreeMap<Mark, u64>,
    /// Instances that have exited with 0, after a tmux server that is not theirs has started a program.
    pub left_to_tmux: BTreeSet<Mark>,
    /// The results of finished jobs.
    pub results: BTreeMap<Mark, Output>,
    pub unfinished: BTreeMap<Mark, Unfinished>,
    /// Who listens on the ports that matter. A free port is absent.
    pub ports: BTreeMap<u16, Listener>,
    /// The shared sockets that have been opened and not closed.
    pub sockets: BTreeMap<SocketAddress, Holding>,
    /// Instances that do not have the socket that the next start would get.
    pub separated: BTreeMap<Mark, Separation>,
    /// For the instances with `listen` that were tried in this look, along with the probes.
    pub accepted: BTreeMap<Mark, Accepted>,
    pub beats: BTreeMap<Name, Result<Beat, NoBeat>>,
    /// The verdicts of the health probes that ran in this look.
    pub probes: BTreeMap<Mark, Probed>,
    /// The probes have yet to run, and will before this command ends.
    pub probes_pending: bool,
    /// An earlier round has had these verdicts, and has counted them.
    pub probes_are_counted: bool,
    pub links: BTreeMap<Name, Links>,
    /// Services whose active release is not on disk.
    pub missing_releases: BTreeSet<Name>,
    /// A service has `systemd` settings, and no systemd timer is installed.
    pub lacks_units: bool,
    /// The zone of the config's times of day, if it has any.
    pub zone: Option<jiff::tz::TimeZone>,
    pub answers: Answers,
    /// Instances that this very command started. Being alive so soon proves nothing.
    pub newborn: BTreeSet<Mark>,
    /// Families to which this very command has sent SIGKILL.
    pub killed: BTreeSet<Mark>,
    /// Instances whose memory this very command has sampled.
    pub sampled: BTreeSet<Mark>,
}

/// What came of a probe. Only `Failed` is held against the service.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Probed {
    Passed,
    Failed(String),
    /// The probe itself does not work, as when its program is missing.
    Broken(String),
    /// tickwarden lacked the descriptors, processes, memory or time for it.
    Starved(String),
}

impl Probed {
    /// For a caller that needs a yes.
    pub fn into_result(self) -> Result<(), String> {
        match self {
            Probed::Passed => Ok(()),
            Probed::Failed(cause) | Probed::Broken(cause) | Probed::Starved(cause) => Err(cause),
        }
    }
}

/// Which process an external service is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExternalProcess {
    /// `None` if it is not running. The error means that this cannot be told.
    pub process: Result<Option<ProcessId>, String>,
    /// What to remember of its pidfile or heartbeat.
    pub claim: Option<JudgedClaim>,
}

/// What is looked at only when the planner asks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Question {
    Guard(Name),
    /// Whether the folder, env files and program of a service's command are there.
    Startable(Name, Box<Invocation>),
    HostMemory,
    FamilyMemory(Mark),
    ProcessTree(Mark),
    /// The most memory that any other family or process has.
    LargestBeside(Mark),
    Series(Mark),
    FreeSpace(PathBuf),
    Exists(PathBuf),
    /// Whether a path is known not to be there. One that cannot be looked at is not.
    Gone(PathBuf),
    /// Whether there is a file in a folder, or below it.
    HasFiles(PathBuf),
    /// Whether a UDP socket has this port.
    DatagramPort(u16),
    /// What keeps a shared socket from being opened.
    Socket(SocketAddress),
    /// Which of a service's releases have something other than the link at a `shared` path.
    Unshared(Name),
    Releases(Name),
    /// How many lines of a copy's log match `error_pattern`.
    Errors(Name, LogPoint),
    /// Which process an external service is.
    ExternalProcess(Name),
    /// Whether an external service passes its probe and has a fresh heartbeat.
    ExternalHealth(Name),
    Check(Name),
    /// The commit that a service would start from, if its tree is clean.
    Checkout(Name),
}

impl Question {
    /// Whether its answer has to wait for another program, or for a server.
    pub fn may_take_long(&self) -> bool {
        use Question::*;
        matches!(
            self,
            Guard(_)
                | ExternalProcess(_)
                | ExternalHealth(_)
                | Check(_)
                | Checkout(_)
                | Errors(_, LogPoint::Time(_))
        )
    }
}

/// An entry is there once its question has been asked. An inner `None` means that it cannot be known.
#[derive(Clone, Debug, Default)]
pub struct Answers {
    pub busy: BTreeMap<Name, bool>,
    /// The guards that could not be run. They count as busy.
    pub broken_guards: BTreeMap<Name, String>,

    pub host_memory: Option<Option<HostMemory>>,
    pub family_memory: BTreeMap<Mark, Option<Size>>,
    pub largest_beside: BTreeMap<Mark, Option<Size>>,
    pub series: BTreeMap<Mark, Vec<Sample>>,
    pub free_space: BTreeMap<PathBuf, Size>,
    pub exists: BTreeMap<PathBuf, bool>,
    pub gone: BTreeMap<PathBuf, bool>,
    pub has_files: BTreeMap<PathBuf, bool>,
    pub datagram_ports: BTreeMap<u16, bool>,
    pub releases: BTreeMap<Name, Result<SlotsContent, String>>,
    pub current_look: CurrentLook,
    pub external_health: BTreeMap<Name, Option<Probed>>,
    pub checks: BTreeMap<Name, Reading>,
}

/// Answers that are forgotten at each new look, since actions change them.
#[derive(Clone, Debug, Default)]
pub struct CurrentLook {
    pub external_processes: BTreeMap<Name, ExternalProcess>,
    pub startable: BTreeMap<(Name, Invocation), Result<(), String>>,
    pub sockets: BTreeMap<SocketAddress, Option<Obstacle>>,
    pub process_trees: BTreeMap<Mark, ProcessTree>,
    pub unshared: BTreeMap<Name, BTreeSet<SlotId>>,
    pub errors: BTreeMap<(Name, LogPoint), Result<ErrorCount, String>>,
    pub checkouts: BTreeMap<Name, Result<Option<ObjectId>, String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostMemory {
    pub total: Size,
    pub available: Size,
}

/// What a slots folder holds.
#[derive(Clone, Debug, Default)]
pub struct SlotsContent {
    pub releases: Vec<Release>,
    /// Those whose build has passed.
    pub built: BTreeSet<SlotId>,
    pub snapshots: Vec<SnapshotId>,
    pub last_id: u64,
}

/// The live processes of one instance or job. Zombies are dead, and are not among them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Family {
    pub members: Vec<ProcessId>,
    /// The recorded main process if it lives, or its successor. With none on record, the eldest session leader.
    pub leader: Option<ProcessId>,
    /// The exit recorder or job runner.
    pub helper_process: Option<ProcessId>,
    pub helper_is_frozen: bool,
    /// Stopped by a signal, so that it can do no work.
    pub frozen: bool,
    /// Some process has the main process's PID, and the system does not say which.
    pub hidden: bool,
    /// The age of the eldest member.
    pub age: Span,
    /// The members' resident memory, with shared pages counted once for each.
    pub resident: Size,
    /// The CPU time of the members, and of the children that they have reaped.
    pub cpu: Span,
    pub leader_resident: Size,
}

impl Family {
    /// The members and the helper process.
    pub fn everyone(&self) -> Vec<ProcessId> {
        self.members.iter().copied().chain(self.helper_process).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Listener {
    Family(Mark),
    /// The shared socket of a service with `listen`.
    Shared,
    /// Described for people: `nginx (pid 412)`.
    Stranger(String),
    /// Something listens, and the system does not say what.
    Unknown,
}
