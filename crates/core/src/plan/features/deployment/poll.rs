//! `update.poll`: looks at the source now and then, and acts once on each new revision.
//!
//! A look that finds nothing new must not wear an SD card. So its job is in the volatile state, and losing that costs one look.

use super::attempt::AttemptRun;
use super::clearance;
use crate::config::context::ServiceContext;
use crate::config::update::{OnNew, Update};
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, Work};
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::update::{Attempt, AttemptKind, AttemptState, Cause, Deployment, Order, PhaseName};
use crate::model::volatile::{DeploymentTally, RememberedDownload};
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::Asker;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// A source is out of reach now and then. A person is told once that has lasted this long.
const ALERT_AFTER: Span = Span::hours(1);

/// A file can be replaced by one with an older date, so a tarball is read again after this, whatever its server says.
const TRUST_SERVER_FOR: Span = Span::hours(24);

pub(super) fn poll_source(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    own: &mut Deployment,
    tally: &mut DeploymentTally,
) {
    let name = context.name;
    let Some((update, every)) = context.service.update.as_deref().and_then(|it| Some((it, it.poll?))) else {
        tally.poll.cancel(turn);
        return turn.incident(name, Topic::Source).close();
    };
    let source = Fingerprint::of([update.source(context.config), format!("{:?}", update.rev)]);
    let terms = Terms::REPEATABLE.about(source);
    // A look from before the last attempt may be older than what that has installed.
    let is_late = own.latest().is_some_and(|it| it.end.is_none() || Some(it.entered) > tally.polled);
    match tally.poll.poll(turn, terms) {
        JobStatus::Running => return,
        JobStatus::Done(ref output)
            if !is_late && let Some(JobAnswer::Polled { newest, download }) = output.answer() =>
        {
            if tally.download.as_ref().map(|it| &it.download) != download.as_ref() {
                tally.download =
                    download.clone().map(|download| RememberedDownload { source, at: turn.now, download });
            }
            found(turn, name, own, update, newest)
        }
        JobStatus::Failed(output) if !is_late => {
            could_not_reach(turn, name, own, &format!("the look at its source {}", output.summary()))
        }
        JobStatus::Due | JobStatus::Done(_) | JobStatus::Failed(_) | JobStatus::Outdated => {}
    }
    // However short `poll` is, there is one look for each tick.
    let is_due = tally.polled.is_none_or(|last| turn.now - last >= every && turn.last_tick() >= Some(last));
    if (is_due || tally.poll.is_cut_short()) && is_free(turn, name, own) {
        tally.download.take_if(|it| it.source != source || turn.now - it.at >= TRUST_SERVER_FOR);
        let last = tally.download.as_ref().map(|it| it.download.clone());
        tally.poll.start(turn, terms, Work::Poll { service: name.clone(), last }, update.fetch_timeout);
        tally.polled = Some(turn.now);
    }
}

fn is_free(view: &View<'_>, name: &Name, own: &Deployment) -> bool {
    own.attempt.is_none()
        && own.queued.is_none()
        && !super::is_owner_stopped(view, view.config.service_of(name))
}

fn found(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment, update: &Update, rev: &str) {
    let (is_wanted, service) = (own.is_new(rev) && !own.poll.is_rejected(rev), turn.config.service_of(name));
    own.poll.has_failed_to_fetch &= is_wanted && update.on_new == Some(OnNew::Update);
    if !own.poll.has_failed_to_fetch {
        turn.incident(name, Topic::Source).close();
        own.poll.failing_since = None;
    }
    if !is_wanted {
        return;
    }
    let news = format!("the source has {rev:.12}");
    if update.on_new == Some(OnNew::Update) {
        // A release would be blamed for an edit that has failed.
        let can_take_it = |it: &Name| {
            turn.is_stopped(it)
                || (turn.may(it, Asker::WaitingUpdate).is_ok() && turn.facts.failed_edit(it).is_none())
        };
        // Otherwise a later look finds it again.
        if is_free(turn, name, own)
            && turn.config.members(service).iter().all(can_take_it)
            && clearance::outside_dependency(turn, service, name).is_none_or(|it| !it.is_stuck)
        {
            own.queued =
                Some(own.number(Order { reason: news, polled: Some(rev.into()), ..Order::default() }));
        }
    } else if own.poll.announced.replace(rev.into()).is_none_or(|earlier| earlier != rev) {
        turn.incident(name, Topic::Source)
            .open(Fault::new(Kind::NewRevision, news))
            .page(format!("{service} can be updated"), format!("update start {service}"), FollowUp::Nothing)
            .close_by(Remedy::Itself);
    }
}

fn could_not_reach(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment, cause: &str) {
    let service = turn.config.service_of(name);
    let lasted = turn.now - *own.poll.failing_since.get_or_insert(turn.now);
    let incident = turn.incident(name, Topic::Source).report_finding(Fault::new(Kind::UpdateFailed, cause));
    if lasted >= ALERT_AFTER {
        incident.page(
            format!("the source of {service} cannot be reached"),
            format!("update check {service}"),
            FollowUp::Resolve,
        );
    }
}

/// Whether the attempt is failing because the revision that a poll has found could not be fetched. That says nothing about
/// the revision, and counts as a source that is out of reach.
pub(super) fn is_failed_download(run: &AttemptRun<'_, '_>) -> bool {
    run.attempt.order.polled.is_some()
        && run.attempt.phase.name() == PhaseName::Fetch
        && run.attempt.target.is_none()
}

/// So that `poll` does not bring back what has failed, or what the operator has left.
pub(super) fn note_verdict(run: &mut AttemptRun<'_, '_>, state: AttemptState) {
    let has_failed_to_fetch = state == AttemptState::Failed && is_failed_download(run);
    if let Some(failure) = run.attempt.failure().filter(|_| has_failed_to_fetch) {
        // One such attempt in the history is enough.
        run.own.history.pop_back_if(|it| {
            run.own.poll.has_failed_to_fetch && it.target.is_none() && it.order.polled.is_some()
        });
        could_not_reach(run.turn, run.service.config.first_copy(run.name), run.own, &failure.summary);
    }
    let is_cancelled = run.attempt.failure().is_some_and(|it| it.by == Cause::Cancel);
    let Attempt { order, from, target, .. } = &run.attempt;
    let [left, brought] = [from, target].map(|release| release.as_ref().map(|it| &it.rev));
    let (poll, is_chosen) = (&mut run.own.poll, order.rev.is_some() || order.sha256.is_some());
    poll.has_failed_to_fetch = has_failed_to_fetch;
    match (order.action, state, brought) {
        // It has failed on its way back, which says nothing about the new release.
        (AttemptKind::Update, AttemptState::Failed, _) if is_cancelled => {}
        (AttemptKind::Update, AttemptState::RolledBack | AttemptState::Failed, Some(rev)) => poll.reject(rev),
        (AttemptKind::Update, AttemptState::Validated, Some(rev)) if !is_chosen => poll.accept(rev),
        (AttemptKind::Update, AttemptState::Validated, Some(rev))
        | (AttemptKind::Rollback | AttemptKind::AutomaticRollback, AttemptState::RolledBack, Some(rev)) => {
            left.into_iter().for_each(|left| poll.reject(left));
            poll.accept(rev);
        }
        _ => {}
    }
}
