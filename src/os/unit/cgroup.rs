//! What a process's cgroup tells: its unit, and how often the kernel has killed there for lack of memory.

use std::fs;

use crate::model::mark::Mark;
use crate::model::process::{Pid, ProcessId};
use crate::os::table;

/// In systemd's hierarchy, which is the unified one on all but old machines.
fn path_of(pid: Pid) -> Option<String> {
    let groups = fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?;
    let unified = groups.lines().find_map(|line| line.strip_prefix("0::"));
    unified
        .or_else(|| groups.lines().find_map(|line| Some(line.split_once(":name=systemd:")?.1)))
        .map(String::from)
}

fn mark_in(unit: &str) -> Option<Mark> {
    let name = unit.strip_suffix(".service").or(unit.strip_suffix(".scope"))?.strip_prefix("tickwarden-")?;
    name.rsplit_once('-')?.1.parse().ok().map(Mark::family)
}

/// The unit or scope that tickwarden has made for `mark`, if the process is in it.
pub fn own_unit(pid: Pid, mark: Mark) -> Option<String> {
    path_of(pid)?.split('/').find(|unit| mark_in(unit) == Some(mark)).map(String::from)
}

/// For whom tickwarden has made the unit or scope that the process is in.
pub fn mark_of(pid: Pid) -> Option<Mark> {
    path_of(pid)?.rsplit('/').find_map(mark_in)
}

pub(super) fn is_in_a_service() -> bool {
    path_of(table::own_pid()).is_some_and(|path| path.ends_with(".service"))
}

fn oom_kills_in(file: &str) -> Option<u64> {
    fs::read_to_string(file).ok()?.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok())
}

/// Whether there has been one on this machine since its boot.
pub fn has_seen_oom_kills() -> bool {
    oom_kills_in("/proc/vmstat").is_some_and(|count| count > 0)
}

/// Over the whole life of the cgroup that `pid` is in.
pub(super) fn oom_kills(pid: Pid) -> Option<u64> {
    oom_kills_in(&format!("/sys/fs/cgroup{}/memory.events", path_of(pid)?))
}

/// The kills that a family with a unit of its own has outlived. `None` while one of them is dying, since that may be
/// the end of all.
pub fn outlived_oom_kills(mark: Mark, main: ProcessId, members: &[ProcessId]) -> Option<u64> {
    let count = own_unit(main.pid, mark).and_then(|_| oom_kills(main.pid)).filter(|&count| count > 0)?;
    let is_spared = |member: &ProcessId| {
        let status = fs::read_to_string(format!("/proc/{}/status", member.pid)).unwrap_or_default();
        let pending = status
            .lines()
            .find_map(|line| u64::from_str_radix(line.strip_prefix("ShdPnd:")?.trim(), 16).ok());
        pending.is_some_and(|signals| signals & (1 << (libc::SIGKILL - 1)) == 0)
    };
    members.iter().all(is_spared).then_some(count)
}
