//! `error_pattern`: compares each copy's log on the new release with its own log on the old one.

use super::attempt::{AttemptRun, Halt, PhaseResult};
use super::{members, standing};
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::time::{Moment, Span};
use crate::model::update::{Baseline, ErrorCount, ErrorRate, ErrorTally, LogPoint};

/// How much of the old release's log is counted.
const LONGEST_BASELINE: Span = Span::hours(1);
/// The new release's log is read at most this often.
const PACE: Span = Span::millis(500);

/// `None` until it has been counted.
fn count(run: &mut AttemptRun<'_, '_>, copy: &Name, from: LogPoint) -> Option<Result<ErrorCount, String>> {
    let key = (copy.clone(), from);
    run.turn
        .ask(Question::Errors(copy.clone(), from), |answers| answers.current_look.errors.get(&key).cloned())
}

/// Just before the first switch. A failed attempt has written to the same logs, so the count begins after it, and
/// takes over what that attempt had counted.
pub(super) fn measure_baseline(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    let (view, from) = (run.turn.view, run.attempt.from.as_ref().map(|it| it.id.folder()));
    let Some(pattern) =
        run.update.error_pattern.as_ref().filter(|_| run.attempt.is_installing() && from.is_some())
    else {
        return Ok(());
    };
    let pattern = Fingerprint::of([pattern.as_str()]);
    let last = run.own.history.iter().rfind(|it| it.has_touched()).filter(|it| it.is_returning());
    let not_before = last.map(|it| it.entered);
    let is_recent = not_before.is_some_and(|at| view.now - at < LONGEST_BASELINE);
    let earlier = last.and_then(|it| it.baseline.clone()).filter(|it| it.pattern == pattern && is_recent);
    let (mut copies, mut is_complete) = (earlier.map(|it| it.copies).unwrap_or_default(), true);
    // It must not move between the question and its answer.
    let horizon = run.attempt.entered - LONGEST_BASELINE;
    for name in run.members().iter().filter(|it| view.config.services.get(*it).is_some_and(|it| !it.task)) {
        let Some(instance) = view.living_instance(name) else { continue };
        let since = instance.started.max(horizon).max(not_before.unwrap_or(horizon));
        match count(run, name, LogPoint::Time(since)) {
            Some(Ok(count)) => {
                let rate = ErrorRate { lines: count.lines, span: count.span };
                let total = copies.entry(name.clone()).or_default();
                *total = total.plus(rate);
            }
            Some(Err(cause)) => run.turn.warn(name, format!("`error_pattern` cannot judge it: {cause}")),
            None => is_complete = false,
        }
    }
    if !is_complete {
        return Err(Halt::Wait);
    }
    run.attempt.baseline = Some(Baseline { pattern, copies });
    Ok(())
}

/// Fails as soon as a copy's rate is clearly higher. Otherwise it returns whether all logs have been read up to `end`.
/// A count begins at the first look, so what a program logs while it starts is left out.
pub(super) fn judge(run: &mut AttemptRun<'_, '_>, end: Option<Moment>) -> PhaseResult<bool> {
    let (view, pattern) =
        (run.turn.view, run.update.error_pattern.as_ref().map(|it| Fingerprint::of([it.as_str()])));
    let baseline =
        run.attempt.baseline.clone().filter(|it| Some(it.pattern) == pattern && run.attempt.is_installing());
    let Some(baseline) = baseline else { return Ok(true) };
    let mut is_complete = true;
    for name in members::moved(run).into_iter().map(|it| it.name).chain([run.service.name]) {
        let instance = view.living_instance(name).filter(|it| it.ready.is_some());
        let Some((instance, &before)) = instance.zip(baseline.copies.get(name)) else { continue };
        let tally = run.tally.errors.get(name).filter(|it| it.instance == instance.id).cloned();
        let is_final =
            end.is_some_and(|end| end <= view.now && tally.as_ref().is_none_or(|it| it.looked < end));
        if tally.as_ref().is_some_and(|it| view.now - it.looked < PACE) && !is_final {
            continue;
        }
        let found =
            count(run, name, tally.as_ref().map_or(LogPoint::End, |it| LogPoint::Position(it.position)));
        is_complete &= found.is_some();
        let Some(Ok(found)) = found else { continue };
        let added =
            |it: ErrorTally| it.rate.plus(ErrorRate { lines: found.lines, span: view.now - it.looked });
        let rate = tally.map(added).unwrap_or_default();
        run.tally.errors.insert(
            name.clone(),
            ErrorTally { instance: instance.id, looked: view.now, position: found.end, rate },
        );
        if let Some(line) = found.sample.filter(|_| rate.is_clearly_above(before)) {
            let cause =
                format!("it logs errors at {rate}, and the release before it at {before}; one is: {line}");
            return standing::blame(run, name, &cause);
        }
    }
    Ok(is_complete)
}
