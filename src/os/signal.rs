//! Signals a process, and only if it still is that process.

use std::collections::BTreeMap;
use std::process::Child;

use super::clock::Deadline;
use super::table::{self, Table};
use crate::model::mark::Mark;
use crate::model::observation::Family;
use crate::model::process::{Pid, ProcessId, Signal};
use crate::model::time::Span;

/// A process that is gone or out of reach is passed over: the next look shows what is left.
pub fn send(process: ProcessId, signal: Signal) {
    if process.pid.0 <= 1 || process.pid == table::own_pid() {
        return;
    }
    #[cfg(target_os = "linux")]
    if through_pidfd(process, signal).is_some() {
        return;
    }
    if table::is_alive(process) {
        let _ = nix::sys::signal::kill(nix::unistd::Pid::from_raw(process.pid.0), signal.0);
    }
}

/// The descriptor is opened before the identity is checked, so the PID cannot change hands between
/// the check and the signal. `None` if the kernel has no pidfds.
#[cfg(target_os = "linux")]
fn through_pidfd(process: ProcessId, signal: Signal) -> Option<()> {
    use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

    // SAFETY: `pidfd_open` takes two integers and touches no memory of ours.
    let fd = unsafe { libc::syscall(libc::SYS_pidfd_open, process.pid.0, 0) };
    let fd = i32::try_from(fd).ok().filter(|&fd| fd >= 0)?;
    // SAFETY: the kernel has just made this descriptor, so nothing else owns it.
    let fd = unsafe { OwnedFd::from_raw_fd(fd) };
    if table::is_alive(process) {
        let no_info = std::ptr::null::<libc::siginfo_t>();
        // SAFETY: the descriptor is open, and a null `info` is allowed.
        unsafe { libc::syscall(libc::SYS_pidfd_send_signal, fd.as_raw_fd(), signal.0 as i32, no_info, 0) };
    }
    Some(())
}

pub fn kill_family(mark: Mark) {
    kill_all(|table| table.families(&BTreeMap::new()).remove(&mark).unwrap_or_default());
}

/// Kills a command that the caller has started, and all that it has left.
pub fn kill_family_of_child(mark: Mark, child: &Child) {
    kill_all(|table| table.family_of_child(mark, Pid(child.id().cast_signed())));
}

/// Looks again until the family is gone, since its members may be forking.
pub fn kill_all(family: impl Fn(&Table) -> Family) {
    Deadline::after(Span::secs(1)).poll(|| {
        let members = family(&Table::read().ok()?).members;
        for &member in &members {
            send(member, Signal::KILL);
        }
        members.is_empty().then_some(())
    });
}

/// Makes the caller deaf to what is meant for the processes that it attends, such as a script's `kill 0`.
pub fn block_all() {
    let mut signals = nix::sys::signal::SigSet::all();
    signals.remove(nix::sys::signal::Signal::SIGALRM);
    let _ = signals.thread_block();
}

/// Whether the caller has been sent SIGTERM since [`block_all`].
pub fn was_told_to_end() -> bool {
    let mut pending = *nix::sys::signal::SigSet::empty().as_ref();
    // SAFETY: both calls get a pointer to one initialised set that outlives them.
    unsafe {
        libc::sigpending(&raw mut pending) == 0 && libc::sigismember(&raw const pending, libc::SIGTERM) == 1
    }
}
