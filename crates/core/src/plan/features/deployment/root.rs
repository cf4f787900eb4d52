//! The phases in which the control files are promoted, and the wait for a tick that proves them.

use std::path::Path;

use super::attempt::fail;
use crate::model::command::Output;
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::text;
use crate::model::time::{Clock, Span, TimeLimit};
use crate::model::update::{Deployment, PhaseName, Promotion, RootStep, Task};
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::jobs::{JobStatus, Terms};

/// For copying files, beside the hooks.
const WORK_TIMEOUT: Span = Span::mins(5);

impl AttemptRun<'_, '_> {
    fn root_work(&self, step: RootStep) -> Option<Work> {
        let slot = self.attempt.target.as_ref()?.id;
        Some(Work::Root { service: self.service.name.clone(), slot, attempt: self.attempt.order.id, step })
    }

    fn root_job(&mut self, task: &mut Task, what: &str, step: RootStep) -> PhaseResult<Output> {
        let Some(work) = self.root_work(step) else { return fail("there is no release to promote from") };
        self.job(task, what, self.update.hook_timeout + WORK_TIMEOUT, |_| work)
    }

    pub(super) fn promotes_root(&self) -> bool {
        self.update.root.is_some() && !self.attempt.is_returning() && !self.attempt.is_restart()
    }

    pub(super) fn stage_root(&mut self, task: &mut Task) -> PhaseResult {
        if !self.promotes_root() {
            return Err(Halt::Arrive);
        }
        let output = self.root_job(task, "the check of the root's files", RootStep::Stage)?;
        let Some(JobAnswer::Staged(staged)) = output.answer().cloned() else {
            return fail("the check of the root's files gave no answer");
        };
        let Some(timeout) =
            self.update.root.as_ref().map(|root| root.timeout).filter(|_| !staged.paths.is_empty())
        else {
            return Err(Halt::Arrive);
        };
        self.say(format!("promoting {} into the root", text::count(staged.paths.len(), "file")));
        let deadline = TimeLimit::after(self.turn.clock, timeout);
        if let Some(switch) = &mut self.attempt.switch {
            switch.root =
                Some(Promotion { staged, deadline, guardian: JobSlot::default(), confirmed: false });
        }
        Ok(())
    }

    /// Passes while a job of the old binary stands ready to bring the backup back.
    fn keep_guardian(&mut self) -> PhaseResult {
        let Some(deadline) = self.attempt.root().map(|root| root.deadline) else { return Ok(()) };
        let (patience, is_over) = (deadline.left(self.turn.clock), self.turn.is_over(deadline));
        let timeout = patience + self.service.config.tick_timeout.times(3) + WORK_TIMEOUT;
        let Some((work, root)) = self.root_work(RootStep::Guard(patience)).zip(self.attempt.root_mut())
        else {
            return Ok(());
        };
        match root.guardian.poll(self.turn, Terms::REPEATABLE) {
            JobStatus::Running if !is_over => Ok(()),
            JobStatus::Due if !is_over => {
                root.guardian.start(self.turn, Terms::REPEATABLE, work, timeout);
                Err(Halt::Wait)
            }
            // A guardian that has a result has restored the backup.
            _ => fail("no tick from the new root succeeded in time"),
        }
    }

    pub(super) fn dismiss_guardian(&mut self) {
        if let Some(root) = self.attempt.root_mut() {
            root.guardian.cancel(self.turn);
        }
    }

    pub(super) fn apply_root(&mut self, task: &mut Task) -> PhaseResult {
        if self.attempt.root().is_none() || self.attempt.is_returning() {
            return Ok(());
        }
        self.keep_guardian()?;
        self.root_job(task, "the promotion", RootStep::Apply).map(drop)
    }

    pub(super) fn await_root(&mut self, announced: &mut bool) -> PhaseResult {
        let Some(root) =
            self.attempt.root().cloned().filter(|root| !root.confirmed && !self.attempt.is_returning())
        else {
            return Ok(());
        };
        if !*announced {
            *announced = true;
            self.say(format!(
                "waiting {} for a tick from the new root",
                root.deadline.left(self.turn.clock).rough()
            ));
        }
        self.keep_guardian().and(Err(Halt::Wait))
    }

    /// The first thing on the way back. The guardian may have done it already.
    pub(super) fn restore_root(&mut self, task: &mut Task) -> PhaseResult {
        self.dismiss_guardian();
        self.root_job(task, "the restoring of the root", RootStep::Restore).map(drop)
    }
}

/// The new root works: a tick has succeeded as `program`, or with none, the operator says so. Returns the attempt
/// that was waiting for that.
pub fn confirm_root(own: &mut Deployment, clock: Clock, program: Option<&Path>) -> Option<u64> {
    let attempt = own.attempt.as_mut().filter(|attempt| attempt.phase.name() == PhaseName::AwaitRoot)?;
    let root = attempt.root_mut().filter(|root| !root.deadline.left(clock).is_zero())?;
    let is_from_root =
        root.staged.binary.as_deref().zip(program).is_none_or(|(binary, program)| binary == program);
    root.confirmed |= is_from_root;
    is_from_root.then_some(attempt.order.id)
}
