//! What is remembered of a service's releases, and of the attempts to change them.

mod attempt;
mod phase;
mod poll;
mod root;
mod stored;

use std::collections::VecDeque;

pub use attempt::{Abort, Attempt, AttemptState, Cause, Decision, End, Failure, SwitchProgress, Way};
pub use phase::{Interruption, Launch, Migration, Phase, PhaseName, Planned, Task, TimeLimit};
pub use poll::Poll;
pub use root::{Promotion, RootStep, Staged};
use serde::{Deserialize, Serialize};

use super::component::{Batch, ComponentsStage};
use super::job::Job;
use super::mark::Fingerprint;
use super::name::Name;
use super::release::{Checksum, Links, Release, Revision};
use super::time::Moment;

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
    /// Under its old name it is a list of the same fields, which serde reads as well.
    #[serde(alias = "chore")]
    pub component_switch: Option<ComponentSwitch>,
    #[serde(skip_serializing_if = "ComponentsStage::is_active")]
    pub components: ComponentsStage,
    /// A job of that stage was killed, and has been given its one second try.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub components_retried: bool,
    /// The port that `on_switch` was last run for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proxy_port: Option<u16>,
    /// `on_switch` is running because an edit has moved the service to another port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proxy_job: Option<Job>,
    /// When `on_switch` is run again, because it has not passed and the proxy may point anywhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proxy_retry: Option<Moment>,
    #[serde(skip_serializing_if = "Poll::is_unused")]
    pub poll: Poll,
}

/// A component that the operator is activating or deactivating.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ComponentSwitch {
    pub component: Name,
    pub batch: Batch,
    pub job: Job,
}

impl Updates {
    pub const MOST_HISTORY: usize = 20;

    /// The attempt under way, or else the last one.
    pub fn latest(&self) -> Option<&Attempt> {
        // A repeated request that came to nothing must not hide how the real one ended.
        let is_echo = |it: &Attempt| {
            it.state() == AttemptState::Cancelled
                && it.order.tried.is_some()
                && it.order.tried.as_ref() == it.target.as_ref().map(|it| &it.rev)
        };
        self.attempt.as_ref().or(self.history.iter().rfind(|it| !is_echo(it)))
    }

    pub fn links(&self) -> Links {
        let committed = self.attempt.as_ref().map_or(&self.active, |attempt| &attempt.from);
        let id = |release: &Option<Release>| release.as_ref().map(|release| release.id.folder());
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
            .flat_map(|it| [it.phase.job(), it.root().and_then(|root| root.guardian)])
            .flatten();
        of_attempt
            .chain(pruning)
            .chain(self.proxy_job)
            .chain(self.components.job())
            .chain(self.component_switch.as_ref().map(|it| it.job))
    }

    /// Whether a revision from the source differs from the active one. It may be the beginning of a hash.
    pub fn is_new(&self, rev: &str) -> bool {
        self.active.as_ref().is_none_or(|active| !active.rev.starts_with(rev))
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
    /// The revision that `poll` has found, if it is what asked for the update.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub polled: Option<String>,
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
    /// `restart --rolling`: a warm switch to the active release, on the other port.
    Restart,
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

display_as_json!(Direction);
