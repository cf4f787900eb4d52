//! Follows a heartbeat file over time.
//!
//! The file holds wall-clock time, which can step. So each new value is placed on tickwarden's own
//! clock when it is first seen, and ages there.

use super::Planner;
use crate::config::context::ServiceContext;
use crate::model::finding::{Fault, Kind};
use crate::model::heartbeat::NoBeat;
use crate::model::mark::Mark;
use crate::model::release::Role;
use crate::model::service::Instance;
use crate::model::time::Span;
use crate::model::volatile::Beats;

pub(super) enum HeartbeatVerdict {
    /// Also when the service has no heartbeat.
    Fresh,
    /// There is no fresh beat, and still time for one.
    Awaited,
    /// The file is bad, but the last good beat is recent.
    Unreadable(Fault),
    Stale(Fault),
    Unknown(String),
    AsksForRestart(String),
}

impl Planner<'_> {
    /// Remembers what the predecessor left in the file, so that it does not pass for the new instance's.
    pub(super) fn await_first_beat(&mut self, context: ServiceContext<'_>, instance: Mark) {
        if let Some(reading) = self.seen.beats.get(context.name) {
            let value = reading.as_ref().ok().map(|beat| beat.time);
            self.health_of(instance).beats =
                Some(Beats { value, looked: self.now, last: None, graced: None });
        }
    }

    pub(super) fn follow_heartbeat(
        &mut self,
        context: ServiceContext<'_>,
        instance: &Instance,
    ) -> HeartbeatVerdict {
        // Beside the old instance, a candidate cannot be told by the file that both write.
        let heartbeat = context.service.heartbeat.as_ref().filter(|_| context.role == Role::Active);
        let Some(heartbeat) = heartbeat else { return HeartbeatVerdict::Fresh };
        let sibling = self.record(context.name).beside.as_ref().map(|beside| beside.id);
        let Some(reading) = self.seen.beats.get(context.name) else { return HeartbeatVerdict::Awaited };
        if let Err(cause @ NoBeat::Unreadable(_)) = reading {
            return HeartbeatVerdict::Unknown(cause.to_string());
        }
        let (now, max_age) = (self.now, heartbeat.max_age);
        let (in_grace, after_gap) = (self.is_in_grace(context, instance), self.is_after_gap());
        let tally = self.health_of(instance.id);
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
            return HeartbeatVerdict::AsksForRestart(note);
        }
        let unreadable = reading.as_ref().err().map(|cause| match cause {
            NoBeat::Missing => Fault::new(Kind::HeartbeatStale, cause.to_string()),
            NoBeat::Invalid(_) | NoBeat::Unreadable(_) => {
                Fault::new(Kind::HeartbeatInvalid, cause.to_string())
            }
        });
        let age = now.at - beats.last.unwrap_or(instance.started);
        if age > max_age && !in_grace {
            // Without a record of the last look, a step of the clock cannot be ruled out either.
            if after_gap || (!followed && instance.ready.is_some()) {
                beats.graced.get_or_insert(now.at);
            }
            if beats.graced.is_none_or(|granted| now.at - granted > max_age) {
                let detail = match beats.last {
                    Some(_) => format!("the last heartbeat was {} ago (max_age {max_age})", age.rough()),
                    None => format!("no heartbeat in the {} since its start", age.rough()),
                };
                return HeartbeatVerdict::Stale(
                    unreadable.unwrap_or_else(|| Fault::new(Kind::HeartbeatStale, detail)),
                );
            }
        }
        match (unreadable, beats.last) {
            (Some(fault), last) if last.is_some() || fault.kind == Kind::HeartbeatInvalid => {
                HeartbeatVerdict::Unreadable(fault)
            }
            (None, Some(_)) if age <= max_age => HeartbeatVerdict::Fresh,
            _ => {
                tally.awaiting = Some("no fresh heartbeat yet".into());
                HeartbeatVerdict::Awaited
            }
        }
    }

    /// Whether ticks were missed, as when the machine slept: then the service could not beat either.
    fn is_after_gap(&self) -> bool {
        self.volatile.last_tick.is_some_and(|last| self.now.at - last.at > self.config.interval.times(3))
    }
}
