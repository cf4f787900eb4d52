//! `action = { kind = "fix" }`: a finding goes through the same fixer and gate as a crash.
//!
//! The gate only earns a fix its commit. That stays if a reading from after the restart no longer has the finding.
//! In every other case it is reverted, also when the check leaves the config.

use std::path::PathBuf;

use super::{CheckRun, repair};
use crate::config::Config;
use crate::config::check::Check;
use crate::config::context::ServiceContext;
use crate::model::budget::Spent;
use crate::model::change::{ChangeStage, CodeChange, Undo};
use crate::model::check::{AppliedFix, CheckFix, CheckItem, CheckState};
use crate::model::copy::{Instance, Run};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::heal::{FindingToFix, FixState, HealStep};
use crate::model::incident::Remedy;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::time::{Moment, Span, TimeLimit};
use crate::plan::dependencies;
use crate::plan::facts::Fact;
use crate::plan::features::Feature;
use crate::plan::features::change::{Brief, ChangeMessage, tell_of_change};
use crate::plan::lifecycle::{Asker, Claim, Want, successor};
use crate::plan::notices::Notice;
use crate::plan::scope::Scope;
use crate::plan::view::View;

const LONGEST_WAIT_TO_RESTART: Span = Span::mins(10);

pub(super) fn merges_with_fixer(view: &View<'_>, name: &Name, state: &CheckState) -> bool {
    let action = view.config.checks.get(name).and_then(|it| it.action.as_ref());
    state.repairing.is_some() && action.is_some_and(|it| it.own_fixer().is_some())
}

pub(super) fn is_a_fixer_free(run: &CheckRun<'_, '_>) -> bool {
    let view = &run.turn.view;
    let has_fixer = |(name, state): &(&Name, &CheckState)| {
        merges_with_fixer(view, name, state)
            || state.fix.as_ref().is_some_and(|it| matches!(it.change.stage, ChangeStage::Making(_)))
    };
    view.facts.fixers_beside(&Feature::Checks) + run.others.iter().filter(has_fixer).count()
        < view.config.max_fixers.get()
}

/// What the fixes of a service, or of a check with a repository of its own, would get in each other's way in.
fn repository(config: &Config, subject: &Name) -> Option<PathBuf> {
    Some(config.git_of(subject)?.repo(config))
}

/// The copies that have to run a fix before a reading can judge it. There are none for a check's own repository.
fn copies<'a>(view: &View<'a>, subject: &'a Name) -> impl Iterator<Item = ServiceContext<'a>> + use<'a> {
    let view = *view;
    view.config.with_siblings(subject).iter().filter_map(move |it| view.context(it))
}

fn is_down(view: &View<'_>, subject: &Name) -> bool {
    view.config.services.contains_key(subject) && dependencies::is_down(view, subject)
}

pub(super) fn may_begin(run: &CheckRun<'_, '_>, subject: &Name) -> bool {
    let (view, config) = (&run.turn.view, run.turn.config);
    let mut others = run.others.values().filter_map(|it| it.fix.as_ref());
    view.may(subject, Asker::Fix).is_ok()
        && !is_down(view, subject)
        && is_a_fixer_free(run)
        && !others.any(|it| repository(config, &it.change.service) == repository(config, subject))
}

pub(super) fn begin(run: &mut CheckRun<'_, '_>, service: &Name, item: &CheckItem) {
    let fix = CheckFix::new(item, CodeChange::make_fix(service));
    if run.turn.facts.has(service, &Fact::NoFixesLeft) {
        return end(run, &fix, "skipped, because today's limit of fixes is reached".into());
    }
    run.turn.announce(Notice::FixBegun(service.clone()));
    run.state.fix = Some(fix);
    advance(run);
}

/// Gives the fix to `step`, which returns how it has ended, if it has.
fn with_fix(
    run: &mut CheckRun<'_, '_>,
    step: impl FnOnce(&mut CheckRun<'_, '_>, &mut CheckFix) -> Option<String>,
) {
    let Some(mut fix) = run.state.fix.take() else { return };
    match step(run, &mut fix) {
        Some(result) => end(run, &fix, result),
        None => run.state.fix = Some(fix),
    }
}

