//! The process table through sysinfo, for systems without Linux's `/proc`.
//!
//! A process is known by the second of its start here, and marks come from the environment alone.

use std::io;

use sysinfo::{ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, System, UpdateKind};

use super::darwin::{self, KernelRecord};
use super::{Process, ProcessDetails, SchedulerState};
use crate::model::mark::Mark;
use crate::model::process::{Pid, ProcessId};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::{clock, mark};

fn read(which: ProcessesToUpdate<'_>) -> io::Result<System> {
    let mut system = System::new().map_err(|error| io::Error::other(error.to_string()))?;
    let wanted = ProcessRefreshKind::nothing()
        .without_tasks()
        .with_memory()
        .with_cpu()
        .with_environ(UpdateKind::Always)
        .with_cmd(UpdateKind::Always)
        .with_cwd(UpdateKind::Always);
    system.refresh_processes_specifics(which, true, wanted);
    Ok(system)
}

fn with_one<T>(pid: Pid, take: impl FnOnce(&sysinfo::Process) -> T) -> Option<T> {
    let pid = sysinfo::Pid::from_u32(pid.0.try_into().ok()?);
    read(ProcessesToUpdate::Some(&[pid])).ok()?.process(pid).map(take)
}

fn convert(process: &sysinfo::Process) -> Process {
    let pid = |pid: Option<sysinfo::Pid>| Pid(pid.and_then(|pid| pid.as_u32().try_into().ok()).unwrap_or(0));
    Process {
        id: ProcessId { boot: clock::boot(), start: process.start_time(), pid: pid(Some(process.pid())) },
        parent: pid(process.parent()),
        session: pid(process.session_id()),
        condition: match process.status() {
            ProcessStatus::Zombie => SchedulerState::Zombie,
            ProcessStatus::Stop => SchedulerState::Stopped,
            _ => SchedulerState::Running,
        },
        mark: mark::in_environment(process.environ().iter()),
        age: Span::secs(process.run_time()),
        cpu: Span::millis(process.accumulated_cpu_time()),
        resident: Size(process.memory()),
    }
}

/// Without a start time a process cannot be told from another with its PID, so it counts as hidden.
pub(super) fn completed(mut process: Process, record: Option<KernelRecord>) -> Option<Process> {
    if let Some(KernelRecord { started, parent, condition }) = record {
        let id = ProcessId { start: started.as_second().try_into().ok()?, ..process.id };
        process = Process { id, parent, condition, age: Span::between(started, clock::wall()), ..process };
    }
    (process.id.start != 0).then_some(process)
}

fn describe(process: &sysinfo::Process) -> Option<Process> {
    let process = convert(process);
    completed(process, darwin::record(process.id.pid))
}

pub fn all() -> io::Result<Vec<Process>> {
    Ok(read(ProcessesToUpdate::All)?.processes().values().filter_map(describe).collect())
}

pub fn one(pid: Pid) -> io::Result<Option<Process>> {
    Ok(with_one(pid, describe).flatten())
}

pub fn mark_in_environment(process: &Process) -> Option<Mark> {
    process.mark
}

pub fn variable(pid: Pid, name: &str) -> Option<String> {
    let value =
        |entry: &std::ffi::OsString| Some(entry.to_str()?.strip_prefix(name)?.strip_prefix('=')?.to_owned());
    with_one(pid, |process| process.environ().iter().find_map(value))?
}

pub fn details(pid: Pid) -> ProcessDetails {
    with_one(pid, |process| ProcessDetails {
        name: process.name().to_string_lossy().into_owned(),
        cwd: process.cwd().map(Into::into),
    })
    .unwrap_or_default()
}

pub fn arguments(pid: Pid) -> std::io::Result<Vec<String>> {
    let words = |process: &sysinfo::Process| {
        process.cmd().iter().map(|word| word.to_string_lossy().into_owned()).collect()
    };
    Ok(with_one(pid, words).unwrap_or_default())
}

#[cfg(not(target_os = "linux"))]
pub fn traits(_: Pid) -> super::tree::Traits {
    Default::default()
}

#[cfg(not(target_os = "linux"))]
pub fn age_of(process: ProcessId) -> Span {
    let started = i64::try_from(process.start).ok().and_then(|it| jiff::Timestamp::from_second(it).ok());
    started.map_or(Span::ZERO, |started| Span::between(started, clock::wall()))
}
