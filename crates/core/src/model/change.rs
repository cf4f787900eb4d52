//! One change to a service's code, for healing or for a check's fix.

use crate::model::git::ObjectId;
use crate::model::heal::{HealStep, Patch, Progress};
use crate::model::job::{Job, JobSlot};
use crate::model::name::Name;
use crate::model::time::Moment;

#[derive(Clone, Debug, PartialEq)]
pub struct CodeChange {
    /// The copy whose settings are used.
    pub service: Name,
    pub stage: ChangeStage,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ChangeStage {
    /// The fixer and the gate work in scratch worktrees.
    Making(JobSlot),
    /// The fix has passed the gate, and waits for its owner to apply it.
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
    /// The code is changed, and its owner has yet to say whether that has helped. Only a `fix` can be undone.
    OnTrial {
        step: HealStep,
        fix: Option<ObjectId>,
        since: Moment,
    },
    /// The fix has not helped, and waits for its owner to undo it.
    Rejected(ObjectId),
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
    UndoFix(ObjectId),
}

impl CodeEdit {
    pub fn heal_step(&self) -> HealStep {
        match self {
            CodeEdit::Stash => HealStep::Stash,
            CodeEdit::Revert { .. } => HealStep::Revert,
            CodeEdit::ApplyFix(_) => HealStep::ApplyFix,
            CodeEdit::UndoFix(_) => HealStep::UndoFix,
        }
    }
}

impl CodeChange {
    /// The step that is at work.
    pub fn heal_step(&self) -> Option<HealStep> {
        match &self.stage {
            ChangeStage::Making(_) => Some(HealStep::Fix),
            ChangeStage::Editing { edit, .. }
            | ChangeStage::Rebuilding { edit, .. }
            | ChangeStage::Rebuilt { edit, .. } => Some(edit.heal_step()),
            ChangeStage::Ready(_)
            | ChangeStage::OnTrial { .. }
            | ChangeStage::Rejected(_)
            | ChangeStage::Over => None,
        }
    }

    pub fn is_changing_live_tree(&self) -> bool {
        self.heal_step().is_some_and(HealStep::is_live)
    }

    pub fn job(&self) -> Option<Job> {
        if let ChangeStage::Making(job) | ChangeStage::Editing { job, .. } = self.stage {
            job.job()
        } else {
            None
        }
    }
}
