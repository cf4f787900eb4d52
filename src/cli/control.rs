//! `start`, `stop` and `restart`.

use anyhow::Result;

use super::{Context, output};
use crate::engine::control::{self, ControlOptions, ControlReport, Goal, Request};
use crate::engine::session::Caller;
use crate::model::entry::Entry;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::workspace::Workspace;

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
    fn wish(&self, force: bool) -> ControlOptions {
        ControlOptions { goal: if self.wait { Goal::Healthy } else { Goal::Running }, force }
    }
}

pub fn start(context: &Context, args: &Start) -> Result<Status> {
    run(context, Request::Start, |workspace, caller| {
        control::control(workspace, caller, Request::Start, &args.services.names, args.wish(false))
    })
}

pub fn restart(context: &Context, args: &Restart) -> Result<Status> {
    let names = &args.start.services.names;
    run(context, Request::Restart, |workspace, caller| match args.rolling {
        true => control::restart_rolling(workspace, caller, names, args.force),
        false => control::control(workspace, caller, Request::Restart, names, args.start.wish(args.force)),
    })
}

pub fn stop(context: &Context, args: &Names) -> Result<Status> {
    let wish = ControlOptions { goal: Goal::Running, force: false };
    run(context, Request::Stop, |workspace, caller| {
        control::control(workspace, caller, Request::Stop, &args.names, wish)
    })
}

fn run(
    context: &Context,
    request: Request,
    work: impl FnOnce(&Workspace, Caller<'_>) -> Result<ControlReport>,
) -> Result<Status> {
    let (workspace, command) = (context.workspace()?, request.to_string());
    let shown = |entry: &Entry| entry.is_progress() && !entry.is_request();
    let progress = |entry: &Entry| {
        if shown(entry) && !context.json {
            context.progress(entry);
        }
    };
    let caller = Caller { progress: &progress, ..context.caller(&command) };
    let ControlReport { report, failures } = work(&workspace, caller)?;
    context.show(&report, |report| {
        for warning in &report.warnings {
            output::warning(warning);
        }
        if failures.is_empty() && !report.events.iter().any(shown) {
            let outcome =
                if request == Request::Stop { "not running; stays stopped" } else { "already running" };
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
