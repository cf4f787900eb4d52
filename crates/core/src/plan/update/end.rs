//! How an attempt ends: with the new release, or aborted and back on the old one.
//!
//! Every end releases the service, so no attempt can leave it held down.

use super::AttemptRun;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, TimelineEntry, Topic};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::update::{
    Abort, Attempt, AttemptState, Cause, Direction, End, Failure, PhaseName, Pruning,
};
use crate::plan::Planner;

impl AttemptRun<'_, '_> {
    /// The last phase of the way out, or of the way back, has passed.
    pub(super) fn arrive(&mut self) {
        let (name, now) = (self.service.name, self.planner.now);
        let release = self.attempt.goal().map(ToString::to_string);
        let Some(Failure { summary, by, .. }) = self.attempt.failure().cloned() else {
            let action = self.attempt.order.action;
            if action == Direction::Restart {
                return self
                    .end(AttemptState::Validated, format!("{} is restarted", release.unwrap_or_default()));
            }
            let updates = self.planner.updates(name);
            // Installing the same release again must not cost the one to go back to.
            let both = self.attempt.from.as_ref().zip(self.attempt.target.as_ref());
            if action != Direction::Update || !both.is_some_and(|(from, target)| from.is_same_as(target)) {
                updates.previous =
                    self.attempt.from.clone().filter(|_| action != Direction::AutomaticRollback);
            }
            updates.updated = (action == Direction::Update).then_some(now.at);
            if action == Direction::Update {
                self.report_set_backs();
            }
            let release = release.unwrap_or_default();
            return match action {
                Direction::Update => self.end(AttemptState::Validated, format!("{release} is validated")),
                _ => self.end(AttemptState::RolledBack, format!("rolled back to {release}")),
            };
        };
        let state = match by {
            Cause::Cancel => AttemptState::Cancelled,
            _ if release.is_none() || self.attempt.order.action != Direction::Update => AttemptState::Failed,
            Cause::Fault | Cause::Rollback => AttemptState::RolledBack,
        };
        let outcome = release.map_or("there is no earlier release to go back to".into(), |release| {
            format!("back on {release}")
        });
        self.end(state, format!("{summary}; {outcome}"));
    }

    pub(super) fn abort_attempt(&mut self, summary: String, output: String, by: Cause) {
        let name = self.service.name;
        if by == Cause::Fault {
            let tried = self.attempt.target.as_ref().filter(|_| self.attempt.is_installing());
            let change = tried.map(|it| TimelineEntry {
                at: self.attempt.started.wall,
                text: format!("the update to {it}"),
            });
            let incident = self.planner.open(name, Topic::Update, Fault::new(Kind::UpdateFailed, &summary));
            incident.change = change.or(incident.change.take());
            self.planner.note_down(name, &Topic::Update, "Its output", &output);
            if self.attempt.has_touched() {
                self.planner.capture_log(name, &Topic::Update);
            }
        }
        if let Some(first) = self.attempt.failure().map(|failure| failure.summary.clone()) {
            // Whatever runs now, the old release is the one to keep trying.
            self.planner.updates(name).active = self.attempt.from.clone();
            if self.attempt.switch.as_ref().is_some_and(|switch| switch.pointed) {
                self.planner.updates(name).proxy_retry = Some(self.planner.now.at);
            }
            return self.end(AttemptState::Failed, format!("{first}; going back failed too: {summary}"));
        }
        if self.attempt.has_touched() {
            self.say(format!("{summary}; going back"));
        }
        let failure = Failure { phase: self.attempt.phase.name(), summary: summary.clone(), output, by };
        self.attempt.abort = Some(Abort { failure, way_back: None });
        let state = if by == Cause::Fault { AttemptState::Failed } else { AttemptState::Cancelled };
        if !self.attempt.has_touched() {
            return self.end(state, format!("{summary}; the service was not touched"));
        }

        self.attempt.retries = 0;
        self.enter(if self.attempt.root().is_some() { PhaseName::RestoreRoot } else { PhaseName::Decide });
    }

