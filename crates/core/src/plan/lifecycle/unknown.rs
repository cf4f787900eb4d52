//! Adopts or stops the processes that a copy's record does not know.

use super::supervise::lost_release;
use super::transitions::{amend, enter};
use super::{start, stop};
use crate::config::context::ServiceContext;
use crate::model::copy::{CopyState, Instance, Run};
use crate::model::event::EventKind;
use crate::model::incident::Topic;
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::observation::{Family, Listener};
use crate::model::reason::Reason;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub(super) fn families_of<'a>(
    view: &View<'a>,
    name: &Name,
) -> impl Iterator<Item = (&'a Mark, &'a Family)> + use<'a> {
    view.seen.families.range(view.config.owner(Purpose::Service(name)).marks())
}

/// Deals with processes that wear this copy's mark although the state does not know them, as
/// after the state was lost. One is adopted if the copy should run; no other may stay.
pub fn claim_unknown(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    let (name, record) = (context.name, turn.copy(context.name));
    let mut is_wanted = matches!(record.run, Run::Due { .. } | Run::Blocked { .. });
    let under_former_name = record
        .serving()
        .filter(|it| it.former_name.is_some())
        .filter_map(|it| turn.view.seen.families.get_key_value(&it.id));
    for (&id, family) in Vec::from_iter(families_of(turn, name).chain(under_former_name)) {
        match (record.serving().find(|it| it.id == id), family.leader) {
            // With no leader on record, the start was interrupted before its result was saved.
            (Some(known), Some(leader)) if known.leader.is_none() => {
                amend(turn, name, id, move |it| it.leader = Some(leader));
                turn.emit(name, EventKind::Adopted { instance: id, pid: leader.pid });
            }
            (Some(known), Some(successor)) if known.leader != Some(successor) => {
                amend(turn, name, id, move |it| (it.leader, it.handed_over) = (Some(successor), true));
                turn.emit(name, EventKind::HandedOver { instance: id, pid: successor.pid });
            }
            _ if [record]
                .into_iter()
                .chain(turn.copies().values())
                .flat_map(CopyState::instances)
                .any(|it| it.id == id) => {}
            (_, leader) => {
                let instance = Instance {
                    leader,
                    started: turn.now - family.age,
                    ..start::new_instance(context, id, turn.now)
                };
                let Some(leader) = leader.filter(|_| std::mem::take(&mut is_wanted)) else {
                    // A stop command that goes by a name would stop the instance on record.
                    stop::begin_stop(
                        turn,
                        name,
                        Instance { has_stop_command: false, ..instance },
                        Reason::Stray,
                    );
                    continue;
                };
                let is_held = |port: &u16| turn.seen.ports.get(port) == Some(&Listener::Family(id));
                let held =
                    context.service.ports().into_iter().find(is_held).filter(|_| context.lacks_release());
                enter(
                    turn,
                    name,
                    Run::Running(Instance { port: held.or(instance.port), ..instance }),
                    Reason::Leftovers,
                );
                turn.emit(name, EventKind::Adopted { instance: id, pid: leader.pid });
                if context.lacks_release() {
                    // `supervise` pages about it.
                    turn.incident(name, Topic::Release).report_finding(lost_release());
                }
            }
        }
    }
}
