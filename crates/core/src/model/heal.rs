//! The record of healing: what is tried, step by step, when restarts do not help.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::budget::Spent;
use super::finding::Fault;
use super::git::ObjectId;
use super::incident::TimelineEntry;
use super::job::Job;
use super::name::Name;
use super::time::Moment;
use crate::model::change::{ChangeStage, CodeChange, CodeEdit, Undo};
use crate::model::job::JobSlot;
use crate::model::mark::Fingerprint;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HealStep {
    Stash,
    Diagnose,
    /// Makes and gates a fix, away from the live tree.
    Fix,
    ApplyFix,
    /// Reverts a fix that the live service has not confirmed.
    UndoFix,
    /// Looks for the one commit that fails the gate, away from the live tree.
    Bisect,
    RevertCommit,
    Revert,
    /// The user's own edit, under `tickwarden try`.
    Try,
    /// Takes back a stash, a revert or a tried edit.
    Undo,
}

display_as_json!(HealStep);

impl HealStep {
    /// Whether it works on the live tree, so that nothing may start from there meanwhile.
    pub fn is_live(self) -> bool {
        !matches!(self, HealStep::Diagnose | HealStep::Fix | HealStep::Bisect)
    }

    pub fn is_undoing(self) -> bool {
        matches!(self, HealStep::UndoFix | HealStep::Undo)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Healing {
    /// By repository.
    pub attempts: BTreeMap<String, HealAttempt>,
    /// By service.
    pub code: BTreeMap<Name, Code>,
}

impl Healing {
    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let of_attempt = |it: &HealAttempt| {
            [it.diagnosing.as_ref().and_then(|it| it.job.job()), it.change.as_ref().and_then(CodeChange::job)]
        };
        self.attempts
            .values()
            .flat_map(of_attempt)
            .chain(self.code.values().flat_map(|code| [code.tagging.job(), code.recording.job()]))
            .flatten()
    }
}

/// One repair of one repository, shared by all services that crash in it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HealAttempt {
    pub members: BTreeMap<Name, HealMember>,
    pub tried: BTreeSet<HealStep>,
    pub diagnosing: Option<Diagnosing>,
    pub diagnosis: Option<String>,
    pub change: Option<CodeChange>,
    /// The operator asked for the change, and so needs no alert.
    pub is_by_hand: bool,
    /// What has been done to the code, and where work is now. It goes into one message.
    pub untold: Option<String>,
    /// The copy whose settings the last change was made with.
    pub changed_for: Option<Name>,
    /// The copies that were running other code when the change on trial was made.
    pub outdated: Vec<Name>,
}

impl HealAttempt {
    pub fn step_at_work(&self) -> Option<HealStep> {
        self.diagnosing.as_ref().map(|_| HealStep::Diagnose).or_else(|| self.change.as_ref()?.heal_step())
    }

    /// The code has been changed, and nothing more is tried until it has crashed again.
    pub fn step_on_trial(&self) -> Option<HealStep> {
        if let ChangeStage::OnTrial { step, .. } = self.change.as_ref()?.stage { Some(step) } else { None }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct HealMember {
    /// Crashes that count toward the thresholds.
    pub count: usize,
    /// The last few.
    pub crashes: Vec<TimelineEntry>,
    /// Its restarts have run out, and it waits for healing to do so too.
    pub exhausted: Option<Fault>,
    /// The settings with which it crashed. Under others, its crashes say nothing.
    pub spec: Option<Fingerprint>,
    /// What its build has printed, if that has failed. Its older build may be running well.
    pub failed_build: Option<String>,
    /// It has failed on the change that is on trial.
    pub has_relapsed: bool,
}

impl HealMember {
    pub fn has_crashed(&self) -> bool {
        self.count > 0
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Diagnosing {
    /// The copy whose settings are used.
    pub service: Name,
    pub job: JobSlot,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FixState {
    Ready(Patch),
    Applied { commit: ObjectId },
}

/// A change from one tree to another, and the HEAD that it was made for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Patch {
    pub head: ObjectId,
    pub before: ObjectId,
    pub after: ObjectId,
    /// The commit that it reverts, if a bisection has made it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guilty: Option<ObjectId>,
}

/// A step's job.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HealJob {
    #[serde(rename = "rung")]
    pub step: HealStep,
    /// A copy, or a check that has a repository of its own.
    pub service: Name,
    pub crashes: Vec<TimelineEntry>,
    pub diagnosis: Option<String>,
    pub failed_build: Option<String>,
    /// For a step that changes the live tree.
    pub edit: Option<CodeEdit>,
    /// The code of each copy that is running from the repository, where that is known.
    pub running: BTreeMap<Name, Option<ObjectId>>,
    /// What is to be fixed, if it is not a crash.
    pub finding: Option<FindingToFix>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FindingToFix {
    pub check: Name,
    pub key: String,
    pub detail: String,
}

/// What a step's job has done.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    pub summary: String,
    /// Whether the live code is different now.
    pub changed: bool,
    pub diagnosis: Option<String>,
    pub fix: Option<FixState>,
    /// How to get back what was set aside.
    pub way_back: Vec<String>,
    /// For any change but a fix.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub undo: Option<Undo>,
    /// The running copies whose own files differ now from those that they were started on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outdated: Vec<Name>,
}

impl Progress {
    pub fn saying(summary: impl Into<String>) -> Progress {
        Progress { summary: summary.into(), ..Progress::default() }
    }

    pub fn how_to_undo(&self) -> Option<Undo> {
        match &self.fix {
            Some(FixState::Applied { commit }) => Some(Undo::Fix(commit.clone())),
            Some(FixState::Ready(_)) | None => self.undo.clone(),
        }
    }

    /// Says why, if nothing has changed.
    pub fn or_unchanged(self, why: &str) -> Progress {
        if self.changed { self } else { self.with_remark(why) }
    }

    /// Adds to the summary.
    pub fn with_remark(self, remark: &str) -> Progress {
        let parts = Vec::from_iter([&self.summary, remark].into_iter().filter(|it| !it.is_empty()));
        Progress { summary: parts.join("; "), ..self }
    }
}

/// What is remembered of a service's code between incidents.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Code {
    /// The last `tickwarden changed`.
    pub announced: Option<Moment>,
    /// It has been given the rest of a change's grace once, and not been stable since.
    pub waited_out: bool,
    /// The last commit on which it has run well, or that the operator has marked.
    pub proven: Option<ObjectId>,
    /// The last few commits on which it has failed, and never run well.
    pub failed: Vec<ObjectId>,
    /// The last commit or uncommitted tree on which it has run well.
    pub worked: Option<ObjectId>,
    /// Notes the uncommitted tree that an instance has started on.
    pub recording: JobSlot,
    /// The commit whose tag is being taken away.
    pub withdrawn: Option<ObjectId>,
    /// The commit that was last tagged as known-good, or is being.
    pub tagged: Option<ObjectId>,
    pub tagging: JobSlot,
    /// When a tag that has failed is tried again.
    pub tag_retry: Option<Moment>,
    pub diagnoses: Spent,
    pub fixes: Spent,
}
