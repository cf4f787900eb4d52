//! Keeps a log within its cap, by moving the head of `NAME.log` to the end of `NAME.log.1`.
//!
//! ext4 and XFS can cut whole blocks off a file's head while it is being written, and lose nothing. Elsewhere the file
//! is truncated, and what is written in the instant before that is lost.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use rustix::fs::{AtFlags, FileType, Stat, statat};

use super::{Contents, Log};
use crate::foreign;
use crate::model::name::Name;
use crate::model::process::ProcessId;
use crate::model::size::Size;
use crate::os::{clock, table};
use crate::store::{Store, atomic};

// nix's calls stop at 2 GiB on 32-bit systems.

/// On a disk that is too full for a copy, this much waits in memory while room is made.
const MOST_IN_MEMORY: u64 = 8 << 20;

/// Whether anything may write to the log meanwhile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writers {
    Some,
    None,
}

impl Store {
    /// Notes how far each log has got, and brings it within its cap. `lengths` has what was noted last. Returns the
    /// logs that it could not cut. A rotation that fails has still freed what it could, and the next tick tries again.
    pub fn tend_logs<'a>(
        &self,
        caps: impl Iterator<Item = (&'a Name, Size)>,
        lengths: &mut BTreeMap<Name, u64>,
        writer_of: impl Fn(&Name) -> Option<ProcessId>,
    ) -> BTreeMap<&'a Name, String> {
        let mut failures = BTreeMap::new();
        let Ok(folder) = foreign::access(&self.dir.join("logs"), |path| File::open(path)) else {
            return failures;
        };
        let stat = |name: &str| statat(&folder, name, AtFlags::empty()).ok();
        for (service, cap) in caps {
            let name = [service.as_str(), ".log"].concat();
            let mut named = statat(&folder, &name, AtFlags::SYMLINK_NOFOLLOW).ok();
            let is_link = named.is_some_and(|it| FileType::from_raw_mode(it.st_mode) == FileType::Symlink);
            if is_link {
                if self.log(service).is_err() {
                    continue;
                }
                named = stat(&name);
            }
            let mut length = named.map_or(0, length_of);
            let mut log = None;
            // An empty file that is newer than its service has been put in the place of the real one.
            if length == 0
                && let Some(writer) = writer_of(service)
                && (is_link || named.is_none_or(|file| is_newer(file, writer)))
            {
                self.unchecked_log(service).restore_name(writer);
                let found = log.insert(self.unchecked_log(service).written_by(&[writer]));
                length = fs::metadata(found.current()).map_or(0, |file| file.len());
            }
            let has_changed = lengths.get(service).copied().unwrap_or(0) != length;
            // An earlier part can be too long by itself only if the cap has been lowered.
            let earlier = || stat(&[service.as_str(), ".log.1"].concat()).map_or(0, length_of);
            let is_over = length > cap.0 / 2
                || ((length > 0 || lengths.contains_key(service)) && length + earlier() > cap.0);
            if !has_changed && !is_over {
                continue;
            }
            let log = log.unwrap_or_else(|| self.unchecked_log(service));
            log.note_length();
            if is_over {
                let cut =
                    log.shift(cap, if length > cap.0 / 2 { Cut::All(Writers::Some) } else { Cut::Nothing });
                length = fs::metadata(log.current()).map_or(0, |file| file.len());
                failures.extend(
                    cut.err()
                        .filter(|_| length > cap.0 / 2)
                        .map(|error| (service, format!("cannot cut {}: {error}", log.path().display()))),
                );
            }
            lengths.insert(service.clone(), length);
        }
        failures
    }
}

/// By more than the two clocks can differ.
fn is_newer(file: Stat, process: ProcessId) -> bool {
    let started = clock::wall().as_second() - (table::age_of(process).as_millis() / 1000).cast_signed();
    i128::from(file.st_mtime) > i128::from(started + 1)
}

fn length_of(file: Stat) -> u64 {
    file.st_size.try_into().unwrap_or(0)
}

/// How much of `NAME.log` is moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cut {
    All(Writers),
    Nothing,
}

