//! What components go through outside an update: `components activate` and `deactivate`, and a `stop` and `start` of
//! their service. Only one job works on a service's components at a time.

use crate::model::component::{Batch, Component, ComponentJob, ComponentsStage};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::job::{Job, JobAnswer, Work};
use crate::model::name::Name;
use crate::model::release::Release;
use crate::model::service::{Run, StopPhase};
use crate::model::update::ComponentSwitch;
use crate::plan::Planner;

impl Planner<'_> {
    /// `None` if there is no active release, or components are not configured.
    fn start_component_job(&mut self, service: &Name, batch: Batch, list: Vec<Component>) -> Option<Job> {
        let timeout = self.context(service)?.service.update.as_ref()?.components.as_ref()?.stage_timeout;
        let slot = self.updates(service).active.as_ref()?.id;
        let job = ComponentJob { service: service.clone(), batch, slot, list, before: Vec::new() };
        Some(self.start_job(Work::Components(job), timeout))
    }

    /// `None` if no component is active.
    fn run_on_active_components(&mut self, service: &Name, batch: Batch) -> Option<Job> {
        let list = self.updates(service).active.as_ref()?.components.clone();
        list.iter().any(Component::is_active).then(|| self.start_component_job(service, batch, list))?
    }

    /// The stop signal waits for this, since `persist` and `drain` talk to the running service.
    pub(in crate::plan) fn is_shutting_components_down(&self, service: &Name) -> bool {
        self.state.updates(service).is_some_and(|it| matches!(it.components, ComponentsStage::Disposing(_)))
    }

    /// An update activates them by itself.
    pub(in crate::plan) fn awaits_components(&self, service: &Name) -> bool {
        self.state.updates(service).is_some_and(|it| match it.components {
            ComponentsStage::Disposing(_) | ComponentsStage::Activating(_) => true,
            ComponentsStage::Disposed => !it.owns_service(),
            ComponentsStage::Active | ComponentsStage::Activated | ComponentsStage::Reviving(_) => false,
        })
    }

    pub(super) fn follow_stop_with_components(&mut self, service: &Name) {
        if let Some(job) = self.updates(service).components.job() {
            self.collect_components(service, job);
        }
        let is_stopped = self.state.intent.stopped.contains(service);
        let updates = self.updates(service);
        let is_taken = updates.component_switch.is_some() || updates.owns_service();
        let stage = updates.components;
        if is_taken {
            return;
        }
        let is_paused = self.is_paused(service);
        let record = self.record(service);
        let next = match stage {
            ComponentsStage::Active | ComponentsStage::Activated if is_stopped => {
                let is_serving = record
                    .stopping
                    .iter()
                    .any(|stop| stop.phase == StopPhase::Queued && stop.reason.is_on_purpose());
                let job = self.run_on_active_components(
                    service,
                    if is_serving { Batch::Shutdown } else { Batch::Dispose },
                );
                job.map_or(stage, ComponentsStage::Disposing)
            }
            ComponentsStage::Disposed if !is_stopped => {
                let is_held = match &record.run {
                    Run::Due { reason, .. } => {
                        !record.stopping.is_empty() || (is_paused && !reason.is_asked_for())
                    }
                    _ => false,
                };
                if is_held || self.missing_dependency(service).is_some() {
                    return;
                }
                let job = self.run_on_active_components(service, Batch::Reactivate);
                job.map_or(ComponentsStage::Active, ComponentsStage::Activating)
            }
            ComponentsStage::Activated if record.instance().is_some_and(|it| it.ready.is_some()) => {
                let job = self.run_on_active_components(service, Batch::Revive);
                job.map_or(ComponentsStage::Active, ComponentsStage::Reviving)
            }
            stage => stage,
        };
        self.updates(service).components = next;
    }

    fn collect_components(&mut self, service: &Name, job: Job) {
        let Some(output) = self.collect(job) else { return };
        let stage = self.updates(service).components;
        let list = match output.answer() {
            Some(JobAnswer::Components(list)) => list.clone(),
            _ => Vec::new(),
        };
        let is_tried_again = output.is_cut_short() && !self.updates(service).components_retried;
        self.updates(service).components_retried = is_tried_again;
        if !output.exit.is_success() && !is_tried_again {
            self.emit(
                service,
                EventKind::Warning { warning: format!("the job of its components {}", output.summary()) },
            );
        }
        for component in list {
            let Some(stored) = component_of(&mut self.updates(service).active, &component.name)
                .filter(|it| it.is_active() && it.home == component.home)
            else {
                continue;
            };
            match (stage, &component.fault) {
                // Lost data is worth a word, but no quarantine: no new version depends on it.
                (ComponentsStage::Disposing(_), Some(fault)) => self.emit(
                    service,
                    EventKind::Warning { warning: format!("the component {}: {fault}", component.name) },
                ),
                _ => *stored = component,
            }
        }
        self.plan.linger = true;
        self.updates(service).components = match stage {
            ComponentsStage::Disposing(_)
                if is_tried_again && self.state.intent.stopped.contains(service) =>
            {
                ComponentsStage::Active
            }
            ComponentsStage::Disposing(_) => ComponentsStage::Disposed,
            _ if is_tried_again => ComponentsStage::Disposed,
            ComponentsStage::Activating(_) => ComponentsStage::Activated,
            _ => ComponentsStage::Active,
        };
    }

    /// Starts the job for `components activate` or `deactivate`.
    pub fn switch_component(&mut self, service: &Name, name: &Name, active: bool) -> Result<(), Problem> {
        let updates = self.updates(service);
        if updates.attempt.is_some()
            || updates.component_switch.is_some()
            || updates.components.job().is_some()
        {
            return Err(
                Problem::bad(format!("{service} is being updated")).hint("try again when that has ended")
            );
        }
        let list = updates.active.as_ref().map(|release| release.components.clone()).unwrap_or_default();
        let found = list.iter().find(|it| it.name == *name);
        let component =
            found.ok_or_else(|| crate::config::unknown("component", name, list.iter().map(|it| &it.name)))?;
        if component.required && !active {
            return Err(Problem::bad(format!("the component {name} is required")));
        }
        self.emit(
            service,
            EventKind::Request {
                command: format!("{} the component {name}", if active { "activate" } else { "deactivate" }),
            },
        );
        if active != component.is_active() {
            let batch = if active { Batch::Reinstate } else { Batch::Shutdown };
            let job = self.start_component_job(
                service,
                batch,
                vec![Component { off: false, fault: None, ..component.clone() }],
            );
            let updates = self.updates(service);
            updates.component_switch = job.map(|job| ComponentSwitch { component: name.clone(), batch, job });
            // A service that is stopped has it disposed again, until its start.
            if active && updates.components == ComponentsStage::Disposed {
                updates.components = ComponentsStage::Activated;
            }
        }
        // The choice holds for the release that a rollback would return to as well.
        let updates = self.updates(service);
        if !active {
            for release in [&mut updates.active, &mut updates.previous] {
                if let Some(component) = component_of(release, name) {
                    component.off = true;
                }
            }
        }
        Ok(())
    }

    pub(super) fn collect_component_switch(&mut self, service: &Name) {
        let Some(switch) = self.updates(service).component_switch.clone() else { return };
        let Some(output) = self.collect(switch.job) else { return };
        let updates = self.updates(service);
        updates.component_switch = None;
        if switch.batch == Batch::Reinstate
            && let Some(JobAnswer::Components(list)) = output.answer()
            && let [reinstated] = list.as_slice()
        {
            if let Some(component) = component_of(&mut updates.previous, &switch.component) {
                component.off = false;
            }
            if let Some(component) = component_of(&mut updates.active, &switch.component) {
                *component = reinstated.clone();
            }
        }
    }
}

fn component_of<'a>(release: &'a mut Option<Release>, name: &Name) -> Option<&'a mut Component> {
    release.as_mut()?.components.iter_mut().find(|component| component.name == *name)
}
