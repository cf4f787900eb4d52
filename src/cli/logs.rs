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
use crate::model::text;
use crate::model::time::Span;
use crate::report::logs::{LogLine, Logs, Passage, Selection};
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
    let has_times = args.since.is_some() || args.until.is_some();
    let count = args.lines.or((!has_times).then_some(100));
    let mut logs =
        Logs::open(&workspace, &args.names, Selection { since: args.since, until: args.until, count })?;
    for service in logs.cut_by_rotation().filter(|_| has_times) {
        output::warning(&format!(
            "the log of {service} reaches no further back; `log_max` has dropped older lines"
        ));
    }
    // A script that reads the JSON gets only the service's own lines, unless it asks about time.
    let with_marks = !args.no_marks && (!context.json || args.timestamps);
    let mut printer = Printer::new(match (context.json, args.follow) {
        (false, _) => Format::Text { with_time: args.timestamps, with_service: several },
        (true, false) => Format::Json,
        (true, true) => Format::JsonLines,
    });
    loop {
        let is_read = logs.all(|passage| match passage {
            Passage::Lines(lines) => {
                (lines.mark && !with_marks) || lines.split().all(|line| printer.print(&line))
            }
            Passage::Lost(service, size) => {
                printer.end_line();
                let is_read = printer.flush();
                output::warning(&format!(
                    "{size} of the log of {service} were dropped before they could be shown"
                ));
                is_read
            }
        });
        if !(is_read && printer.flush() && args.follow) {
            printer.finish();
            return Ok(Status::Ok);
        }
        logs.await_more();
    }
}

#[derive(Clone, Copy)]
enum Format {
    Text {
        with_time: bool,
        with_service: bool,
    },
    /// One object, with all the lines in it.
    Json,
    JsonLines,
}

/// Prints lines as they come. `print` and `flush` return whether anybody is still reading.
struct Printer {
    format: Format,
    pending: String,
    is_first: bool,
    /// The service whose line has been begun on the screen.
    open_line: Option<Name>,
}

impl Printer {
    const MOST_PENDING: usize = 32 << 10;

    fn new(format: Format) -> Printer {
        Printer { format, pending: String::new(), is_first: true, open_line: None }
    }

    fn print(&mut self, log: &LogLine) -> bool {
        match self.format {
            Format::Text { with_time, with_service } => {
                if log.mark || self.open_line.as_ref() != Some(&log.service) {
                    self.end_line();
                    self.pending.extend(with_time.then(|| format!("{}  ", zone::local(log.at))));
                    self.pending.extend(with_service.then(|| format!("{} | ", log.service)));
                }
                let line = if log.mark { &format!("-- {} --", log.line) } else { &log.line };
                self.pending += &text::printable(line);
                self.pending.extend((!log.continues).then_some('\n'));
                self.open_line = log.continues.then(|| log.service.clone());
            }
            Format::Json => {
                self.pending += if self.is_first { "{\n  \"lines\": [\n    " } else { ",\n    " };
                self.pending +=
                    &serde_json::to_string_pretty(log).unwrap_or_default().replace('\n', "\n    ");
            }
            Format::JsonLines => self.pending += &(serde_json::to_string(log).unwrap_or_default() + "\n"),
        }
        self.is_first = false;
        self.pending.len() < Printer::MOST_PENDING || self.flush()
    }

    fn end_line(&mut self) {
        self.pending.extend(self.open_line.take().map(|_| '\n'));
    }

    fn flush(&mut self) -> bool {
        self.pending.is_empty() || output::write(&std::mem::take(&mut self.pending))
    }

    fn finish(mut self) {
        match self.format {
            Format::Json if self.is_first => output::json(&json!({"lines": []})),
            Format::Json => self.pending += "\n  ]\n}\n",
            Format::Text { .. } | Format::JsonLines => self.end_line(),
        }
        self.flush();
    }
}
