//! How an attempt ends: with the new release, or aborted and back on the old one.
//!
//! Every end releases the service, so no attempt can leave it held down.

use super::{components, data, members, poll, readiness, root};
use crate::model::copy::Instance;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Incident, Remedy, TimelineEntry, Topic};
use crate::model::release::SlotId;
use crate::model::update::{Abort, Attempt, AttemptKind, AttemptState, Cause, End, Failure, PhaseName};
use crate::plan::dependencies;
use crate::plan::features::deployment::attempt::AttemptRun;
use crate::plan::lifecycle::{Asker, Remark};
use crate::plan::notices::{Notice, WarmRestartEnd};

#[derive(Clone, Copy, PartialEq, Eq)]
enum WayBack {
    NotFailed,
    Failed,
}

/// The last phase of the way out, or of the way back, has passed.
pub(super) fn arrive(run: &mut AttemptRun<'_, '_>) {
    let now = run.turn.now;
    let release = run.attempt.goal().map(ToString::to_string);
    let Some(Failure { summary, by, .. }) = run.attempt.failure().cloned() else {
        let action = run.attempt.order.action;
        if run.attempt.is_restart() {
            return end(
                run,
                AttemptState::Validated,
                format!("{} is restarted", release.unwrap_or_default()),
            );
        }
        let (Attempt { from, target, .. }, own) = (&run.attempt, &mut *run.own);
        match (action, target) {
            (AttemptKind::Update, Some(target)) => own.kept.go_on(from.clone(), target),
            // What has failed by itself is never returned to.
            (_, Some(target)) => {
                own.kept.go_back(from.clone().filter(|_| action == AttemptKind::Rollback), target)
            }
            (_, None) => {}
        }
        own.updated = (action == AttemptKind::Update).then_some(now);
        own.proven_settings.clear();
        if action == AttemptKind::Update {
            components::report_set_backs(run);
        }
        let release = release.unwrap_or_default();
        return match action {
            AttemptKind::Update => end(run, AttemptState::Validated, format!("{release} is validated")),
            _ => end(run, AttemptState::RolledBack, format!("rolled back to {release}")),
        };
    };
    let state = match by {
        Cause::Cancel => AttemptState::Cancelled,
        _ if release.is_none() || run.attempt.order.action != AttemptKind::Update => AttemptState::Failed,
        Cause::Fault | Cause::Rollback => AttemptState::RolledBack,
    };
    let outcome = release
        .map_or("there is no earlier release to go back to".into(), |release| format!("back on {release}"));
    end(run, state, format!("{summary}; {outcome}"));
}

pub(super) fn abort_attempt(run: &mut AttemptRun<'_, '_>, summary: String, output: String, by: Cause) {
    let (name, culprit) = (run.service.name, run.culprit.take());
    if by == Cause::Fault && !poll::is_failed_download(run) {
        let tried = run.attempt.target.as_ref().filter(|_| run.attempt.is_installing());
        let change = tried
            .map(|it| TimelineEntry { at: run.attempt.started.wall, text: format!("the update to {it}") });
        // Otherwise the log has only what another release has printed.
        let is_of_goal = |it: &Instance| {
            it.slot.map(SlotId::folder) == run.goal().slot.map(SlotId::folder)
                && it.started >= run.attempt.started.at
        };
        let culprit = culprit.as_ref().unwrap_or(name);
        let has_run = !run.attempt.is_returning()
            && (run.turn.copy(culprit).instances().any(is_of_goal) || run.attempt.has_moved(culprit));
        let incident =
            run.turn.incident(run.subject(), Topic::Update).open(Fault::new(Kind::UpdateFailed, &summary));
        let incident = incident
            .amend(|it| it.change = change.or(it.change.take()))
            .attach_evidence("Its output", &output);
        if has_run {
            incident.capture_log(culprit);
        }
    }
    if let Some(first) = run.attempt.failure().map(|failure| failure.summary.clone()) {
        // Whatever runs now, the old release is the one to keep trying.
        run.own.active = run.attempt.from.clone();

        if run.beside().is_some_and(|it| {
            it.slot == run.goal().slot && run.turn.is_alive(it) && readiness::listens(run, it)
        }) {
            run.turn.tell(name, Remark::SwapInCandidate(run.reason()));
        }
        if run.attempt.switch.as_ref().is_some_and(|switch| switch.pointed) {
            run.own.proxy_retry = Some(run.turn.now);
        }
        return finish(
            run,
            AttemptState::Failed,
            format!("{first}; going back failed too: {summary}"),
            WayBack::Failed,
        );
    }
    if run.attempt.has_touched() {
        run.say(format!("{summary}; going back"));
    }
    let failure = Failure { phase: run.attempt.phase.name(), summary: summary.clone(), output, by };
    run.attempt.abort = Some(Abort { failure, way_back: None });
    let state = if by == Cause::Fault { AttemptState::Failed } else { AttemptState::Cancelled };
    if !run.attempt.has_touched() {
        return end(run, state, format!("{summary}; the service was not touched"));
    }

    (run.attempt.retries, run.attempt.excuses) = (0, 0);
    members::turn_back(run);
    run.enter(if run.attempt.root().is_some() { PhaseName::RestoreRoot } else { PhaseName::Decide });
}

