//! Is the release good?
//!
//! Only an instance that runs the release can pass, and a dependency's failure does not count against it.

use super::attempt::fail;
use super::{errors, readiness, standing};
use crate::config::context::ServiceContext;
use crate::model::command::CommandLine;
use crate::model::copy::Instance;
use crate::model::finding::Kind;
use crate::model::job::Work;
use crate::model::time::{Moment, Span, TimeLimit};
use crate::model::update::{AttemptKind, ManualGate, PhaseName, Task, Way};
use crate::plan::dependencies::Blame;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::jobs::Terms;
use crate::plan::lifecycle::Asker;
use crate::plan::{dependencies, health, measure};

/// A release that has served before need only show that it still comes up and stays up.
const RECHECK_FOR: Span = Span::secs(3);

/// How closely an instance is looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scrutiny {
    /// It runs code or settings that have not served yet.
    Full,
    Recheck,
}

/// The lead's instance. Only one that really runs the release can prove it.
fn instance_to_judge<'a>(run: &AttemptRun<'_, 'a>) -> PhaseResult<Option<&'a Instance>> {
    if run.is_stopped() && run.attempt.is_installing() {
        return Err(Halt::Cancel("the service was stopped".into()));
    }
    if run.attempt.goal().is_none() || run.is_stopped() {
        return Ok(None);
    }
    let release = run.slot_of(run.attempt.goal());
    let instance = run.turn.instance(run.service.name).filter(|it| it.slot == release);
    instance.map(Some).ok_or(Halt::Goto(PhaseName::Start))
}

/// Whether an instance is well in this very look.
fn is_well(run: &mut AttemptRun<'_, '_>, instance: &Instance, again: PhaseName) -> PhaseResult<bool> {
    match readiness::watch(run, run.service, instance, again) {
        Err(Halt::Wait) => Ok(false),
        step => step.map(|()| true),
    }
}

/// For the phases in which other members have their turn. On the way back, they must have it whatever becomes of the lead.
pub(super) fn watch_lead(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    if run.attempt.is_returning() {
        return Ok(());
    }
    instance_to_judge(run)?.map_or(Ok(()), |it| is_well(run, it, PhaseName::Start).map(drop))
}

/// Until an edit's candidate is about to get traffic, a further edit or a pause ends its trial.
pub(super) fn follow_edit(run: &AttemptRun<'_, '_>) -> PhaseResult {
    use PhaseName::*;
    let is_on_the_side = matches!(run.attempt.phase.name(), Decide | Candidate | Smoke | Trial);
    if run.attempt.order.action != AttemptKind::Edit || run.attempt.is_returning() || !is_on_the_side {
        return Ok(());
    }
    match run.turn.may(run.service.name, Asker::Upkeep) {
        Err(denial) => Err(Halt::Cancel(format!("the service {}", denial.condition()))),
        Ok(_) if run.beside().is_some_and(|it| it.spec != run.goal().spec()) => {
            Err(Halt::Cancel("its settings were edited again".into()))
        }
        Ok(_) => Ok(()),
    }
}

pub(super) fn smoke(run: &mut AttemptRun<'_, '_>, hook: &mut Task) -> PhaseResult {
    let Some(line) = run.update.smoke.as_ref().filter(|_| run.attempt.needs_smoke()) else { return Ok(()) };
    let (instance, context, again) = match run.attempt.way() {
        Some(Way::WarmSwitch) => (run.beside(), run.goal().as_candidate(), PhaseName::Candidate),
        _ => (instance_to_judge(run)?, run.service, PhaseName::Start),
    };
    let instance = instance.ok_or(Halt::Goto(again))?;
    is_well(run, instance, again)?;
    let was_due = *hook == Task::default();
    let result = run_check(run, hook, &mut TimeLimit::default(), context.of(instance), "smoke", line);
    if was_due
        && hook.job.is_running()
        && run.update.ports().next().is_none()
        && !instance.is_private()
        && (run.update.on_switch.is_none() || run.update.drain.is_none())
        && run.attempt.from.is_some()
    {
        run.say("it has no port of its own, so it may get traffic before `smoke` has passed; `listen` or `ports` prevents that");
    }
    result
}

/// An edit's candidate goes through the whole validation beside the old instance.
pub(super) fn try_edit(run: &mut AttemptRun<'_, '_>, hook: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
    if run.attempt.order.action != AttemptKind::Edit || run.attempt.is_returning() {
        return Ok(());
    }
    let candidate = run.beside().ok_or(Halt::Goto(PhaseName::Candidate))?;
    prove(run, hook, limit, candidate, Scrutiny::Full)
}

