//! A systemd service and timer.

use std::path::{Path, PathBuf};

use super::Unit;
use crate::config::env_file;
use crate::model::command::{Invocation, Output};
use crate::model::mark::Mark;
use crate::model::time::Span;
use crate::model::timer::{ApiSocket, Level, Timer};
use crate::os::{command, host, lookup};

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
pub fn exec_line(argv: &[String]) -> String {
    let prefix = if is_awkward(argv) { "/bin/sh -c 'exec \"$$0\" \"$$@\"' " } else { "" };
    let words: Vec<_> = argv.iter().map(|word| quote(&word.replace('$', "$$"))).collect();
    format!("{prefix}{}", words.join(" "))
}

fn is_awkward(argv: &[String]) -> bool {
    argv.first().is_some_and(|program| program.contains(['"', '\'', '\\', '$', '*', '?', '[']))
}

/// A property such as `ExecStop=` for a transient unit, in which no specifier expands.
pub fn exec_property(name: &str, argv: &[String]) -> String {
    format!("--property={name}={}", exec_line(argv).replace("%%", "%"))
}

/// `systemd-run`, for a transient unit that has the timer's `PATH` and leaves no trace.
pub fn transient(timer: &Timer, unit: &str, options: &[String], argv: &[String]) -> Invocation {
    let manager = if timer.level == Level::User { "--user" } else { "--system" };
    let common =
        ["systemd-run", manager, "--quiet", "--collect", "--no-ask-password", "--property=KillMode=process"];
    let own = [format!("--unit={unit}"), format!("--setenv=PATH={}", timer.path)];
    let shell =
        ["/bin/sh", "-c", "exec \"$0\" \"$@\""].map(String::from).into_iter().filter(|_| is_awkward(argv));
    let command = shell.chain(argv.iter().cloned()).map(|word| word.replace('$', "$$"));
    let words = common
        .map(String::from)
        .into_iter()
        .chain(own)
        .chain(options.iter().cloned())
        .chain(["--".into()])
        .chain(command);
    let invocation = Invocation::tool(words);
    // cron and `su` leave it out.
    match host::variable("XDG_RUNTIME_DIR") {
        None => invocation.with("XDG_RUNTIME_DIR", format!("/run/user/{}", host::uid())),
        Some(_) => invocation,
    }
}

/// Has the manager run a command once, after `delay`. Returns whether it has agreed.
pub fn run_once(timer: &Timer, argv: &[String], delay: Span, id: Mark) -> bool {
    let options = [
        format!("--on-active={}ms", delay.as_millis().max(1)),
        "--timer-property=AccuracySec=1ms".into(),
        "--description=tickwarden wake-up".into(),
        "--property=SyslogLevel=notice".into(),
        "--property=LogLevelMax=notice".into(),
    ];
    command::run_tool(&transient(timer, &format!("{}-wake-{id}", timer.name), &options, argv))
        .exit
        .is_success()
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
    Invocation::tool(["systemctl"].into_iter().chain(manager).chain(arguments.iter().copied()))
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
