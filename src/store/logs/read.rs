//! Reads a log's lines together with their times, and with the starts and ends between them. It holds only a small
//! part of the log at a time, and goes on across rotations.

use std::collections::{BTreeSet, VecDeque};
use std::fs;
use std::ops::Range;

use jiff::Timestamp;

use super::Log;
use super::timeline::Stretch;
use super::window::Window;
use crate::model::mark::Fingerprint;
use crate::model::size::Size;
use crate::model::text;

/// A longer line comes in pieces.
const LONGEST_LINE: u64 = 1 << 20;
/// More than the longest secret, or a private key with all its lines.
const MARGIN: u64 = 16 << 10;
/// A service that crashes without a word has more marks than anybody wants to read.
const ENTRIES_PER_LINE: usize = 3;

pub enum Chunk<'a> {
    Output(Output<'a>),
    /// A start or an end.
    Mark {
        at: Timestamp,
        text: String,
    },
    /// This much was dropped from the log before the reader came to it.
    Lost(Size),
}

/// Lines, the last of which was written at `at`.
pub struct Output<'a> {
    pub at: Timestamp,
    pub bytes: &'a [u8],
    /// The last line goes on in the next chunk.
    pub continues: bool,
    /// What stands around them in the log. A secret may reach into it.
    pub before: &'a [u8],
    pub after: &'a [u8],
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Selection {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// How many of the last lines, if not all.
    pub count: Option<usize>,
}

impl Selection {
    fn has(&self, stretch: &Stretch, now: Timestamp) -> bool {
        // Lines that a wrong clock has put into the future would otherwise be among the last minute's for a long time.
        let is_misdated = stretch.is_after(now) && self.since.is_none_or(|since| since <= now);
        let at = if is_misdated { stretch.order } else { stretch.at };
        self.since.is_none_or(|since| since <= at) && self.until.is_none_or(|until| at <= until)
    }
}

/// A stretch that is still to be read.
struct Part {
    stretch: Stretch,
    /// Its last line ends with it. Otherwise a line belongs to the part in which it ends.
    is_closed: bool,
}

pub struct LogReader {
    log: Log,
    parts: VecDeque<Part>,
    window: Window,
    /// How much is read at once.
    batch: u64,
    /// The start of a line that no part has ended yet.
    unfinished: Option<u64>,
    /// How long the log was at the last look.
    end: u64,
    /// The selection begins with the oldest line that a rotation has left.
    may_lack_start: bool,
    /// No clock tells which marks are new, since it may have been wrong.
    seen_marks: BTreeSet<Fingerprint>,
    times_length: u64,
}

impl Log {
    /// The last lines, taken from at most `limit` bytes.
    pub fn tail(&self, lines: usize, limit: Size) -> String {
        let (_lock, contents) = (self.lock(fs2::FileExt::try_lock_shared), self.contents());
        let start = contents.line_start(contents.length.saturating_sub(limit.0), contents.length);
        text::last_lines(&String::from_utf8_lossy(&contents.read(start, contents.length)), lines).to_owned()
    }

    pub fn reader(self, selection: Selection, batch: Size, now: Timestamp) -> LogReader {
        let times_length = self.times_length();
        let (timeline, dropped, end) = self.at_rest(|contents, dropped| {
            (self.timeline(contents, dropped, now), dropped, dropped + contents.length)
        });
        let mut parts = self.select(&timeline, |it| selection.has(it, now));
        if let Some(count) = selection.count {
            self.keep_last(&mut parts, count);
        }
        LogReader {
            may_lack_start: dropped > 0 && parts.front().is_some_and(|it| it.stretch.start == dropped),
            seen_marks: timeline.iter().filter_map(mark_id).collect(),
            log: self,
            parts,
            window: Window::default(),
            batch: batch.0,
            unfinished: None,
            end,
            times_length,
        }
    }

    fn times_length(&self) -> u64 {
        fs::metadata(&self.times).map_or(0, |file| file.len())
    }

