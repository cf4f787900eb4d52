//! A short form of the mark that outlasts `su -`: the timer slack.
//!
//! A login resets the limits and the variables, and may move the process to another cgroup. It leaves the slack, which is
//! how late the kernel may fire a process's timers, and is 50 µs unless it is set. Every descendant inherits it. Only root
//! can use `su` without a password or read another process's slack, so only root sets one.

use crate::model::mark::{Fingerprint, Mark};
use crate::model::process::Pid;
use crate::os::host;

/// In nanoseconds, from 10 to 110 µs. It is odd, and programs that set their own take a round number.
fn of(mark: Mark) -> u64 {
    10_001 + Fingerprint::of([mark.family().bits().to_le_bytes()]).0 % 50_000 * 2
}

pub(super) fn set(mark: Mark) {
    if host::uid() == 0 {
        // SAFETY: this call takes one integer.
        unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, of(mark) as libc::c_ulong) };
    }
}

/// The ones among `marks` that the process's slack fits. One stranger's mark in 50,000 fits as well.
pub(super) fn fitting(pid: Pid, marks: &[Mark]) -> Vec<Mark> {
    let text = std::fs::read_to_string(format!("/proc/{pid}/timerslack_ns")).unwrap_or_default();
    let Some(slack) = text.trim().parse::<u64>().ok().filter(|it| it % 2 == 1) else { return Vec::new() };
    marks.iter().copied().filter(|&mark| of(mark) == slack).collect()
}
