//! The records about services' code: healing, builds and `try`.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Not;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::budget::Spent;
use crate::model::build::{Build, BuildNeed, BuildOutcome, BuildState, CodeVersion, ModeBuild};
use crate::model::change::{ChangeStage, CodeChange, CodeEdit, Undo};
use crate::model::edit_try::{EarlierCode, EditTry, TryFailure, TryOrder, TryStage};
use crate::model::finding::Fault;
use crate::model::git::ObjectId;
use crate::model::heal::{Code, Diagnosing, HealAttempt, HealMember, HealStep, Healing, Patch, Progress};
use crate::model::incident::TimelineEntry;
use crate::model::job::JobSlot;
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::rollout::Rollout;
use crate::model::time::{Moment, Span, Stamp, TimeLimit};

stored_as! {
    Healing => StoredHealing, HealAttempt => StoredHealAttempt,
    HealMember => StoredHealMember, Diagnosing => StoredDiagnosing, Code => StoredCode,
    CodeChange => StoredCodeChange, ChangeStage => StoredChangeStage, CodeEdit => StoredCodeEdit,
    BuildState => StoredBuildState, ModeBuild => StoredModeBuild, Build => StoredBuild,
    BuildOutcome => StoredBuildOutcome, BuildNeed => StoredBuildNeed,
    EditTry => StoredEditTry, TryOrder => StoredTryOrder, TryStage => StoredTryStage, TryFailure => StoredTryFailure,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Healing", default = "Healing::default")]
struct StoredHealing {
    attempts: BTreeMap<String, HealAttempt>,
    code: BTreeMap<Name, Code>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "HealAttempt", default = "HealAttempt::default")]
struct StoredHealAttempt {
    members: BTreeMap<Name, HealMember>,
    tried: BTreeSet<HealStep>,
    diagnosing: Option<Diagnosing>,
    diagnosis: Option<String>,
    change: Option<CodeChange>,
    is_by_hand: bool,
    #[serde(rename = "set_aside")]
    untold: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    changed_for: Option<Name>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    outdated: Vec<Name>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "HealMember", default = "HealMember::default")]
struct StoredHealMember {
    count: usize,
    crashes: Vec<TimelineEntry>,
    exhausted: Option<Fault>,
    #[serde(skip_serializing_if = "Option::is_none")]
    spec: Option<Fingerprint>,
    #[serde(skip_serializing_if = "Option::is_none")]
    failed_build: Option<String>,
    #[serde(skip_serializing_if = "Not::not")]
    has_relapsed: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Diagnosing")]
struct StoredDiagnosing {
    service: Name,
    job: JobSlot,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Code", default = "Code::default")]
struct StoredCode {
    announced: Option<Moment>,
    waited_out: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    proven: Option<ObjectId>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    failed: Vec<ObjectId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    worked: Option<ObjectId>,
    #[serde(skip_serializing_if = "JobSlot::is_empty")]
    recording: JobSlot,
    #[serde(skip_serializing_if = "Option::is_none")]
    withdrawn: Option<ObjectId>,
    tagged: Option<ObjectId>,
    tagging: JobSlot,
    #[serde(skip_serializing_if = "Option::is_none")]
    tag_retry: Option<Moment>,
    diagnoses: Spent,
    fixes: Spent,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CodeChange")]
struct StoredCodeChange {
    service: Name,
    stage: ChangeStage,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "ChangeStage", rename_all = "snake_case")]
enum StoredChangeStage {
    Making(JobSlot),
    Bisecting(JobSlot),
    Ready(Patch),
    Editing {
        edit: CodeEdit,
        job: JobSlot,
    },
    Rebuilding {
        edit: CodeEdit,
        progress: Progress,
    },
    Rebuilt {
        edit: CodeEdit,
        progress: Progress,
        failure: Option<String>,
    },
    OnTrial {
        #[serde(rename = "rung")]
        step: HealStep,
        #[serde(rename = "fix")]
        undo: Option<Undo>,
        since: Moment,
    },
    Rejected(Undo),
    Over,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CodeEdit", rename_all = "snake_case")]
enum StoredCodeEdit {
    Stash,
    Revert {
        tag: Option<String>,
    },
    ApplyFix(Patch),
    Try,
    #[serde(rename = "undo_fix")]
    Undo(Undo),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "BuildState", default = "BuildState::default")]
struct StoredBuildState {
    modes: BTreeMap<Name, ModeBuild>,
    #[serde(skip_serializing_if = "Option::is_none")]
    by_rebuild: Option<ModeBuild>,
    rebuild: JobSlot,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "ModeBuild", default = "ModeBuild::default")]
struct StoredModeBuild {
    last: Option<Build>,
    wanted: Option<BuildNeed>,
    job: JobSlot,
    was_announced: bool,
    #[serde(skip_serializing_if = "Not::not")]
    follows_undo: bool,
    noticed: Option<ObjectId>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Build")]
struct StoredBuild {
    settings: Fingerprint,
    outcome: BuildOutcome,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "BuildOutcome", rename_all = "snake_case")]
enum StoredBuildOutcome {
    Of(CodeVersion),
    OfUnknownCode,
    Failed,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "BuildNeed", rename_all = "snake_case")]
enum StoredBuildNeed {
    AfterUndo,
    IfTheTreeDiffers,
    Always,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "EditTry")]
struct StoredEditTry {
    id: u64,
    lead: Name,
    order: TryOrder,
    despite_pause: bool,
    began: Stamp,
    earlier: Vec<EarlierCode>,
    edit: Option<ObjectId>,
    services: Vec<Name>,
    stage: TryStage,
    change: Option<CodeChange>,
    rollout: Option<Rollout>,
    limit: TimeLimit,
    failure: Option<TryFailure>,
    remarks: Vec<String>,
    way_back: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "TryOrder")]
struct StoredTryOrder {
    watch: Span,
    force: bool,
    is_named: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "TryStage", rename_all = "snake_case")]
enum StoredTryStage {
    Examining(JobSlot),
    Building,
    Starting,
    Watching,
    Restarting,
    Undoing,
    Ended(Timestamp),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "TryFailure")]
struct StoredTryFailure {
    is_the_edits: bool,
    summary: String,
    explanation: Option<String>,
    output: String,
}
