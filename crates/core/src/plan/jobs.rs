//! The job slot: it starts a job, keeps its deadline, repeats it if it is cut short, and says how it has ended.
//!
//! A job is in the state before it starts, and a result is read only by the slot that holds its id. So a late
//! result can never be taken for that of later work.

use std::collections::BTreeSet;

use crate::model::action::Action;
use crate::model::command::Output;
use crate::model::job::{Job, JobSlot, Unfinished, Work};
use crate::model::mark::{Fingerprint, Mark, Purpose};
use crate::model::process::{Exit, Signal};
use crate::model::time::Span;
use crate::plan::effects::PlanItem;
use crate::plan::turn::{Effect, Turn};

/// The wait before something is tried again that tickwarden had no descriptors, processes or memory for.
pub(super) const SHORTAGE_PAUSE: Span = Span::secs(2);
/// How often a job is repeated that a kill, a reboot or a shortage has cut short. The work itself may be their cause.
pub(super) const MOST_REPEATS: u8 = 3;
/// Most jobs are over within this, and a tick waits that long to finish what they lead to.
const BRIEF: Span = Span::secs(1);
/// The runner enforces the timeout itself and keeps the output. It gets this long to do so.
const RUNNER_GRACE: Span = Span::secs(2);
/// A command that has lost its runner gets this long in all to end by itself. A `git` that is killed
/// leaves a lock and half a change.
const ORPHAN_GRACE: Span = Span::secs(3);

#[derive(Debug)]
pub(super) enum JobStatus {
    /// Nothing runs: no job was started, or the last one was cut short. The owner starts one when it is ready.
    Due,
    Running,
    Done(Output),
    Failed(Output),
    /// It has ended, and the settings that it was about have been edited since it began.
    Outdated,
}

/// What the owner of a slot says about its job.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    is_repeatable: bool,
    settings: Option<Fingerprint>,
}

impl Terms {
    pub const REPEATABLE: Terms = Terms { is_repeatable: true, settings: None };
    /// For work of which a half is not safe to do again. It is repeated only if it never began.
    pub const ONCE: Terms = Terms { is_repeatable: false, settings: None };

    /// The result counts only for these settings.
    pub fn about(self, settings: Fingerprint) -> Terms {
        Terms { settings: Some(settings), ..self }
    }
}

impl JobSlot {
    pub(super) fn start(&mut self, turn: &mut Turn<'_>, terms: Terms, work: Work, timeout: Span) -> Mark {
        let id = match work.subject_in_memory() {
            // The state's own numbers would have to be saved.
            Some(name) => turn
                .config
                .owner(Purpose::Poll)
                .mark(Fingerprint::of([format!("{name} {}", turn.now.as_millis())]).0),
            None => turn.new_mark(Purpose::Job),
        };
        let repeats = self.0.map_or(0, |cut_short| cut_short.repeats.saturating_add(1));
        let job = Job { settings: terms.settings, repeats, ..Job::new(id, turn.clock, timeout) };
        turn.act(Action::StartJob { job, work });
        self.0 = Some(job);
        id
    }

    /// The slot is empty once it has answered `Done`, `Failed` or `Outdated`.
    pub(super) fn poll(&mut self, turn: &mut Turn<'_>, terms: Terms) -> JobStatus {
        let Some(job) = self.0.filter(|job| !job.is_cut_short) else {
            return JobStatus::Due;
        };
        let Some(output) = collect(turn, job) else { return JobStatus::Running };

        self.0 = None;
        output.warnings.iter().for_each(|(subject, warning)| turn.warn(subject, warning.clone()));
        let may_repeat =
            matches!(output.exit, Exit::Starved(_)) || (terms.is_repeatable && output.is_cut_short());
        if job.settings.zip(terms.settings).is_some_and(|(then, now)| then != now) {
            JobStatus::Outdated
        } else if output.exit.is_success() {
            JobStatus::Done(output)
        } else if may_repeat && job.repeats < MOST_REPEATS {
            self.0 = Some(Job { is_cut_short: true, ..job });
            JobStatus::Due
        } else {
            JobStatus::Failed(output)
        }
    }

    /// For an owner that is always ready. It starts the job whenever it is due or outdated, and returns its output at the end.
    pub(super) fn run(
        &mut self,
        turn: &mut Turn<'_>,
        terms: Terms,
        timeout: Span,
        work: impl FnOnce() -> Work,
    ) -> Option<Output> {
        match self.poll(turn, terms) {
            JobStatus::Due | JobStatus::Outdated => _ = self.start(turn, terms, work(), timeout),
            JobStatus::Running => {}
            JobStatus::Done(output) | JobStatus::Failed(output) => return Some(output),
        }
        None
    }