    /// Each run of wanted stretches is made to begin and to end with a line.
    fn select(&self, timeline: &[Stretch], is_wanted: impl Fn(&Stretch) -> bool) -> VecDeque<Part> {
        let (mut parts, mut last_mark) = (VecDeque::new(), timeline.first().map_or(0, |it| it.start));
        let line_start = |range: Range<u64>| self.line_ends(range.clone()).next().unwrap_or(range.start);
        for (index, stretch) in timeline.iter().enumerate() {
            if is_wanted(stretch) {
                let is_log_end = index + 1 == timeline.len();
                let mut part =
                    Part { stretch: stretch.clone(), is_closed: stretch.mark.is_some() || is_log_end };
                if timeline[..index].last().is_some_and(|previous| !is_wanted(previous)) {
                    part.stretch.start = line_start(last_mark..stretch.start);
                }
                parts.push_back(part);
            }
            last_mark = if stretch.mark.is_some() { stretch.end } else { last_mark };
        }
        parts
    }

    /// Leaves the last `count` lines, and the marks among and after them.
    fn keep_last(&self, parts: &mut VecDeque<Part>, count: usize) {
        // The runs of bytes that no mark or gap divides, and whether each one's end is that of a line.
        let mut runs: Vec<(Range<u64>, bool)> = Vec::new();
        for Part { stretch, is_closed } in &*parts {
            match runs.last_mut() {
                Some((run, closed @ false)) if run.end == stretch.start => {
                    (run.end, *closed) = (stretch.end, *is_closed)
                }
                _ => runs.push((stretch.start..stretch.end, *is_closed)),
            }
        }
        let line_starts =
            runs.into_iter().rev().filter(|(run, _)| !run.is_empty()).flat_map(|(run, is_closed)| {
                // After the last break of a run that is not closed comes a line that belongs to a later part.
                let breaks = self.line_ends(run.start..run.end - u64::from(is_closed));
                breaks.chain([run.start]).skip(usize::from(!is_closed))
            });
        let (mut line_starts, mut kept, mut first) = (line_starts.fuse(), 0, u64::MAX);
        for start in line_starts.by_ref().take(count) {
            (kept, first) = (kept + 1, start);
        }
        if line_starts.next().is_some() {
            parts.retain(|it| it.stretch.end > first);
            parts.iter_mut().for_each(|it| it.stretch.start = it.stretch.start.max(first));
        }
        let marks = parts.iter_mut().rev().map(|it| &mut it.stretch.mark).filter(|it| it.is_some());
        marks.skip(count.saturating_mul(ENTRIES_PER_LINE) - kept).for_each(|mark| *mark = None);
    }
}

fn mark_id(stretch: &Stretch) -> Option<Fingerprint> {
    Some(Fingerprint::of([stretch.mark.as_ref()?, &stretch.noted.to_string()]))
}

impl LogReader {
    pub fn may_lack_start(&self) -> bool {
        self.may_lack_start
    }

    /// Where the next chunk stands among those of other logs. `None` when all has been read.
    pub fn order(&self) -> Option<Timestamp> {
        self.parts.front().map(|it| it.stretch.order)
    }

    /// Passes over all that is left.
    pub fn skip(&mut self) {
        (self.parts, self.window, self.unfinished) = Default::default();
    }

