//! Healing: stash, diagnose, fix, revert, and only then give up.
//!
//! Each step is tried once in an incident, and all services that share a repository share one attempt.

mod known_good;
mod steps;

pub use known_good::{mark_good, revert_by_hand};

use std::collections::BTreeMap;

use crate::config::context::ServiceContext;
use crate::config::heal::Heal;
use crate::model::build::BuildNeed;
use crate::model::change::{ChangeStage, CodeChange};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::heal::{Code, HealAttempt, HealStep, Healing};
use crate::model::incident::{FollowUp, Remedy, TimelineEntry, Topic};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::time::Moment;
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::{Feature, Machine};
use crate::plan::health::HealthVerdict;
use crate::plan::lifecycle::{Asker, Claim, Remark};
use crate::plan::notices::{LastFailure, Notice};
use crate::plan::turn::Turn;
use crate::plan::view::View;

const MOST_CRASHES: usize = 10;

pub struct HealMachine<'s>(pub &'s mut Healing);

/// `tickwarden changed`.
pub fn announce_change(own: &mut Healing, turn: &mut Turn<'_>, name: &Name) {
    own.code.entry(name.clone()).or_default().announced = Some(turn.now);
    turn.announce(Notice::CodeChanged { copy: name.clone(), need: BuildNeed::IfTheTreeDiffers });
    turn.tell(name, Remark::Changed("a change to its code".into()));
    turn.emit(name, EventKind::Request { command: "note a change to its code".into() });
}

/// A change that one service announces is a change to all that share its repository.
fn announced(code: &BTreeMap<Name, Code>, context: ServiceContext<'_>) -> Option<Moment> {
    code.iter()
        .filter_map(|(other, code)| code.announced.filter(|_| context.config.share_code(context.name, other)))
        .max()
}

impl Machine for HealMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        let mut facts = Vec::new();
        for attempt in self.0.attempts.values() {
            let is_changing_code = attempt.change.as_ref().is_some_and(CodeChange::is_changing_live_tree);
            for (name, member) in &attempt.members {
                let claim = if member.exhausted.is_some() || is_changing_code {
                    Claim::Heal
                } else {
                    Claim::CrashCount
                };
                facts.push((name.clone(), Fact::Claim(claim)));
                let at_work = attempt
                    .step_at_work()
                    .map(|step| [Fact::AtWork, Fact::Activity(format!("healing is at work ({step})"))]);
                facts.extend(at_work.into_iter().flatten().map(|fact| (name.clone(), fact)));
                facts.extend(attempt.diagnosing.as_ref().map(|_| (name.clone(), Fact::Claim(Claim::Repair))));
            }
            if let Some(change) = &attempt.change {
                facts.extend(
                    change.facts(
                        view,
                        (!matches!(change.stage, ChangeStage::OnTrial { fix: None, .. }))
                            .then_some(Claim::Repair),
                    ),
                );
            }
        }
        for (name, code) in &self.0.code {
            let budget =
                view.config.services.get(name).and_then(|it| it.heal.as_deref()).map(Heal::fix_budget);
            facts.extend(
                budget
                    .filter(|&it| code.fixes.count(it, view.now) >= it.attempts)
                    .map(|_| (name.clone(), Fact::NoFixesLeft)),
            );
            facts.extend(code.tagging.job().map(|_| (name.clone(), Fact::AtWork)));
        }
        facts
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let config = turn.config;
        self.0.code.retain(|name, _| config.services.contains_key(name));
        for (name, _) in config
            .services
            .iter()
            .filter(|(name, it)| (it.git.is_some() || it.heal.is_some()) && turn.view.scope.covers(name))
            .collect::<Vec<_>>()
        {
            known_good::collect_tag(self.0, turn, name);
            self.confirm_if_stable(turn, name);
        }
        for key in Vec::from_iter(self.0.attempts.keys().cloned()) {
            let Some(mut attempt) = self.0.attempts.remove(&key) else { continue };
            attempt.change.iter_mut().for_each(|change| change.follow_scaling(turn));
            drop_edited_members(turn, &key, &mut attempt);
            if attempt.members.is_empty() || attempt.members.keys().any(|name| turn.scope.covers(name)) {
                let fixers = turn.facts.fixers_beside(&Feature::Heal)
                    + self.0.attempts.values().filter(|it| it.step_at_work() == Some(HealStep::Fix)).count();
                steps::advance(turn, &mut attempt, &mut self.0.code, fixers);
            }
            if !attempt.members.is_empty() || attempt.step_at_work().is_some() {
                self.0.attempts.insert(key, attempt);
            }
        }
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        self.0
            .attempts
            .values_mut()
            .filter_map(|it| it.change.as_mut())
            .for_each(|change| change.hear(notice, turn));
        match notice {
            Notice::Renamed { old, new, .. } => {
                super::move_entry(&mut self.0.code, old, new);
                for attempt in self.0.attempts.values_mut() {
                    super::move_entry(&mut attempt.members, old, new);
                    attempt
                        .diagnosing
                        .iter_mut()
                        .filter(|it| it.service == *old)
                        .for_each(|it| it.service = new.clone());
                }
            }
            Notice::Crashed { copy, fault, .. } => self.count_crash(turn, copy, fault),
            // A retry is still the same incident, in which each step is tried once.
            Notice::StartedAfresh { reason: Reason::RetryAfter, .. } => {}
            Notice::StartedAfresh { copy, .. }
            | Notice::Cancelled { copy, claim: Claim::Heal | Claim::CrashCount, .. } => {
                self.attempt_of(turn, copy).and_then(|attempt| attempt.members.remove(copy));
            }
            Notice::FixBegun(copy) => {
                if let Some(heal) = turn.context(copy).and_then(|it| it.service.heal.as_deref()) {
                    self.0
                        .code
                        .entry(copy.clone())
                        .or_default()
                        .fixes
                        .spend_rate(heal.fix_budget(), turn.now);
                }
            }
            _ => {}
        }
    }

    fn rescue(&mut self, LastFailure { copy, fault, .. }: &LastFailure, turn: &mut Turn<'_>) -> bool {
        let Some(context) = turn.context(copy) else { return false };
        // With the default backoff the budget runs out inside the grace, and healing would never begin.
        if let Some(end) = self
            .grace_ends(turn, context)
            .filter(|&end| end - turn.now <= context.service.budget().backoff.max)
            && !std::mem::replace(&mut self.0.code.entry(copy.clone()).or_default().waited_out, true)
        {
            turn.tell(copy, Remark::RenewBudget);
            turn.tell(copy, Remark::RestartAfterFailure(fault.clone(), end));
            return true;
        }
        let (may_heal, Healing { attempts, code }) =
            (self.may_heal(turn, context) && turn.may(copy, Asker::RestartRule).is_ok(), &mut *self.0);
        let attempt = turn.config.heal_key(copy).and_then(|key| attempts.get_mut(&key));
        let attempt = attempt.filter(|it| may_heal && steps::has_steps_left(turn, context, it, code));
        attempt
            .and_then(|it| it.members.get_mut(copy))
            .map(|member| member.exhausted = Some(fault.clone()))
            .is_some()
    }
}

