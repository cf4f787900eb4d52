//! Requests for an attempt, and about one.
//!
//! There is at most one attempt and one queued request for a service.

use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::release::{Release, SlotId};
use crate::model::time::Span;
use crate::model::update::{Attempt, Cause, Direction, Hold, Interruption, Order, Phase, Pruning, Task};
use crate::plan::Planner;
use crate::plan::lifecycle::Asker;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum UpdateRequest {
    /// An update or a rollback.
    Order(Order),
    Validate,
    /// The new root works.
    Complete,
    Cancel,
    /// Cancels an attempt only if it was asked to hold a candidate.
    DropCandidate,
    Defer(Span),
}

impl std::fmt::Display for UpdateRequest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            UpdateRequest::Order(Order { action: Direction::Update, rev: Some(rev), .. }) => {
                write!(f, "update to {}", rev.as_str())
            }
            UpdateRequest::Order(order) => order.action.fmt(f),
            UpdateRequest::Validate => f.write_str("validate the update"),
            UpdateRequest::Complete => f.write_str("complete the update"),
            UpdateRequest::Cancel => f.write_str("cancel the update"),
            UpdateRequest::DropCandidate => f.write_str("stop the candidate"),
            UpdateRequest::Defer(span) => write!(f, "defer the update for {span}"),
        }
    }
}

