//! The rules for what runs to an end: a `task`, and a job, which is a task with a `schedule`.

use super::Config;
use super::service::{Policy, Service};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::time::Span;

impl Config {
    /// A task that has worked is done, so its `restart` is `on-failure` unless it says `never`. A job's next run is its
    /// next try, as under cron, unless the job itself asks for more.
    pub(super) fn settle_tasks(&mut self) -> Result<(), Problem> {
        // `lines` parses the text again, which most ticks need not do.
        let may_have_schedule = self.text.contains("schedule");
        for index in 0..self.services.len() {
            let Some((name, service)) = self.services.get_index(index) else { continue };
            let is_own = |key| self.lines().has(&["service", name.as_str(), key]);
            if !service.is_job() && may_have_schedule && is_own("schedule") {
                let cause =
                    "it names no time; to keep the job from running, run `tickwarden stop` with its name";
                return Err(self.wrong(&["service", name.as_str(), "schedule"], cause));
            }
            if !service.task && !service.is_job() {
                if service.timeout.is_some() && is_own("timeout") {
                    let cause =
                        "it limits a run of a `task` or a `schedule`; see `stop_timeout` and `health`";
                    return Err(self.wrong(&["service", name.as_str(), "timeout"], cause));
                }
                self.services[index].timeout = None;
                continue;
            }
            let wants_retries = || service.max_restarts.is_some_and(|it| it.0 > 0) && is_own("max_restarts");
            let restart = match service.restart {
                Policy::Always if is_own("restart") => {
                    let cause = "a task runs to its end; use \"on-failure\" or \"never\"";
                    return Err(self.wrong(&["service", name.as_str(), "restart"], cause));
                }
                _ if service.is_job() && !is_own("restart") => {
                    if wants_retries() {
                        Policy::OnFailure
                    } else {
                        Policy::Never
                    }
                }
                Policy::Always => Policy::OnFailure,
                other => other,
            };
            // These defaults are meant for services that run on.
            let [retry_after, restart_at, planned_exits] =
                ["retry_after", "restart_at", "planned_exits"].map(|key| !service.is_job() || is_own(key));
            let service = &mut self.services[index];
            (service.task, service.restart) = (true, restart);
            service.retry_after.take_if(|_| !retry_after);
            service.restart_at.0.retain(|_| restart_at);
            service.planned_exits.0.retain(|_| planned_exits);
        }
        Ok(())
    }
}

pub(super) fn check(config: &Config, name: &Name, service: &Service) -> Result<(), Problem> {
    let key = |key| ["service", name.as_str(), key];
    if let Some(timeout) = service.timeout {
        config.at_least(&key("timeout"), timeout, Span::millis(1))?;
    }
    let is_job = |other: &&Name| config.services.get(*other).is_some_and(Service::is_job);
    let instead = "`task = true` with `restart_at` also runs at the start";
    if let Some(job) = service.depends_on.iter().find(is_job) {
        let cause = format!(
            "{} runs only at its times, so nothing can wait for it; {instead}",
            config.service_of(job)
        );
        return Err(config.wrong(&key("depends_on"), cause));
    }
    let runs_on = service.forking || service.update.is_some() || service.external.is_some();
    let cause = match service.is_job() {
        false if service.task && runs_on => {
            return Err(config
                .wrong(&key("task"), "a task ends, so it takes none of `forking`, `update` and `external`"));
        }
        true if runs_on || !service.modes.is_empty() => {
            "a job ends, so it takes none of `forking`, `update`, `external` and `mode`".into()
        }
        true if !service.restart_at.is_empty() => "set only one of `schedule` and `restart_at`".into(),
        true if !service.planned_exits.is_empty() => {
            "a job is not restarted, so it takes no `planned_exits`".into()
        }
        true if let Some((group, _)) = config.groups.iter().find(|(_, it)| it.members.contains(name)) => {
            format!("a job runs only at its times, so the group {group} cannot start it; {instead}")
        }
        _ => return Ok(()),
    };
    Err(config.wrong(&key("schedule"), cause))
}
