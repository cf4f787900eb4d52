//! Decides who is told what, and when a failed send is tried again.
//!
//! A message stays in the outbox until its channel has taken it, so a failed send is tried again.

use super::incidents::may_relapse;
use crate::config::Config;
use crate::config::alert::Transport;
use crate::model::copy::Instance;
use crate::model::event::{Event, EventKind};
use crate::model::incident::{FollowUp, Incident, Topic};
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::outbox::{Mention, Notice, NoticeBatch, NoticeId, Occasion, Receipt, Refusal};
use crate::model::state::State;
use crate::model::time::Span;
use crate::model::volatile::VolatileState;
use crate::plan::Plan;

mod failing;
mod flood;
mod outbox;

pub struct Alerts<'a> {
    config: &'a Config,
    state: &'a mut State,
    volatile: &'a mut VolatileState,
    plan: &'a mut Plan,
}

impl<'a> Alerts<'a> {
    pub(super) fn new(
        config: &'a Config,
        state: &'a mut State,
        volatile: &'a mut VolatileState,
        plan: &'a mut Plan,
    ) -> Self {
        Alerts { config, state, volatile, plan }
    }

    fn emit(&mut self, subject: &Name, what: EventKind) {
        self.plan.events.push(Event {
            at: self.state.clock.reading.wall,
            subject: subject.clone(),
            incident: None,
            what,
        });
    }

    /// Puts every message that has come due into the outbox.
    pub fn queue_alerts(&mut self) {
        let config = self.config;
        self.state.wishes.silences.expire(self.state.clock.at);
        self.state.outbox.channels.retain(|name, _| config.channels.contains_key(name));
        failing::tell_other_channels(config, self.state, self.plan);
        let mut incidents = std::mem::take(&mut self.state.incidents.list);
        for incident in &mut incidents {
            if incident.is_open() {
                // One that was paged for after a relapse owes a message about its end again.
                incident.closing_told &= incident.escalation.is_none();
                self.call_for_help(incident);
            } else if !incident.closing_told {
                self.tell_of_end(incident);
            }
        }
        // The journal keeps those that owe no message and cannot reopen.
        incidents.retain(|incident| {
            incident.is_open() || !incident.closing_told || may_relapse(self.state, incident)
        });
        self.state.incidents.list = incidents;
        let State { outbox, wishes, clock, .. } = &mut *self.state;
        for queue in outbox.channels.values_mut() {
            queue.sum_up(&mut outbox.last_notice, |subject| {
                wishes.silences.on(subject, config.service_of(subject), clock.at).is_some()
            });
        }
    }

    fn is_silenced(&self, subject: &Name) -> bool {
        self.config.is_silenced(&self.state.wishes, subject, self.state.clock.at)
    }

    /// Whether an outage is only waiting for the proof that it is over. A reminder would say what is no longer so.
    fn is_recovering(&self, incident: &Incident) -> bool {
        let is_well = |instance: &Instance| {
            let is_proven = self.state.clock.at - instance.started >= super::health::PROOF;
            is_proven
                && instance.ready.is_some()
                && self.volatile.instances.get(&instance.id).is_none_or(|it| it.complaint(instance).is_none())
        };
        incident.topic == Topic::Outage && self.state.instance(&incident.subject).is_some_and(is_well)
    }

    fn call_for_help(&mut self, incident: &mut Incident) {
        let (config, now, silenced) = (self.config, self.state.clock.at, self.is_silenced(&incident.subject));
        let (is_recovering, topic) = (self.is_recovering(incident), incident.topic.clone());
        let Some(escalation) = incident.escalation.as_mut().filter(|_| !silenced) else { return };
        let wait = config.reminders().after(escalation.reminders.saturating_add(1));
        let remind = escalation.follow_up == FollowUp::Remind
            && !is_recovering
            && escalation.last_message.is_some_and(|last| now >= last + wait);
        let occasion = |name: &Name| match escalation.told.insert(name.clone()) {
            true => Some((name.clone(), Occasion::Opened)),
            false => remind.then(|| (name.clone(), Occasion::Reminder)),
        };
        let due: Vec<_> = config
            .channels
            .keys()
            .filter(|it| !matches!(&topic, Topic::Channel(failing) if failing == *it))
            .filter_map(occasion)
            .collect();
        if !due.is_empty() && (remind || escalation.last_message.is_none()) {
            escalation.last_message = Some(now);
            escalation.reminders = escalation.reminders.saturating_add(remind.into());
        }
        for (channel, occasion) in due {
            self.enqueue(&channel, occasion, incident);
        }
    }

    fn tell_of_end(&mut self, incident: &mut Incident) {
        let silenced = self.is_silenced(&incident.subject);
        incident.closing_told = true;
        for (name, channel) in &self.config.channels {
            let occasion = match &incident.escalation {
                // It is over but still news. The outbox holds it for as long as a silence lasts.
                Some(escalation) if escalation.follow_up == FollowUp::Nothing => Occasion::Opened,
                Some(escalation) if escalation.told.contains(name) => Occasion::Resolved,
                _ if channel.self_healed && !silenced && incident.topic != Topic::Channel(name.clone()) => {
                    Occasion::Resolved
                }
                _ => continue,
            };
            self.enqueue(name, occasion, incident);
        }
    }