impl Planner<'_> {
    /// Returns the id of the attempt that answers the request, or `None` until the releases are known.
    pub fn request_update(&mut self, name: &Name, request: &UpdateRequest) -> Option<Result<u64, Problem>> {
        if !self.recall_releases(self.context(name)?) {
            return self.unreadable_releases(name).map(Err);
        }
        // A copy that has outlived the state must be known, or the new release would start beside it.
        self.claim_unknown(self.context(name)?);
        let events = self.plan.events.len();
        self.emit(name, EventKind::Request { command: request.to_string() });
        let answer = match request.clone() {
            UpdateRequest::Order(order) => self.order(name, order),
            UpdateRequest::Validate => self.end_manual_hold(name),
            UpdateRequest::Complete => self.complete(name),
            UpdateRequest::Cancel => self.cancel(name),
            UpdateRequest::DropCandidate => self.drop_candidate(name),
            UpdateRequest::Defer(span) => self.defer(name, span),
        };
        if answer.is_err() {
            self.plan.events.truncate(events);
        }
        Some(answer)
    }

    fn order(&mut self, name: &Name, mut order: Order) -> Result<u64, Problem> {
        if self.state.intent.stopped.contains(name) {
            return Err(Problem::bad(format!("{name} was stopped, and a stop lasts until `start`"))
                .hint(format!("run `tickwarden start {name}`")));
        }
        if let Some(other) = self.stuck_dependencies(name).next() {
            return Err(Problem::bad(format!("{name} could not start: what it depends on is down"))
                .hint(format!("see `tickwarden status {other}`")));
        }
        order.despite_pause = self.is_paused(name);
        let updates = self.updates(name);
        let current = updates.attempt.clone();
        if order.action == Direction::Rollback {
            // To somebody who watches an update go wrong, "roll back" means "undo this one".
            if let Some(attempt) = current.as_ref().filter(|it| it.phase.planned().is_none()) {
                self.drop_queued(name);
                if attempt.is_installing() || attempt.is_restart() {
                    self.interrupt(name, "the operator rolled it back", Cause::Rollback);
                }
                return Ok(attempt.order.id);
            }
            if updates.previous.is_none() {
                return Err(Problem::bad(format!("{name} has no previous release to roll back to")));
            }
        }
        if order.action == Direction::Restart && (current.is_some() || updates.queued.is_some()) {
            return Err(Problem::bad(format!("cannot restart {name}: it is being updated"))
                .hint("wait, or run `tickwarden update cancel`"));
        }
        match current {
            Some(attempt) if order.action == Direction::Rollback || attempt.phase.planned().is_some() => {
                order.not_before =
                    attempt.order.not_before.filter(|_| order.action == Direction::Update && !order.now);
                self.interrupt(name, "a newer request replaced it", Cause::Cancel);
            }
            Some(attempt) => self.emit(name, EventKind::UpdateQueued { behind: attempt.order.id }),
            None => {}
        }
        Ok(self.enqueue_order(name, order))
    }

    /// The queue holds one request. A newer one replaces it.
    pub(super) fn enqueue_order(&mut self, name: &Name, order: Order) -> u64 {
        self.drop_queued(name);
        let updates = self.updates(name);
        updates.last_id = updates.last_id.saturating_add(1);
        updates.queued = Some(Order { id: updates.last_id, ..order });
        let id = updates.last_id;
        self.begin_queued(name);
        id
    }

    pub(in crate::plan) fn drop_queued(&mut self, name: &Name) -> Option<u64> {
        let attempt = self.updates(name).queued.take()?.id;
        self.emit(name, EventKind::UpdateDropped { attempt });
        Some(attempt)
    }

    /// Returns whether an attempt has begun.
    pub(super) fn begin_queued(&mut self, name: &Name) -> bool {
        let now = self.now;
        // A release is built for one mode, so it waits for a switch of modes. A pause holds it only later.
        let is_held =
            self.state.updates(name).is_some_and(|it| it.queued.is_some()) && self.mode_is_switching(name);
        let updates = self.updates(name);
        // A pruning job would take the new attempt's folder for an old one.
        let free = !is_held
            && updates.attempt.is_none()
            && updates.component_switch.is_none()
            && updates.components.job().is_none()
            && !matches!(updates.pruning, Pruning::Running(_));
        let Some(order) = updates.queued.take_if(|_| free) else { return false };
        let ports_swapped = updates.active.as_ref().is_some_and(|active| active.id.ports_swapped);
        let target = match order.action {
            Direction::Update => None,
            Direction::Restart => {
                updates.active.clone().map(|it| Release { id: it.id.on_other_port(), ..it })
            }
            // It gets the port that is free.
            Direction::Rollback | Direction::AutomaticRollback => {
                updates.previous.clone().map(|it| Release { id: SlotId { ports_swapped, ..it.id }, ..it })
            }
        };
        if order.action != Direction::Update && target.is_none() {
            return false;
        }
        if order.action == Direction::AutomaticRollback {
            self.open(name, Topic::Update, Fault::new(Kind::RolledBack, &order.reason));
            self.capture_log(name, &Topic::Update);
        }
        let updates = self.updates(name);
        updates.attempt = Some(Attempt::new(order, updates.active.clone(), target, now));
        true
    }

    /// Rolls a committed release back, if an update brought it and there is one to return to.
    pub(in crate::plan) fn roll_back_automatically(&mut self, name: &Name, reason: String) -> bool {
        let (now, update) =
            (self.now.at, self.context(name).and_then(|context| context.service.update.as_deref()));
        let Some(update) = update else { return false };
        if self.is_rolling_back(name) {
            return true;
        }
        let updates = self.updates(name);
        let recent =
            updates.updated.is_some_and(|at| update.rollback_within.is_none_or(|within| now - at <= within));
        // An update that has not touched the service may be the cure, but it is not here yet. It follows.
        let waiting = updates.attempt.as_ref().filter(|it| it.is_installing()).map(|it| it.order.clone());
        let waiting = updates.queued.clone().or(waiting).filter(|order| order.action == Direction::Update);
        if !recent || updates.previous.is_none() || self.take_over(name, Asker::AutomaticRollback).is_err() {
            return false;
        }
        self.enqueue_order(name, Order { action: Direction::AutomaticRollback, reason, ..Order::default() });
        if let Some(order) = waiting.filter(|_| self.is_updating(name)) {
            self.enqueue_order(name, order);
        }
        self.plan.linger = true;
        true
    }

    /// Whether the active release is about to be replaced by the previous one.
    pub(in crate::plan) fn is_rolling_back(&self, name: &Name) -> bool {
        let attempt =
            self.state.updates(name).and_then(|it| it.attempt.as_ref()).filter(|it| !it.is_returning());
        attempt
            .is_some_and(|it| matches!(it.order.action, Direction::Rollback | Direction::AutomaticRollback))
    }

    /// Aborts the attempt, unless it is on its way back already.
    pub(in crate::plan) fn interrupt(&mut self, name: &Name, why: &str, cause: Cause) {
        self.with_attempt(name, |run| {
            if let Some(migration) = run.attempt.phase.migration_mut()
                && matches!(migration.task, Task::Running(_))
            {
                migration.interruption = Some(Interruption { why: why.to_owned(), by: cause });
                run.say("the migration is left to finish first");
            } else if !run.attempt.is_returning() {
                run.abort_attempt(why.to_owned(), String::new(), cause);
            }
        });
    }

    fn end_manual_hold(&mut self, name: &Name) -> Result<u64, Problem> {
        let is_paused = self.is_paused(name);
        let Some(attempt) = &mut self.updates(name).attempt else { return Err(no_attempt(name)) };
        if !attempt.has_touched() {
            let problem = Problem::bad(format!(
                "there is nothing to validate yet: the attempt is in its {} phase",
                attempt.phase.name()
            ));
            return Err(problem.hint("`tickwarden update status` shows how far it is"));
        }
        attempt.order.hold = Hold::Released;
        attempt.order.despite_pause |= is_paused;
        if let Phase::Validate { hook: hook @ (Task::Due | Task::Done), limit } = &mut attempt.phase {
            *hook = Task::Due;
            limit.clear();
        }
        Ok(attempt.order.id)
    }

    fn cancel(&mut self, name: &Name) -> Result<u64, Problem> {
        let (queued, current) =
            (self.drop_queued(name), self.updates(name).attempt.as_ref().map(|attempt| attempt.order.id));
        let updates = self.updates(name);
        let unwanted = updates
            .attempt
            .as_ref()
            .filter(|it| it.is_installing())
            .and_then(|it| it.target.as_ref().map(|it| it.rev.clone()).or(it.order.polled.clone()));
        if let Some(rev) = unwanted {
            updates.poll.reject(&rev);
        }
        self.interrupt(name, "the operator cancelled it", Cause::Cancel);
        current.or(queued).ok_or_else(|| no_attempt(name))
    }

    fn drop_candidate(&mut self, name: &Name) -> Result<u64, Problem> {
        let held =
            self.updates(name).attempt.as_ref().filter(|attempt| attempt.order.hold == Hold::Candidate);
        let id = held
            .map(|it| it.order.id)
            .ok_or_else(|| Problem::bad(format!("{name} has no candidate on hold")))?;
        self.interrupt(name, "the operator stopped the candidate", Cause::Cancel);
        Ok(id)
    }

    fn defer(&mut self, name: &Name, span: Span) -> Result<u64, Problem> {
        let due = self.now.at + span;
        let updates = self.updates(name);
        let waiting =
            updates.attempt.as_mut().filter(|attempt| !attempt.has_touched() && attempt.is_installing());
        if let Some(order) = waiting.map(|attempt| &mut attempt.order).or(updates.queued.as_mut()) {
            order.not_before = Some(due);
            return Ok(order.id);
        }
        Err(match updates.attempt {
            Some(_) => Problem::bad(format!("it is too late to defer: {name} is being switched"))
                .hint("`tickwarden update cancel` goes back"),
            None => no_attempt(name),
        })
    }
}

fn no_attempt(name: &Name) -> Problem {
    Problem::bad(format!("no update of {name} is under way"))
        .hint("`tickwarden update status` shows the last one")
}
