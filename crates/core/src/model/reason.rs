//! Why a service is started or stopped. The same value reaches `--dry-run`, `status` and the journal.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::finding::Fault;
use super::heal::HealStep;
use super::name::Name;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "code", rename_all = "snake_case")]
pub enum Reason {
    FirstStart,
    Failure(Fault),
    Operator,
    ConfigChanged,
    Removed,
    /// The service asked for it through its heartbeat.
    Requested {
        note: String,
    },
    Update {
        attempt: u64,
    },
    Rollback {
        attempt: u64,
    },
    /// `restart --rolling` of a service with `ports` or `listen`.
    RollingRestart,
    /// Its mode has a new build.
    Rebuilt,
    /// What it depends on is down, or has been restarted.
    Dependency {
        on: Name,
    },
    /// Another member has failed.
    Group {
        group: Name,
        member: Name,
    },
    Check {
        check: Name,
    },
    /// A step of healing has changed the code.
    Healed {
        #[serde(rename = "rung")]
        step: HealStep,
    },
    /// `known-good revert` has changed the code.
    ManualRevert,
    /// Onto an edit under `try`.
    Try {
        id: u64,
    },
    /// Back from it.
    TryFailed {
        id: u64,
    },
    Mode {
        mode: Name,
    },
    ModeFailed {
        mode: Name,
    },
    Profile {
        id: u64,
    },
    ProfileEnded {
        id: u64,
    },
    /// It ended with one of its `planned_exits`.
    PlannedExit,
    /// `systemctl stop` has stopped its unit.
    UnitStopped,
    /// `restart_at`, with times of day.
    Daily,
    /// `schedule`, or `restart_at` with a cron pattern.
    Scheduled,
    /// The program has died of the signal that `reload` has sent.
    DiedOfReload,
    Reboot,
    RetryAfter,
    /// The command that was about to start it was killed first.
    Interrupted,
    /// The main process has ended and these are what it left.
    Leftovers,
    /// A copy that the state does not know of, beside the one that it does.
    Stray,
    /// It was started to be tried, or has not got to replace the old instance.
    TrialOver,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reason::FirstStart => f.write_str("first start"),
            Reason::Failure(fault) => fault.fmt(f),
            Reason::Operator => f.write_str("the operator asked"),
            Reason::ConfigChanged => f.write_str("its config changed"),
            Reason::Removed => f.write_str("it was removed from the config"),
            Reason::Requested { note } if note.is_empty() => f.write_str("it asked for a restart"),
            Reason::Requested { note } => write!(f, "it asked for a restart: {note}"),
            Reason::RollingRestart => f.write_str("a rolling restart"),
            Reason::Rebuilt => f.write_str("it has a new build"),
            Reason::Update { attempt } => write!(f, "update {attempt}"),
            Reason::Rollback { attempt } => write!(f, "rollback, in attempt {attempt}"),
            Reason::Dependency { on } => write!(f, "it depends on {on}"),
            Reason::Group { group, member } => write!(f, "{member} failed in the group {group}"),
            Reason::Check { check } => write!(f, "the check {check} asked"),
            Reason::Healed { step } => write!(f, "its code was changed by {step}"),
            Reason::ManualRevert => f.write_str("the operator reverted its code"),
            Reason::Try { id } => write!(f, "try {id}"),
            Reason::TryFailed { id } => write!(f, "back from the edit of try {id}"),
            Reason::Mode { mode } => write!(f, "the mode {mode}"),
            Reason::ModeFailed { mode } => write!(f, "back from the mode {mode}"),
            Reason::Profile { id } => write!(f, "profile {id}"),
            Reason::ProfileEnded { id } => write!(f, "back to normal after profile {id}"),
            Reason::PlannedExit => f.write_str("its last run ended as planned"),
            Reason::UnitStopped => f.write_str("it was stopped through systemd"),
            Reason::Daily => f.write_str("its daily restart"),
            Reason::Scheduled => f.write_str("its time has come"),
            Reason::DiedOfReload => f.write_str("it died of the reload signal"),
            Reason::Reboot => f.write_str("the machine rebooted"),
            Reason::RetryAfter => f.write_str("retry_after has passed"),
            Reason::Interrupted => f.write_str("an earlier start was interrupted"),
            Reason::Leftovers => f.write_str("the main process left others behind"),
            Reason::Stray => f.write_str("a copy that should not be running"),
            Reason::TrialOver => f.write_str("its trial is over"),
        }
    }
}

impl Reason {
    /// Its name in JSON, such as `first_start`.
    pub fn code(&self) -> String {
        serde_json::to_value(self)
            .ok()
            .and_then(|it| Some(it["code"].as_str()?.to_owned()))
            .unwrap_or_default()
    }

    /// Whether a person has asked for the start, so that a pause does not hold it.
    pub fn is_asked_for(&self) -> bool {
        matches!(
            self,
            Reason::Operator
                | Reason::ManualRevert
                | Reason::Try { .. }
                | Reason::TryFailed { .. }
                | Reason::RollingRestart
                | Reason::Update { .. }
                | Reason::Rollback { .. }
                | Reason::Mode { .. }
                | Reason::ModeFailed { .. }
                | Reason::Profile { .. }
                | Reason::ProfileEnded { .. }
        )
    }

    /// Whether a job is run for it. Any other start is left to the job's next time.
    pub fn runs_a_job(&self) -> bool {
        matches!(
            self,
            Reason::Scheduled
                | Reason::Operator
                | Reason::Check { .. }
                | Reason::Profile { .. }
                | Reason::Failure(_)
                | Reason::RetryAfter
                | Reason::Healed { .. }
                | Reason::Interrupted
        )
    }

    /// Whether what is stopped for this reason was working until then.
    pub fn is_on_purpose(&self) -> bool {
        !matches!(
            self,
            Reason::Failure(_)
                | Reason::PlannedExit
                | Reason::UnitStopped
                | Reason::DiedOfReload
                | Reason::Leftovers
                | Reason::Stray
                | Reason::TrialOver
        )
    }
}
