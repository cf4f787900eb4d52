//! The phases in which the old release serves undisturbed.

use super::{AttemptRun, Halt, PhaseResult, fail};
use crate::model::job::{Fetch, Fetched, Work};
use crate::model::name::Name;
use crate::model::release::{Slot, SlotId};
use crate::model::time::Moment;
use crate::model::update::{Planned, State};
use crate::plan::lifecycle::Asker;

impl AttemptRun<'_, '_> {
    pub(super) fn slots(&self) -> std::path::PathBuf {
        self.update.slots_dir(self.service.config, self.service.name)
    }

    pub(super) fn fetch(&mut self) -> PhaseResult {
        let output = self.job("the fetch", self.update.fetch_timeout, |turn| {
            let (order, update, config) = (&turn.attempt.order, turn.update, turn.service.config);
            let slot = turn.attempt.from.as_ref().map_or(Slot::A, |active| active.id.slot.other());
            Work::Fetch(Fetch {
                source: update.source(config),
                rev: order.rev.clone().or(update.rev.clone()),
                sha256: order.sha256.clone().or(update.sha256.clone()),
                strip_top: update.strip_top,
                max_size: update.max_size,
                slots: turn.slots(),
                id: SlotId { slot, attempt: order.id },
                active: turn.attempt.from.as_ref().map(|active| active.id),
                shared: update.shared_paths(),
                state_dir: config.places.state_dir.clone(),
                owner: turn.service.service.user.as_ref().map(|user| user.0.clone()),
            })
        })?;
        let Some(Fetched { release, active_is_intact }) = output.answer() else {
            return fail("the fetch gave no answer");
        };
        let attempt = &mut self.attempt;
        let rev = attempt.target.insert(release.clone()).rev.clone();
        if let Some(active) = attempt
            .from
            .clone()
            .filter(|active| active.rev == rev && active_is_intact && !attempt.order.force)
        {
            let hint =
                self.update.components.as_ref().map_or("", |_| "; --force takes up changed components");
            let summary = format!("nothing to do: {} is active already{hint}", attempt.target.insert(active));
            return Err(Halt::End(State::Validated, summary));
        }
        if attempt.order.tried == Some(rev) && !attempt.order.force {
            return Err(Halt::End(
                State::Cancelled,
                "the attempt before it has just tried that revision".into(),
            ));
        }
        self.say(format!("fetched {release}"));
        Ok(())
    }

    pub(super) fn verify(&mut self) -> PhaseResult {
        let Some(id) =
            self.attempt.target.as_ref().map(|target| target.id).filter(|_| !self.attempt.order.force)
        else {
            return Ok(());
        };
        self.job("the check of the previous release", self.update.fetch_timeout, |turn| Work::Verify {
            slots: turn.slots(),
            id,
            shared: turn.update.shared_paths(),
        })
        .map(drop)
    }

    /// Waits, and says why once.
    fn plan_for_later(&mut self, reason: &str, until: Option<Moment>) -> PhaseResult {
        let planned = Some(Planned { reason: reason.to_owned(), until });
        if self.attempt.planned != planned {
            let wait = until
                .map(|until| format!("; it goes on in {}", (until - self.planner.now.at).rough()))
                .unwrap_or_default();
            self.say(format!("planned for later: {reason}{wait}"));
            self.attempt.planned = planned;
        }
        Err(Halt::Wait)
    }

    pub(super) fn schedule(&mut self) -> PhaseResult {
        let updated = self.planner.updates(self.service.name).updated.filter(|_| !self.attempt.order.now);
        match updated.map(|at| at + self.update.min_interval).filter(|&due| due > self.planner.now.at) {
            Some(due) => self.plan_for_later("min_interval has not passed since the last update", Some(due)),
            None => Ok(()),
        }
    }

    pub(super) fn prepare(&mut self) -> PhaseResult {
        let Some(release) = self.attempt.target.clone() else { return fail("nothing was fetched") };
        let what = if self.update.prepare.is_some() { "prepare" } else { "the sealing of the release" };
        self.job(what, self.update.prepare_timeout, |turn| {
            let (goal, of_mode) =
                (turn.goal().as_candidate(), turn.service.mode.and_then(|(_, mode)| mode.build.as_ref()));
            let build = turn
                .update
                .prepare
                .iter()
                .chain(of_mode)
                .map(|line| turn.describe_to(goal.in_release(line)))
                .collect();
            Work::Prepare { slots: turn.slots(), release, build }
        })
        .map(drop)
    }

    pub(super) fn count_down(&mut self) -> PhaseResult {
        let countdown = self.update.countdown;
        if countdown.is_zero() || self.attempt.from.is_none() {
            return Ok(());
        }
        if self.allow(countdown) {
            self.say(format!("switching in {countdown}"));
        }
        if self.is_overdue() { Ok(()) } else { Err(Halt::Wait) }
    }

    /// The last thing before the service is touched, so that the guard's answer is fresh.
    pub(super) fn ask_guard(&mut self) -> PhaseResult {
        if let Some(due) = self.attempt.order.not_before.filter(|&due| due > self.planner.now.at) {
            self.attempt.deadline = None;
            return self.plan_for_later("the operator deferred it", Some(due));
        }
        let asker = if self.attempt.order.despite_pause { Asker::Update } else { Asker::WaitingUpdate };
        if let Err(denial) = self.planner.may(self.service.name, asker) {
            return self.plan_for_later(&format!("the service {}", denial.condition()), None);
        }
        // What runs is not stopped for a successor that would have to wait.
        if self.planner.state.instance(self.service.name).is_some()
            && let Some(other) = self.planner.missing_dependency(self.service.name).cloned()
        {
            return match self.await_dependencies() {
                Err(Halt::Wait) => {
                    self.plan_for_later(&format!("{other}, which it depends on, is down"), None)
                }
                result => result,
            };
        }
        if self.update.migrate.is_some() {
            let is_in_the_way =
                |it: &Name| self.planner.is_paused(it) && self.planner.state.instance(it).is_some();
            if let Some(paused) =
                self.planner.all_dependents(self.service.name).into_iter().find(is_in_the_way)
            {
                return self
                    .plan_for_later(&format!("{paused} is paused, and must be down during `migrate`"), None);
            }
        }
        if self.attempt.order.force {
            return Ok(());
        }
        if !self.planner.is_busy(self.service).ok_or(Halt::Wait)? {
            return Ok(());
        }
        self.allow(self.update.max_defer);
        if self.is_overdue() {
            return fail(format!("the service was still busy after max_defer ({})", self.update.max_defer));
        }
        self.plan_for_later("the guard says that the service is busy", None)
    }
}
