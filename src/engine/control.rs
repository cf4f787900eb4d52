//! An operator's commands, and seeing them through.
//!
//! A request is checked for all the named services before any is touched, and is saved before it is carried out.

use anyhow::Result;

use crate::engine::drive::{Drive, Others};
use crate::engine::reconcile::Probing;
use crate::engine::session::WhenUnwritable;
use crate::engine::session::{Caller, Report, Session};
use crate::model::error::Problem;
use crate::model::finding::Kind;
use crate::model::incident::Topic;
use crate::model::name::{self, Name};
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::{Moment, Span};
use crate::model::volatile::Listening;
use crate::observe::processes;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;
use crate::{config, plan};

pub use crate::plan::Request;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ControlOptions {
    pub goal: Goal,
    /// Ignores the guard.
    pub force: bool,
}

/// How far `start` and `restart` wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// Not at all: the rest is left to the ticks.
    Requested,
    Running,
    Healthy,
    /// Healthy, and listening on its port too.
    Serving,
}

pub struct ControlReport {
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
    let subjects = &config.with_copies(config.unless_all(subjects));
    if let Some(name) = subjects.iter().find(|name| !config.is_subject(name)) {
        return Err(config::unknown("service", name, &config.subjects().collect::<Vec<_>>()).into());
    }
    let mut session =
        Session::open(workspace, Caller { when_unwritable: WhenUnwritable::UseSpare, ..caller })?;
    session.decide(|planner| planner.request(request, subjects))?;
    if matches!(request, Request::Pause(_)) {
        let (state, now) = (&session.state, session.state.clock.at);
        let waits = |run: &Run| matches!(run, Run::Due { reason, .. } if !reason.is_asked_for());
        let down = state
            .services
            .iter()
            .filter(|(name, record)| waits(&record.run) && plan::is_paused(config, state, name, now));
        session.report.warnings.extend(down.map(|(name, _)| {
            format!(
                "{name} is down, and stays down until the pause ends or you run `tickwarden start {name}`"
            )
        }));
    }
    // The wake-up also asks for one at the end of a pause that has a length.
    if matches!(request, Request::Resume | Request::Pause(Some(_))) {
        session.hand_over()
    } else {
        session.finish()
    }
}

/// Restarts one service at a time, each healthy before the next, and halts at the first that is not.
pub fn restart_rolling(
    workspace: &Workspace,
    caller: Caller<'_>,
    names: &[Name],
    force: bool,
) -> Result<ControlReport> {
    let names = workspace.config.select(names)?;
    let mut all = ControlReport { report: Report::default(), failures: Vec::new() };
    for (index, name) in names.iter().enumerate() {
        let workspace = &workspace.reopen()?;
        // With no probe, only its port tells that it is ready, and only if it is one that listens there.
        let Snapshot { state, volatile, .. } = Snapshot::read(workspace)?;
        let ports = processes::ports(&workspace.config, &state, &processes::families(&state, &volatile)?);
        let listens =
            state.instance(name).and_then(|it| it.port).is_some_and(|port| ports.contains_key(&port));
        let wish = ControlOptions { goal: if listens { Goal::Serving } else { Goal::Healthy }, force };
        let has_two_ports = workspace.config.service(name)?.ports().len() == 2;
        let restarted = if has_two_ports && listens {
            super::update::restart_warm(workspace, caller, name, force)
                .map(|(report, failure)| ControlReport { report, failures: Vec::from_iter(failure) })
        } else {
            control(workspace, caller, Request::Restart, std::slice::from_ref(name), wish)
        };
        match restarted {
            Ok(one) => {
                all.report.absorb(one.report);
                all.failures = one.failures;
            }
            Err(error) if index == 0 => return Err(error),
            Err(error) => all.failures.push(Problem::of(&error)),
        }
        if let Some(failure) = all.failures.last_mut() {
            if index + 1 < names.len() {
                failure.message += &format!("; halted before {}", name::list(&names[index + 1..]));
            }
            break;
        }
    }
    Ok(all)
}

/// Starts, stops or restarts the named services, or all of them, and touches no other.
pub fn control(
    workspace: &Workspace,
    caller: Caller<'_>,
    request: Request,
    names: &[Name],
    wish: ControlOptions,
) -> Result<ControlReport> {
    if request == Request::Start
        && !names.is_empty()
        && names.iter().all(|name| workspace.config.checks.contains_key(name))
    {
        let mut session = Session::open(workspace, caller)?;
        session.decide(|planner| {
            for name in names {
                planner.rearm_check(name);
            }
        });
        return Ok(ControlReport { report: session.finish()?, failures: Vec::new() });
    }
    let names = workspace.config.select(names)?;
    let ControlOptions { goal, force } = wish;
    let when_unwritable =
        if request == Request::Stop { WhenUnwritable::UseSpare } else { caller.when_unwritable };
    let caller = Caller { when_unwritable, ..caller };
    let mut session = Session::open(workspace, caller)?;
    session.plan_until_answered(|planner| {
        // Each is asked, so that all their questions are answered in one round.
        let verdicts: Vec<_> = names.iter().map(|name| planner.vet(request, name, &names, force)).collect();
        verdicts.into_iter().collect::<Option<Result<(), _>>>()
    })??;
    session.step(|planner| planner.request(request, &names))??;
    if goal == Goal::Requested {
        return Ok(ControlReport { report: session.hand_over()?, failures: Vec::new() });
    }
    let since = session.now().at;
    let in_order = |name| {
        !workspace.config.dependencies(name).is_empty() || !workspace.config.started_before(name).is_empty()
    };
    let probing = if request != Request::Stop && (goal != Goal::Running || names.iter().any(in_order)) {
        Probing::Paced
    } else {
        Probing::None
    };
    let drive = Drive { probing, ..Drive::around(&session, &names, Others::LeftAlone) };
    let (mut failures, mut waiting) = (Vec::new(), names);
    let (_, report) = drive.until(session, |session| {
        waiting.retain(|name| {
            progress(session, name, request, goal, since)
                .map(|result| failures.extend(result.err()))
                .is_none()
        });
        waiting.is_empty().then_some(())
    })?;
    Ok(ControlReport { report, failures })
}

