//! Keeps a proxy pointed at the service after an edit of the config has changed its port, or `on_switch` has failed.

use crate::config::context::ServiceContext;
use crate::model::command::Output;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Topic};
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::update::Deployment;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::Asker;
use crate::plan::turn::Turn;

const RETRY_AFTER: Span = Span::secs(30);

pub(super) fn follow_port(turn: &mut Turn<'_>, context: ServiceContext<'_>, own: &mut Deployment) {
    let (name, now) = (context.name, turn.now);
    match own.proxy_job.poll(turn, Terms::REPEATABLE) {
        JobStatus::Running => return,
        JobStatus::Due | JobStatus::Outdated => {}
        JobStatus::Done(_) => own.proxy_retry = None,
        JobStatus::Failed(output) => report_failure(turn, name, own, &output),
    }
    let hook = context
        .service
        .update
        .as_ref()
        .and_then(|update| Some((update.on_switch.as_ref()?, update.hook_timeout)));
    if hook.is_none() {
        own.proxy_job.cancel(turn);
    }
    if hook.is_none() || own.proxy_retry.is_none() {
        turn.incident(name, Topic::Proxy).close();
    }
    let Some((instance, (line, timeout))) = turn.instance(name).zip(hook) else { return };
    let Some(port) = instance.port.filter(|port| turn.seen.ports.contains_key(port)) else { return };
    if own.attempt.as_ref().is_some_and(|it| it.has_touched()) || turn.may(name, Asker::Upkeep).is_err() {
        return;
    }
    let has_moved = own.proxy_port.replace(port).is_some_and(|before| before != port);
    if has_moved || own.proxy_job.is_cut_short() || own.proxy_retry.is_some_and(|at| at <= now) {
        own.proxy_job.start(
            turn,
            Terms::REPEATABLE,
            Work::Commands(vec![context.of(instance).on_host(line)]),
            timeout,
        );
        let why =
            if has_moved { format!("its port is now {port}") } else { "its last run did not pass".into() };
        turn.emit(name, EventKind::Repaired { what: format!("run on_switch, because {why}") });
    }
}

/// For `on_switch`, which is then run again.
pub(super) fn report_failure(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment, output: &Output) {
    own.proxy_retry = Some(turn.now + RETRY_AFTER);
    let fault = Fault::new(Kind::UpdateFailed, format!("on_switch {}", output.summary()));
    let headline = format!("the proxy of {name} may still use another port");
    turn.incident(name, Topic::Proxy).report_finding(fault).page(
        headline,
        format!("jobs {name}"),
        FollowUp::Remind,
    );
}
