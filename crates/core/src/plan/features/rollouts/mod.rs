//! Replaces copies in turn: for `restart --rolling`, `schedule` and `restart_at`, an edit of the config, a new build and a revert.
//!
//! A rollout is stored, so ticks finish one whose command is killed. It never takes the last copy that serves.

mod automatic;
mod edits;
mod manual;
mod timetable;

pub use manual::request;

use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::rollout::{EditTrial, Replacement, Rollout, RolloutCause, Rollouts};
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::{Machine, turns};
use crate::plan::lifecycle::successor;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub struct RolloutMachine<'s>(pub &'s mut Rollouts);

impl Machine for RolloutMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        let mut facts = timetable::facts(self.0, view);
        for rollout in self.0.list.iter().filter(|it| it.end.is_none()) {
            facts.extend(rollout.copies.iter().map(|it| (it.name.clone(), Fact::AtWork)));
            facts.extend(unreplaced(rollout).map(|name| (name.clone(), Fact::AwaitsRollout(rollout.cause))));
            facts.extend(rollout.unproven().map(|name| (name.clone(), Fact::UnprovenEdit)));
            if let EditTrial::Failed(cause) = &rollout.trial {
                let is_current = |name: &&Name| {
                    view.config
                        .context(None, view.config.with_siblings(name).first().unwrap_or(name))
                        .map(|it| it.in_mode(view.chosen_mode(it.name)).settings_and_checks())
                        == rollout.settings
                };
                facts.extend(
                    rollout
                        .waiting()
                        .filter(is_current)
                        .map(|name| (name.clone(), Fact::FailedEdit(cause.clone()))),
                );
            }
        }
        facts
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        timetable::begin_due(self.0, turn);
        for rollout in self.0.list.iter_mut().filter(|it| it.end.is_none()) {
            rollout.copies.retain(|it| turn.config.services.contains_key(&it.name));
            rollout.copies.iter_mut().for_each(|it| {
                it.listened |= it.stage == Replacement::Waiting && successor::listens(turn, &it.name)
            });
            match rollout.cause {
                RolloutCause::Operator { force, despite_pause } => {
                    manual::advance(turn, rollout, force, despite_pause)
                }
                RolloutCause::Timetable
                | RolloutCause::Edit
                | RolloutCause::Build
                | RolloutCause::Revert
                | RolloutCause::Healed(_) => automatic::advance(turn, rollout),
                // Their owners move them, and they are never in this list.
                RolloutCause::Release | RolloutCause::Try => {}
            }
            // The next rollout must see what this one has asked for.
            if turn.has_requests() {
                turn.step_again();
                break;
            }
        }
        for mut done in self.0.list.extract_if(.., |it| !it.is_by_hand() && unreplaced(it).next().is_none()) {
            edits::forget_trial(turn, &mut done);
        }
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        let under_way = self.0.list.iter_mut().filter(|it| it.end.is_none());
        match notice {
            Notice::Renamed { old, new, old_service } => {
                under_way
                    .flat_map(|it| &mut it.copies)
                    .filter(|it| it.name == *old)
                    .for_each(|it| it.name = new.clone());
                super::move_entry(&mut self.0.next_times, old_service, turn.config.service_of(new));
            }
            Notice::Edited(copy) => self.0.add(turn, RolloutCause::Edit, copy),
            Notice::NewBuild(copy)
                if matches!(turn.copy(copy).run, Run::Running(_) | Run::GaveUp { .. } | Run::Held) =>
            {
                self.0.add(turn, RolloutCause::Build, copy)
            }
            Notice::RunCutShort(copy) => self.0.add(turn, RolloutCause::Timetable, copy),
            Notice::RunsOldCode { copy, cause } => self.0.add(turn, *cause, copy),
            Notice::Started { copy, .. } => under_way.for_each(|it| turns::note_start(turn, it, copy)),
            Notice::Stopped(copy) => under_way
                .for_each(|it| it.copies.retain(|it| it.name != *copy || it.stage != Replacement::Waiting)),
            Notice::WarmRestartEnded { copy, end } => {
                under_way.for_each(|rollout| match rollout.is_by_hand() {
                    true => manual::warm_restart_has_ended(turn, rollout, copy, end),
                    false => edits::warm_restart_has_ended(turn, rollout, copy, end),
                })
            }
            _ => {}
        }
    }
}

/// The copies that still run their old instance.
fn unreplaced(rollout: &Rollout) -> impl Iterator<Item = &Name> {
    let copies = rollout.copies.iter();
    copies.filter(|it| matches!(it.stage, Replacement::Waiting | Replacement::Switching)).map(|it| &it.name)
}

impl Rollouts {
    fn begin(&mut self, view: &View<'_>, cause: RolloutCause) -> &mut Rollout {
        self.last_id = self.last_id.saturating_add(1);
        self.list.push_mut(Rollout::new(self.last_id, cause, view.now))
    }

    /// A service has at most one rollout for each automatic cause.
    fn add(&mut self, view: &View<'_>, cause: RolloutCause, name: &Name) {
        let is_it = |it: &Rollout| it.cause == cause && turns::is_for_service_of(view, it, name);
        let rollout = match self.list.iter().position(is_it) {
            Some(index) => &mut self.list[index],
            None => self.begin(view, cause),
        };
        if cause.is_for_code() {
            // Failures of earlier code say nothing about this.
            rollout.began = view.now;
        }
        if !unreplaced(rollout).any(|it| it == name) {
            rollout.copies.retain(|it| it.name != *name);
            rollout.copies.push(turns::entry(view, name));
        }
    }
}
