//! A PID that a file names, and what the file's date says about the process that has that PID now.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use jiff::Timestamp;

use super::clock;
use super::table::Process;
use crate::files::file;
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

#[derive(Clone, Copy, Debug)]
pub enum Pidfile {
    /// There is none, or an empty one from before this boot.
    Absent,
    /// Some daemons empty the file as they end. But one that starts on a full disk leaves it empty too, and runs.
    Empty {
        stamp: Fingerprint,
        /// The PID may be about to follow.
        is_fresh: bool,
    },
    Names(WrittenPid),
}

/// The error means that it cannot be told what the file says.
pub fn read(path: &Path) -> Result<Pidfile, String> {
    let (bytes, metadata) = match file::read(path, Size::kib(4)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Pidfile::Absent),
        read => read.map_err(|error| format!("cannot read {}: {error}", path.display()))?,
    };
    let written =
        metadata.modified().ok().and_then(|time| Timestamp::try_from(time).ok()).unwrap_or_default();
    let is_set_back =
        Span::between(written, Timestamp::from_second(metadata.ctime()).unwrap_or(written)) > SLACK;
    let is_fresh = Span::between(written, clock::wall()).max(Span::between(clock::wall(), written)) < SLACK;
    // A power cut leaves it empty, or full of zeros.
    let is_of_an_earlier_boot = Span::between(written, clock::wall()) > clock::uptime();
    let is_blank =
        bytes.iter().all(|&byte| (byte == 0 && is_of_an_earlier_boot) || byte.is_ascii_whitespace());
    match pid_in(&bytes) {
        Some(pid) => Ok(Pidfile::Names(WrittenPid { pid, written, is_set_back })),
        None if is_blank && is_of_an_earlier_boot => Ok(Pidfile::Absent),
        None if is_blank => Ok(Pidfile::Empty { stamp: Fingerprint::of([written.to_string()]), is_fresh }),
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
    let is_same = matches!(read(path), Ok(Pidfile::Names(claim)) if claim.stamp() == stamp);
    if is_same && file::read_text(path, Size::kib(4)).is_ok_and(|text| text.trim().parse::<i32>().is_ok()) {
        let _ = std::fs::remove_file(path);
    }
}
