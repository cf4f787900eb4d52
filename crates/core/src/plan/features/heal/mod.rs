//! Healing: stash, diagnose, fix, revert, and only then give up. A change that does not help is undone.
//!
//! Each step is tried once in an incident, and all services that share a repository share one attempt.

mod known_good;
mod steps;
mod verdict;

pub use known_good::{mark_good, revert_by_hand};

use std::collections::{BTreeMap, BTreeSet};

use known_good::code_of;

use crate::config::context::ServiceContext;
use crate::config::heal::Heal;
use crate::model::build::BuildNeed;
use crate::model::change::{ChangeStage, CodeChange};
use crate::model::command::Output;
use crate::model::copy::Run;
use crate::model::event::EventKind;
use crate::model::finding::Fault;
use crate::model::heal::{Code, HealAttempt, HealStep, Healing};
use crate::model::incident::{TimelineEntry, Topic};
use crate::model::job::JobAnswer;
use crate::model::name::Name;
use crate::model::process::Exit;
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
    code_of(own, turn.config, name).announced = Some(turn.now);
    turn.announce(Notice::CodeChanged { copy: name.clone(), need: BuildNeed::IfTheTreeDiffers });
    for copy in turn.config.sharing_code(name) {
        turn.tell(copy, Remark::Changed("a change to its code".into()));
    }
    turn.emit(name, EventKind::Request { command: "note a change to its code".into() });
}

/// A change that one service announces is a change to all that share its repository.
fn announced(code: &BTreeMap<Name, Code>, context: ServiceContext<'_>) -> Option<Moment> {
    let shares = |service: &Name| context.config.share_code(context.name, context.config.first_copy(service));
    code.iter().filter_map(|(service, code)| code.announced.filter(|_| shares(service))).max()
}

