//! `start`, `stop` and `restart`.

use anyhow::Result;

use super::{Context, output};
use crate::engine::control::{self, ControlOptions, ControlReport, Goal, Request};
use crate::engine::session::Caller;
use crate::model::entry::Entry;
use crate::model::error::Status;
use crate::model::name::Name;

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
    /// Wait until they are healthy, and not only until they run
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
}

impl Start {
    fn wish(&self, force: bool) -> ControlOptions {
        ControlOptions { goal: if self.wait { Goal::Healthy } else { Goal::Running }, force }
    }
}

pub fn start(context: &Context, args: &Start) -> Result<Status> {
    run(context, Request::Start, &args.services, args.wish(false))
}

pub fn restart(context: &Context, args: &Restart) -> Result<Status> {
    run(context, Request::Restart, &args.start.services, args.start.wish(args.force))
}

pub fn stop(context: &Context, args: &Names) -> Result<Status> {
    run(context, Request::Stop, args, ControlOptions { goal: Goal::Running, force: false })
}

fn run(context: &Context, request: Request, args: &Names, wish: ControlOptions) -> Result<Status> {
    let (workspace, command) = (context.workspace()?, request.to_string());
    let shown = |entry: &Entry| entry.is_progress() && !entry.is_request();
    let progress = |entry: &Entry| {
        if shown(entry) && !context.json {
            context.progress(entry);
        }
    };
    let caller = Caller { progress: &progress, ..context.caller(&command) };
    let ControlReport { report, failures } =
        control::control(&workspace, caller, request, &args.names, wish)?;
    context.show(&report, |report| {
        for warning in &report.warnings {
            output::warning(warning);
        }
        if failures.is_empty() && !report.events.iter().any(shown) {
            let outcome =
                if request == Request::Stop { "not running; stays stopped" } else { "already running" };
            for entry in report.events.iter().filter(|entry| entry.is_request()) {
                output::line(format!("{}: {outcome}", entry.subject));
            }
        }
    });
    for failure in &failures {
        output::error(failure);
    }
    Ok(Status::good_if(failures.is_empty()))
}
