//! The restart rule. Whether a service deserves a restart, and whether it has budget, are asked apart.

use super::Planner;
use crate::config::service::Policy;
use crate::config::setting::Setting;
use crate::model::budget::{Budget, Spent};
use crate::model::event::What;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Topic};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run};

/// A service that asks for more restarts than this in its `window` is looping.
const MOST_REQUESTS: usize = 20;

impl Planner<'_> {
    /// The main process is gone.
    pub(super) fn ended(&mut self, setting: Setting<'_>, instance: &Instance, exit: Exit) {
        let (name, fault) = (setting.name, self.death(instance, &exit));
        let deserves_restart = match setting.service.restart {
            Policy::Always => true,
            Policy::OnFailure => !exit.is_success(),
            Policy::Never => false,
        };
        let failed = deserves_restart || !exit.is_success();
        if failed {
            self.open(name, Topic::Outage, fault.clone());
            self.note(name, instance.id, &fault);
        }
        if deserves_restart {
            return self.fail(setting, fault);
        }
        self.emit(name, What::Exited { exit: exit.clone() });
        self.take_down(name, Reason::Leftovers, Run::Exited { exit, spec: instance.spec });
        if failed {
            self.page_about_service(name, "it ended, and its policy is never to restart it", "start");
        } else {
            self.close(name, &Topic::Outage);
        }
    }

    /// A failure that no look at a process has found, such as that of a start. It counts like a crash.
    pub(super) fn failed_otherwise(&mut self, setting: Setting<'_>, fault: Fault) {
        // A profiler that keeps it from starting is no fault of the service's.
        let profiled = self.record(setting.name).instance().map(|instance| instance.id);
        if self.fail_mode(setting.name, &fault.detail)
            || profiled.is_some_and(|id| self.cut_profile_short(id, &fault.detail))
        {
            return;
        }
        if self.update_owns(setting.name) {
            self.record(setting.name).run = Run::Held;
            return self.trouble_update(setting.name, fault.detail);
        }
        self.open(setting.name, Topic::Outage, fault.clone());
        self.emit(setting.name, What::Finding(fault.clone()));
        self.find(setting.name, fault.clone());
        self.fail(setting, fault);
    }

    /// Stops what is left of a failed service, and restarts it if the budget allows.
    pub(super) fn fail(&mut self, setting: Setting<'_>, fault: Fault) {
        let (name, now, budget) = (setting.name, self.now.at, setting.service.budget());
        let reason = Reason::Failure(fault.clone());
        self.capture_log(name, &Topic::Outage);
        self.count_crash(setting, &fault);
        if self.config.parent(name).is_some() {
            // Its own count is kept for `status`, and limits it only if it has a `max_restarts`.
            let own = Budget {
                attempts: setting.service.max_restarts.map_or(Budget::MOST_ATTEMPTS, |most| most.get()),
                ..budget
            };
            let within_own = self.record(name).restarts.spend(own, now).is_some();
            return self.fail_in_group(setting, fault, within_own);
        }
        let record = self.record(name);
        let Some(wait) = record.restarts.spend(budget, now) else { return self.give_up(setting, fault) };
        let restart = record.restarts.count(budget, now);
        self.take_down(name, reason.clone(), Run::due(reason, now + wait));
        if !wait.is_zero() {
            self.emit(name, What::Backoff { wait, restart, of: budget.attempts });
        }
    }

    /// What can still be tried when restarts have run out. Returns whether there is anything.
    pub(super) fn last_resort(&mut self, setting: Setting<'_>, fault: &Fault) -> bool {
        if self.climb_instead(setting, fault) {
            return true;
        }
        let rolls_back =
            self.roll_back_automatically(setting.name, format!("the release kept failing: {fault}"));
        if rolls_back {
            self.take_down(setting.name, Reason::Failure(fault.clone()), Run::Held);
        }
        rolls_back
    }

    /// The ladder has run out too.
    pub(super) fn run_out(&mut self, setting: Setting<'_>, fault: Fault) {
        let reason = Reason::Failure(fault.clone());
        self.record(setting.name).run = Run::due(reason, self.now.at);
        if self.config.parent(setting.name).is_some() {
            self.fail_in_group(setting, fault, false)
        } else {
            self.give_up(setting, fault)
        }
    }

    fn give_up(&mut self, setting: Setting<'_>, fault: Fault) {
        let (name, now) = (setting.name, self.now.at);
        if self.last_resort(setting, &fault) {
            return;
        }
        let gave_up =
            What::GaveUp { restarts: self.record(name).restarts.count(setting.service.budget(), now) };
        let retry =
            setting.service.retry_after.map(|wait| format!("; it tries again in {wait}")).unwrap_or_default();
        let why = format!("{gave_up}{retry}");
        self.take_down(
            name,
            Reason::Failure(fault.clone()),
            Run::GaveUp { fault, at: now, spec: setting.spec() },
        );
        self.emit(name, gave_up);
        self.page_about_service(name, &why, "start");
    }

    /// Something that tickwarden must not touch is in the way. Waiting costs no budget, and the service
    /// recovers as soon as it can; a person is told once the budget would have run out.
    pub(super) fn obstructed(&mut self, setting: Setting<'_>, fault: Fault) {
        let (name, now) = (setting.name, self.now.at);
        let is_unknown = fault.kind == Kind::CannotTell;
        if self.open(name, Topic::Outage, fault).downtime(now) < setting.service.budget().patience() {
            return;
        }
        if is_unknown {
            let headline = format!("tickwarden cannot tell whether {name} runs, and leaves it alone");
            self.page(name, &Topic::Outage, headline, format!("status {name}"), FollowUp::Remind);
        } else {
            self.page_about_service(name, "something that tickwarden will not touch is in its way", "doctor");
        }
    }

    /// `command` is the subcommand that a person would run next on this service.
    pub(super) fn page_about_service(&mut self, name: &Name, why: &str, command: &str) {
        let headline = format!("{name} is down: {why}");
        if self.page(name, &Topic::Outage, headline, format!("{command} {name}"), FollowUp::Remind) {
            self.capture_log(name, &Topic::Outage);
        }
    }

    /// A restart that costs no budget.
    pub(super) fn restart_planned(&mut self, name: &Name, reason: Reason) {
        self.take_down(name, reason.clone(), Run::due(reason, self.now.at));
    }

    pub(super) fn start_afresh(&mut self, name: &Name, reason: Reason) {
        self.revive_tree(name, &reason);
        // A retry is still the same incident, in which each rung is tried once.
        if reason != Reason::RetryAfter {
            self.leave_climb(name);
        }
        self.record(name).restarts = Spent::default();
        self.restart_planned(name, reason);
    }

    pub(super) fn restart_on_request(&mut self, setting: Setting<'_>, note: String) {
        let (now, window) = (self.now.at, setting.service.budget().window);
        if self.record(setting.name).requests.spend_rate(Budget::rate(MOST_REQUESTS, window), now) {
            return self.restart_planned(setting.name, Reason::Requested { note });
        }
        let detail = format!("it asked for more than {MOST_REQUESTS} restarts in {window}");
        self.failed_otherwise(setting, Fault::new(Kind::RestartLoop, detail));
    }
}
