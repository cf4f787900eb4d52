//! What is remembered about one copy of a service. A service without `instances` has one.
//!
//! Only `plan/lifecycle/` changes a copy's record.

use crate::model::budget::Spent;
use crate::model::finding::Fault;
use crate::model::git::ObjectId;
use crate::model::handover::{Handover, HandoverStage};
use crate::model::incident::TimelineEntry;
use crate::model::job::{Job, JobSlot};
use crate::model::mark::{Fingerprint, Mark};
use crate::model::name::Name;
use crate::model::process::{Exit, ProcessId, Signal};
use crate::model::program_pattern::ProgramPattern;
use crate::model::reason::Reason;
use crate::model::release::SlotId;
use crate::model::socket::{AcceptsOn, SocketAddress, Sockets};
use crate::model::stop::{StopPhase, StopProgress, StopRule};
use crate::model::time::{Moment, Span, Stamp};
use crate::model::unwell::Unwell;

#[derive(Clone, Debug, PartialEq)]
pub struct CopyState {
    pub service: Name,
    pub run: Run,
    /// During a warm switch or a handover: the candidate, and later the old instance until it is stopped.
    pub beside: Option<Instance>,
    pub handover: Option<Box<Handover>>,
    /// Families on their way out. Nothing starts until they are gone.
    pub stopping: Vec<Stopping>,
    /// Restarts after failures.
    pub restarts: Spent,
    /// Restarts that the service asked for.
    pub requests: Spent,
    /// Restarts after failures, over the service's whole life.
    pub total_restarts: u64,
    /// What it ran with when it last failed.
    pub failed_with: Option<Settings>,
    pub last_crash: Option<Box<Crash>>,
    /// The last edit, release or build that it was started on.
    pub last_change: Option<Box<TimelineEntry>>,
    /// Of a task, oldest first.
    pub runs: Vec<PastRun>,
    pub unwell: Option<Box<Unwell>>,
    pub listened: Option<Listened>,
    pub likeness: Option<Likeness>,
    /// For an external service, the process that was last taken for it.
    pub last_external_process: Option<ProcessId>,
    pub last_claim: Option<JudgedClaim>,
}

/// What a person can edit to make a copy fail, or to mend it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub config: Fingerprint,
    /// `None` if they were not read.
    pub env_files: Option<Fingerprint>,
}

/// A program has been seen to listen on its port, or to accept on its own socket, and so is expected to after each start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listened {
    /// It is not expected of another command.
    pub command: Fingerprint,
    /// How old the instance was at that look.
    pub after: Span,
}

/// What a program is known by when its name in the config has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Likeness {
    pub settings: Fingerprint,
    /// Its command and its folder alone.
    pub command: Fingerprint,
    /// Where its releases come from.
    pub source: Option<Fingerprint>,
}

/// What one writing of a pidfile or heartbeat was found to mean. It means that for good, whatever
/// becomes of the clock or of the PID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JudgedClaim {
    pub stamp: Fingerprint,
    pub author: Author,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Author {
    Process(ProcessId),
    Gone,
    Unknown,
}

/// An end of the main process that nobody had asked for.
#[derive(Clone, Debug, PartialEq)]
pub struct Crash {
    pub at: Stamp,
    pub exit: Exit,
    /// How long the run had lasted.
    pub after: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PastRun {
    /// `None` if its preflight has failed.
    pub instance: Option<Mark>,
    pub started: jiff::Timestamp,
    pub took: Span,
    pub result: RunResult,
    /// The properties in `systemd` that were not in force.
    pub unenforced: Vec<String>,
}

impl PastRun {
    pub const MOST_KEPT: usize = 10;
}

#[derive(Clone, Debug, PartialEq)]
pub enum RunResult {
    Good,
    Failed(String),
    /// tickwarden has stopped it for this reason, which is no fault of the run.
    Stopped(String),
}

impl CopyState {
    /// The properties in `systemd` that are not in force, or were not for a task's last run.
    pub fn unenforced(&self) -> &[String] {
        let of_last_run = || self.runs.last().map(|it| &it.unenforced[..]);
        self.instance().map(|it| &it.unenforced[..]).or_else(of_last_run).unwrap_or_default()
    }

    pub fn new(service: Name, now: Moment) -> CopyState {
        CopyState {
            run: Run::due(Reason::FirstStart, now),
            beside: None,
            handover: None,
            service,

            likeness: None,
            last_external_process: None,
            last_claim: None,
            last_crash: None,
            failed_with: None,
            unwell: None,
            listened: None,
            last_change: None,
            runs: Vec::new(),
            stopping: Vec::new(),
            restarts: Spent::default(),
            requests: Spent::default(),
            total_restarts: 0,
        }
    }

    pub fn instance(&self) -> Option<&Instance> {
        match &self.run {
            Run::Running(instance) => Some(instance),
            _ => None,
        }
    }

    /// Every instance that may still have processes.
    pub fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.serving().chain(self.stopping.iter().map(|stopping| &stopping.instance))
    }

    /// The instances that are meant to be running.
    pub fn serving(&self) -> impl Iterator<Item = &Instance> {
        self.instance().into_iter().chain(&self.beside)
    }

    /// Those, and the ones whose stop is still waiting for its turn.
    pub fn unsignalled(&self) -> impl Iterator<Item = &Instance> {
        let waiting = self.stopping.iter().filter(|it| it.progress.phase == StopPhase::Queued);
        self.serving().chain(waiting.map(|it| &it.instance))
    }

