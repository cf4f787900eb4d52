//! Something that is wrong right now.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::name::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Dead,
    Frozen,
    ProbeFailed,
    HeartbeatStale,
    HeartbeatInvalid,
    PortConflict,
    NotListening,
    StartFailed,
    PreflightFailed,
    StopFailed,
    StoppedItself,
    RestartLoop,
    Stalled,
    Unmerged,
    Orphan,
    DiskLow,
    CheckFailed,
    CannotTell,
    ReadingCut,
    ReleaseLost,
    TimedOut,
    /// Its command has left the program to a tmux server, out of reach.
    LeftToTmux,
    CpuLimit,
    MemoryLimit,
    HostMemoryLow,
    MemoryLeak,
    UpdateFailed,
    NewRevision,
    BuildFailed,
    RolledBack,
    Reverted,
    /// tickwarden or a fixer has changed the code in some other way.
    CodeChanged,
    Quarantined,
    ConfigInvalid,
    StateDamaged,
    StateUnwritable,
    /// It is down, and waits for something.
    Waiting,
    AlertStuck,
    UpkeepFailed,
    TicksStopped,
    Test,
}

display_as_json!(Kind);

impl Kind {
    /// Whether a service that has it is not doing its work.
    pub fn is_outage(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Dead | Frozen
                | ProbeFailed
                | HeartbeatStale
                | HeartbeatInvalid
                | PortConflict
                | NotListening
                | StartFailed
                | PreflightFailed
                | StopFailed
                | StoppedItself
                | RestartLoop
                | TimedOut
                | LeftToTmux
                | MemoryLimit
                | Waiting
        )
    }

    pub fn is_about_memory(self) -> bool {
        matches!(self, Kind::MemoryLimit | Kind::HostMemoryLow | Kind::MemoryLeak)
    }
}

/// A kind and its particulars.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    pub kind: Kind,
    pub detail: String,
}

impl Fault {
    pub fn new(kind: Kind, detail: impl AsRef<str>) -> Fault {
        Fault { kind, detail: super::text::head(detail.as_ref(), 1000) }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub subject: Name,
    /// Tells the findings of one check apart, and stays the same while a finding holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    #[serde(flatten)]
    pub fault: Fault,
}
