//! A folder in memory for what changes at every tick, so that a quiet tick does not wear an SD card.
//!
//! It is in `/dev/shm`, which cron, systemd and a shell all see alike, unlike `XDG_RUNTIME_DIR`. It may vanish at any
//! time: logind empties it when a user who does not linger logs out. Where it cannot be had, the disk is used.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::Result;
use nix::sys::statvfs::statvfs;
use nix::unistd::{AccessFlags, access};

use super::atomic::{self, Durability};
use super::{Store, files_in, read_json};
use crate::model::mark::Fingerprint;
use crate::model::time::Span;
use crate::model::volatile::VolatileState;
use crate::os::host;

const VOLATILE: &str = "pulse.json";
/// How far the disk may lag behind.
const DISK_INTERVAL: Span = Span::mins(15);
/// With no more free blocks or inodes than this, a write may well fail.
const FEW: u16 = 1024;

pub(super) fn folder_path(state_dir: &Path, uid: u32) -> PathBuf {
    let key = Fingerprint::of([state_dir.as_os_str().as_encoded_bytes()]).0;
    format!("/dev/shm/tickwarden-{uid}-{key:016x}").into()
}

/// Anybody can make a folder there, under any name.
pub(super) fn folder_of(state_dir: &Path, uid: u32) -> Option<PathBuf> {
    let is_private = |it: fs::Metadata| it.is_dir() && it.uid() == uid && it.mode() & 0o077 == 0;
    Some(folder_path(state_dir, uid)).filter(|folder| folder.symlink_metadata().is_ok_and(is_private))
}

/// Whether a file on the disk is recent enough to be left as it is.
pub(super) fn is_recent(path: &Path) -> bool {
    let age = || fs::metadata(path).ok()?.modified().ok()?.elapsed().ok();
    age().is_some_and(|age| Span::from(age) < DISK_INTERVAL)
}

impl Store {
    pub(super) fn memory_folder(&self) -> Option<PathBuf> {
        folder_of(&self.dir, self.owner()?)
    }

    pub(super) fn make_memory_folder(&self) -> Option<PathBuf> {
        self.memory_folder().or_else(|| {
            DirBuilder::new().mode(0o700).create(folder_path(&self.dir, host::uid())).ok();
            self.memory_folder()
        })
    }

    /// The copy in memory is named after the file on the disk that it supersedes. So it counts no more once that has
    /// been deleted, restored, or written by a release that knows nothing of the copy.
    fn volatile_in(&self, folder: &Path) -> Option<PathBuf> {
        let file = fs::metadata(self.dir.join(VOLATILE)).ok()?;
        let stamp = format!("{}-{}-{}.{}", file.ino(), file.len(), file.ctime(), file.ctime_nsec());
        Some(folder.join(format!("{VOLATILE}.{stamp}")))
    }

    /// `None` also if the folder has been emptied since the last save.
    pub(super) fn volatile_in_memory(&self) -> Option<PathBuf> {
        self.volatile_in(&self.memory_folder()?).filter(|path| path.exists())
    }

    pub fn volatile(&self) -> VolatileState {
        let in_memory = self.volatile_in_memory().and_then(|path| read_json(&path));
        in_memory.or_else(|| read_json(&self.dir.join(VOLATILE))).unwrap_or_default()
    }

    pub fn volatile_is_damaged(&self) -> bool {
        let path = self.dir.join(VOLATILE);
        path.exists() && read_json::<VolatileState>(&path).is_none()
    }

    /// It goes to the disk too now and then, so that the next boot knows roughly when this one ended.
    pub fn save_volatile(&self, volatile: &VolatileState) -> Result<()> {
        let bytes = serde_json::to_vec(volatile)?;
        let keep = |path: PathBuf| atomic::write(&path, &bytes, atomic::PRIVATE, Durability::Lossy).is_ok();
        let is_kept = self.volatile_in_memory().is_some_and(keep);
        // A disk that is full or read-only must be found out before a service needs it.
        if is_kept && is_recent(&self.dir.join(VOLATILE)) && self.looks_writable() {
            return Ok(());
        }
        self.write(VOLATILE, &bytes, Durability::Lossy)?;
        if let Some(folder) = self.make_memory_folder() {
            let is_copy =
                |path: &PathBuf| path.file_name().is_some_and(|it| it.to_string_lossy().contains(VOLATILE));
            for old in files_in(&folder).filter(is_copy) {
                let _ = fs::remove_file(old);
            }
            self.volatile_in(&folder).map(keep);
        }
        Ok(())
    }

    fn looks_writable(&self) -> bool {
        let has_room = |disk: nix::sys::statvfs::Statvfs| {
            // Some file systems do not count inodes.
            disk.blocks_available() > FEW.into() && (disk.files() == 0 || disk.files_available() > FEW.into())
        };
        access(&self.dir, AccessFlags::W_OK).is_ok() && statvfs(&self.dir).is_ok_and(has_room)
    }
}
