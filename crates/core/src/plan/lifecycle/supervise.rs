//! Compares each copy's record with what is really running.
//!
//! This is where the restart rule looks after a copy, unless the priority table gives it to somebody else.

use super::transitions::{amend, book, enter, restart_planned, tally};
use super::unknown::families_of;
use super::{external, requests, restart, runs, successor};
use crate::config::context::ServiceContext;
use crate::config::service::Policy;
use crate::model::copy::{Instance, Run};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Incident, Remedy, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::rollout::RolloutCause;
use crate::model::time::Moment;
use crate::model::volatile::Listening;
use crate::plan::dependencies::Blame;
use crate::plan::facts::Fact;
use crate::plan::health::{Counting, HealthVerdict};
use crate::plan::lifecycle::priority::{Asker, Claim};
use crate::plan::lifecycle::requests::Want;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{dependencies, health};

pub fn supervise(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    let (name, run) = (context.name, &turn.copy(context.name).run);
    if turn.is_stopped(name) {
        return match run {
            Run::Stopped => {}
            Run::AwaitingExternalStart { job, since } => {
                external::stop_after_start(turn, context, *job, *since)
            }
            _ => enter(turn, name, Run::Stopped, Reason::Operator),
        };
    }
    if !turn.is_claimed(name, Claim::Renamed) {
        watch_release(turn, context);
    }
    let permit = turn.may(name, Asker::RestartRule);
    if turn.may(name, Asker::Look).is_err()
        || turn.copy(name).predecessor().is_some()
        || (context.service.external.is_some() && external::track(turn, context) != Some(true))
    {
        return;
    }
    match run {
        // A new mode or release that fails is taken back during a pause too.
        Run::Running(instance)
            if permit.is_err() && turn.facts.has(name, &Fact::OnTrial) && !turn.is_newborn(instance) =>
        {
            let verdict = health::examine(turn, context, instance, Counting::Counts);
            if failure_in(turn, context, instance, &verdict)
                .is_none_or(|fault| !is_trial_to_blame(turn, context, instance, &fault))
            {
                list_verdict(turn, context, instance, verdict);
            }
        }
        _ if permit.is_err() => _ = list_faults(turn, context),
        Run::Running(instance) if turn.is_newborn(instance) => {}
        // The update that was trying it has ended.
        Run::Running(instance) if instance.is_private() => restart_planned(turn, name, Reason::Interrupted),
        Run::Running(instance) => watch(turn, context, instance),
        Run::Stopped if context.service.is_job() => enter(turn, name, Run::Idle, Reason::Operator),
        Run::Stopped => restart_planned(turn, name, Reason::Operator),
        Run::Idle if !context.service.is_job() => restart_planned(turn, name, Reason::ConfigChanged),
        Run::Exited { spec, .. } | Run::GaveUp { spec, .. } if *spec != context.spec() => {
            restart::start_afresh(turn, name, Reason::ConfigChanged)
        }
        Run::GaveUp { .. } if retry_time(turn, context).is_some_and(|at| turn.now >= at) => {
            restart::start_afresh(turn, name, Reason::RetryAfter)
        }
        Run::AwaitingExternalStart { job, since } => external::await_start(turn, context, *job, *since),
        // For a job, that reason makes it wait for its time.
        Run::Held if context.service.is_job() => requests::release(turn, name, Reason::FirstStart),
        Run::Held => requests::release(turn, name, Reason::Interrupted),
        Run::Due { .. }
        | Run::Blocked { .. }
        | Run::Preflight { .. }
        | Run::Idle
        | Run::Exited { .. }
        | Run::GaveUp { .. } => _ = list_faults(turn, context),
    }
}

/// When a copy that has given up is tried again. A group decides that for its members.
pub(super) fn retry_time(view: &View<'_>, context: ServiceContext<'_>) -> Option<Moment> {
    let Run::GaveUp { at, fault, .. } = &view.copy(context.name).run else { return None };
    let may_retry = view.config.parent(context.name).is_none() && fault.kind != Kind::LeftToTmux;
    Some(*at + context.service.retry_after.filter(|_| may_retry)?)
}

