//! `status`.

use anyhow::Result;

use super::Context;
use super::output::{self, or_dash};
use crate::engine::status::{self, Overview, Row};
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::time::Span;

#[derive(clap::Args)]
pub struct Args {
    /// The services to show [default: all]
    #[arg(value_name = "SERVICE")]
    names: Vec<Name>,
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let overview = status::overview(&context.locator.open()?, &args.names)?;
    context.show(&overview, print);
    Ok(Status::Ok)
}

fn print(overview: &Overview) {
    output::table(
        ["SERVICE", "STATE", "PID", "UP", "RESTARTS", "MEMORY", "NOTE"],
        overview.services.iter().map(cells),
    );
    output::line("");
    if let Some(age) = overview.last_tick_age_ms.map(Span::millis) {
        let every = Span::millis(overview.interval_ms);
        let timer = overview
            .timer
            .map_or("no timer installed".into(), |scheduler| format!("{scheduler} timer, every {every}"));
        output::line(format!("last tick {} ago ({timer})", age.rough()));
    }
    for warning in &overview.warnings {
        output::line(format!("warning: {warning}"));
    }
}

fn cells(row: &Row) -> [String; 7] {
    [
        row.name.to_string(),
        row.state.to_string(),
        or_dash(row.pid),
        or_dash(row.uptime_ms.map(|millis| Span::millis(millis).rough())),
        if row.restarts == 0 { "0".into() } else { format!("{} of {}", row.restarts, row.max_restarts) },
        or_dash(row.memory_bytes),
        row.reason.clone().unwrap_or_default(),
    ]
}
