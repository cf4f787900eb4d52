//! A reboot is a fresh start. What had failed may well work now, and what a task had set up may be gone.

use std::collections::BTreeSet;

use super::transitions::Down;
use crate::config::service::{OnReboot, Policy};
use crate::model::budget::Spent;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::plan::Planner;

impl Planner<'_> {
    /// It changes records only. What they make due is started like anything else, so a pause still holds it.
    pub(in crate::plan) fn start_afresh_after_reboot(&mut self) {
        if !std::mem::take(&mut self.state.all_mut().rebooted) {
            return;
        }
        let config = self.config;
        // A group's members share its budget, so one that is kept keeps its whole tree.
        let keepers = config.services.iter().filter(|(_, service)| service.on_reboot == OnReboot::Keep);
        let kept: BTreeSet<&Name> =
            keepers.flat_map(|(name, _)| config.whole_tree(name).iter().chain([name])).collect();
        self.state
            .all_mut()
            .groups
            .retain(|group, _| config.leaves(group).iter().any(|leaf| kept.contains(leaf)));
        for name in config.checks.keys() {
            if self.state.checks.get(name).is_some_and(|check| !check.cases.is_empty()) {
                self.rearm_check(name);
            }
        }
        for (name, service) in &config.services {
            if kept.contains(name) || !self.state.services.contains_key(name) {
                continue;
            }
            if self.state.intent.stopped_automatically.contains_key(name) {
                self.lift_stop(name);
            }
            let (now, is_stopped) = (self.now.at, self.state.intent.stopped.contains(name));
            let record = self.state.service_mut(name);
            record.restarts = Spent::default();
            record.requests = Spent::default();
            match record.run.clone() {
                Run::Exited { .. } if service.restart == Policy::Never && !service.task => {}
                Run::Exited { .. } | Run::GaveUp { .. } | Run::Stopped if !is_stopped => {
                    self.restart_planned(name, Reason::Reboot)
                }
                Run::Due { reason, at } if at > now => self.take_down(name, reason, Down::Until(now)),
                _ => {}
            }
        }
    }
}
