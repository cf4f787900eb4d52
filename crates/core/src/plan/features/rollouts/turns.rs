//! Whose turn it is, and whether that copy may be taken down now.

use std::collections::BTreeSet;

use crate::config::context::ServiceContext;
use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::observation::Listener;
use crate::model::reason::Reason;
use crate::model::rollout::{Replacement, Rollout, RolloutCopy};
use crate::model::volatile::InstanceHealth;
use crate::plan::dependencies;
use crate::plan::health::PROOF;
use crate::plan::lifecycle::Asker;
use crate::plan::lifecycle::successor::{listens, serves};
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub(super) fn entry(view: &View<'_>, name: &Name) -> RolloutCopy {
    RolloutCopy { name: name.clone(), listened: listens(view, name), stage: Replacement::Waiting }
}

/// The waiting copies of one service, in the order in which to try them. Those that do not serve cost nothing, and one
/// whose new port another copy has must wait for that copy.
pub(super) fn in_order(view: &View<'_>, rollout: &Rollout, service: &Name) -> Vec<usize> {
    let is_waiting = |&index: &usize| {
        rollout.copies[index].stage == Replacement::Waiting
            && view.config.service_of(&rollout.copies[index].name) == service
    };
    let mut order = Vec::from_iter((0..rollout.copies.len()).filter(is_waiting));
    order.sort_by_cached_key(|&index| {
let name = &rollout.copies[index].name;
let holder = view.context(name).and_then(|it| view.seen.ports.get(&it.port?));
let is_blocked = matches!(holder, Some(Listener::Family(id)) if view.instance(name).is_none_or(|own| own.id != *id));
(is_blocked, is_at_work(view, rollout, name), view.config.services.get_index_of(name))
});
    order
}

/// A copy whose start is still to be proved may be serving already.
fn is_at_work(view: &View<'_>, rollout: &Rollout, name: &Name) -> bool {
    let is_probed = view.config.services.get(name).is_some_and(|it| it.health.is_some());
    let has_failed_a_look = |it: &InstanceHealth| it.fault.is_some() || it.awaiting.is_some();
    view.living_instance(name).is_some_and(|it| !view.tally(it.id).is_some_and(has_failed_a_look))
        && (is_probed || !must_listen(rollout, view, name) || listens(view, name))
}

/// Only a service that is known to listen on its port is expected to.
fn must_listen(rollout: &Rollout, view: &View<'_>, name: &Name) -> bool {
    let service = view.config.service_of(name);
    rollout.copies.iter().any(|it| it.listened && view.config.service_of(&it.name) == service)
}

/// Why a copy cannot be taken down.
pub(super) enum Hindrance<'a> {
    /// Another copy is on its way up.
    Coming,
    /// This copy has been replaced, and does not serve.
    Failing(&'a Name),
    LastThatServes,
}

pub(super) fn hindrance<'a>(
    turn: &mut Turn<'a>,
    rollout: &Rollout,
    context: ServiceContext<'a>,
) -> Option<Hindrance<'a>> {
    let (view, name) = (turn.view, context.name);
    let others = Vec::from_iter(view.config.with_siblings(name).iter().filter(|it| *it != name));
    if others.is_empty() || context.service.task || !is_at_work(&view, rollout, name) {
        return None;
    }
    let must_listen = must_listen(rollout, &view, name);
    let replaced = BTreeSet::from_iter(
        rollout.copies.iter().filter(|it| it.stage != Replacement::Waiting).map(|it| &it.name),
    );
    for &other in others.iter().filter(|it| !view.is_stopped(it)) {
        let record = view.copy(other);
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
            }
            _ => false,
        };
        if replaced.contains(other)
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
    (!others.iter().any(|other| serves(&view, other, must_listen))).then_some(Hindrance::LastThatServes)
}

/// Has wake-ups look at a copy until it serves.
pub(super) fn await_copy(turn: &mut Turn<'_>, name: &Name) {
    if let Some((context, instance)) = turn.context(name).zip(turn.instance(name)) {
        turn.wake_at(instance.started + PROOF);
        crate::plan::health::await_readiness(turn, context, instance);
    }
}