fn watch(turn: &mut Turn<'_>, context: ServiceContext<'_>, instance: &Instance) {
    let (name, verdict) = (context.name, health::examine(turn, context, instance, Counting::Counts));
    let wants_restart = matches!(verdict, HealthVerdict::Failed(_) | HealthVerdict::AsksForRestart(_));
    if wants_restart && turn.cannot_be_restarted(name) {
        if let HealthVerdict::Failed(fault) = &verdict {
            record_fault(turn, name, instance.id, fault);
        }
        return report_lost_release(turn, name);
    }
    // An edit comes first: what is wrong with the old command says nothing about the new one.
    if successor::is_edited(context, instance) {
        let is_broken = wants_restart || matches!(verdict, HealthVerdict::Obstructed(_));
        // The edit may have changed the probe too. Then all copies fail it, and must still be replaced in turn.
        let missed_probes = match &verdict {
            HealthVerdict::Failed(fault)
                if fault.kind == Kind::ProbeFailed && turn.config.with_siblings(name).len() > 1 =>
            {
                Some(fault)
            }
            _ => None,
        };
        if !turn.is_alive(instance) {
            // An edit that waits for an update does not excuse that update's release.
            let is_the_releases = turn.is_claimed(name, Claim::AppSwitch)
                && failure_in(turn, context, instance, &verdict)
                    .is_some_and(|fault| is_trial_to_blame(turn, context, instance, &fault));
            if !is_the_releases {
                restart_planned(turn, name, Reason::ConfigChanged);
            }
            return;
        }
        match successor::ready_for_edit(turn, context) {
            Some(permit) if is_broken && missed_probes.is_none() => {
                return turn.request(permit, Want::Restart, Reason::ConfigChanged);
            }
            Some(_) => {
                if !turn.facts.awaits_rollout(name, RolloutCause::Edit) {
                    turn.announce(Notice::Edited(name.clone()));
                }
                if let Some(fault) = missed_probes {
                    turn.incident(name, Topic::Outage).open(fault.clone());
                    return record_fault(turn, name, instance.id, fault);
                }
            }
            None if is_broken && successor::can_start(turn, context).is_none() => return,
            None => {}
        }
    } else if turn.open_incident(name, &Topic::Config).is_some()
        && !turn.facts.about(name).any(|it| {
            matches!(it, Fact::AwaitsRollout(cause) if *cause == RolloutCause::Timetable || cause.is_for_code())
        })
        && successor::can_start(turn, context) == Some(Ok(()))
    {
        turn.incident(name, Topic::Config).close_by(Remedy::ConfigChange);
    }
    if failure_in(turn, context, instance, &verdict)
        .is_some_and(|fault| excuse(turn, context, instance, &verdict, &fault))
    {
        return;
    }
    match verdict {
        HealthVerdict::Vanished(Reason::PlannedExit) => restart::ended_as_planned(turn, name, instance),
        // Its work is not done, and is not begun again before its next time.
        HealthVerdict::Vanished(reason) if context.service.is_job() && reason != Reason::Interrupted => {
            runs::fail_for_good(turn, context, Fault::new(Kind::Dead, format!("it was cut short: {reason}")))
        }
        HealthVerdict::Vanished(reason) => restart_planned(turn, name, reason),
        HealthVerdict::AsksForRestart(note) => restart::restart_on_request(turn, context, note),
        HealthVerdict::Ended(exit) => restart::ended(turn, context, instance, exit),
        HealthVerdict::Failed(fault) => {
            turn.incident(name, Topic::Outage).open(fault.clone());
            record_fault(turn, name, instance.id, &fault);
            match context.service.restart {
                Policy::Never if context.service.is_job() || fault.kind == Kind::TimedOut => {
                    runs::fail_for_good(turn, context, fault)
                }
                Policy::Never if fault.kind == Kind::CpuLimit => {
                    let exited =
                        Run::Exited { exit: Exit::Failed(fault.detail.clone()), spec: context.spec() };
                    enter(turn, name, exited, Reason::Failure(fault));
                    let why = "it was stopped for its use of the CPU, and its policy is never to restart it";
                    restart::page_about_service(turn, name, why, "start");
                }
                Policy::Never => restart::page_about_service(
                    turn,
                    name,
                    "it is unhealthy, and its policy is never to restart it",
                    "restart",
                ),
                Policy::Always | Policy::OnFailure => restart::fail(turn, context, fault),
            }
        }
        HealthVerdict::Obstructed(fault) => {
            record_fault(turn, name, instance.id, &fault);
            restart::obstructed(turn, context, fault);
        }
        HealthVerdict::Unwell(_)
        | HealthVerdict::Well
        | HealthVerdict::Unknown(_)
        | HealthVerdict::Undecided => {
            runs::page_if_in_the_way(turn, context, instance);
            book_verdict(turn, context, instance, verdict)
        }
    }
}

