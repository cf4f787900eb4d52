//! The promotion of a release's control files into the root, which outlasts several phases.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::model::job::JobSlot;
use crate::model::time::{Span, TimeLimit};

#[derive(Clone, Debug, PartialEq)]
pub struct Promotion {
    pub staged: Staged,
    /// When the backup returns, unless a tick from the new root has succeeded.
    pub deadline: TimeLimit,
    pub guardian: JobSlot,
    pub confirmed: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Staged {
    pub paths: Vec<PathBuf>,
    /// tickwarden itself, if it is among them.
    pub binary: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RootStep {
    Stage,
    Apply,
    /// Restores the backup after this long, unless the attempt has moved on.
    Guard(Span),
    Restore,
}