    pub(super) fn end(&mut self, state: AttemptState, summary: String) {
        let (name, now, id) = (self.service.name, self.planner.now, self.attempt.order.id);
        self.reset_phase(self.attempt.phase.name());
        self.dismiss_guardian();
        self.retire_beside();
        self.attempt.end = Some(End { state, at: now.wall, summary: summary.clone() });
        self.planner.emit_on(
            name,
            &Topic::Update,
            EventKind::UpdateEnded { attempt: id, state, summary: summary.clone() },
        );

        self.note_verdict(state);
        let tried = self.attempt.target.as_ref().map(|target| target.rev.clone());
        let updates = self.planner.updates(name);
        if let Some(order) = &mut updates.queued {
            order.tried = tried;
        }
        if updates.pruning == Pruning::Done {
            updates.pruning = Pruning::Due;
        }
        if self.attempt.order.action == Direction::AutomaticRollback {
            // It has been tried, and must not be tried for ever.
            updates.updated = None;
        }
        self.planner.release_hold(name, Reason::Rollback { attempt: id });
        self.report(state, &summary);
    }

    /// So that `poll` does not bring back what has failed or was rolled back.
    fn note_verdict(&mut self, state: AttemptState) {
        let Attempt { order, from, target, .. } = &self.attempt;
        let [left, brought] = [from, target].map(|release| release.as_ref().map(|it| &it.rev));
        let poll = &mut self.planner.updates(self.service.name).poll;
        match (order.action, state) {
            (Direction::Update, AttemptState::Validated) if let Some(rev) = brought => poll.accept(rev),
            (Direction::Update, AttemptState::RolledBack | AttemptState::Failed)
                if let Some(rev) = brought.or(order.polled.as_ref()) =>
            {
                poll.reject(rev)
            }
            (Direction::Rollback | Direction::AutomaticRollback, AttemptState::RolledBack)
                if let Some(rev) = left =>
            {
                poll.reject(rev)
            }
            _ => {}
        }
    }

    /// Every automatic rollback alerts. A failure that never touched the service does so only if nobody can be watching.
    fn report(&mut self, state: AttemptState, summary: &str) {
        let (name, topic, attempt) = (self.service.name, Topic::Update, &self.attempt);
        let automatic = attempt.order.action == Direction::AutomaticRollback;
        let Some(incident) = self.planner.incident(name, &topic) else { return };
        incident.latest.detail =
            if automatic { format!("{}; {summary}", attempt.order.reason) } else { summary.to_owned() };
        let has_waited = attempt.failure().is_some_and(|it| it.phase == PhaseName::Guard);
        if attempt.has_touched() || automatic || has_waited || attempt.order.polled.is_some() {
            let headline = match state {
                _ if !attempt.has_touched() && !automatic => format!("{name} was not updated"),
                _ if attempt.is_restart() => format!("the rolling restart of {name} failed"),
                AttemptState::RolledBack => format!("{name} was rolled back"),
                _ => format!("{name}: a switch of releases failed, and going back did not help"),
            };
            self.planner.page(name, &topic, headline, format!("update status {name}"), FollowUp::Nothing);
        }
        self.planner.close_by(
            name,
            &topic,
            if state == AttemptState::RolledBack { Remedy::Rollback } else { Remedy::Itself },
        );
    }
}

impl Planner<'_> {
    /// The service, or its `update` table, has left the config. Returns false while a migration is left to finish.
    pub(in crate::plan) fn abandon_update(&mut self, name: &Name) -> bool {
        let attempt = self.state.updates(name).and_then(|updates| updates.attempt.as_ref());
        if let Some(job) = attempt.filter(|it| it.is_migrating()).and_then(|it| it.phase.job()) {
            let Some(output) = self.collect(job) else { return false };
            let detail = format!("`migrate` {}, and no release was started after it", output.exit);
            self.open(name, Topic::Update, Fault::new(Kind::UpdateFailed, detail));
            let headline = format!("the update settings of {name} were removed during its migration");
            self.page(name, &Topic::Update, headline, "events".into(), FollowUp::Nothing);
        }
        let Some(updates) = self.state.edit_service(name).updates.take() else { return true };
        for job in updates.jobs() {
            self.cancel_job(job);
        }
        self.retire_beside(name, Reason::ConfigChanged);
        if let Some(attempt) = updates.attempt {
            let summary = "its update settings were removed from the config".into();
            self.emit(
                name,
                EventKind::UpdateEnded { attempt: attempt.order.id, state: AttemptState::Cancelled, summary },
            );
            self.close_by(name, &Topic::Update, Remedy::ConfigChange);
        }
        self.release_hold(name, Reason::ConfigChanged);
        true
    }
}
