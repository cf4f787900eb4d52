//! Start order, stop order, and failures that are a dependency's fault.

use std::collections::BTreeSet;

use super::Planner;
use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run, StopPhase, Stopping};
use crate::model::state::State;
use crate::model::time::Span;
use crate::model::update::PhaseName;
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

/// Whether others may rely on a service, by the record. A task that has run to success stays done.
fn is_up(state: &State, volatile: &VolatileState, name: &Name) -> bool {
    match state.services.get(name).map(|record| &record.run) {
        Some(Run::Running(instance)) => volatile.was_healthy(instance),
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
    let is_coming = |elder: &&Name| match state.services.get(*elder).map(|record| &record.run) {
        Some(Run::Due { reason: Reason::Failure(_), .. }) if matches!(reason, Reason::Failure(_)) => false,
        Some(Run::Due { .. }) => {
            config.context(Some(state), elder).is_some_and(|it| !it.lacks_release())
                && !waits_in_vain(config, state, elder)
        }
        Some(Run::Preflight { .. } | Run::AwaitingExternalStart { .. }) => true,
        Some(Run::Running(instance)) => instance.ready.is_none(),
        _ => false,
    };
    let missing = config.dependencies(name).iter().find(|dependency| !is_up(state, volatile, dependency));
    // An update has taken the service down, and a sick neighbour must not keep it there.
    let keeps_order = !matches!(reason, Reason::Update { .. } | Reason::Rollback { .. });
    missing.or_else(|| config.started_before(name).iter().filter(|_| keeps_order).rfind(is_coming))
}

/// Whether a service waits for one that will not come by itself.
pub fn waits_in_vain(config: &Config, state: &State, name: &Name) -> bool {
    let (mut pending, mut seen) =
        (config.dependencies(name).iter().collect::<Vec<_>>(), std::collections::BTreeSet::new());
    while let Some(dependency) = pending.pop() {
        match state.services.get(dependency).map(|record| &record.run) {
            Some(Run::Stopped | Run::GaveUp { .. } | Run::Blocked { .. }) => return true,
            Some(Run::Exited { exit, .. }) if !exit.is_success() => return true,
            Some(Run::Due { .. })
                if config.context(Some(state), dependency).is_some_and(|it| it.lacks_release()) =>
            {
                return true;
            }
            Some(Run::Due { .. }) if seen.insert(dependency) => {
                pending.extend(config.dependencies(dependency))
            }
            _ => {}
        }
    }
    false
}

impl Planner<'_> {
    pub(super) fn must_wait(&self, name: &Name, reason: &Reason) -> bool {
        // A start that was only just asked for is no process yet, and one that died is still on record.
        let unseen = |other: &Name| self.state.instance(other).is_some_and(|it| !self.is_alive(it));
        let unborn = |other: &Name| {
            self.state.instance(other).is_some_and(|it| it.leader.is_none() && it.started == self.now.at)
        };
        awaited(self.config, &self.state, self.volatile, name, reason).is_some()
            || self.config.dependencies(name).iter().any(unseen)
            || self.config.started_before(name).iter().any(unborn)
            || (self.config.parent(name).is_some() && self.has_later_ones_stopping(name))
            || self.migrating_dependency(name).is_some()
    }

    /// The services between the two may be up, or be tasks that are done.
    fn migrating_dependency(&self, name: &Name) -> Option<&Name> {
        let (mut pending, mut seen) = (Vec::from_iter(self.config.dependencies(name)), BTreeSet::new());
        while let Some(dependency) = pending.pop() {
            let attempt = self.state.updates(dependency).and_then(|updates| updates.attempt.as_ref());
            if attempt.is_some_and(|attempt| attempt.phase.name() == PhaseName::Migrate) {
                return Some(dependency);
            }
            if seen.insert(dependency) {
                pending.extend(self.config.dependencies(dependency));
            }
        }
        None
    }

    /// A dependency that is being stopped on purpose takes its dependents down first.
    pub(super) fn follow_dependencies(&mut self, name: &Name) {
        let is_leaving = |dependency: &&Name| {
            self.state.services.get(*dependency).is_some_and(|record| {
                let on_purpose = |reason: &Reason| {
                    !matches!(reason, Reason::Failure(_) | Reason::Leftovers | Reason::Stray)
                };
                record.instance().is_none()
                    && record
                        .stopping
                        .iter()
                        .any(|stop| stop.phase == StopPhase::Queued && on_purpose(&stop.reason))
            })
        };
        if let Some(on) = self.config.dependencies(name).iter().find(is_leaving).cloned()
            && self.record(name).instance().is_some()
            && !self.is_irreplaceable(name)
        {
            // It is known that it could not start again, so it sits a mere restart out.
            if matches!(self.record(&on).run, Run::Due { .. })
                && self.incident(name, &Topic::Config).is_some()
            {
                return;
            }
            let _ = self.request_change(name, Asker::Dependency, Want::Restart, Reason::Dependency { on });
        }
    }

    /// Those that depend on a service, directly or through others.
    pub(super) fn all_dependents(&self, name: &Name) -> BTreeSet<Name> {
        let (mut pending, mut all) = (Vec::from_iter(self.config.dependents(name)), BTreeSet::new());
        while let Some(dependent) = pending.pop() {
            if all.insert(dependent.clone()) {
                pending.extend(self.config.dependents(dependent));
            }
        }
        all
    }

    /// A service that has died stays on record while it is paused, or until its owner next looks.
    fn is_down(&self, name: &Name) -> bool {
        !is_up(&self.state, self.volatile, name)
            || self.state.instance(name).is_some_and(|it| !self.is_alive(it))
    }

    /// A dependency that is not up, if there is one.
    pub(super) fn missing_dependency(&self, name: &Name) -> Option<&Name> {
        let down = self.config.dependencies(name).iter().find(|other| self.is_down(other));
        down.or_else(|| self.migrating_dependency(name))
    }

    /// Stops go in the reverse of start order.
    pub(super) fn has_later_ones_stopping(&self, name: &Name) -> bool {
        let is_worth_waiting_for = |stop: &Stopping| match stop.phase {
            StopPhase::Killed { at } => self.now.at - at <= KILL_TIMEOUT,
            // An external service may never get SIGKILL.
            StopPhase::Signalled { at } if stop.instance.external && stop.job.is_none() => {
                self.now.at - at <= stop.instance.stop.timeout + KILL_TIMEOUT
            }
            StopPhase::Queued | StopPhase::Signalled { .. } | StopPhase::Releasing { .. } => true,
        };
        let records = self.config.started_after(name).filter_map(|later| self.state.services.get(later));
        records.flat_map(|record| &record.stopping).any(is_worth_waiting_for)
    }

    pub(super) fn blame(&self, context: ServiceContext<'_>, instance: &Instance) -> Blame {
        // Its end may be noticed a tick or two after the dependency's, by when that is back.
        self.blame_within(context, instance, context.service.startup_grace.max(self.config.interval.times(3)))
    }

    /// An update does not look at its instance while a hook runs, so any restart under it counts.
    pub(super) fn blame_in_update(&self, context: ServiceContext<'_>, instance: &Instance) -> Blame {
        self.blame_within(context, instance, self.now.at - instance.started)
    }

    fn blame_within(&self, context: ServiceContext<'_>, instance: &Instance, lately: Span) -> Blame {
        let (mut pending, mut seen) =
            (context.service.depends_on.iter().collect::<Vec<_>>(), std::collections::BTreeSet::new());
        let mut blame = Blame::Own;
        while let Some(name) = pending.pop() {
            if !seen.insert(name) {
                continue;
            }
            if self.is_down(name) {
                return Blame::Down(name.clone());
            }
            let Some((service, running)) = self.config.services.get(name).zip(self.state.instance(name))
            else {
                continue;
            };
            if self.seen.probes_pending && service.health.is_some() {
                return Blame::Unknown;
            }
            if running.started > instance.started && self.now.at - running.started <= lately {
                blame = Blame::Restarted(name.clone());
            }
            pending.extend(service.depends_on.iter());
        }
        blame
    }
}
