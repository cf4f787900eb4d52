//! `reload` and `signal`: telling a running program something, without a restart.
//!
//! Neither changes what the state says of a service, so neither waits for an update or a pause.

use anyhow::Result;
use serde::Serialize;

use crate::config::context::ServiceContext;
use crate::engine::session::{Caller, Report, Session};
use crate::files::Secrets;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::observation::Family;
use crate::model::process::{Pid, ProcessId, Signal};
use crate::os::command::{self, Leftovers};
use crate::os::{signal, table};
use crate::workspace::Workspace;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    Reload,
    Signal(Signal),
}

#[derive(Debug, Serialize)]
pub struct MessageReport {
    #[serde(flatten)]
    pub report: Report,
    /// One for each service that did not get the message.
    #[serde(skip)]
    pub failures: Vec<Problem>,
}

/// Without names, it goes to every service that is running.
pub fn send(
    workspace: &Workspace,
    caller: Caller<'_>,
    message: Message,
    names: &[Name],
) -> Result<MessageReport> {
    let (selected, mut failures) = (workspace.config.select(names)?, Vec::new());
    let mut session = Session::open(workspace, caller)?;
    for name in &selected {
        let (seen, instance) = (session.look()?, session.state.instance(name).cloned());
        let running = instance.as_ref().and_then(|instance| {
            let family = seen.families.get(&instance.id)?;
            Some((workspace.config.context(Some(&session.state), name)?.of(instance), family, family.leader?))
        });
        let outcome = match running {
            Some((context, family, main)) => deliver(&mut session, context, family, main, message)?,
            None if names.is_empty() => continue,
            None => Err(Problem::bad("it is not running").hint(format!("run `tickwarden start {name}`"))),
        };
        match outcome {
            Ok(event) => session.decide(|planner| planner.emit(name, event)),
            Err(problem) => {
                let verb = if message == Message::Reload { "reload" } else { "signal" };
                failures.push(Problem {
                    message: format!("cannot {verb} {name}: {}", problem.message),
                    ..problem
                });
            }
        }
    }
    Ok(MessageReport { report: session.finish()?, failures })
}

fn deliver(
    session: &mut Session<'_>,
    context: ServiceContext<'_>,
    family: &Family,
    main: ProcessId,
    message: Message,
) -> Result<Result<EventKind, Problem>> {
    let (service, tree) = (context.service, table::tree::read(&family.members));
    let signal = match (message, &service.reload_command) {
        (Message::Signal(signal), _) => signal,
        (Message::Reload, None) => service.reload_signal.unwrap_or(Signal::HUP),
        (Message::Reload, Some(line)) => {
            let invocation = context.invocation(line).with("TICKWARDEN_PID", tree.program_pid(main));
            let (config, mut outcome) = (context.config, Ok(EventKind::Reloaded));
            if session.acts() {
                let (timeout, mark) =
                    (session.deadline.left(), command::fresh_mark(config.owner(Purpose::Hook)));
                let (output, _) =
                    session.wait_for(|_| command::run(&invocation, timeout, mark, Leftovers::Keep))?;
                if let Err(cause) = output.redacted(config.redactor()).into_result() {
                    outcome = Err(Problem::bad(format!("`reload_command` {cause}")));
                }
            }
            return Ok(outcome);
        }
    };
    if service.external.as_ref().is_some_and(|external| external.matching.is_none()) {
        let problem = Problem::bad("an external service is signalled only if it has `match`");
        return Ok(Err(problem.hint("set `match`, or for a reload `reload_command`")));
    }
    let mut programs = tree.programs(main, Some(signal));
    if message == Message::Reload {
        programs.retain(|it| it.handles.as_ref().is_none_or(|handled| handled.contains(&signal)));
    }
    if programs.is_empty() {
        let problem = Problem::bad(format!("it does not handle {signal}, which would end it"));
        return Ok(Err(problem.hint(format!(
            "run `tickwarden restart {}`, or set `reload_signal` or `reload_command`",
            context.name
        ))));
    }
    for program in programs.iter().filter(|_| session.acts()) {
        signal::send(program.id, signal);
    }
    let pids: Vec<Pid> = programs.iter().map(|program| program.id.pid).collect();
    Ok(Ok(EventKind::Signalled { signal, pids }))
}
