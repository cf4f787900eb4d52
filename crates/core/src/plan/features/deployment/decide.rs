//! Whether two releases may run side by side.
//!
//! When in doubt, the old one is stopped first: a short gap does less harm than two copies that get in each other's way.

use super::attempt::fail;
use super::{balancer, clearance, components, data, errors, members, shared};
use crate::config::context::ServiceContext;
use crate::config::probe::Probe;
use crate::model::event::EventKind;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::update::{
    AttemptKind, AttemptState, Decision, Downtime, ManualGate, Order, Passive, PhaseName, Way,
};
use crate::plan::dependencies;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::{Asker, Want, handover, successor};
use crate::plan::measure::{self, Room};
use crate::plan::turn::Turn;

const COLD_MIGRATION: &str = "`migrate` needs the old release to be down, unless `migrate_live` is set";

const RESTORE: &str = "the data is replaced by its snapshot, while all members are down";

const COMPONENTS: &str = "components are migrated and activated only once the old release is down";

/// Says before the countdown how the switch will go. `decide` asks again.
pub(super) fn forecast(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    if run.attempt.forecast.is_none() {
        let stops_all = reason_to_stop_all(run)?;
        let decision = choose_way(run, stops_all)?;
        run.say(format!("it will be a {decision}"));
        run.attempt.forecast = Some(decision);
    }
    Ok(())
}

pub(super) fn decide(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    // The decision can take several looks, and something else may have begun since the guard's answer.
    if run.attempt.is_installing() && !run.attempt.has_touched() && clearance::reason_to_wait(run)?.is_some()
    {
        return Err(Halt::Goto(PhaseName::Guard));
    }
    // Until a restart has had its signal or been cancelled, it is not known whether a release is running.
    let may_stay =
        |name| run.turn.copy(name).stopping.iter().any(|it| successor::is_untouched(run.turn, name, it));
    if !run.attempt.has_touched() && run.members().iter().any(may_stay) {
        return Err(Halt::Wait);
    }
    let (returning, is_first) = (run.attempt.is_returning(), !run.attempt.has_touched());
    let stops_all = reason_to_stop_all(run)?;
    let decision = choose_way(run, stops_all)?;
    let is_passive = !returning && stops_all.is_some() && decision.way == Way::WarmSwitch;
    let stops_all = stops_all.filter(|_| !is_passive);
    if run.attempt.order.hold == ManualGate::Candidate && !returning && decision.way != Way::WarmSwitch {
        return fail(format!("no candidate can run beside the old release: {}", decision.why));
    }
    if run.attempt.is_restart() && is_first && decision.way != Way::WarmSwitch {
        let summary = format!("no second instance can run beside it: {}", decision.why);
        return Err(if run.attempt.order.action == AttemptKind::Edit {
            Halt::Cancel(summary)
        } else {
            Halt::Fail { summary, output: String::new() }
        });
    }
    if is_first {
        clearance::check_successors(run, decision.way == Way::StopAndSwitch)?;
        let has_data_steps = run.update.migrate.is_some() || !run.update.snapshot.is_empty();
        if run.attempt.is_installing() && has_data_steps && stops_all.is_none() && !run.attempt.data.is_live {
            run.attempt.data.is_live = true;
            return Err(Halt::Goto(PhaseName::Snapshot));
        }
        errors::measure_baseline(run)?;
    }
    // The way back is taken for a service that is stopped too, and starts nothing.
    if let Some(denial) = run.turn.may(run.service.name, Asker::Update).err().filter(|_| !returning) {
        return Err(Halt::End(
            AttemptState::Cancelled,
            format!("the service {}, and was not touched", denial.condition()),
        ));
    }
    for member in run.members() {
        run.request_for(member, Want::TakeOver);
    }
    // Two hooks at once could each undo what the other has written.
    if balancer::is_used(run.service) {
        run.own.proxy_job.cancel(run.turn);
    }
    members::enrol(run);
    announce(run.turn, run.subject(), &decision);
    if is_first && run.attempt.forecast.as_ref().is_some_and(|it| it.way != decision.way) {
        run.say("that is not what was expected before the countdown");
    }
    run.attempt.set_way(decision);
    if let Some(switch) = run.attempt.switch.as_mut().filter(|_| is_passive) {
        switch.passive = Some(Passive::Starting);
    }
    run.attempt.downtime = if stops_all.is_some() || run.own.members.len() == 1 || run.attempt.is_restart() {
        Downtime::AllMembers
    } else {
        Downtime::InTurn
    };
    Ok(())
}

/// Why no member may run while the releases are switched, if that is so.
pub(super) fn reason_to_stop_all(run: &mut AttemptRun<'_, '_>) -> PhaseResult<Option<&'static str>> {
    let attempt = &run.attempt;
    let is_in_place = attempt.is_returning() && run.slot_of(attempt.goal()) == run.service.slot;
    let has_migrated_cold = attempt.data.migration_has_begun && !attempt.data.is_live;
    let is_before_data = attempt.is_installing() && !attempt.data.is_live;
    let is_first_release =
        attempt.from.is_none() && run.members().iter().all(|it| run.turn.instance(it).is_none());
    Ok(Some(match attempt.is_returning() {
        _ if attempt.is_restart() => return Ok(None),
        true if data::must_go_back(run) => "the data goes back too",
        false if attempt.data.to_restore.is_some() => RESTORE,
        _ if is_in_place => return Ok(None),
        true if has_migrated_cold && run.members().len() > 1 => {
            "`migrate` is not live, so the two releases do not run side by side"
        }
        _ if shared::has_unshared_data(run)? => {
            "a release has data in place of a `shared` link, which can be moved only while it is down"
        }
        false if is_before_data && is_first_release => "no release is running",
        false if is_before_data && run.update.migrates_cold() => COLD_MIGRATION,
        _ if components::has_components(run) => COMPONENTS,
        _ => return Ok(None),
    }))
}

