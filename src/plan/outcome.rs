//! Books what came of the actions.

use super::Planner;
use crate::model::action::Outcome;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::reason::Reason;
use crate::model::service::StopPhase;

impl Planner<'_> {
    pub fn book(&mut self, outcome: Outcome) {
        let now = self.now.at;
        match outcome {
            Outcome::Launched { service, instance, leader: Ok(leader) } => {
                if let Some(running) = self.record(&service).serving_mut(instance) {
                    running.leader = Some(leader);
                }
                self.emit(&service, EventKind::Started { instance, pid: leader.pid });
            }
            Outcome::Launched { service, instance, leader: Err(cause) } => {
                if self.record(&service).beside.take_if(|candidate| candidate.id == instance).is_some() {
                    self.trouble_update(&service, format!("cannot start: {cause}"));
                } else if let Some(context) = self.context(&service) {
                    self.failed_otherwise(
                        context,
                        Fault::new(Kind::StartFailed, format!("cannot start: {cause}")),
                    );
                }
            }
            Outcome::Starved { service, instance, reason, cause } => {
                let Some(context) = self.context(&service) else { return };
                let (record, cause) = (self.record(&service), format!("it could not be launched: {cause}"));
                if record.beside.take_if(|candidate| candidate.id == instance).is_some() {
                    self.trouble_update(&service, cause);
                } else {
                    record.total_restarts =
                        record.total_restarts.saturating_sub(matches!(reason, Reason::Failure(_)).into());
                    self.start_later(context, reason, &cause);
                }
            }
            Outcome::Signalled { family } => {
                let stops = self.state.services.values_mut().flat_map(|record| &mut record.stopping);
                for stopping in
                    stops.filter(|stop| stop.instance.id == family && stop.phase == StopPhase::Queued)
                {
                    stopping.phase = StopPhase::Signalled { at: now };
                }
            }
            Outcome::LogCaptured { incident, lines } => self.keep_log(incident, lines),
        }
    }
}
