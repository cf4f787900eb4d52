//! A deployment: its releases, the attempt to change them, and the upkeep between attempts.

mod attempt;
mod balancer;
mod claims;
mod clearance;
mod components;
mod data;
mod decide;
mod destination;
mod end;
mod errors;
mod members;
mod migration;
mod passive;
mod plugin_moves;
mod plugins;
mod poll;
mod prepare;
mod proxy;
mod readiness;
mod request;
mod rescue;
mod root;
mod shared;
mod slots;
mod standing;
mod stock;
mod switch;
mod validate;

pub use claims::is_held_by_pause;
pub use decide::preview_switch;
pub use plugins::{ComponentRequest, switch_component};
pub use request::{UpdateRequest, request};
pub use root::confirm_root;
pub use stock::take_stock;

use std::collections::BTreeMap;

use attempt::with_attempt;

use crate::config::Config;
use crate::config::update::Update;
use crate::model::name::Name;
use crate::model::rollout::RolloutCause;
use crate::model::update::{AttemptKind, Cause, Deployment, Order};
use crate::model::volatile::DeploymentTally;
use crate::plan::facts::FactList;
use crate::plan::features::Machine;
use crate::plan::notices::{LastFailure, Notice, WarmRestartEnd};
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub struct DeploymentMachine<'s> {
    pub name: &'s Name,
    pub own: &'s mut Deployment,
    pub tallies: &'s mut BTreeMap<Name, DeploymentTally>,
}

impl Machine for DeploymentMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        claims::facts(
            view,
            self.name,
            self.own,
            self.tallies.get(self.name).is_some_and(|it| !it.poll.is_empty()),
        )
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let (name, own) = (self.name, &mut *self.own);
        let first = turn.config.first_copy(name);
        if !turn.scope.covers(first) {
            return;
        }
        let Some((context, update)) =
            turn.context(first).zip(update_table(turn.config, name)).filter(|_| own.former_name.is_none())
        else {
            self.tallies.remove(name);
            return stock::abandon(turn, name, own);
        };
        let tally = self.tallies.entry(name.clone()).or_default();

        members::choose_lead(turn, name, own);
        with_attempt(turn, name, own, tally, |run| run.advance());
        if turn.has_requests() || turn.wants.another_step {
            return turn.step_again();
        }
        slots::prune(turn, context, own);
        plugins::follow_service(turn, context, own);
        poll::poll_source(turn, context, own, tally);
        if request::begin_queued(turn, name, own) {
            return turn.step_again();
        }
        rescue::note_proven_settings(turn, name, own, update);
        plugins::report_quarantines(turn, first, own);
        match balancer::is_used(context) || !own.balancer.is_empty() {
            true => balancer::follow_copies(turn, context, own),
            false => proxy::follow_port(turn, context, own),
        }
        slots::point_links(turn, context, own);
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        let (name, own) = (self.name, &mut *self.own);
        match notice {
            Notice::Rebooted => {
                with_attempt(turn, name, own, &mut DeploymentTally::default(), |run| run.renew_limits())
            }
            // A release is still worth building for the members that are not stopped.
            Notice::Cancelled { copy, claim, why }
                if let Some(attempt) = &own.attempt
                    && claims::claim_on(attempt, copy) == *claim
                    && (attempt.has_touched() || is_owner_stopped(turn, name)) =>
            {
                request::drop_queued(turn, name, own);
                attempt::interrupt(turn, name, own, why, Cause::Cancel);
                turn.linger();
            }
            // A request that waits for something else has no claim yet.
            Notice::Stopped(_) if is_owner_stopped(turn, name) => _ = request::drop_queued(turn, name, own),
            // It counts only in a phase that has asked for an instance.
            Notice::LaunchFailed { cause, .. } => {
                if let Some(launch) = own.attempt.as_mut().and_then(|it| it.phase.launch_mut()) {
                    launch.failure = Some(cause.clone());
                }
                turn.linger();
            }
            Notice::FailedOnTrial { copy, cause }
            | Notice::WarmRestartEnded { copy, end: WarmRestartEnd::Failed(cause) } => {
                with_attempt(turn, name, own, &mut DeploymentTally::default(), |run| {
                    standing::has_failed(run, copy, cause)
                })
            }
            Notice::Started { copy, reason, .. }
                if own.attempt.as_ref().is_some_and(|it| it.has_moved(copy)) =>
            {
                with_attempt(turn, name, own, &mut DeploymentTally::default(), |run| {
                    standing::has_started(run, copy, reason)
                })
            }
            Notice::RollBack { copy, reason } => _ = rescue::roll_back(turn, name, own, copy, reason.clone()),
            Notice::WarmRestartWanted { copy, cause } => {
                let (action, reason) = match cause {
                    RolloutCause::Edit => (AttemptKind::Edit, "its config changed"),
                    _ => (AttemptKind::Restart, "requested by the operator"),
                };
                let order = Order { action, reason: reason.into(), ..Order::default() };
                if let Err(problem) = request(turn, name, own, &UpdateRequest::Order(order)) {
                    turn.announce(Notice::WarmRestartEnded {
                        copy: copy.clone(),
                        end: WarmRestartEnd::Impossible(problem.message),
                    });
                }
                turn.linger();
            }
            Notice::MemorySettled { copy, level } if turn.config.service_of(copy) == name => {
                own.active.iter_mut().for_each(|it| it.memory = Some(*level))
            }
            _ => {}
        }
    }

    fn rescue(&mut self, failure: &LastFailure, turn: &mut Turn<'_>) -> bool {
        rescue::after_last_restart(turn, self.name, self.own, failure)
    }

    fn inspect(&mut self, turn: &mut Turn<'_>) {
        for (_, fault) in plugins::quarantines(self.own) {
            turn.list_finding(turn.config.first_copy(self.name), fault);
        }
    }
}

/// `None` once the service of that name has left the config, or has lost its `update` table.
fn update_table<'c>(config: &'c Config, name: &Name) -> Option<&'c Update> {
    config.update_of(name).filter(|_| config.deployment_of(name) == Some(name))
}

/// With those that have left it, unless they have joined another deployment.
fn present_members<'m>(
    config: &'m Config,
    name: &'m Name,
    own: &'m Deployment,
) -> impl Iterator<Item = &'m Name> {
    own.members.iter().filter(move |it| config.deployment_of(it).is_none_or(|other| other == name))
}

fn is_owner_stopped(view: &View<'_>, name: &Name) -> bool {
    view.config.copies_of(name).iter().all(|it| view.is_stopped(it))
}
