//! The automatic rollback of a release that fails after its update has ended.

use super::{attempt, claims, request};
use crate::config::update::Update;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::Moment;
use crate::model::update::{AttemptKind, Cause, Deployment, Order};
use crate::plan::health::PROOF;
use crate::plan::lifecycle::{Asker, Ruling, Want, rule};
use crate::plan::notices::LastFailure;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub(super) fn can_roll_back(own: &Deployment, update: &Update, now: Moment) -> bool {
    own.kept.previous().is_some()
        && own.former_name.is_none()
        && own.updated.is_some_and(|at| update.rollback_within.is_none_or(|within| now - at <= within))
}

/// Notes the settings with which each member has worked: for as long as a validation takes, since their last edit.
pub(super) fn note_proven_settings(view: &View<'_>, name: &Name, own: &mut Deployment, update: &Update) {
    if own.attempt.as_ref().is_some_and(|it| it.has_touched()) || !can_roll_back(own, update, view.now) {
        return;
    }
    let (members, is_first_look) = (view.config.members(name), own.proven_settings.is_empty());
    own.proven_settings.retain(|copy, _| members.contains(copy));
    for context in members.iter().filter_map(|it| view.context(it)) {
        let has_worked = view.living_instance(context.name).is_some_and(|it| {
            view.was_healthy(it)
                && view.healthy_for(it) >= update.validate_for.max(PROOF)
                && it.spec == context.spec()
        });
        if has_worked || is_first_look {
            own.proven_settings.insert(context.name.clone(), context.settings_and_checks());
        }
    }
}

/// A release is rolled back only if the failures were its own, and not those of an edit. A task's work can fail for many
/// reasons, so a person is paged about that.
pub(super) fn after_last_restart(
    turn: &mut Turn<'_>,
    name: &Name,
    own: &mut Deployment,
    failure: &LastFailure,
) -> bool {
    let Some(context) = turn.context(&failure.copy) else { return false };
    let is_edited = !own.proven_settings.is_empty()
        && own.proven_settings.get(context.name) != Some(&context.settings_and_checks());
    let who = if own.members.len() > 1 { format!(" in {}", failure.copy) } else { String::new() };
    let reason = format!("the release kept failing{who}: {}", failure.fault);
    failure.is_to_blame
        && !is_edited
        && !context.service.task
        && roll_back(turn, name, own, &failure.copy, reason)
}

/// Returns whether a rollback is under way now.
pub(super) fn roll_back(
    turn: &mut Turn<'_>,
    name: &Name,
    own: &mut Deployment,
    culprit: &Name,
    reason: String,
) -> bool {
    let Some(update) = super::update_table(turn.config, name) else { return false };
    if own.is_rolling_back() {
        return true;
    }
    let wins_over_own = own
        .attempt
        .as_ref()
        .is_none_or(|it| rule(claims::claim_on(it, culprit), Asker::AutomaticRollback) == Ruling::Cancels);
    let Ok(permit) = turn.may(culprit, Asker::AutomaticRollback) else { return false };
    let is_free = |it: &Name| turn.is_stopped(it) || turn.may(it, Asker::AutomaticRollback).is_ok();
    if !wins_over_own
        || !can_roll_back(own, update, turn.now)
        || super::is_owner_stopped(turn, name)
        || !turn.config.members(name).iter().all(is_free)
    {
        return false;
    }
    // An update that has not touched the service may be the cure, but it is not here yet. It follows.
    let waiting = own.attempt.as_ref().filter(|it| it.is_installing()).map(|it| it.order.clone());
    let waiting = own.queued.clone().or(waiting).filter(|order| order.action == AttemptKind::Update);
    request::drop_queued(turn, name, own);
    attempt::interrupt(turn, name, own, "a rollback came first", Cause::Cancel);
    let order = own.number(Order { action: AttemptKind::AutomaticRollback, reason, ..Order::default() });
    turn.request(permit, Want::TakeOver, Reason::Rollback { attempt: order.id });
    own.queued = Some(order);
    if request::begin(turn, name, own, culprit) {
        own.queued = waiting.map(|order| own.number(order));
    }
    turn.linger();
    true
}
