//! `logs`.

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde_json::json;

use super::{Context, output};
use crate::files::zone;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::schedule::TimeOfDay;
use crate::model::time::Span;
use crate::report::logs::{self, LogLine, LogQuery};
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Args {
    /// The services [default: all]
    #[arg(value_name = "SERVICE")]
    names: Vec<Name>,
    /// How many of the last lines to show, of each [default: 100, or all with --since or --until]
    #[arg(long, short = 'n', value_name = "N")]
    lines: Option<usize>,
    /// Only lines from then on: how long ago, as in 10m, or a local time, as in 04:00 or "2025-05-18 04:00"
    #[arg(long, value_name = "TIME", value_parser = point_in_time)]
    since: Option<Timestamp>,
    /// Only lines up to then
    #[arg(long, value_name = "TIME", value_parser = point_in_time, conflicts_with = "follow")]
    until: Option<Timestamp>,
    /// Show when each line was written, which is known to within one tick
    #[arg(long, short)]
    timestamps: bool,
    /// Show only what the services printed, without the marks of starts and ends
    #[arg(long)]
    no_marks: bool,
    /// Go on showing new lines; with --json, one object on each line
    #[arg(long, short)]
    follow: bool,
}

/// A time of day is the last one that has been.
fn point_in_time(text: &str) -> Result<Timestamp, String> {
    let (now, zone) = (Timestamp::now(), TimeZone::system());
    let local = |time: DateTime| zone.to_timestamp(time).ok();
    let of_day = |TimeOfDay(time)| {
        let today = zone.to_datetime(now).date();
        local(today.to_datetime(time))
            .filter(|&at| at <= now)
            .or_else(|| local(today.yesterday().ok()?.to_datetime(time)))
    };
    let ago = |span: Span| now.checked_sub(std::time::Duration::from(span)).ok();
    let found = text
        .parse()
        .ok()
        .and_then(of_day)
        .or_else(|| text.parse::<Timestamp>().ok())
        .or_else(|| local(text.parse().ok()?))
        .or_else(|| ago(text.trim_end_matches("ago").parse().ok()?));
    found
        .ok_or_else(|| "write how long ago, as in 10m, or a time, as in 04:00 or \"2025-05-18 04:00\"".into())
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        Purpose::Read(self.names.clone())
    }
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let workspace = context.workspace()?;
    let several = workspace.config.select(&args.names).map_or(args.names.len(), |names| names.len()) > 1;
    let query = LogQuery {
        count: args.lines.or((args.since.is_none() && args.until.is_none()).then_some(100)),
        since: args.since,
        until: args.until,
        // A script that reads the JSON gets only the service's own lines, unless it asks about time.
        with_marks: !args.no_marks && (!context.json || args.timestamps),
    };
    let print = |log: &LogLine| {
        let at = if args.timestamps { format!("{}  ", zone::local(log.at)) } else { String::new() };
        let service = if several { format!("{} | ", log.service) } else { String::new() };
        let line = if log.mark { &format!("-- {} --", log.line) } else { &log.line };
        output::stream_line(&format!("{at}{service}{line}"))
    };
    if args.follow {
        let show = |log: &LogLine| if context.json { output::json_line(log) } else { print(log) };
        logs::follow_logs(&workspace, &args.names, query, |lines| lines.iter().all(show))?;
    } else {
        let lines = logs::logs(&workspace, &args.names, query)?;
        if context.json {
            output::json(&json!({"lines": lines}));
        } else {
            let _ = lines.iter().all(print);
        }
    }
    Ok(Status::Ok)
}