fn grace_ends(code: &BTreeMap<Name, Code>, view: &View<'_>, context: ServiceContext<'_>) -> Option<Moment> {
    Some(announced(code, context)? + context.service.git.as_ref()?.change_grace).filter(|&end| view.now < end)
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
                let mends_build = member.failed_build.is_some() && !member.has_crashed();
                facts.extend(mends_build.then(|| (name.clone(), Fact::MendingBuild)));
                facts.extend(attempt.diagnosing.as_ref().map(|_| (name.clone(), Fact::Claim(Claim::Repair))));
            }
            if let Some(change) = &attempt.change {
                // A stash or a revert on trial leaves a check's fixer nothing to get in the way of.
                let is_at_rest = attempt.step_on_trial().is_some_and(|it| it != HealStep::ApplyFix);
                facts.extend(change.facts(view, (!is_at_rest).then_some(Claim::Repair)));
            }
        }
        for (service, code) in &self.0.code {
            let copies = view.config.copies_of(service);
            let heal = copies.first().and_then(|it| view.config.services.get(it)?.heal.as_deref());
            let is_spent =
                heal.map(Heal::fix_budget).is_some_and(|it| code.fixes.count(it, view.now) >= it.attempts);
            let about = [
                is_spent.then_some(Fact::NoFixesLeft),
                code.tagging.job().or(code.recording.job()).map(|_| Fact::AtWork),
                code.worked.clone().map(Fact::Worked),
            ];
            facts.extend(
                copies.iter().flat_map(|it| about.iter().flatten().map(|fact| (it.clone(), fact.clone()))),
            );
        }
        facts
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let config = turn.config;
        // The last release kept these for each copy.
        for (copy, code) in
            Vec::from_iter(self.0.code.extract_if(.., |name, _| config.service_of(name) != name))
        {
            self.0.code.entry(config.service_of(&copy).clone()).or_insert(code);
        }
        self.0.code.retain(|name, _| config.services.contains_key(config.first_copy(name)));
        let healed = config.services.iter().filter(|(_, it)| it.git.is_some() || it.heal.is_some());
        let healed = Vec::from_iter(healed.map(|(name, _)| name).filter(|it| turn.view.scope.covers(it)));
        for name in &healed {
            self.confirm_if_stable(turn, name);
        }
        for name in BTreeSet::from_iter(healed.iter().filter_map(|it| config.with_siblings(it).first())) {
            known_good::collect_record(self.0, turn, name);
            known_good::keep_tags_true(self.0, turn, name);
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
            let awaits_undo =
                attempt.change.as_ref().is_some_and(|it| matches!(it.stage, ChangeStage::Rejected(_)));
            if !attempt.members.is_empty() || attempt.step_at_work().is_some() || awaits_undo {
                self.0.attempts.insert(key, attempt);
            } else {
                verdict::tell_of_the_rest(turn, &mut attempt);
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
            Notice::Renamed { old, new, old_service } => {
                super::move_entry(&mut self.0.code, old_service, turn.config.service_of(new));
                for attempt in self.0.attempts.values_mut() {
                    super::move_entry(&mut attempt.members, old, new);
                    let diagnosed = attempt.diagnosing.iter_mut().map(|it| &mut it.service);
                    let names = diagnosed.chain(&mut attempt.changed_for).chain(&mut attempt.outdated);
                    names.filter(|it| *it == old).for_each(|it| *it = new.clone());
                }
            }
            Notice::Crashed { copy, fault, started, commit } => {
                commit.iter().for_each(|it| known_good::note_failure(self.0, turn.config, copy, it));
                self.count_crash(turn, copy, fault, *started)
            }
            Notice::BuildEnded { service, mode, failure, is_news } => {
                let is_user = |it: &ServiceContext<'_>| it.build().map(|(own, _)| own) == mode.as_ref();
                let mut copies = turn.config.copies_of(service).iter().filter_map(|it| turn.context(it));
                match (copies.find(is_user), failure) {
                    (Some(context), Some(output)) if *is_news => {
                        self.note_failed_build(turn, context, output)
                    }
                    (Some(context), None) => self.note_good_build(turn, context.name),
                    _ => {}
                }
            }
            Notice::StartedOnEdits(copy) => known_good::record_code(self.0, turn, copy),
            Notice::EditPassed { copy, code } => {
                code_of(self.0, turn.config, copy).worked = Some(code.clone())
            }
            // A retry is still the same incident, in which each step is tried once.
            Notice::StartedAfresh { reason: Reason::RetryAfter, .. } => {}
            Notice::StartedAfresh { copy, .. }
            | Notice::Cancelled { copy, claim: Claim::Heal | Claim::CrashCount, .. } => {
                self.attempt_of(turn, copy).and_then(|attempt| attempt.members.remove(copy));
            }
            Notice::FixBegun(copy) => {
                if let Some(heal) = turn.context(copy).and_then(|it| it.service.heal.as_deref()) {
                    code_of(self.0, turn.config, copy).fixes.spend_rate(heal.fix_budget(), turn.now);
                }
            }
            _ => {}
        }
    }

    fn rescue(&mut self, LastFailure { copy, fault, .. }: &LastFailure, turn: &mut Turn<'_>) -> bool {
        let Some(context) = turn.context(copy) else { return false };
        let longest_backoff = context.service.budget().backoff.max;
        if !context.escalates() && !context.service.task {
            turn.tell(copy, Remark::RestartAfterFailure(fault.clone(), turn.now + longest_backoff));
            return true;
        }
        // With the default backoff the budget runs out inside the grace, and healing would never begin.
        if let Some(end) =
            grace_ends(&self.0.code, turn, context).filter(|&end| end - turn.now <= longest_backoff)
            && !std::mem::replace(&mut code_of(self.0, turn.config, copy).waited_out, true)
        {
            turn.tell(copy, Remark::RenewBudget);
            turn.tell(copy, Remark::RestartAfterFailure(fault.clone(), end));
            return true;
        }
        let (may_heal, Healing { attempts, code }) =
            (self.may_heal(turn, context) && turn.may(copy, Asker::RestartRule).is_ok(), &mut *self.0);
        let Some(attempt) = turn.config.heal_key(copy).and_then(|key| attempts.get_mut(&key)) else {
            return false;
        };
        let goes_on = may_heal && steps::has_steps_left(turn, context, attempt, code);
        let member = attempt.members.get_mut(copy).filter(|_| goes_on);
        let is_rescued = member.map(|member| member.exhausted = Some(fault.clone())).is_some();
        if !is_rescued && attempt.change.is_none() {
            verdict::tell_unless_page_will(turn, attempt, copy, &Topic::Outage);
        }
        is_rescued
    }
}

