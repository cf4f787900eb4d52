//! The runs of tasks and jobs: their time limit, their results, and what keeps a job from running at other times.

use super::transitions::{book, enter};
use crate::config::context::ServiceContext;
use crate::model::copy::{Instance, PastRun, Run, RunResult};
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::schedule::next_time;
use crate::model::text;
use crate::model::time::Span;
use crate::plan::health;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;

/// Every start comes through here. So a boot, an edit, a release or a dependency makes no job run, whoever asks for it.
/// Returns whether the start is dropped.
pub(super) fn drop_untimely_start(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> bool {
    let is_untimely = context.service.is_job()
        && matches!(
            &turn.copy(context.name).run,
            Run::Due { reason, .. } | Run::Blocked { reason, .. } | Run::Preflight { reason, .. } if !reason.runs_a_job()
        );
    if is_untimely {
        // A retry or a repair has been called off, so that failure is final.
        if let Some(outage) = turn.open_incident(context.name, &Topic::Outage).filter(|it| !it.is_paged()) {
            page_about_run(turn, context, &outage.latest);
        }
        enter(turn, context.name, Run::Idle, Reason::ConfigChanged);
    }
    is_untimely
}

/// Adds to a task's list of runs, when its record leaves `run` for `reason`.
pub(super) fn note_end(turn: &mut Turn<'_>, name: &Name, run: &Run, reason: &Reason) {
    if !turn.config.services.get(name).is_some_and(|it| it.task) {
        return;
    }
    let (instance, started, took, result) = match (run, reason) {
        (Run::Running(instance), _) => {
            let result = match (turn.seen.exits.get(&instance.id), reason) {
                (_, Reason::Failure(fault)) => RunResult::Failed(fault.detail.clone()),
                (Some(exit), _) if exit.is_success() => RunResult::Good,
                (Some(exit), _) => RunResult::Failed(exit.to_string()),
                (None, _) if instance.leader.is_none() => return,
                (None, Reason::Leftovers) => RunResult::Failed(Exit::Unknown.to_string()),
                (None, _) => RunResult::Stopped(reason.to_string()),
            };
            (Some(instance), instance.started, health::run_time(turn, instance), result)
        }
        (Run::Preflight { .. }, Reason::Failure(fault)) if fault.kind == Kind::PreflightFailed => {
            // A retry enters its preflight for the same reason.
            if matches!(turn.copy(name).run, Run::Preflight { .. } | Run::Blocked { .. }) {
                return;
            }
            (None, turn.now, Span::ZERO, RunResult::Failed(fault.detail.clone()))
        }
        _ => return,
    };
    let id = instance.map(|it| it.id);
    let is_for_update =
        matches!(reason, Reason::Update { .. } | Reason::Rollback { .. } | Reason::Dependency { .. });
    if is_for_update && instance.is_some_and(|it| it.is_of_a_job) && matches!(result, RunResult::Stopped(_)) {
        turn.announce(Notice::RunCutShort(name.clone()));
    }
    let (started, unenforced) =
        (turn.clock.stamp().wall_at(started), instance.map(|it| it.unenforced.clone()).unwrap_or_default());
    let run = PastRun { instance: id, started, took, result, unenforced };
    book(turn, name, move |record| {
        // A stop may have been cancelled.
        record.runs.retain(|it| it.instance.is_none() || it.instance != id);
        record.runs.drain(..record.runs.len().saturating_sub(PastRun::MOST_KEPT - 1));
        record.runs.push(run);
    });
}

/// Ends a run that has failed and is not tried again.
pub(super) fn fail_for_good(turn: &mut Turn<'_>, context: ServiceContext<'_>, fault: Fault) {
    let name = context.name;
    let exit = match (fault.kind, context.service.timeout) {
        (Kind::TimedOut, Some(timeout)) => Exit::TimedOut(timeout),
        _ => Exit::Failed(fault.detail.clone()),
    };
    turn.incident(name, Topic::Outage).open(fault.clone());
    page_about_run(turn, context, &fault);
    enter(turn, name, Run::Exited { exit, spec: context.spec() }, Reason::Failure(fault));
}

/// The incident stays open until a run is good, so further failures send no page of their own.
pub(super) fn page_about_run(turn: &mut Turn<'_>, context: ServiceContext<'_>, fault: &Fault) {
    let (name, cause) = (context.name, text::head(&text::one_line(&fault.detail), 120));
    let then = if context.service.is_scheduled() { "; it runs again at its next time" } else { "" };
    let headline = format!("a run of {name} has failed: {cause}{then}");
    turn.incident(name, Topic::Outage).capture_log(name).page_with_log(
        headline,
        format!("start {name}"),
        name,
    );
}

/// With no `timeout`, a run that hangs would keep all later ones from happening, and nobody would know.
pub(super) fn page_if_in_the_way(turn: &mut Turn<'_>, context: ServiceContext<'_>, instance: &Instance) {
    let (name, service) = (context.name, context.service);
    if !service.is_scheduled() || service.timeout.is_some() || turn.is_paged(name, &Topic::Outage) {
        return;
    }
    let first_missed = next_time(service.times(), turn.clock.stamp().wall_at(instance.started), &turn.zone());
    if first_missed
        .is_some_and(|at| at <= turn.wall() && Span::between(at, turn.wall()) >= service.alert_after)
    {
        let detail = "its run goes on, so later ones cannot begin; set `timeout` to end a run that hangs";
        let headline = format!(
            "{name} has been running for {}, and misses its times",
            (turn.now - instance.started).rough()
        );
        let incident = turn.incident(name, Topic::Outage).open(Fault::new(Kind::Stalled, detail));
        incident.page_with_log(headline, format!("restart {name}"), name);
    }
}
