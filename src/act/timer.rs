//! Installs and removes the OS timer.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

use crate::model::command::Invocation;
use crate::model::error::Problem;
use crate::model::text;
use crate::model::time::Span;
use crate::model::timer::{Level, Scheduler, Timer};
use crate::os::timer::{self, Unit, cron, launchd, systemd};
use crate::os::{command, host};
use crate::store::atomic::{self, Durability};
use crate::store::{durable, folder};

/// A `daemon-reload` takes long on a small board that is busy.
const PATIENCE: Span = Span::secs(90);

/// One change to the machine. Listed first and made afterwards, so that `--dry-run` shows the same.
#[derive(Debug)]
pub enum InstallStep {
    Write(PathBuf, String),
    Remove(PathBuf),
    /// Moves a unit that is not as we wrote it to a name of its own.
    Keep {
        unit: PathBuf,
        to: PathBuf,
    },
    Run(Invocation),
    /// Undoes something that may not have been done, so its failure means nothing.
    Try(Invocation),
    /// Switches a trigger off. That also fails if it is off already, so the scheduler is asked whether it is.
    SwitchOff {
        command: Invocation,
        timer: Box<Timer>,
        trigger: String,
    },
    /// Loads a launchd job, as soon as the one that had its name is gone.
    Load {
        bootstrap: Invocation,
        target: String,
    },
}

impl fmt::Display for InstallStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            InstallStep::Write(path, _) => write!(f, "write {}", path.display()),
            InstallStep::Keep { unit, to } => write!(f, "move {} to {}", unit.display(), to.display()),
            InstallStep::Remove(path) => write!(f, "remove {}", path.display()),
            InstallStep::Run(command)
            | InstallStep::Try(command)
            | InstallStep::SwitchOff { command, .. }
            | InstallStep::Load { bootstrap: command, .. } => {
                write!(
                    f,
                    "run {}",
                    command.argv.iter().map(|word| text::shell_word(word)).collect::<Vec<_>>().join(" ")
                )
            }
        }
    }
}

impl InstallStep {
    fn perform(&self) -> Result<()> {
        let run = |invocation| command::run_tool_for(invocation, PATIENCE);
        match self {
            InstallStep::Write(path, content) => {
                path.parent().map(std::fs::create_dir_all).transpose()?;
                Ok(atomic::write(path, content.as_bytes(), atomic::PUBLIC, Durability::Synced)?)
            }
            InstallStep::Keep { unit, to } => Ok(std::fs::rename(unit, to)?),
            InstallStep::Remove(path) => Ok(std::fs::remove_file(path)?),
            InstallStep::Run(invocation) => {
                run(invocation).into_result().map(drop).map_err(|cause| anyhow!("it {cause}"))
            }
            InstallStep::Load { bootstrap, target } => {
                launchd::load(bootstrap, target).map_err(|cause| anyhow!("it {cause}"))
            }
            InstallStep::SwitchOff { command, timer, trigger } => {
                let output = run(command);
                match !output.exit.is_success() && timer::may_fire(timer, trigger) {
                    true => Err(anyhow!("it {}, so ticks go on", output.summary())),
                    false => Ok(()),
                }
            }
            InstallStep::Try(invocation) => {
                run(invocation);
                Ok(())
            }
        }
        .with_context(|| format!("cannot {self}"))
    }
}

/// Makes the changes, and gets them onto the disk: `systemctl` and `crontab` do not.
pub fn perform(steps: &[InstallStep], timer: &Timer) -> Result<()> {
    steps.iter().try_for_each(InstallStep::perform)?;
    let units = timer::units(timer).unwrap_or_default().into_iter().filter(|_| !steps.is_empty());
    Ok(durable::flush(units.map(|unit| unit.path.unwrap_or("/var/spool".into())))?)
}

fn keep(unit: &Path) -> InstallStep {
    InstallStep::Keep { unit: unit.to_owned(), to: folder::free_name(&unit.with_added_extension("edited")) }
}

fn set_crontab(timer: &Timer, line: &str) -> Result<Option<InstallStep>> {
    if timer.level == Level::System && host::uid() != 0 {
        return Err(Problem::broken("this cron has no /etc/cron.d, so --system uses root's crontab")
            .hint("--system needs root")
            .into());
    }
    let before = cron::read().map_err(Problem::broken)?;
    let after = cron::with_line(&before, timer, line);
    Ok((after != before)
        .then(|| InstallStep::Run(Invocation { stdin: Some(after), ..Invocation::tool(["crontab", "-"]) })))
}

/// The units that the scheduler loads: a systemd service is only triggered by one of these.
fn triggers(units: &[Unit]) -> Vec<String> {
    let names =
        units.iter().filter_map(|unit| Some(unit.path.as_ref()?.file_name()?.to_string_lossy().into_owned()));
    names.filter(|name| !name.ends_with(".service")).collect()
}

