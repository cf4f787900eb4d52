//! The phases in which the control files are promoted, and the wait for a tick that proves them.

use std::path::Path;

use super::attempt::fail;
use crate::model::command::Output;
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::text;
use crate::model::time::{Clock, Span, TimeLimit};
use crate::model::update::{Deployment, PhaseName, Promotion, RootStep, Task};
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::jobs::{JobStatus, Terms};

/// For copying files, beside the hooks.
const WORK_TIMEOUT: Span = Span::mins(5);

fn root_work(run: &AttemptRun<'_, '_>, step: RootStep) -> Option<Work> {
    let slot = run.attempt.target.as_ref()?.id;
    Some(Work::Root { service: run.service.name.clone(), slot, attempt: run.attempt.order.id, step })
}

fn root_job(
    run: &mut AttemptRun<'_, '_>,
    task: &mut Task,
    what: &str,
    step: RootStep,
) -> PhaseResult<Output> {
    let Some(work) = root_work(run, step) else { return fail("there is no release to promote from") };
    run.job(task, what, run.update.hook_timeout + WORK_TIMEOUT, |_| work)
}

pub(super) fn promotes_root(run: &AttemptRun<'_, '_>) -> bool {
    run.update.root.is_some() && !run.attempt.is_returning() && !run.attempt.is_restart()
}

pub(super) fn stage_root(run: &mut AttemptRun<'_, '_>, task: &mut Task) -> PhaseResult {
    if !promotes_root(run) {
        return Err(Halt::Arrive);
    }
    let output = root_job(run, task, "the check of the root's files", RootStep::Stage)?;
    let Some(JobAnswer::Staged(staged)) = output.answer().cloned() else {
        return fail("the check of the root's files gave no answer");
    };
    let Some(timeout) =
        run.update.root.as_ref().map(|root| root.timeout).filter(|_| !staged.paths.is_empty())
    else {
        return Err(Halt::Arrive);
    };
    run.say(format!("promoting {} into the root", text::count(staged.paths.len(), "file")));
    let deadline = TimeLimit::after(run.turn.clock, timeout);
    if let Some(switch) = &mut run.attempt.switch {
        switch.root = Some(Promotion { staged, deadline, guardian: JobSlot::default(), confirmed: false });
    }
    Ok(())
}

/// Passes while a job of the old binary stands ready to bring the backup back.
fn keep_guardian(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    let Some(deadline) = run.attempt.root().map(|root| root.deadline) else { return Ok(()) };
    let (patience, is_over) = (deadline.left(run.turn.clock), run.turn.is_over(deadline));
    let timeout = patience + run.service.config.tick_timeout.times(3) + WORK_TIMEOUT;
    let Some((work, root)) = root_work(run, RootStep::Guard(patience)).zip(run.attempt.root_mut()) else {
        return Ok(());
    };
    match root.guardian.poll(run.turn, Terms::REPEATABLE) {
        JobStatus::Running if !is_over => Ok(()),
        JobStatus::Due if !is_over => {
            root.guardian.start(run.turn, Terms::REPEATABLE, work, timeout);
            Err(Halt::Wait)
        }
        // A guardian that has a result has restored the backup.
        _ => fail("no tick from the new root succeeded in time"),
    }
}

pub(super) fn dismiss_guardian(run: &mut AttemptRun<'_, '_>) {
    if let Some(root) = run.attempt.root_mut() {
        root.guardian.cancel(run.turn);
    }
}

pub(super) fn apply_root(run: &mut AttemptRun<'_, '_>, task: &mut Task) -> PhaseResult {
    if run.attempt.root().is_none() || run.attempt.is_returning() {
        return Ok(());
    }
    keep_guardian(run)?;
    root_job(run, task, "the promotion", RootStep::Apply).map(drop)
}

pub(super) fn await_root(run: &mut AttemptRun<'_, '_>, announced: &mut bool) -> PhaseResult {
    let Some(root) =
        run.attempt.root().cloned().filter(|root| !root.confirmed && !run.attempt.is_returning())
    else {
        return Ok(());
    };
    if !*announced {
        *announced = true;
        run.say(format!(
            "waiting {} for a tick from the new root",
            root.deadline.left(run.turn.clock).rough()
        ));
    }
    keep_guardian(run).and(Err(Halt::Wait))
}

/// The first thing on the way back. The guardian may have done it already.
pub(super) fn restore_root(run: &mut AttemptRun<'_, '_>, task: &mut Task) -> PhaseResult {
    dismiss_guardian(run);
    root_job(run, task, "the restoring of the root", RootStep::Restore).map(drop)
}

/// The new root works: a tick has succeeded as `program`, or with none, the operator says so. Returns the attempt
/// that was waiting for that.
pub fn confirm_root(own: &mut Deployment, clock: Clock, program: Option<&Path>) -> Option<u64> {
    let attempt = own.attempt.as_mut().filter(|attempt| attempt.phase.name() == PhaseName::AwaitRoot)?;
    let root = attempt.root_mut().filter(|root| !root.deadline.left(clock).is_zero())?;
    let is_from_root =
        root.staged.binary.as_deref().zip(program).is_none_or(|(binary, program)| binary == program);
    root.confirmed |= is_from_root;
    is_from_root.then_some(attempt.order.id)
}
