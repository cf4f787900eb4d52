//! A deployment: its releases, the attempt to change them, and the upkeep between attempts.

mod attempt;
mod clearance;
mod components;
mod decide;
mod end;
mod migration;
mod plugins;
mod poll;
mod prepare;
mod proxy;
mod readiness;
mod request;
mod root;
mod shared;
mod slots;
mod stock;
mod switch;
mod validate;

pub use decide::preview_switch;
pub use plugins::switch_component;
pub use request::{UpdateRequest, request};
pub use root::confirm_root;
pub use stock::take_stock;

use std::collections::BTreeMap;

use attempt::with_attempt;

use crate::config::update::Update;
use crate::model::component::ComponentsStage;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::Moment;
use crate::model::update::{Attempt, AttemptKind, Cause, Deployment, Order, PhaseName};
use crate::model::volatile::DeploymentTally;
use crate::plan::facts::{Fact, FactList, MigrationStage, ReleaseFacts};
use crate::plan::features::Machine;
use crate::plan::lifecycle::{Asker, Claim, Ruling, Want, rule};
use crate::plan::notices::{LastFailure, Notice};
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub struct DeploymentMachine<'s> {
    pub name: &'s Name,
    pub own: &'s mut Deployment,
    pub tallies: &'s mut BTreeMap<Name, DeploymentTally>,
}

impl Machine for DeploymentMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        let (own, attempt) = (&*self.own, self.own.attempt.as_ref());
        let update = view.config.services.get(self.name).and_then(|it| it.update.as_deref());
        let is_restart = |order: &Order| order.action == AttemptKind::Restart;
        let release = ReleaseFacts {
            active: own.active.as_ref().map(|it| it.id),
            can_roll_back: update.is_some_and(|update| can_roll_back(own, update, view.now)),
            is_rolling_back: own.is_rolling_back(),
            is_restarting: attempt.map(|it| &it.order).or(own.queued.as_ref()).is_some_and(is_restart),
            level_to_compare: own.previous.as_ref().and_then(|it| it.memory).filter(|_| {
                own.updated.is_some() && own.active.as_ref().is_some_and(|it| it.memory.is_none())
            }),
        };
        let migrates = |it: &&Attempt| {
            it.order.action == AttemptKind::Update
                && it.owns_service()
                && it.phase.name() != PhaseName::Validate
                && update.is_some_and(|it| it.migrate.is_some())
        };
        let migration = match attempt {
            Some(attempt) if attempt.is_migrating() => Some(MigrationStage::Running),
            Some(attempt)
                if attempt.phase.name() == PhaseName::MigrateComponents && attempt.phase.job().is_some() =>
            {
                Some(MigrationStage::OfComponents)
            }
            _ => attempt.filter(migrates).map(|_| MigrationStage::Around),
        };
        let is_at_work = attempt.is_some()
            || own.queued.is_some()
            || own.components == ComponentsStage::Activated
            || own.jobs().next().is_some()
            || self.tallies.get(self.name).is_some_and(|it| !it.poll.is_empty());
        let about = |member: &Name| {
            let claims = attempt
                .map(claim_of)
                .into_iter()
                .chain(plugins::claim(own, view.is_stopped(member)))
                .chain(own.former_name.as_ref().and(update).map(|_| Claim::Renamed))
                .map(Fact::Claim);
            let others = [
                Some(Fact::Release(release)),
                migration.map(Fact::Migration),
                attempt.filter(|it| it.owns_service()).map(activity),
                is_at_work.then_some(Fact::AtWork),
            ];
            Vec::from_iter(claims.chain(others.into_iter().flatten()).map(|fact| (member.clone(), fact)))
        };
        own.members.iter().flat_map(about).collect()
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let (name, own) = (self.name, &mut *self.own);
        if !turn.scope.covers(name) {
            return;
        }
        let Some(context) =
            turn.context(name).filter(|it| it.service.update.is_some() && own.former_name.is_none())
        else {
            self.tallies.remove(name);
            return stock::abandon(turn, name, own);
        };
        let tally = self.tallies.entry(name.clone()).or_default();

        with_attempt(turn, own, tally, |run| run.advance());
        if turn.has_requests() || turn.wants.another_step {
            return turn.step_again();
        }
        slots::prune(turn, context, own);
        plugins::follow_service(turn, context, own);
        poll::poll_source(turn, context, own, tally);
        if request::begin_queued(turn, name, own) {
            return turn.step_again();
        }
        plugins::report_quarantines(turn, name, own);
        proxy::follow_port(turn, context, own);
        slots::point_links(turn, context, own);
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        let (name, own) = (self.name, &mut *self.own);
        match notice {
            Notice::Rebooted => {
                with_attempt(turn, own, &mut DeploymentTally::default(), |run| run.renew_limits())
            }
            Notice::Cancelled { claim, why, .. } if own.attempt.as_ref().map(claim_of) == Some(*claim) => {
                request::drop_queued(turn, name, own);
                attempt::interrupt(turn, own, why, Cause::Cancel);
                turn.linger();
            }
            // A request that waits for something else has no claim yet.
            Notice::Stopped(_) => _ = request::drop_queued(turn, name, own),
            // It counts only in a phase that has asked for an instance.
            Notice::LaunchFailed { cause, .. } => {
                if let Some(launch) = own.attempt.as_mut().and_then(|it| it.phase.launch_mut()) {
                    launch.failure = Some(cause.clone());
                }
                turn.linger();
            }
            Notice::RollBack { reason, .. } => _ = roll_back_automatically(turn, name, own, reason.clone()),
            Notice::WarmRestartWanted(_) => {
                let order = Order {
                    action: AttemptKind::Restart,
                    reason: "requested by the operator".into(),
                    ..Order::default()
                };
                if let Err(problem) = request(turn, name, own, &UpdateRequest::Order(order)) {
                    turn.announce(Notice::WarmRestartEnded {
                        copy: name.clone(),
                        failure: Some(problem.message),
                    });
                }
                turn.linger();
            }
            Notice::MemorySettled { level, .. } => {
                own.active.iter_mut().for_each(|it| it.memory = Some(*level))
            }
            _ => {}
        }
    }

    /// A release is rolled back only if the failures were its own.
    fn rescue(&mut self, failure: &LastFailure, turn: &mut Turn<'_>) -> bool {
        failure.is_to_blame
            && roll_back_automatically(
                turn,
                self.name,
                self.own,
                format!("the release kept failing: {}", failure.fault),
            )
    }

    fn inspect(&mut self, turn: &mut Turn<'_>) {
        for (_, fault) in plugins::quarantines(self.own) {
            turn.list_finding(self.name, fault);
        }
    }
}

