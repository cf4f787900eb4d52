//! Keeps a load balancer true to the copies of a service: `drain` before each planned stop, and `on_switch` once a copy serves.
//!
//! An attempt runs these hooks itself, and only notes them here. Whatever it leaves undone is done after its end.

use std::collections::BTreeSet;

use super::proxy;
use crate::config::context::ServiceContext;
use crate::model::command::Invocation;
use crate::model::copy::{CopyState, Run};
use crate::model::event::EventKind;
use crate::model::incident::Topic;
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::stop::StopPhase;
use crate::model::update::{Deployment, Traffic};
use crate::plan::facts::Fact;
use crate::plan::features::turns;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::successor;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// Whether the hooks of a service are for a balancer, and not for a proxy that points at one port.
pub(super) fn is_used(context: ServiceContext<'_>) -> bool {
    let update = context.service.update.as_deref();
    context.service.copy.is_some()
        && context.service.port.is_some()
        && update.is_some_and(|it| it.drain.is_some() || it.on_switch.is_some())
}

/// For the hooks of an attempt. `None` is out.
pub(super) fn note(own: &mut Deployment, context: ServiceContext<'_>, traffic: Option<Traffic>) {
    match (context.port.filter(|_| is_used(context)), traffic) {
        (Some(port), Some(traffic)) => _ = own.balancer.insert(port, traffic),
        (Some(port), None) => _ = own.balancer.remove(&port),
        (None, _) => {}
    }
}

pub(super) fn is_in(own: &Deployment, context: ServiceContext<'_>) -> bool {
    context.port.is_some_and(|port| own.balancer.get(&port) == Some(&Traffic::In))
}

/// `first` is the service's first copy.
pub(super) fn follow_copies(turn: &mut Turn<'_>, first: ServiceContext<'_>, own: &mut Deployment) {
    let Some(update) = first.service.update.as_deref() else { return };
    if !book_job(turn, first.name, own) || own.attempt.as_ref().is_some_and(|it| it.has_touched()) {
        return;
    }
    let (view, service) = (turn.view, turn.config.service_of(first.name));
    let wanted = ports_to_keep(&view, service);
    let mut leaving = Vec::from_iter(own.balancer.keys().copied().filter(|it| !wanted.contains(it)));
    let joining = if is_used(first) { newcomers(turn, service, own) } else { Vec::new() };
    if joining.is_empty() {
        own.proxy_retry = None;
        turn.incident(first.name, Topic::Proxy).close();
    }
    // A copy comes in before the next goes out.
    if !joining.is_empty() && own.proxy_retry.is_none_or(|at| at <= view.now) {
        let commands = update.on_switch.iter().flat_map(|line| joining.iter().map(|it| it.on_host(line)));
        let ports = Vec::from_iter(joining.iter().filter_map(|it| it.port));
        return start_job(turn, first, own, &ports, Traffic::Joining, commands.collect());
    }
    // While `on_switch` fails, a restart must not take the last port that has traffic.
    let has_another = own.balancer.iter().any(|(port, it)| *it == Traffic::In && !leaving.contains(port));
    if !joining.is_empty() && !has_another {
        leaving.retain(|&port| copy_on(&view, service, port).is_none_or(|it| view.is_stopped(it.name)));
    }
    if !leaving.is_empty() {
        let on = |&port: &u16| {
            let stops = records(&view, service).flat_map(|(_, it)| &it.stopping);
            let context =
                ServiceContext { port: Some(port), ..copy_on(&view, service, port).unwrap_or(first) };
            stops.map(|it| &it.instance).find(|it| it.port == Some(port)).map_or(context, |it| context.of(it))
        };
        let commands =
            update.drain.iter().flat_map(|line| leaving.iter().map(on).map(|it| it.in_release(line)));
        start_job(turn, first, own, &leaving, Traffic::Leaving, commands.collect());
    } else if !is_used(first) {
        own.balancer.clear();
    }
}

