//! The phases in which components do their part.

use super::attempt::fail;
use crate::model::component::{Batch, Component, ComponentJob, ComponentsStage, Hook, HookFailure};
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, Work};
use crate::model::name::Name;
use crate::model::release::Release;
use crate::model::update::{Task, Way};
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::Want;
use crate::plan::turn::Turn;

pub(super) fn has_components(run: &AttemptRun<'_, '_>) -> bool {
    run.attempt.from.iter().chain(&run.attempt.target).any(|release| !release.components.is_empty())
}

/// Runs a batch on a release's components, and returns them as they are afterwards.
fn component_job(
    run: &mut AttemptRun<'_, '_>,
    task: &mut Task,
    what: &str,
    batch: Batch,
    release: Option<Release>,
) -> PhaseResult<Option<Vec<Component>>> {
    let is_concerned =
        |component: &Component| component.is_active() || (batch == Batch::Migrate && !component.off);
    let has_work = |release: &Release| batch == Batch::Stage || release.components.iter().any(is_concerned);
    let Some((rules, release)) = run.update.components.as_ref().zip(release.filter(has_work)) else {
        return Ok(None);
    };
    if run.attempt.is_restart() {
        return Ok(None);
    }
    let stage = &mut run.own.components;
    if stage.job().is_some() {
        return Err(Halt::Wait);
    }
    // Wherever the attempt ends, what is left to do for them is known.
    match batch {
        Batch::Shutdown | Batch::Dispose => *stage = ComponentsStage::Disposed,
        Batch::Activate | Batch::Reactivate | Batch::Revive => {
            *stage = ComponentsStage::Activated;
            run.attempt.data.is_exposed = true;
        }
        Batch::Stage | Batch::Migrate | Batch::Reinstate => {}
    }
    let output = run.job(task, &format!("the components' {what}"), rules.stage_timeout, |run| {
        let before = run
            .attempt
            .from
            .as_ref()
            .filter(|_| run.attempt.is_installing())
            .map(|from| from.components.clone())
            .unwrap_or_default();
        Work::Components(ComponentJob {
            service: run.service.name.clone(),
            batch,
            slot: release.id,
            list: release.components,
            before,
            only: None,
        })
    })?;
    match output.answer() {
        Some(JobAnswer::Components(list)) => Ok(Some(list.clone())),
        _ => fail("the components' job gave no answer"),
    }
}

/// Works on the release that the attempt is heading for. A required component's failure is the update's.
pub(super) fn on_components(
    run: &mut AttemptRun<'_, '_>,
    task: &mut Task,
    what: &str,
    batch: Batch,
) -> PhaseResult {
    if run.is_stopped() || (matches!(batch, Batch::Stage | Batch::Migrate) && !run.attempt.is_installing()) {
        return Ok(());
    }
    // Only a candidate has run, and they were never shut down.
    if run.attempt.way() == Some(Way::InPlace) && run.own.components.is_active() {
        return Ok(());
    }
    let Some(list) = component_job(run, task, what, batch, run.attempt.goal().cloned())? else {
        return Ok(());
    };
    if batch == Batch::Revive {
        run.own.components = ComponentsStage::Active;
    }
    book_components(run, list)
}

fn book_components(run: &mut AttemptRun<'_, '_>, list: Vec<Component>) -> PhaseResult {
    let goal = if run.attempt.is_returning() { &mut run.attempt.from } else { &mut run.attempt.target };
    let Some(goal) = goal else { return Ok(()) };
    let (id, before) = (goal.id, std::mem::replace(&mut goal.components, list.clone()));
    if let Some(active) = run.own.active.as_mut().filter(|active| active.id == id) {
        active.components.clone_from(&list);
    }
    for component in list.iter().filter(|component| !component.off) {
        let is_news = !before.iter().any(|old| {
            (&old.name, &old.fault, &old.set_back) == (&component.name, &component.fault, &component.set_back)
        });
        match (&component.fault, &component.set_back) {
            (Some(fault), _) if component.required && fault.stage == Hook::Persist => {
                return fail(format!(
                    "the required component {}: {fault}; `--force` goes on without that data",
                    component.name
                ));
            }
            // The next phase tries its previous version.
            (Some(fault), _) if fault.stage == Hook::Persist && is_news => {
                run.say(format!("the component {}: {fault}", component.name))
            }
            (Some(fault), _) if component.required => {
                return fail(format!("the required component {}: {fault}", component.name));
            }
            (Some(fault), _) if is_news => {
                run.say(format!("the component {} is left out: {fault}", component.name))
            }
            (None, Some(fault)) if is_news => {
                run.say(format!("the component {} stays on {}: {fault}", component.name, component.version))
            }
            _ => {}
        }
    }
    Ok(())
}

/// The components of the release that is about to be stopped. One that cannot save its state would
/// have stale data migrated, so that counts against its successor, unless the update is forced.
pub(super) fn shut_components_down(run: &mut AttemptRun<'_, '_>, task: &mut Task) -> PhaseResult {
    let is_running = run.turn.copy(run.service.name).instance().is_some();
    let batch = if is_running { Batch::Shutdown } else { Batch::Dispose };
    if !is_running && has_components(run) {
        run.request(Want::KeepDown);
    }
    let active = run.own.active.clone();
    let Some(old) = component_job(run, task, "shutdown", batch, active.clone())? else {
        return Ok(());
    };
    let was_active = |name: &Name| {
        active.iter().flat_map(|it| &it.components).any(|it| it.name == *name && it.is_active())
    };
    let failures =
        old.iter().filter(|it| was_active(&it.name)).filter_map(|it| Some((&it.name, it.fault.as_ref()?)));
    let mut list = run.attempt.goal().map(|goal| goal.components.clone()).unwrap_or_default();
    let counts = run.attempt.is_installing() && !run.attempt.order.force;
    for (name, fault) in failures {
        match list.iter_mut().find(|it| counts && it.name == *name && it.fault.is_none()) {
            Some(successor) => successor.fault = Some(fault.clone()),
            None => run.say(format!("the component {name}: {fault}; going on without that data")),
        }
    }
    if counts { book_components(run, list) } else { Ok(()) }
}

/// At the commit. A rollback of a component is an automatic rollback, and so alerts.
pub(super) fn report_set_backs(run: &mut AttemptRun<'_, '_>) {
    let (name, list) =
        (run.subject(), run.attempt.target.as_ref().map(|it| it.components.clone()).unwrap_or_default());
    for (component, fault) in
        list.iter().filter(|it| it.fault.is_none()).filter_map(|it| Some((it, it.set_back.as_ref()?)))
    {
        report_set_back(run.turn, name, component, fault);
    }
}

pub(super) fn report_set_back(
    turn: &mut Turn<'_>,
    name: &Name,
    component: &Component,
    failure: &HookFailure,
) {
    let headline = format!("{name}: the component {} stays on {}", component.name, component.version);
    turn.incident(name, Topic::Component(component.name.clone()))
        .open(Fault::new(Kind::RolledBack, format!("the component {}: {failure}", component.name)))
        .page(headline, format!("components list {name}"), FollowUp::Nothing)
        .close_by(Remedy::Rollback);
}
