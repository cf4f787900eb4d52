//! `tick`, `recover` and `escalate`.

use anyhow::Result;

use super::{Context, output};
use crate::engine::session::{Caller, Report};
use crate::model::entry::{Entry, Origin};
use crate::model::error::Status;
use crate::model::event::EventKind;
use crate::model::finding::Kind;
use crate::model::name::Name;
use crate::workspace::Workspace;

pub type TickPart = fn(&Workspace, Caller<'_>) -> Result<Report>;

pub fn run(context: &Context, command: &str, stage: TickPart) -> Result<Status> {
    let workspace = context.locator.open()?;
    workspace.use_pinned_network();
    let report = stage(&workspace, Caller { origin: Origin::Tick, ..context.caller(command) })?;
    context.show(&report, |report| {
        let watched = output::is_terminal() || report.dry_run;
        let about_config = |entry: &Entry| {
            entry.subject == Name::tickwarden() && matches!(entry.kind(), Some(EventKind::Finding(fault)) if fault.kind == Kind::ConfigInvalid)
        };
        let is_shown = |entry: &Entry| entry.is_news() || (watched && entry.is_progress());
output::events(report, |entry| is_shown(entry) && !about_config(entry));
        if watched && !report.events.iter().any(is_shown) {
            output::line(match &report.skipped_for {
                Some(holder) => format!("skipped: {holder} holds the lock"),
                None => "nothing to do".into(),
            });
        }
    });
    Ok(config_status(&workspace, &report))
}

/// A broken config is always an exit code, but a timer's log or mailbox gets the text only once.
pub fn config_status(workspace: &Workspace, report: &Report) -> Status {
    let Some(problem) = workspace.broken.as_ref().filter(|_| report.skipped_for.is_none()) else {
        return Status::Ok;
    };
    if report.config_error_is_news || output::is_terminal() {
        output::error(problem);
        output::note("the last good config stays in force");
    }
    Status::Usage
}
