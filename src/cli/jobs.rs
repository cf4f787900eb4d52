//! `jobs`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::files::zone;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::report::jobs::{self, JobRow};
use crate::report::records::Filter;
use crate::workspace::Purpose;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// Whose jobs to list [default: all]
    #[arg(value_name = "SUBJECT")]
    subjects: Vec<Name>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print a job's output
    Show {
        /// The job's number [default: the newest]
        id: Option<u64>,
    },
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        Purpose::Read(self.subjects.clone())
    }
}

pub fn run(context: &Context, args: Args) -> Result<Status> {
    let workspace = context.workspace()?;
    if let Some(Command::Show { id }) = args.command {
        let (job, printed) = jobs::output(&workspace, id)?;
        context.show(&json!({"job": job, "output": printed}), |_| {
            let _ = printed.lines().all(output::stream_line);
            output::line(format!("-- {}, {}: {} --", job.subject, job.what, job.result));
        });
        return Ok(Status::Ok);
    }
    let filter = Filter { subjects: args.subjects, since: None }.checked(&workspace)?;
    let rows = jobs::list(&workspace, &filter.subjects);
    context.show(&json!({"jobs": rows}), |_| match rows.is_empty() {
        true => output::line("no job has printed anything or failed"),
        false => {
            output::table(["JOB", "SUBJECT", "STARTED", "TOOK", "WHAT", "RESULT"], rows.iter().map(cells))
        }
    });
    Ok(Status::Ok)
}

fn cells(row: &JobRow) -> [String; 6] {
    let took = output::or_dash(row.ended_at.map(|end| Span::between(row.started_at, end).rough()));
    [
        row.id.to_string(),
        row.subject.to_string(),
        zone::local(row.started_at),
        took,
        row.what.clone(),
        row.result.clone(),
    ]
}
