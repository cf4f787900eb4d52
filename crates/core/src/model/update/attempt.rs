//! One attempt to change a deployment's release, and the route that it takes through the phases.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{AttemptKind, Baseline, DataProgress, Order, Phase, PhaseName, Promotion};
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::release::Release;
use crate::model::rollout::{Replacement, Rollout};
use crate::model::size::Size;
use crate::model::time::{Clock, Moment, Stamp, TimeLimit};

#[derive(Clone, Debug, PartialEq)]
pub struct Attempt {
    pub order: Order,
    pub started: Stamp,
    /// What was active when it began.
    pub from: Option<Release>,
    /// What it installs, once that is known.
    pub target: Option<Release>,
    pub phase: Phase,
    pub entered: Moment,
    /// Steps repeated after a kill or a reboot.
    pub retries: usize,
    /// Steps repeated because a dependency went down under them.
    pub excuses: u8,
    /// The settings with which its target is fetched and built.
    pub settings: Option<Fingerprint>,
    /// How the switch was expected to go, before the countdown.
    pub forecast: Option<Decision>,
    /// `None` for as long as nothing has been started or stopped.
    pub switch: Option<SwitchProgress>,
    /// The copy of the owner that goes first, and that the hooks are run for. `None` if it is the only member.
    pub lead: Option<Name>,
    /// The turns of the other members. On the way back they begin anew.
    pub rollout: Option<Rollout>,
    pub downtime: Downtime,
    pub data: DataProgress,
    pub baseline: Option<Baseline>,
    pub abort: Option<Abort>,
    pub end: Option<End>,
}

/// Who is down when the lead is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Downtime {
    /// Every member, each until its turn.
    #[default]
    AllMembers,
    /// The others go on until their turn.
    InTurn,
}

/// What an attempt has done to the service, and so what going back must undo.
#[derive(Clone, Debug, PartialEq)]
pub struct SwitchProgress {
    pub decision: Decision,
    /// `on_switch` has been run, and must be run again on the way back.
    pub pointed: bool,
    /// A private instance has passed `smoke`, so the next one gets the shared socket.
    pub has_passed_in_private: bool,
    pub passive: Option<Passive>,
    pub validated_at: Option<Timestamp>,
    pub root: Option<Promotion>,
}

/// The candidate of a warm switch that has components. Those can be switched only while no release is active.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Passive {
    Starting,
    /// It has passed, and stands by. The rest is a stop and switch, in which it takes the place of the start.
    Waiting,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Abort {
    pub failure: Failure,
    /// How the old release is switched back, once that is decided.
    pub way_back: Option<Decision>,
}

impl Attempt {
    pub fn new(order: Order, from: Option<Release>, target: Option<Release>, started: Stamp) -> Attempt {
        let first = match order.action {
            AttemptKind::Update => PhaseName::Fetch,
            AttemptKind::Rollback | AttemptKind::AutomaticRollback => PhaseName::Verify,
            AttemptKind::Restart | AttemptKind::Edit => PhaseName::Decide,
        };
        Attempt {
            order,
            started,
            from,
            target,
            phase: Phase::begin(first),
            entered: started.at,
            retries: 0,
            excuses: 0,
            settings: None,
            forecast: None,
            switch: None,
            lead: None,
            rollout: None,
            downtime: Downtime::default(),
            data: DataProgress::default(),
            baseline: None,
            abort: None,
            end: None,
        }
    }

    pub fn is_returning(&self) -> bool {
        self.abort.is_some()
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.abort.as_ref().map(|abort| &abort.failure)
    }

    /// The release that it is bringing into service now.
    pub fn goal(&self) -> Option<&Release> {
        if self.is_returning() { self.from.as_ref() } else { self.target.as_ref() }
    }

    /// Whether a member other than the lead has had its turn, or is being started in it.
    pub fn has_moved(&self, copy: &Name) -> bool {
        self.rollout.iter().flat_map(|it| &it.copies).any(|it| {
            it.name == *copy && matches!(it.stage, Replacement::Restarting { .. } | Replacement::Done)
        })
    }

    /// The snapshot and the migration come before anything is touched if they are live, and otherwise after the stops.
    pub fn is_time_for_data(&self) -> bool {
        self.is_installing() && self.data.is_live != self.has_touched()
    }

