//! A PID that a file names, and what the file's date says about the process that has that PID now.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use jiff::Timestamp;

use super::clock;
use super::table::Process;
use crate::config::file;
use crate::model::mark::Fingerprint;
use crate::model::process::Pid;
use crate::model::size::Size;
use crate::model::text;
use crate::model::time::Span;

/// Start times and file times are coarse.
const SLACK: Span = Span::secs(2);

/// One writing of a pidfile or a heartbeat.
#[derive(Clone, Copy, Debug)]
pub struct WrittenPid {
    pub pid: Pid,
    pub written: Timestamp,
    /// Its date was set after it was written, as by a restore from a backup.
    pub is_set_back: bool,
}

/// A date can speak for a process, but not against it: a step of the clock since the writing looks
/// just like a stale file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dating {
    Fits,
    /// The file was put there with an old date, so the process did not write it.
    SetBack,
    Doubtful(&'static str),
}

impl WrittenPid {
    pub fn stamp(&self) -> Fingerprint {
        Fingerprint::of([format!("{} {}", self.pid, self.written)])
    }

    pub fn dating(&self, process: &Process) -> Dating {
        let now = clock::wall();
        if Span::between(now, self.written) > SLACK {
            Dating::Doubtful("it is dated in the future")
        } else if process.age + SLACK >= Span::between(self.written, now) {
            Dating::Fits
        } else if self.is_set_back {
            Dating::SetBack
        } else {
            Dating::Doubtful("it is dated before that process began")
        }
    }
}

/// `None` if there is no file, or an empty one. The error means that this cannot be told.
pub fn read(path: &Path) -> Result<Option<WrittenPid>, String> {
    let (bytes, metadata) = match file::read(path, Size::kib(4)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        read => read.map_err(|error| format!("cannot read {}: {error}", path.display()))?,
    };
    let written =
        metadata.modified().ok().and_then(|time| Timestamp::try_from(time).ok()).unwrap_or_default();
    let is_set_back =
        Span::between(written, Timestamp::from_second(metadata.ctime()).unwrap_or(written)) > SLACK;
    let is_fresh = Span::between(written, clock::wall()).max(Span::between(clock::wall(), written)) < SLACK;
    // Some daemons empty the file as they end, and a power cut leaves it empty or full of zeros.
    let is_of_an_earlier_boot = Span::between(written, clock::wall()) > clock::uptime();
    let is_blank =
        bytes.iter().all(|&byte| (byte == 0 && is_of_an_earlier_boot) || byte.is_ascii_whitespace());
    match pid_in(&bytes) {
        Some(pid) => Ok(Some(WrittenPid { pid, written, is_set_back })),
        None if is_blank && is_fresh => Err(format!("{} is being written", path.display())),
        None if is_blank => Ok(None),
        None => Err(format!(
            "{} does not begin with a PID; correct it, or remove it if it is stale",
            path.display()
        )),
    }
}

/// The first word. A C program may write the zero that ends its string.
fn pid_in(bytes: &[u8]) -> Option<Pid> {
    let text = text::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into_owned());
    let mut words = text.split(|it: char| it.is_whitespace() || it == '\0').filter(|word| !word.is_empty());
    words.next()?.parse().ok().filter(|&pid| pid > 0).map(Pid)
}

/// Removes a pidfile if it is still the one that was found stale, and holds nothing but the PID.
pub fn remove_stale(path: &Path, stamp: Fingerprint) {
    let is_same = read(path).is_ok_and(|claim| claim.is_some_and(|claim| claim.stamp() == stamp));
    if is_same && file::read_text(path, Size::kib(4)).is_ok_and(|text| text.trim().parse::<i32>().is_ok()) {
        let _ = std::fs::remove_file(path);
    }
}