pub(super) fn validate(run: &mut AttemptRun<'_, '_>, hook: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
    let Some(instance) = instance_to_judge(run)? else { return Ok(()) };
    prove(
        run,
        hook,
        limit,
        instance,
        if run.attempt.is_installing() { Scrutiny::Full } else { Scrutiny::Recheck },
    )?;
    if !run.attempt.is_returning()
        && let Some(switch) = &mut run.attempt.switch
    {
        switch.validated_at = Some(run.turn.wall());
    }
    Ok(())
}

/// After the last copy's turn, all must stay healthy for a moment more.
pub(super) fn confirm(run: &mut AttemptRun<'_, '_>, limit: &mut TimeLimit) -> PhaseResult {
    let Some(instance) = instance_to_judge(run)?.filter(|_| !run.attempt.is_returning()) else {
        return Ok(());
    };
    let needed = run.update.validate_for.min(RECHECK_FOR);
    run.allow(limit, needed + run.update.validate_timeout);
    let well = is_well(run, instance, PhaseName::Start)?;
    await_proof(run, limit, instance, well, run.attempt.entered, needed)
}

fn prove(
    run: &mut AttemptRun<'_, '_>,
    hook: &mut Task,
    limit: &mut TimeLimit,
    instance: &Instance,
    scrutiny: Scrutiny,
) -> PhaseResult {
    let (update, is_full, is_beside) =
        (run.update, scrutiny == Scrutiny::Full, run.attempt.phase.name() == PhaseName::Trial);
    let context = if is_beside { run.service.as_candidate() } else { run.service }.of(instance);
    let hold = if is_full { run.attempt.order.hold } else { ManualGate::None };
    let needed = match hold {
        _ if !is_full => update.validate_for.min(RECHECK_FOR),
        ManualGate::None => update.validate_for,
        ManualGate::Candidate | ManualGate::Released | ManualGate::Validation => Span::ZERO,
    };
    if run.allow(limit, needed + update.validate_timeout)
        && dependencies::missing(run.turn, context.name).is_none()
    {
        run.say(match hold {
            ManualGate::Validation => {
                format!("waiting {} for `tickwarden update validate`", update.validate_timeout)
            }
            _ if is_full && needed.is_zero() => "running the checks".into(),
            _ if is_full => format!("it must stay healthy for {needed}"),
            _ if run.attempt.is_restart() && !run.attempt.is_returning() => {
                "checking the new instance".into()
            }
            _ => "checking the restored release".into(),
        });
    }
    let well = is_well(run, instance, if is_beside { PhaseName::Candidate } else { PhaseName::Start })?;
    let well = well && (!is_full || is_within_memory_limit(run, context, instance)?);
    errors::judge(run, None)?;
    if hold == ManualGate::Validation {
        return readiness::by_deadline(run, *limit, Err(Halt::Wait), None, "confirmed by `update validate`");
    }
    if let Some(line) = update.validate.as_ref().filter(|_| is_full) {
        run_check(run, hook, limit, context, "validate", line)?;
    }
    // A candidate's time on the side, without traffic, proves less. Time for which the machine slept proves nothing.
    let awake_for = needed + update.validate_timeout - limit.left(run.turn.clock);
    let since = if is_full { run.attempt.entered.max(run.turn.now - awake_for) } else { Moment::default() };
    await_proof(run, limit, instance, well, since, needed)
}

/// Passes once the lead and the members that have had their turn have been healthy for `needed`, from `since` at the earliest.
fn await_proof(
    run: &mut AttemptRun<'_, '_>,
    limit: &mut TimeLimit,
    instance: &Instance,
    well: bool,
    since: Moment,
    needed: Span,
) -> PhaseResult {
    let end = (run.turn.now - run.turn.healthy_for(instance)).max(since) + needed;
    run.turn.wake_at(end);
    if end <= run.turn.now {
        health::ask_for_probe(run.turn, run.service.of(instance), instance);
    }
    let are_others_steady = standing::are_steady(run, limit, needed)?;
    let step = if well && end <= run.turn.now { Ok(()) } else { Err(Halt::Wait) };
    readiness::by_deadline(run, *limit, step, Some(instance), "steadily healthy")?;
    if are_others_steady && errors::judge(run, Some(end))? { Ok(()) } else { Err(Halt::Wait) }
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
fn run_check(
    run: &mut AttemptRun<'_, '_>,
    hook: &mut Task,
    limit: &mut TimeLimit,
    context: ServiceContext<'_>,
    key: &str,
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
    let result = run.job_on(terms, hook, key, run.update.validate_timeout, work).map(drop);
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
            run.say(format!("{other} went down under `{key}`, so that is run again"));
            (*hook, *limit) = Default::default();
            run.turn.step_again();
        }
    }
    Err(Halt::Wait)
}