    pub fn is_lead(&self, copy: &Name) -> bool {
        self.lead.as_ref().is_none_or(|lead| lead == copy)
    }

    /// What a member's next start runs from. Before its turn, that is the release that has been validated.
    pub fn release_of<'r>(&'r self, copy: &Name, active: Option<&'r Release>) -> Option<&'r Release> {
        match self.is_lead(copy) || self.is_restart() {
            true => active,
            false if self.has_moved(copy) => self.goal(),
            false => self.from.as_ref(),
        }
    }

    /// How the target is switched to.
    pub fn decision(&self) -> Option<&Decision> {
        self.switch.as_ref().map(|switch| &switch.decision)
    }

    /// The same, or else what is expected while the attempt is under way.
    pub fn decision_or_forecast(&self) -> Option<&Decision> {
        self.decision().or(self.forecast.as_ref().filter(|_| self.end.is_none()))
    }

    /// How the goal is switched to.
    pub fn way(&self) -> Option<Way> {
        let decision = match &self.abort {
            Some(abort) => abort.way_back.as_ref(),
            None if self.passive() == Some(Passive::Waiting) => return Some(Way::StopAndSwitch),
            None => self.decision(),
        };
        decision.map(|decision| decision.way)
    }

    /// There is none on the way back.
    pub fn passive(&self) -> Option<Passive> {
        self.switch.as_ref()?.passive.filter(|_| !self.is_returning())
    }

    pub fn set_way(&mut self, decision: Decision) {
        match (&mut self.abort, &mut self.switch) {
            (Some(abort), _) => abort.way_back = Some(decision),
            (None, Some(switch)) => switch.decision = decision,
            (None, None) => {
                self.switch = Some(SwitchProgress {
                    decision,
                    pointed: false,
                    has_passed_in_private: false,
                    passive: None,
                    validated_at: None,
                    root: None,
                })
            }
        }
    }

    pub fn root(&self) -> Option<&Promotion> {
        self.switch.as_ref()?.root.as_ref()
    }

    pub fn root_mut(&mut self) -> Option<&mut Promotion> {
        self.switch.as_mut()?.root.as_mut()
    }

    /// Whether anything has been started or stopped, so that giving up means going back.
    pub fn has_touched(&self) -> bool {
        self.switch.is_some()
    }

    /// Whether it is on its way to a release that has not served before.
    pub fn is_installing(&self) -> bool {
        self.order.action == AttemptKind::Update && !self.is_returning()
    }

    /// Whether `smoke` is run for its goal. The script may ask for pages that an older release lacks.
    pub fn needs_smoke(&self) -> bool {
        let ends = self.target.as_ref().zip(self.from.as_ref());
        let is_newer = ends.is_some_and(|(to, from)| to.id.attempt > from.id.attempt);
        self.is_untried() && (self.is_installing() || self.is_restart() || is_newer)
    }

    /// Whether a service with `listen` has yet to run its goal in private.
    pub fn is_untried(&self) -> bool {
        !self.is_returning() && self.switch.as_ref().is_none_or(|it| !it.has_passed_in_private)
    }

    /// Whether both ends are the same release, so that no data and no component is touched.
    pub fn is_restart(&self) -> bool {
        matches!(self.order.action, AttemptKind::Restart | AttemptKind::Edit)
    }

    /// Whether a pause holds it where it is. It does wherever a release is serving, so none is left down.
    pub fn can_wait(&self) -> bool {
        use PhaseName::*;
        self.is_installing()
            && !self.order.despite_pause
            && match self.phase {
                Phase::Copies(_) => self.rollout.as_ref().is_none_or(|it| it.at_work().is_none()),
                _ => matches!(self.phase.name(), Candidate | Promote | Validate),
            }
    }

    /// Whether its `migrate` command is at work, or a snapshot is taking the data's place.
    pub fn is_migrating(&self) -> bool {
        matches!(self.phase.name(), PhaseName::Migrate | PhaseName::RestoreData)
            && self.phase.job().is_some_and(|job| !job.is_cut_short)
    }

    pub fn limit(&self) -> TimeLimit {
        match (&self.phase, self.root()) {
            (Phase::AwaitRoot { announced: true }, Some(root)) => root.deadline,
            (phase, _) => phase.limit(),
        }
    }

