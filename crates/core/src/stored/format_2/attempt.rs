//! An attempt: one flat record for all phases. It has the fields of format 1, since the earlier release goes on with
//! it if the promotion of a root is undone.

use std::num::NonZeroU8;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::job::JobSlot;
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::release::Release;
use crate::model::rollout::Rollout;
use crate::model::time::{Moment, Stamp, TimeLimit};
use crate::model::update::{
    Abort, Attempt, Baseline, DataProgress, Decision, Downtime, End, Failure, Interruption, Launch,
    MemberStep, MemberTurn, Migration, Order, Passive, Phase, PhaseName, Planned, Promotion, SwitchProgress,
    Task,
};

#[derive(Serialize, Deserialize)]
struct StoredAttempt {
    order: Order,
    started: Stamp,
    from: Option<Release>,
    target: Option<Release>,
    phase: PhaseName,
    entered: Moment,
    deadline: TimeLimit,
    job: JobSlot,
    job_passed: bool,
    retries: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    excuses: Option<NonZeroU8>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    settings: Option<Fingerprint>,
    decision: Option<Decision>,
    way_back: Option<Decision>,
    failure: Option<Failure>,
    /// Under its old name it is a list of the same fields, which serde reads as well.
    #[serde(alias = "interruption")]
    interrupted: Option<Interruption>,
    root: Option<Promotion>,
    trouble: Option<String>,
    pointed: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_passed_in_private: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    passive: Option<Passive>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    forecast: Option<Decision>,
    planned: Option<Planned>,
    validated_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    lead: Option<Name>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rollout: Option<Rollout>,
    #[serde(default, skip_serializing_if = "is_default")]
    member_step: MemberStep,
    #[serde(default, skip_serializing_if = "is_default")]
    downtime: Downtime,
    #[serde(default, skip_serializing_if = "is_default")]
    data: DataProgress,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    baseline: Option<Baseline>,
    end: Option<End>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Serialize for Attempt {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        StoredAttempt::from(self.clone()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Attempt {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Attempt, D::Error> {
        StoredAttempt::deserialize(deserializer).map(Attempt::from)
    }
}

impl From<StoredAttempt> for Attempt {
    fn from(stored: StoredAttempt) -> Attempt {
        let (task, limit) =
            (Task { job: stored.job, is_done: stored.job_passed && stored.job.is_empty() }, stored.deadline);
        let launch = Launch { limit, failure: stored.trouble };
        let migration = Migration { task, interruption: stored.interrupted };
        let turn = MemberTurn { step: stored.member_step, task, limit };
        let phase = match stored.phase {
            PhaseName::Schedule => Phase::Schedule { planned: stored.planned },
            PhaseName::Countdown => Phase::Countdown(limit),
            PhaseName::Guard => Phase::Guard { planned: stored.planned, max_defer: limit },
            PhaseName::Candidate => Phase::Candidate { launch, held: stored.job_passed },
            PhaseName::Stop => Phase::Stop(limit),
            PhaseName::CarryOver => Phase::CarryOver(migration),
            // Once the job runs, the stored deadline is the job's.
            PhaseName::Migrate => Phase::Migrate {
                migration,
                limit: if task == Task::default() { limit } else { TimeLimit::default() },
            },
            PhaseName::Trial => Phase::Trial { hook: task, limit },
            PhaseName::Snapshot => Phase::Snapshot { task, limit },
            PhaseName::RestoreData => Phase::RestoreData { migration, limit },
            PhaseName::Dependencies => Phase::Dependencies(turn),
            PhaseName::Members => Phase::Members(turn),
            PhaseName::Copies => Phase::Copies(turn),
            PhaseName::Start => Phase::Start(launch),
            PhaseName::Validate => Phase::Validate { hook: task, limit },
            PhaseName::AwaitRoot => Phase::AwaitRoot { announced: limit.is_set() },
            name => {
                let mut phase = Phase::begin(name);
                if let Some(own) = phase.task_mut() {
                    *own = task;
                }
                phase
            }
        };
        Attempt {
            order: stored.order,
            started: stored.started,
            from: stored.from,
            target: stored.target,
            phase,
            entered: stored.entered,
            retries: stored.retries,
            excuses: stored.excuses.map_or(0, NonZeroU8::get),
            settings: stored.settings,
            forecast: stored.forecast,
            switch: stored.decision.map(|decision| SwitchProgress {
                decision,
                pointed: stored.pointed,
                has_passed_in_private: stored.has_passed_in_private,
                passive: stored.passive,
                validated_at: stored.validated_at,
                root: stored.root,
            }),
            abort: stored.failure.map(|failure| Abort { failure, way_back: stored.way_back }),
            lead: stored.lead,
            rollout: stored.rollout,
            downtime: stored.downtime,
            data: stored.data,
            baseline: stored.baseline,
            end: stored.end,
        }
    }
}

impl From<Attempt> for StoredAttempt {
    fn from(attempt: Attempt) -> StoredAttempt {
        let deadline = attempt.limit();
        let Attempt {
            order,
            started,
            from,
            target,
            mut phase,
            entered,
            retries,
            excuses,
            settings,
            forecast,
            switch,
            lead,
            rollout,
            downtime,
            data,
            baseline,
            abort,
            end,
        } = attempt;
        StoredAttempt {
            order,
            started,
            from,
            target,
            phase: phase.name(),
            entered,
            deadline,
            job: JobSlot(phase.job()),
            job_passed: matches!(phase, Phase::Candidate { held: true, .. })
                || phase.task_mut().is_some_and(|task| task.is_done),
            retries,
            excuses: NonZeroU8::new(excuses),
            settings,
            interrupted: phase.migration_mut().and_then(|migration| migration.interruption.take()),
            trouble: phase.launch_mut().and_then(|launch| launch.failure.take()),
            planned: phase.planned().cloned(),
            lead,
            rollout,
            member_step: phase.member_turn_mut().map(|it| it.step).unwrap_or_default(),
            downtime,
            data,
            baseline,
            pointed: switch.as_ref().is_some_and(|switch| switch.pointed),
            has_passed_in_private: switch.as_ref().is_some_and(|switch| switch.has_passed_in_private),
            passive: switch.as_ref().and_then(|switch| switch.passive),
            forecast,
            validated_at: switch.as_ref().and_then(|switch| switch.validated_at),
            root: switch.as_ref().and_then(|switch| switch.root.clone()),
            decision: switch.map(|switch| switch.decision),
            way_back: abort.as_ref().and_then(|abort| abort.way_back.clone()),
            failure: abort.map(|abort| abort.failure),
            end,
        }
    }
}
