//! `tickwarden try`: one edit of a repository, from the gate to the verdict.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::change::CodeChange;
use super::command::Output;
use super::git::ObjectId;
use super::heal::Patch;
use super::job::{Job, JobSlot};
use super::name::Name;
use super::rollout::Rollout;
use super::time::{Span, Stamp, TimeLimit};

#[derive(Clone, Debug, PartialEq)]
pub struct EditTry {
    pub id: u64,
    /// The first copy of the service that was named, or else of the repository's first.
    pub lead: Name,
    pub order: TryOrder,
    /// It was asked for during a pause, which therefore does not hold it.
    pub despite_pause: bool,
    pub began: Stamp,
    /// For each service of the repository, as it stood at the request.
    pub earlier: Vec<EarlierCode>,
    /// The edit's commit, or else its tree.
    pub edit: Option<ObjectId>,
    /// The services that the edit concerns, once that is known.
    pub services: Vec<Name>,
    pub stage: TryStage,
    pub change: Option<CodeChange>,
    /// The restarts onto the edit, and after a failure those back from it.
    pub rollout: Option<Rollout>,
    /// Of the present stage, or of the present copy's turn.
    pub limit: TimeLimit,
    pub failure: Option<TryFailure>,
    /// What has been done about a failure.
    pub remarks: Vec<String>,
    /// How to get the edit back.
    pub way_back: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TryOrder {
    pub watch: Span,
    /// Ignores the guard.
    pub force: bool,
    /// The caller has named the lead's service.
    pub is_named: bool,
}

impl TryOrder {
    pub const USUAL_WATCH: Span = Span::secs(10);
}

/// After a failure it goes to `Undoing`, and from there through `Building` and `Restarting` again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TryStage {
    Examining(JobSlot),
    /// It waits for `git.rebuild` and the builds.
    Building,
    /// The first copy of each service.
    Starting,
    Watching,
    /// All other copies.
    Restarting,
    Undoing,
    Ended(Timestamp),
}

#[derive(Clone, Debug, PartialEq)]
pub struct TryFailure {
    /// False if the edit could not be judged.
    pub is_the_edits: bool,
    pub summary: String,
    /// The line of the output that says why.
    pub explanation: Option<String>,
    /// The end of what the gate, the build or the service has printed.
    pub output: String,
}

impl TryFailure {
    /// `what` is the gate or a build.
    pub fn of(what: &str, output: &Output) -> TryFailure {
        TryFailure {
            is_the_edits: true,
            summary: format!("{what} {}", output.exit),
            explanation: output.last_words(),
            output: output.tail(),
        }
    }

    pub fn not_the_edits(summary: String) -> TryFailure {
        TryFailure { is_the_edits: false, summary, explanation: None, output: String::new() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TryVerdict {
    Pending,
    Passed,
    Failed,
    /// Something other than the edit has ended it.
    Cancelled,
}

display_as_json!(TryVerdict);

impl EditTry {
    pub fn has_ended(&self) -> bool {
        matches!(self.stage, TryStage::Ended(_))
    }

    pub fn verdict(&self) -> TryVerdict {
        if self.has_ended() { self.verdict_at_end() } else { TryVerdict::Pending }
    }

    pub fn verdict_at_end(&self) -> TryVerdict {
        match &self.failure {
            None => TryVerdict::Passed,
            Some(failure) if failure.is_the_edits => TryVerdict::Failed,
            Some(_) => TryVerdict::Cancelled,
        }
    }

    /// What it is doing, or how it has ended.
    pub fn summary(&self) -> String {
        let doing = match (self.stage, &self.failure) {
            (TryStage::Ended(_), _) => {
                let failure = self.failure.iter().map(|it| it.summary.as_str());
                return Vec::from_iter(failure.chain(self.remarks.iter().map(String::as_str))).join("; ");
            }
            (_, Some(failure)) => return format!("{}; going back to the earlier code", failure.summary),
            (TryStage::Examining(_), _) => "examining the edit",
            (TryStage::Building, _) => "building the edit",
            (TryStage::Starting | TryStage::Restarting, _) => "restarting on the edit",
            (TryStage::Watching, _) => "watching the edit run",
            (TryStage::Undoing, _) => "going back to the earlier code",
        };
        doing.into()
    }

    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let own = if let TryStage::Examining(job) = self.stage { job.job() } else { None };
        own.into_iter().chain(self.change.as_ref().and_then(CodeChange::job))
    }
}

/// What a service ran before an edit: commits, or uncommitted trees.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EarlierCode {
    /// Its first copy.
    pub copy: Name,
    /// Of an instance that is running well.
    pub running: Option<ObjectId>,
    /// The last that has proved itself.
    pub worked: Option<ObjectId>,
    /// Whether each of its copies that should run does so, on `running`.
    pub is_settled: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ExamineOrder {
    /// The lead's service comes first.
    pub earlier: Vec<EarlierCode>,
    pub is_named: bool,
}

/// The answer of that job, also if the gate has failed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Examined {
    /// From the code that ran before to the edit.
    pub patch: Patch,
    /// The first copy of each service that it concerns.
    pub concerned: Vec<Name>,
    /// No file differs.
    pub is_empty: bool,
}
