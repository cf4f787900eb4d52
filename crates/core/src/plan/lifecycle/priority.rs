//! Who wins when two want the same service, and what becomes of the loser.
//!
//! A feature that is at work on a service has a claim on it. A request goes through only if every claim
//! lets it, so a pause holds whatever else is going on.

use serde::Serialize;

use crate::config::Config;
use crate::model::error::Problem;
use crate::model::mode::ModePhase;
use crate::model::name::Name;
use crate::model::profile::ProfilePhase;
use crate::model::state::State;
use crate::model::time::Moment;
use crate::plan::heal_key;

/// What is at work on a service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    Stop,
    /// An update is stopping, migrating, starting or validating it.
    Switch,
    /// An update has a candidate beside it, or promotes its root. The restart rule still looks after it.
    UpdateBeside,
    /// Healing keeps it down, or is changing its code.
    Heal,
    Mode,
    Profile,
    Pause,
    /// An update is being fetched or built, and has not touched it.
    Preparation,
    /// An update waits for later.
    PlannedUpdate,
    /// It has crashed, and healing may look into that while it is restarted.
    CrashCount,
}

/// Who wants to start or stop a service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Asker {
    /// `start` and `restart`.
    Operator,
    /// `stop`, and `on_leak = "stop"`.
    Stop,
    /// An update that has begun its switch, or that was asked for during a pause.
    Update,
    /// Any other update, as it begins and before its switch.
    WaitingUpdate,
    AutomaticRollback,
    /// A switch of modes that has begun its restarts, or that was asked for during a pause.
    Mode,
    /// Any other switch of modes, once its build has ended.
    WaitingMode,
    Heal,
    /// `known-good revert`.
    ManualRevert,
    Profile,
    ManualProfile,
    Memory,
    Check,
    /// `restart_at`.
    Daily,
    /// Its mode has a new build.
    Build,
    Group,
    /// What it depends on is being restarted.
    Dependency,
    /// What it depends on is being stopped until `start`.
    StoppedDependency,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ruling {
    /// The two do not get in each other's way.
    Both,
    /// The asker wins, and the work behind the claim is cancelled.
    Cancel,
    AskerLoses(Loser),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loser {
    /// It keeps its wish, and asks again at the next look.
    Queued,
    Refused,
}

/// The table. `docs/concepts.md` has the same in words.
pub(super) fn rule(claim: Claim, asker: Asker) -> Ruling {
    use Asker as A;
    use Ruling::{Both, Cancel};
    const QUEUE: Ruling = Ruling::AskerLoses(Loser::Queued);
    const REFUSE: Ruling = Ruling::AskerLoses(Loser::Refused);
    match claim {
        Claim::Stop => match asker {
            A::Operator => Cancel,
            A::Stop => Both,
            _ => REFUSE,
        },
        Claim::Pause => match asker {
            A::Operator | A::Stop | A::Update | A::Mode | A::ManualRevert | A::ManualProfile => Both,
            A::WaitingUpdate
            | A::AutomaticRollback
            | A::Heal
            | A::Profile
            | A::Memory
            | A::Check
            | A::Daily
            | A::Build
            | A::Dependency
            | A::StoppedDependency => QUEUE,
            A::Group | A::WaitingMode => REFUSE,
        },
        Claim::Switch => match asker {
            A::Stop | A::StoppedDependency => Cancel,
            A::Update | A::WaitingUpdate => Both,
            A::Heal | A::Profile | A::Memory | A::Check | A::Daily | A::Build | A::Dependency => QUEUE,
            A::Operator
            | A::AutomaticRollback
            | A::Mode
            | A::WaitingMode
            | A::ManualRevert
            | A::ManualProfile
            | A::Group => REFUSE,
        },
        Claim::UpdateBeside => match asker {
            A::Stop | A::StoppedDependency => Cancel,
            A::Profile | A::Daily | A::Build => QUEUE,
            A::AutomaticRollback | A::Mode | A::ManualProfile => REFUSE,
            _ => Both,
        },
        Claim::Preparation => match asker {
            A::Stop | A::AutomaticRollback => Cancel,
            A::Profile => QUEUE,
            // The release is being built for the present mode.
            A::Mode | A::ManualProfile => REFUSE,
            _ => Both,
        },
        Claim::PlannedUpdate => match asker {
            A::Stop | A::AutomaticRollback => Cancel,
            A::Mode => REFUSE,
            _ => Both,
        },
        Claim::Heal => match asker {
            A::Operator | A::Stop | A::Update | A::AutomaticRollback | A::Mode => Cancel,
            A::Heal | A::ManualRevert | A::WaitingUpdate | A::WaitingMode => Both,
            A::Profile
            | A::Memory
            | A::Check
            | A::Daily
            | A::Build
            | A::Dependency
            | A::StoppedDependency => QUEUE,
            A::ManualProfile | A::Group => REFUSE,
        },
        Claim::CrashCount => match asker {
            A::Stop | A::Update | A::AutomaticRollback | A::Mode => Cancel,
            _ => Both,
        },
        Claim::Mode => match asker {
            A::Stop | A::StoppedDependency | A::AutomaticRollback => Cancel,
            A::WaitingUpdate | A::Profile | A::Daily | A::Build => QUEUE,
            A::ManualProfile => REFUSE,
            _ => Both,
        },
        Claim::Profile => match asker {
            A::Daily | A::Build => QUEUE,
            A::Stop | A::Update | A::AutomaticRollback | A::Mode => Cancel,
            _ => Both,
        },
    }
}

/// A request that has lost, and the claim that it has lost to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Denial {
    pub to: Claim,
    pub loser: Loser,
}

