//! `incidents`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::files::zone;
use crate::model::error::Status;
use crate::model::incident::{IncidentId, Summary};
use crate::model::name::Name;
use crate::model::text;
use crate::model::time::Span;
use crate::report::records::{self, Filter, Timeline};
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// Only this subject's incidents
    #[arg(long, value_name = "SUBJECT")]
    subject: Vec<Name>,
    /// Only incidents that are still open
    #[arg(long)]
    open: bool,
    /// Only incidents that were open in the last DURATION
    #[arg(long, value_name = "DURATION")]
    since: Option<Span>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show an incident's timeline: findings, actions, results and evidence
    Show {
        /// The incident's number
        id: u64,
    },
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        Purpose::Read(self.subject.clone())
    }
}

pub fn run(context: &Context, args: Args) -> Result<Status> {
    let workspace = context.workspace()?;
    if let Some(Command::Show { id }) = args.command {
        context.show(&records::incident(&workspace, IncidentId(id))?, print_timeline);
        return Ok(Status::Ok);
    }
    let mut incidents = records::incidents(
        &workspace,
        &Filter { subjects: args.subject, since: args.since }.checked(&workspace)?,
    )?;
    incidents.retain(|incident| !args.open || incident.closed_at.is_none());
    context.show(&json!({"incidents": incidents}), |_| print_list(&incidents));
    Ok(Status::Ok)
}

fn outcome(incident: &Summary) -> String {
    let paged = if incident.escalated { ", escalated" } else { "" };
    incident.healed_by.map_or(format!("open{paged}"), |remedy| format!("{remedy}{paged}"))
}

pub fn print_list(incidents: &[Summary]) {
    if incidents.is_empty() {
        output::line("no incidents");
        return;
    }
    let cells = |incident: &Summary| {
        [
            incident.id.to_string(),
            incident.subject.to_string(),
            incident.kind.to_string(),
            zone::local(incident.opened_at),
            Span::millis(incident.downtime_ms).rough().to_string(),
            outcome(incident),
            text::head(&incident.detail, 100),
        ]
    };
    output::table(
        ["ID", "SUBJECT", "KIND", "OPENED", "LASTED", "ENDED BY", "DETAIL"],
        incidents.iter().map(cells),
    );
}

fn print_timeline(Timeline { summary, timeline }: &Timeline) {
    output::line(format!(
        "incident {}: {}, {} ({})",
        summary.id,
        summary.subject,
        summary.kind,
        outcome(summary)
    ));
    output::line(&summary.detail);
    output::line(format!(
        "opened {}, lasted {}\n",
        zone::local(summary.opened_at),
        Span::millis(summary.downtime_ms).rough()
    ));
    if timeline.is_empty() {
        output::line("its timeline has left the journal");
    }
    for entry in timeline {
        output::line(format!("{}  {}", zone::local(entry.at), entry.text));
        output::quoted(entry.evidence().unwrap_or_default());
    }
}
