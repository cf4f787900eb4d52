//! The records of the other features.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::model::budget::Spent;
use crate::model::change::CodeChange;
use crate::model::check::{AppliedFix, Case, CheckFix, CheckState, RunningRepair};
use crate::model::copy::{GroupState, SentSignal};
use crate::model::git::ObjectId;
use crate::model::heal::HealStep;
use crate::model::job::JobSlot;
use crate::model::mark::{Fingerprint, Mark};
use crate::model::memory::{Suspicion, SuspicionStage, Trigger, Watch};
use crate::model::mode::{ModePhase, ModeSwitch};
use crate::model::name::Name;
use crate::model::process::ProcessId;
use crate::model::profile::{Profile, ProfileMode, ProfilePhase, Publication, Results};
use crate::model::release::Slot;
use crate::model::rollout::{
    EditTrial, Halted, Reload, ReloadWatch, Replacement, Rollout, RolloutCause, RolloutCopy, Rollouts,
};
use crate::model::schedule::NextTime;
use crate::model::time::{Moment, Span, Stamp, TimeLimit};

stored_as! {
    Rollouts => StoredRollouts, Rollout => StoredRollout, RolloutCause => StoredRolloutCause,
    RolloutCopy => StoredRolloutCopy, Replacement => StoredReplacement, Halted => StoredHalted, EditTrial => StoredEditTrial,
    Reload => StoredReload, ReloadWatch => StoredReloadWatch, GroupState => StoredGroupState, CheckState => StoredCheckState,
    CheckFix => StoredCheckFix, AppliedFix => StoredAppliedFix, RunningRepair => StoredRunningRepair,
    Case => StoredCase, ModeSwitch => StoredModeSwitch,
    ModePhase => StoredModePhase, Watch => StoredWatch, Suspicion => StoredSuspicion,
    SuspicionStage => StoredSuspicionStage, Profile => StoredProfile,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Rollouts", default = "Rollouts::default")]
struct StoredRollouts {
    last_id: u64,
    list: Vec<Rollout>,
    #[serde(rename = "daily")]
    next_times: BTreeMap<Name, NextTime>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Rollout")]
struct StoredRollout {
    id: u64,
    cause: RolloutCause,
    began: Moment,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    settings: Option<Fingerprint>,
    copies: Vec<RolloutCopy>,
    #[serde(default, skip_serializing_if = "EditTrial::is_unused")]
    trial: EditTrial,
    end: Option<Result<(), Halted>>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "RolloutCause", rename_all = "snake_case")]
enum StoredRolloutCause {
    Operator {
        force: bool,
        despite_pause: bool,
    },
    #[serde(rename = "daily")]
    Timetable,
    Edit,
    Build,
    Revert,
    Healed(HealStep),
    Release,
    Try,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "EditTrial", rename_all = "snake_case")]
enum StoredEditTrial {
    Open(JobSlot),
    Passed,
    Failed(String),
    Impossible,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "RolloutCopy")]
struct StoredRolloutCopy {
    name: Name,
    listened: bool,
    stage: Replacement,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Replacement", rename_all = "snake_case")]
enum StoredReplacement {
    Waiting,
    Restarting { since: Moment },
    Switching,
    Done,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Halted")]
struct StoredHalted {
    message: String,
    hint: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Reload")]
struct StoredReload {
    copy: Name,
    job: JobSlot,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    watch: Option<ReloadWatch>,
    end: Option<Result<(), String>>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "ReloadWatch")]
struct StoredReloadWatch {
    instance: Mark,
    programs: Vec<ProcessId>,
    sent: SentSignal,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "GroupState", default = "GroupState::default")]
struct StoredGroupState {
    restarts: Spent,
    gave_up: Option<Moment>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CheckState", default = "CheckState::default")]
struct StoredCheckState {
    cases: BTreeMap<String, Case>,
    repairing: Option<RunningRepair>,
    repaired: Option<Moment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fix: Option<CheckFix>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CheckFix")]
struct StoredCheckFix {
    key: String,
    detail: String,
    change: CodeChange,
    applied: Option<AppliedFix>,
    verdict_at: Option<Moment>,
    reverted: Option<Moment>,
    limit: TimeLimit,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    untold: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "AppliedFix")]
struct StoredAppliedFix {
    commit: ObjectId,
    at: Moment,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "RunningRepair")]
struct StoredRunningRepair {
    key: String,
    job: JobSlot,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Case", default = "Case::default")]
struct StoredCase {
    attempts: Spent,
    next_try: Moment,
    value: Fingerprint,
    gone_since: Option<Moment>,
    hopeless: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "ModeSwitch")]
struct StoredModeSwitch {
    id: u64,
    to: Name,
    from: BTreeMap<Name, Option<Name>>,
    #[serde(default)]
    services: BTreeMap<Name, usize>,
    phase: ModePhase,
    #[serde(default)]
    despite_pause: bool,
    failure: Option<String>,
    output: String,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "ModePhase", rename_all = "snake_case")]
enum StoredModePhase {
    Building { unbuilt: BTreeSet<Name> },
    Starting { limit: TimeLimit },
    Ended,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Watch", default = "Watch::default")]
struct StoredWatch {
    last_restart: Option<Moment>,
    suspicion: Option<Suspicion>,
    profiles: Spent,
    last_profile: Option<Moment>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Suspicion")]
struct StoredSuspicion {
    instance: Mark,
    at: Moment,
    took: Span,
    stage: SuspicionStage,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "SuspicionStage", rename_all = "snake_case")]
enum StoredSuspicionStage {
    Suspected(Trigger),
    Profiling,
    Confirmed,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Profile")]
struct StoredProfile {
    id: u64,
    service: Name,
    slot: Option<Slot>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    spec: Option<Fingerprint>,
    instance: Option<Mark>,
    mode: ProfileMode,
    trigger: Trigger,
    retry_chain: Vec<u64>,
    dir: PathBuf,
    window: Span,
    summary_only: bool,
    phase: ProfilePhase,
    job: JobSlot,
    requested: Stamp,
    started: Option<Stamp>,
    ended: Option<Stamp>,
    trouble: Option<String>,
    results: Option<Results>,
    publication: Publication,
}
