//! The phases in which the old release serves undisturbed.
//!
//! A failure here costs the service nothing, so all slow work that can be done early is done here.

use super::attempt::fail;
use crate::model::event::EventKind;
use crate::model::job::{Fetch, Fetched, JobAnswer, Work};
use crate::model::mark::Fingerprint;
use crate::model::release::SlotId;
use crate::model::time::{Moment, TimeLimit};
use crate::model::update::{AttemptState, PhaseName, Planned, Task};
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::health;

impl AttemptRun<'_, '_> {
    pub(super) fn slots(&self) -> std::path::PathBuf {
        self.update.slots_dir(self.service.config, self.service.name)
    }

    /// Starts over if the config no longer says to fetch and build the release as it has been.
    pub(super) fn follow_edits(&mut self) -> PhaseResult {
        if !self.attempt.is_installing() || self.attempt.has_touched() {
            return Ok(());
        }
        let (update, of_mode) = (self.update, self.service.mode.and_then(|(_, mode)| mode.build.as_ref()));
        let settings = Fingerprint::of([
            update.source(self.service.config),
            update.rev.as_ref().map(|rev| rev.as_str().to_owned()).unwrap_or_default(),
            self.service.spec_with(update.prepare.iter().chain(of_mode).chain(&update.verify)).0.to_string(),
        ]);
        if self.attempt.settings.replace(settings).is_none_or(|earlier| earlier == settings) {
            return Ok(());
        }
        self.turn.emit(self.service.name, EventKind::Outdated { what: "new release".into() });
        self.attempt.target = None;
        Err(Halt::Goto(PhaseName::Fetch))
    }

    pub(super) fn fetch(&mut self, task: &mut Task) -> PhaseResult {
        let output = self.job(task, "the fetch", self.update.fetch_timeout, |run| {
            let (order, update, config) = (&run.attempt.order, run.update, run.service.config);
            let id = SlotId::after(run.attempt.from.as_ref().map(|active| active.id), order.id);
            let verify = update
                .verify
                .as_ref()
                .map(|line| run.describe_to(run.service.in_slot(id).as_candidate().on_host(line)));
            Work::Fetch(Fetch {
                source: update.source(config),
                rev: order.rev.clone().or(update.rev.clone()),
                sha256: order.sha256.clone().or(update.sha256.clone()),
                strip_top: update.strip_top,
                max_size: update.max_size,
                slots: run.slots(),
                id,
                verify,
                active: run.attempt.from.as_ref().map(|active| active.id),
                shared: update.shared_paths(),
                state_dir: config.places.state_dir.clone(),
                owner: run.service.service.user.as_ref().map(|user| user.0.clone()),
            })
        })?;
        let Some(JobAnswer::Fetched(Fetched { release, active_is_intact })) = output.answer().cloned() else {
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
            return Err(Halt::End(AttemptState::Validated, summary));
        }
        if attempt.order.polled.is_some() && self.own.poll.is_rejected(&rev) {
            return Err(Halt::End(
                AttemptState::Cancelled,
                "the source has gone back to a revision that has failed".into(),
            ));
        }
        if attempt.order.tried == Some(rev) && !attempt.order.force {
            return Err(Halt::End(
                AttemptState::Cancelled,
                "the attempt before it has just tried that revision".into(),
            ));
        }
        self.say(format!("fetched {release}"));
        Ok(())
    }

    pub(super) fn verify(&mut self, task: &mut Task) -> PhaseResult {
        let Some(id) =
            self.attempt.target.as_ref().map(|target| target.id).filter(|_| !self.attempt.order.force)
        else {
            return Ok(());
        };
        self.job(task, "the check of the previous release", self.update.fetch_timeout, |run| Work::Verify {
            slots: run.slots(),
            id,
            shared: run.update.shared_paths(),
        })
        .map(drop)
    }

    /// Waits, and says why once.
    fn plan_for_later(
        &mut self,
        planned: &mut Option<Planned>,
        reason: &str,
        until: Option<Moment>,
    ) -> PhaseResult {
        let latest = Some(Planned { reason: reason.to_owned(), until });
        until.into_iter().for_each(|at| self.turn.wake_at(at));
        if *planned != latest {
            let wait = until
                .map(|until| format!("; it goes on in {}", (until - self.turn.now).rough()))
                .unwrap_or_default();
            self.say(format!("planned for later: {reason}{wait}"));
            *planned = latest;
        }
        Err(Halt::Wait)
    }

    pub(super) fn schedule(&mut self, planned: &mut Option<Planned>) -> PhaseResult {
        let updated = self.own.updated.filter(|_| !self.attempt.order.now);
        match updated.map(|at| at + self.update.min_interval).filter(|&due| due > self.turn.now) {
            Some(due) => {
                self.plan_for_later(planned, "min_interval has not passed since the last update", Some(due))
            }
            None => Ok(()),
        }
    }

    pub(super) fn prepare(&mut self, task: &mut Task) -> PhaseResult {
        let Some(release) = self.attempt.target.clone() else { return fail("nothing was fetched") };
        let what = if self.update.prepare.is_some() { "prepare" } else { "the sealing of the release" };
        self.job(task, what, self.update.prepare_timeout, |run| {
            let (goal, of_mode) =
                (run.goal().as_candidate(), run.service.mode.and_then(|(_, mode)| mode.build.as_ref()));
            let build = run
                .update
                .prepare
                .iter()
                .chain(of_mode)
                .map(|line| run.describe_to(goal.in_release(line)))
                .collect();
            let for_root = run.update.root.iter().flat_map(|root| root.paths_in_release()).collect();
            Work::Prepare { slots: run.slots(), release, build, for_root }
        })
        .map(drop)
    }

    pub(super) fn count_down(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        let countdown = self.update.countdown;
        if countdown.is_zero() || self.attempt.from.is_none() {
            return Ok(());
        }
        if self.allow(limit, countdown) {
            self.say(format!("switching in {countdown}"));
        }
        if self.turn.is_over(*limit) { Ok(()) } else { Err(Halt::Wait) }
    }

    /// The last thing before the service is touched, so that the guard's answer is fresh.
    pub(super) fn ask_guard(
        &mut self,
        planned: &mut Option<Planned>,
        max_defer: &mut TimeLimit,
    ) -> PhaseResult {
        if let Some(due) = self.attempt.order.not_before.filter(|&due| due > self.turn.now) {
            max_defer.clear();
            return self.plan_for_later(planned, "the operator deferred it", Some(due));
        }
        if let Some(reason) = self.reason_to_wait()? {
            max_defer.clear();
            return self.plan_for_later(planned, &reason, None);
        }
        if self.attempt.order.force {
            return Ok(());
        }
        if !health::is_busy(self.turn, self.service).ok_or(Halt::Wait)? {
            return Ok(());
        }
        self.allow(max_defer, self.update.max_defer);
        if self.turn.is_over(*max_defer) {
            return fail(format!("the service was still busy after max_defer ({})", self.update.max_defer));
        }
        self.plan_for_later(planned, "the guard says that the service is busy", None)
    }
}
