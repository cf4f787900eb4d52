//! The phases that start and stop instances, and the switch itself.
//!
//! The way back takes the same phases toward the old release, so it needs no code of its own.

use super::attempt::fail;
use crate::config::context::ServiceContext;
use crate::model::copy::Run;
use crate::model::observation::Listener;
use crate::model::stop::{KILL_TIMEOUT, StopPhase};
use crate::model::time::{Span, TimeLimit};
use crate::model::update::{Decision, ManualGate, PhaseName, Task, Way};
use crate::plan::dependencies::Blame;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::health::{Counting, HealthVerdict};
use crate::plan::lifecycle::{Asker, Remark, Want};
use crate::plan::{dependencies, health};

impl<'a> AttemptRun<'_, 'a> {
    /// Passes once nothing of this service is on its way out.
    fn await_stops(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        self.await_requests()?;
        self.allow(limit, self.service.service.stop_rule().timeout + self.update.hook_timeout);
        let now = self.turn.now;
        let is_overdue = self.turn.is_over(*limit);
        let stopping = &self.turn.copy(self.service.name).stopping;
        if stopping.is_empty() {
            return Ok(());
        }
        if is_overdue
            && stopping.iter().any(
                |stop| matches!(stop.progress.phase, StopPhase::Killed { at } if now - at >= KILL_TIMEOUT),
            )
        {
            return fail("the old instance cannot be stopped");
        }
        // Until SIGKILL has failed, the time has gone into waiting for dependents, or for a tick.
        if is_overdue {
            limit.clear();
        }
        Err(Halt::Wait)
    }

    /// Whoever listens before the new instance starts is not the new instance.
    fn check_port(&self, context: ServiceContext<'_>) -> PhaseResult {
        let probed =
            || context.service.health.as_ref()?.local_port().filter(|_| self.attempt.is_installing());
        let holder = |port: u16| Some((port, self.turn.seen.ports.get(&port)?));
        match (context.port.and_then(holder), context.port.is_none().then(probed).flatten().and_then(holder))
        {
            (Some((port, holder)), _) => fail(health::port_conflict(port, holder).detail),
            (None, Some((port, Listener::Stranger(who)))) => fail(format!(
                "{who} answers the health probe on port {port}, so no answer would prove the new release"
            )),
            (None, _) => Ok(()),
        }
    }

    pub(super) fn run_candidate(&mut self, limit: &mut TimeLimit, held: &mut bool) -> PhaseResult {
        let context = self.goal().as_candidate();
        if self.beside().is_some_and(|beside| beside.slot != context.slot) {
            self.retire_beside();
            self.await_requests()?;
        }
        let Some(candidate) = self.beside() else {
            self.await_dependencies(limit)?;
            self.await_stops(limit)?;
            self.check_port(context)?;
            let permit = self.turn.may(context.name, Asker::Update).map_err(|denial| {
                match self.attempt.is_returning() {
                    true => Halt::Goto(PhaseName::Decide),
                    false => Halt::Cancel(format!("the service {}", denial.condition())),
                }
            })?;
            let Some(slot) = context.slot else { return fail("there is no release to start") };
            self.turn.request(permit, Want::StartCandidate(slot), self.reason());
            *limit = TimeLimit::after(self.turn.clock, self.update.validate_timeout);
            return Err(Halt::Wait);
        };
        self.allow(limit, self.update.validate_timeout);
        self.await_ready(*limit, context, &candidate, PhaseName::Candidate)?;
        if self.attempt.order.hold == ManualGate::Candidate && !self.attempt.is_returning() {
            *held = true;
            return self.by_deadline(*limit, Err(Halt::Wait), None, "promoted by `update validate`");
        }
        Ok(())
    }

    /// A reboot or a stop through systemd is no fault of the candidate's, and its hooks need it running.
    fn replace_lost_candidate(&mut self) -> PhaseResult {
        let candidate = self.beside().filter(|_| self.attempt.way() == Some(Way::WarmSwitch));
        let Some(candidate) = candidate.filter(|it| !self.turn.is_alive(it)) else { return Ok(()) };
        match health::examine(
            self.turn,
            self.goal().as_candidate().of(&candidate),
            &candidate,
            Counting::LooksOnly,
        ) {
            HealthVerdict::Vanished(_) => Err(Halt::Goto(PhaseName::Candidate)),
            _ => Ok(()),
        }
    }

    pub(super) fn promote(&mut self, hook: &mut Task) -> PhaseResult {
        self.replace_lost_candidate()?;
        let Some(candidate) = self.beside() else { return Err(Halt::Goto(PhaseName::Candidate)) };
        let (context, update) = (self.goal().as_candidate().of(&candidate), self.update);
        match self.hook(hook, "promote", update.promote.as_ref(), update.hook_timeout, |line| {
            context.in_release(line)
        }) {
            Err(Halt::Fail { summary, .. }) => {
                self.retire_beside();
                let fallback = Decision::new(
                    Way::StopAndSwitch,
                    format!("the candidate could not be promoted: {summary}"),
                );
                super::decide::announce(self.turn, context.name, &fallback);
                self.attempt.set_way(fallback);
                Err(Halt::Goto(PhaseName::Drain))
            }
            // No traffic may be sent to a candidate that has died meanwhile.
            Ok(()) if !self.turn.is_alive(&candidate) => Err(Halt::Goto(PhaseName::Candidate)),
            step => step,
        }
    }

    pub(super) fn point(&mut self, hook: &mut Task) -> PhaseResult {
        let pointed = self.attempt.switch.as_ref().is_some_and(|switch| switch.pointed);
        let untouched = self.attempt.way() == Some(Way::InPlace) && !pointed;
        if untouched || self.attempt.goal().is_none() {
            return Ok(());
        }
        self.replace_lost_candidate()?;
        let record = self.turn.copy(self.service.name);
        let instance = if self.attempt.way() == Some(Way::WarmSwitch) {
            record.beside.as_ref()
        } else {
            record.instance()
        }
        .cloned();
        // The config may have another port by now than the instance has.
        let (goal, update) =
            (ServiceContext { instance: instance.as_ref().map(|it| it.id), ..self.goal() }, self.update);
        let instance = instance.filter(|it| it.slot == goal.slot);
        let context = instance.map_or(goal, |instance| goal.of(&instance));
        if update.on_switch.is_some() {
            let updates = &mut *self.own;
            updates.proxy_port = context.port;
            updates.proxy_retry = None;
            updates.proxy_job.cancel(self.turn);
        }

        if let Some(switch) = &mut self.attempt.switch {
            switch.pointed = true;
        }
        let before = *hook;
        let result = self.hook(hook, "on_switch", update.on_switch.as_ref(), update.hook_timeout, |line| {
            context.on_host(line)
        });
        let Some(job) = before.job.job().filter(|_| matches!(result, Err(Halt::Fail { .. }))) else {
            return result;
        };
        // A hook that has failed while a dependency was down is run again once that is back.
        *hook = before;
        match dependencies::blame_since(self.turn, context.name, job.started) {
            Blame::Unknown => self.turn.linger(),
            Blame::Down(other) if !dependencies::will_not_come(self.turn, other) => {}
            Blame::Restarted(other) if self.may_retry() => {
                self.say(format!("{other} went down under `on_switch`, so that is run again"));
                *hook = Task::default();
                self.turn.step_again();
            }
            Blame::Own | Blame::Down(_) | Blame::Restarted(_) => return result,
        }
        Err(Halt::Wait)
    }

    /// A drain that fails does not hold the update up: the stop signal comes next anyway.
    pub(super) fn drain(&mut self, hook: &mut Task) -> PhaseResult {
        let warm = self.attempt.way() == Some(Way::WarmSwitch);
        let old = if warm { self.beside() } else { self.turn.copy(self.service.name).instance().cloned() };
        let Some(old) = old.filter(|old| self.turn.is_alive(old)) else { return Ok(()) };
        // While the old one is still there, going back costs nothing.
        let new = self.turn.copy(self.service.name).instance().cloned().filter(|_| warm);
        if let Some(new) = new.filter(|new| !self.turn.is_alive(new)) {
            match dependencies::blame_since(self.turn, self.service.name, new.started) {
                Blame::Own => return fail("the new instance ended as soon as it got traffic"),
                Blame::Unknown => return Err(Halt::Wait),
                // The old one goes on serving until there is another candidate.
                Blame::Down(_) | Blame::Restarted(_) => {
                    self.turn.tell(self.service.name, Remark::SwapInCandidate(self.reason()));
                    self.own.active =
                        if self.attempt.is_returning() { &self.attempt.target } else { &self.attempt.from }
                            .clone();
                    return Err(Halt::Goto(PhaseName::Candidate));
                }
            }
        }
        let (context, update) = (self.service.of(&old), self.update);
        match self
            .hook(hook, "drain", update.drain.as_ref(), update.hook_timeout, |line| context.in_release(line))
        {
            Err(Halt::Fail { summary, .. }) => self.say(summary),
            step => step?,
        }
        // A proxy goes on sending requests to the old port for a moment after it is told to reload.
        let wait = if warm { update.drain_for } else { Span::ZERO };
        self.turn.wake_at(self.attempt.entered + wait);
        if self.turn.now < self.attempt.entered + wait { Err(Halt::Wait) } else { Ok(()) }
    }

    pub(super) fn stop_old(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        // The components' shutdown has taken time since this was asked.
        let is_last_chance = self.has_components()
            && self.attempt.is_installing()
            && self.turn.instance(self.service.name).is_some();
        if is_last_chance && self.attempt.way() == Some(Way::StopAndSwitch) {
            self.coming_dependency()?;
            self.check_successors()?;
        }
        self.retire_beside();
        if self.attempt.way() == Some(Way::StopAndSwitch) {
            self.request(Want::KeepDown);
            if self.attempt.is_installing() && self.update.migrate.is_some() {
                self.stop_dependents();
            }
        }
        self.await_stops(limit)
    }

    /// One change to the state, saved at once: the new release is active, and a candidate is the service.
    pub(super) fn switch(&mut self) -> PhaseResult {
        let (name, goal) = (self.service.name, self.attempt.goal().cloned());
        if self.attempt.way() == Some(Way::WarmSwitch) {
            if self.beside().is_none() {
                return Err(Halt::Goto(PhaseName::Candidate));
            }
            self.turn.tell(name, Remark::SwapInCandidate(self.reason()));
        }
        self.turn.tell(name, Remark::RenewBudget);
        self.say(
            goal.as_ref().map_or("no release is active".into(), |release| format!("switched to {release}")),
        );
        if let Some(release) = goal.as_ref().filter(|_| !self.attempt.is_restart()) {
            let way = if self.attempt.is_installing() { "the update" } else { "the rollback" };
            self.turn.tell(name, Remark::Changed(format!("{way} to {release}")));
        }
        self.own.active = goal;
        Ok(())
    }

    pub(super) fn start_new(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        if self.attempt.goal().is_none() || self.is_stopped() {
            return Ok(());
        }
        let (context, reason) = (self.service, self.reason());
        if self.turn.instance(context.name).is_none() {
            self.await_dependencies(limit)?;
        }
        let first_look = self.allow(limit, self.update.validate_timeout);
        match self.turn.copy(context.name).run.clone() {
            // An old instance that died while the attempt was busy elsewhere is owed a start.
            Run::Running(instance)
                if (first_look && !self.turn.is_alive(&instance)) || instance.slot != context.slot =>
            {
                self.request(Want::KeepDown);
                self.turn.linger();
                Err(Halt::Wait)
            }
            Run::Running(instance) => self.await_ready(*limit, context, &instance, PhaseName::Start),
            Run::Due { reason: due, .. } | Run::Preflight { reason: due, .. } if due == reason => {
                self.by_deadline(*limit, Err(Halt::Wait), None, "started")
            }
            Run::Blocked { fault, .. } => fail(fault.detail),
            Run::Due { .. }
            | Run::Preflight { .. }
            | Run::AwaitingExternalStart { .. }
            | Run::Held
            | Run::Stopped
            | Run::Exited { .. }
            | Run::GaveUp { .. } => {
                self.await_stops(limit)?;
                self.check_port(context)?;
                self.request(Want::Restart);
                Err(Halt::Wait)
            }
        }
    }
}
