//! What is wrong with a copy that is not well, and what is being tried or waited for, in words for a person.

use super::dependencies;
use super::lifecycle::Asker;
use crate::model::copy::Run;
use crate::model::finding::{Fault, Kind};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::volatile::Listening;
use crate::model::wishes::Stopper;
use crate::plan::view::View;

/// The copy for which a start waits, or without which a running one cannot be well.
pub(super) fn awaited<'a>(view: &View<'a>, name: &Name) -> Option<&'a Name> {
    let in_order = match &view.copy(name).run {
        Run::Due { reason, .. } => dependencies::awaited(view, name, reason),
        _ => None,
    };
    dependencies::missing(view, name).or(in_order)
}

/// That copy, the one for which it waits, and so on. The start order has no cycle.
pub(super) fn all_awaited<'a>(view: &View<'a>, name: &Name) -> impl Iterator<Item = &'a Name> + use<'a> {
    let view = *view;
    std::iter::successors(awaited(&view, name), move |other| {
        awaited(&view, other).filter(|_| !view.is_stopped(other))
    })
}

pub(super) fn is_running_task(view: &View<'_>, name: &Name) -> bool {
    view.config.services.get(name).is_some_and(|it| it.task) && view.instance(name).is_some()
}

pub(super) fn fault(view: &View<'_>, name: &Name) -> Fault {
    let record = view.copy(name);
    let tally = record.instance().and_then(|it| Some((it, view.tally(it.id)?)));
    let of_look = tally.and_then(|(instance, tally)| tally.complaint(instance));
    let of_start =
        tally.and_then(|(_, it)| it.awaiting.as_ref()).map(|cause| Fault::new(Kind::StartFailed, cause));
    let of_record = match &record.run {
        Run::Blocked { fault, .. } | Run::GaveUp { fault, .. } => Some(fault.clone()),
        _ => record.unwell.as_ref().and_then(|it| it.crash.clone()),
    };
    let has_ended = record.instance().is_some_and(|it| !view.is_newborn(it) && !view.is_alive(it));
    of_look
        .or(has_ended.then(|| Fault::new(Kind::Dead, "the process has ended")))
        .or(of_record)
        .or(of_start)
        .unwrap_or_else(|| Fault::new(Kind::Waiting, "it has not come up"))
}

/// It has no countdown in it, which would make each tick write the state.
pub(super) fn activity(view: &View<'_>, name: &Name) -> String {
    let record = view.copy(name);
    if let Some(other) = all_awaited(view, name).last() {
        if matches!(&view.copy(other).run, Run::Due { reason: Reason::Group { member, .. }, .. } if member == name)
        {
            return "its group is being restarted for it".into();
        }
        let verb = if record.instance().is_some() { "it is left running, and waits" } else { "it waits" };
        return format!("{verb} for {other}, which {}", condition(view, other));
    }
    if let Some(words) = view.facts.activity(name) {
        return words.into();
    }
    if !record.stopping.is_empty() && record.instance().is_none() {
        return "its last process is being stopped".into();
    }
    let restart = || match (record.restarts.unsettled(), view.config.services.get(name)) {
        (1.., _) if view.context(name).is_some_and(|it| !it.escalates()) => "another restart".into(),
        (count @ 1.., Some(service)) if view.config.parent(name).is_none() => {
            format!("restart {count} of {}", service.budget().attempts)
        }
        _ => "a start".into(),
    };
    match &record.run {
        Run::Running(instance) => match view.tally(instance.id) {
            Some(tally) if tally.fault.is_some() => match record.restarts.unsettled() {
                0 => "it is restarted if it goes on failing".into(),
                count => format!(
                    "{} did not help, and it is restarted if it goes on failing",
                    crate::model::text::count(count, "restart")
                ),
            },
            Some(tally) if tally.listening == Some(Listening::Never) => "it is left running".into(),
            _ => format!("{} is being tried", restart()),
        },
        Run::Due { reason, .. } => match view.may(name, Asker::start_for(reason)) {
            Err(denial) => format!("it {}", denial.condition()),
            Ok(_) => format!("{} is to come", restart()),
        },
        Run::Blocked { .. } => "something that tickwarden will not touch is in its way".into(),
        Run::Preflight { .. } => "its preflight is running".into(),
        Run::AwaitingExternalStart { .. } => {
            "its start command has been run, and no process is there yet".into()
        }
        Run::Held => "it is kept down for healing or a rollback".into(),
        Run::Idle => "it waits for its time".into(),
        Run::Stopped | Run::Exited { .. } | Run::GaveUp { .. } => "nothing more is being tried".into(),
    }
}

/// As the rest of a sentence about a copy that is waited for.
fn condition(view: &View<'_>, name: &Name) -> &'static str {
    match &view.copy(name).run {
        _ if view.stopper(name) == Some(Stopper::Config) => "has `autostart = false` and was not started",
        _ if view.is_stopped(name) => "was stopped",
        _ if view.is_being_switched(name) => "is being updated",
        _ if is_running_task(view, name) => "is a task that has not ended",
        _ if view.is_paused(name) => "is paused and not healthy",
        _ if view.context(name).is_some_and(|it| it.lacks_release()) => "has no release",
        Run::GaveUp { .. } => "has given up",
        Run::Running(_) => "is not healthy",
        _ => "is down",
    }
}
