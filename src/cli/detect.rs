//! `detect`.

use anyhow::Result;

use super::{Context, nagios, output, tick};
use crate::engine;
use crate::model::error::Status;
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Detect {
    /// Answer as a Nagios plugin: one line, and exit 0 OK, 1 WARNING, 2 CRITICAL or 3 UNKNOWN
    #[arg(long, conflicts_with = "json")]
    nagios: bool,
}

impl Detect {
    pub fn purpose(&self) -> Purpose {
        // Nagios needs every error in its own form.
        if self.nagios { Purpose::Optional } else { Purpose::Change(Vec::new()) }
    }
}

pub fn run(context: &Context, args: &Detect) -> Result<Status> {
    if args.nagios {
        return Ok(nagios::run(context));
    }
    let workspace = context.locator.open()?;
    let (report, _) = engine::tick::detect(&workspace, context.caller("detect"))?;
    context.show(&report, |report| {
        let rows = report.findings.iter().map(|found| {
            [found.subject.to_string(), found.fault.kind.to_string(), found.fault.detail.clone()]
        });
        output::table(["", "", ""], rows);
        output::events(report, |_| false);
        if report.findings.is_empty() && output::is_terminal() {
            output::line("no findings");
        }
    });
    Ok(tick::config_status(&workspace, &report).max(Status::good_if(report.findings.is_empty())))
}
