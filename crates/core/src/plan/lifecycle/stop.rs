//! When a family's stop may begin, and when it is over. `model::stop` decides who gets which signal.
//!
//! A stop stays on record until its processes are gone, and goes on through pauses and kills of tickwarden.

use super::removed::has_removed_dependent_stopping;
use super::transitions::{Displaced, transition};
use super::{external, overdue, restart, runs, stop_command, successor};
use crate::config::context::ServiceContext;
use crate::config::external::Verb;
use crate::model::copy::{Instance, Run, Stopping};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::job::JobSlot;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Family, Listener, Question};
use crate::model::process_tree::{Member, ProcessTree};
use crate::model::reason::Reason;
use crate::model::stop::{KILL_TIMEOUT, StopPhase, StopProgress};
use crate::model::text;
use crate::model::time::Span;
use crate::plan::dependencies;
use crate::plan::effects::PlanItem;
use crate::plan::lifecycle::priority::Asker;
use crate::plan::lifecycle::requests::Want;
use crate::plan::lifecycle::transitions::Transition;
use crate::plan::turn::Turn;
use crate::plan::view::View;

const PORT_TIMEOUT: Span = Span::secs(5);

/// Ends what a state had running when it was left.
pub fn retire(turn: &mut Turn<'_>, Displaced { copy, run, reason }: Displaced) {
    runs::note_end(turn, &copy, &run, &reason);
    match run {
        Run::Running(instance) if turn.round.started.contains(&instance.id) => {
            turn.output(PlanItem::CancelLaunch(instance.id))
        }
        Run::Running(instance) => {
            let has_stop_command = stop_command::is_needed(turn, &copy, &instance);
            begin_stop(turn, &copy, Instance { has_stop_command, ..instance }, reason)
        }
        // What a preflight that has passed leaves running is meant to stay.
        Run::Preflight { mut job, .. }
            if job.job().is_some_and(|it| !turn.seen.results.contains_key(&it.id)) =>
        {
            job.cancel(turn)
        }
        // An external service's command may have started it by now, and it must not die with that.
        Run::AwaitingExternalStart { .. } | Run::Preflight { .. } => {}
        Run::Due { .. }
        | Run::Blocked { .. }
        | Run::Held
        | Run::Idle
        | Run::Stopped
        | Run::Exited { .. }
        | Run::GaveUp { .. } => {}
    }
}

pub(super) fn begin_stop(turn: &mut Turn<'_>, name: &Name, mut instance: Instance, reason: Reason) {
    let (by_command, context, gone) = (instance.has_stop_command, turn.context(name), Family::default());
    let Some(family) = turn.seen.families.get(&instance.id).or(by_command.then_some(&gone)) else { return };
    if instance.external && !(family.leader.is_some() && external::needs_stop(turn, name, &reason)) {
        return;
    }
    instance.stop = context.map_or(instance.stop, |context| context.stop_rule_for(&instance));
    overdue::note_stop(turn, name, &instance, &reason);
    if by_command || !family.members.is_empty() {
        let reason = if family.leader.is_some() || reason == Reason::Stray {
            reason.clone()
        } else {
            Reason::Leftovers
        };
        turn.emit(
            name,
            EventKind::Stop { instance: instance.id, signal: instance.stop.signal, reason, by_command },
        );
    }
    transition(
        turn,
        name,
        Transition::Stop(Stopping {
            instance,
            reason,
            progress: StopProgress::default(),
            job: JobSlot::default(),
        }),
    );
}

pub(super) fn in_scope<'a>(view: &View<'a>) -> impl Iterator<Item = (&'a Name, &'a Stopping)> + use<'a> {
    let scope = view.scope;
    let all =
        view.copies().iter().flat_map(|(name, record)| record.stopping.iter().map(move |stop| (name, stop)));
    all.filter(move |(name, _)| scope.covers(name))
}

