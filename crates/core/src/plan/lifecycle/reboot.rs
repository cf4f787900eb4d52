//! A reboot is a fresh start. What had failed may well work now, and what a task had set up may be gone.

use super::autostart::keep_down_until_start;
use super::requests::lift_stop;
use super::transitions::{book, restart_planned};
use crate::config::service::Policy;
use crate::model::copy::Run;
use crate::model::reason::Reason;
use crate::model::wishes::Stopper;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;

/// It changes records only. What they make due is started like anything else, so a pause still holds it.
pub fn start_afresh_after_reboot(turn: &mut Turn<'_>) {
    turn.announce(Notice::Rebooted);
    let kept = turn.config.kept_at_reboot();
    for (name, service) in &turn.config.services {
        let Some(record) = turn.copies().get(name).filter(|_| !kept.contains(name)) else { continue };
        let stopper = turn.stopper(name);
        if stopper.is_some_and(|by| by != Stopper::Operator) {
            lift_stop(turn, name);
        }
        book(turn, name, |it| (it.restarts, it.requests, it.unwell) = Default::default());
        match &record.run {
            // The command may have come before the first tick.
            Run::Due { reason: Reason::Operator, .. } => {}
            _ if !service.autostart && stopper != Some(Stopper::Operator) => {
                keep_down_until_start(turn, name)
            }
            Run::Exited { .. } | Run::GaveUp { .. } if service.is_job() => {}
            Run::Exited { .. } if service.restart == Policy::Never && !service.task => {}
            Run::Exited { .. } | Run::GaveUp { .. } | Run::Stopped if stopper != Some(Stopper::Operator) => {
                restart_planned(turn, name, Reason::Reboot)
            }
            Run::Due { reason, at } if *at > turn.now => restart_planned(turn, name, reason.clone()),
            _ => {}
        }
    }
}
