//! Judges one running instance from its process, its port, its probe and its heartbeat.
//!
//! It only judges. What follows from a verdict is for the service's owner to decide.

use super::Planner;
use super::heartbeat::HeartbeatVerdict;
use crate::config::context::ServiceContext;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{Remedy, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Listener, Probed, Question};
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::release::Role;
use crate::model::service::Instance;
use crate::model::text;
use crate::model::time::Span;
use crate::model::volatile::{InstanceHealth, Listening};

/// After a config edit, a paged incident closes once the service has been healthy this long.
const PROOF_AFTER_EDIT: Span = Span::secs(3);
/// A shorter run that ends with one of its `planned_exits` has done no work, and counts as a crash.
pub(super) const SHORTEST_PLANNED_RUN: Span = Span::secs(1);
/// A server that restarts itself closes its port for a moment.
const LONGEST_GAP_IN_LISTENING: Span = Span::secs(3);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum HealthVerdict {
    Well,
    /// It is still starting, or its probe did not run in this look.
    Undecided,
    /// The look itself has failed.
    Unknown(String),
    /// Something is wrong, but not yet for long enough to act.
    Unwell(Fault),
    /// Something is wrong that a restart cannot mend.
    Obstructed(Fault),
    Failed(Fault),
    Ended(Exit),
    /// It is gone through no fault of its own.
    Vanished(Reason),
    AsksForRestart(String),
}