impl HealMachine<'_> {
    fn attempt_of(&mut self, view: &View<'_>, name: &Name) -> Option<&mut HealAttempt> {
        self.0.attempts.get_mut(&view.config.heal_key(name)?)
    }

    fn grace_ends(&self, view: &View<'_>, context: ServiceContext<'_>) -> Option<Moment> {
        Some(announced(&self.0.code, context)? + context.service.git.as_ref()?.change_grace)
            .filter(|&end| view.now < end)
    }

    fn may_heal(&self, view: &View<'_>, context: ServiceContext<'_>) -> bool {
        context.mode.is_none_or(|(_, mode)| mode.escalate) && self.grace_ends(view, context).is_none()
    }

    fn count_crash(&mut self, view: &View<'_>, name: &Name, fault: &Fault) {
        let Some((context, key)) =
            view.context(name).filter(|&it| self.may_heal(view, it)).zip(view.config.heal_key(name))
        else {
            return;
        };
        let attempt = self.0.attempts.entry(key).or_default();
        attempt.change.iter_mut().for_each(CodeChange::reject);
        attempt.change.take_if(|change| change.stage == ChangeStage::Over);
        let member = attempt.members.entry(name.clone()).or_default();
        member.spec = Some(context.spec());
        member.count = member.count.saturating_add(1);
        member.crashes.drain(..member.crashes.len().saturating_sub(MOST_CRASHES - 1));
        member.crashes.push(TimelineEntry { at: view.wall(), text: fault.detail.clone() });
    }

    /// Once an instance has been healthy for `stable_after`, its part in the repair is over.
    fn confirm_if_stable(&mut self, turn: &mut Turn<'_>, name: &Name) {
        let Some((context, instance)) = turn.context(name).zip(turn.instance(name)) else { return };
        let is_stable = turn.round.verdicts.get(&instance.id) == Some(&HealthVerdict::Well)
            && turn.healthy_for(instance) >= context.service.stable_after;
        if !is_stable || turn.is_claimed(name, Claim::CodeChange) {
            return;
        }
        if let Some(attempt) = self.attempt_of(turn, name) {
            if attempt.change.as_ref().is_some_and(CodeChange::is_changing_live_tree) {
                return;
            }
            if let Some(whereabouts) = attempt.members.remove(name).and_then(|_| attempt.set_aside.take()) {
                turn.incident(name, Topic::Code)
                    .open(Fault::new(
                        Kind::Reverted,
                        "it kept crashing, and is healthy again on its last good code",
                    ))
                    .attach_evidence("To get the work back", &whereabouts)
                    .page(
                        format!("{name} was reverted"),
                        format!("known-good list {name}"),
                        FollowUp::Nothing,
                    )
                    .close_by(Remedy::Revert);
            }
        }
        self.0.code.entry(name.clone()).and_modify(|code| code.waited_out = false);
        known_good::tag_if_new(self.0, turn, context, instance);
    }
}

/// Their crashes were of other settings. What is still being found out about those changes nothing.
fn drop_edited_members(turn: &mut Turn<'_>, key: &str, attempt: &mut HealAttempt) {
    attempt.members.retain(|name, member| {
        let spec = turn.context(name).map(|context| context.spec());
        let is_edited = member.exhausted.is_some() && member.spec.is_some() && member.spec != spec;
        let stays = !is_edited && turn.config.heal_key(name).as_deref() == Some(key);
        if !stays && spec.is_some() {
            turn.tell(name, Remark::RenewBudget);
            turn.tell(name, Remark::Release(Reason::ConfigChanged));
        }
        stays
    });
}
