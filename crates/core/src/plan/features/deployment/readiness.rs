//! Judges an instance that an attempt has started. A dependency's failure does not count against it.

use super::attempt::fail;
use crate::config::context::ServiceContext;
use crate::model::copy::Instance;
use crate::model::name::Name;
use crate::model::observation::Probed;
use crate::model::time::TimeLimit;
use crate::model::update::{ManualGate, PhaseName};
use crate::plan::dependencies::Blame;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::health::{Counting, HealthVerdict};
use crate::plan::lifecycle::{Remark, Want};
use crate::plan::{dependencies, health};

/// Passes if the instance is well in this very look.
pub(super) fn watch(
    run: &mut AttemptRun<'_, '_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    again: PhaseName,
) -> PhaseResult {
    if run.turn.is_newborn(instance) {
        return Err(Halt::Wait);
    }
    let (name, context) = (context.name, context.of(instance));
    let verdict = health::examine(run.turn, context, instance, Counting::Counts);
    let booked = Remark::Verdict { instance: instance.id, verdict: verdict.clone() };
    if matches!(verdict, HealthVerdict::Ended(_) | HealthVerdict::Failed(_) | HealthVerdict::Unwell(_)) {
        excuse(run, context, instance, again, matches!(verdict, HealthVerdict::Unwell(_)))?;
    }
    let fault = match verdict {
        HealthVerdict::Well => {
            run.turn.tell(name, booked);
            return Ok(());
        }
        HealthVerdict::Undecided => return Err(Halt::Wait),
        HealthVerdict::Unknown(_) => {
            run.turn.tell(name, booked);
            return Err(Halt::Wait);
        }
        HealthVerdict::Unwell(_)
            if run.attempt.order.hold != ManualGate::Released || run.attempt.is_returning() =>
        {
            run.turn.tell(name, booked);
            return Err(Halt::Wait);
        }
        HealthVerdict::Vanished(_) | HealthVerdict::AsksForRestart(_) if run.may_retry() => {
            return start_over(run, instance, again);
        }
        HealthVerdict::Vanished(_) | HealthVerdict::AsksForRestart(_) => {
            return fail("it was interrupted too often");
        }
        HealthVerdict::Ended(exit) => health::death(run.turn, context, instance, &exit),
        HealthVerdict::Unwell(fault) | HealthVerdict::Failed(fault) | HealthVerdict::Obstructed(fault) => {
            fault
        }
    };
    fail(fault.detail)
}

fn start_over(run: &mut AttemptRun<'_, '_>, instance: &Instance, again: PhaseName) -> PhaseResult {
    if run.beside().is_some_and(|beside| beside.id == instance.id) {
        run.retire_beside();
    } else {
        run.request(Want::KeepDown);
    }
    Err(Halt::Goto(again))
}

/// Passes if a failure is the release's own. One that a dependency has caused only starts it over.
fn excuse(
    run: &mut AttemptRun<'_, '_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    again: PhaseName,
    may_recover: bool,
) -> PhaseResult {
    match dependencies::blame_since(run.turn, context.name, instance.started) {
        Blame::Own => Ok(()),
        Blame::Unknown => {
            run.turn.linger();
            Err(Halt::Wait)
        }
        Blame::Down(_) | Blame::Restarted(_) if may_recover => Ok(()),
        Blame::Down(other) | Blame::Restarted(other) => {
            run.excuse(other)?;
            run.say(format!("{other} went down under it, so it is started again"));
            start_over(run, instance, again)
        }
    }
}

/// Waits while a dependency is down, which counts against no limit.
pub(super) fn await_dependencies(run: &mut AttemptRun<'_, '_>, limit: &mut TimeLimit) -> PhaseResult {
    if coming_dependency(run)?.is_none() {
        return Ok(());
    }
    limit.clear();
    Err(Halt::Wait)
}

/// A dependency that is down and will come back. One that will not come by itself ends the attempt.
fn coming_dependency(run: &AttemptRun<'_, '_>) -> PhaseResult<Option<Name>> {
    let name = run.service.name;
    let Some(other) = dependencies::missing(run.turn, name).cloned() else { return Ok(None) };
    dependencies::stuck(run.turn, name).next().map_or(Ok(Some(other)), |other| Err(without(run, other)))
}