impl Planner<'_> {
    pub(super) fn health_of(&mut self, instance: Mark) -> &mut InstanceHealth {
        self.volatile.instances.entry(instance).or_default()
    }

    pub(super) fn is_alive(&self, instance: &Instance) -> bool {
        self.seen.families.get(&instance.id).is_some_and(|family| family.leader.is_some())
    }

    pub(super) fn examine(&mut self, context: ServiceContext<'_>, instance: &Instance) -> HealthVerdict {
        if self.seen.families.get(&instance.id).is_some_and(|family| family.hidden) {
            return HealthVerdict::Unknown("the system does not show its main process".into());
        }
        self.report_oom_kills(context.name, instance);
        let heart = self.follow_heartbeat(context, instance);
        if let HeartbeatVerdict::AsksForRestart(note) = heart {
            return HealthVerdict::AsksForRestart(note);
        }
        if self.seen.awaited_exits.contains(&instance.id) && !self.is_alive(instance) {
            return HealthVerdict::Unknown("it has ended, and its exit status has yet to be recorded".into());
        }
        if !self.is_alive(instance) {
            return match (instance.leader, self.seen.exits.get(&instance.id)) {
                (Some(leader), _) if leader.boot != self.state.clock.reading.boot => {
                    HealthVerdict::Vanished(Reason::Reboot)
                }
                (_, Some(exit))
                    if context.service.plans_for(exit)
                        && context.service.restarts_after(exit)
                        && self.run_time(instance) >= SHORTEST_PLANNED_RUN =>
                {
                    HealthVerdict::Vanished(Reason::PlannedExit)
                }
                (_, Some(Exit::StoppedBySystemd)) => HealthVerdict::Vanished(Reason::UnitStopped),
                (_, Some(exit)) => HealthVerdict::Ended(exit.clone()),
                (None, None) => HealthVerdict::Vanished(Reason::Interrupted),
                (Some(_), None) => HealthVerdict::Ended(Exit::Unknown),
            };
        }
        if self.seen.families.get(&instance.id).is_some_and(|family| family.frozen) {
            return HealthVerdict::Failed(Fault::new(
                Kind::Frozen,
                "frozen: the process was stopped by a signal",
            ));
        }
        if context.service.forking
            || self.seen.families.get(&instance.id).is_some_and(|it| it.members.len() > 1)
        {
            self.health_of(instance.id).main_seen = Some(self.now.at);
        }
        let conflict = instance.port.and_then(|port| match self.seen.ports.get(&port)? {
            Listener::Family(holder) if *holder == instance.id => None,
            Listener::Unknown => None,
            // Its manager may well hold the socket for it.
            _ if instance.external => None,
            holder => Some(HealthVerdict::Obstructed(port_conflict(port, holder))),
        });
        let heart = match heart {
            HeartbeatVerdict::Fresh | HeartbeatVerdict::AsksForRestart(_) => HealthVerdict::Well,
            HeartbeatVerdict::Awaited => HealthVerdict::Undecided,
            HeartbeatVerdict::Unknown(cause) => HealthVerdict::Unknown(cause),
            HeartbeatVerdict::Unreadable(fault) => HealthVerdict::Unwell(fault),
            HeartbeatVerdict::Stale(fault) => HealthVerdict::Failed(fault),
        };
        let gravity = |verdict: &HealthVerdict| match verdict {
            HealthVerdict::Well => 0,
            HealthVerdict::Undecided => 1,
            HealthVerdict::Unknown(_) => 2,
            HealthVerdict::Unwell(_) => 3,
            HealthVerdict::Obstructed(_) => 4,
            HealthVerdict::Failed(_)
            | HealthVerdict::Ended(_)
            | HealthVerdict::Vanished(_)
            | HealthVerdict::AsksForRestart(_) => 5,
        };
        [heart, self.count_probe(context, instance), self.follow_listener(context, instance)]
            .into_iter()
            .chain(conflict)
            .max_by_key(gravity)
            .unwrap_or(HealthVerdict::Well)
    }

    /// The count is kept, so that a later end of the main process is not blamed on these kills.
    fn report_oom_kills(&mut self, name: &Name, instance: &Instance) {
        let Some(&count) = self.seen.oom_kills.get(&instance.id) else { return };
        let new = count.saturating_sub(self.health_of(instance.id).oom_kills.replace(count).unwrap_or(0));
        if new > 0 {
            let killed = text::count(usize::try_from(new).unwrap_or(usize::MAX), "child process");
            let then = if self.is_alive(instance) {
                "; the main process lives on"
            } else {
                " before the service ended"
            };
            let warning = format!("the kernel ran out of memory and killed {killed}{then}");
            self.emit(name, EventKind::Warning { warning });
        }
    }

    /// How long an instance that has ended had been running.
    pub(super) fn run_time(&self, instance: &Instance) -> Span {
        (self.now.at - instance.started) - self.seen.ended_ago.get(&instance.id).copied().unwrap_or_default()
    }

    /// With no probe, the port is the only sign that an app has died under a wrapper that lives on.
    fn follow_listener(&mut self, context: ServiceContext<'_>, instance: &Instance) -> HealthVerdict {
        let Some(port) = instance
            .port
            .filter(|_| context.service.health.is_none() && !instance.external && !context.service.task)
        else {
            return HealthVerdict::Well;
        };
        let (now, before) =
            (self.now.at, self.volatile.instances.get(&instance.id).and_then(|it| it.listening));
        let since = match (self.seen.ports.get(&port), before) {
            (Some(Listener::Family(_) | Listener::Unknown), _) => {
                self.health_of(instance.id).listening = Some(Listening::Yes);
                return HealthVerdict::Well;
            }
            (Some(Listener::Stranger(_)), _) | (None, None) => return HealthVerdict::Well,
            (None, Some(Listening::Expected)) if now < instance.started + context.service.startup_grace => {
                return HealthVerdict::Undecided;
            }
            (None, Some(Listening::Yes | Listening::Expected)) => now,
            (None, Some(Listening::NotSince(since))) => since,
        };
        self.health_of(instance.id).listening = Some(Listening::NotSince(since));
        let fault = Fault::new(
            Kind::NotListening,
            format!("nothing listens on port {port}, although its main process lives"),
        );
        if now - since >= LONGEST_GAP_IN_LISTENING {
            HealthVerdict::Failed(fault)
        } else {
            HealthVerdict::Unwell(fault)
        }
    }

    /// Whether the guard says that the service is busy; `None` until it has been asked. A service that
    /// is down or unhealthy says nothing, and may be just what the update or restart is for.
    pub fn is_busy(&mut self, context: ServiceContext<'_>) -> Option<bool> {
        let instance = self.record(context.name).instance().cloned();
        let sound =
            instance.is_some_and(|instance| self.is_alive(&instance) && self.volatile.was_healthy(&instance));
        if context.service.guard().is_none() || !sound {
            return Some(false);
        }
        self.ask(Question::Guard(context.name.clone()), |answers| answers.busy.get(context.name).copied())
    }

    /// The grace ends when the instance first passes.
    pub(super) fn is_in_grace(&self, context: ServiceContext<'_>, instance: &Instance) -> bool {
        instance.ready.is_none() && self.now.at < instance.started + context.service.startup_grace
    }

    fn count_probe(&mut self, context: ServiceContext<'_>, instance: &Instance) -> HealthVerdict {
        let Some(probe) = &context.service.health else { return HealthVerdict::Well };
        let Some(result) = self.seen.probes.get(&instance.id) else { return HealthVerdict::Undecided };
        let (now, in_grace) = (self.now.at, self.is_in_grace(context, instance));
        let tally = self.health_of(instance.id);
        if !matches!(result, Probed::Starved(_)) {
            tally.last_probe = Some(now);
        }
        let cause = match result {
            Probed::Passed => {
                tally.failures = 0;
                return HealthVerdict::Well;
            }
            Probed::Broken(cause) | Probed::Starved(cause) if !in_grace => {
                return HealthVerdict::Unknown(format!("health check {cause}"));
            }
            Probed::Failed(cause) | Probed::Broken(cause) | Probed::Starved(cause) => cause,
        };
        let fault = Fault::new(Kind::ProbeFailed, format!("health check {cause}"));
        if in_grace {
            tally.awaiting = Some(fault.detail);
            return HealthVerdict::Undecided;
        }
        tally.failures = tally.failures.saturating_add(1);
        if tally.failures >= probe.failures {
            HealthVerdict::Failed(fault)
        } else {
            HealthVerdict::Unwell(fault)
        }
    }

    pub(super) fn death(&self, instance: &Instance, exit: &Exit) -> Fault {
        let left = self.seen.families.get(&instance.id).map_or(0, |family| family.members.len());
        // One that has passed a probe was still in the foreground then.
        let was_probed = instance.ready.is_some_and(|ready| ready > instance.started);
        let may_daemonize =
            !was_probed && !instance.handed_over && matches!(exit, Exit::Code(0) | Exit::Unknown);
        let advice = if may_daemonize {
            " (if it daemonizes, run it in the foreground or set `forking = true`)"
        } else {
            ""
        };
        let detail = match left {
            0 => format!("the process {exit}"),
            _ => {
                format!("the process {exit}, and left {} behind{advice}", text::count(left, "child process"))
            }
        };
        Fault::new(Kind::Dead, detail)
    }

    /// Reports a fault, and journals it unless the last look found the same kind.
    pub(super) fn note(&mut self, name: &Name, instance: Mark, fault: &Fault) {
        let now = self.now.at;
        let tally = self.health_of(instance);
        tally.last_unwell = Some(now);
        if tally.fault.replace(fault.clone()).is_none_or(|last| last.kind != fault.kind) {
            self.emit(name, EventKind::Finding(fault.clone()));
        }
        self.find(name, fault.clone());
    }

    /// For how long an instance has been healthy without a break.
    pub(super) fn healthy_for(&self, instance: &Instance) -> Span {
        let last_unwell = self.volatile.instances.get(&instance.id).and_then(|tally| tally.last_unwell);
        instance
            .ready
            .map_or(Span::ZERO, |ready| self.now.at - last_unwell.map_or(ready, |unwell| unwell.max(ready)))
    }

    pub(super) fn well(&mut self, context: ServiceContext<'_>, instance: &Instance) {
        let name = context.name;
        let was_unwell = self.volatile.instances.get_mut(&instance.id).is_some_and(|tally| {
            tally.awaiting = None;
            tally.fault.take().is_some()
        });
        if instance.ready.is_none() || was_unwell {
            self.mark_ready(name, instance.id);
            self.emit(name, EventKind::Healthy { instance: instance.id });
        }
        if context.role == Role::Candidate {
            return;
        }
        self.close(name, &Topic::Blind);
        let (healthy_for, stable_after) = (self.healthy_for(instance), context.service.stable_after);
        self.close_if_proven(name, healthy_for, stable_after);
        if healthy_for >= stable_after {
            self.state.edit_service(name).restarts.settle();
            self.code_is_stable(context, instance.commit.as_ref());
        }
    }

    /// Telling a person "resolved" about something that is about to crash again would page them twice.
    pub(super) fn close_if_proven(&mut self, name: &Name, healthy_for: Span, stable_after: Span) {
        let proof = self.incident(name, &Topic::Outage).map(|incident| {
            match (&incident.escalation, incident.remedy) {
                (None, _) | (_, Remedy::Operator | Remedy::Itself) => Span::ZERO,
                _ if matches!(
                    incident.latest.kind,
                    Kind::PortConflict | Kind::StopFailed | Kind::CannotTell
                ) =>
                {
                    Span::ZERO
                }
                (_, Remedy::ConfigChange) => stable_after.min(PROOF_AFTER_EDIT),
                _ => stable_after,
            }
        });
        if proof.is_some_and(|proof| healthy_for >= proof) {
            self.close(name, &Topic::Outage);
        }
    }
}

pub(super) fn port_conflict(port: u16, holder: &Listener) -> Fault {
    let holder = match holder {
        Listener::Stranger(who) => format!("{who}, which is not part of this service"),
        Listener::Family(instance) => format!("instance {instance}"),
        Listener::Unknown => "another process".into(),
    };
    Fault::new(Kind::PortConflict, format!("port {port} is held by {holder}"))
}
