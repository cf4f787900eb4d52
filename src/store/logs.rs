//! A service's output: `NAME.log`, and the part before it in `NAME.log.1`.
//!
//! No process stands between a service and its log, so the file cannot be swapped under it. Its end is
//! copied and the file is truncated instead. What is written in the instant between the two is lost.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::fcntl::AtFlags;
use nix::sys::stat::fstatat;

use super::follow::Follower;
use super::{Store, atomic};
use crate::config::file;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::text;

pub struct Log {
    current: PathBuf,
}

impl Store {
    pub fn log(&self, service: &Name) -> Log {
        Log { current: self.dir.join(format!("logs/{service}.log")) }
    }

    /// Brings each log within its cap. A rotation that fails has still freed what it could, and the next
    /// tick tries again.
    pub fn rotate_logs(&self, caps: &[(&Name, Size)]) {
        let Ok(folder) = File::open(self.dir.join("logs")) else { return };
        let length = |name: &str| {
            fstatat(&folder, name, AtFlags::empty()).map_or(0, |file| file.st_size.unsigned_abs())
        };
        let rotate =
            |&(service, cap): &(&Name, Size)| match (length(&[service.as_str(), ".log"].concat()), cap.0 / 2)
            {
                (current, half) if current > half => self.log(service).rotate(half),
                // The cap may have been lowered.
                (1.., half) if length(&format!("{service}.log.1")) > half => {
                    fs::remove_file(self.log(service).previous())
                }
                _ => Ok(()),
            };
        for cap in caps {
            let _ = rotate(cap);
        }
    }
}

fn length(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |file| file.len())
}

/// At most the last `limit` bytes, from the start of a line where that is possible.
pub(super) fn end_of(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let (mut file, metadata) = file::open(path)?;
    let start = file.seek(SeekFrom::Start(metadata.len().saturating_sub(limit)))?;
    let mut bytes = Vec::new();
    // Some slack lets this catch up with a writer, which shortens the instant in which lines are lost.
    file.take(limit.saturating_add(1 << 20)).read_to_end(&mut bytes)?;
    let excess = bytes.len().saturating_sub(Size(limit).as_usize());
    if start > 0 || excess > 0 {
        let line_start = bytes[excess..].iter().position(|&byte| byte == b'\n').map(|at| excess + at + 1);
        bytes.drain(..line_start.filter(|&at| at < bytes.len()).unwrap_or(excess));
    }
    Ok(bytes)
}

impl Log {
    pub fn path(&self) -> &Path {
        &self.current
    }

    fn previous(&self) -> PathBuf {
        self.current.with_added_extension("1")
    }

    /// Empties the file, and keeps its last `half` bytes as the part before it.
    fn rotate(&self, half: u64) -> io::Result<()> {
        let live = File::options().write(true).open(&self.current)?;
        // The end waits in memory, so that space is freed before any is needed: the disk may be full.
        let end = end_of(&self.current, half.min(Size::mib(64).0))?;
        live.set_len(0)?;
        let _ = fs::remove_file(self.previous());
        let mut previous =
            File::options().write(true).create_new(true).mode(atomic::PRIVATE).open(self.previous())?;
        previous.write_all(&end)
    }

    /// The last lines, taken from at most `limit` bytes.
    pub fn tail(&self, lines: usize, limit: Size) -> String {
        let mut bytes = end_of(&self.current, limit.0).unwrap_or_default();
        if length(&self.current) < limit.0 {
            let older =
                end_of(&self.previous(), limit.0.saturating_sub(bytes.len() as u64)).unwrap_or_default();
            bytes.splice(..0, older);
        }
        text::last_lines(&String::from_utf8_lossy(&bytes), lines).to_owned()
    }

    /// Reads on from the present end.
    pub fn follow(&self) -> Follower {
        Follower::new(self.current.clone(), Some(self.previous()))
    }
}
