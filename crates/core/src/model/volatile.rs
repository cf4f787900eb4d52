//! What changes at every tick. It is kept in memory: losing it only delays a verdict.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::check::CheckTally;
use super::cpu::CpuTally;
use super::finding::Fault;
use super::job::Job;
use super::mark::{Fingerprint, Mark};
use super::memory::MemoryTally;
use super::name::Name;
use super::state::State;
use super::time::{Clock, Moment, Stamp};
use crate::model::copy::Instance;
use crate::model::finding::Kind;
use crate::model::job::JobSlot;
use crate::model::update::{Download, ErrorTally};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct VolatileState {
    pub last_tick: Option<Clock>,
    /// The last tick was run from a terminal, and so is no sign of a timer.
    pub by_hand: bool,
    /// The last tick that was not, once there has been one by hand after it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_timer_tick: Option<Moment>,
    /// When the next wake-up that has been asked for will come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_wakeup: Option<Moment>,
    /// The boot and the timer for which the shutdown unit has been asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shutdown_prepared: Option<Fingerprint>,
    pub last_ping: Option<Moment>,
    pub ping_error: Option<String>,
    /// Only instances that have something to remember appear here.
    pub instances: BTreeMap<Mark, InstanceHealth>,
    pub features: FeatureTallies,
    /// How long each log that has been written to was at the last tick.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub log_lengths: BTreeMap<Name, u64>,
}

/// Each field is one machine's own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct FeatureTallies {
    pub deployments: BTreeMap<Name, DeploymentTally>,
    pub checks: BTreeMap<Name, CheckTally>,
    pub memory: BTreeMap<Mark, MemoryTally>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DeploymentTally {
    pub poll: JobSlot,
    /// When the last look at its source began.
    pub polled: Option<Moment>,
    /// Since when the release that is being validated has been over `memory.max`.
    pub over_limit_since: Option<Moment>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub errors: BTreeMap<Name, ErrorTally>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub download: Option<RememberedDownload>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RememberedDownload {
    pub source: Fingerprint,
    pub at: Moment,
    pub download: Download,
}

impl VolatileState {
    /// Every job that something is waiting for: the state's, and the looks that are kept off the disk.
    pub fn jobs_with(&self, state: &State) -> impl Iterator<Item = Job> {
        let FeatureTallies { deployments, checks, .. } = &self.features;
        let looks = deployments.values().map(|it| it.poll).chain(checks.values().map(|it| it.reading));
        state.jobs().chain(looks.filter_map(|slot| slot.job()))
    }

    /// Whether an instance was healthy by the last verdict on it.
    pub fn was_healthy(&self, instance: &Instance) -> bool {
        instance.ready.is_some() && self.instances.get(&instance.id).is_none_or(|tally| tally.fault.is_none())
    }
}

fn is_zero(count: &u32) -> bool {
    *count == 0
}

/// The running tally of one instance's health.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct InstanceHealth {
    /// Failed probes in a row.
    pub failures: u32,
    /// By how many the failed probes have lately outnumbered those that passed.
    #[serde(skip_serializing_if = "is_zero")]
    pub excess_failures: u32,
    /// What was wrong at the last look.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault: Option<Fault>,
    /// Why it is not ready yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub awaiting: Option<String>,
    /// When something was last wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_unwell: Option<Moment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_probe: Option<Moment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub beats: Option<Beats>,
    /// For a `forking` service: when its main process was last seen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub main_seen: Option<Moment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub listening: Option<Listening>,
    /// How many of its processes the kernel has killed for lack of memory, while the main process lived on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oom_kills: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu: Option<CpuTally>,
}

impl InstanceHealth {
    /// What was wrong at the last look, also if nothing is done about that.
    pub fn complaint(&self, instance: &Instance) -> Option<Fault> {
        let port = instance.port.filter(|_| self.listening == Some(Listening::Never));
        let detail = |port| {
            format!(
                "nothing has listened on port {port} since its start; if nothing is meant to, remove `port`"
            )
        };
        self.fault.clone().or(port.map(|port| Fault::new(Kind::NotListening, detail(port))))
    }
}

/// Whether an instance that has no probe listens on its port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Listening {
    Yes,
    /// Not yet. An earlier instance did.
    Expected,
    /// Not within its `startup_grace`, and nor did an earlier instance. It may not be meant to, so it is only reported.
    Never,
    /// Something has the port for UDP.
    Datagrams,
    NotSince(Moment),
}

/// A heartbeat file followed over time, so that its age does not depend on the wall clock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Beats {
    /// The time in the file at the last look. At a start, this is the predecessor's.
    pub value: Option<Timestamp>,
    pub looked: Stamp,
    /// When this instance last beat.
    pub last: Option<Moment>,
    /// When the one grace after a gap in the ticks was granted.
    pub graced: Option<Moment>,
}

impl VolatileState {
    pub fn note_tick(&mut self, now: Clock, by_hand: bool) {
        if !self.by_hand {
            self.last_timer_tick = self.last_tick.filter(|_| by_hand).map(|tick| tick.at);
        }
        (self.last_tick, self.by_hand) = (Some(now), by_hand);
    }
}
