//! Finds the main process of a service that something else starts.

use std::fmt::Display;

use crate::config::context::ServiceContext;
use crate::config::external::{External, FoundBy};
use crate::model::command::Invocation;
use crate::model::copy::{Author, CopyState, JudgedClaim, Run};
use crate::model::heartbeat::NoBeat;
use crate::model::mark::Fingerprint;
use crate::model::observation::ExternalProcess;
use crate::model::process::{Pid, ProcessId};
use crate::observe::heartbeat;
use crate::os::pidfile::{self, Dating, Pidfile, WrittenPid};
use crate::os::table::{self, Process, SchedulerState, Table};
use crate::os::timer::systemd;
use crate::os::{command, shortage};

/// Where the PID came from.
enum Named {
    Nowhere,
    /// A service manager, which is asked afresh and is believed.
    ByManager(Pid),
    InFile(WrittenPid),
    EmptyFile {
        stamp: Fingerprint,
    },
}

/// `record` is what earlier looks have found.
pub fn find(context: ServiceContext<'_>, external: &External, record: Option<&CopyState>) -> ExternalProcess {
    let earlier = record.and_then(|record| record.last_claim);
    let found = named(context, external, record).and_then(|named| match named {
        Named::Nowhere => Ok(ExternalProcess { process: Ok(None), claim: None }),
        Named::ByManager(pid) => {
            let process = living(pid)?.map(|it| Ok::<_, String>(has_match(external, &it)?.then_some(it.id)));
            Ok(ExternalProcess { process: Ok(process.transpose()?.flatten()), claim: None })
        }
        Named::InFile(claim) => judge(&claim, external, record),
        Named::EmptyFile { stamp } => judge_empty(stamp, external, record),
    });
    found.unwrap_or_else(|cause| ExternalProcess { process: Err(cause), claim: earlier })
}

fn named(
    context: ServiceContext<'_>,
    external: &External,
    record: Option<&CopyState>,
) -> Result<Named, String> {
    let after = |label: &str, text: &str| {
        let pid = text.lines().find_map(|line| line.trim().strip_prefix(label)?.parse().ok());
        pid.map_or(Named::Nowhere, |pid| Named::ByManager(Pid(pid)))
    };
    Ok(match &external.found_by {
        FoundBy::Pidfile(path) => match pidfile::read(&context.config.resolve(path))? {
            Pidfile::Absent => Named::Nowhere,
            Pidfile::Empty { is_fresh: true, .. } if !was_just_stopped(record) => {
                return Err("its pidfile is being written".into());
            }
            Pidfile::Empty { stamp, .. } => Named::EmptyFile { stamp },
            Pidfile::Names(claim) => Named::InFile(claim),
        },
        FoundBy::Heartbeat => {
            match context.service.heartbeat.as_ref().map(|file| heartbeat::of_service(context.config, file)) {
                Some(Ok(beat)) => {
                    let pid = beat.pid.ok_or("its heartbeat has no `pid`")?;
                    Named::InFile(WrittenPid { pid, written: beat.time, is_set_back: false })
                }
                Some(Err(NoBeat::Missing)) | None => Named::Nowhere,
                Some(Err(invalid)) => return Err(invalid.to_string()),
            }
        }
        FoundBy::Unit { name, level } => {
            let show = systemd::systemctl(*level, &["show", "--property=LoadState,MainPID", "--", name]);
            let shown =
                command::run_tool(&show).into_result().map_err(|cause| format!("systemctl {cause}"))?;
            // `show` succeeds for a unit that does not exist.
            if shown.contains("LoadState=not-found") {
                return Err(format!("there is no unit {name}"));
            }
            after("MainPID=", &shown)
        }
        FoundBy::Launchd(target) => {
            let printed = command::run_tool(&Invocation::tool(["launchctl", "print", target])).into_result();
            after("pid = ", &printed.map_err(|cause| format!("launchctl {cause}"))?)
        }
    })
}

/// The error means that it cannot be told whether there is one.
pub fn living(pid: Pid) -> Result<Option<Process>, String> {
    let process = table::find(pid).map_err(|error| format!("cannot look at pid {pid}: {error}"))?;
    Ok(process.filter(|process| pid.0 > 1 && process.condition != SchedulerState::Zombie))
}

/// True also if there is no `match`.
fn has_match(external: &External, process: &Process) -> Result<bool, String> {
    let pid = process.id.pid;
    let Some(text) = &external.matching else { return Ok(true) };
    let unseen = |cause: &dyn Display| format!("cannot look at pid {pid}: {cause}");
    if table::command_line(pid).map_err(|error| unseen(&error))?.contains(text) {
        return Ok(true);
    }
    shortage::present().map_or(Ok(false), |lack| Err(unseen(&lack)))
}

