//! `restart_at`: a rollout at a time of day. One that has to wait stays due, and happens once.

use std::collections::BTreeMap;

use crate::model::rollout::{RolloutCause, Rollouts};
use crate::model::schedule::NextTime;
use crate::model::time::Span;
use crate::plan::facts::{Fact, FactList};
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// A restart that is further off than this was worked out before the clock was set back.
const FURTHEST: Span = Span::hours(49);

/// A wake-up at that time has to look at the copies.
pub(super) fn facts(own: &Rollouts, view: &View<'_>) -> FactList {
    let due = own.daily.iter().filter(|(_, daily)| daily.at <= view.wall());
    due.flat_map(|(service, _)| view.config.copies_of(service))
        .map(|copy| (copy.clone(), Fact::AtWork))
        .collect()
}

pub(super) fn begin_due(own: &mut Rollouts, turn: &mut Turn<'_>) {
    let (config, now, mut next) = (turn.config, turn.wall(), BTreeMap::new());
    let zone = turn.seen.zone.clone().unwrap_or(jiff::tz::TimeZone::UTC);
    for (name, service) in config
        .services
        .iter()
        .filter(|(name, it)| !it.restart_at.is_empty() && config.with_siblings(name).first() == Some(name))
    {
        let (key, times) = (config.service_of(name), &*service.restart_at);
        let mut planned = own
            .daily
            .remove(key)
            .filter(|daily| daily.times == times && Span::between(now, daily.at) <= FURTHEST);
        if let Some(due) = planned.take_if(|daily| daily.at <= now) {
            // A start since then has done what the restart was for.
            let since = turn.now - Span::between(due.at, now);
            for copy in config
                .with_siblings(name)
                .iter()
                .filter(|it| turn.instance(it).is_none_or(|it| it.started < since))
            {
                own.add(turn, RolloutCause::Daily, copy);
            }
        }
        if let Some(daily) = planned.or_else(|| NextTime::after(now, times, &zone)) {
            turn.wake_at(turn.now + Span::between(now, daily.at));
            next.insert(key.clone(), daily);
        }
    }
    own.daily = next;
}
