//! `tickwarden try`: gates an edit, builds it, restarts on it and watches it. Unless it passes, the earlier code comes back.
//!
//! A failure on the edit costs no budget and begins no healing.

mod restarts;
mod stages;

use stages::TryRun;

use crate::model::copy::{Instance, Run};
use crate::model::edit_try::{EarlierCode, EditTry, TryFailure, TryOrder, TryStage};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::job::JobSlot;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::rollout::Replacement;
use crate::model::time::TimeLimit;
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::{Machine, turns};
use crate::plan::lifecycle::{Asker, Claim, Want};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// So many verdicts are kept.
const MOST_ENDED: usize = 10;

pub struct TryMachine<'s>(pub &'s mut Vec<EditTry>);

/// Returns the try's id. `lead` is the first copy of a service that has a repository.
pub fn request(
    own: &mut Vec<EditTry>,
    turn: &mut Turn<'_>,
    lead: &Name,
    order: TryOrder,
) -> Result<u64, Problem> {
    let (config, view) = (turn.config, turn.view);
    let refuse =
        |why: String, hint: &str| Err(Problem::bad(format!("cannot try the edit: {why}")).hint(hint));
    if let Some(other) = own.iter().find(|it| !it.has_ended() && config.share_code(lead, &it.lead)) {
        return refuse(
            format!("try {} is still under way", other.id),
            "wait for its verdict: `tickwarden try --result`",
        );
    }
    let mut permits = Vec::new();
    for copy in config.sharing_code(lead) {
        permits.push(
            view.may(copy, Asker::ChoiceToTry).map_err(|it| it.problem(format!("try an edit of {copy}")))?,
        );
        if let Some(cause) = view.facts.failed_edit(copy) {
            return refuse(
                format!("the edited settings of {copy} have failed: {cause}"),
                "correct the config first",
            );
        }
    }
    let is_wanted = |copy: &&Name| config.with_siblings(copy).iter().any(|it| !view.is_stopped(it));
    let others = config.sharing_code(lead).filter(|it| *it != lead && config.is_first_copy(it));
    let services = Vec::from_iter([lead].into_iter().chain(others).filter(is_wanted));
    let Some(&lead) = services.first().filter(|first| **first == lead || !order.is_named) else {
        let service = config.service_of(lead);
        return refuse(format!("{service} is stopped"), &format!("run `tickwarden start {service}`"));
    };
    let id = own.iter().map(|it| it.id).max().unwrap_or(0).saturating_add(1);
    let mut excess = own.iter().filter(|it| it.has_ended()).count().saturating_sub(MOST_ENDED - 1);
    own.retain(|it| !it.has_ended() || excess.checked_sub(1).map(|left| excess = left).is_none());
    own.push(EditTry {
        id,
        lead: lead.clone(),
        order,
        despite_pause: permits.iter().any(|it| it.despite_pause),
        began: view.clock.stamp(),
        earlier: services.iter().map(|it| earlier_code(&view, it)).collect(),
        edit: None,
        services: Vec::new(),
        stage: TryStage::Examining(JobSlot::default()),
        change: None,
        rollout: None,
        limit: TimeLimit::default(),
        failure: None,
        remarks: Vec::new(),
        way_back: Vec::new(),
    });
    turn.emit(lead, EventKind::Request { command: "try the edit".into() });
    for permit in permits.into_iter().filter(|it| it.cancels_work()) {
        turn.request(permit, Want::TakeOver, Reason::Try { id });
    }
    Ok(id)
}

fn earlier_code(view: &View<'_>, first: &Name) -> EarlierCode {
    let copies = || view.config.with_siblings(first).iter().filter(|it| !view.is_stopped(it));
    // In a crash loop, a process that lives just now proves nothing.
    let running_well = |name: &Name| {
        let has_held = |it: &&Instance| {
            view.copy(name).restarts.unsettled() == 0 || view.healthy_for(it) >= TryOrder::USUAL_WATCH
        };
        view.living_instance(name).filter(|it| view.was_healthy(it)).filter(has_held)
    };
    let running =
        copies().filter_map(running_well).min_by_key(|it| it.started).and_then(|it| it.code.clone());
    let rests = |name: &Name| {
        view.config.services.get(name).is_some_and(|it| it.task)
            && !matches!(view.copy(name).run, Run::GaveUp { .. })
    };
    EarlierCode {
        copy: first.clone(),
        is_settled: copies().all(|it| rests(it) || running_well(it).is_some_and(|it| it.code == running)),
        worked: view.facts.worked(first).cloned(),
        running,
    }
}