impl Denial {
    /// What stands in the way, as the rest of a sentence about the service.
    pub fn condition(self) -> &'static str {
        match self.to {
            Claim::Stop => "was stopped",
            Claim::Pause => "is paused",
            Claim::Switch | Claim::UpdateBeside | Claim::Preparation | Claim::PlannedUpdate => {
                "is being updated"
            }
            Claim::Heal | Claim::CrashCount => "is being healed",
            Claim::Mode => "is switching modes",
            Claim::Profile => "is being profiled",
        }
    }

    /// `action` is what the operator has asked for: `restart web`.
    pub fn problem(self, action: impl std::fmt::Display) -> Problem {
        Problem::bad(format!("cannot {action}: it {}", self.condition())).hint(match self.to {
            Claim::Stop => "run `tickwarden start`",
            Claim::Pause => "run `tickwarden resume`",
            Claim::Switch | Claim::UpdateBeside | Claim::Preparation | Claim::PlannedUpdate => {
                "wait, or run `tickwarden update cancel`"
            }
            Claim::Heal | Claim::CrashCount | Claim::Mode | Claim::Profile => "try again when that has ended",
        })
    }
}

pub fn is_paused(config: &Config, state: &State, name: &Name, now: Moment) -> bool {
    let held = |name| state.intent.paused.on(name, now).is_some();
    held(name) || config.ancestors(name).any(|(group, _)| held(group))
}

/// The strongest first. Each follows from its feature's own record, so none can be left behind.
pub(super) fn claims(
    config: &Config,
    state: &State,
    name: &Name,
    now: Moment,
) -> impl Iterator<Item = Claim> + use<> {
    let attempt = state.updates(name).and_then(|updates| updates.attempt.as_ref());
    let update = attempt.map(|attempt| match attempt {
        _ if attempt.owns_service() => Claim::Switch,
        _ if attempt.has_touched() => Claim::UpdateBeside,
        _ if attempt.phase.planned().is_none() => Claim::Preparation,
        _ => Claim::PlannedUpdate,
    });
    let healing = (!state.heal_attempts.is_empty())
        .then(|| state.heal_attempts.get(&heal_key(config, name)?))
        .flatten();
    let heal = healing.and_then(|healing| {
        let is_changing_code = healing.doing.as_ref().is_some_and(|doing| doing.rung.is_live());
        let is_waiting = healing.members.get(name)?.exhausted.is_some();
        Some(if is_waiting || is_changing_code { Claim::Heal } else { Claim::CrashCount })
    });
    let mode = state
        .mode_switch
        .as_ref()
        .is_some_and(|it| it.phase != ModePhase::Ended && it.from.contains_key(name));
    let profile = state.profiles.last().is_some_and(|it| {
        it.service == *name && !matches!(it.phase, ProfilePhase::Report | ProfilePhase::Done)
    });
    let mut claims = [
        state.intent.stopped.contains(name).then_some(Claim::Stop),
        update,
        heal,
        mode.then_some(Claim::Mode),
        profile.then_some(Claim::Profile),
        is_paused(config, state, name, now).then_some(Claim::Pause),
    ];
    claims.sort_by_key(|claim| claim.map(|claim| claim as u8));
    claims.into_iter().flatten()
}

/// Who decides about a service's process, as `status` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Owner {
    /// Nothing else is at work on it.
    RestartRule,
    /// It is stopped or paused.
    Operator,
    Update,
    Heal,
    Mode,
    Profile,
}

crate::model::display_as_json!(Owner);

pub fn owner(config: &Config, state: &State, name: &Name, now: Moment) -> Owner {
    match claims(config, state, name, now).next() {
        Some(Claim::Stop | Claim::Pause) => Owner::Operator,
        Some(Claim::Switch | Claim::UpdateBeside) => Owner::Update,
        Some(Claim::Heal) => Owner::Heal,
        Some(Claim::Mode) => Owner::Mode,
        Some(Claim::Profile) => Owner::Profile,
        Some(Claim::Preparation | Claim::PlannedUpdate | Claim::CrashCount) | None => Owner::RestartRule,
    }
}
