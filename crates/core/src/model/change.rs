//! One change to a service's code, for healing or for a check's fix.

use crate::model::git::ObjectId;
use crate::model::heal::{Patch, Progress, Rung};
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
        rung: Rung,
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
    pub fn rung(&self) -> Rung {
        match self {
            CodeEdit::Stash => Rung::Stash,
            CodeEdit::Revert { .. } => Rung::Revert,
            CodeEdit::ApplyFix(_) => Rung::ApplyFix,
            CodeEdit::UndoFix(_) => Rung::UndoFix,
        }
    }
}

impl CodeChange {
    /// The step that is at work.
    pub fn rung(&self) -> Option<Rung> {
        match &self.stage {
            ChangeStage::Making(_) => Some(Rung::Fix),
            ChangeStage::Editing { edit, .. }
            | ChangeStage::Rebuilding { edit, .. }
            | ChangeStage::Rebuilt { edit, .. } => Some(edit.rung()),
            ChangeStage::Ready(_)
            | ChangeStage::OnTrial { .. }
            | ChangeStage::Rejected(_)
            | ChangeStage::Over => None,
        }
    }

    pub fn is_changing_live_tree(&self) -> bool {
        self.rung().is_some_and(Rung::is_live)
    }

    pub fn job(&self) -> Option<Job> {
        if let ChangeStage::Making(job) | ChangeStage::Editing { job, .. } = self.stage {
            job.job()
        } else {
            None
        }
    }
}
