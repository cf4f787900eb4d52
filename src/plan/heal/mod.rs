//! The ladder: stash, diagnose, fix, revert, and only then give up.

mod known_good;
mod rungs;

use super::Planner;
use crate::config::Config;
use crate::config::setting::Setting;
use crate::model::budget::Spent;
use crate::model::event::What;
use crate::model::finding::{Fault, Kind};
use crate::model::heal::{Climb, Code};
use crate::model::incident::{FollowUp, Remedy, Step, Topic};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::Moment;

const MOST_CRASHES: usize = 10;

/// What a service's repair is filed under: its repository, or itself if it has none.
pub fn climb_key(config: &Config, name: &Name) -> Option<String> {
    let service = config.services.get(name)?;
    let repo = service.git.as_ref().map(|git| git.repo(config).to_string_lossy().into_owned());
    repo.or_else(|| service.heal.as_ref().map(|_| name.to_string()))
}

impl Planner<'_> {
    pub(super) fn code(&mut self, name: &Name) -> &mut Code {
        self.record(name).code.get_or_insert_default()
    }

    fn climb(&mut self, name: &Name) -> Option<&mut Climb> {
        self.state.climbs.get_mut(&climb_key(self.config, name)?)
    }

    /// A change that one service announces is a change to all that share its repository.
    fn announced(&self, name: &Name) -> Option<Moment> {
        let key = climb_key(self.config, name);
        let sharing = self
            .state
            .services
            .iter()
            .filter(|(other, record)| record.code.is_some() && climb_key(self.config, other) == key);
        sharing.filter_map(|(_, record)| record.code.as_ref()?.announced).max()
    }

    fn grace_ends(&self, setting: Setting<'_>) -> Option<Moment> {
        Some(self.announced(setting.name)? + setting.service.git.as_ref()?.change_grace)
            .filter(|&end| self.now.at < end)
    }

    fn may_climb(&self, setting: Setting<'_>) -> bool {
        setting.mode.is_none_or(|(_, mode)| mode.escalate) && self.grace_ends(setting).is_none()
    }

    pub fn announce_change(&mut self, name: &Name) {
        self.code(name).announced = Some(self.now.at);
        self.emit(name, What::Request { command: "note a change to its code".into() });
    }

    pub(super) fn count_crash(&mut self, setting: Setting<'_>, fault: &Fault) {
        let Some(key) = climb_key(self.config, setting.name).filter(|_| self.may_climb(setting)) else {
            return;
        };
        let climb = self.state.climbs.entry(key).or_default();
        climb.on_trial = None;
        let climber = climb.climbers.entry(setting.name.clone()).or_default();
        climber.count = climber.count.saturating_add(1);
        climber.crashes.drain(..climber.crashes.len().saturating_sub(MOST_CRASHES - 1));
        climber.crashes.push(Step { at: self.now.wall, text: fault.detail.clone() });
    }

    /// Restarts have run out. Returns whether the ladder takes over.
    pub(super) fn climb_instead(&mut self, setting: Setting<'_>, fault: &Fault) -> bool {
        let (name, reason) = (setting.name, Reason::Failure(fault.clone()));
        // With the default backoff the budget runs out inside the grace, and the ladder would never be reached.
        if let Some(end) =
            self.grace_ends(setting).filter(|&end| end - self.now.at <= setting.service.budget().backoff.max)
            && !std::mem::replace(&mut self.code(name).waited_out, true)
        {
            self.record(name).restarts = Spent::default();
            self.take_down(name, reason.clone(), Run::due(reason, end));
            return true;
        }
        let has_more = self.may_climb(setting) && self.has_rungs_left(setting);
        let Some(climber) =
            self.climb(name).and_then(|climb| climb.climbers.get_mut(name)).filter(|_| has_more)
        else {
            return false;
        };
        climber.exhausted = Some(fault.clone());
        self.take_down(name, reason, Run::Held);
        true
    }

    /// Whether a job is changing the tree that the service would start from.
    pub(super) fn code_is_in_flux(&mut self, name: &Name) -> bool {
        self.climb(name).and_then(|climb| climb.doing.as_ref()).is_some_and(|doing| doing.rung.is_live())
    }

    /// The service is stable, or a person has taken over: its part in the repair is over.
    pub(super) fn leave_climb(&mut self, name: &Name) {
        let Some(climb) = self.climb(name) else { return };
        if climb.climbers.remove(name).is_some_and(|climber| climber.exhausted.is_some())
            && self.record(name).run == Run::Held
        {
            self.restart_planned(name, Reason::ConfigChanged);
        }
    }

    /// An instance has been healthy for `stable_after`.
    pub(super) fn code_is_stable(&mut self, setting: Setting<'_>, commit: Option<&String>) {
        let name = setting.name;
        if self.code_is_in_flux(name) {
            return;
        }
        self.record(name).code.iter_mut().for_each(|code| code.waited_out = false);
        let confirmed = self.climb(name).filter(|climb| climb.climbers.contains_key(name));
        if let Some(whereabouts) = confirmed.and_then(|climb| climb.set_aside.take()) {
            let fault =
                Fault::new(Kind::Reverted, "it kept crashing, and is healthy again on its last good code");
            self.open(name, Topic::Code, fault);
            self.note_down(name, &Topic::Code, "To get the work back", &whereabouts);
            self.page(
                name,
                &Topic::Code,
                format!("{name} was reverted"),
                format!("known-good list {name}"),
                FollowUp::Nothing,
            );
            self.close_by(name, &Topic::Code, Remedy::Revert);
        }
        self.leave_climb(name);
        self.tag_known_good(setting, commit);
    }

    pub(super) fn tend_climbs(&mut self, scope: &super::Scope) {
        let config = self.config;
        for key in self.state.climbs.keys().cloned().collect::<Vec<_>>() {
            let climbers = self
                .state
                .climbs
                .get(&key)
                .map(|climb| climb.climbers.keys().cloned().collect::<Vec<_>>())
                .unwrap_or_default();
            for name in climbers.iter().filter(|name| climb_key(config, name).as_ref() != Some(&key)) {
                self.state.climbs.get_mut(&key).map(|climb| climb.climbers.remove(name));
                if config.services.contains_key(name) && self.record(name).run == Run::Held {
                    self.restart_planned(name, Reason::ConfigChanged);
                }
            }
            if climbers.is_empty() || climbers.iter().any(|name| scope.covers(name)) {
                self.advance_climb(&key);
            }
        }
    }
}
