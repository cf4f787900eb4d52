//! How far a copy has got with a start, a stop or a restart that an operator has asked for.

use super::dependencies;
use crate::config::context::ServiceContext;
use crate::config::external::Verb;
use crate::model::copy::{CopyState, Instance, Run};
use crate::model::error::Problem;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::{Moment, Span};
use crate::model::volatile::Listening;
use crate::plan::health::PROOF;
use crate::plan::lifecycle::{Asker, Claim, Denial};
use crate::plan::view::View;

/// What `start` and `restart` wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Running,
    Healthy,
    /// Healthy, and listening on its port too.
    Serving,
}

/// What was asked of a copy, and when.
#[derive(Clone, Copy, Debug)]
pub(super) struct Expectation {
    pub verb: Verb,
    pub goal: Goal,
    pub since: Moment,
}

/// `None` while it is worth waiting.
pub(super) fn of(view: &View<'_>, name: &Name, expected: Expectation) -> Option<Result<(), Problem>> {
    let (verb, context) = (expected.verb, view.context(name));
    let Some(record) = view.copies().get(name) else { return Some(Ok(())) };
    let result = match context {
        _ if !record.stopping.is_empty() => Err(of_stop(view, name, record)?),
        _ if verb == Verb::Stop
            && (view.is_claimed(name, Claim::PluginShutdown)
                || (view.is_stopped(name) && record.run != Run::Stopped)) =>
        {
            return None;
        }
        Some(context) if verb != Verb::Stop => of_start(view, context, record, expected)?,
        _ => Ok(()),
    };
    Some(result.map_err(|it| Problem { message: format!("cannot {verb} {name}: {}", it.message), ..it }))
}

fn of_stop(view: &View<'_>, name: &Name, record: &CopyState) -> Option<Problem> {
    let stuck = view.open_incidents(name).find(|incident| incident.latest.kind == Kind::StopFailed)?;
    Some(Problem::bad(&stuck.latest.detail).hint(match record.stopping.iter().any(|it| it.instance.external) {
true => "check its `stop` command, and the pidfile that it may read; with `match`, tickwarden signals it itself",
false => "it may hang in the kernel, or be another user's",
}))
}