    pub fn serving_mut(&mut self, id: Mark) -> Option<&mut Instance> {
        let main = if let Run::Running(instance) = &mut self.run { Some(instance) } else { None };
        main.into_iter().chain(&mut self.beside).find(|instance| instance.id == id)
    }

    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let slots = self.stopping.iter().map(|stop| stop.job).chain(self.handover.as_ref().map(|it| it.job));
        self.run.job().into_iter().chain(slots.filter_map(|slot| slot.job()))
    }

    /// The old instance of a handover, while it serves in place of the main one.
    pub fn predecessor(&self) -> Option<&Instance> {
        self.beside
            .as_ref()
            .filter(|_| self.handover.as_ref().is_some_and(|it| it.stage == HandoverStage::Overlap))
    }
}

#[derive(Clone, Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "nearly every record is `Running`")]
pub enum Run {
    /// To be started at `at`, or as soon after as nothing is in the way.
    Due {
        reason: Reason,
        at: Moment,
    },
    /// Due, but something that tickwarden must not touch is in the way.
    Blocked {
        reason: Reason,
        fault: Fault,
    },
    Preflight {
        reason: Reason,
        job: JobSlot,
    },
    Running(Instance),
    /// Something else has been asked to start it: the command runs, or the process is awaited.
    AwaitingExternalStart {
        job: JobSlot,
        since: Moment,
    },
    /// Down while an update or a repair works on it.
    Held,
    /// A job that waits for its time. After a run it waits as `Exited` or `GaveUp`.
    Idle,
    /// Down because the operator wants it so.
    Stopped,
    /// Ended, and its policy says not to restart it.
    Exited {
        exit: Exit,
        spec: Fingerprint,
    },
    GaveUp {
        fault: Fault,
        at: Moment,
        spec: Fingerprint,
    },
}

impl Run {
    pub fn job(&self) -> Option<Job> {
        match self {
            Run::Preflight { job, .. } | Run::AwaitingExternalStart { job, .. } => job.job(),
            _ => None,
        }
    }

    pub fn due(reason: Reason, at: Moment) -> Run {
        Run::Due { reason, at }
    }
}

/// One run of a service: a main process and all that descends from it.
#[derive(Clone, Debug, PartialEq)]
pub struct Instance {
    pub id: Mark,
    /// `None` between the saved decision to start it and the saved result.
    pub leader: Option<ProcessId>,
    pub started: Moment,
    /// The settings that it was started with. When the config no longer matches, it is restarted.
    pub spec: Fingerprint,
    /// The one that it opens itself.
    pub port: Option<u16>,
    /// Those that it was given, with `listen`.
    pub sockets: Option<Sockets>,
    pub slot: Option<SlotId>,
    /// The commit that it started from, or that its mode was built from, if the tree was clean. It is dropped once it has been judged.
    pub commit: Option<ObjectId>,
    /// That commit, or else the uncommitted tree. It is what `try` goes back to.
    pub code: Option<ObjectId>,
    /// Kept here so that a service can still be stopped its own way after it left the config.
    pub stop: StopRule,
    /// Kept for the same reason.
    pub depends_on: Vec<Name>,
    /// Those of `spare`, kept for the same reason.
    pub spare: Vec<ProgramPattern>,
    /// It was started with a `stop_command`, which is in a file of its own since it may hold secrets.
    pub has_stop_command: bool,
    /// It was started as the run of a job.
    pub is_of_a_job: bool,
    /// The last signal that `reload` has sent it.
    pub reloaded: Option<SentSignal>,
    /// The keys of its `systemd` table that the manager has accepted and does not enforce.
    pub unenforced: Vec<String>,
    /// Something else started it, so it is signalled only if its config says that it may be.
    pub external: bool,
    /// Its first main process has ended, and `leader` is a successor whose exit status nobody records.
    pub handed_over: bool,
    /// What its env files held at the start.
    pub env_files: Option<Fingerprint>,
    /// Why it was started directly, although a systemd timer is installed.
    pub no_unit: Option<String>,
    /// The name under which it was started, if that has changed since. It still has that name's log and variables.
    pub former_name: Option<Name>,
    /// When all its probes first passed.
    pub ready: Option<Moment>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SentSignal {
    pub signal: Signal,
    pub at: Moment,
}

impl Instance {
    pub fn shared_socket(&self) -> Option<&SocketAddress> {
        self.sockets.as_ref()?.shared.as_ref()
    }

    pub fn accepts_on(&self) -> Option<AcceptsOn> {
        self.sockets.as_ref()?.accepts_on
    }

    /// Whether it has only a socket of its own, and so takes no traffic.
    pub fn is_private(&self) -> bool {
        self.sockets.as_ref().is_some_and(|it| it.shared.is_none())
    }

    /// The port at which its clients reach it.
    pub fn public_port(&self) -> Option<u16> {
        self.port.or_else(|| self.shared_socket()?.port())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stopping {
    pub instance: Instance,
    pub reason: Reason,
    pub progress: StopProgress,
    /// Its stop command.
    pub job: JobSlot,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct GroupState {
    pub restarts: Spent,
    /// Set on the root of a tree that has given up.
    pub gave_up: Option<Moment>,
}
