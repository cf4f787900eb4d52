//! A deployment, with its requests and its upkeep.

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::model::component::{Batch, ComponentMove, ComponentsStage};
use crate::model::job::JobSlot;
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::release::{Checksum, Release, Revision, SlotId};
use crate::model::time::{Moment, TimeLimit};
use crate::model::update::{
    Attempt, AttemptKind, Balancer, Cause, ComponentSwitch, DataProgress, Deployment, Interruption,
    KeptReleases, ManualGate, Order, Planned, Poll, Promotion, SnapshotId, Staged,
};

stored_as! {
    Deployment => StoredDeployment, ComponentSwitch => StoredComponentSwitch,
    ComponentsStage => StoredComponentsStage, Order => StoredOrder, Poll => StoredPoll,
    Promotion => StoredPromotion, Interruption => StoredInterruption, Planned => StoredPlanned,
    DataProgress => StoredDataProgress,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Deployment", default = "Deployment::default")]
struct StoredDeployment {
    members: Vec<Name>,
    folder: Option<PathBuf>,
    former_name: Option<Name>,
    active: Option<Release>,
    #[serde(flatten)]
    kept: KeptReleases,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    in_use: Vec<SlotId>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    proven_settings: BTreeMap<Name, Fingerprint>,
    updated: Option<Moment>,
    attempt: Option<Attempt>,
    queued: Option<Order>,
    history: VecDeque<Attempt>,
    last_id: u64,
    #[serde(with = "pruning")]
    pruning: Option<JobSlot>,
    /// Under its old name it is a list of the same fields, which serde reads as well.
    #[serde(alias = "chore")]
    component_switch: Option<ComponentSwitch>,
    #[serde(skip_serializing_if = "ComponentsStage::is_active")]
    components: ComponentsStage,

    #[serde(skip_serializing_if = "Option::is_none")]
    proxy_port: Option<u16>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    balancer: Balancer,
    #[serde(skip_serializing_if = "JobSlot::is_empty")]
    proxy_job: JobSlot,
    #[serde(skip_serializing_if = "Option::is_none")]
    proxy_retry: Option<Moment>,
    #[serde(skip_serializing_if = "Poll::is_unused")]
    poll: Poll,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "ComponentSwitch")]
struct StoredComponentSwitch {
    component: Name,
    batch: Batch,
    job: JobSlot,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    moving: Option<Box<ComponentMove>>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "ComponentsStage", rename_all = "snake_case")]
enum StoredComponentsStage {
    Active,
    Disposing(JobSlot),
    Disposed,
    Activating(JobSlot),
    Activated,
    Reviving(JobSlot),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Order", default = "Order::default")]
struct StoredOrder {
    id: u64,
    action: AttemptKind,
    rev: Option<Revision>,
    sha256: Option<Checksum>,
    reason: String,
    hold: ManualGate,
    now: bool,
    force: bool,
    despite_pause: bool,
    not_before: Option<Moment>,
    tried: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    polled: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    restores_data: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Poll", default = "Poll::default")]
struct StoredPoll {
    failing_since: Option<Moment>,
    announced: Option<String>,
    rejected: Vec<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    has_failed_to_fetch: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Promotion")]
struct StoredPromotion {
    staged: Staged,
    deadline: TimeLimit,
    guardian: JobSlot,
    confirmed: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Interruption")]
struct StoredInterruption {
    why: String,
    by: Cause,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Planned")]
struct StoredPlanned {
    reason: String,
    until: Option<Moment>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "DataProgress", default = "DataProgress::default")]
struct StoredDataProgress {
    is_live: bool,
    snapshot: Option<SnapshotId>,
    migration_has_begun: bool,
    is_exposed: bool,
    to_restore: Option<SnapshotId>,
    is_replaced: bool,
    note: Option<String>,
}

/// `previous` stands apart, since format 1 has it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct StoredKeptReleases {
    previous: Option<Release>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    before_previous: Vec<Release>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    left: Vec<Release>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    snapshots: Vec<SnapshotId>,
}

impl Serialize for KeptReleases {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let KeptReleases { mut earlier, left, snapshots } = self.clone();
        StoredKeptReleases { previous: earlier.pop(), before_previous: earlier, left, snapshots }
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for KeptReleases {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<KeptReleases, D::Error> {
        let StoredKeptReleases { previous, before_previous, left, snapshots } =
            Deserialize::deserialize(deserializer)?;
        Ok(KeptReleases { earlier: before_previous.into_iter().chain(previous).collect(), left, snapshots })
    }
}

/// `Deployment::pruning`.
mod pruning {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::model::job::{Job, JobSlot};

    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Pruning {
        Done,
        Due,
        Running(Job),
    }

    pub fn serialize<S: Serializer>(pruning: &Option<JobSlot>, serializer: S) -> Result<S::Ok, S::Error> {
        pruning
            .map_or(Pruning::Done, |slot| slot.job().map_or(Pruning::Due, Pruning::Running))
            .serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<JobSlot>, D::Error> {
        Ok(match Pruning::deserialize(deserializer)? {
            Pruning::Done => None,
            Pruning::Due => Some(JobSlot::default()),
            Pruning::Running(job) => Some(JobSlot(Some(job))),
        })
    }
}
