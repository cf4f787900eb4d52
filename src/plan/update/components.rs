//! The phases in which components do their part, and their quarantine.

use super::{AttemptRun, PhaseResult, fail};
use crate::model::component::{Batch, Component, ComponentJob};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, Work};
use crate::model::name::Name;
use crate::model::release::Release;
use crate::model::update::{ComponentSwitch, Task};
use crate::plan::Planner;

impl AttemptRun<'_, '_> {
    pub(super) fn has_components(&self) -> bool {
        self.attempt.from.iter().chain(&self.attempt.target).any(|release| !release.components.is_empty())
    }

    /// Runs a batch on a release's components, and returns them as they are afterwards.
    fn component_job(
        &mut self,
        task: &mut Task,
        what: &str,
        batch: Batch,
        release: Option<Release>,
    ) -> PhaseResult<Option<Vec<Component>>> {
        let has_work =
            |release: &Release| batch == Batch::Stage || release.components.iter().any(Component::is_active);
        let Some((rules, release)) = self.update.components.as_ref().zip(release.filter(has_work)) else {
            return Ok(None);
        };
        let output = self.job(task, &format!("the components' {what}"), rules.stage_timeout, |run| {
            let before = run.attempt.from.as_ref().map(|from| from.components.clone()).unwrap_or_default();
            Work::Components(ComponentJob {
                service: run.service.name.clone(),
                batch,
                slot: release.id,
                list: release.components,
                before,
            })
        })?;
        match output.answer() {
            Some(JobAnswer::Components(list)) => Ok(Some(list.clone())),
            _ => fail("the components' job gave no answer"),
        }
    }

    /// Works on the release that the attempt is heading for. A required component's failure is the update's.
    pub(super) fn on_components(&mut self, task: &mut Task, what: &str, batch: Batch) -> PhaseResult {
        if self.is_stopped()
            || (matches!(batch, Batch::Stage | Batch::Migrate) && !self.attempt.is_installing())
        {
            return Ok(());
        }
        let Some(list) = self.component_job(task, what, batch, self.attempt.goal().cloned())? else {
            return Ok(());
        };
        self.book_components(list)
    }

    fn book_components(&mut self, list: Vec<Component>) -> PhaseResult {
        let goal =
            if self.attempt.is_returning() { &mut self.attempt.from } else { &mut self.attempt.target };
        let Some(goal) = goal else { return Ok(()) };
        let (id, before) = (goal.id, std::mem::replace(&mut goal.components, list.clone()));
        if let Some(active) =
            self.planner.updates(self.service.name).active.as_mut().filter(|active| active.id == id)
        {
            active.components.clone_from(&list);
        }
        for component in list.iter().filter(|component| !component.off) {
            let is_news = !before.iter().any(|old| {
                (&old.name, &old.fault, &old.set_back)
                    == (&component.name, &component.fault, &component.set_back)
            });
            match (&component.fault, &component.set_back) {
                (Some(fault), _) if component.required => {
                    return fail(format!("the required component {}: {fault}", component.name));
                }
                (Some(fault), _) if is_news => {
                    self.say(format!("the component {} is left out: {fault}", component.name))
                }
                (None, Some(fault)) if is_news => self
                    .say(format!("the component {} stays on {}: {fault}", component.name, component.version)),
                _ => {}
            }
        }
        Ok(())
    }

    /// The components of the release that is about to be stopped. One that cannot save its state would
    /// have stale data migrated, so that counts against its successor.
    pub(super) fn shut_components_down(&mut self, task: &mut Task) -> PhaseResult {
        let is_running = self.planner.record(self.service.name).instance().is_some();
        let active = self.planner.updates(self.service.name).active.clone().filter(|_| is_running);
        let Some(old) = self.component_job(task, "shutdown", Batch::Shutdown, active.clone())? else {
            return Ok(());
        };
        let was_active = |name: &Name| {
            active.iter().flat_map(|it| &it.components).any(|it| it.name == *name && it.is_active())
        };
        let mut list = self
            .attempt
            .goal()
            .filter(|_| self.attempt.is_installing())
            .map(|goal| goal.components.clone())
            .unwrap_or_default();
        for component in
            list.iter_mut().filter(|component| component.fault.is_none() && was_active(&component.name))
        {
            component.fault =
                old.iter().find(|old| old.name == component.name).and_then(|old| old.fault.clone());
        }
        if self.attempt.is_installing() { self.book_components(list) } else { Ok(()) }
    }

