//! Groups, as in Erlang/OTP: a member's failure is charged to its group, and a group's to its parent.

use std::collections::BTreeMap;

use crate::config::service::Policy;
use crate::model::budget::Spent;
use crate::model::copy::{GroupState, Run};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::time::Moment;
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::Machine;
use crate::plan::lifecycle::{Asker, Permit, Remark, Want};
use crate::plan::notices::{LastFailure, Notice};
use crate::plan::scope::Scope;
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{health, lifecycle};

pub struct GroupMachine<'s>(pub &'s mut BTreeMap<Name, GroupState>);

impl Machine for GroupMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        let is_retried = |(name, state): &(&Name, &GroupState)| {
            state.gave_up.is_some()
                && view.config.groups.get(*name).is_some_and(|it| it.retry_after.is_some())
        };
        self.0
            .iter()
            .filter(is_retried)
            .flat_map(|(name, _)| view.config.leaves(name))
            .map(|leaf| (leaf.clone(), Fact::AtWork))
            .collect()
    }

    /// Settles the budgets of groups that are stable, retries, and closes their incidents.
    fn step(&mut self, turn: &mut Turn<'_>) {
        let config = turn.config;
        if matches!(turn.scope, Scope::Only(_)) {
            return;
        }
        self.0.retain(|name, _| config.groups.contains_key(name));
        for (name, group) in &config.groups {
            let leaves = config.leaves(name);
            let state = self.0.get_mut(name);
            if let Some(since) = state.as_ref().and_then(|it| it.gave_up) {
                let retry = group.retry_after.map(|wait| since + wait);
                retry.into_iter().for_each(|at| turn.wake_at(at));
                if leaves.iter().all(|leaf| !matches!(turn.copy(leaf).run, Run::GaveUp { .. })) {
                    state.into_iter().for_each(|it| it.gave_up = None);
                    turn.incident(name, Topic::Outage).close_by(Remedy::Stop);
                } else if retry.is_some_and(|at| turn.now >= at) && turn.may(name, Asker::Upkeep).is_ok() {
                    self.revive_tree(turn, name, &Reason::RetryAfter);
                }
                continue;
            }
            let steady_for = |leaf: &&Name| match &turn.copy(leaf).run {
                Run::Running(it) if turn.was_healthy(it) && turn.is_alive(it) && !turn.is_newborn(it) => {
                    Some(turn.healthy_for(it))
                }
                Run::Stopped | Run::Exited { .. } => Some(group.stable_after),
                _ => None,
            };
            let Some(steady) = leaves.iter().map(steady_for).min().flatten() else { continue };
            if let Some(state) = state.filter(|_| steady >= group.stable_after) {
                state.restarts.settle();
            }
            if turn
                .open_incident(name, &Topic::Outage)
                .is_some_and(|it| steady >= health::proof_of_recovery(turn, it, group.stable_after))
            {
                turn.incident(name, Topic::Outage).close();
            }
        }
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        match notice {
            // A group's members share its budget, so one that is kept keeps its whole tree.
            Notice::Rebooted => {
                let kept = turn.config.kept_at_reboot();
                self.0.retain(|group, _| turn.config.leaves(group).iter().any(|leaf| kept.contains(leaf)));
            }
            Notice::StartedAfresh { copy, reason } => self.revive_tree(turn, copy, reason),
            Notice::MemberFailed { copy, fault, is_within_own_budget } => {
                let Some((name, group)) = turn.config.parent(copy) else { return };
                if !is_within_own_budget || !self.charge(turn, name, copy, copy, fault) {
                    let [own, all] =
                        [&turn.copy(copy).restarts, &self.0.entry(name.clone()).or_default().restarts]
                            .map(|it| it.count(group.budget(), turn.now));
                    let is_to_blame = !is_within_own_budget || own * 2 > all;
                    turn.announce(Notice::OutOfRestarts(LastFailure {
                        copy: copy.clone(),
                        fault: fault.clone(),
                        is_to_blame,
                    }));
                }
            }
            Notice::Rescued(copy) | Notice::FailuresForgiven(copy) => {
                if let Some(state) = turn.config.parent(copy).and_then(|(name, _)| self.0.get_mut(name)) {
                    state.restarts = Spent::default();
                }
            }
            Notice::NotRescued(LastFailure { copy, fault, .. }) => {
                for (name, group) in turn.config.ancestors(copy) {
                    let restarts =
                        self.0.get(name).map_or(0, |it| it.restarts.count(group.budget(), turn.now));
                    turn.emit(name, EventKind::GaveUp { restarts });
                    match turn.config.parent(name) {
                        Some((parent, _)) if self.charge(turn, parent, name, copy, fault) => return,
                        Some(_) => {}
                        None => self.give_up_tree(turn, name, copy, fault),
                    }
                }
            }
            _ => {}
        }
    }
}

