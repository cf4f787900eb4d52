//! The rules that hold for every feature. They are judged by what the simulated world knows, and use
//! none of the lifecycle's own code.

use crate::model::component::Batch;
use crate::model::event::EventKind;
use crate::model::finding::Kind;
use crate::model::job::Work;
use crate::model::mark::Mark;
use crate::model::mode::ModePhase;
use crate::model::name::Name;
use crate::model::process::{ProcessId, Signal};
use crate::model::profile::ProfilePhase;
use crate::model::reason::Reason;
use crate::model::state::State;
use crate::model::update::{Attempt, AttemptKind, Cause, PhaseName, Way, self};
use crate::plan::heal_key;
use super::faults::command_of;
use super::{Process, Simulation, Verdict};

pub(super) fn require(holds: bool, broken: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(broken()) }
}

/// Whether nobody has asked for a start or a stop with this reason.
fn is_automatic(reason: &Reason) -> bool {
    matches!(
        reason,
        Reason::Failure(_)
            | Reason::ConfigChanged
            | Reason::Dependency { .. }
            | Reason::Group { .. }
            | Reason::Check { .. }
            | Reason::Healed { .. }
            | Reason::Reboot
            | Reason::RetryAfter
            | Reason::PlannedExit
            | Reason::Daily
            | Reason::Rebuilt
    )
}

impl Simulation {
    pub(super) fn copies<'a>(&'a self, service: &'a Name) -> impl Iterator<Item = &'a Process> {
        self.processes.values().filter(move |process| process.service == *service)
    }

    pub(super) fn attempt(&self, service: &Name) -> Option<&Attempt> {
        self.world.state.deployment(service)?.attempt.as_ref()
    }

    fn was_rolling_restart(&self, service: &Name, attempt: u64) -> bool {
        let mut history = self.world.state.deployment(service).into_iter().flat_map(|it| &it.history);
        history.any(|it| it.order.id == attempt && it.is_restart())
    }

    fn is_at_fault(&self, service: &Name, release: u64) -> bool {
        let key = (service.clone(), release);
        self.broken.contains(&key) || self.harmed.contains(&key)
    }

    /// Only a warm switch has two copies, and never three.
    pub(super) fn judge_launch(&self, service: &Name) -> Verdict {
        let is_warm = self.attempt(service).is_some_and(|it| {
            [it.decision().map(|decision| decision.way), it.way()].contains(&Some(Way::WarmSwitch))
        });
        for task in
            self.world.config.dependencies(service).iter().filter(|it| self.world.config.services[*it].task)
        {
            require(self.done.contains(task), || {
                format!("{service} starts, and {task} has not ended well since the boot")
            })?;
        }
        require(self.torn.values().all(|it| it != service), || {
            format!("{service} starts from half a change")
        })?;
        let context = self.world.config.context(Some(&self.world.state), service).unwrap();
        if context.build().is_some() && context.service.update.is_none() {
            let is_its_build = |work: &Work| matches!(work, Work::Build(orders) if orders.iter().any(|it| it.service == *service));
            require(self.built.contains(service) && !self.world.jobs.values().any(is_its_build), || {
                format!("{service} starts without a finished build")
            })?;
        }
        require(self.copies(service).count() <= usize::from(is_warm), || {
            format!("a second copy of {service} starts")
        })
    }

    /// A task whose end is not on record has not failed.
    pub(super) fn judge_repeat(&mut self, service: &Name, reason: &Reason) -> Verdict {
        let is_for_a_failure =
            matches!(reason, Reason::Failure(fault) if fault.detail.contains("status unknown"));
        require(!(self.in_doubt.remove(service) && is_for_a_failure), || {
            format!("{service} is repeated on a guess")
        })
    }

