//! Judges one running instance from its process, its port, its probe and its heartbeat.
//!
//! It only judges. What follows from a verdict is for the copy's owner to decide.

use super::{accepting, cpu, heartbeat, listening};
use crate::config::context::ServiceContext;
use crate::config::service::Policy;
use crate::model::copy::Instance;
use crate::model::duty::Duty;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Incident, Remedy, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Listener, Probed, Question};
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::text;
use crate::model::time::{Moment, Span};
use crate::model::volatile::InstanceHealth;
use crate::plan::effects::PlanItem;
use crate::plan::facts::Fact;
use crate::plan::lifecycle::Remark;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// A shorter run that ends with one of its `planned_exits` has done no work, and counts as a crash.
pub(super) const SHORTEST_PLANNED_RUN: Span = Span::secs(1);
/// A copy with no probe must have run this long for its start to count.
pub(super) const PROOF: Span = Span::secs(1);

/// How often an instance is looked at while something waits for it to get ready: often at first, then less.
const READINESS_PACE: [Span; 2] = [Span::millis(100), Span::secs(2)];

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

/// A verdict, and the instance's tally as it is afterwards.
#[derive(Clone, Debug)]
pub(super) struct Examination {
    pub instance: Mark,
    pub verdict: HealthVerdict,
    pub tally: InstanceHealth,
}

/// Whether a failed probe adds to the count. Only a look that may act counts, or `detect; recover` would count twice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Counting {
    Counts,
    LooksOnly,
}

pub(super) fn examine(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    counting: Counting,
) -> HealthVerdict {
    if let Some(verdict) = turn.round.verdicts.get(&instance.id) {
        return verdict.clone();
    }
    let mut tally = turn.tally(instance.id).cloned().unwrap_or_default();
    let (counted, excess) = (tally.failures, tally.excess_failures);
    report_oom_kills(turn, context.name, instance, &mut tally);
    let verdict = judge(turn, context, instance, &mut tally);
    if counting == Counting::LooksOnly {
        (tally.failures, tally.excess_failures) = (tally.failures.min(counted), excess);
    }
    let examination = Examination { instance: instance.id, verdict: verdict.clone(), tally };
    turn.tell(context.name, Remark::Examined(Box::new(examination)));
    verdict
}

fn judge(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    tally: &mut InstanceHealth,
) -> HealthVerdict {
    let view = &{ turn.view };
    let family = view.seen.families.get(&instance.id);
    if family.is_some_and(|family| family.hidden) {
        return HealthVerdict::Unknown("the system does not show its main process".into());
    }
    let heart = heartbeat::follow(view, context, instance, tally);
    if let HealthVerdict::AsksForRestart(_) = heart {
        return heart;
    }
    let Some(family) = family.filter(|family| family.leader.is_some()) else {
        return judge_end(view, context, instance);
    };
    // A kill has lost the result of its launch, and with that the only way to reach it.
    if instance.sockets.as_ref().is_some_and(|it| it.reached_at().is_none()) {
        return HealthVerdict::Vanished(Reason::Interrupted);
    }
    if let Some(timeout) = context.service.timeout.filter(|&it| view.now >= instance.started + it) {
        return HealthVerdict::Failed(Fault::new(Kind::TimedOut, Exit::TimedOut(timeout).to_string()));
    }
    if family.frozen {
        return HealthVerdict::Failed(Fault::new(
            Kind::Frozen,
            "frozen: the process was stopped by a signal",
        ));
    }
    if context.service.forking || family.members.len() > 1 {
        tally.main_seen = Some(view.now);
    }
    let conflict = instance.port.and_then(|port| match view.seen.ports.get(&port)? {
        Listener::Family(holder) if *holder == instance.id => None,
        Listener::Unknown => None,
        // Its manager may well hold the socket for it.
        _ if instance.external => None,
        holder => Some(HealthVerdict::Obstructed(port_conflict(view, port, holder))),
    });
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
    let probe = count_probe(view, context, instance, tally);
    let socket = match &instance.sockets {
        Some(sockets) => accepting::follow(turn, context, instance, sockets, tally),
        None => listening::follow(turn, context, instance, tally),
    };
    let load = cpu::follow(turn, context, instance, family.cpu, tally);
    [heart, probe, socket, load]
        .into_iter()
        .chain(conflict)
        .max_by_key(gravity)
        .unwrap_or(HealthVerdict::Well)
}

