//! Puts a mark on a process and reads it back.
//!
//! Parent links, sessions and the environment can all be shed: daemons fork twice and call `setsid`,
//! `env -i` clears the environment, and nginx and redis overwrite theirs with a title. So on Linux the
//! mark is the soft `RLIMIT_LOCKS`. Every descendant inherits it, the kernel has ignored it since
//! 2.4.25, it needs no privilege, and one system call reads it. A 32-bit kernel keeps only 32 bits of a limit, so
//! there the soft `RLIMIT_RSS`, which the kernel ignores as well, holds half of the mark. Where the limits cannot
//! be used (macOS, a lowered hard limit), the mark is read from the environment.

#[cfg(target_os = "linux")]
mod limit;
#[cfg(target_os = "linux")]
mod slack;

use std::ffi::OsStr;

use crate::model::mark::Mark;
use crate::model::process::Pid;

pub const INSTANCE: &str = "TICKWARDEN_INSTANCE";
/// Holds the mark of everything but a service, whose probes and hooks also see its `INSTANCE`.
pub const JOB: &str = "TICKWARDEN_JOB";

pub fn in_environment<S: AsRef<OsStr>>(variables: impl Iterator<Item = S> + Clone) -> Option<Mark> {
    [JOB, INSTANCE].into_iter().find_map(|name| {
        let value =
            |variable: S| variable.as_ref().to_str()?.strip_prefix(name)?.strip_prefix('=')?.parse().ok();
        variables.clone().find_map(value)
    })
}

/// Marks the calling process. It is async-signal-safe, so it may run between `fork` and `exec`.
pub fn wear(mark: Mark) {
    #[cfg(target_os = "linux")]
    {
        limit::set(mark);
        slack::set(mark);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = mark;
}

/// Whether every descendant of a marked process shows the mark, whatever it does.
pub fn is_lasting() -> bool {
    #[cfg(target_os = "linux")]
    return limit::holds_marks();
    #[cfg(not(target_os = "linux"))]
    false
}

/// For a process that has lost its mark at a login: the ones among `marks` that it may have worn.
pub fn worn_before_login(pid: Pid, marks: &[Mark]) -> Vec<Mark> {
    #[cfg(target_os = "linux")]
    return slack::fitting(pid, marks);
    #[cfg(not(target_os = "linux"))]
    {
        let _ = (pid, marks);
        Vec::new()
    }
}

#[cfg(target_os = "linux")]
pub fn of(pid: Pid) -> Option<Mark> {
    if is_lasting() { limit::get(pid) } else { in_environment_of(pid) }
}

#[cfg(target_os = "linux")]
pub fn in_environment_of(pid: Pid) -> Option<Mark> {
    use std::os::unix::ffi::OsStrExt;
    let environment = crate::foreign::read_of_process(pid, "environ").ok()?;
    in_environment(environment.split(|&byte| byte == 0).map(OsStr::from_bytes))
}
