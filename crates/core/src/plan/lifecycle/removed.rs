//! Stops and forgets the copies that have left the config.

use std::collections::BTreeSet;

use super::transitions::{enter, transition, wish};
use super::{handover, successor};
use crate::model::copy::{Instance, Run};
use crate::model::incident::Remedy;
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::process::Signal;
use crate::model::reason::Reason;
use crate::model::stop::StopPhase;
use crate::model::wishes::{HoldKind, Stopper};
use crate::plan::dependencies;
use crate::plan::facts::MigrationStage;
use crate::plan::lifecycle::priority::Asker;
use crate::plan::lifecycle::transitions::Transition;
use crate::plan::notices::WarmRestartEnd;
use crate::plan::scope::Scope;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub fn retire_removed(turn: &mut Turn<'_>) {
    let (config, records) = (turn.config, turn.copies());
    if *turn.scope != Scope::All {
        return;
    }
    for (name, _) in
        records.iter().filter(|(name, it)| !config.services.contains_key(*name) && it.run != Run::Stopped)
    {
        if end_handover(turn, name) {
            continue;
        }
        if turn.facts.migration(name) != Some(MigrationStage::Running)
            && turn.may(name, Asker::Upkeep).is_ok()
            && !stands_in(turn, name)
        {
            stop_removed(turn, name);
        }
    }
    for orphan in turn.incidents().iter().filter(|it| it.is_open() && !config.is_subject(&it.subject)) {
        turn.incident(&orphan.subject, orphan.topic.clone()).close_by(Remedy::ConfigChange);
    }
}

/// Whether a dropped copy is kept, because none of those that stay serves yet. One is enough.
fn stands_in(view: &View<'_>, name: &Name) -> bool {
    let (service, must_listen) = (&view.copy(name).service, successor::listens(view, name));
    let (staying, serves) =
        (view.config.copies_of(service), |it: &Name| successor::serves(view, it, must_listen));
    let is_awaited = |it: &Name| {
        !view.is_stopped(it)
            && !matches!(view.copy(it).run, Run::Exited { .. })
            && view.context(it).is_some_and(|it| !it.service.task)
            && dependencies::missing(view, it).is_none()
    };
    let Some(own) = view.instance(name) else { return false };
    let needs_its_port = |it: &Name| view.context(it).is_some_and(|it| successor::needs_port_of(it, own));
    !staying.iter().any(|it| serves(it) || needs_its_port(it))
        && staying.iter().any(is_awaited)
        && still_running(view)
            .find(|&(copy, its_service)| its_service == service && serves(copy))
            .is_some_and(|(copy, _)| copy == name)
}

/// The wish is recorded, since an edit may bring the copy back before it is forgotten.
pub fn stop_removed_by_hand(turn: &mut Turn<'_>, name: &Name) {
    super::requests::set_stop(turn, name, Some(Stopper::Operator));
    end_handover(turn, name);
    stop_removed(turn, name);
}

fn end_handover(turn: &mut Turn<'_>, name: &Name) -> bool {
    handover::cut_short(turn, name, WarmRestartEnd::Interrupted(Reason::Removed.to_string()))
}

fn stop_removed(turn: &mut Turn<'_>, name: &Name) {
    transition(turn, name, Transition::RetireBeside(Reason::Removed));
    enter(turn, name, Run::Stopped, Reason::Removed);
}

/// The copies that have left the config and still run, as they do during a pause or while no other serves. Each comes with its service.
pub fn still_running<'a>(view: &View<'a>) -> impl Iterator<Item = (&'a Name, &'a Name)> + use<'a> {
    let config = view.config;
    view.copies()
        .iter()
        .filter(|(name, it)| !config.services.contains_key(*name) && it.serving().any(|it| !it.external))
        .map(|(name, it)| (name, &it.service))
}

/// The config no longer says what a removed service depends on, so its instance does.
pub(super) fn has_removed_dependent_stopping(view: &View<'_>, name: &Name, own: &Instance) -> bool {
    let removed = view
        .copies()
        .iter()
        .filter(|(name, it)| !it.stopping.is_empty() && !view.config.services.contains_key(*name));
    // Going by the order of their starts as well, two stops cannot wait for each other.
    removed.flat_map(|(_, record)| &record.stopping).any(|stop| {
        stop.instance.depends_on.contains(name)
            && stop.instance.started >= own.started
            && !matches!(stop.progress.phase, StopPhase::Killed { .. })
    })
}

/// Forgets those of the copies that have left the config and have no process or job, and the wishes about them.
pub fn forget<'n>(turn: &mut Turn<'_>, names: impl IntoIterator<Item = &'n Name>) {
    let config = turn.config;
    let is_gone = |name: &&Name| {
        !config.services.contains_key(*name)
            && turn.copy(name).instances().next().is_none()
            && turn.copy(name).jobs().next().is_none()
    };
    let gone = BTreeSet::from_iter(names.into_iter().filter(is_gone));
    for name in &gone {
        transition(turn, name, Transition::Forget);
    }
    let is_on_record = |name: &Name| {
        turn.copies().iter().any(|(copy, it)| {
            !gone.contains(copy)
                && !config.services.contains_key(copy)
                && (copy == name || it.service == *name)
        })
    };
    let unknown = BTreeSet::from_iter(
        turn.wished_for()
            .filter(|it| !config.is_subject(it) && !config.has_service(it) && !is_on_record(it))
            .cloned(),
    );
    if !unknown.is_empty() {
        wish(turn, move |wishes| wishes.forget(&unknown));
    }
}

/// Ends a tick.
pub fn clean_up(turn: &mut Turn<'_>) {
    let now = turn.now;
    wish(turn, move |wishes| wishes.pauses.expire(now));
    for end in turn.holds(HoldKind::Pause).ends() {
        turn.wake_at(end);
    }
    if *turn.scope != Scope::All {
        return;
    }
    forget(turn, turn.copies().keys());
    transition(turn, &Name::tickwarden(), Transition::ForgetTalliesOfEnded);
    // A tick that was killed could not end its probes. No probe may run for longer than a tick.
    for (&id, family) in turn.seen.families.range(turn.config.owner(Purpose::Probe).marks()) {
        if family.age > turn.config.tick_timeout {
            turn.signal(id, family.everyone(), Signal::KILL);
        }
    }
}
