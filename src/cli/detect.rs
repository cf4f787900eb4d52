//! `detect`.

use anyhow::Result;

use super::{Context, output, tick};
use crate::engine;
use crate::model::error::Status;

#[derive(clap::Args)]
pub struct Detect {}

pub fn run(context: &Context, _: &Detect) -> Result<Status> {
    let workspace = context.locator.open()?;
    let report = engine::tick::detect(&workspace, context.caller("detect"))?;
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
