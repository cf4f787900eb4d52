//! An operator's commands, and seeing them through.

use anyhow::Result;

use super::reconcile::Probing;
use super::session::{Caller, Report, Session};
use super::workspace::Workspace;
use crate::config;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::{Run, StopPhase};
use crate::model::time::Span;
use crate::os::clock;
pub use crate::plan::Request;
use crate::plan::Scope;

/// The pause between looks while a command waits. The lock is free meanwhile.
const PAUSE: Span = Span::millis(100);

/// How far `start` and `restart` wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Running,
    Healthy,
}

pub struct Outcome {
    pub report: Report,
    /// One for each service that did not get where it was asked to.
    pub failures: Vec<Problem>,
}

/// Places or lifts a pause or a silence.
pub fn hold(
    workspace: &Workspace,
    caller: Caller<'_>,
    request: Request,
    subjects: &[Name],
) -> Result<Report> {
    let config = &workspace.config;
    if let Some(name) = subjects.iter().find(|name| !config.is_subject(name)) {
        return Err(config::unknown("service", name, &config.subjects().collect::<Vec<_>>()).into());
    }
    let mut session = Session::open(workspace, caller)?;
    session.decide(|planner| planner.request(request, subjects))?;
    session.finish()
}

/// Starts, stops or restarts the named services, or all of them, and touches no other.
pub fn control(
    workspace: &Workspace,
    caller: Caller<'_>,
    request: Request,
    names: &[Name],
    goal: Goal,
) -> Result<Outcome> {
    let names = workspace.config.select(names)?;
    let scope = Scope::Only(names.iter().cloned().collect());
    let probing = if goal == Goal::Healthy { Probing::Paced } else { Probing::None };
    let mut session = Session::open(workspace, caller)?;
    session.step(|planner| planner.request(request, &names))??;
    let (mut report, mut failures, mut waiting) = (Report::default(), Vec::new(), names);
    // Every state that is waited in has a deadline of its own in the planner.
    loop {
        session.reconcile(&scope, probing)?;
        waiting.retain(|name| match progress(&session, name, request, goal) {
            Some(result) => {
                failures.extend(result.err());
                false
            }
            None => session.acts(),
        });
        report.absorb(session.finish()?);
        if waiting.is_empty() {
            return Ok(Outcome { report, failures });
        }
        clock::sleep(PAUSE);
        session = Session::open(workspace, caller)?;
    }
}

/// `None` while it is worth waiting.
fn progress(session: &Session<'_>, name: &Name, request: Request, goal: Goal) -> Option<Result<(), Problem>> {
    let (config, now) = (&session.workspace.config, session.state.clock.at);
    let Some(record) = session.state.services.get(name) else { return Some(Ok(())) };
    let failed = |cause: &dyn std::fmt::Display| Problem::bad(format!("cannot {request} {name}: {cause}"));
    let see_log = format!("see `tickwarden logs {name}`");
    if let Some(stopping) = record.stopping.first() {
        let stuck = matches!(stopping.phase, StopPhase::Killed { at } if now - at > Span::secs(10));
        return stuck.then(|| {
            Err(failed(&"a process outlived SIGKILL").hint("it may hang in the kernel, or be another user's"))
        });
    }
    Some(match &record.run {
        _ if request == Request::Stop => Ok(()),
        Run::Running(instance) => {
            let fault = session.pulse.instances.get(&instance.id).and_then(|vitals| vitals.fault.as_ref());
            let grace = config.services.get(name).map(|service| service.startup_grace).unwrap_or_default();
            match fault {
                _ if goal == Goal::Running => Ok(()),
                None if instance.ready.is_some() => Ok(()),
                Some(fault) if now - instance.started > grace => Err(failed(fault).hint(see_log)),
                _ if now - instance.started > grace + config.tick_timeout => {
                    Err(failed(&"it did not become healthy").hint(see_log))
                }
                _ => return None,
            }
        }
        Run::Blocked { fault, .. } => {
            let place = config.place_of(&["service", name.as_str(), "port"]);
            Err(failed(fault).hint(format!(
                "stop it, or change `port` in {place}; ticks start {name} once the port is free"
            )))
        }
        Run::Due { reason: Reason::Failure(fault), .. }
        | Run::Preflight { reason: Reason::Failure(fault), .. } => {
            Err(failed(&fault.detail.trim_start_matches("cannot start: ")).hint("ticks go on trying"))
        }
        Run::GaveUp { fault, .. } => Err(failed(fault).hint(see_log)),
        Run::Exited { exit, .. } if exit.is_success() => Ok(()),
        Run::Exited { exit, .. } => Err(failed(&format!("it {exit}")).hint(see_log)),
        Run::Stopped => Err(failed(&"it was stopped meanwhile")),
        Run::Due { reason, .. } if *reason != Reason::Operator => Err(failed(reason)),
        Run::Due { .. } | Run::Preflight { .. } => return None,
    })
}
