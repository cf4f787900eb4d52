//! A launchd job.

use std::path::{Path, PathBuf};

use plist::{Dictionary, Value};

use super::Unit;
use crate::model::command::Invocation;
use crate::model::process::Exit;
use crate::model::time::Span;
use crate::model::timer::{Level, Timer};
use crate::os::clock::{self, Deadline};
use crate::os::{command, host};

const NO_SUCH_DOMAIN: Exit = Exit::Code(125);
const NOBODY_LOGGED_IN: &str = "launchd runs a user's jobs only while that user is logged in at the screen; \
                                log in there and turn on automatic login, or use `sudo tickwarden install --system`";

pub fn path(level: Level, label: &str) -> PathBuf {
    let folder = match level {
        Level::User => host::home().join("Library/LaunchAgents"),
        Level::System => "/Library/LaunchDaemons".into(),
    };
    folder.join(format!("{label}.plist"))
}

pub fn domain(level: Level) -> String {
    match level {
        Level::User => format!("gui/{}", host::uid()),
        Level::System => "system".into(),
    }
}

pub fn target(timer: &Timer, plist: &str) -> String {
    format!("{}/{}", domain(timer.level), plist.trim_end_matches(".plist"))
}

pub fn is_listed(target: &str) -> bool {
    command::run_tool(&Invocation::tool(["launchctl", "print", target])).exit.is_success()
}

pub fn units(timer: &Timer) -> Result<Vec<Unit>, String> {
    let seconds = timer.period().as_millis() / 1000;
    let schedule = [
        ("StartInterval", seconds.into()),
        ("RunAtLoad", true.into()),
        // The default of 10 would slow a faster timer down.
        ("ThrottleInterval", seconds.min(10).into()),
    ];
    let api = timer.api.map(|socket| {
        let address =
            [("SockNodeName", "127.0.0.1".to_owned()), ("SockServiceName", socket.port.to_string())];
        let on_demand = [
            ("Sockets", Dictionary::from_iter([("Listener", Dictionary::from_iter(address))]).into()),
            ("inetdCompatibility", Dictionary::from_iter([("Wait", false)]).into()),
        ];
        job(timer, &format!("{}-api", timer.name), "api", on_demand)
    });
    [job(timer, &timer.name, "tick", schedule)].into_iter().chain(api).collect()
}

fn job<const N: usize>(
    timer: &Timer,
    label: &str,
    subcommand: &str,
    when: [(&str, Value); N],
) -> Result<Unit, String> {
    let what = [
        ("Label", label.into()),
        ("ProgramArguments", Value::Array(timer.argv(subcommand).into_iter().map(Value::from).collect())),
        ("EnvironmentVariables", Dictionary::from_iter([("PATH", timer.path.as_str())]).into()),
        // Services must outlive the tick, and must not inherit a background job's throttling.
        ("AbandonProcessGroup", true.into()),
        ("ProcessType", "Interactive".into()),
    ];
    let mut xml = Vec::new();
    Value::from(Dictionary::from_iter(what.into_iter().chain(when)))
        .to_writer_xml(&mut xml)
        .map_err(|e| e.to_string())?;
    Ok(Unit { path: Some(path(timer.level, label)), content: format!("{}\n", String::from_utf8_lossy(&xml)) })
}

/// `launchctl bootout` returns before the job is gone. Until then it is still listed, or loading it fails with an
/// I/O error or as "already in progress". launchd gives a job 20 seconds to end.
pub fn load(bootstrap: &Invocation, target: &str) -> Result<(), String> {
    let patience = Deadline::after(Span::secs(30));
    loop {
        let is_listed = is_listed(target);
        let output = command::run_tool(bootstrap);
        let may_pass = is_listed || matches!(output.exit, Exit::Code(5 | 37));
        if output.exit == NO_SUCH_DOMAIN {
            return Err(format!("failed, because {NOBODY_LOGGED_IN}"));
        }
        if output.exit.is_success() || !may_pass || patience.has_passed() {
            return output.into_result().map(drop);
        }
        clock::sleep(Span::millis(250));
    }
}

pub fn check_enabled(timer: &Timer) -> Result<(), String> {
    let target = target(timer, &timer.name);
    let printed = command::run_tool(&Invocation::tool(["launchctl", "print", &target]));
    if printed.exit == NO_SUCH_DOMAIN {
        return Err(NOBODY_LOGGED_IN.into());
    }
    printed.into_result().map(drop).map_err(|cause| format!("launchctl print {target} {cause}"))
}

/// The folder above `path` that macOS opens to a background job only with the user's consent.
pub fn guarded_folder(path: &Path) -> Option<PathBuf> {
    let folders = ["Documents", "Desktop", "Downloads", "Library/Mobile Documents"];
    folders.map(|name| host::home().join(name)).into_iter().find(|folder| path.starts_with(folder))
}