/// For the verdicts that lead to no start or stop.
pub(super) fn book_verdict(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    verdict: HealthVerdict,
) {
    match verdict {
        HealthVerdict::Well => book_health(turn, context, instance),
        HealthVerdict::Unwell(fault) => record_fault(turn, context.name, instance.id, &fault),
        HealthVerdict::Unknown(cause) => {
            health::cannot_tell(turn, context, &cause);
            if turn.facts.has(context.name, &Fact::AtWork) {
                tally(turn, context.name, instance.id, |it| it.awaiting = Some(cause));
            }
        }
        _ => {}
    }
}

fn failure_in(
    view: &View<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    verdict: &HealthVerdict,
) -> Option<Fault> {
    match verdict {
        HealthVerdict::Ended(Exit::Unknown) if context.service.task => None,
        HealthVerdict::Ended(exit) if !exit.is_success() || context.service.restart == Policy::Always => {
            Some(health::death(view, context, instance, exit))
        }
        HealthVerdict::Failed(fault) => Some(fault.clone()),
        _ => None,
    }
}

/// Tells the profiler, the new mode or the new release that is to blame for a failure, if one is.
fn is_trial_to_blame(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    fault: &Fault,
) -> bool {
    let name = context.name;
    let is_own = || {
        has_no_excuse(context, fault) || matches!(dependencies::blame(turn, context, instance), Blame::Own)
    };
    let is_to_blame =
        turn.facts.is_profiled(name, instance.id) || (turn.facts.has(name, &Fact::OnTrial) && is_own());
    if is_to_blame {
        turn.announce(Notice::FailedOnTrial { copy: name.clone(), cause: fault.detail.clone() });
    }
    is_to_blame
}

fn has_no_excuse(context: ServiceContext<'_>, fault: &Fault) -> bool {
    context.service.restart == Policy::Never
        || context.service.is_job()
        || matches!(fault.kind, Kind::Frozen | Kind::TimedOut | Kind::CpuLimit)
}

/// Deals with a failure that is the fault of a trial or a dependency: it costs no budget and opens no incident.
fn excuse(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    verdict: &HealthVerdict,
    fault: &Fault,
) -> bool {
    if is_trial_to_blame(turn, context, instance, fault) {
        return true;
    }
    let excused = turn.copy(context.name).unwell.as_ref().map_or(0, |it| it.excused_crashes);
    match (dependencies::blame(turn, context, instance), verdict) {
        _ if has_no_excuse(context, fault) => return false,
        (Blame::Own, _) => return false,
        (Blame::Unknown, _) => turn.linger(),
        (Blame::Restarted(_), _) if excused >= dependencies::MOST_EXCUSES => return false,
        // A restart would not help, and it may well recover by itself.
        (Blame::Down(_), HealthVerdict::Failed(_)) => {
            record_fault(turn, context.name, instance.id, fault);
            tally(turn, context.name, instance.id, |it| (it.failures, it.excess_failures) = (0, 0));
        }
        (Blame::Down(on) | Blame::Restarted(on), _) => {
            super::overdue::note_crash(turn, context.name, fault.clone());
            book(turn, context.name, move |it| {
                it.unwell.get_or_insert_default().excused_crashes = excused.saturating_add(1)
            });
            restart_planned(turn, context.name, Reason::Dependency { on: on.clone() })
        }
    }
    true
}