/// The same, at a time when other members may be down for the attempt.
pub(super) fn coming_from_outside(run: &AttemptRun<'_, '_>) -> PhaseResult<Option<Name>> {
    match super::clearance::outside_dependency(run.turn, run.name, run.service.name) {
        Some(other) if other.is_stuck => Err(without(run, other.name)),
        other => Ok(other.map(|it| it.name.clone())),
    }
}

fn without(run: &AttemptRun<'_, '_>, dependency: &Name) -> Halt {
    match run.attempt.is_returning() {
        // The old release is active again, and starts when its dependency does.
        true => Halt::Arrive,
        false => Halt::Cancel(format!("{dependency}, which it depends on, is down")),
    }
}

/// Turns waiting past the deadline into a failure.
pub(super) fn by_deadline(
    run: &mut AttemptRun<'_, '_>,
    limit: TimeLimit,
    step: PhaseResult,
    instance: Option<&Instance>,
    what: &str,
) -> PhaseResult {
    // A verdict needs the probe, and the first round of a tick runs none.
    let judged = instance.is_none_or(|instance| {
        run.service.service.health.is_none()
            || run.turn.seen.accepted.contains_key(&instance.id)
            || run.turn.seen.probes.get(&instance.id).is_some_and(|it| !matches!(it, Probed::Starved(_)))
    });
    match step {
        Err(Halt::Wait) if run.turn.is_over(limit) && judged => {
            if let Some(instance) = instance {
                let is_candidate =
                    matches!(run.attempt.phase.name(), PhaseName::Candidate | PhaseName::Trial);
                let again = if is_candidate { PhaseName::Candidate } else { PhaseName::Start };
                excuse(run, run.service, instance, again, false)?;
            }
            let tally = instance.and_then(|instance| run.turn.tally(instance.id));
            let last = tally
                .and_then(|it| it.fault.as_ref().map(|fault| fault.detail.clone()).or(it.awaiting.clone()));
            let last = last.map(|detail| format!(": {detail}")).unwrap_or_default();
            fail(format!("it was not {what} within validate_timeout ({}){last}", run.update.validate_timeout))
        }
        step => step,
    }
}

/// Whether something listens on the instance's port, if it has one.
pub(super) fn listens(run: &AttemptRun<'_, '_>, instance: &Instance) -> bool {
    instance.port.is_none_or(|port| run.turn.seen.ports.contains_key(&port))
}

/// Traffic is about to be sent to the instance's port, so it must be listening there.
pub(super) fn await_ready(
    run: &mut AttemptRun<'_, '_>,
    limit: TimeLimit,
    context: ServiceContext<'_>,
    instance: &Instance,
    again: PhaseName,
) -> PhaseResult {
    let listens = listens(run, instance);
    if run.attempt.order.hold != ManualGate::Candidate || !run.turn.was_healthy(instance) || !listens {
        health::await_readiness(run.turn, context, instance);
    }
    let needs_port = run.update.ports().next().is_some();
    let step = watch(run, context, instance, again).and(if listens || !needs_port {
        Ok(())
    } else {
        Err(Halt::Wait)
    });
    by_deadline(run, limit, step, Some(instance), if listens { "ready" } else { "listening" })
}

/// Nobody else looks at a copy during its switch. A slow hook or stop must not keep an outage from being paged about.
pub(super) fn watch_meanwhile(run: &mut AttemptRun<'_, '_>) {
    let name = run.service.name;
    // One that is being drained may fail its probe on purpose.
    if !run.attempt.owns_service()
        || matches!(run.attempt.phase.name(), PhaseName::Drain | PhaseName::Persist)
    {
        return;
    }
    let Some(instance) = run.turn.instance(name).filter(|it| {
        it.ready.is_some() && !run.turn.is_newborn(it) && !run.turn.round.verdicts.contains_key(&it.id)
    }) else {
        return;
    };
    let verdict = match health::examine(run.turn, run.service.of(instance), instance, Counting::LooksOnly) {
        HealthVerdict::Failed(fault) | HealthVerdict::Unwell(fault) => HealthVerdict::Unwell(fault),
        HealthVerdict::Well => HealthVerdict::Well,
        _ => return,
    };
    run.turn.tell(name, Remark::Verdict { instance: instance.id, verdict });
}