    /// No two jobs work on one service's components, or change one live tree.
    pub(super) fn judge_job(&mut self, work: &Work) -> Verdict {
        let subject = |work: &Work| match work {
            Work::Components(job) if job.batch != Batch::Stage => Some(job.service.clone()),
            Work::Heal(order) if order.rung.is_live() => {
                heal_key(&self.world.config, &order.service)?.rsplit('/').next()?.parse().ok()
            }
            _ => None,
        };
        let is_wanted = |id: &Mark| self.world.state.jobs().any(|job| job.id == *id);
        let mut others =
            self.world.jobs.iter().filter(|(id, _)| is_wanted(id)).filter_map(|(_, work)| subject(work));
        if let Some(subject) = subject(work) {
            require(!others.any(|other| other == subject), || format!("two jobs work on {subject} at once"))?;
        }
        match work {
            Work::Components(job) if matches!(job.batch, Batch::Shutdown | Batch::Dispose) => {
                self.disposed.insert(job.service.clone());
            }
            Work::Components(job) if !matches!(job.batch, Batch::Stage | Batch::Migrate) => {
                self.disposed.remove(&job.service);
            }
            _ => {}
        }
        Ok(())
    }

    /// Each process gets the stop signal once, and a worker not while its master has time left.
    pub(super) fn judge_targets(&mut self, family: Mark, targets: &[ProcessId], signal: Signal) -> Verdict {
        let Some(service) =
            self.processes.get(&family).map(|it| &it.service).filter(|_| signal == Signal::TERM)
        else {
            return Ok(());
        };
        let master = self.world.seen.families[&family].leader;
        let is_overdue = |stop: &Stopping| matches!(stop.phase, StopPhase::SignalledAll { .. });
        let may_signal_workers =
            master.is_none() || self.world.state.copies[service].stopping.iter().any(is_overdue);
        for &target in targets {
            require(self.signalled.insert(target), || {
                format!("a process of {service} gets a second stop signal")
            })?;
            require(may_signal_workers || Some(target) == master, || {
                format!("a worker of {service} is signalled before its master has ended")
            })?;
        }
        Ok(())
    }

    pub(super) fn judge_plan(&self, before: &State, first_event: usize) -> Verdict {
        let (state, now) = (&self.world.state, self.world.state.clock.at);
        for (_, event) in &self.world.events[first_event..] {
            let service = &event.subject;
            let is_paused = state.intent.paused.on(service, now).is_some();
            match &event.what {
                EventKind::Start { reason, .. } => {
                    require(!state.intent.stopped.contains(service), || {
                        format!("{service} was stopped, and starts")
                    })?;
                    require(!(is_paused && is_automatic(reason)), || {
                        format!("{service} is paused, and starts")
                    })?;
                }
                EventKind::Stop { reason, instance, .. } => {
                    let is_sound = self.processes.get(instance).is_some_and(|it| !it.was_unwell);
                    // A leak is of a release and its settings. The profile that looks into it replaces the instance.
                    let is_failure =
                        matches!(reason, Reason::Failure(fault) if fault.kind != Kind::MemoryLeak);
                    require(!(is_sound && is_failure), || {
                        format!("{service} is stopped for a failure of an earlier instance")
                    })?;
                    require(!(is_paused && is_automatic(reason)), || {
                        format!("{service} is paused, and is stopped")
                    })?;
                    self.judge_decision_to_stop(service, *instance, reason)?;
                }
                EventKind::UpdateEnded { attempt, state: update::AttemptState::Validated, .. }
                    if !self.was_rolling_restart(service, *attempt) =>
                {
                    let runs =
                        self.copies(service).any(|it| it.release.is_some_and(|id| id.attempt == *attempt));
                    let is_broken = self.broken.contains(&(service.clone(), *attempt));
                    // An attempt that promotes the root ends some time after its validation.
                    let has_root = self.world.config.services[service]
                        .update
                        .as_ref()
                        .is_some_and(|it| it.root.is_some());
                    require((runs || has_root) && !is_broken, || {
                        format!("rev{attempt} of {service} is validated, and does not run")
                    })?;
                }
                _ => {}
            }
        }
        for service in &self.services {
            self.judge_blame(before, service)?;
        }
        Ok(())
    }