impl GroupMachine<'_> {
    /// Restarts the members that the group's strategy names, if it has budget. `failed` is the member that holds `culprit`.
    fn charge(
        &mut self,
        turn: &mut Turn<'_>,
        name: &Name,
        failed: &Name,
        culprit: &Name,
        fault: &Fault,
    ) -> bool {
        let (config, now) = (turn.config, turn.now);
        let Some(group) = config.groups.get(name) else { return false };
        let (budget, restarts) = (group.budget(), &mut self.0.entry(name.clone()).or_default().restarts);
        let Some(wait) = restarts.spend(budget, now) else { return false };
        let restart = restarts.count(budget, now);
        let reason = Reason::Group { group: name.clone(), member: culprit.clone() };
        for member in group.affected(failed) {
            for inner in config.subtree(member) {
                if config.groups.contains_key(inner) {
                    self.0.remove(inner);
                    continue;
                }
                if inner != member {
                    turn.tell(inner, Remark::RenewBudget);
                }
                if inner == culprit {
                    turn.tell(culprit, Remark::RestartAfterFailure(fault.clone(), now + wait));
                } else {
                    restart_along(turn, inner, &reason, fault.kind, now + wait);
                }
            }
        }
        if !wait.is_zero() {
            turn.emit(name, EventKind::Backoff { wait, restart, of: budget.attempts });
        }
        true
    }

    fn give_up_tree(&mut self, turn: &mut Turn<'_>, root: &Name, culprit: &Name, fault: &Fault) {
        let fault = Fault { detail: format!("{culprit}: {fault}"), kind: fault.kind };
        for name in turn.config.leaves(root) {
            let want = match &turn.copy(name).run {
                _ if name == culprit => {
                    turn.tell(culprit, Remark::GiveUpAfterFailure(fault.clone()));
                    continue;
                }
                Run::Exited { .. } => continue,
                Run::Running(_) if is_never_restarted(turn, name) => Want::End(Exit::Stopped),
                _ => Want::GiveUp(fault.clone()),
            };
            if let Some(permit) = at_disposal(turn, name) {
                turn.request(permit, want, Reason::Group { group: root.clone(), member: culprit.clone() });
            }
        }
        self.0.entry(root.clone()).or_default().gave_up = Some(turn.now);
        let story = turn
            .open_incident(culprit, &Topic::Outage)
            .map(|it| (it.tried.clone(), it.notes.clone()))
            .unwrap_or_default();
        let (headline, hint) = (
            format!("the group {root} is down: it gave up on {culprit}"),
            lifecycle::suggest_planned_exits(turn, culprit),
        );
        turn.incident(root, Topic::Outage).open(fault).amend(|it| (it.tried, it.notes) = story);
        // A person who has been paged about the member is not paged again.
        let subject = if turn.is_paged(culprit, &Topic::Outage) && !turn.is_paged(root, &Topic::Outage) {
            culprit
        } else {
            root
        };
        turn.incident(subject, Topic::Outage)
            .attach_evidence("Hint", hint.unwrap_or_default())
            .page(headline, format!("start {root}"), FollowUp::Remind)
            .capture_log(culprit);
    }

    /// A tree that has given up comes back as a whole, with fresh budgets.
    fn revive_tree(&mut self, turn: &mut Turn<'_>, member: &Name, reason: &Reason) {
        let config = turn.config;
        let root = config.ancestors(member).last().map_or(member, |(root, _)| root);
        if self.0.get(root).is_none_or(|group| group.gave_up.is_none()) {
            return;
        }
        let asker = if *reason == Reason::RetryAfter { Asker::Group } else { Asker::Operator };
        for name in config.subtree(root) {
            self.0.remove(name);
            if !matches!(turn.copy(name).run, Run::GaveUp { .. }) {
                continue;
            }
            match turn.may(name, asker) {
                Ok(permit) => {
                    turn.tell(name, Remark::RenewBudget);
                    turn.request(permit, Want::Restart, reason.clone());
                }
                Err(denial) => turn.warn(
                    name,
                    format!("it is not started with its group, because it {}", denial.condition()),
                ),
            }
        }
        turn.incident(root, Topic::Outage).credit(Remedy::of(reason));
        turn.linger();
    }
}

/// A member that is somebody else's just now, or could not be started again, is left as it is.
fn at_disposal(view: &View<'_>, name: &Name) -> Option<Permit> {
    view.may(name, Asker::Group).ok().filter(|_| !view.cannot_be_restarted(name))
}

fn is_never_restarted(view: &View<'_>, name: &Name) -> bool {
    view.config.services.get(name).is_some_and(|it| it.restart == Policy::Never)
}

/// For a member that has not failed itself.
fn restart_along(turn: &mut Turn<'_>, name: &Name, reason: &Reason, kind: Kind, at: Moment) {
    let Some(permit) = at_disposal(turn, name) else { return };
    if !is_never_restarted(turn, name) {
        turn.request(permit, Want::RestartAt(at), reason.clone());
    } else if turn.instance(name).is_some() {
        turn.request(permit, Want::End(Exit::Stopped), reason.clone());
        // Its dependents will wait for it, and they page nobody.
        if !turn.config.dependents(name).is_empty() {
            turn.incident(name, Topic::Outage).open(Fault::new(kind, reason.to_string()));
            lifecycle::page_about_service(
                turn,
                name,
                "others depend on it, and its policy is never to restart it",
                "start",
            );
        }
    }
}