/// Lists a fault, and journals it unless the last look found the same kind.
pub(super) fn record_fault(turn: &mut Turn<'_>, name: &Name, instance: Mark, fault: &Fault) {
    let (now, latest) = (turn.now, fault.clone());
    if turn.tally(instance).and_then(|it| it.fault.as_ref()).is_none_or(|last| last.kind != fault.kind) {
        turn.emit(name, EventKind::Finding(fault.clone()));
    }
    tally(turn, name, instance, move |it| (it.last_unwell, it.fault) = (Some(now), Some(latest)));
    turn.list_finding(name, fault.clone());
}

fn book_health(turn: &mut Turn<'_>, context: ServiceContext<'_>, instance: &Instance) {
    let (name, now, record) = (context.name, turn.now, turn.copy(context.name));
    if turn.tally(instance.id).is_some_and(|it| it.awaiting.is_some() || it.fault.is_some()) {
        tally(turn, name, instance.id, |it| (it.awaiting, it.fault) = (None, None));
    }
    if !turn.was_healthy(instance) {
        amend(turn, name, instance.id, move |it| _ = it.ready.get_or_insert(now));
        turn.emit(name, EventKind::Healthy { instance: instance.id });
    }
    if record.beside.as_ref().is_some_and(|it| it.id == instance.id) {
        return;
    }
    if turn.open_incident(name, &Topic::Blind).is_some() {
        turn.incident(name, Topic::Blind).close();
    }
    let (healthy_for, stable_after) = (turn.healthy_for(instance), context.service.stable_after);
    // One that is about to be replaced by another release proves nothing about that.
    let is_outdated = turn.context(name).is_some_and(|it| it.slot.is_some() && it.slot != instance.slot);
    let is_silent = turn.tally(instance.id).is_some_and(|it| it.listening == Some(Listening::Never));
    let proves_nothing = context.service.task
        || is_outdated
        || is_silent
        || (turn.is_paged(name, &Topic::Outage)
            && crate::plan::listening::is_unproven(turn, context.service, instance));
    if let Some(outage) = turn.open_incident(name, &Topic::Outage).filter(|it| {
        !proves_nothing
            && healthy_for - (turn.now - health::last_sign_of_life(turn, instance))
                >= health::proof_of_recovery(turn, it, stable_after)
    }) {
        turn.incident(name, Topic::Outage).close();
        if outage.is_paged() {
            book(turn, name, |it| it.unwell = None);
        }
    }
    if healthy_for >= stable_after && record.restarts.unsettled() > 0 {
        book(turn, name, |it| it.restarts.settle());
    }
}

pub(super) fn lost_release() -> Fault {
    Fault::new(Kind::ReleaseLost, "it has no release on disk, so it cannot be started again")
}

fn report_lost_release(turn: &mut Turn<'_>, name: &Name) {
    let headline = match turn.instance(name) {
        Some(_) => format!("{name} is left running, but its release is gone"),
        None => format!("{name} is down, and its release is gone"),
    };
    turn.incident(name, Topic::Release).report_finding(lost_release()).page(
        headline,
        format!("update start {name} --now"),
        FollowUp::Remind,
    );
}

/// Keeps an incident open while a service that has been running has no release. One that has yet
/// to get its first is no emergency.
fn watch_release(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    let (name, is_open) = (context.name, turn.open_incident(context.name, &Topic::Release).is_some());
    let has_failed = matches!(turn.copy(name).run, Run::Due { reason: Reason::Failure(_), .. });
    if context.service.deployment.is_some() && turn.has_lost_release(context) {
        // The members have lost it together, and one page says so.
        let members = context.service.deployment.iter().flat_map(|it| turn.config.members(it));
        let is_first = members.into_iter().find(|it| !turn.is_stopped(it)) == Some(name);
        if (!context.lacks_release() && is_first) || has_failed || is_open {
            report_lost_release(turn, name);
        }
    } else if is_open {
        turn.incident(name, Topic::Release).close();
    }
}

