//! Services' logs, in order of time and without their secrets.

mod clean;

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use anyhow::{Context, Result};
use jiff::Timestamp;
use serde::Serialize;

use crate::config::Config;
use crate::files::Secrets;
use crate::foreign;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::text;
use crate::os::clock;
use crate::report::records::FOLLOW_PAUSE;
use crate::store::logs::{Chunk, Log, LogReader};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

pub use crate::store::logs::Selection;

/// What is read at once, of all logs together and of one.
const ALL_BATCHES: u64 = 8 << 20;
const SMALLEST_BATCH: u64 = 8 << 10;
const LARGEST_BATCH: u64 = 256 << 10;
/// Of a line in an answer that is held in memory.
const LONGEST_HELD_LINE: usize = 16 << 10;

#[derive(Debug, Serialize)]
pub struct LogLine {
    pub service: Name,
    pub line: String,
    /// When it was written, or up to one interval later.
    pub at: Timestamp,
    /// It is tickwarden's note of a start or an end.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub mark: bool,
    /// It is a piece of a very long line, and the service's next one goes on with it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub continues: bool,
}

/// What comes next in the logs.
pub enum Passage {
    /// Lines of one service with one time, as one `LogLine` with line breaks in it.
    Lines(LogLine),
    /// This much of a service's log was dropped before it could be read.
    Lost(Name, Size),
}

impl LogLine {
    pub fn split(&self) -> impl Iterator<Item = LogLine> {
        let mut lines = self.line.lines().peekable();
        std::iter::from_fn(move || {
            let line = lines.next()?.to_owned();
            let continues = self.continues && lines.peek().is_none();
            Some(LogLine { service: self.service.clone(), line, continues, ..*self })
        })
    }
}

/// Ends with what the logs held when it was opened, or at the last `await_more`.
pub struct Logs<'a> {
    config: &'a Config,
    readers: Vec<(Name, LogReader)>,
    /// The readers that have more, by the time of what they have next.
    queue: BinaryHeap<Reverse<(Timestamp, usize)>>,
}

impl Logs<'_> {
    pub fn open<'a>(workspace: &'a Workspace, names: &[Name], selection: Selection) -> Result<Logs<'a>> {
        let (logs, now) = (logs_of(workspace, names)?, clock::wall());
        let batch = Size((ALL_BATCHES / logs.len().max(1) as u64).clamp(SMALLEST_BATCH, LARGEST_BATCH));
        let readers = logs.into_iter().map(|(name, log)| (name, log.reader(selection, batch, now))).collect();
        let mut logs = Logs { config: &workspace.config, readers, queue: BinaryHeap::new() };
        (0..logs.readers.len()).for_each(|index| logs.enqueue(index));
        Ok(logs)
    }

    /// The services that had older lines, which the selection might have had too.
    pub fn cut_by_rotation(&self) -> impl Iterator<Item = &Name> {
        self.readers.iter().filter(|(_, reader)| reader.may_lack_start()).map(|(name, _)| name)
    }

    /// Pauses, and takes up what has been written since. All else must have been read.
    pub fn await_more(&mut self) {
        clock::sleep(FOLLOW_PAUSE);
        for index in 0..self.readers.len() {
            self.readers[index].1.follow(clock::wall());
            self.enqueue(index);
        }
    }

    fn enqueue(&mut self, index: usize) {
        self.queue.extend(self.readers[index].1.order().map(|order| Reverse((order, index))));
    }
}

impl Iterator for Logs<'_> {
    type Item = Passage;

    /// The log files hold what the service printed. What leaves them has no secret in it.
    fn next(&mut self) -> Option<Passage> {
        loop {
            let (Reverse((_, index)), config) = (self.queue.pop()?, self.config);
            let ((service, reader), mut is_withheld) = (&mut self.readers[index], false);
            let lines =
                |line, at| LogLine { service: service.clone(), line, at, mark: false, continues: false };
            let passage = reader.step(|chunk| match chunk {
                Chunk::Output(output) => {
                    let secrets = config.redactor();
                    is_withheld = config.unreadable_env_file(service).is_some();
                    Passage::Lines(match is_withheld {
                        true => lines(
                            config.clean_log(service, &String::from_utf8_lossy(output.bytes)),
                            output.at,
                        ),
                        false => LogLine {
                            continues: output.continues,
                            ..lines(clean::without_secrets(secrets, &output), output.at)
                        },
                    })
                }
                Chunk::Mark { at, text } => Passage::Lines(LogLine { mark: true, ..lines(text, at) }),
                Chunk::Lost(size) => Passage::Lost(service.clone(), size),
            });
            if is_withheld {
                reader.skip();
            }
            self.enqueue(index);
            if passage.is_some() {
                return passage;
            }
        }
    }
}

/// A service that has left the config still has its log.
fn logs_of(workspace: &Workspace, names: &[Name]) -> Result<Vec<(Name, Log)>> {
    let Workspace { config, store, .. } = workspace;
    let names = config.with_copies(names);
    let all_have_logs =
        !names.is_empty() && names.iter().all(|name| foreign::may_exist(&store.log_file(name)));
    let state = Snapshot::read(workspace).ok().map(|snapshot| snapshot.state);
    let with_log = |name: Name| {
        let writer = state.as_ref().and_then(|state| state.instance(&name)?.leader);
        let log = store
            .log(&name)
            .and_then(|log| log.check_readable().map(|()| log))
            .with_context(|| format!("cannot read the log of {name}"))?;
        Ok((name, log.written_by(writer.as_slice())))
    };
    if all_have_logs { names } else { config.select(&names)? }.into_iter().map(with_log).collect()
}

/// The last `count` lines of each service, for an answer that is held in memory. A very long one ends in `…`.
pub fn last_lines(workspace: &Workspace, names: &[Name], count: usize) -> Result<Vec<LogLine>> {
    let (mut lines, mut in_long_line) = (Vec::new(), BTreeSet::new());
    for passage in Logs::open(workspace, names, Selection { count: Some(count), ..Selection::default() })? {
        let Passage::Lines(passage @ LogLine { mark: false, .. }) = passage else { continue };
        for piece in passage.split() {
            let is_rest = in_long_line.remove(&piece.service);
            in_long_line.extend(piece.continues.then(|| piece.service.clone()));
            if !is_rest {
                lines.push(LogLine {
                    line: text::head(&piece.line, LONGEST_HELD_LINE),
                    continues: false,
                    ..piece
                });
            }
        }
    }
    Ok(lines)
}

/// The end of a service's log, with repeats folded and without secrets.
pub fn last_words(workspace: &Workspace, service: &Name) -> String {
    let state = workspace.store.readable_state();
    // The run that failed may have a successor already, which has yet to print anything.
    let outage =
        state.iter().flat_map(|it| &it.incidents.list).find(|it| it.is_open() && it.subject == *service);
    let captured = outage.map(|it| it.log.clone()).filter(|it| !it.is_empty());
    captured.unwrap_or_else(|| {
        workspace.store.last_words(&workspace.config, service, crate::model::action::LogOf::LastRun).lines
    })
}
