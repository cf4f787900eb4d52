//! The three schedulers that can run the tick: what to write for each, and how to ask it.

pub mod cron;
pub mod launchd;
pub mod systemd;

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::clock::Deadline;
use super::unit::{Manager, ManagerError};
use crate::foreign;
use crate::model::time::Span;
use crate::model::timer::{Scheduler, Timer};

/// A file that makes up a timer, or for cron, its line in the crontab.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Unit {
    pub path: Option<PathBuf>,
    pub content: String,
}

/// The scheduler that this machine most likely has.
pub fn native() -> Scheduler {
    if cfg!(target_os = "macos") {
        Scheduler::Launchd
    } else if Path::new("/run/systemd/system").is_dir() {
        Scheduler::Systemd
    } else {
        Scheduler::Cron
    }
}

pub fn units(timer: &Timer) -> Result<Vec<Unit>, String> {
    let has_control = |word: &String| word.contains(char::is_control);
    if timer.argv("tick").iter().any(has_control) {
        return Err("a path with a line break or another control character cannot go into a timer".into());
    }
    if has_control(&timer.path) {
        return Err(
            "PATH holds a line break or another control character, which cannot go into a timer".into()
        );
    }
    match timer.scheduler {
        Scheduler::Systemd => Ok(systemd::units(timer)),
        Scheduler::Launchd => launchd::units(timer),
        Scheduler::Cron if timer.api.is_some() => {
            Err("cron cannot listen on a port; run `tickwarden api` from inetd or socat".into())
        }
        Scheduler::Cron => Ok(cron::units(timer)),
    }
}

/// Whether what is installed says exactly what `unit` says.
pub fn is_current(unit: &Unit) -> bool {
    match &unit.path {
        Some(path) => {
            foreign::access(path, |it| std::fs::read_to_string(it))
                .is_ok_and(|content| content == unit.content)
                && !cron::ignores(path)
        }
        None => cron::read().is_ok_and(|crontab| crontab.lines().any(|line| line == unit.content.trim_end())),
    }
}

/// Fails, with the reason, unless the scheduler will fire the timer.
pub fn check_enabled(timer: &Timer) -> Result<(), String> {
    match timer.scheduler {
        Scheduler::Systemd => systemd::check_enabled(timer),
        Scheduler::Launchd => launchd::check_enabled(timer),
        Scheduler::Cron => Ok(()),
    }
}

/// Whether the scheduler has a timer or socket loaded, or does not say. One that is not running has none.
pub fn may_fire(timer: &Timer, trigger: &str) -> bool {
    match timer.scheduler {
        Scheduler::Systemd => {
            let answer = Manager::new(timer.level, Deadline::after(Span::secs(10))).has(trigger);
            !matches!(answer, Ok(false) | Err(ManagerError::Unreachable(_)))
        }
        Scheduler::Launchd => launchd::is_listed(&launchd::target(timer, trigger)),
        Scheduler::Cron => false,
    }
}

/// Whether the user has added settings of their own to it, such as variables.
pub fn has_additions(timer: &Timer) -> bool {
    timer.scheduler == Scheduler::Systemd
        && foreign::is_dir(&systemd::folder(timer.level).join(format!("{}.service.d", timer.name)))
}
