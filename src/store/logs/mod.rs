//! A service's output: `NAME.log`, and the part before it in `NAME.log.1`.
//!
//! No process stands between a service and its log, so the file cannot be swapped under it, and no line carries its
//! time. `rotate` moves the head of the file away instead, and `times` notes how far the log had got when.

mod errors;
mod last_words;
mod read;
mod rotate;
mod timeline;
mod times;
mod users_file;
mod window;

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::Store;
use crate::files::file;
use crate::foreign;
use crate::model::name::Name;
use crate::model::process::ProcessId;

pub use last_words::LastWords;
pub use read::{Chunk, LogReader, Output, Selection};
pub use rotate::Writers;
use users_file::TakenOver;

pub struct Log {
    /// `NAME.log`, or the user's file that it is a link to.
    named: PathBuf,
    /// `NAME.log.1`.
    previous: PathBuf,
    users_file: Option<TakenOver>,
    takeover_record: PathBuf,
    times: PathBuf,
    /// What the service writes to, if that has lost its name.
    deleted: Option<File>,
}

impl Store {
    pub fn log_file(&self, service: &Name) -> PathBuf {
        self.dir.join(format!("logs/{service}.log"))
    }

    /// Fails if it does not answer: the user may have linked it, or its folder, to another disk.
    pub fn log(&self, service: &Name) -> io::Result<Log> {
        foreign::check(&self.log_file(service)).map(|()| self.unchecked_log(service))
    }

    fn unchecked_log(&self, service: &Name) -> Log {
        let (link, takeover_record) = (self.log_file(service), self.dir.join(format!("log-files/{service}")));
        let target = fs::read_link(&link).ok();
        let users_file =
            target.and_then(|target| TakenOver::read(&takeover_record).filter(|it| it.path == target));
        Log {
            previous: link.with_added_extension("1"),
            named: users_file.as_ref().map_or(link, |it| it.path.clone()),
            users_file,
            takeover_record,
            times: self.dir.join(format!("log-times/{service}")),
            deleted: None,
        }
    }
}

impl Log {
    pub fn path(&self) -> &Path {
        &self.named
    }

    fn previous(&self) -> PathBuf {
        self.previous.clone()
    }

    /// As `/proc` names it. The file itself may be gone.
    fn real_path(&self) -> PathBuf {
        let in_real_folder = || Some(self.named.parent()?.canonicalize().ok()?.join(self.named.file_name()?));
        in_real_folder().unwrap_or_else(|| self.named.clone())
    }

    /// The file that the service writes to.
    fn current(&self) -> PathBuf {
        self.deleted.as_ref().map_or_else(|| self.named.clone(), own_path)
    }

    /// Finds the log through its writers if it has been deleted under them. That needs Linux.
    pub fn written_by(self, writers: &[ProcessId]) -> Log {
        let unlinked = format!("{} (deleted)", self.real_path().display());
        let is_ours =
            |link: &Path| fs::read_link(link).is_ok_and(|target| target.as_os_str() == unlinked.as_str());
        let streams = writers
            .iter()
            .flat_map(|it| [1, 2].map(|stream| PathBuf::from(format!("/proc/{}/fd/{stream}", it.pid))));
        // Asked again once it is open, since the PID may have changed hands in between.
        let mut open =
            streams.filter(|link| is_ours(link)).filter_map(|link| Some(file::open_own(&link).ok()?.0));
        Log { deleted: open.find(|file| is_ours(&own_path(file))), ..self }
    }

    /// Gives a log its name back if it has been renamed under its writer, as logrotate does. That needs Linux.
    fn restore_name(&self, writer: ProcessId) {
        let link = PathBuf::from(format!("/proc/{}/fd/1", writer.pid));
        let inode = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        let Ok(target) = fs::read_link(&link) else { return };
        let named = self.real_path();
        let ending =
            target.to_str().zip(named.to_str()).and_then(|(target, named)| target.strip_prefix(named));
        // One that ends in `.log` is another service's.
        if ending.is_some_and(|it| !it.is_empty() && !it.ends_with(".log")) && inode(&target) == inode(&link)
        {
            let _ = fs::rename(target, &self.named);
        }
    }

    /// Opens it as a start does.
    pub fn check_writable(&self) -> Result<(), String> {
        let opened = crate::os::spawn::open_log(&self.named);
        opened.map(drop).map_err(|error| format!("cannot write {}: {error}", self.named.display()))
    }

    /// A log that cannot be read would look empty.
    pub fn check_readable(&self) -> io::Result<()> {
        File::options()
            .read(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(&self.named)
            .err()
            .filter(|it| it.kind() == io::ErrorKind::PermissionDenied)
            .map_or(Ok(()), Err)
    }

    pub fn is_deleted(&self) -> bool {
        self.deleted.is_some()
    }

    fn contents(&self) -> Contents {
        let open = |path: &Path| file::open_own(path).ok().map(|(file, metadata)| (file, metadata.len()));
        let ((previous, previous_length), (current, length)) =
            (open(&self.previous()).unzip(), open(&self.current()).unzip());
        let seam = previous_length.unwrap_or(0);
        Contents { previous, current, seam, length: seam + length.unwrap_or(0) }
    }

    /// Readers share this, and a rotation has it alone. Neither waits for long, so a frozen reader stops no tick.
    fn lock(&self, take: fn(&File) -> io::Result<()>) -> Option<File> {
        let folder = File::open(self.previous.parent()?).ok()?;
        crate::os::clock::Deadline::after(crate::model::time::Span::millis(200))
            .poll(|| take(&folder).ok())?;
        Some(folder)
    }
}

fn own_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Both files as one run of bytes.
struct Contents {
    previous: Option<File>,
    current: Option<File>,
    /// Where `NAME.log` begins.
    seam: u64,
    length: u64,
}

impl Contents {
    fn copy(&self, from: u64, to: u64, target: &mut impl io::Write) -> io::Result<()> {
        let parts = [
            (&self.previous, from, to.min(self.seam)),
            (&self.current, from.saturating_sub(self.seam), to.saturating_sub(self.seam)),
        ];
        for (file, from, to) in parts {
            if let Some(mut file) = file.as_ref().filter(|_| from < to) {
                file.seek(SeekFrom::Start(from))?;
                io::copy(&mut file.take(to - from), target)?;
            }
        }
        Ok(())
    }

    fn read(&self, from: u64, to: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = self.copy(from, to, &mut bytes);
        bytes
    }

    /// The first start of a line from `at` on, unless that line is very long or the last before `end`.
    fn line_start(&self, at: u64, end: u64) -> u64 {
        const LONGEST_LINE: u64 = 64 << 10;
        let Some(before) = at.checked_sub(1) else { return 0 };
        let found = self.read(before, end.min(at + LONGEST_LINE)).iter().position(|&byte| byte == b'\n');
        found.map(|index| at + index as u64).filter(|&start| start < end).unwrap_or(at)
    }
}