pub fn book_stops(turn: &mut Turn<'_>) {
    for (name, before) in in_scope(turn) {
        let (mut stop, id, now) = (before.clone(), before.instance.id, turn.now);
        if stop.instance.external && external::of(turn, name).is_none() {
            transition(turn, name, Transition::EndStop(id));
            continue;
        }
        match (stop.job.is_empty(), stop.instance.external) {
            (true, _) => {}
            (false, true) => external::run_stop_command(turn, name, &mut stop.job),
            (false, false) => stop_command::collect(turn, name, &mut stop),
        }
        if stop.job.is_empty() && !stop_command::is_due(&stop) && !turn.seen.families.contains_key(&id) {
            let since = if let StopPhase::Releasing { at } = stop.progress.phase { at } else { now };
            let listener = stop.instance.port.and_then(|port| turn.seen.ports.get(&port));
            if listener != Some(&Listener::Unknown) || now >= since + PORT_TIMEOUT {
                end_stop(turn, name, &stop);
                continue;
            }
            stop.progress.phase = StopPhase::Releasing { at: since };
            turn.linger();
        }
        if stop != *before {
            transition(turn, name, Transition::Stop(stop));
        }
    }
}

fn end_stop(turn: &mut Turn<'_>, name: &Name, stop: &Stopping) {
    transition(turn, name, Transition::EndStop(stop.instance.id));
    if stop.progress.phase != StopPhase::Queued {
        turn.emit(name, EventKind::Stopped { instance: stop.instance.id });
    }
    if turn.copy(name).run == Run::Stopped && turn.is_stopped(name) {
        turn.incident(name, Topic::Outage).close();
    }
}

/// A stop that has been decided goes on during a pause: half a stop helps nobody.
pub fn advance_stops(turn: &mut Turn<'_>) {
    for (name, before) in in_scope(turn) {
        let (family, gone) = (turn.seen.families.get(&before.instance.id), Family::default());
        let Some(family) = family.or(stop_command::is_due(before).then_some(&gone)) else { continue };
        let mut stop = before.clone();
        advance(turn, name, &mut stop, family);
        if let Some(deadline) = stop.progress.deadline(stop.instance.stop) {
            turn.wake_at(deadline);
        }
        if stop != *before {
            transition(turn, name, Transition::Stop(stop));
        }
    }
}

fn advance(turn: &mut Turn<'_>, name: &Name, stop: &mut Stopping, family: &Family) {
    let (now, id, rule) = (turn.now, stop.instance.id, stop.instance.stop);
    let of_external =
        external::of(turn, name).filter(|_| stop.instance.external).map(|(_, external)| external);
    match stop.progress.phase {
        StopPhase::Queued if stop.reason.is_on_purpose() && is_held_up(turn, name, &stop.instance) => return,
        StopPhase::Queued
            if dependencies::has_later_ones_stopping(turn, name)
                || has_removed_dependent_stopping(turn, name, &stop.instance) => {}
        StopPhase::Queued if of_external.is_some_and(|it| it.control(Verb::Stop).is_some()) => {
            external::run_stop_command(turn, name, &mut stop.job);
            stop.progress.phase = StopPhase::Signalled { at: now };
        }
        StopPhase::Queued if stop_command::is_due(stop) => stop_command::begin(turn, name, stop),
        StopPhase::Asked { .. } | StopPhase::Signalled { .. } if !stop.job.is_empty() => return,
        // A PID from a file is not proof enough to kill by.
        StopPhase::Signalled { at }
            if now >= at + rule.timeout && of_external.is_some_and(|it| it.matching.is_none()) =>
        {
            return report_unstoppable(turn, name, family, "its stop command");
        }
        before => {
            for (processes, signal) in
                stop.progress.advance(rule, family, now, || tree_for_stop(turn, id, family))
            {
                turn.signal(id, processes, signal);
            }
            match (before, stop.progress.phase) {
                (StopPhase::Killed { at }, _)
                    if now >= at + KILL_TIMEOUT && turn.seen.killed.contains(&id) =>
                {
                    return report_unstoppable(turn, name, family, "SIGKILL");
                }
                (StopPhase::Killed { .. }, _) => {}
                (_, StopPhase::Killed { .. }) => {
                    turn.emit(name, EventKind::Kill { instance: id, waited: rule.timeout })
                }
                _ => {}
            }
        }
    }
    turn.linger();
}

