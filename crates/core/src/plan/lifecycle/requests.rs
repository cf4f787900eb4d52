//! How a feature asks for a change to a copy's process.

use super::transitions::{amend, book, enter, restart_at, restart_planned, tally, transition, wish};
use super::{handover, restart, start, successor, supervise};
use crate::model::budget::Spent;
use crate::model::copy::{Listened, Run, SentSignal};
use crate::model::finding::Fault;
use crate::model::git::ObjectId;
use crate::model::handover::Trial;
use crate::model::incident::{Remedy, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::release::SlotId;
use crate::model::socket::{AcceptsOn, Exposure};
use crate::model::time::Moment;
use crate::model::wishes::Stopper;
use crate::plan::health::{Examination, HealthVerdict};
use crate::plan::lifecycle::permit::Permit;
use crate::plan::lifecycle::priority::{Asker, Claim};
use crate::plan::lifecycle::transitions::Transition;
use crate::plan::notices::{Notice, WarmRestartEnd};
use crate::plan::turn::Turn;

pub enum Request {
    Change { permit: Permit, want: Want, reason: Reason },
    Remark(Name, Remark),
}

#[derive(Clone, Debug)]
pub enum Want {
    /// Nothing but the end of the work that loses to the asker.
    TakeOver,
    /// Stopped if it runs, and started. It costs no budget.
    Restart,
    RestartAt(Moment),
    /// The same, with fresh budgets.
    FreshStart,
    /// Down for as long as the asker is at work.
    KeepDown,
    /// Down until `start`.
    Stop(Stopper),
    /// Down, as a service that has ended and is never restarted.
    End(Exit),
    GiveUp(Fault),
    /// It counts like a crash.
    Fail(Fault),
    /// Starts this release beside the running one.
    StartCandidate(SlotId, Exposure),
    /// A restart in which the new instance starts first. `WarmRestartEnded` tells what has come of it.
    HandOver(Option<Trial>),
}

/// What a feature may say without a permit: it reports on its own work, or finishes what it was permitted to begin.
#[derive(Clone, Debug)]
pub enum Remark {
    Examined(Box<Examination>),
    /// The owner of an instance accepts this verdict on it.
    Verdict {
        instance: Mark,
        verdict: HealthVerdict,
    },
    /// It does not count as healthy in this look.
    Unwell(Mark),
    Listens(Listened),
    Accepts(Mark, AcceptsOn),
    Reloaded(Mark, SentSignal),
    RenewBudget,
    /// The commit that it started from has been dealt with.
    ForgetCommit,
    /// The uncommitted tree that its instance has started on.
    RunsCode(ObjectId),
    /// An incident that opens soon afterwards names this change.
    Changed(String),
    SetMode(Option<Name>),
    /// A copy is kept down only while a claim holds it. Whichever way that has ended, it comes back.
    Release(Reason),
    /// Leaves it running, if it is to be restarted and has not had its signal yet.
    CancelRestart(String),
    SwapInCandidate(Reason),
    RetireBeside(Reason),
    /// What its start was waiting for has failed. It counts like a crash.
    StartFailed(Fault),
    /// The two answers to a failure that the lifecycle has left to a group or to healing.
    RestartAfterFailure(Fault, Moment),
    GiveUpAfterFailure(Fault),
    /// Healing has nothing more to try.
    RunOut(Fault),
}

impl Request {
    pub fn changes_processes(&self) -> bool {
        use Remark::*;
        matches!(
            self,
            Request::Change { .. } | Request::Remark(_, Release(_) | SwapInCandidate(_) | RetireBeside(_))
        )
    }
}

pub fn answer(turn: &mut Turn<'_>, request: Request) {
    match request {
        Request::Change { permit, want, reason } => {
            cancel_losers(turn, &permit);
            // `start` leaves a copy alone that runs.
            if !matches!(want, Want::TakeOver) || permit.asker != Asker::Operator {
                handover::cut_short(
                    turn,
                    &permit.copy,
                    WarmRestartEnd::Interrupted(format!("something else came first: {reason}")),
                );
            }
            grant(turn, &permit.copy, want, reason);
        }
        Request::Remark(copy, remark) => take_note(turn, &copy, remark),
    }
}

fn cancel_losers(turn: &mut Turn<'_>, Permit { copy, asker, cancels, .. }: &Permit) {
    let reasons = [
        (Asker::Stop, "the service was stopped"),
        (Asker::AutomaticRollback, "a rollback came first"),
        (Asker::StoppedDependency, "what it depends on was stopped"),
        (Asker::Update, "an update began"),
        (Asker::Mode, "its mode was switched"),
    ];
    let why = reasons
        .into_iter()
        .find(|(winner, _)| winner == asker)
        .map_or("the operator took over", |(_, why)| why);
    for &claim in cancels {
        if claim == Claim::Stop {
            lift_stop(turn, copy);
        } else {
            turn.announce(Notice::Cancelled { copy: copy.clone(), claim, why });
        }
    }
}

fn grant(turn: &mut Turn<'_>, copy: &Name, want: Want, reason: Reason) {
    let context = turn.context(copy);
    let spec = || context.map(|context| context.spec()).unwrap_or_default();
    match (want, context) {
        (Want::TakeOver, _) | (Want::Fail(_) | Want::StartCandidate(..) | Want::HandOver(_), None) => {}
        (Want::Restart, _) => restart_planned(turn, copy, reason),
        (Want::RestartAt(at), _) => restart_at(turn, copy, reason, at),
        (Want::FreshStart, _) => restart::start_afresh(turn, copy, reason),
        (Want::KeepDown, _) => enter(turn, copy, Run::Held, reason),
        (Want::Stop(by), _) => {
            // A person's stop is not ended by a reboot, whoever stops it again.
            if by == Stopper::Operator || !turn.is_stopped(copy) {
                set_stop(turn, copy, Some(by));
            }
            transition(turn, copy, Transition::RetireBeside(reason.clone()));
            // An external process is stopped once a look has found it, and its start command is left to end.
            let is_unseen =
                turn.instance(copy).is_some_and(|it| it.external && !turn.seen.families.contains_key(&it.id));
            if !is_unseen && !matches!(turn.copy(copy).run, Run::AwaitingExternalStart { .. }) {
                enter(turn, copy, Run::Stopped, reason);
            }
            turn.announce(Notice::Stopped(copy.clone()));
        }
        (Want::End(exit), _) => enter(turn, copy, Run::Exited { exit, spec: spec() }, reason),
        (Want::GiveUp(fault), _) => {
            enter(turn, copy, Run::GaveUp { fault, at: turn.now, spec: spec() }, reason)
        }
        (Want::Fail(fault), Some(context)) => restart::failed_otherwise(turn, context, fault),
        (Want::HandOver(trial), Some(context)) => match turn.instance(copy) {
            Some(old) => handover::begin(turn, context, old, trial, reason),
            None => restart_planned(turn, copy, reason),
        },
        (Want::StartCandidate(slot, exposure), Some(context)) => {
            let candidate = start::spawn(turn, context.in_slot(slot).as_candidate(), exposure, reason);
            transition(turn, copy, Transition::RunCandidate(candidate));
        }
    }
}

fn take_note(turn: &mut Turn<'_>, copy: &Name, remark: Remark) {
    let (now, record) = (turn.now, turn.copy(copy));
    match (remark, turn.context(copy)) {
        (Remark::Examined(examination), _) => transition(turn, copy, Transition::Examined(*examination)),
        (Remark::Verdict { instance, verdict }, Some(context)) => {
            if let Some(instance) = record.serving().find(|it| it.id == instance) {
                supervise::book_verdict(turn, context, instance, verdict);
            }
        }
        (Remark::Unwell(instance), _) => tally(turn, copy, instance, move |it| it.last_unwell = Some(now)),
        (Remark::Listens(listened), _) => book(turn, copy, move |it| it.listened = Some(listened)),
        (Remark::Accepts(instance, socket), _) => amend(turn, copy, instance, move |it| {
            it.sockets.iter_mut().for_each(|it| it.accepts_on = Some(socket))
        }),
        (Remark::Reloaded(instance, sent), _) => {
            amend(turn, copy, instance, move |it| it.reloaded = Some(sent))
        }
        (Remark::RenewBudget, _) => book(turn, copy, |it| it.restarts = Spent::default()),
        (Remark::ForgetCommit, _) => {
            if let Some(instance) = record.instance() {
                amend(turn, copy, instance.id, |it| it.commit = None);
            }
        }
        (Remark::RunsCode(code), _) => {
            if let Some(instance) = record.instance() {
                amend(turn, copy, instance.id, |it| it.code = Some(code));
            }
        }
        (Remark::Changed(text), _) => start::note_change(turn, copy, text),
        (Remark::SetMode(mode), _) => transition(turn, copy, Transition::SetMode(mode)),
        (Remark::Release(reason), _) => release(turn, copy, reason),
        (Remark::CancelRestart(cause), _) => successor::cancel_restart(turn, copy, &cause),
        (Remark::SwapInCandidate(reason), _) => transition(turn, copy, Transition::SwapInCandidate(reason)),
        (Remark::RetireBeside(reason), _) => transition(turn, copy, Transition::RetireBeside(reason)),
        (Remark::StartFailed(fault), Some(context)) => restart::failed_to_start(turn, context, fault),
        (Remark::RestartAfterFailure(fault, at), _) => restart_at(turn, copy, Reason::Failure(fault), at),
        (Remark::GiveUpAfterFailure(fault), Some(context)) => restart::leave_down(turn, context, fault),
        (Remark::RunOut(fault), Some(context)) => restart::hand_on(turn, context, fault, false),
        (
            Remark::Verdict { .. }
            | Remark::StartFailed(_)
            | Remark::GiveUpAfterFailure(_)
            | Remark::RunOut(_),
            None,
        ) => {}
    }
}

pub(super) fn release(turn: &mut Turn<'_>, copy: &Name, reason: Reason) {
    let awaits_rollback = turn.facts.release(copy).is_some_and(|it| it.is_rolling_back);
    if turn.copy(copy).run == Run::Held && !awaits_rollback && turn.may(copy, Asker::Release).is_ok() {
        restart_planned(turn, copy, reason);
    }
}

pub(super) fn set_stop(turn: &mut Turn<'_>, copy: &Name, by: Option<Stopper>) {
    let holder = turn.config.holder(copy);
    wish(turn, move |wishes| wishes.stops.set(&holder, by));
}

pub(super) fn lift_stop(turn: &mut Turn<'_>, copy: &Name) {
    set_stop(turn, copy, None);
    turn.incident(copy, Topic::OwnStop).close_by(Remedy::Operator);
}
