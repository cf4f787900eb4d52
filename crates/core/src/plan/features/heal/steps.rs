//! Chooses the next step, and books what came of the last.
//!
//! One step is at work in a repository at a time, and the live tree is changed only for a service that is down
//! or that runs an older build.

use std::collections::{BTreeMap, BTreeSet};

use super::{announced, grace_ends, verdict};
use crate::config::context::ServiceContext;
use crate::config::git::Stash;
use crate::config::heal::Heal;
use crate::model::change::{ChangeStage, CodeChange, CodeEdit};
use crate::model::copy::Run;
use crate::model::event::EventKind;
use crate::model::heal::{Code, Diagnosing, HealAttempt, HealMember, HealStep};
use crate::model::incident::Topic;
use crate::model::job::JobSlot;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::rollout::RolloutCause;
use crate::plan::features::change::{Brief, StepEnd, way_back_title};
use crate::plan::jobs::Terms;
use crate::plan::lifecycle::{Asker, Claim, Remark, Want};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

type Codes = BTreeMap<Name, Code>;

/// The first step that is configured, untried and within `crashes`. A failed build alone gets a diagnosis and a fix.
fn next_step(
    view: &View<'_>,
    context: ServiceContext<'_>,
    attempt: &HealAttempt,
    code: &Codes,
    crashes: usize,
) -> Option<HealStep> {
    let (defaults, git) = (Heal::default(), context.service.git.as_deref());
    let heal = context.service.heal.as_deref().unwrap_or(&defaults);
    if let Some(step) = attempt.change.as_ref().and_then(CodeChange::next_edit).map(|it| it.heal_step())
        && (step != HealStep::ApplyFix || heal.fix.is_some())
    {
        return Some(step);
    }
    let stashes = git.is_some_and(|git| match git.stash {
        Stash::Announced => announced(code, context).is_some_and(|at| view.now - at <= git.announced_within),
        Stash::Always => true,
        Stash::Never => false,
    });
    let (early, late) = (crashes >= heal.diagnose_at.get(), crashes >= heal.revert_at.get());
    let asks = early || attempt.members.get(context.name).is_some_and(|it| it.failed_build.is_some());
    let steps = [
        (HealStep::Stash, early && stashes),
        (HealStep::Diagnose, asks && heal.diagnoses()),
        (HealStep::Fix, asks && heal.fix.is_some()),
        (HealStep::Bisect, late && heal.gate.is_some() && git.is_some_and(|it| it.revert_commits)),
        (HealStep::Revert, late && git.is_some()),
    ];
    steps.into_iter().find(|(step, applies)| *applies && !attempt.tried.contains(step)).map(|(step, _)| step)
}

pub(super) fn has_steps_left(
    view: &View<'_>,
    context: ServiceContext<'_>,
    attempt: &HealAttempt,
    code: &Codes,
) -> bool {
    let member = attempt.members.get(context.name);
    let crashes = if member.is_some_and(|it| !it.has_crashed()) { 0 } else { usize::MAX };
    let awaits_verdict =
        attempt.step_on_trial().is_some() && member.is_some_and(|it| it.has_relapsed || !it.has_crashed());
    attempt.step_at_work().is_some()
        || awaits_verdict
        || next_step(view, context, attempt, code, crashes).is_some()
}

/// `fixers` are at work elsewhere.
pub(super) fn advance(turn: &mut Turn<'_>, attempt: &mut HealAttempt, code: &mut Codes, fixers: usize) {
    if attempt.members.is_empty() {
        cancel(turn, attempt);
        undo_unattended(turn, attempt);
    }
    loop {
        verdict::reject_if_useless(turn, attempt);
        if let Some(end) = work(turn, attempt) {
            book(turn, attempt, end);
        }
        attempt.change.take_if(|change| change.stage == ChangeStage::Over);
        if attempt.step_at_work().is_some()
            || attempt.step_on_trial().is_some()
            || !take_next(turn, attempt, code, fixers)
        {
            break;
        }
    }
    for name in Vec::from_iter(attempt.members.keys().cloned()) {
        let is_at_end = turn.context(&name).is_some_and(|it| !has_steps_left(turn, it, attempt, code))
            && turn.may(&name, Asker::Heal).is_ok();
        let Some(member) = attempt.members.get_mut(&name).filter(|_| is_at_end) else { continue };
        if let Some(fault) = member.exhausted.take() {
            turn.tell(&name, Remark::RunOut(fault));
        } else if member.failed_build.is_some() && !member.has_crashed() {
            attempt.members.remove(&name);
            verdict::tell_unless_page_will(turn, attempt, &name, &Topic::Build);
        }
    }
}