/// Whether the process that has the claimed PID is the one that the claim meant.
fn judge(
    claim: &WrittenPid,
    external: &External,
    record: Option<&CopyState>,
) -> Result<ExternalProcess, String> {
    let judged = |author| Some(JudgedClaim { stamp: claim.stamp(), author });
    let Some(process) = living(claim.pid)? else {
        return Ok(ExternalProcess { process: Ok(None), claim: judged(Author::Gone) });
    };
    let earlier = record.and_then(|record| record.last_claim).filter(|it| it.stamp == claim.stamp());
    if !has_match(external, &process)? {
        // It may be a start script that has yet to become the service, so nothing is settled.
        return Ok(ExternalProcess { process: Ok(None), claim: earlier.or(judged(Author::Unknown)) });
    }
    let author = match earlier.map(|it| it.author) {
        Some(Author::Unknown) | None if external.matching.is_some() => Author::Process(process.id),
        Some(settled) => settled,
        None => author_of(claim, &process, external, record),
    };
    let process = match author {
        Author::Process(id) => Ok(Some(id).filter(|&id| id == process.id)),
        Author::Gone => Ok(None),
        Author::Unknown => Err(format!(
            "its file names {}, but the dates disagree, so the file is stale or the clock was set; \
             set `match`, or remove the file if it is stale, or `touch` it if it is right",
            table::describe(claim.pid)
        )),
    };
    Ok(ExternalProcess { process, claim: judged(author) })
}

/// An empty pidfile means that nothing runs only if something else says so too.
fn judge_empty(
    stamp: Fingerprint,
    external: &External,
    record: Option<&CopyState>,
) -> Result<ExternalProcess, String> {
    let author = match record.and_then(|record| record.last_claim) {
        Some(JudgedClaim { author: Author::Process(id), .. })
            if living(id.pid)?.is_some_and(|it| it.id == id) =>
        {
            Author::Process(id)
        }
        _ if external.matching.is_some() => match has_any_match(external)? {
            true => Author::Unknown,
            false => Author::Gone,
        },
        // The process that it named has emptied it as it ended.
        Some(JudgedClaim { author: Author::Process(_), .. }) if !was_just_started(record) => Author::Gone,
        Some(JudgedClaim { author: Author::Gone, stamp: judged }) if judged == stamp => Author::Gone,
        Some(_) | None => Author::Unknown,
    };
    let process = match author {
        Author::Process(id) => Ok(Some(id)),
        Author::Gone => Ok(None),
        Author::Unknown if external.matching.is_some() => {
            Err("its pidfile is empty, and a process has its `match`; write the PID into the file".into())
        }
        Author::Unknown => {
            Err("its pidfile is empty; write the PID into it, or remove it if nothing runs, or set `match`"
                .into())
        }
    };
    Ok(ExternalProcess { process, claim: Some(JudgedClaim { stamp, author }) })
}

fn has_any_match(external: &External) -> Result<bool, String> {
    let table = Table::read().map_err(|error| format!("cannot read the process table: {error}"))?;
    let callers = Vec::from_iter(table.callers().map(|it| it.id));
    let mut others = table.others().filter(|it| !callers.contains(&it.id));
    others.try_fold(false, |found, process| Ok(found || has_match(external, process)?))
}

/// By tickwarden, so that nobody else has a reason to be starting it.
fn was_just_stopped(record: Option<&CopyState>) -> bool {
    record.is_some_and(|record| matches!(&record.run, Run::Due { reason, .. } if reason.is_asked_for()))
}

fn was_just_started(record: Option<&CopyState>) -> bool {
    record.is_some_and(|record| matches!(record.run, Run::AwaitingExternalStart { .. }))
}

/// For a claim that has not been seen before, with no `match` to go by.
fn author_of(
    claim: &WrittenPid,
    process: &Process,
    external: &External,
    record: Option<&CopyState>,
) -> Author {
    let last: Option<ProcessId> = record.and_then(|record| record.last_external_process);
    let is_started_so = || {
        let line = table::command_line(claim.pid).unwrap_or_default();
        let mut commands = external.commands().into_iter().filter_map(|(_, command)| command);
        !line.is_empty()
            && commands.any(|it| it.commands().iter().any(|words| words.join(" ").contains(&line)))
    };
    match claim.dating(process) {
        _ if was_just_started(record) || last == Some(process.id) => Author::Process(process.id),
        Dating::Fits => Author::Process(process.id),
        _ if is_started_so() => Author::Unknown,
        Dating::SetBack => Author::Gone,
        // The process that it named before has ended, and left its number to another.
        Dating::Doubtful(_) if last.is_some_and(|last| last.pid == claim.pid) => Author::Gone,
        Dating::Doubtful(_) => Author::Unknown,
    }
}
