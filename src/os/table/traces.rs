//! Tells whose a process is when it wears no mark and has no parent in any family, as a daemon that `su` has started.

use std::fs;

use super::{Process, native};
use crate::model::mark::{Mark, MarkOwner, Purpose};
use crate::model::process::Pid;
use crate::os::unit::{cgroup, hook};
use crate::os::{host, mark};

/// `instances` are all that are on record.
pub(super) fn mark_of(process: &Process, instances: &[Mark]) -> Option<Mark> {
    let pid = process.id.pid;
    let the_only = |marks: Vec<Mark>| if let [only] = marks[..] { Some(only) } else { None };
    // During a warm switch, two instances write to one log.
    let by_log = || {
        let owner = [1, 2].into_iter().find_map(|stream| owner_of_log(pid, stream))?;
        the_only(instances.iter().copied().filter(|it| it.owner() == owner).collect())
    };
    // `su -` clears the variables too. The last trace is the weakest, so it counts only where no other names an owner.
    native::mark_in_environment(process)
        .or_else(|| cgroup::mark_of(pid).filter(|_| !is_a_hook(pid)))
        .or_else(by_log)
        .or_else(|| the_only(mark::worn_before_login(pid, instances)))
}

/// A unit's hooks share its cgroup. One wears a mark of its own as soon as it runs, and this is for the time before,
/// while it is a copy of systemd or is being loaded.
fn is_a_hook(pid: Pid) -> bool {
    let is_systemd = || {
        let program = fs::read_link(format!("/proc/{pid}/exe")).unwrap_or_default();
        program.file_name().is_none_or(|name| name.to_string_lossy().starts_with("systemd"))
    };
    let is_ours = || match &native::arguments(pid).unwrap_or_default()[..] {
        [_, subcommand, ..] => [hook::STOP, hook::ENDED].contains(&subcommand.as_str()),
        arguments => arguments.is_empty(),
    };
    // In this order, since it may go from the one to the other meanwhile.
    !is_another_users(pid) && (is_systemd() || is_ours())
}

fn field_of(file: &str, label: &str) -> Option<String> {
    let fields = fs::read_to_string(file).ok()?;
    fields.lines().find_map(|line| Some(line.strip_prefix(label)?.split_whitespace().next()?.into()))
}

fn is_another_users(pid: Pid) -> bool {
    field_of(&format!("/proc/{pid}/status"), "Uid:").is_some_and(|user| user != host::uid().to_string())
}

/// Anything of our own user's may append to a log. A service's descriptor has a flag that a shell's `>>` does not set.
fn has_inherited(pid: Pid, stream: u8) -> bool {
    let flags = field_of(&format!("/proc/{pid}/fdinfo/{stream}"), "flags:");
    flags.and_then(|it| i32::from_str_radix(&it, 8).ok()).is_some_and(|flags| flags & libc::O_NONBLOCK != 0)
}

/// A service's log is `logs/NAME.log` in its state directory.
fn owner_of_log(pid: Pid, stream: u8) -> Option<MarkOwner> {
    let log = fs::read_link(format!("/proc/{pid}/fd/{stream}")).ok()?;
    let service = log.file_name()?.to_str()?.strip_suffix(".log")?.parse().ok()?;
    let state_dir = log.parent().filter(|it| it.ends_with("logs"))?.parent()?;
    (is_another_users(pid) || has_inherited(pid, stream))
        .then(|| MarkOwner::new(state_dir, Purpose::Service(&service)))
}
