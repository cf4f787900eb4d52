//! The phases that start and stop instances, and the switch itself.
//!
//! The way back takes the same phases toward the old release, so it needs no code of its own.

use super::{AttemptRun, Halt, PhaseResult, fail};
use crate::config::context::ServiceContext;
use crate::model::budget::Spent;
use crate::model::name::Name;
use crate::model::observation::{Listener, Probed};
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run, StopPhase};
use crate::model::time::Span;
use crate::model::update::{Decision, Hold, PhaseName, Task, TimeLimit, Way};
use crate::plan::dependencies::Blame;
use crate::plan::health::{HealthVerdict, port_conflict};
use crate::plan::lifecycle::{Asker, KILL_TIMEOUT, Want};

impl<'a> AttemptRun<'_, 'a> {
    fn reason(&self) -> Reason {
        let attempt = self.attempt.order.id;
        if self.attempt.is_restart() {
            Reason::RollingRestart
        } else if self.attempt.is_installing() {
            Reason::Update { attempt }
        } else {
            Reason::Rollback { attempt }
        }
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.planner.state.intent.stopped.contains(self.service.name)
    }

    fn beside(&mut self) -> Option<Instance> {
        self.planner.record(self.service.name).beside.clone()
    }

    /// An update loses only to a stop, which has then taken the service down already.
    pub(super) fn request(&mut self, want: Want) {
        let _ = self.planner.request_change(self.service.name, Asker::Update, want, self.reason());
    }

    pub(super) fn retire_beside(&mut self) {
        self.planner.retire_beside(self.service.name, self.reason());
    }

    /// Passes once nothing of this service is on its way out.
    fn await_stops(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        self.allow(limit, self.service.service.stop_rule().timeout + self.update.hook_timeout);
        let now = self.planner.now.at;
        let is_overdue = limit.is_over(now);
        let stopping = &self.planner.record(self.service.name).stopping;
        if stopping.is_empty() {
            return Ok(());
        }
        if is_overdue
            && stopping
                .iter()
                .any(|stop| matches!(stop.phase, StopPhase::Killed { at } if now - at >= KILL_TIMEOUT))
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
        again: PhaseName,
    ) -> PhaseResult {
        if self.planner.seen.newborn.contains(&instance.id) {
            return Err(Halt::Wait);
        }
        let (name, context) = (context.name, context.of(instance));
        let verdict = self.planner.examine(context, instance);
        if matches!(verdict, HealthVerdict::Ended(_) | HealthVerdict::Failed(_) | HealthVerdict::Unwell(_)) {
            self.excuse(context, instance, again, matches!(verdict, HealthVerdict::Unwell(_)))?;
        }
        let fault = match verdict {
            HealthVerdict::Well => {
                self.planner.well(context, instance);
                return Ok(());
            }
            HealthVerdict::Undecided => return Err(Halt::Wait),
            HealthVerdict::Unknown(cause) => {
                self.planner.health_of(instance.id).awaiting = Some(cause.clone());
                self.planner.cannot_tell(context, &cause);
                return Err(Halt::Wait);
            }
            HealthVerdict::Unwell(fault)
                if self.attempt.order.hold != Hold::Released || self.attempt.is_returning() =>
            {
                self.planner.note(name, instance.id, &fault);
                return Err(Halt::Wait);
            }
            HealthVerdict::Vanished(_) | HealthVerdict::AsksForRestart(_) if self.may_retry() => {
                return self.start_over(instance, again);
            }
            HealthVerdict::Vanished(_) | HealthVerdict::AsksForRestart(_) => {
                return fail("it was interrupted too often");
            }
            HealthVerdict::Ended(exit) => self.planner.death(instance, &exit),
            HealthVerdict::Unwell(fault)
            | HealthVerdict::Failed(fault)
            | HealthVerdict::Obstructed(fault) => fault,
        };
        fail(fault.detail)
    }

    fn start_over(&mut self, instance: &Instance, again: PhaseName) -> PhaseResult {
        if self.beside().is_some_and(|beside| beside.id == instance.id) {
            self.retire_beside();
        } else {
            self.request(Want::Hold);
        }
        Err(Halt::Goto(again))
    }

    /// Passes if a failure is the release's own. One that a dependency has caused only starts it over.
    fn excuse(
        &mut self,
        context: ServiceContext<'_>,
        instance: &Instance,
        again: PhaseName,
        may_recover: bool,
    ) -> PhaseResult {
        match self.planner.blame_since(context.name, instance.started) {
            Blame::Own => Ok(()),
            Blame::Unknown => {
                self.planner.plan.linger = true;
                Err(Halt::Wait)
            }
            Blame::Down(_) | Blame::Restarted(_) if may_recover => Ok(()),
            Blame::Down(other) | Blame::Restarted(other) => {
                self.say(format!("{other} went down under it, so it is started again"));
                self.start_over(instance, again)
            }
        }
    }

    /// Waits while a dependency is down, which counts against no limit.
    pub(super) fn await_dependencies(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        if self.coming_dependency()?.is_none() {
            return Ok(());
        }
        limit.clear();
        Err(Halt::Wait)
    }

    /// A dependency that is down and will come back. One that will not come by itself ends the attempt.
    pub(super) fn coming_dependency(&self) -> PhaseResult<Option<Name>> {
        let (name, planner) = (self.service.name, &self.planner);
        let Some(other) = planner.missing_dependency(name).cloned() else { return Ok(None) };
        if let Some(other) = planner.stuck_dependencies(name).next() {
            let summary = format!("{other}, which it depends on, is down");
            return match self.attempt.is_returning() {
                // The old release is active again, and starts when its dependency does.
                true => Err(Halt::Arrive),
                false => Err(Halt::Cancel(summary)),
            };
        }
        Ok(Some(other))
    }

    /// Turns waiting past the deadline into a failure.
    pub(super) fn by_deadline(
        &mut self,
        limit: TimeLimit,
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
            Err(Halt::Wait) if limit.is_over(self.planner.now.at) && judged => {
                if let Some(instance) = instance {
                    let is_candidate = self.attempt.phase.name() == PhaseName::Candidate;
                    let again = if is_candidate { PhaseName::Candidate } else { PhaseName::Start };
                    self.excuse(self.service, instance, again, false)?;
                }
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
    fn await_ready(
        &mut self,
        limit: TimeLimit,
        context: ServiceContext<'_>,
        instance: &Instance,
        again: PhaseName,
    ) -> PhaseResult {
        let listens = instance.port.is_none_or(|port| self.planner.seen.ports.contains_key(&port));
        let needs_port = self.update.ports().next().is_some();
        let step = self.watch(context, instance, again).and(if listens || !needs_port {
            Ok(())
        } else {
            Err(Halt::Wait)
        });
        self.by_deadline(limit, step, Some(instance), if listens { "ready" } else { "listening" })
    }

    pub(super) fn run_candidate(&mut self, limit: &mut TimeLimit, held: &mut bool) -> PhaseResult {
        let context = self.goal().as_candidate();
        if self.beside().is_some_and(|beside| beside.slot != context.slot) {
            self.retire_beside();
        }
        let Some(candidate) = self.beside() else {
            self.await_dependencies(limit)?;
            self.await_stops(limit)?;
            self.check_port(context)?;
            if let Err(denial) = self.planner.start_candidate(context, self.reason()) {
                return Err(match self.attempt.is_returning() {
                    true => Halt::Goto(PhaseName::Decide),
                    false => Halt::Cancel(format!("the service {}", denial.condition())),
                });
            }
            *limit = TimeLimit(Some(self.planner.now.at + self.update.validate_timeout));
            return Err(Halt::Wait);
        };
        self.allow(limit, self.update.validate_timeout);
        self.await_ready(*limit, context, &candidate, PhaseName::Candidate)?;
        if self.attempt.order.hold == Hold::Candidate && !self.attempt.is_returning() {
            *held = true;
            return self.by_deadline(*limit, Err(Halt::Wait), None, "promoted by `update validate`");
        }
        Ok(())
    }

    /// A reboot or a stop through systemd is no fault of the candidate's, and its hooks need it running.
    fn replace_lost_candidate(&mut self) -> PhaseResult {
        let candidate = self.beside().filter(|_| self.attempt.way() == Some(Way::WarmSwitch));
        let Some(candidate) = candidate.filter(|it| !self.planner.is_alive(it)) else { return Ok(()) };
        match self.planner.examine(self.goal().as_candidate().of(&candidate), &candidate) {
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
                self.planner.announce(context.name, &fallback);
                self.attempt.set_way(fallback);
                Err(Halt::Goto(PhaseName::Drain))
            }
            // No traffic may be sent to a candidate that has died meanwhile.
            Ok(()) if !self.planner.is_alive(&candidate) => Err(Halt::Goto(PhaseName::Candidate)),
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
        let record = self.planner.record(self.service.name);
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
            let updates = self.planner.updates(context.name);
            updates.proxy_port = context.port;
            updates.proxy_retry = None;
            if let Some(job) = updates.proxy_job.take() {
                self.planner.cancel_job(job);
            }
        }
        self.retry_after_dependency(hook)?;
        if let Some(switch) = &mut self.attempt.switch {
            switch.pointed = true;
        }
        self.hook(hook, "on_switch", update.on_switch.as_ref(), update.hook_timeout, |line| {
            context.on_host(line)
        })
    }

    /// A hook that has failed while a dependency was down is run again once that is back.
    fn retry_after_dependency(&mut self, hook: &mut Task) -> PhaseResult {
        let Task::Running(job) = *hook else { return Ok(()) };
        if self.planner.seen.results.get(&job.id).is_none_or(|output| output.exit.is_success()) {
            return Ok(());
        }
        match self.planner.blame_since(self.service.name, job.started) {
            Blame::Unknown => self.planner.plan.linger = true,
            Blame::Down(other) if !self.planner.will_not_come(&other) => {}
            Blame::Restarted(other) if self.may_retry() => {
                self.say(format!("{other} went down under `on_switch`, so that is run again"));
                *hook = Task::Due;
                return Ok(());
            }
            Blame::Own | Blame::Down(_) | Blame::Restarted(_) => return Ok(()),
        }
        Err(Halt::Wait)
    }

    /// A drain that fails does not hold the update up: the stop signal comes next anyway.
    pub(super) fn drain(&mut self, hook: &mut Task) -> PhaseResult {
        let warm = self.attempt.way() == Some(Way::WarmSwitch);
        let old =
            if warm { self.beside() } else { self.planner.record(self.service.name).instance().cloned() };
        let Some(old) = old.filter(|old| self.planner.is_alive(old)) else { return Ok(()) };
        // While the old one is still there, going back costs nothing.
        let new = self.planner.record(self.service.name).instance().cloned().filter(|_| warm);
        if let Some(new) = new.filter(|new| !self.planner.is_alive(new)) {
            match self.planner.blame_since(self.service.name, new.started) {
                Blame::Own => return fail("the new instance ended as soon as it got traffic"),
                Blame::Unknown => return Err(Halt::Wait),
                // The validation starts it again.
                Blame::Down(_) | Blame::Restarted(_) => {}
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
        if self.planner.now.at < self.attempt.entered + wait { Err(Halt::Wait) } else { Ok(()) }
    }

    pub(super) fn stop_old(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        // The components' shutdown has taken time since this was asked.
        let is_last_chance = self.has_components()
            && self.attempt.is_installing()
            && self.planner.state.instance(self.service.name).is_some();
        if is_last_chance && self.attempt.way() == Some(Way::StopAndSwitch) {
            self.coming_dependency()?;
            self.check_successors()?;
        }
        self.retire_beside();
        if self.attempt.way() == Some(Way::StopAndSwitch) {
            self.request(Want::Hold);
            if self.attempt.is_installing() && self.update.migrate.is_some() {
                self.stop_dependents();
            }
        }
        self.await_stops(limit)
    }

    pub(super) fn migrate(&mut self, hook: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
        let (context, update) = (self.goal(), self.update);
        let line = update.migrate.as_ref().filter(|_| self.attempt.is_installing());
        if line.is_some() && *hook == Task::Due {
            self.await_dependents_down(limit)?;
            self.await_dependencies(limit)?;
        }
        self.hook(hook, "migrate", line, update.migrate_timeout, |line| context.in_release(line))
    }

    /// They start again when the service is up.
    fn stop_dependents(&mut self) {
        let name = self.service.name;
        for dependent in self.planner.all_dependents(name) {
            if matches!(self.planner.record(dependent).run, Run::Running(_) | Run::Preflight { .. }) {
                let reason = Reason::Dependency { on: name.clone() };
                let _ = self.planner.request_change(dependent, Asker::Dependency, Want::Restart, reason);
            }
        }
    }

    /// Passes once nothing that depends on the service has a process.
    fn await_dependents_down(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        self.stop_dependents();
        let has_process = |dependent: &&Name| {
            self.planner.state.services.get(*dependent).is_some_and(|record| {
                record.instances().next().is_some() || matches!(record.run, Run::Preflight { .. })
            })
        };
        let Some(running) = self.planner.all_dependents(self.service.name).find(has_process) else {
            limit.clear();
            return Ok(());
        };
        self.allow(limit, self.update.migrate_timeout);
        match limit.is_over(self.planner.now.at) || self.planner.is_paused(running) {
            true => Err(Halt::Cancel(format!("{running} could not be stopped for `migrate`"))),
            false => Err(Halt::Wait),
        }
    }

    /// One change to the state, saved at once: the new release is active, and a candidate is the service.
    pub(super) fn switch(&mut self) -> PhaseResult {
        let (name, goal) = (self.service.name, self.attempt.goal().cloned());
        if self.attempt.way() == Some(Way::WarmSwitch) {
            if self.beside().is_none() {
                return Err(Halt::Goto(PhaseName::Candidate));
            }
            self.planner.swap_in_candidate(name, self.reason());
        }
        *self.planner.state.edit_service(name).restarts = Spent::default();
        self.say(
            goal.as_ref().map_or("no release is active".into(), |release| format!("switched to {release}")),
        );
        if let Some(release) = goal.as_ref().filter(|_| !self.attempt.is_restart()) {
            let way = if self.attempt.is_installing() { "the update" } else { "the rollback" };
            self.planner.note_change(name, format!("{way} to {release}"));
        }
        self.planner.updates(name).active = goal;
        self.service = self.planner.context(name).unwrap_or(self.service);
        self.planner.point_links_of(self.service, &self.attempt);
        Ok(())
    }

    pub(super) fn start_new(&mut self, limit: &mut TimeLimit) -> PhaseResult {
        if self.attempt.goal().is_none() || self.is_stopped() {
            return Ok(());
        }
        let (context, reason) = (self.service, self.reason());
        if self.planner.state.instance(context.name).is_none() {
            self.await_dependencies(limit)?;
        }
        let first_look = self.allow(limit, self.update.validate_timeout);
        match self.planner.record(context.name).run.clone() {
            // An old instance that died while the attempt was busy elsewhere is owed a start.
            Run::Running(instance)
                if (first_look && !self.planner.is_alive(&instance)) || instance.slot != context.slot =>
            {
                self.request(Want::Hold);
                self.planner.plan.linger = true;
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
