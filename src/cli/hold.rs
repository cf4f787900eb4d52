//! `pause`, `resume` and `silence`.

use anyhow::Result;

use super::Context;
use super::control::Names;
use crate::engine::control::{self, Request};
use crate::model::error::Status;
use crate::model::name::Name;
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
    context.report(&control::hold(&context.workspace()?, context.caller(command), request, subjects)?);
    Ok(Status::Ok)
}
