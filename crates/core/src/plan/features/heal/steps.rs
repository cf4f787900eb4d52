//! Chooses the next step, and books what came of the last.
//!
//! One step is at work in a repository at a time, and the live tree is changed only for a service that is down.

use std::collections::BTreeMap;

use super::announced;
use crate::config::context::ServiceContext;
use crate::config::git::Stash;
use crate::config::heal::Heal;
use crate::model::change::{ChangeStage, CodeChange, CodeEdit};
use crate::model::copy::Run;
use crate::model::event::EventKind;
use crate::model::heal::{Code, Diagnosing, HealAttempt, HealStep};
use crate::model::incident::Topic;
use crate::model::job::JobSlot;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::plan::features::change::{Brief, StepEnd};
use crate::plan::jobs::Terms;
use crate::plan::lifecycle::{Asker, Remark, Want};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

type Codes = BTreeMap<Name, Code>;

/// The first step that is configured, untried and within `crashes`.
fn next_step(
    view: &View<'_>,
    context: ServiceContext<'_>,
    attempt: &HealAttempt,
    code: &Codes,
    crashes: usize,
) -> Option<HealStep> {
    let (defaults, git) = (Heal::default(), context.service.git.as_deref());
    let heal = context.service.heal.as_deref().unwrap_or(&defaults);
    let stashes = git.is_some_and(|git| match git.stash {
        Stash::Announced => announced(code, context).is_some_and(|at| view.now - at <= git.announced_within),
        Stash::Always => true,
        Stash::Never => false,
    });
    let (early, late) = (crashes >= heal.diagnose_at.get(), crashes >= heal.revert_at.get());
    let stage = attempt.change.as_ref().map(|change| &change.stage);
    let steps = [
        (HealStep::UndoFix, matches!(stage, Some(ChangeStage::Rejected(_)))),
        (HealStep::ApplyFix, matches!(stage, Some(ChangeStage::Ready(_))) && heal.fix.is_some()),
        (HealStep::Stash, early && stashes),
        (HealStep::Diagnose, early && heal.diagnoses()),
        (HealStep::Fix, early && heal.fix.is_some()),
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
    attempt.step_at_work().is_some() || next_step(view, context, attempt, code, usize::MAX).is_some()
}

/// `fixers` are at work elsewhere.
pub(super) fn advance(turn: &mut Turn<'_>, attempt: &mut HealAttempt, code: &mut Codes, fixers: usize) {
    if attempt.members.is_empty() {
        cancel(turn, attempt);
    }
    loop {
        if let Some(end) = work(turn, attempt) {
            book(turn, attempt, code, end);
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
        if let Some(fault) =
            attempt.members.get_mut(&name).and_then(|member| member.exhausted.take_if(|_| is_at_end))
        {
            turn.tell(&name, Remark::RunOut(fault));
        }
    }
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
    let crashes = attempt.members.get(&service).map(|it| it.crashes.clone()).unwrap_or_default();
    let brief = Brief { crashes, diagnosis: attempt.diagnosis.clone(), finding: None };
    let Some(Diagnosing { job, .. }) = &mut attempt.diagnosing else {
        return attempt.change.as_mut()?.advance(turn, &brief);
    };
    let timeout = turn
        .context(&service)
        .and_then(|it| it.service.heal.as_deref())
        .unwrap_or(&Heal::default())
        .diagnose_timeout;
    let output =
        job.run(turn, Terms::REPEATABLE, timeout, || brief.work(HealStep::Diagnose, &service, None))?;
    attempt.diagnosing = None;
    Some(StepEnd::of(HealStep::Diagnose, &output))
}

/// Begins or skips one step. Returns false if there is none to take now.
fn take_next(turn: &mut Turn<'_>, attempt: &mut HealAttempt, code: &mut Codes, fixers: usize) -> bool {
    let choice = attempt.members.iter().find_map(|(name, member)| {
        let (context, record) =
            (turn.context(name).filter(|_| turn.may(name, Asker::Heal).is_ok())?, turn.copy(name));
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
            is_down || !step.is_live()
        };
        may.then_some((context, step))
    });
    let Some((context, step)) = choice else { return false };
    let (name, now) = (context.name, turn.now);
    attempt.tried.insert(step);
    attempt.is_by_hand = false;
    let is_allowed = match (step, context.service.heal.as_deref()) {
        (HealStep::Diagnose, Some(heal)) => {
            code.entry(name.clone()).or_default().diagnoses.spend_rate(heal.diagnosis_budget(), now)
        }
        (HealStep::Fix, Some(heal)) => {
            code.entry(name.clone()).or_default().fixes.spend_rate(heal.fix_budget(), now)
        }
        _ => true,
    };
    let skipped = || EventKind::HealStepEnded {
        step,
        result: "skipped, because today's limit is reached".into(),
        way_back: Vec::new(),
        error: None,
    };
    for member in attempt.members.keys() {
        turn.emit(member, if is_allowed { EventKind::HealStep { step } } else { skipped() });
    }
    match step {
        _ if !is_allowed => {}
        HealStep::Diagnose => {
            attempt.diagnosing = Some(Diagnosing { service: name.clone(), job: JobSlot::default() })
        }
        HealStep::Fix => attempt.change = Some(CodeChange::make_fix(name)),
        HealStep::ApplyFix | HealStep::UndoFix => attempt.change.iter_mut().for_each(CodeChange::proceed),
        HealStep::Stash => attempt.change = Some(CodeChange::edit(name, CodeEdit::Stash)),
        HealStep::Revert => attempt.change = Some(CodeChange::edit(name, CodeEdit::Revert { tag: None })),
    }
    true
}

fn book(turn: &mut Turn<'_>, attempt: &mut HealAttempt, code: &Codes, end: StepEnd) {
    for name in attempt.members.keys() {
        end.report(turn, name, Topic::Outage);
    }
    let StepEnd { step, progress, .. } = end;
    attempt.diagnosis = progress.diagnosis.or(attempt.diagnosis.take());
    if !progress.changed {
        return;
    }
    // Work that the program announced is its own. Any other may be a person's.
    let was_announced = attempt
        .change
        .as_ref()
        .and_then(|it| turn.context(&it.service))
        .is_some_and(|it| announced(code, it).is_some());
    if !attempt.is_by_hand && (step == HealStep::Revert || (step == HealStep::Stash && !was_announced)) {
        let lines = attempt.set_aside.take().into_iter().chain([progress.summary]).chain(progress.way_back);
        attempt.set_aside = Some(Vec::from_iter(lines).join("\n"));
    }
    if let Some(change) = attempt.change.as_ref().filter(|_| attempt.is_by_hand) {
        for other in
            turn.config.with_siblings(&change.service).iter().filter(|it| !attempt.members.contains_key(*it))
        {
            turn.announce(Notice::Reverted(other.clone()));
        }
    }
    // One that is running has started from the old code, and must not be taken for the trial.
    for (name, member) in &mut attempt.members {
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
