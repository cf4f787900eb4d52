//! `pause`, `resume` and `silence`.

use anyhow::Result;

use super::control::Names;
use super::{Context, output};
use crate::engine::control::{self, Request};
use crate::model::error::Status;
use crate::model::name::{self, Name};
use crate::model::time::Span;

#[derive(clap::Args)]
pub struct Pause {
    #[command(flatten)]
    services: Names,
    /// Resume by itself after this long [default: wait for `resume`]
    #[arg(long = "for", value_name = "DURATION")]
    span: Option<Span>,
}

#[derive(clap::Args)]
pub struct Silence {
    /// Whose alerts to hold [default: all]
    #[arg(value_name = "SUBJECT")]
    subjects: Vec<Name>,
    /// For how long
    #[arg(long = "for", value_name = "DURATION", required_unless_present = "end")]
    span: Option<Span>,
    /// End the silence now
    #[arg(long, conflicts_with = "span")]
    end: bool,
}

pub fn pause(context: &Context, args: &Pause) -> Result<Status> {
    run(context, "pause", Request::Pause(args.span), &args.services.names)
}

pub fn resume(context: &Context, args: &Names) -> Result<Status> {
    run(context, "resume", Request::Resume, &args.names)
}

pub fn silence(context: &Context, args: &Silence) -> Result<Status> {
    run(context, "silence", args.span.map_or(Request::Unsilence, Request::Silence), &args.subjects)
}

fn run(context: &Context, command: &str, request: Request, subjects: &[Name]) -> Result<Status> {
    let report = control::hold(&context.workspace()?, context.caller(command), request, subjects)?;
    let whom = if subjects.is_empty() { "all services".into() } else { name::list(subjects) };
    let outcome = match request {
        Request::Pause(Some(span)) => format!("paused {whom} for {span}"),
        Request::Pause(None) => format!("paused {whom} until `tickwarden resume`"),
        Request::Silence(span) => format!("silenced alerts about {whom} for {span}"),
        Request::Unsilence => format!("alerts about {whom} are not silenced"),
        _ => format!("ticks act on {whom}"),
    };
    context.show(&report, |report| {
        output::events(report, |entry| !entry.is_request() && entry.is_news());
        output::line(if report.dry_run { format!("(dry run) {outcome}") } else { outcome });
    });
    Ok(Status::Ok)
}