    /// Takes one step, which may yield nothing. It gives `take` what it has read.
    pub fn step<T>(&mut self, take: impl FnOnce(Chunk<'_>) -> T) -> Option<T> {
        let Part { stretch, is_closed } = self.parts.front_mut()?;
        let (start, end, is_closed) =
            (self.unfinished.take().unwrap_or(stretch.start), stretch.end, *is_closed);
        if start >= end {
            return self.finish_part(None).map(take);
        }
        let (at, own) = (stretch.at, stretch.start..end);
        // A line that grows over thousands of notes must not be read again for each of them.
        if start < own.start && !is_closed && end - start <= LONGEST_LINE && !self.has_line_break(own) {
            self.finish_part(Some(start));
            return None;
        }
        let mut limit = end.min(start + self.batch);
        self.load(start..limit);
        if limit < end && self.window.line_ends(start..limit).next().is_none() {
            limit = end.min(start + LONGEST_LINE);
            self.load(start..limit);
        }
        if self.window.start > start || self.window.end() < limit {
            return Some(take(self.pass_over_loss(start)));
        }
        let last_break = self.window.line_ends(start..limit).next();
        let (cut, continues) = match last_break {
            _ if limit == end && is_closed => (end, false),
            Some(line_end) => (line_end, false),
            None if limit < end => (self.character_start(limit), true),
            None => {
                self.finish_part(Some(start));
                return None;
            }
        };
        self.parts.front_mut()?.stretch.start = cut;
        Some(take(Chunk::Output(Output {
            at,
            bytes: self.window.get(start..cut),
            continues,
            before: self.window.get(start.saturating_sub(MARGIN)..start),
            after: self.window.get(cut..cut + MARGIN),
        })))
    }

    /// Returns its mark. `unfinished` is the start of a line that goes on after it.
    fn finish_part(&mut self, unfinished: Option<u64>) -> Option<Chunk<'static>> {
        let Stretch { end, at, mark, .. } = self.parts.pop_front()?.stretch;
        // After a gap in the selection, that line is not among the wanted ones.
        self.unfinished =
            unfinished.filter(|_| self.parts.front().map_or(self.end, |next| next.stretch.start) == end);
        if self.parts.is_empty() || self.window.bytes.len() as u64 > self.batch + 2 * MARGIN {
            self.window = Window::default();
        }
        Some(Chunk::Mark { at, text: mark? })
    }

    fn has_line_break(&mut self, range: Range<u64>) -> bool {
        self.load(range.clone());
        self.window.get(range).contains(&b'\n')
    }

    fn load(&mut self, range: Range<u64>) {
        let before = range.start.saturating_sub(MARGIN);
        let has_enough =
            self.window.start <= before && (range.end + MARGIN).min(self.end) <= self.window.end();
        if !has_enough {
            self.window = self.log.window(before..range.end.max(range.start + self.batch) + MARGIN);
        }
    }

    /// A rotation has dropped what was to come next, or somebody has emptied the log.
    fn pass_over_loss(&mut self, start: u64) -> Chunk<'static> {
        let resume = if self.window.start > start { self.window.start } else { self.end };
        let mut lost = self.parts.front().map_or(0, |it| it.stretch.start.saturating_sub(start));
        for Part { stretch, .. } in &mut self.parts {
            let kept = resume.clamp(stretch.start.min(stretch.end), stretch.end);
            lost += kept.saturating_sub(stretch.start);
            stretch.start = kept;
        }
        Chunk::Lost(Size(lost))
    }

    /// So that no piece of a line ends in the middle of a character.
    fn character_start(&self, position: u64) -> u64 {
        let is_start = |&at: &u64| self.window.get(at..at + 1).first().is_none_or(|byte| byte & 0xC0 != 0x80);
        (position - 3..=position).rev().find(is_start).unwrap_or(position)
    }

    /// Takes up the whole lines and the marks that have been added. All else must have been read.
    pub fn follow(&mut self, now: Timestamp) {
        if self.log.is_deleted() && fs::metadata(self.log.path()).is_ok_and(|file| file.len() > 0) {
            self.log.deleted = None;
        }
        let (log, times_length) = (&self.log, self.log.times_length());
        let (timeline, seam, end) = log.at_rest(|contents, dropped| {
            let timeline = (times_length != self.times_length).then(|| log.timeline(contents, dropped, now));
            (timeline, dropped + contents.seam, dropped + contents.length)
        });
        if end < self.end {
            // Somebody has emptied `NAME.log`.
            (self.end, self.unfinished) = (seam.min(end), None);
        }
        let mut add = |until: u64, at, order, mark: Option<String>| {
            if until > self.end || mark.is_some() {
                let (start, is_closed) = (self.end, mark.is_some());
                self.end = until.max(start);
                let stretch = Stretch { start, end: self.end, noted: at, at, order, mark };
                self.parts.push_back(Part { stretch, is_closed });
            }
        };
        if let Some(timeline) = timeline {
            let seen = std::mem::replace(&mut self.seen_marks, timeline.iter().filter_map(mark_id).collect());
            for stretch in timeline {
                let is_new = mark_id(&stretch).is_some_and(|id| !seen.contains(&id));
                add(stretch.end, stretch.at, stretch.order, stretch.mark.filter(|_| is_new));
            }
        }
        add(end, now, now, None);
        self.times_length = times_length;
    }
}
