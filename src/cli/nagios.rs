//! `detect --nagios`: one line, and the exit codes of a monitoring plugin.

use anyhow::Result;

use super::{Context, output};
use crate::engine::tick;
use crate::model::error::{Problem, Status};
use crate::model::finding::Kind;
use crate::model::name::Name;
use crate::model::text;
use crate::report::status::{self, Condition};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum NagiosLevel {
    Ok,
    Warning,
    Unknown,
    Critical,
}

pub fn run(context: &Context) -> Status {
    let (level, summary, figures) = examine(context)
        .unwrap_or_else(|error| (NagiosLevel::Unknown, Problem::of(&error).message, String::new()));
    answer(level, &summary, &figures)
}

/// The usual exit code for wrong usage would mean CRITICAL.
pub fn misused(error: &clap::Error) -> Status {
    answer(NagiosLevel::Unknown, error.to_string().lines().next().unwrap_or_default(), "")
}

fn answer(level: NagiosLevel, summary: &str, figures: &str) -> Status {
    // A plugin's codes are 0 to 3 like ours, with other meanings.
    let (word, status) = match level {
        NagiosLevel::Ok => ("OK", Status::Ok),
        NagiosLevel::Warning => ("WARNING", Status::Bad),
        NagiosLevel::Critical => ("CRITICAL", Status::Usage),
        NagiosLevel::Unknown => ("UNKNOWN", Status::Broken),
    };
    // A bar would begin the performance data.
    let summary = text::head(&text::one_line(summary), 1000).replace('|', "/");
    output::line(format!("TICKWARDEN {word} - {summary}{figures}"));
    status
}

fn examine(context: &Context) -> Result<(NagiosLevel, String, String)> {
    let workspace = context.locator.open()?;
    let (report, now) =
        (tick::detect(&workspace, context.caller("detect"))?, status::overview(&workspace, &[])?);
    let mut troubles = Vec::new();
    troubles.extend(now.ticks_stopped.then(|| (NagiosLevel::Critical, "ticks have stopped".to_owned())));
    for row in now.services.iter().filter(|row| row.state == Condition::GaveUp) {
        troubles.push((NagiosLevel::Critical, format!("{}: gave up", row.name)));
    }
    let is_found = |name: &Name| report.findings.iter().any(|found| found.subject == *name);
    for row in now.services.iter().filter(|row| row.lacks_release && !is_found(&row.name)) {
        troubles.push((
            NagiosLevel::Critical,
            format!("{}: {}", row.name, row.reason.as_deref().unwrap_or("down")),
        ));
    }
    for found in &report.findings {
        let is_down =
            now.services.iter().any(|row| row.name == found.subject && row.state != Condition::Healthy);
        let level = match (is_down, found.fault.kind) {
            (_, Kind::CannotTell) if workspace.config.services.contains_key(&found.subject) => {
                NagiosLevel::Unknown
            }
            (true, _) => NagiosLevel::Critical,
            (false, _) => NagiosLevel::Warning,
        };
        troubles.push((level, format!("{}: {}", found.subject, found.fault.detail)));
    }
    troubles
        .extend(workspace.broken.iter().map(|_| (NagiosLevel::Warning, "the config is broken".to_owned())));
    troubles.sort_by_key(|(level, _)| std::cmp::Reverse(*level));

    let (healthy, all) =
        (now.services.iter().filter(|row| row.state == Condition::Healthy).count(), now.services.len());
    let figures = format!(
        " | healthy={healthy};;;0;{all} findings={};;;0 incidents={};;;0",
        report.findings.len(),
        now.open_incidents
    );
    let level = troubles.first().map_or(NagiosLevel::Ok, |(level, _)| *level);
    let summary = troubles.into_iter().map(|(_, text)| text).reduce(|all, next| format!("{all}, {next}"));
    Ok((level, summary.unwrap_or(format!("{healthy} of {} healthy", text::count(all, "service"))), figures))
}
