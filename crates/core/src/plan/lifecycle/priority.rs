//! Who wins when two want the same copy. This table is the whole policy, and the manual's is made from it.
//!
//! A feature that is at work on a copy has a claim on it. A request goes through only if every claim lets it.

/// What is at work on a copy. The strongest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::EnumIter, strum::IntoStaticStr)]
pub enum Claim {
    /// It is down until `start`.
    #[strum(serialize = "stopped")]
    Stop,
    /// It has been renamed, and its releases and data are still under its former name.
    #[strum(serialize = "held after a rename")]
    Renamed,
    /// An update is stopping, migrating, starting or validating it.
    #[strum(serialize = "being switched or validated")]
    Switch,
    /// An update has a candidate beside it, or promotes its root. The restart rule still looks after it.
    #[strum(serialize = "running beside a candidate")]
    UpdateBeside,
    /// An update moves the app that it is part of, and it is not the lead. The restart rule still looks after it.
    #[strum(serialize = "part of an app that is being switched")]
    AppSwitch,
    /// An update has taken it down before its turn.
    #[strum(serialize = "kept down until its turn in an update")]
    AppDown,
    /// Healing keeps it down, or is changing its code.
    #[strum(serialize = "held for healing")]
    Heal,
    /// An edit of its repository is under `try`.
    #[strum(serialize = "having an edit tried")]
    Try,
    #[strum(serialize = "switching modes")]
    Mode,
    #[strum(serialize = "being profiled")]
    Profile,
    #[strum(serialize = "paused")]
    Pause,
    /// An update is being fetched or built, and has not touched it.
    #[strum(serialize = "having a release built")]
    Preparation,
    #[strum(serialize = "waiting for an update")]
    PlannedUpdate,
    /// It has crashed, and healing may look into that while it is restarted.
    #[strum(serialize = "counting crashes for healing")]
    CrashCount,
    /// Healing is at work in its repository, or has a fix there.
    #[strum(serialize = "being diagnosed or fixed for a crash")]
    Repair,
    /// The tree that it would start from is being changed.
    #[strum(serialize = "having its code changed")]
    CodeChange,
    #[strum(serialize = "running a check's unconfirmed fix")]
    UnconfirmedFix,
    /// The files that it would start from are being written.
    #[strum(serialize = "being built")]
    Build,
    #[strum(serialize = "due for a build")]
    BuildDue,
    #[strum(serialize = "shutting its components down")]
    PluginShutdown,
    #[strum(serialize = "waiting for its components to be activated")]
    PluginsInactive,
}

/// Who wants to do something to a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::IntoStaticStr)]
pub enum Asker {
    #[strum(serialize = "`start`, `restart`")]
    Operator,
    #[strum(serialize = "`stop`, `on_leak = \"stop\"`")]
    Stop,
    #[strum(serialize = "an update's switch")]
    Update,
    #[strum(serialize = "an update from before a pause, up to its switch")]
    WaitingUpdate,
    #[strum(serialize = "the beginning of a queued update")]
    QueuedUpdate,
    #[strum(serialize = "an automatic rollback")]
    AutomaticRollback,
    #[strum(serialize = "`mode`")]
    ChoiceOfMode,
    #[strum(serialize = "a restart into a mode, or back from it")]
    Mode,
    #[strum(serialize = "a switch of modes from before a pause, after its build")]
    WaitingMode,
    #[strum(serialize = "a step of healing")]
    Heal,
    #[strum(serialize = "`known-good revert`")]
    ManualRevert,
    #[strum(serialize = "the restart after `known-good revert`")]
    RestartAfterRevert,
    #[strum(serialize = "`try`")]
    ChoiceToTry,
    #[strum(serialize = "a restart onto a tried edit, or back from it")]
    TryRestart,
    #[strum(serialize = "an automatic profile")]
    Profile,
    #[strum(serialize = "`memory profile start`")]
    ManualProfile,
    #[strum(serialize = "the restart that ends a profile")]
    EndOfProfile,
    #[strum(serialize = "a restart for its memory")]
    Memory,
    #[strum(serialize = "a restart by a check")]
    Check,
    #[strum(serialize = "a check's fix")]
    Fix,
    #[strum(serialize = "the revert of a check's fix")]
    UndoFix,
    #[strum(serialize = "`restart_at`, or a restart on a new build or a fix")]
    PlannedRestart,
    #[strum(serialize = "a restart for an edit of its config")]
    Edit,
    #[strum(serialize = "a restart by its group")]
    Group,
    #[strum(serialize = "a restart of its dependency")]
    Dependency,
    #[strum(serialize = "a `stop` of its dependency")]
    StoppedDependency,
    #[strum(serialize = "a judgment of its health or memory")]
    Look,
    #[strum(serialize = "its return after it was kept down")]
    Release,
    #[strum(serialize = "the restart rule")]
    RestartRule,
    #[strum(serialize = "a start that nobody has asked for")]
    Start,
    #[strum(serialize = "a start that a command has asked for")]
    RequestedStart,
    #[strum(serialize = "the signal of a planned stop")]
    StopSignal,
    #[strum(serialize = "the signal of a planned restart")]
    RestartSignal,
    #[strum(serialize = "a build that nobody has asked for")]
    Build,
    #[strum(serialize = "a build that a command waits for")]
    RequestedBuild,
    #[strum(serialize = "a known-good tag")]
    Tag,
    #[strum(
        serialize = "a check's repair, `on_switch` after an edit, and a validation, a try or a rolling restart from before a pause"
    )]
    Upkeep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ruling {
    /// The two do not get in each other's way.
    Both,
    /// The asker wins, and the work behind the claim is cancelled.
    Cancels,
    /// The asker keeps its wish, and asks again at the next look.
    Waits,
    Refused,
}

