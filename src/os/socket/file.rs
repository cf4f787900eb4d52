//! The file of a Unix socket.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::unistd::{AccessFlags, access};
use serde::{Deserialize, Serialize};

use super::Access;
use crate::foreign;
use crate::model::socket::{OWN_ENDING, SocketAddress};

/// Tells a socket's file from a later one at the same path. The device is left out, since its number can change at a boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileId {
    inode: u64,
    made: (i64, i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AtPath {
    Nothing,
    Socket(FileId),
    OtherFile,
}

pub fn look(path: &Path) -> io::Result<AtPath> {
    match foreign::access(path, |it| it.symlink_metadata()) {
        Ok(file) if file.file_type().is_socket() => {
            Ok(AtPath::Socket(FileId { inode: file.ino(), made: (file.mtime(), file.mtime_nsec()) }))
        }
        Ok(_) => Ok(AtPath::OtherFile),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(AtPath::Nothing),
        Err(error) => Err(error),
    }
}

/// Whether nothing listens on it any more.
pub fn is_stale(path: &Path) -> bool {
    let answer = super::connect(&SocketAddress::Unix(path.to_owned()), Duration::from_millis(200));
    answer.is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
}

pub fn check_folder(path: &Path) -> io::Result<()> {
    foreign::access(path, |path| {
        let folder = path.ancestors().skip(1).find(|it| it.exists());
        Ok(folder.map_or(Ok(()), |it| access(it, AccessFlags::W_OK | AccessFlags::X_OK))?)
    })
}

/// `/run` is empty after a boot. Whatever the umask is, clients can enter the folders that this makes.
pub(super) fn make_folder_for(path: &Path) -> io::Result<()> {
    foreign::access(path, |path| {
        let missing = Vec::from_iter(path.ancestors().skip(1).take_while(|it| !it.exists()));
        missing.into_iter().rev().try_for_each(|folder| {
            fs::create_dir_all(folder)
                .and_then(|()| fs::set_permissions(folder, Permissions::from_mode(0o755)))
        })
    })
}

/// The service's user may be able to put another file at the path, so this works on the file that it has checked.
#[cfg(target_os = "linux")]
pub fn grant(path: &Path, Access { mode, owner }: Access<'_>) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::OpenOptionsExt;

    let file = fs::File::options().read(true).custom_flags(libc::O_PATH | libc::O_NOFOLLOW).open(path)?;
    if !file.metadata().is_ok_and(|it| it.file_type().is_socket() && it.nlink() == 1) {
        return Err(io::Error::other("another file has taken its place"));
    }
    let pinned = format!("/proc/self/fd/{}", file.as_raw_fd());
    if let Some(owner) = owner {
        std::os::unix::fs::chown(&pinned, Some(owner.uid.as_raw()), Some(owner.gid.as_raw()))?;
    }
    fs::set_permissions(pinned, Permissions::from_mode(mode.0))
}

/// It follows no link, since the service's user may be able to write in the folder.
#[cfg(not(target_os = "linux"))]
pub fn grant(path: &Path, Access { mode, owner }: Access<'_>) -> io::Result<()> {
    use nix::sys::stat::{FchmodatFlags, Mode, fchmodat};

    if let Some(owner) = owner {
        std::os::unix::fs::lchown(path, Some(owner.uid.as_raw()), Some(owner.gid.as_raw()))?;
    }
    let mode = Mode::from_bits_truncate(mode.0 as libc::mode_t);
    Ok(fchmodat(nix::fcntl::AT_FDCWD, path, mode, FchmodatFlags::NoFollowSymlink)?)
}

/// The instances' own sockets that lie beside a shared one.
pub fn own_sockets_beside(shared: &Path) -> Vec<PathBuf> {
    let start = format!("{}.{OWN_ENDING}", shared.display());
    let is_own = move |path: &Path| {
        let serial = path.to_str().and_then(|it| it.strip_prefix(&start));
        serial.is_some_and(|it| it.len() == 6 && it.bytes().all(|it| it.is_ascii_hexdigit()))
    };
    let list = move |folder: &Path| {
        let sockets =
            fs::read_dir(folder)?.flatten().filter(|it| it.file_type().is_ok_and(|it| it.is_socket()));
        Ok(sockets.map(|it| it.path()).filter(|it| is_own(it)).collect())
    };
    shared.parent().and_then(|folder| foreign::access(folder, list).ok()).unwrap_or_default()
}
