//! `mode`.

use super::or_refuse;
use crate::config::context::DEFAULT_MODE;
use crate::config::service::Service;
use crate::model::copy::Run;
use crate::model::mode::{ModePhase, ModeSwitch};
use crate::model::name::Name;
use crate::plan::commands::{Command, Others, Sequel, Submission};
use crate::plan::driver::Planner;
use crate::plan::features::{Feature, mode};
use crate::plan::lifecycle::Asker;
use crate::plan::overview::Overview;

pub struct SwitchMode {
    pub mode: Name,
    /// None means all that have the mode.
    pub services: Vec<Name>,
}

impl Command for SwitchMode {
    /// The switch's id, and its copies.
    type Ticket = (u64, Vec<Name>);
    /// The switch as it ended, unless another has taken its place.
    type Outcome = Option<ModeSwitch>;

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<Self::Ticket> {
        let (config, to) = (planner.config, &self.mode);
        let has_it =
            |it: &Service| it.modes.contains_key(to) || (to.as_str() == DEFAULT_MODE && !it.modes.is_empty());
        let mut copies = or_refuse!(config.select(&self.services));
        copies.retain(|name| config.services.get(name).is_some_and(has_it));
        if copies.is_empty() {
            return Some(Err(crate::config::unknown(
                "mode",
                to,
                config.services.values().flat_map(|service| service.modes.keys()),
            )));
        }
        let id = or_refuse!(planner.command(&Feature::Mode, |own, turn| mode::request(
            &mut own.mode_switch,
            turn,
            to,
            &copies
        )));
        let sequel = Sequel::rounds(&copies, Others::Supervised);
        Some(Ok(((id, copies), sequel)))
    }

    fn outcome(&self, (id, copies): &mut Self::Ticket, now: &Overview<'_>) -> Option<Option<ModeSwitch>> {
        let switch = now.state.features.mode_switch.as_ref().filter(|switch| switch.id == *id);
        let is_going_back = |name| {
            let (view, record) = (now.view(), now.view().copy(name));
            !record.stopping.is_empty()
                || (matches!(record.run, Run::Preflight { .. })
                    && view.may(name, Asker::RequestedStart).is_ok())
        };
        switch
            .is_none_or(|switch| switch.phase == ModePhase::Ended && !copies.iter().any(is_going_back))
            .then(|| switch.cloned())
    }
}
