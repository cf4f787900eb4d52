//! Opens, escalates and closes incidents.
//!
//! A subject has at most one open incident on a topic, which is why a person is paged once.

use crate::model::action::{Action, LogOf};
use crate::model::event::{Event, EventKind};
use crate::model::finding::{Fault, Finding, Kind};
use crate::model::incident::{
    Escalation, FollowUp, Incident, IncidentId, Note, Remedy, TimelineEntry, Topic,
};
use crate::model::name::Name;
use crate::model::process::{Exit, Signal};
use crate::model::state::State;
use crate::model::text;
use crate::model::time::Span;
use crate::plan::driver::Plan;
use crate::plan::effects::PlanItem;
use crate::plan::turn::Turn;

const JUST_BEFORE: Span = Span::mins(30);

pub(super) enum IncidentChange {
    Emit(EventKind),
    Open(Fault),
    Report(Fault),
    Page { escalation: Escalation, log_of: Option<Name> },
    Credit(Remedy),
    Close,
    Attach(Note),
    CaptureLog(Name),
    LogCaptured { incident: IncidentId, lines: String, explanation: Option<String> },
    Amend(Box<dyn FnOnce(&mut Incident)>),
}

/// How a machine asks for changes to a subject's incident on one topic. Most do nothing unless one is open.
pub(super) struct IncidentWriter<'t, 'a> {
    turn: &'t mut Turn<'a>,
    subject: Name,
    topic: Topic,
}

impl<'t, 'a> IncidentWriter<'t, 'a> {
    pub fn new(turn: &'t mut Turn<'a>, subject: &Name, topic: Topic) -> Self {
        IncidentWriter { turn, subject: subject.clone(), topic }
    }

    pub fn change(self, change: IncidentChange) -> Self {
        self.turn.output(PlanItem::Incident {
            subject: self.subject.clone(),
            topic: self.topic.clone(),
            change: Box::new(change),
        });
        self
    }

    /// Journals an event, as part of the incident if there is one.
    pub fn emit(self, what: EventKind) -> Self {
        self.change(IncidentChange::Emit(what))
    }

    /// A relapse before the subject was stable reopens the last incident, so that a crash loop is one.
    pub fn open(self, fault: Fault) -> Self {
        self.change(IncidentChange::Open(fault))
    }

    /// Lists a finding and keeps the incident open for it. Only its beginning is journaled.
    pub fn report_finding(self, fault: Fault) -> Self {
        self.change(IncidentChange::Report(fault))
    }

    /// Calls for a person. If one has been called already, only the words change. `next` is the command for them to run.
    pub fn page(self, headline: String, next: String, follow_up: FollowUp) -> Self {
        self.change(IncidentChange::Page {
            escalation: Escalation::new(headline, next, follow_up),
            log_of: None,
        })
    }

    /// A page about an outage, with the end of a copy's log.
    pub fn page_with_log(self, headline: String, next: String, copy: &Name) -> Self {
        self.change(IncidentChange::Page {
            escalation: Escalation::new(headline, next, FollowUp::Remind),
            log_of: Some(copy.clone()),
        })
    }

    /// Names what will have healed the incident, if it closes before anything else is tried.
    pub fn credit(self, remedy: Remedy) -> Self {
        self.change(IncidentChange::Credit(remedy))
    }

    pub fn close(self) {
        self.change(IncidentChange::Close);
    }

    pub fn close_by(self, remedy: Remedy) {
        self.credit(remedy).close();
    }

    /// Adds something for the person who is paged to read, in place of an older note with that title.
    pub fn attach_evidence(self, title: &str, body: &str) -> Self {
        if body.trim().is_empty() {
            return self;
        }
        self.change(IncidentChange::Attach(Note { title: title.to_owned(), body: text::head(body, 4000) }))
    }

    pub fn capture_log(self, copy: &Name) -> Self {
        self.change(IncidentChange::CaptureLog(copy.clone()))
    }

    pub fn amend(self, change: impl FnOnce(&mut Incident) + 'static) -> Self {
        self.change(IncidentChange::Amend(Box::new(change)))
    }

    /// Reports that the subject cannot be judged, and returns for how long that has been so.
    pub fn report_doubt(self, fault: Fault) -> Span {
        let open = self.turn.open_incident(&self.subject, &self.topic);
        let lasted = open.map(|it| it.downtime(self.turn.now)).unwrap_or_default();
        let latest = fault.clone();
        let is_other_kind = open.is_some_and(|it| it.latest.kind != fault.kind);
        if is_other_kind { self.amend(|it| it.latest = latest) } else { self }.report_finding(fault);
        lasted
    }
}

/// Stands for the incident's id in the command that a page names.
pub(super) const SHOW_INCIDENT: &str = "incidents show";