    /// A release is blamed only for its own failures, however late a result about another comes.
    fn judge_blame(&self, before: &State, service: &Name) -> Verdict {
        let Some(attempt) = self.attempt(service) else { return Ok(()) };
        let earlier = before.deployment(service).and_then(|it| it.attempt.as_ref());
        let earlier = earlier.filter(|it| it.order.id == attempt.order.id);
        let blamed = match (attempt.failure(), attempt.order.action) {
            (_, AttemptKind::AutomaticRollback) if earlier.is_none() => &attempt.from,
            (Some(failure), AttemptKind::Update)
                if failure.by == Cause::Fault && earlier.is_some_and(|it| !it.is_returning()) =>
            {
                &attempt.target
            }
            _ => return Ok(()),
        };
        let Some(release) = blamed else { return Ok(()) };
        require(self.is_at_fault(service, release.id.attempt), || {
            format!("{release} of {service} is blamed, and has never failed")
        })
    }

    /// A pause holds an update or a switch of modes from before it, unless that would leave the service down.
    pub(super) fn judge_tick(&self, before: &State) -> Verdict {
        let state = &self.world.state;
        for service in self.services.iter().filter(|it| state.intent.paused.on(it, state.clock.at).is_some())
        {
            let was_validating =
                before.deployment(service).and_then(|it| it.attempt.as_ref()).is_some_and(|it| {
                    it.is_installing() && !it.order.despite_pause && it.phase.name() == PhaseName::Validate
                });
            let is_building = |state: &State| {
                state.features.mode_switch.as_ref().is_some_and(|it| {
                    !it.despite_pause
                        && it.from.contains_key(service)
                        && matches!(it.phase, ModePhase::Building { .. })
                })
            };
            let id = |state: &State| state.instance(service).map(|it| it.id);
            let is_replaced =
                id(before).is_some() && id(before) != id(state) && !state.intent.stopped.contains(service);
            let is_reverted_by_hand =
                before.features.healing.attempts.values().any(|it| it.doing.as_ref().is_some_and(|it| it.by_hand));
            let is_replaced = is_replaced && !is_reverted_by_hand;
            require(!(is_replaced && (was_validating || is_building(before))), || {
                format!("{service} is paused, and work from before the pause replaces it")
            })?;
        }
        Ok(())
    }

    /// What keeps a service from starting, by what the world knows.
    fn obstacle(&self, service: &Name) -> Option<String> {
        let config = &self.world.config;
        let has_given_up = |other: &&Name| {
            config.with_siblings(other).iter().all(|other| {
                matches!(self.world.run(other.as_str()), Run::GaveUp { .. })
                    && self.copies(other).next().is_none()
            })
        };
        let dependency = config.dependencies(service).iter().find(has_given_up);
        let is_missing = self.world.unstartable.contains(service)
            && config.services[service].preflight.is_none()
            && config.services[service].external.is_none();
        dependency
            .map(|other| format!("{other} has given up"))
            .or(is_missing.then(|| "its program is missing".into()))
    }

    fn require_successor(&self, service: &Name) -> Verdict {
        match self.obstacle(service) {
            Some(obstacle) => Err(format!("{service} is stopped for a restart, although {obstacle}")),
            None => Ok(()),
        }
    }

    /// A restart by hand, for an edit or for an update is judged when it is decided.
    fn judge_decision_to_stop(&self, service: &Name, instance: Mark, reason: &Reason) -> Verdict {
        let is_first_stop = self.attempt(service).is_some_and(|it| {
            it.is_installing() && it.phase.name() == PhaseName::Stop && it.way() == Some(Way::StopAndSwitch)
        });
        let is_restart = match reason {
            Reason::Operator => !self.world.state.intent.stopped.contains(service),
            Reason::ConfigChanged => true,
            Reason::Update { .. } => is_first_stop,
            _ => false,
        };
        if is_restart && self.processes.contains_key(&instance) {
            self.require_successor(service)
        } else {
            Ok(())
        }
    }

    /// Any other restart is judged at its signal. So is the stop of what a migration depends on.
    pub(super) fn judge_signal(&self, family: Mark) -> Verdict {
        let Some(Process { service, was_unwell: false, .. }) = self.processes.get(&family) else {
            return Ok(());
        };
        let record = &self.world.state.copies[service];
        let is_first_signal = |it: &&Stopping| it.instance.id == family && it.phase == StopPhase::Queued;
        let Some(stopping) = record.stopping.iter().find(is_first_signal) else { return Ok(()) };
        if matches!(
            stopping.reason,
            Reason::Failure(_) | Reason::PlannedExit | Reason::Leftovers | Reason::Stray
        ) {
            return Ok(());
        }
        for migrating in self.jobs_that_run("migrate") {
            require(!self.world.config.dependencies(&migrating).contains(service), || {
                format!("{service} is stopped while {migrating} migrates")
            })?;
        }
        let is_for_restart = matches!(
            stopping.reason,
            Reason::Group { .. }
                | Reason::Check { .. }
                | Reason::Mode { .. }
                | Reason::Profile { .. }
                | Reason::Daily
                | Reason::Rebuilt
        ) && matches!(record.run, Run::Due { .. });
        let is_working = self.world.volatile.was_healthy(&stopping.instance);
        if is_for_restart && is_working { self.require_successor(service) } else { Ok(()) }
    }

