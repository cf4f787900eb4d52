//! Tells the other channels about one that does not deliver.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::Config;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{Escalation, FollowUp, Topic};
use crate::model::name::Name;
use crate::model::state::State;
use crate::model::time::{Span, Stamp};
use crate::plan::Plan;
use crate::plan::incidents::{IncidentBook, IncidentChange};

const ALERT_AFTER: Span = Span::hours(1);

pub(super) fn tell_other_channels(config: &Config, state: &mut State, plan: &mut Plan) {
    let (own, now) = (Name::tickwarden(), state.clock.stamp());
    let failing = BTreeMap::from_iter(
        state.outbox.channels.iter().filter(|(name, _)| config.channels.contains_key(*name)).filter_map(
            |(name, queue)| {
                let since = queue.failing_since.filter(|&since| now.at - since >= ALERT_AFTER)?;
                Some((name.clone(), (since, queue.trouble(name)?)))
            },
        ),
    );
    let open = state
        .open_incidents(&own)
        .filter_map(|it| if let Topic::Channel(name) = &it.topic { Some(name.clone()) } else { None });
    let open = BTreeSet::from_iter(open);
    let mut book = IncidentBook::new(state, plan);
    for name in open.iter().filter(|it| !failing.contains_key(*it)) {
        book.change(&own, &Topic::Channel(name.clone()), IncidentChange::Close);
    }
    for (name, (since, trouble)) in failing.into_iter().filter(|(name, _)| !open.contains(name)) {
        let escalation = Escalation::new(
            format!("alerts do not arrive through {name}"),
            format!("escalate --test {name}"),
            FollowUp::Resolve,
        );
        for change in [
            IncidentChange::Open(Fault::new(Kind::AlertStuck, trouble)),
            IncidentChange::Amend(Box::new(move |it| {
                it.opened = Stamp { at: since, wall: now.wall_at(since) }
            })),
            IncidentChange::Page { escalation, log_of: None },
        ] {
            book.change(&own, &Topic::Channel(name.clone()), change);
        }
    }
}
