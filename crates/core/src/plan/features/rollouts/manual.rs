//! `restart --rolling`: one copy at a time, each healthy before the next. It halts at the first that is not.

use crate::config::context::ServiceContext;
use crate::config::external::Verb;
use crate::model::copy::Run;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::handover::Trial;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::rollout::{Halted, Replacement, Rollout, RolloutCause, RolloutCopy, Rollouts};
use crate::model::socket::AcceptsOn;
use crate::plan::features::turns::{self, Hindrance};
use crate::plan::lifecycle::handover::Prospect;
use crate::plan::lifecycle::{Asker, Want, handover, successor};
use crate::plan::notices::{Notice, WarmRestartEnd};
use crate::plan::progress::{Expectation, Goal};
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{lifecycle, progress};

/// So many ended rollouts are kept for the commands that wait for them.
const MOST_ENDED: usize = 5;

/// Returns the rollout's id.
pub fn request(own: &mut Rollouts, view: &View<'_>, copies: &[Name], force: bool) -> u64 {
    let mut excess = own.list.iter().filter(|it| it.end.is_some()).count().saturating_sub(MOST_ENDED - 1);
    own.list.retain(|it| it.end.is_none() || excess.checked_sub(1).map(|left| excess = left).is_none());
    let despite_pause =
        copies.iter().any(|name| view.may(name, Asker::Operator).is_ok_and(|permit| permit.despite_pause));
    let rollout = own.begin(view, RolloutCause::Operator { force, despite_pause });
    rollout.copies = copies.iter().map(|name| turns::entry(view, name)).collect();
    rollout.id
}

pub(super) fn advance(turn: &mut Turn<'_>, rollout: &mut Rollout, force: bool, despite_pause: bool) {
    let view = turn.view;
    // Those that others have restarted meanwhile are judged when their service's turn has come.
    while let Some(service) = rollout
        .copies
        .iter()
        .find(|it| it.stage != Replacement::Done)
        .map(|it| view.config.service_of(&it.name).clone())
    {
        let is_under_way = |it: &RolloutCopy| {
            !matches!(it.stage, Replacement::Waiting | Replacement::Done)
                && *view.config.service_of(&it.name) == service
        };
        let Some(index) = rollout
            .copies
            .iter()
            .position(is_under_way)
            .or_else(|| turns::in_order(&view, rollout, &service).first().copied())
        else {
            return;
        };
        let RolloutCopy { name, listened, stage } = rollout.copies[index].clone();
        let Some(context) = view.context(&name).filter(|_| view.scope.covers(&name)) else { return };
        let next = match stage {
            Replacement::Waiting if !despite_pause && view.may(&name, Asker::Upkeep).is_err() => None,
            Replacement::Waiting => begin(turn, rollout, context, force),
            Replacement::Restarting { since } => {
                turns::await_copy(turn, &name);
                let goal = if listened { Goal::Serving } else { Goal::Healthy };
                progress::of(&view, &name, Expectation { verb: Verb::Restart, goal, since })
                    .map(|result| result.map(|()| Replacement::Done))
            }
            Replacement::Switching if view.is_restarting_warmly(&name) => None,
            Replacement::Switching | Replacement::Done => {
                Some(Err(warm_failure(&name, "another update came first")))
            }
        };
        match next {
            Some(Ok(stage)) => rollout.copies[index].stage = stage,
            Some(Err(problem)) => return halt(turn, rollout, &name, problem),
            None => return,
        }
        if turn.has_requests() || rollout.copies[index].stage == Replacement::Switching {
            return;
        }
    }
    rollout.end = Some(Ok(()));
}

