//! The phases that start and stop instances, and the switch itself.
//!
//! The way back takes the same phases toward the old release, so it needs no code of its own.

use super::attempt::fail;
use super::{balancer, claims, clearance, components, members, migration, passive, readiness};
use crate::config::context::ServiceContext;
use crate::model::copy::{Instance, Run};
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::observation::Listener;
use crate::model::reason::Reason;
use crate::model::socket::Exposure;
use crate::model::stop::{KILL_TIMEOUT, StopPhase};
use crate::model::time::{Span, TimeLimit};
use crate::model::update::{Decision, Downtime, ManualGate, PhaseName, Task, Traffic, Way};
use crate::plan::dependencies::Blame;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::health::{Counting, HealthVerdict};
use crate::plan::lifecycle::{Asker, Remark, Want, successor};
use crate::plan::{dependencies, health};

/// Passes once nothing of these copies is on its way out.
pub(super) fn await_stops(
    run: &mut AttemptRun<'_, '_>,
    copies: &[Name],
    limit: &mut TimeLimit,
) -> PhaseResult {
    run.await_requests()?;
    run.allow(limit, run.service.service.stop_rule().timeout + run.update.hook_timeout);
    let now = run.turn.now;
    let is_overdue = run.turn.is_over(*limit);
    let stopping = Vec::from_iter(copies.iter().flat_map(|it| &run.turn.copy(it).stopping));
    if stopping.is_empty() {
        return Ok(());
    }
    if is_overdue
        && stopping.iter().any(|stop| {
            matches!(stop.progress.phase, StopPhase::Killed { at } if now - at >= KILL_TIMEOUT)
                && run.turn.seen.killed.contains(&stop.instance.id)
        })
    {
        return fail("the old instance cannot be stopped");
    }
    // Until SIGKILL has failed, the time has gone into waiting for dependents, or for a tick.
    if is_overdue {
        limit.clear();
    }
    Err(Halt::Wait)
}

/// Whoever listens before the new instance starts is not the new instance.
fn check_port(run: &AttemptRun<'_, '_>, context: ServiceContext<'_>) -> PhaseResult {
    let probed = || {
        context
            .service
            .health
            .as_ref()?
            .local_port()
            .filter(|_| run.attempt.is_installing() && context.service.listen.is_none())
    };
    let holder = |port: u16| Some((port, run.turn.seen.ports.get(&port)?));
    match (context.port.and_then(holder), context.port.is_none().then(probed).flatten().and_then(holder)) {
        (Some((port, holder)), _) => fail(health::port_conflict(run.turn, port, holder).detail),
        (None, Some((port, Listener::Stranger(who)))) => fail(format!(
            "{who} answers the health probe on port {port}, so no answer would prove the new release"
        )),
        (None, _) => Ok(()),
    }
}

pub(super) fn run_candidate(
    run: &mut AttemptRun<'_, '_>,
    limit: &mut TimeLimit,
    held: &mut bool,
) -> PhaseResult {
    let context = run.goal().as_candidate();
    // It has become the lead in the middle of its turn as a member.
    if run.turn.copy(context.name).handover.is_some() {
        return Err(Halt::Wait);
    }
    if run.beside().is_some_and(|beside| beside.slot != context.slot) {
        run.retire_beside();
        run.await_requests()?;
    }
    let Some(candidate) = run.beside() else {
        readiness::await_dependencies(run, limit)?;
        await_stops(run, std::slice::from_ref(context.name), limit)?;
        check_port(run, context)?;
        let permit =
            run.turn.may(context.name, Asker::Update).map_err(|denial| match run.attempt.is_returning() {
                true => Halt::Goto(PhaseName::Decide),
                false => Halt::Cancel(format!("the service {}", denial.condition())),
            })?;
        let Some(slot) = context.slot else { return fail("there is no release to start") };
        let exposure = if run.attempt.is_untried() { Exposure::Private } else { Exposure::Public };
        run.turn.request(permit, Want::StartCandidate(slot, exposure), run.reason());
        *limit = TimeLimit::after(run.turn.clock, run.update.validate_timeout);
        return Err(Halt::Wait);
    };
    run.allow(limit, run.update.validate_timeout);
    readiness::await_ready(run, *limit, context, candidate, PhaseName::Candidate)?;
    if run.attempt.order.hold == ManualGate::Candidate && !run.attempt.is_returning() {
        *held = true;
        return readiness::by_deadline(run, *limit, Err(Halt::Wait), None, "promoted by `update validate`");
    }
    Ok(())
}

