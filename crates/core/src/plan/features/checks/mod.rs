//! Turns checks' readings into findings.
//!
//! A reading that has failed opens and closes no finding.

mod fix;
mod readings;
mod repair;

use std::collections::{BTreeMap, BTreeSet};

use crate::config::check::{Check, Source};
use crate::model::budget::Spent;
use crate::model::check::{CheckFix, CheckItems, CheckState, CheckTally, MOST_ITEMS, Reading};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::name::Name;
use crate::model::time::Moment;
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::Machine;
use crate::plan::lifecycle::{Asker, Claim};
use crate::plan::notices::Notice;
use crate::plan::scope::Scope;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// A check remembers about this many findings at most, of those that hold and those that are gone.
const MOST_CASES: usize = 1000;

pub struct CheckMachine<'s> {
    pub states: &'s mut BTreeMap<Name, CheckState>,
    pub tallies: &'s mut BTreeMap<Name, CheckTally>,
}

/// One check, in one turn.
struct CheckRun<'p, 'a> {
    turn: &'p mut Turn<'a>,
    name: &'p Name,
    state: &'p mut CheckState,
    tally: &'p mut CheckTally,
    /// The states of all other checks.
    others: &'p BTreeMap<Name, CheckState>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum CheckMode {
    Look,
    Repair,
}

/// Gives each of a check's findings a fresh budget.
pub fn rearm(state: &mut CheckState, turn: &mut Turn<'_>, name: &Name) {
    for case in state.cases.values_mut() {
        (case.attempts, case.next_try, case.hopeless) = (Spent::default(), turn.now, false);
    }
    turn.emit(name, EventKind::Repaired { what: "its findings get a fresh budget".into() });
}

impl CheckMachine<'_> {
    fn with_check<'a>(&mut self, turn: &mut Turn<'a>, name: &Name, work: impl FnOnce(&mut CheckRun<'_, 'a>)) {
        let (mut state, tally) =
            (self.states.remove(name).unwrap_or_default(), self.tallies.entry(name.clone()).or_default());
        work(&mut CheckRun { turn, name, state: &mut state, tally, others: self.states });
        self.states.insert(name.clone(), state);
    }

    fn with_each_fix<'a>(&mut self, turn: &mut Turn<'a>, work: impl Fn(&mut CheckRun<'_, 'a>)) {
        for name in Vec::from_iter(
            self.states.iter().filter(|(_, it)| it.fix.is_some()).map(|(name, _)| name.clone()),
        ) {
            self.with_check(turn, &name, &work);
        }
    }
}

impl Machine for CheckMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        let about = |fix: &CheckFix| {
            let claim = fix.is_committed().then_some(Claim::UnconfirmedFix);
            fix.change.facts(view, claim).into_iter().chain([(fix.change.service.clone(), Fact::AtWork)])
        };
        let merging = self.states.iter().filter(|(name, state)| fix::merges_with_fixer(view, name, state));
        let fixes = self.states.values().filter_map(|state| state.fix.as_ref()).flat_map(about);
        fixes.chain(merging.map(|(name, _)| (name.clone(), Fact::Fixer))).collect()
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let (config, scope) = (turn.config, turn.scope);
        self.with_each_fix(turn, fix::advance);
        for (name, check) in config.checks.iter().filter(|_| !matches!(scope, Scope::Only(_))) {
            self.with_check(turn, name, |run| {
                repair::collect(run, check);
                if *scope == Scope::All {
                    read(run, check, CheckMode::Repair);
                }
            });
        }
        if *scope == Scope::All {
            for (_, state) in self
                .states
                .extract_if(.., |name, state| !config.checks.contains_key(name) && state.fix.is_none())
            {
                state.repairing.into_iter().for_each(|mut repair| repair.job.cancel(turn));
            }
            self.tallies
                .extract_if(.., |name, _| !config.checks.contains_key(name))
                .for_each(|(_, mut tally)| tally.reading.cancel(turn));
        }
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        if let Notice::Rebooted = notice {
            for (name, state) in self.states.iter_mut().filter(|(_, it)| !it.cases.is_empty()) {
                rearm(state, turn, name);
            }
        }
        self.with_each_fix(turn, |run| fix::hear(run, notice));
    }

    fn inspect(&mut self, turn: &mut Turn<'_>) {
        for (name, check) in &turn.config.checks {
            self.with_check(turn, name, |run| read(run, check, CheckMode::Look));
        }
    }
}

