//! Chooses the next rung, and books what came of the last.

use crate::config::git::Stash;
use crate::config::heal::Heal;
use crate::config::setting::Setting;
use crate::model::command::Output;
use crate::model::event::What;
use crate::model::heal::{Climb, Doing, Errand, FixState, Progress, Rung};
use crate::model::incident::Topic;
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::Span;
use crate::plan::Planner;

/// For git's own work on the live tree, beside the rebuilds.
const GIT_TIMEOUT: Span = Span::mins(5);

impl Planner<'_> {
    /// The first rung that is configured, untried and within `crashes`.
    fn next_rung(&self, setting: Setting<'_>, climb: &Climb, crashes: usize) -> Option<Rung> {
        let (defaults, git) = (Heal::default(), setting.service.git.as_deref());
        let heal = setting.service.heal.as_deref().unwrap_or(&defaults);
        let stashes = git.is_some_and(|git| match git.stash {
            Stash::Announced => {
                self.announced(setting.name).is_some_and(|at| self.now.at - at <= git.announced_within)
            }
            Stash::Always => true,
            Stash::Never => false,
        });
        let (early, late) = (crashes >= heal.diagnose_at.get(), crashes >= heal.revert_at.get());
        let rungs = [
            (Rung::UndoFix, matches!(climb.fix, Some(FixState::Applied { .. }))),
            (Rung::ApplyFix, matches!(climb.fix, Some(FixState::Ready(_)))),
            (Rung::Stash, early && stashes),
            (Rung::Diagnose, early && heal.diagnoses()),
            (Rung::Fix, early && heal.fix.is_some()),
            (Rung::Revert, late && git.is_some()),
        ];
        rungs
            .into_iter()
            .find(|(rung, applies)| *applies && !climb.tried.contains(rung))
            .map(|(rung, _)| rung)
    }

    pub(super) fn has_rungs_left(&self, setting: Setting<'_>) -> bool {
        let climb = super::climb_key(self.config, setting.name).and_then(|key| self.state.climbs.get(&key));
        climb.is_some_and(|climb| {
            climb.doing.is_some() || self.next_rung(setting, climb, usize::MAX).is_some()
        })
    }

    pub(super) fn advance_climb(&mut self, key: &str) {
        let Some(mut climb) = self.state.climbs.remove(key) else { return };
        if let Some(doing) = climb.doing.clone() {
            // Half a change to the live tree is worse than a whole one that nobody needs any more.
            if climb.climbers.is_empty() && !doing.rung.is_live() {
                return self.cancel_job(doing.job);
            }
            if let Some(output) = self.collect(doing.job) {
                climb.doing = None;
                self.book_rung(&mut climb, &doing, &output);
            }
        }
        while climb.doing.is_none() && climb.on_trial.is_none() && self.try_next(&mut climb) {}
        let waiting = climb
            .climbers
            .iter()
            .filter_map(|(name, climber)| Some((name.clone(), climber.exhausted.clone()?)));
        let waiting: Vec<_> = waiting.collect();
        if !climb.climbers.is_empty() || climb.doing.is_some() {
            self.state.climbs.insert(key.to_owned(), climb);
        }
        for (name, fault) in waiting {
            let Some(setting) =
                self.setting(&name).filter(|&it| !self.has_rungs_left(it) && !self.is_paused(&name))
            else {
                continue;
            };
            self.climb(&name)
                .and_then(|climb| climb.climbers.get_mut(&name))
                .into_iter()
                .for_each(|climber| climber.exhausted = None);
            self.run_out(setting, fault);
        }
    }

    /// Starts or skips one rung. Returns false if there is none to take now.
    fn try_next(&mut self, climb: &mut Climb) -> bool {
        let fixers = self
            .state
            .climbs
            .values()
            .filter(|other| other.doing.as_ref().is_some_and(|doing| doing.rung == Rung::Fix))
            .count();
        let choice = climb.climbers.iter().find_map(|(name, climber)| {
            let setting = self.setting(name).filter(|_| !self.is_paused(name))?;
            let rung = self.next_rung(
                setting,
                climb,
                if climber.exhausted.is_some() { usize::MAX } else { climber.count },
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
            may.then(|| (setting, rung, climber.crashes.clone()))
        });
        let Some((setting, rung, crashes)) = choice else { return false };
        let (name, now, heal) = (setting.name, self.now.at, setting.service.heal.as_deref());
        climb.tried.insert(rung);
        let (allowed, timeout) = match (rung, heal) {
            (Rung::Diagnose, Some(heal)) => {
                (self.code(name).diagnoses.spend_rate(heal.diagnosis_budget(), now), heal.diagnose_timeout)
            }
            (Rung::Fix, Some(heal)) => {
                (self.code(name).fixes.spend_rate(heal.fix_budget(), now), heal.fix_timeout)
            }
            _ => (true, live_timeout(setting)),
        };
        if !allowed {
            let skipped = Progress {
                summary: "skipped, because today's limit is reached".into(),
                ..Progress::default()
            };
            self.tell_climbers(climb, rung, &skipped, false);
            return true;
        }
        let errand = Errand {
            rung,
            service: name.clone(),
            crashes,
            diagnosis: climb.diagnosis.clone(),
            fix: climb.fix.clone(),
            wanted_tag: None,
        };
        climb.doing = Some(Doing {
            rung,
            service: name.clone(),
            job: self.start_job(Work::Heal(errand), timeout),
            by_hand: false,
        });
        climb.climbers.keys().for_each(|name| self.emit(name, What::Rung { rung }));
        true
    }

    fn tell_climbers(&mut self, climb: &Climb, rung: Rung, progress: &Progress, failed: bool) {
        let error = failed.then(|| progress.summary.clone());
        let ended = What::RungEnded {
            rung,
            result: progress.summary.clone(),
            way_back: progress.way_back.clone(),
            error,
        };
        climb.climbers.keys().for_each(|name| self.emit(name, ended.clone()));
    }

    fn book_rung(&mut self, climb: &mut Climb, doing: &Doing, output: &Output) {
        let rung = doing.rung;
        let progress = output.answer().unwrap_or_else(|| Progress {
            summary: format!("it {}", output.summary()),
            ..Progress::default()
        });
        self.tell_climbers(climb, rung, &progress, !output.exit.is_success());
        // These two may have left half a change, and lose nothing by being done again.
        if output.exit == Exit::Unknown
            && matches!(rung, Rung::Stash | Rung::Revert)
            && !std::mem::replace(&mut climb.retried, true)
        {
            climb.tried.remove(&rung);
            let whereabouts = "a repair was cut short; what it had set aside is in `git stash list`";
            climb.set_aside = climb.set_aside.take().or((!doing.by_hand).then(|| whereabouts.into()));
        }
        if matches!(output.exit, Exit::Starved(_)) && !std::mem::replace(&mut climb.retried, true) {
            climb.tried.remove(&rung);
            return;
        }
        let names: Vec<Name> = climb.climbers.keys().cloned().collect();
        for name in &names {
            progress
                .diagnosis
                .iter()
                .for_each(|answer| self.note_down(name, &Topic::Outage, "Diagnosis", answer));
            self.note_down(
                name,
                &Topic::Outage,
                &format!("To get the work back ({rung})"),
                &progress.way_back.join("\n"),
            );
        }
        climb.diagnosis = progress.diagnosis.or(climb.diagnosis.take());
        if matches!(rung, Rung::Fix | Rung::ApplyFix | Rung::UndoFix) {
            climb.fix = progress.fix;
        }
        if !progress.changed {
            return;
        }
        climb.on_trial = Some(rung);
        // Work that the program announced is its own. Any other may be a person's.
        let is_a_persons =
            rung == Rung::Revert || (rung == Rung::Stash && self.announced(&doing.service).is_none());
        if is_a_persons && !doing.by_hand {
            let lines = climb.set_aside.take().into_iter().chain([progress.summary]).chain(progress.way_back);
            climb.set_aside = Some(lines.collect::<Vec<_>>().join("\n"));
        }
        for (name, climber) in &mut climb.climbers {
            climber.exhausted = None;
            // One that is running has started from the old code, and must not be taken for the trial.
            if !self.state.intent.stopped.contains(name) {
                if doing.by_hand {
                    self.revive_tree(name, &Reason::Operator);
                    self.record(name).restarts = Default::default();
                }
                self.restart_planned(name, Reason::Healed { rung });
            }
        }
    }
}

pub(super) fn live_timeout(setting: Setting<'_>) -> Span {
    GIT_TIMEOUT + setting.service.git.as_ref().map(|git| git.rebuild_timeout.times(2)).unwrap_or_default()
}
