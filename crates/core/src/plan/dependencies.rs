//! Start order, stop order, and failures that are a dependency's fault.
//!
//! Every machine asks here whether what a service depends on is up, is coming, or will not come by itself.

use std::collections::BTreeSet;

use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::copy::{Instance, Run, Stopping};
use crate::model::finding::Kind;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::stop::{KILL_TIMEOUT, StopPhase};
use crate::model::time::Moment;
use crate::plan::facts::MigrationStage;
use crate::plan::lifecycle::{Asker, Claim, Denial};
use crate::plan::view::View;

/// So many failures in a row are blamed on a dependency that has been restarted. One that is restarted all the time must
/// not hide a fault of the service's own.
pub(super) const MOST_EXCUSES: u8 = 10;

/// Whether a failure is the service's own.
pub(super) enum Blame<'a> {
    Own,
    /// This dependency is down or unhealthy.
    Down(&'a Name),
    /// This dependency has been restarted under it, and is back.
    Restarted(&'a Name),
    /// A dependency's probe has yet to run.
    Unknown,
}

/// `first`, and all that `next` leads to from there. Each comes once.
pub(super) fn reachable<'a>(
    first: &'a [Name],
    next: impl Fn(&'a Name) -> &'a [Name],
) -> impl Iterator<Item = &'a Name> {
    let (mut pending, mut seen) = (Vec::from_iter(first.iter().rev()), BTreeSet::new());
    std::iter::from_fn(move || {
        let name = std::iter::from_fn(|| pending.pop()).find(|name| seen.insert(*name))?;
        pending.extend(next(name));
        Some(name)
    })
}

fn run_of<'a>(view: &View<'a>, name: &Name) -> Option<&'a Run> {
    view.copies().get(name).map(|record| &record.run)
}

fn is_task(config: &Config, name: &Name) -> bool {
    config.services.get(name).is_some_and(|service| service.task)
}

/// Those of which one is enough for whoever depends on a service: its copies, unless it is a task.
fn stand_ins<'a>(config: &'a Config, name: &'a Name) -> &'a [Name] {
    if is_task(config, name) { std::slice::from_ref(name) } else { config.with_siblings(name) }
}

/// Whether others may rely on a copy, by the record. A task is up once it has run to success.
fn is_up(view: &View<'_>, name: &Name) -> bool {
    match run_of(view, name) {
        _ if view.copy(name).predecessor().is_some_and(|it| view.was_healthy(it)) => true,
        Some(Run::Running(instance)) => !is_task(view.config, name) && view.was_healthy(instance),
        Some(Run::Exited { exit, .. }) => exit.is_success(),
        _ => false,
    }
}

/// The copy that keeps `name` from starting for `reason`, if one does.
pub(super) fn awaited<'a>(view: &View<'a>, name: &Name, reason: &Reason) -> Option<&'a Name> {
    let config = view.config;
    // Members that have each failed by themselves keep their own times, and nobody waits for one that stays down.
    let is_coming = |earlier: &&Name| match run_of(view, earlier) {
        Some(Run::Due { reason: Reason::Failure(_), .. }) if matches!(reason, Reason::Failure(_)) => false,
        Some(Run::Due { .. } | Run::Preflight { .. }) => {
            !stays_down(view, earlier) && !waits_in_vain(view, earlier) && !waits_for_a_turn(view, earlier)
        }
        Some(Run::AwaitingExternalStart { .. }) => true,
        Some(Run::Running(instance)) => {
            (instance.ready.is_none() || is_task(config, earlier)) && !stays_down(view, earlier)
        }
        _ => false,
    };
    let is_missing = |other: &&Name| !stand_ins(config, other).iter().any(|it| is_up(view, it));
    let missing = config.dependencies(name).iter().find(is_missing);
    missing.or_else(|| config.started_before(name).iter().filter(|_| keeps_order(reason)).rfind(is_coming))
}

/// Whether an update keeps a copy down, or one that it waits for. That update may be waiting for a later one in the group.
fn waits_for_a_turn(view: &View<'_>, name: &Name) -> bool {
    view.is_claimed(name, Claim::AppDown)
        || needed_for_start(view, name).any(|it| view.is_claimed(it, Claim::AppDown) && is_down(view, it))
}

/// An update has taken the service down, and a sick or slow neighbour in its group must not keep it there.
fn keeps_order(reason: &Reason) -> bool {
    !matches!(reason, Reason::Update { .. } | Reason::Rollback { .. } | Reason::RollingRestart)
}

