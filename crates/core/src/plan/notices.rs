//! What one machine tells the others. A notice is delivered within the run of the planner that made it, and is never stored.

use crate::config::Config;
use crate::model::build::BuildNeed;
use crate::model::command::Output;
use crate::model::finding::Fault;
use crate::model::git::ObjectId;
use crate::model::mark::Mark;
use crate::model::memory::Trigger;
use crate::model::name::Name;
use crate::model::profile::Profile;
use crate::model::reason::Reason;
use crate::model::rollout::RolloutCause;
use crate::model::size::Size;
use crate::model::state::Features;
use crate::model::time::Moment;
use crate::plan::features::Feature;
use crate::plan::lifecycle::Claim;

#[derive(Clone, Debug)]
pub(super) enum Notice {
    Rebooted,
    /// A copy has a new name.
    Renamed {
        old: Name,
        new: Name,
        old_service: Name,
    },
    /// An instance has been asked for, or an external one has been found.
    Started {
        copy: Name,
        instance: Mark,
        reason: Reason,
        /// HEAD, if the tree is clean.
        head: Option<ObjectId>,
    },
    /// An instance has been started straight from a tree with uncommitted changes.
    StartedOnEdits(Name),
    /// `try` has passed the code that its instance runs.
    EditPassed {
        copy: Name,
        code: ObjectId,
    },
    /// It is down until `start`.
    Stopped(Name),
    /// The operator has asked for it although it was down.
    Wanted {
        copy: Name,
        had_given_up: bool,
    },
    /// It has got a fresh budget.
    StartedAfresh {
        copy: Name,
        reason: Reason,
    },
    /// The work behind a claim has lost in the priority table.
    Cancelled {
        copy: Name,
        claim: Claim,
        why: &'static str,
    },
    /// It runs with settings that have been edited since, and could be started with the new ones.
    Edited(Name),
    /// A failure that counts against its budget. `started` is when the instance began.
    Crashed {
        copy: Name,
        fault: Fault,
        started: Moment,
        /// That of an instance which had not proved itself.
        commit: Option<ObjectId>,
    },
    /// Its settings have been edited since its last failure, so the failures up to then no longer count.
    FailuresForgiven(Name),
    /// A failure that is blamed on its new mode, its new release, a tried edit or its profiler.
    FailedOnTrial {
        copy: Name,
        cause: String,
    },
    /// An update's instance could not be started.
    LaunchFailed {
        copy: Name,
        cause: String,
    },
    /// It is down until its group has decided. `is_within_own_budget` is false if it has spent a `max_restarts` of its own.
    MemberFailed {
        copy: Name,
        fault: Fault,
        is_within_own_budget: bool,
    },
    /// It is down until the driver has asked healing and then its deployment, and has answered with one of the next two.
    OutOfRestarts(LastFailure),
    Rescued(Name),
    NotRescued(LastFailure),
    /// The code of this copy, and of all that share its repository, is different now.
    CodeChanged {
        copy: Name,
        need: BuildNeed,
    },
    /// `git.rebuild` has ended.
    Rebuilt {
        service: Name,
        failure: Option<String>,
    },
    BuildEnded {
        service: Name,
        /// `None` for `git.rebuild`.
        mode: Option<Name>,
        failure: Option<Box<Output>>,
        /// False if the code has changed again since it began, or if it only follows an undo.
        is_news: bool,
    },
    /// Its instance is older than the build of its mode.
    NewBuild(Name),
    /// An update has ended a job's run, which is still owed.
    RunCutShort(Name),
    /// Its instance is older than a change that tickwarden has made to its code.
    RunsOldCode {
        copy: Name,
        cause: RolloutCause,
    },
    /// A check has spent one of the day's fixes.
    FixBegun(Name),
    RollBack {
        copy: Name,
        reason: String,
    },
    WarmRestartWanted {
        copy: Name,
        cause: RolloutCause,
    },
    WarmRestartEnded {
        copy: Name,
        end: WarmRestartEnd,
    },
    /// The level at which its release has settled after the warm-up.
    MemorySettled {
        copy: Name,
        level: Size,
    },
    ProfileWanted {
        copy: Name,
        trigger: Trigger,
    },
    ProfileBegun {
        copy: Name,
        trigger: Trigger,
    },
    /// `is_outdated` if another release or other settings have come meanwhile.
    ProfileEnded {
        profile: Box<Profile>,
        is_outdated: bool,
    },
}

