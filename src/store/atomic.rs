//! Replaces a file so that a reader sees the old content or the new, and never a part.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::{failpoint, host};

pub const PRIVATE: u32 = 0o600;
pub const PUBLIC: u32 = 0o644;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// It survives a power cut once this returns.
    Synced,
    /// After a power cut it may be old, or empty.
    Lossy,
}

/// Each file has one temporary name, so that killed writers cannot pile files up.
pub fn temporary(path: &Path) -> PathBuf {
    let name = OsString::from_iter([".".as_ref(), path.file_name().unwrap_or_default(), ".tmp".as_ref()]);
    path.with_file_name(name)
}

/// The name of the file that `path` would be the temporary file of.
pub fn target_of(path: &Path) -> Option<&str> {
    path.file_name()?.to_str()?.strip_prefix('.')?.strip_suffix(".tmp")
}

/// The file gets `mode`, whatever the umask.
pub fn write(path: &Path, bytes: &[u8], mode: u32, durability: Durability) -> io::Result<()> {
    replace(path, bytes, durability, |file| set_mode(file, mode))
}

/// For a file of the user's. It keeps its owner, mode and ACL, and only a new one gets `mode`.
pub fn write_over(path: &Path, bytes: &[u8], mode: u32, durability: Durability) -> io::Result<()> {
    replace(path, bytes, durability, |file| {
        let Ok((old, metadata)) = crate::files::file::open_own(path) else { return set_mode(file, mode) };
        // Only root can give a file away, and its owner can still keep the group.
        let _ = fchown(file, Some(metadata.uid()), Some(metadata.gid()))
            .or_else(|_| fchown(file, None, Some(metadata.gid())));
        host::copy_attributes(&old, file);
        set_mode(file, metadata.mode() & 0o777);
    })
}

/// Some file systems have no modes.
fn set_mode(file: &File, mode: u32) {
    let _ = file.set_permissions(fs::Permissions::from_mode(mode));
}

fn replace(
    path: &Path,
    bytes: &[u8],
    durability: Durability,
    set_access: impl FnOnce(&File),
) -> io::Result<()> {
    let temporary = temporary(path);
    let Claim { mut file, lock: _lock } = claim(&temporary)?;
    set_access(&file);
    let written = file.write_all(bytes).and_then(|()| {
        if durability == Durability::Synced {
            file.sync_all()?;
            failpoint::reach();
        }
        // Linux runs no program that is open for writing, and a timer may want this one at once.
        drop(file);
        fs::rename(&temporary, path)
    });
    if written.is_err() {
        let _ = fs::remove_file(&temporary);
    } else if durability == Durability::Synced {
        sync_folder_of(path)?;
        failpoint::reach();
    }
    written
}

/// Points a symbolic link at `target`, or removes it. Anything else at that path is left alone.
pub fn link(path: &Path, target: Option<&Path>) -> io::Result<()> {
    if fs::symlink_metadata(path).is_ok_and(|there| !there.is_symlink()) {
        return Err(io::Error::other(format!("{} is in the way of a link", path.display())));
    }
    if fs::read_link(path).ok().as_deref() == target {
        return Ok(());
    }
    let Some(target) = target else { return fs::remove_file(path) };
    let temporary = temporary(path);
    let _ = fs::remove_file(&temporary);
    std::os::unix::fs::symlink(target, &temporary)?;
    fs::rename(&temporary, path)?;
    failpoint::reach();
    Ok(())
}

pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")))?
        .sync_all()
}

/// Removes a temporary file unless a writer has claimed it: `install` writes without the state lock.
pub fn discard(temporary: &Path) {
    let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(temporary);
    let is_wanted = match &file {
        Ok(file) => {
            fs2::FileExt::try_lock_exclusive(file).is_err_and(|it| it.kind() == io::ErrorKind::WouldBlock)
        }
        Err(error) => error.kind() == io::ErrorKind::NotFound,
    };
    if !is_wanted {
        let _ = fs::remove_file(temporary);
    }
}

struct Claim {
    file: File,
    /// The same file, open only for reading, so that the lock can outlast the writing.
    lock: File,
}

/// Opens the temporary file, empty, for this writer alone.
fn claim(temporary: &Path) -> io::Result<Claim> {
    let attempt = || {
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .mode(PRIVATE)
            .custom_flags(flags)
            .open(temporary)?;
        let lock = match File::options().read(true).custom_flags(flags).open(temporary) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened?,
        };
        match fs2::FileExt::try_lock_exclusive(&lock) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
            // A file system without locks still gets an atomic rename.
            Ok(()) | Err(_) => {}
        }
        // The writer before us may have renamed this very file into place.
        let opened = file.metadata()?;
        if !fs::symlink_metadata(temporary).is_ok_and(|named| named.ino() == opened.ino()) {
            return Ok(None);
        }
        if opened.len() > 0 {
            file.set_len(0)?;
        }
        Ok(Some(Claim { file, lock }))
    };
    let claimed = Deadline::after(Span::secs(5)).poll(|| attempt().transpose());
    claimed.unwrap_or_else(|| Err(io::Error::other(format!("another process holds {}", temporary.display()))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_temporary_file_is_discarded_only_once_its_writer_is_gone() {
        let folder = tempfile::tempdir().unwrap();
        let path = temporary(&folder.path().join("timer.json"));
        let writer = claim(&path).unwrap();
        discard(&path);
        assert!(path.exists());
        writer.lock.unlock().unwrap();
        discard(&path);
        assert!(!path.exists());
    }
}
