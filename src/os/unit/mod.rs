//! The transient systemd units: one for each service and each shared socket, one for the shutdown, scopes for jobs, and timers for wake-ups.
//!
//! systemd restarts nothing: a service's unit records its end and sets off a wake-up. A unit cannot be changed once it
//! runs, so it holds little more than hooks, and those read the config as it is then. Every user can read a unit, so
//! the launcher gets its order, secrets and all, through a socket.

#[cfg(target_os = "linux")]
mod bus;
pub mod cgroup;
pub(super) mod channel;
pub mod end;
pub mod enforced;
pub mod hook;
mod manager;
pub mod oom;
pub mod socket;
pub mod stop;

use std::path::{Path, PathBuf};

use manager::{Unit, Value};

use super::clock::Deadline;
use super::host;
use crate::config::Config;
use crate::model::action::Launch;
use crate::model::mark::{Mark, state_key};
use crate::model::name::Name;
use crate::model::process::Pid;
use crate::model::state::State;
use crate::model::time::Span;
use crate::model::timer::{Level, Timer};
use crate::model::unit_settings::UnitSetting;

pub use manager::{Manager, ManagerError, runtime_folder};

/// What a hook gets on top of a stop's own time limit, before systemd takes over.
pub const HOOK_MARGIN: Span = Span::secs(5);
/// For a scope or a timer, without which things go on almost as well.
const BRIEF_PATIENCE: Span = Span::secs(10);
const NOTICE: i32 = 5;

impl Unit {
    /// It leaves no trace, and systemd signals no more than its main process.
    fn service(name: String, description: String) -> Unit {
        Unit::new(format!("{name}.service"), description)
            .with("KillMode", Value::text("process"))
            .with("SyslogLevel", Value::Number(NOTICE))
    }

    fn outlasting_the_shutdown_of(self, state_dir: &Path) -> Unit {
        self.with("Before", Value::Units(vec![format!("{}.service", shutdown_unit(state_dir))]))
    }

    /// The hooks are tickwarden's own, and stay outside the sandbox. A `+` before their commands would do the same, but
    /// systemd 252 loses such a command at a `daemon-reload`.
    fn confined_by(self, settings: &[UnitSetting]) -> Unit {
        let unit = self.with("PermissionsStartOnly", Value::Flag(true));
        let properties = settings.iter().flat_map(|it| &it.properties);
        properties.fold(unit, |unit, (name, value)| unit.with(name, Value::Setting(value.clone())))
    }

    /// A hook may ask for more time than `limit`, since an edit of the config can raise it.
    fn stopped_by(self, hook: Vec<String>, limit: Span, level: Level) -> Unit {
        // Units stop in the reverse of their order. So this one stops while the network, remote mounts and the
        // machine's ordinary services, such as a database, are still there.
        let earlier: &[&str] = match level {
            Level::System => {
                &["network.target", "network-online.target", "remote-fs.target", "multi-user.target"]
            }
            Level::User => &["default.target"],
        };
        self.with("ExecStop", Value::Command(hook))
            .with("TimeoutStopUSec", Value::Time(limit + HOOK_MARGIN))
            .with("NotifyAccess", Value::text("exec"))
            .with("After", Value::Units(earlier.iter().map(|it| it.to_string()).collect()))
    }
}

fn service_unit(service: &Name, instance: Mark) -> String {
    format!("tickwarden-{service}-{instance}")
}

/// Whether an instance's unit has yet to end, hooks and all. It does not ask the manager, which may be slow.
pub fn is_loaded(level: Level, service: &Name, instance: Mark) -> bool {
    runtime_folder(level)
        .join(format!("systemd/transient/{}.service", service_unit(service, instance)))
        .exists()
}

fn shutdown_unit(state_dir: &Path) -> String {
    format!("tickwarden-shutdown.{}", state_key(state_dir))
}

/// Asks for the unit that runs `launcher` as the service, and returns its name.
pub(super) fn start_service(
    manager: &Manager,
    timer: &Timer,
    Launch { service, instance, stop, unit_settings, .. }: &Launch,
    launcher: &str,
) -> Result<String, ManagerError> {
    let (mark, timeout) = (instance.to_string(), stop.timeout.as_millis().to_string());
    let rule = [mark.clone(), stop.signal.to_string(), timeout, stop.target.to_string()];
    let start = vec![hook::this_program(timer)?, launcher.into(), mark.clone()];
    let of_end = [mark].into_iter().chain(unit_settings.first().map(|_| hook::CONFINED.into()));
    let mut unit = Unit::service(service_unit(service, *instance), format!("tickwarden: {service}"))
        .with("ExecStart", Value::Command(start))
        .stopped_by(hook::command(timer, hook::STOP, &rule)?, stop.longest(), timer.level)
        .with("KillSignal", Value::Number(stop.signal.0 as i32))
        .with("ExecStopPost", Value::Command(hook::command(timer, hook::ENDED, &Vec::from_iter(of_end))?))
        .outlasting_the_shutdown_of(&timer.state_dir)
        .sparing_the_rest_after_an_oom_kill();
    if !unit_settings.is_empty() {
        unit = unit.confined_by(unit_settings);
    }
    manager.start_at_once(&unit).map(|()| unit.name)
}

