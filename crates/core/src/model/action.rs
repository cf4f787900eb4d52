//! What the planner asks for, and what came of it.
//!
//! Actions are plain values, so a dry run and a test can read them without carrying them out.

use super::command::{Input, Invocation};
use super::component::Component;
use super::incident::IncidentId;
use super::job::{Job, Work};
use super::mark::{Fingerprint, Mark};
use super::memory::Sample;
use super::name::Name;
use super::process::{ProcessId, Signal};
use super::release::{Links, Role};
use super::socket::{SocketAddress, SocketOrder};
use crate::model::duty::Duty;
use crate::model::reason::Reason;
use crate::model::stop::StopRule;
use crate::model::unit_settings::UnitSetting;

/// Each action returns quickly. Waiting is the planner's business, and slow work is a job's.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Launch(Launch),
    Signal {
        family: Mark,
        processes: Vec<ProcessId>,
        signal: Signal,
    },
    StartJob {
        job: Job,
        work: Work,
    },
    /// Gives a shared socket a new holder. `service` is a copy that has the socket.
    HoldSocket {
        service: Name,
        address: SocketAddress,
    },
    /// Ends its holder. The instances that have it keep it until they end.
    CloseSocket(SocketAddress),
    /// Sets the links in a slots folder, and the active set of components.
    Point {
        service: Name,
        slots: std::path::PathBuf,
        links: Links,
        components: Option<Vec<Component>>,
    },
    /// Adds to the memory series. `wanted` are the instances whose series must be kept.
    Sample {
        samples: Vec<(Mark, Sample)>,
        wanted: Vec<Mark>,
    },
    /// Copies the end of a service's log into an incident.
    CaptureLog {
        service: Name,
        incident: IncidentId,
        of: LogOf,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Launch {
    pub service: Name,
    pub instance: Mark,
    pub invocation: Invocation,
    pub input: Input,
    pub unit_settings: Vec<UnitSetting>,
    pub sockets: Option<SocketOrder>,
    /// A candidate starts beside an instance that is still writing the log.
    pub role: Role,
    pub exit: ExitRecord,
    pub stop: StopRule,
    pub stop_command: Option<Invocation>,
    pub reason: Reason,
}

/// Whose lines an alert is to quote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogOf {
    LastRun,
    /// The old release has written to the same log meanwhile.
    Candidate,
}

impl Action {
    /// Whether it is new, and may let the planner go on. The others are repeated until they work.
    pub fn leads_on(&self) -> bool {
        use Action::*;
        !matches!(self, Signal { .. } | Point { .. } | Sample { .. } | HoldSocket { .. } | CloseSocket(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum ExitRecord {
    Keep,
    Skip,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Launched {
        service: Name,
        instance: Mark,
        leader: Result<ProcessId, String>,
        /// Of what its env files held.
        env_files: Option<Fingerprint>,
        /// Why it has no unit, if it should have one.
        no_unit: Option<String>,
        /// The keys of its `systemd` table that are not in force.
        unenforced: Vec<String>,
        own_socket: Option<SocketAddress>,
    },

    /// tickwarden lacked the descriptors, processes or memory for a launch, or an answer from the system.
    Starved {
        service: Name,
        instance: Mark,
        reason: Reason,
        cause: String,
    },
    Signalled {
        family: Mark,
        processes: Vec<ProcessId>,
        signal: Signal,
    },
    Duty {
        subject: Name,
        duty: Duty,
        result: Result<(), String>,
    },
    Warning {
        service: Name,
        warning: String,
    },
    LogCaptured {
        incident: IncidentId,
        lines: String,
        explanation: Option<String>,
    },
}