pub(super) fn end(run: &mut AttemptRun<'_, '_>, state: AttemptState, summary: String) {
    finish(run, state, summary, WayBack::NotFailed);
}

fn finish(run: &mut AttemptRun<'_, '_>, state: AttemptState, summary: String, way_back: WayBack) {
    let (name, now, id) = (run.subject(), run.turn.wall(), run.attempt.order.id);
    let summary = [Some(summary), data::conclude(run)].into_iter().flatten().collect::<Vec<_>>().join("; ");
    run.reset_phase(run.attempt.phase.name());
    root::dismiss_guardian(run);
    run.retire_beside();
    run.attempt.end = Some(End { state, at: now, summary: summary.clone() });
    run.turn.incident(name, Topic::Update).emit(EventKind::UpdateEnded {
        attempt: id,
        state,
        summary: summary.clone(),
    });
    if run.attempt.is_restart() {
        let end = end_of_restart(run, &summary);
        run.turn.announce(Notice::WarmRestartEnded { copy: name.clone(), end });
    }

    poll::note_verdict(run, state);
    run.tally.errors.clear();
    let tried = run.attempt.target.as_ref().map(|target| target.rev.clone());
    let updates = &mut *run.own;
    if let Some(order) = &mut updates.queued {
        order.tried = tried;
    }
    updates.kept.trim(run.update.keep.get(), updates.active.as_ref().map(|it| it.id));
    updates.pruning.get_or_insert_default();
    if run.attempt.order.action == AttemptKind::AutomaticRollback {
        // It has been tried, and must not be tried for ever.
        updates.updated = None;
    }
    members::release_all(run);
    report(run, state, &summary, way_back);
}

fn end_of_restart(run: &AttemptRun<'_, '_>, summary: &str) -> WarmRestartEnd {
    let is_disturbed = run.own.queued.is_some()
        || run.turn.may(run.service.name, Asker::Edit).is_err()
        || dependencies::missing(run.turn, run.service.name).is_some();
    let Some(failure) = run.attempt.failure() else {
        let is_done = run.attempt.has_touched();
        return if is_done { WarmRestartEnd::Done } else { WarmRestartEnd::Interrupted(summary.into()) };
    };
    // A person who has asked for the restart reads the whole story.
    let cause =
        if run.attempt.order.action == AttemptKind::Edit { &failure.summary } else { summary }.to_owned();
    match failure.by {
        Cause::Cancel if is_disturbed => WarmRestartEnd::Interrupted(cause),
        Cause::Cancel if !run.attempt.has_touched() => WarmRestartEnd::Impossible(cause),
        Cause::Fault | Cause::Cancel | Cause::Rollback => WarmRestartEnd::Failed(cause),
    }
}

