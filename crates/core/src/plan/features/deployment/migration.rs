//! `migrate`, which runs while neither the service nor any that depends on it has a process.

use super::readiness;
use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::TimeLimit;
use crate::model::update::Task;
use crate::plan::dependencies;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::{Asker, Want};

pub(super) fn migrate(run: &mut AttemptRun<'_, '_>, hook: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
    let (context, update) = (run.goal(), run.update);
    let line = update.migrate.as_ref().filter(|_| run.attempt.is_installing());
    if line.is_some() && *hook == Task::default() {
        await_dependents_down(run, limit)?;
        readiness::await_dependencies(run, limit)?;
    }
    run.hook(hook, "migrate", line, update.migrate_timeout, |line| context.in_release(line))
}

/// They start again when the service is up.
pub(super) fn stop_dependents(run: &mut AttemptRun<'_, '_>) {
    let name = run.service.name;
    for dependent in dependencies::all_dependents(run.turn.config, name) {
        // One that is denied keeps `migrate` waiting, up to its limit.
        if matches!(run.turn.copy(dependent).run, Run::Running(_) | Run::Preflight { .. })
            && let Ok(permit) = run.turn.may(dependent, Asker::Dependency)
        {
            run.turn.request(permit, Want::Restart, Reason::Dependency { on: name.clone() });
        }
    }
}

/// Passes once nothing that depends on the service has a process.
fn await_dependents_down(run: &mut AttemptRun<'_, '_>, limit: &mut TimeLimit) -> PhaseResult {
    stop_dependents(run);
    run.await_requests()?;
    let has_process = |dependent: &&Name| {
        run.turn.copies().get(*dependent).is_some_and(|record| {
            record.instances().next().is_some() || matches!(record.run, Run::Preflight { .. })
        })
    };
    let (config, name) = (run.turn.config, run.service.name);
    let needs_it =
        |other: &Name| other == name || dependencies::all_dependents(config, name).any(|it| it == other);
    let removed = run
        .turn
        .copies()
        .iter()
        .filter(|(copy, it)| {
            !config.services.contains_key(*copy) && it.instances().flat_map(|it| &it.depends_on).any(needs_it)
        })
        .map(|(copy, _)| copy);
    let Some(running) = dependencies::all_dependents(config, name).chain(removed).find(has_process) else {
        limit.clear();
        return Ok(());
    };
    run.allow(limit, run.update.migrate_timeout);
    match run.turn.is_over(*limit) || run.turn.may(running, Asker::Upkeep).is_err() {
        true => Err(Halt::Cancel(format!("{running} could not be stopped for `migrate`"))),
        false => Err(Halt::Wait),
    }
}
