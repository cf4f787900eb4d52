//! Turns checks' readings into findings.
//!
//! A reading that has failed opens and closes no finding.

mod fix;
mod repair;

use std::collections::BTreeSet;

use super::Planner;
use crate::config::check::{Check, Source, Stall};
use crate::model::check::{
    CheckFix, CheckItem, CheckItems, CheckState, FixStage, MOST_ITEMS, Reading, Track,
};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::time::{Moment, Span};

/// A check remembers about this many findings at most, of those that hold and those that are gone.
const MOST_CASES: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CheckMode {
    Look,
    Repair,
}

impl Planner<'_> {
    fn check_state(&mut self, name: &Name) -> &mut CheckState {
        self.state.edit().checks.entry(name.clone()).or_default()
    }

    /// Gives each of a check's findings a fresh budget.
    pub fn rearm_check(&mut self, name: &Name) {
        let now = self.now.at;
        for case in self.check_state(name).cases.values_mut() {
            case.attempts = Default::default();
            case.next_try = now;
            case.hopeless = false;
        }
        self.emit(name, EventKind::Repaired { what: "its findings get a fresh budget".into() });
    }

    pub(super) fn run_checks(&mut self, mode: CheckMode) {
        let config = self.config;
        for (name, check) in &config.checks {
            if mode == CheckMode::Repair {
                self.collect_repair(name, check);
            }
            match self.reading(name, check, mode) {
                Some(Reading { taken, items: Ok(items) }) => self.weigh(name, check, &items, taken, mode),
                Some(Reading { items: Err(cause), .. }) => {
                    let fault = Fault::new(Kind::CannotTell, format!("cannot tell: {cause}"));
                    self.check_cannot_tell(name, check, fault, mode)
                }
                None => {}
            }
        }
        let removed: Vec<_> = self
            .state
            .edit()
            .checks
            .extract_if(.., |name, state| !config.checks.contains_key(name) && state.fix.is_none())
            .collect();
        for repair in removed.into_iter().filter_map(|(_, state)| state.repairing) {
            self.cancel_job(repair.job);
        }
        self.volatile.checks.retain(|name, _| config.checks.contains_key(name));
    }

    /// A repair needs a reading from after its wait, and its confirmation one from after the repair,
    /// whatever `every` says.
    fn reading(&mut self, name: &Name, check: &Check, mode: CheckMode) -> Option<Reading> {
        let now = self.now.at;
        let last_run = self.volatile.checks.get(name).and_then(|volatile| volatile.last_run);
        let state = self.check_state(name);
        let waits = state.cases.values().filter(|case| case.gone_since.is_none()).map(|case| case.next_try);
        let verdict = match state.fix {
            Some(CheckFix { stage: FixStage::OnTrial { verdict_at, .. }, .. }) => Some(verdict_at),
            _ => None,
        };
        let needed = waits.chain(verdict).filter(|&due| due <= now).max().max(state.repaired);
        let in_hand = self.seen.answers.checks.contains_key(name);
        if !in_hand
            && mode == CheckMode::Repair
            && last_run.is_some_and(|last| now - last < check.every && Some(last) >= needed)
        {
            return None;
        }
        let fresh = |reading: &&Reading| Some(reading.taken) >= needed;
        let reading = self
            .ask(Question::Check(name.clone()), |answers| answers.checks.get(name).filter(fresh).cloned())?;
        if mode == CheckMode::Repair {
            self.volatile.checks.entry(name.clone()).or_default().last_run = Some(reading.taken);
        }
        Some(reading)
    }

    /// It repairs nothing and closes nothing.
    fn check_cannot_tell(&mut self, name: &Name, check: &Check, fault: Fault, mode: CheckMode) {
        let headline = match fault.kind {
            Kind::ReadingCut => format!("the check {name} finds more than it can read"),
            _ => format!("the check {name} cannot tell"),
        };
        if self.blind_for(name, fault) >= check.alert_after && mode == CheckMode::Repair {
            self.page(name, &Topic::Blind, headline, "detect".into(), FollowUp::Remind);
        }
    }

    fn weigh(&mut self, name: &Name, check: &Check, items: &CheckItems, taken: Moment, mode: CheckMode) {
        if items.cut {
            let detail = format!("the reading was cut after {MOST_ITEMS} findings, so none counts as gone");
            self.check_cannot_tell(name, check, Fault::new(Kind::ReadingCut, detail), mode);
            self.make_room(name, items);
        } else {
            self.close(name, &Topic::Blind);
        }
        let (cases, seen) =
            (&self.state.edit().checks.entry(name.clone()).or_default().cases, keys_of(items));
        let volatile = self.volatile.checks.entry(name.clone()).or_default();
        volatile.tracks.retain(|key, _| seen.contains(key) || (items.cut && cases.contains_key(key)));
        let mut standing = Vec::new();
        for item in &items.list {
            let cases = &self.check_state(name).cases;
            if items.cut && cases.len() >= MOST_CASES && !cases.contains_key(&item.key) {
                continue;
            }
            let stalled = check
                .stall
                .map(|stall| self.stalled(name, stall, item, taken, self.able_since(check, taken)));
            let detail = match stalled {
                None => item.detail.clone(),
                Some(Some(how)) => format!("{} {how}", item.detail),
                // After a repair it gets time to move, and is neither found nor gone until then.
                Some(None) => {
                    let unmoved = self
                        .check_state(name)
                        .cases
                        .get(&item.key)
                        .is_some_and(|case| case.value == item.value);
                    standing.extend(unmoved.then_some(&item.key));
                    continue;
                }
            };
            standing.push(&item.key);
            let case = self.check_state(name).cases.entry(item.key.clone()).or_default();
            case.hopeless = case.hopeless && case.value == item.value;
            case.value = item.value;
            case.gone_since = None;
            self.raise(name, Topic::Finding(item.key.clone()), Fault::new(kind_of(check), detail));
            if mode == CheckMode::Repair && !self.is_paused(name) {
                self.repair(name, check, item, taken);
            }
        }
        if !items.cut {
            if mode == CheckMode::Repair {
                self.end_fix_if_gone(name, &standing, taken);
            }
            self.close_the_gone(name, check, &standing);
        }
    }

    /// While readings are cut, findings only pile up. At the limit, those that were repaired and have left
    /// the reading make room, so that the repair of a long backlog goes on.
    fn make_room(&mut self, name: &Name, items: &CheckItems) {
        let (state, seen) = (self.check_state(name), keys_of(items));
        if state.cases.len() < MOST_CASES {
            return;
        }
        state.cases.retain(|_, case| case.gone_since.is_none());
        let repaired = self.state.open_incidents(name).filter_map(|incident| match &incident.topic {
            Topic::Finding(key) if incident.remedy == Remedy::Repair && incident.escalation.is_none() => {
                Some(key.clone()).filter(|key| !seen.contains(key))
            }
            _ => None,
        });
        for key in repaired.collect::<Vec<_>>() {
            self.check_state(name).cases.remove(&key);
            self.close(name, &Topic::Finding(key));
        }
    }

    /// Since when the services that a check names have been running. Before that, nothing could move.
    fn able_since(&self, check: &Check, now: Moment) -> Option<Moment> {
        check.services().map(|service| self.state.instance(service).map_or(now, |it| it.started)).max()
    }

    /// How it has stood still, if that is long enough.
    fn stalled(
        &mut self,
        name: &Name,
        stall: Stall,
        item: &CheckItem,
        taken: Moment,
        able_since: Option<Moment>,
    ) -> Option<String> {
        let fresh = Track { value: item.value, changed: taken, cpu: item.cpu, busy: taken };
        // While the machine slept, nothing could have moved.
        let slept = self.volatile.last_tick.is_some_and(|last| {
            taken - last.at > stall.idle_for.max(self.config.interval.times(3)).max(Span::mins(10))
        });
        let track = self
            .volatile
            .checks
            .entry(name.clone())
            .or_default()
            .tracks
            .entry(item.key.clone())
            .or_insert(fresh);
        if track.value != item.value || slept {
            *track = fresh;
        }
        // A worker that only wakes to poll uses a little, and less means that it has been replaced.
        let trickle = Span::millis(20 + (taken - track.busy).as_millis() / 50);
        if item.cpu - track.cpu > trickle {
            track.cpu = item.cpu;
            track.busy = taken;
        }
        track.cpu = track.cpu.min(item.cpu);
        let unchanged = taken - able_since.map_or(track.changed, |since| since.max(track.changed));
        let busy = taken - track.busy < stall.idle_for;
        let suffix = if busy { ", although its worker is busy" } else { "" };
        (unchanged >= if busy { stall.busy_for.max(stall.idle_for) } else { stall.idle_for }).then(|| {
            format!("has not changed for {}{suffix}", if busy { stall.busy_for } else { stall.idle_for })
        })
    }

    fn close_the_gone(&mut self, name: &Name, check: &Check, standing: &[&String]) {
        let now = self.now.at;
        let state = self.check_state(name);
        // A repair that is still running may have hidden its finding only for the moment.
        let under_repair = state
            .repairing
            .as_ref()
            .map(|repair| repair.key.clone())
            .or(state.fix.as_ref().map(|fix| fix.key.clone()));
        let gone = state.cases.iter_mut().filter(|(key, case)| {
            case.gone_since.is_none() && !standing.contains(key) && Some(*key) != under_repair.as_ref()
        });
        let gone: Vec<_> = gone.map(|(key, case)| (case.gone_since = Some(now), key.clone()).1).collect();
        let crowded = state.cases.len() > MOST_CASES;
        state.cases.retain(|_, case| {
            case.gone_since.is_none_or(|since| now - since < check.budget.window && !crowded)
        });
        for key in gone {
            self.close(name, &Topic::Finding(key));
        }
    }
}

fn keys_of(items: &CheckItems) -> BTreeSet<&String> {
    items.list.iter().map(|item| &item.key).collect()
}

fn kind_of(check: &Check) -> Kind {
    match (&check.source, check.stall) {
        (Source::Merge { .. }, _) => Kind::Unmerged,
        (Source::Orphans { .. }, _) => Kind::Orphan,
        (Source::Disk { .. }, _) => Kind::DiskLow,
        (Source::Progress(_), _) | (Source::Sql(_), Some(_)) => Kind::Stalled,
        (Source::Sql(_) | Source::Command(_), _) => Kind::CheckFailed,
    }
}
