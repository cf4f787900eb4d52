//! `start`, `stop` and `restart`.

use anyhow::Result;

use super::{Context, output};
use crate::config::external::Verb;
use crate::engine::code;
use crate::engine::command::{self, Answer, Attendance};
use crate::engine::session::Caller;
use crate::model::entry::Entry;
use crate::model::error::{Problem, Status};
use crate::model::name::Name;
use crate::plan::Goal;
use crate::plan::commands::{Command, Control, RollingRestart};
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Names {
    /// The services [default: all]
    #[arg(value_name = "SERVICE")]
    pub names: Vec<Name>,
}

#[derive(clap::Args)]
pub struct Start {
    #[command(flatten)]
    services: Names,
    /// Wait until they are healthy, or a task has ended, and not only until they run
    #[arg(long)]
    wait: bool,
}

#[derive(clap::Args)]
pub struct Restart {
    #[command(flatten)]
    start: Start,
    /// Restart although the guard says that the service is busy
    #[arg(long)]
    force: bool,
    /// Restart one at a time, each healthy before the next, and halt at a failure
    #[arg(long)]
    rolling: bool,
}

impl Start {
    fn command(self, verb: Verb, force: bool) -> Control {
        Control {
            verb,
            names: self.services.names,
            goal: if self.wait { Goal::Healthy } else { Goal::Running },
            force,
        }
    }
}

impl Names {
    pub fn purpose(&self) -> Purpose {
        Purpose::Change(self.names.clone())
    }
}

impl Start {
    pub fn purpose(&self) -> Purpose {
        self.services.purpose()
    }
}

impl Restart {
    pub fn purpose(&self) -> Purpose {
        self.start.purpose()
    }
}

pub fn start(context: &Context, args: Start) -> Result<Status> {
    run(context, Verb::Start, &[], &args.command(Verb::Start, false))
}

pub fn restart(context: &Context, Restart { start, force, rolling }: Restart) -> Result<Status> {
    let names = start.services.names.clone();
    match rolling {
        true => run(context, Verb::Restart, &names, &RollingRestart { names: names.clone(), force }),
        false => run(context, Verb::Restart, &names, &start.command(Verb::Restart, force)),
    }
}

pub fn stop(context: &Context, args: Names) -> Result<Status> {
    run(context, Verb::Stop, &[], &Control::new(Verb::Stop, args.names))
}

fn run(
    context: &Context,
    verb: Verb,
    restarted: &[Name],
    request: &impl Command<Outcome = Vec<Problem>>,
) -> Result<Status> {
    let (workspace, command) = (context.workspace()?, verb.to_string());
    let shown = |entry: &Entry| entry.is_progress() && !entry.is_request();
    let progress = |entry: &Entry| {
        if shown(entry) && !context.json {
            context.progress(entry);
        }
    };
    let caller = Caller { progress: &progress, ..context.caller(&command) };
    let Answer { outcome, mut report, .. } = command::run(&workspace, caller, request, Attendance::Stay)?;
    if verb == Verb::Restart {
        report.warnings.extend(code::stale_builds(&workspace, restarted));
    }
    let failures = outcome.unwrap_or_default();
    context.show(&report, |report| {
        for warning in &report.warnings {
            output::warning(warning);
        }
        if failures.is_empty() && !report.events.iter().any(shown) {
            let outcome = if verb == Verb::Stop { "not running; stays stopped" } else { "already running" };
            for entry in report
                .events
                .iter()
                .filter(|entry| entry.is_request() && !workspace.config.services.is_empty())
            {
                output::line(format!("{}: {outcome}", entry.subject));
            }
        }
    });
    for failure in &failures {
        output::error(failure);
    }
    Ok(Status::good_if(failures.is_empty()))
}
