//! The restart rule. Whether a service deserves a restart, and whether it has budget, are asked apart.

use super::transitions::Down;
use crate::config::context::ServiceContext;

use crate::model::budget::{Budget, Spent};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Topic};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::service::{Crash, Instance};
use crate::model::time::Moment;
use crate::plan::Planner;
use crate::plan::health::SHORTEST_PLANNED_RUN;

/// A service that asks for more restarts than this in its `window` is looping.
const MOST_REQUESTS: usize = 20;

impl Planner<'_> {
    /// The main process is gone.
    pub(super) fn ended(&mut self, context: ServiceContext<'_>, instance: &Instance, exit: Exit) {
        let (name, mut fault) = (context.name, self.death(instance, &exit));
        // It may have done its work, and a second run may do harm.
        let is_in_doubt = context.service.task && exit == Exit::Unknown;
        let deserves_restart = context.service.restarts_after(&exit) && !is_in_doubt;
        if is_in_doubt {
            fault = Fault::new(
                Kind::CannotTell,
                "cannot tell: the task has ended, and the record of how is lost",
            );
        }
        let failed = deserves_restart || !exit.is_success();
        if failed {
            let crash = Crash { at: self.now, exit: exit.clone(), after: self.run_time(instance) };
            self.state.service_mut(name).last_crash = Some(Box::new(crash));
            self.open(name, Topic::Outage, fault.clone());
            self.note(name, instance.id, &fault);
        }
        if deserves_restart {
            return self.fail(context, fault);
        }
        if !is_in_doubt {
            self.emit(name, EventKind::Exited { exit: exit.clone() });
        }
        self.take_down(name, Reason::Leftovers, Down::Exited { exit, spec: instance.spec });
        if is_in_doubt {
            let headline =
                format!("tickwarden cannot tell whether {name} has done its work, and does not run it again");
            if self.page(name, &Topic::Outage, headline, format!("start {name}"), FollowUp::Remind) {
                self.capture_log(name, &Topic::Outage);
            }
        } else if failed {
            self.page_about_service(name, "it ended, and its policy is never to restart it", "start");
        } else {
            self.close(name, &Topic::Outage);
        }
    }

    /// A run that has reached its planned end is as good as a stable one, however short.
    pub(super) fn ended_as_planned(&mut self, name: &Name, instance: &Instance) {
        let exit = self.seen.exits.get(&instance.id).cloned().unwrap_or(Exit::Unknown);
        self.emit(name, EventKind::PlannedExit { exit });
        self.state.service_mut(name).restarts.settle();
        self.close(name, &Topic::Outage);
        self.restart_planned(name, Reason::PlannedExit);
    }

    /// For the person who is paged about a worker that may only be recycling itself.
    pub(in crate::plan) fn suggest_planned_exits(&mut self, name: &Name) {
        let Some(crash) = self.record(name).last_crash.clone() else { return };
        let is_latest = crash.at.at == self.now.at;
        let advice = match crash.exit {
            _ if !is_latest || crash.after < SHORTEST_PLANNED_RUN => return,
            Exit::Code(0) => {
                "It exited with status 0. If it ends itself on purpose, set `planned_exits = [0]`."
            }
            Exit::Unknown => {
                "If it ends itself on purpose, set `planned_exits = [0]`. Otherwise `record_exit = true` shows why it ends."
            }
            _ => return,
        };
        self.note_down(name, &Topic::Outage, "Hint", advice);
    }

    /// A failure that no look at a process has found, such as that of a start. It counts like a crash.
    pub(in crate::plan) fn failed_otherwise(&mut self, context: ServiceContext<'_>, fault: Fault) {
        // A profiler that keeps it from starting is no fault of the service's.
        let profiled = self.record(context.name).instance().map(|instance| instance.id);
        if self.fail_mode(context.name, &fault.detail)
            || profiled.is_some_and(|id| self.cut_profile_short(id, &fault.detail))
        {
            return;
        }
        if self.update_owns(context.name) {
            self.take_down(context.name, Reason::Failure(fault.clone()), Down::Held);
            return self.report_failed_launch(context.name, fault.detail);
        }
        self.open(context.name, Topic::Outage, fault.clone());
        self.emit(context.name, EventKind::Finding(fault.clone()));
        self.find(context.name, fault.clone());
        self.fail(context, fault);
    }

    /// Stops what is left of a failed service, and restarts it if the budget allows.
    pub(super) fn fail(&mut self, context: ServiceContext<'_>, fault: Fault) {
        let (name, now, budget) = (context.name, self.now.at, context.service.budget());
        let reason = Reason::Failure(fault.clone());
        self.capture_log(name, &Topic::Outage);
        self.count_crash(context, &fault);
        if self.config.parent(name).is_some() {
            // Its own count is kept for `status`, and limits it only if it has a `max_restarts`.
            let own = Budget {
                attempts: context.service.max_restarts.map_or(Budget::MOST_ATTEMPTS, |most| most.get()),
                ..budget
            };
            let within_own = self.state.service_mut(name).restarts.spend(own, now).is_some();
            return self.fail_in_group(context, fault, within_own);
        }
        let record = self.state.service_mut(name);
        let Some(wait) = record.restarts.spend(budget, now) else { return self.give_up(context, fault) };
        let restart = record.restarts.count(budget, now);
        self.take_down(name, reason, Down::Until(now + wait));
        if !wait.is_zero() {
            self.emit(name, EventKind::Backoff { wait, restart, of: budget.attempts });
        }
    }

    /// What can still be tried when restarts have run out. Returns whether there is anything. A release is
    /// rolled back only if the failures were its own, and not mostly those of other members of its group.
    pub(in crate::plan) fn last_resort(
        &mut self,
        context: ServiceContext<'_>,
        fault: &Fault,
        is_to_blame: bool,
    ) -> bool {
        if self.heal_instead(context, fault) {
            return true;
        }
        let rolls_back = is_to_blame
            && self.roll_back_automatically(context.name, format!("the release kept failing: {fault}"));
        if rolls_back {
            self.take_down(context.name, Reason::Failure(fault.clone()), Down::Held);
        }
        rolls_back
    }

    /// The ladder has run out too.
    pub(in crate::plan) fn run_out(&mut self, context: ServiceContext<'_>, fault: Fault) {
        let reason = Reason::Failure(fault.clone());
        self.restart_planned(context.name, reason);
        if self.config.parent(context.name).is_some() {
            self.fail_in_group(context, fault, false)
        } else {
            self.give_up(context, fault)
        }
    }

    fn give_up(&mut self, context: ServiceContext<'_>, fault: Fault) {
        let (name, now) = (context.name, self.now.at);
        if self.last_resort(context, &fault, true) {
            return;
        }
        let gave_up =
            EventKind::GaveUp { restarts: self.record(name).restarts.count(context.service.budget(), now) };
        let retry =
            context.service.retry_after.map(|wait| format!("; it tries again in {wait}")).unwrap_or_default();
        let why = format!("{gave_up}{retry}");
        self.leave_down_after_failure(context, &fault);
        self.emit(name, gave_up);
        self.suggest_planned_exits(name);
        self.page_about_service(name, &why, "start");
    }

    /// Something that tickwarden must not touch is in the way. Waiting costs no budget, and the service
    /// recovers as soon as it can; a person is told once the budget would have run out.
    pub(super) fn obstructed(&mut self, context: ServiceContext<'_>, fault: Fault) {
        let (name, now) = (context.name, self.now.at);
        let is_unknown = fault.kind == Kind::CannotTell;
        if self.open(name, Topic::Outage, fault).downtime(now) < context.service.budget().patience() {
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
    pub(in crate::plan) fn page_about_service(&mut self, name: &Name, why: &str, command: &str) {
        let headline = format!("{name} is down: {why}");
        if self.page(name, &Topic::Outage, headline, format!("{command} {name}"), FollowUp::Remind) {
            self.capture_log(name, &Topic::Outage);
        }
    }

    /// For a group, which decides when a member that has failed comes back.
    pub(in crate::plan) fn restart_after_failure(&mut self, name: &Name, fault: &Fault, at: Moment) {
        self.take_down(name, Reason::Failure(fault.clone()), Down::Until(at));
    }

    pub(in crate::plan) fn leave_down_after_failure(&mut self, context: ServiceContext<'_>, fault: &Fault) {
        let to = Down::GaveUp { fault: fault.clone(), spec: context.spec() };
        self.take_down(context.name, Reason::Failure(fault.clone()), to);
    }

    /// A restart that costs no budget.
    pub(super) fn restart_planned(&mut self, name: &Name, reason: Reason) {
        self.take_down(name, reason, Down::Until(self.now.at));
    }

    pub(super) fn start_afresh(&mut self, name: &Name, reason: Reason) {
        self.revive_tree(name, &reason);
        // A retry is still the same incident, in which each rung is tried once.
        if reason != Reason::RetryAfter {
            self.leave_healing(name);
        }
        *self.state.edit_service(name).restarts = Spent::default();
        self.restart_planned(name, reason);
    }

    pub(super) fn restart_on_request(&mut self, context: ServiceContext<'_>, note: String) {
        if self.missing_dependency(context.name).is_some() {
            return;
        }
        match self.can_start_as_it_is(context) {
            Some(Ok(())) => {}
            Some(Err(cause)) if self.state.instance(context.name).is_some_and(|it| self.is_alive(it)) => {
                return self.hold_edit(context.name, &cause);
            }
            Some(Err(_)) => {}
            None => return,
        }
        let (now, window) = (self.now.at, context.service.budget().window);
        if self.state.service_mut(context.name).requests.spend_rate(Budget::rate(MOST_REQUESTS, window), now)
        {
            return self.restart_planned(context.name, Reason::Requested { note });
        }
        let detail = format!("it asked for more than {MOST_REQUESTS} restarts in {window}");
        self.failed_otherwise(context, Fault::new(Kind::RestartLoop, detail));
    }
}
