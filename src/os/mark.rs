//! Puts a mark on a process and reads it back.
//!
//! Parent links, sessions and the environment can all be shed: daemons fork twice and call `setsid`,
//! `env -i` clears the environment, and nginx and redis overwrite theirs with a title. So on Linux the
//! mark is the soft `RLIMIT_LOCKS`. Every descendant inherits it, the kernel has ignored it since
//! 2.4.25, it needs no privilege, and one system call reads it. Where that limit cannot hold 63 bits
//! (macOS, 32-bit kernels, a lowered hard limit), the mark is read from the environment.

use std::ffi::OsStr;

use crate::model::mark::Mark;
#[cfg(target_os = "linux")]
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
    limit::set(mark.bits());
    #[cfg(not(target_os = "linux"))]
    let _ = mark;
}

#[cfg(target_os = "linux")]
pub fn of(pid: Pid) -> Option<Mark> {
    if limit::holds_marks() { limit::get(pid).and_then(Mark::from_bits) } else { in_environment_of(pid) }
}

#[cfg(target_os = "linux")]
pub fn in_environment_of(pid: Pid) -> Option<Mark> {
    use std::os::unix::ffi::OsStrExt;
    let environment = std::fs::read(format!("/proc/{pid}/environ")).ok()?;
    in_environment(environment.split(|&byte| byte == 0).map(OsStr::from_bytes))
}

#[cfg(target_os = "linux")]
mod limit {
    use std::sync::OnceLock;

    use nix::errno::Errno;

    use crate::model::process::Pid;

    /// The layout that `prlimit64` uses on every architecture.
    #[repr(C)]
    #[derive(Clone, Copy, Default)]
    struct Limit {
        soft: u64,
        hard: u64,
    }

    fn prlimit(pid: Pid, new: Option<&Limit>) -> Result<Limit, Errno> {
        let mut old = Limit::default();
        let new = new.map_or(std::ptr::null(), std::ptr::from_ref);
        // SAFETY: `new` is null or valid, `old` is valid, and both have the layout that the kernel expects.
        let status =
            unsafe { libc::syscall(libc::SYS_prlimit64, pid.0, libc::RLIMIT_LOCKS, new, &raw mut old) };
        Errno::result(status).map(|_| old)
    }

    pub fn set(soft: u64) {
        // A failure leaves the environment as the mark, and `holds_marks` fails in the same way.
        let _ = prlimit(Pid(0), Some(&Limit { soft, hard: u64::MAX }));
    }

    pub fn holds_marks() -> bool {
        static HOLDS: OnceLock<bool> = OnceLock::new();
        *HOLDS.get_or_init(|| {
            let settable = |own: Limit| own.hard == u64::MAX && prlimit(Pid(0), Some(&own)).is_ok();
            cfg!(target_pointer_width = "64") && prlimit(Pid(0), None).is_ok_and(settable)
        })
    }

    pub fn get(pid: Pid) -> Option<u64> {
        match prlimit(pid, None) {
            Ok(limit) => Some(limit.soft),
            // Root in a container may signal another user's process but not ask for its limits.
            Err(Errno::EPERM | Errno::EACCES) if crate::os::host::uid() == 0 => {
                let limits = std::fs::read_to_string(format!("/proc/{pid}/limits")).ok()?;
                limits.split_once("Max file locks")?.1.split_whitespace().next()?.parse().ok()
            }
            Err(_) => None,
        }
    }
}
