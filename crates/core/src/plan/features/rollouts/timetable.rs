//! `schedule` and `restart_at`: a rollout at set times. One that has to wait stays due, and happens once.

use std::collections::BTreeMap;

use crate::model::event::EventKind;
use crate::model::rollout::{RolloutCause, Rollouts};
use crate::model::schedule::NextTime;
use crate::model::time::Span;
use crate::plan::facts::{Fact, FactList};
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// A wake-up at that time has to look at the copies.
pub(super) fn facts(own: &Rollouts, view: &View<'_>) -> FactList {
    let due = own.next_times.iter().filter(|(_, next)| next.at <= view.wall());
    due.flat_map(|(service, _)| view.config.copies_of(service))
        .map(|copy| (copy.clone(), Fact::AtWork))
        .collect()
}

pub(super) fn begin_due(own: &mut Rollouts, turn: &mut Turn<'_>) {
    let (config, now, zone, mut all) = (turn.config, turn.wall(), turn.zone(), BTreeMap::new());
    for (name, service) in config
        .services
        .iter()
        .filter(|(name, it)| !it.times().is_empty() && config.with_siblings(name).first() == Some(name))
    {
        let (key, times) = (config.service_of(name), service.times());
        let planned = own.next_times.remove(key).filter(|next| next.times == times);
        let Some(mut next) = planned.or_else(|| NextTime::after(now, times, &zone)) else { continue };
        if let Some(due) = next.follow_clock(now, &zone) {
            let since = turn.now - Span::between(due, now);
            for copy in config.with_siblings(name) {
                match turn.instance(copy) {
                    // A start since then has done what that time was for.
                    Some(instance) if instance.started >= since => {}
                    Some(instance) if service.is_job() && turn.is_alive(instance) => {
                        turn.emit(copy, EventKind::Skipped { why: "its last run has not ended".into() })
                    }
                    _ => own.add(turn, RolloutCause::Timetable, copy),
                }
            }
        }
        turn.wake_at(turn.now + Span::between(now, next.at));
        all.insert(key.clone(), next);
    }
    own.next_times = all;
}
