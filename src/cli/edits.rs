//! `try` and `changed`.

use anyhow::Result;

use super::{Context, output};
use crate::engine::code;
use crate::engine::command::{self, Answer, Attendance};
use crate::engine::session::{Caller, RunMode};
use crate::model::edit_try::{TryOrder, TryVerdict};
use crate::model::entry::Entry;
use crate::model::error::Status;
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::plan::commands::{AnnounceChange, TryEdit};
use crate::report::tries::{self, TryView};
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Which {
    /// A service that has the code [default: all of the caller's repository, or of the only one]
    service: Option<Name>,
}

impl Which {
    /// A service that runs the command means its own repository.
    fn name(&self) -> Option<Name> {
        self.service.clone().or_else(|| std::env::var("TICKWARDEN_SERVICE").ok()?.parse().ok())
    }
}

#[derive(clap::Args)]
pub struct Changed {
    #[command(flatten)]
    which: Which,
    /// Wait for the builds and the restarts, and exit 1 if one fails
    #[arg(long)]
    wait: bool,
}

#[derive(clap::Args)]
pub struct Try {
    #[command(flatten)]
    which: Which,
    /// How long the edit must run well
    #[arg(long = "for", value_name = "DURATION", default_value_t = TryOrder::USUAL_WATCH)]
    watch: Span,
    /// Restart although the guard says that the service is busy
    #[arg(long)]
    force: bool,
    /// Record the request and leave it to the ticks
    #[arg(long)]
    detach: bool,
    /// Try nothing, and show the verdict of the last try; exits 1 unless it has passed
    #[arg(long, conflicts_with_all = ["watch", "force", "detach"])]
    result: bool,
}

impl Changed {
    pub fn purpose(&self) -> Purpose {
        Purpose::Change(Vec::from_iter(self.which.name()))
    }
}

impl Try {
    pub fn purpose(&self) -> Purpose {
        let names = Vec::from_iter(self.which.name());
        if self.result { Purpose::Read(names) } else { Purpose::Change(names) }
    }
}

pub fn changed(context: &Context, Changed { which, wait }: &Changed) -> Result<Status> {
    let workspace = context.workspace()?;
    let service = which.name().map_or_else(|| code::select_repository(&workspace.config, None), Ok)?;
    let attendance = if *wait { Attendance::Stay } else { Attendance::Detach };
    let answer =
        command::run(&workspace, context.caller("changed"), &AnnounceChange { service }, attendance)?;
    context.report(&answer.report);
    let failures = answer.outcome.unwrap_or_default();
    failures.iter().for_each(output::error);
    Ok(Status::good_if(failures.is_empty()))
}

pub fn try_edit(context: &Context, args: &Try) -> Result<Status> {
    let (workspace, named) = (context.workspace()?, args.which.name());
    if args.result {
        return Ok(show(context, &tries::last(&workspace, named.as_ref())?));
    }
    let order = TryOrder { watch: args.watch, force: args.force, is_named: args.which.service.is_some() };
    let request = TryEdit { lead: code::select_repository(&workspace.config, named.as_ref())?, order };
    // The verdict is printed at the end, with all that goes with it.
    let is_verdict = |entry: &Entry| {
        matches!(entry.kind(), Some(EventKind::TryEnded { .. } | EventKind::IncidentEscalated { .. }))
    };
    let progress = |entry: &Entry| {
        if !is_verdict(entry) {
            context.progress(entry);
        }
    };
    let caller = Caller { progress: &progress, ..context.caller("try") };
    let attendance = if args.detach { Attendance::Detach } else { Attendance::Stay };
    let Answer { ticket: id, report, .. } = command::run(&workspace, caller, &request, attendance)?;
    report.warnings.iter().for_each(|warning| output::warning(warning));
    if context.mode == RunMode::DryRun {
        context.show(&report, |_| ());
        return Ok(Status::Ok);
    }
    let status = show(context, &tries::numbered(&workspace.reopen()?, id)?);
    Ok(if args.detach { Status::Ok } else { status })
}

fn show(context: &Context, view: &TryView) -> Status {
    context.show(view, |TryView { id, verdict, summary, explanation, output, way_back, .. }| {
        output::line(format!("try {id} {verdict}: {summary}"));
        if *verdict == TryVerdict::Pending {
            return output::line("ticks finish it, and `tickwarden try --result` shows the verdict");
        }
        if explanation.as_ref().is_none_or(|it| it != output.trim()) {
            output::quoted(output);
        }
        explanation.iter().for_each(|line| output::line(format!("cause: {line}")));
        way_back.iter().for_each(|line| output::line(format!("to get back {line}")));
    });
    Status::good_if(view.verdict == TryVerdict::Passed)
}
