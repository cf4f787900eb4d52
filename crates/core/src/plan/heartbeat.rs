//! Follows a heartbeat file over time.
//!
//! The file holds wall-clock time, which can step. So each new value is placed on tickwarden's own
//! clock when it is first seen, and ages there.

use crate::config::context::ServiceContext;
use crate::model::copy::Instance;
use crate::model::finding::{Fault, Kind};
use crate::model::heartbeat::NoBeat;
use crate::model::name::Name;
use crate::model::release::Role;
use crate::model::time::Span;
use crate::model::volatile::{Beats, InstanceHealth};
use crate::plan::health::HealthVerdict;
use crate::plan::view::View;

/// What the predecessor has left in the file, so that it does not pass for a new instance's.
pub(super) fn before_first_beat(view: &View<'_>, name: &Name) -> Option<Beats> {
    let value = view.seen.beats.get(name)?.as_ref().ok().map(|beat| beat.time);
    Some(Beats { value, looked: view.clock.stamp(), last: None, graced: None })
}

/// A service with no heartbeat is well.
pub(super) fn follow(
    view: &View<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    tally: &mut InstanceHealth,
) -> HealthVerdict {
    // Beside the old instance, a candidate cannot be told by the file that both write.
    let heartbeat = context.service.heartbeat.as_ref().filter(|_| context.role == Role::Active);
    let Some(heartbeat) = heartbeat else { return HealthVerdict::Well };
    let sibling = view.copy(context.name).beside.as_ref().map(|beside| beside.id);
    let Some(reading) = view.seen.beats.get(context.name) else { return HealthVerdict::Undecided };
    if let Err(cause @ NoBeat::Unreadable(_)) = reading {
        return HealthVerdict::Unknown(cause.to_string());
    }
    let (now, max_age) = (view.clock.stamp(), heartbeat.max_age);
    let followed = tally.beats.is_some();
    let beats = tally.beats.get_or_insert(Beats { value: None, looked: now, last: None, graced: None });
    let own = reading.as_ref().ok().filter(|beat| {
        beat.instance.is_none_or(|id| instance.external || id == instance.id || Some(id) == sibling)
    });
    if let Some(beat) = own.filter(|beat| beats.value != Some(beat.time)) {
        let mut at = now.at - Span::between(beat.time, now.wall);
        if now.stepped_since(beats.looked) {
            // The age is unreliable, but the value is new, so it is not older than the last look.
            at = at.max(beats.looked.at);
        }
        // A value that has changed since the start is this instance's, however coarse its time.
        if followed || at >= instance.started || instance.external {
            beats.last = Some(at);
        }
        if now.at - at <= max_age {
            beats.graced = None;
        }
        beats.value = Some(beat.time);
    }
    beats.looked = now;
    if let Some(note) = own.and_then(|beat| beat.restart.clone()).filter(|_| beats.last.is_some()) {
        return HealthVerdict::AsksForRestart(note);
    }

    let unreadable = reading.as_ref().err().map(|cause| match cause {
        NoBeat::Missing => Fault::new(Kind::HeartbeatStale, cause.to_string()),
        NoBeat::Invalid(_) | NoBeat::Unreadable(_) => Fault::new(Kind::HeartbeatInvalid, cause.to_string()),
    });
    let age = now.at - beats.last.unwrap_or(instance.started);
    if age > max_age && !super::health::is_in_grace(view, context, instance) {
        // Ticks were missed, as when the machine slept: then the service could not beat either.
        let is_after_gap = view.last_tick().is_some_and(|last| now.at - last > view.config.interval.times(3));
        // Without a record of the last look, a step of the clock cannot be ruled out either.
        if is_after_gap || (!followed && instance.ready.is_some()) {
            beats.graced.get_or_insert(now.at);
        }
        if beats.graced.is_none_or(|granted| now.at - granted > max_age) {
            let detail = match beats.last {
                Some(_) => format!("the last heartbeat was {} ago (max_age {max_age})", age.rough()),
                None => format!("no heartbeat in the {} since its start", age.rough()),
            };
            return HealthVerdict::Failed(
                unreadable.unwrap_or_else(|| Fault::new(Kind::HeartbeatStale, detail)),
            );
        }
    }
    match (unreadable, beats.last) {
        // The file is bad, but the last good beat is recent.
        (Some(fault), last) if last.is_some() || fault.kind == Kind::HeartbeatInvalid => {
            HealthVerdict::Unwell(fault)
        }
        (None, Some(_)) if age <= max_age => HealthVerdict::Well,
        _ => {
            tally.awaiting = Some("no fresh heartbeat yet".into());
            HealthVerdict::Undecided
        }
    }
}
