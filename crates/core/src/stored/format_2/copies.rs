//! The lifecycle's records.

use std::ops::Not;

use serde::{Deserialize, Serialize};

use crate::model::budget::Spent;
use crate::model::copy::{
    Author, CopyState, Crash, Instance, JudgedClaim, Likeness, Listened, PastRun, Run, RunResult, SentSignal,
    Settings, Stopping,
};
use crate::model::finding::Fault;
use crate::model::git::ObjectId;
use crate::model::handover::{Handover, HandoverStage, Trial};
use crate::model::incident::TimelineEntry;
use crate::model::job::JobSlot;
use crate::model::mark::{Fingerprint, Mark};
use crate::model::name::Name;
use crate::model::process::{Exit, ProcessId, Signal};
use crate::model::program_pattern::ProgramPattern;
use crate::model::reason::Reason;
use crate::model::release::SlotId;
use crate::model::socket::Sockets;
use crate::model::stop::{StopPhase, StopProgress, StopRule};
use crate::model::time::{Moment, Span, Stamp, TimeLimit};
use crate::model::unwell::Unwell;

stored_as! {
    CopyState => StoredCopyState, Likeness => StoredLikeness,
    Unwell => StoredUnwell, Settings => StoredSettings,
    Listened => StoredListened, JudgedClaim => StoredJudgedClaim,
    Author => StoredAuthor, Crash => StoredCrash, Run => StoredRun, Instance => StoredInstance,
    Stopping => StoredStopping, StopPhase => StoredStopPhase, StopProgress => StoredStopProgress,
    Handover => StoredHandover, HandoverStage => StoredHandoverStage, Trial => StoredTrial,
    PastRun => StoredPastRun, RunResult => StoredRunResult, SentSignal => StoredSentSignal,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CopyState")]
struct StoredCopyState {
    service: Name,
    run: Run,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    beside: Option<Instance>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    handover: Option<Box<Handover>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    stopping: Vec<Stopping>,
    #[serde(default, skip_serializing_if = "Spent::is_empty")]
    restarts: Spent,
    #[serde(default, skip_serializing_if = "Spent::is_empty")]
    requests: Spent,
    #[serde(default)]
    total_restarts: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    failed_with: Option<Settings>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    last_crash: Option<Box<Crash>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    last_change: Option<Box<TimelineEntry>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    runs: Vec<PastRun>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    unwell: Option<Box<Unwell>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    listened: Option<Listened>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    likeness: Option<Likeness>,
    #[serde(default, rename = "last_outsider", skip_serializing_if = "Option::is_none")]
    last_external_process: Option<ProcessId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    last_claim: Option<JudgedClaim>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Likeness")]
struct StoredLikeness {
    settings: Fingerprint,
    command: Fingerprint,
    source: Option<Fingerprint>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "JudgedClaim")]
struct StoredJudgedClaim {
    stamp: Fingerprint,
    author: Author,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Author", rename_all = "snake_case")]
enum StoredAuthor {
    Process(ProcessId),
    Gone,
    Unknown,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Crash")]
struct StoredCrash {
    at: Stamp,
    exit: Exit,
    #[serde(default)]
    after: Span,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Run", rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "it mirrors `Run`")]
enum StoredRun {
    Due {
        reason: Reason,
        at: Moment,
    },
    Blocked {
        reason: Reason,
        fault: Fault,
    },
    Preflight {
        reason: Reason,
        job: JobSlot,
    },
    Running(Instance),
    #[serde(rename = "summoned")]
    AwaitingExternalStart {
        job: JobSlot,
        since: Moment,
    },
    Held,
    Idle,
    Stopped,
    Exited {
        exit: Exit,
        spec: Fingerprint,
    },
    GaveUp {
        fault: Fault,
        at: Moment,
        spec: Fingerprint,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Instance")]
struct StoredInstance {
    id: Mark,
    leader: Option<ProcessId>,
    started: Moment,
    spec: Fingerprint,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    port: Option<u16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sockets: Option<Sockets>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    slot: Option<SlotId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    commit: Option<ObjectId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    code: Option<ObjectId>,
    stop: StopRule,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    depends_on: Vec<Name>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    spare: Vec<ProgramPattern>,
    #[serde(default, skip_serializing_if = "Not::not")]
    has_stop_command: bool,
    #[serde(default, skip_serializing_if = "Not::not")]
    is_of_a_job: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reloaded: Option<SentSignal>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    unenforced: Vec<String>,
    #[serde(default, skip_serializing_if = "Not::not")]
    external: bool,
    #[serde(default, skip_serializing_if = "Not::not")]
    handed_over: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    env_files: Option<Fingerprint>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    no_unit: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    former_name: Option<Name>,
    ready: Option<Moment>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "SentSignal")]
struct StoredSentSignal {
    signal: Signal,
    at: Moment,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "PastRun")]
struct StoredPastRun {
    instance: Option<Mark>,
    started: jiff::Timestamp,
    took: Span,
    result: RunResult,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    unenforced: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "RunResult", rename_all = "snake_case")]
enum StoredRunResult {
    Good,
    Failed(String),
    Stopped(String),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Stopping")]
struct StoredStopping {
    instance: Instance,
    reason: Reason,
    #[serde(flatten)]
    progress: StopProgress,
    #[serde(default, skip_serializing_if = "JobSlot::is_empty")]
    job: JobSlot,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "StopPhase", rename_all = "snake_case")]
enum StoredStopPhase {
    Queued,
    Asked { until: Moment },
    Signalled { at: Moment },
    SignalledAll { at: Moment },
    Killed { at: Moment },
    Releasing { at: Moment },
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "StopProgress")]
struct StoredStopProgress {
    phase: StopPhase,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    members: Vec<ProcessId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    signalled: Vec<ProcessId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    left_to_script: Vec<ProcessId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    awaited: Vec<ProcessId>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Unwell")]
struct StoredUnwell {
    counted: Span,
    counting_since: Option<Moment>,
    grace: TimeLimit,
    graces: u8,
    crash: Option<Fault>,
    last_run: Span,
    excused_crashes: u8,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Listened")]
struct StoredListened {
    command: Fingerprint,
    after: Span,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Settings")]
struct StoredSettings {
    config: Fingerprint,
    env_files: Option<Fingerprint>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Handover")]
struct StoredHandover {
    old: Mark,
    reason: Reason,
    spec: Fingerprint,
    stage: HandoverStage,
    #[serde(default, skip_serializing_if = "JobSlot::is_empty")]
    job: JobSlot,
    limit: TimeLimit,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "HandoverStage", rename_all = "snake_case")]
enum StoredHandoverStage {
    Preflight(Trial),
    Candidate(Trial),
    Overlap,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Trial", rename_all = "snake_case")]
enum StoredTrial {
    Brief,
    Full,
}
