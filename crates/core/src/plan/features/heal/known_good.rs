//! Tags the commits that have run well, and returns to one when the operator asks.

use crate::config::context::ServiceContext;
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
use crate::plan::jobs::Terms;
use crate::plan::lifecycle::{Asker, Remark};
use crate::plan::turn::Turn;

const TAG_TIMEOUT: Span = Span::mins(1);
const TAG_RETRY: Span = Span::mins(10);

pub(super) fn tag_if_new(
    own: &mut Healing,
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
) {
    let name = context.name;
    let Some(commit) = instance
        .commit
        .as_ref()
        .filter(|_| context.service.git.is_some() && turn.may(name, Asker::Tag).is_ok())
    else {
        return;
    };
    let code = own.code.entry(name.clone()).or_default();
    if !code.tagging.is_empty() {
        return;
    }
    // An instance gets its commit tagged once, or it would override every later `known-good mark`.
    turn.tell(name, Remark::ForgetCommit);
    if code.tagged.as_ref() != Some(commit) {
        mark_good(own, turn, name, commit);
    }
}

pub fn mark_good(own: &mut Healing, turn: &mut Turn<'_>, name: &Name, commit: &ObjectId) {
    let code = own.code.entry(name.clone()).or_default();
    (code.tagged, code.tagging, code.tag_retry) = (Some(commit.clone()), JobSlot::default(), None);
    code.tagging.start(
        turn,
        Terms::REPEATABLE,
        Work::Tag { service: name.clone(), commit: commit.clone() },
        TAG_TIMEOUT,
    );
}

pub(super) fn collect_tag(own: &mut Healing, turn: &mut Turn<'_>, name: &Name) {
    let is_due = |code: &&mut Code| {
        !code.tagging.is_empty()
            || code.tag_retry.is_some_and(|at| at <= turn.now && turn.may(name, Asker::Tag).is_ok())
    };
    let Some(Code { tagged: Some(commit), tagging, tag_retry, .. }) = own.code.get_mut(name).filter(is_due)
    else {
        return;
    };
    let work = || Work::Tag { service: name.clone(), commit: commit.clone() };
    let Some(output) = tagging.run(turn, Terms::REPEATABLE, TAG_TIMEOUT, work) else { return };
    let tag = if let Some(JobAnswer::Tagged(tag)) = output.answer() { Some(tag.clone()) } else { None };
    *tag_retry = tag.is_none().then_some(turn.now + TAG_RETRY);
    crate::plan::duties::report(
        turn,
        name,
        Duty::Tag,
        tag.as_ref().map(drop).ok_or_else(|| format!("tagging {}", output.summary())),
    );
    turn.emit(
        name,
        EventKind::KnownGood { commit: commit.clone(), error: tag.is_none().then(|| output.summary()), tag },
    );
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
    turn.may(name, Asker::ManualRevert)
        .map_err(|_| Problem::bad("a check's fix is changing that repository").hint(later))?;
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
