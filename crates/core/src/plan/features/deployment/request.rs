//! Requests for an attempt, and about one.
//!
//! A deployment has at most one attempt and one queued request.

use super::attempt::interrupt;
use super::{clearance, destination};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::release::Release;
use crate::model::time::{Moment, Span};
use crate::model::update::{Attempt, AttemptKind, Cause, Deployment, ManualGate, Order, Phase};
use crate::plan::lifecycle::{Asker, Claim, Permit};
use crate::plan::turn::Turn;
use crate::plan::view::View;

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
            UpdateRequest::Order(Order { action, rev: Some(rev), .. }) => {
                write!(f, "{action} to {}", rev.as_str())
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

/// Returns the id of the attempt that answers the request.
pub fn request(
    turn: &mut Turn<'_>,
    name: &Name,
    own: &mut Deployment,
    request: &UpdateRequest,
) -> Result<u64, Problem> {
    let before = turn.wants.effects.len();
    turn.emit(turn.config.first_copy(name), EventKind::Request { command: request.to_string() });
    let answer = match request.clone() {
        UpdateRequest::Order(order) => take_order(turn, name, own, order),
        UpdateRequest::Validate => open_gate(turn, name, own),
        UpdateRequest::Complete => super::confirm_root(own, turn.clock, None)
            .ok_or_else(|| Problem::bad(format!("no update of {name} is awaiting a root restart"))),
        UpdateRequest::Cancel => cancel(turn, name, own),
        UpdateRequest::DropCandidate => drop_candidate(turn, name, own),
        UpdateRequest::Defer(span) => defer(name, own, turn.now + span),
    };
    answer.inspect_err(|_| turn.wants.effects.truncate(before))
}

fn take_order(
    turn: &mut Turn<'_>,
    name: &Name,
    own: &mut Deployment,
    mut order: Order,
) -> Result<u64, Problem> {
    let own_claim = Vec::from_iter(own.former_name.as_ref().map(|_| Claim::Renamed));
    Permit::of(name, Asker::Update, &own_claim).map_err(|denial| denial.problem(format!("update {name}")))?;
    let copies = turn.config.copies_of(name);
    let lead = copies.iter().find(|it| !turn.is_stopped(it)).unwrap_or(turn.config.first_copy(name));
    turn.may(lead, Asker::Update).map_err(|denial| {
        Problem::bad(format!("{name} {}, and a stop lasts until `start`", denial.condition()))
            .hint(format!("run `tickwarden start {name}`"))
    })?;
    if let Some(other) =
        clearance::outside_dependency(turn, name, lead).filter(|it| it.is_stuck).map(|it| it.name)
    {
        return Err(Problem::bad(format!("{name} could not start: what it depends on is down"))
            .hint(format!("see `tickwarden status {other}`")));
    }
    order.despite_pause = is_any_paused(turn, name);
    let current = own.attempt.clone();
    if order.action == AttemptKind::Rollback {
        // To somebody who watches an update go wrong, "roll back" means "undo this one".
        if let Some(attempt) = current.as_ref().filter(|it| !gives_way(it)) {
            if order.rev.is_some() || order.restores_data {
                return Err(Problem::bad(format!(
                    "cannot roll {name} back that way: attempt {} is under way",
                    attempt.order.id
                ))
                .hint("wait for its end, or undo it first with a plain `tickwarden update rollback`"));
            }
            drop_queued(turn, name, own);
            if attempt.is_installing() || attempt.is_restart() {
                interrupt(turn, name, own, "the operator rolled it back", Cause::Rollback);
            }
            return Ok(attempt.order.id);
        }
        destination::of(name, own, &order)?;
    }
    if matches!(order.action, AttemptKind::Restart | AttemptKind::Edit)
        && (current.is_some() || own.queued.is_some())
    {
        return Err(Problem::bad("it is being updated"));
    }
    match current {
        Some(attempt) if gives_way(&attempt) => {
            order.not_before =
                attempt.order.not_before.filter(|_| order.action == AttemptKind::Update && !order.now);
            interrupt(turn, name, own, "a newer request replaced it", Cause::Cancel);
        }
        Some(attempt) => {
            turn.emit(turn.config.first_copy(name), EventKind::UpdateQueued { behind: attempt.order.id })
        }
        None => {}
    }
    drop_queued(turn, name, own);
    let order = own.number(order);
    let id = own.queued.insert(order).id;
    begin_queued(turn, name, own);
    Ok(id)
}

/// Whether a person's request takes its place.
fn gives_way(attempt: &Attempt) -> bool {
    attempt.phase.planned().is_some() || attempt.order.action == AttemptKind::Edit
}

fn is_any_paused(view: &View<'_>, name: &Name) -> bool {
    view.config
        .members(name)
        .iter()
        .any(|it| view.may(it, Asker::Update).is_ok_and(|permit| permit.despite_pause))
}

pub(super) fn drop_queued(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment) -> Option<u64> {
    let attempt = own.queued.take()?.id;
    turn.emit(turn.config.first_copy(name), EventKind::UpdateDropped { attempt });
    Some(attempt)
}

/// Returns whether an attempt has begun.
pub(super) fn begin_queued(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment) -> bool {
    own.queued.is_some()
        && turn.config.members(name).iter().all(|it| turn.may(it, Asker::QueuedUpdate).is_ok())
        && begin(turn, name, own, turn.config.first_copy(name))
}

/// The incident of an automatic rollback gets the log of `culprit`.
pub(super) fn begin(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment, culprit: &Name) -> bool {
    // A pruning job would take the new attempt's folder for an old one.
    let is_free = own.attempt.is_none()
        && own.component_switch.is_none()
        && own.components.job().is_none()
        && own.pruning.is_none_or(|job| !job.is_running());
    let Some(order) = own.queued.take_if(|_| is_free) else { return false };
    let (first, mut to_restore) = (turn.config.first_copy(name), None);
    let target = match (order.action, &own.active) {
        (AttemptKind::Update, _) => None,
        (AttemptKind::Restart | AttemptKind::Edit, active) => {
            active.clone().map(|it| Release { id: it.id.on_other_port(), ..it })
        }
        (AttemptKind::Rollback | AttemptKind::AutomaticRollback, active) => {
            destination::of(name, own, &order).ok().map(|(release, snapshot)| {
                to_restore = snapshot;
                // Another release gets the port that is free.
                let id = active
                    .as_ref()
                    .filter(|it| it.id != release.id)
                    .map_or(release.id, |it| release.id.beside(it.id));
                Release { id, ..release }
            })
        }
    };
    if order.action != AttemptKind::Update && target.is_none() {
        return false;
    }
    if order.action == AttemptKind::AutomaticRollback {
        turn.incident(first, Topic::Update)
            .open(Fault::new(Kind::RolledBack, &order.reason))
            .capture_log(culprit);
    }
    let mut attempt = Attempt::new(order, own.active.clone(), target, turn.clock.stamp());
    (attempt.lead, attempt.data.to_restore) = ((own.members.len() > 1).then(|| first.clone()), to_restore);
    own.attempt = Some(attempt);
    true
}

fn open_gate(view: &View<'_>, name: &Name, own: &mut Deployment) -> Result<u64, Problem> {
    let attempt = own.attempt.as_mut().ok_or_else(|| no_attempt(name))?;
    if !attempt.has_touched() {
        let problem = Problem::bad(format!(
            "there is nothing to validate yet: the attempt is in its {} phase",
            attempt.phase.name()
        ));
        return Err(problem.hint("`tickwarden update status` shows how far it is"));
    }
    attempt.order.hold = ManualGate::Released;
    attempt.order.despite_pause |= is_any_paused(view, name);
    if let Phase::Validate { hook, limit } = &mut attempt.phase
        && hook.job.is_empty()
    {
        (*hook, *limit) = Default::default();
    }
    Ok(attempt.order.id)
}

fn cancel(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment) -> Result<u64, Problem> {
    let (queued, current) =
        (drop_queued(turn, name, own), own.attempt.as_ref().map(|attempt| attempt.order.id));
    let installing = own.attempt.as_ref().filter(|it| it.is_installing());
    if let Some(rev) =
        installing.and_then(|it| it.target.as_ref().map(|it| &it.rev).or(it.order.polled.as_ref()))
    {
        own.poll.reject(rev);
    }
    interrupt(turn, name, own, "the operator cancelled it", Cause::Cancel);
    current.or(queued).ok_or_else(|| no_attempt(name))
}

fn drop_candidate(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment) -> Result<u64, Problem> {
    let held = own.attempt.as_ref().filter(|attempt| attempt.order.hold == ManualGate::Candidate);
    let id =
        held.map(|it| it.order.id).ok_or_else(|| Problem::bad(format!("{name} has no candidate on hold")))?;
    interrupt(turn, name, own, "the operator stopped the candidate", Cause::Cancel);
    Ok(id)
}

fn defer(name: &Name, own: &mut Deployment, due: Moment) -> Result<u64, Problem> {
    let waiting = own.attempt.as_mut().filter(|attempt| !attempt.has_touched() && attempt.is_installing());
    if let Some(order) = waiting.map(|attempt| &mut attempt.order).or(own.queued.as_mut()) {
        order.not_before = Some(due);
        return Ok(order.id);
    }
    Err(match own.attempt {
        Some(_) => Problem::bad(format!("it is too late to defer: {name} is being switched"))
            .hint("`tickwarden update cancel` goes back"),
        None => no_attempt(name),
    })
}

fn no_attempt(name: &Name) -> Problem {
    Problem::bad(format!("no update of {name} is under way"))
        .hint("`tickwarden update status` shows the last one")
}
