//! The replacement of copies in turn, and their reloads.

use std::collections::BTreeMap;

use crate::model::daily::DailyRestart;
use crate::model::job::JobSlot;
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::time::Moment;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rollouts {
    pub last_id: u64,
    /// Those under way, and the last few by hand that have ended.
    pub list: Vec<Rollout>,
    /// By service.
    pub daily: BTreeMap<Name, DailyRestart>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rollout {
    pub id: u64,
    pub cause: RolloutCause,
    /// A failure since then halts it.
    pub began: Moment,
    /// Those of its service's first copy, if nobody has asked for it.
    pub settings: Option<Fingerprint>,
    pub copies: Vec<RolloutCopy>,
    pub end: Option<Result<(), Halted>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RolloutCause {
    /// `restart --rolling`. `force` ignores the guard.
    Operator {
        force: bool,
        despite_pause: bool,
    },
    /// `restart_at`.
    Daily,
    Edit,
    Build,
    /// `known-good revert`, for the copies beside the one that it restarts itself.
    Revert,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RolloutCopy {
    pub name: Name,
    /// It was listening on its port, so its successor has to.
    pub listened: bool,
    pub stage: Replacement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replacement {
    Waiting,
    Restarting {
        since: Moment,
    },
    /// Its deployment is making a warm switch to a second instance.
    Switching,
    Done,
}

/// Why a rolling restart has not reached its end.
#[derive(Clone, Debug, PartialEq)]
pub struct Halted {
    pub message: String,
    pub hint: Option<String>,
}

impl Rollout {
    pub fn is_by_hand(&self) -> bool {
        matches!(self.cause, RolloutCause::Operator { .. })
    }

    pub fn waiting(&self) -> impl Iterator<Item = &Name> {
        self.copies.iter().filter(|it| it.stage == Replacement::Waiting).map(|it| &it.name)
    }
}

/// One run of a copy's `reload_command`.
#[derive(Clone, Debug, PartialEq)]
pub struct Reload {
    pub copy: Name,
    pub job: JobSlot,
    pub end: Option<Result<(), String>>,
}