/// Whether the signal of a planned stop has to wait.
fn is_held_up(view: &View<'_>, name: &Name, instance: &Instance) -> bool {
    let asker =
        if matches!(view.copy(name).run, Run::Due { .. }) { Asker::RestartSignal } else { Asker::StopSignal };
    // Half a migration is worse than a late stop, so what it may be using is left running until it has ended.
    let serves_a_migration = || {
        // A copy that has been dropped has the dependents of its service.
        let copy = view.config.copies_of(view.service_of(name)).first().unwrap_or(name);
        // One that has been removed may have depended on any.
        view.facts.migrating().any(|it| {
            !view.config.services.contains_key(it)
                || dependencies::all_dependents(view.config, copy).any(|other| other == it)
        })
    };
    let awaits_drain = |port| view.facts.is_undrained(view.config.first_copy(view.service_of(name)), port);
    view.round.awaits_successor
        || instance.port.is_some_and(awaits_drain)
        || view.may(name, asker).is_err()
        || serves_a_migration()
}

/// `None` until it has been looked at. A lone process needs no look.
pub(super) fn tree_for_stop(turn: &mut Turn<'_>, id: Mark, family: &Family) -> Option<ProcessTree> {
    match family.members[..] {
        [only] => Some(ProcessTree { members: vec![Member::plain(only)] }),
        _ => process_tree(turn, id),
    }
}

pub fn process_tree(turn: &mut Turn<'_>, id: Mark) -> Option<ProcessTree> {
    turn.ask(Question::ProcessTree(id), |answers| answers.current_look.process_trees.get(&id).cloned())
}

fn report_unstoppable(turn: &mut Turn<'_>, name: &Name, family: &Family, outlived: &str) {
    let processes = family.everyone();
    let pids = Vec::from_iter(processes.iter().take(5).map(|process| process.pid.to_string())).join(", ");
    let fault = Fault::new(
        Kind::StopFailed,
        format!("{} outlived {outlived} (pid {pids})", text::count(processes.len(), "process")),
    );
    turn.list_finding(name, fault.clone());
    turn.incident(name, Topic::Outage).open(fault);
    restart::page_about_service(turn, name, "it cannot be stopped, so no new copy is started", "status");
}

/// A dependency that is being stopped on purpose takes its dependents down first.
pub fn follow_dependencies(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    let name = context.name;
    let is_leaving = |dependency: &&Name| {
        // An update sees to the order of its own members.
        let is_of_its_app = context.service.deployment.is_some()
            && turn.config.deployment_of(dependency) == context.service.deployment.as_ref();
        let is_planned = |stop: &Stopping| {
            stop.progress.phase == StopPhase::Queued
                && stop.reason.is_on_purpose()
                && !(is_of_its_app && matches!(stop.reason, Reason::Update { .. } | Reason::Rollback { .. }))
        };
        turn.instance(dependency).is_none()
            && turn.copy(dependency).stopping.iter().any(is_planned)
            && dependencies::is_down(turn, dependency)
    };
    let Some(on) = context.service.depends_on.iter().find(is_leaving) else { return };
    // A job would not be started again, so its run is left to finish or to fail.
    if turn.instance(name).is_none() || turn.cannot_be_restarted(name) || context.service.is_job() {
        return;
    }
    let is_for_good =
        turn.is_stopped(on) || dependencies::stuck(turn, on).any(|other| turn.is_stopped(other));
    // One that loses, or could not come back, is left running.
    let Ok(permit) = turn.may(name, if is_for_good { Asker::StoppedDependency } else { Asker::Dependency })
    else {
        return;
    };
    let reason = Reason::Dependency { on: on.clone() };
    if is_for_good {
        turn.request(permit, Want::Restart, reason.clone());
        transition(turn, name, Transition::RetireBeside(reason));
    } else if dependencies::stuck(turn, name).next().is_none() {
        match successor::can_start(turn, context) {
            Some(Ok(())) => turn.request(permit, Want::Restart, reason),
            Some(Err(cause)) => successor::hold_edit(turn, name, &cause),
            None => {}
        }
    }
}
