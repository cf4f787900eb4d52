//! Tells whose a process is when it wears no mark and has no parent in any family, as a daemon that `su` has started.

use std::fs;

use super::{Process, native};
use crate::model::mark::{Mark, MarkOwner, Purpose};
use crate::model::process::Pid;
use crate::os::host;
use crate::os::unit::cgroup;

/// `instances` are all that are on record.
pub(super) fn mark_of(process: &Process, instances: impl Iterator<Item = Mark>) -> Option<Mark> {
    let pid = process.id.pid;
    // `su -` clears the variables too. A unit's hooks share its cgroup, and anything of our own user's may write to
    // a log, so these two count only for other users.
    native::mark_in_environment(process).or_else(|| {
        user_of(pid).filter(|&user| user != host::uid())?;
        cgroup::mark_of(pid).or_else(|| {
            let owner = [1, 2].into_iter().find_map(|stream| owner_of_log(pid, stream))?;
            // During a warm switch, two instances write to one log.
            let [only] = Vec::from_iter(instances.filter(|it| it.owner() == owner))[..] else { return None };
            Some(only)
        })
    })
}

fn user_of(pid: Pid) -> Option<u32> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix("Uid:")?.split_whitespace().next()?.parse().ok())
}

/// A service's log is `logs/NAME.log` in its state directory.
fn owner_of_log(pid: Pid, stream: u8) -> Option<MarkOwner> {
    let log = fs::read_link(format!("/proc/{pid}/fd/{stream}")).ok()?;
    let service = log.file_name()?.to_str()?.strip_suffix(".log")?.parse().ok()?;
    Some(MarkOwner::new(
        log.parent().filter(|it| it.ends_with("logs"))?.parent()?,
        Purpose::Service(&service),
    ))
}