impl Machine for TryMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        let mut facts = Vec::new();
        for own in self.0.iter().filter(|it| !it.has_ended()) {
            for copy in view.config.sharing_code(&own.lead) {
                let is_concerned = own.services.contains(view.config.service_of(copy));
                let entry = own.rollout.iter().flat_map(|it| &it.copies).find(|it| it.name == *copy);
                // In a handover the lifecycle puts the old instance back, and says so.
                let is_on_trial = own.failure.is_none()
                    && entry.is_some_and(|it| {
                        matches!(it.stage, Replacement::Restarting { .. } | Replacement::Done)
                    });
                let about = [
                    Some(Fact::Claim(Claim::Try)),
                    Some(Fact::AtWork),
                    is_concerned.then(|| Fact::Activity(format!("try {} is at work", own.id))),
                    (is_concerned && own.stage == TryStage::Building).then_some(Fact::AwaitsBuild),
                    is_on_trial.then_some(Fact::OnTrial),
                ];
                facts.extend(about.into_iter().flatten().map(|fact| (copy.clone(), fact)));
            }
            facts.extend(own.change.iter().flat_map(|change| change.facts(view, None)));
        }
        facts
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        for own in self.0.iter_mut().filter(|it| !it.has_ended()) {
            follow_config(turn, own);
            if turn.config.sharing_code(&own.lead).all(|it| turn.scope.covers(it)) {
                TryRun { turn, own }.advance();
            }
        }
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        for own in self.0.iter_mut() {
            if let Notice::Renamed { old, new, old_service } = notice {
                follow_rename(turn, own, old, new, old_service);
            }
            if !own.has_ended() {
                own.change.iter_mut().for_each(|change| change.hear(notice, turn));
                hear(&mut TryRun { turn, own }, notice);
            }
        }
    }
}

fn hear(run: &mut TryRun<'_, '_>, notice: &Notice) {
    let has_turn = |run: &TryRun<'_, '_>, copy: &Name| {
        run.own.rollout.iter().flat_map(|it| &it.copies).any(|it| it.name == *copy && it.has_begun())
    };
    match notice {
        // What has to be started again gets its whole time again.
        Notice::Rebooted => run.own.limit.clear(),
        Notice::Started { copy, .. } => {
            run.own.rollout.iter_mut().for_each(|rollout| turns::note_start(run.turn, rollout, copy))
        }
        Notice::FailedOnTrial { copy, cause } if has_turn(run, copy) => run.fail_in(copy, cause),
        Notice::WarmRestartEnded { copy, end } => restarts::handover_has_ended(run, copy, end),
        Notice::BuildEnded { service, failure: Some(output), is_news, .. }
            if run.own.stage == TryStage::Building && run.own.services.contains(service) =>
        {
            match run.own.failure {
                None if *is_news => run.fail(TryFailure::of(&format!("the build of {service}"), output)),
                None => {}
                Some(_) => {
                    run.end_without_restarts(format!("the build of the earlier code {}", output.summary()))
                }
            }
        }
        _ => {}
    }
}

fn follow_rename(view: &View<'_>, own: &mut EditTry, old: &Name, new: &Name, old_service: &Name) {
    let of_rollout = own.rollout.iter_mut().flat_map(|it| &mut it.copies).map(|it| &mut it.name);
    let copies = of_rollout.chain(own.earlier.iter_mut().map(|it| &mut it.copy)).chain([&mut own.lead]);
    copies.filter(|it| *it == old).for_each(|it| *it = new.clone());
    own.services
        .iter_mut()
        .filter(|it| *it == old_service)
        .for_each(|it| *it = view.config.service_of(new).clone());
}

/// Copies come and go with `instances`, and services with the config.
fn follow_config(view: &View<'_>, own: &mut EditTry) {
    let config = view.config;
    if !config.services.contains_key(&own.lead) {
        let stand_ins = [view.service_of(&own.lead)].into_iter().chain(&own.services);
        let stand_in = stand_ins.map(|it| config.first_copy(it)).find(|it| config.services.contains_key(*it));
        own.lead = stand_in.unwrap_or(&own.lead).clone();
    }
    for earlier in own.earlier.iter_mut().filter(|it| !config.services.contains_key(&it.copy)) {
        earlier.copy = config.first_copy(view.service_of(&earlier.copy)).clone();
    }
    own.earlier.retain(|it| config.services.contains_key(&it.copy));
    own.change.iter_mut().for_each(|change| change.follow_scaling(view));
    own.rollout.iter_mut().for_each(|it| it.copies.retain(|it| config.services.contains_key(&it.name)));
}
