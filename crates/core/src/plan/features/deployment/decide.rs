//! Whether two releases may run side by side.
//!
//! When in doubt, the old one is stopped first: a short gap does less harm than two copies that get in each other's way.

use super::attempt::fail;
use super::{clearance, components, shared};
use crate::config::context::ServiceContext;
use crate::config::probe::ProbeTarget;
use crate::model::event::EventKind;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::update::{AttemptKind, AttemptState, Decision, ManualGate, PhaseName, Way};
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::{Asker, Want, successor};
use crate::plan::turn::Turn;

/// The candidate is taken to need this many hundredths of what the running family uses.
const HEADROOM_PERCENT: u64 = 115;

pub(super) fn decide(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    // The decision can take several looks, and something else may have begun since the guard's answer.
    if run.attempt.is_installing() && !run.attempt.has_touched() && clearance::reason_to_wait(run)?.is_some()
    {
        return Err(Halt::Goto(PhaseName::Guard));
    }
    // Until a restart has had its signal or been cancelled, it is not known whether a release is running.
    if !run.attempt.has_touched()
        && run
            .turn
            .copy(run.service.name)
            .stopping
            .iter()
            .any(|it| successor::is_untouched(run.turn, run.service.name, it))
    {
        return Err(Halt::Wait);
    }
    let goal = run.attempt.goal().map(|release| release.id);
    let returning = run.attempt.is_returning();
    let stopped = run.is_stopped();
    let draining = run.turn.copy(run.service.name).beside.as_ref().is_some_and(|old| old.slot == goal);
    let (port, running) = (run.goal().port, run.turn.instance(run.service.name));
    let holds_port = running.is_some_and(|it| it.port.is_some() && it.port == port);
    let has_no_release_and_runs = run.service.slot.is_none() && running.is_some();
    let decision = match run.attempt.decision().cloned() {
        // A candidate that could not be promoted has left its reason.
        Some(fallback) if !returning => fallback,
        _ if returning && (stopped || (goal.is_none() && !has_no_release_and_runs)) => {
            Decision::new(Way::StopAndSwitch, "no release is to be started")
        }
        _ if returning && goal == run.service.slot => {
            Decision::new(Way::InPlace, "the old release is still the active one")
        }
        _ if returning && draining => Decision::new(Way::WarmSwitch, "the old release is still running"),
        _ if run.attempt.is_restart() && !returning && holds_port => {
            Decision::new(Way::StopAndSwitch, "it runs another release than the active one")
        }
        _ if run.attempt.is_restart() && !returning => {
            admit(run.turn, run.service, AttemptKind::Restart).ok_or(Halt::Wait)?
        }
        _ if goal.map(|it| it.slot) == run.service.slot.map(|it| it.slot) => {
            Decision::new(Way::StopAndSwitch, "both releases are of one slot")
        }
        _ if holds_port => Decision::new(Way::StopAndSwitch, "the running copy has the new release's port"),
        _ if components::has_components(run) => Decision::new(
            Way::StopAndSwitch,
            "components are migrated and activated only once the old release is down",
        ),
        _ if shared::has_unshared_data(run)? => Decision::new(
            Way::StopAndSwitch,
            "a release has data in place of a `shared` link, which can be moved only while it is down",
        ),
        _ => admit(run.turn, run.service, AttemptKind::Update).ok_or(Halt::Wait)?,
    };
    if run.attempt.order.hold == ManualGate::Candidate && !returning && decision.way != Way::WarmSwitch {
        return fail(format!("no candidate can run beside the old release: {}", decision.why));
    }
    if run.attempt.is_restart() && !run.attempt.has_touched() && decision.way != Way::WarmSwitch {
        return fail(format!("no second instance can run beside it: {}", decision.why));
    }
    if decision.way == Way::StopAndSwitch && !run.attempt.has_touched() {
        clearance::check_successors(run)?;
    }
    match run.turn.may(run.service.name, Asker::Update) {
        Ok(permit) => run.turn.request(permit, Want::TakeOver, run.reason()),
        Err(denial) if !returning => {
            return Err(Halt::End(
                AttemptState::Cancelled,
                format!("the service {}, and was not touched", denial.condition()),
            ));
        }
        // The way back is taken for a service that is stopped too, and starts nothing.
        Err(_) => {}
    }
    announce(run.turn, run.service.name, &decision);
    run.attempt.set_way(decision);
    Ok(())
}

pub(super) fn announce(turn: &mut Turn<'_>, name: &Name, decision: &Decision) {
    if decision.way != Way::InPlace {
        turn.incident(name, Topic::Update).emit(EventKind::SwitchDecided(decision.clone()));
    }
}

/// For a dry run, which cannot get as far as the decision. `None` until it has the numbers.
pub fn preview_switch(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<()> {
    admit(turn, context, AttemptKind::Update).map(|decision| announce(turn, context.name, &decision))
}

/// `None` until memory has been measured.
fn admit(turn: &mut Turn<'_>, context: ServiceContext<'_>, kind: AttemptKind) -> Option<Decision> {
    let (service, update, running) =
        (context.service, context.service.update.as_deref()?, turn.living_instance(context.name));
    let fixed_probe = service
        .health
        .as_ref()
        .is_some_and(|probe| !matches!(probe.target, ProbeTarget::Command(_)) && !probe.uses("{port}"));
    let obstacles = [
        (running.is_none(), "no release is running"),
        (update.ports().next().is_none(), "the slots have no `ports` of their own"),
        (
            update.migrate.is_some() && kind != AttemptKind::Restart,
            "`migrate` needs the old release to be down",
        ),
        (fixed_probe, "the health probe does not use {port}, so it cannot tell the two releases apart"),
    ];
    if let Some((_, why)) = obstacles.iter().find(|(holds, _)| *holds) {
        return Some(Decision::new(Way::StopAndSwitch, *why));
    }
    let (host, used) =
        (crate::plan::measure::host_memory(turn), crate::plan::measure::family_memory(turn, running?.id)?);
    let Some(available) = host?.map(|memory| memory.available) else {
        return Some(Decision::new(Way::StopAndSwitch, "the available memory is unknown"));
    };
    let needed = Size(used.0.saturating_mul(HEADROOM_PERCENT) / 100) + update.reserve;
    let why = format!(
        "{} MiB is available and {} MiB is needed (1.15 × {used} in use + {} reserve)",
        available.0 >> 20,
        needed.0.div_ceil(1 << 20),
        update.reserve
    );
    let way = if available >= needed { Way::WarmSwitch } else { Way::StopAndSwitch };
    Some(Decision { way, why, available_bytes: Some(available), needed_bytes: Some(needed) })
}