/// A process cannot be given a socket once it runs. So a private instance that has passed makes way for a public one.
pub(super) fn go_public(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    let is_warm = run.attempt.way() == Some(Way::WarmSwitch);
    let instance = if is_warm { run.beside() } else { run.turn.instance(run.service.name) };
    let Some(switch) = run.attempt.switch.as_mut().filter(|_| instance.is_some_and(Instance::is_private))
    else {
        return Ok(());
    };
    switch.has_passed_in_private = true;
    run.say("it has passed in private, and is started again with the shared socket");
    if is_warm {
        run.turn.tell(run.service.name, Remark::RetireBeside(Reason::TrialOver));
        Err(Halt::Goto(PhaseName::Candidate))
    } else {
        run.request(Want::KeepDown);
        Err(Halt::Goto(PhaseName::Start))
    }
}

/// A reboot or a stop through systemd is no fault of the candidate's, and its hooks need it running.
fn replace_lost_candidate(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    let candidate = run.beside().filter(|_| run.attempt.way() == Some(Way::WarmSwitch));
    let Some(candidate) = candidate.filter(|it| !run.turn.is_alive(it)) else { return Ok(()) };
    match health::examine(run.turn, run.goal().as_candidate().of(candidate), candidate, Counting::LooksOnly) {
        HealthVerdict::Vanished(_) => Err(Halt::Goto(PhaseName::Candidate)),
        _ => Ok(()),
    }
}

pub(super) fn promote(run: &mut AttemptRun<'_, '_>, hook: &mut Task) -> PhaseResult {
    replace_lost_candidate(run)?;
    let Some(candidate) = run.beside() else { return Err(Halt::Goto(PhaseName::Candidate)) };
    let (context, update) = (run.goal().as_candidate().of(candidate), run.update);
    match run
        .hook(hook, "promote", update.promote.as_ref(), update.hook_timeout, |line| context.in_release(line))
    {
        Err(Halt::Fail { summary, .. }) => {
            run.retire_beside();
            let fallback =
                Decision::new(Way::StopAndSwitch, format!("the candidate could not be promoted: {summary}"));
            super::decide::announce(run.turn, run.subject(), &fallback);
            run.attempt.set_way(fallback);
            Err(Halt::Goto(PhaseName::Drain))
        }

        // No traffic may be sent to a candidate that has died meanwhile.
        Ok(()) if !run.turn.is_alive(candidate) => Err(Halt::Goto(PhaseName::Candidate)),
        step => step,
    }
}

pub(super) fn point(run: &mut AttemptRun<'_, '_>, hook: &mut Task) -> PhaseResult {
    let pointed = run.attempt.switch.as_ref().is_some_and(|switch| switch.pointed);
    // A copy that has been drained must be put back.
    let is_drained = run.update.drain.is_some();
    let untouched = run.attempt.way() == Some(Way::InPlace) && !pointed && !is_drained;
    if untouched || run.attempt.goal().is_none() || (run.is_stopped() && balancer::is_used(run.service)) {
        return Ok(());
    }
    replace_lost_candidate(run)?;
    let record = run.turn.copy(run.service.name);
    let instance = if run.attempt.way() == Some(Way::WarmSwitch) { run.beside() } else { record.instance() };
    // The config may have another port by now than the instance has.
    let (goal, update) = (ServiceContext { instance: instance.map(|it| it.id), ..run.goal() }, run.update);
    let instance = instance.filter(|it| it.slot == goal.slot);
    let context = instance.map_or(goal, |instance| goal.of(instance));
    if update.on_switch.is_some() {
        let updates = &mut *run.own;
        updates.proxy_port = context.port;
        updates.proxy_retry = None;
        updates.proxy_job.cancel(run.turn);
    }

    if let Some(switch) = &mut run.attempt.switch {
        switch.pointed = true;
    }
    let before = *hook;
    let result = run_on_switch(run, hook, context);

    let Some(job) = before.job.job().filter(|_| matches!(result, Err(Halt::Fail { .. }))) else {
        return result;
    };
    // A hook that has failed while a dependency was down is run again once that is back.
    *hook = before;
    match dependencies::blame_since(run.turn, context.name, job.started) {
        Blame::Unknown => run.turn.linger(),
        Blame::Down(other) if !dependencies::will_not_come(run.turn, other) => {}
        Blame::Restarted(other) if run.may_retry() => {
            run.say(format!("{other} went down under `on_switch`, so that is run again"));
            *hook = Task::default();
            run.turn.step_again();
        }
        Blame::Own | Blame::Down(_) | Blame::Restarted(_) => return result,
    }
    Err(Halt::Wait)
}

