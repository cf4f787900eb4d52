//! Paths that are not tickwarden's own: each access to one has a deadline.
//!
//! Any of them may lie on a mount whose server has gone, where a system call never returns. The error that takes
//! the call's place means "cannot tell", and never "it is not there".

mod mounts;
mod remote;
mod thread;

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::thread::JoinHandle;

use crate::model::process::Pid;
use crate::model::shortage::NO_ANSWER;
use crate::model::time::Span;
use mounts::{Disks, Place};
use thread::on_thread_or_here;
pub use thread::{NoResult, on_thread};

/// For a file system that another machine or a program serves.
const REMOTE_TIMEOUT: Span = Span::secs(3);
/// A second disk may have to spin up.
const DISK_TIMEOUT: Span = Span::secs(10);

/// How a file system fails that has given up on its server or its disk.
const LOST: [i32; 7] = [
    libc::ENOTCONN,
    libc::ECONNABORTED,
    libc::EHOSTDOWN,
    libc::EHOSTUNREACH,
    libc::ETIMEDOUT,
    libc::ESTALE,
    libc::EIO,
];

/// The calls that have missed their deadline. Until one returns, its folder is not tried again.
static OVERDUE: Mutex<BTreeMap<PathBuf, JoinHandle<()>>> = Mutex::new(BTreeMap::new());

/// Does `work` on `path`, or fails when the deadline passes. It may then still be done later.
pub fn access<T: Send + 'static>(
    path: &Path,
    work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let (folder, timeout) = match mounts::place_of(path, Disks::Avoid) {
        Place::System => return work(path),
        Place::Disk(mount) => (mount.point, DISK_TIMEOUT),
        Place::Remote(mount) if remote::answers(&mount) => (mount.point, REMOTE_TIMEOUT),
        Place::Remote(mount) => return Err(no_answer(&mount.point)),
        Place::Unknown => (path.parent().unwrap_or(path).to_owned(), REMOTE_TIMEOUT),
    };
    let path = path.to_owned();
    in_folder(folder, timeout, move || match mounts::place_of(&path, Disks::Enter) {
        Place::Remote(mount) if !remote::answers(&mount) => Err(no_answer(&mount.point)),
        _ => work(&path),
    })
}

/// Reads one of the files in `/proc/PID` that come from the process's memory, such as `cmdline`. They wait for a
/// process that hangs on a dead mount with its memory locked.
pub fn read_of_process(pid: Pid, file: &str) -> io::Result<Vec<u8>> {
    let folder = PathBuf::from(format!("/proc/{pid}"));
    let path = folder.join(file);
    in_folder(folder, REMOTE_TIMEOUT, move || std::fs::read(path))
}

fn in_folder<T: Send + 'static>(
    folder: PathBuf,
    timeout: Span,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let overdue = || OVERDUE.lock().unwrap_or_else(PoisonError::into_inner);
    if overdue().get(&folder).is_some_and(|call| !call.is_finished()) {
        return Err(no_answer(&folder));
    }
    match on_thread_or_here(timeout, work) {
        Ok(Err(error)) if error.raw_os_error().is_some_and(|it| LOST.contains(&it)) => {
            Err(no_answer(&folder))
        }
        Ok(result) => result,
        Err(NoResult::Overdue(call)) => {
            overdue().insert(folder.clone(), call);
            Err(no_answer(&folder))
        }
        Err(NoResult::NoThread(_)) => Err(no_answer(&folder)),
    }
}

/// For any other call that has no timeout of its own. `None` if it has not returned in time.
pub fn within<T: Send + 'static>(timeout: Span, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    on_thread_or_here(timeout, work).ok()
}

fn no_answer(folder: &Path) -> io::Error {
    io::Error::new(
        ErrorKind::TimedOut,
        format!("{NO_ANSWER} for {}, which may be a dead mount", folder.display()),
    )
}

pub fn is_no_answer(error: &io::Error) -> bool {
    error.kind() == ErrorKind::TimedOut
}

/// Fails only if `path` does not answer. It goes before work that cannot be given to `access`.
pub fn check(path: &Path) -> io::Result<()> {
    metadata(path).err().filter(is_no_answer).map_or(Ok(()), Err)
}

pub fn metadata(path: &Path) -> io::Result<Metadata> {
    access(path, |path| path.metadata())
}

pub fn canonicalize(path: &Path) -> io::Result<PathBuf> {
    access(path, |path| path.canonicalize())
}

/// Whether nothing is there. A path that may not be looked at, or does not answer, is not known to be gone.
pub fn is_gone(path: &Path) -> bool {
    metadata(path).is_err_and(|error| matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory))
}

/// Whether something is there, or may be and does not answer.
pub fn may_exist(path: &Path) -> bool {
    access(path, |path| path.symlink_metadata()).map_or_else(|error| is_no_answer(&error), |_| true)
}

pub fn is_dir(path: &Path) -> bool {
    metadata(path).is_ok_and(|it| it.is_dir())
}

pub fn is_file(path: &Path) -> bool {
    metadata(path).is_ok_and(|it| it.is_file())
}

pub fn is_symlink(path: &Path) -> bool {
    access(path, |path| path.symlink_metadata()).is_ok_and(|it| it.is_symlink())
}
