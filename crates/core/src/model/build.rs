//! What a service's build was made from, and whether another is needed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::command::Invocation;
use super::git::ObjectId;
use super::job::Job;
use super::mark::Fingerprint;
use super::name::Name;
use crate::model::job::JobSlot;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct BuildState {
    pub modes: BTreeMap<Name, ModeBuild>,
    /// `git.rebuild`, for the copies that have no other build.
    pub by_rebuild: Option<ModeBuild>,
    /// `git.rebuild` for the others, after a change that tickwarden has made.
    pub rebuild: JobSlot,
}

impl BuildState {
    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let builds = self.modes.values().chain(&self.by_rebuild);
        builds.map(|it| it.job).chain([self.rebuild]).filter_map(|slot| slot.job())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ModeBuild {
    pub last: Option<Build>,
    pub wanted: Option<BuildNeed>,
    pub job: JobSlot,
    /// The build that is under way was asked for because the code has changed.
    pub was_announced: bool,
    /// The build that is under way only follows a change that was taken back.
    pub follows_undo: bool,
    /// The HEAD that a start last found to be newer than the build. It sets off one build, however that ends.
    pub noticed: Option<ObjectId>,
}

impl ModeBuild {
    /// A build was interrupted, and may have left its files half written.
    pub fn distrust(&mut self) {
        self.last.iter_mut().for_each(|last| last.outcome = BuildOutcome::OfUnknownCode);
        self.wanted = Some(BuildNeed::Always);
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Build {
    pub settings: Fingerprint,
    pub outcome: BuildOutcome,
}

#[derive(Clone, Debug, PartialEq)]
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

impl CodeVersion {
    /// As `Instance::code` has it.
    pub fn id(&self) -> &ObjectId {
        self.commit.as_ref().unwrap_or(&self.tree)
    }
}

impl Build {
    pub fn code(&self) -> Option<&CodeVersion> {
        match &self.outcome {
            BuildOutcome::Of(code) => Some(code),
            BuildOutcome::OfUnknownCode | BuildOutcome::Failed => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BuildNeed {
    /// The code is as it was when it failed, so a copy that has given up gets no new start from it.
    AfterUndo,
    IfTheTreeDiffers,
    Always,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BuildOrder {
    pub service: Name,
    pub command: Invocation,
    /// The tree of the present build. If the service's own files are still those, the command is not run.
    pub unless_tree: Option<ObjectId>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BuildResult {
    pub code: Option<CodeVersion>,
    pub was_up_to_date: bool,
}