/// For `detect`: the same look, but failures only open incidents.
pub fn inspect(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    let name = context.name;
    if context.service.external.is_some() && external::track(turn, context) != Some(true) {
        return;
    }
    if let Some((instance, fault)) = turn.instance(name).zip(list_faults(turn, context))
        && turn.may(name, Asker::RestartRule).is_ok()
        && matches!(dependencies::blame(turn, context, instance), Blame::Own)
    {
        turn.incident(name, Topic::Outage).open(fault);
    }
    if !turn.copies().contains_key(name)
        && context.service.external.is_none()
        && !context.service.is_job()
        && !turn.is_stopped(name)
        && families_of(turn, name).next().is_none()
    {
        turn.list_finding(name, Fault::new(Kind::Dead, "it has not been started"));
    }
    if turn.seen.missing_releases.contains(name) {
        turn.list_finding(name, lost_release());
    }
    let is_lasting =
        |it: &&Incident| matches!(it.topic, Topic::Memory | Topic::Release | Topic::Build | Topic::Proxy);
    for incident in turn.open_incidents(name).filter(is_lasting) {
        turn.list_finding(name, incident.latest.clone());
    }
}

/// Lists what is wrong with a copy that is not to be touched. Returns the failure of its instance, if that has one.
fn list_faults(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Fault> {
    let name = context.name;
    if let Some(incident) = turn.open_incident(name, &Topic::OwnStop) {
        turn.list_finding(name, incident.latest.clone());
    }
    if turn.is_stopped(name) || turn.may(name, Asker::Look).is_err() {
        return None;
    }
    let fault = match turn.copies().get(name).map(|record| &record.run) {
        Some(Run::Running(instance)) => {
            let verdict = health::examine(turn, context, instance, Counting::LooksOnly);
            return list_verdict(turn, context, instance, verdict);
        }
        Some(Run::GaveUp { fault, .. }) => Fault { detail: format!("gave up: {fault}"), kind: fault.kind },
        Some(Run::Blocked { fault, .. } | Run::Due { reason: Reason::Failure(fault), .. }) => fault.clone(),
        Some(Run::Exited { exit, .. }) if !exit.is_success() => {
            let outage = turn.open_incident(name, &Topic::Outage).filter(|_| context.service.task);
            outage.map_or_else(|| Fault::new(Kind::Dead, exit.to_string()), |it| it.latest.clone())
        }
        Some(Run::Due { reason: Reason::FirstStart, .. }) | None if context.service.external.is_some() => {
            Fault::new(Kind::Dead, "it is not running")
        }

        None
        | Some(
            Run::Due { .. }
            | Run::Preflight { .. }
            | Run::AwaitingExternalStart { .. }
            | Run::Held
            | Run::Idle
            | Run::Stopped
            | Run::Exited { .. },
        ) => return None,
    };
    turn.list_finding(name, fault);
    None
}

fn list_verdict(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    verdict: HealthVerdict,
) -> Option<Fault> {
    let name = context.name;
    let mut failure = None;
    match verdict {
        HealthVerdict::Ended(Exit::Code(0)) if context.service.restart != Policy::Always => {}
        HealthVerdict::Ended(exit) => failure = Some(health::death(turn, context, instance, &exit)),
        HealthVerdict::Failed(fault) | HealthVerdict::Obstructed(fault) => failure = Some(fault),
        HealthVerdict::Unwell(_) | HealthVerdict::Well => book_verdict(turn, context, instance, verdict),
        HealthVerdict::Vanished(Reason::PlannedExit)
        | HealthVerdict::AsksForRestart(_)
        | HealthVerdict::Undecided => {}
        HealthVerdict::Vanished(reason) => {
            turn.list_finding(name, Fault::new(Kind::Dead, format!("not running: {reason}")))
        }
        HealthVerdict::Unknown(cause) => {
            turn.list_finding(name, Fault::new(Kind::CannotTell, format!("cannot tell: {cause}")))
        }
    }
    failure.inspect(|fault| record_fault(turn, name, instance.id, fault))
}
