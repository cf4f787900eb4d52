//! `mode`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::engine::command::{self, Answer, Attendance};
use crate::engine::session::Caller;
use crate::model::entry::Entry;
use crate::model::error::{Problem, Status};
use crate::model::name::{self, Name};
use crate::plan::commands::SwitchMode;
use crate::report;
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Args {
    /// The mode to switch to; `default` is each service's own command [default: show the modes]
    mode: Option<Name>,
    /// The services to switch [default: all that have the mode]
    #[arg(value_name = "SERVICE")]
    services: Vec<Name>,
    /// Record the request and leave it to the ticks
    #[arg(long, requires = "mode")]
    detach: bool,
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        match self.mode {
            Some(_) => Purpose::Change(self.services.clone()),
            None => Purpose::Read(Vec::new()),
        }
    }
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let workspace = context.workspace()?;
    let (mut failure, mut place) = (None, "logs");
    if let Some(mode) = &args.mode {
        let (progress, attendance) = (
            |entry: &Entry| context.progress(entry),
            if args.detach { Attendance::Detach } else { Attendance::Stay },
        );
        let request = SwitchMode { mode: mode.clone(), services: args.services.clone() };
        let Answer { outcome, report, .. } = command::run(
            &workspace,
            Caller { progress: &progress, ..context.caller("mode") },
            &request,
            attendance,
        )?;
        for warning in &report.warnings {
            output::warning(warning);
        }
        if let Some(switch) = outcome.flatten() {
            place = if switch.output.is_empty() { place } else { "jobs" };
            failure = switch.failure.map(|cause| format!("cannot switch to {mode}: {cause}"));
            if !switch.output.is_empty() {
                output::note(&switch.output);
            }
        }
    }
    let rows = report::modes::modes(&workspace.reopen()?)?;
    context.show(&json!({"services": rows, "failure": failure}), |_| {
        output::table(
            ["SERVICE", "MODE", "MODES"],
            rows.iter().map(|row| [row.name.to_string(), row.mode.clone(), name::list(&row.modes)]),
        );
    });
    if let Some(cause) = &failure {
        output::error(
            &Problem::bad(cause).hint(format!("it keeps its previous mode; see `tickwarden {place}`")),
        )
    }
    Ok(Status::good_if(failure.is_none()))
}
