//! Judges the members other than the lead, once they have been given the release.
//!
//! The lifecycle goes on watching them, and announces a failure on the new release.

use super::attempt::{AttemptRun, Halt, PhaseResult, fail};
use super::{clearance, end, members};
use crate::config::context::ServiceContext;
use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::time::{Moment, Span, TimeLimit};
use crate::model::update::{Cause, ManualGate, Phase, PhaseName};
use crate::plan::features::turns;
use crate::plan::health::{self, Counting, HealthVerdict};
use crate::plan::lifecycle::{Asker, Claim, Want, successor};
use crate::plan::{dependencies, situation};

/// How a member does on the release that it has been given.
enum Standing {
    /// It has been well since then, or there is nothing to judge.
    WellSince(Moment),
    Coming,
    /// It waits for a service that is no member, which does not count against the release.
    Excused,
}

fn standing(run: &mut AttemptRun<'_, '_>, member: ServiceContext<'_>) -> PhaseResult<Standing> {
    let (view, name, nothing) = (run.turn.view, member.name, Standing::WellSince(Moment::default()));
    let record = view.copy(name);
    let listened =
        run.attempt.rollout.iter().flat_map(|it| &it.copies).any(|it| it.name == *name && it.listened);
    let outside = clearance::outside_dependency(&view, run.name, name);
    Ok(match &record.run {
        _ if view.is_stopped(name) || member.service.is_scheduled() => nothing,
        _ if record.handover.is_some() => Standing::Coming,
        // Its handover was cut short, or has failed on the way back.
        Run::Running(instance) if instance.sockets.is_some() && instance.slot != member.slot => {
            if dependencies::missing(&view, name).is_none() {
                run.request_for(name, Want::Restart);
            }
            Standing::Coming
        }
        Run::Running(instance) if !view.is_newborn(instance) && !view.is_alive(instance) => {
            // During a pause, the restart rule books no end.
            if view.may(name, Asker::RestartRule).is_err() {
                match health::examine(run.turn, member.of(instance), instance, Counting::LooksOnly) {
                    HealthVerdict::Ended(exit) if !member.service.restarts_after(&exit) => {
                        run.request_for(name, Want::End(exit))
                    }
                    HealthVerdict::Unknown(_) => {}
                    _ if run.may_retry() => run.request_for(name, Want::Restart),
                    _ => return Err(Halt::Cancel("it was interrupted too often".into())),
                }
            }
            Standing::Coming
        }
        Run::Running(instance) if member.service.task => {
            run.turn.wake_at(instance.started + health::PROOF);
            let is_awaited =
                !view.config.dependents(name).is_empty() || view.now - instance.started < health::PROOF;
            if is_awaited { Standing::Coming } else { nothing }
        }
        Run::Running(instance) if successor::serves(&view, name, listened) && !view.is_newborn(instance) => {
            Standing::WellSince(view.tally(instance.id).and_then(|it| it.last_unwell).unwrap_or_default())
        }
        // It has been left to finish in the old release, and runs again now.
        Run::Exited { spec, .. }
            if member.service.task
                && *spec != member.spec()
                && view.may(name, Asker::RestartRule).is_ok() =>
        {
            Standing::Coming
        }
        Run::Exited { exit, .. } if exit.is_success() => nothing,
        Run::Exited { exit: Exit::Unknown, .. } if member.service.task => {
            return Err(Halt::Cancel("the task has ended, and the record of how is lost".into()));
        }
        Run::Exited { exit, .. } => return fail(format!("it {exit}")),
        Run::Blocked { fault, .. } => return fail(fault.detail.clone()),
        // It has run out of restarts while a pause held the attempt.
        Run::GaveUp { fault, .. } if view.config.parent(name).is_none() => return fail(fault.detail.clone()),
        Run::GaveUp { fault, .. } => return Err(Halt::Cancel(format!("its group has given up: {fault}"))),
        // It is down with what it depends on, and gets the release when that is back.
        _ if outside.as_ref().is_some_and(|it| it.is_stuck) => nothing,
        _ if let Some(missing) = outside => {
            clearance::await_outside(run, missing.name)?;
            Standing::Excused
        }
        _ if run.attempt.is_returning()
            && (record.restarts.unsettled() > 0 || view.is_claimed(name, Claim::Heal)) =>
        {
            return fail("it fails on the old release too");
        }
        // A start that is not the attempt's own may be waiting for a group, whose other members wait for their turn.
        Run::Held | Run::Due { reason: Reason::Operator | Reason::Group { .. }, .. } => {
            run.request_for(name, Want::Restart);
            Standing::Coming
        }
        _ => {
            turns::await_copy(run.turn, name);
            Standing::Coming
        }
    })
}

pub(super) fn await_start(
    run: &mut AttemptRun<'_, '_>,
    limit: &mut TimeLimit,
    member: ServiceContext<'_>,
) -> PhaseResult {
    match standing(run, member)? {
        Standing::WellSince(_) => return Ok(()),
        Standing::Excused => limit.clear(),
        Standing::Coming => _ = run.allow(limit, run.update.validate_timeout),
    }
    // A verdict needs the probe, and the first round of a tick runs none.
    if run.turn.is_over(*limit) && !run.turn.seen.probes_pending {
        return too_late(run, member.name, "ready");
    }
    Err(Halt::Wait)
}

