//! What the build of a service's mode was made from, and whether another is needed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::command::Invocation;
use super::git::ObjectId;
use super::job::Job;
use super::mark::Fingerprint;
use super::name::Name;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct BuildState {
    /// The last build of each mode.
    pub last: BTreeMap<Name, Build>,
    pub wanted: Option<BuildNeed>,
    pub running: Option<RunningBuild>,
    /// A build that was killed has been given its one second try.
    pub retried: bool,
    /// The running instance is older than the build.
    pub restart_due: bool,
    /// The HEAD that a start last found to be newer than the build. It sets off one build, however that ends.
    pub noticed: Option<ObjectId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Build {
    pub settings: Fingerprint,
    pub outcome: BuildOutcome,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BuildOutcome {
    Of(CodeVersion),
    /// There is no repository, or the build has been interrupted, or it is from before builds were tracked.
    OfUnknownCode,
    Failed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CodeVersion {
    /// The working tree, uncommitted edits included.
    pub tree: ObjectId,
    /// HEAD, if nothing was uncommitted.
    pub commit: Option<ObjectId>,
}

impl Build {
    pub fn code(&self) -> Option<&CodeVersion> {
        match &self.outcome {
            BuildOutcome::Of(code) => Some(code),
            BuildOutcome::OfUnknownCode | BuildOutcome::Failed => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BuildNeed {
    IfTheTreeDiffers,
    Always,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunningBuild {
    pub mode: Name,
    pub job: Job,
}

/// One service's part of a build job.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BuildOrder {
    pub service: Name,
    pub command: Invocation,
    /// The tree of the present build. If the code is still that, the command is not run.
    pub unless_tree: Option<ObjectId>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BuildResult {
    pub code: Option<CodeVersion>,
    pub was_up_to_date: bool,
}