fn judge_end(view: &View<'_>, context: ServiceContext<'_>, instance: &Instance) -> HealthVerdict {
    if view.seen.awaited_exits.contains(&instance.id) {
        return HealthVerdict::Unknown("it has ended, and its exit status has yet to be recorded".into());
    }
    let service = context.service;
    match (instance.leader, view.seen.exits.get(&instance.id)) {
        (Some(leader), _) if leader.boot != view.clock.reading.boot => {
            HealthVerdict::Vanished(Reason::Reboot)
        }
        (_, Some(exit))
            if service.plans_for(exit)
                && service.restarts_after(exit)
                && run_time(view, instance) >= SHORTEST_PLANNED_RUN =>
        {
            HealthVerdict::Vanished(Reason::PlannedExit)
        }
        (_, exit) if has_died_of_reload(view, context, instance, exit) => {
            HealthVerdict::Vanished(Reason::DiedOfReload)
        }
        (_, Some(Exit::StoppedBySystemd)) => HealthVerdict::Vanished(Reason::UnitStopped),
        (_, Some(exit)) => HealthVerdict::Ended(exit.clone()),
        (None, None) => HealthVerdict::Vanished(Reason::Interrupted),
        (Some(_), None) => HealthVerdict::Ended(Exit::Unknown),
    }
}

/// Java and Go catch the signal only in order to exit. One that takes longer over that is known by its exit status.
fn has_died_of_reload(
    view: &View<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    exit: Option<&Exit>,
) -> bool {
    let service = context.service;
    instance.reloaded.filter(|_| !service.task && service.restart != Policy::Never).is_some_and(|sent| {
        let (after, number) = ((instance.started + run_time(view, instance)) - sent.at, sent.signal.0 as i32);
        let is_watched = view.facts.has(context.name, &Fact::JustReloaded);
        match exit {
            Some(exit) if [Exit::Signal(number), Exit::Code(128 + number)].contains(exit) => {
                is_watched || after <= instance.stop.timeout
            }
            Some(Exit::Code(_) | Exit::Unknown) | None => is_watched,
            Some(_) => false,
        }
    })
}

/// The count is kept, so that a later end of the main process is not blamed on these kills.
fn report_oom_kills(turn: &mut Turn<'_>, name: &Name, instance: &Instance, tally: &mut InstanceHealth) {
    let Some(&count) = turn.seen.oom_kills.get(&instance.id) else { return };
    let new = count.saturating_sub(tally.oom_kills.replace(count).unwrap_or(0));
    if new > 0 {
        let killed = text::count(usize::try_from(new).unwrap_or(usize::MAX), "child process");
        let then =
            if turn.is_alive(instance) { "; the main process lives on" } else { " before the service ended" };
        turn.warn(name, format!("the kernel ran out of memory and killed {killed}{then}"));
    }
}

/// How long an instance that has ended had been running.
pub(super) fn run_time(view: &View<'_>, instance: &Instance) -> Span {
    (view.now - instance.started) - view.seen.ended_ago.get(&instance.id).copied().unwrap_or_default()
}

