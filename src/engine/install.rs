//! `install` and `uninstall`.

use anyhow::Result;
use serde::Serialize;

use crate::act::timer::{self as steps, InstallStep};
use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::engine::access::Token;
use crate::engine::session::RunMode;
use crate::engine::shutdown;
use crate::model::action::ExitRecord;
use crate::model::error::Problem;
use crate::model::text;
use crate::model::timer::{Level, Scheduler, Timer};
use crate::observe::search_path;
use crate::os::{host, limits, timer};
use crate::store::Store;
use crate::workspace::snapshot::Snapshot;
use crate::workspace::timer::{Choice, cron_problem, lingering_problem, wanted};
use crate::workspace::{Workspace, caveats};

pub use crate::os::timer::Unit;

#[derive(Debug, Serialize)]
pub struct TimerChanges {
    pub dry_run: bool,
    pub timer: Timer,
    /// Empty if all was as it should be.
    pub steps: Vec<String>,
    pub warnings: Vec<String>,
    pub advice: Option<String>,
}

pub fn units(timer: &Timer) -> Result<Vec<Unit>> {
    Ok(timer::units(timer).map_err(Problem::usage)?)
}

/// Installs the timer, and pins what services would otherwise get differently from it than from this shell.
pub fn install_and_pin(workspace: &Workspace, timer: Timer, mode: RunMode) -> Result<TimerChanges> {
    let (pinned, losses) = (limits::present(), lost_programs(workspace, &timer));
    let is_new = workspace.config.pinned.as_ref() != Some(&pinned);
    // First, since a timer may fire as soon as it is there.
    if is_new && mode == RunMode::Act {
        workspace.refuse_second_supervisor()?;
        workspace.store.create()?;
        workspace.store.save_pinned(Some(&pinned))?;
    }
    let mut changes = install(workspace, timer, mode).inspect_err(|_| {
        if is_new && mode == RunMode::Act {
            let _ = workspace.store.save_pinned(workspace.config.pinned.as_ref());
        }
    })?;
    if is_new {
        let names: String = pinned.variables_for_services().keys().map(|name| format!(", {name}")).collect();
        changes.steps.push(format!(
            "pin for services: umask {}, {} open files{names}",
            pinned.umask, pinned.open_files.0
        ));
    }
    changes.warnings.extend(losses);
    Ok(changes)
}

/// A warning for each service that would run another program under this timer's `PATH` than under the installed one's.
fn lost_programs(workspace: &Workspace, timer: &Timer) -> Vec<String> {
    let Some(old) = workspace.store.timer().filter(|old| old.path != timer.path) else { return Vec::new() };
    let (config, state) = (&workspace.config, workspace.store.readable_state());
    let warning = |context: ServiceContext<'_>| {
        let program = search_path::program_that_differs(&context.main(), &old.path, &timer.path)?;
        Some(format!(
            "this PATH no longer leads {} to {}; to keep that, set PATH in its `env`",
            config.service_of(context.name),
            program.display()
        ))
    };
    let mut warnings = Vec::from_iter(config.contexts(state.as_ref()).into_iter().filter_map(warning));
    warnings.dedup();
    warnings
}

pub fn install(workspace: &Workspace, timer: Timer, mode: RunMode) -> Result<TimerChanges> {
    workspace.refuse_second_supervisor()?;
    let mut steps = steps::install(&timer, workspace.store.timer().as_ref())?;
    // Two timers would do no harm, but the old one would never be uninstalled. It may hold the port too.
    if let Some(old) = workspace.store.timer().filter(|old| !old.is_in_place_of(&timer)) {
        let at = if old.api.is_some() { 0 } else { steps.len() };
        steps.splice(at..at, steps::uninstall(&old)?);
    }
    if mode == RunMode::Act {
        workspace.store.create()?;
        timer.api.map(|_| Token::create(&workspace.config)).transpose()?;
        perform(&steps, &timer)?;
        workspace.store.save_timer(Some(&timer))?;
        shutdown::prepare(&workspace.config, &timer);
    }
    let mut warnings = Vec::from_iter(lingering_problem(&timer));
    warnings.extend(cron_problem(&timer).map(String::from));
    warnings.extend(caveats::of(&workspace.config, &timer).iter().map(ToString::to_string));

    if timer.period() != timer.interval {
        warnings.push(format!(
            "{} cannot fire every {}, so it fires every {}",
            timer.scheduler,
            timer.interval,
            timer.period()
        ));
    }
    Ok(TimerChanges {
        dry_run: mode == RunMode::DryRun,
        advice: advice_on_exits(&workspace.config, &timer),
        timer,
        steps: steps.iter().map(InstallStep::to_string).collect(),
        warnings,
    })
}

