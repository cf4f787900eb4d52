//! Reads a log's lines together with their times, and with the starts and ends between them.

use std::fs;

use jiff::Timestamp;

use super::times::Note;
use super::{Contents, Log};
use crate::model::size::Size;
use crate::model::text;

/// The most that a follower takes at once, and the longest line that it waits for the end of.
const MOST_AT_ONCE: u64 = 4 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Chunk {
    /// Whole lines, the last of which was written at `at`.
    Output { at: Timestamp, text: String },
    /// A start or an end.
    Mark { at: Timestamp, text: String },
}

#[derive(Clone, Copy, Debug)]
pub struct Selection {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Of more than this, only the end is read.
    pub limit: Size,
}

impl Log {
    /// The last lines, taken from at most `limit` bytes.
    pub fn tail(&self, lines: usize, limit: Size) -> String {
        let (_lock, contents) = (self.lock(fs2::FileExt::try_lock_shared), self.contents());
        let start = contents.line_start(contents.length.saturating_sub(limit.0), contents.length);
        text::last_lines(&String::from_utf8_lossy(&contents.read(start, contents.length)), lines).to_owned()
    }

    /// The selected part, and a follower that reads on from the end of the log.
    pub fn read(self, Selection { since, until, limit }: Selection) -> (Vec<Chunk>, LogFollower) {
        let (lock, contents, dropped) =
            (self.lock(fs2::FileExt::try_lock_shared), self.contents(), self.dropped());
        let notes = self.notes_in(&contents, dropped);
        let first =
            since.map_or(0, |since| notes.iter().rposition(|it| it.at < since).map_or(0, |index| index + 1));
        let last = until
            .map_or(notes.len(), |until| notes.iter().position(|it| it.at > until).unwrap_or(notes.len()));
        let selected = notes.get(first..last).unwrap_or_default();
        let (from, to) = (
            first.checked_sub(1).map_or(0, |index| notes[index].position),
            selected.last().map_or(0, |it| it.position),
        );
        let start = if to.saturating_sub(from) > limit.0 {
            contents.line_start(to - limit.0, to)
        } else {
            line_begun(&contents, from)
        };
        let (mut chunks, read_to) = chunks(&contents, start, selected);
        // The last line may have no end yet.
        if let Some(note) = selected.last().filter(|_| last == notes.len() && read_to < to) {
            chunks.push(Chunk::Output {
                at: note.at,
                text: String::from_utf8_lossy(&contents.read(read_to, to)).into_owned(),
            });
        }
        let last_mark = notes.iter().filter(|it| it.mark.is_some()).map(|it| it.at).max();
        drop(lock);
        (chunks, LogFollower { position: dropped + contents.length, last_mark, times_length: 0, log: self })
    }

    /// With positions in `contents`, in order, and with a last one for its end.
    pub(super) fn notes_in(&self, contents: &Contents, dropped: u64) -> Vec<Note> {
        let mut notes = self.notes();
        let newest = if contents.length > contents.seam { self.current() } else { self.previous() };
        let written =
            fs::metadata(newest).ok().and_then(|file| Timestamp::try_from(file.modified().ok()?).ok());
        // A file that somebody has truncated is shorter than earlier notes say.
        let mut end = contents.length;
        for note in notes.iter_mut().rev() {
            end = note.position.saturating_sub(dropped).min(end);
            note.position = end;
        }
        if notes.last().map_or(0, |it| it.position) < contents.length {
            notes.push(Note::at(contents.length, written.unwrap_or_default()));
        }
        // A file's time comes from a coarser clock, and a rotation touches it.
        let mut latest = Timestamp::MIN;
        for note in &mut notes {
            latest = latest.max(note.at);
            note.at = latest;
        }
        notes
    }
}

/// The start of the line that `at` is in.
fn line_begun(contents: &Contents, at: u64) -> u64 {
    let from = at.saturating_sub(64 << 10);
    contents
        .read(from, at)
        .iter()
        .rposition(|&byte| byte == b'\n')
        .map_or(from, |index| from + index as u64 + 1)
}

/// A line belongs to the note by which it had ended. Returns how far that has read, too.
fn chunks(contents: &Contents, start: u64, notes: &[Note]) -> (Vec<Chunk>, u64) {
    let bytes = contents.read(start, notes.last().map_or(0, |it| it.position));
    let (mut chunks, mut taken, mut searched) = (Vec::new(), 0, 0);
    for note in notes.iter().filter(|note| note.position >= start) {
        let end = Size(note.position - start).as_usize().min(bytes.len());
        let whole = match bytes[searched..end].iter().rposition(|&byte| byte == b'\n') {
            _ if note.mark.is_some() || (end - taken) as u64 >= MOST_AT_ONCE => end,
            Some(index) => searched + index + 1,
            None => taken,
        };
        if whole > taken {
            chunks.push(Chunk::Output {
                at: note.at,
                text: String::from_utf8_lossy(&bytes[taken..whole]).into_owned(),
            });
        }
        chunks.extend(note.mark.clone().map(|text| Chunk::Mark { at: note.at, text }));
        taken = whole;
        searched = end;
    }
    (chunks, start + taken as u64)
}

/// Hands out the whole lines and the marks that are added to a log, across rotations.
pub struct LogFollower {
    log: Log,
    position: u64,
    last_mark: Option<Timestamp>,
    times_length: u64,
}

impl LogFollower {
    pub fn chunks(&mut self, now: Timestamp) -> Vec<Chunk> {
        if self.log.is_deleted() && fs::metadata(self.log.path()).is_ok_and(|file| file.len() > 0) {
            self.log.deleted = None;
        }
        let log = &self.log;
        let (_lock, contents, dropped) =
            (log.lock(fs2::FileExt::try_lock_shared), log.contents(), log.dropped());
        let start = Some(self.position.saturating_sub(dropped))
            .filter(|&at| at <= contents.length)
            .unwrap_or(contents.seam);
        let end = contents.length.min(start + MOST_AT_ONCE);
        let (times_length, mut notes) = (fs::metadata(&log.times).map_or(0, |file| file.len()), Vec::new());
        if times_length != self.times_length && end == contents.length {
            self.times_length = times_length;
            notes = log.notes_in(&contents, dropped);
            notes.retain(|note| note.mark.is_some() && Some(note.at) > self.last_mark);
            self.last_mark = notes.last().map(|note| note.at).or(self.last_mark);
        }
        for note in &mut notes {
            note.position = note.position.max(start);
        }
        notes.push(Note::at(end, now));
        let (chunks, read_to) = chunks(&contents, start, &notes);
        self.position = dropped + read_to;
        chunks
    }
}
