//! `start`, `stop` and `restart`.

use anyhow::Result;

use super::{Context, output};
use crate::engine::control::{self, Goal, Outcome, Request};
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

pub fn start(context: &Context, request: Request, args: &Start) -> Result<Status> {
    run(context, request, &args.services, if args.wait { Goal::Healthy } else { Goal::Running })
}

pub fn stop(context: &Context, args: &Names) -> Result<Status> {
    run(context, Request::Stop, args, Goal::Running)
}

fn run(context: &Context, request: Request, args: &Names, goal: Goal) -> Result<Status> {
    let (workspace, command) = (context.workspace()?, request.to_string());
    let Outcome { report, failures } =
        control::control(&workspace, context.caller(&command), request, &args.names, goal)?;
    context.show(&report, |report| {
        let shown = |entry: &crate::model::event::Entry| {
            (entry.is_news() || entry.is("healthy")) && !entry.is("request")
        };
        output::events(report, shown);
        if failures.is_empty() && !report.events.iter().any(shown) {
            output::line(if request == Request::Stop {
                "not running; stays stopped"
            } else {
                "already running"
            });
        }
    });
    failures.iter().for_each(output::error);
    Ok(Status::good_if(failures.is_empty()))
}
