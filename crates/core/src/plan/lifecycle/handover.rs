//! Replaces an instance that has a shared socket: the new one starts before the old one stops.
//!
//! If a trial is asked for, a private candidate comes first. It can never be given the shared socket later, so it is
//! stopped again. Then the old instance steps aside and goes on serving, and the copy is started as after any restart.
//! Whatever goes wrong until that start has proved itself, the old instance is put back.

use super::priority::Asker;
use super::transitions::{Transition, book, restart_planned, transition};
use super::{start, supervise};
use crate::config::context::ServiceContext;
use crate::model::copy::{Instance, Run};
use crate::model::event::EventKind;
use crate::model::handover::{Handover, HandoverStage, Trial};
use crate::model::job::{JobSlot, Work};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::socket::Exposure;
use crate::model::time::{Span, TimeLimit};
use crate::plan::dependencies::{self, Blame};
use crate::plan::health::{self, Counting, HealthVerdict, PROOF};
use crate::plan::jobs::Terms;
use crate::plan::measure;
use crate::plan::notices::{Notice, WarmRestartEnd};
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// What a stage gets on top of its known waits, and the timeout of a check where there is no `validate_timeout`.
const SPARE_TIME: Span = Span::mins(1);

/// Whether a copy can be replaced in this way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prospect {
    Possible,
    NoSharedSocket,
    HasTwoAlready,
    NoRoom,
}

impl Prospect {
    /// For a copy with a shared socket that has to be stopped before it is started.
    pub fn warning(self) -> Option<&'static str> {
        match self {
            Prospect::Possible | Prospect::NoSharedSocket => None,
            Prospect::HasTwoAlready => {
                Some("it has a second instance already, so connections wait while it is restarted")
            }
            Prospect::NoRoom => Some(
                "there is too little memory for a second instance, so connections wait while it is restarted",
            ),
        }
    }
}

/// Why a stage is not done.
enum Halt {
    Wait,
    End(WarmRestartEnd),
}

fn fail<T>(cause: impl Into<String>) -> Result<T, Halt> {
    Err(Halt::End(WarmRestartEnd::Failed(cause.into())))
}

fn give_way<T>(cause: impl Into<String>) -> Result<T, Halt> {
    Err(Halt::End(WarmRestartEnd::Interrupted(cause.into())))
}

/// Whether a copy runs on a shared socket, and its next instance gets one too.
pub fn shares_socket(view: &View<'_>, context: ServiceContext<'_>) -> bool {
    context.service.listen.is_some()
        && view.living_instance(context.name).is_some_and(|it| it.shared_socket().is_some())
}

