//! The features. Each is a machine with a state of its own, and none uses another's code or sees another's state.

mod builds;
mod change;
pub(super) mod checks;
pub(super) mod deployment;
mod groups;
pub(super) mod heal;
mod memory;
pub(super) mod mode;
pub(super) mod profile;
pub(super) mod reloads;
pub(super) mod rollouts;
pub(super) mod tries;
mod turns;

use std::collections::BTreeMap;

use crate::config::Config;
use crate::model::name::Name;
use crate::model::state::Features;
use crate::model::volatile::FeatureTallies;
use crate::plan::facts::FactList;
use crate::plan::notices::{LastFailure, Notice};
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub(super) trait Machine {
    /// Its claims, and what else the others need to know.
    fn facts(&self, _: &View<'_>) -> FactList {
        Vec::new()
    }

    /// Goes as far as it can.
    fn step(&mut self, turn: &mut Turn<'_>);

    fn hear(&mut self, _: &Notice, _: &mut Turn<'_>) {}

    /// A copy is out of restarts. Returns whether this feature takes over.
    fn rescue(&mut self, _: &LastFailure, _: &mut Turn<'_>) -> bool {
        false
    }

    /// For `detect`: lists what is wrong, and acts on nothing.
    fn inspect(&mut self, _: &mut Turn<'_>) {}
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Feature {
    Deployment(Name),
    Memory,
    Profile,
    Mode,
    Checks,
    Heal,
    Tries,
    Groups,
    Builds,
    Rollouts,
    Reloads,
}

impl Feature {
    /// In the order of their turns. Deployments come first and in start order, since the others build on their releases.
    pub fn all(config: &Config, state: &Features) -> Vec<Feature> {
        use Feature::*;
        let mut deployments = Vec::from_iter(state.deployments.keys());
        deployments.sort_by_key(|name| config.services.get_index_of(config.first_copy(name)));
        let others = [Memory, Profile, Mode, Checks, Heal, Tries, Groups, Builds, Rollouts, Reloads];
        deployments.into_iter().cloned().map(Deployment).chain(others).collect()
    }

    /// Those that are asked, in order, when a copy is out of restarts.
    pub fn rescuers(config: &Config, copy: &Name) -> [Feature; 2] {
        [Feature::Heal, Feature::deployment_of(config, copy)]
    }

    pub fn deployment_of(config: &Config, copy: &Name) -> Feature {
        Feature::Deployment(config.deployment_of(copy).unwrap_or(copy).clone())
    }

    /// Hands a feature its own part of the state.
    pub fn machine<'s>(
        &'s self,
        state: &'s mut Features,
        tallies: &'s mut FeatureTallies,
    ) -> Option<Box<dyn Machine + 's>> {
        Some(match self {
            Feature::Deployment(name) => Box::new(deployment::DeploymentMachine {
                name,
                own: state.deployments.get_mut(name)?,
                tallies: &mut tallies.deployments,
            }),
            Feature::Memory => {
                Box::new(memory::MemoryMachine { watches: &mut state.memory, tallies: &mut tallies.memory })
            }
            Feature::Profile => Box::new(profile::ProfileMachine(&mut state.profiles)),
            Feature::Mode => Box::new(mode::ModeMachine(&mut state.mode_switch)),
            Feature::Checks => {
                Box::new(checks::CheckMachine { states: &mut state.checks, tallies: &mut tallies.checks })
            }
            Feature::Heal => Box::new(heal::HealMachine(&mut state.healing)),
            Feature::Tries => Box::new(tries::TryMachine(&mut state.tries)),
            Feature::Groups => Box::new(groups::GroupMachine(&mut state.groups)),
            Feature::Builds => Box::new(builds::BuildMachine(&mut state.builds)),
            Feature::Rollouts => Box::new(rollouts::RolloutMachine(&mut state.rollouts)),
            Feature::Reloads => Box::new(reloads::ReloadMachine(&mut state.reloads)),
        })
    }
}

/// For a feature that hears of a rename.
fn move_entry<T>(entries: &mut BTreeMap<Name, T>, old: &Name, new: &Name) {
    if let Some(entry) = entries.remove(old) {
        entries.insert(new.clone(), entry);
    }
}
