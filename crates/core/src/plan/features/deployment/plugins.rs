//! What components go through outside an update: the `components` commands, a `stop` and `start` of
//! their service, and their quarantine. Only one job works on a service's components at a time.

use super::plugin_moves;
use crate::config::context::ServiceContext;
use crate::model::component::{Batch, Component, ComponentJob, ComponentsStage};
use crate::model::copy::Run;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::name::Name;
use crate::model::release::Release;
use crate::model::stop::StopPhase;
use crate::model::time::Span;
use crate::model::update::{ComponentSwitch, Deployment};
use crate::plan::dependencies;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::{Asker, Claim};
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub(super) fn claim(own: &Deployment, is_stopped: bool) -> Option<Claim> {
    match own.components {
        // The stop signal waits for this, since `persist` and `drain` talk to the running service.
        ComponentsStage::Disposing(_) => Some(Claim::PluginShutdown),
        ComponentsStage::Activating(_) | ComponentsStage::Reviving(_) if is_stopped => {
            Some(Claim::PluginShutdown)
        }
        ComponentsStage::Active if is_stopped && own.component_switch.is_some() => {
            Some(Claim::PluginShutdown)
        }
        ComponentsStage::Activating(_) => Some(Claim::PluginsInactive),
        // An update activates them by itself.
        ComponentsStage::Disposed => (!own.owns_service()).then_some(Claim::PluginsInactive),
        ComponentsStage::Active | ComponentsStage::Activated | ComponentsStage::Reviving(_) => None,
    }
}

/// `None` if there is no active release, components are not configured, or the list is empty.
pub(super) fn work(
    context: ServiceContext<'_>,
    own: &Deployment,
    batch: Batch,
    list: Vec<Component>,
) -> Option<(Work, Span)> {
    let timeout = context.service.update.as_ref()?.components.as_ref()?.stage_timeout;
    let has_work = list.iter().any(Component::is_active);
    let job = ComponentJob {
        service: context.name.clone(),
        batch,
        slot: own.active.as_ref()?.id,
        list,
        before: Vec::new(),
        only: None,
    };
    has_work.then_some((Work::Components(job), timeout))
}

pub(super) fn follow_service(turn: &mut Turn<'_>, context: ServiceContext<'_>, own: &mut Deployment) {
    run_switch(turn, context, own);
    if let Some(job) = own.components.job() {
        run_stage(turn, context, own, job);
    }
    let (name, record) = (context.name, turn.copy(context.name));
    let would_start = || match &record.run {
        Run::Due { reason, .. } => {
            record.stopping.is_empty() && turn.may(name, Asker::start_for(reason)).is_ok()
        }
        _ => true,
    };
    let new = JobSlot::default();
    own.components = match own.components {
        _ if own.component_switch.is_some() || own.owns_service() => return,
        ComponentsStage::Active | ComponentsStage::Activated
            if turn.is_stopped(name) && has_active(context, own) =>
        {
            ComponentsStage::Disposing(new)
        }
        ComponentsStage::Disposed
            if !turn.is_stopped(name) && would_start() && dependencies::missing(turn, name).is_none() =>
        {
            ComponentsStage::Activating(new)
        }
        ComponentsStage::Activated if record.instance().is_some_and(|it| it.ready.is_some()) => {
            ComponentsStage::Reviving(new)
        }
        _ => return,
    };
    run_stage(turn, context, own, new);
}

fn active_list(own: &Deployment) -> Vec<Component> {
    own.active.as_ref().map(|it| it.components.clone()).unwrap_or_default()
}

fn has_active(context: ServiceContext<'_>, own: &Deployment) -> bool {
    work(context, own, Batch::Dispose, active_list(own)).is_some()
}

/// Whether a service that is to stop on purpose still serves.
pub(super) fn awaits_stop_signal(view: &View<'_>, name: &Name) -> bool {
    view.copy(name).stopping.iter().any(|stop| {
        stop.progress.phase == StopPhase::Queued
            && stop.reason.is_on_purpose()
            && view.is_alive(&stop.instance)
    })
}

