//! The replacement of copies in turn, and their reloads.

use std::collections::BTreeMap;

use crate::model::copy::SentSignal;
use crate::model::heal::HealStep;
use crate::model::job::{Job, JobSlot};
use crate::model::mark::Fingerprint;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::ProcessId;
use crate::model::schedule::NextTime;
use crate::model::time::Moment;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rollouts {
    pub last_id: u64,
    /// Those under way, and the last few by hand that have ended.
    pub list: Vec<Rollout>,
    /// By service.
    pub next_times: BTreeMap<Name, NextTime>,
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
    pub trial: EditTrial,
    pub end: Option<Result<(), Halted>>,
}

/// How an edit has done on the first instance that got it.
#[derive(Clone, Debug, PartialEq)]
pub enum EditTrial {
    /// The job runs `smoke` and `validate`.
    Open(JobSlot),
    Passed,
    Failed(String),
    /// There is no room for a second instance, so the only one is restarted.
    Impossible,
}

impl Default for EditTrial {
    fn default() -> EditTrial {
        EditTrial::Open(JobSlot::default())
    }
}

impl EditTrial {
    pub fn job(&self) -> Option<Job> {
        if let EditTrial::Open(job) = self { job.job() } else { None }
    }

    pub fn is_unused(&self) -> bool {
        *self == EditTrial::default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RolloutCause {
    /// `restart --rolling`. `force` ignores the guard.
    Operator {
        force: bool,
        despite_pause: bool,
    },
    /// `schedule` or `restart_at`.
    Timetable,
    Edit,
    Build,
    /// `known-good revert`, for the copies beside the one that it restarts itself.
    Revert,
    /// A change by healing has helped, and these copies still run the code from before it.
    Healed(HealStep),
    /// An update or a rollback. Its attempt holds the rollout.
    Release,
    /// `try`, which holds the rollout too.
    Try,
}

impl RolloutCause {
    /// Whether it brings copies onto code that has changed under them.
    pub fn is_for_code(self) -> bool {
        matches!(self, RolloutCause::Build | RolloutCause::Revert | RolloutCause::Healed(_))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct RolloutCopy {
    pub name: Name,
    /// It was listening on its port, so its successor has to.
    pub listened: bool,
    pub stage: Replacement,
}

impl RolloutCopy {
    pub fn has_begun(&self) -> bool {
        self.stage != Replacement::Waiting
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replacement {
    Waiting,
    Restarting {
        since: Moment,
    },
    /// Its deployment is at work on it: with a warm switch, or with the stop before an update's start.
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
    pub fn new(id: u64, cause: RolloutCause, began: Moment) -> Rollout {
        Rollout {
            id,
            cause,
            began,
            settings: None,
            copies: Vec::new(),
            trial: EditTrial::default(),
            end: None,
        }
    }

    /// The first copy whose turn has begun and has not ended.
    pub fn at_work(&self) -> Option<&RolloutCopy> {
        self.copies.iter().find(|it| !matches!(it.stage, Replacement::Waiting | Replacement::Done))
    }

    /// The entry of a copy that its deployment is at work on.
    pub fn switching(&mut self, copy: &Name) -> Option<&mut RolloutCopy> {
        self.copies.iter_mut().find(|it| it.name == *copy && it.stage == Replacement::Switching)
    }

    /// The copies that have got an edit which has not passed its trial.
    pub fn unproven(&self) -> impl Iterator<Item = &Name> {
        let is_unproven = self.cause == RolloutCause::Edit
            && matches!(self.trial, EditTrial::Open(_) | EditTrial::Failed(_));
        let replaced = self.copies.iter().filter(|it| matches!(it.stage, Replacement::Restarting { .. }));
        replaced.filter(move |_| is_unproven).map(|it| &it.name)
    }

    pub fn is_by_hand(&self) -> bool {
        matches!(self.cause, RolloutCause::Operator { .. })
    }

    pub fn waiting(&self) -> impl Iterator<Item = &Name> {
        self.copies.iter().filter(|it| it.stage == Replacement::Waiting).map(|it| &it.name)
    }
}

/// One run of a copy's `reload_command`, or the watch over a program that has had the reload signal.
#[derive(Clone, Debug, PartialEq)]
pub struct Reload {
    pub copy: Name,
    pub job: JobSlot,
    pub watch: Option<ReloadWatch>,
    pub end: Option<Result<(), String>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ReloadWatch {
    pub instance: Mark,
    pub programs: Vec<ProcessId>,
    pub sent: SentSignal,
}
