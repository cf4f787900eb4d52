//! The rule above all features: a copy that should run, and has not been well for `alert_after`, pages once.
//!
//! It asks no feature and needs no permit, so nothing that is at work on a copy can keep the page from going out.

use std::collections::BTreeSet;

use super::transitions::book;
use crate::config::context::ServiceContext;
use crate::config::service::Policy;
use crate::model::copy::{Instance, Run, Stopping};
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Incident, Remedy, Topic};
use crate::model::job::Job;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::rollout::RolloutCause;
use crate::model::text;
use crate::model::time::{Moment, Span, Stamp, TimeLimit};
use crate::model::unwell::Unwell;
use crate::model::volatile::InstanceHealth;
use crate::model::wishes::Stopper;
use crate::plan::facts::MigrationStage;
use crate::plan::lifecycle::priority::Claim;
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{Scope, dependencies, health, situation};

/// So many planned starts in a row get their `startup_grace`. A copy that is restarted for ever must not be excused for ever.
const MOST_GRACES: u8 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// It has recovered, or is not meant to run.
    Settled,
    /// A page about the cause is out. Its time begins anew when that page ends.
    Covered,
    /// It looks well, and not yet for long. The time counts, and pages only if it fails again.
    Recovering,
    Excused,
    NotWell,
}

pub(super) fn note_crash(turn: &mut Turn<'_>, name: &Name, fault: Fault) {
    let last_run = turn.instance(name).and_then(|it| it.ready).map_or(Span::ZERO, |ready| turn.now - ready);
    book(turn, name, move |record| {
        let unwell = record.unwell.get_or_insert_default();
        (unwell.crash, unwell.last_run, unwell.grace) = (Some(fault), last_run, TimeLimit::default());
    });
}

pub(super) fn note_start(turn: &mut Turn<'_>, context: ServiceContext<'_>, reason: &Reason) {
    let is_planned = !matches!(reason, Reason::Failure(_) | Reason::Healed { .. } | Reason::RetryAfter);
    let (grace, takes_time) = (
        TimeLimit::after(turn.clock, context.service.startup_grace),
        context.service.is_probed() || context.service.external.is_some(),
    );
    book(turn, context.name, move |record| {
        // Any other is well as soon as it runs, and needs no record for that.
        if takes_time || record.unwell.is_some() {
            let unwell = record.unwell.get_or_insert_default();
            unwell.graces = unwell.graces.saturating_add(is_planned.into());
            unwell.grace =
                if is_planned && unwell.graces <= MOST_GRACES { grace } else { TimeLimit::default() };
        }
    });
}

/// An instance that works until a planned stop has ended the outage, although it has not had the time to prove that.
pub(super) fn note_stop(turn: &mut Turn<'_>, name: &Name, instance: &Instance, reason: &Reason) {
    let has_worked =
        turn.is_alive(instance) && turn.was_healthy(instance) && turn.healthy_for(instance) >= health::PROOF;
    let is_task = turn.config.services.get(name).is_some_and(|it| it.task);
    // A candidate that is dropped, or a predecessor, shows nothing about the instance that stays.
    let is_the_only = turn.instance(name).is_none();
    if reason.is_on_purpose() && has_worked && is_the_only && !is_task && turn.copy(name).unwell.is_some() {
        book(turn, name, |record| record.unwell = None);
    }
}

