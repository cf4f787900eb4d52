//! Keeps track of the code that has run well, tags it, and returns to it when the operator asks.
//!
//! A revert restores the whole tree. So a commit is known-good only while no service of its repository has failed on it.

use crate::config::Config;
use crate::model::change::{CodeChange, CodeEdit};
use crate::model::copy::Instance;
use crate::model::duty::Duty;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::git::ObjectId;
use crate::model::heal::{Code, HealAttempt, Healing};
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::name::Name;
use crate::model::time::Span;
use crate::plan::features::change::Brief;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::{Asker, Remark};
use crate::plan::turn::Turn;

const GIT_TIMEOUT: Span = Span::mins(1);
const TAG_RETRY: Span = Span::mins(10);
const MOST_FAILED: usize = 10;

pub(super) fn code_of<'h>(own: &'h mut Healing, config: &Config, copy: &Name) -> &'h mut Code {
    own.code.entry(config.service_of(copy).clone()).or_default()
}

/// `instance` has been healthy for `stable_after`.
pub(super) fn note_stable(own: &mut Healing, turn: &mut Turn<'_>, copy: &Name, instance: &Instance) {
    if instance.code.is_none() && instance.commit.is_none() || turn.may(copy, Asker::Tag).is_err() {
        return;
    }
    let code = code_of(own, turn.config, copy);
    // One that has outlived a later edit on another copy must not take that edit's place.
    let is_newest = |other: &Name| turn.instance(other).is_none_or(|it| it.started <= instance.started);
    if turn.config.with_siblings(copy).iter().all(is_newest) || code.worked.is_none() {
        code.worked = instance.code.clone().or(code.worked.take());
    }
    if let Some(commit) = &instance.commit {
        code.failed.retain(|it| it != commit);
        code.proven = Some(commit.clone());
        // It counts once, or it would override every later `known-good mark`.
        turn.tell(copy, Remark::ForgetCommit);
    }
}

/// A failure on a commit that the service has run well on is no fault of that commit.
pub(super) fn note_failure(own: &mut Healing, config: &Config, copy: &Name, commit: &ObjectId) {
    let code = code_of(own, config, copy);
    if code.proven.iter().chain(&code.tagged).chain(&code.failed).all(|it| it != commit) {
        code.failed.drain(..code.failed.len().saturating_sub(MOST_FAILED - 1));
        code.failed.push(commit.clone());
    }
}

pub fn mark_good(own: &mut Healing, turn: &mut Turn<'_>, name: &Name, commit: &ObjectId) {
    for other in turn.config.sharing_code(name) {
        code_of(own, turn.config, other).failed.retain(|it| it != commit);
    }
    let code = code_of(own, turn.config, name);
    (code.proven, code.tagged) = (Some(commit.clone()), Some(commit.clone()));
    (code.tagging, code.tag_retry, code.withdrawn) = (JobSlot::default(), None, None);
    run_tagging(code, turn, name, None);
}

/// Gives the service of this first copy the tag that is due, or takes away one that is not.
pub(super) fn keep_tags_true(own: &mut Healing, turn: &mut Turn<'_>, name: &Name) {
    let config = turn.config;
    let Some(code) = own.code.get(config.service_of(name)) else { return };
    let who_failed = |commit: &Option<ObjectId>| {
        let commit = commit.as_ref()?;
        let mut failed = own.code.iter().filter(|(_, it)| it.failed.contains(commit)).map(|(other, _)| other);
        failed.find(|other| config.share_code(name, config.first_copy(other))).cloned()
    };
    let culprit = who_failed(&code.withdrawn).or_else(|| who_failed(&code.tagged));
    let is_new = code.proven.is_some() && code.proven != code.tagged && who_failed(&code.proven).is_none();
    let code = code_of(own, config, name);
    if code.tagging.is_empty() {
        match turn.may(name, Asker::Tag) {
            Err(_) => return,
            Ok(_) if culprit.is_some() => {
                code.withdrawn = code.tagged.take();
                code.proven = code.proven.take().or(code.withdrawn.clone());
            }
            Ok(_) if is_new => code.tagged.clone_from(&code.proven),
            Ok(_) if code.tag_retry.is_some_and(|at| at <= turn.now) => {}
            Ok(_) => return,
        }
        code.tag_retry = None;
    }
    run_tagging(code, turn, name, culprit);
}

