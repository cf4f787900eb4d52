//! `logs`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::model::error::Status;
use crate::model::name::Name;
use crate::report::logs;
use crate::report::logs::LogLine;

#[derive(clap::Args)]
pub struct Args {
    /// The services [default: all]
    #[arg(value_name = "SERVICE")]
    names: Vec<Name>,
    /// How many of the last lines to show, of each
    #[arg(long, short = 'n', default_value_t = 100, value_name = "N")]
    lines: usize,
    /// Go on showing new lines; with --json, one object on each line
    #[arg(long, short)]
    follow: bool,
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let workspace = context.workspace()?;
    let several = if args.names.is_empty() { workspace.config.services.len() } else { args.names.len() } > 1;
    let print = |log: &LogLine| {
        if several {
            output::stream_line(&format!("{} | {}", log.service, log.line))
        } else {
            output::stream_line(&log.line)
        }
    };
    if args.follow {
        let show = |log: &LogLine| if context.json { output::json_line(log) } else { print(log) };
        logs::follow_logs(&workspace, &args.names, args.lines, |lines| lines.iter().all(show))?;
    } else {
        let lines = logs::logs(&workspace, &args.names, args.lines)?;
        context.show(&json!({"lines": lines}), |_| {
            for line in &lines {
                print(line);
            }
        });
    }
    Ok(Status::Ok)
}