fn end(run: &mut CheckRun<'_, '_>, fix: &CheckFix, result: String) {
    if let Some(story) = &fix.untold {
        let what = match fix.change.stage {
            ChangeStage::OnTrial { .. } => "a fix was committed",
            _ => "a fix was committed, and was not confirmed",
        };
        let (headline, fault) = (format!("{}: {what}", run.name), Fault::new(Kind::CodeChanged, &fix.detail));
        let message =
            ChangeMessage { headline, fault, story: format!("{story}\n{result}"), remedy: Remedy::Fix };
        tell_of_change(run.turn, run.name, message);
    }
    run.turn.incident(run.name, fix.topic()).emit(EventKind::RepairEnded { key: fix.key.clone(), result });
    if let Some(rules) = run.turn.config.checks.get(run.name) {
        repair::await_effect(run, rules, &fix.key);
    }
}

/// A reading has this finding.
pub(super) fn weigh(run: &mut CheckRun<'_, '_>, item: &CheckItem, taken: Moment) {
    with_fix(run, |run, fix| match fix.change.stage {
        _ if fix.key != item.key => None,
        ChangeStage::Ready(_) if run.turn.may(&fix.change.service, Asker::Fix).is_ok() => proceed(run, fix),
        ChangeStage::OnTrial { .. } if fix.verdict_at.is_some_and(|at| taken >= at) => {
            reject(run, fix, "the finding is still there")
        }
        _ => None,
    });
}

/// A whole reading has only the `standing` findings.
pub(super) fn end_if_gone(run: &mut CheckRun<'_, '_>, standing: &[&String], taken: Moment) {
    with_fix(run, |run, fix| match &fix.change.stage {
        _ if standing.contains(&&fix.key) => None,
        ChangeStage::Making(_) | ChangeStage::Ready(_) => {
            run.turn.incident(run.name, fix.topic()).credit(Remedy::Itself);
            cancel(run, fix, "the finding has gone")
        }
        ChangeStage::OnTrial { undo: Some(Undo::Fix(commit)), .. }
            if fix.verdict_at.is_some_and(|at| taken >= at) && !is_down(run.turn, &fix.change.service) =>
        {
            run.turn.incident(run.name, fix.topic()).credit(Remedy::Fix);
            Some(format!("a new reading confirms the fix {commit:.12}"))
        }
        _ => None,
    });
}

pub(super) fn hear(run: &mut CheckRun<'_, '_>, notice: &Notice) {
    with_fix(run, |run, fix| {
        let config = run.turn.config;
        fix.change.hear(notice, run.turn);
        match (notice, &fix.change.stage) {
            (Notice::Rebooted, _) => fix.limit.clear(),
            // A service that was started from a fix that is not confirmed yet has failed.
            (Notice::Crashed { copy, fault, started, .. }, ChangeStage::OnTrial { since, .. })
                if started >= since && config.share_code(&fix.change.service, copy) =>
            {
                return reject(run, fix, &format!("{copy} has failed: {fault}"));
            }
            (Notice::BuildEnded { service, failure: Some(output), .. }, _)
                if fix.is_committed()
                    && config
                        .copies_of(service)
                        .iter()
                        .any(|it| config.share_code(&fix.change.service, it)) =>
            {
                run.turn
                    .incident(run.name, fix.topic())
                    .attach_evidence("The build's output", &output.tail());
            }
            _ => {}
        }
        None
    });
}

