//! Everything that must survive a power cut. `stored` has its form on the disk.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use crate::model::build::BuildState;
use crate::model::check::CheckState;
use crate::model::copy::{CopyState, GroupState, Instance};
use crate::model::edit_try::EditTry;
use crate::model::heal::Healing;
use crate::model::incident::{Incident, IncidentId};
use crate::model::job::Job;
use crate::model::mark::Mark;
use crate::model::memory::Watch;
use crate::model::mode::ModeSwitch;
use crate::model::name::Name;
use crate::model::outbox::Outbox;
use crate::model::profile::Profile;
use crate::model::rollout::{Reload, Rollouts};
use crate::model::time::{Clock, Span};
use crate::model::update::{Attempt, Deployment};
use crate::model::wishes::Wishes;

/// The version of the state directory's layout and of every file in it.
pub const FORMAT: u32 = 2;

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub format: u32,
    /// The config that this directory belongs to.
    pub config: PathBuf,
    /// The clock at the last save.
    pub clock: Clock,
    /// The machine has rebooted, and services have yet to get their fresh start.
    pub rebooted: bool,
    /// Numbers instances and jobs.
    pub serial: u64,
    /// Jobs that nothing waits for any more, until their processes are seen to be gone.
    pub cancelled_jobs: BTreeSet<Mark>,
    pub copies: BTreeMap<Name, CopyState>,
    pub wishes: Wishes,
    pub features: Features,
    pub incidents: Incidents,
    pub outbox: Outbox,
}

/// Each field is one machine's own state.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Features {
    /// Each is named after the service that has the `update` table.
    pub deployments: BTreeMap<Name, Deployment>,
    pub rollouts: Rollouts,
    pub groups: BTreeMap<Name, GroupState>,
    pub checks: BTreeMap<Name, CheckState>,
    pub healing: Healing,
    /// By service.
    pub builds: BTreeMap<Name, BuildState>,
    pub mode_switch: Option<ModeSwitch>,
    pub memory: BTreeMap<Name, Watch>,
    /// Oldest first. Only the last can be under way.
    pub profiles: Vec<Profile>,
    pub reloads: Vec<Reload>,
    /// Those under way and the last few that have ended, oldest first.
    pub tries: Vec<EditTry>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Incidents {
    pub last_id: IncidentId,
    /// The open ones, and closed ones that a relapse would reopen.
    pub list: Vec<Incident>,
}

impl State {
    pub fn new(config: PathBuf, clock: Clock) -> State {
        let (rebooted, cancelled_jobs, copies, wishes, features, incidents, outbox) = Default::default();
        // Not zero: after a loss of state, new ids must differ from those of survivors.
        let serial = clock.at.as_millis().unsigned_abs();
        State {
            format: FORMAT,
            config,
            clock,
            rebooted,
            serial,
            cancelled_jobs,
            copies,
            wishes,
            features,
            incidents,
            outbox,
        }
    }

    /// An earlier release refuses a later format. While a root is being promoted, that release may still have to put
    /// itself back. And once it is back, a process that is older than that may be all that is left of this release.
    pub fn raise_format(&mut self, own_age: impl FnOnce() -> Span) {
        let ended = self.features.deployments.values().flat_map(|it| &it.history);
        let undone = ended
            .filter(|it| it.root().is_some() && it.is_returning())
            .filter_map(|it| Some(it.end.as_ref()?.at))
            .max();
        let is_left_over = || {
            undone.is_some_and(|at| Span::between(at, self.clock.reading.wall) <= own_age() + Span::secs(1))
        };
        if self.format != FORMAT && !self.is_promoting_a_root() && !is_left_over() {
            self.format = FORMAT;
        }
    }

    pub fn is_promoting_a_root(&self) -> bool {
        self.attempts().any(|attempt| attempt.root().is_some())
    }

    /// A copy's main instance, by the record.
    pub fn instance(&self, copy: &Name) -> Option<&Instance> {
        self.copies.get(copy)?.instance()
    }

    /// Every instance on record, also those that are being stopped.
    pub fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.copies.values().flat_map(CopyState::instances)
    }

    pub fn deployment(&self, service: &Name) -> Option<&Deployment> {
        self.features.deployments.get(service)
    }

    pub fn attempts(&self) -> impl Iterator<Item = &Attempt> {
        self.features.deployments.values().filter_map(|deployment| deployment.attempt.as_ref())
    }

    pub fn open_incidents<'a>(&'a self, subject: &'a Name) -> impl Iterator<Item = &'a Incident> {
        self.incidents.list.iter().filter(move |incident| incident.is_open() && incident.subject == *subject)
    }

    /// Every job that a slot holds.
    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let Features { deployments, checks, healing, builds, profiles, reloads, rollouts, tries, .. } =
            &self.features;
        (self.copies.values().flat_map(CopyState::jobs))
            .chain(deployments.values().flat_map(Deployment::jobs))
            .chain(checks.values().flat_map(CheckState::jobs))
            .chain(rollouts.list.iter().filter_map(|it| it.trial.job()))
            .chain(healing.jobs())
            .chain(tries.iter().flat_map(EditTry::jobs))
            .chain(builds.values().flat_map(BuildState::jobs))
            .chain(profiles.iter().filter_map(|profile| profile.job.job()))
            .chain(reloads.iter().filter_map(|reload| reload.job.job()))
    }
}
