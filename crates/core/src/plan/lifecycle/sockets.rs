//! Keeps a shared socket open for as long as something is going to serve it, and no longer.
//!
//! A launch opens it. Nothing is stored for this: what is held is observed, and what is wanted follows from the records.

use std::collections::{BTreeMap, BTreeSet};

use super::priority::{Asker, Claim};
use crate::config::context::ServiceContext;
use crate::model::action::Action;
use crate::model::copy::{CopyState, Run};
use crate::model::finding::{Fault, Kind};
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::socket::{Holding, Obstacle, Separation, SocketAddress};
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{dependencies, health};

/// What keeps a copy from getting its socket. The outer `None` is until that has been looked at.
pub(super) fn obstacle(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Option<Obstacle>> {
    match &context.service.listen {
        Some(address) if turn.seen.sockets.get(address) != Some(&Holding::Held) => {
            turn.ask(Question::Socket(address.clone()), |it| it.current_look.sockets.get(address).cloned())
        }
        _ => Some(None),
    }
}

pub(super) fn fault(view: &View<'_>, context: ServiceContext<'_>, obstacle: &Obstacle) -> Fault {
    match (obstacle, context.service.listen.as_ref().and_then(SocketAddress::port)) {
        (Obstacle::Taken(holder), port) => health::port_conflict(view, port.unwrap_or_default(), holder),
        (Obstacle::Other(cause), _) => Fault::new(Kind::PortConflict, cause),
    }
}

/// Whether a connection that waits for a copy's next start has an end to that wait in sight.
fn is_coming(view: &View<'_>, name: &Name, record: &CopyState) -> bool {
    match &record.run {
        // Its next start is not in sight, and the address that it has may not be the config's.
        Run::Running(instance) if view.is_alive(instance) => {
            instance.is_private() && !view.is_claimed(name, Claim::Renamed)
        }
        Run::Running(instance) => {
            view.is_newborn(instance)
                || view.may(name, Asker::RestartRule).is_ok()
                || view.is_being_switched(name)
        }
        Run::Due { reason, .. } | Run::Preflight { reason, .. } => {
            (reason.is_asked_for() || !view.is_paused(name))
                && !view.is_claimed(name, Claim::Renamed)
                && !dependencies::waits_in_vain(view, name)
                && (view.is_being_switched(name) || view.context(name).is_some_and(|it| !it.lacks_release()))
        }
        Run::Held => view.is_being_switched(name) || !view.is_paused(name),
        Run::Blocked { .. }
        | Run::AwaitingExternalStart { .. }
        | Run::Idle
        | Run::Stopped
        | Run::Exited { .. }
        | Run::GaveUp { .. } => false,
    }
}

/// It looks at all copies whatever the scope is, since they share their sockets.
pub fn tend_sockets(turn: &mut Turn<'_>) {
    let view = turn.view;
    let (mut wanted, mut open) = (BTreeSet::new(), BTreeSet::from_iter(view.seen.sockets.keys()));
    let mut unheld = BTreeMap::new();
    for (name, record) in view.copies() {
        let next = view.config.services.get(name).and_then(|it| it.listen.as_ref());
        wanted.extend(next.filter(|_| is_coming(&view, name, record)));
        wanted.extend(record.serving().filter(|it| view.is_newborn(it)).filter_map(|it| it.shared_socket()));
        for instance in record.unsignalled().filter(|it| it.sockets.is_some() && view.is_alive(it)) {
            let Some(address) = instance.shared_socket() else { continue };
            let separation = view.seen.separated.get(&instance.id);
            if separation != Some(&Separation::EarlierPort) {
                wanted.insert(address);
            }
            if view.seen.sockets.get(address) != Some(&Holding::Held) && separation.is_none() {
                unheld.entry(address).or_insert(name);
            }
        }
        // On a full disk, a socket may be held and not be on record.
        open.extend(record.stopping.iter().filter_map(|it| it.instance.shared_socket()));
    }
    for (address, name) in unheld {
        turn.act(Action::HoldSocket { service: name.clone(), address: address.clone() });
    }
    for address in open.difference(&wanted) {
        turn.act(Action::CloseSocket((*address).clone()));
    }
}