fn run_tagging(code: &mut Code, turn: &mut Turn<'_>, name: &Name, culprit: Option<Name>) {
    let (service, Some(commit)) = (name.clone(), code.withdrawn.clone().or(code.tagged.clone())) else {
        return;
    };
    let work = match code.withdrawn {
        Some(_) => Work::Untag { service, commit: commit.clone() },
        None => Work::Tag { service, commit: commit.clone() },
    };
    let Some(output) = code.tagging.run(turn, Terms::REPEATABLE, GIT_TIMEOUT, || work) else { return };
    let error = (!output.exit.is_success()).then(|| output.summary());
    if code.withdrawn.take().is_some() {
        return match error {
            None => turn.emit(name, EventKind::KnownGoodWithdrawn { commit, because_of: culprit }),
            Some(error) => turn.warn(name, format!("the withdrawal of the tag on {commit:.12} {error}")),
        };
    }
    let tag = if let Some(JobAnswer::Tagged(tag)) = output.answer() { Some(tag.clone()) } else { None };
    let error = tag.is_none().then(|| output.summary());
    code.tag_retry = tag.is_none().then_some(turn.now + TAG_RETRY);
    crate::plan::duties::report(
        turn,
        name,
        Duty::Tag,
        error.as_ref().map_or(Ok(()), |it| Err(format!("tagging {it}"))),
    );
    turn.emit(name, EventKind::KnownGood { commit, error, tag });
}

/// Has the uncommitted tree stored that a copy is being started on.
pub(super) fn record_code(own: &mut Healing, turn: &mut Turn<'_>, copy: &Name) {
    let job = &mut code_of(own, turn.config, copy).recording;
    if job.is_empty() {
        job.start(turn, Terms::ONCE, Work::RecordCode(copy.clone()), GIT_TIMEOUT);
    }
}

/// The tree is that of the instances which were started together with the job, and of no later one.
pub(super) fn collect_record(own: &mut Healing, turn: &mut Turn<'_>, name: &Name) {
    let Some(Code { recording, .. }) = own.code.get_mut(turn.config.service_of(name)) else { return };
    let Some(job) = recording.job() else { return };
    let output = match recording.poll(turn, Terms::ONCE) {
        JobStatus::Running => return,
        JobStatus::Done(output) => output,
        JobStatus::Failed(_) | JobStatus::Due | JobStatus::Outdated => {
            return *recording = JobSlot::default();
        }
    };
    let Some(JobAnswer::Recorded { recorded }) = output.answer() else { return };
    for copy in turn.config.with_siblings(name) {
        if turn.instance(copy).is_some_and(|it| it.started == job.started && it.code.is_none()) {
            turn.tell(copy, Remark::RunsCode(recorded.clone()));
        }
    }
}

/// Restores the tree of `tag`, and restarts the service if that changes anything.
pub fn revert_by_hand(own: &mut Healing, turn: &mut Turn<'_>, name: &Name, tag: &str) -> Result<(), Problem> {
    let key = turn
        .config
        .heal_key(name)
        .filter(|_| turn.context(name).is_some_and(|it| it.service.git.is_some()))
        .ok_or_else(|| Problem::usage(format!("{name} has no `git` table")))?;
    let later = "try again when it has ended";
    if let Some(step) = own.attempts.get(&key).and_then(HealAttempt::step_at_work) {
        return Err(Problem::bad(format!("a repair is at work in that repository ({step})")).hint(later));
    }
    turn.may(name, Asker::ManualRevert).map_err(|denial| denial.problem(format!("revert {name}")))?;
    turn.emit(name, EventKind::Request { command: format!("revert to {tag}") });
    let attempt = own.attempts.entry(key).or_default();
    attempt.members.entry(name.clone()).or_default();
    attempt.is_by_hand = true;
    attempt
        .change
        .insert(CodeChange::edit(name, CodeEdit::Revert { tag: Some(tag.into()) }))
        .advance(turn, &Brief::default());
    Ok(())
}
