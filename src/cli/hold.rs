//! `pause`, `resume` and `silence`.

use anyhow::Result;

use super::control::Names;
use super::{Context, output};
use crate::engine::command::{self, Answer, Attendance};
use crate::model::error::Status;
use crate::model::name::{self, Name};
use crate::model::time::Span;
use crate::model::wishes::HoldKind;
use crate::plan::commands::{Hold, HoldLength};
use crate::workspace::Purpose;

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

impl Pause {
    pub fn purpose(&self) -> Purpose {
        self.services.purpose()
    }
}

impl Silence {
    pub fn purpose(&self) -> Purpose {
        Purpose::Change(self.subjects.clone())
    }
}

pub fn pause(context: &Context, args: &Pause) -> Result<Status> {
    run(
        context,
        "pause",
        HoldKind::Pause,
        args.span.map_or(HoldLength::UntilLifted, HoldLength::For),
        &args.services.names,
    )
}

pub fn resume(context: &Context, args: &Names) -> Result<Status> {
    run(context, "resume", HoldKind::Pause, HoldLength::Lift, &args.names)
}

pub fn silence(context: &Context, args: &Silence) -> Result<Status> {
    run(
        context,
        "silence",
        HoldKind::Silence,
        args.span.map_or(HoldLength::Lift, HoldLength::For),
        &args.subjects,
    )
}

fn run(
    context: &Context,
    command: &str,
    kind: HoldKind,
    length: HoldLength,
    subjects: &[Name],
) -> Result<Status> {
    let hold = Hold { kind, length, subjects: subjects.to_vec() };
    let Answer { ticket: warnings, mut report, .. } =
        command::run(&context.workspace()?, context.caller(command), &hold, Attendance::Stay)?;
    report.warnings.extend(warnings);
    let whom = if subjects.is_empty() { "all services".into() } else { name::list(subjects) };
    let outcome = match (kind, length) {
        (HoldKind::Pause, HoldLength::For(span)) => format!("paused {whom} for {span}"),
        (HoldKind::Pause, HoldLength::UntilLifted) => format!("paused {whom} until `tickwarden resume`"),
        (HoldKind::Silence, HoldLength::For(span)) => format!("silenced alerts about {whom} for {span}"),
        (HoldKind::Silence, _) => format!("alerts about {whom} are not silenced"),
        (HoldKind::Pause, HoldLength::Lift) => format!("ticks act on {whom}"),
    };
    context.show(&report, |report| {
        output::events(report, |entry| !entry.is_request() && entry.is_news());
        output::line(if report.dry_run { format!("(dry run) {outcome}") } else { outcome });
    });
    Ok(Status::Ok)
}