    pub(super) fn cancel(&mut self, turn: &mut Turn<'_>) {
        if let Some(job) = self.0.take() {
            turn.output(PlanItem::CancelJob(job.id));
        }
    }
}

/// The job's result, or `None` while it runs or is being killed. A job whose runner is gone without
/// a result ends as `Exit::Unknown`: it may have done none, some or all of its work. What it has left
/// half done in a repository or a build is cleaned up first.
fn collect(turn: &mut Turn<'_>, job: Job) -> Option<Output> {
    let (seen, age) = (turn.seen, job.age(turn.clock));
    if is_new(turn, job) {
        return None;
    }
    let family = seen.families.get(&job.id);
    if let Some(output) = seen.results.get(&job.id) {
        // A runner that was frozen after writing would otherwise stay for ever.
        if let Some(runner) = family.and_then(|family| family.helper_process) {
            turn.signal(job.id, vec![runner], Signal::KILL);
        }
        if output.is_starved() && age < SHORTAGE_PAUSE {
            turn.wake_at(turn.now + (SHORTAGE_PAUSE - age));
            return None;
        }
        return Some(output.clone());
    }
    let is_overdue = age > job.timeout + RUNNER_GRACE;
    let unfinished = seen.unfinished.get(&job.id);
    let Some(family) = family else {
        if unfinished.is_some() {
            turn.output(PlanItem::ForgetCancelledJob(job.id));
            turn.act(Action::StartJob { job, work: Work::CleanUp });
            return None;
        }

        // One that a kill or a reboot has ended has not timed out, however late that is seen.
        return Some(Output::silent(if is_overdue && turn.cancelled_jobs().contains(&job.id) {
            Exit::TimedOut(job.timeout)
        } else {
            Exit::Unknown
        }));
    };
    // A clean-up has a time limit of its own, which its runner enforces.
    let is_cleaning_up = unfinished == Some(&Unfinished::BeingCleanedUp) && family.helper_process.is_some();
    // Nothing goes on until the processes are gone, or two could work on the same files.
    if (is_overdue && !is_cleaning_up) || (family.helper_process.is_none() && family.age >= ORPHAN_GRACE) {
        turn.output(PlanItem::CancelJob(job.id));

        if age > job.timeout + RUNNER_GRACE.times(10) && seen.killed.contains(&job.id) {
            return Some(Output::silent(Exit::TimedOut(job.timeout)));
        }
        turn.linger();
    } else if family.helper_is_frozen || family.frozen {
        // A service may be down for this job, and its deadline may be many minutes away.
        turn.signal(job.id, family.everyone(), Signal::CONT);
    }
    // A tick that waits in vain asks for a one-shot timer, of which systemd writes to its journal.
    if age < BRIEF && job.id.owner() != turn.config.owner(Purpose::Poll) {
        turn.linger();
    }
    None
}

/// Whether the job was asked for in this very round, so that no look can have seen it yet.
fn is_new(turn: &Turn<'_>, job: Job) -> bool {
    let starts_it = |effect: &Effect| matches!(effect, Effect::Output(PlanItem::Action(action)) if matches!(**action, Action::StartJob { job: new, .. } if new.id == job.id));
    turn.round.started.contains(&job.id) || turn.wants.effects.iter().any(starts_it)
}

/// Ends the jobs that no slot holds. `held` are those that one does.
pub(super) fn end_forgotten(turn: &mut Turn<'_>, held: &BTreeSet<Mark>) {
    let seen = turn.seen;
    // The command that cancelled a job may have been killed before it could send the signal.
    for &id in turn.cancelled_jobs() {
        match seen.families.get(&id) {
            Some(family) => turn.signal(id, family.everyone(), Signal::KILL),
            // Its slot has yet to learn that it was killed.
            None if held.contains(&id) => {}
            None => turn.output(PlanItem::ForgetCancelledJob(id)),
        }
    }
    // One that was cancelled, or lost with the state, may have left half a change too.
    for &id in seen.unfinished.keys() {
        if !seen.families.contains_key(&id) && !seen.results.contains_key(&id) && !held.contains(&id) {
            turn.act(Action::StartJob { job: Job::new(id, turn.clock, Span::ZERO), work: Work::CleanUp });
        }
    }
}
