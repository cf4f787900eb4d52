//! The unit that a process is in, by its cgroup.

use std::fs;

use crate::model::mark::Mark;
use crate::model::process::Pid;
use crate::os::table;

/// In systemd's hierarchy, which is the unified one on all but old machines.
pub(super) fn path_of(pid: Pid) -> Option<String> {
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

pub fn is_in_a_login_session(pid: Pid) -> bool {
    path_of(pid)
        .is_some_and(|path| path.split('/').any(|it| it.starts_with("session-") && it.ends_with(".scope")))
}

pub(super) fn is_in_a_service() -> bool {
    path_of(table::own_pid()).is_some_and(|path| path.ends_with(".service"))
}
