//! Starts, collects and kills jobs.
//!
//! A job is in the state before it starts, and a result is read only by the record that holds its id. So a late
//! result can never be taken for that of later work.

use super::Planner;
use super::unknown::SHORTAGE_PAUSE;
use crate::model::action::Action;
use crate::model::command::Output;
use crate::model::job::{Job, Unfinished, Work};
use crate::model::mark::{Mark, Purpose};
use crate::model::process::{Exit, Signal};
use crate::model::time::Span;

/// Most jobs are over within this, and a tick waits that long to finish what they lead to.
const BRIEF: Span = Span::secs(1);
/// The runner enforces the timeout itself and keeps the output. It gets this long to do so.
const RUNNER_GRACE: Span = Span::secs(2);

/// A command that has lost its runner gets this long in all to end by itself. A `git` that is killed
/// leaves a lock and half a change.
const ORPHAN_GRACE: Span = Span::secs(3);

impl Planner<'_> {
    pub(super) fn start_job(&mut self, work: Work, timeout: Span) -> Job {
        let id = self.new_mark(Purpose::Job);
        self.start_job_as(id, work, timeout)
    }

    pub(super) fn start_job_as(&mut self, id: Mark, work: Work, timeout: Span) -> Job {
        let job = Job { id, started: self.now.at, timeout, settings: None };
        self.plan.actions.push(Action::StartJob { job, work });
        job
    }

    /// The job's result, or `None` while it runs or is being killed. A job whose runner is gone without
    /// a result ends as `Exit::Unknown`: it may have done none, some or all of its work. What it has left
    /// half done in a repository or a build is cleaned up first.
    pub(super) fn collect(&mut self, job: Job) -> Option<Output> {
        let age = self.now.at - job.started;
        if self.is_fresh(job) {
            return None;
        }
        if let Some(output) = self.seen.results.get(&job.id) {
            // A runner that was frozen after writing would otherwise stay for ever.
            let runner = self.seen.families.get(&job.id).and_then(|family| family.helper_process);
            if let Some(runner) = runner {
                self.signal(job.id, vec![runner], Signal::KILL);
            }
            // Whoever tries it again must not do so at once.
            return Some(output.clone()).filter(|output| !output.is_starved() || age >= SHORTAGE_PAUSE);
        }
        let overdue = age > job.timeout + RUNNER_GRACE;
        let unfinished = self.seen.unfinished.get(&job.id);
        let Some(family) = self.seen.families.get(&job.id) else {
            if unfinished.is_some() {
                self.state.edit().cancelled_jobs.remove(&job.id);
                self.plan.actions.push(Action::StartJob { job, work: Work::CleanUp });
                return None;
            }
            // The time for which the host was down is not the job's.
            let has_timed_out = overdue && !self.was_before_this_boot(job.started);
            return Some(Output::silent(if has_timed_out {
                Exit::TimedOut(job.timeout)
            } else {
                Exit::Unknown
            }));
        };
        // A clean-up has a time limit of its own, which its runner enforces.
        let is_cleaning_up =
            unfinished == Some(&Unfinished::BeingCleanedUp) && family.helper_process.is_some();
        let overdue = overdue && !is_cleaning_up;
        // Nothing goes on until the processes are gone, or two could work on the same files.
        if overdue || (family.helper_process.is_none() && family.age >= ORPHAN_GRACE) {
            self.cancel_job(job);
            if age > job.timeout + RUNNER_GRACE.times(10) && self.seen.killed.contains(&job.id) {
                return Some(Output::silent(Exit::TimedOut(job.timeout)));
            }
            self.plan.linger = true;
        } else if family.helper_is_frozen || family.frozen {
            // A service may be down for this job, and its deadline may be many minutes away.
            self.signal(job.id, family.everyone(), Signal::CONT);
        }
        // A tick that waits in vain asks for a one-shot timer, of which systemd writes to its journal. A poll is in no hurry.
        self.plan.linger |= age < BRIEF && job.id.owner() != self.config.owner(Purpose::Poll);
        None
    }

    /// A shutdown or a power cut says nothing about the job's work, and must not count as its failure.
    pub(super) fn was_ended_by_reboot(&self, job: Job, output: &Output) -> bool {
        output.exit == Exit::Unknown && self.was_before_this_boot(job.started)
    }

    /// Whether the job was asked for in this very round, so that no look can have seen it yet.
    fn is_fresh(&self, job: Job) -> bool {
        self.plan
            .actions
            .iter()
            .any(|action| matches!(action, Action::StartJob { job: new, .. } if new.id == job.id))
    }

    pub(super) fn cancel_job(&mut self, job: Job) {
        self.plan
            .actions
            .retain(|action| !matches!(action, Action::StartJob { job: new, .. } if new.id == job.id));
        if let Some(family) = self.seen.families.get(&job.id) {
            self.state.edit().cancelled_jobs.insert(job.id);
            self.signal(job.id, family.everyone(), Signal::KILL);
        }
    }

    /// The command that cancelled a job may have been killed before it could send the signal.
    pub(super) fn finish_cancelled_jobs(&mut self) {
        let families = &self.seen.families;
        self.state.edit().cancelled_jobs.retain(|id| families.contains_key(id));
        for id in self.state.cancelled_jobs.clone() {
            self.signal(id, families[&id].everyone(), Signal::KILL);
        }
    }

    /// A job that was cancelled, or lost with the state, is never collected, and may have left half a change too.
    pub(super) fn clean_up_after_forgotten_jobs(&mut self) {
        for &id in self.seen.unfinished.keys().filter(|id| !self.seen.families.contains_key(id)) {
            if !self.seen.results.contains_key(&id) && self.state.jobs().all(|job| job.id != id) {
                let job = Job { id, started: self.now.at, timeout: Span::ZERO, settings: None };
                self.plan.actions.push(Action::StartJob { job, work: Work::CleanUp });
            }
        }
    }
}
