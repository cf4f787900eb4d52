//! Opens, escalates and closes incidents.
//!
//! A subject has at most one open incident on a topic, which is why a person is paged once.

use super::Planner;
use crate::model::action::Action;
use crate::model::event::{Event, EventKind};
use crate::model::finding::{Fault, Finding, Kind};
use crate::model::incident::{
    Escalation, FollowUp, Incident, IncidentId, Note, Remedy, TimelineEntry, Topic,
};
use crate::model::name::Name;
use crate::model::process::{Exit, Signal};
use crate::model::time::Span;

const JUST_BEFORE: Span = Span::mins(30);

impl Planner<'_> {
    fn position(&self, subject: &Name, topic: &Topic) -> Option<usize> {
        self.state
            .incidents
            .iter()
            .rposition(|incident| incident.subject == *subject && incident.topic == *topic)
    }

    /// The open incident on a topic.
    pub(super) fn incident(&mut self, subject: &Name, topic: &Topic) -> Option<&mut Incident> {
        let index = self.position(subject, topic)?;
        self.state.edit().incidents.get_mut(index).filter(|incident| incident.is_open())
    }

    /// The open incident on a topic, or one that is closed only until the next crash of a loop.
    fn ongoing(&mut self, subject: &Name, topic: &Topic) -> Option<&mut Incident> {
        let is_ongoing = |index: &usize| {
            self.state.incidents[*index].is_open() || self.may_relapse(&self.state.incidents[*index])
        };
        let index = self.position(subject, topic).filter(is_ongoing)?;
        self.state.edit().incidents.get_mut(index)
    }

    /// Journals an event, as part of the open incident on `topic` if there is one.
    pub(super) fn emit_on(&mut self, subject: &Name, topic: &Topic, what: EventKind) {
        let at = self.now.wall;
        let is_late =
            matches!(what, EventKind::Rung { .. } | EventKind::RungEnded { .. } | EventKind::Evidence { .. });
        let incident = if is_late { self.ongoing(subject, topic) } else { self.incident(subject, topic) }
            .map(|incident| {
                if let Some(text) = what.as_step() {
                    incident.tried.drain(..incident.tried.len().saturating_sub(Incident::MOST_STEPS - 1));
                    incident.tried.push(TimelineEntry { at, text });
                }
                incident.id
            });
        self.plan.events.push(Event { at, subject: subject.clone(), incident, what });
    }

    pub(super) fn emit_about(&mut self, incident: &Incident, what: EventKind) {
        let event =
            Event { at: self.now.wall, subject: incident.subject.clone(), incident: Some(incident.id), what };
        self.plan.events.push(event);
    }

    /// The open incident on a topic; a new one if there is none. A relapse before the subject was stable
    /// reopens the last one, so that a crash loop is one incident.
    pub(super) fn open(&mut self, subject: &Name, topic: Topic, fault: Fault) -> &mut Incident {
        let now = self.now;
        let last = self.position(subject, &topic).filter(|&index| {
            let incident = &self.state.incidents[index];
            incident.is_open() || self.may_relapse(incident)
        });
        let index = last.unwrap_or(self.state.incidents.len());
        if last.is_none() {
            *self.state.edit().last_incident = IncidentId(self.state.last_incident.0.saturating_add(1));
            // A release that is rolled back is named however long ago it came.
            let is_suspect = |change: &&TimelineEntry| match topic {
                Topic::Outage | Topic::Memory | Topic::Build => {
                    Span::between(change.at, now.wall) <= JUST_BEFORE
                }
                Topic::Update => fault.kind == Kind::RolledBack,
                _ => false,
            };
            let change = self
                .state
                .services
                .get(subject)
                .and_then(|it| it.last_change.as_deref())
                .filter(is_suspect)
                .cloned();
            let incident = Incident {
                change,
                ..Incident::new(self.state.last_incident, subject.clone(), topic.clone(), fault.clone(), now)
            };
            let summary = incident.summary(now.at);
            self.state.edit().incidents.push(incident);
            self.emit_on(subject, &topic, EventKind::IncidentOpened { summary });
        }
        let incident = &mut self.state.edit().incidents[index];
        incident.latest = fault;
        if let Some(closed) = incident.closed.take() {
            incident.respite = incident.respite + (now.at - closed.at);
            let summary = incident.summary(now.at);
            self.emit_on(subject, &topic, EventKind::IncidentReopened { summary });
        }
        &mut self.state.edit().incidents[index]
    }

    /// Reports a finding and keeps an incident open for it. Only its beginning is journaled.
    pub(super) fn raise(&mut self, subject: &Name, topic: Topic, fault: Fault) {
        let key = if let Topic::Finding(key) = &topic { Some(key.clone()) } else { None };
        self.plan.findings.push(Finding { subject: subject.clone(), key, fault: fault.clone() });
        // A detail that changes at every look must not make every tick write the state.
        if self.incident(subject, &topic).is_none() {
            self.open(subject, topic.clone(), fault.clone());
            self.emit_on(subject, &topic, EventKind::Finding(fault));
        }
    }

    fn may_relapse(&self, incident: &Incident) -> bool {
        let unsettled =
            |name| self.state.services.get(name).is_some_and(|record| record.restarts.unsettled() > 0);
        incident.escalation.is_none()
            && match &incident.topic {
                Topic::Outage => unsettled(&incident.subject),
                Topic::Finding(key) => self
                    .state
                    .checks
                    .get(&incident.subject)
                    .is_some_and(|check| check.cases.contains_key(key)),
                _ => false,
            }
    }

    /// Calls for a person. Returns false if one has been called already, when only the words change.
    pub(super) fn page(
        &mut self,
        subject: &Name,
        topic: &Topic,
        headline: String,
        next: String,
        follow_up: FollowUp,
    ) -> bool {
        let now = self.now.at;
        let Some(incident) = self.incident(subject, topic) else { return false };
        if let Some(escalation) = &mut incident.escalation {
            escalation.headline = headline;
            escalation.next = next;
            return false;
        }
        incident.escalation = Some(Escalation::new(headline.clone(), next, follow_up));
        let summary = incident.summary(now);
        self.emit_on(subject, topic, EventKind::IncidentEscalated { summary, headline });
        true
    }

    /// Names what will have healed the incident, if it closes before anything else is tried.
    pub(super) fn credit(&mut self, subject: &Name, topic: &Topic, remedy: Remedy) {
        if let Some(incident) = self.incident(subject, topic) {
            incident.remedy = remedy;
        }
    }

    pub(super) fn close_by(&mut self, subject: &Name, topic: &Topic, remedy: Remedy) {
        self.credit(subject, topic, remedy);
        self.close(subject, topic);
    }

    pub(super) fn close(&mut self, subject: &Name, topic: &Topic) {
        let now = self.now;
        let Some(incident) = self.incident(subject, topic) else { return };
        incident.closed = Some(now);
        let incident = incident.clone();
        self.emit_about(&incident, EventKind::IncidentClosed { summary: incident.summary(now.at) });
    }

    /// Drops the closed incidents that owe no message and cannot reopen. The journal keeps them.
    pub(super) fn forget_closed(&mut self) {
        let incidents = std::mem::take(self.state.edit().incidents);
        let keep =
            |incident: &Incident| incident.is_open() || !incident.closing_told || self.may_relapse(incident);
        *self.state.edit().incidents = incidents.into_iter().filter(keep).collect();
    }

    pub(super) fn capture_log(&mut self, service: &Name, topic: &Topic) {
        self.capture_log_into(service, service, topic);
    }

    pub(super) fn capture_log_into(&mut self, service: &Name, subject: &Name, topic: &Topic) {
        let Some(incident) = self.incident(subject, topic).map(|incident| incident.id) else { return };
        let action = Action::CaptureLog { service: service.clone(), incident };
        if !self.plan.actions.contains(&action) {
            self.plan.actions.push(action);
        }
    }

    /// Adds something for the person who is paged to read, in place of an older note with that title.
    pub(super) fn note_down(&mut self, subject: &Name, topic: &Topic, title: &str, body: &str) {
        let Some(incident) = self.ongoing(subject, topic).filter(|_| !body.trim().is_empty()) else {
            return;
        };
        let (title, body) = (title.to_owned(), crate::model::text::head(body, 4000));
        incident.notes.retain(|note| note.title != title);
        incident.notes.push(Note { title: title.clone(), body: body.clone() });
        self.emit_on(subject, topic, EventKind::Evidence { title, body });
    }

    pub(super) fn keep_log(&mut self, id: IncidentId, lines: String, explanation: Option<String>) {
        // SIGKILL comes from outside, so nothing that the program has printed explains it.
        let was_killed = self.state.incidents.iter().filter(|it| it.id == id).any(|incident| {
            let crash = self.state.services.get(&incident.subject).and_then(|it| it.last_crash.as_ref());
            crash.is_some_and(|it| {
                it.at.at >= incident.opened.at && it.exit == Exit::Signal(Signal::KILL.0 as i32)
            })
        });
        let explanation = explanation.filter(|_| !was_killed);
        let Some(incident) = self.state.edit().incidents.iter_mut().find(|incident| incident.id == id) else {
            return;
        };
        if incident.log != lines && !lines.is_empty() {
            incident.log.clone_from(&lines);
            incident.explanation = explanation;
            let incident = incident.clone();
            self.emit_about(
                &incident,
                EventKind::Evidence { title: "the last log lines".into(), body: lines },
            );
        }
    }
}