fn too_late<T>(run: &AttemptRun<'_, '_>, name: &Name, what: &str) -> PhaseResult<T> {
    let fault = situation::fault(run.turn, name);
    let limit = run.update.validate_timeout;
    let summary = match situation::is_running_task(run.turn, name) {
        true => format!("the task has not ended within validate_timeout ({limit})"),
        false => format!("it was not {what} within validate_timeout ({limit}): {fault}"),
    };
    // One that has not been started says nothing about the release.
    if matches!(run.turn.copy(name).run, Run::Due { .. }) {
        Err(Halt::Cancel(summary))
    } else {
        fail(summary)
    }
}

/// Whether all that have had their turn have been well for `needed`, since the phase or its last turn.
pub(super) fn are_steady(
    run: &mut AttemptRun<'_, '_>,
    limit: &mut TimeLimit,
    needed: Span,
) -> PhaseResult<bool> {
    let (mut are_steady, is_returning) = (true, run.attempt.is_returning());
    for member in members::moved(run).into_iter().filter(|_| !is_returning) {
        are_steady &= match is_steady(run, limit, member, needed) {
            Err(Halt::Fail { summary, .. }) => return blame(run, member.name, &summary),
            Err(Halt::Cancel(summary)) => return Err(Halt::Cancel(format!("{}: {summary}", member.name))),
            result => result?,
        };
    }
    Ok(are_steady)
}

fn is_steady(
    run: &mut AttemptRun<'_, '_>,
    limit: &mut TimeLimit,
    member: ServiceContext<'_>,
    needed: Span,
) -> PhaseResult<bool> {
    match standing(run, member)? {
        Standing::WellSince(since) if has_lasted(run, member, since.max(run.attempt.entered) + needed) => {
            return Ok(true);
        }
        Standing::Excused => limit.clear(),
        Standing::WellSince(_) | Standing::Coming => {}
    }
    if run.turn.is_over(*limit) && !run.turn.seen.probes_pending {
        return too_late(run, member.name, "steadily healthy");
    }
    Ok(false)
}

/// A probe from before `end` proves nothing about it.
fn has_lasted(run: &mut AttemptRun<'_, '_>, member: ServiceContext<'_>, end: Moment) -> bool {
    run.turn.wake_at(end);
    let probed =
        run.turn.instance(member.name).filter(|_| member.service.health.is_some() && !member.service.task);
    let Some(instance) = probed.filter(|it| end <= run.turn.now && run.turn.was_healthy(it)) else {
        return end <= run.turn.now;
    };
    health::ask_for_probe(run.turn, member, instance);
    run.turn.tally(instance.id).and_then(|it| it.last_probe).is_some_and(|at| at >= end)
}

pub(super) fn blame<T>(run: &mut AttemptRun<'_, '_>, member: &Name, cause: &str) -> PhaseResult<T> {
    run.culprit = Some(member.clone());
    fail(if run.members().len() > 1 { format!("{member}: {cause}") } else { cause.to_owned() })
}

/// A member that is started during the validation has yet to last for `validate_for`, so that time begins again.
/// One that ends its runs by itself might never last so long.
pub(super) fn has_started(run: &mut AttemptRun<'_, '_>, member: &Name, reason: &Reason) {
    let is_counted = run.attempt.is_installing()
        && run.attempt.phase.name() == PhaseName::Validate
        && run.attempt.order.hold == ManualGate::None
        && run.turn.config.services.get(member).is_some_and(|it| !it.task);
    if !is_counted || matches!(reason, Reason::PlannedExit | Reason::Requested { .. }) {
        return;
    }
    // Members that are restarted together count once.
    let has_lost_time = run.turn.now - run.attempt.entered >= health::PROOF;
    if has_lost_time && run.excuse(member).is_err() {
        let summary = format!("{member} was restarted too often during the validation");
        end::abort_attempt(run, summary, String::new(), Cause::Cancel);
    } else if let Phase::Validate { limit, .. } = &mut run.attempt.phase {
        limit.clear();
        run.attempt.entered = run.turn.now;
    }
    run.turn.linger();
}

/// The lifecycle has seen a member fail on the new release.
pub(super) fn has_failed(run: &mut AttemptRun<'_, '_>, member: &Name, cause: &str) {
    if run.attempt.has_moved(member) && !run.attempt.is_returning() {
        run.culprit = Some(member.clone());
        end::abort_attempt(run, format!("{member}: {cause}"), String::new(), Cause::Fault);
        // After a handover that has failed, it still runs the old release.
        let old = run.attempt.from.as_ref().map(|it| it.id.folder());
        if run.turn.living_instance(member).is_none_or(|it| it.sockets.is_none() || it.slot != old) {
            run.request_for(member, Want::KeepDown);
        }
        run.turn.linger();
    }
}