/// A change that has been rejected does not stay because the operator has taken its service over.
fn undo_unattended(turn: &mut Turn<'_>, attempt: &mut HealAttempt) {
    let is_due = |it: &&mut CodeChange| {
        matches!(it.stage, ChangeStage::Rejected(_)) && turn.may(&it.service, Asker::UndoFix).is_ok()
    };
    attempt.change.iter_mut().filter(is_due).for_each(CodeChange::proceed);
}

/// That of the incident which a member's steps are part of.
fn topic_of(member: &HealMember) -> Topic {
    if member.failed_build.is_some() && !member.has_crashed() { Topic::Build } else { Topic::Outage }
}

fn cancel(turn: &mut Turn<'_>, attempt: &mut HealAttempt) {
    let Some(step) = attempt.step_at_work().filter(|step| !step.is_live()) else { return };
    let diagnosed = attempt.diagnosing.take().map(|mut it| (it.job.cancel(turn), it.service).1);
    let fixed = attempt.change.take().map(|mut it| (it.cancel_unless_live(turn), it.service).1);
    let result = "cancelled, because it is no longer needed".into();
    if let Some(service) = diagnosed.or(fixed) {
        turn.emit(&service, EventKind::HealStepEnded { step, result, way_back: Vec::new(), error: None });
    }
}

/// Goes on with the step that is at work.
fn work(turn: &mut Turn<'_>, attempt: &mut HealAttempt) -> Option<StepEnd> {
    let service = attempt
        .diagnosing
        .as_ref()
        .map(|it| &it.service)
        .or(attempt.change.as_ref().map(|it| &it.service))?
        .clone();
    let HealMember { crashes, failed_build, .. } = attempt.members.get(&service).cloned().unwrap_or_default();
    let (view, brief) =
        (turn.view, Brief { crashes, failed_build, diagnosis: attempt.diagnosis.clone(), finding: None });
    let Some(Diagnosing { job, .. }) = &mut attempt.diagnosing else {
        return attempt.change.as_mut()?.advance(turn, &brief);
    };
    let timeout = turn
        .context(&service)
        .and_then(|it| it.service.heal.as_deref())
        .unwrap_or(&Heal::default())
        .diagnose_timeout;
    let output =
        job.run(turn, Terms::REPEATABLE, timeout, || brief.work(&view, HealStep::Diagnose, &service, None))?;
    attempt.diagnosing = None;
    Some(StepEnd::of(HealStep::Diagnose, &output))
}

