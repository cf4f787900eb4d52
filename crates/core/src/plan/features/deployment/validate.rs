//! The last phase: is the release good?
//!
//! Only an instance that runs the release can pass it, and a dependency's failure does not count against it.

use super::attempt::fail;
use super::readiness;
use crate::config::context::ServiceContext;
use crate::config::update::Update;
use crate::model::command::CommandLine;
use crate::model::copy::Instance;
use crate::model::finding::Kind;
use crate::model::job::Work;
use crate::model::time::{Span, TimeLimit};
use crate::model::update::{Attempt, ManualGate, PhaseName, Task};
use crate::plan::dependencies::Blame;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::jobs::Terms;
use crate::plan::{dependencies, health, measure};

/// A release that has served before need only show that it still comes up and stays up.
const RECHECK_FOR: Span = Span::secs(3);

/// For how long the release must be healthy, or `None` while it waits for the operator.
fn time_needed(update: &Update, attempt: &Attempt) -> Option<Span> {
    match attempt.order.hold {
        _ if !attempt.is_installing() => Some(update.validate_for.min(RECHECK_FOR)),
        ManualGate::None => Some(update.validate_for),
        ManualGate::Candidate | ManualGate::Released => Some(Span::ZERO),
        ManualGate::Validation => None,
    }
}

pub(super) fn validate(run: &mut AttemptRun<'_, '_>, hook: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
    if run.is_stopped() && run.attempt.is_installing() {
        return Err(Halt::Cancel("the service was stopped".into()));
    }
    if run.attempt.goal().is_none() || run.is_stopped() {
        return Ok(());
    }
    // Only an instance that really runs the release can prove it.
    let release = run.attempt.goal().map(|release| release.id);
    let Some(instance) = run.turn.instance(run.service.name).filter(|it| it.slot == release).cloned() else {
        return Err(Halt::Goto(PhaseName::Start));
    };
    let (context, update, installing) = (run.service.of(&instance), run.update, run.attempt.is_installing());
    let hold = if installing { run.attempt.order.hold } else { ManualGate::None };
    let needed = time_needed(update, &run.attempt).unwrap_or_default();
    if run.allow(limit, needed + update.validate_timeout)
        && dependencies::missing(run.turn, context.name).is_none()
    {
        run.say(match hold {
            ManualGate::Validation => {
                format!("waiting {} for `tickwarden update validate`", update.validate_timeout)
            }
            _ if installing && needed.is_zero() => "running the checks".into(),
            _ if installing => format!("it must stay healthy for {needed}"),
            _ if run.attempt.is_restart() && !run.attempt.is_returning() => {
                "checking the new instance".into()
            }
            _ => "checking the restored release".into(),
        });
    }
    let well = match readiness::watch(run, context, &instance, PhaseName::Start) {
        Err(Halt::Wait) => false,
        step => step.map(|()| true)?,
    };
    let well = well && (!installing || is_within_memory_limit(run, context, &instance)?);
    if hold == ManualGate::Validation {
        return readiness::by_deadline(run, *limit, Err(Halt::Wait), None, "confirmed by `update validate`");
    }
    let line = update.validate.as_ref().filter(|_| installing);
    if let Some(line) = line {
        run_validate(run, hook, limit, context, line)?;
    }

    let healthy_since = run.turn.now - run.turn.healthy_for(&instance);
    // A candidate's time on the side, without traffic, proves less.
    let end = if installing { healthy_since.max(run.attempt.entered) } else { healthy_since } + needed;
    run.turn.wake_at(end);
    if end <= run.turn.now {
        health::ask_for_probe(run.turn, context, &instance);
    }
    let proven = well && end <= run.turn.now;
    readiness::by_deadline(
        run,
        *limit,
        if proven { Ok(()) } else { Err(Halt::Wait) },
        Some(&instance),
        "steadily healthy",
    )?;
    if !run.attempt.is_returning()
        && let Some(switch) = &mut run.attempt.switch
    {
        switch.validated_at = Some(run.turn.wall());
    }
    Ok(())
}

/// A release that is over `memory.max` would be restarted for that as soon as it was validated.
fn is_within_memory_limit(
    run: &mut AttemptRun<'_, '_>,
    context: ServiceContext<'_>,
    instance: &Instance,
) -> PhaseResult<bool> {
    let Some(memory) = context.service.memory.as_deref().filter(|it| it.max.is_some()) else {
        return Ok(true);
    };
    let Some(excess) = measure::excess(run.turn, memory, instance.id) else { return Ok(false) };
    let (now, over_since) = (run.turn.now, &mut run.tally.over_limit_since);
    let Some(fault) = excess.filter(|fault| fault.kind == Kind::MemoryLimit) else {
        *over_since = None;
        return Ok(true);
    };
    over_since.take_if(|since| *since < instance.started);
    if now - *over_since.get_or_insert(now) >= memory.max_for(context.config) {
        fail(fault.detail)
    } else {
        Ok(false)
    }
}

/// Its failure counts against the release only if all that the service depends on was up throughout.
fn run_validate(
    run: &mut AttemptRun<'_, '_>,
    hook: &mut Task,
    limit: &mut TimeLimit,
    context: ServiceContext<'_>,
    line: &CommandLine,
) -> PhaseResult {
    if hook.is_done {
        return Ok(());
    }
    if !hook.job.is_running()
        && let Blame::Down(other) = dependencies::blame_since(run.turn, context.name, run.turn.now)
    {
        limit.clear();
        return Err(match dependencies::will_not_come(run.turn, other) {
            true => Halt::Cancel(format!("{other}, which it depends on, is down")),
            false => Halt::Wait,
        });
    }
    let (before, terms) = (*hook, Terms::REPEATABLE.about(context.spec_with([line])));
    let work = |run: &AttemptRun<'_, '_>| Work::Commands(vec![run.describe_to(context.in_release(line))]);
    let result = run.job_on(terms, hook, "validate", run.update.validate_timeout, work).map(drop);
    let Some(job) = before.job.job() else { return result };
    if hook.job.job().is_some_and(|new| new.id != job.id) {
        limit.clear();
    }
    match dependencies::blame_since(run.turn, context.name, job.started) {
        _ if !matches!(result, Err(Halt::Fail { .. })) => return result,
        Blame::Own => return result,
        Blame::Unknown => {
            *hook = before;
            run.turn.linger();
        }
        Blame::Down(other) | Blame::Restarted(other) => {
            run.excuse(other)?;
            run.say(format!("{other} went down under `validate`, so that is run again"));
            (*hook, *limit) = Default::default();
            run.turn.step_again();
        }
    }
    Err(Halt::Wait)
}
