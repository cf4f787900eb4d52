//! Disk space held back, so that supervision goes on when the disk is full.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use super::{Store, atomic};
use crate::model::size::Size;
use crate::os::host;

const RESERVE: Size = Size::kib(256);

fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

impl Store {
    fn reserve(&self) -> PathBuf {
        self.dir.join("reserve")
    }

    /// Runs a write. If the disk is full, gives up the reserve and runs it again.
    pub(super) fn with_room<T>(&self, mut write: impl FnMut() -> io::Result<T>) -> io::Result<T> {
        match write() {
            Err(error) if is_full(&error) && fs::remove_file(self.reserve()).is_ok() => write(),
            result => result,
        }
    }

    /// Sets the reserve aside if it is not there. Fails if the disk is too full to spare it.
    pub fn renew_reserve(&self) -> anyhow::Result<()> {
        let path = self.reserve();
        if fs::metadata(&path).is_ok_and(|reserve| reserve.len() >= RESERVE.0) {
            return Ok(());
        }
        // Twice its size, so that the space which it has just given up is not taken for recovery.
        let free = host::free_space(&self.dir)?;
        anyhow::ensure!(
            free >= RESERVE + RESERVE,
            "the disk of {} is full, but for {free}; once that is gone, no service is restarted",
            self.dir.display()
        );
        let file =
            File::options().write(true).create(true).truncate(true).mode(atomic::PRIVATE).open(&path)?;
        // Not every file system can allocate ahead. Those that cannot go without a reserve.
        Ok(fs2::FileExt::allocate(&file, RESERVE.0).or_else(|_| file.set_len(RESERVE.0))?)
    }
}
