//! The rollouts that nobody waits for. Each is for one service, and waits for as long as something is in its way.

use super::edits;
use crate::config::context::ServiceContext;
use crate::model::copy::Run;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::rollout::{Replacement, Rollout, RolloutCause};
use crate::model::time::Span;
use crate::plan::facts::Fact;
use crate::plan::features::turns::{self, Hindrance};
use crate::plan::lifecycle::{Asker, Want, successor};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub(super) fn advance(turn: &mut Turn<'_>, rollout: &mut Rollout) {
    let (view, cause) = (turn.view, rollout.cause);
    rollout.copies.retain(|it| it.stage != Replacement::Waiting || is_still_wanted(&view, cause, &it.name));
    let Some(service) = rollout.copies.first().map(|it| view.config.service_of(&it.name).clone()) else {
        return;
    };
    if let Some(entry) = rollout.copies.iter_mut().find(|it| it.stage == Replacement::Switching) {
        if view.is_restarting_warmly(&entry.name) {
            return;
        }
        entry.stage = Replacement::Waiting;
    }
    // Failures under earlier settings say nothing about the present ones.
    let settings = view
        .config
        .copies_of(&service)
        .first()
        .and_then(|it| view.context(it))
        .map(|it| it.settings_and_checks());
    if std::mem::replace(&mut rollout.settings, settings).is_some_and(|earlier| Some(earlier) != settings) {
        rollout.began = view.now + Span::millis(1);
        edits::forget_trial(turn, rollout);
    }
    let asker = if cause == RolloutCause::Edit { Asker::Edit } else { Asker::PlannedRestart };
    for index in turns::in_order(&view, rollout, &service) {
        let name = &rollout.copies[index].name;
        let Some(context) = view.context(name).filter(|_| {
            view.scope.covers(name) && view.may(name, asker).is_ok() && view.copy(name).handover.is_none()
        }) else {
            continue;
        };
        match turns::hindrance(turn, rollout, context) {
            Some(hindrance) => return report(turn, cause, context.name, hindrance),
            None if cause == RolloutCause::Edit && !edits::may_follow(turn, rollout, context) => return,
            None if cause == RolloutCause::Edit && edits::can_be_tried_beside(&view, rollout, context) => {
                // An update that is on its way brings the edit along.
                let is_free = view.facts.release(context.name).is_some_and(|it| !it.is_busy);
                if is_free && successor::ready_for_edit(turn, context).is_some() {
                    turn.announce(Notice::WarmRestartWanted { copy: context.name.clone(), cause });
                    rollout.copies[index].stage = Replacement::Switching;
                }
            }
            None if cause == RolloutCause::Edit && edits::can_be_handed_over(&view, rollout, context) => {
                match edits::hand_over(turn, rollout, context) {
                    Some(stage) => rollout.copies[index].stage = stage,
                    None => return,
                }
            }
            None if replace(turn, cause, context) => {
                rollout.copies[index].stage = Replacement::Restarting { since: view.now }
            }
            None => continue,
        }
        if !context.service.task {
            return;
        }
    }
}

/// A copy that is down gets the new settings or code at its next start.
fn is_still_wanted(view: &View<'_>, cause: RolloutCause, name: &Name) -> bool {
    let Some(context) = view.context(name) else { return false };
    match (cause, &view.copy(name).run) {
        (RolloutCause::Edit, Run::Running(instance)) => successor::is_edited(context, instance),
        _ if cause.is_for_code() && context.service.is_job() => false,
        (RolloutCause::Build, Run::Running(_) | Run::GaveUp { .. } | Run::Held) => {
            view.facts.build(name).is_some_and(|it| !it.has_failed)
        }
        (RolloutCause::Revert | RolloutCause::Healed(_), Run::Running(_)) => !context.service.task,
        (RolloutCause::Revert, Run::GaveUp { .. }) => true,
        (RolloutCause::Timetable, Run::Running(_)) => !context.service.times().is_empty(),
        (RolloutCause::Timetable, Run::Exited { .. } | Run::Idle | Run::Held) => {
            context.service.is_scheduled()
        }
        // A group decides that for its members.
        (RolloutCause::Timetable, Run::GaveUp { .. }) => {
            context.service.is_scheduled() && view.config.parent(name).is_none()
        }
        // That start is about to be dropped.
        (RolloutCause::Timetable, Run::Due { reason, .. }) => {
            context.service.is_job() && !reason.runs_a_job()
        }
        _ => false,
    }
}

/// Returns whether it has been asked for.
fn replace(turn: &mut Turn<'_>, cause: RolloutCause, context: ServiceContext<'_>) -> bool {
    let reason = match cause {
        RolloutCause::Edit => Reason::ConfigChanged,
        RolloutCause::Build => Reason::Rebuilt,
        RolloutCause::Revert => Reason::ManualRevert,
        RolloutCause::Healed(step) => Reason::Healed { step },
        RolloutCause::Timetable if !context.service.is_restarted_daily() => Reason::Scheduled,
        RolloutCause::Timetable
        | RolloutCause::Operator { .. }
        | RolloutCause::Release
        | RolloutCause::Try => Reason::Daily,
    };
    let (permit, want) = match (cause, &turn.copy(context.name).run) {
        (RolloutCause::Edit, _) => (successor::ready_for_edit(turn, context), Want::Restart),
        (RolloutCause::Build | RolloutCause::Revert, Run::GaveUp { .. }) => {
            (turn.may(context.name, Asker::PlannedRestart).ok(), Want::FreshStart)
        }
        (RolloutCause::Timetable, _) if turn.facts.has(context.name, &Fact::RunsHeld) => return false,
        // Each run has the whole budget.
        (RolloutCause::Timetable, _) if context.service.task => {
            (successor::ready_for_planned_restart(turn, context), Want::FreshStart)
        }
        _ => (successor::ready_for_planned_restart(turn, context), Want::Restart),
    };
    permit.map(|permit| turn.request(permit, want, reason)).is_some()
}

/// A rollout that cannot go on is paged about, unless the copy in its way has an incident of its own.
fn report(turn: &mut Turn<'_>, cause: RolloutCause, name: &Name, hindrance: Hindrance<'_>) {
    let has_own_incident = |other: &Name| {
        turn.open_incident(other, &Topic::Outage).is_some()
            || turn.open_incident(other, &Topic::Blind).is_some()
            || (turn.copy(other).restarts.unsettled() > 0 && !turn.is_stopped(other))
    };
    let detail = match hindrance {
        Hindrance::Failing(other) if !has_own_incident(other) => {
            format!("{other} does not serve since its restart")
        }
        Hindrance::LastThatServes
            if !turn.config.with_siblings(name).iter().any(has_own_incident)
                && turn
                    .instance(name)
                    .is_some_and(|it| turn.tally(it.id).is_none_or(|it| it.fault.is_none())) =>
        {
            format!("it is the last copy that serves; start another, or run `tickwarden restart {name}`")
        }
        Hindrance::Coming | Hindrance::Failing(_) | Hindrance::LastThatServes | Hindrance::Doubt(_) => return,
    };
    let kept = match cause {
        RolloutCause::Edit => "with its old settings",
        RolloutCause::Build => "with its old build",
        RolloutCause::Revert => "with the code from before the revert",
        RolloutCause::Healed(_) => "with the code from before it was healed",
        RolloutCause::Timetable
        | RolloutCause::Operator { .. }
        | RolloutCause::Release
        | RolloutCause::Try => "without the restart that `restart_at` asks for",
    };
    successor::report_no_restart(turn, name, kept, &detail);
}
