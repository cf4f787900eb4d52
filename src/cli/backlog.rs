//! `backlog`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::engine::backlog;
use crate::files::zone;
use crate::model::error::Status;
use crate::model::history::Item;
use crate::model::time::Span;
use crate::report::records;
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Mark a cause as dealt with; it reopens if it recurs
    Done {
        /// The cause, as SUBJECT/KIND
        id: String,
    },
    /// Write the Markdown file and the SQLite database again, from the journal
    Rebuild,
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        match self.command {
            None => Purpose::Read(Vec::new()),
            Some(Command::Done { .. } | Command::Rebuild) => Purpose::Change(Vec::new()),
        }
    }
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let (workspace, caller) = (context.workspace()?, context.caller("backlog"));
    let (markdown, database) = (workspace.config.backlog_markdown(), workspace.config.backlog_database());
    match &args.command {
        Some(Command::Done { id }) => context.report(&backlog::mark_done(&workspace, caller, id)?),
        Some(Command::Rebuild) => context.show(&backlog::rebuild(&workspace, caller)?, |report| {
            let verb = if report.dry_run { "would write" } else { "wrote" };
            output::line(format!("{verb} {} and {}", markdown.display(), database.display()));
        }),
        None => {
            let items = records::backlog(&workspace)?;
            context.show(&json!({"items": items, "markdown": markdown, "database": database}), |_| {
                print(&items)
            });
        }
    }
    Ok(Status::Ok)
}

fn print(items: &[Item]) {
    if items.is_empty() {
        output::line("the backlog is empty");
        return;
    }
    let cells = |item: &Item| {
        [
            item.id.clone(),
            item.state.to_string(),
            item.count.to_string(),
            zone::local(item.first_at),
            zone::local(item.last_at),
            Span::millis(item.downtime_ms).rough().to_string(),
            item.remedies(),
        ]
    };
    output::table(
        ["CAUSE", "STATE", "COUNT", "FIRST", "LAST", "DOWNTIME", "HEALED BY"],
        items.iter().map(cells),
    );
}
