//! What a timer cannot do for a config on this machine, and the cure. `install` and `doctor` both say it.

use std::path::Path;

use crate::config::Config;
use crate::model::name::{self, Name};
use crate::model::process::Signal;
use crate::model::stop::StopRule;
use crate::model::time::Span;
use crate::model::timer::{Level, Scheduler, Timer};
use crate::os::clock::Deadline;
use crate::os::timer::{self, launchd, systemd};
use crate::os::unit::Manager;
use crate::os::{host, lookup, selinux};

const PATIENCE: Span = Span::secs(5);

pub struct Caveat {
    /// The name of the doctor's probe.
    pub name: &'static str,
    pub problem: String,
    pub cure: String,
}

impl std::fmt::Display for Caveat {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}; {}", self.problem, self.cure)
    }
}

pub fn of(config: &Config, timer: &Timer) -> Vec<Caveat> {
    let found = match (timer.scheduler, timer.level) {
        (Scheduler::Systemd, Level::User) => vec![user_managers_limit(config), lost_groups(timer)],
        (Scheduler::Systemd, Level::System) => vec![selinux(timer), logins(config)],
        (Scheduler::Cron, _) => vec![plain_shutdown(config, timer)],
        (Scheduler::Launchd, _) => vec![plain_shutdown(config, timer), guarded_folder(config, timer)],
    };
    found.into_iter().flatten().collect()
}

/// With no unit, a shutdown sends SIGTERM to every process at once, and waits as long as it likes.
fn plain_shutdown(config: &Config, timer: &Timer) -> Option<Caveat> {
    let usual = crate::config::service::Service::default().stop_rule();
    let own = || config.services.iter().filter(|(_, service)| service.external.is_none());
    let of_those = |key: &str, differs: &dyn Fn(&Name, StopRule) -> bool| {
        let names = Vec::from_iter(
            own().filter(|(name, it)| differs(name, it.stop_rule())).map(|(name, _)| name.clone()),
        );
        (!names.is_empty()).then(|| format!("the {key} of {}", name::list(&names)))
    };
    let lost = [
        of_those("`stop_signal`", &|_, rule| rule.signal != Signal::TERM),
        of_those("`stop_timeout`", &|_, rule| rule.timeout > usual.timeout),
        of_those("place in the stop order", &|name, _| config.started_after(name).next().is_some()),
    ];
    let lost = lost.into_iter().flatten().reduce(|all, next| format!("{all}, and {next}"))?;
    let cure = match timer::native() {
        Scheduler::Systemd => "run `tickwarden install --systemd`, and then `tickwarden restart`",
        _ => "run `tickwarden stop` before a shutdown, and `tickwarden start` after the boot",
    };
    let problem =
        format!("under {}, a shutdown sends SIGTERM to all at once, and ignores {lost}", timer.scheduler);
    Some(Caveat { name: "timer.shutdown", problem, cure: cure.into() })
}

fn user_managers_limit(config: &Config) -> Option<Caveat> {
    let (needed, unit) = (config.longest_shutdown(), format!("user@{}.service", host::uid()));
    let limit = systemd::stop_limit(&unit).filter(|&limit| limit < needed)?;
    Some(Caveat {
        name: "timer.shutdown",
        problem: format!(
            "at a shutdown, systemd kills all of this user's services after {limit}, and their `stop_timeout` needs up to {needed}"
        ),
        cure: format!(
            "run `sudo systemctl edit {unit}` and set `TimeoutStopSec={}` under `[Service]`, or use `install --system`",
            (needed + Span::secs(10)).as_millis() / 1000
        ),
    })
}

/// The groups that the caller has, or would have after a login, and that services in units will lack.
pub fn lost_groups(timer: &Timer) -> Option<Caveat> {
    if (timer.scheduler, timer.level) != (Scheduler::Systemd, Level::User) {
        return None;
    }
    let granted = Manager::new(timer.level, Deadline::after(PATIENCE)).groups()?;
    let lost = Vec::from_iter(
        lookup::callers_groups().into_iter().filter(|id| !granted.contains(id)).map(lookup::group_name),
    );
    (!lost.is_empty()).then(|| Caveat {
        name: "timer.groups",
        problem: format!(
            "services lack the group {}, which your systemd manager was started without",
            lost.join(", ")
        ),
        cure: format!(
            "reboot, or run `sudo systemctl restart user@{}.service`, which restarts them all",
            host::uid()
        ),
    })
}

/// logind moves what such a command starts into a session, which systemd stops by itself.
fn logins(config: &Config) -> Option<Caveat> {
    let logs_in = |words: &Vec<String>| {
        let program = words.iter().find(|word| *word != "exec").and_then(|word| word.rsplit('/').next());
        program == Some("su") || (program == Some("runuser") && !words.iter().any(|word| word == "-u"))
    };
    let commands =
        config.services.iter().filter_map(|(name, it)| Some((name, it.command.as_ref()?.commands())));
    let names =
        Vec::from_iter(commands.filter(|(_, all)| all.iter().any(logs_in)).map(|(name, _)| name.clone()));
    (!names.is_empty()).then(|| in_login_session(&names))
}

pub fn in_login_session(services: &[Name]) -> Caveat {
    Caveat {
        name: "timer.login",
        problem: format!(
            "`su` or `runuser` may put {} into a login session, which a shutdown ends with SIGTERM and SIGHUP, and out of order",
            name::list(services)
        ),
        cure: "set `user` in its place".into(),
    }
}

fn selinux(timer: &Timer) -> Option<Caveat> {
    selinux::keeps_systemd_from_running(&timer.binary).then(|| Caveat {
        name: "timer.selinux",
        problem: format!("SELinux does not let systemd run {}, so no tick will run", timer.binary.display()),
        cure: "copy it to /usr/local/bin with `sudo install`, and run `tickwarden install` from there".into(),
    })
}

fn guarded_folder(config: &Config, timer: &Timer) -> Option<Caveat> {
    let folders = Vec::from_iter(config.contexts(None).iter().map(|context| context.cwd()));
    let paths = [&timer.binary, &timer.config, &timer.state_dir].into_iter().chain(&folders);
    let (path, folder) =
        paths.map(Path::new).find_map(|path| Some((path, launchd::guarded_folder(path)?)))?;
    Some(Caveat {
        name: "timer.privacy",
        problem: format!(
            "macOS may not let launchd's jobs read {}, where {} is",
            folder.display(),
            path.display()
        ),
        cure: format!(
            "move it elsewhere, or give {} Full Disk Access in System Settings",
            timer.binary.display()
        ),
    })
}
