//! The journal: `journal.ndjson`, and up to three numbered segments before it.
//!
//! Before a segment is deleted, its incidents are folded into `archive.json`, so that their counts
//! outlive it.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::atomic::{self, Durability};
use super::{Store, files_in, read_json};
use crate::files::file;
use crate::model::entry::Entry;
use crate::model::history::History;
use crate::model::size::Size;
use crate::os::failpoint;

const KEPT_SEGMENTS: usize = 3;
const ARCHIVE: &str = "archive.json";

#[derive(Default, Serialize, Deserialize)]
struct Archive {
    /// The last segment that has been folded in. One that survives a kill is not folded twice.
    through: u64,
    history: History,
}

impl Store {
    pub fn journal_file(&self) -> PathBuf {
        self.dir.join("journal.ndjson")
    }

    /// Appends durably, and keeps the whole journal within about `cap`.
    pub fn append(&self, entries: &[Entry], cap: Size) -> Result<()> {
        let mut lines = Vec::new();
        for entry in entries {
            serde_json::to_writer(&mut lines, entry)?;
            lines.push(b'\n');
        }
        let path = self.journal_file();
        let length = fs::metadata(&path).map_or(0, |file| file.len());
        let is_full = length > 0 && length + lines.len() as u64 > cap.0 / (KEPT_SEGMENTS as u64 + 1);
        // The events are written even if no room could be made for them.
        let rotated = if is_full { self.rotate() } else { Ok(()) };
        let append = || {
            let mut file =
                File::options().read(true).append(true).create(true).mode(atomic::PRIVATE).open(&path)?;
            let (length, mut last) = (file.metadata()?.len(), [b'\n']);
            // A line torn by a kill or a full disk must not swallow the next one.
            if length > 0 && file.read_exact_at(&mut last, length - 1).is_ok() && last != [b'\n'] {
                file.write_all(b"\n")?;
            }
            if let Err(error) = file.write_all(&lines) {
                let _ = file.set_len(length);
                return Err(error);
            }
            file.sync_data()
        };
        self.with_room(append).with_context(|| format!("cannot write {}", path.display()))?;
        failpoint::reach();
        rotated
    }

    /// For a reader, to whom a journal that cannot be read would look empty.
    pub fn check_journal(&self) -> Result<()> {
        self.journal_files(0).iter().filter(|it| it.exists()).try_for_each(|path| {
            file::open_own(path).map(drop).with_context(|| format!("cannot read {}", path.display()))
        })
    }

    /// The numbered segments, oldest first.
    fn segments(&self) -> Vec<(u64, PathBuf)> {
        let number = |path: &Path| {
            path.file_name()?.to_str()?.strip_prefix("journal.")?.strip_suffix(".ndjson")?.parse().ok()
        };
        let mut segments: Vec<_> =
            files_in(&self.dir).filter_map(|path| Some((number(&path)?, path))).collect();
        segments.sort();
        segments
    }

    fn archive(&self) -> Archive {
        read_json(&self.dir.join(ARCHIVE)).unwrap_or_default()
    }

    pub fn archive_is_damaged(&self) -> bool {
        let path = self.dir.join(ARCHIVE);
        path.exists() && read_json::<Archive>(&path).is_none()
    }

    /// The counts in a damaged archive are lost. It is kept for inspection.
    pub fn set_archive_aside(&self) -> std::io::Result<()> {
        super::folder::keep(&self.dir.join(ARCHIVE), &self.dir.join(format!("{ARCHIVE}.damaged"))).map(drop)
    }

    fn rotate(&self) -> Result<()> {
        if self.archive_is_damaged() {
            self.set_archive_aside()?;
        }
        let (mut segments, mut archive) = (self.segments(), self.archive());
        let number = segments.last().map_or(0, |(number, _)| *number).max(archive.through).saturating_add(1);
        let path = self.dir.join(format!("journal.{number}.ndjson"));
        fs::rename(self.journal_file(), &path)
            .with_context(|| format!("cannot create {}", path.display()))?;
        segments.push((number, path));
        for (number, path) in segments.iter().take(segments.len().saturating_sub(KEPT_SEGMENTS)) {
            if *number > archive.through {
                File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
                for entry in &read(path, History::cares_about) {
                    archive.history.apply(entry);
                }
                archive.history.shrink();
                archive.through = *number;
                self.write_json(ARCHIVE, &archive, Durability::Synced)?;
            }
            fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display()))?;
        }
        Ok(())
    }

    fn journal_files(&self, after: u64) -> Vec<PathBuf> {
        let segments = self.segments().into_iter().filter(|(number, _)| *number > after);
        segments.map(|(_, path)| path).chain([self.journal_file()]).collect()
    }

    /// The last `count` entries that `wanted` accepts, oldest first.
    pub fn entries(&self, count: usize, wanted: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        let mut entries = Vec::new();
        for path in self.journal_files(0).iter().rev() {
            if entries.len() >= count {
                break;
            }
            let text = text_of(path);
            let parsed = text.lines().rev().filter_map(|line| serde_json::from_str(line).ok());
            entries.extend(parsed.filter(&wanted).take(count - entries.len()));
        }
        entries.reverse();
        entries
    }

    /// The entries from `start` on, oldest first. Older ones are not parsed. They do not end the search either, since
    /// the clock may have been wrong for some.
    pub fn entries_since(&self, start: jiff::Timestamp) -> Vec<Entry> {
        let is_current = |path: &PathBuf| {
            let written = fs::metadata(path).and_then(|file| file.modified());
            *path == self.journal_file()
                || written.is_ok_and(|it| jiff::Timestamp::try_from(it).is_ok_and(|it| it >= start))
        };
        // As text, times in UTC have their true order, and this one is before all of its second.
        let first_second = start.strftime("{\"at\":\"%FT%T").to_string();
        let mut entries = Vec::new();
        for text in self.journal_files(0).into_iter().filter(is_current).map(|path| text_of(&path)) {
            let lines = text.lines().filter(|line| **line >= *first_second);
            entries.extend(
                lines.filter_map(|line| serde_json::from_str::<Entry>(line).ok()).filter(|it| it.at >= start),
            );
        }
        entries
    }

    pub fn history(&self) -> History {
        let Archive { through, mut history } = self.archive();
        for path in self.journal_files(through) {
            for entry in &read(&path, History::cares_about) {
                history.apply(entry);
            }
        }
        history
    }
}

fn text_of(path: &Path) -> String {
    let (bytes, _) = match file::read_own(path, Size(u64::MAX)) {
        Ok(content) => content,
        Err(_) => return String::new(),
    };
    String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}

/// Lines that do not parse are passed over: one torn line must not hide the rest.
fn read(path: &Path, wanted: fn(&str) -> bool) -> Vec<Entry> {
    text_of(path)
        .lines()
        .filter(|line| wanted(line))
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_from_a_wrong_clock_hides_none_before_it() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::at(folder.path());
        let entry = |at: &str| {
            let entry =
                serde_json::json!({"at": at, "subject": "a", "origin": "cli", "text": at, "event": "other"});
            serde_json::from_value::<Entry>(entry).unwrap()
        };
        let times = [
            "2025-05-01T10:00:00.1Z",
            "2025-05-01T10:00:00.7Z",
            "1970-01-01T00:00:00Z",
            "2025-05-02T00:00:00Z",
        ];
        store.append(&times.map(entry), Size::mib(1)).unwrap();
        let since = store.entries_since("2025-05-01T10:00:00.5Z".parse().unwrap());
        assert_eq!(Vec::from_iter(since.iter().map(|it| &it.text)), [times[1], times[3]]);
    }
}