pub(super) fn advance(run: &mut CheckRun<'_, '_>) {
    with_fix(run, |run, fix| {
        fix.change.follow_scaling(run.turn);
        let (config, name) = (run.turn.config, fix.change.service.clone());
        let is_checks_own = name == *run.name;
        if !run.turn.scope.covers(&name) && (!is_checks_own || matches!(run.turn.scope, Scope::Only(_))) {
            return None;
        }
        if repository(config, &name).is_none() {
            fix.change.cancel_unless_live(run.turn);
            return Some(format!("left as it is, because {name} has no repository any more"));
        }
        // The check, for as long as it still wants this code fixed.
        let rules = config
            .checks
            .get(run.name)
            .filter(|it| it.subject_of_fix(config, run.name) == Some(Ok(name.clone())));
        let interruption = match rules {
            None => Some("the check has changed"),
            Some(_) => run.turn.is_stopped(&name).then_some("the service was stopped"),
        };
        let is_undecided = matches!(
            fix.change.stage,
            ChangeStage::Making(_) | ChangeStage::Ready(_) | ChangeStage::OnTrial { .. }
        );
        // A fix that a person has interrupted has not failed.
        if let Some(case) =
            run.state.cases.get_mut(&fix.key).filter(|_| is_undecided && interruption.is_some())
        {
            case.attempts = Spent::default();
        }
        match (&fix.change.stage, interruption, rules) {
            (ChangeStage::Making(_) | ChangeStage::Ready(_), Some(why), _) => cancel(run, fix, why),
            (ChangeStage::OnTrial { .. }, Some(why), _) => reject(run, fix, why),
            (&ChangeStage::OnTrial { since, .. }, None, Some(rules)) => hold_trial(run, fix, rules, since),
            (ChangeStage::Rejected(_), ..) if run.turn.may(&name, Asker::UndoFix).is_ok() => {
                proceed(run, fix)
            }
            (ChangeStage::Over, ..) => restart_without_fix(run, fix),
            _ => work(run, fix),
        }
    });
}

fn proceed(run: &mut CheckRun<'_, '_>, fix: &mut CheckFix) -> Option<String> {
    fix.change.proceed();
    run.turn.incident(run.name, fix.topic()).emit(EventKind::HealStep { step: fix.change.heal_step()? });
    work(run, fix)
}

fn work(run: &mut CheckRun<'_, '_>, fix: &mut CheckFix) -> Option<String> {
    let finding = FindingToFix { check: run.name.clone(), key: fix.key.clone(), detail: fix.detail.clone() };
    let end = fix.change.advance(run.turn, &Brief { finding: Some(finding), ..Brief::default() })?;
    end.report(run.turn, run.name, fix.topic());
    run.turn.linger();
    let now = run.turn.now;
    if fix.untold.is_some() || matches!(end.progress.fix, Some(FixState::Applied { .. })) {
        end.add_to_story(&mut fix.untold);
    }
    match (end.step, &fix.change.stage) {
        (HealStep::Fix, ChangeStage::Over) => return Some("there is no fix".into()),
        (HealStep::Fix, _) => run.state.repaired = Some(now),
        (HealStep::ApplyFix, ChangeStage::Over) => return Some("the fix was not applied".into()),
        (HealStep::UndoFix, _) if end.has_failed => {
            let commit = fix.applied.as_ref().map(|it| format!(" {:.12}", it.commit)).unwrap_or_default();
            return give_up(run, fix, &format!("could not revert its fix{commit}, which is not confirmed"));
        }
        (HealStep::UndoFix, _) => (fix.reverted, fix.limit) = (Some(now), TimeLimit::default()),
        (_, ChangeStage::OnTrial { undo: Some(Undo::Fix(commit)), .. }) => {
            fix.applied = Some(AppliedFix { commit: commit.clone(), at: now })
        }
        _ => {}
    }
    None
}

/// The service is built, and its copies are restarted in turn. Once all are ready on the fix, a later reading decides.
fn hold_trial(
    run: &mut CheckRun<'_, '_>,
    fix: &mut CheckFix,
    rules: &Check,
    since: Moment,
) -> Option<String> {
    let (name, view) = (&fix.change.service.clone(), run.turn.view);
    if fix.verdict_at.is_none() {
        if view.facts.build_has_failed(name) && !view.is_being_built(name) {
            return reject(run, fix, "its build has failed");
        }
        let runs_fix = |it: &ServiceContext<'_>| match &view.copy(it.name).run {
            Run::Running(instance) => instance.started >= since && instance.ready.is_some(),
            // What a task has left behind is all that there is to read.
            Run::Exited { exit: Exit::Code(0), .. } | Run::Stopped => true,
            _ => false,
        };
        if copies(&view, name).all(|it| runs_fix(&it)) {
            run.tally.tracks.remove(&fix.key);
            (fix.verdict_at, fix.limit) = (Some(view.now + rules.budget.backoff.first), TimeLimit::default());
        } else {
            restart_next(run, name, |instance| instance.started < since);
        }
    }
    let to_stall = rules.stall.map_or(Span::ZERO, |stall| stall.busy_for.max(stall.idle_for));
    let to_read = view.config.interval.times(3).max(rules.action_timeout) + rules.timeout;
    let why = if fix.verdict_at.is_some() {
        "no reading has confirmed it in time".into()
    } else {
        format!("{name} was not running it in time")
    };
    is_late(run, fix, rules.budget.backoff.first + to_stall + to_read).then(|| reject(run, fix, &why))?
}