/// `None` until memory has been measured.
pub fn prospect(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Prospect> {
    let record = turn.copy(context.name);
    let Some(old) = record.instance().filter(|_| shares_socket(turn, context)) else {
        return Some(Prospect::NoSharedSocket);
    };
    if record.beside.is_some() || record.handover.is_some() {
        return Some(Prospect::HasTwoAlready);
    }
    let reserve = context.update().map(|it| it.reserve).unwrap_or_default();
    let has_room = measure::room_for_second(turn, old.id, reserve)?.is_none_or(|room| room.is_enough());
    Some(if has_room { Prospect::Possible } else { Prospect::NoRoom })
}

fn time_limit(view: &View<'_>, context: ServiceContext<'_>, stage: HandoverStage) -> TimeLimit {
    let service = context.service;
    let checks = match stage {
        HandoverStage::Candidate(trial) => trial_length(context, trial) + check_timeout(context),
        HandoverStage::Preflight(_) | HandoverStage::Overlap => {
            service.preflight_timeout + service.stop_rule().longest()
        }
    };
    TimeLimit::after(view.clock, checks + service.startup_grace + SPARE_TIME)
}

fn trial_length(context: ServiceContext<'_>, trial: Trial) -> Span {
    match trial {
        Trial::Brief => Span::ZERO,
        Trial::Full => context.edit_trial_length(),
    }
}

fn check_timeout(context: ServiceContext<'_>) -> Span {
    context.update().map_or(SPARE_TIME, |it| it.validate_timeout)
}

pub(super) fn begin(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    old: &Instance,
    trial: Option<Trial>,
    reason: Reason,
) {
    let stage = trial.map_or(HandoverStage::Overlap, HandoverStage::Preflight);
    let (spec, job, limit) = (context.spec(), JobSlot::default(), TimeLimit::default());
    let mut handover = Handover { old: old.id, reason, spec, stage, job, limit };
    enter(turn, context, &mut handover, stage);
    book(turn, context.name, |it| it.handover = Some(Box::new(handover)));
}

fn enter(turn: &mut Turn<'_>, context: ServiceContext<'_>, handover: &mut Handover, stage: HandoverStage) {
    let (name, reason) = (context.name, handover.reason.clone());
    (handover.stage, handover.limit) = (stage, time_limit(turn, context, stage));
    match stage {
        HandoverStage::Preflight(_) => turn.linger(),
        HandoverStage::Candidate(_) => {
            let candidate = start::spawn(turn, context.as_candidate(), Exposure::Private, reason);
            transition(turn, name, Transition::RunCandidate(candidate));
        }
        HandoverStage::Overlap => {
            transition(turn, name, Transition::RetireBeside(Reason::TrialOver));
            transition(turn, name, Transition::StepAside);
            restart_planned(turn, name, reason);
        }
    }
}

pub fn follow_handover(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    let name = context.name;
    let Some(before) = turn.copy(name).handover.as_deref() else { return };
    let mut handover = before.clone();
    let step = check_terms(turn, context, &handover).and_then(|()| match handover.stage {
        HandoverStage::Preflight(trial) => {
            preflight(turn, context, &mut handover.job).map(|()| HandoverStage::Candidate(trial))
        }
        HandoverStage::Candidate(trial) => {
            try_candidate(turn, context, trial, &mut handover.job).map(|()| HandoverStage::Overlap)
        }
        HandoverStage::Overlap => await_successor(turn, context, &handover.reason),
    });
    match step {
        Ok(next) => enter(turn, context, &mut handover, next),
        Err(Halt::Wait) if turn.is_over(handover.limit) && !turn.seen.probes_pending => {
            return end(
                turn,
                name,
                handover,
                WarmRestartEnd::Failed("its new instance was not steadily healthy in time".into()),
            );
        }
        Err(Halt::Wait) => {}
        Err(Halt::End(outcome)) => return end(turn, name, handover, outcome),
    }
    if handover != *before {
        book(turn, name, |it| it.handover = Some(Box::new(handover)));
    }
}

/// Passes while all is as it was when the handover was asked for.
fn check_terms(view: &View<'_>, context: ServiceContext<'_>, handover: &Handover) -> Result<(), Halt> {
    let (name, is_overlap) = (context.name, handover.stage == HandoverStage::Overlap);
    let has_started = is_overlap && view.instance(name).is_some();
    if !view.copy(name).serving().any(|it| it.id == handover.old && view.is_alive(it)) {
        // With nothing to put back, it is a restart like any other.
        return if is_overlap {
            Err(Halt::End(WarmRestartEnd::HandedOver))
        } else {
            give_way("it ended meanwhile")
        };
    }
    if context.spec() != handover.spec {
        return give_way("its settings were edited meanwhile");
    }
    match (view.may(name, Asker::start_for(&handover.reason)), dependencies::missing(view, name)) {
        _ if has_started => Ok(()),
        (Err(denial), _) => give_way(format!("it {}", denial.condition())),
        (Ok(_), Some(other)) => give_way(format!("{other}, which it depends on, is down")),
        (Ok(_), None) => Ok(()),
    }
}

fn preflight(turn: &mut Turn<'_>, context: ServiceContext<'_>, job: &mut JobSlot) -> Result<(), Halt> {
    // There is room for two instances, and an earlier candidate may still be one of them.
    if !turn.copy(context.name).stopping.is_empty() {
        return Err(Halt::Wait);
    }
    let checks = start::preflight_checks(context);
    if checks.is_empty() {
        return Ok(());
    }
    let output =
        job.run(turn, Terms::REPEATABLE, context.service.preflight_timeout, || Work::Preflight(checks));
    output.ok_or(Halt::Wait)?.into_result().map(drop).or_else(|summary| fail(format!("preflight {summary}")))
}

fn try_candidate(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    trial: Trial,
    job: &mut JobSlot,
) -> Result<(), Halt> {
    let Some(candidate) = &turn.copy(context.name).beside else { return give_way("its candidate is gone") };
    let context = context.as_candidate().of(candidate);
    // A check that has begun has a timeout of its own, and a look without a probe must not hold its result back.
    match prove(turn, context, candidate, trial_length(context, trial)) {
        Err(Halt::Wait) if job.is_running() => {}
        step => step?,
    }
    let commands = context.trial_checks(trial);
    if commands.is_empty() {
        return Ok(());
    }
    let what = if trial == Trial::Full { "`smoke` or `validate`" } else { "`smoke`" };
    let output = job.run(turn, Terms::REPEATABLE, check_timeout(context), || Work::Commands(commands));
    output.ok_or(Halt::Wait)?.into_result().map(drop).or_else(|summary| fail(format!("{what} {summary}")))
}

fn await_successor<T>(turn: &mut Turn<'_>, context: ServiceContext<'_>, reason: &Reason) -> Result<T, Halt> {
    match &turn.copy(context.name).run {
        Run::Running(new) => {
            turn.wake_at(new.started + PROOF);
            prove(turn, context, new, Span::ZERO)?;
            Err(if turn.now - new.started >= PROOF {
                Halt::End(WarmRestartEnd::HandedOver)
            } else {
                Halt::Wait
            })
        }
        Run::Due { reason: due, .. } | Run::Preflight { reason: due, .. } if due == reason => Err(Halt::Wait),
        Run::Blocked { fault, .. } => fail(&fault.detail),
        Run::Due { .. }
        | Run::Preflight { .. }
        | Run::AwaitingExternalStart { .. }
        | Run::Held
        | Run::Idle
        | Run::Stopped
        | Run::Exited { .. }
        | Run::GaveUp { .. } => give_way("something else has taken it over"),
    }
}

/// Passes if a new instance is well in this look, and has been for `needed`.
fn prove(turn: &mut Turn<'_>, context: ServiceContext<'_>, new: &Instance, needed: Span) -> Result<(), Halt> {
    health::await_readiness(turn, context, new);
    if turn.is_newborn(new) {
        return Err(Halt::Wait);
    }
    let verdict = health::examine(turn, context, new, Counting::Counts);
    let fault = match verdict {
        HealthVerdict::Unwell(fault) if new.ready.is_none() => fault,
        HealthVerdict::Well
        | HealthVerdict::Undecided
        | HealthVerdict::Unknown(_)
        | HealthVerdict::Unwell(_) => {
            let (left, is_well) = (needed - turn.healthy_for(new), verdict == HealthVerdict::Well);
            supervise::book_verdict(turn, context, new, verdict);
            turn.wake_at(turn.now + left);
            return if is_well && left.is_zero() { Ok(()) } else { Err(Halt::Wait) };
        }
        HealthVerdict::Vanished(reason) => return give_way(format!("its new instance is gone: {reason}")),
        HealthVerdict::AsksForRestart(_) => return give_way("it has asked for a restart itself"),
        HealthVerdict::Ended(exit) => health::death(turn, context, new, &exit),
        HealthVerdict::Failed(fault) | HealthVerdict::Obstructed(fault) => fault,
    };
    match dependencies::blame_since(turn, context.name, new.started) {
        Blame::Own => fail(fault.detail),
        Blame::Unknown => {
            turn.linger();
            Err(Halt::Wait)
        }
        Blame::Down(other) | Blame::Restarted(other) => {
            give_way(format!("{other} went down under its new instance"))
        }
    }
}

/// Puts the old instance back. Returns whether a handover was under way.
pub(super) fn cut_short(turn: &mut Turn<'_>, name: &Name, outcome: WarmRestartEnd) -> bool {
    turn.copy(name).handover.as_deref().map(|handover| end(turn, name, handover.clone(), outcome)).is_some()
}

fn end(turn: &mut Turn<'_>, name: &Name, mut handover: Handover, outcome: WarmRestartEnd) {
    handover.job.cancel(turn);
    book(turn, name, |it| it.handover = None);
    match &outcome {
        WarmRestartEnd::HandedOver | WarmRestartEnd::Done => {
            transition(turn, name, Transition::RetireBeside(handover.reason))
        }
        WarmRestartEnd::Failed(cause)
        | WarmRestartEnd::Impossible(cause)
        | WarmRestartEnd::Interrupted(cause) => {
            if turn.copy(name).beside.as_ref().is_some_and(|it| it.id == handover.old) {
                transition(turn, name, Transition::SwapInCandidate(Reason::TrialOver));
            }
            transition(turn, name, Transition::RetireBeside(Reason::TrialOver));
            if turn.copy(name).serving().any(|it| it.id == handover.old && turn.is_alive(it)) {
                match outcome {
                    WarmRestartEnd::Interrupted(_) => {
                        turn.warn(name, format!("its replacement is called off: {cause}"))
                    }
                    _ => turn.emit(name, EventKind::RestartCalledOff { cause: cause.clone() }),
                }
            }
        }
    }
    turn.announce(Notice::WarmRestartEnded { copy: name.clone(), end: outcome });
    turn.linger();
}
