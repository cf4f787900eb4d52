//! Whether an attempt may touch the service now. Whatever can be known beforehand is asked here, so that an
//! attempt never stops a working process and then finds that it has to wait, or cannot go on.

use super::attempt::fail;
use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::update::AttemptKind;
use crate::plan::dependencies;
use crate::plan::facts::MigrationStage;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::{Asker, Claim, successor};

impl AttemptRun<'_, '_> {
    /// What an update has to wait for before its switch, in words.
    pub(super) fn reason_to_wait(&mut self) -> PhaseResult<Option<String>> {
        let name = self.service.name;
        let asker = if self.attempt.order.despite_pause { Asker::Update } else { Asker::WaitingUpdate };
        if let Err(denial) = self.turn.may(name, asker) {
            return Ok(Some(format!("the service {}", denial.condition())));
        }
        if let Some(other) = dependencies::migrating(self.turn, name) {
            return Ok(Some(format!("{other}, which it depends on, is being migrated")));
        }
        if self.turn.instance(name).is_some()
            && let Some(other) = self.coming_dependency()?
        {
            return Ok(Some(format!("{other}, which it depends on, is down")));
        }
        Ok(dependencies::all_dependents(self.turn.config, name)
            .find_map(|dependent| self.wait_for_dependent(dependent)))
    }

    fn wait_for_dependent(&self, dependent: &Name) -> Option<String> {
        let (view, record) = (&self.turn.view, self.turn.copies().get(dependent)?);
        // Once the service is down, its update may be the very thing that the dependent's is waiting for.
        if view.is_claimed(dependent, Claim::Switch) && !dependencies::is_down(view, self.service.name) {
            return Some(format!("{dependent}, which depends on it, is being updated"));
        }
        self.update.migrate.as_ref()?;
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
    pub(super) fn check_successors(&mut self) -> PhaseResult {
        let (name, order) = (self.service.name, &self.attempt.order);
        // What is rolled back automatically is failing already.
        if order.force || order.action == AttemptKind::AutomaticRollback {
            return Ok(());
        }
        let migrates = self.attempt.is_installing() && self.update.migrate.is_some();
        if self.is_running(name)
            && let Err(cause) = successor::can_start(self.turn, self.goal()).ok_or(Halt::Wait)?
        {
            // These run after the stop, and may bring what is missing. If not, the old release comes back.
            let may_come_later = migrates || self.has_components() || self.has_unshared_data()?;
            if !may_come_later || successor::can_start(self.turn, self.service).ok_or(Halt::Wait)?.is_err() {
                return fail(format!("it could not be started: {cause}"));
            }
        }
        for dependent in dependencies::all_dependents(self.turn.config, name).filter(|_| migrates) {
            if let Some(context) = self.turn.context(dependent).filter(|_| self.is_running(dependent))
                && let Err(cause) = successor::can_start(self.turn, context).ok_or(Halt::Wait)?
            {
                return Err(Halt::Cancel(format!(
                    "{dependent} must be stopped for `migrate`, and could not be started again: {cause}"
                )));
            }
        }
        Ok(())
    }

    fn is_running(&self, name: &Name) -> bool {
        self.turn.living_instance(name).is_some()
    }
}
