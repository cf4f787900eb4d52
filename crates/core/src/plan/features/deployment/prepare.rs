//! The phases in which the old release serves undisturbed.
//!
//! A failure here costs the service nothing, so all slow work that can be done early is done here.

use super::attempt::fail;
use super::{clearance, decide};
use crate::config::context::ServiceContext;
use crate::model::command::{CommandLine, Placeholders};
use crate::model::event::EventKind;
use crate::model::job::{Fetch, Fetched, JobAnswer, Work};
use crate::model::mark::Fingerprint;
use crate::model::release::{Release, SlotId};
use crate::model::time::Span;
use crate::model::time::{Moment, TimeLimit};
use crate::model::update::{AttemptState, PhaseName, Planned, Task};
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};

/// For so long an update waits on the spot for a job, and no other begins. After that it is planned for later.
const SHORT_RUN: Span = Span::mins(1);

pub(super) fn slots(run: &AttemptRun<'_, '_>) -> std::path::PathBuf {
    run.update.slots_dir(run.service.config, run.service.name)
}

/// The copy in whose name a release is built, whichever is the lead.
fn builder<'a>(run: &AttemptRun<'_, 'a>) -> ServiceContext<'a> {
    run.turn.context(run.subject()).unwrap_or(run.service)
}

/// `prepare`, and then the `build` of each mode that a member is in. Each comes with the copy that it is run for.
fn builds<'a>(run: &AttemptRun<'_, 'a>) -> Vec<(ServiceContext<'a>, &'a CommandLine)> {
    let members = run.members().iter().filter_map(|it| run.turn.context(it));
    let mut of_modes = Vec::from_iter(members.filter_map(|it| Some((it, it.build()?.1))));
    of_modes.dedup_by_key(|(it, line)| (it.config.service_of(it.name), line.argv(&Placeholders::default())));
    run.update.prepare.iter().map(|line| (builder(run), line)).chain(of_modes).collect()
}

/// Starts over if the config no longer says to fetch and build the release as it has been.
pub(super) fn follow_edits(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    if !run.attempt.is_installing() || run.attempt.has_touched() || run.attempt.data.is_live {
        return Ok(());
    }
    let (update, builds) = (run.update, builds(run));
    let settings = Fingerprint::of([
        update.source(run.service.config),
        update.rev.as_ref().map(|rev| rev.as_str().to_owned()).unwrap_or_default(),
        builder(run).spec_with(builds.iter().map(|(_, line)| *line).chain(&update.verify)).0.to_string(),
    ]);
    if run.attempt.settings.replace(settings).is_none_or(|earlier| earlier == settings) {
        return Ok(());
    }
    run.turn.emit(run.subject(), EventKind::Outdated { what: "new release".into() });
    (run.attempt.target, run.attempt.forecast) = (None, None);
    Err(Halt::Goto(PhaseName::Fetch))
}

pub(super) fn fetch(run: &mut AttemptRun<'_, '_>, task: &mut Task) -> PhaseResult {
    // What the release is refused for is held against its revision.
    if let Some(JobAnswer::Refused { refused }) =
        task.job.job().and_then(|it| run.turn.seen.results.get(&it.id)?.answer())
    {
        let id = SlotId::after(run.attempt.from.as_ref().map(|active| active.id), run.attempt.order.id);
        run.attempt.target = Some(Release::new(id, refused.clone(), None));
    }
    let output = run.job(task, "the fetch", run.update.fetch_timeout, |run| {
        let (order, update, config) = (&run.attempt.order, run.update, run.service.config);
        let id = SlotId::after(run.attempt.from.as_ref().map(|active| active.id), order.id);
        let verify = update
            .verify
            .as_ref()
            .map(|line| run.describe_to(run.service.in_slot(id).as_candidate().on_host(line)));
        Work::Fetch(Fetch {
            source: update.source(config),
            rev: order.rev.clone().or(update.rev.clone()),
            sha256: order.sha256.clone().or(update.sha256.clone()),
            strip_top: update.strip_top,
            max_size: update.max_size,
            slots: slots(run),
            id,
            verify,
            active: run.attempt.from.as_ref().map(|active| active.id),
            shared: update.shared_paths(),
            state_dir: config.places.state_dir.clone(),
            owner: run.service.service.user.as_ref().map(|user| user.0.clone()),
        })
    })?;
    let Some(JobAnswer::Fetched(Fetched { release, active_is_intact })) = output.answer().cloned() else {
        return fail("the fetch gave no answer");
    };
    let attempt = &mut run.attempt;
    let rev = attempt.target.insert(release.clone()).rev.clone();
    if let Some(active) =
        attempt.from.clone().filter(|active| active.rev == rev && active_is_intact && !attempt.order.force)
    {
        let hint = run.update.components.as_ref().map_or("", |_| "; --force takes up changed components");
        let summary = format!("nothing to do: {} is active already{hint}", attempt.target.insert(active));
        return Err(Halt::End(AttemptState::Validated, summary));
    }
    if attempt.order.polled.is_some() && run.own.poll.is_rejected(&rev) {
        return Err(Halt::End(
            AttemptState::Cancelled,
            "the source has gone back to a revision that has failed".into(),
        ));
    }
    if attempt.order.tried == Some(rev) && !attempt.order.force {
        return Err(Halt::End(
            AttemptState::Cancelled,
            "the attempt before it has just tried that revision".into(),
        ));
    }
    run.say(format!("fetched {release}"));
    Ok(())
}

