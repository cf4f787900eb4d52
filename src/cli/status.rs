//! `status`.

use std::collections::BTreeMap;

use anstyle::{AnsiColor, Style};
use anyhow::Result;
use indexmap::IndexSet;
use serde::Serialize;

use super::Context;
use super::output::{self, or_dash};
use super::screen::{Row, Screen};
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::report::status::{
    self, CheckCondition, Condition, GroupRow, Level, Overview, ProjectAnswer, ProjectStatus, ServiceRow,
};
use crate::workspace::{Purpose, Workspace};

const WATCH_PAUSE: Span = Span::secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// The services, groups or checks to show [default: all]
    #[arg(value_name = "SERVICE")]
    names: Vec<Name>,
    /// Show it anew every second, until you interrupt it; with --json, one object on each line
    #[arg(long, short)]
    watch: bool,
    /// Show every project of yours, wherever it is
    #[arg(long, short)]
    all: bool,
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        if self.all { Purpose::NoSearch } else { Purpose::Read(self.names.clone()) }
    }
}

#[derive(Serialize)]
#[serde(untagged)]
enum Answer {
    One(Box<Overview>),
    All { projects: Vec<ProjectStatus> },
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    loop {
        let answer = match args.all {
            true => Answer::All { projects: status::of_all_projects(&context.locator, &args.names)? },
            false => Answer::One(status::overview_with_cpu(&context.locator.open()?, &args.names)?.into()),
        };
        let screen = || match &answer {
            Answer::One(overview) => draw(Screen::new(), overview),
            Answer::All { projects } => draw_all(projects),
        };
        if !args.watch {
            context.show(&answer, |_| _ = screen().print());
            return Ok(Status::Ok);
        }
        if !if context.json { output::json_line(&answer) } else { screen().redraw() } {
            return Ok(Status::Ok);
        }
        std::thread::sleep(WATCH_PAUSE.into());
    }
}

pub fn show(context: &Context, workspace: &Workspace, names: &[Name]) -> Result<()> {
    context.show(&status::overview_with_cpu(workspace, names)?, |overview| {
        _ = draw(Screen::new(), overview).print()
    });
    Ok(())
}

fn style_of(condition: Condition) -> Style {
    match condition {
        Condition::Healthy => AnsiColor::Green.on_default(),
        Condition::Starting | Condition::Backoff | Condition::Unknown => AnsiColor::Yellow.on_default(),
        Condition::Unhealthy | Condition::GaveUp => AnsiColor::Red.on_default().bold(),
        Condition::Stopped | Condition::Scheduled | Condition::Exited => Style::new().dimmed(),
    }
}

fn draw_all(projects: &[ProjectStatus]) -> Screen {
    let mut screen = Screen::new();
    if projects.is_empty() {
        screen.paragraph("you have no projects; `tickwarden add NAME -- COMMAND` begins one", Style::new());
    }
    for (index, project) in projects.iter().enumerate() {
        if index > 0 {
            screen.paragraph("", Style::new());
        }
        screen.paragraph(&project.config, Style::new().bold().underline());
        match &project.answer {
            ProjectAnswer::Overview(overview) => screen = draw(screen, overview),
            ProjectAnswer::Unreadable { error } => {
                screen.paragraph(&format!("error: {error}"), AnsiColor::Red.on_default())
            }
        }
    }
    screen
}