pub(super) fn run_on_switch(
    run: &mut AttemptRun<'_, '_>,
    hook: &mut Task,
    context: ServiceContext<'_>,
) -> PhaseResult {
    let update = run.update;
    let result = run.hook(hook, "on_switch", update.on_switch.as_ref(), update.hook_timeout, |line| {
        context.on_host(line)
    });
    balancer::note(run.own, context, Some(if result.is_ok() { Traffic::In } else { Traffic::Unknown }));
    result
}

pub(super) fn drain(run: &mut AttemptRun<'_, '_>, hook: &mut Task) -> PhaseResult {
    let warm = run.attempt.way() == Some(Way::WarmSwitch);
    let old = if warm { run.beside() } else { run.turn.instance(run.service.name) };
    let mut draining =
        Vec::from_iter(old.filter(|old| run.turn.is_alive(old)).map(|old| run.service.of(old)));
    if !warm && run.attempt.downtime == Downtime::AllMembers {
        let siblings =
            run.service.config.with_siblings(run.service.name).iter().filter(|it| *it != run.service.name);
        draining
            .extend(siblings.filter_map(|it| Some(run.turn.context(it)?.of(run.turn.living_instance(it)?))));
    }
    if draining.is_empty() {
        return Ok(());
    }
    // While the old one is still there, going back costs nothing.
    let new = run.turn.instance(run.service.name).filter(|_| warm);
    if let Some(new) = new
        && let Some(failure) = failure_under_traffic(run, new)?
    {
        match dependencies::blame_since(run.turn, run.service.name, new.started) {
            Blame::Own => return fail(failure),
            Blame::Unknown => return Err(Halt::Wait),
            // The old one goes on serving until there is another candidate.
            Blame::Down(other) | Blame::Restarted(other) => {
                run.excuse(other)?;
                run.turn.tell(run.service.name, Remark::SwapInCandidate(run.reason()));
                run.own.active =
                    if run.attempt.is_returning() { &run.attempt.target } else { &run.attempt.from }.clone();
                return Err(Halt::Goto(PhaseName::Candidate));
            }
        }
    }
    run_drain(run, hook, &draining)?;
    // A proxy goes on sending requests to the old port for a moment after it is told to reload.
    let wait = if warm { run.update.drain_for } else { Span::ZERO };
    run.turn.wake_at(run.attempt.entered + wait);
    if run.turn.now < run.attempt.entered + wait { Err(Halt::Wait) } else { Ok(()) }
}