pub(super) fn verify(run: &mut AttemptRun<'_, '_>, task: &mut Task) -> PhaseResult {
    let Some(id) = run.attempt.target.as_ref().map(|target| target.id) else { return Ok(()) };
    // The active release needs no check.
    if run.attempt.order.force || run.attempt.from.as_ref().is_some_and(|it| it.id == id) {
        return Ok(());
    }
    run.job(task, "the check of the previous release", run.update.fetch_timeout, |run| Work::Verify {
        slots: slots(run),
        id,
        shared: run.update.shared_paths(),
    })
    .map(drop)
}

/// Waits, and says why once.
fn plan_for_later(
    run: &mut AttemptRun<'_, '_>,
    planned: &mut Option<Planned>,
    reason: &str,
    until: Option<Moment>,
) -> PhaseResult {
    let latest = Some(Planned { reason: reason.to_owned(), until });
    until.into_iter().for_each(|at| run.turn.wake_at(at));
    if *planned != latest {
        let wait = until
            .map(|until| format!("; it goes on in {}", (until - run.turn.now).rough()))
            .unwrap_or_default();
        run.say(format!("planned for later: {reason}{wait}"));
        *planned = latest;
    }
    Err(Halt::Wait)
}

pub(super) fn schedule(run: &mut AttemptRun<'_, '_>, planned: &mut Option<Planned>) -> PhaseResult {
    let updated = run.own.updated.filter(|_| !run.attempt.order.now);
    match updated.map(|at| at + run.update.min_interval).filter(|&due| due > run.turn.now) {
        Some(due) => {
            let reason = match run.attempt.order.polled {
                Some(_) => "min_interval has not passed since the last update",
                None => "min_interval has not passed since the last update (`update start --now` skips it)",
            };
            plan_for_later(run, planned, reason, Some(due))
        }
        None => Ok(()),
    }
}

pub(super) fn prepare(run: &mut AttemptRun<'_, '_>, task: &mut Task) -> PhaseResult {
    let Some(release) = run.attempt.target.clone() else { return fail("nothing was fetched") };
    let what = if run.update.prepare.is_some() { "prepare" } else { "the sealing of the release" };
    run.job(task, what, run.update.prepare_timeout, |run| {
        let in_release = |(context, line): (ServiceContext<'_>, _)| {
            run.describe_to(context.in_slot(release.id).as_candidate().in_release(line))
        };
        let build = builds(run).into_iter().map(in_release).collect();
        let for_root = run.update.root.iter().flat_map(|root| root.paths_in_release()).collect();
        Work::Prepare { slots: slots(run), release, build, for_root, snapshot: run.update.snapshot_paths() }
    })
    .map(drop)
}

pub(super) fn count_down(run: &mut AttemptRun<'_, '_>, limit: &mut TimeLimit) -> PhaseResult {
    let countdown = run.update.countdown;
    if countdown.is_zero() || run.attempt.from.is_none() {
        return Ok(());
    }
    decide::forecast(run)?;
    if run.allow(limit, countdown) {
        run.say(format!("switching in {countdown}"));
    }
    if run.turn.is_over(*limit) { Ok(()) } else { Err(Halt::Wait) }
}

/// The last thing before the service is touched, so that the guard's answer is fresh.
pub(super) fn ask_guard(
    run: &mut AttemptRun<'_, '_>,
    planned: &mut Option<Planned>,
    max_defer: &mut TimeLimit,
) -> PhaseResult {
    if let Some(due) = run.attempt.order.not_before.filter(|&due| due > run.turn.now) {
        max_defer.clear();
        return plan_for_later(run, planned, "the operator deferred it", Some(due));
    }
    if let Some(reason) = clearance::reason_to_wait(run)? {
        max_defer.clear();
        return plan_for_later(run, planned, &reason, None);
    }
    if run.attempt.order.force {
        return Ok(());
    }
    let reason = match (clearance::busy_member(run)?, clearance::run_in_the_way(run)?) {
        (None, None) => return Ok(()),
        (Some(reason), _) => reason,
        (None, Some(ServiceContext { name, service, .. })) => {
            let reason =
                format!("the {} {name} has to end first", if service.is_job() { "job" } else { "task" });
            let end = run.attempt.entered + SHORT_RUN.min(run.update.max_defer);
            if service.is_job() && planned.is_none() && run.turn.now < end {
                if run.allow(max_defer, run.update.max_defer) {
                    run.say(reason);
                }
                run.turn.wake_at(end);
                return Err(Halt::Wait);
            }
            reason
        }
    };
    run.allow(max_defer, run.update.max_defer);
    if run.turn.is_over(*max_defer) {
        return fail(format!("the service was still busy after max_defer ({})", run.update.max_defer));
    }
    plan_for_later(run, planned, &reason, None)
}
