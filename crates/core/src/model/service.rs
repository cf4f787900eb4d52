//! What is remembered about one service.
//!
//! Only `plan/lifecycle/` changes a service's `Run`.

use serde::{Deserialize, Serialize};

use super::budget::Spent;
use super::build::BuildState;
use super::daily::DailyRestart;
use super::finding::Fault;
use super::git::ObjectId;
use super::heal::Code;
use super::incident::TimelineEntry;
use super::job::Job;
use super::mark::{Fingerprint, Mark};
use super::memory::Watch;
use super::name::Name;
use super::process::{Exit, ProcessId, Signal};
use super::reason::Reason;
use super::release::SlotId;
use super::time::Stamp;
use super::time::{Moment, Span};
use super::update::Updates;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ServiceState {
    pub run: Run,
    /// During a warm switch: the candidate, and after the switch the old instance while it drains.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub beside: Option<Instance>,
    /// Families on their way out. Nothing starts until they are gone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stopping: Vec<Stopping>,
    /// Restarts after failures.
    #[serde(default, skip_serializing_if = "Spent::is_empty")]
    pub restarts: Spent,
    /// Restarts that the service asked for.
    #[serde(default, skip_serializing_if = "Spent::is_empty")]
    pub requests: Spent,
    /// Restarts after failures, over the service's whole life.
    #[serde(default)]
    pub total_restarts: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_crash: Option<Box<Crash>>,
    /// The last edit, release or build that it was started on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_change: Option<Box<TimelineEntry>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub daily_restart: Option<Box<DailyRestart>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub updates: Option<Box<Updates>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code: Option<Box<Code>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memory: Option<Box<Watch>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<Box<BuildState>>,
    /// The mode that the operator has chosen.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mode: Option<Name>,
    /// For an external service, the process that was last taken for it.
    #[serde(default, rename = "last_outsider", skip_serializing_if = "Option::is_none")]
    pub last_external_process: Option<ProcessId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_claim: Option<JudgedClaim>,
}

/// What one writing of a pidfile or heartbeat was found to mean. It means that for good, whatever
/// becomes of the clock or of the PID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct JudgedClaim {
    pub stamp: Fingerprint,
    pub author: Author,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Author {
    Process(ProcessId),
    Gone,
    Unknown,
}

/// An end of the main process that nobody had asked for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Crash {
    pub at: Stamp,
    pub exit: Exit,
    /// How long the run had lasted.
    #[serde(default)]
    pub after: Span,
}

impl ServiceState {
    pub fn new(now: Moment) -> ServiceState {
        ServiceState {
            run: Run::due(Reason::FirstStart, now),
            beside: None,
            updates: None,
            code: None,
            memory: None,
            build: None,
            mode: None,
            last_external_process: None,
            last_claim: None,
            last_crash: None,
            last_change: None,
            daily_restart: None,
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

    pub fn serving_mut(&mut self, id: Mark) -> Option<&mut Instance> {
        let main = if let Run::Running(instance) = &mut self.run { Some(instance) } else { None };
        main.into_iter().chain(&mut self.beside).find(|instance| instance.id == id)
    }

    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let stops = self.stopping.iter().filter_map(|stopping| stopping.job);
        self.run
            .job()
            .into_iter()
            .chain(stops)
            .chain(self.code.as_ref().and_then(|code| code.tagging))
            .chain(self.build.as_ref().and_then(|build| Some(build.running.as_ref()?.job)))
            .chain(self.updates.iter().flat_map(|updates| updates.jobs()))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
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
        job: Job,
    },
    Running(Instance),
    /// Something else has been asked to start it: the command runs, or the process is awaited.
    #[serde(rename = "summoned")]
    AwaitingExternalStart {
        job: Option<Job>,
        since: Moment,
    },
    /// Down while an update or a repair works on it.
    Held,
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
            Run::Preflight { job, .. } => Some(*job),
            Run::AwaitingExternalStart { job, .. } => *job,
            _ => None,
        }
    }

    pub fn due(reason: Reason, at: Moment) -> Run {
        Run::Due { reason, at }
    }
}

/// One run of a service: a main process and all that descends from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Instance {
    pub id: Mark,
    /// `None` between the saved decision to start it and the saved result.
    pub leader: Option<ProcessId>,
    pub started: Moment,
    /// The settings that it was started with. When the config no longer matches, it is restarted.
    pub spec: Fingerprint,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub port: Option<u16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slot: Option<SlotId>,
    /// The commit that it started from, or that its mode was built from, if the tree was clean.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub commit: Option<ObjectId>,
    /// Kept here so that a service can still be stopped its own way after it left the config.
    pub stop: StopRule,
    /// Kept for the same reason.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub depends_on: Vec<Name>,
    /// Something else started it, so it is signalled only if its config says that it may be.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub external: bool,
    /// Its first main process has ended, and `leader` is a successor whose exit status nobody records.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub handed_over: bool,
    /// What its env files held at the start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub env_files: Option<Fingerprint>,
    /// Why it was started directly, although a systemd timer is installed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub no_unit: Option<String>,
    /// When all its probes first passed.
    pub ready: Option<Moment>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StopRule {
    pub signal: Signal,
    pub timeout: Span,
    #[serde(default, skip_serializing_if = "StopTarget::is_default")]
    pub target: StopTarget,
}

impl StopRule {
    /// How long those that get the signal only at the timeout have to act on it.
    pub const LAST_MOMENT: Span = Span::secs(1);

    /// From the first signal to SIGKILL.
    pub fn longest(self) -> Span {
        self.timeout + StopRule::LAST_MOMENT
    }
}

/// Who gets the stop signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StopTarget {
    /// The main process, and the others from the top down as their parents end.
    #[default]
    Main,
    /// All at once.
    Family,
}

display_as_json!(StopTarget);

impl StopTarget {
    fn is_default(&self) -> bool {
        *self == StopTarget::default()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stopping {
    pub instance: Instance,
    pub reason: Reason,
    pub phase: StopPhase,
    /// The family as last seen. A child whose parent has died may have no other link to it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub members: Vec<ProcessId>,
    /// Those that have had the stop signal.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub signalled: Vec<ProcessId>,
    /// Those to which a script passes the signal on. They get it from tickwarden only at the timeout.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left_to_script: Vec<ProcessId>,
    /// When one of these ends, the topmost survivors get the signal.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub awaited: Vec<ProcessId>,
    /// The stop command of an external service.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub job: Option<Job>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StopPhase {
    /// Decided, but no signal has gone out.
    Queued,
    Signalled {
        at: Moment,
    },
    /// The time is up, and those that had not had the signal have got it.
    SignalledAll {
        at: Moment,
    },
    Killed {
        at: Moment,
    },
    /// The processes are gone; the port is not free yet.
    Releasing {
        at: Moment,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct GroupState {
    pub restarts: Spent,
    /// Set on the root of a tree that has given up.
    pub gave_up: Option<Moment>,
}
