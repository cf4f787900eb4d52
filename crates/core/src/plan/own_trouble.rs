//! Incidents about tickwarden itself: its config and its state.

use std::collections::BTreeSet;
use std::path::Path;

use super::lifecycle;
use crate::model::event::{Event, EventKind};
use crate::model::finding::{Fault, Kind};
use crate::model::history::History;
use crate::model::incident::{FollowUp, Remedy, Summary, Topic};
use crate::model::name::Name;
use crate::model::time::Stamp;
use crate::plan::driver::Planner;
use crate::plan::effects::PlanItem;
use crate::plan::turn::Turn;
use crate::stored::LostRecord;

pub enum Mishap<'m> {
    /// The state is new, and goes on from where the journal ends.
    NewState(&'m History),
    /// A rename or a deploy has moved the config from here. That alone is no reason to restart anything.
    ConfigMoved(&'m Path),
    StateDamaged {
        damage: &'m str,
        loss: &'m Loss,
    },
    /// The state can be written again. `told` are the channels that have heard of the trouble.
    StateWasUnwritable {
        since: Stamp,
        cause: &'m str,
        told: BTreeSet<Name>,
    },
}

/// What a damaged state file has cost.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Loss {
    /// Its copy has made up for it.
    Nothing,
    Records(Vec<LostRecord>),
    Everything,
}

/// Books whether the config file is usable. Returns whether this error is news.
pub fn book_config(planner: &mut Planner<'_>, error: Option<&str>) -> bool {
    let own = Name::tickwarden();
    planner.run(|turn| {
        let Some(fault) = error.map(|error| Fault::new(Kind::ConfigInvalid, error)) else {
            turn.incident(&own, Topic::Config).close_by(Remedy::ConfigChange);
            return false;
        };
        turn.list_finding(&own, fault.clone());
        if turn.open_incident(&own, &Topic::Config).is_some_and(|incident| incident.latest == fault) {
            return false;
        }
        let headline = "the config is broken; the last good one stays in force".to_owned();
        turn.incident(&own, Topic::Config).open(fault.clone()).emit(EventKind::Finding(fault)).page(
            headline,
            "doctor".into(),
            FollowUp::Resolve,
        );
        true
    })
}

pub fn book(planner: &mut Planner<'_>, mishap: Mishap<'_>) {
    let own = Name::tickwarden();
    planner.run(|turn| match mishap {
        Mishap::NewState(history) => {
            turn.output(PlanItem::LastIncident(history.last_id()));
            for open in history.incidents.values().filter(|incident| incident.closed_at.is_none()) {
                let summary = Summary {
                    closed_at: Some(turn.wall()),
                    healed_by: Some(Remedy::StateRecovery),
                    ..open.clone()
                };
                let what = EventKind::IncidentClosed { summary };
                turn.output(PlanItem::Event(Box::new(Event {
                    at: turn.wall(),
                    subject: open.subject.clone(),
                    incident: Some(open.id),
                    what,
                })));
            }
        }
        Mishap::ConfigMoved(old) => {
            lifecycle::follow_move(turn, old.parent().unwrap_or(old));
            turn.emit(
                &own,
                EventKind::ConfigMoved { from: old.to_owned(), to: turn.config.places.config.clone() },
            );
        }
        Mishap::StateDamaged { damage, loss } => report_damage(turn, damage, loss),
        Mishap::StateWasUnwritable { since, cause, told } => turn
            .incident(&own, Topic::Storage)
            .open(Fault::new(Kind::StateUnwritable, cause))
            .amend(move |it| it.opened = since)
            .page(cause.to_owned(), "doctor".into(), FollowUp::Resolve)
            .amend(|it| {
                it.escalation.iter_mut().zip([told]).for_each(|(escalation, told)| escalation.told = told)
            })
            .close(),
    });
}

/// A person is needed only if something is lost.
fn report_damage(turn: &mut Turn<'_>, damage: &str, loss: &Loss) {
    let (outcome, headline) = match loss {
Loss::Nothing => ("it was set aside, and restored from its copy".into(), None),
Loss::Records(records) => {
for record in records.iter().filter_map(LostRecord::copy) {
lifecycle::doubt_task(turn, &record);
}
let list = Vec::from_iter(records.iter().map(ToString::to_string)).join(", ");
(format!("it was set aside, and all of it is kept but: {list}"), Some("a part of the stored state was lost"))
}
Loss::Everything => (
"running services are found again, but stops, pauses and budgets are lost; if the whole directory went, run `tickwarden install` again".into(),
Some("the stored state was lost"),
),
};
    let (own, fault) = (Name::tickwarden(), Fault::new(Kind::StateDamaged, format!("{damage}; {outcome}")));
    turn.list_finding(&own, fault.clone());
    let mut incident =
        turn.incident(&own, Topic::Storage).open(fault.clone()).emit(EventKind::Finding(fault));
    if let Some(headline) = headline {
        incident = incident.page(headline.into(), "status".into(), FollowUp::Nothing);
    }
    incident.close_by(Remedy::StateRecovery);
}