/// Makes sure of the unit that stops all services in their order when the manager shuts down. It has no process. It
/// also reaches those that have no unit: a daemon that has forked, or one that was started before the timer.
pub fn prepare_shutdown(
    manager: &Manager,
    timer: &Timer,
    config: &Config,
    load_state: impl FnOnce() -> Option<State>,
) -> Result<(), ManagerError> {
    let (level, limit) = ([timer.level.to_string()], config.longest_shutdown());
    let unit = Unit::service(shutdown_unit(&timer.state_dir), "tickwarden: orderly stop at shutdown".into())
        .with("Type", Value::text("oneshot"))
        .with("RemainAfterExit", Value::Flag(true))
        .stopped_by(hook::command(timer, hook::SHUTDOWN, &level)?, limit, timer.level);
    let _ = std::fs::remove_file(stop_note(timer.level, &timer.state_dir));
    if manager.has(&unit.name)? {
        return Ok(());
    }
    // A unit from before a move of the state directory is ordered only against the shutdown unit of the old place.
    let state = load_state();
    let instances = state.iter().flat_map(State::instances);
    let running = instances.filter_map(|it| cgroup::own_unit(it.leader?.pid, it.id));
    let unit = unit.with("After", Value::Units(running.collect()));
    manager.start_at_once(&unit).or_else(|error| manager.start_again(&unit.name).map_err(|_| error))
}

/// Its hook leaves this file when the unit is stopped by hand. So a quiet tick need not ask the manager.
pub fn stop_note(level: Level, state_dir: &Path) -> PathBuf {
    hook::project_folder(level, state_dir).join("shutdown-unit-stopped")
}

pub fn is_shutdown_prepared(manager: &Manager, timer: &Timer) -> Result<bool, ManagerError> {
    manager.has(&format!("{}.service", shutdown_unit(&timer.state_dir)))
}

/// Has the manager run a hook once, after `delay`.
pub fn run_later(timer: &Timer, subcommand: &str, delay: Span, id: Mark) -> Result<(), ManagerError> {
    let (name, description) = (format!("{}-wake-{id}", timer.name), "tickwarden wake-up");
    let service = Unit::service(name.clone(), description.into())
        .with("ExecStart", Value::Command(hook::command(timer, subcommand, &[])?))
        .with("LogLevelMax", Value::Number(NOTICE));
    let trigger = Unit::new(format!("{name}.timer"), description.into())
        .with("TimersMonotonic", Value::Delay(delay.max(Span::millis(1))))
        .with("AccuracyUSec", Value::Time(Span::millis(1)))
        .with("RemainAfterElapse", Value::Flag(false));
    Manager::new(timer.level, Deadline::after(BRIEF_PATIENCE)).start_with(&trigger, &service)
}

/// systemd kills, or complains about, all that a unit leaves in its cgroup. So inside a unit, each detached process
/// gets a scope of its own.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub label: &'a str,
    pub state_dir: &'a Path,
}

impl Scope<'_> {
    /// If that fails, running in the tick's cgroup is better than not running.
    pub(super) fn give_to(self, pid: Pid, mark: Mark) {
        if host::variable("INVOCATION_ID").is_none() || !cgroup::is_in_a_service() {
            return;
        }
        let (Scope { label, state_dir }, mark) = (self, mark.family());
        let is_users = host::variable("MANAGERPID").is_some() || host::uid() != 0;
        let patience = Deadline::after(BRIEF_PATIENCE);
        let scope = Unit::new(format!("tickwarden-{label}-{mark}.scope"), format!("tickwarden: {label}"))
            .with("PIDs", Value::Process(pid))
            .outlasting_the_shutdown_of(state_dir)
            .sparing_the_rest_after_an_oom_kill();
        let manager = Manager::new(if is_users { Level::User } else { Level::System }, patience);
        if manager.start_at_once(&scope).is_ok() {
            // What it forks before it has been moved would stay behind.
            let is_over = || cgroup::own_unit(pid, mark).is_some() || manager.has(&scope.name) != Ok(true);
            patience.poll(|| is_over().then_some(()));
        }
    }
}
