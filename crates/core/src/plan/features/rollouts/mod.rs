//! Replaces copies in turn: for `restart --rolling`, `restart_at`, an edit of the config, a new build and a revert.
//!
//! A rollout is stored, so ticks finish one whose command is killed. It never takes the last copy that serves.

mod automatic;
mod daily;
mod manual;
mod turns;

pub use manual::request;

use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::rollout::{Replacement, Rollout, RolloutCause, Rollouts};
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::Machine;
use crate::plan::lifecycle::successor;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub struct RolloutMachine<'s>(pub &'s mut Rollouts);

impl Machine for RolloutMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        let mut facts = daily::facts(self.0, view);
        for rollout in self.0.list.iter().filter(|it| it.end.is_none()) {
            facts.extend(rollout.copies.iter().map(|it| (it.name.clone(), Fact::AtWork)));
            facts.extend(rollout.waiting().map(|name| (name.clone(), Fact::AwaitsRollout(rollout.cause))));
        }
        facts
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        daily::begin_due(self.0, turn);
        for rollout in self.0.list.iter_mut().filter(|it| it.end.is_none()) {
            rollout.copies.retain(|it| turn.config.services.contains_key(&it.name));
            rollout.copies.iter_mut().for_each(|it| {
                it.listened |= it.stage == Replacement::Waiting && successor::listens(turn, &it.name)
            });
            match rollout.cause {
                RolloutCause::Operator { force, despite_pause } => {
                    manual::advance(turn, rollout, force, despite_pause)
                }
                RolloutCause::Daily | RolloutCause::Edit | RolloutCause::Build | RolloutCause::Revert => {
                    automatic::advance(turn, rollout)
                }
            }
            // The next rollout must see what this one has asked for.
            if turn.has_requests() {
                turn.step_again();
                break;
            }
        }
        self.0.list.retain(|it| it.is_by_hand() || it.waiting().next().is_some());
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        let under_way = self.0.list.iter_mut().filter(|it| it.end.is_none());
        match notice {
            Notice::Renamed { old, new, old_service } => {
                under_way
                    .flat_map(|it| &mut it.copies)
                    .filter(|it| it.name == *old)
                    .for_each(|it| it.name = new.clone());
                super::move_entry(&mut self.0.daily, old_service, turn.config.service_of(new));
            }
            Notice::Edited(copy) => self.0.add(turn, RolloutCause::Edit, copy),
            Notice::NewBuild(copy)
                if matches!(turn.copy(copy).run, Run::Running(_) | Run::GaveUp { .. } | Run::Held) =>
            {
                self.0.add(turn, RolloutCause::Build, copy)
            }
            Notice::Reverted(copy) => self.0.add(turn, RolloutCause::Revert, copy),
            Notice::Started { copy, .. } => under_way.for_each(|it| turns::note_start(turn, it, copy)),
            Notice::Stopped(copy) => under_way
                .for_each(|it| it.copies.retain(|it| it.name != *copy || it.stage != Replacement::Waiting)),
            Notice::WarmRestartEnded { copy, failure } => under_way
                .for_each(|rollout| manual::warm_restart_has_ended(turn, rollout, copy, failure.as_deref())),
            _ => {}
        }
    }
}

impl Rollouts {
    fn begin(&mut self, view: &View<'_>, cause: RolloutCause) -> &mut Rollout {
        self.last_id = self.last_id.saturating_add(1);
        self.list.push_mut(Rollout {
            id: self.last_id,
            cause,
            began: view.now,
            settings: None,
            copies: Vec::new(),
            end: None,
        })
    }

    /// A service has at most one rollout for each automatic cause.
    fn add(&mut self, view: &View<'_>, cause: RolloutCause, name: &Name) {
        let is_it = |it: &Rollout| it.cause == cause && turns::is_for_service_of(view, it, name);
        let rollout = match self.list.iter().position(is_it) {
            Some(index) => &mut self.list[index],
            None => self.begin(view, cause),
        };
        if matches!(cause, RolloutCause::Build | RolloutCause::Revert) {
            // Failures of earlier code say nothing about this.
            rollout.began = view.now;
        }
        if !rollout.waiting().any(|it| it == name) {
            rollout.copies.retain(|it| it.name != *name);
            rollout.copies.push(turns::entry(view, name));
        }
    }
}
