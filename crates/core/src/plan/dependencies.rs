//! Start order, stop order, and failures that are a dependency's fault.
//!
//! Every feature asks here whether what a service depends on is up, is coming, or will not come by itself.
//! Nothing here changes the state, except that a service follows its dependency down.

use std::collections::BTreeSet;

use super::Planner;
use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::finding::Kind;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run, StopPhase, Stopping};
use crate::model::state::State;
use crate::model::time::{Moment, Span};
use crate::model::update::{Direction, PhaseName};
use crate::model::volatile::VolatileState;
use crate::plan::lifecycle::{Asker, KILL_TIMEOUT, Want};

/// Whether a failure is the service's own.
pub(super) enum Blame {
    Own,
    /// This dependency is down or unhealthy.
    Down(Name),
    /// This dependency has been restarted under it, and is back.
    Restarted(Name),
    /// A dependency's probe has yet to run.
    Unknown,
}

/// `first`, and all that `next` leads to from there. Each comes once.
fn reachable<'a>(first: &'a [Name], next: impl Fn(&'a Name) -> &'a [Name]) -> impl Iterator<Item = &'a Name> {
    let (mut pending, mut seen) = (Vec::from_iter(first.iter().rev()), BTreeSet::new());
    std::iter::from_fn(move || {
        let name = std::iter::from_fn(|| pending.pop()).find(|name| seen.insert(*name))?;
        pending.extend(next(name));
        Some(name)
    })
}

fn run_of<'a>(state: &'a State, name: &Name) -> Option<&'a Run> {
    state.services.get(name).map(|record| &record.run)
}

fn is_task(config: &Config, name: &Name) -> bool {
    config.services.get(name).is_some_and(|service| service.task)
}

/// Those of which one is enough for whoever depends on a service: its copies, unless it is a task.
fn stand_ins<'a>(config: &'a Config, name: &'a Name) -> &'a [Name] {
    if is_task(config, name) { std::slice::from_ref(name) } else { config.with_siblings(name) }
}

/// Whether others may rely on a service, by the record. A task is up once it has run to success.
fn is_up(config: &Config, state: &State, volatile: &VolatileState, name: &Name) -> bool {
    match run_of(state, name) {
        Some(Run::Running(instance)) => !is_task(config, name) && volatile.was_healthy(instance),
        Some(Run::Exited { exit, .. }) => exit.is_success(),
        _ => false,
    }
}

/// The service that keeps `name` from starting for `reason`, if one does.
pub fn awaited<'a>(
    config: &'a Config,
    state: &State,
    volatile: &VolatileState,
    name: &Name,
    reason: &Reason,
) -> Option<&'a Name> {
    // Members that have each failed by themselves keep their own times, and nobody waits for one that stays down.
    let is_coming = |earlier: &&Name| match run_of(state, earlier) {
        Some(Run::Due { reason: Reason::Failure(_), .. }) if matches!(reason, Reason::Failure(_)) => false,
        Some(Run::Due { .. } | Run::Preflight { .. }) => {
            !stays_down(config, state, earlier) && !waits_in_vain(config, state, earlier)
        }
        Some(Run::AwaitingExternalStart { .. }) => true,
        Some(Run::Running(instance)) => instance.ready.is_none() || is_task(config, earlier),
        _ => false,
    };
    let is_missing =
        |other: &&Name| !stand_ins(config, other).iter().any(|it| is_up(config, state, volatile, it));
    let missing = config.dependencies(name).iter().find(is_missing);
    // An update has taken the service down, and a sick neighbour must not keep it there.
    let keeps_order = !matches!(reason, Reason::Update { .. } | Reason::Rollback { .. });
    missing.or_else(|| config.started_before(name).iter().filter(|_| keeps_order).rfind(is_coming))
}

/// Whether a service is down, and it takes a person to bring it back.
fn stays_down(config: &Config, state: &State, name: &Name) -> bool {
    match run_of(state, name) {
        Some(Run::Stopped | Run::GaveUp { .. } | Run::Blocked { .. }) => true,
        Some(Run::Exited { exit, .. }) => !exit.is_success(),
        Some(Run::Due { .. }) => {
            config.context(Some(state), name).is_some_and(|it| it.lacks_release())
                || state.open_incidents(name).any(|it| it.latest.kind == Kind::StopFailed)
        }
        _ => false,
    }
}