/// Only systemd tells of a process's end by itself.
fn advice_on_exits(config: &Config, timer: &Timer) -> Option<String> {
    let contexts = config.contexts(None);
    let unwatched =
        contexts.iter().filter(|it| it.service.external.is_none() && it.exit_record() == ExitRecord::Skip);
    let count = unwatched.count();
    (timer.scheduler != Scheduler::Systemd && count > 0).then(|| {
        format!(
            "a crash of {} can go unnoticed for {}; with `record_exit = true` a service is restarted at once, \
             and its exit status is known. That keeps one small process beside it.",
            text::count(count, "service"),
            timer.period()
        )
    })
}

/// Services go on running: taking the timer away is no reason to take them down.
pub fn uninstall(workspace: &Workspace, choice: Choice, mode: RunMode) -> Result<TimerChanges> {
    // Under `su`, the timer is another user's, and none would be found.
    workspace.refuse_if_supervised_elsewhere()?;
    workspace.refuse_foreign_state()?;
    let wanted = wanted(workspace, choice);
    // The config may have moved since, and the timer has the name that it was given then.
    let is_meant = |old: &Timer| (old.scheduler, old.level) == (wanted.scheduler, wanted.level);
    let timer = workspace.store.timer().filter(is_meant).unwrap_or(wanted);
    let steps = steps::uninstall(&timer)?;
    if mode == RunMode::Act {
        perform(&steps, &timer)?;
        if workspace
            .store
            .timer()
            .is_some_and(|old| (old.scheduler, old.level) == (timer.scheduler, timer.level))
        {
            remove_fallback_timer(&workspace.store)?;
            workspace.store.save_timer(None)?;
            workspace.store.save_pinned(None)?;
        }
    }
    Ok(TimerChanges {
        dry_run: mode == RunMode::DryRun,
        timer,
        steps: steps.iter().map(InstallStep::to_string).collect(),
        warnings: unfinished_updates(workspace),
        advice: None,
    })
}

fn unfinished_updates(workspace: &Workspace) -> Vec<String> {
    let Ok(Snapshot { state, .. }) = Snapshot::read(workspace) else { return Vec::new() };
    state
        .features
        .deployments
        .iter()
        .filter(|(_, it)| it.attempt.is_some())
        .map(|(name, _)| {
            format!("an update of {name} is under way; run `tickwarden tick` until it has ended")
        })
        .collect()
}

fn perform(steps: &[InstallStep], timer: &Timer) -> Result<()> {
    steps::perform(steps, timer).map_err(|error| {
        let hint = match (timer.level, timer.scheduler) {
            (Level::System, _) if host::uid() != 0 => "--system needs root",
            (Level::User, Scheduler::Systemd) => "without a user manager, use --system as root, or --cron",
            _ => "`tickwarden install --print` shows what to install by hand",
        };
        Problem::broken(format!("{error:#}")).hint(hint).into()
    })
}

/// The timer that stood by during the promotion of a binary.
pub fn remove_fallback_timer(store: &Store) -> Result<()> {
    let Some(fallback) = store.fallback_timer() else { return Ok(()) };
    steps::perform(&steps::uninstall(&fallback)?, &fallback)?;
    store.save_fallback_timer(None)
}