pub fn page_if_overdue(turn: &mut Turn<'_>, names: &[&Name]) {
    let mut overdue = Vec::new();
    for &name in names {
        let record = turn.copy(name);
        if record.unwell.is_none() && is_well(turn, name) {
            continue;
        }
        let Some(context) = turn.known_context(name) else { continue };
        let (standing, mut unwell) = (standing(turn, context), record.unwell.clone());
        match standing {
            Standing::Settled => unwell = None,
            Standing::Covered => {
                let crashed = unwell.filter(|it| it.crash.is_some());
                unwell = crashed.map(|it| {
                    Box::new(Unwell { crash: it.crash, last_run: it.last_run, ..Unwell::default() })
                })
            }
            Standing::Excused => unwell.iter_mut().for_each(|it| it.stop_counting(turn.clock)),
            Standing::Recovering | Standing::NotWell => unwell.get_or_insert_default().count(turn.clock),
        }
        if let Some(time) =
            unwell.as_ref().filter(|_| standing == Standing::NotWell).map(|it| it.time(turn.clock))
        {
            overdue.extend(is_overdue(turn, context, time).then_some((name, time)));
        }
        if unwell != record.unwell {
            book(turn, name, |it| it.unwell = unwell);
        }
    }
    // Causes come first. In a group, two can be down for each other's sake: then the one that has failed does.
    let all = BTreeSet::from_iter(overdue.iter().map(|(name, _)| *name));
    overdue.sort_by_cached_key(|(name, _)| {
        (causes(turn, name).filter(|it| all.contains(it)).count(), !has_crashed(turn, name))
    });
    let mut told = BTreeSet::new();
    for (name, time) in overdue {
        if !causes(turn, name).any(|other| told.contains(other)) {
            page(turn, name, time);
            told.extend((!turn.is_silenced(name)).then_some(name));
        }
    }
}

/// By the last look. That it lives just after a crash shows nothing.
fn is_well(view: &View<'_>, name: &Name) -> bool {
    view.instance(name).is_some_and(|instance| {
        let lives =
            if view.is_newborn(instance) { !has_crashed(view, name) } else { view.is_alive(instance) };
        let has_complaint = |it: &InstanceHealth| it.awaiting.is_some() || it.complaint(instance).is_some();
        // A failure that is blamed on a profiler or a new mode leaves no complaint.
        let has_failed =
            matches!(view.round.verdicts.get(&instance.id), Some(health::HealthVerdict::Failed(_)));
        lives
            && !has_failed
            && instance.ready.is_some()
            && !view.tally(instance.id).is_some_and(has_complaint)
    })
}

fn has_crashed(view: &View<'_>, name: &Name) -> bool {
    view.copy(name).unwell.as_ref().is_some_and(|it| it.crash.is_some())
}

fn standing(view: &View<'_>, context: ServiceContext<'_>) -> Standing {
    let (name, service, record) = (context.name, context.service, view.copy(context.name));
    if let Some(instance) = record.instance().filter(|_| is_well(view, name)) {
        let proof = Span::millis(service.alert_after.as_millis() / 2).min(service.stable_after);
        // A probe that fails now and then is no crash. A task shows that it works only by its end.
        let has_lasted = !service.task
            && instance.ready.is_some_and(|ready| health::last_sign_of_life(view, instance) - ready >= proof)
            && view.tally(instance.id).is_none_or(|it| it.excess_failures == 0);
        // A launch that has only been planned may yet fail.
        let is_proven =
            !view.round.started.contains(&instance.id) && (!has_crashed(view, name) || has_lasted);
        return if is_proven { Standing::Settled } else { Standing::Recovering };
    }
    let awaits_first_release = context.lacks_release() && record.instance().is_none();
    // The operator's stop of a dependency has taken it along.
    let is_stopped_along = || {
        matches!(record.run, Run::Due { reason: Reason::Dependency { .. }, .. })
            && !has_crashed(view, name)
            && situation::all_awaited(view, name).any(|other| view.is_stopped(other))
    };
    if view.is_stopped(name)
        || (matches!(record.run, Run::Exited { .. } | Run::Idle) && !is_run_held_up(view, name))
        || awaits_first_release
        || is_stopped_along()
    {
        return Standing::Settled;
    }
    if is_told_elsewhere(view, name) {
        return Standing::Covered;
    }
    let waits_for_a_plan = || {
        !has_crashed(view, name)
            && situation::all_awaited(view, name).any(|other| is_in_planned_step(view, other))
    };
    // The lead of its update answers for that time.
    let awaits_its_turn = record.instance().is_none() && view.is_claimed(name, Claim::AppDown);
    if view.is_paused(name)
        || awaits_its_turn
        || is_in_migration(view, name)
        || is_in_planned_step(view, name)
        || waits_for_a_plan()
    {
        Standing::Excused
    } else {
        Standing::NotWell
    }
}

