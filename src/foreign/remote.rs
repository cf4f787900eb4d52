//! Asks a remote mount whether it answers, from a process of its own.
//!
//! A thread would not do: once a FUSE server has taken a request and hangs, not even SIGKILL ends the thread that
//! waits, and its process can never exit. The asking process holds a lock for as long as it waits. So there is only
//! one for each mount, and later commands know at once that the mount is dead.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use super::REMOTE_TIMEOUT;
use super::mounts::Mount;
use crate::model::mark::Fingerprint;

/// How long an answer, or the lack of one, stands for.
const FRESH_FOR: Duration = Duration::from_secs(1);

/// Also true if it cannot be asked.
pub fn answers(mount: &Mount) -> bool {
    static KNOWN: Mutex<BTreeMap<Fingerprint, (Instant, bool)>> = Mutex::new(BTreeMap::new());
    let known = || KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(&(_, answers)) = known().get(&mount.key()).filter(|(at, _)| at.elapsed() < FRESH_FOR) {
        return answers;
    }
    let answers = ask(mount).unwrap_or(true);
    known().insert(mount.key(), (Instant::now(), answers));
    answers
}

fn ask(mount: &Mount) -> Option<bool> {
    let lock = open_lock(mount)?;
    if lock.try_lock().is_ok() {
        lock.set_modified(SystemTime::now()).ok()?;
        // Some file systems answer for their top without their server. None has a new name in its cache.
        let new_name =
            format!(".tickwarden-{}", SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos());
        let mut command = Command::new("stat");
        command.env_clear().env("PATH", "/usr/bin:/bin").current_dir("/");
        command.arg("-f").arg(&mount.point).arg(mount.point.join(new_name));
        let mut child = command.stdin(lock).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok()?;
        drop(command);
        return Some(super::within(REMOTE_TIMEOUT, move || child.wait()).is_some());
    }
    // Whoever has just taken the lock may have yet to set its date.
    let pause = || std::thread::sleep(Duration::from_millis(10));
    pause();
    let asked_ago = lock.metadata().ok()?.modified().ok()?.elapsed().unwrap_or_default();
    let deadline = Instant::now() + Duration::from(REMOTE_TIMEOUT).saturating_sub(asked_ago);
    while lock.try_lock().is_err() {
        if Instant::now() >= deadline {
            return Some(false);
        }
        pause();
    }
    Some(true)
}

/// Anybody can make a file there, and another user's must not be believed.
fn open_lock(mount: &Mount) -> Option<File> {
    let uid = nix::unistd::geteuid().as_raw();
    let mut options = File::options();
    options.write(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    let lock = options.open(format!("/dev/shm/tickwarden-{uid}-mount-{:016x}", mount.key().0)).ok()?;
    (lock.metadata().ok()?.uid() == uid).then_some(lock)
}
