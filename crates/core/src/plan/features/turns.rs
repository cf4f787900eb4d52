//! Whose turn it is in a rollout, and whether that copy may be taken down now. Restarts, edits and updates all ask here.

use std::collections::BTreeSet;

use crate::config::context::ServiceContext;
use crate::model::copy::Run;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::observation::Listener;
use crate::model::reason::Reason;
use crate::model::rollout::{Replacement, Rollout, RolloutCopy};
use crate::plan::dependencies;
use crate::plan::health::PROOF;
use crate::plan::lifecycle::successor::{listens, needs_port_of, serves};
use crate::plan::lifecycle::{Asker, handover};
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub(super) fn entry(view: &View<'_>, name: &Name) -> RolloutCopy {
    RolloutCopy { name: name.clone(), listened: listens(view, name), stage: Replacement::Waiting }
}

pub(super) fn is_for_service_of(view: &View<'_>, rollout: &Rollout, name: &Name) -> bool {
    let service = view.config.service_of(name);
    !rollout.is_by_hand()
        && rollout.copies.first().is_some_and(|it| view.config.service_of(&it.name) == service)
}

/// A start for any other reason has done what the rollout was for. So a copy that was down joins it, and halts it if it fails.
pub(super) fn note_start(view: &View<'_>, rollout: &mut Rollout, name: &Name) {
    if is_for_service_of(view, rollout, name) && rollout.copies.iter().all(|it| it.name != *name) {
        rollout.copies.push(entry(view, name));
    }
    for it in rollout.copies.iter_mut().filter(|it| it.name == *name && it.stage == Replacement::Waiting) {
        it.stage = Replacement::Restarting { since: view.now };
    }
}

/// The waiting copies of one service, in the order in which to try them. Those that do not serve cost nothing, and one
/// whose new port another copy has must wait for that copy.
pub(super) fn in_order(view: &View<'_>, rollout: &Rollout, service: &Name) -> Vec<usize> {
    let is_waiting = |&index: &usize| {
        rollout.copies[index].stage == Replacement::Waiting
            && view.config.service_of(&rollout.copies[index].name) == service
    };
    let mut order = Vec::from_iter((0..rollout.copies.len()).filter(is_waiting));
    let must_listen = must_listen(view, rollout, service);
    order.sort_by_cached_key(|&index| {
        let name = &rollout.copies[index].name;
        let holder = view.context(name).and_then(|it| view.seen.ports.get(&it.port?));
        let own = view.instance(name).map(|it| it.id);
        let is_in_the_way = |other: &Name| {
            other != name
                && view
                    .context(name)
                    .zip(view.instance(other))
                    .is_some_and(|(it, other)| needs_port_of(it, other))
        };
        let is_blocked = matches!(holder, Some(Listener::Family(id)) if own != Some(*id))
            || (changes_kind_of_port(view, name)
                && view.config.with_siblings(name).iter().any(is_in_the_way));
        (is_blocked, worth(view, name, must_listen), view.config.services.get_index_of(name))
    });
    order
}

/// Whether an edit has turned a copy's `port` into `listen`, or back.
fn changes_kind_of_port(view: &View<'_>, name: &Name) -> bool {
    let (old, new) = (view.instance(name), view.config.services.get(name));
    old.zip(new).is_some_and(|(old, new)| old.sockets.is_some() != new.listen.is_some())
}

/// What is lost while a copy is down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Worth {
    /// It is down, or has failed from its start.
    Nothing,
    /// It has served, and has now failed as many probes as its service allows. The probe may be what was edited.
    Failing,
    /// It has served, and has failed its last look.
    Unwell,
    /// It serves, as far as is known. One whose start is still to be proved may do so already.
    Serving,
}

fn worth(view: &View<'_>, name: &Name, must_listen: bool) -> Worth {
    let Some(instance) = view.living_instance(name) else { return Worth::Nothing };
    let probe = view.config.services.get(name).and_then(|it| it.health.as_ref());
    let tally = view.tally(instance.id).cloned().unwrap_or_default();
    let has_failed_a_look = tally.fault.is_some() || (tally.awaiting.is_some() && !is_in_doubt(view, name));
    match probe {
        None if must_listen && !listens(view, name) => Worth::Nothing,
        _ if !has_failed_a_look => Worth::Serving,
        _ if instance.ready.is_none() => Worth::Nothing,
        Some(probe) if tally.failures >= probe.failures => Worth::Failing,
        _ => Worth::Unwell,
    }
}

