//! Everything that must survive a power cut.
//!
//! Its stored form is a released format: add fields with a default, and keep the old names readable.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::check::CheckState;
use super::heal::HealAttempt;
use super::incident::{Incident, IncidentId};
use super::intent::Intent;
use super::job::Job;
use super::mark::Mark;
use super::mode::{ModePhase, ModeSwitch};
use super::name::Name;
use super::outbox::Outbox;
use super::profile::Profile;
use super::service::{GroupState, Instance, ServiceState};
use super::time::Clock;
use super::update::Updates;

/// The version of the state directory's layout and of every file in it. Each format only adds to the one before.
pub const FORMAT: u32 = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub format: u32,
    /// The config that this directory belongs to.
    pub config: PathBuf,
    /// The clock at the last save.
    pub clock: Clock,
    /// The machine has rebooted, and services have yet to get their fresh start.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rebooted: bool,
    /// Numbers instances and jobs.
    pub serial: u64,
    pub last_incident: IncidentId,
    pub services: BTreeMap<Name, ServiceState>,
    #[serde(default)]
    pub groups: BTreeMap<Name, GroupState>,
    #[serde(default)]
    pub checks: BTreeMap<Name, CheckState>,
    /// Repairs of code, by repository.
    #[serde(default, rename = "climbs")]
    pub heal_attempts: BTreeMap<String, HealAttempt>,
    #[serde(default)]
    pub mode_switch: Option<ModeSwitch>,
    /// Jobs that nothing waits for any more, until their processes are seen to be gone.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub cancelled_jobs: BTreeSet<Mark>,
    /// Oldest first. Only the last can be under way.
    #[serde(default)]
    pub profiles: Vec<Profile>,
    #[serde(default)]
    pub intent: Intent,
    /// Open incidents, and closed ones that a relapse would reopen.
    #[serde(default)]
    pub incidents: Vec<Incident>,
    #[serde(default)]
    pub outbox: Outbox,
}

impl State {
    pub fn new(config: PathBuf, clock: Clock) -> State {
        State {
            format: FORMAT,
            config,
            clock,
            rebooted: false,
            // Not zero: after a loss of state, new ids must differ from those of survivors.
            serial: clock.at.as_millis().unsigned_abs(),
            last_incident: IncidentId::default(),
            services: BTreeMap::new(),
            groups: BTreeMap::new(),
            checks: BTreeMap::new(),
            heal_attempts: BTreeMap::new(),
            mode_switch: None,
            cancelled_jobs: BTreeSet::new(),
            profiles: Vec::new(),
            intent: Intent::default(),
            incidents: Vec::new(),
            outbox: Outbox::default(),
        }
    }

    /// An earlier release refuses a later format. While a root is being promoted, that release may still have to put
    /// itself back.
    pub fn raise_format(&mut self) {
        let mut attempts = self.services.values().filter_map(|it| it.updates.as_ref()?.attempt.as_ref());
        if !attempts.any(|attempt| attempt.root().is_some()) {
            self.format = FORMAT;
        }
    }

    /// A service's main instance, by the record.
    pub fn instance(&self, service: &Name) -> Option<&Instance> {
        self.services.get(service)?.instance()
    }

    /// Every instance on record, also those that are being stopped.
    pub fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.services.values().flat_map(ServiceState::instances)
    }

    pub fn updates(&self, service: &Name) -> Option<&Updates> {
        self.services.get(service)?.updates.as_deref()
    }

    pub fn open_incidents<'a>(&'a self, subject: &'a Name) -> impl Iterator<Item = &'a Incident> {
        self.incidents.iter().filter(move |incident| incident.is_open() && incident.subject == *subject)
    }

    /// Every job that something is waiting for.
    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let repairs = self.checks.values().flat_map(CheckState::jobs);
        let rungs = self.heal_attempts.values().filter_map(|healing| Some(healing.doing.as_ref()?.job));
        let build = self
            .mode_switch
            .iter()
            .filter_map(|switch| if let ModePhase::Building { job, .. } = switch.phase { job } else { None });
        self.services
            .values()
            .flat_map(ServiceState::jobs)
            .chain(repairs)
            .chain(rungs)
            .chain(build)
            .chain(self.profiles.last().and_then(|profile| profile.job))
    }
}