fn bootout(timer: &Timer, plist: &str) -> Invocation {
    Invocation::tool(["launchctl", "bootout", &launchd::target(timer, plist)])
}

/// Nothing at all if the timer is already as it should be.
pub fn install(timer: &Timer, old: Option<&Timer>) -> Result<Vec<InstallStep>> {
    let units = timer::units(timer).map_err(Problem::usage)?;
    let written = old.and_then(|old| timer::units(old).ok()).unwrap_or_default();
    let is_same = old.is_some_and(|old| old.is_in_place_of(timer));
    let dropped = written.iter().filter(|old| is_same && units.iter().all(|unit| unit.path != old.path));
    let mut steps = remove(timer, dropped.cloned().collect());
    for unit in units.iter().filter(|unit| !timer::is_current(unit)) {
        match &unit.path {
            Some(path) => {
                // What is there and is not what we wrote has been edited by hand.
                let is_ours =
                    written.iter().any(|unit| unit.path.as_ref() == Some(path) && timer::is_current(unit));
                steps.extend((!is_ours && path.symlink_metadata().is_ok()).then(|| keep(path)));
                steps.push(InstallStep::Write(path.clone(), unit.content.clone()));
            }
            None => steps.extend(set_crontab(timer, &unit.content)?),
        }
    }
    if steps.is_empty() && timer::check_enabled(timer).is_ok() {
        return Ok(steps);
    }
    let systemctl = |arguments: &[&str]| InstallStep::Run(systemd::systemctl(timer.level, arguments));
    if timer.scheduler == Scheduler::Systemd {
        steps.push(systemctl(&["daemon-reload"]));
    }
    for name in triggers(&units) {
        match timer.scheduler {
            // A restart, because a timer that is already active keeps its old schedule.
            Scheduler::Systemd => {
                steps.extend([systemctl(&["enable", &name]), systemctl(&["restart", &name])])
            }
            Scheduler::Launchd => {
                let path = launchd::path(timer.level, name.trim_end_matches(".plist"))
                    .to_string_lossy()
                    .into_owned();
                let bootstrap =
                    Invocation::tool(["launchctl", "bootstrap", &launchd::domain(timer.level), &path]);
                steps.extend([
                    InstallStep::Try(bootout(timer, &name)),
                    // A job that was once disabled stays so, also under a new file.
                    InstallStep::Try(Invocation::tool([
                        "launchctl",
                        "enable",
                        &launchd::target(timer, &name),
                    ])),
                    InstallStep::Load { bootstrap, target: launchd::target(timer, &name) },
                ]);
            }
            Scheduler::Cron => {}
        }
    }
    Ok(steps)
}

/// Nothing at all if the timer is not there.
pub fn uninstall(timer: &Timer) -> Result<Vec<InstallStep>> {
    let units = timer::units(timer).map_err(Problem::usage)?;
    let has_crontab_entry = units.iter().any(|unit| unit.path.is_none());
    let mut steps = Vec::from_iter(has_crontab_entry.then(|| set_crontab(timer, "")).transpose()?.flatten());
    steps.extend(remove(timer, units));
    if timer.scheduler == Scheduler::Systemd && !steps.is_empty() {
        let wakeups = format!("{}-wake-*.timer", timer.name);
        steps.push(InstallStep::Try(systemd::systemctl(timer.level, &["stop", &wakeups])));
    }
    Ok(steps)
}

fn remove(timer: &Timer, mut units: Vec<Unit>) -> Vec<InstallStep> {
    let (all, mut steps) = (triggers(&units), Vec::new());
    units.retain(|unit| unit.path.as_ref().is_some_and(|path| path.exists()));
    // Under `su`, the caller may look for the files in another place than the manager does.
    for trigger in all.into_iter().filter(|it| triggers(&units).contains(it) || timer::may_fire(timer, it)) {
        let command = match timer.scheduler {
            Scheduler::Systemd => systemd::systemctl(timer.level, &["disable", "--now", &trigger]),
            Scheduler::Launchd => bootout(timer, &trigger),
            Scheduler::Cron => continue,
        };
        steps.push(InstallStep::SwitchOff { command, timer: Box::new(timer.clone()), trigger });
    }
    for unit in &units {
        steps.extend(unit.path.iter().map(|path| {
            if timer::is_current(unit) { InstallStep::Remove(path.clone()) } else { keep(path) }
        }));
    }
    if timer.scheduler == Scheduler::Systemd && !steps.is_empty() {
        steps.push(InstallStep::Try(systemd::systemctl(timer.level, &["daemon-reload"])));
    }
    steps
}
