//! A service in a transient systemd unit of its own, which tells at once when and why the service has ended.
//!
//! systemd restarts nothing: its stop hook records the end and sets off a wake-up. The unit's properties and command
//! line can be read by every user, so the launcher gets its order, secrets and all, through a socket.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use super::clock::Deadline;
use super::table::{self, Table};
use super::timer::systemd;
use super::{host, signal};
use crate::model::command::Invocation;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::{Exit, Pid, ProcessId, Signal};
use crate::model::service::{StopRule, StopTarget};

use crate::model::timer::Timer;

/// The hidden subcommand that systemd runs after the main process has ended.
pub const ENDED: &str = "__ended";
/// The hidden subcommand that systemd runs when it stops the unit itself, as at a shutdown.
pub const STOP: &str = "__stop";

/// The command that has systemd run `launcher` as the service.
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux has systemd"))]
pub fn command(
    timer: &Timer,
    service: &Name,
    instance: Mark,
    stop: StopRule,
    launcher: &[String],
) -> Invocation {
    let hook = |subcommand, more: &[String]| {
        [&timer.inner_argv(subcommand)[..], &[instance.to_string()], more].concat()
    };

    let options = [
        format!("--description=tickwarden: {service}"),
        // One child that is killed for memory must not take the service with it.
        "--property=OOMPolicy=continue".into(),
        "--property=SyslogLevel=notice".into(),
        // The hooks keep to their own limits, which an edit of the config can raise.
        "--property=TimeoutStopSec=infinity".into(),
        systemd::exec_property(
            "ExecStop",
            &hook(
                STOP,
                &[stop.signal.to_string(), stop.timeout.as_millis().to_string(), stop.target.to_string()],
            ),
        ),
        systemd::exec_property("ExecStopPost", &hook(ENDED, &[])),
    ];
    systemd::transient(timer, &format!("tickwarden-{service}-{instance}"), &options, launcher)
}

/// In the stop hook. Returns whether the end is news: not if the instance is forgotten, or systemd has stopped it.
pub fn record_end(exit_file: &Path) -> bool {
    let variable = |name| host::variable(name).unwrap_or_default();
    let exit = exit_of(
        &variable("EXIT_CODE"),
        &variable("EXIT_STATUS"),
        &variable("SERVICE_RESULT"),
        own_memory_events,
    );
    // A record that cannot be written is no reason to stay down.
    !matches!(record(exit_file, &exit), Ok(false))
}

/// The launcher has made the file, empty. Returns false if it is gone, or has a record.
fn record(exit_file: &Path, exit: &Exit) -> io::Result<bool> {
    let mut file = match File::options().write(true).open(exit_file) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        opened => opened?,
    };
    let is_first = file.metadata()?.len() == 0;
    if is_first {
        file.write_all(&serde_json::to_vec(exit)?)?;
    }
    Ok(is_first)
}

/// From the variables that systemd.exec(5) describes. With `OOMPolicy=continue` they show a kill for lack of memory
/// as a plain SIGKILL, so the cgroup is asked too.
fn exit_of(code: &str, status: &str, result: &str, memory_events: impl FnOnce() -> Option<String>) -> Exit {
    const KILLED_UNDER_A_SHELL: Exit = Exit::Code(128 + libc::SIGKILL);
    let signal_number = || status.parse::<Signal>().map(|signal| signal.0 as i32).ok();
    let exit = match code {
        "exited" => status.parse().ok().map(Exit::Code),
        "killed" | "dumped" => signal_number().map(Exit::Signal),
        _ => None,
    };
    let has_lacked_memory = || {
        let kills = |line: &str| line.strip_prefix("oom_kill ").is_some_and(|count| count != "0");
        result == "oom-kill" || memory_events().is_some_and(|events| events.lines().any(kills))
    };
    if matches!(exit, Some(Exit::Signal(libc::SIGKILL) | KILLED_UNDER_A_SHELL)) && has_lacked_memory() {
        return Exit::OutOfMemory;
    }
    exit.unwrap_or(Exit::Unknown)
}

/// The hook runs in the service's cgroup.
fn own_memory_events() -> Option<String> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let group = groups.lines().find_map(|line| line.strip_prefix("0::"))?;
    std::fs::read_to_string(format!("/sys/fs/cgroup{group}/memory.events")).ok()
}

/// systemd would signal the main process alone. This stops the whole family as tickwarden does, and records
/// that, so that no wake-up starts the service again in the middle of a shutdown.
///
/// `signalled` are those that have had the signal from a stop of tickwarden's that is under way.
pub fn stop_for_systemd(
    instance: Mark,
    main: Pid,
    rule: StopRule,
    mut signalled: Vec<ProcessId>,
    exit_file: &Path,
) {
    let is_first = signalled.is_empty();
    if is_first {
        let _ = record(exit_file, &Exit::StoppedBySystemd);
    }
    let members = || Some(Table::read().ok()?.families(&Default::default()).remove(&instance)?.members);
    let (main, mut awaited, mut left_to_script) = (table::identify(main).ok(), Vec::new(), Vec::new());
    let mut advance = |target| {
        let Some(members) = members() else { return Some(()) };
        awaited.retain(|_| target == StopTarget::Main);
        if awaited.is_empty() || awaited.iter().any(|it| !members.contains(it)) {
            let already = [&signalled[..], &left_to_script].concat();
            let mut next = table::tree::read(&members).next_to_stop(main, &already, rule.signal);
            left_to_script.append(&mut next.left_to_script);
            if target == StopTarget::Family {
                next.signalled = members.iter().copied().filter(|it| !signalled.contains(it)).collect();
            }
            for &member in &next.signalled {
                signal::send(member, rule.signal);
                signal::send(member, Signal::CONT);
            }
            awaited.retain(|it| members.contains(it));
            awaited.extend(next.awaited);
            signalled.extend(next.signalled);
        }
        None
    };
    let ends_within = |span| Deadline::after(span).poll(|| members().is_none().then_some(())).is_some();
    let is_gone = match rule.target {
        _ if !is_first => {
            ends_within(rule.timeout)
                || advance(StopTarget::Family).is_some()
                || ends_within(StopRule::LAST_MOMENT)
        }
        StopTarget::Main => {
            Deadline::after(rule.timeout).poll(|| advance(StopTarget::Main)).is_some()
                || advance(StopTarget::Family).is_some()
                || ends_within(StopRule::LAST_MOMENT)
        }
        StopTarget::Family => advance(StopTarget::Family).is_some() || ends_within(rule.timeout),
    };
    if !is_gone {
        signal::kill_family(instance);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_end_is_named_from_systemds_variables_and_the_cgroup() {
        let events = |kills: u32| move || Some(format!("low 0\noom 1\noom_kill {kills}\noom_group_kill 0\n"));
        assert_eq!(exit_of("exited", "3", "exit-code", events(1)), Exit::Code(3));
        assert_eq!(exit_of("dumped", "SEGV", "core-dump", events(1)), Exit::Signal(libc::SIGSEGV));
        assert_eq!(exit_of("killed", "KILL", "signal", events(0)), Exit::Signal(libc::SIGKILL));
        assert_eq!(exit_of("killed", "KILL", "signal", events(2)), Exit::OutOfMemory);
        assert_eq!(exit_of("exited", "137", "exit-code", events(1)), Exit::OutOfMemory);
        assert_eq!(exit_of("killed", "KILL", "oom-kill", || None), Exit::OutOfMemory);
        assert_eq!(exit_of("", "", "resources", || None), Exit::Unknown);
    }
}