/// `None` while it is worth waiting.
fn progress(
    session: &Session<'_>,
    name: &Name,
    request: Request,
    goal: Goal,
    since: Moment,
) -> Option<Result<(), Problem>> {
    let (config, now) = (&session.workspace.config, session.state.clock.at);
    let Some(record) = session
        .state
        .services
        .get(name)
        .filter(|_| request == Request::Stop || config.services.contains_key(name))
    else {
        return Some(Ok(()));
    };
    let failed = |cause: &dyn std::fmt::Display| Problem::bad(format!("cannot {request} {name}: {cause}"));
    let see_log = format!("see `tickwarden logs {name}`");
    if !record.stopping.is_empty() {
        let mut incidents = session.state.open_incidents(name);
        let stuck = incidents.find(|incident| incident.latest.kind == Kind::StopFailed);
        let hint = match record.stopping.iter().any(|it| it.instance.external) {
            true => {
                "check its `stop` command, and the pidfile that it may read; with `match`, tickwarden signals it itself"
            }
            false => "it may hang in the kernel, or be another user's",
        };
        return stuck.map(|it| Err(failed(&it.latest).hint(hint)));
    }
    let blind = session.state.open_incidents(name).find(|incident| incident.topic == Topic::Blind);
    Some(match &record.run {
        _ if request == Request::Stop
            && record.updates.as_ref().is_some_and(|it| it.components.job().is_some()) =>
        {
            return None;
        }
        _ if request == Request::Stop => Ok(()),
        Run::Due { at, .. } if let Some(blind) = blind.filter(|_| *at > now) => {
            Err(failed(&blind.latest.detail.trim_start_matches("cannot tell: ")).hint("ticks go on trying"))
        }
        _ if config.context(Some(&session.state), name).is_some_and(|it| it.lacks_release())
            && record.instance().is_none() =>
        {
            Err(failed(&"it has no release yet").hint(format!("run `tickwarden update start {name}`")))
        }

        Run::Running(instance)
            if request == Request::Restart
                && instance.started < since
                && let Some(build) =
                    session.state.open_incidents(name).find(|it| it.topic == Topic::Build) =>
        {
            Err(failed(&build.latest).hint("it was left running"))
        }
        Run::Running(instance) => {
            let (tally, service) = (session.volatile.instances.get(&instance.id), config.services.get(name)?);
            let (fault, grace) = (tally.and_then(|tally| tally.fault.as_ref()), service.startup_grace);
            let lacks_listener = goal == Goal::Serving
                && service.health.is_none()
                && !service.task
                && service.external.is_none()
                && tally.and_then(|it| it.listening) != Some(Listening::Yes);
            match fault {
                _ if goal == Goal::Running => Ok(()),
                _ if record.restarts.has_grown_since(since) => {
                    Err(failed(&"it ended, and is being restarted").hint(see_log))
                }
                _ if service.task => return None,
                _ if lacks_listener && now - instance.started > grace => {
                    Err(failed(&"it does not listen on its port").hint(see_log))
                }
                _ if lacks_listener => return None,
                // With no probe, all that can be known is that it did not end at once.
                None if instance
                    .ready
                    .is_some_and(|ready| ready > instance.started || now - ready >= Span::secs(1)) =>
                {
                    Ok(())
                }
                Some(fault) if now - instance.started > grace => Err(failed(fault).hint(see_log)),
                _ if now - instance.started > grace + config.tick_timeout => {
                    Err(failed(&"it did not become healthy").hint(see_log))
                }
                _ => return None,
            }
        }
        Run::Blocked { fault, .. } if fault.kind != Kind::PortConflict => Err(failed(fault)),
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
        Run::GaveUp { fault, .. } => {
            Err(failed(&fault.detail.trim_start_matches("cannot start: ")).hint("see `tickwarden doctor`"))
        }
        Run::Exited { exit, .. } if exit.is_success() => Ok(()),
        Run::Exited { exit, .. } => Err(failed(&format!("it {exit}")).hint(see_log)),
        Run::Stopped if session.state.intent.stopped.contains(name) => {
            Err(failed(&"it was stopped meanwhile"))
        }
        Run::Held | Run::Stopped => {
            Err(failed(&"an update or a repair is working on it").hint("ticks start it when that has ended"))
        }
        Run::Due { reason, at } => {
            match plan::awaited(config, &session.state, &session.volatile, name, reason) {
                Some(other)
                    if plan::waits_in_vain(config, &session.state, name)
                        || (now - since > config.tick_timeout.times(2)
                            && !config
                                .services
                                .get(other)
                                .is_some_and(|it| it.task && session.state.instance(other).is_some())) =>
                {
                    Err(failed(&format!("it waits for {other}, which is not healthy"))
                        .hint(format!("ticks start it once {other} is")))
                }
                None if record.jobs().next().is_some() => return None,
                None if *reason != Reason::Operator && (*at > now || now - since > Span::secs(5)) => {
                    Err(failed(reason))
                }
                _ => return None,
            }
        }
        Run::Preflight { .. } | Run::AwaitingExternalStart { .. } => return None,
    })
}
