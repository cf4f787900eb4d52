//! The phases in which the control files are promoted, and the wait for a tick that proves them.

use std::path::Path;

use super::{AttemptRun, Halt, PhaseResult, fail};
use crate::model::command::Output;
use crate::model::error::Problem;
use crate::model::job::{JobAnswer, Work};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::text;
use crate::model::time::Span;
use crate::model::update::{PhaseName, Promotion, RootStep, Task};
use crate::plan::Planner;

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
        let deadline = self.planner.now.at + timeout;
        if let Some(switch) = &mut self.attempt.switch {
            switch.root = Some(Promotion { staged, deadline, guardian: None, confirmed: false });
        }
        Ok(())
    }

    /// Passes while a job of the old binary stands ready to bring the backup back.
    fn keep_guardian(&mut self) -> PhaseResult {
        let Some(Promotion { guardian, mut deadline, .. }) = self.attempt.root().cloned() else {
            return Ok(());
        };
        let (now, never) = (self.planner.now.at, "no tick from the new root succeeded in time");
        let ended = match guardian.map(|job| self.planner.collect(job)) {
            Some(None) if now < deadline => return Ok(()),
            Some(Some(output)) => Some(output),
            _ => None,
        };
        // The time for which the host was down is not the new root's. A guardian that has a result has restored the backup.
        if let Some(timeout) = self.update.root.as_ref().map(|root| root.timeout)
            && self.planner.was_before_this_boot(deadline - timeout)
            && ended.as_ref().is_none_or(|output| output.exit == Exit::Unknown)
        {
            deadline = now + timeout;
        }
        if now >= deadline || ended.is_some_and(|output| output.exit != Exit::Unknown || !self.may_retry()) {
            return fail(never);
        }
        let patience = deadline - now;
        let timeout = patience + self.service.config.tick_timeout.times(3) + WORK_TIMEOUT;
        let job = self.root_work(RootStep::Guard(patience)).map(|work| self.planner.start_job(work, timeout));
        if let Some(root) = self.attempt.root_mut() {
            root.guardian = job;
            root.deadline = deadline;
        }
        Err(Halt::Wait)
    }

    pub(super) fn dismiss_guardian(&mut self) {
        if let Some(guardian) = self.attempt.root_mut().and_then(|root| root.guardian.take()) {
            self.planner.cancel_job(guardian);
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
                (root.deadline - self.planner.now.at).rough()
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

impl Planner<'_> {
    /// A tick has succeeded, as `program`. Returns whether an attempt was waiting for that.
    pub fn root_has_ticked(&mut self, program: &Path) -> bool {
        let (now, mut any) = (self.now.at, false);
        for updates in self.state.edit_all_updates() {
            if let Some(attempt) = &mut updates.attempt
                && attempt.phase.name() == PhaseName::AwaitRoot
                && let Some(root) = attempt.root_mut()
                && now < root.deadline
                && root.staged.binary.as_ref().is_none_or(|binary| binary == program)
            {
                root.confirmed = true;
                any = true;
            }
        }
        any
    }

    pub(super) fn complete(&mut self, name: &Name) -> Result<u64, Problem> {
        let now = self.now.at;
        let attempt = self
            .updates(name)
            .attempt
            .as_mut()
            .filter(|attempt| attempt.phase.name() == PhaseName::AwaitRoot);
        let waiting = attempt.and_then(|attempt| {
            Some((attempt.order.id, attempt.root_mut().filter(|root| now < root.deadline)?))
        });
        let (id, root) =
            waiting.ok_or_else(|| Problem::bad(format!("no update of {name} is awaiting a root restart")))?;
        root.confirmed = true;
        Ok(id)
    }
}
