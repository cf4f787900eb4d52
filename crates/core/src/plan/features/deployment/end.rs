//! How an attempt ends: with the new release, or aborted and back on the old one.
//!
//! Every end releases the service, so no attempt can leave it held down.

use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, TimelineEntry, Topic};
use crate::model::reason::Reason;
use crate::model::update::{Abort, Attempt, AttemptKind, AttemptState, Cause, End, Failure, PhaseName};
use crate::plan::features::deployment::attempt::AttemptRun;
use crate::plan::lifecycle::Remark;
use crate::plan::notices::Notice;

impl AttemptRun<'_, '_> {
    /// The last phase of the way out, or of the way back, has passed.
    pub(super) fn arrive(&mut self) {
        let now = self.turn.now;
        let release = self.attempt.goal().map(ToString::to_string);
        let Some(Failure { summary, by, .. }) = self.attempt.failure().cloned() else {
            let action = self.attempt.order.action;
            if action == AttemptKind::Restart {
                return self
                    .end(AttemptState::Validated, format!("{} is restarted", release.unwrap_or_default()));
            }
            let updates = &mut *self.own;
            // Installing the same release again must not cost the one to go back to.
            let both = self.attempt.from.as_ref().zip(self.attempt.target.as_ref());
            if action != AttemptKind::Update || !both.is_some_and(|(from, target)| from.is_same_as(target)) {
                updates.previous =
                    self.attempt.from.clone().filter(|_| action != AttemptKind::AutomaticRollback);
            }
            updates.updated = (action == AttemptKind::Update).then_some(now);
            if action == AttemptKind::Update {
                self.report_set_backs();
            }
            let release = release.unwrap_or_default();
            return match action {
                AttemptKind::Update => self.end(AttemptState::Validated, format!("{release} is validated")),
                _ => self.end(AttemptState::RolledBack, format!("rolled back to {release}")),
            };
        };
        let state = match by {
            Cause::Cancel => AttemptState::Cancelled,
            _ if release.is_none() || self.attempt.order.action != AttemptKind::Update => {
                AttemptState::Failed
            }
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
            let incident =
                self.turn.incident(name, Topic::Update).open(Fault::new(Kind::UpdateFailed, &summary));
            let incident = incident
                .amend(|it| it.change = change.or(it.change.take()))
                .attach_evidence("Its output", &output);
            if self.attempt.has_touched() {
                incident.capture_log(name);
            }
        }
        if let Some(first) = self.attempt.failure().map(|failure| failure.summary.clone()) {
            // Whatever runs now, the old release is the one to keep trying.
            self.own.active = self.attempt.from.clone();
            if self.beside().is_some_and(|it| it.slot == self.goal().slot && self.turn.is_alive(&it)) {
                self.turn.tell(name, Remark::SwapInCandidate(self.reason()));
            }
            if self.attempt.switch.as_ref().is_some_and(|switch| switch.pointed) {
                self.own.proxy_retry = Some(self.turn.now);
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
        let (name, now, id) = (self.service.name, self.turn.wall(), self.attempt.order.id);
        self.reset_phase(self.attempt.phase.name());
        self.dismiss_guardian();
        self.retire_beside();
        self.attempt.end = Some(End { state, at: now, summary: summary.clone() });
        self.turn.incident(name, Topic::Update).emit(EventKind::UpdateEnded {
            attempt: id,
            state,
            summary: summary.clone(),
        });
        if self.attempt.is_restart() {
            let failure = (state != AttemptState::Validated).then(|| summary.clone());
            self.turn.announce(Notice::WarmRestartEnded { copy: name.clone(), failure });
        }

        self.note_verdict(state);
        let tried = self.attempt.target.as_ref().map(|target| target.rev.clone());
        let updates = &mut *self.own;
        if let Some(order) = &mut updates.queued {
            order.tried = tried;
        }
        updates.pruning.get_or_insert_default();
        if self.attempt.order.action == AttemptKind::AutomaticRollback {
            // It has been tried, and must not be tried for ever.
            updates.updated = None;
        }
        self.turn.tell(name, Remark::Release(Reason::Rollback { attempt: id }));
        self.report(state, &summary);
    }

    /// So that `poll` does not bring back what has failed or was rolled back.
    fn note_verdict(&mut self, state: AttemptState) {
        let Attempt { order, from, target, .. } = &self.attempt;
        let [left, brought] = [from, target].map(|release| release.as_ref().map(|it| &it.rev));
        let poll = &mut self.own.poll;
        match (order.action, state) {
            (AttemptKind::Update, AttemptState::Validated) if let Some(rev) = brought => poll.accept(rev),
            (AttemptKind::Update, AttemptState::RolledBack | AttemptState::Failed)
                if let Some(rev) = brought.or(order.polled.as_ref()) =>
            {
                poll.reject(rev)
            }
            (AttemptKind::Rollback | AttemptKind::AutomaticRollback, AttemptState::RolledBack)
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
        let automatic = attempt.order.action == AttemptKind::AutomaticRollback;
        let detail =
            if automatic { format!("{}; {summary}", attempt.order.reason) } else { summary.to_owned() };
        let mut incident = self.turn.incident(name, topic).amend(|it| it.latest.detail = detail);
        let has_waited = attempt.failure().is_some_and(|it| it.phase == PhaseName::Guard);
        if attempt.has_touched() || automatic || has_waited || attempt.order.polled.is_some() {
            let headline = match state {
                _ if !attempt.has_touched() && !automatic => format!("{name} was not updated"),
                _ if attempt.is_restart() => format!("the rolling restart of {name} failed"),
                AttemptState::RolledBack => format!("{name} was rolled back"),
                _ => format!("{name}: a switch of releases failed, and going back did not help"),
            };
            incident = incident.page(headline, format!("update status {name}"), FollowUp::Nothing);
        }
        incident.close_by(if state == AttemptState::RolledBack { Remedy::Rollback } else { Remedy::Itself });
    }
}
