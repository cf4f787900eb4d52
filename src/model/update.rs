//! An update attempt, and what is remembered of a service's releases.

use std::collections::VecDeque;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::component::Batch;
use super::job::Job;
use super::mark::Fingerprint;
use super::name::Name;
use super::release::{Checksum, Links, Release, Revision};
use super::size::Size;
use super::time::{Moment, Span, Stamp};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Updates {
    /// What the service runs from. Saving a change to this is the switch.
    pub active: Option<Release>,
    pub previous: Option<Release>,
    /// When the active release was committed, if an update brought it and not a rollback.
    pub updated: Option<Moment>,
    pub attempt: Option<Attempt>,
    pub queued: Option<Order>,
    /// Attempts that have ended, oldest first.
    pub history: VecDeque<Attempt>,
    pub last_id: u64,
    pub pruning: Pruning,
    /// A component that the operator is activating or deactivating.
    #[serde(rename = "chore")]
    pub component_job: Option<(Name, Batch, Job)>,
}

impl Updates {
    pub const MOST_HISTORY: usize = 20;

    /// The attempt under way, or else the last one.
    pub fn latest(&self) -> Option<&Attempt> {
        // A repeated request that came to nothing must not hide how the real one ended.
        let is_echo = |it: &Attempt| {
            it.state() == State::Cancelled
                && it.order.tried.is_some()
                && it.order.tried.as_ref() == it.target.as_ref().map(|it| &it.rev)
        };
        self.attempt.as_ref().or(self.history.iter().rfind(|it| !is_echo(it)))
    }

    pub fn links(&self) -> Links {
        let committed = self.attempt.as_ref().map_or(&self.active, |attempt| &attempt.from);
        let id = |release: &Option<Release>| release.as_ref().map(|release| release.id);
        let set = self.active.as_ref().map(|active| &active.components).filter(|list| !list.is_empty());
        let components = set.map(|list| Fingerprint::of(serde_json::to_vec(list)));
        Links {
            current: id(&self.active),
            committed: id(committed),
            previous: id(&self.previous),
            components,
        }
    }

    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let pruning = if let Pruning::Running(job) = self.pruning { Some(job) } else { None };
        let of_attempt = self
            .attempt
            .iter()
            .flat_map(|it| [it.job, it.root.as_ref().and_then(|root| root.guardian)])
            .flatten();
        of_attempt.chain(pruning).chain(self.component_job.as_ref().map(|(.., job)| *job))
    }

    /// Whether the attempt, and not the restart rule, decides about the service's process.
    pub fn owns_service(&self) -> bool {
        self.attempt.as_ref().is_some_and(Attempt::owns_service)
    }
}

/// The removal of folders that no slot holds any more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pruning {
    #[default]
    Done,
    Due,
    Running(Job),
}

/// A request for an attempt.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Order {
    pub id: u64,
    pub action: Direction,
    pub rev: Option<Revision>,
    pub sha256: Option<Checksum>,
    pub reason: String,
    pub hold: Hold,
    /// Ignores `min_interval`.
    pub now: bool,
    /// Ignores the guard, damage to a rollback's target, and that the revision is running already.
    pub force: bool,
    /// It was asked for during a pause, and so is not held by it.
    pub despite_pause: bool,
    /// Set by `update defer`.
    pub not_before: Option<Moment>,
    /// The revision of the attempt behind which it was queued. The same one is not tried again.
    pub tried: Option<String>,
}

impl Order {
    /// A person's reason, cut down to what a history has room for.
    pub fn note(reason: &str) -> String {
        super::text::head(&super::text::one_line(reason), 200)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    #[default]
    Update,
    Rollback,
    /// A rollback that tickwarden decided on. The release that it leaves is never returned to.
    AutomaticRollback,
}

/// Where an attempt waits for `update validate`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hold {
    #[default]
    Nowhere,
    /// With the candidate running beside the old release.
    Candidate,
    Validation,
    /// `update validate` has been run: the checks decide at once.
    Released,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    pub order: Order,
    pub started: Stamp,
    /// What was active when it began.
    pub from: Option<Release>,
    /// What it installs, once that is known.
    pub target: Option<Release>,
    pub phase: Phase,
    pub entered: Moment,
    /// The end of this phase's time.
    pub deadline: Option<Moment>,
    pub job: Option<Job>,
    /// The phase's job has passed, and the phase waits for something else.
    pub job_passed: bool,
    /// Steps repeated after a kill or a reboot.
    pub retries: usize,
    /// How the release is switched, once that is decided.
    pub decision: Option<Decision>,
    /// How it is switched back, once it has been aborted.
    pub way_back: Option<Decision>,
    /// Set when it is aborted.
    pub failure: Option<Failure>,
    /// The operator has aborted it, which waits for the end of a migration.
    pub interruption: Option<(String, Cause)>,
    pub root: Option<Promotion>,
    /// A start failed, which the next look at the attempt will take up.
    pub trouble: Option<String>,
    /// `on_switch` has been run, and must be run again on the way back.
    pub pointed: bool,
    /// Why it waits, and until when.
    pub planned: Option<Planned>,
    pub validated_at: Option<Timestamp>,
    pub end: Option<End>,
}

impl Attempt {
    pub fn new(order: Order, from: Option<Release>, target: Option<Release>, started: Stamp) -> Attempt {
        let phase = if order.action == Direction::Update { Phase::Fetch } else { Phase::Verify };
        Attempt {
            order,
            started,
            from,
            target,
            phase,
            entered: started.at,
            deadline: None,
            job: None,
            job_passed: false,
            retries: 0,
            decision: None,
            way_back: None,
            failure: None,
            interruption: None,
            root: None,
            trouble: None,
            pointed: false,
            planned: None,
            validated_at: None,
            end: None,
        }
    }