fn run_stage(turn: &mut Turn<'_>, context: ServiceContext<'_>, own: &mut Deployment, mut job: JobSlot) {
    let (name, stage) = (context.name, own.components);
    let (batch, running, next): (_, fn(JobSlot) -> ComponentsStage, _) = match stage {
        ComponentsStage::Disposing(_) => (
            if awaits_stop_signal(turn, name) { Batch::Shutdown } else { Batch::Dispose },
            ComponentsStage::Disposing,
            ComponentsStage::Disposed,
        ),
        ComponentsStage::Activating(_) => {
            (Batch::Reactivate, ComponentsStage::Activating, ComponentsStage::Activated)
        }
        ComponentsStage::Reviving(_) => (Batch::Revive, ComponentsStage::Reviving, ComponentsStage::Active),
        ComponentsStage::Active | ComponentsStage::Disposed | ComponentsStage::Activated => return,
    };
    let Some((work, timeout)) = work(context, own, batch, active_list(own)) else {
        job.cancel(turn);
        return own.components = ComponentsStage::Active;
    };
    let output = match job.poll(turn, Terms::REPEATABLE) {
        // The instance that it was for may be gone, so the components wait for the next one.
        JobStatus::Due
            if batch == Batch::Revive && turn.living_instance(name).is_none_or(|it| it.ready.is_none()) =>
        {
            return own.components = ComponentsStage::Activated;
        }
        JobStatus::Due | JobStatus::Outdated => {
            job.start(turn, Terms::REPEATABLE, work, timeout);
            return own.components = running(job);
        }
        JobStatus::Running => return,
        JobStatus::Done(output) => output,
        JobStatus::Failed(output) => {
            turn.warn(name, format!("the job of its components {}", output.summary()));
            output
        }
    };
    own.components = next;
    turn.linger();
    let Some(JobAnswer::Components(list)) = output.answer() else { return };
    for component in list {
        let Some(stored) = component_of(&mut own.active, &component.name)
            .filter(|it| it.is_active() && it.home == component.home)
        else {
            continue;
        };
        match (stage, &component.fault) {
            // Lost data is worth a word, but no quarantine: no new version depends on it.
            (ComponentsStage::Disposing(_), Some(fault)) => {
                turn.warn(name, format!("the component {}: {fault}", component.name))
            }
            _ => *stored = component.clone(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ComponentRequest {
    Activate,
    Deactivate,
    /// To the version that is installed. `force` goes on if the old one's `persist` fails.
    Update {
        force: bool,
    },
    Rollback {
        force: bool,
    },
}

pub fn switch_component(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    own: &mut Deployment,
    name: &Name,
    request: ComponentRequest,
) -> Result<(), Problem> {
    if own.attempt.is_some() || own.component_switch.is_some() || own.components.job().is_some() {
        return Err(
            Problem::bad(format!("{} is being updated", context.name)).hint("try again when that has ended")
        );
    }
    let list = active_list(own);
    let component = list.iter().find(|it| it.name == *name).ok_or_else(|| {
        let unknown = crate::config::unknown("component", name, list.iter().map(|it| &it.name));
        let hint = unknown.hint.iter().map(String::as_str).chain(["`update start --force` adds a new one"]);
        let hint = Vec::from_iter(hint).join("; ");
        unknown.hint(hint)
    })?;
    let active = match request {
        ComponentRequest::Activate => true,
        ComponentRequest::Deactivate => false,
        ComponentRequest::Update { force } => {
            return plugin_moves::update(turn, context, own, component, force);
        }
        ComponentRequest::Rollback { force } => {
            return plugin_moves::roll_back(turn, context, own, component, force);
        }
    };
    if component.required && !active {
        return Err(Problem::bad(format!("the component {name} is required")));
    }
    let verb = if active { "activate" } else { "deactivate" };
    turn.emit(context.name, EventKind::Request { command: format!("{verb} the component {name}") });
    if active != component.is_active() {
        let batch = if active { Batch::Reinstate } else { Batch::Shutdown };
        own.component_switch =
            Some(ComponentSwitch { component: name.clone(), batch, job: JobSlot::default(), moving: None });
        run_switch(turn, context, own);
        // A service that is stopped has it disposed again, until its start.
        if active && own.components == ComponentsStage::Disposed {
            own.components = ComponentsStage::Activated;
        }
    }
    // The choice holds for the releases that a rollback could return to as well.
    if !active {
        set_off(own.active.iter_mut().chain(own.kept.all_mut()), name, true);
    }
    Ok(())
}

fn run_switch(turn: &mut Turn<'_>, context: ServiceContext<'_>, own: &mut Deployment) {
    let Some(mut switch) = own.component_switch.take() else { return };
    if switch.moving.is_some() {
        return plugin_moves::advance(turn, context, own, switch);
    }
    let component = component_of(&mut own.active, &switch.component).map(|it| Component {
        off: false,
        fault: None,
        ..it.clone()
    });
    let Some((work, timeout)) = work(context, own, switch.batch, Vec::from_iter(component)) else {
        return switch.job.cancel(turn);
    };
    let Some(output) = switch.job.run(turn, Terms::REPEATABLE, timeout, || work) else {
        return own.component_switch = Some(switch);
    };
    if switch.batch == Batch::Reinstate
        && let Some(JobAnswer::Components(list)) = output.answer()
        && let [reinstated] = list.as_slice()
    {
        set_off(own.kept.all_mut(), &switch.component, false);
        component_of(&mut own.active, &switch.component).into_iter().for_each(|it| *it = reinstated.clone());
    }
}

fn set_off<'r>(releases: impl Iterator<Item = &'r mut Release>, name: &Name, off: bool) {
    releases.flat_map(|it| &mut it.components).filter(|it| it.name == *name).for_each(|it| it.off = off);
}

pub(super) fn component_of<'a>(release: &'a mut Option<Release>, name: &Name) -> Option<&'a mut Component> {
    release.as_mut()?.components.iter_mut().find(|component| component.name == *name)
}

/// The quarantined components of the committed release.
pub(super) fn quarantines(own: &Deployment) -> Vec<(Name, Fault)> {
    let committed = own.attempt.as_ref().map_or(&own.active, |attempt| &attempt.from);
    let describe = |it: &Component| {
        Some((
            it.name.clone(),
            Fault::new(Kind::Quarantined, format!("the component {}: {}", it.name, it.fault.as_ref()?)),
        ))
    };
    committed.iter().flat_map(|it| &it.components).filter(|it| !it.off).filter_map(describe).collect()
}

/// Keeps one incident open for each.
pub(super) fn report_quarantines(turn: &mut Turn<'_>, name: &Name, own: &Deployment) {
    if own.attempt.is_some() {
        return;
    }
    let quarantined = quarantines(own);
    for (component, fault) in &quarantined {
        let headline = format!("{name}: the component {component} is quarantined");
        turn.incident(name, Topic::Component(component.clone())).report_finding(fault.clone()).page(
            headline,
            format!("components list {name}"),
            FollowUp::Resolve,
        );
    }
    for incident in turn.open_incidents(name) {
        if matches!(&incident.topic, Topic::Component(component) if quarantined.iter().all(|(other, _)| other != component))
        {
            turn.incident(name, incident.topic.clone()).close_by(Remedy::Operator);
        }
    }
}
