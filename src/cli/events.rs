//! `events`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::model::entry::Entry;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::report::records::{self, Filter};
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Args {
    /// Whose events to show [default: all]
    #[arg(value_name = "SUBJECT")]
    subjects: Vec<Name>,
    /// How many of the last events to show
    #[arg(long, short = 'n', default_value_t = 200, value_name = "N")]
    lines: usize,
    /// Only events of the last DURATION
    #[arg(long, value_name = "DURATION")]
    since: Option<Span>,
    /// Go on showing new events; with --json, one object on each line
    #[arg(long, short)]
    follow: bool,
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        Purpose::Read(self.subjects.clone())
    }
}

pub fn run(context: &Context, args: Args) -> Result<Status> {
    let workspace = context.workspace()?;
    let filter = Filter { subjects: args.subjects, since: args.since }.checked(&workspace)?;
    if args.follow {
        let show =
            |entry: &Entry| if context.json { output::json_line(entry) } else { output::journal_line(entry) };
        records::follow_events(&workspace, &filter, args.lines, |entries| entries.iter().all(show));
    } else {
        let events = records::events(&workspace, &filter, args.lines);
        context.show(&json!({"events": events}), |_| {
            for entry in &events {
                output::journal_line(entry);
            }
        });
    }
    Ok(Status::Ok)
}