impl HealMachine<'_> {
    fn attempt_of(&mut self, view: &View<'_>, name: &Name) -> Option<&mut HealAttempt> {
        self.0.attempts.get_mut(&view.config.heal_key(name)?)
    }

    fn may_heal(&self, view: &View<'_>, context: ServiceContext<'_>) -> bool {
        context.escalates()
            && grace_ends(&self.0.code, view, context).is_none()
            && !view.is_claimed(context.name, Claim::Try)
    }

    fn count_crash(&mut self, view: &View<'_>, name: &Name, fault: &Fault, started: Moment) {
        let Some((context, key)) =
            view.context(name).filter(|&it| self.may_heal(view, it)).zip(view.config.heal_key(name))
        else {
            return;
        };
        let attempt = self.0.attempts.entry(key).or_default();
        let since = attempt.change.as_ref().and_then(CodeChange::on_trial_since);
        let member = attempt.members.entry(name.clone()).or_default();
        member.has_relapsed |= since.is_some_and(|since| started >= since);
        member.spec = Some(context.spec());
        member.count = member.count.saturating_add(1);
        member.crashes.drain(..member.crashes.len().saturating_sub(MOST_CRASHES - 1));
        member.crashes.push(TimelineEntry { at: view.wall(), text: fault.detail.clone() });
    }

    fn note_failed_build(&mut self, turn: &mut Turn<'_>, context: ServiceContext<'_>, output: &Output) {
        let name = context.name;
        // Their owners deal with these.
        if [Claim::Try, Claim::Mode, Claim::UnconfirmedFix].iter().any(|&it| turn.is_claimed(name, it)) {
            return;
        }
        if let Some(JobAnswer::Built { built }) = output.answer() {
            for commit in built.values().filter_map(|it| it.code.as_ref()?.commit.as_ref()) {
                known_good::note_failure(self.0, turn.config, name, commit);
            }
        }
        let has_fixer = context.service.heal.as_ref().is_some_and(|it| it.fix.is_some());
        let Some(key) = turn.config.heal_key(name).filter(|_| has_fixer && context.escalates()) else {
            return;
        };
        let attempt = self.0.attempts.entry(key).or_default();
        let is_of_fix = attempt.step_on_trial() == Some(HealStep::ApplyFix);
        let member = attempt.members.entry(name.clone()).or_default();
        member.failed_build = Some(format!("{}\n{}", output.exit, output.tail()));
        member.has_relapsed |= is_of_fix;
    }

    /// Somebody else has mended the build, unless a change is on trial.
    fn note_good_build(&mut self, view: &View<'_>, name: &Name) {
        let Some(attempt) = self.attempt_of(view, name).filter(|it| it.step_on_trial().is_none()) else {
            return;
        };
        let had_failed = attempt.members.get_mut(name).and_then(|it| it.failed_build.take()).is_some();
        attempt.members.retain(|other, member| other != name || !had_failed || member.has_crashed());
    }

    /// Once an instance has been healthy for `stable_after`, its part in the repair is over.
    fn confirm_if_stable(&mut self, turn: &mut Turn<'_>, name: &Name) {
        let Some(context) = turn.context(name) else { return };
        // A task proves its code by ending well.
        if context.service.task && matches!(turn.copy(name).run, Run::Exited { exit: Exit::Code(0), .. }) {
            self.0.code.entry(turn.config.service_of(name).clone()).and_modify(|code| code.failed.clear());
        }
        let Some(instance) = turn.instance(name) else { return };
        let is_stable = turn.round.verdicts.get(&instance.id) == Some(&HealthVerdict::Well)
            && turn.healthy_for(instance) >= context.service.stable_after;
        if !is_stable || turn.is_claimed(name, Claim::CodeChange) {
            return;
        }
        if let Some(attempt) = self.attempt_of(turn, name) {
            let since = attempt.change.as_ref().and_then(CodeChange::on_trial_since);
            let runs_change = since.is_some_and(|since| instance.started >= since);
            // While its build fails, it runs an older one, which proves nothing.
            let runs_old_build = attempt.members.get(name).is_some_and(|it| it.failed_build.is_some())
                && (!runs_change || turn.facts.build_has_failed(name));
            if attempt.change.as_ref().is_some_and(CodeChange::is_changing_live_tree) {
                return;
            }
            if let Some(member) = attempt.members.get_mut(name).filter(|_| runs_old_build) {
                member.count = 0;
            } else if let Some(member) = attempt.members.remove(name).filter(|_| runs_change) {
                // A fix has to hold for all.
                if attempt.members.is_empty() || attempt.step_on_trial() != Some(HealStep::ApplyFix) {
                    verdict::keep(turn, attempt, name, member.has_crashed());
                }
            }
        }
        self.0.code.entry(turn.config.service_of(name).clone()).and_modify(|code| code.waited_out = false);
        known_good::note_stable(self.0, turn, name, instance);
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