/// Time that goes into something else is not the fix's.
fn is_late(run: &mut CheckRun<'_, '_>, fix: &mut CheckFix, allowed: Span) -> bool {
    let name = &fix.change.service;
    if !is_unhindered(run, name)
        || run.turn.is_claimed(name, Claim::Build)
        || dependencies::is_one_coming(run.turn, name)
    {
        fix.limit.clear();
        return false;
    }
    fix.limit.start(run.turn.clock, allowed);
    run.turn.is_over(fix.limit)
}

fn is_unhindered(run: &CheckRun<'_, '_>, service: &Name) -> bool {
    [run.name, service].iter().all(|name| run.turn.may(name, Asker::Upkeep).is_ok())
}

/// Restarts one copy whose instance `is_old`, unless another is still on its way up. Returns whether there is such a copy.
///
/// Like any planned restart, it waits for the build and the guard. It is asked for again and again, so it also waits
/// until it would not be cancelled.
fn restart_next(run: &mut CheckRun<'_, '_>, subject: &Name, is_old: impl Fn(&Instance) -> bool) -> bool {
    let view = run.turn.view;
    let Some(context) = copies(&view, subject).find(|it| view.instance(it.name).is_some_and(&is_old)) else {
        return false;
    };
    let is_coming = |it: ServiceContext<'_>| match &view.copy(it.name).run {
        Run::Running(instance) => !is_old(instance) && !successor::serves(&view, it.name, false),
        Run::Due { .. } | Run::Preflight { .. } => true,
        _ => false,
    };
    if !copies(&view, subject).any(is_coming)
        && !view.facts.build_has_failed(context.name)
        && is_unhindered(run, context.name)
        && let Some(permit) = successor::ready_for_planned_restart(run.turn, context)
        && successor::can_start_as_it_is(run.turn, context) == Some(Ok(()))
    {
        run.turn.request(permit, Want::Restart, Reason::Check { check: run.name.clone() });
    }
    true
}

/// An instance that was started between the fix and its revert has to go.
fn restart_without_fix(run: &mut CheckRun<'_, '_>, fix: &mut CheckFix) -> Option<String> {
    let name = fix.change.service.clone();
    let fixed = fix.applied.as_ref().zip(fix.reverted).map(|(applied, reverted)| applied.at..reverted);
    if !restart_next(run, &name, |instance| fixed.as_ref().is_some_and(|it| it.contains(&instance.started))) {
        return Some("the fix is reverted".into());
    }
    let why = format!("has reverted its fix, and could not restart {name}, which still runs it");
    is_late(run, fix, LONGEST_WAIT_TO_RESTART).then(|| give_up(run, fix, &why))?
}

fn cancel(run: &mut CheckRun<'_, '_>, fix: &mut CheckFix, why: &str) -> Option<String> {
    fix.change.cancel_unless_live(run.turn);
    Some(format!("cancelled, because {why}"))
}

fn reject(run: &mut CheckRun<'_, '_>, fix: &mut CheckFix, why: &str) -> Option<String> {
    fix.change.reject();
    fix.verdict_at = None;
    let result = format!("the fix {:.12} is not confirmed: {why}", fix.applied.as_ref()?.commit);
    run.turn
        .incident(run.name, fix.topic())
        .emit(EventKind::RepairEnded { key: fix.key.clone(), result })
        .credit(Remedy::Itself);
    run.turn.step_again();
    run.turn.linger();
    None
}

fn give_up(run: &mut CheckRun<'_, '_>, fix: &mut CheckFix, why: &str) -> Option<String> {
    // The page has those steps.
    fix.untold = None;
    run.state.cases.entry(fix.key.clone()).or_default().hopeless = true;
    repair::call_person(run, &fix.key, &fix.detail, Some(why));
    Some(format!("it {why}"))
}
