//! `status`.

use std::collections::BTreeMap;

use anyhow::Result;

use super::Context;
use super::output::{self, or_dash};
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::report::status::{self, GroupRow, Overview, ServiceRow};

#[derive(clap::Args)]
pub struct Args {
    /// The services, groups or checks to show [default: all]
    #[arg(value_name = "SERVICE")]
    names: Vec<Name>,
}

type Cells = [String; 7];

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let overview = status::overview(&context.locator.open()?, &args.names)?;
    context.show(&overview, print);
    Ok(Status::Ok)
}

fn print(overview: &Overview) {
    let index = Index {
        services: overview.services.iter().map(|row| (&row.name, row)).collect(),
        groups: overview.groups.iter().map(|row| (&row.name, row)).collect(),
    };
    let is_top = |group: &Option<Name>| group.as_ref().is_none_or(|name| !index.groups.contains_key(name));
    let mut rows: Vec<Cells> =
        overview.services.iter().filter(|row| is_top(&row.group)).map(service_cells).collect();
    for root in overview.groups.iter().filter(|group| is_top(&group.group)) {
        rows.extend(tree(&index, &root.name));
    }
    if !rows.is_empty() || overview.checks.is_empty() {
        output::table(["SERVICE", "STATE", "PID", "UP", "RESTARTS", "MEMORY", "NOTE"], rows);
        output::line("");
    }
    if !overview.checks.is_empty() {
        let rows = overview.checks.iter().map(|check| {
            [check.name.to_string(), check.state.to_string(), check.reason.clone().unwrap_or_default()]
        });
        output::table(["CHECK", "STATE", "NOTE"], rows);
        output::line("");
    }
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

struct Index<'a> {
    services: BTreeMap<&'a Name, &'a ServiceRow>,
    groups: BTreeMap<&'a Name, &'a GroupRow>,
}

/// A member's row, and below it those of its own members.
fn tree(all: &Index<'_>, name: &Name) -> Vec<Cells> {
    let Some(group) = all.groups.get(name) else {
        return Vec::from_iter(all.services.get(name).copied().map(service_cells));
    };
    let mut rows = vec![group_cells(group)];
    for (index, member) in group.members.iter().enumerate() {
        let [first, rest] =
            if index + 1 == group.members.len() { ["└─ ", "   "] } else { ["├─ ", "│  "] };
        for (line, mut cells) in tree(all, member).into_iter().enumerate() {
            cells[0].insert_str(0, if line == 0 { first } else { rest });
            rows.push(cells);
        }
    }
    rows
}

fn spent(restarts: usize, of: usize) -> String {
    if restarts == 0 { "0".into() } else { format!("{restarts} of {of}") }
}

fn group_cells(group: &GroupRow) -> Cells {
    let restarts = spent(group.restarts, group.max_restarts);
    [
        group.name.to_string(),
        group.state.to_string(),
        "-".into(),
        "-".into(),
        restarts,
        "-".into(),
        group.strategy.to_string(),
    ]
}

fn service_cells(row: &ServiceRow) -> Cells {
    [
        row.name.to_string(),
        row.state.to_string(),
        or_dash(row.pid),
        or_dash(row.uptime_ms.map(|millis| Span::millis(millis).rough())),
        if row.group.is_some() { row.restarts.to_string() } else { spent(row.restarts, row.max_restarts) },
        or_dash(row.memory_bytes),
        row.reason
            .clone()
            .or_else(|| {
                let crash = row.last_crash.as_ref()?;
                Some(format!("{} {} ago", crash.cause, crash.recent?.rough()))
            })
            .unwrap_or_default(),
    ]
}
