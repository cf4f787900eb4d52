//! The warm switch of an app with components. The candidate starts beside the old release and stands by. The old release
//! is stopped, the components are switched, and only then is the candidate promoted.

use super::attempt::{AttemptRun, Halt, PhaseResult, fail};
use super::readiness;
use crate::model::release::Release;
use crate::model::update::{Downtime, Passive, PhaseName, Task};
use crate::plan::lifecycle::Remark;

/// After `smoke`.
pub(super) fn stand_by(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    if run.attempt.passive() != Some(Passive::Starting) {
        return Ok(());
    }
    if let Some(switch) = &mut run.attempt.switch {
        (switch.passive, switch.has_passed_in_private) = (Some(Passive::Waiting), true);
    }
    run.attempt.downtime = Downtime::AllMembers;
    run.say("the candidate stands by until the components are switched");
    if may_miss_the_switch(run) {
        let warning = "the candidate has started with the old plugins, and no `promote` hook tells it of the new ones; set \
                       `components.warm` to false if the app reads them only at its start, and otherwise to true";
        run.turn.warn(run.service.name, warning.into());
    }
    Err(Halt::Goto(PhaseName::Persist))
}

fn may_miss_the_switch(run: &AttemptRun<'_, '_>) -> bool {
    let versions = |release: &Option<Release>| {
        Vec::from_iter(
            release.iter().flat_map(|it| &it.components).map(|it| (it.name.clone(), it.version.clone())),
        )
    };
    run.update.promote.is_none()
        && run.update.components.as_ref().is_some_and(|it| it.warm.is_none())
        && versions(&run.attempt.from) != versions(&run.attempt.target)
}

/// The old release is not stopped for a candidate that has failed meanwhile.
pub(super) fn check_candidate(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    let is_needed = run.attempt.passive().is_some() && run.turn.living_instance(run.service.name).is_some();
    match run.beside().filter(|_| is_needed) {
        Some(candidate) if !run.turn.is_alive(candidate) => {
            readiness::watch(run, run.goal().as_candidate(), candidate, PhaseName::Stop)?;
            fail("the candidate has ended")
        }
        _ => Ok(()),
    }
}

/// A candidate that has ended, or cannot be promoted, makes way for an ordinary start.
pub(super) fn promote(run: &mut AttemptRun<'_, '_>, hook: &mut Task) -> PhaseResult {
    let Some(candidate) = run.beside() else { return Ok(()) };
    let (context, update) = (run.goal().as_candidate().of(candidate), run.update);
    let promoted = match run.turn.is_alive(candidate) {
        true => run
            .hook(hook, "promote", update.promote.as_ref(), update.hook_timeout, |it| context.in_release(it)),
        false => fail("it has ended"),
    };
    match promoted {
        Ok(()) => run.turn.tell(context.name, Remark::SwapInCandidate(run.reason())),
        Err(Halt::Fail { summary, .. }) => {
            run.say(format!(
                "the release is started anew, because its candidate could not be promoted: {summary}"
            ));
            run.retire_beside();
        }
        Err(halt) => return Err(halt),
    }
    Ok(())
}
