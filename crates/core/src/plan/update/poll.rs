//! `update.poll`: looks at the source now and then, and acts once on each new revision.
//!
//! A look that finds nothing new must not wear an SD card. So its job is in the volatile state, and losing that costs one look.

use crate::config::context::ServiceContext;
use crate::config::update::{OnNew, Update};
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, Work};
use crate::model::mark::{Fingerprint, Purpose};
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::update::Order;
use crate::model::volatile::LastPoll;
use crate::plan::Planner;
use crate::plan::lifecycle::Asker;

/// A source is out of reach now and then. A person is told once that has lasted this long.
const ALERT_AFTER: Span = Span::hours(1);

impl Planner<'_> {
    pub(super) fn poll_source(&mut self, context: ServiceContext<'_>, update: &Update) {
        let (name, now) = (context.name, self.now.at);
        let settings = || Fingerprint::of([update.source(context.config), format!("{:?}", update.rev)]);
        if let Some(&LastPoll::Running(job)) = self.volatile.polls.get(name) {
            let Some(output) = self.collect(job) else { return };
            self.volatile.polls.insert(name.clone(), LastPoll::Done { started: job.started });
            // A look from before the last attempt may be older than what that has installed.
            let is_late =
                self.updates(name).latest().is_some_and(|it| it.end.is_none() || it.entered > job.started);
            match output.answer() {
                _ if is_late || update.poll.is_none() || job.is_outdated(settings()) => {}
                Some(JobAnswer::Polled { newest }) => self.found(name, update, newest),
                _ if self.was_ended_by_reboot(job, &output) => drop(self.volatile.polls.remove(name)),
                _ => self.could_not_poll(name, &output.summary()),
            }
        }
        let Some(every) = update.poll else { return self.close(name, &Topic::Source) };
        // However short `poll` is, there is one look for each tick.
        let last_tick = self.volatile.last_tick.map(|tick| tick.at);
        let is_due = match self.volatile.polls.get(name) {
            Some(&LastPoll::Done { started }) => now - started >= every && last_tick >= Some(started),
            Some(LastPoll::Running(_)) => false,
            None => true,
        };
        if is_due && self.is_free_for_update(name) {
            // The state's own numbers would have to be saved.
            let id = self
                .config
                .owner(Purpose::Poll)
                .mark(Fingerprint::of([format!("{name} {}", now.as_millis())]).0);
            let job = self.start_job_as(id, Work::Poll(name.clone()), update.fetch_timeout).about(settings());
            self.volatile.polls.insert(name.clone(), LastPoll::Running(job));
        }
    }

    fn is_free_for_update(&mut self, name: &Name) -> bool {
        !self.is_updating(name)
            && self.updates(name).queued.is_none()
            && !self.state.intent.stopped.contains(name)
    }

    fn found(&mut self, name: &Name, update: &Update, rev: &str) {
        self.close(name, &Topic::Source);
        let updates = self.updates(name);
        updates.poll.failing_since = None;
        if !updates.is_new(rev) || updates.poll.is_rejected(rev) {
            return;
        }
        if update.on_new == Some(OnNew::Update) {
            // Otherwise a later look finds it again.
            if self.is_free_for_update(name)
                && self.may(name, Asker::WaitingUpdate).is_ok()
                && self.stuck_dependencies(name).next().is_none()
            {
                let reason = format!("the source has {rev:.12}");
                self.enqueue_order(name, Order { reason, polled: Some(rev.into()), ..Order::default() });
                self.plan.linger = true;
            }
        } else if updates.poll.announced.replace(rev.into()).is_none_or(|earlier| earlier != rev) {
            self.open(
                name,
                Topic::Source,
                Fault::new(Kind::NewRevision, format!("the source has {rev:.12}")),
            );
            self.page(
                name,
                &Topic::Source,
                format!("{name} can be updated"),
                format!("update start {name}"),
                FollowUp::Nothing,
            );
            self.close_by(name, &Topic::Source, Remedy::Itself);
        }
    }

    fn could_not_poll(&mut self, name: &Name, cause: &str) {
        let now = self.now.at;
        self.raise(
            name,
            Topic::Source,
            Fault::new(Kind::UpdateFailed, format!("the look at its source {cause}")),
        );
        if now - *self.updates(name).poll.failing_since.get_or_insert(now) >= ALERT_AFTER {
            self.page(
                name,
                &Topic::Source,
                format!("the source of {name} cannot be reached"),
                format!("update check {name}"),
                FollowUp::Resolve,
            );
        }
    }
}