/// The only writer of incidents, but for the record of who has been told.
pub(super) struct IncidentBook<'b> {
    state: &'b mut State,
    plan: &'b mut Plan,
}

impl<'b> IncidentBook<'b> {
    pub fn new(state: &'b mut State, plan: &'b mut Plan) -> Self {
        IncidentBook { state, plan }
    }

    pub fn change(&mut self, subject: &Name, topic: &Topic, change: IncidentChange) {
        let (now, open) = (self.state.clock.stamp(), self.position(subject, topic, Incident::is_open));
        match (change, open) {
            (IncidentChange::Emit(what), _) => self.emit(subject, topic, what),
            (IncidentChange::Open(fault), _) => self.open_incident(subject, topic, fault),
            (IncidentChange::Report(fault), open) => {
                self.plan.findings.push(Finding {
                    subject: subject.clone(),
                    key: topic.key(),
                    fault: fault.clone(),
                });
                // A detail that changes at every look must not make every tick write the state.
                if open.is_none() {
                    self.open_incident(subject, topic, fault.clone());
                    self.emit(subject, topic, EventKind::Finding(fault));
                }
            }
            (IncidentChange::Attach(note), _) => {
                let Some(index) = self.ongoing(subject, topic) else { return };
                let notes = &mut self.state.incidents.list[index].notes;
                notes.retain(|it| it.title != note.title);
                notes.push(note.clone());
                self.emit(subject, topic, EventKind::Evidence { title: note.title, body: note.body });
            }
            (IncidentChange::LogCaptured { incident, lines, explanation }, _) => {
                self.keep_log(incident, lines, explanation)
            }
            (_, None) => {}
            (IncidentChange::Page { escalation, log_of }, Some(index)) => {
                if self.page(index, escalation)
                    && let Some(copy) = log_of
                {
                    self.capture_log(index, copy);
                }
            }
            (IncidentChange::Credit(remedy), Some(index)) => self.state.incidents.list[index].remedy = remedy,
            (IncidentChange::Close, Some(index)) => {
                let incident = &mut self.state.incidents.list[index];
                incident.closing_told |= incident.remedy == Remedy::Merged;
                incident.closed = Some(now);
                self.plan.events.push(
                    incident.event(now.wall, EventKind::IncidentClosed { summary: incident.summary(now.at) }),
                );
            }
            (IncidentChange::CaptureLog(copy), Some(index)) => self.capture_log(index, copy),
            (IncidentChange::Amend(amend), Some(index)) => amend(&mut self.state.incidents.list[index]),
        }
    }

    /// The last incident on a topic, if it is as wanted.
    fn position(
        &self,
        subject: &Name,
        topic: &Topic,
        is_wanted: impl Fn(&Incident) -> bool,
    ) -> Option<usize> {
        let list = &self.state.incidents.list;
        list.iter()
            .rposition(|it| it.subject == *subject && it.topic == *topic)
            .filter(|&index| is_wanted(&list[index]))
    }

    /// The open incident on a topic, or one that is closed only until the next crash of a loop.
    fn ongoing(&self, subject: &Name, topic: &Topic) -> Option<usize> {
        self.position(subject, topic, |it| it.is_open() || may_relapse(self.state, it))
    }

    fn emit(&mut self, subject: &Name, topic: &Topic, what: EventKind) {
        let at = self.state.clock.reading.wall;
        let is_late = matches!(
            what,
            EventKind::HealStep { .. } | EventKind::HealStepEnded { .. } | EventKind::Evidence { .. }
        );
        let index = if is_late {
            self.ongoing(subject, topic)
        } else {
            self.position(subject, topic, Incident::is_open)
        };
        let incident = index.map(|index| {
            let incident = &mut self.state.incidents.list[index];
            if let Some(text) = what.as_step() {
                incident.tried.drain(..incident.tried.len().saturating_sub(Incident::MOST_STEPS - 1));
                incident.tried.push(TimelineEntry { at, text });
            }
            incident.id
        });
        self.plan.events.push(Event { at, subject: subject.clone(), incident, what });
    }