fn count_probe(
    view: &View<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    tally: &mut InstanceHealth,
) -> HealthVerdict {
    let Some(probe) = &context.service.health else { return HealthVerdict::Well };
    let Some(result) = view.seen.probes.get(&instance.id) else { return HealthVerdict::Undecided };
    let in_grace = is_in_grace(view, context, instance);
    if !matches!(result, Probed::Starved(_)) {
        tally.last_probe = Some(view.now);
    }
    let cause = match result {
        Probed::Passed => {
            // A run of failures has been judged as that.
            if std::mem::take(&mut tally.failures) >= probe.failures {
                tally.excess_failures = 0;
            }
            tally.excess_failures =
                tally.excess_failures.saturating_sub((!view.seen.probes_are_counted).into());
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
    let most = probe.failures.saturating_mul(2);
    tally.excess_failures = tally.excess_failures.saturating_add(1).min(most);
    if tally.failures >= probe.failures {
        HealthVerdict::Failed(fault)
    } else if tally.excess_failures >= most {
        HealthVerdict::Failed(Fault::new(
            Kind::ProbeFailed,
            format!("health check fails most of the time; the last one {cause}"),
        ))
    } else {
        HealthVerdict::Unwell(fault)
    }
}

/// The grace ends when the instance first passes.
pub(super) fn is_in_grace(view: &View<'_>, context: ServiceContext<'_>, instance: &Instance) -> bool {
    instance.ready.is_none() && view.now < instance.started + context.service.startup_grace
}

/// Nothing tells when an instance gets ready, so one that is waited for has to be looked at.
pub(super) fn await_readiness(turn: &mut Turn<'_>, context: ServiceContext<'_>, instance: &Instance) {
    let (age, [shortest, longest]) = (turn.now - instance.started, READINESS_PACE);
    if age < context.service.startup_grace {
        turn.wake_at(turn.now + Span::millis(age.as_millis() / 2).clamp(shortest, longest));
    }
    ask_for_probe(turn, context, instance);
}

/// A wake-up never probes an instance that is failing, whose `failures` are counted by ticks.
pub(super) fn ask_for_probe(turn: &mut Turn<'_>, context: ServiceContext<'_>, instance: &Instance) {
    let has_failed = turn.tally(instance.id).is_some_and(|it| it.failures > 0);
    if is_in_grace(turn, context, instance) || (turn.was_healthy(instance) && !has_failed) {
        turn.output(PlanItem::Probe(instance.id));
    }
}

/// Whether the guard says that the service is busy; `None` until it has been asked. A service that
/// is down or unhealthy says nothing, and may be just what the update or restart is for.
pub(super) fn is_busy(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<bool> {
    let record = turn.copy(context.name);
    let mut at_work = record.instance().into_iter().chain(record.predecessor());
    if context.service.guard().is_none() || !at_work.any(|it| turn.is_alive(it) && turn.was_healthy(it)) {
        return Some(false);
    }
    let is_busy =
        turn.ask(Question::Guard(context.name.clone()), |answers| answers.busy.get(context.name).copied())?;
    super::duties::report(
        turn,
        context.name,
        Duty::Guard,
        turn.seen.answers.broken_guards.get(context.name).cloned().map_or(Ok(()), Err),
    );
    Some(is_busy)
}

pub(super) fn death(view: &View<'_>, context: ServiceContext<'_>, instance: &Instance, exit: &Exit) -> Fault {
    let left = view.seen.families.get(&instance.id).map_or(0, |family| family.members.len());
    // One that has passed a probe was still in the foreground then.
    let was_probed = instance.ready.is_some_and(|ready| ready > instance.started);
    let may_daemonize = !was_probed && !instance.handed_over && matches!(exit, Exit::Code(0) | Exit::Unknown);
    let advice = if may_daemonize {
        " (if it daemonizes, run it in the foreground or set `forking = true`)"
    } else {
        ""
    };
    let detail = match left {
        0 => format!("the process {exit}"),
        _ => format!("the process {exit}, and left {} behind{advice}", text::count(left, "child process")),
    };
    // A signal is no sign that the program has stumbled over its socket.
    let of_socket = (!matches!(exit, Exit::Signal(_) | Exit::OutOfMemory))
        .then(|| accepting::advice_after_end(view, context, instance));
    Fault::new(Kind::Dead, detail + &of_socket.unwrap_or_default())
}

pub(super) fn port_conflict(view: &View<'_>, port: u16, holder: &Listener) -> Fault {
    let holder = match holder {
        Listener::Stranger(who) => format!("{who}, which is not part of this service"),
        Listener::Family(id) => {
            match view.copies().iter().find(|(_, it)| it.instances().any(|it| it.id == *id)) {
                Some((name, _)) if view.config.services.contains_key(name) => {
                    format!("an instance of {name}")
                }
                Some((name, _)) => format!("{name}, which has left the config and still runs"),
                None => format!("instance {id}"),
            }
        }
        Listener::Shared => "the socket of a service with `listen`".into(),
        Listener::Unknown => "another process".into(),
    };
    Fault::new(Kind::PortConflict, format!("port {port} is held by {holder}"))
}

/// "Cannot tell" starts, signals and closes nothing. A person is told at the end of the service's patience.
pub(super) fn cannot_tell(turn: &mut Turn<'_>, context: ServiceContext<'_>, cause: &str) {
    let (name, fault) = (context.name, Fault::new(Kind::CannotTell, format!("cannot tell: {cause}")));
    if turn.incident(name, Topic::Blind).report_doubt(fault) >= context.service.patience()
        && !turn.is_paged(name, &Topic::Outage)
    {
        page_about_doubt(turn, name);
    }
}

pub(super) fn page_about_doubt(turn: &mut Turn<'_>, name: &Name) {
    let headline = match turn.instance(name) {
        Some(_) => format!("tickwarden cannot tell whether {name} is well"),
        None => format!("tickwarden cannot start {name} for now"),
    };
    turn.incident(name, Topic::Blind).page(headline, "doctor".into(), FollowUp::Remind);
}

/// A program that has beaten once and then hung passes for healthy until `max_age` is over.
pub(super) fn last_sign_of_life(view: &View<'_>, instance: &Instance) -> Moment {
    view.tally(instance.id).and_then(|it| it.beats.as_ref()?.last).unwrap_or(view.now)
}

/// For how long a copy or a group must be healthy before its outage is closed. Telling a person "resolved" about something
/// that is about to fail again would page them twice.
pub(super) fn proof_of_recovery(view: &View<'_>, outage: &Incident, stable_after: Span) -> Span {
    const LEAST_AFTER_A_CHANGE: Span = Span::secs(5);
    let members = view.config.leaves(&outage.subject);
    let crashes = members.iter().filter_map(|it| view.copy(it).last_crash.as_ref());
    // The run whose end has opened the incident may have lasted for months.
    let last_run =
        crashes.filter(|it| it.at.at >= outage.opened.at && it.after < stable_after).map(|it| it.after).max();
    let after_a_change = last_run.unwrap_or_default().times(2).max(LEAST_AFTER_A_CHANGE);
    let proof = match (outage.remedy, outage.latest.kind, view.config.services.get(&outage.subject)) {
        _ if !outage.is_paged() => Span::ZERO,
        (Remedy::Operator | Remedy::ConfigChange, ..) => after_a_change,
        // A crash loop, although each crash was blamed on a dependency.
        _ if view.copy(&outage.subject).unwell.as_ref().is_some_and(|it| it.excused_crashes > 1) => {
            stable_after
        }
        // Probes that pass again show more than a process that merely lives.
        (_, Kind::ProbeFailed | Kind::NotListening, Some(service)) => {
            let last_run = view
                .copy(&outage.subject)
                .unwell
                .as_ref()
                .map(|it| it.last_run)
                .filter(|it| *it < stable_after);
            service.startup_grace.min(service.alert_after).max(last_run.unwrap_or_default().times(2))
        }
        (Remedy::Itself | Remedy::Rollback, ..)
        | (_, Kind::PortConflict | Kind::StopFailed | Kind::CannotTell | Kind::Waiting, _) => after_a_change,
        _ => stable_after,
    };
    proof.min(stable_after)
}
