//! What a check sees, and what is remembered of it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::budget::Spent;
use super::git::ObjectId;
use super::job::Job;
use super::mark::Fingerprint;
use super::name::Name;
use super::process::ProcessId;
use super::time::{Moment, Span};
use crate::model::change::{ChangeStage, CodeChange};
use crate::model::heal::HealStep;
use crate::model::incident::Topic;
use crate::model::job::JobSlot;
use crate::model::size::Size;
use crate::model::time::TimeLimit;

/// A check reports no more than this many things at a time.
pub const MOST_ITEMS: usize = 200;
/// The default `timeout`. A tick waits this long for a check, as it does for a probe.
pub const LONGEST_IN_TICK: Span = Span::secs(5);

/// How much of a row is read. A value that does not fit still counts toward "has it changed".
pub const MAX_ROW: Size = Size::kib(32);
/// The field that holds a row's key as the database has it.
pub const RAW_KEY: &str = "finding_key";

/// One run of a check.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub taken: Moment,
    /// The error means "cannot tell".
    pub items: Result<CheckItems, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CheckItems {
    pub list: Vec<CheckItem>,
    /// There were more, so that one which is not in the list may still be there.
    pub cut: bool,
}

/// Takes the first `MOST_ITEMS`.
impl FromIterator<CheckItem> for CheckItems {
    fn from_iter<I: IntoIterator<Item = CheckItem>>(all: I) -> CheckItems {
        let mut all = all.into_iter();
        CheckItems { list: all.by_ref().take(MOST_ITEMS).collect(), cut: all.next().is_some() }
    }
}

/// One thing that a check has seen. It is a finding at once, or once it has stood still.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CheckItem {
    /// The same for as long as it is the same thing.
    pub key: String,
    pub detail: String,
    /// Changes when there is progress.
    pub value: Fingerprint,
    /// A row's columns, or what else a repair needs to know.
    pub fields: BTreeMap<String, Field>,
    /// The processes that work on it, with their descendants.
    pub workers: Vec<ProcessId>,
    /// The CPU time that they have used.
    pub cpu: Span,
    /// Where they work.
    pub folder: Option<PathBuf>,
}

/// A value with its SQL type, so that it binds as it was read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Field {
    Null,
    Integer(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
    /// It did not fit into `MAX_ROW`.
    TooLarge {
        size: Size,
        hash: Fingerprint,
    },
}

impl std::fmt::Display for Field {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Field::Null => Ok(()),
            Field::Integer(number) => number.fmt(f),
            Field::Real(number) => number.fmt(f),
            Field::Text(text) => f.write_str(text),
            Field::TooLarge { size, hash } => write!(f, "({size}, not read, #{:x})", hash.0),
            Field::Blob(bytes) => {
                for byte in bytes {
                    write!(f, "{byte:02x}")?;
                }
                Ok(())
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CheckState {
    /// Findings that hold, or have held too recently to be forgotten.
    pub cases: BTreeMap<String, Case>,
    /// A check runs one repair at a time, since its findings tend to share a database or a repository.
    pub repairing: Option<RunningRepair>,
    /// When the last repair ended. Only a later reading can confirm it.
    pub repaired: Option<Moment>,
    /// The `fix` that is under way. Like any repair, it is one at a time.
    pub fix: Option<CheckFix>,
}

impl CheckState {
    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let of_fix = self.fix.as_ref().and_then(|fix| fix.change.job());
        self.repairing.as_ref().and_then(|repair| repair.job.job()).into_iter().chain(of_fix)
    }
}

/// A change to a service's code that is meant to end a finding.
#[derive(Clone, Debug, PartialEq)]
pub struct CheckFix {
    /// Of the finding.
    pub key: String,
    pub detail: String,
    pub change: CodeChange,
    pub applied: Option<AppliedFix>,
    /// Set once an instance that runs the fix is ready. The first reading from then on decides.
    pub verdict_at: Option<Moment>,
    pub reverted: Option<Moment>,
    /// For the restart or the reading that it waits for.
    pub limit: TimeLimit,
    /// What has been done to the code, for the one message about that.
    pub untold: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AppliedFix {
    pub commit: ObjectId,
    pub at: Moment,
}

impl CheckFix {
    pub fn new(finding: &CheckItem, change: CodeChange) -> CheckFix {
        let (applied, verdict_at, reverted, limit) = Default::default();
        CheckFix {
            key: finding.key.clone(),
            detail: finding.detail.clone(),
            change,
            applied,
            verdict_at,
            reverted,
            limit,
            untold: None,
        }
    }

    pub fn topic(&self) -> Topic {
        Topic::Finding(self.key.clone())
    }

    /// Whether code that nothing has confirmed may be running.
    pub fn is_committed(&self) -> bool {
        !matches!(self.change.stage, ChangeStage::Making(_) | ChangeStage::Ready(_))
    }

    /// As the rest of a sentence about the fix.
    pub fn describe(&self) -> &'static str {
        match (&self.change.stage, self.change.heal_step()) {
            (ChangeStage::Making(_), _) => "is being made",
            (ChangeStage::Ready(_), _) | (_, Some(HealStep::ApplyFix)) => "is being applied",
            (ChangeStage::OnTrial { .. }, _) => "waits for a reading to confirm it",
            _ => "is being reverted",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct RunningRepair {
    /// Of the finding.
    pub key: String,
    pub job: JobSlot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RepairKind {
    Sql,
    Command,
    Remerge,
    Restart,
    Kill,
    Fix,
}

display_as_json!(RepairKind);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Case {
    pub attempts: Spent,
    pub next_try: Moment,
    /// The value at which it was found standing still.
    pub value: Fingerprint,
    pub gone_since: Option<Moment>,
    /// No repair can help until the value changes.
    pub hopeless: bool,
}

/// The running tally of a check.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CheckTally {
    pub last_run: Option<Moment>,
    /// The job of a check that can be slow.
    pub reading: JobSlot,
    pub tracks: BTreeMap<String, Track>,
}

impl CheckTally {
    /// Whether its job has been running for longer than a tick would wait for a reading.
    pub fn is_slow_reading_under_way(&self, now: Moment) -> bool {
        self.reading.job().is_some_and(|job| now - job.started > LONGEST_IN_TICK)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Track {
    pub value: Fingerprint,
    pub changed: Moment,
    /// The workers' CPU time when they were last seen busy, and when that was.
    pub cpu: Span,
    pub busy: Moment,
}

/// A repair, as a job does it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RepairOrder {
    pub check: Name,
    /// Stopped first. What they leave uncommitted in `folder` is kept.
    pub workers: Vec<ProcessId>,
    pub folder: Option<PathBuf>,
    pub mend: RepairAction,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum RepairAction {
    Nothing,
    Command(super::command::Invocation),
    Sql {
        database: PathBuf,
        statements: Vec<String>,
        fields: BTreeMap<String, Field>,
        confirm: Option<Confirm>,
    },
    Remerge {
        repo: PathBuf,
        branch: String,
        tip: ObjectId,
        base: ObjectId,
        gate: super::command::Invocation,
    },
}

/// The check's own query, and the row that it must still return.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Confirm {
    pub query: String,
    pub key_column: Option<String>,
    pub key: String,
}

/// What a repair has to say.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Repaired {
    pub notes: Vec<String>,
    /// The files of a real conflict, which only a person can resolve.
    pub conflicts: Vec<String>,
    /// A fixer's commit has gone into the branch.
    #[serde(default)]
    pub is_fixed: bool,
}