fn draw(mut screen: Screen, overview: &Overview) -> Screen {
    let index = Index {
        services: overview.services.iter().map(|row| (&row.name, row)).collect(),
        groups: overview.groups.iter().map(|row| (&row.name, row)).collect(),
    };
    let is_top = |group: &Option<Name>| group.as_ref().is_none_or(|name| !index.groups.contains_key(name));
    let mut rows: Vec<Row> =
        overview.services.iter().filter(|row| is_top(&row.group)).map(service_cells).collect();
    for root in overview.groups.iter().filter(|group| is_top(&group.group)) {
        rows.extend(tree(&index, &root.name));
    }
    if !rows.is_empty() || overview.checks.is_empty() {
        let mut header =
            vec!["SERVICE", "STATE", "PID", "UP", "RESTARTS", "MEMORY", "CPU", "REVISION", "NOTE"];
        if overview.services.iter().all(|it| it.revision.is_none()) {
            let column = header.len() - 2;
            header.remove(column);
            rows.iter_mut().for_each(|row| _ = row.cells.remove(column));
        }
        screen.table(&header, rows, &["PID", "MEMORY", "CPU", "RESTARTS", "UP"]);
        screen.paragraph("", Style::new());
    }
    if !overview.checks.is_empty() {
        let rows = overview.checks.iter().map(|check| Row {
            cells: vec![
                check.name.to_string(),
                check.state.to_string(),
                check.reason.clone().unwrap_or_default(),
            ],
            state_style: style_of(match check.state {
                CheckCondition::Ok => Condition::Healthy,
                CheckCondition::GaveUp => Condition::GaveUp,
                _ => Condition::Unknown,
            }),
        });
        screen.table(&["CHECK", "STATE", "NOTE"], rows.collect(), &[]);
        screen.paragraph("", Style::new());
    }
    if let Some(age) = overview.last_tick_age_ms.map(Span::millis) {
        let every = Span::millis(overview.interval_ms);
        let timer = overview
            .timer
            .map_or("no timer installed".into(), |scheduler| format!("{scheduler} timer, every {every}"));
        screen.paragraph(&format!("last tick {} ago ({timer})", age.rough()), Style::new().dimmed());
    }
    if overview.verdict.level != Level::Ok {
        let subjects =
            IndexSet::<_>::from_iter(overview.verdict.findings.iter().map(|it| &it.finding.subject));
        let color =
            if overview.verdict.level == Level::Critical { AnsiColor::Red } else { AnsiColor::Yellow };
        let line = format!("not well ({}): {}", overview.verdict.level, crate::model::name::list(subjects));
        screen.paragraph(&crate::model::text::head(&line, 300), color.on_default());
    }
    for warning in &overview.warnings {
        screen.paragraph(&format!("warning: {warning}"), AnsiColor::Yellow.on_default());
    }
    screen
}

struct Index<'a> {
    services: BTreeMap<&'a Name, &'a ServiceRow>,
    groups: BTreeMap<&'a Name, &'a GroupRow>,
}

/// A member's row, and below it those of its own members.
fn tree(all: &Index<'_>, name: &Name) -> Vec<Row> {
    let Some(group) = all.groups.get(name) else {
        return Vec::from_iter(all.services.get(name).copied().map(service_cells));
    };
    let mut rows = vec![group_cells(group)];
    for (index, member) in group.members.iter().enumerate() {
        let [first, rest] =
            if index + 1 == group.members.len() { ["└─ ", "   "] } else { ["├─ ", "│  "] };
        for (line, mut row) in tree(all, member).into_iter().enumerate() {
            row.cells[0].insert_str(0, if line == 0 { first } else { rest });
            rows.push(row);
        }
    }
    rows
}

fn spent(restarts: usize, of: usize) -> String {
    if restarts == 0 { "0".into() } else { format!("{restarts} of {of}") }
}

fn group_cells(group: &GroupRow) -> Row {
    let restarts = spent(group.restarts, group.max_restarts);
    let cells = vec![
        group.name.to_string(),
        group.state.to_string(),
        "-".into(),
        "-".into(),
        restarts,
        "-".into(),
        "-".into(),
        "-".into(),
        group.strategy.to_string(),
    ];
    Row { cells, state_style: style_of(group.state) }
}

fn service_cells(row: &ServiceRow) -> Row {
    let cells = vec![
        row.name.to_string(),
        row.state.to_string(),
        or_dash(row.pid),
        or_dash(row.uptime_ms.map(|millis| Span::millis(millis).rough())),
        if row.group.is_some() { row.restarts.to_string() } else { spent(row.restarts, row.max_restarts) },
        or_dash(row.memory_bytes),
        or_dash(row.cpu_percent.map(|percent| format!("{percent}%"))),
        or_dash(row.revision.as_ref().map(|rev| format!("{rev:.12}"))),
        row.reason
            .clone()
            .or_else(|| {
                let crash = row.last_crash.as_ref()?;
                Some(format!("{} {} ago", crash.cause, crash.recent?.rough()))
            })
            .unwrap_or_default(),
    ];
    Row { cells, state_style: style_of(row.state) }
}
