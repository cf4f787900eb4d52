//! When a log had reached which length, and where its service started and ended.
//!
//! The file has a line of JSON for each note. Positions count from the first byte that was ever logged, so a rotation
//! changes only the number of bytes that have been dropped. Losing the file loses times, and no line.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::OpenOptionsExt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Log;
use crate::files::file;
use crate::model::size::Size;
use crate::store::atomic::{self, Durability};
use crate::store::private_folder;

/// Past this, nearly every second note of the older half is dropped.
const LARGEST: Size = Size::kib(512);

#[derive(Default, Serialize, Deserialize)]
struct Header {
    dropped: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Note {
    /// All before this position had been written by `at`.
    pub position: u64,
    pub at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mark: Option<String>,
    /// What follows is of another run. The mark of a start is made earlier, before the last run's lines are quoted.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub begins_run: bool,
}

impl Note {
    pub fn at(position: u64, at: Timestamp) -> Note {
        Note { position, at, mark: None, begins_run: false }
    }
}

impl Log {
    /// How many bytes are gone from the head of the log.
    pub(super) fn dropped(&self) -> u64 {
        let first_line =
            file::open_own(&self.times).ok().and_then(|(file, _)| BufReader::new(file).lines().next()?.ok());
        first_line
            .and_then(|line| serde_json::from_str::<Header>(&line).ok())
            .unwrap_or_default()
            .dropped
            .min(1 << 62)
    }

    pub(super) fn notes(&self) -> Vec<Note> {
        let bytes =
            file::read_own(&self.times, Size(LARGEST.0 * 4)).map(|(bytes, _)| bytes).unwrap_or_default();
        bytes.split(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok()).collect()
    }

    /// What has been written since the last start. `NAME.log` may have less, after a rotation, or more, after a warm switch.
    pub(super) fn length_of_last_run(&self) -> Size {
        let (contents, notes) = (self.contents(), self.notes());
        let start = notes.iter().rfind(|it| it.begins_run);
        let since_start = start.and_then(|it| (self.dropped() + contents.length).checked_sub(it.position));
        Size(since_start.unwrap_or(contents.length - contents.seam))
    }

    /// Notes the present length, with the time of the last write.
    pub(super) fn note_length(&self) {
        let written = fs::metadata(self.current())
            .ok()
            .filter(|file| file.len() > 0)
            .and_then(|file| file.modified().ok());
        if let Some(at) = written.and_then(|time| Timestamp::try_from(time).ok()) {
            self.append(Note::at(self.end(), at));
        }
    }

    /// Notes a start or an end at the present end of the log.
    pub fn mark(&self, at: Timestamp, text: String) {
        self.note_length();
        self.append(Note { mark: Some(text), ..Note::at(self.end(), at) });
    }

    pub(super) fn note_new_run(&self) {
        self.append(Note { begins_run: true, ..Note::at(self.end(), crate::os::clock::wall()) });
    }

    fn end(&self) -> u64 {
        self.dropped() + self.contents().length
    }

    fn append(&self, note: Note) {
        let write = || {
            private_folder(self.times.parent()?).ok()?;
            let mut options = File::options();
            let mut file = options
                .append(true)
                .create(true)
                .mode(atomic::PRIVATE)
                .custom_flags(libc::O_NONBLOCK)
                .open(&self.times)
                .ok()?;
            file.write_all(format!("{}\n", serde_json::to_string(&note).ok()?).as_bytes()).ok()?;
            Some(file.metadata().ok()?.len())
        };
        if write().is_some_and(|length| length > LARGEST.0) {
            self.rewrite(self.dropped(), thinned(self.notes()));
        }
    }

    /// After `count` bytes have been dropped from the head.
    pub(super) fn note_dropped(&self, count: u64) {
        let dropped = self.dropped() + count;
        self.rewrite(dropped, self.notes().into_iter().filter(|note| note.position > dropped));
    }

    fn rewrite(&self, dropped: u64, notes: impl Iterator<Item = Note>) {
        let lines = [serde_json::to_string(&Header { dropped })]
            .into_iter()
            .chain(notes.map(|note| serde_json::to_string(&note)));
        let text: String = lines.flatten().map(|line| line + "\n").collect();
        let _ = self.times.parent().map(private_folder);
        let _ = atomic::write(&self.times, text.as_bytes(), atomic::PRIVATE, Durability::Lossy);
    }
}

/// A dropped note's lines get the next one's time. So those before the longest steps stay, as where the clock went wrong.
fn thinned(notes: Vec<Note>) -> impl Iterator<Item = Note> {
    let older = &notes[..notes.len() / 2];
    let steps = Vec::from_iter(older.chunks_exact(2).map(|pair| pair[1].at.duration_since(pair[0].at).abs()));
    let mut sorted = steps.clone();
    sorted.sort();
    let usual = sorted.get(sorted.len() * 9 / 10).copied().unwrap_or_default();
    let is_kept = move |index: usize| index % 2 == 1 || steps.get(index / 2).is_none_or(|step| *step > usual);
    notes.into_iter().enumerate().filter(move |(index, _)| is_kept(*index)).map(|(_, note)| note)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_gives_no_line_the_time_of_a_wrong_clock() {
        let second = |index: i64| if index == 41 { 1 << 30 } else { index };
        let note =
            |index: i64| Note::at(index.unsigned_abs(), Timestamp::from_second(second(index)).unwrap());
        let kept = Vec::from_iter(thinned((0..200).map(note).collect()).map(|it| it.position));
        assert!(kept.len() == 151 && kept.contains(&40), "{kept:?}");
    }
}
