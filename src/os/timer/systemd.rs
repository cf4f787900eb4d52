//! A systemd service and timer.

use std::path::{Path, PathBuf};

use super::Unit;
use crate::files::env_file;
use crate::model::command::{Invocation, Output};
use crate::model::time::Span;
use crate::model::timer::{ApiSocket, Level, Timer};
use crate::os::{command, host, lookup, unit};

pub fn folder(level: Level) -> PathBuf {
    match level {
        Level::User => host::xdg("XDG_CONFIG_HOME", ".config").join("systemd/user"),
        Level::System => "/etc/systemd/system".into(),
    }
}

pub fn units(timer: &Timer) -> Vec<Unit> {
    let unit = |suffix: &str, content| Unit {
        path: Some(folder(timer.level).join(format!("{}{suffix}", timer.name))),
        content,
    };
    let api = timer
        .api
        .into_iter()
        .flat_map(|it| [unit("-api@.service", responder(timer)), unit("-api.socket", listener(it))]);
    [unit(".service", service(timer)), unit(".timer", schedule(timer))].into_iter().chain(api).collect()
}

/// Quotes one word. Specifiers expand everywhere, so `%` is doubled.
fn quote(word: &str) -> String {
    format!("\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\"").replace('%', "%%"))
}

/// Variables expand in arguments, so `$` is doubled there. systemd refuses a program whose path has a
/// quote or a backslash, and treats `$` in it differently, so such a path is passed as an argument.
fn exec_line(argv: &[String]) -> String {
    let prefix = if is_awkward(argv) { "/bin/sh -c 'exec \"$$0\" \"$$@\"' " } else { "" };
    let words: Vec<_> = argv.iter().map(|word| quote(&word.replace('$', "$$"))).collect();
    format!("{prefix}{}", words.join(" "))
}

fn is_awkward(argv: &[String]) -> bool {
    argv.first().is_some_and(|program| program.contains(['"', '\'', '\\', '$', '*', '?', '[']))
}

/// How long the system's manager waits for a unit to stop. `None` if there is no limit.
pub fn stop_limit(unit: &str) -> Option<Span> {
    /// That of `user@.service` as systemd ships it.
    const USUAL: Span = Span::secs(120);
    let shown = command::run_tool(&systemctl(Level::System, &["show", "--property=TimeoutStopUSec", unit]));
    match shown.stdout.trim().trim_start_matches("TimeoutStopUSec=") {
        "infinity" => None,
        limit => Some(limit.parse().unwrap_or(USUAL)),
    }
}

/// The variables that the tick gets from its unit and the user's additions to it.
pub fn variables(timer: &Timer) -> Vec<(String, String)> {
    let unit = format!("{}.service", timer.name);
    let shown = command::run_tool(&systemctl(
        timer.level,
        &["show", "--property=Environment,EnvironmentFiles", &unit],
    ));
    let values = |key: &'static str| shown.stdout.lines().filter_map(move |line| line.strip_prefix(key));
    let assignments = values("Environment=").filter_map(shlex::split).flatten();
    let inline =
        assignments.filter_map(|word| word.split_once('=').map(|(name, value)| (name.into(), value.into())));
    let files = values("EnvironmentFiles=").filter_map(|line| Some(line.rsplit_once(" (ignore_errors=")?.0));
    inline.chain(files.flat_map(|file| env_file::read(file.as_ref()).unwrap_or_default())).collect()
}

pub fn path_line(timer: &Timer) -> String {
    format!("Environment={}", quote(&format!("PATH={}", timer.path)))
}

pub fn service(timer: &Timer) -> String {
    format!(
        "\
# Written by tickwarden. Make changes with `systemctl edit`, which `install` leaves alone.
[Unit]
Description=tickwarden tick
Documentation=man:tickwarden(1)
# The default limit of five starts in ten seconds would stall a fast timer.
StartLimitIntervalSec=0

[Service]
Type=oneshot
ExecStart={exec}
{path}
TimeoutStartSec={timeout}
# Services get scopes of their own. Where that fails, they must outlive the tick all the same.
KillMode=process
OOMPolicy=continue
# Keep what a tick prints, and drop systemd's own two lines about every run.
SyslogLevel=notice
LogLevelMax=notice
",
        exec = exec_line(&timer.argv("tick")),
        path = path_line(timer),
        timeout = timer.tick_timeout.times(2) + Span::mins(1),
    )
}

pub fn schedule(timer: &Timer) -> String {
    format!(
        "\
[Unit]
Description=Run a tickwarden tick every {interval}
Documentation=man:tickwarden(1)

[Timer]
OnActiveSec=0
OnUnitInactiveSec={interval}
AccuracySec={accuracy}

[Install]
WantedBy=timers.target
",
        interval = timer.interval,
        accuracy = Span::millis((timer.interval.as_millis() / 100).clamp(1, 1000)),
    )
}

fn listener(ApiSocket { port, max_connections }: ApiSocket) -> String {
    format!(
        "\
[Unit]
Description=tickwarden HTTP API
Documentation=man:tickwarden-api(1)

[Socket]
ListenStream=127.0.0.1:{port}
Accept=yes
# tickwarden answers 503 past its own limit. Past this one, systemd hangs up.
MaxConnections={most}
# A burst of requests would otherwise close the socket for good.
TriggerLimitIntervalSec=0

[Install]
WantedBy=sockets.target
",
        most = max_connections * 2 + 8,
    )
}

fn responder(timer: &Timer) -> String {
    format!(
        "\
[Unit]
Description=tickwarden HTTP request
Documentation=man:tickwarden-api(1)
CollectMode=inactive-or-failed

[Service]
ExecStart={exec}
{path}
StandardInput=socket
StandardError=journal
KillMode=process
SyslogLevel=notice
LogLevelMax=notice
",
        exec = exec_line(&timer.argv("api")),
        path = path_line(timer),
    )
}

pub fn systemctl(level: Level, arguments: &[&str]) -> Invocation {
    let manager = (level == Level::User).then_some("--user");
    let invocation =
        Invocation::tool(["systemctl"].into_iter().chain(manager).chain(arguments.iter().copied()));
    match level {
        Level::User => invocation.with("XDG_RUNTIME_DIR", unit::runtime_folder(level).display()),
        Level::System => invocation,
    }
}

pub fn check_enabled(timer: &Timer) -> Result<(), String> {
    let units = [Some(".timer"), timer.api.map(|_| "-api.socket")].into_iter().flatten();
    for (suffix, question) in units.flat_map(|suffix| [(suffix, "is-enabled"), (suffix, "is-active")]) {
        let unit = format!("{}{suffix}", timer.name);
        let Output { exit, stdout, stderr, .. } =
            command::run_tool(&systemctl(timer.level, &[question, &unit]));
        if !exit.is_success() {
            return Err(format!("systemctl {question} {unit} says: {}", format!("{stdout}{stderr}").trim()));
        }
    }
    Ok(())
}

/// The caller's name, if their timers stop when they log out.
pub fn user_without_lingering() -> Option<String> {
    lookup::caller()
        .map(|user| user.name)
        .filter(|name| !Path::new("/var/lib/systemd/linger").join(name).exists())
}