    /// The services for which this command of the config is running.
    fn jobs_that_run(&self, command: &str) -> Vec<Name> {
        let running = self.world.jobs.iter().filter(|(id, _)| self.world.seen.families.contains_key(id));
        running.filter_map(|(_, work)| command_of(work, command)).collect()
    }

    /// Nothing of a service or its dependents runs during its `migrate`.
    pub(super) fn judge_world(&self) -> Verdict {
        let (migrations, preflights) = (self.jobs_that_run("migrate"), self.jobs_that_run("lint"));
        for service in &migrations {
            let mut pending = vec![service];
            while let Some(other) = pending.pop() {
                let has_job = preflights.contains(other) || (other != service && migrations.contains(other));
                require(self.copies(other).next().is_none() && !has_job, || {
                    format!("{other} runs while {service} migrates")
                })?;
                pending.extend(self.world.config.dependents(other));
            }
        }
        Ok(())
    }

    /// Every operation has ended, and each service is healthy, stopped on purpose or paged about.
    pub(super) fn is_settled(&self) -> Verdict {
        let state = &self.world.state;
        require(state.features.mode_switch.as_ref().is_none_or(|it| it.phase == ModePhase::Ended), || {
            "a mode switch never ends".into()
        })?;
        require(state.features.profiles.iter().all(|it| it.phase == ProfilePhase::Done), || {
            "a profile never ends".into()
        })?;
        require(self.world.seen.unfinished.is_empty(), || "half a change is never cleaned up".into())?;
        require(state.features.healing.attempts.values().all(|it| it.doing.is_none()), || "a heal never ends".into())?;
        require(state.features.checks.values().all(|it| it.fix.is_none()), || "a check's fix never ends".into())?;
        for service in &self.services {
            let is_updating =
                state.deployment(service).is_some_and(|it| it.attempt.is_some() || it.queued.is_some());
            require(!is_updating, || format!("an update of {service} never ends"))?;
            let run = self.world.run(service.as_str());
            let is_healthy = matches!(run, Run::Running(it) if self.world.volatile.was_healthy(it));
            require(!(is_healthy && self.disposed.contains(service)), || {
                format!("{service} runs with disposed components")
            })?;
            let build =
                state.copies[service].build.as_ref().filter(|_| is_healthy && !self.is_explained(service));
            require(
                build.is_none_or(|it| it.wanted.is_none() && it.running.is_none() && !it.restart_due),
                || format!("{service} never gets its new build"),
            )?;
            let is_done = matches!(run, Run::Exited { exit, .. } if exit.is_success());
            require(
                (is_healthy && self.copies(service).count() == 1) || is_done || self.is_explained(service),
                || format!("{service} is left like this, and nobody is paged: {run:?}"),
            )?;
        }
        Ok(())
    }

    /// Whether the operator knows why a service is down. One page about its cause is enough.
    fn is_explained(&self, service: &Name) -> bool {
        let (config, state) = (&self.world.config, &self.world.state);
        let is_about =
            |subject: &Name| subject == service || config.ancestors(service).any(|(it, _)| it == subject);
        // Whoever has undone the first install, or seen it fail, knows that there is no release.
        let lacks_release = config.context(Some(state), service).is_some_and(|it| it.lacks_release());
        lacks_release
            || state.intent.stopped.contains(service)
            || state
                .incidents.list
                .iter()
                .any(|it| it.is_open() && it.escalation.is_some() && is_about(&it.subject))
            || config.dependencies(service).iter().any(|other| self.is_explained(other))
    }
}
