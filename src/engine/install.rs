//! `install` and `uninstall`.

use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use super::access::Token;
use super::session::Mode;
use super::workspace::Workspace;
use crate::act::timer::{self as steps, Step};
use crate::model::error::Problem;
use crate::model::timer::{Level, Scheduler, Socket, Timer};
use crate::os::host;
use crate::os::timer::{self, systemd};

pub use crate::os::timer::Unit;

#[derive(Clone, Copy, Debug, Default)]
pub struct Choice {
    pub scheduler: Option<Scheduler>,
    pub level: Option<Level>,
    /// Whether to have the API's socket.
    pub api: Option<bool>,
}

#[derive(Debug, Serialize)]
pub struct Changes {
    pub dry_run: bool,
    pub timer: Timer,
    /// Empty if all was as it should be.
    pub steps: Vec<String>,
    pub warnings: Vec<String>,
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
        api: listens
            .then_some(Socket { port: config.api.port.0, max_connections: config.api.max_connections.get() }),
    }
}

/// A package manager's link on `PATH` outlasts the versioned file behind it.
fn stable_program() -> PathBuf {
    let own = host::own_program();
    let search = host::search_path();
    let mut links = std::env::split_paths(&search).map(|folder| folder.join("tickwarden"));
    links
        .find(|link| link.is_absolute() && link.canonicalize().is_ok_and(|target| target == own))
        .unwrap_or(own)
}

pub fn units(timer: &Timer) -> Result<Vec<Unit>> {
    Ok(timer::units(timer).map_err(Problem::usage)?)
}

pub fn install(workspace: &Workspace, timer: Timer, mode: Mode) -> Result<Changes> {
    workspace.refuse_second_supervisor()?;
    let mut steps = steps::install(&timer, workspace.store.timer().as_ref())?;
    // Two timers would do no harm, but the old one would never be uninstalled. It may hold the port too.
    if let Some(old) = workspace.store.timer().filter(|old| !old.is_in_place_of(&timer)) {
        let at = if old.api.is_some() { 0 } else { steps.len() };
        steps.splice(at..at, steps::uninstall(&old)?);
    }
    if mode == Mode::Act {
        workspace.store.create()?;
        timer.api.map(|_| Token::create(&workspace.config)).transpose()?;
        perform(&steps, &timer)?;
        workspace.store.save_timer(Some(&timer))?;
    }
    let mut warnings = Vec::from_iter(lingering_problem(&timer));
    let proxy = ["HTTPS_PROXY", "https_proxy"].into_iter().find(|name| host::variable(name).is_some());
    if let Some(name) =
        proxy.filter(|_| !workspace.config.channels.is_empty() && !timer::has_additions(&timer))
    {
        warnings.push(format!("the timer does not get {name}; if alerts need it, set it in the scheduler"));
    }
    if timer.period() != timer.interval {
        warnings.push(format!(
            "{} cannot fire every {}, so it fires every {}",
            timer.scheduler,
            timer.interval,
            timer.period()
        ));
    }
    Ok(Changes {
        dry_run: mode == Mode::DryRun,
        timer,
        steps: steps.iter().map(Step::to_string).collect(),
        warnings,
    })
}

pub fn lingering_problem(timer: &Timer) -> Option<String> {
    let user = systemd::user_without_lingering()
        .filter(|_| (timer.scheduler, timer.level) == (Scheduler::Systemd, Level::User))?;
    Some(format!(
        "the timer and its services stop when you log out, unless you run `loginctl enable-linger {user}`"
    ))
}

/// Services go on running: taking the timer away is no reason to take them down.
pub fn uninstall(workspace: &Workspace, choice: Choice, mode: Mode) -> Result<Changes> {
    let wanted = wanted(workspace, choice);
    // The config may have moved since, and the timer has the name that it was given then.
    let is_meant = |old: &Timer| (old.scheduler, old.level) == (wanted.scheduler, wanted.level);
    let timer = workspace.store.timer().filter(is_meant).unwrap_or(wanted);
    let steps = steps::uninstall(&timer)?;
    if mode == Mode::Act {
        perform(&steps, &timer)?;
        if workspace
            .store
            .timer()
            .is_some_and(|old| (old.scheduler, old.level) == (timer.scheduler, timer.level))
        {
            workspace.store.save_timer(None)?;
        }
    }
    Ok(Changes {
        dry_run: mode == Mode::DryRun,
        timer,
        steps: steps.iter().map(Step::to_string).collect(),
        warnings: Vec::new(),
    })
}

fn perform(steps: &[Step], timer: &Timer) -> Result<()> {
    steps.iter().try_for_each(Step::perform).map_err(|error| {
        let hint = match (timer.level, timer.scheduler) {
            (Level::System, _) if host::uid() != 0 => "--system needs root",
            (Level::User, Scheduler::Systemd) => "without a user manager, use --system as root, or --cron",
            _ => "`tickwarden install --print` shows what to install by hand",
        };
        Problem::broken(format!("{error:#}")).hint(hint).into()
    })
}