/// A drain that fails does not hold the update up: the stop signal comes next anyway.
pub(super) fn run_drain(
    run: &mut AttemptRun<'_, '_>,
    hook: &mut Task,
    instances: &[ServiceContext<'_>],
) -> PhaseResult {
    let Some(line) = run.update.drain.as_ref().filter(|_| !hook.is_done) else { return Ok(()) };
    let work = |run: &AttemptRun<'_, '_>| {
        Work::Commands(instances.iter().map(|it| run.describe_to(it.in_release(line))).collect())
    };
    let result = run.job(hook, "drain", run.update.hook_timeout.times(instances.len() as u64), work);
    let traffic = matches!(result, Err(Halt::Wait)).then_some(Traffic::Unknown);
    instances.iter().for_each(|it| balancer::note(run.own, *it, traffic));
    match result {
        Err(Halt::Fail { summary, .. }) => run.say(summary),
        step => _ = step?,
    }
    Ok(())
}

/// Waits while the new instance of a warm switch is unwell, since the old one may then be all that serves.
fn failure_under_traffic(run: &mut AttemptRun<'_, '_>, new: &Instance) -> PhaseResult<Option<String>> {
    if !run.turn.is_alive(new) {
        return Ok(Some("the new instance ended as soon as it got traffic".into()));
    }
    let verdict = health::examine(run.turn, run.service.of(new), new, Counting::Counts);
    run.turn.tell(run.service.name, Remark::Verdict { instance: new.id, verdict: verdict.clone() });
    match verdict {
        HealthVerdict::Failed(fault) | HealthVerdict::Obstructed(fault) => {
            Ok(Some(format!("the new instance failed as soon as it got traffic: {}", fault.detail)))
        }
        HealthVerdict::Unwell(_) => Err(Halt::Wait),
        HealthVerdict::Undecided if !run.turn.was_healthy(new) => Err(Halt::Wait),
        _ => Ok(None),
    }
}

pub(super) fn stop_old(run: &mut AttemptRun<'_, '_>, limit: &mut TimeLimit) -> PhaseResult {
    // The drain, the components' shutdown or a dependency's turn has taken time since this was asked.
    let has_waited = components::has_components(run) || run.update.drain.is_some() || run.members().len() > 1;
    let is_to_stop = |it: &Name| {
        (run.attempt.is_lead(it) || run.attempt.downtime == Downtime::AllMembers)
            && run.turn.instance(it).is_some()
    };
    let is_last_chance = has_waited && run.attempt.is_installing() && run.members().iter().any(is_to_stop);
    if is_last_chance && run.attempt.way() == Some(Way::StopAndSwitch) {
        readiness::coming_from_outside(run)?;
        clearance::check_successors(run, true)?;
    }
    passive::check_candidate(run)?;
    if run.attempt.passive().is_none() {
        run.retire_beside();
    }
    let mut stopping = vec![run.service.name.clone()];
    if run.attempt.way() == Some(Way::StopAndSwitch) {
        match run.attempt.downtime {
            Downtime::AllMembers => stopping.extend(members::stop_all(run)),
            Downtime::InTurn => members::hold_dependents(run, run.service.name),
        }
        run.request(Want::KeepDown);
        if !run.attempt.is_returning() && claims::needs_data_alone(&run.attempt, run.update) {
            migration::stop_dependents(run);
        }
    }
    await_stops(run, &stopping, limit)
}

/// One change to the state, saved at once: the new release is active, and a candidate is the service.
pub(super) fn switch(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    let (name, goal) = (run.service.name, run.attempt.goal().cloned());
    if run.attempt.way() == Some(Way::WarmSwitch) {
        if run.beside().is_none() {
            return Err(Halt::Goto(PhaseName::Candidate));
        }
        run.turn.tell(name, Remark::SwapInCandidate(run.reason()));
    }
    run.say(goal.as_ref().map_or("no release is active".into(), |release| format!("switched to {release}")));
    note_change(run, name);
    run.own.active = goal;
    Ok(())
}

/// Failures of the other release say nothing about this one.
pub(super) fn note_change(run: &mut AttemptRun<'_, '_>, member: &Name) {
    run.turn.tell(member, Remark::RenewBudget);
    if let Some(release) = run.attempt.goal().filter(|_| !run.attempt.is_restart()) {
        let way = if run.attempt.is_installing() { "the update" } else { "the rollback" };
        run.turn.tell(member, Remark::Changed(format!("{way} to {release}")));
    }
}

pub(super) fn start_new(run: &mut AttemptRun<'_, '_>, limit: &mut TimeLimit) -> PhaseResult {
    if run.attempt.goal().is_none() || run.is_stopped() {
        return Ok(());
    }
    let (context, reason) = (run.service, run.reason());
    if run.turn.instance(context.name).is_none() {
        readiness::await_dependencies(run, limit)?;
    }
    let first_look = run.allow(limit, run.update.validate_timeout);
    match run.turn.copy(context.name).run.clone() {
        // An old instance that died while the attempt was busy elsewhere is owed a start.
        Run::Running(instance)
            if (first_look && !run.turn.is_alive(&instance)) || instance.slot != context.slot =>
        {
            run.request(Want::KeepDown);
            run.turn.linger();
            Err(Halt::Wait)
        }
        Run::Running(instance) => readiness::await_ready(run, *limit, context, &instance, PhaseName::Start),
        Run::Due { reason: due, .. } | Run::Preflight { reason: due, .. } if due == reason => {
            readiness::by_deadline(run, *limit, Err(Halt::Wait), None, "started")
        }
        Run::Blocked { fault, .. } => fail(fault.detail),
        Run::Due { .. }
        | Run::Preflight { .. }
        | Run::AwaitingExternalStart { .. }
        | Run::Held
        | Run::Idle
        | Run::Stopped
        | Run::Exited { .. }
        | Run::GaveUp { .. } => {
            await_stops(run, std::slice::from_ref(context.name), limit)?;
            check_port(run, context)?;
            // Once a start has been asked for, the data can no longer go back.
            if run.attempt.data.can_be_undone() && !run.attempt.is_returning() {
                successor::can_start(run.turn, context)
                    .ok_or(Halt::Wait)?
                    .or_else(|cause| fail(format!("cannot start: {cause}")))?;
            }
            run.request(Want::Restart);
            Err(Halt::Wait)
        }
    }
}
