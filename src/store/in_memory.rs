//! A folder in memory for what changes at every tick, so that a quiet tick does not wear an SD card.
//!
//! It is in `/dev/shm`, which cron, systemd and a shell all see alike, unlike `XDG_RUNTIME_DIR`. It may vanish at any
//! time: logind empties it when a user who does not linger logs out. Where it cannot be had, the disk is used.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::atomic::{self, Durability};
use super::files_in;
use crate::model::mark::state_key;
use crate::model::time::Span;
use crate::os::host;

/// How far the disk may lag behind.
const DISK_INTERVAL: Span = Span::mins(15);

pub(super) fn folder_path(state_dir: &Path, owner: u32) -> PathBuf {
    format!("/dev/shm/tickwarden-{owner}-{}", state_key(state_dir)).into()
}

/// The folder of one state directory. It need not exist.
#[derive(Clone, Debug)]
pub(super) struct MemoryFolder {
    path: PathBuf,
    owner: u32,
    /// This command has found a copy missing. Whatever has removed it may do so again before the next command.
    was_emptied: Arc<AtomicBool>,
}

impl MemoryFolder {
    pub fn of(state_dir: &Path, owner: u32) -> MemoryFolder {
        MemoryFolder { path: folder_path(state_dir, owner), owner, was_emptied: Arc::default() }
    }

    /// `None` unless it is there and private: anybody can make a folder under its name.
    pub fn path(&self) -> Option<&Path> {
        let is_private = |it: fs::Metadata| it.is_dir() && it.uid() == self.owner && it.mode() & 0o077 == 0;
        self.path.symlink_metadata().is_ok_and(is_private).then_some(&self.path)
    }

    pub fn create(&self) -> Option<&Path> {
        self.path().or_else(|| {
            (self.owner == host::uid()).then(|| DirBuilder::new().mode(0o700).create(&self.path))?.ok();
            self.path()
        })
    }

    /// The copy that supersedes a file on the disk.
    pub fn copy_of(&self, original: &Path) -> Option<PathBuf> {
        Some(self.path()?.join(name_of_copy(original)?)).filter(|copy| copy.exists())
    }

    /// The same, if it has lasted from an earlier command, and so is likely to last until the next.
    pub fn lasting_copy_of(&self, original: &Path) -> Option<PathBuf> {
        let copy = self.copy_of(original);
        let was_emptied = self.was_emptied.fetch_or(copy.is_none(), Ordering::Relaxed);
        copy.filter(|_| !was_emptied)
    }

    /// For an original that has just been written. Without a copy, the original counts.
    pub fn renew_copy_of(&self, original: &Path, bytes: &[u8]) -> Option<()> {
        let (folder, name) = (self.create()?, original.file_name()?.to_str()?);
        for old in files_in(folder).filter(|path| path.to_string_lossy().contains(name)) {
            let _ = fs::remove_file(old);
        }
        atomic::write(&folder.join(name_of_copy(original)?), bytes, atomic::PRIVATE, Durability::Lossy).ok()
    }
}

/// It has the original's inode and date in it. So a copy counts no more once its original has been deleted, restored,
/// or written by a release that knows nothing of the copy.
fn name_of_copy(original: &Path) -> Option<String> {
    let (name, file) = (original.file_name()?.display(), fs::metadata(original).ok()?);
    Some(format!("{name}.{}-{}-{}.{}", file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

/// Whether a file on the disk is recent enough to be left as it is.
pub(super) fn is_recent(path: &Path) -> bool {
    let age = || fs::metadata(path).ok()?.modified().ok()?.elapsed().ok();
    age().is_some_and(|age| Span::from(age) < DISK_INTERVAL)
}