/// Whether a run whose time has come waits for a dependency that is down, and not by the operator's wish.
fn is_run_held_up(view: &View<'_>, name: &Name) -> bool {
    view.facts.awaits_rollout(name, RolloutCause::Timetable)
        && situation::all_awaited(view, name)
            .last()
            .is_some_and(|it| view.stopper(it) != Some(Stopper::Operator))
}

/// A migration's job ends at its deadline.
fn is_in_migration(view: &View<'_>, name: &Name) -> bool {
    let migrates = |it: &Name| {
        matches!(view.facts.migration(it), Some(MigrationStage::Running | MigrationStage::RelatedJob))
    };
    migrates(name) || dependencies::migrating(view, name).is_some_and(migrates)
}

/// Whether it is being stopped on purpose, or is within the grace of a planned start. Each of those has a deadline.
fn is_in_planned_step(view: &View<'_>, name: &Name) -> bool {
    let (record, Some(service)) = (view.copy(name), view.config.services.get(name)) else { return false };
    let has_grace = |started: Moment| match &record.unwell {
        Some(unwell) => !unwell.grace.left(view.clock).is_zero(),
        None => view.now < started + service.startup_grace,
    };
    match &record.run {
        Run::Running(it) => {
            has_grace(it.started)
                && (view.is_newborn(it) || view.is_alive(it))
                && view.tally(it.id).is_none_or(|tally| tally.fault.is_none())
        }
        Run::AwaitingExternalStart { since, .. } => has_grace(*since),
        Run::Preflight { job, .. } => {
            let is_running = |job: Job| {
                (job.started == view.now || view.seen.families.contains_key(&job.id))
                    && job.age(view.clock) < job.timeout.min(service.startup_grace)
            };
            !has_crashed(view, name) && job.job().is_some_and(is_running)
        }
        Run::Due { .. } | Run::Held => {
            let is_stuck = view.open_incidents(name).any(|it| it.latest.kind == Kind::StopFailed);
            let has_dependents_stopping =
                || !has_crashed(view, name) && dependencies::has_later_ones_stopping(view, name);
            // A stop command also runs for one that has crashed.
            let is_planned = |it: &Stopping| {
                it.reason.is_on_purpose()
                    && (!it.instance.has_stop_command || view.seen.families.contains_key(&it.instance.id))
            };
            !is_stuck && (record.stopping.iter().any(is_planned) || has_dependents_stopping())
        }
        Run::Blocked { .. } | Run::Idle | Run::Stopped | Run::Exited { .. } | Run::GaveUp { .. } => false,
    }
}

/// One page about the cause is enough, unless a silence holds that page.
pub fn is_told_elsewhere(view: &View<'_>, name: &Name) -> bool {
    let is_told = |other: &Name| {
        (view.is_paged(other, &Topic::Outage) || has_other_page(view, other)) && !view.is_silenced(other)
    };
    let has_group_given_up =
        matches!(view.copy(name).run, Run::GaveUp { .. }) && view.config.parent(name).is_some();
    has_other_page(view, name)
        || causes(view, name).any(is_told)
        || view.config.ancestors(name).any(|(group, _)| is_told(group))
        || (has_group_given_up && view.config.whole_tree(name).iter().any(is_told))
}

/// The other copies for whose sake one is down.
fn causes<'a>(view: &View<'a>, name: &'a Name) -> impl Iterator<Item = &'a Name> + use<'a> {
    let (view, awaited) = (*view, situation::all_awaited(view, name));
    let culprit = move |it: &Name| match &view.copy(it).run {
        Run::Due { reason: Reason::Group { member, .. }, .. } if member != name => Some(member),
        _ => None,
    };
    culprit(name).into_iter().chain(awaited.flat_map(move |it| [Some(it), culprit(it)]).flatten())
}

/// Whether a page on another topic than its outage says that a copy is down.
fn has_other_page(view: &View<'_>, name: &Name) -> bool {
    let says_so = |incident: &Incident| match incident.topic {
        Topic::OwnStop => true,
        // A failure that has been seen since is news.
        Topic::Blind | Topic::Release => {
            view.open_incident(name, &Topic::Outage).is_none_or(|it| it.opened.at <= incident.opened.at)
        }
        Topic::Memory => view.is_stopped(name),
        Topic::Config => view.is_claimed(name, Claim::Renamed),
        _ => false,
    };
    let owner = view.config.deployment_of(name).map(|it| view.config.first_copy(it));
    let is_held_with_owner =
        |owner| view.is_claimed(name, Claim::Renamed) && view.is_paged(owner, &Topic::Config);
    view.open_incidents(name).any(|it| it.is_paged() && says_so(it)) || owner.is_some_and(is_held_with_owner)
}