/// Returns whether no job is running.
fn book_job(turn: &mut Turn<'_>, first: &Name, own: &mut Deployment) -> bool {
    let is_joining = own.balancer.values().any(|it| *it == Traffic::Joining);
    match own.proxy_job.poll(turn, Terms::REPEATABLE) {
        JobStatus::Running => return false,
        JobStatus::Done(_) => settle(own),
        JobStatus::Failed(output) if is_joining => proxy::report_failure(turn, first, own, &output),
        // As in an update, the stop comes next all the same.
        JobStatus::Failed(output) => {
            turn.warn(first, format!("drain {}", output.summary()));
            settle(own);
        }
        JobStatus::Due | JobStatus::Outdated => {}
    }
    own.balancer.values_mut().filter(|it| **it != Traffic::In).for_each(|it| *it = Traffic::Unknown);
    true
}

fn settle(own: &mut Deployment) {
    own.balancer.retain(|_, it| *it != Traffic::Leaving);
    own.balancer.values_mut().filter(|it| **it == Traffic::Joining).for_each(|it| *it = Traffic::In);
}

fn start_job(
    turn: &mut Turn<'_>,
    first: ServiceContext<'_>,
    own: &mut Deployment,
    ports: &[u16],
    change: Traffic,
    commands: Vec<Invocation>,
) {
    own.balancer.extend(ports.iter().map(|&port| (port, change)));
    let Some(update) = first.update().filter(|_| !commands.is_empty()) else {
        settle(own);
        return turn.step_again();
    };
    let timeout = update.hook_timeout.times(commands.len() as u64);
    own.proxy_job.start(turn, Terms::REPEATABLE, Work::Commands(commands), timeout);
    let hook = if change == Traffic::Joining { "on_switch" } else { "drain" };
    let ports = Vec::from_iter(ports.iter().map(u16::to_string)).join(", ");
    turn.emit(first.name, EventKind::Repaired { what: format!("run {hook} for port {ports}") });
}

/// With the copies that have left the config.
fn records<'a>(view: &View<'a>, service: &Name) -> impl Iterator<Item = (&'a Name, &'a CopyState)> {
    view.copies().iter().filter(move |(_, it)| it.service == *service)
}

fn copy_on<'a>(view: &View<'a>, service: &Name, port: u16) -> Option<ServiceContext<'a>> {
    view.config.copies_of(service).iter().filter_map(|it| view.context(it)).find(|it| it.port == Some(port))
}

/// A crash takes no copy out: it is soon back on its port.
fn ports_to_keep(view: &View<'_>, service: &Name) -> BTreeSet<u16> {
    let wanted = view.config.copies_of(service).iter().filter(|it| !view.is_stopped(it));
    let mut ports = BTreeSet::from_iter(wanted.filter_map(|it| view.context(it)?.port));
    ports.extend(records(view, service).filter_map(|(_, it)| it.instance()?.port));
    for stop in records(view, service).flat_map(|(_, it)| &it.stopping) {
        if let Some(port) = stop.instance.port
            && stop.progress.phase == StopPhase::Queued
            && stop.reason.is_on_purpose()
        {
            ports.remove(&port);
        }
    }
    ports
}

/// The copies that serve and have no traffic. An edit must have passed its trial first.
fn newcomers<'a>(turn: &mut Turn<'a>, service: &Name, own: &Deployment) -> Vec<ServiceContext<'a>> {
    let (view, mut found) = (turn.view, Vec::new());
    for name in view.config.copies_of(service) {
        let (Some(context), Run::Running(instance)) = (view.context(name), &view.copy(name).run) else {
            continue;
        };
        if is_in(own, context.of(instance)) || view.facts.has(name, &Fact::UnprovenEdit) {
            continue;
        }
        if successor::serves(&view, name, true) {
            found.push(context.of(instance));
        } else if view.now - instance.started <= context.service.startup_grace {
            turns::await_copy(turn, name);
        }
    }
    found
}