#[derive(Clone, Debug)]
pub(super) enum WarmRestartEnd {
    Done,
    /// The old instance of a handover has left, and the restart rule looks after the new one.
    HandedOver,
    /// The new instance was at fault.
    Failed(String),
    /// No second instance can run.
    Impossible(String),
    Interrupted(String),
}

/// The failure with which a copy's restarts have run out.
#[derive(Clone, Debug)]
pub(super) struct LastFailure {
    pub copy: Name,
    pub fault: Fault,
    /// The failures were mostly its own, and not those of other members of its group.
    pub is_to_blame: bool,
}

impl Notice {
    /// The features that hear it, in order. The lifecycle hears all.
    pub fn audience(&self, config: &Config, state: &Features) -> Vec<Feature> {
        use Feature::*;
        let deployment = |copy: &Name| Feature::deployment_of(config, copy);
        match self {
            Notice::Rebooted => Feature::all(config, state),
            Notice::Renamed { .. } => {
                vec![Memory, Profile, Mode, Checks, Heal, Tries, Builds, Rollouts, Reloads]
            }
            Notice::Started { copy, reason, head, .. } => {
                let audience = [
                    (Builds, head.is_some()),
                    (Tries, state.tries.iter().any(|it| !it.has_ended())),
                    (Profile, matches!(reason, Reason::Profile { .. })),
                    (Rollouts, !state.rollouts.list.is_empty()),
                    (deployment(copy), config.deployment_of(copy).is_some()),
                ];
                audience
                    .into_iter()
                    .filter_map(|(feature, is_concerned)| is_concerned.then_some(feature))
                    .collect()
            }
            Notice::Stopped(copy) => vec![deployment(copy), Memory, Rollouts],
            Notice::Wanted { .. } | Notice::CodeChanged { .. } => vec![Builds],
            Notice::StartedAfresh { .. } => vec![Groups, Heal],
            Notice::Cancelled { copy, .. } => vec![deployment(copy), Heal, Mode, Profile],
            Notice::Edited(_) | Notice::NewBuild(_) | Notice::RunsOldCode { .. } | Notice::RunCutShort(_) => {
                vec![Rollouts]
            }
            Notice::WarmRestartEnded { copy, .. } => vec![Rollouts, Tries, deployment(copy)],
            Notice::Crashed { .. } => vec![Checks, Heal],
            Notice::Rebuilt { .. } => vec![Checks, Heal, Tries],
            Notice::FailedOnTrial { copy, .. } => vec![Mode, Profile, Tries, deployment(copy)],
            Notice::LaunchFailed { copy, .. }
            | Notice::RollBack { copy, .. }
            | Notice::WarmRestartWanted { copy, .. }
            | Notice::MemorySettled { copy, .. } => vec![deployment(copy)],
            Notice::MemberFailed { .. }
            | Notice::Rescued(_)
            | Notice::FailuresForgiven(_)
            | Notice::NotRescued(_) => vec![Groups],
            Notice::OutOfRestarts(_) => Vec::new(),
            Notice::BuildEnded { .. } => vec![Mode, Checks, Heal, Tries],
            Notice::FixBegun(_) | Notice::StartedOnEdits(_) | Notice::EditPassed { .. } => vec![Heal],
            Notice::ProfileWanted { .. } => vec![Profile],
            Notice::ProfileBegun { .. } | Notice::ProfileEnded { .. } => vec![Memory],
        }
    }
}
