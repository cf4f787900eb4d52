//! Compares each service's record with what is really running.
//!
//! This is where the restart rule looks after a service. It leaves alone one that an update owns or that is paused.

use super::transitions::{Down, Transition};
use crate::config::context::ServiceContext;
use crate::config::service::Policy;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::observation::{Family, Listener};
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run};
use crate::plan::Planner;
use crate::plan::dependencies::Blame;
use crate::plan::health::HealthVerdict;

impl Planner<'_> {
    pub(in crate::plan) fn supervise(&mut self, context: ServiceContext<'_>) {
        let (name, now) = (context.name, self.now.at);
        self.claim_unknown(context);
        if self.state.intent.stopped.contains(name) {
            return self.take_down(name, Reason::Operator, Down::Stopped);
        }
        self.watch_release(context);
        if self.update_owns(name) || (context.service.external.is_some() && !self.track_external(context)) {
            return;
        }
        if self.is_paused(name) {
            return self.report(context);
        }
        match self.record(name).run.clone() {
            Run::Running(instance) => self.watch(context, instance),
            Run::Stopped => self.restart_planned(name, Reason::Operator),
            Run::Exited { spec, .. } | Run::GaveUp { spec, .. } if spec != context.spec() => {
                self.start_afresh(name, Reason::ConfigChanged);
            }
            Run::GaveUp { at, .. }
                if self.config.parent(name).is_none()
                    && context.service.retry_after.is_some_and(|wait| now >= at + wait) =>
            {
                self.start_afresh(name, Reason::RetryAfter);
            }
            Run::AwaitingExternalStart { job, since } => self.await_external_start(context, job, since),
            Run::Held => self.release_hold(name, Reason::Interrupted),
            Run::Due { .. }
            | Run::Blocked { .. }
            | Run::Preflight { .. }
            | Run::Exited { .. }
            | Run::GaveUp { .. } => {
                self.report(context);
            }
        }
    }

    fn watch(&mut self, context: ServiceContext<'_>, instance: Instance) {
        let name = context.name;
        if self.seen.newborn.contains(&instance.id) {
            return;
        }
        let verdict = self.examine(context, &instance);
        if self.has_lost_release(context) && self.is_alive(&instance) {
            // Whatever is wrong with it, it could not be started again.
            if let HealthVerdict::Failed(fault) = &verdict {
                self.note(name, instance.id, fault);
            }
            if matches!(verdict, HealthVerdict::Failed(_) | HealthVerdict::AsksForRestart(_)) {
                return self.report_lost_release(context);
            }
        }
        // An edit comes first: what is wrong with the old command says nothing about the new one.
        // One that adds `update` leaves the service running until there is a release to replace it.
        // One that needs a build leaves it running until that has passed.
        let lacks_build = |planner: &Self| planner.awaits_build(context) || planner.build_has_failed(context);
        if instance.spec != context.spec() && !(context.lacks_release() && instance.slot.is_none()) {
            match self.can_start(context).filter(|_| self.is_alive(&instance)) {
                _ if self.is_alive(&instance) && lacks_build(self) => {}
                Some(Err(cause)) => self.hold_edit(name, &cause),
                None if self.is_alive(&instance) => return,
                // It is restarted once its successor would not have to wait.
                Some(Ok(())) if self.missing_dependency(name).is_some() => {}
                _ => return self.restart_planned(name, Reason::ConfigChanged),
            }
        } else if self.incident(name, &Topic::Config).is_some()
            && self.can_start(context).is_some_and(|it| it.is_ok())
        {
            self.close_by(name, &Topic::Config, Remedy::ConfigChange);
        }
        if self.excuse(context, &instance, &verdict) {
            return;
        }
        match verdict {
            HealthVerdict::Vanished(Reason::PlannedExit) => self.ended_as_planned(name, &instance),
            HealthVerdict::Vanished(reason) => self.restart_planned(name, reason),
            HealthVerdict::AsksForRestart(note) => self.restart_on_request(context, note),
            HealthVerdict::Ended(exit) => self.ended(context, &instance, exit),
            HealthVerdict::Failed(fault) if context.service.restart == Policy::Never => {
                self.note(name, instance.id, &fault);
                self.open(name, Topic::Outage, fault);
                self.page_about_service(
                    name,
                    "it is unhealthy, and its policy is never to restart it",
                    "restart",
                );
            }
            HealthVerdict::Failed(fault) => {
                self.open(name, Topic::Outage, fault.clone());
                self.note(name, instance.id, &fault);
                self.fail(context, fault);
            }
            HealthVerdict::Obstructed(fault) => {
                self.note(name, instance.id, &fault);
                self.obstructed(context, fault);
            }
            HealthVerdict::Unwell(fault) => self.note(name, instance.id, &fault),
            HealthVerdict::Well => self.well(context, &instance),
            HealthVerdict::Unknown(cause) => self.cannot_tell(context, &cause),
            HealthVerdict::Undecided => {}
        }
    }

    /// Deals with a failure that is a new mode's, a profiler's or a dependency's fault: it costs no budget and opens no incident.
    fn excuse(&mut self, context: ServiceContext<'_>, instance: &Instance, verdict: &HealthVerdict) -> bool {
        let cause = match verdict {
            HealthVerdict::Ended(Exit::Unknown) if context.service.task => None,
            HealthVerdict::Ended(exit) if !exit.is_success() || context.service.restart == Policy::Always => {
                Some(self.death(instance, exit))
            }
            HealthVerdict::Failed(fault) => Some(fault.clone()),
            _ => None,
        };
        let Some(cause) = cause else { return false };
        let blame = self.blame(context, instance);
        if self.cut_profile_short(instance.id, &cause.detail)
            || (matches!(blame, Blame::Own) && self.fail_mode(context.name, &cause.detail))
        {
            return true;
        }
        if context.service.restart == Policy::Never || cause.kind == Kind::Frozen {
            return self.fail_mode(context.name, &cause.detail);
        }
        match (blame, verdict) {
            (Blame::Own, _) => return false,
            (Blame::Unknown, _) => self.plan.linger = true,
            // A restart would not help, and it may well recover by itself.
            (Blame::Down(_), HealthVerdict::Failed(fault)) => {
                self.note(context.name, instance.id, fault);
                self.health_of(instance.id).failures = 0;
            }
            (Blame::Down(on) | Blame::Restarted(on), _) => {
                self.restart_planned(context.name, Reason::Dependency { on })
            }
        }
        true
    }

    /// Stopping a working service for a start that cannot work would make things worse.
    pub(in crate::plan) fn hold_edit(&mut self, name: &Name, cause: &str) {
        let fault = Fault::new(Kind::ConfigInvalid, format!("its new settings cannot start: {cause}"));
        self.raise(name, Topic::Config, fault);
        let headline = format!("{name} goes on with its old settings");
        self.page(name, &Topic::Config, headline, format!("doctor {name}"), FollowUp::Resolve);
    }

    /// For `detect`: the same look, but failures only open incidents.
    pub(in crate::plan) fn inspect(&mut self, context: ServiceContext<'_>) {
        if context.service.external.is_some() && !self.track_external(context) {
            return;
        }
        self.look_only(context, |planner, fault| {
            planner.open(context.name, Topic::Outage, fault);
        });
        if self.seen.missing_releases.contains(context.name) {
            self.find(context.name, crate::plan::unknown::lost_release());
        }
        let running = self.state.instance(context.name).map(|instance| instance.id);
        let excess =
            context.service.memory.as_ref().zip(running).and_then(|(memory, id)| self.excess(memory, id)?);
        let is_lasting =
            |topic: &Topic| matches!(topic, Topic::Memory | Topic::Release | Topic::Build | Topic::Proxy);
        let lasting = self
            .state
            .open_incidents(context.name)
            .filter(|it| is_lasting(&it.topic))
            .map(|it| it.latest.clone());
        let quarantined = self.quarantines(context.name).into_iter().map(|(_, fault)| fault);
        for fault in Vec::from_iter(excess.into_iter().chain(lasting).chain(quarantined)) {
            self.find(context.name, fault);
        }
    }

    /// Lists what is wrong with a service that is not to be touched.
    fn report(&mut self, context: ServiceContext<'_>) {
        self.look_only(context, |_, _| {});
    }

    fn look_only(&mut self, context: ServiceContext<'_>, on_failure: impl Fn(&mut Self, Fault)) {
        let name = context.name;
        if let Some(fault) = self.incident(name, &Topic::OwnStop).map(|it| it.latest.clone()) {
            self.find(name, fault);
        }
        if self.state.intent.stopped.contains(name) || self.update_owns(name) {
            return;
        }
        let fault = match self.state.services.get(name).map(|record| record.run.clone()) {
            Some(Run::Running(instance)) => return self.look_at(context, &instance, on_failure),
            Some(Run::GaveUp { fault, .. }) => Fault { detail: format!("gave up: {fault}"), ..fault },
            Some(Run::Blocked { fault, .. } | Run::Due { reason: Reason::Failure(fault), .. }) => fault,
            Some(Run::Exited { exit, .. }) if !exit.is_success() => Fault::new(Kind::Dead, exit.to_string()),
            Some(Run::Due { reason: Reason::FirstStart, .. }) if context.service.external.is_some() => {
                Fault::new(Kind::Dead, "it is not running")
            }
            None if self.families_of(name).next().is_none() => {
                Fault::new(Kind::Dead, "it has not been started")
            }
            None
            | Some(
                Run::Due { .. }
                | Run::Preflight { .. }
                | Run::AwaitingExternalStart { .. }
                | Run::Held
                | Run::Stopped
                | Run::Exited { .. },
            ) => {
                return;
            }
        };
        self.find(name, fault);
    }

    fn look_at(
        &mut self,
        context: ServiceContext<'_>,
        instance: &Instance,
        on_failure: impl Fn(&mut Self, Fault),
    ) {
        let name = context.name;
        // Only a look that may act counts a failed probe, or `detect; recover` would count it twice.
        let counted = self.volatile.instances.get(&instance.id).map_or(0, |tally| tally.failures);
        let verdict = self.examine(context, instance);
        if let Some(tally) = self.volatile.instances.get_mut(&instance.id) {
            tally.failures = tally.failures.min(counted);
        }
        let fault = match verdict {
            HealthVerdict::Ended(Exit::Code(0)) if context.service.restart != Policy::Always => return,
            HealthVerdict::Ended(exit) => self.death(instance, &exit),
            HealthVerdict::Failed(fault) | HealthVerdict::Obstructed(fault) => fault,
            HealthVerdict::Unwell(fault) => return self.note(name, instance.id, &fault),
            HealthVerdict::Vanished(Reason::PlannedExit) => return,
            HealthVerdict::Vanished(reason) => {
                return self.find(name, Fault::new(Kind::Dead, format!("not running: {reason}")));
            }
            HealthVerdict::Well => return self.well(context, instance),
            HealthVerdict::Unknown(cause) => {
                return self.find(name, Fault::new(Kind::CannotTell, format!("cannot tell: {cause}")));
            }
            HealthVerdict::AsksForRestart(_) | HealthVerdict::Undecided => return,
        };
        if !self.is_paused(name) && matches!(self.blame(context, instance), Blame::Own) {
            on_failure(self, fault.clone());
        }
        self.note(name, instance.id, &fault);
    }

    /// For `doctor --fix`: books the end of an instance whose process is gone, and signals nothing.
    pub fn book_death(&mut self, name: &Name) {
        let Some(context) = self.context(name) else { return };
        if self.record(name).instance().cloned().is_some_and(|instance| !self.is_alive(&instance)) {
            self.supervise(context);
        }
    }

    fn families_of(&self, name: &Name) -> impl Iterator<Item = (&Mark, &Family)> {
        self.seen.families.range(self.config.owner(Purpose::Service(name)).marks())
    }

    /// Deals with processes that wear this service's mark although the state does not know them, as
    /// after the state was lost. One is adopted if the service should run; no other may stay.
    pub(in crate::plan) fn claim_unknown(&mut self, context: ServiceContext<'_>) {
        let (name, seen, now) = (context.name, self.seen, self.now.at);
        for (&id, family) in seen.families.range(self.config.owner(Purpose::Service(name)).marks()) {
            let record = self.record(name);
            // With no leader on record, the start was interrupted before its result was saved.
            if record.serving().any(|it| it.id == id && it.leader.is_none())
                && let Some(leader) = family.leader
            {
                self.transition(name, Transition::Identify { instance: id, leader });
                self.emit(name, EventKind::Adopted { instance: id, pid: leader.pid });
                continue;
            }
            if let Some(successor) = family.leader
                && record.serving().any(|it| it.id == id && it.leader != Some(successor))
            {
                self.transition(name, Transition::HandOver { instance: id, successor });
                self.emit(name, EventKind::HandedOver { instance: id, pid: successor.pid });
                continue;
            }
            if record.instances().any(|instance| instance.id == id) {
                continue;
            }
            let wanted = matches!(record.run, Run::Due { .. } | Run::Blocked { .. });
            let instance =
                Instance { leader: family.leader, started: now - family.age, ..self.instance(context, id) };
            match family.leader.filter(|_| wanted) {
                Some(leader) => {
                    let is_held = |port: &u16| seen.ports.get(port) == Some(&Listener::Family(id));
                    let held =
                        context.service.ports().into_iter().find(is_held).filter(|_| context.lacks_release());
                    self.transition(
                        name,
                        Transition::Run(Instance { port: held.or(instance.port), ..instance }),
                    );
                    self.emit(name, EventKind::Adopted { instance: id, pid: leader.pid });
                    if context.lacks_release() {
                        self.report_lost_release(context);
                    }
                }
                None => self.retire(name, instance, Reason::Stray),
            }
        }
    }
}
