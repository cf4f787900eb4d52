//! The state as the planner holds it. All of it can be read, each feature can change its own part, and
//! only the lifecycle can change what a service's process is doing.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::budget::Spent;
use crate::model::build::BuildState;
use crate::model::check::CheckState;
use crate::model::heal::{Code, HealAttempt};
use crate::model::incident::{Incident, IncidentId};
use crate::model::intent::Holds;
use crate::model::mark::Mark;
use crate::model::memory::Watch;
use crate::model::mode::ModeSwitch;
use crate::model::name::Name;
use crate::model::outbox::Outbox;
use crate::model::profile::Profile;
use crate::model::service::{GroupState, ServiceState};
use crate::model::state::State;
use crate::model::update::Updates;

pub struct Records<'a>(&'a mut State);

/// The parts of the state that belong to features.
pub struct Editable<'a> {
    pub serial: &'a mut u64,
    pub last_incident: &'a mut IncidentId,
    pub groups: &'a mut BTreeMap<Name, GroupState>,
    pub checks: &'a mut BTreeMap<Name, CheckState>,
    pub heal_attempts: &'a mut BTreeMap<String, HealAttempt>,
    pub mode_switch: &'a mut Option<ModeSwitch>,
    pub cancelled_jobs: &'a mut BTreeSet<Mark>,
    pub profiles: &'a mut Vec<Profile>,
    pub paused: &'a mut Holds,
    pub silenced: &'a mut Holds,
    pub incidents: &'a mut Vec<Incident>,
    pub outbox: &'a mut Outbox,
}

/// The parts of one service's record that belong to features.
pub struct EditableService<'a> {
    pub restarts: &'a mut Spent,
    pub updates: &'a mut Option<Box<Updates>>,
    pub code: &'a mut Option<Box<Code>>,
    pub memory: &'a mut Option<Box<Watch>>,
    pub mode: &'a mut Option<Name>,
    pub build: &'a mut Option<Box<BuildState>>,
}

impl std::ops::Deref for Records<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        self.0
    }
}

impl<'a> Records<'a> {
    pub fn new(state: &'a mut State) -> Records<'a> {
        Records(state)
    }

    pub fn edit(&mut self) -> Editable<'_> {
        let State {
            serial,
            last_incident,
            groups,
            checks,
            heal_attempts,
            mode_switch,
            cancelled_jobs,
            profiles,
            intent,
            incidents,
            outbox,
            ..
        } = self.0;
        let (paused, silenced) = (&mut intent.paused, &mut intent.silenced);
        Editable {
            serial,
            last_incident,
            groups,
            checks,
            heal_attempts,
            mode_switch,
            cancelled_jobs,
            profiles,
            paused,
            silenced,
            incidents,
            outbox,
        }
    }

    pub fn edit_service(&mut self, name: &Name) -> EditableService<'_> {
        let ServiceState { restarts, updates, code, memory, mode, build, .. } = self.service_mut(name);
        EditableService { restarts, updates, code, memory, mode, build }
    }

    pub fn edit_all_updates(&mut self) -> impl Iterator<Item = &mut Updates> {
        self.0.services.values_mut().filter_map(|record| record.updates.as_deref_mut())
    }

    /// A service that has no record yet gets one.
    pub fn service(&mut self, name: &Name) -> &ServiceState {
        self.service_mut(name)
    }

    pub(super) fn service_mut(&mut self, name: &Name) -> &mut ServiceState {
        let now = self.0.clock.at;
        self.0.services.entry(name.clone()).or_insert_with(|| ServiceState::new(now))
    }

    pub(super) fn all_mut(&mut self) -> &mut State {
        self.0
    }
}
