//! `migrate`, which runs while neither the service nor any that depends on it has a process.

use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::TimeLimit;
use crate::model::update::Task;
use crate::plan::dependencies;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::{Asker, Want};

impl AttemptRun<'_, '_> {
    pub(super) fn migrate(&mut self, hook: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
        let (context, update) = (self.goal(), self.update);
        let line = update.migrate.as_ref().filter(|_| self.attempt.is_installing());
        if line.is_some() && *hook == Task::default() {
            self.await_dependents_down(limit)?;
            self.await_dependencies(limit)?;
        }
        self.hook(hook, "migrate", line, update.migrate_timeout, |line| context.in_release(line))
    }

    /// They start again when the service is up.
    pub(super) fn stop_dependents(&mut self) {
        let name = self.service.name;
        for dependent in dependencies::all_dependents(self.turn.config, name) {
            // One that is denied keeps `migrate` waiting, up to its limit.
            if matches!(self.turn.copy(dependent).run, Run::Running(_) | Run::Preflight { .. })
                && let Ok(permit) = self.turn.may(dependent, Asker::Dependency)
            {
                self.turn.request(permit, Want::Restart, Reason::Dependency { on: name.clone() });
            }
        }
    }

    /// Passes once nothing that depends on the service has a process.
    fn await_dependents_down(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        self.stop_dependents();
        self.await_requests()?;
        let has_process = |dependent: &&Name| {
            self.turn.copies().get(*dependent).is_some_and(|record| {
                record.instances().next().is_some() || matches!(record.run, Run::Preflight { .. })
            })
        };
        let Some(running) =
            dependencies::all_dependents(self.turn.config, self.service.name).find(has_process)
        else {
            limit.clear();
            return Ok(());
        };
        self.allow(limit, self.update.migrate_timeout);
        match self.turn.is_over(*limit) || self.turn.may(running, Asker::Upkeep).is_err() {
            true => Err(Halt::Cancel(format!("{running} could not be stopped for `migrate`"))),
            false => Err(Halt::Wait),
        }
    }
}