fn is_overdue(turn: &mut Turn<'_>, context: ServiceContext<'_>, time: Span) -> bool {
    let (name, service) = (context.name, context.service);
    // Nothing is wrong with such a dependency, so nothing is being tried, as when a stranger has the port.
    let is_in_the_way = |other: &Name| {
        turn.is_stopped(other)
            || (situation::is_running_task(turn, other) && turn.copy(other).unwell.is_none())
    };
    let is_held_up = turn.instance(name).is_none()
        && has_crashed(turn, name)
        && situation::all_awaited(turn, name).any(is_in_the_way);
    let limit = if is_held_up { service.patience() } else { service.alert_after };
    match turn.instance(name) {
        // It may have recovered since the last look, and only a tick's probes can tell.
        Some(it)
            if !turn.is_newborn(it)
                && turn.is_alive(it)
                && (*turn.scope != Scope::All
                    || (turn.seen.probes_pending && (service.health.is_some() || it.sockets.is_some()))) =>
        {
            false
        }
        Some(_) => time >= limit,
        None => {
            turn.wake_at(turn.now + (limit - time));
            time >= limit
        }
    }
}

fn page(turn: &mut Turn<'_>, name: &Name, time: Span) {
    let (outage, record) = (turn.open_incident(name, &Topic::Outage), turn.copy(name));
    if outage.is_none() && turn.open_incident(name, &Topic::Blind).is_some() {
        return health::page_about_doubt(turn, name);
    }
    let state = match record.run {
        Run::Running(_) => "is not well",
        Run::Exited { .. } | Run::Idle => "has missed its time",
        _ => "is down",
    };
    let (fault, now) = (situation::fault(turn, name), turn.clock.stamp());
    // The incident's words do not change at each look, as the age of a heartbeat does.
    let cause = Some(outage.map_or(&fault, |it| &it.latest)).filter(|it| it.kind != Kind::Waiting);
    let cause =
        cause.map(|it| format!("{}; ", text::head(&text::one_line(&it.detail), 120))).unwrap_or_default();
    let (headline, next) =
        (format!("{name} {state}: {cause}{}", situation::activity(turn, name)), format!("status {name}"));
    if let Some((outage, escalation)) = outage.and_then(|it| Some((it, it.escalation.as_ref()?))) {
        // A reminder says how things stand by then. Where nothing more is tried, the last words say why.
        let is_left_alone = matches!(record.run, Run::GaveUp { .. })
            || matches!(outage.latest.kind, Kind::PortConflict | Kind::StopFailed | Kind::CannotTell)
            || turn
                .config
                .services
                .get(name)
                .is_some_and(|it| it.restart == Policy::Never || it.is_scheduled());
        if !is_left_alone && escalation.last_message.is_some_and(|sent| sent < turn.now) {
            turn.incident(name, Topic::Outage).page(headline, next, FollowUp::Remind);
        }
        return;
    }
    let began = Stamp { at: now.at - time, wall: now.wall_at(now.at - time) };
    // The log of a run that has only just begun would take the place of the one that shows the failure.
    let has_own_log = record.instance().map_or(has_crashed(turn, name), |it| {
        turn.tally(it.id).is_some_and(|tally| tally.complaint(it).is_some())
    });
    let needs_log = has_own_log && outage.is_none_or(|it| it.log.is_empty());
    let mut incident = turn.incident(name, Topic::Outage);
    if outage.is_none() {
        incident = incident.open(fault);
    }
    let incident = incident
        .amend(move |it| it.opened = if began.at < it.opened.at { began } else { it.opened })
        .page(headline, next, FollowUp::Remind);
    if needs_log {
        incident.capture_log(name);
    }
    turn.incident(name, Topic::Blind).close_by(Remedy::Merged);
}
