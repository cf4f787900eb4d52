//! `detect --nagios`: one line, and the exit codes of a monitoring plugin.

use anyhow::Result;

use super::{Context, output};
use crate::engine::tick;
use crate::model::error::{Problem, Status};
use crate::model::name::Name;
use crate::model::text;
use crate::report::status::{Condition, Level, RatedFinding};

pub fn run(context: &Context) -> Status {
    let (level, summary, figures) =
        examine(context).unwrap_or_else(|error| (Level::Unknown, Problem::of(&error).message, String::new()));
    answer(level, &summary, &figures)
}

/// The usual exit code for wrong usage would mean CRITICAL.
pub fn misused(error: &clap::Error) -> Status {
    answer(Level::Unknown, error.to_string().lines().next().unwrap_or_default(), "")
}

fn answer(level: Level, summary: &str, figures: &str) -> Status {
    // A plugin's codes are 0 to 3 like ours, with other meanings.
    let (word, status) = match level {
        Level::Ok => ("OK", Status::Ok),
        Level::Warning => ("WARNING", Status::Bad),
        Level::Critical => ("CRITICAL", Status::Usage),
        Level::Unknown => ("UNKNOWN", Status::Broken),
    };
    // A bar would begin the performance data.
    let summary = text::head(&text::one_line(summary), 1000).replace('|', "/");
    output::line(format!("TICKWARDEN {word} - {summary}{figures}"));
    status
}

fn examine(context: &Context) -> Result<(Level, String, String)> {
    let (report, now) = tick::detect(&context.locator.open()?, context.caller("detect"))?;
    let (healthy, all) =
        (now.services.iter().filter(|row| row.state == Condition::Healthy).count(), now.services.len());
    let figures = format!(
        " | healthy={healthy};;;0;{all} findings={};;;0 incidents={};;;0",
        report.findings.len(),
        now.open_incidents
    );
    let line = |RatedFinding { finding, .. }: &RatedFinding| match finding.subject == Name::tickwarden() {
        true => finding.fault.to_string(),
        false => format!("{}: {}", finding.subject, finding.fault),
    };
    let summary = now.verdict.findings.iter().map(line).reduce(|all, next| format!("{all}, {next}"));
    Ok((
        now.verdict.level,
        summary.unwrap_or(format!("{healthy} of {} healthy", text::count(all, "service"))),
        figures,
    ))
}
