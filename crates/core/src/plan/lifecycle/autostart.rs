//! `autostart = false`. Such a service begins as a stopped one, and is that again after each reboot.

use super::requests::{Want, lift_stop};
use super::unknown::families_of;
use crate::model::incident::{Remedy, Topic};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::wishes::Stopper;
use crate::plan::lifecycle::priority::Asker;
use crate::plan::turn::Turn;

/// A service that is on record, or runs, is left as it is when the key is added.
pub fn follow_autostart(turn: &mut Turn<'_>) {
    let config = turn.config;
    for (name, _) in config.services.iter().filter(|(_, service)| !service.autostart) {
        let is_new = |it: &Name| !turn.copies().contains_key(it) && families_of(turn, it).next().is_none();
        if config.with_siblings(name).iter().all(is_new) {
            keep_down_until_start(turn, name);
        }
    }
    for name in config.with_copies(&Vec::from_iter(turn.wished_for().cloned())) {
        if turn.stopper(&name) == Some(Stopper::Config)
            && config.services.get(&name).is_some_and(|it| it.autostart)
        {
            lift_stop(turn, &name);
        }
    }
}

pub(super) fn keep_down_until_start(turn: &mut Turn<'_>, name: &Name) {
    if let Ok(permit) = turn.may(name, Asker::Stop) {
        turn.request(permit, Want::Stop(Stopper::Config), Reason::Reboot);
        turn.incident(name, Topic::Outage).close_by(Remedy::Stop);
    }
}