    fn enqueue(&mut self, channel: &Name, occasion: Occasion, incident: &Incident) {
        let outbox = &mut self.state.outbox;
        let notices = &mut outbox.channels.entry(channel.clone()).or_default().notices;
        // A channel that is behind needs no reminder of what it has yet to say.
        let covers = |notice: &Notice| match &notice.flood {
            Some(flood) => {
                notice.occasion != Occasion::Resolved && flood.counts.contains_key(&incident.subject)
            }
            None => notice.incident.id == incident.id,
        };
        if occasion == Occasion::Reminder && notices.iter().filter(|it| it.deferred.is_none()).any(covers) {
            return;
        }
        outbox.last_notice = NoticeId(outbox.last_notice.0.wrapping_add(1));
        notices.push_back(Notice {
            id: outbox.last_notice,
            occasion,
            incident: incident.clone(),
            flood: None,
            deferred: None,
        });
    }

    /// Takes on the messages that can be sent now. `settings` tells when a channel has been edited.
    pub fn claim_alerts(&mut self, settings: impl Fn(&Name) -> Fingerprint) -> Vec<NoticeBatch> {
        self.forget_old_refusals(&settings);
        let (now, State { outbox, wishes, .. }) = (self.state.clock.at, &mut *self.state);
        let mut batches = Vec::new();
        for (name, queue) in outbox.channels.iter_mut().filter(|(_, queue)| !queue.notices.is_empty()) {
            let Some(channel) = self.config.channels.get(name) else { continue };
            let may_go = |notice: &&Notice| {
                notice.counts().keys().any(|subject| {
                    wishes.silences.on(subject, self.config.service_of(subject), now).is_none()
                }) && notice.deferred.as_ref().is_none_or(|it| now >= it.until)
                    && queue.has_room_for(notice, self.config.reminders().first, now)
            };
            let mut notices: Vec<Notice> = queue.notices.iter().filter(may_go).cloned().collect();
            // A slow program may not get to the last ones, and a short message has no room for them.
            notices.sort_by_key(flood::is_finding);
            if notices.is_empty() || !queue.claim(settings(name), now, channel.timeout) {
                continue;
            }
            batches.push(NoticeBatch { channel: name.clone(), notices, moved_to: queue.moved_to.clone() });
        }
        batches
    }

    pub fn book_receipt(&mut self, batch: &NoticeBatch, receipt: Receipt) {
        let (now, name) = (self.state.clock.at, &batch.channel);
        let (Some(channel), Some(queue)) =
            (self.config.channels.get(name), self.state.outbox.channels.get_mut(name))
        else {
            return;
        };
        queue.take_delivered(&receipt, channel.retry, now);
        queue.moved_to = receipt.moved_to.clone().or(queue.moved_to.take());
        // Slack takes about one message a second.
        let pace = if matches!(channel.transport, Transport::Slack(_)) { Span::secs(1) } else { Span::ZERO };
        let wait = queue.book(receipt.failure.as_ref(), channel.retry, pace, now);

        queue.failing_since = queue.trouble(name).map(|_| queue.failing_since.unwrap_or(now));
        let (sent, unsent): (Vec<_>, Vec<_>) =
            batch.notices.iter().partition(|notice| receipt.delivered.contains(&notice.id));
        for notice in &sent {
            queue.count_as_sent(notice, self.config.reminders().first, now);
        }
        // A further try that has again been put off has reached nobody.
        let is_put_off = |notice: &Notice| {
            notice.deferred.as_ref().is_some_and(|it| {
                it.recipients.iter().all(|owed| receipt.refusals.iter().any(|it| it.recipient == *owed))
            })
        };
        for notice in sent.into_iter().filter(|it| !is_put_off(it)) {
            for Mention { id, subject, .. } in notice.incidents() {
                let what = EventKind::AlertSent { channel: name.clone(), occasion: notice.occasion };
                self.plan.events.push(Event {
                    at: self.state.clock.reading.wall,
                    subject,
                    incident: Some(id),
                    what,
                });
            }
        }
        if let Some((cause, notice)) = Refusal::sum_up(&receipt.refusals).zip(batch.notices.first()) {
            let what = EventKind::Warning {
                warning: format!("the alert to {name} did not reach everybody: {cause}"),
            };
            self.plan.events.push(notice.incident.event(self.state.clock.reading.wall, what));
        }
        if let Some((failure, notice)) = receipt.failure.zip(unsent.first()) {
            let what = EventKind::AlertFailed { channel: name.clone(), cause: failure.cause, retry_in: wait };
            self.plan.events.push(notice.incident.event(self.state.clock.reading.wall, what));
        }
    }

    /// Whether this tick pings the dead man's switch.
    pub fn claim_ping(&mut self) -> bool {
        let (now, every) = (self.state.clock.at, self.config.ping_every);
        // A little early is fine: a timer with the same period must not skip every other ping.
        let every = every - Span::millis(every.as_millis() / 20);
        let due =
            self.config.ping_url.is_some() && self.volatile.last_ping.is_none_or(|last| now - last >= every);
        if due {
            self.volatile.last_ping = Some(now);
        }
        due
    }

    pub fn book_ping(&mut self, result: Result<(), String>) {
        if let (Err(cause), None) = (&result, &self.volatile.ping_error) {
            self.emit(&Name::tickwarden(), EventKind::PingFailed { cause: cause.clone() });
        }
        self.volatile.ping_error = result.err();
    }
}
