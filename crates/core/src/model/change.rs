//! One change to a service's code, for healing, for a check's fix or for `try`.

use serde::{Deserialize, Serialize};

use crate::model::git::ObjectId;
use crate::model::heal::{HealStep, Patch, Progress};
use crate::model::job::{Job, JobSlot};
use crate::model::name::Name;
use crate::model::time::Moment;

#[derive(Clone, Debug, PartialEq)]
pub struct CodeChange {
    /// The copy whose settings are used, or a check that has a repository of its own.
    pub service: Name,
    pub stage: ChangeStage,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ChangeStage {
    /// The fixer and the gate work in scratch worktrees.
    Making(JobSlot),
    /// The gate is run on earlier commits, in scratch worktrees.
    Bisecting(JobSlot),
    /// The change has passed the gate, and waits for its owner to apply it.
    Ready(Patch),
    Editing {
        edit: CodeEdit,
        job: JobSlot,
    },
    /// It waits for `git.rebuild`.
    Rebuilding {
        edit: CodeEdit,
        progress: Progress,
    },
    Rebuilt {
        edit: CodeEdit,
        progress: Progress,
        failure: Option<String>,
    },
    /// The code is changed, and its owner has yet to say whether that has helped.
    OnTrial {
        step: HealStep,
        /// `None` if the job that knew it was cut short.
        undo: Option<Undo>,
        since: Moment,
    },
    /// It has not helped, and waits for its owner to undo it.
    Rejected(Undo),
    Over,
}

/// What is done to the live tree.
#[derive(Clone, Debug, PartialEq)]
pub enum CodeEdit {
    Stash,
    /// To this known-good tag, commits and all, or else as the config says to the newest.
    Revert {
        tag: Option<String>,
    },
    ApplyFix(Patch),
    /// An edit that the user has made already.
    Try,
    Undo(Undo),
}

/// How to take a change back. Each has a shape of its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Undo {
    /// The commit of a fix.
    Fix(ObjectId),
    /// A tried edit.
    Edit(Patch),
    /// What healing has taken out of the tree.
    Revert { commit: Option<ObjectId>, stash: Option<Stashed> },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stashed {
    /// HEAD and the working tree, as they were.
    pub head: ObjectId,
    pub tree: ObjectId,
    /// `None` if only submodules were moved.
    pub entry: Option<ObjectId>,
}

impl CodeEdit {
    pub fn heal_step(&self) -> HealStep {
        match self {
            CodeEdit::Stash => HealStep::Stash,
            CodeEdit::Revert { .. } => HealStep::Revert,
            CodeEdit::ApplyFix(Patch { guilty: Some(_), .. }) => HealStep::RevertCommit,
            CodeEdit::ApplyFix(_) => HealStep::ApplyFix,
            CodeEdit::Try => HealStep::Try,
            CodeEdit::Undo(Undo::Fix(_)) => HealStep::UndoFix,
            CodeEdit::Undo(_) => HealStep::Undo,
        }
    }
}

impl CodeChange {
    /// The step that is at work.
    pub fn heal_step(&self) -> Option<HealStep> {
        match &self.stage {
            ChangeStage::Making(_) => Some(HealStep::Fix),
            ChangeStage::Bisecting(_) => Some(HealStep::Bisect),
            ChangeStage::Editing { edit, .. }
            | ChangeStage::Rebuilding { edit, .. }
            | ChangeStage::Rebuilt { edit, .. } => Some(edit.heal_step()),
            ChangeStage::Ready(_)
            | ChangeStage::OnTrial { .. }
            | ChangeStage::Rejected(_)
            | ChangeStage::Over => None,
        }
    }

    /// What `proceed` would do to the live tree.
    pub fn next_edit(&self) -> Option<CodeEdit> {
        match &self.stage {
            ChangeStage::Ready(patch) => Some(CodeEdit::ApplyFix(patch.clone())),
            ChangeStage::Rejected(undo) => Some(CodeEdit::Undo(undo.clone())),
            _ => None,
        }
    }

    pub fn on_trial_since(&self) -> Option<Moment> {
        if let ChangeStage::OnTrial { since, .. } = self.stage { Some(since) } else { None }
    }

    pub fn is_changing_live_tree(&self) -> bool {
        self.heal_step().is_some_and(HealStep::is_live)
    }

    pub fn job(&self) -> Option<Job> {
        if let ChangeStage::Making(job) | ChangeStage::Bisecting(job) | ChangeStage::Editing { job, .. } =
            self.stage
        {
            job.job()
        } else {
            None
        }
    }
}