/// `None` while it has to wait.
fn begin<'a>(
    turn: &mut Turn<'a>,
    rollout: &Rollout,
    context: ServiceContext<'a>,
    force: bool,
) -> Option<Result<Replacement, Problem>> {
    let (name, now) = (context.name, turn.now);
    if matches!(
        turn.copy(name).run,
        Run::Due { reason: Reason::Dependency { .. }, .. }
            | Run::Preflight { reason: Reason::Dependency { .. }, .. }
    ) {
        return Some(Ok(Replacement::Restarting { since: now }));
    }
    // An edit is being tried beside it.
    if turn.is_restarting_warmly(name) {
        return None;
    }
    // The update takes copies out of service in turns of its own, and this rollout cannot see those.
    if turn.config.with_siblings(name).iter().any(|it| turn.is_being_switched(it)) {
        let service = turn.config.service_of(name);
        return Some(Err(Problem::bad(format!("cannot restart {service}: an update is switching it"))
            .hint(format!("see `tickwarden update status {service}`, and try again when that has ended"))));
    }
    let why = match turns::hindrance(turn, rollout, context) {
        Some(Hindrance::Coming) => return None,
        Some(Hindrance::Failing(other)) => Some(format!("{other} has failed since its restart")),
        Some(Hindrance::LastThatServes) => Some("it is the last copy that serves".into()),
        Some(Hindrance::Doubt(other)) => Some(format!("tickwarden cannot tell whether {other} serves")),
        None => None,
    };
    if let Some(why) = why {
        return Some(Err(Problem::bad(format!("cannot restart {name}: {why}"))
            .hint("it was left running; without --rolling it is restarted all the same")));
    }
    let is_warm = context.service.ports().len() == 2 && successor::listens(turn, name);
    let prospect = handover::prospect(turn, context)?;
    let hands_over = prospect == Prospect::Possible;
    let trial = trial_for(turn, rollout, context).filter(|_| hands_over);
    // Beside the old instance, an edit that has failed can be tried again at no risk.
    let force = force || ((is_warm || trial.is_some()) && turn.facts.failed_edit(name).is_some());
    if let Err(problem) = lifecycle::vet(turn, Verb::Restart, context, std::slice::from_ref(name), force)? {
        return Some(Err(problem));
    }
    if is_warm {
        turn.announce(Notice::WarmRestartWanted { copy: name.clone(), cause: rollout.cause });
        return Some(Ok(Replacement::Switching));
    }
    turn.emit(name, EventKind::Request { command: "restart".into() });
    if let Some(permit) = turn.may(name, Asker::Operator).ok().filter(|_| hands_over) {
        turn.request(permit, Want::HandOver(trial), Reason::RollingRestart);
        return Some(Ok(Replacement::Switching));
    }
    if let Some(warning) = prospect.warning() {
        turn.warn(name, warning.into());
    } else if !turn.config.can_roll(name) && !context.service.task && turn.living_instance(name).is_some() {
        turn.warn(name, "it cannot roll, and is stopped before it is started; rolling takes `listen`, `instances` or `update.ports`".into());
    }
    lifecycle::start_by_hand(turn, name, Verb::Restart);
    Some(Ok(Replacement::Restarting { since: now }))
}

/// The first copy is tried in private, if that can show more than its public start would.
fn trial_for(view: &View<'_>, rollout: &Rollout, context: ServiceContext<'_>) -> Option<Trial> {
    let (old, siblings) = (view.instance(context.name)?, view.config.with_siblings(context.name));
    let is_first =
        rollout.copies.iter().all(|it| it.stage == Replacement::Waiting || !siblings.contains(&it.name));
    if successor::is_edited(context, old) {
        return is_first.then_some(Trial::Full);
    }
    let shows_more = context.service.health.is_some()
        || !context.trial_checks(Trial::Brief).is_empty()
        || old.accepts_on() == Some(AcceptsOn::SharedOnly);
    (is_first && shows_more).then_some(Trial::Brief)
}

pub(super) fn warm_restart_has_ended(
    turn: &mut Turn<'_>,
    rollout: &mut Rollout,
    copy: &Name,
    end: &WarmRestartEnd,
) {
    let Some(entry) = rollout.switching(copy) else { return };
    entry.stage = match end {
        WarmRestartEnd::HandedOver => Replacement::Restarting { since: turn.now },
        _ => Replacement::Done,
    };
    if let WarmRestartEnd::Failed(cause)
    | WarmRestartEnd::Impossible(cause)
    | WarmRestartEnd::Interrupted(cause) = end
    {
        halt(turn, rollout, copy, warm_failure(copy, cause));
    }
}

fn warm_failure(name: &Name, cause: &str) -> Problem {
    Problem::bad(format!("cannot restart {name}: {cause}"))
        .hint(format!("see `tickwarden logs {name}`; without --rolling it is stopped and then started"))
}

fn halt(turn: &mut Turn<'_>, rollout: &mut Rollout, at: &Name, Problem { mut message, hint, .. }: Problem) {
    let left = crate::model::name::list(rollout.waiting().filter(|it| *it != at));
    if !left.is_empty() {
        message += &format!("; halted before {left}");
        // The command that asked for it may be gone.
        turn.warn(at, format!("the rolling restart has halted before {left}"));
    }
    rollout.end = Some(Err(Halted { message, hint }));
}
