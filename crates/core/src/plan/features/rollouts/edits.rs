//! An edit is tried on one instance, and reaches the others only if it works there.

use crate::config::context::ServiceContext;
use crate::model::handover::Trial;
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::rollout::{EditTrial, Replacement, Rollout};
use crate::plan::jobs::Terms;
use crate::plan::lifecycle::{Want, handover, successor};
use crate::plan::notices::WarmRestartEnd;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// Whether the edit can be tried on the service's other port.
pub(super) fn can_be_tried_beside(view: &View<'_>, rollout: &Rollout, context: ServiceContext<'_>) -> bool {
    context.service.ports().len() == 2
        && rollout.trial != EditTrial::Impossible
        && successor::listens(view, context.name)
        && view.instance(context.name).is_some_and(|it| it.slot == context.slot && it.former_name.is_none())
}

/// An edit that has failed gets only to a copy that does not serve, which has nothing to lose by a plain restart.
pub(super) fn can_be_handed_over(view: &View<'_>, rollout: &Rollout, context: ServiceContext<'_>) -> bool {
    handover::shares_socket(view, context) && !matches!(rollout.trial, EditTrial::Failed(_))
}

/// For a copy with a shared socket. Returns its stage once the restart has been asked for.
pub(super) fn hand_over(
    turn: &mut Turn<'_>,
    rollout: &Rollout,
    context: ServiceContext<'_>,
) -> Option<Replacement> {
    let (permit, prospect) = (successor::ready_for_edit(turn, context)?, handover::prospect(turn, context)?);
    if let Some(warning) = prospect.warning() {
        turn.warn(context.name, warning.into());
        turn.request(permit, Want::Restart, Reason::ConfigChanged);
        return Some(Replacement::Restarting { since: turn.now });
    }
    let trial = (rollout.trial != EditTrial::Passed).then_some(Trial::Full);
    turn.request(permit, Want::HandOver(trial), Reason::ConfigChanged);
    Some(Replacement::Switching)
}

/// Whether `context` may get the edit, as far as its trial on another instance goes.
pub(super) fn may_follow(turn: &mut Turn<'_>, rollout: &mut Rollout, context: ServiceContext<'_>) -> bool {
    let view = turn.view;
    let replaced = rollout.copies.iter().filter(|it| it.stage != Replacement::Waiting);
    let first = replaced
        .filter_map(|it| Some((view.context(&it.name)?, view.living_instance(&it.name)?)))
        .filter(|(context, instance)| view.was_healthy(instance) && !successor::is_edited(*context, instance))
        .max_by_key(|(_, instance)| view.healthy_for(instance));
    let (job, (first, instance)) = match (&mut rollout.trial, first) {
        _ if context.service.task || !successor::serves(&view, context.name, false) => return true,
        (EditTrial::Failed(cause), _) => {
            successor::report_no_restart(
                turn,
                context.name,
                "with its old settings",
                &format!("its new settings have failed: {cause}"),
            );
            return false;
        }
        (EditTrial::Open(job), Some(first)) => (job, first),
        (EditTrial::Open(_), None) | (EditTrial::Passed | EditTrial::Impossible, _) => return true,
    };
    let left = context.edit_trial_length() - view.healthy_for(instance);
    if !left.is_zero() {
        turn.wake_at(view.now + left);
        return false;
    }
    let update = context.service.update.as_deref();
    let commands = first.of(instance).trial_checks(Trial::Full);
    rollout.trial = match update.filter(|_| !commands.is_empty()) {
        None => EditTrial::Passed,
        Some(update) => {
            match job.run(turn, Terms::REPEATABLE, update.validate_timeout, || Work::Commands(commands)) {
                None => return false,
                Some(output) if output.exit.is_success() => EditTrial::Passed,
                Some(output) => EditTrial::Failed(format!(
                    "on {}, which has them, `smoke` or `validate` {}",
                    first.name,
                    output.summary()
                )),
            }
        }
    };
    may_follow(turn, rollout, context)
}

pub(super) fn forget_trial(turn: &mut Turn<'_>, rollout: &mut Rollout) {
    if let EditTrial::Open(mut job) = std::mem::take(&mut rollout.trial) {
        job.cancel(turn);
    }
}

pub(super) fn warm_restart_has_ended(
    turn: &mut Turn<'_>,
    rollout: &mut Rollout,
    copy: &Name,
    end: &WarmRestartEnd,
) {
    let Some(entry) = rollout.switching(copy) else { return };
    entry.stage = Replacement::Waiting;
    match end {
        WarmRestartEnd::Done | WarmRestartEnd::Interrupted(_) => {}
        WarmRestartEnd::HandedOver => {
            entry.stage = Replacement::Restarting { since: turn.now };
            forget_trial(turn, rollout);
            rollout.trial = EditTrial::Passed;
        }
        WarmRestartEnd::Failed(cause) => rollout.trial = EditTrial::Failed(cause.clone()),
        WarmRestartEnd::Impossible(cause) => {
            turn.warn(copy, format!("the edit is not tried first, because {cause}"));
            rollout.trial = EditTrial::Impossible;
        }
    }
    turn.linger();
}
