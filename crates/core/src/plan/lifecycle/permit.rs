//! The priority table's answers. A request needs a `Permit`, so whoever asks has dealt with a `Denial` first.

use serde::Serialize;

use super::priority::rule;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::plan::lifecycle::priority::{Asker, Claim, Ruling};

#[derive(Clone, Debug)]
pub struct Permit {
    pub(super) copy: Name,
    pub(super) asker: Asker,
    /// The work that is cancelled when the permit is used.
    pub(super) cancels: Vec<Claim>,
    /// It is given during a pause. Work that begins so is not held by that pause later.
    pub despite_pause: bool,
}

impl Permit {
    pub(in crate::plan) fn cancels_work(&self) -> bool {
        !self.cancels.is_empty()
    }

    pub(in crate::plan) fn of(copy: &Name, asker: Asker, claims: &[Claim]) -> Result<Permit, Denial> {
        let with_ruling = |ruling| claims.iter().copied().filter(move |&claim| rule(claim, asker) == ruling);
        // Waiting is of no use if another claim refuses.
        if let Some(to) = with_ruling(Ruling::Refused).next() {
            return Err(Denial { to, may_wait: false });
        }
        if let Some(to) = with_ruling(Ruling::Waits).next() {
            return Err(Denial { to, may_wait: true });
        }
        Ok(Permit {
            copy: copy.clone(),
            asker,
            cancels: with_ruling(Ruling::Cancels).collect(),
            despite_pause: claims.contains(&Claim::Pause),
        })
    }
}

/// A request that has lost, and the claim that it has lost to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Denial {
    pub to: Claim,
    pub may_wait: bool,
}

impl Denial {
    /// What stands in the way, as the rest of a sentence about the service.
    pub fn condition(self) -> &'static str {
        self.explain().0
    }

    /// `action` is what the operator has asked for: `restart web`.
    pub fn problem(self, action: impl std::fmt::Display) -> Problem {
        let (condition, hint) = self.explain();
        Problem::bad(format!("cannot {action}: it {condition}")).hint(hint)
    }

    fn explain(self) -> (&'static str, &'static str) {
        let later = "try again when that has ended";
        match self.to {
            Claim::Stop => ("was stopped", "run `tickwarden start`"),
            Claim::Renamed => {
                ("is held, because its data is under its former name", "`tickwarden status` says what to do")
            }
            Claim::Pause => ("is paused", "run `tickwarden resume`"),
            Claim::Switch
            | Claim::UpdateBeside
            | Claim::AppSwitch
            | Claim::AppDown
            | Claim::Preparation
            | Claim::PlannedUpdate => ("is being updated", "wait, or run `tickwarden update cancel`"),
            Claim::Heal | Claim::CrashCount | Claim::Repair => ("is being healed", later),
            Claim::CodeChange | Claim::UnconfirmedFix => ("is having its code changed", later),
            Claim::Try => ("has an edit on trial", "wait for the verdict: `tickwarden try --result`"),
            Claim::Mode => ("is switching modes", later),
            Claim::Profile => ("is being profiled", later),
            Claim::Build | Claim::BuildDue => ("is being built", later),
            Claim::PluginShutdown | Claim::PluginsInactive => ("waits for its components", later),
        }
    }
}

/// Who decides about a copy's process, as `status` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Owner {
    /// Nothing else is at work on it.
    RestartRule,
    /// It is stopped or paused.
    Operator,
    Update,
    Heal,
    Try,
    Mode,
    Profile,
}

crate::display_as_json!(Owner);

impl Owner {
    /// `claims` has the strongest first.
    pub(in crate::plan) fn of(claims: &[Claim]) -> Owner {
        use Claim::*;
        match claims.first() {
            Some(Stop | Pause) => Owner::Operator,
            Some(Renamed | Switch | UpdateBeside | AppSwitch | AppDown) => Owner::Update,
            Some(Heal) => Owner::Heal,
            Some(Try) => Owner::Try,
            Some(Mode) => Owner::Mode,
            Some(Profile) => Owner::Profile,
            Some(Preparation | PlannedUpdate | CrashCount | Repair | CodeChange | UnconfirmedFix)
            | Some(Build | BuildDue | PluginShutdown | PluginsInactive)
            | None => Owner::RestartRule,
        }
    }
}
