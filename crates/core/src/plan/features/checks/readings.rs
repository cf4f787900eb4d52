//! When a check is read, and whether what it reads has stood still.

use super::{CheckMode, CheckRun};
use crate::config::check::{Check, Stall};
use crate::model::check::{CheckItem, Reading, Track};
use crate::model::job::{JobAnswer, Work};
use crate::model::mark::Fingerprint;
use crate::model::observation::Question;
use crate::model::time::{Moment, Span};
use crate::plan::jobs::{JobStatus, Terms};

/// A job may have to start its runner before the check's own time begins.
const RUNNER_ALLOWANCE: Span = Span::secs(2);

/// A repair needs a reading from after its wait, and its confirmation one from after the repair,
/// whatever `every` says.
pub(super) fn next(run: &mut CheckRun<'_, '_>, check: &Check, mode: CheckMode) -> Option<Reading> {
    let (now, name, state) = (run.turn.now, run.name, &*run.state);
    let waits = state.cases.values().filter(|case| case.gone_since.is_none()).map(|case| case.next_try);
    let needed = waits
        .chain(state.fix.as_ref().and_then(|fix| fix.verdict_at))
        .filter(|&due| due <= now)
        .max()
        .max(state.repaired);
    let is_rested = |last: Moment| now - last >= check.every;
    let last_run = run.tally.last_run.filter(|&last| Some(last) >= needed);
    if mode == CheckMode::Repair && check.can_be_slow() {
        // However short `every` is, there is one such job for each tick.
        let is_due = last_run.is_none_or(|last| is_rested(last) && run.turn.last_tick() >= Some(last));
        return through_job(run, check, is_due).filter(|reading| Some(reading.taken) >= needed);
    }
    let is_read = run.turn.seen.answers.checks.contains_key(name);
    // `detect` does not run a second one beside it, and goes by the last reading.
    if !is_read
        && run.tally.is_slow_reading_under_way(now)
        && run.tally.reading.job().is_some_and(|it| run.turn.seen.families.contains_key(&it.id))
    {
        for incident in run.turn.open_incidents(name) {
            run.turn.list_finding(name, incident.latest.clone());
        }
        return None;
    }
    if mode == CheckMode::Repair && !is_read && last_run.is_some_and(|last| !is_rested(last)) {
        return None;
    }
    let reading = run.turn.ask(Question::Check(name.clone()), |answers| {
        answers.checks.get(name).filter(|it| Some(it.taken) >= needed).cloned()
    })?;
    if mode == CheckMode::Repair {
        run.tally.last_run = Some(reading.taken);
    }
    Some(reading)
}

/// No tick waits for long, and the first one after the job's end weighs its reading.
fn through_job(run: &mut CheckRun<'_, '_>, check: &Check, is_due: bool) -> Option<Reading> {
    let (terms, now) = (
        Terms::REPEATABLE.about(Fingerprint::of([format!("{:?} {:?}", check.source, check.worker)])),
        run.turn.now,
    );
    let taken = run.tally.last_run.unwrap_or(now);
    let items = match run.tally.reading.poll(run.turn, terms) {
        JobStatus::Done(ref output) if let Some(JobAnswer::Read { reading }) = output.answer() => {
            reading.clone()
        }
        JobStatus::Done(output) | JobStatus::Failed(output) => Err(format!("its job {}", output.summary())),
        JobStatus::Running if now - taken < Span::secs(1) => {
            run.turn.linger();
            return None;
        }
        JobStatus::Running => return None,
        JobStatus::Due if !is_due && run.tally.reading.is_empty() => return None,
        JobStatus::Due | JobStatus::Outdated => {
            run.tally.reading.start(
                run.turn,
                terms,
                Work::Check(run.name.clone()),
                check.timeout + RUNNER_ALLOWANCE,
            );
            run.tally.last_run = Some(now);
            return None;
        }
    };
    Some(Reading { taken, items })
}

/// How it has stood still, if that is long enough.
pub(super) fn stalled(
    run: &mut CheckRun<'_, '_>,
    check: &Check,
    stall: Stall,
    item: &CheckItem,
    taken: Moment,
) -> Option<String> {
    let (view, fresh) =
        (&run.turn.view, Track { value: item.value, changed: taken, cpu: item.cpu, busy: taken });
    // While the machine slept, nothing could have moved.
    let slept = view.last_tick().is_some_and(|last| {
        taken - last > stall.idle_for.max(view.config.interval.times(3)).max(Span::mins(10))
    });
    let track = run.tally.tracks.entry(item.key.clone()).or_insert(fresh);
    if track.value != item.value || slept {
        *track = fresh;
    }
    // A worker that only wakes to poll uses a little, and less means that it has been replaced.
    let trickle = Span::millis(20 + (taken - track.busy).as_millis() / 50);
    if item.cpu - track.cpu > trickle {
        (track.cpu, track.busy) = (item.cpu, taken);
    }
    track.cpu = track.cpu.min(item.cpu);
    // Before the services that the check names were running, nothing could move either.
    let able_since =
        check.services().map(|service| view.instance(service).map_or(taken, |it| it.started)).max();
    let unchanged = taken - able_since.map_or(track.changed, |since| since.max(track.changed));
    match taken - track.busy < stall.idle_for {
        true => (unchanged >= stall.busy_for.max(stall.idle_for))
            .then(|| format!("has not changed for {}, although its worker is busy", stall.busy_for)),
        false => (unchanged >= stall.idle_for).then(|| format!("has not changed for {}", stall.idle_for)),
    }
}