#[deny(clippy::wildcard_enum_match_arm)]
pub fn rule(claim: Claim, asker: Asker) -> Ruling {
    use Asker::*;
    use Ruling::*;
    match claim {
        Claim::Stop => match asker {
            Operator => Cancels,
            Update | WaitingUpdate | AutomaticRollback | Mode | WaitingMode | Heal | RestartAfterRevert
            | Profile | ManualProfile | EndOfProfile | Memory | Check | Fix | PlannedRestart | Edit
            | Group | Dependency | StoppedDependency | RestartRule | Start | RequestedStart | Build
            | TryRestart => Refused,
            Stop | QueuedUpdate | ChoiceOfMode | ManualRevert | UndoFix | StopSignal | RestartSignal
            | RequestedBuild | Tag | Upkeep | Look | Release | ChoiceToTry => Both,
        },
        Claim::Renamed => match asker {
            WaitingUpdate | QueuedUpdate | Heal | Memory | Check | Fix | PlannedRestart | Edit
            | Dependency | RestartRule | Start | RequestedStart | Build => Waits,
            Operator | Update | AutomaticRollback | ChoiceOfMode | Mode | WaitingMode | ManualRevert
            | RestartAfterRevert | Profile | ManualProfile | EndOfProfile | Group | ChoiceToTry
            | TryRestart => Refused,
            Stop | UndoFix | StoppedDependency | StopSignal | RestartSignal | RequestedBuild | Tag
            | Upkeep | Look | Release => Both,
        },
        Claim::Switch => match asker {
            Stop | StoppedDependency => Cancels,
            Heal | Profile | EndOfProfile | Memory | Check | Fix | PlannedRestart | Edit | Dependency
            | RestartRule | Look | Release => Waits,
            Operator | AutomaticRollback | ChoiceOfMode | Mode | WaitingMode | RestartAfterRevert
            | ManualProfile | Group | ChoiceToTry | TryRestart => Refused,
            Update | WaitingUpdate | QueuedUpdate | ManualRevert | UndoFix | Start | RequestedStart
            | StopSignal | RestartSignal | Build | RequestedBuild | Tag | Upkeep => Both,
        },
        Claim::UpdateBeside => match asker {
            Stop | StoppedDependency => Cancels,
            Profile | EndOfProfile | Check | PlannedRestart | Edit => Waits,
            AutomaticRollback | ChoiceOfMode | Mode | ManualProfile | ChoiceToTry => Refused,
            Operator | Update | WaitingUpdate | QueuedUpdate | WaitingMode | Heal | ManualRevert
            | RestartAfterRevert | Memory | Fix | UndoFix | Group | Dependency | RestartRule | Start
            | RequestedStart | StopSignal | RestartSignal | Build | RequestedBuild | Tag | Upkeep | Look
            | Release | TryRestart => Both,
        },
        Claim::AppSwitch => match asker {
            Profile | EndOfProfile | Check | Fix | PlannedRestart | Edit => Waits,
            AutomaticRollback | ChoiceOfMode | Mode | WaitingMode | ManualProfile | ChoiceToTry => Refused,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | Heal | ManualRevert
            | RestartAfterRevert | Memory | UndoFix | Group | Dependency | StoppedDependency
            | RestartRule | Start | RequestedStart | StopSignal | RestartSignal | Build | RequestedBuild
            | Tag | Upkeep | Look | Release | TryRestart => Both,
        },
        Claim::AppDown => match asker {
            Start | RequestedStart | Release => Waits,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | ChoiceOfMode
            | Mode | WaitingMode | Heal | ManualRevert | RestartAfterRevert | Profile | ManualProfile
            | EndOfProfile | Memory | Check | Fix | UndoFix | PlannedRestart | Edit | Group | Dependency
            | StoppedDependency | RestartRule | StopSignal | RestartSignal | Build | RequestedBuild | Tag
            | Upkeep | Look | ChoiceToTry | TryRestart => Both,
        },
        Claim::Heal => {
            match asker {
                Operator | Stop | Update | AutomaticRollback | ChoiceOfMode | Mode | ChoiceToTry
                | TryRestart => Cancels,
                Profile | Memory | Check | Fix | PlannedRestart | Dependency | StoppedDependency
                | Release => Waits,
                ManualProfile | Group => Refused,
                WaitingUpdate | QueuedUpdate | WaitingMode | Heal | ManualRevert | RestartAfterRevert
                | EndOfProfile | UndoFix | Edit | RestartRule | Start | RequestedStart | StopSignal
                | RestartSignal | Build | RequestedBuild | Tag | Upkeep | Look => Both,
            }
        }
        Claim::Try => match asker {
            Heal | Fix | Profile | Check | PlannedRestart | Edit | Release | Tag => Waits,
            ChoiceOfMode | ManualRevert | ManualProfile | ChoiceToTry => Refused,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | Mode
            | WaitingMode | RestartAfterRevert | TryRestart | EndOfProfile | Memory | UndoFix | Group
            | Dependency | StoppedDependency | RestartRule | Start | RequestedStart | StopSignal
            | RestartSignal | Build | RequestedBuild | Upkeep | Look => Both,
        },
        Claim::Mode => match asker {
            Stop | AutomaticRollback | StoppedDependency => Cancels,
            WaitingUpdate | QueuedUpdate | Profile | PlannedRestart => Waits,
            ManualProfile | ChoiceToTry => Refused,
            Operator | Update | ChoiceOfMode | Mode | WaitingMode | Heal | ManualRevert
            | RestartAfterRevert | EndOfProfile | Memory | Check | Fix | UndoFix | Edit | Group
            | Dependency | RestartRule | Start | RequestedStart | StopSignal | RestartSignal | Build
            | RequestedBuild | Tag | Upkeep | Look | Release | TryRestart => Both,
        },
        Claim::Profile => match asker {
            Stop | Update | AutomaticRollback | ChoiceOfMode | Mode | ChoiceToTry | TryRestart => Cancels,
            PlannedRestart => Waits,
            Operator | WaitingUpdate | QueuedUpdate | WaitingMode | Heal | ManualRevert
            | RestartAfterRevert | Profile | ManualProfile | EndOfProfile | Memory | Check | Fix
            | UndoFix | Edit | Group | Dependency | StoppedDependency | RestartRule | Start
            | RequestedStart | StopSignal | RestartSignal | Build | RequestedBuild | Tag | Upkeep | Look
            | Release => Both,
        },
        Claim::Pause => match asker {
            WaitingUpdate | AutomaticRollback | Heal | Profile | Memory | Check | Fix | UndoFix
            | PlannedRestart | Edit | Dependency | StoppedDependency | RestartRule | Start | Build | Tag
            | Upkeep => Waits,
            WaitingMode | Group => Refused,
            Operator | Stop | Update | QueuedUpdate | ChoiceOfMode | Mode | ManualRevert
            | RestartAfterRevert | ManualProfile | EndOfProfile | RequestedStart | StopSignal
            | RestartSignal | RequestedBuild | Look | Release | ChoiceToTry | TryRestart => Both,
        },
        Claim::Preparation => match asker {
            Stop | AutomaticRollback => Cancels,
            Profile => Waits,
            ChoiceOfMode | Mode | ManualProfile => Refused,
            Operator | Update | WaitingUpdate | QueuedUpdate | WaitingMode | Heal | ManualRevert
            | RestartAfterRevert | EndOfProfile | Memory | Check | Fix | UndoFix | PlannedRestart | Edit
            | Group | Dependency | StoppedDependency | RestartRule | Start | RequestedStart | StopSignal
            | RestartSignal | Build | RequestedBuild | Tag | Upkeep | Look | Release | ChoiceToTry
            | TryRestart => Both,
        },
        Claim::PlannedUpdate => match asker {
            Stop | AutomaticRollback => Cancels,
            ChoiceOfMode | Mode => Refused,
            Operator | Update | WaitingUpdate | QueuedUpdate | WaitingMode | Heal | ManualRevert
            | RestartAfterRevert | Profile | ManualProfile | EndOfProfile | Memory | Check | Fix
            | UndoFix | PlannedRestart | Edit | Group | Dependency | StoppedDependency | RestartRule
            | Start | RequestedStart | StopSignal | RestartSignal | Build | RequestedBuild | Tag | Upkeep
            | Look | Release | ChoiceToTry | TryRestart => Both,
        },
        Claim::CrashCount => match asker {
            Stop | Update | AutomaticRollback | ChoiceOfMode | Mode | ChoiceToTry | TryRestart => Cancels,
            Operator | WaitingUpdate | QueuedUpdate | WaitingMode | Heal | ManualRevert
            | RestartAfterRevert | Profile | ManualProfile | EndOfProfile | Memory | Check | Fix
            | UndoFix | PlannedRestart | Edit | Group | Dependency | StoppedDependency | RestartRule
            | Start | RequestedStart | StopSignal | RestartSignal | Build | RequestedBuild | Tag | Upkeep
            | Look | Release => Both,
        },
        Claim::Repair => match asker {
            Fix => Waits,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | ChoiceOfMode
            | Mode | WaitingMode | Heal | ManualRevert | RestartAfterRevert | Profile | ManualProfile
            | EndOfProfile | Memory | Check | UndoFix | PlannedRestart | Edit | Group | Dependency
            | StoppedDependency | RestartRule | Start | RequestedStart | StopSignal | RestartSignal
            | Build | RequestedBuild | Tag | Upkeep | Look | Release | ChoiceToTry | TryRestart => Both,
        },
        Claim::CodeChange => match asker {
            Heal | Fix | UndoFix | PlannedRestart | Start | RequestedStart | Build | RequestedBuild | Tag
            | TryRestart => Waits,
            ManualRevert | ChoiceToTry => Refused,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | ChoiceOfMode
            | Mode | WaitingMode | RestartAfterRevert | Profile | ManualProfile | EndOfProfile | Memory
            | Check | Edit | Group | Dependency | StoppedDependency | RestartRule | StopSignal
            | RestartSignal | Upkeep | Look | Release => Both,
        },
        Claim::UnconfirmedFix => match asker {
            Tag => Waits,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | ChoiceOfMode
            | Mode | WaitingMode | Heal | ManualRevert | RestartAfterRevert | Profile | ManualProfile
            | EndOfProfile | Memory | Check | Fix | UndoFix | PlannedRestart | Edit | Group | Dependency
            | StoppedDependency | RestartRule | Start | RequestedStart | StopSignal | RestartSignal
            | Build | RequestedBuild | Upkeep | Look | Release | TryRestart => Both,
            ChoiceToTry => Refused,
        },
        Claim::Build => match asker {
            Fix | PlannedRestart | Edit | Start | RequestedStart | RestartSignal | TryRestart => Waits,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | ChoiceOfMode
            | Mode | WaitingMode | Heal | ManualRevert | RestartAfterRevert | Profile | ManualProfile
            | EndOfProfile | Memory | Check | UndoFix | Group | Dependency | StoppedDependency
            | RestartRule | StopSignal | Build | RequestedBuild | Tag | Upkeep | Look | Release
            | ChoiceToTry => Both,
        },
        Claim::BuildDue => match asker {
            Fix | PlannedRestart | Edit | Start | RequestedStart | TryRestart => Waits,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | ChoiceOfMode
            | Mode | WaitingMode | Heal | ManualRevert | RestartAfterRevert | Profile | ManualProfile
            | EndOfProfile | Memory | Check | UndoFix | Group | Dependency | StoppedDependency
            | RestartRule | StopSignal | RestartSignal | Build | RequestedBuild | Tag | Upkeep | Look
            | Release | ChoiceToTry => Both,
        },
        Claim::PluginShutdown => match asker {
            Start | RequestedStart | StopSignal | RestartSignal => Waits,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | ChoiceOfMode
            | Mode | WaitingMode | Heal | ManualRevert | RestartAfterRevert | Profile | ManualProfile
            | EndOfProfile | Memory | Check | Fix | UndoFix | PlannedRestart | Edit | Group | Dependency
            | StoppedDependency | RestartRule | Build | RequestedBuild | Tag | Upkeep | Look | Release
            | ChoiceToTry | TryRestart => Both,
        },
        Claim::PluginsInactive => match asker {
            Start | RequestedStart => Waits,
            Operator | Stop | Update | WaitingUpdate | QueuedUpdate | AutomaticRollback | ChoiceOfMode
            | Mode | WaitingMode | Heal | ManualRevert | RestartAfterRevert | Profile | ManualProfile
            | EndOfProfile | Memory | Check | Fix | UndoFix | PlannedRestart | Edit | Group | Dependency
            | StoppedDependency | RestartRule | StopSignal | RestartSignal | Build | RequestedBuild | Tag
            | Upkeep | Look | Release | ChoiceToTry | TryRestart => Both,
        },
    }
}
