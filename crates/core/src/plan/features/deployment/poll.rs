//! `update.poll`: looks at the source now and then, and acts once on each new revision.
//!
//! A look that finds nothing new must not wear an SD card. So its job is in the volatile state, and losing that costs one look.

use crate::config::context::ServiceContext;
use crate::config::update::{OnNew, Update};
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, Work};
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::update::{Deployment, Order};
use crate::model::volatile::DeploymentTally;
use crate::plan::dependencies;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::Asker;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// A source is out of reach now and then. A person is told once that has lasted this long.
const ALERT_AFTER: Span = Span::hours(1);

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
    let terms = Terms::REPEATABLE
        .about(Fingerprint::of([update.source(context.config), format!("{:?}", update.rev)]));
    // A look from before the last attempt may be older than what that has installed.
    let is_late = own.latest().is_some_and(|it| it.end.is_none() || Some(it.entered) > tally.polled);
    match tally.poll.poll(turn, terms) {
        JobStatus::Running => return,
        JobStatus::Done(ref output)
            if !is_late && let Some(JobAnswer::Polled { newest }) = output.answer() =>
        {
            found(turn, name, own, update, newest)
        }
        JobStatus::Failed(output) if !is_late => could_not_poll(turn, name, own, &output.summary()),
        JobStatus::Due | JobStatus::Done(_) | JobStatus::Failed(_) | JobStatus::Outdated => {}
    }
    // However short `poll` is, there is one look for each tick.
    let is_due = tally.polled.is_none_or(|last| turn.now - last >= every && turn.last_tick() >= Some(last));
    if (is_due || tally.poll.is_cut_short()) && is_free(turn, name, own) {
        tally.poll.start(turn, terms, Work::Poll(name.clone()), update.fetch_timeout);
        tally.polled = Some(turn.now);
    }
}

fn is_free(view: &View<'_>, name: &Name, own: &Deployment) -> bool {
    own.attempt.is_none() && own.queued.is_none() && !view.is_stopped(name)
}

fn found(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment, update: &Update, rev: &str) {
    turn.incident(name, Topic::Source).close();
    own.poll.failing_since = None;
    if !own.is_new(rev) || own.poll.is_rejected(rev) {
        return;
    }
    let news = format!("the source has {rev:.12}");
    if update.on_new == Some(OnNew::Update) {
        // Otherwise a later look finds it again.
        if is_free(turn, name, own)
            && turn.may(name, Asker::WaitingUpdate).is_ok()
            && dependencies::stuck(turn, name).next().is_none()
        {
            own.queued =
                Some(own.number(Order { reason: news, polled: Some(rev.into()), ..Order::default() }));
        }
    } else if own.poll.announced.replace(rev.into()).is_none_or(|earlier| earlier != rev) {
        turn.incident(name, Topic::Source)
            .open(Fault::new(Kind::NewRevision, news))
            .page(format!("{name} can be updated"), format!("update start {name}"), FollowUp::Nothing)
            .close_by(Remedy::Itself);
    }
}

fn could_not_poll(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment, cause: &str) {
    let lasted = turn.now - *own.poll.failing_since.get_or_insert(turn.now);
    let incident = turn
        .incident(name, Topic::Source)
        .report_finding(Fault::new(Kind::UpdateFailed, format!("the look at its source {cause}")));
    if lasted >= ALERT_AFTER {
        incident.page(
            format!("the source of {name} cannot be reached"),
            format!("update check {name}"),
            FollowUp::Resolve,
        );
    }
}