/// A service's dependencies, and theirs if they have yet to start themselves.
fn needed_for_start<'a>(config: &'a Config, state: &State, name: &Name) -> impl Iterator<Item = &'a Name> {
    reachable(config.dependencies(name), move |other| match run_of(state, other) {
        Some(Run::Due { .. } | Run::Preflight { .. }) => config.dependencies(other),
        _ => &[],
    })
}

/// Whether a service waits for one that will not come by itself.
pub fn waits_in_vain(config: &Config, state: &State, name: &Name) -> bool {
    needed_for_start(config, state, name)
        .any(|other| stand_ins(config, other).iter().all(|it| stays_down(config, state, it)))
}

impl<'a> Planner<'a> {
    pub(super) fn must_wait(&self, name: &Name, reason: &Reason) -> bool {
        // A start that was only just asked for is no process yet.
        let is_launching = |other: &Name| {
            self.state.instance(other).is_some_and(|it| it.leader.is_none() && it.started == self.now.at)
        };
        self.missing_dependency(name).is_some()
            || awaited(self.config, &self.state, self.volatile, name, reason).is_some()
            || self.config.started_before(name).iter().any(is_launching)
            || (self.config.parent(name).is_some() && self.has_later_ones_stopping(name))
    }

    /// A service that has died stays on record while it is paused, or until its owner next looks.
    pub(super) fn is_down(&self, name: &Name) -> bool {
        stand_ins(self.config, name).iter().all(|name| {
            !is_up(self.config, &self.state, self.volatile, name)
                || self.state.instance(name).is_some_and(|it| !self.is_alive(it))
        })
    }