/// Whether a copy is down, and it takes a person to bring it back.
fn stays_down(view: &View<'_>, name: &Name) -> bool {
    match run_of(view, name) {
        _ if view.is_claimed(name, Claim::Renamed) => {
            !is_up(view, name) || view.living_instance(name).is_none()
        }
        Some(Run::Stopped | Run::GaveUp { .. } | Run::Blocked { .. }) => true,
        Some(Run::Exited { exit, .. }) => !exit.is_success(),
        Some(Run::Due { .. } | Run::Preflight { .. }) => {
            view.context(name).is_some_and(|it| it.lacks_release())
                || view.open_incidents(name).any(|it| it.latest.kind == Kind::StopFailed)
        }
        _ => false,
    }
}

/// A service's dependencies, and theirs if they have yet to start themselves.
fn needed_for_start<'a>(view: &View<'a>, name: &Name) -> impl Iterator<Item = &'a Name> + use<'a> {
    with_those_awaited(view, view.config.dependencies(name))
}

fn with_those_awaited<'a>(view: &View<'a>, first: &'a [Name]) -> impl Iterator<Item = &'a Name> + use<'a> {
    let view = *view;
    reachable(first, move |other| match run_of(&view, other) {
        Some(Run::Due { .. } | Run::Preflight { .. }) => view.config.dependencies(other),
        _ => &[],
    })
}

/// Whether a copy waits for one that will not come by itself.
pub(super) fn waits_in_vain(view: &View<'_>, name: &Name) -> bool {
    needed_for_start(view, name)
        .any(|other| stand_ins(view.config, other).iter().all(|it| stays_down(view, it)))
}

/// A dependency that may have died and still be on record, since nothing would restart it.
pub(super) fn unattended<'a>(view: &View<'a>, name: &Name) -> Option<(&'a Name, Denial)> {
    needed_for_start(view, name).find_map(|other| Some((other, view.may(other, Asker::Start).err()?)))
}

pub(super) fn must_wait(view: &View<'_>, name: &Name, reason: &Reason) -> bool {
    // A start that was only just asked for is no process yet.
    let is_launching =
        |other: &Name| view.instance(other).is_some_and(|it| it.leader.is_none() && it.started == view.now);
    missing(view, name).is_some()
        || awaited(view, name, reason).is_some()
        || view.config.started_before(name).iter().any(is_launching)
        || (view.config.parent(name).is_some() && keeps_order(reason) && has_later_ones_stopping(view, name))
}

/// A copy that has died stays on record while it is paused, or until its owner next looks.
pub(super) fn is_down(view: &View<'_>, name: &Name) -> bool {
    stand_ins(view.config, name).iter().all(|name| {
        let serving = view.copy(name).predecessor().or(view.instance(name));
        !is_up(view, name) || serving.is_some_and(|it| !view.is_alive(it))
    })
}

/// A dependency that is not up, if there is one.
pub(super) fn missing<'a>(view: &View<'a>, name: &Name) -> Option<&'a Name> {
    view.config.dependencies(name).iter().find(|other| is_down(view, other)).or_else(|| migrating(view, name))
}

/// The dependencies that are down and will not come by themselves.
pub(super) fn stuck<'a>(view: &View<'a>, name: &Name) -> impl Iterator<Item = &'a Name> + use<'a> {
    let view = *view;
    needed_for_start(&view, name).filter(move |other| is_stuck(&view, other))
}

/// The same for one dependency: itself, or one that it waits for.
pub(super) fn stuck_at<'a>(view: &View<'a>, dependency: &'a Name) -> Option<&'a Name> {
    with_those_awaited(view, std::slice::from_ref(dependency)).find(|other| is_stuck(view, other))
}

/// Whether a dependency is down and is coming back.
pub(super) fn is_one_coming(view: &View<'_>, name: &Name) -> bool {
    missing(view, name).is_some() && stuck(view, name).next().is_none()
}

/// Whether a service that is down is stuck itself, or waits for one that is.
pub(super) fn will_not_come(view: &View<'_>, name: &Name) -> bool {
    is_stuck(view, name) || stuck(view, name).next().is_some()
}

fn is_stuck(view: &View<'_>, name: &Name) -> bool {
    stand_ins(view.config, name)
        .iter()
        .all(|it| stays_down(view, it) || (needs_a_tick(view, it) && view.may(it, Asker::Upkeep).is_err()))
}

