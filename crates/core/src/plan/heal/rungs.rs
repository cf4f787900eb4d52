//! Chooses the next rung, and books what came of the last.
//!
//! One rung is at work in a repository at a time, and the live tree is changed only for a service that is down.

use crate::config::context::ServiceContext;
use crate::config::git::Stash;
use crate::config::heal::Heal;
use crate::model::build::BuildNeed;
use crate::model::check::FixStage;
use crate::model::command::Output;
use crate::model::event::EventKind;
use crate::model::heal::{Doing, FixState, HealAttempt, HealJob, Progress, Rung};
use crate::model::incident::Topic;
use crate::model::job::{JobAnswer, Work};
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::Span;
use crate::plan::Planner;
use crate::plan::lifecycle::{Asker, Want};

/// For git's own work on the live tree, beside the rebuilds.
const GIT_TIMEOUT: Span = Span::mins(5);

impl Planner<'_> {
    /// The first rung that is configured, untried and within `crashes`.
    fn next_rung(&self, context: ServiceContext<'_>, healing: &HealAttempt, crashes: usize) -> Option<Rung> {
        let (defaults, git) = (Heal::default(), context.service.git.as_deref());
        let heal = context.service.heal.as_deref().unwrap_or(&defaults);
        let stashes = git.is_some_and(|git| match git.stash {
            Stash::Announced => {
                self.announced(context.name).is_some_and(|at| self.now.at - at <= git.announced_within)
            }
            Stash::Always => true,
            Stash::Never => false,
        });
        let (early, late) = (crashes >= heal.diagnose_at.get(), crashes >= heal.revert_at.get());
        let rungs = [
            (Rung::UndoFix, matches!(healing.fix, Some(FixState::Applied { .. }))),
            (Rung::ApplyFix, matches!(healing.fix, Some(FixState::Ready(_))) && heal.fix.is_some()),
            (Rung::Stash, early && stashes),
            (Rung::Diagnose, early && heal.diagnoses()),
            (Rung::Fix, early && heal.fix.is_some()),
            (Rung::Revert, late && git.is_some()),
        ];
        rungs
            .into_iter()
            .find(|(rung, applies)| *applies && !healing.tried.contains(rung))
            .map(|(rung, _)| rung)
    }

    pub(super) fn has_rungs_left(&self, context: ServiceContext<'_>) -> bool {
        let healing =
            super::heal_key(self.config, context.name).and_then(|key| self.state.heal_attempts.get(&key));
        healing.is_some_and(|healing| {
            healing.doing.is_some() || self.next_rung(context, healing, usize::MAX).is_some()
        })
    }

    pub(super) fn advance_heal_attempt(&mut self, key: &str) {
        let Some(mut healing) = self.state.edit().heal_attempts.remove(key) else { return };
        if let Some(doing) = healing.doing.clone() {
            // Half a change to the live tree is worse than a whole one that nobody needs any more.
            if healing.members.is_empty() && !doing.rung.is_live() {
                let result = "cancelled, because it is no longer needed".into();
                self.emit(
                    &doing.service,
                    EventKind::RungEnded { rung: doing.rung, result, way_back: Vec::new(), error: None },
                );
                return self.cancel_job(doing.job);
            }
            if let Some(output) = self.collect(doing.job) {
                healing.doing = None;
                let settings = self.context(&doing.service).map(fix_settings).unwrap_or_default();
                if doing.rung == Rung::Fix && doing.job.is_outdated(settings) {
                    self.emit(&doing.service, EventKind::Outdated { what: "fix".into() });
                    healing.tried.remove(&Rung::Fix);
                } else {
                    self.book_rung(&mut healing, &doing, &output);
                }
            }
        }
        while healing.doing.is_none() && healing.on_trial.is_none() && self.try_next(&mut healing) {}
        let waiting = healing
            .members
            .iter()
            .filter_map(|(name, member)| Some((name.clone(), member.exhausted.clone()?)));
        let waiting: Vec<_> = waiting.collect();
        if !healing.members.is_empty() || healing.doing.is_some() {
            self.state.edit().heal_attempts.insert(key.to_owned(), healing);
        }
        for (name, fault) in waiting {
            let Some(context) = self
                .context(&name)
                .filter(|&it| !self.has_rungs_left(it) && self.may(&name, Asker::Heal).is_ok())
            else {
                continue;
            };
            if let Some(member) = self.healing(&name).and_then(|healing| healing.members.get_mut(&name)) {
                member.exhausted = None;
            }
            self.run_out(context, fault);
        }
    }

    /// For crashes and for findings together.
    pub(in crate::plan) fn fixers_at_work(&self) -> usize {
        let for_crashes = self.state.heal_attempts.values().filter_map(|it| it.doing.as_ref());
        let for_findings = self.state.checks.values().filter_map(|it| it.fix.as_ref());
        for_crashes.filter(|doing| doing.rung == Rung::Fix).count()
            + for_findings.filter(|fix| matches!(fix.stage, FixStage::Making(_))).count()
    }

    /// Starts or skips one rung. Returns false if there is none to take now.
    fn try_next(&mut self, healing: &mut HealAttempt) -> bool {
        let fixers = self.fixers_at_work();
        let choice = healing.members.iter().find_map(|(name, member)| {
            let context = self.context(name).filter(|_| self.may(name, Asker::Heal).is_ok())?;
            if self.check_fixes_in(name).any(|fix| fix.stage.changes_live_tree()) {
                return None;
            }
            let rung = self.next_rung(
                context,
                healing,
                if member.exhausted.is_some() { usize::MAX } else { member.count },
            )?;
            // Code that is running is not changed: it may have healed by itself.
            let is_down =
                self.state.services.get(name).is_some_and(|it| {
                    matches!(it.run, Run::Due { .. } | Run::Held) && it.stopping.is_empty()
                });
            let may = if rung == Rung::Fix {
                fixers < self.config.max_fixers.get()
            } else {
                is_down || !rung.is_live()
            };
            may.then(|| (context, rung, member.crashes.clone()))
        });
        let Some((context, rung, crashes)) = choice else { return false };
        let (name, now, heal) = (context.name, self.now.at, context.service.heal.as_deref());
        healing.tried.insert(rung);
        let (allowed, timeout) = match (rung, heal) {
            (Rung::Diagnose, Some(heal)) => {
                (self.code(name).diagnoses.spend_rate(heal.diagnosis_budget(), now), heal.diagnose_timeout)
            }
            (Rung::Fix, Some(heal)) => {
                (self.code(name).fixes.spend_rate(heal.fix_budget(), now), heal.fix_timeout)
            }
            _ => (true, live_timeout(context)),
        };
        if !allowed {
            let skipped = Progress {
                summary: "skipped, because today's limit is reached".into(),
                ..Progress::default()
            };
            self.tell_members(healing, rung, &skipped, false);
            return true;
        }
        let order = HealJob {
            rung,
            service: name.clone(),
            crashes,
            diagnosis: healing.diagnosis.clone(),
            fix: healing.fix.clone(),
            wanted_tag: None,
            finding: None,
        };
        healing.doing = Some(Doing {
            rung,
            service: name.clone(),
            job: self.start_job(Work::Heal(order), timeout).about(fix_settings(context)),
            by_hand: false,
        });
        for name in healing.members.keys() {
            self.emit(name, EventKind::Rung { rung });
        }
        true
    }

    fn tell_members(&mut self, healing: &HealAttempt, rung: Rung, progress: &Progress, failed: bool) {
        let error = failed.then(|| progress.summary.clone());
        let ended = EventKind::RungEnded {
            rung,
            result: progress.summary.clone(),
            way_back: progress.way_back.clone(),
            error,
        };
        for name in healing.members.keys() {
            self.emit(name, ended.clone());
        }
    }

    fn book_rung(&mut self, healing: &mut HealAttempt, doing: &Doing, output: &Output) {
        let rung = doing.rung;
        let progress = progress_of(output);
        // A rung that was killed may have changed the live tree too.
        let is_undone = rung == Rung::UndoFix && output.exit.is_success();
        if rung.is_live() && (progress.changed || is_undone || output.exit == Exit::Unknown) {
            let need = if progress.changed { BuildNeed::Always } else { BuildNeed::IfTheTreeDiffers };
            self.want_builds(&doing.service, need);
        }
        self.tell_members(healing, rung, &progress, !output.exit.is_success());
        // Work that the program announced is its own. Any other may be a person's.
        let is_a_persons =
            rung == Rung::Revert || (rung == Rung::Stash && self.announced(&doing.service).is_none());
        let must_tell = is_a_persons && !doing.by_hand;
        // These two may have left half a change, and lose nothing by being done again.
        if output.exit == Exit::Unknown
            && matches!(rung, Rung::Stash | Rung::Revert)
            && !std::mem::replace(&mut healing.retried, true)
        {
            healing.tried.remove(&rung);
            let whereabouts = "a repair was cut short; anything that it had set aside is in `git stash list`";
            healing.set_aside = healing.set_aside.take().or(must_tell.then(|| whereabouts.into()));
        }
        // A fix or its revert may have been committed and not yet built, or not committed at all.
        let is_cut_short = matches!(rung, Rung::ApplyFix | Rung::UndoFix) && output.exit == Exit::Unknown;
        if (is_cut_short || matches!(output.exit, Exit::Starved(_)))
            && !std::mem::replace(&mut healing.retried, true)
        {
            healing.tried.remove(&rung);
            return;
        }
        let names: Vec<Name> = healing.members.keys().cloned().collect();
        for name in &names {
            if let Some(answer) = &progress.diagnosis {
                self.note_down(name, &Topic::Outage, "Diagnosis", answer);
            }
            self.note_down(
                name,
                &Topic::Outage,
                &format!("To get the work back ({rung})"),
                &progress.way_back.join("\n"),
            );
        }
        healing.diagnosis = progress.diagnosis.or(healing.diagnosis.take());
        if matches!(rung, Rung::Fix | Rung::ApplyFix | Rung::UndoFix) {
            healing.fix = progress.fix;
        }
        if !progress.changed {
            return;
        }
        healing.on_trial = Some(rung);
        if must_tell {
            let lines =
                healing.set_aside.take().into_iter().chain([progress.summary]).chain(progress.way_back);
            healing.set_aside = Some(lines.collect::<Vec<_>>().join("\n"));
        }
        for (name, member) in &mut healing.members {
            member.exhausted = None;
            // One that is running has started from the old code, and must not be taken for the trial.
            if !doing.by_hand {
                // During a pause it stays as it is. If it was held, it starts when the pause ends.
                if self.request_change(name, Asker::Heal, Want::Restart, Reason::Healed { rung }).is_err() {
                    self.release_hold(name, Reason::Healed { rung });
                }
            } else if self.may(name, Asker::ManualRevert).is_ok() {
                self.revive_tree(name, &Reason::Operator);
                *self.state.edit_service(name).restarts = Default::default();
                let _ = self.request_change(name, Asker::ManualRevert, Want::Restart, Reason::ManualRevert);
            }
        }
    }
}

pub(in crate::plan) fn progress_of(output: &Output) -> Progress {
    match output.answer() {
        Some(JobAnswer::Healed(progress)) => progress.clone(),
        _ => Progress { summary: format!("it {}", output.summary()), ..Progress::default() },
    }
}

/// A fix is made by these commands, for a service with these settings.
pub(in crate::plan) fn fix_settings(context: ServiceContext<'_>) -> Fingerprint {
    context.spec_with(context.service.heal.iter().flat_map(|heal| heal.fix.iter().chain(&heal.gate)))
}

pub(in crate::plan) fn live_timeout(context: ServiceContext<'_>) -> Span {
    GIT_TIMEOUT + context.service.git.as_ref().map(|git| git.rebuild_timeout.times(2)).unwrap_or_default()
}