    pub fn is_returning(&self) -> bool {
        self.failure.is_some()
    }

    /// The release that it is bringing into service now.
    pub fn goal(&self) -> Option<&Release> {
        if self.is_returning() { self.from.as_ref() } else { self.target.as_ref() }
    }

    pub fn way(&self) -> Option<Way> {
        if self.is_returning() { &self.way_back } else { &self.decision }
            .as_ref()
            .map(|decision| decision.way)
    }

    /// Whether anything has been started or stopped, so that giving up means going back.
    pub fn has_touched(&self) -> bool {
        self.decision.is_some()
    }

    /// Whether it is on its way to a release that has not served before.
    pub fn is_installing(&self) -> bool {
        self.order.action == Direction::Update && !self.is_returning()
    }

    pub fn is_migrating(&self) -> bool {
        matches!(self.phase, Phase::CarryOver | Phase::Migrate) && self.job.is_some()
    }

    pub fn owns_service(&self) -> bool {
        // The release has been validated, and a wait for the root is no reason to leave it unsupervised.
        if matches!(self.phase, Phase::StageRoot | Phase::ApplyRoot | Phase::AwaitRoot) {
            return false;
        }
        let beside = self.way() == Some(Way::WarmSwitch)
            && matches!(self.phase, Phase::Candidate | Phase::Promote | Phase::Point);
        self.has_touched() && (self.is_returning() || !beside)
    }

    /// The phase after this one, or `None` at the end.
    pub fn next_phase(&self) -> Option<Phase> {
        use Phase::*;
        let route: &[Phase] = match self.way() {
            _ if matches!(self.phase, Validate | StageRoot | ApplyRoot | AwaitRoot) => {
                &[Validate, StageRoot, ApplyRoot, AwaitRoot]
            }
            _ if self.phase == RestoreRoot => &[RestoreRoot, Decide],
            None if self.order.action == Direction::Update => {
                &[Fetch, Schedule, Prepare, StageComponents, Countdown, Guard, Decide]
            }
            None => &[Verify, Decide],
            Some(Way::WarmSwitch) => &[Decide, Candidate, Promote, Point, Switch, Drain, Stop, CarryOver],
            Some(Way::StopAndSwitch) => &[
                Decide,
                Persist,
                Drain,
                Stop,
                CarryOver,
                Migrate,
                MigrateComponents,
                Switch,
                Activate,
                Start,
                Rehydrate,
                Point,
            ],
            Some(Way::InPlace) => &[Decide, Start, Rehydrate, Point, Stop],
        };
        // Every route leads to the validation, and so does a detour such as a start after a reboot.
        let next = route.iter().skip_while(|&&phase| phase != self.phase).nth(1).copied();
        next.or((self.phase != AwaitRoot).then_some(Validate))
    }

    pub fn state(&self) -> State {
        match (&self.end, self.phase) {
            (Some(end), _) => end.state,
            (None, Phase::AwaitRoot) => State::AwaitingRootRestart,
            _ if self.is_returning() || self.order.action != Direction::Update => State::RollingBack,
            _ if self.planned.is_some() => State::Planned,
            (
                None,
                Phase::Fetch
                | Phase::Schedule
                | Phase::Prepare
                | Phase::StageComponents
                | Phase::Countdown
                | Phase::Guard,
            ) => State::Preparing,
            (None, Phase::Validate | Phase::StageRoot | Phase::ApplyRoot) => State::Validating,
            (None, _) => State::Switching,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    Fetch,
    /// A rollback's target is checked against its manifest.
    Verify,
    /// Waits out `min_interval`.
    Schedule,
    Prepare,
    /// The components are copied, prepared and tested.
    StageComponents,
    Countdown,
    /// Waits while the service is busy, or the operator has deferred it.
    Guard,
    Decide,
    Candidate,
    Promote,
    /// Runs `on_switch`.
    Point,
    /// The old release's components save their state and shut down.
    Persist,
    Drain,
    Stop,
    /// Data that the old release has in place of a `shared` link goes to the shared folder.
    CarryOver,
    Migrate,
    MigrateComponents,
    Switch,
    Activate,
    Start,
    Rehydrate,
    Validate,
    /// The control files are compared, backed up and self-checked.
    StageRoot,
    ApplyRoot,
    AwaitRoot,
    RestoreRoot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    /// There has never been an attempt.
    Idle,
    Planned,
    Preparing,
    Switching,
    Validating,
    AwaitingRootRestart,
    RollingBack,
    Validated,
    RolledBack,
    Failed,
    Cancelled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Way {
    WarmSwitch,
    StopAndSwitch,
    /// Going back to a release that is still the active one.
    InPlace,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decision {
    #[serde(rename = "mode")]
    pub way: Way,
    pub why: String,
    pub available_bytes: Option<Size>,
    pub needed_bytes: Option<Size>,
}

impl Decision {
    pub fn new(way: Way, why: impl Into<String>) -> Decision {
        Decision { way, why: why.into(), available_bytes: None, needed_bytes: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub phase: Phase,
    pub summary: String,
    /// The end of what the failed command printed.
    pub output: String,
    pub by: Cause,
}

/// What aborted an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Fault,
    Cancel,
    Rollback,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Planned {
    pub reason: String,
    pub until: Option<Moment>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct End {
    pub state: State,
    pub at: Timestamp,
    pub summary: String,
}

/// The promotion of control files into the root.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Promotion {
    pub staged: Staged,
    /// When the backup returns, unless a tick from the new root has succeeded.
    pub deadline: Moment,
    pub guardian: Option<Job>,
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

display_as_json!(Phase, State, Way, Direction);
