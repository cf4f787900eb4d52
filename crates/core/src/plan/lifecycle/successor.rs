//! A working process is stopped for a restart only if its successor can be started.
//!
//! An operator's command, an edit, an update and a dependency ask before they decide. Any other stop is checked
//! just before its signal, and is cancelled if it would leave the service down.

use super::transitions::transition;
use super::{external, sockets, start, stop};
use crate::config::context::ServiceContext;
use crate::model::command::Invocation;
use crate::model::copy::{Instance, Run, Stopping};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Topic};
use crate::model::name::Name;
use crate::model::observation::{Listener, Question};
use crate::model::reason::Reason;
use crate::model::socket::Obstacle;
use crate::model::stop::StopPhase;
use crate::plan::facts::Fact;
use crate::plan::health::PROOF;
use crate::plan::lifecycle::permit::Permit;
use crate::plan::lifecycle::priority::{Asker, Claim};
use crate::plan::lifecycle::transitions::Transition;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{dependencies, health};

/// `None` until it has been looked at. The error is what is missing or in the way.
type Startable = Option<Result<(), String>>;

/// Whether the program, the folder and the env files are there, and no stranger has the port.
pub fn can_start(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Startable {
    can_run(turn, context, context.main())
}

pub(super) fn can_run(turn: &mut Turn<'_>, context: ServiceContext<'_>, command: Invocation) -> Startable {
    // A build may be what puts the program there.
    let awaits_build = turn.is_being_built(context.name);
    look(turn, context, Some(command).filter(|_| !awaits_build))
}

/// For a restart that is not checked again once a build has ended, and so cannot count on that build.
pub fn can_start_as_it_is(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Startable {
    look(turn, context, Some(context.main()))
}

fn look(turn: &mut Turn<'_>, context: ServiceContext<'_>, command: Option<Invocation>) -> Startable {
    let name = context.name;
    if context.service.external.is_some() {
        return external::can_start(turn, context);
    }
    if let Some(fault) = start::lack_of_units(turn, context) {
        return Some(Err(fault.detail));
    }
    if let Some(port) =
        context.port.filter(|&port| turn.copy(name).instances().all(|it| it.port != Some(port)))
        && let Some(holder @ Listener::Stranger(_)) = turn.seen.ports.get(&port)
    {
        return Some(Err(health::port_conflict(turn, port, holder).detail));
    }
    match sockets::obstacle(turn, context)? {
        // As for a port, one of tickwarden's own instances may be about to leave.
        None | Some(Obstacle::Taken(Listener::Family(_))) => {}
        Some(obstacle) => return Some(Err(sockets::fault(turn, context, &obstacle).detail)),
    }
    // A preflight command may be what puts the rest there.
    let Some(command) = command.filter(|_| context.service.preflight.is_none()) else { return Some(Ok(())) };
    let key = (name.clone(), command.clone());
    turn.ask(Question::Startable(name.clone(), Box::new(command)), |answers| {
        answers.current_look.startable.get(&key).cloned()
    })
}

/// Stopping a working service for a start that cannot work would make things worse.
pub fn hold_edit(turn: &mut Turn<'_>, name: &Name, cause: &str) {
    report_no_restart(
        turn,
        name,
        "with its old settings",
        &format!("its new settings cannot start: {cause}"),
    );
}

/// `how` says how the copy goes on.
pub fn report_no_restart(turn: &mut Turn<'_>, name: &Name, how: &str, detail: &str) {
    let headline = format!("{name} goes on {how}");
    turn.incident(name, Topic::Config).report_finding(Fault::new(Kind::ConfigInvalid, detail)).page(
        headline,
        format!("doctor {name}"),
        FollowUp::Resolve,
    );
}

/// An edit that adds `update` leaves the copy running until there is a release to replace it. A task is left to
/// finish under its former name, and in its former release. A job's run is left to finish after any edit.
pub fn is_edited(context: ServiceContext<'_>, instance: &Instance) -> bool {
    if instance.is_of_a_job && context.service.is_job() {
        return false;
    }
    let is_in_old_release = context.service.task && context.slot.is_some() && instance.slot.is_some();
    let context = if is_in_old_release { ServiceContext { slot: instance.slot, ..context } } else { context };
    let is_renamed = instance.former_name.is_some() && !instance.external && !context.service.task;
    (is_renamed || instance.spec != context.spec()) && !(context.lacks_release() && instance.slot.is_none())
}

/// The permit to restart a living copy for an edit, once its successor would not have to wait.
pub fn ready_for_edit(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Permit> {
    let permit = turn.may(context.name, Asker::Edit).ok()?;
    if turn.facts.build_has_failed(context.name) {
        let is_told = |copy: &Name| {
            turn.open_incident(copy, &Topic::Build).is_some()
                || turn.open_incident(copy, &Topic::Outage).is_some()
        };
        if !turn.config.with_siblings(context.name).iter().any(is_told) {
            hold_edit(turn, context.name, "its build has failed");
        }
        return None;
    }
    can_start(turn, context)?.inspect_err(|cause| hold_edit(turn, context.name, cause)).ok()?;
    dependencies::missing(turn, context.name).is_none().then_some(permit)
}

/// The permit for a restart that can wait. A task that is done runs again, and one that is still running is left to finish.
pub fn ready_for_planned_restart(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Permit> {
    let name = context.name;
    let has_something_to_restart = match &turn.copy(name).run {
        Run::Running(instance) => {
            !context.service.task && turn.is_alive(instance) && instance.spec == context.spec()
        }
        Run::Exited { .. } | Run::Idle => context.service.task,
        Run::GaveUp { .. } => context.service.is_scheduled(),
        _ => false,
    };
    let permit = turn.may(name, Asker::PlannedRestart).ok()?;
    let is_free = has_something_to_restart
        && !turn.cannot_be_restarted(name)
        && dependencies::missing(turn, name).is_none();
    (is_free && !health::is_busy(turn, context)?).then_some(permit)
}

/// Whether a copy does its work, as far as can be told. With no probe, only its age and its port tell.
pub fn serves(view: &View<'_>, name: &Name, must_listen: bool) -> bool {
    let is_probed = view.config.services.get(name).is_some_and(|it| it.health.is_some());
    view.living_instance(name).is_some_and(|instance| {
        let has_proved_itself =
            instance.ready.is_some_and(|ready| ready > instance.started || view.now - ready >= PROOF);
        view.was_healthy(instance) && has_proved_itself && (is_probed || !must_listen || listens(view, name))
    })
}

/// Whether a copy's next instance cannot start while `other` runs. Any number can have a shared socket.
pub fn needs_port_of(next: ServiceContext<'_>, other: &Instance) -> bool {
    let shared_port = || next.service.listen.as_ref()?.port();
    next.port.is_some_and(|port| other.public_port() == Some(port))
        || other.port.is_some_and(|port| shared_port() == Some(port))
}

pub fn listens(view: &View<'_>, name: &Name) -> bool {
    if view.instance(name).is_some_and(|it| it.accepts_on().is_some()) {
        return true;
    }
    let listener =
        view.instance(name).and_then(|it| view.seen.ports.get(&it.port?).map(|listener| (it, listener)));
    listener.is_some_and(|(it, listener)| {
        it.external || *listener == Listener::Family(it.id) || *listener == Listener::Unknown
    })
}

/// Why there is no record of a copy's deployment. `None` until its folder has been looked at.
pub fn why_release_is_unknown(view: &View<'_>, name: &Name) -> Option<Problem> {
    view.seen.answers.releases.get(view.config.deployment_of(name)?)?.as_ref().err().map(Problem::broken)
}

/// Whether the stop is for a restart that can still be cancelled.
pub fn is_untouched(view: &View<'_>, name: &Name, stop: &Stopping) -> bool {
    stop.progress.phase == StopPhase::Queued
        && view.is_alive(&stop.instance)
        && matches!(view.copy(name).run, Run::Due { .. })
}

pub(super) fn cancel_restart(turn: &mut Turn<'_>, name: &Name, cause: &str) {
    let (slot, stops) = (turn.context(name).and_then(|it| it.slot), turn.copy(name).stopping.iter());
    // An instance that the main one has replaced may be on its way out too, and must not take its place.
    if let Some(stop) = stops
        .rev()
        .filter(|it| it.reason.is_on_purpose() && is_untouched(turn, name, it))
        .min_by_key(|it| it.instance.slot != slot)
    {
        transition(turn, name, Transition::CancelStop(stop.instance.id));
        // It has not been probed while it waited for its signal, and may have come up since.
        transition(turn, name, Transition::Tally(stop.instance.id, Box::new(|it| it.awaiting = None)));
        turn.emit(name, EventKind::RestartCalledOff { cause: cause.to_owned() });
    }
}

pub fn cancel_stops_if_start_would_fail(turn: &mut Turn<'_>) {
    for (name, stop) in stop::in_scope(turn) {
        // Those who stop a service for any other reason have asked before they decided on it.
        let is_unchecked = matches!(
            stop.reason,
            Reason::Group { .. }
                | Reason::Check { .. }
                | Reason::Mode { .. }
                | Reason::Profile { .. }
                | Reason::ManualRevert
                | Reason::Healed { .. }
                | Reason::Daily
                | Reason::Scheduled
                | Reason::Rebuilt
        );
        let is_to_check = is_unchecked && turn.was_healthy(&stop.instance) && is_untouched(turn, name, stop);
        let Some(context) = turn.context(name).filter(|_| is_to_check) else { continue };
        let stuck = dependencies::stuck(turn, name).next();
        // The stop waits for a build that has begun, and is then checked again.
        let command = Some(start::main_for(turn, context, &stop.reason))
            .filter(|_| !turn.is_claimed(name, Claim::Build));
        let verdict = match stuck {
            Some(other) => Some(Err(format!("{other}, which it depends on, is down"))),
            None => look(turn, context, command),
        };
        let Some(Err(cause)) = verdict else { continue };
        cancel_restart(turn, name, &cause);
        if matches!(stop.reason, Reason::Profile { .. }) || turn.facts.has(name, &Fact::OnTrial) {
            turn.announce(Notice::FailedOnTrial { copy: name.clone(), cause });
        } else if stuck.is_none() {
            // A dependency that is down has its own page.
            hold_edit(turn, name, &cause);
        }
    }
}