    fn open_incident(&mut self, subject: &Name, topic: &Topic, fault: Fault) {
        let now = self.state.clock.stamp();
        if let Some(index) = self.ongoing(subject, topic) {
            let incident = &mut self.state.incidents.list[index];
            incident.latest = fault;
            if let Some(closed) = incident.closed.take() {
                incident.respite = incident.respite + (now.at - closed.at);
                let summary = incident.summary(now.at);
                self.emit(subject, topic, EventKind::IncidentReopened { summary });
            }
            return;
        }
        // A release that is rolled back is named however long ago it came.
        let is_suspect = |change: &&TimelineEntry| match topic {
            Topic::Outage | Topic::Memory | Topic::Build => Span::between(change.at, now.wall) <= JUST_BEFORE,
            Topic::Update => fault.kind == Kind::RolledBack,
            _ => false,
        };
        let change = self
            .state
            .copies
            .get(subject)
            .and_then(|it| it.last_change.as_deref())
            .filter(is_suspect)
            .cloned();
        let incidents = &mut self.state.incidents;
        incidents.last_id = IncidentId(incidents.last_id.0.saturating_add(1));
        let incident = Incident {
            change,
            ..Incident::new(incidents.last_id, subject.clone(), topic.clone(), fault, now)
        };
        let summary = incident.summary(now.at);
        incidents.list.push(incident);
        self.emit(subject, topic, EventKind::IncidentOpened { summary });
    }

    /// Returns whether it is the first call.
    fn page(&mut self, index: usize, mut escalation: Escalation) -> bool {
        self.add_what_the_profiler_found(index);
        let incident = &mut self.state.incidents.list[index];
        if escalation.next == SHOW_INCIDENT {
            escalation.next = format!("{SHOW_INCIDENT} {}", incident.id);
        }
        if let Some(earlier) = &mut incident.escalation {
            (earlier.headline, earlier.next) = (escalation.headline, escalation.next);
            return false;
        }
        let headline = incident.escalation.insert(escalation).headline.clone();
        let (summary, subject, topic) =
            (incident.summary(self.state.clock.at), incident.subject.clone(), incident.topic.clone());
        self.emit(&subject, &topic, EventKind::IncidentEscalated { summary, headline });
        true
    }

    /// A leak may end in restarts that run out, whose page belongs to another incident.
    fn add_what_the_profiler_found(&mut self, index: usize) {
        let list = &self.state.incidents.list;
        let of_leak = self
            .position(&list[index].subject, &Topic::Memory, |_| list[index].latest.kind.is_about_memory());
        let notes = of_leak.map(|it| list[it].notes.clone()).unwrap_or_default();
        let own = &mut self.state.incidents.list[index].notes;
        own.extend(Vec::from_iter(notes.into_iter().filter(|it| !own.contains(it))));
    }

    fn capture_log(&mut self, index: usize, service: Name) {
        // No run has begun then, and the log is an earlier run's.
        let kind = self.state.incidents.list[index].latest.kind;
        if matches!(kind, Kind::PreflightFailed | Kind::BuildFailed | Kind::PortConflict | Kind::Waiting)
            && self.state.instance(&service).is_none()
        {
            let incident = &mut self.state.incidents.list[index];
            return (incident.log, incident.explanation) = Default::default();
        }
        let incident = &self.state.incidents.list[index];
        let is_warm = self.state.copies.get(&service).is_some_and(|it| it.instances().count() > 1);
        let of = if is_warm && matches!(incident.topic, Topic::Update | Topic::Code) {
            LogOf::Candidate
        } else {
            LogOf::LastRun
        };
        let action = Action::CaptureLog { service, incident: incident.id, of };
        if !self.plan.actions.contains(&action) {
            self.plan.actions.push(action);
        }
    }

    fn keep_log(&mut self, id: IncidentId, lines: String, explanation: Option<String>) {
        let State { incidents, copies, clock, .. } = &mut *self.state;
        let Some(incident) = incidents.list.iter_mut().find(|it| it.id == id && it.log != lines) else {
            return;
        };
        // SIGKILL comes from outside, so nothing that the program has printed explains it.
        let crash = copies.get(&incident.subject).and_then(|it| it.last_crash.as_ref());
        let was_killed = crash.is_some_and(|it| {
            it.at.at >= incident.opened.at && it.exit == Exit::Signal(Signal::KILL.0 as i32)
        });
        incident.log.clone_from(&lines);
        // Nor does it explain a leak.
        incident.explanation = explanation.filter(|_| !was_killed && !incident.latest.kind.is_about_memory());
        if lines.is_empty() {
            return;
        }
        self.plan.events.push(incident.event(
            clock.reading.wall,
            EventKind::Evidence { title: "the last log lines".into(), body: lines },
        ));
    }
}

/// Whether a closed incident would be reopened by the next failure.
pub(super) fn may_relapse(state: &State, incident: &Incident) -> bool {
    incident.escalation.is_none()
        && match &incident.topic {
            Topic::Outage => {
                state.copies.get(&incident.subject).is_some_and(|it| it.restarts.unsettled() > 0)
            }
            Topic::Finding(key) => {
                state.features.checks.get(&incident.subject).is_some_and(|it| it.cases.contains_key(key))
            }
            _ => false,
        }
}
