//! A service that something else starts. The world has its process, and the planner has to find it.

use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::observation::{ExternalProcess, Family};
use super::rules::require;
use super::{Process, Simulation, Verdict};

impl Simulation {
    /// Shows each external process as the family of whichever instance has it on record.
    pub(super) fn look_at_externals(&mut self) {
        let world = &mut self.world;
        for (name, _) in world.config.services.iter().filter(|(_, service)| service.external.is_some()) {
            let process = self.externals.get(name).copied();
            let found = ExternalProcess { process: Ok(process), claim: None };
            world.seen.answers.current_look.external_processes.insert(name.clone(), found);
            let earlier = self
                .processes
                .extract_if(.., |_, it| it.service == *name)
                .inspect(|(id, _)| drop(world.seen.families.remove(id)));
            let was_unwell = earlier.filter(|(_, it)| it.was_unwell).count() > 0;
            let instances = world.state.copies.get(name).into_iter().flat_map(|record| record.instances());
            for instance in instances.filter(|it| it.leader == process) {
                let family =
                    Family { members: Vec::from_iter(process), leader: process, ..Family::default() };
                world.seen.families.insert(instance.id, family);
                self.processes
                    .insert(instance.id, Process { service: name.clone(), release: None, was_unwell });
            }
        }
    }

    /// What a `start` or `stop` command does that has worked.
    pub(super) fn obey(&mut self, work: &Work) {
        let Some((service, is_start)) = control_of(work) else { return };
        if is_start {
            let process = self.world.new_process();
            self.externals.insert(service.clone(), process);
        } else {
            self.externals.remove(service);
        }
    }

    pub(super) fn judge_control(&self, work: &Work) -> Verdict {
        let Some((service, true)) = control_of(work) else { return Ok(()) };
        require(!self.externals.contains_key(service), || format!("a second copy of {service} is asked for"))
    }
}

/// The service, and whether this is its `start` command.
fn control_of(work: &Work) -> Option<(&Name, bool)> {
    let Work::Control { service, invocation, .. } = work else { return None };
    Some((service, invocation.argv.last()? == "up"))
}