/// Whether it is down, and nobody has asked for its start.
fn needs_a_tick(view: &View<'_>, name: &Name) -> bool {
    match run_of(view, name) {
        Some(Run::Running(instance)) => {
            instance.leader.is_some() && !view.is_alive(instance) && !view.is_newborn(instance)
        }
        Some(Run::Due { reason, .. } | Run::Preflight { reason, .. }) => !reason.is_asked_for(),
        Some(Run::Held) => !view.is_being_switched(name),
        None => true,
        Some(_) => false,
    }
}

/// A dependency that is down for a `migrate`. The services between the two may be up, or be tasks that are done.
pub(super) fn migrating<'a>(view: &View<'a>, name: &Name) -> Option<&'a Name> {
    let config = view.config;
    reachable(config.dependencies(name), |other| config.dependencies(other)).find(|other| {
        match view.facts.migration(other) {
            Some(MigrationStage::Running) => true,
            Some(MigrationStage::Around | MigrationStage::RelatedJob) => {
                // A task that is done is up, although its app is down.
                is_down(view, other) || (is_task(config, other) && view.is_claimed(other, Claim::AppDown))
            }
            Some(MigrationStage::Live) | None => false,
        }
    })
}

/// Those that depend on a service, directly or through others.
pub(super) fn all_dependents<'a>(
    config: &'a Config,
    name: &Name,
) -> impl Iterator<Item = &'a Name> + use<'a> {
    reachable(config.dependents(name), |other| config.dependents(other))
}

/// Stops go in the reverse of start order, also past a task that is done.
pub(super) fn has_later_ones_stopping(view: &View<'_>, name: &Name) -> bool {
    let is_worth_waiting_for = |stop: &Stopping| match stop.progress.phase {
        StopPhase::Killed { at } => view.now - at <= KILL_TIMEOUT,
        // An external service may never get SIGKILL.
        StopPhase::Signalled { at } if stop.instance.external && stop.job.is_empty() => {
            view.now - at <= stop.instance.stop.timeout + KILL_TIMEOUT
        }
        StopPhase::Queued
        | StopPhase::Asked { .. }
        | StopPhase::Signalled { .. }
        | StopPhase::SignalledAll { .. }
        | StopPhase::Releasing { .. } => true,
    };
    let past_tasks = reachable(view.config.dependents(name), |other| match run_of(view, other) {
        Some(Run::Exited { .. }) => view.config.dependents(other),
        _ => &[],
    });
    view.config
        .started_after(name)
        .chain(past_tasks)
        .flat_map(|it| &view.copy(it).stopping)
        .any(is_worth_waiting_for)
}

pub(super) fn blame<'a>(view: &View<'a>, context: ServiceContext<'_>, instance: &Instance) -> Blame<'a> {
    // Its end may be noticed a tick or two after the dependency's, by when that is back.
    let lately = context.service.startup_grace.max(view.config.interval.times(3));
    // An end that was seen and not dealt with, as in a pause, may be of any age.
    let is_old_news =
        view.tally(instance.id).and_then(|it| it.fault.as_ref()).is_some_and(|it| it.kind == Kind::Dead)
            && view.open_incident(context.name, &Topic::Outage).is_none();
    blame_since(
        view,
        context.name,
        if is_old_news { instance.started } else { instance.started.max(view.now - lately) },
    )
}

/// Whose fault it is that something of a service has failed, which has been running since `began`.
pub(super) fn blame_since<'a>(view: &View<'a>, name: &Name, began: Moment) -> Blame<'a> {
    let config = view.config;
    let running_ones = reachable(config.dependencies(name), |other| match view.instance(other) {
        Some(_) => config.dependencies(other),
        None => &[],
    });
    let mut blame = Blame::Own;
    for other in running_ones {
        if is_down(view, other) {
            return Blame::Down(other);
        }
        let Some(service) = config.services.get(other).filter(|_| view.instance(other).is_some()) else {
            continue;
        };
        if view.seen.probes_pending && service.health.is_some() {
            return Blame::Unknown;
        }
        if !stand_ins(config, other)
            .iter()
            .any(|copy| view.living_instance(copy).is_some_and(|it| it.started <= began))
        {
            blame = Blame::Restarted(other);
        }
    }
    blame
}
