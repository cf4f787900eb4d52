//! Sees to it that the release which comes next finds the newest data at its `shared` paths.

use super::prepare;
use crate::model::job::{JobAnswer, Work};
use crate::model::observation::Question;
use crate::model::release::SlotId;
use crate::model::update::{Downtime, PhaseName, Task, Way};
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};

/// The release that the attempt is taking out of service.
fn left(run: &AttemptRun<'_, '_>) -> Option<SlotId> {
    let left = if run.attempt.is_returning() { &run.attempt.target } else { &run.attempt.from };
    left.as_ref().map(|release| release.id)
}

/// Whether there is data to move. What the build of a new release has put there is left to that release.
pub(super) fn has_unshared_data(run: &mut AttemptRun<'_, '_>) -> PhaseResult<bool> {
    if run.update.shared.is_empty() || run.attempt.is_restart() {
        return Ok(false);
    }
    let name = run.name;
    let question = Question::Unshared(name.clone());
    let unlinked = run
        .turn
        .ask(question, |answers| answers.current_look.unshared.get(name).cloned())
        .ok_or(Halt::Wait)?;
    let earlier = run.attempt.goal().filter(|_| !run.attempt.is_installing()).map(|release| release.id);
    Ok(left(run).into_iter().chain(earlier).any(|id| unlinked.contains(&id.folder())))
}

/// After the old release has stopped, so that it writes nothing more.
pub(super) fn carry_over(run: &mut AttemptRun<'_, '_>, task: &mut Task) -> PhaseResult {
    // A job that was cut short may have moved the data, and still owe the link.
    if *task == Task::default() && !has_unshared_data(run)? {
        return Ok(());
    }
    let is_all_down = run.attempt.way() != Some(Way::WarmSwitch)
        && run.attempt.downtime == Downtime::AllMembers
        && run.attempt.phase.name() == PhaseName::CarryOver;
    let done = run.job(task, "the move of shared data", run.update.migrate_timeout, |run| Work::CarryOver {
        slots: prepare::slots(run),
        shared: run.update.shared_paths(),
        left: left(run),
        next: run.attempt.goal().filter(|_| is_all_down).map(|it| it.id),
    });
    let notes = match done {
        // Nothing is lost by it, and the service must come back all the same.
        Err(Halt::Fail { summary, .. }) if run.attempt.is_returning() => vec![summary],
        done => match done?.answer() {
            Some(JobAnswer::CarriedOver { moves }) => moves.clone(),
            _ => Vec::new(),
        },
    };
    for note in notes {
        run.say(note);
    }
    Ok(())
}