impl Log {
    /// Before a start. A script's `>/dev/stderr` truncates `NAME.log`, and must find no earlier run's lines there.
    pub fn set_aside(&self, cap: Size, writers: Writers) {
        // The user's own file is appended to.
        if self.users_file.is_none()
            && fs::metadata(&self.named).is_ok_and(|file| file.is_file() && file.len() > 0)
        {
            let _ = self.shift(cap, Cut::All(writers));
        }
        self.note_new_run();
    }

    fn shift(&self, cap: Size, cut: Cut) -> io::Result<()> {
        // Somebody may have put another file in its place.
        if self.users_file.is_some() && !self.is_deleted() && cut != Cut::Nothing {
            self.take_over(&self.named, None)?;
        }
        let _lock = self.lock(fs2::FileExt::try_lock_exclusive);
        let live = File::options().write(true).custom_flags(libc::O_NONBLOCK).open(self.current());
        // A copy of what cannot be cut would only double it, at every tick.
        let live = if cut == Cut::Nothing { live } else { Ok(live?) };
        let (contents, half) = (self.contents(), cap.0 / 2);
        let block = live.as_ref().ok().and_then(|file| file.metadata().ok()).map_or(0, |file| file.blksize());
        // The last block has to stay, so under a tiny cap there is nothing to gain.
        let whole_blocks = (cut == Cut::All(Writers::Some) && (1..=half).contains(&block))
            .then(|| (contents.length - contents.seam).saturating_sub(1) / block * block);
        let end = match cut {
            Cut::Nothing => contents.seam,
            Cut::All(_) => whole_blocks.map_or(contents.length, |length| contents.seam + length),
        };
        // When something has to go, a half is kept, or all of `NAME.log` that fits.
        let kept = half.max(contents.length - contents.seam).min(cap.0 - cap.0 / 8);
        let start = if contents.length <= cap.0 {
            0
        } else {
            contents.line_start(contents.length - kept, contents.length).min(end)
        };

        let copied = self.write_previous(&contents, start, end);
        let rescued = copied.is_err().then(|| {
            let start = contents.line_start(end.saturating_sub(MOST_IN_MEMORY).max(start), end);
            let bytes = contents.read(start, end);
            let _ = fs::remove_file(self.previous());
            (start, bytes)
        });
        let mut late = Vec::new();
        if let (Cut::All(_), Ok(live)) = (cut, &live)
            && !whole_blocks.is_some_and(|length| length == 0 || cut_head(live, length))
        {
            // Catching up with the writer shortens the instant in which lines are lost.
            late = contents.read(end, contents.length + (cap.0 / 8).min(MOST_IN_MEMORY));
            live.set_len(0)?;
        }
        let (start, bytes) = rescued.unwrap_or((start, Vec::new()));
        // Its last descriptor is closed, so that the room is free.
        drop(contents);
        if start > 0 {
            self.note_dropped(start);
        }
        self.open_previous()?.write_all(&[bytes, late].concat())
    }

    fn open_previous(&self) -> io::Result<File> {
        File::options()
            .append(true)
            .create(true)
            .mode(atomic::PRIVATE)
            .custom_flags(libc::O_NONBLOCK)
            .open(self.previous())
    }

    /// Makes `NAME.log.1` hold the bytes from `start` to `end`. The old file is still open, and can be read without its name.
    fn write_previous(&self, contents: &Contents, start: u64, end: u64) -> io::Result<()> {
        if start > 0 {
            let _ = fs::remove_file(self.previous());
        }
        let mut previous = self.open_previous()?;
        contents.copy(if start > 0 { start } else { contents.seam }, end, &mut previous)?;
        // The original is cut next, and that would outlast a power cut. It has to be cut even if this fails.
        let _ = previous.sync_data();
        Ok(())
    }
}

#[cfg(target_os = "linux")]
fn cut_head(file: &File, length: u64) -> bool {
    rustix::fs::fallocate(file, rustix::fs::FallocateFlags::COLLAPSE_RANGE, 0, length).is_ok()
}

#[cfg(not(target_os = "linux"))]
fn cut_head(_: &File, _: u64) -> bool {
    false
}