fn is_in_doubt(view: &View<'_>, name: &Name) -> bool {
    view.open_incident(name, &Topic::Blind).is_some()
}

/// Only a service that is known to listen on its port is expected to.
fn must_listen(view: &View<'_>, rollout: &Rollout, service: &Name) -> bool {
    rollout.copies.iter().any(|it| it.listened && view.config.service_of(&it.name) == service)
}

/// Why a copy cannot be taken down.
pub(super) enum Hindrance<'a> {
    /// Another copy is on its way up.
    Coming,
    /// This copy has been replaced or has crashed, and does not serve.
    Failing(&'a Name),
    LastThatServes,
    /// It cannot be told whether this other copy serves, and no third one does.
    Doubt(&'a Name),
}

pub(super) fn hindrance<'a>(
    turn: &mut Turn<'a>,
    rollout: &Rollout,
    context: ServiceContext<'a>,
) -> Option<Hindrance<'a>> {
    let (view, name) = (turn.view, context.name);
    let others = Vec::from_iter(view.config.with_siblings(name).iter().filter(|it| *it != name));
    let must_listen = must_listen(&view, rollout, view.config.service_of(name));
    let own = worth(&view, name, must_listen);
    if others.is_empty() || context.service.task || own == Worth::Nothing {
        return None;
    }
    let replaced = BTreeSet::from_iter(
        rollout.copies.iter().filter(|it| it.stage != Replacement::Waiting).map(|it| &it.name),
    );
    for &other in others.iter().filter(|it| !view.is_stopped(it)) {
        let record = view.copy(other);
        if record.handover.is_some() {
            return Some(Hindrance::Coming);
        }
        let has_failed = record.restarts.has_grown_since(rollout.began) && record.restarts.unsettled() > 0;
        let is_coming = match &record.run {
            Run::Running(instance) => {
                !serves(&view, other, must_listen)
                    && view.now - instance.started <= context.service.startup_grace.max(PROOF)
            }
            Run::Due { reason, .. } | Run::Preflight { reason, .. } => {
                !matches!(reason, Reason::Failure(_))
                    && view.may(other, Asker::start_for(reason)).is_ok()
                    && !dependencies::waits_in_vain(&view, other)
                    && !context.lacks_release()
            }
            _ => false,
        };
        // It is the next to start, and shows at no cost whether the new code or settings work.
        let goes_first = !rollout.is_by_hand()
            && matches!(
                record.run,
                Run::Due { reason: Reason::Failure(_), .. }
                    | Run::Preflight { reason: Reason::Failure(_), .. }
            )
            && view.may(other, Asker::Upkeep).is_ok();
        if (goes_first || replaced.contains(other))
            && (has_failed
                || !(is_coming || serves(&view, other, must_listen) || !record.stopping.is_empty()))
        {
            return Some(Hindrance::Failing(other));
        }
        if is_coming {
            await_copy(turn, other);
            return Some(Hindrance::Coming);
        }
    }
    let (in_doubt, serving): (Vec<&Name>, Vec<&Name>) =
        others.iter().filter(|it| serves(&view, it, must_listen)).partition(|it| is_in_doubt(&view, it));
    let is_no_worse_off = match own {
        Worth::Nothing | Worth::Failing => true,
        Worth::Unwell => {
            others.iter().any(|it| matches!(worth(&view, it, must_listen), Worth::Unwell | Worth::Failing))
        }
        Worth::Serving => false,
    };
    (serving.is_empty() && !is_no_worse_off && !handover::shares_socket(&view, context))
        .then(|| in_doubt.first().map_or(Hindrance::LastThatServes, |it| Hindrance::Doubt(it)))
}

/// Has wake-ups look at a copy until it serves.
pub(super) fn await_copy(turn: &mut Turn<'_>, name: &Name) {
    if let Some((context, instance)) = turn.context(name).zip(turn.instance(name)) {
        turn.wake_at(instance.started + PROOF);
        crate::plan::health::await_readiness(turn, context, instance);
    }
}
