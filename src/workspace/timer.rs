//! The timer that a config should have. `install` sets it up, and `doctor` compares with it.

use std::path::PathBuf;

use crate::foreign;
use crate::model::timer::{ApiSocket, Level, Scheduler, Timer};
use crate::os::host;
use crate::os::timer::{self, cron, systemd};
use crate::workspace::Workspace;

#[derive(Clone, Copy, Debug, Default)]
pub struct Choice {
    pub scheduler: Option<Scheduler>,
    pub level: Option<Level>,
    /// Whether to have the API's socket.
    pub api: Option<bool>,
}

/// The timer that this config should have. What the caller does not choose stays as it was installed.
pub fn wanted(workspace: &Workspace, choice: Choice) -> Timer {
    let (config, installed) = (&workspace.config, workspace.store.timer());
    let kept =
        installed.filter(|timer| choice.scheduler.is_none_or(|scheduler| scheduler == timer.scheduler));
    let mut path: Vec<PathBuf> = Vec::new();
    for folder in std::env::split_paths(&host::search_path()).filter(|folder| folder.is_absolute()) {
        if !path.contains(&folder) {
            path.push(folder);
        }
    }
    let link = &config.places.config_link;
    let name = kept.as_ref().filter(|timer| timer.config == *link).map(|timer| timer.name.clone());
    let listens = choice.api.unwrap_or(kept.as_ref().is_some_and(|timer| timer.api.is_some()));
    Timer {
        scheduler: choice
            .scheduler
            .or(kept.as_ref().map(|timer| timer.scheduler))
            .unwrap_or_else(timer::native),
        level: choice.level.or(kept.map(|timer| timer.level)).unwrap_or(Level::User),
        name: name.unwrap_or_else(|| format!("tickwarden-{}", workspace.identity())),
        binary: stable_program(),
        config: link.clone(),
        state_dir: config.places.state_dir.clone(),
        path: std::env::join_paths(path).unwrap_or_default().to_string_lossy().into_owned(),
        interval: config.interval,
        tick_timeout: config.tick_timeout,
        api: listens.then_some(ApiSocket {
            port: config.api.port.0,
            max_connections: config.api.max_connections.get(),
        }),
    }
}

/// A link outlasts the versioned file behind it: a package manager's on `PATH`, or the one that was used to run this.
fn stable_program() -> PathBuf {
    let own = host::own_program();
    let search = host::search_path();
    let as_typed = std::env::args_os().next().and_then(|path| std::path::absolute(path).ok());
    let mut links = std::env::split_paths(&search).map(|folder| folder.join("tickwarden")).chain(as_typed);
    links
        .find(|link| link.is_absolute() && foreign::canonicalize(link).is_ok_and(|target| target == own))
        .unwrap_or(own)
}

pub fn cron_problem(timer: &Timer) -> Option<&'static str> {
    (timer.scheduler == Scheduler::Cron).then(|| cron::daemon_problem(timer))?
}

pub fn lingering_problem(timer: &Timer) -> Option<String> {
    let user = systemd::user_without_lingering()
        .filter(|_| (timer.scheduler, timer.level) == (Scheduler::Systemd, Level::User))?;
    Some(format!(
        "the timer and its services stop when you log out, unless you run `loginctl enable-linger {user}`"
    ))
}