    /// When the present phase runs out of time, by its own limit or else by its job's.
    pub fn deadline(&self, now: Clock) -> Option<Moment> {
        // A validation has none during a pause, even if its hook is still at work.
        let job = self.phase.job().filter(|_| self.phase.name() != PhaseName::Validate);
        self.limit().end(now).or(job.map(|job| now.at - job.age(now) + job.timeout))
    }

    pub fn owns_service(&self) -> bool {
        use PhaseName::*;
        match self.phase.name() {
            // The release has been validated, and a wait for the root is no reason to leave it unsupervised.
            StageRoot | ApplyRoot | AwaitRoot => false,
            // The old release still serves.
            Dependencies | Candidate | Smoke | Trial | Promote | Point
                if self.way() == Some(Way::WarmSwitch) =>
            {
                self.is_returning()
            }
            _ => self.has_touched(),
        }
    }

    /// The phase after this one, or `None` at the end.
    pub fn next_phase(&self) -> Option<PhaseName> {
        use PhaseName::*;
        let current = self.phase.name();
        let route: &[PhaseName] = match (current, self.way()) {
            (AwaitRoot, _) => return None,
            (Members | Validate | Copies | StageRoot | ApplyRoot, _) => {
                &[Members, Validate, Copies, StageRoot, ApplyRoot, AwaitRoot]
            }
            (RestoreRoot, _) => &[RestoreRoot, Decide],
            // A live migration may have taken long, so the guard is asked again.
            (Snapshot | Migrate, None) if self.data.is_live => &[Snapshot, Migrate, Guard],
            (_, None) if self.order.action == AttemptKind::Update => {
                &[Fetch, Schedule, Prepare, StageComponents, Countdown, Guard, Decide]
            }
            (_, None) => &[Verify, Snapshot, Decide],
            (_, Some(Way::WarmSwitch)) if self.passive().is_some() => &[Decide, Candidate, Smoke],
            (_, Some(Way::WarmSwitch)) => &[
                Decide,
                Dependencies,
                Candidate,
                Smoke,
                Trial,
                Promote,
                Point,
                Switch,
                Drain,
                Stop,
                CarryOver,
            ],
            (Dependencies | Promote, Some(Way::StopAndSwitch)) if self.passive().is_some() => {
                &[Dependencies, Promote, Start]
            }
            (_, Some(Way::StopAndSwitch)) if self.downtime == Downtime::InTurn => {
                &[Decide, Dependencies, Drain, Stop, CarryOver, Switch, Start, Smoke, Point]
            }
            (_, Some(Way::StopAndSwitch)) => &[
                Decide,
                Persist,
                Drain,
                Stop,
                CarryOver,
                Snapshot,
                RestoreData,
                Migrate,
                MigrateComponents,
                Switch,
                Activate,
                Dependencies,
                Start,
                Smoke,
                Rehydrate,
                Point,
            ],
            (_, Some(Way::InPlace)) => {
                &[Decide, RestoreData, Activate, Dependencies, Start, Rehydrate, Point, Stop]
            }
        };
        // Every route leads to the other members and the validation, and so does a detour such as a start after a reboot.
        let next = route.iter().skip_while(|&&phase| phase != current).nth(1);
        Some(next.copied().unwrap_or(Members))
    }

    pub fn state(&self) -> AttemptState {
        use PhaseName::*;
        if let Some(end) = &self.end {
            return end.state;
        }
        match self.phase.name() {
            AwaitRoot => AttemptState::AwaitingRootRestart,
            _ if self.is_restart() && !self.is_returning() => AttemptState::Switching,
            _ if !self.is_installing() => AttemptState::RollingBack,
            _ if self.phase.planned().is_some() => AttemptState::Planned,
            Fetch | Schedule | Prepare | StageComponents | Countdown | Guard => AttemptState::Preparing,
            Snapshot | Migrate if !self.has_touched() => AttemptState::Preparing,
            Validate | StageRoot | ApplyRoot => AttemptState::Validating,
            _ => AttemptState::Switching,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AttemptState {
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

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.way.to_string().replace('_', " "), self.why)
    }
}

impl Decision {
    pub fn new(way: Way, why: impl Into<String>) -> Decision {
        Decision { way, why: why.into(), available_bytes: None, needed_bytes: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub phase: PhaseName,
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
pub struct End {
    pub state: AttemptState,
    pub at: Timestamp,
    pub summary: String,
}

display_as_json!(AttemptState, Way);