    /// At the commit. A rollback of a component is an automatic rollback, and so alerts.
    pub(super) fn report_set_backs(&mut self) {
        let (name, list) = (
            self.service.name,
            self.attempt.target.as_ref().map(|it| it.components.clone()).unwrap_or_default(),
        );
        for (component, fault) in
            list.iter().filter(|it| it.fault.is_none()).filter_map(|it| Some((it, it.set_back.as_ref()?)))
        {
            let (topic, headline) = (
                Topic::Component(component.name.clone()),
                format!("{name}: the component {} stays on {}", component.name, component.version),
            );
            self.planner.open(
                name,
                topic.clone(),
                Fault::new(Kind::RolledBack, format!("the component {}: {fault}", component.name)),
            );
            self.planner.page(name, &topic, headline, format!("update status {name}"), FollowUp::Nothing);
            self.planner.close_by(name, &topic, Remedy::Rollback);
        }
    }
}

impl Planner<'_> {
    /// Keeps one incident open for each quarantined component of the committed release.
    pub(super) fn report_quarantines(&mut self, name: &Name) {
        let updates = self.updates(name);
        if updates.attempt.is_some() {
            return;
        }
        let list = updates.active.as_ref().map(|active| active.components.clone()).unwrap_or_default();
        let quarantined: Vec<_> = list
            .iter()
            .filter(|it| !it.off)
            .filter_map(|it| Some((Topic::Component(it.name.clone()), it, it.fault.as_ref()?)))
            .collect();
        for (topic, component, fault) in &quarantined {
            self.raise(
                name,
                topic.clone(),
                Fault::new(Kind::Quarantined, format!("the component {}: {fault}", component.name)),
            );
            let headline = format!("{name}: the component {} is quarantined", component.name);
            self.page(name, topic, headline, format!("components list {name}"), FollowUp::Resolve);
        }
        let open = self.state.open_incidents(name).filter(|it| matches!(it.topic, Topic::Component(_)));
        let over: Vec<_> = open
            .map(|it| it.topic.clone())
            .filter(|topic| quarantined.iter().all(|(other, ..)| other != topic))
            .collect();
        for topic in &over {
            self.close_by(name, topic, Remedy::Operator);
        }
    }

    /// Starts the job for `components activate` or `deactivate`.
    pub fn switch_component(&mut self, service: &Name, name: &Name, active: bool) -> Result<(), Problem> {
        let timeout = self
            .context(service)
            .and_then(|it| it.service.update.as_ref()?.components.as_ref())
            .map(|rules| rules.stage_timeout);
        let updates = self.updates(service);
        if updates.attempt.is_some() || updates.component_switch.is_some() {
            return Err(
                Problem::bad(format!("{service} is being updated")).hint("try again when that has ended")
            );
        }
        let list = updates.active.as_ref().map(|release| release.components.clone()).unwrap_or_default();
        let found =
            list.iter().find(|it| it.name == *name).zip(updates.active.as_ref().map(|release| release.id));
        let (component, slot) =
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
            let (batch, list) = (
                if active { Batch::Reinstate } else { Batch::Shutdown },
                vec![Component { off: false, fault: None, ..component.clone() }],
            );
            let job = self.start_job(
                Work::Components(ComponentJob {
                    service: service.clone(),
                    batch,
                    slot,
                    list,
                    before: Vec::new(),
                }),
                timeout.unwrap_or_default(),
            );
            self.updates(service).component_switch =
                Some(ComponentSwitch { component: name.clone(), batch, job });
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
