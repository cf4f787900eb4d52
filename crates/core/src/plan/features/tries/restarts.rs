//! Restarts copies in turn, onto a tried edit or back from it, and watches the first.

use super::stages::{LONGEST_WAIT, Setback, Step, TryRun};
use crate::config::context::ServiceContext;
use crate::config::external::Verb;
use crate::model::copy::Run;
use crate::model::edit_try::TryStage;
use crate::model::handover::Trial;
use crate::model::name::Name;
use crate::model::rollout::{Replacement, Rollout, RolloutCause, RolloutCopy};
use crate::model::time::TimeLimit;
use crate::plan::dependencies;
use crate::plan::features::turns::{self, Hindrance};
use crate::plan::health::{self, HealthVerdict};
use crate::plan::lifecycle::handover::{self, Prospect};
use crate::plan::lifecycle::{Asker, Remark, Want, successor};
use crate::plan::notices::WarmRestartEnd;
use crate::plan::progress::{self, Expectation, Goal};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Copies {
    FirstOfEach,
    All,
}

/// False for a copy whose instance is known to be of the earlier code.
pub(super) fn may_run_edit(run: &TryRun<'_, '_>, copy: &Name) -> bool {
    run.turn.instance(copy).is_none_or(|it| {
        let is_older = it.started <= run.own.began.at && it.code != run.own.edit;
        !is_older || !run.turn.is_alive(it)
    })
}

/// A task or a job is not run for an edit.
fn enrol(run: &TryRun<'_, '_>) -> Rollout {
    let view = &run.turn.view;
    let takes_part = |name: &&Name| {
        let is_concerned = run.own.failure.is_none() || may_run_edit(run, name);
        is_concerned && !view.is_stopped(name) && view.config.services.get(*name).is_some_and(|it| !it.task)
    };
    let copies = run.copies().into_iter().filter(takes_part).map(|it| turns::entry(view, it)).collect();
    Rollout { copies, ..Rollout::new(run.own.id, RolloutCause::Try, view.now) }
}

pub(super) fn roll(run: &mut TryRun<'_, '_>, which: Copies) -> Step {
    let mut rollout = run.own.rollout.take().unwrap_or_else(|| enrol(run));
    rollout.copies.retain(|it| !run.turn.is_stopped(&it.name));
    let step = take_turns(run, &mut rollout, which);
    run.own.rollout = Some(rollout);
    step
}

fn take_turns(run: &mut TryRun<'_, '_>, rollout: &mut Rollout, which: Copies) -> Step {
    let view = run.turn.view;
    while let Some(index) = next_turn(run, rollout, which) {
        let RolloutCopy { name, listened, stage } = rollout.copies[index].clone();
        let context = view.context(&name)?;
        let next = match stage {
            Replacement::Waiting => begin(run, rollout, context)?,
            Replacement::Switching if view.copy(&name).handover.is_some() => return None,
            Replacement::Switching | Replacement::Done => Ok(Replacement::Waiting),
            Replacement::Restarting { .. } if dependencies::is_one_coming(&view, &name) => {
                return run.wait_for(format!("{name} needs a service that is down"));
            }
            // Its start comes in the step after its stop has ended, however long that has taken.
            Replacement::Restarting { .. } if is_about_to_start(run, &name) => return None,
            Replacement::Restarting { since } => {
                turns::await_copy(run.turn, &name);
                let goal = if listened { Goal::Serving } else { Goal::Healthy };
                match progress::of(&view, &name, Expectation { verb: Verb::Start, goal, since })? {
                    Ok(()) => Ok(Replacement::Done),
                    Err(problem) => {
                        Err(setback(run, &name, problem.message.split_once(": ").unwrap_or_default().1))
                    }
                }
            }
        };
        match next {
            Ok(stage) => (rollout.copies[index].stage, run.own.limit) = (stage, TimeLimit::default()),
            Err(setback) => return Some(Err(setback)),
        }
        if run.turn.has_requests() {
            run.turn.step_again();
            return None;
        }
    }
    Some(Ok(()))
}

fn is_about_to_start(run: &mut TryRun<'_, '_>, name: &Name) -> bool {
    let is_due = matches!(&run.turn.copy(name).run, Run::Due { reason, .. } if *reason == run.reason());
    if !is_due || !run.turn.copy(name).stopping.is_empty() {
        return false;
    }
    run.own.limit.start(run.turn.clock, LONGEST_WAIT);
    !run.turn.is_over(run.own.limit)
}

/// Only what an instance has done is held against the code.
fn setback(run: &TryRun<'_, '_>, name: &Name, why: &str) -> Setback {
    match run.turn.copy(name).run {
        Run::Running(_) | Run::Exited { .. } => Setback::Failed(name.clone(), why.into()),
        _ if run.own.failure.is_some() && run.turn.copy(name).restarts.unsettled() > 0 => {
            Setback::Failed(name.clone(), why.into())
        }
        _ => Setback::Hindered(format!("{name} cannot be started: {why}")),
    }
}

