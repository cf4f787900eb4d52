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
use crate::model::change::{ChangeStage, CodeChange};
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
    Revert,
}

display_as_json!(HealStep);

impl HealStep {
    /// Whether it works on the live tree, so that nothing may start from there meanwhile.
    pub fn is_live(self) -> bool {
        !matches!(self, HealStep::Diagnose | HealStep::Fix)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Healing {
    /// By repository.
    pub attempts: BTreeMap<String, HealAttempt>,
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
            .chain(self.code.values().map(|code| code.tagging.job()))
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
    /// Where a person's work is now. They are told even if the service heals.
    pub set_aside: Option<String>,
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

/// A fix that has passed the gate, and the state of the live tree that it was made for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Patch {
    pub head: ObjectId,
    pub before: ObjectId,
    pub after: ObjectId,
}

/// A step's job.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HealJob {
    #[serde(rename = "rung")]
    pub step: HealStep,
    pub service: Name,
    pub crashes: Vec<TimelineEntry>,
    pub diagnosis: Option<String>,
    pub fix: Option<FixState>,
    /// The known-good tag that the operator has asked to return to, commits and all.
    pub wanted_tag: Option<String>,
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
}

impl Progress {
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
    /// The commit that was last tagged as known-good, or is being.
    pub tagged: Option<ObjectId>,
    pub tagging: JobSlot,
    /// When a tag that has failed is tried again.
    pub tag_retry: Option<Moment>,
    pub diagnoses: Spent,
    pub fixes: Spent,
}