/// Every automatic rollback alerts. A failure that never touched the service does so only if nobody can be watching.
fn report(run: &mut AttemptRun<'_, '_>, state: AttemptState, summary: &str, way_back: WayBack) {
    let (name, attempt) = (run.name, &run.attempt);
    let automatic = attempt.order.action == AttemptKind::AutomaticRollback;
    let detail = if automatic { format!("{}; {summary}", attempt.order.reason) } else { summary.to_owned() };
    let has_waited = attempt.failure().is_some_and(|it| it.phase == PhaseName::Guard);
    // The rollout that has asked for an edit's trial pages about it.
    let is_news = (attempt.has_touched() && attempt.order.action != AttemptKind::Edit)
        || automatic
        || has_waited
        || attempt.data.migration_has_begun
        || attempt.order.polled.is_some();
    let has_way_back_failed = way_back == WayBack::Failed;
    let headline = match state {
        _ if !attempt.has_touched() && !automatic => format!("{name} was not updated"),
        _ if has_way_back_failed => {
            format!("{name}: a switch of releases failed, and going back did not help")
        }
        _ if attempt.is_restart() => format!("the rolling restart of {name} failed"),
        AttemptState::RolledBack => format!("{name} was rolled back"),
        _ if attempt.from.is_none() => format!("the first release of {name} failed"),
        _ if attempt.order.action == AttemptKind::Update => format!("the update of {name} failed"),
        _ => format!("the rollback of {name} failed"),
    };
    // A proxy or a root that could not be put back leaves the service running.
    let is_down = has_way_back_failed
        && !run.is_stopped()
        && run.own.active.is_some()
        && !matches!(attempt.phase.name(), PhaseName::Point | PhaseName::RestoreRoot);
    // After a rollback the service is well, and its outage may have no further message for minutes.
    let is_part_of_outage = is_down
        || (state != AttemptState::RolledBack
            && attempt.has_touched()
            && run.own.active.is_some()
            && run.turn.is_paged(run.service.name, &Topic::Outage));
    // An attempt that has gone well has no incident.
    let has_incident =
        automatic || attempt.failure().is_some_and(|it| it.by == Cause::Fault) || has_way_back_failed;
    if is_part_of_outage && has_incident {
        return merge_into_outage(run, headline, &detail, is_down);
    }
    let mut incident = run.turn.incident(run.subject(), Topic::Update).amend(|it| it.latest.detail = detail);
    if is_news {
        incident = incident.page(headline, format!("update status {name}"), FollowUp::Nothing);
    }
    incident.close_by(if state == AttemptState::RolledBack { Remedy::Rollback } else { Remedy::Itself });
}

/// An outage has one page, and stays open until the service is well.
fn merge_into_outage(run: &mut AttemptRun<'_, '_>, headline: String, detail: &str, is_down: bool) {
    let name = run.service.name;
    let next = format!("update status {}", run.name);
    let of_update = run.turn.open_incident(run.subject(), &Topic::Update).cloned();
    if is_down && run.turn.open_incident(name, &Topic::Outage).is_none() {
        run.turn
            .incident(name, Topic::Outage)
            .open(Fault::new(Kind::StartFailed, detail))
            .credit(Remedy::Rollback);
    }
    // The page that goes out now has that headline already.
    let is_first_page = is_down && !run.turn.is_paged(name, &Topic::Outage);
    let (title, body) = if is_first_page {
        ("The update", detail.to_owned())
    } else {
        (Incident::UPDATE_NOTE, format!("{headline}: {detail}"))
    };
    let outage = run.turn.incident(name, Topic::Outage).attach_evidence(title, &body);
    let outage = of_update
        .iter()
        .flat_map(|it| &it.notes)
        .fold(outage, |it, note| it.attach_evidence(&note.title, &note.body));
    if is_down {
        outage.page_with_log(headline, next, name);
    }
    run.turn.incident(run.subject(), Topic::Update).close_by(Remedy::Merged);
}