fn activity(attempt: &Attempt) -> Fact {
    let what = match attempt.order.action {
        _ if attempt.is_returning() => "the way back from update",
        AttemptKind::Update => "update",
        AttemptKind::Restart => "the rolling restart in attempt",
        AttemptKind::Rollback | AttemptKind::AutomaticRollback => "the rollback in attempt",
    };
    Fact::Activity(format!("{what} {} is in its {} phase", attempt.order.id, attempt.phase.name()))
}

fn claim_of(attempt: &Attempt) -> Claim {
    match attempt {
        _ if attempt.owns_service() => Claim::Switch,
        _ if attempt.has_touched() => Claim::UpdateBeside,
        _ if attempt.phase.planned().is_none() => Claim::Preparation,
        _ => Claim::PlannedUpdate,
    }
}

fn can_roll_back(own: &Deployment, update: &Update, now: Moment) -> bool {
    own.previous.is_some()
        && own.former_name.is_none()
        && own.updated.is_some_and(|at| update.rollback_within.is_none_or(|within| now - at <= within))
}

/// Returns whether a rollback is under way now.
fn roll_back_automatically(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment, reason: String) -> bool {
    let Some(update) = turn.context(name).and_then(|context| context.service.update.as_deref()) else {
        return false;
    };
    if own.is_rolling_back() {
        return true;
    }
    let wins_over_own =
        own.attempt.as_ref().is_none_or(|it| rule(claim_of(it), Asker::AutomaticRollback) == Ruling::Cancels);
    let Ok(permit) = turn.may(name, Asker::AutomaticRollback) else { return false };
    if !wins_over_own || !can_roll_back(own, update, turn.now) {
        return false;
    }
    // An update that has not touched the service may be the cure, but it is not here yet. It follows.
    let waiting = own.attempt.as_ref().filter(|it| it.is_installing()).map(|it| it.order.clone());
    let waiting = own.queued.clone().or(waiting).filter(|order| order.action == AttemptKind::Update);
    request::drop_queued(turn, name, own);
    attempt::interrupt(turn, own, "a rollback came first", Cause::Cancel);
    let order = own.number(Order { action: AttemptKind::AutomaticRollback, reason, ..Order::default() });
    turn.request(permit, Want::TakeOver, Reason::Rollback { attempt: order.id });
    own.queued = Some(order);
    if request::begin(turn, name, own) {
        own.queued = waiting.map(|order| own.number(order));
    }
    turn.linger();
    true
}
