//! Facts about the machine and the caller.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access, geteuid};

use super::lookup;
use crate::foreign;
use crate::model::size::Size;

pub const DEFAULT_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

pub fn name() -> String {
    nix::unistd::gethostname().map_or_else(|_| "unknown".into(), |name| name.to_string_lossy().into_owned())
}

pub fn uid() -> u32 {
    geteuid().as_raw()
}

pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Only for a process that has no second thread yet, other than one that hangs on a dead mount.
pub fn set_variables(variables: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>) {
    for (name, value) in variables {
        let (name_bytes, value_bytes) = (name.as_ref().as_encoded_bytes(), value.as_ref().as_encoded_bytes());
        if !name_bytes.is_empty()
            && !name_bytes.contains(&b'=')
            && !name_bytes.contains(&0)
            && !value_bytes.contains(&0)
        {
            // SAFETY: no other thread can be reading the environment, as the caller has promised.
            unsafe { std::env::set_var(name, value) };
        }
    }
}

/// Only for a process that has no second thread yet, other than one that hangs on a dead mount.
pub fn clear_variables() {
    for (name, _) in std::env::vars_os().filter(|(name, _)| !name.as_encoded_bytes().contains(&b'=')) {
        // SAFETY: no other thread can be reading the environment, as the caller has promised.
        unsafe { std::env::remove_var(name) };
    }
}

pub fn search_path() -> String {
    variable("PATH").unwrap_or_else(|| DEFAULT_PATH.into())
}

pub fn home() -> PathBuf {
    variable("HOME").map(PathBuf::from).or_else(|| Some(lookup::caller()?.home)).unwrap_or_else(|| "/".into())
}

/// An XDG base folder. The specification says to ignore a relative one.
pub fn xdg(name: &str, under_home: &str) -> PathBuf {
    variable(name)
        .map(PathBuf::from)
        .filter(|path| path.is_absolute())
        .unwrap_or_else(|| home().join(under_home))
}

/// A path that runs this very program, even if its file has been replaced since it started.
pub fn own_program() -> PathBuf {
    let by_name = std::env::current_exe().ok().filter(|path| path.exists());
    by_name.unwrap_or_else(|| format!("/proc/{}/exe", std::process::id()).into())
}

/// The space that this user can still use on the disk that holds `path`, or would hold it.
pub fn free_space(path: &Path) -> std::io::Result<Size> {
    super::disk::usage(path).map(|it| it.free)
}

/// Whether a small write in one of our own folders is likely to work. It writes nothing itself.
pub fn has_room_to_write(folder: &Path) -> bool {
    const FEW: u16 = 1024;
    let has_room = |disk: nix::sys::statvfs::Statvfs| {
        // Some file systems do not count inodes.
        disk.blocks_available() > FEW.into() && (disk.files() == 0 || disk.files_available() > FEW.into())
    };
    access(folder, AccessFlags::W_OK).is_ok() && nix::sys::statvfs::statvfs(folder).is_ok_and(has_room)
}

/// An absolute path without symbolic links, as far as it exists.
pub fn real_path(path: &Path) -> std::io::Result<PathBuf> {
    foreign::access(&std::path::absolute(path)?, |path| {
        let real = path.ancestors().find_map(|existing| {
            Some(existing.canonicalize().ok()?.join(path.strip_prefix(existing).ok()?).components().collect())
        });
        Ok(real.unwrap_or(path.to_owned()))
    })
}

/// The error means that the path does not answer.
pub fn is_executable(path: &Path) -> std::io::Result<bool> {
    foreign::access(path, |path| Ok(path.is_file() && access(path, AccessFlags::X_OK).is_ok()))
}

/// Whether a file may be replaced by a new one. Renaming alone would pass over a read-only mode.
pub fn check_replaceable(path: &Path) -> std::io::Result<()> {
    let Ok(path) = path.canonicalize() else { return Ok(()) };
    if path.metadata()?.permissions().readonly() {
        return Err(std::io::Error::other("it is read-only"));
    }
    Ok(path.ancestors().take(2).try_for_each(|it| access(it, AccessFlags::W_OK))?)
}

/// Hands over what the caller has made in a tree. What that user has made there is not entered, since
/// they could swap it for a link meanwhile.
pub fn give_tree(tree: &Path, name: &str) -> std::io::Result<()> {
    use std::os::unix::fs::MetadataExt;
    let user = lookup::user(name).map_err(std::io::Error::other)?;
    let is_ours = |entry: &walkdir::DirEntry| {
        entry.path().symlink_metadata().is_ok_and(|it| it.uid() == uid() && (it.is_dir() || it.nlink() == 1))
    };
    let ours: Vec<_> = walkdir::WalkDir::new(tree).into_iter().filter_entry(is_ours).flatten().collect();
    for entry in ours.iter().rev() {
        { std::os::unix::fs::lchown(entry.path(), Some(user.uid.as_raw()), Some(user.gid.as_raw())) }?;
    }
    Ok(())
}

/// Makes all that has been written to the disk that holds `folder` durable.
pub fn sync_disk_of(folder: &std::fs::File) -> std::io::Result<()> {
    #[cfg(target_os = "linux")]
    nix::unistd::syncfs(folder)?;
    #[cfg(not(target_os = "linux"))]
    nix::unistd::sync();
    folder.sync_all()
}

/// Gives `new` the ACL and the other extended attributes of `old`, as far as the system lets the caller.
pub fn copy_attributes(old: &std::fs::File, new: &std::fs::File) {
    #[cfg(target_os = "macos")]
    {
        use std::os::fd::AsRawFd;
        let what = libc::COPYFILE_ACL | libc::COPYFILE_XATTR;
        // SAFETY: both descriptors are open, and a null state is allowed.
        unsafe { libc::fcopyfile(old.as_raw_fd(), new.as_raw_fd(), std::ptr::null_mut(), what) };
    }
    #[cfg(not(target_os = "macos"))]
    {
        use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};
        // Its folder may have given it one.
        let _ = fremovexattr(new, "system.posix_acl_access");
        let [mut names, mut value] = [vec![0_u8; 64 << 10], vec![0; 64 << 10]];
        let length = flistxattr(old, &mut names[..]).unwrap_or(0);
        for name in names[..length].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
            if let Ok(length) = fgetxattr(old, name, &mut value[..]) {
                let _ = fsetxattr(new, name, &value[..length], XattrFlags::empty());
            }
        }
    }
}