fn read(run: &mut CheckRun<'_, '_>, check: &Check, mode: CheckMode) {
    match readings::next(run, check, mode) {
        Some(Reading { taken, items: Ok(items) }) => weigh(run, check, &items, taken, mode),
        Some(Reading { items: Err(cause), .. }) => {
            let fault = Fault::new(Kind::CannotTell, format!("cannot tell: {cause}"));
            // `detect` may have given it less than its `timeout`, so only a job's failure goes on record.
            if mode == CheckMode::Look && check.can_be_slow() {
                run.turn.list_finding(run.name, fault)
            } else {
                cannot_tell(run, check, fault, mode)
            }
        }
        None => {}
    }
}

/// It repairs nothing and closes nothing.
fn cannot_tell(run: &mut CheckRun<'_, '_>, check: &Check, fault: Fault, mode: CheckMode) {
    let headline = match fault.kind {
        Kind::ReadingCut => format!("the check {} finds more than it can read", run.name),
        _ => format!("the check {} cannot tell", run.name),
    };
    if run.turn.incident(run.name, Topic::Blind).report_doubt(fault) >= check.alert_after
        && mode == CheckMode::Repair
    {
        run.turn.incident(run.name, Topic::Blind).page(headline, "detect".into(), FollowUp::Remind);
    }
}

fn weigh(run: &mut CheckRun<'_, '_>, check: &Check, items: &CheckItems, taken: Moment, mode: CheckMode) {
    let (name, seen) = (run.name, BTreeSet::from_iter(items.list.iter().map(|item| &item.key)));
    if items.cut {
        let detail = format!("the reading was cut after {MOST_ITEMS} findings, so none counts as gone");
        cannot_tell(run, check, Fault::new(Kind::ReadingCut, detail), mode);
        make_room(run, &seen);
    } else {
        run.turn.incident(name, Topic::Blind).close();
    }
    run.tally.tracks.retain(|key, _| seen.contains(key) || (items.cut && run.state.cases.contains_key(key)));
    let may_repair = mode == CheckMode::Repair && run.turn.may(name, Asker::Upkeep).is_ok();
    let mut standing = Vec::new();
    for item in &items.list {
        if items.cut && run.state.cases.len() >= MOST_CASES && !run.state.cases.contains_key(&item.key) {
            continue;
        }
        let detail = match check.stall.map(|stall| readings::stalled(run, check, stall, item, taken)) {
            None => item.detail.clone(),
            Some(Some(how)) => format!("{} {how}", item.detail),
            // After a repair it gets time to move, and is neither found nor gone until then.
            Some(None) => {
                standing.extend(
                    run.state.cases.get(&item.key).filter(|case| case.value == item.value).map(|_| &item.key),
                );
                continue;
            }
        };
        standing.push(&item.key);
        let case = run.state.cases.entry(item.key.clone()).or_default();
        (case.hopeless, case.value, case.gone_since) =
            (case.hopeless && case.value == item.value, item.value, None);
        run.turn
            .incident(name, Topic::Finding(item.key.clone()))
            .report_finding(Fault::new(kind_of(check), &detail));
        if may_repair {
            repair::begin(run, check, item, &detail, taken);
        }
    }
    if !items.cut {
        if mode == CheckMode::Repair {
            fix::end_if_gone(run, &standing, taken);
        }
        close_ended_cases(run, check, &standing);
    }
}

/// While readings are cut, findings only pile up. At the limit, those that were repaired and have left
/// the reading make room, so that the repair of a long backlog goes on.
fn make_room(run: &mut CheckRun<'_, '_>, seen: &BTreeSet<&String>) {
    if run.state.cases.len() < MOST_CASES {
        return;
    }
    run.state.cases.retain(|_, case| case.gone_since.is_none());
    for incident in
        run.turn.open_incidents(run.name).filter(|it| it.remedy == Remedy::Repair && it.escalation.is_none())
    {
        if let Topic::Finding(key) = &incident.topic
            && !seen.contains(key)
        {
            run.state.cases.remove(key);
            run.turn.incident(run.name, incident.topic.clone()).close();
        }
    }
}

fn close_ended_cases(run: &mut CheckRun<'_, '_>, check: &Check, standing: &[&String]) {
    let (now, state) = (run.turn.now, &mut *run.state);
    // A repair that is still running may have hidden its finding only for the moment.
    let under_repair =
        state.repairing.as_ref().map(|repair| &repair.key).or(state.fix.as_ref().map(|fix| &fix.key));
    for (key, case) in state.cases.iter_mut().filter(|(key, case)| {
        case.gone_since.is_none() && !standing.contains(key) && Some(*key) != under_repair
    }) {
        case.gone_since = Some(now);
        run.turn.incident(run.name, Topic::Finding(key.clone())).close();
    }
    let is_crowded = state.cases.len() > MOST_CASES;
    state.cases.retain(|_, case| {
        case.gone_since.is_none_or(|since| now - since < check.budget.window && !is_crowded)
    });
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
