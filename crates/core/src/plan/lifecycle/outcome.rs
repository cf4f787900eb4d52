//! Books what came of the actions.
//!
//! They are booked straight after the actions, before anything else is planned, so none can come late.

use super::transitions::Transition;
use crate::model::action::Outcome;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::Signal;
use crate::model::reason::Reason;
use crate::model::service::StopPhase;
use crate::plan::Planner;

impl Planner<'_> {
    /// Whether the instance that could not be launched was an update's candidate.
    fn drop_candidate_if(&mut self, service: &Name, instance: Mark) -> bool {
        let is_candidate = self.record(service).beside.as_ref().is_some_and(|it| it.id == instance);
        if is_candidate {
            self.retire_beside(service, Reason::Leftovers);
        }
        is_candidate
    }

    pub fn book(&mut self, outcome: Outcome) {
        let now = self.now.at;
        match outcome {
            Outcome::Launched { service, instance, leader: Ok(leader), env_files, no_unit } => {
                if let Some(cause) = &no_unit {
                    let warning = format!("it was started directly, without a unit: {cause}");
                    self.emit(&service, EventKind::Warning { warning });
                }
                self.transition(&service, Transition::NoteLaunch { instance, env_files, no_unit });
                self.transition(&service, Transition::Identify { instance, leader });
                self.emit(&service, EventKind::Started { instance, pid: leader.pid });
            }
            Outcome::Launched { service, instance, leader: Err(cause), .. } => {
                if self.drop_candidate_if(&service, instance) {
                    self.report_failed_launch(&service, format!("cannot start: {cause}"));
                } else if let Some(context) = self.context(&service) {
                    self.failed_otherwise(
                        context,
                        Fault::new(Kind::StartFailed, format!("cannot start: {cause}")),
                    );
                }
            }
            Outcome::Starved { service, instance, reason, cause } => {
                let Some(context) = self.context(&service) else { return };
                let cause = format!("it could not be launched: {cause}");
                if self.drop_candidate_if(&service, instance) {
                    self.report_failed_launch(&service, cause);
                } else {
                    let record = self.state.service_mut(&service);
                    record.total_restarts =
                        record.total_restarts.saturating_sub(matches!(reason, Reason::Failure(_)).into());
                    self.start_later(context, reason, &cause);
                }
            }
            Outcome::Signalled { family, processes, signal } => {
                let stops =
                    self.state.all_mut().services.values_mut().flat_map(|record| &mut record.stopping);
                for stopping in stops.filter(|stop| stop.instance.id == family) {
                    let is_stop_signal = signal == stopping.instance.stop.signal;
                    if stopping.phase == StopPhase::Queued && (is_stop_signal || signal == Signal::KILL) {
                        stopping.phase = StopPhase::Signalled { at: now };
                    }
                    if is_stop_signal && signal != Signal::KILL {
                        stopping.signalled.extend(&processes);
                    }
                }
            }
            Outcome::LogCaptured { incident, lines, explanation } => {
                self.keep_log(incident, lines, explanation)
            }
        }
    }
}
