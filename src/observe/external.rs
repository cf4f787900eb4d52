//! Finds the main process of a service that something else starts.

use jiff::Timestamp;

use super::heartbeat;
use crate::config::external::{External, FoundBy};
use crate::config::file;
use crate::config::setting::Setting;
use crate::model::command::Invocation;
use crate::model::heartbeat::NoBeat;
use crate::model::process::{Pid, ProcessId};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::table::{self, Condition};
use crate::os::timer::systemd;
use crate::os::{clock, command};

/// Start times and file times are coarse.
const SLACK: Span = Span::secs(2);

/// `None` if it is not running. The error means that this cannot be told.
pub fn find(setting: Setting<'_>, external: &External) -> Result<Option<ProcessId>, String> {
    let claim = match &external.found_by {
        FoundBy::Pidfile(path) => pidfile(&setting.config.resolve(path))?,
        FoundBy::Heartbeat => {
            match setting.service.heartbeat.as_ref().map(|file| heartbeat::of_service(setting.config, file)) {
                Some(Ok(beat)) => Some((beat.pid.ok_or("its heartbeat has no `pid`")?, beat.time)),
                Some(Err(NoBeat::Missing)) | None => None,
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
            from_manager(&shown, "MainPID=")
        }
        FoundBy::Launchd(target) => {
            let printed = command::run_tool(&Invocation::tool(["launchctl", "print", target])).into_result();
            from_manager(&printed.map_err(|cause| format!("launchctl {cause}"))?, "pid = ")
        }
    };
    let found = claim.and_then(|(pid, written)| author(pid, written));
    Ok(found.filter(|found| {
        external.matching.as_ref().is_none_or(|text| table::details(found.pid).command_line.contains(text))
    }))
}

fn from_manager(text: &str, label: &str) -> Option<(Pid, Timestamp)> {
    Some((Pid(text.lines().find_map(|line| line.trim().strip_prefix(label))?.parse().ok()?), clock::wall()))
}

/// The PID in a file, and when it was written.
pub fn pidfile(path: &std::path::Path) -> Result<Option<(Pid, Timestamp)>, String> {
    let (bytes, metadata) = match file::read(path, Size::kib(4)) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        read => read.map_err(|error| format!("cannot read {}: {error}", path.display()))?,
    };
    let written =
        metadata.modified().ok().and_then(|time| Timestamp::try_from(time).ok()).unwrap_or_default();
    match crate::model::text::decode(&bytes)
        .ok()
        .and_then(|text| text.split_whitespace().next()?.parse().ok())
    {
        Some(pid) => Ok(Some((Pid(pid), written))),
        None if Span::between(written, clock::wall()) < SLACK => {
            Err(format!("{} is being written", path.display()))
        }
        None => Ok(None),
    }
}

/// The process that `pid` meant at the time `written`. One that started later has only inherited the number.
pub fn author(pid: Pid, written: Timestamp) -> Option<ProcessId> {
    let process = table::one(pid).filter(|process| pid.0 > 1 && process.condition != Condition::Zombie)?;
    (process.age + SLACK >= Span::between(written, clock::wall())).then_some(process.id)
}
