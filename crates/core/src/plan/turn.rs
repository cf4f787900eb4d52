//! One machine's turn: it reads a view, and returns what it wants.
//!
//! Nothing that it asks for has happened before the turn is over.

use crate::model::action::Action;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Finding};
use crate::model::incident::Topic;
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::observation::{Answers, Question};
use crate::model::process::{ProcessId, Signal};
use crate::model::reason::Reason;
use crate::model::time::{Moment, TimeLimit};
use crate::plan::effects::PlanItem;
use crate::plan::incidents::IncidentWriter;
use crate::plan::lifecycle::{Permit, RecordChange, Remark, Request, Want};
use crate::plan::notices::Notice;
use crate::plan::view::View;

pub(super) struct Turn<'a> {
    pub view: View<'a>,
    pub wants: Wants,
}

#[derive(Default)]
pub(super) struct Wants {
    /// They are carried out in this order.
    pub effects: Vec<Effect>,
    pub wake_at: Option<Moment>,
    pub linger: bool,
    /// The machine goes on as soon as its effects have been carried out.
    pub another_step: bool,
    /// The last number that was given to an instance or a job.
    pub serial: u64,
}

pub(super) enum Effect {
    /// For the lifecycle.
    Request(Box<Request>),
    /// The lifecycle's own.
    Change(Box<RecordChange>),
    Notice(Box<Notice>),
    Output(PlanItem),
}

impl<'a> std::ops::Deref for Turn<'a> {
    type Target = View<'a>;

    fn deref(&self) -> &View<'a> {
        &self.view
    }
}

impl<'a> Turn<'a> {
    pub fn new(view: View<'a>, serial: u64) -> Turn<'a> {
        Turn { view, wants: Wants { serial, ..Wants::default() } }
    }

    pub fn output(&mut self, item: PlanItem) {
        self.wants.effects.push(Effect::Output(item));
    }

    /// Asks for a change to a copy's process.
    pub fn request(&mut self, permit: Permit, want: Want, reason: Reason) {
        self.wants.effects.push(Effect::Request(Box::new(Request::Change { permit, want, reason })));
    }

    /// Tells the lifecycle something that no claim can stand against.
    pub fn tell(&mut self, copy: &Name, remark: Remark) {
        self.wants.effects.push(Effect::Request(Box::new(Request::Remark(copy.clone(), remark))));
    }

    /// Whether it has asked for something that changes what the view shows of a process.
    pub fn has_requests(&self) -> bool {
        self.wants
            .effects
            .iter()
            .any(|effect| matches!(effect, Effect::Request(request) if request.changes_processes()))
    }

    pub fn announce(&mut self, notice: Notice) {
        self.wants.effects.push(Effect::Notice(Box::new(notice)));
    }

    pub fn act(&mut self, action: Action) {
        self.output(PlanItem::Action(Box::new(action)));
    }

    pub fn signal(&mut self, family: Mark, processes: Vec<ProcessId>, signal: Signal) {
        self.act(Action::Signal { family, processes, signal });
    }

    /// The answer to a question, or `None` after asking it.
    pub fn ask<T>(&mut self, question: Question, answer: impl FnOnce(&Answers) -> Option<T>) -> Option<T> {
        let answer = answer(&self.seen.answers);
        if answer.is_none() {
            self.output(PlanItem::Question(question));
        }
        answer
    }

    /// Journals something about a subject, as part of its outage if it has one.
    pub fn emit(&mut self, subject: &Name, what: EventKind) {
        self.incident(subject, Topic::Outage).emit(what);
    }

    pub fn warn(&mut self, subject: &Name, warning: String) {
        self.emit(subject, EventKind::Warning { warning });
    }

    /// Lists a fault in this command's report, and keeps no record of it.
    pub fn list_finding(&mut self, subject: &Name, fault: Fault) {
        self.output(PlanItem::Finding(Box::new(Finding { subject: subject.clone(), key: None, fault })));
    }

    pub fn incident(&mut self, subject: &Name, topic: Topic) -> IncidentWriter<'_, 'a> {
        IncidentWriter::new(self, subject, topic)
    }

    /// Something should end within moments, so the command looks again before it leaves.
    pub fn linger(&mut self) {
        self.wants.linger = true;
    }

    pub fn step_again(&mut self) {
        self.wants.another_step = true;
    }

    /// A time that has come already is ignored: whatever was due then has had its chance in this turn.
    pub fn wake_at(&mut self, at: Moment) {
        if at > self.now {
            self.wants.wake_at = Some(self.wants.wake_at.map_or(at, |earlier| earlier.min(at)));
        }
    }

    /// Whether a limit that is counting has run out. Until then, the machine is woken at its end.
    pub fn is_over(&mut self, limit: TimeLimit) -> bool {
        let Some(end) = limit.end(self.clock) else { return false };
        self.wake_at(end);
        self.now >= end
    }

    pub fn new_mark(&mut self, purpose: Purpose<'_>) -> Mark {
        self.wants.serial = self.wants.serial.wrapping_add(1);
        self.config.owner(purpose).mark(self.wants.serial)
    }
}
