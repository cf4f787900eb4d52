//! The kernel's kills for lack of memory. A cgroup counts them, and only the kernel's log names who was killed.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt;

use super::cgroup;
use crate::model::mark::Mark;
use crate::model::process::{Pid, ProcessId};

fn count_in(file: &str) -> Option<u64> {
    fs::read_to_string(file).ok()?.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok())
}

/// Whether there has been one on this machine since its boot.
pub fn has_happened() -> bool {
    count_in("/proc/vmstat").is_some_and(|count| count > 0)
}

/// Over the whole life of the cgroup that `pid` is in.
pub(super) fn count(pid: Pid) -> Option<u64> {
    count_in(&format!("/sys/fs/cgroup{}/memory.events", cgroup::path_of(pid)?))
}

/// The kills that a family with a unit of its own has outlived. `None` while one of them is dying, since that may be
/// the end of all.
pub fn outlived(mark: Mark, main: ProcessId, members: &[ProcessId]) -> Option<u64> {
    let count = cgroup::own_unit(main.pid, mark).and_then(|_| count(main.pid)).filter(|&count| count > 0)?;
    let is_spared = |member: &ProcessId| {
        let status = fs::read_to_string(format!("/proc/{}/status", member.pid)).unwrap_or_default();
        let pending = status
            .lines()
            .find_map(|line| u64::from_str_radix(line.strip_prefix("ShdPnd:")?.trim(), 16).ok());
        pending.is_some_and(|signals| signals & (1 << (libc::SIGKILL - 1)) == 0)
    };
    members.iter().all(is_spared).then_some(count)
}

/// Whether the kernel's log shows that it has killed only others. Most systems let only root read that log.
pub(super) fn has_spared(pid: Pid) -> bool {
    // The log has the PIDs of the machine's first namespace, which has this number everywhere.
    let has_same_pids =
        fs::read_link("/proc/self/ns/pid").is_ok_and(|it| it.as_os_str() == "pid:[4026531836]");
    has_same_pids && victims().is_some_and(|victims| !victims.is_empty() && !victims.contains(&pid))
}

fn victims() -> Option<Vec<Pid>> {
    /// More than the log holds, unless the kernel adds to it as fast as it is read.
    const MOST_RECORDS: usize = 1 << 20;
    let mut log = File::options().read(true).custom_flags(libc::O_NONBLOCK).open("/dev/kmsg").ok()?;
    let (mut record, mut victims) = ([0; 8192], Vec::new());
    for _ in 0..MOST_RECORDS {
        match log.read(&mut record) {
            Ok(length @ 1..) => victims.extend(victim_in(&String::from_utf8_lossy(&record[..length]))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Some(victims),
            Ok(0) | Err(_) => break,
        }
    }
    None
}

fn victim_in(record: &str) -> Option<Pid> {
    record.split_once("Killed process ")?.1.split(' ').next()?.parse().ok().map(Pid)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_victim_is_read_from_the_kernels_line() {
        let line =
            "3,611,80221934,-;Memory cgroup out of memory: Killed process 4121 (tail) total-vm:22864kB";
        assert_eq!(victim_in(line), Some(Pid(4121)));
        assert_eq!(victim_in("6,612,80221990,-;oom_reaper: reaped process 4121 (tail)"), None);
    }
}