/// The copy whose turn is under way, or else the next one. Services come in their start order.
fn next_turn(run: &TryRun<'_, '_>, rollout: &Rollout, which: Copies) -> Option<usize> {
    let (view, config) = (&run.turn.view, run.turn.config);
    let has_had_one = |service: &Name| {
        rollout
            .copies
            .iter()
            .any(|it| it.stage == Replacement::Done && config.service_of(&it.name) == service)
    };
    let is_open = |it: &&RolloutCopy| {
        it.stage != Replacement::Done && (which == Copies::All || !has_had_one(config.service_of(&it.name)))
    };
    let service = config.service_of(&rollout.copies.iter().find(is_open)?.name);
    let is_under_way =
        |it: &RolloutCopy| is_open(&it) && it.has_begun() && config.service_of(&it.name) == service;
    rollout
        .copies
        .iter()
        .position(is_under_way)
        .or_else(|| turns::in_order(view, rollout, service).first().copied())
}

fn begin<'a>(
    run: &mut TryRun<'_, 'a>,
    rollout: &Rollout,
    context: ServiceContext<'a>,
) -> Option<Result<Replacement, Setback>> {
    let (name, view, is_returning) = (context.name, run.turn.view, run.own.failure.is_some());
    let wait = |run: &mut TryRun<'_, '_>, what: String| Some(Err(run.wait_for(what)?.err()?));
    if run.is_held(name) {
        run.own.limit.clear();
        return None;
    }
    let permit = match view.may(name, Asker::TryRestart) {
        Ok(permit) => permit,
        Err(denial) => return wait(run, format!("{name} {}", denial.condition())),
    };
    if view.living_instance(name).is_some() {
        if let Some(other) = dependencies::missing(&view, name) {
            return wait(run, format!("{other}, which {name} depends on, is down"));
        }
        if view.copy(name).handover.is_some() {
            return None;
        }
        // With no other copy to serve, it is restarted as a service without copies would be.
        if let Some(Hindrance::Coming) = turns::hindrance(run.turn, rollout, context) {
            return wait(run, format!("another copy of {} is starting", view.config.service_of(name)));
        }
        if !is_returning && !run.own.order.force && health::is_busy(run.turn, context)? {
            return wait(run, format!("the guard says that {name} is busy"));
        }
        if let Err(cause) = successor::can_start_as_it_is(run.turn, context)? {
            return Some(Err(Setback::Failed(name.clone(), format!("cannot start: {cause}"))));
        }
    }
    let prospect = handover::prospect(run.turn, context)?;
    run.turn.tell(name, Remark::RenewBudget);
    if prospect == Prospect::Possible {
        // A new instance that fails its probe in private has taken no request.
        let trial =
            (run.own.stage == TryStage::Starting && context.service.health.is_some()).then_some(Trial::Brief);
        run.turn.request(permit, Want::HandOver(trial), run.reason());
        return Some(Ok(Replacement::Switching));
    }
    prospect.warning().into_iter().for_each(|warning| run.turn.warn(name, warning.into()));
    run.turn.request(permit, Want::FreshStart, run.reason());
    Some(Ok(Replacement::Restarting { since: view.now }))
}

pub(super) fn handover_has_ended(run: &mut TryRun<'_, '_>, copy: &Name, end: &WarmRestartEnd) {
    let Some(entry) = run.own.rollout.as_mut().and_then(|it| it.switching(copy)) else { return };
    match end {
        WarmRestartEnd::Done | WarmRestartEnd::HandedOver => {
            entry.stage = Replacement::Restarting { since: run.turn.now }
        }
        WarmRestartEnd::Impossible(_) | WarmRestartEnd::Interrupted(_) => entry.stage = Replacement::Waiting,
        WarmRestartEnd::Failed(cause) if run.own.failure.is_some() => {
            run.end_without_restarts(format!("{copy} fails on the earlier code too: {cause}"))
        }
        WarmRestartEnd::Failed(cause) => run.fail_in(copy, cause),
    }
}

/// Passes once the time is over, if each copy that has the edit is well in this very look.
pub(super) fn watch(run: &mut TryRun<'_, '_>) -> Step {
    let (view, watch) = (run.turn.view, run.own.order.watch);
    let entries = run.own.rollout.iter().flat_map(|it| &it.copies).filter(|it| it.has_begun());
    let watched = Vec::from_iter(
        entries.filter_map(|it| view.context(&it.name)).filter(|it| !view.is_stopped(it.name)),
    );
    if watched.is_empty() {
        return Some(Ok(()));
    }
    if let Some(ended) = watched.iter().find(|it| matches!(view.copy(it.name).run, Run::Exited { .. })) {
        return Some(Err(Setback::Failed(ended.name.clone(), "the process exited with status 0".into())));
    }
    if run.own.limit.start(view.clock, watch) && !watch.is_zero() {
        run.say(format!("it must stay healthy for {watch}"));
    }
    if !run.turn.is_over(run.own.limit) {
        return None;
    }
    let (mut is_well, overtime) = (true, view.now - run.own.limit.end(view.clock)?);
    for context in watched {
        let instance = view.living_instance(context.name);
        if instance.is_some_and(|it| view.round.verdicts.get(&it.id) == Some(&HealthVerdict::Well)) {
            continue;
        }
        is_well = false;
        instance.into_iter().for_each(|it| health::ask_for_probe(run.turn, context, it));
        if overtime > context.service.startup_grace + LONGEST_WAIT && !view.seen.probes_pending {
            return Some(Err(Setback::Hindered(format!("{} was not seen to be healthy", context.name))));
        }
    }
    is_well.then_some(Ok(()))
}
