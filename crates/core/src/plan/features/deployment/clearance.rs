//! Whether an attempt may touch the service now. Whatever can be known beforehand is asked here, so that an
//! attempt never stops a working process and then finds that it has to wait, or cannot go on.

use super::attempt::fail;
use super::{components, readiness, shared};
use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::update::AttemptKind;
use crate::plan::dependencies;
use crate::plan::facts::MigrationStage;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::{Asker, Claim, successor};

/// What an update has to wait for before its switch, in words.
pub(super) fn reason_to_wait(run: &mut AttemptRun<'_, '_>) -> PhaseResult<Option<String>> {
    let name = run.service.name;
    let asker = if run.attempt.order.despite_pause { Asker::Update } else { Asker::WaitingUpdate };
    if let Err(denial) = run.turn.may(name, asker) {
        return Ok(Some(format!("the service {}", denial.condition())));
    }
    if let Some(other) = dependencies::migrating(run.turn, name) {
        return Ok(Some(format!("{other}, which it depends on, is being migrated")));
    }
    if run.turn.instance(name).is_some()
        && let Some(other) = readiness::coming_dependency(run)?
    {
        return Ok(Some(format!("{other}, which it depends on, is down")));
    }
    Ok(dependencies::all_dependents(run.turn.config, name)
        .find_map(|dependent| wait_for_dependent(run, dependent)))
}

fn wait_for_dependent(run: &AttemptRun<'_, '_>, dependent: &Name) -> Option<String> {
    let (view, record) = (&run.turn.view, run.turn.copies().get(dependent)?);
    // Once the service is down, its update may be the very thing that the dependent's is waiting for.
    if view.is_claimed(dependent, Claim::Switch) && !dependencies::is_down(view, run.service.name) {
        return Some(format!("{dependent}, which depends on it, is being updated"));
    }
    run.update.migrate.as_ref()?;
    let is_at_work = record.serving().next().is_some()
        || matches!(record.run, Run::Preflight { .. })
        || view.facts.migration(dependent) == Some(MigrationStage::Running);
    let condition = match view.may(dependent, Asker::Dependency) {
        Err(denial) if is_at_work => denial.condition(),
        _ if record.beside.is_some() => "has a candidate",
        _ => return None,
    };
    Some(format!("{dependent} {condition}, and must be down during `migrate`"))
}

/// Fails if something that is working would be stopped and could not be started again.
pub(super) fn check_successors(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    let (name, order) = (run.service.name, &run.attempt.order);
    // What is rolled back automatically is failing already.
    if order.force || order.action == AttemptKind::AutomaticRollback {
        return Ok(());
    }
    let migrates = run.attempt.is_installing() && run.update.migrate.is_some();
    if is_running(run, name)
        && let Err(cause) = successor::can_start(run.turn, run.goal()).ok_or(Halt::Wait)?
    {
        // These run after the stop, and may bring what is missing. If not, the old release comes back.
        let may_come_later = migrates || components::has_components(run) || shared::has_unshared_data(run)?;
        if !may_come_later || successor::can_start(run.turn, run.service).ok_or(Halt::Wait)?.is_err() {
            return fail(format!("it could not be started: {cause}"));
        }
    }
    for dependent in dependencies::all_dependents(run.turn.config, name).filter(|_| migrates) {
        if let Some(context) = run.turn.context(dependent).filter(|_| is_running(run, dependent))
            && let Err(cause) = successor::can_start(run.turn, context).ok_or(Halt::Wait)?
        {
            return Err(Halt::Cancel(format!(
                "{dependent} must be stopped for `migrate`, and could not be started again: {cause}"
            )));
        }
    }
    Ok(())
}

fn is_running(run: &AttemptRun<'_, '_>, name: &Name) -> bool {
    run.turn.living_instance(name).is_some()
}
