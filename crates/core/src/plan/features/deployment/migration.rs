//! `migrate`. Unless it is live, it runs while no member has a process, and nor has any service that depends on one.

use super::{clearance, readiness};
use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::TimeLimit;
use crate::model::update::Task;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::{Asker, Want};

pub(super) fn migrate(run: &mut AttemptRun<'_, '_>, hook: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
    let (context, update, is_live) = (run.goal(), run.update, run.attempt.data.is_live);
    let line = update.migrate.as_ref().filter(|_| run.attempt.is_time_for_data());
    if line.is_some() && *hook == Task::default() {
        if !is_live {
            await_dependents_down(run, limit)?;
        }
        if readiness::coming_from_outside(run)?.is_some() {
            limit.clear();
            return Err(Halt::Wait);
        }
        run.attempt.data.migration_has_begun = true;
    }
    run.hook(hook, "migrate", line, update.migrate_timeout, |line| context.in_release(line))
}

/// They start again when the service is up.
pub(super) fn stop_dependents(run: &mut AttemptRun<'_, '_>) {
    let name = run.service.name;
    for dependent in clearance::outside_dependents(run.turn.config, run.members()) {
        // One that is denied keeps `migrate` waiting, up to its limit.
        if matches!(run.turn.copy(dependent).run, Run::Running(_) | Run::Preflight { .. })
            && let Ok(permit) = run.turn.may(dependent, Asker::Dependency)
        {
            run.turn.request(permit, Want::Restart, Reason::Dependency { on: name.clone() });
        }
    }
}

/// Passes once nothing that depends on a member has a process, and nor has a member that has left the config.
pub(super) fn await_dependents_down(run: &mut AttemptRun<'_, '_>, limit: &mut TimeLimit) -> PhaseResult {
    stop_dependents(run);
    run.await_requests()?;
    let has_process = |dependent: &&Name| {
        run.turn.copies().get(*dependent).is_some_and(|record| {
            record.instances().next().is_some() || matches!(record.run, Run::Preflight { .. })
        })
    };
    let (config, members) = (run.turn.config, run.members());
    let dependents = clearance::outside_dependents(config, members);
    let needs_it = |other: &Name| members.contains(other) || dependents.contains(&other);
    let removed = run
        .turn
        .copies()
        .iter()
        .filter(|(copy, it)| {
            let depends = it.instances().flat_map(|it| &it.depends_on).any(needs_it);
            !config.services.contains_key(*copy) && (depends || run.own.members.contains(copy))
        })
        .map(|(copy, _)| copy);
    let Some(running) = dependents.iter().copied().chain(removed).find(has_process) else {
        limit.clear();
        return Ok(());
    };
    run.allow(limit, run.update.migrate_timeout);
    match run.turn.is_over(*limit) || run.turn.may(running, Asker::Upkeep).is_err() {
        true => Err(Halt::Cancel(format!("{running} could not be stopped for `migrate`"))),
        false => Err(Halt::Wait),
    }
}
