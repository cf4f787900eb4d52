//! The phases that start and stop instances, and the switch itself.

use super::{AttemptRun, Halt, PhaseResult, fail};
use crate::config::context::ServiceContext;
use crate::model::budget::Spent;
use crate::model::observation::{Listener, Probed};
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run};
use crate::model::time::Span;
use crate::model::update::{Decision, Hold, Phase, Way};
use crate::plan::health::{Verdict, port_conflict};

impl<'a> AttemptRun<'_, 'a> {
    fn reason(&self) -> Reason {
        let attempt = self.attempt.order.id;
        if self.attempt.is_installing() { Reason::Update { attempt } } else { Reason::Rollback { attempt } }
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.planner.state.intent.stopped.contains(self.service.name)
    }

    fn beside(&mut self) -> Option<Instance> {
        self.planner.record(self.service.name).beside.clone()
    }

    pub(super) fn retire_beside(&mut self) {
        self.planner.retire_beside(self.service.name, self.reason());
    }

    /// Passes once nothing of this service is on its way out.
    fn await_stops(&mut self) -> PhaseResult {
        self.allow(self.service.service.stop_rule().timeout + self.update.hook_timeout);
        if self.planner.record(self.service.name).stopping.is_empty() {
            return Ok(());
        }
        if self.is_overdue() { fail("the old instance cannot be stopped") } else { Err(Halt::Wait) }
    }

    /// Whoever listens before the new instance starts is not the new instance.
    fn check_port(&self, context: ServiceContext<'_>) -> PhaseResult {
        let probed =
            || context.service.health.as_ref()?.local_port().filter(|_| self.attempt.is_installing());
        let holder = |port: u16| Some((port, self.planner.seen.ports.get(&port)?));
        match (context.port.and_then(holder), context.port.is_none().then(probed).flatten().and_then(holder))
        {
            (Some((port, holder)), _) => fail(port_conflict(port, holder).detail),
            (None, Some((port, Listener::Stranger(who)))) => fail(format!(
                "{who} answers the health probe on port {port}, so no answer would prove the new release"
            )),
            (None, _) => Ok(()),
        }
    }

    /// Passes if the instance is well in this very look.
    pub(super) fn watch(
        &mut self,
        context: ServiceContext<'_>,
        instance: &Instance,
        again: Phase,
    ) -> PhaseResult {
        if self.planner.seen.newborn.contains(&instance.id) {
            return Err(Halt::Wait);
        }
        let (name, context) = (context.name, context.of(instance));
        let fault = match self.planner.examine(context, instance) {
            Verdict::Well => {
                self.planner.well(context, instance);
                return Ok(());
            }
            Verdict::Undecided => return Err(Halt::Wait),
            Verdict::Unknown(cause) => {
                self.planner.health_of(instance.id).awaiting = Some(cause.clone());
                self.planner.cannot_tell(context, &cause);
                return Err(Halt::Wait);
            }
            Verdict::Unwell(fault)
                if self.attempt.order.hold != Hold::Released || self.attempt.is_returning() =>
            {
                self.planner.note(name, instance.id, &fault);
                return Err(Halt::Wait);
            }
            Verdict::Vanished(_) | Verdict::AsksForRestart(_) if self.may_retry() => {
                if self.beside().is_some_and(|beside| beside.id == instance.id) {
                    self.retire_beside();
                } else {
                    self.planner.take_down(name, self.reason(), Run::Held);
                }
                return Err(Halt::Goto(again));
            }
            Verdict::Vanished(_) | Verdict::AsksForRestart(_) => return fail("it was interrupted too often"),
            Verdict::Ended(exit) => self.planner.death(instance, &exit),
            Verdict::Unwell(fault) | Verdict::Failed(fault) | Verdict::Obstructed(fault) => fault,
        };
        fail(fault.detail)
    }

    /// Turns waiting past the deadline into a failure.
    pub(super) fn by_deadline(
        &mut self,
        step: PhaseResult,
        instance: Option<&Instance>,
        what: &str,
    ) -> PhaseResult {
        // A verdict needs the probe, and the first round of a tick runs none.
        let judged = instance.is_none_or(|instance| {
            self.service.service.health.is_none()
                || self
                    .planner
                    .seen
                    .probes
                    .get(&instance.id)
                    .is_some_and(|it| !matches!(it, Probed::Starved(_)))
        });
        match step {
            Err(Halt::Wait) if self.is_overdue() && judged => {
                let tally = instance.and_then(|instance| self.planner.volatile.instances.get(&instance.id));
                let last = tally.and_then(|it| {
                    it.fault.as_ref().map(|fault| fault.detail.clone()).or(it.awaiting.clone())
                });
                let last = last.map(|detail| format!(": {detail}")).unwrap_or_default();
                fail(format!(
                    "it was not {what} within validate_timeout ({}){last}",
                    self.update.validate_timeout
                ))
            }
            step => step,
        }
    }

    /// Traffic is about to be sent to the instance's port, so it must be listening there.
    fn await_ready(&mut self, context: ServiceContext<'_>, instance: &Instance, again: Phase) -> PhaseResult {
        let listens = instance.port.is_none_or(|port| self.planner.seen.ports.contains_key(&port));
        let needs_port = self.update.ports().next().is_some();
        let step = self.watch(context, instance, again).and(if listens || !needs_port {
            Ok(())
        } else {
            Err(Halt::Wait)
        });
        self.by_deadline(step, Some(instance), if listens { "ready" } else { "listening" })
    }

    pub(super) fn run_candidate(&mut self) -> PhaseResult {
        let context = self.goal().as_candidate();
        if self.beside().is_some_and(|beside| beside.slot != context.slot) {
            self.retire_beside();
        }
        let Some(candidate) = self.beside() else {
            self.await_stops()?;
            self.check_port(context)?;
            let candidate = self.planner.spawn(context, self.reason());
            self.planner.record(context.name).beside = Some(candidate);
            self.attempt.deadline = Some(self.planner.now.at + self.update.validate_timeout);
            return Err(Halt::Wait);
        };
        self.allow(self.update.validate_timeout);
        self.await_ready(context, &candidate, Phase::Candidate)?;
        if self.attempt.order.hold == Hold::Candidate && !self.attempt.is_returning() {
            self.attempt.job_passed = true;
            return self.by_deadline(Err(Halt::Wait), None, "promoted by `update validate`");
        }
        Ok(())
    }

    pub(super) fn promote(&mut self) -> PhaseResult {
        let Some(candidate) = self.beside() else { return Err(Halt::Goto(Phase::Candidate)) };
        let (context, update) = (self.goal().as_candidate().of(&candidate), self.update);
        match self
            .hook("promote", update.promote.as_ref(), update.hook_timeout, |line| context.in_release(line))
        {
            Err(Halt::Fail { summary, .. }) => {
                self.retire_beside();
                let fallback = Decision::new(
                    Way::StopAndSwitch,
                    format!("the candidate could not be promoted: {summary}"),
                );
                self.planner.announce(context.name, &fallback);
                *(if self.attempt.is_returning() {
                    &mut self.attempt.way_back
                } else {
                    &mut self.attempt.decision
                }) = Some(fallback);
                Err(Halt::Goto(Phase::Drain))
            }
            // No traffic may be sent to a candidate that has died meanwhile.
            Ok(()) if !self.planner.is_alive(&candidate) => Err(Halt::Goto(Phase::Candidate)),
            step => step,
        }
    }

    pub(super) fn point(&mut self) -> PhaseResult {
        let untouched = self.attempt.way() == Some(Way::InPlace) && !self.attempt.pointed;
        if untouched || self.attempt.goal().is_none() {
            return Ok(());
        }
        let record = self.planner.record(self.service.name);
        let instance = if self.attempt.way() == Some(Way::WarmSwitch) {
            record.beside.as_ref()
        } else {
            record.instance()
        };
        let instance = instance.map(|instance| instance.id);
        let (context, update) = (ServiceContext { instance, ..self.goal() }, self.update);
        self.attempt.pointed = true;
        self.hook("on_switch", update.on_switch.as_ref(), update.hook_timeout, |line| context.on_host(line))
    }

    /// A drain that fails does not hold the update up: the stop signal comes next anyway.
    pub(super) fn drain(&mut self) -> PhaseResult {
        let warm = self.attempt.way() == Some(Way::WarmSwitch);
        let old =
            if warm { self.beside() } else { self.planner.record(self.service.name).instance().cloned() };
        let Some(old) = old.filter(|old| self.planner.is_alive(old)) else { return Ok(()) };
        // While the old one is still there, going back costs nothing.
        let new = self.planner.record(self.service.name).instance().cloned().filter(|_| warm);
        if new.is_some_and(|new| !self.planner.is_alive(&new)) {
            return fail("the new instance ended as soon as it got traffic");
        }
        let (context, update) = (self.service.of(&old), self.update);
        match self.hook("drain", update.drain.as_ref(), update.hook_timeout, |line| context.in_release(line))
        {
            Err(Halt::Fail { summary, .. }) => {
                self.say(summary);
                self.attempt.job_passed = true;
            }
            step => step?,
        }
        // A proxy goes on sending requests to the old port for a moment after it is told to reload.
        let wait = if warm { update.drain_for } else { Span::ZERO };
        if self.planner.now.at < self.attempt.entered + wait { Err(Halt::Wait) } else { Ok(()) }
    }

    pub(super) fn stop_old(&mut self) -> PhaseResult {
        self.retire_beside();
        if self.attempt.way() == Some(Way::StopAndSwitch) {
            self.planner.take_down(self.service.name, self.reason(), Run::Held);
        }
        self.await_stops()
    }

    pub(super) fn migrate(&mut self) -> PhaseResult {
        let (context, update) = (self.goal(), self.update);
        let line = update.migrate.as_ref().filter(|_| self.attempt.is_installing());
        self.hook("migrate", line, update.migrate_timeout, |line| context.in_release(line))
    }

    /// One change to the state, saved at once: the new release is active, and a candidate is the service.
    pub(super) fn switch(&mut self) -> PhaseResult {
        let (name, goal) = (self.service.name, self.attempt.goal().cloned());
        if self.attempt.way() == Some(Way::WarmSwitch) {
            let Some(candidate) = self.planner.record(name).beside.take() else {
                return Err(Halt::Goto(Phase::Candidate));
            };
            let old = self.planner.record(name).instance().cloned();
            if old.is_none() {
                self.planner.take_down(name, self.reason(), Run::Held);
            }
            let record = self.planner.record(name);
            (record.run, record.beside) = (Run::Running(candidate), old);
        }
        self.planner.record(name).restarts = Spent::default();
        self.say(
            goal.as_ref().map_or("no release is active".into(), |release| format!("switched to {release}")),
        );
        self.planner.updates(name).active = goal;
        self.service = self.planner.context(name).unwrap_or(self.service);
        self.planner.point_links_of(self.service, &self.attempt);
        Ok(())
    }

    pub(super) fn start_new(&mut self) -> PhaseResult {
        if self.attempt.goal().is_none() || self.is_stopped() {
            return Ok(());
        }
        let (context, reason) = (self.service, self.reason());
        let first_look = self.allow(self.update.validate_timeout);
        match self.planner.record(context.name).run.clone() {
            // An old instance that died while the attempt was busy elsewhere is owed a start.
            Run::Running(instance) if first_look && !self.planner.is_alive(&instance) => {
                self.planner.take_down(context.name, reason, Run::Held);
                self.planner.plan.linger = true;
                Err(Halt::Wait)
            }
            Run::Running(instance) => self.await_ready(context, &instance, Phase::Start),
            Run::Due { reason: due, .. } | Run::Preflight { reason: due, .. } if due == reason => {
                self.by_deadline(Err(Halt::Wait), None, "started")
            }
            Run::Blocked { fault, .. } => fail(fault.detail),
            Run::Due { .. }
            | Run::Preflight { .. }
            | Run::AwaitingExternalStart { .. }
            | Run::Held
            | Run::Stopped
            | Run::Exited { .. }
            | Run::GaveUp { .. } => {
                self.await_stops()?;
                self.check_port(context)?;
                self.planner.restart_planned(context.name, reason);
                Err(Halt::Wait)
            }
        }
    }
}