fn of_start(
    view: &View<'_>,
    context: ServiceContext<'_>,
    record: &CopyState,
    expected: Expectation,
) -> Option<Result<(), Problem>> {
    let (name, config, waited) = (context.name, view.config, view.now - expected.since);
    let without = |fault: &Fault, prefix: &str| Problem::bad(fault.detail.trim_start_matches(prefix));
    Some(Err(match &record.run {
        Run::Due { at, .. }
            if let Some(blind) = view.open_incident(name, &Topic::Blind).filter(|_| *at > view.now) =>
        {
            without(&blind.latest, "cannot tell: ").hint("ticks go on trying")
        }
        _ if let Err(denial @ Denial { to: Claim::Renamed, .. }) = view.may(name, Asker::Operator) => {
            Problem::bad(format!("it {}", denial.condition()))
        }
        _ if context.lacks_release() && record.instance().is_none() => {
            Problem::bad("it has no release yet").hint(format!("run `tickwarden update start {name}`"))
        }
        Run::Running(instance)
            if expected.verb == Verb::Restart
                && instance.started < expected.since
                && let Some(build) = view.open_incident(name, &Topic::Build) =>
        {
            Problem::bad(&build.latest.detail).hint("it was left running")
        }
        Run::Running(instance) => {
            let result = of_instance(view, context, instance, expected)?;
            return Some(
                result.map_err(|cause| Problem::bad(cause).hint(format!("see `tickwarden logs {name}`"))),
            );
        }
        Run::Blocked { fault, .. } if fault.kind != Kind::PortConflict => Problem::bad(&fault.detail),
        Run::Blocked { fault, .. } => {
            let hint = match context.service.listen {
                Some(_) => {
                    let place = config.place_of(&["service", name.as_str(), "listen"]);
                    format!(
                        "clear the way, or change `listen` in {place}; ticks start {name} once it can listen"
                    )
                }
                None => {
                    let place = config.place_of(&["service", name.as_str(), "port"]);
                    format!("stop it, or change `port` in {place}; ticks start {name} once the port is free")
                }
            };
            Problem::bad(&fault.detail).hint(hint)
        }
        Run::Due { reason: Reason::Failure(fault), .. }
        | Run::Preflight { reason: Reason::Failure(fault), .. } => {
            without(fault, "cannot start: ").hint("ticks go on trying")
        }
        Run::GaveUp { fault, .. } => without(fault, "cannot start: ").hint("see `tickwarden doctor`"),
        Run::Idle => return Some(Ok(())),
        Run::Exited { exit, .. } if exit.is_success() => return Some(Ok(())),
        Run::Exited { exit, .. } => {
            Problem::bad(format!("it {exit}")).hint(format!("see `tickwarden logs {name}`"))
        }
        Run::Stopped if view.is_stopped(name) => Problem::bad("it was stopped meanwhile"),
        Run::Due { .. } if view.is_claimed(name, Claim::AppDown) => {
            Problem::bad("it waits for its turn in an update").hint("ticks start it then")
        }
        Run::Held | Run::Stopped => {
            Problem::bad("an update or a repair is working on it").hint("ticks start it when that has ended")
        }
        Run::Due { reason, at } => match dependencies::awaited(view, name, reason) {
            Some(other) => {
                let is_running_task =
                    config.services.get(other).is_some_and(|it| it.task) && view.instance(other).is_some();
                let is_in_vain = dependencies::waits_in_vain(view, name)
                    || (waited > config.tick_timeout.times(2) && !is_running_task);
                is_in_vain.then(|| {
                    Problem::bad(format!("it waits for {other}, which is not healthy"))
                        .hint(format!("ticks start it once {other} is"))
                })?
            }
            None if waited > config.tick_timeout.times(2)
                && !view.is_claimed(name, Claim::Build)
                && let Some((other, denial)) = dependencies::unattended(view, name) =>
            {
                Problem::bad(format!("it waits for {other}, which {}", denial.condition()))
            }
            None if view.may(name, Asker::RequestedStart).is_err() => return None,
            None => (*reason != Reason::Operator && (*at > view.now || waited > Span::secs(5)))
                .then(|| Problem::bad(reason.to_string()))?,
        },
        Run::Preflight { .. } | Run::AwaitingExternalStart { .. } => return None,
    }))
}

fn of_instance(
    view: &View<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    expected: Expectation,
) -> Option<Result<(), String>> {
    let (tally, service, age) = (view.tally(instance.id), context.service, view.now - instance.started);
    let lacks_listener = expected.goal == Goal::Serving
        && service.health.is_none()
        && service.external.is_none()
        && instance.sockets.is_none()
        && tally.and_then(|it| it.listening) != Some(Listening::Yes);
    Some(match tally.and_then(|tally| tally.fault.as_ref()) {
        _ if expected.goal == Goal::Running => Ok(()),
        _ if view.copy(context.name).restarts.has_grown_since(expected.since) => {
            Err(match view.open_incident(context.name, &Topic::Outage) {
                Some(outage) => format!("it ended, and is being restarted: {}", outage.latest.detail),
                None => "it ended, and is being restarted".into(),
            })
        }
        _ if service.task => return None,
        _ if lacks_listener && age > service.startup_grace => Err("it does not listen on its port".into()),
        _ if lacks_listener => return None,
        // With no probe, all that can be known is that it did not end at once.
        None if instance.ready.is_some_and(|ready| ready > instance.started || view.now - ready >= PROOF) => {
            Ok(())
        }
        Some(fault) if age > service.startup_grace => Err(fault.detail.clone()),
        _ if age > service.startup_grace + view.config.tick_timeout => {
            Err("it did not become healthy".into())
        }
        _ => return None,
    })
}