    /// A dependency that is not up, if there is one.
    pub(super) fn missing_dependency(&self, name: &Name) -> Option<&'a Name> {
        let down = self.config.dependencies(name).iter().find(|other| self.is_down(other));
        down.or_else(|| self.migrating_dependency(name))
    }

    /// The dependencies that are down and will not come by themselves.
    pub(super) fn stuck_dependencies(&self, name: &Name) -> impl Iterator<Item = &'a Name> {
        needed_for_start(self.config, &self.state, name).filter(|other| self.is_stuck(other))
    }

    /// Whether a service that is down is stuck itself, or waits for one that is.
    pub(super) fn will_not_come(&self, name: &Name) -> bool {
        self.is_stuck(name) || self.stuck_dependencies(name).next().is_some()
    }

    fn is_stuck(&self, name: &Name) -> bool {
        stand_ins(self.config, name).iter().all(|it| self.is_stuck_itself(it))
    }

    /// Also a pause keeps a service down that would otherwise be started.
    fn is_stuck_itself(&self, name: &Name) -> bool {
        let needs_a_tick = || match run_of(&self.state, name) {
            Some(Run::Running(instance)) => {
                instance.leader.is_some()
                    && !self.is_alive(instance)
                    && !self.seen.newborn.contains(&instance.id)
            }
            Some(Run::Due { reason, .. } | Run::Preflight { reason, .. }) => !reason.is_asked_for(),
            Some(Run::Held) => !self.update_owns(name),
            None => true,
            Some(_) => false,
        };
        stays_down(self.config, &self.state, name) || (self.is_paused(name) && needs_a_tick())
    }

    /// Whether a service is down for a `migrate`: from its stop until a release of it is up again.
    pub(super) fn is_down_for_migration(&self, name: &Name) -> bool {
        let Some(attempt) = self.state.updates(name).and_then(|updates| updates.attempt.as_ref()) else {
            return false;
        };
        let update = self.config.services.get(name).and_then(|service| service.update.as_ref());
        let migrates =
            attempt.order.action == Direction::Update && update.is_some_and(|it| it.migrate.is_some());
        attempt.is_migrating()
            || (migrates
                && attempt.owns_service()
                && attempt.phase.name() != PhaseName::Validate
                && self.is_down(name))
    }

    /// The services between the two may be up, or be tasks that are done.
    pub(super) fn migrating_dependency(&self, name: &Name) -> Option<&'a Name> {
        self.all_dependencies(name).find(|other| self.is_down_for_migration(other))
    }

    fn all_dependencies(&self, name: &Name) -> impl Iterator<Item = &'a Name> + use<'a> {
        let config = self.config;
        reachable(config.dependencies(name), |other| config.dependencies(other))
    }

    /// Those that depend on a service, directly or through others.
    pub(super) fn all_dependents(&self, name: &Name) -> impl Iterator<Item = &'a Name> + use<'a> {
        let config = self.config;
        reachable(config.dependents(name), |other| config.dependents(other))
    }

    /// A dependency that is being stopped on purpose takes its dependents down first.
    pub(super) fn follow_dependencies(&mut self, name: &Name) {
        let is_leaving = |dependency: &&Name| {
            self.state.services.get(*dependency).is_some_and(|record| {
                let is_planned =
                    |stop: &Stopping| stop.phase == StopPhase::Queued && stop.reason.is_on_purpose();
                record.instance().is_none()
                    && record.stopping.iter().any(is_planned)
                    && self.is_down(dependency)
            })
        };
        let Some(on) = self.config.dependencies(name).iter().find(is_leaving).cloned() else { return };
        if self.record(name).instance().is_none() || self.is_irreplaceable(name) {
            return;
        }
        let stopped = &self.state.intent.stopped;
        let is_for_good =
            stopped.contains(&on) || self.stuck_dependencies(&on).any(|other| stopped.contains(other));
        if !is_for_good && !self.could_come_back(name) {
            return;
        }
        let asker = if is_for_good { Asker::StoppedDependency } else { Asker::Dependency };
        let reason = Reason::Dependency { on };
        if self.request_change(name, asker, Want::Restart, reason.clone()).is_ok() && is_for_good {
            self.retire_beside(name, reason);
        }
    }

    /// One that could not is left running while its dependency is restarted.
    fn could_come_back(&mut self, name: &Name) -> bool {
        let Some(context) = self.context(name).filter(|_| self.may(name, Asker::Dependency).is_ok()) else {
            return false;
        };
        if self.stuck_dependencies(name).next().is_some() {
            return false;
        }
        let verdict = self.can_start(context);
        if let Some(Err(cause)) = &verdict {
            self.hold_edit(name, cause);
        }
        verdict == Some(Ok(()))
    }

    /// Stops go in the reverse of start order, also past a task that is done.
    pub(super) fn has_later_ones_stopping(&self, name: &Name) -> bool {
        let is_worth_waiting_for = |stop: &Stopping| match stop.phase {
            StopPhase::Killed { at } => self.now.at - at <= KILL_TIMEOUT,
            // An external service may never get SIGKILL.
            StopPhase::Signalled { at } if stop.instance.external && stop.job.is_none() => {
                self.now.at - at <= stop.instance.stop.timeout + KILL_TIMEOUT
            }
            StopPhase::Queued
            | StopPhase::Signalled { .. }
            | StopPhase::SignalledAll { .. }
            | StopPhase::Releasing { .. } => true,
        };
        let past_tasks = reachable(self.config.dependents(name), |other| match run_of(&self.state, other) {
            Some(Run::Exited { .. }) => self.config.dependents(other),
            _ => &[],
        });
        let later = self.config.started_after(name).chain(past_tasks);
        later
            .filter_map(|it| self.state.services.get(it))
            .flat_map(|record| &record.stopping)
            .any(is_worth_waiting_for)
    }

    /// Half a migration is worse than a late stop, so what it may be using is left running until it has ended.
    pub(super) fn serves_a_migration(&self, name: &Name) -> bool {
        self.all_dependents(name).any(|other| {
            self.state.updates(other).and_then(|it| it.attempt.as_ref()).is_some_and(|it| it.is_migrating())
        })
    }

    pub(super) fn blame(&self, context: ServiceContext<'_>, instance: &Instance) -> Blame {
        // Its end may be noticed a tick or two after the dependency's, by when that is back.
        let lately: Span = context.service.startup_grace.max(self.config.interval.times(3));
        self.blame_since(context.name, instance.started.max(self.now.at - lately))
    }

    /// Whose fault it is that something of a service has failed, which has been running since `began`.
    pub(super) fn blame_since(&self, name: &Name, began: Moment) -> Blame {
        let running_ones =
            reachable(self.config.dependencies(name), |other| match self.state.instance(other) {
                Some(_) => self.config.dependencies(other),
                None => &[],
            });
        let mut blame = Blame::Own;
        for other in running_ones {
            if self.is_down(other) {
                return Blame::Down(other.clone());
            }
            let Some(service) =
                self.config.services.get(other).filter(|_| self.state.instance(other).is_some())
            else {
                continue;
            };
            if self.seen.probes_pending && service.health.is_some() {
                return Blame::Unknown;
            }
            let has_run_throughout = |copy: &Name| {
                self.state.instance(copy).is_some_and(|it| it.started <= began && self.is_alive(it))
            };
            if !stand_ins(self.config, other).iter().any(has_run_throughout) {
                blame = Blame::Restarted(other.clone());
            }
        }
        blame
    }
}
