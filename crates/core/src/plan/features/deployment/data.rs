//! `snapshot`: a copy of the data from before the migration, and the two cases in which it comes back.
//!
//! It comes back by itself only if nothing but the migration can have written since. Otherwise a person must ask.

use super::attempt::{AttemptRun, Halt, PhaseResult};
use super::{migration, prepare};
use crate::model::command::Output;
use crate::model::job::{JobAnswer, Work};
use crate::model::time::TimeLimit;
use crate::model::update::{DataStep, SnapshotId, Task};

fn run_step(
    run: &mut AttemptRun<'_, '_>,
    task: &mut Task,
    what: &str,
    step: DataStep,
) -> PhaseResult<Output> {
    run.job(task, what, run.update.migrate_timeout, |run| Work::Data { slots: prepare::slots(run), step })
}

pub(super) fn snapshot(run: &mut AttemptRun<'_, '_>, task: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
    // A rollback copies its snapshot now, so that too little room stops nothing.
    if let Some(id) = run.attempt.data.to_restore.filter(|_| !run.attempt.has_touched()) {
        return run_step(
            run,
            task,
            "the copy of the snapshot",
            DataStep::Stage { id, attempt: run.attempt.order.id },
        )
        .map(drop);
    }
    let (attempt, paths) = (&run.attempt, run.update.snapshot_paths());
    let is_due = !paths.is_empty() && attempt.is_time_for_data();
    let Some(of) = attempt.from.as_ref().or(attempt.target.as_ref()).filter(|_| is_due) else {
        return Ok(());
    };
    let (id, is_live) = (SnapshotId { of: of.id.folder(), attempt: attempt.order.id }, attempt.data.is_live);
    if !is_live && run.update.migrate.is_some() && *task == Task::default() {
        migration::await_dependents_down(run, limit)?;
    }
    run_step(run, task, "the snapshot", DataStep::Snapshot { id, paths, is_live })?;
    (run.attempt.data.snapshot, run.attempt.data.is_exposed) = (Some(id), is_live);
    Ok(())
}

/// Whether the way back has to replace the data, so that nothing may run.
pub(super) fn must_go_back(run: &AttemptRun<'_, '_>) -> bool {
    let data = &run.attempt.data;
    data.is_replaced || (data.can_be_undone() && data.note.is_none())
}

pub(super) fn restore(run: &mut AttemptRun<'_, '_>, task: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
    let (data, attempt) = (run.attempt.data.clone(), run.attempt.order.id);
    if !run.attempt.is_returning() {
        if data.to_restore.is_none() {
            return Ok(());
        }
        if *task == Task::default() {
            migration::await_dependents_down(run, limit)?;
        }
        run.attempt.data.is_replaced = true;
        let kept = replace(run, task, DataStep::Restore { attempt })?;
        return note(run, format!("the data is restored, and the newer data is kept in {kept}"));
    }
    if !must_go_back(run) {
        return Ok(());
    }
    let (step, source) = match data.snapshot {
        Some(id) => (DataStep::UndoMigration(id), id.dir(&prepare::slots(run))),
        None => (DataStep::UndoRestore { attempt }, prepare::slots(run).join("kept")),
    };
    let is_down =
        if *task == Task::default() { migration::await_dependents_down(run, limit) } else { Ok(()) };
    let outcome = match is_down.and_then(|()| replace(run, task, step)) {
        Ok(kept) if run.attempt.data.snapshot.take().is_some() => {
            format!("the data is as it was before the migration, and what that left is kept in {kept}")
        }
        Ok(kept) => format!("the newer data is back in place, and the snapshot's is kept in {kept}"),
        // The service must come back all the same.
        Err(Halt::Fail { summary, .. } | Halt::Cancel(summary)) => {
            format!("the data could not be put back from {}: {summary}", source.display())
        }
        Err(halt) => return Err(halt),
    };
    run.attempt.data.is_replaced = false;
    note(run, outcome)
}

/// Returns where the data is that was in the way.
fn replace(run: &mut AttemptRun<'_, '_>, task: &mut Task, step: DataStep) -> PhaseResult<String> {
    match run_step(run, task, "the restoring of the data", step)?.answer() {
        Some(JobAnswer::DataReplaced { set_aside }) => Ok(set_aside.display().to_string()),
        _ => super::attempt::fail("the restoring of the data gave no answer"),
    }
}

fn note(run: &mut AttemptRun<'_, '_>, note: String) -> PhaseResult {
    run.say(note.clone());
    run.attempt.data.note = Some(note);
    Ok(())
}

/// Hands the snapshot to the deployment, and returns what the end of the attempt has to say about the data.
pub(super) fn conclude(run: &mut AttemptRun<'_, '_>) -> Option<String> {
    let (attempt, snapshots) = (&run.attempt, &mut run.own.kept.snapshots);
    let (data, has_failed) = (&attempt.data, attempt.is_returning() || attempt.switch.is_none());
    if !has_failed {
        // A second `--restore-data` goes further back. The data from before the first release fits no release.
        snapshots.retain(|it| Some(*it) != data.to_restore);
        snapshots.extend(data.snapshot.filter(|_| attempt.from.is_some()));
        return data.note.clone().or_else(|| advice_after_rollback(run));
    }
    let has_changed = data.migration_has_begun || (attempt.has_touched() && data.is_exposed);
    let Some(snapshot) = data.snapshot.filter(|_| has_changed) else {
        let is_left = data.migration_has_begun && !attempt.has_touched();
        return data.note.clone().or(is_left.then(|| "what `migrate` has done to the data stays".into()));
    };
    snapshots.push(snapshot);
    data.note.clone().or_else(|| Some(advice(run, snapshot)))
}

fn advice_after_rollback(run: &AttemptRun<'_, '_>) -> Option<String> {
    let target =
        run.attempt.target.as_ref().filter(|_| !run.attempt.is_installing() && !run.attempt.is_restart())?;
    run.own.kept.snapshots.iter().rfind(|it| it.of == target.id.folder()).map(|it| advice(run, *it))
}

fn advice(run: &AttemptRun<'_, '_>, snapshot: SnapshotId) -> String {
    let dir = snapshot.dir(&prepare::slots(run));
    let command = match &run.attempt.from {
        Some(_) => format!(", and `tickwarden update rollback {} --restore-data` restores it", run.name),
        None => String::new(),
    };
    format!(
        "the data was left as it is; the snapshot from before update {} is {}{command}",
        snapshot.attempt,
        dir.display()
    )
}
