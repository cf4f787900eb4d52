//! Groups, as in Erlang/OTP: a member's failure is charged to its group, and a group's to its parent.

use super::Planner;
use crate::config::context::ServiceContext;
use crate::config::service::Policy;
use crate::model::budget::Spent;
use crate::model::event::EventKind;
use crate::model::finding::Fault;
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::service::{GroupState, Run};
use crate::model::time::Moment;
use crate::plan::lifecycle::{Asker, Want};

impl Planner<'_> {
    fn group(&mut self, name: &Name) -> &mut GroupState {
        self.state.edit().groups.entry(name.clone()).or_default()
    }

    /// `within_own` is false if the member has a `max_restarts` of its own, and has spent it.
    pub(super) fn fail_in_group(&mut self, context: ServiceContext<'_>, fault: Fault, within_own: bool) {
        let (config, culprit, now) = (self.config, context.name, self.now.at);
        let mut failed = culprit;
        for (name, group) in config.ancestors(culprit) {
            let budget = group.budget();
            let wait = (within_own || failed != culprit)
                .then(|| self.group(name).restarts.spend(budget, now))
                .flatten();
            let restart = self.group(name).restarts.count(budget, now);
            let Some(wait) = wait else {
                let own_failures = self.record(culprit).restarts.count(budget, now);
                if failed == culprit
                    && self.last_resort(context, &fault, !within_own || own_failures * 2 > restart)
                {
                    return self.group(name).restarts = Spent::default();
                }
                self.emit(name, EventKind::GaveUp { restarts: restart });
                failed = name;
                continue;
            };
            for member in group.affected(failed) {
                self.restart_subtree(member, name, culprit, &fault, now + wait);
            }
            if !wait.is_zero() {
                self.emit(name, EventKind::Backoff { wait, restart, of: budget.attempts });
            }
            return;
        }
        self.give_up_tree(failed, culprit, fault);
    }

    /// Whether a group may start and stop this service now.
    fn is_at_disposal(&self, name: &Name) -> bool {
        self.may(name, Asker::Group).is_ok() && !self.is_irreplaceable(name)
    }

    fn restart_subtree(&mut self, member: &Name, group: &Name, culprit: &Name, fault: &Fault, at: Moment) {
        let is_group = self.config.groups.contains_key(member);
        for name in self.config.subtree(member) {
            let Some(context) = self.context(name) else {
                self.state.edit().groups.remove(name);
                continue;
            };
            if is_group {
                *self.state.edit_service(name).restarts = Spent::default();
            }
            let reason = Reason::Group { group: group.clone(), member: culprit.clone() };
            if name == culprit {
                self.restart_after_failure(name, fault, at);
            } else if self.is_at_disposal(name) && context.service.restart != Policy::Never {
                let _ = self.request_change(name, Asker::Group, Want::RestartAt(at), reason);
            } else if self.is_at_disposal(name) && self.record(name).instance().is_some() {
                let _ = self.request_change(name, Asker::Group, Want::End(Exit::Stopped), reason.clone());
                // Its dependents will wait for it, and they page nobody.
                if !self.config.dependents(name).is_empty() {
                    self.open(name, Topic::Outage, Fault::new(fault.kind, reason.to_string()));
                    self.page_about_service(
                        name,
                        "others depend on it, and its policy is never to restart it",
                        "start",
                    );
                }
            }
        }
    }

    fn give_up_tree(&mut self, root: &Name, culprit: &Name, fault: Fault) {
        let now = self.now.at;
        let fault = Fault { detail: format!("{culprit}: {fault}"), ..fault };
        for name in self.config.leaves(root) {
            let Some(context) = self.context(name) else { continue };
            if !self.is_at_disposal(name) {
                // The operator has started it during a pause, and that start has failed.
                if name == culprit && self.record(name).instance().is_none() {
                    self.leave_down_after_failure(context, &fault);
                }
                continue;
            }
            let want = match (&self.record(name).run, context.service.restart) {
                (Run::Exited { .. }, _) => continue,
                (Run::Running(_), Policy::Never) => Want::End(Exit::Stopped),
                _ => Want::GiveUp(fault.clone()),
            };
            let _ = self.request_change(
                name,
                Asker::Group,
                want,
                Reason::Group { group: root.clone(), member: culprit.clone() },
            );
        }
        self.group(root).gave_up = Some(now);
        self.suggest_planned_exits(culprit);
        let story = self
            .incident(culprit, &Topic::Outage)
            .map(|it| (it.tried.clone(), it.notes.clone()))
            .unwrap_or_default();
        let incident = self.open(root, Topic::Outage, fault);
        (incident.tried, incident.notes) = story;
        let headline = format!("the group {root} is down: it gave up on {culprit}");
        self.page(root, &Topic::Outage, headline, format!("start {root}"), FollowUp::Remind);
        self.capture_log_into(culprit, root, &Topic::Outage);
    }

    /// A tree that has given up comes back as a whole, with fresh budgets.
    pub(super) fn revive_tree(&mut self, member: &Name, reason: &Reason) {
        let config = self.config;
        let root = config.ancestors(member).last().map_or(member, |(root, _)| root);
        if self.state.groups.get(root).is_none_or(|group| group.gave_up.is_none()) {
            return;
        }
        for name in config.subtree(root) {
            self.state.edit().groups.remove(name);
            if config.services.contains_key(name) && matches!(self.record(name).run, Run::GaveUp { .. }) {
                *self.state.edit_service(name).restarts = Spent::default();
                let asker = if *reason == Reason::RetryAfter { Asker::Group } else { Asker::Operator };
                let _ = self.request_change(name, asker, Want::Restart, reason.clone());
            }
        }
        self.credit(root, &Topic::Outage, Remedy::of(reason));
    }

    /// Settles the budgets of groups that are stable, retries, and closes their incidents.
    pub(super) fn advance_groups(&mut self) {
        let (config, now) = (self.config, self.now.at);
        self.state.edit().groups.retain(|name, _| config.groups.contains_key(name));
        for (name, group) in &config.groups {
            let leaves = config.leaves(name);
            if let Some(since) = self.state.groups.get(name).and_then(|group| group.gave_up) {
                if leaves.iter().all(|leaf| !matches!(self.record(leaf).run, Run::GaveUp { .. })) {
                    self.group(name).gave_up = None;
                    self.close_by(name, &Topic::Outage, Remedy::Stop);
                } else if group.retry_after.is_some_and(|wait| now >= since + wait) && !self.is_paused(name) {
                    self.revive_tree(name, &Reason::RetryAfter);
                    self.plan.linger = true;
                }
                continue;
            }
            let steady_for = |leaf: &&Name| match self.state.services.get(*leaf).map(|record| &record.run) {
                Some(Run::Running(it))
                    if self.volatile.was_healthy(it)
                        && self.is_alive(it)
                        && !self.seen.newborn.contains(&it.id) =>
                {
                    Some(self.healthy_for(it))
                }
                Some(Run::Stopped | Run::Exited { .. }) => Some(group.stable_after),
                _ => None,
            };
            let Some(steady) = leaves.iter().map(steady_for).min().flatten() else { continue };
            if let Some(state) =
                self.state.edit().groups.get_mut(name).filter(|_| steady >= group.stable_after)
            {
                state.restarts.settle();
            }
            self.close_if_proven(name, steady, group.stable_after);
        }
    }
}
