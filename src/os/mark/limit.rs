//! A mark as resource limits: whole in one, or where a limit has only 32 bits, as halves in two.

use std::sync::OnceLock;

use nix::errno::Errno;

use crate::model::mark::Mark;
use crate::model::process::Pid;

const OWN: Pid = Pid(0);
const UNLIMITED: u64 = u64::MAX;
/// Each half has 31 bits and this one above them. So a program that sizes its buffers by `RLIMIT_RSS`, as `sort`
/// does, reads 2 GiB or more.
const HALF: u64 = 1 << 31;

#[derive(Clone, Copy)]
enum Resource {
    Locks,
    Rss,
}

/// The layout that `prlimit64` uses on every architecture.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Limit {
    soft: u64,
    hard: u64,
}

impl Resource {
    fn exchange(self, pid: Pid, new: Option<&Limit>) -> Result<Limit, Errno> {
        let (mut old, new) = (Limit::default(), new.map_or(std::ptr::null(), std::ptr::from_ref));
        let resource = match self {
            Resource::Locks => libc::RLIMIT_LOCKS,
            Resource::Rss => libc::RLIMIT_RSS,
        };
        // SAFETY: `new` is null or valid, `old` is valid, and both have the layout that the kernel expects.
        let status = unsafe { libc::syscall(libc::SYS_prlimit64, pid.0, resource, new, &raw mut old) };
        Errno::result(status).map(|_| old)
    }

    /// A failure leaves the environment as the mark, and `holds_marks` fails in the same way.
    fn set(self, soft: u64) {
        let _ = self.exchange(OWN, Some(&Limit { soft, hard: UNLIMITED }));
    }

    fn is_settable(self) -> bool {
        self.exchange(OWN, None)
            .is_ok_and(|own| own.hard == UNLIMITED && self.exchange(OWN, Some(&own)).is_ok())
    }

    fn get(self, pid: Pid) -> Option<u64> {
        match self.exchange(pid, None) {
            Ok(limit) => Some(limit.soft),
            // Root in a container may signal another user's process but not ask for its limits.
            Err(Errno::EPERM | Errno::EACCES) if crate::os::host::uid() == 0 => {
                let row = match self {
                    Resource::Locks => "Max file locks",
                    Resource::Rss => "Max resident set",
                };
                let limits = std::fs::read_to_string(format!("/proc/{pid}/limits")).ok()?;
                limits.split_once(row)?.1.split_whitespace().next()?.parse().ok()
            }
            Err(_) => None,
        }
    }
}

pub fn set(mark: Mark) {
    Resource::Locks.set(mark.bits());
    // A 32-bit kernel takes so large a number for "unlimited". The program's own width does not tell: 32-bit
    // Raspberry Pi OS has a 64-bit kernel on the newer boards.
    if Resource::Locks.exchange(OWN, None).is_ok_and(|own| own.soft == UNLIMITED) {
        set_halves(mark);
    }
}

fn set_halves(mark: Mark) {
    Resource::Rss.set(HALF | (mark.bits() % HALF));
    Resource::Locks.set(HALF | (mark.bits() / HALF % HALF));
}

pub fn get(pid: Pid) -> Option<Mark> {
    let half = |soft: u64| (soft / HALF == 1).then_some(soft % HALF);
    let locks = Resource::Locks.get(pid)?;
    match half(locks) {
        Some(upper) => Mark::from_bits((HALF | upper) * HALF + half(Resource::Rss.get(pid)?)?),
        None => Mark::from_bits(locks),
    }
}

pub fn holds_marks() -> bool {
    static HOLDS: OnceLock<bool> = OnceLock::new();
    *HOLDS.get_or_init(|| {
        Resource::Locks.is_settable() && (cfg!(target_pointer_width = "64") || Resource::Rss.is_settable())
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::CommandExt;

    use super::*;
    use crate::model::mark::{MarkOwner, Purpose};

    #[test]
    fn halves_fit_a_32_bit_limit_and_outlast_an_empty_environment() {
        let service = MarkOwner::new("/nowhere".as_ref(), Purpose::Job).mark(4_000_000);
        for mark in [service, service.helper_process()] {
            let mut command = std::process::Command::new("/bin/sleep");
            let wear = move || {
                set_halves(mark);
                Ok(())
            };
            // SAFETY: the closure makes two system calls and nothing else.
            let mut child = unsafe { command.arg("60").env_clear().pre_exec(wear) }.spawn().unwrap();
            let pid = Pid(child.id().cast_signed());
            let (found, limits) = (get(pid), [Resource::Locks, Resource::Rss].map(|it| it.get(pid)));
            child.kill().unwrap();
            child.wait().unwrap();
            assert_eq!(found, Some(mark));
            assert!(limits.iter().all(|it| it.unwrap() < u32::MAX.into()));
        }
    }
}
