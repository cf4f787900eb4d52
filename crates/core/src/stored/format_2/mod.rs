//! Format 2: what `state.json` calls each field. The model's types say nothing of that, so a change to one of them
//! does not compile until it has been decided on here. `snapshot.json` pins the result.
//!
//! Values that the journal, job results or `--json` hold too, such as a reason or a release, have one form everywhere.

/// Has each type of the model read and written as its record.
macro_rules! stored_as {
    ($($model:ty => $record:ty,)*) => {$(
        impl Serialize for $model {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                <$record>::serialize(self, serializer)
            }
        }

        impl<'de> Deserialize<'de> for $model {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <$record>::deserialize(deserializer)
            }
        }
    )*};
}

mod attempt;
mod code;
mod copies;
mod deployments;
mod features;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Not;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::model::build::BuildState;
use crate::model::check::CheckState;
use crate::model::copy::{CopyState, GroupState};
use crate::model::duty::Duty;
use crate::model::edit_try::EditTry;
use crate::model::finding::Fault;
use crate::model::heal::Healing;
use crate::model::incident::{
    Escalation, FollowUp, Incident, IncidentId, Note, Remedy, TimelineEntry, Topic,
};
use crate::model::job::Job;
use crate::model::mark::{Fingerprint, Mark};
use crate::model::memory::Watch;
use crate::model::mode::ModeSwitch;
use crate::model::name::Name;
use crate::model::outbox::{Deferred, Flood, Mention, Notice, NoticeId, Occasion, Outbox, Queue};
use crate::model::profile::Profile;
use crate::model::rollout::{Reload, Rollouts};
use crate::model::state::{Features, Incidents, State};
use crate::model::time::{Clock, Moment, Span, Stamp};
use crate::model::update::Deployment;
use crate::model::wishes::{Holds, Stopper, Until, Wish, Wishes};

stored_as! {
    State => StoredState, Features => StoredFeatures, Incidents => StoredIncidents,
    Incident => StoredIncident, Topic => StoredTopic, Escalation => StoredEscalation,
    FollowUp => StoredFollowUp, Outbox => StoredOutbox, Notice => StoredNotice, Flood => StoredFlood,
    Deferred => StoredDeferred,
    Job => StoredJob,  Wishes => StoredWishes, Stopper => StoredStopper,
    Until => StoredUntil, Holds => StoredHolds,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "State")]
struct StoredState {
    format: u32,
    config: PathBuf,
    clock: Clock,
    #[serde(default, skip_serializing_if = "Not::not")]
    rebooted: bool,
    serial: u64,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    cancelled_jobs: BTreeSet<Mark>,
    copies: BTreeMap<Name, CopyState>,
    wishes: Wishes,
    features: Features,
    incidents: Incidents,
    outbox: Outbox,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Features", default = "Features::default")]
struct StoredFeatures {
    deployments: BTreeMap<Name, Deployment>,
    rollouts: Rollouts,
    groups: BTreeMap<Name, GroupState>,
    checks: BTreeMap<Name, CheckState>,
    healing: Healing,
    builds: BTreeMap<Name, BuildState>,
    mode_switch: Option<ModeSwitch>,
    memory: BTreeMap<Name, Watch>,
    profiles: Vec<Profile>,
    reloads: Vec<Reload>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    tries: Vec<EditTry>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Incidents", default = "Incidents::default")]
struct StoredIncidents {
    last_id: IncidentId,
    list: Vec<Incident>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Incident")]
struct StoredIncident {
    id: IncidentId,
    subject: Name,
    topic: Topic,
    cause: Fault,
    latest: Fault,
    opened: Stamp,
    closed: Option<Stamp>,
    #[serde(default)]
    respite: Span,
    tried: Vec<TimelineEntry>,
    remedy: Remedy,
    #[serde(default)]
    log: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    explanation: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    change: Option<TimelineEntry>,
    #[serde(default)]
    notes: Vec<Note>,
    escalation: Option<Escalation>,
    #[serde(default)]
    closing_told: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Topic", rename_all = "snake_case")]
enum StoredTopic {
    Outage,
    OwnStop,
    Update,
    Component(Name),
    Memory,
    Code,
    Finding(String),
    Blind,
    Release,
    Source,
    Proxy,
    Build,
    Config,
    Storage,
    Disk(PathBuf),
    Channel(Name),
    Duty(Duty),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Escalation")]
struct StoredEscalation {
    headline: String,
    next: String,
    follow_up: FollowUp,
    told: BTreeSet<Name>,
    reminders: usize,
    last_message: Option<Moment>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "FollowUp", rename_all = "snake_case")]
enum StoredFollowUp {
    Remind,
    Resolve,
    Nothing,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Outbox", default = "Outbox::default")]
struct StoredOutbox {
    last_notice: NoticeId,
    channels: BTreeMap<Name, Queue>,
    publications: Queue<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Notice")]
struct StoredNotice {
    id: NoticeId,
    occasion: Occasion,
    incident: Incident,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    flood: Option<Flood>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    deferred: Option<Deferred>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Deferred")]
struct StoredDeferred {
    recipients: Vec<String>,
    tries: usize,
    until: Moment,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Flood")]
struct StoredFlood {
    counts: BTreeMap<Name, usize>,
    first: Vec<Mention>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Job")]
struct StoredJob {
    id: Mark,
    started: Moment,
    timeout: Span,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    settings: Option<Fingerprint>,
    #[serde(default)]
    downtime: Span,
    #[serde(default)]
    repeats: u8,
    #[serde(default, skip_serializing_if = "Not::not")]
    is_cut_short: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Wishes")]
struct StoredWishes {
    stops: Wish<Stopper>,
    pauses: Holds,
    silences: Holds,
    modes: Wish<Name>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Stopper", rename_all = "snake_case")]
enum StoredStopper {
    Operator,
    Itself,
    Leak,
    Config,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Until", rename_all = "snake_case")]
enum StoredUntil {
    Time(Moment),
    Lifted,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Holds")]
struct StoredHolds {
    all: Option<Until>,
    some: Wish<Until>,
}
