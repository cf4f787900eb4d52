//! The phases of an update attempt. Each holds what it must remember from one look to the next, so
//! nothing of one phase can leak into another.

use serde::{Deserialize, Serialize};

use super::Cause;
use crate::model::job::{Job, JobSlot};
use crate::model::time::{Moment, TimeLimit};

#[derive(Clone, Debug, PartialEq, strum::EnumDiscriminants)]
#[strum_discriminants(name(PhaseName), derive(Serialize, Deserialize), serde(rename_all = "snake_case"))]
pub enum Phase {
    Fetch(Task),
    /// A rollback's target is checked against its manifest.
    Verify(Task),
    /// Waits out `min_interval`.
    Schedule {
        planned: Option<Planned>,
    },
    Prepare(Task),
    /// The components are copied, prepared and tested.
    StageComponents(Task),
    Countdown(TimeLimit),
    /// Waits while the service is busy, or the operator has deferred it.
    Guard {
        planned: Option<Planned>,
        max_defer: TimeLimit,
    },
    Decide,
    /// Starts the new release beside the old one. It is `held` once only `update validate` is missing.
    Candidate {
        launch: Launch,
        held: bool,
    },
    /// Runs `smoke` on the new instance, before any traffic is sent to it.
    Smoke(Task),
    /// Validates the candidate for an edit, since there is no way back once the old instance is gone.
    Trial {
        hook: Task,
        limit: TimeLimit,
    },
    Promote(Task),
    /// Runs `on_switch`.
    Point(Task),
    /// The old release's components save their state and shut down.
    Persist(Task),
    Drain(Task),
    Stop(TimeLimit),
    /// Data that the old release has in place of a `shared` link goes to the shared folder.
    CarryOver(Migration),
    /// The limit is for stopping the dependents first.
    Snapshot {
        task: Task,
        limit: TimeLimit,
    },
    /// A snapshot takes the data's place.
    RestoreData {
        migration: Migration,
        limit: TimeLimit,
    },
    /// The limit is for stopping the dependents first.
    Migrate {
        migration: Migration,
        limit: TimeLimit,
    },
    MigrateComponents(Task),
    Switch,
    Activate(Task),
    Start(Launch),
    Rehydrate(Task),
    Validate {
        hook: Task,
        limit: TimeLimit,
    },
    /// The members that go before the lead.
    Dependencies(MemberTurn),
    /// One copy of each other service.
    Members(MemberTurn),
    /// All other copies, after the validation.
    Copies(MemberTurn),
    /// The control files are compared, backed up and self-checked.
    StageRoot(Task),
    ApplyRoot(Task),
    AwaitRoot {
        announced: bool,
    },
    RestoreRoot(Task),
}

display_as_json!(PhaseName);

/// The one job of a phase.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Task {
    pub job: JobSlot,
    /// It is not run again, whatever else the phase waits for.
    pub is_done: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Launch {
    pub limit: TimeLimit,
    /// Why the instance could not be started. The next look at the attempt takes it up.
    pub failure: Option<String>,
}

/// How far the replacement of one member has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MemberTurn {
    pub step: MemberStep,
    pub task: Task,
    pub limit: TimeLimit,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MemberStep {
    #[default]
    Drain,
    Stop,
    Start,
    /// Runs `on_switch`.
    Point,
}

/// A job that moves data. Half of it would leave data that neither release can read, so it is never killed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Migration {
    pub task: Task,
    /// The attempt is aborted as soon as the job has ended.
    pub interruption: Option<Interruption>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interruption {
    pub why: String,
    pub by: Cause,
}

/// Why an attempt waits, and until when.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Planned {
    pub reason: String,
    pub until: Option<Moment>,
}

