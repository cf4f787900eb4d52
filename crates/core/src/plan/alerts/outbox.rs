//! What all queues in the outbox share, and the queue of profiles that are to be published.

use crate::config::publish::Publish;
use crate::model::budget::Backoff;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::outbox::{Deferred, Notice, Queue, Receipt, Refusal, Retry, SendFailure};
use crate::model::profile::{Profile, Publication};
use crate::model::state::{Features, State};
use crate::model::time::{Moment, Span};
use crate::plan::alerts::Alerts;

/// A service may ask for a longer wait, but a wrong number must not mute it for good.
const LONGEST_WAIT: Span = Span::hours(6);
const PUBLISH_RETRY: Backoff = Backoff { first: Span::secs(2), max: Span::hours(1) };

impl<T> Queue<T> {
    /// Takes the queue for one send. Until that is booked or the lease ends, no other command sends
    /// from it. An edit to the `settings` lifts every wait.
    pub(super) fn claim(&mut self, settings: Fingerprint, now: Moment, timeout: Span) -> bool {
        if self.settings != settings {
            let (notices, last_error) = (std::mem::take(&mut self.notices), self.last_error.take());
            *self = Queue {
                notices,
                settings,
                last_error,
                failing_since: self.failing_since,
                ..Queue::default()
            };
        }
        let is_free = !self.gone && self.not_before.is_none_or(|time| now >= time);
        if is_free {
            self.not_before = Some(now + timeout.times(2) + Span::secs(1));
        }
        is_free
    }

    /// Books a send, and returns the wait before the next: at least `pace`, and `None` for never.
    pub(super) fn book(
        &mut self,
        failure: Option<&SendFailure>,
        retry: Backoff,
        pace: Span,
        now: Moment,
    ) -> Option<Span> {
        self.last_error = failure.map(|failure| failure.cause.clone());
        self.failures = failure.map_or(0, |_| self.failures.saturating_add(1));
        let backoff = retry.after(self.failures).max(pace);
        let wait = match failure.map(|failure| failure.retry) {
            None | Some(Retry::WithBackoff) => Some(backoff),
            Some(Retry::After(wait)) => Some(wait.min(LONGEST_WAIT).max(backoff)),
            Some(Retry::Never) => None,
        };
        self.gone = wait.is_none();
        self.not_before = wait.map(|wait| now + wait);
        wait
    }
}

impl Queue {
    /// Removes the notices that have gone out, but for those that some recipient is still to get.
    pub(super) fn take_delivered(&mut self, receipt: &Receipt, retry: Backoff, now: Moment) {
        let before = self.notices.clone();
        self.notices.retain_mut(|notice| {
            if !receipt.delivered.contains(&notice.id) {
                return true;
            }
            let later = receipt.refusals.iter().filter(|it| !it.is_final && it.notices.contains(&notice.id));
            let recipients = Vec::from_iter(later.map(|it| it.recipient.clone()));
            let tries = notice.deferred.take().map_or(1, |it| it.tries.saturating_add(1));
            notice.deferred = (!recipients.is_empty()).then(|| Deferred {
                recipients,
                tries,
                until: now + retry.after(tries),
            });
            notice.deferred.is_some()
        });
        self.notices.retain_mut(|notice| {
            let Some(mut deferred) = notice.deferred.take() else { return true };
            deferred
                .recipients
                .retain(|it| !before.iter().any(|later| overtakes(later, notice, it, receipt)));
            !notice.deferred.insert(deferred).recipients.is_empty()
        });
        // A further try for some says nothing about the others.
        let for_good = Vec::from_iter(receipt.refusals.iter().filter(|it| it.is_final).cloned());
        if !for_good.is_empty()
            || before.iter().any(|it| it.deferred.is_none() && receipt.delivered.contains(&it.id))
        {
            self.refusal = Refusal::sum_up(&for_good);
        }
    }
}

/// Whoever has just got a later message about an incident must not get an earlier one after it.
fn overtakes(later: &Notice, earlier: &Notice, recipient: &String, receipt: &Receipt) -> bool {
    later.id > earlier.id
        && earlier.flood.is_none()
        && later.incident.id == earlier.incident.id
        && receipt.delivered.contains(&later.id)
        && later.deferred.as_ref().is_none_or(|it| it.recipients.contains(recipient))
        && !receipt.refusals.iter().any(|it| it.recipient == *recipient && it.notices.contains(&later.id))
}

impl Alerts<'_> {
    /// A refusal is about the addresses that a channel had then. `settings` tells when it has been edited.
    pub(super) fn forget_old_refusals(&mut self, settings: impl Fn(&Name) -> Fingerprint) {
        self.forget_refusals(|name, queue| queue.settings != settings(name));
    }

    fn forget_refusals(&mut self, is_over: impl Fn(&Name, &Queue) -> bool) {
        for (_, queue) in self
            .state
            .outbox
            .channels
            .iter_mut()
            .filter(|(name, it)| it.refusal.is_some() && is_over(name, it))
        {
            queue.refusal = None;
            queue.failing_since.take_if(|_| queue.last_error.is_none());
        }
    }

    /// A test message has reached every recipient of these channels.
    pub fn note_tested(&mut self, channels: &[&Name]) {
        self.forget_refusals(|name, _| channels.contains(&name));
    }

    pub fn queue_publication(&mut self, id: Option<u64>) -> Result<u64, Problem> {
        let id = Profile::find(&self.state.features.profiles, id)?.id;
        if self.config.publish.is_none() {
            return Err(
                Problem::usage("there is nowhere to publish to").hint("add a [publish] table with a `url`")
            );
        }
        let State { features: Features { profiles, .. }, outbox, .. } = &mut *self.state;
        let profile = profiles.iter_mut().find(|profile| profile.id == id && profile.results.is_some());
        let profile =
            profile.ok_or_else(|| Problem::bad(format!("profile {id} has no results to publish yet")))?;
        let (name, queue) = (profile.service.clone(), &mut outbox.publications);
        if std::mem::replace(&mut profile.publication, Publication::Pending) != Publication::Pending {
            queue.notices.push_back(id);
        }
        // Asking again means now.
        queue.not_before = queue.not_before.filter(|_| queue.failures == 0);
        self.emit(&name, EventKind::Request { command: format!("publish profile {id}") });
        Ok(id)
    }

    pub fn claim_publication(&mut self) -> Option<Profile> {
        let State { features: Features { profiles, .. }, outbox, clock, .. } = &mut *self.state;
        let queue = &mut outbox.publications;
        queue.notices.retain(|id| profiles.iter().any(|profile| profile.id == *id));
        let profile = profiles.iter().find(|profile| Some(&profile.id) == queue.notices.front())?;
        let settings = Fingerprint::of([self.config.publish.as_ref()?.url.expose()]);
        queue.claim(settings, clock.at, Publish::TIMEOUT).then(|| profile.clone())
    }

    pub fn book_publication(&mut self, profile: &Profile, failure: Option<SendFailure>) {
        let (id, now, queue) = (profile.id, self.state.clock.at, &mut self.state.outbox.publications);
        let wait = queue.book(failure.as_ref(), PUBLISH_RETRY, Span::ZERO, now).unwrap_or_default();
        if failure.is_none() {
            queue.notices.retain(|queued| *queued != id);
            if let Some(profile) = self.state.features.profiles.iter_mut().find(|it| it.id == id) {
                profile.publication = Publication::Published;
            }
        }
        let note = failure.map_or("published".into(), |failure| {
            format!("publishing failed: {}; next try in {wait}", failure.cause)
        });
        self.emit(&profile.service, EventKind::Profile { id, note });
    }
}