/// Begins or skips one step. Returns false if there is none to take now.
fn take_next(turn: &mut Turn<'_>, attempt: &mut HealAttempt, code: &mut Codes, fixers: usize) -> bool {
    let choice = attempt.members.iter().find_map(|(name, member)| {
        let (context, record) =
            (turn.context(name).filter(|_| turn.may(name, Asker::Heal).is_ok())?, turn.copy(name));
        // The edit that has broken the build may not be finished.
        if let Some(end) =
            grace_ends(code, turn, context).filter(|_| !member.has_crashed() && attempt.change.is_none())
        {
            turn.wake_at(end);
            return None;
        }
        let step = next_step(
            turn,
            context,
            attempt,
            code,
            if member.exhausted.is_some() { usize::MAX } else { member.count },
        )?;
        // Code that is running is not changed: it may have healed by itself.
        let is_down = matches!(record.run, Run::Due { .. } | Run::Held) && record.stopping.is_empty();
        let may = if step == HealStep::Fix {
            fixers < turn.config.max_fixers.get()
        } else {
            is_down
                || !step.is_live()
                || (member.failed_build.is_some() && !turn.is_claimed(name, Claim::Build))
        };
        may.then_some((context, step))
    });
    let Some((context, step)) = choice else { return false };
    let (name, now) = (context.name, turn.now);
    if !step.is_undoing() {
        attempt.tried.insert(step);
    }
    let service = turn.config.service_of(name);
    attempt.is_by_hand = false;
    let is_allowed = match (step, context.service.heal.as_deref()) {
        (HealStep::Diagnose, Some(heal)) => {
            code.entry(service.clone()).or_default().diagnoses.spend_rate(heal.diagnosis_budget(), now)
        }
        (HealStep::Fix, Some(heal)) => {
            code.entry(service.clone()).or_default().fixes.spend_rate(heal.fix_budget(), now)
        }
        _ => true,
    };
    let skipped = || EventKind::HealStepEnded {
        step,
        result: "skipped, because today's limit is reached".into(),
        way_back: Vec::new(),
        error: None,
    };
    for (name, member) in &attempt.members {
        turn.incident(name, topic_of(member)).emit(if is_allowed {
            EventKind::HealStep { step }
        } else {
            skipped()
        });
    }
    match step {
        _ if !is_allowed => {}
        HealStep::Diagnose => {
            attempt.diagnosing = Some(Diagnosing { service: name.clone(), job: JobSlot::default() })
        }
        HealStep::Fix => attempt.change = Some(CodeChange::make_fix(name)),
        HealStep::Bisect => attempt.change = Some(CodeChange::bisect(name)),
        HealStep::ApplyFix | HealStep::UndoFix | HealStep::RevertCommit | HealStep::Undo | HealStep::Try => {
            attempt.change.iter_mut().for_each(CodeChange::proceed)
        }
        HealStep::Stash => attempt.change = Some(CodeChange::edit(name, CodeEdit::Stash)),
        HealStep::Revert => attempt.change = Some(CodeChange::edit(name, CodeEdit::Revert { tag: None })),
    }
    true
}

fn book(turn: &mut Turn<'_>, attempt: &mut HealAttempt, end: StepEnd) {
    for (name, member) in &attempt.members {
        // The undo's own report says so if anything has not come back.
        if end.step == HealStep::Undo && !end.has_failed {
            let outdated = [HealStep::Stash, HealStep::Revert, HealStep::RevertCommit].map(way_back_title);
            turn.incident(name, topic_of(member))
                .amend(move |it| it.notes.retain(|it| !outdated.contains(&it.title)));
        }
        end.report(turn, name, topic_of(member));
    }
    let is_change = end.progress.changed || end.progress.how_to_undo().is_some() || end.step.is_undoing();
    if is_change && !attempt.is_by_hand {
        end.add_to_story(&mut attempt.untold);
        attempt.changed_for = attempt.change.as_ref().map(|it| it.service.clone());
    }
    let StepEnd { step, progress, .. } = end;
    attempt.diagnosis = progress.diagnosis.or(attempt.diagnosis.take());
    if !progress.changed {
        return;
    }
    attempt.outdated = progress.outdated;
    // The operator's revert is not on trial, and stays whatever comes of it.
    if let Some(change) = attempt.change.take_if(|_| attempt.is_by_hand) {
        let siblings = turn.config.with_siblings(&change.service);
        let others =
            std::mem::take(&mut attempt.outdated).into_iter().filter(|it| turn.facts.build(it).is_none());
        for copy in BTreeSet::from_iter(others.chain(siblings.iter().cloned())) {
            if !attempt.members.contains_key(&copy) {
                turn.announce(Notice::RunsOldCode { copy, cause: RolloutCause::Revert });
            }
        }
    }
    // One that is running has started from the old code, and must not be taken for the trial.
    for (name, member) in &mut attempt.members {
        // Its older build serves until the new one has passed.
        if topic_of(member) == Topic::Build && !attempt.is_by_hand {
            continue;
        }
        member.exhausted = None;
        let (asker, want, reason) = match attempt.is_by_hand {
            true => (Asker::RestartAfterRevert, Want::FreshStart, Reason::ManualRevert),
            false => (Asker::Heal, Want::Restart, Reason::Healed { step }),
        };
        match turn.may(name, asker) {
            Ok(permit) => turn.request(permit, want, reason),
            // It stays as it is. If it was kept down, it starts when it may.
            Err(_) => turn.tell(name, Remark::Release(reason)),
        }
    }
}
