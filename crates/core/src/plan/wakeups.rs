//! What is due between two ticks, and when the next thing will be.
//!
//! All of it follows from the state, and nothing is stored for it. So a wake-up that is lost, doubled or killed
//! can do no harm: the next tick or wake-up works out the same.

use super::{Planner, Scope};
use crate::config::context::ServiceContext;
use crate::model::component::ComponentsStage;
use crate::model::mode::ModePhase;
use crate::model::name::Name;
use crate::model::profile::ProfilePhase;
use crate::model::service::{Instance, Run, ServiceState, StopPhase, StopRule};
use crate::model::time::{Moment, Span};
use crate::model::update::{Attempt, Phase, PhaseName};
use crate::plan::lifecycle::KILL_TIMEOUT;

/// How often an instance is looked at while something waits for it to get ready: often at first, then less.
const READINESS_PACE: [Span; 2] = [Span::millis(100), Span::secs(2)];

impl Planner<'_> {
    /// The services that are not simply running or down for good, and those that they concern.
    pub fn scope_of_wakeup(&self) -> Scope {
        let is_at_rest = |name: &Name, record: &ServiceState| {
            let is_steady = match &record.run {
                Run::Running(instance) => self.is_alive(instance) && !self.is_awaited(name, instance),
                Run::Stopped | Run::Exited { .. } => true,
                Run::GaveUp { .. } => self.retry_time(name).is_none_or(|at| at > self.now.at),
                _ => false,
            };
            is_steady
                && record.stopping.is_empty()
                && record.jobs().next().is_none()
                && self.volatile.polls.get(name).is_none_or(|poll| poll.job().is_none())
                && !self.has_work_under_way(name)
                && self.daily_deadline(name).is_none_or(|at| at > self.now.at)
        };
        let restless =
            self.config.services.keys().filter(|name| {
                self.state.services.get(*name).is_some_and(|record| !is_at_rest(name, record))
            });
        Scope::around(self.config, &self.state, restless)
    }

    /// Does what is due. It runs no check, and only collects the repairs that have ended.
    pub fn wake(&mut self, scope: &Scope) {
        self.recover(scope);
        self.advance_groups();
        let config = self.config;
        for (name, check) in &config.checks {
            if self.state.checks.contains_key(name) {
                self.collect_repair(name, check);
            }
        }
    }

    /// Whether a wake-up should probe an instance. It does only if something waits for the answer, and never one that
    /// is failing, whose `failures` are counted by ticks.
    pub fn wakeup_probes(&self, name: &Name, instance: &Instance) -> bool {
        let Some(context) = self.context(name) else { return false };
        if !self.volatile.was_healthy(instance) {
            return self.is_in_grace(context, instance) && self.is_awaited(name, instance);
        }
        // After one failure, only the ticks go on counting.
        if self.volatile.instances.get(&instance.id).is_some_and(|it| it.failures > 0) {
            return false;
        }
        self.attempt_of(name).is_some_and(|attempt| {
            awaits_readiness(attempt)
                || (attempt.phase.job().is_none()
                    && self.validation_end(context, attempt).is_some_and(|end| end <= self.now.at))
        })
    }

    /// The next moment at which a wake-up would have something to do.
    pub fn next_deadline(&self) -> Option<Moment> {
        let mut deadlines = Vec::new();
        for (name, record) in &self.state.services {
            match &record.run {
                Run::Due { at, .. } => deadlines.push(*at),
                Run::GaveUp { .. } => deadlines.extend(self.retry_time(name)),
                Run::Running(instance) if self.mode_is_switching(name) || self.has_build_work(name) => {
                    deadlines.push(instance.started + super::modes::PROOF)
                }
                _ => {}
            }
            deadlines.extend(self.daily_deadline(name));
            for stop in &record.stopping {
                match stop.phase {
                    StopPhase::Signalled { at } => deadlines.push(at + stop.instance.stop.timeout),
                    StopPhase::SignalledAll { at } => deadlines.push(at + StopRule::LAST_MOMENT),
                    StopPhase::Killed { at } => deadlines.push(at + KILL_TIMEOUT),
                    StopPhase::Queued | StopPhase::Releasing { .. } => {}
                }
            }
            deadlines.extend(record.serving().filter_map(|instance| self.next_look_at(name, instance)));
            if let Some(attempt) = self.attempt_of(name)
                && let Some(context) = self.context(name)
            {
                deadlines.extend(self.deadlines_of_update(context, attempt));
            }
        }
        if let Some(profile) = self.state.profiles.last().filter(|it| it.phase == ProfilePhase::Running) {
            deadlines.extend(profile.started.map(|started| started.at + profile.window));
        }
        deadlines.extend(self.state.intent.paused.ends());
        deadlines.into_iter().filter(|&at| at > self.now.at).min()
    }

    fn deadlines_of_update(
        &self,
        context: ServiceContext<'_>,
        attempt: &Attempt,
    ) -> impl Iterator<Item = Moment> {
        let drained = context.service.update.as_ref().map(|update| attempt.entered + update.drain_for);
        [
            // A job ends by its own deadline, and sets off a wake-up then.
            attempt.deadline().filter(|_| attempt.phase.job().is_none()),
            attempt.phase.planned().and_then(|planned| planned.until),
            drained.filter(|_| attempt.phase.name() == PhaseName::Drain),
            self.validation_end(context, attempt),
        ]
        .into_iter()
        .flatten()
    }

    /// Nothing tells when an instance gets ready, so one that is waited for has to be looked at.
    fn next_look_at(&self, name: &Name, instance: &Instance) -> Option<Moment> {
        let is_in_grace =
            || self.context(name).is_some_and(|it| self.now.at < instance.started + it.service.startup_grace);
        let [shortest, longest] = READINESS_PACE;
        let pause = Span::millis((self.now.at - instance.started).as_millis() / 2).clamp(shortest, longest);
        (self.is_awaited(name, instance) && is_in_grace()).then(|| self.now.at + pause)
    }

    /// Whether something waits for an instance to get ready.
    fn is_awaited(&self, name: &Name, instance: &Instance) -> bool {
        let is_due =
            |later: &Name| self.state.services.get(later).is_some_and(|it| matches!(it.run, Run::Due { .. }));
        self.attempt_of(name).is_some_and(awaits_readiness)
            || (instance.ready.is_none()
                && (self.has_work_under_way(name) || self.config.started_after(name).any(is_due)))
    }

    fn attempt_of(&self, name: &Name) -> Option<&Attempt> {
        self.state.updates(name)?.attempt.as_ref()
    }

    /// An update, a heal, a build, a switch of modes or a profile.
    fn has_work_under_way(&self, name: &Name) -> bool {
        let is_healed = || {
            self.state.heal_attempts.values().any(|it| it.doing.is_some() && it.members.contains_key(name))
        };
        self.state.updates(name).is_some_and(|it| {
            it.attempt.is_some() || it.queued.is_some() || it.components == ComponentsStage::Activated
        }) || self
            .state
            .mode_switch
            .as_ref()
            .is_some_and(|it| it.phase != ModePhase::Ended && it.from.contains_key(name))
            || self
                .state
                .profiles
                .last()
                .is_some_and(|it| it.service == *name && it.phase != ProfilePhase::Done)
            || is_healed()
            || self.has_build_work(name)
            || self.state.checks.values().any(|it| it.fix.as_ref().is_some_and(|fix| fix.service == *name))
    }

    /// When a service that has given up is tried again, by its own `retry_after` or by that of its outermost group.
    fn retry_time(&self, name: &Name) -> Option<Moment> {
        if let Some((root, group)) = self.config.ancestors(name).last() {
            return Some(self.state.groups.get(root)?.gave_up? + group.retry_after?);
        }
        let Run::GaveUp { at, .. } = self.state.services.get(name)?.run else { return None };
        Some(at + self.config.services.get(name)?.retry_after?)
    }
}

fn awaits_readiness(attempt: &Attempt) -> bool {
    matches!(attempt.phase, Phase::Start(_) | Phase::Candidate { held: false, .. })
}