/// For the lead.
fn choose_way(run: &mut AttemptRun<'_, '_>, stops_all: Option<&str>) -> PhaseResult<Decision> {
    let (goal, returning) = (run.slot_of(run.attempt.goal()), run.attempt.is_returning());
    let draining = run.beside().is_some_and(|old| old.slot == goal);
    let (port, running) = (run.goal().port, run.turn.instance(run.service.name));
    let holds_port = running.is_some_and(|it| it.port.is_some() && it.port == port);
    let has_no_release_and_runs = run.service.slot.is_none() && running.is_some();
    let cold = |why: &str| Decision::new(Way::StopAndSwitch, why);
    Ok(match run.attempt.decision().cloned() {
        // A candidate that could not be promoted has left its reason.
        Some(fallback) if !returning => fallback,
        _ if returning && (run.is_stopped() || (goal.is_none() && !has_no_release_and_runs)) => {
            cold("no release is to be started")
        }
        _ if returning && goal == run.service.slot && !run.attempt.data.is_replaced => {
            Decision::new(Way::InPlace, "the old release is still the active one")
        }
        _ if returning && draining => Decision::new(Way::WarmSwitch, "the old release is still running"),
        _ if let Some(why) = stops_all.filter(|why| returning || *why != COMPONENTS) => cold(why),
        _ if let Some(why) = stops_all.and(reason_against_passive(run.service)) => cold(why),
        _ if run.attempt.is_restart() && !returning && holds_port => {
            cold("it runs another release than the active one")
        }
        _ if holds_port && run.service.config.with_siblings(run.service.name).len() == 1 => {
            cold("the running copy has the new release's port")
        }
        _ => admit(run.turn, run.service).ok_or(Halt::Wait)?,
    })
}

/// Why a release with components cannot stand by as a candidate.
fn reason_against_passive(context: ServiceContext<'_>) -> Option<&'static str> {
    if context.service.listen.is_some() {
        return Some("with `listen` a candidate would take requests before its components are switched");
    }
    let config = context.config;
    let is_member =
        |name: &Name| config.services.get(name).is_some_and(|it| it.deployment == context.service.deployment);
    if dependencies::reachable(config.dependencies(context.name), |it| config.dependencies(it)).any(is_member)
    {
        return Some("it depends on a member of its app, which must have the new release first");
    }
    context
        .update()?
        .components
        .as_ref()
        .is_some_and(|it| it.warm == Some(false))
        .then_some("`components.warm` is off")
}

pub(super) fn announce(turn: &mut Turn<'_>, name: &Name, decision: &Decision) {
    if decision.way != Way::InPlace {
        turn.incident(name, Topic::Update).emit(EventKind::SwitchDecided(decision.clone()));
    }
}

/// For a dry run, which cannot get as far as the decision. `None` until it has the numbers.
pub fn preview_switch(turn: &mut Turn<'_>, context: ServiceContext<'_>, order: &Order) -> Option<()> {
    let migrates_cold = context.update()?.migrates_cold() && order.action == AttemptKind::Update;
    let has_components = context.update()?.components.is_some();
    let decision = match order.restores_data {
        true => Decision::new(Way::StopAndSwitch, RESTORE),
        false if migrates_cold && !context.lacks_release() => {
            Decision::new(Way::StopAndSwitch, COLD_MIGRATION)
        }
        false if has_components && let Some(why) = reason_against_passive(context) => {
            Decision::new(Way::StopAndSwitch, why)
        }
        false => admit(turn, context)?,
    };
    announce(turn, context.name, &decision);
    Some(())
}

/// `None` until memory has been measured.
fn admit(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Decision> {
    let (service, update, running) =
        (context.service, context.service.update.as_deref()?, turn.living_instance(context.name));
    let is_shared = handover::shares_socket(turn, context);
    let follows_instance = |probe: &Probe| {
        probe.command().is_some()
            || probe.uses("{port}")
            || service.listen.as_ref().is_some_and(|it| probe.is_aimed_at(it))
    };
    let obstacles = [
        (running.is_none() && context.config.with_siblings(context.name).len() > 1, "this copy is down"),
        (running.is_none(), "no release is running"),
        (
            !is_shared && context.config.with_siblings(context.name).len() > 1,
            "one copy goes first, while the others serve",
        ),
        (!is_shared && update.ports().next().is_none(), "the slots have no `ports` of their own"),
        (
            !service.health.as_deref().is_none_or(follows_instance),
            "the health probe does not use {port}, so it cannot tell the two releases apart",
        ),
    ];
    if let Some((_, why)) = obstacles.iter().find(|(holds, _)| *holds) {
        return Some(Decision::new(Way::StopAndSwitch, *why));
    }
    let Some(room @ Room { available, used, needed }) =
        measure::room_for_second(turn, running?.id, update.reserve)?
    else {
        return Some(Decision::new(Way::StopAndSwitch, "the available memory is unknown"));
    };
    let why = format!(
        "{} MiB is available and {} MiB is needed (1.15 × {used} in use + {} reserve)",
        available.0 >> 20,
        needed.0.div_ceil(1 << 20),
        update.reserve
    );
    let way = if room.is_enough() { Way::WarmSwitch } else { Way::StopAndSwitch };
    Some(Decision { way, why, available_bytes: Some(available), needed_bytes: Some(needed) })
}