impl Phase {
    /// A phase in which nothing has happened yet.
    pub fn begin(name: PhaseName) -> Phase {
        let (task, limit) = (Task::default(), TimeLimit::default());
        match name {
            PhaseName::Fetch => Phase::Fetch(task),
            PhaseName::Verify => Phase::Verify(task),
            PhaseName::Schedule => Phase::Schedule { planned: None },
            PhaseName::Prepare => Phase::Prepare(task),
            PhaseName::StageComponents => Phase::StageComponents(task),
            PhaseName::Countdown => Phase::Countdown(limit),
            PhaseName::Guard => Phase::Guard { planned: None, max_defer: limit },
            PhaseName::Decide => Phase::Decide,
            PhaseName::Candidate => Phase::Candidate { launch: Launch::default(), held: false },
            PhaseName::Smoke => Phase::Smoke(task),
            PhaseName::Trial => Phase::Trial { hook: task, limit },
            PhaseName::Snapshot => Phase::Snapshot { task, limit },
            PhaseName::RestoreData => Phase::RestoreData { migration: Migration::default(), limit },
            PhaseName::Dependencies => Phase::Dependencies(MemberTurn::default()),
            PhaseName::Members => Phase::Members(MemberTurn::default()),
            PhaseName::Copies => Phase::Copies(MemberTurn::default()),
            PhaseName::Promote => Phase::Promote(task),
            PhaseName::Point => Phase::Point(task),
            PhaseName::Persist => Phase::Persist(task),
            PhaseName::Drain => Phase::Drain(task),
            PhaseName::Stop => Phase::Stop(limit),
            PhaseName::CarryOver => Phase::CarryOver(Migration::default()),
            PhaseName::Migrate => Phase::Migrate { migration: Migration::default(), limit },
            PhaseName::MigrateComponents => Phase::MigrateComponents(task),
            PhaseName::Switch => Phase::Switch,
            PhaseName::Activate => Phase::Activate(task),
            PhaseName::Start => Phase::Start(Launch::default()),
            PhaseName::Rehydrate => Phase::Rehydrate(task),
            PhaseName::Validate => Phase::Validate { hook: task, limit },
            PhaseName::StageRoot => Phase::StageRoot(task),
            PhaseName::ApplyRoot => Phase::ApplyRoot(task),
            PhaseName::AwaitRoot => Phase::AwaitRoot { announced: false },
            PhaseName::RestoreRoot => Phase::RestoreRoot(task),
        }
    }

    pub fn name(&self) -> PhaseName {
        self.into()
    }

    pub fn task_mut(&mut self) -> Option<&mut Task> {
        match self {
            Phase::Fetch(task)
            | Phase::Verify(task)
            | Phase::Prepare(task)
            | Phase::StageComponents(task)
            | Phase::Smoke(task)
            | Phase::Trial { hook: task, .. }
            | Phase::Snapshot { task, .. }
            | Phase::RestoreData { migration: Migration { task, .. }, .. }
            | Phase::Dependencies(MemberTurn { task, .. })
            | Phase::Members(MemberTurn { task, .. })
            | Phase::Copies(MemberTurn { task, .. })
            | Phase::Promote(task)
            | Phase::Point(task)
            | Phase::Persist(task)
            | Phase::Drain(task)
            | Phase::CarryOver(Migration { task, .. })
            | Phase::Migrate { migration: Migration { task, .. }, .. }
            | Phase::MigrateComponents(task)
            | Phase::Activate(task)
            | Phase::Rehydrate(task)
            | Phase::Validate { hook: task, .. }
            | Phase::StageRoot(task)
            | Phase::ApplyRoot(task)
            | Phase::RestoreRoot(task) => Some(task),
            Phase::Schedule { .. }
            | Phase::Countdown(_)
            | Phase::Guard { .. }
            | Phase::Decide
            | Phase::Candidate { .. }
            | Phase::Stop(_)
            | Phase::Switch
            | Phase::Start(_)
            | Phase::AwaitRoot { .. } => None,
        }
    }

    pub fn launch_mut(&mut self) -> Option<&mut Launch> {
        match self {
            Phase::Candidate { launch, .. } | Phase::Start(launch) => Some(launch),
            _ => None,
        }
    }

    pub fn migration_mut(&mut self) -> Option<&mut Migration> {
        match self {
            Phase::CarryOver(migration)
            | Phase::Migrate { migration, .. }
            | Phase::RestoreData { migration, .. } => Some(migration),
            _ => None,
        }
    }

    pub fn member_turn_mut(&mut self) -> Option<&mut MemberTurn> {
        match self {
            Phase::Dependencies(turn) | Phase::Members(turn) | Phase::Copies(turn) => Some(turn),
            _ => None,
        }
    }

    pub fn job(&self) -> Option<Job> {
        self.clone().task_mut()?.job.job()
    }

    pub fn planned(&self) -> Option<&Planned> {
        match self {
            Phase::Schedule { planned } | Phase::Guard { planned, .. } => planned.as_ref(),
            _ => None,
        }
    }

    pub fn limit(&self) -> TimeLimit {
        match self {
            Phase::Countdown(limit)
            | Phase::Guard { max_defer: limit, .. }
            | Phase::Candidate { launch: Launch { limit, .. }, .. }
            | Phase::Stop(limit)
            | Phase::Migrate { limit, .. }
            | Phase::Start(Launch { limit, .. })
            | Phase::Trial { limit, .. }
            | Phase::Snapshot { limit, .. }
            | Phase::RestoreData { limit, .. }
            | Phase::Dependencies(MemberTurn { limit, .. })
            | Phase::Members(MemberTurn { limit, .. })
            | Phase::Copies(MemberTurn { limit, .. })
            | Phase::Validate { limit, .. } => *limit,
            _ => TimeLimit::default(),
        }
    }
}
