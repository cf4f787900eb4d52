//! A deployment: a source, its releases, the services that run from them, and the attempts to change the release.

mod attempt;
mod balancer;
mod data;
mod errors;
mod kept;
mod phase;
mod poll;
mod root;

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::component::{Batch, ComponentMove, ComponentsStage};
use super::job::Job;
use super::mark::Fingerprint;
use super::name::Name;
use super::release::{Checksum, Links, Release, Revision, SlotId};
use super::time::Moment;
use crate::model::job::JobSlot;

pub use attempt::{
    Abort, Attempt, AttemptState, Cause, Decision, Downtime, End, Failure, Passive, SwitchProgress, Way,
};
pub use balancer::{Balancer, Traffic};
pub use data::{DataProgress, DataStep, SnapshotId};
pub use errors::{Baseline, ErrorCount, ErrorRate, ErrorTally, LogPoint};
pub use kept::KeptReleases;
pub use phase::{Interruption, Launch, MemberStep, MemberTurn, Migration, Phase, PhaseName, Planned, Task};
pub use poll::{Download, Poll};
pub use root::{Promotion, RootStep, Staged};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Deployment {
    /// The copies that run from its releases, in start order. One that has left comes last, for as long as it runs in one.
    pub members: Vec<Name>,
    /// Where its releases and data are.
    pub folder: Option<PathBuf>,
    /// Its service has been renamed, and `folder` is still that of this name.
    pub former_name: Option<Name>,
    /// What the members run from. Saving a change to this is the switch of an attempt's lead.
    pub active: Option<Release>,
    pub kept: KeptReleases,
    /// Releases that are due for removal, and in which a process still runs.
    pub in_use: Vec<SlotId>,
    /// For each member, the settings with which the active release has been seen to work.
    pub proven_settings: BTreeMap<Name, Fingerprint>,
    /// When the active release was committed, if an update brought it and not a rollback.
    pub updated: Option<Moment>,
    pub attempt: Option<Attempt>,
    pub queued: Option<Order>,
    /// Attempts that have ended, oldest first.
    pub history: VecDeque<Attempt>,
    pub last_id: u64,
    /// The removal of folders that no slot holds any more, while it is due or under way.
    pub pruning: Option<JobSlot>,

    pub component_switch: Option<ComponentSwitch>,
    pub components: ComponentsStage,

    /// The port that `on_switch` was last run for.
    pub proxy_port: Option<u16>,
    pub balancer: Balancer,
    /// `on_switch` or `drain`, between two attempts.
    pub proxy_job: JobSlot,
    /// When `on_switch` is run again, because it has not passed and the proxy may point anywhere.
    pub proxy_retry: Option<Moment>,
    pub poll: Poll,
}

/// A component that the operator is activating, deactivating or moving to another version.
#[derive(Clone, Debug, PartialEq)]
pub struct ComponentSwitch {
    pub component: Name,
    pub batch: Batch,
    pub job: JobSlot,
    pub moving: Option<Box<ComponentMove>>,
}

impl Deployment {
    const MOST_HISTORY: usize = 20;

    pub fn add_to_history(&mut self, attempt: Attempt) {
        self.history.drain(..self.history.len().saturating_sub(Self::MOST_HISTORY - 1));
        self.history.push_back(attempt);
    }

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

    /// What a member's next start runs from.
    pub fn release_of(&self, copy: &Name) -> Option<&Release> {
        match &self.attempt {
            Some(attempt) => attempt.release_of(copy, self.active.as_ref()),
            None => self.active.as_ref(),
        }
    }

    /// That of a member's instance. With none, it is what the next start runs from.
    pub fn running_release(&self, copy: &Name, instance: Option<&super::copy::Instance>) -> Option<&Release> {
        instance.map_or(self.release_of(copy), |it| self.release_in(it.slot?))
    }

    /// Whichever of the known releases is in a folder.
    pub fn release_in(&self, id: SlotId) -> Option<&Release> {
        let of_attempts = self.attempt.iter().chain(self.history.iter().rev());
        (self.active.iter().chain(self.kept.all()))
            .chain(of_attempts.flat_map(|it| it.target.iter().chain(&it.from)))
            .find(|it| it.id.folder() == id.folder())
    }

    pub fn links(&self) -> Links {
        let committed = self.attempt.as_ref().map_or(&self.active, |attempt| &attempt.from);
        let id = |release: Option<&Release>| release.map(|release| release.id.folder());
        let set = self.active.as_ref().map(|active| &active.components).filter(|list| !list.is_empty());
        let components = set.map(|list| Fingerprint::of(serde_json::to_vec(list)));
        Links {
            current: id(self.active.as_ref()),
            committed: id(committed.as_ref()),
            previous: id(self.kept.previous()),
            components,
        }
    }

    pub fn jobs(&self) -> impl Iterator<Item = Job> {
        let attempt = self.attempt.as_ref();
        let guardian = attempt.and_then(|it| Some(it.root()?.guardian));
        let slots = [
            guardian,
            self.pruning,
            Some(self.proxy_job),
            self.components.job(),
            self.component_switch.as_ref().map(|it| it.job),
        ];
        slots.into_iter().filter_map(|slot| slot?.job()).chain(attempt.and_then(|it| it.phase.job()))
    }

    /// Gives a request the next id.
    pub fn number(&mut self, order: Order) -> Order {
        self.last_id = self.last_id.saturating_add(1);
        Order { id: self.last_id, ..order }
    }

    /// Whether the active release is about to be replaced by the previous one.
    pub fn is_rolling_back(&self) -> bool {
        self.queued.as_ref().is_some_and(|it| it.action == AttemptKind::AutomaticRollback)
            || self.attempt.as_ref().is_some_and(|it| {
                !it.is_returning()
                    && matches!(it.order.action, AttemptKind::Rollback | AttemptKind::AutomaticRollback)
            })
    }

    /// The built releases that have this version, this name in the request for their update, or a hash that begins so.
    pub fn releases_named(&self, wanted: &str) -> Vec<&Release> {
        const SHORTEST_HASH: usize = 4;
        let was_asked_for = |release: &Release| {
            self.history.iter().any(|it| {
                it.order.rev.as_ref().is_some_and(|rev| rev.as_str() == wanted)
                    && it.target.as_ref().is_some_and(|target| target.rev == release.rev)
            })
        };
        let all = || self.active.iter().chain(self.kept.all());
        let mut found =
            Vec::from_iter(all().filter(|it| it.version.as_deref() == Some(wanted) || was_asked_for(it)));
        if found.is_empty() && wanted.len() >= SHORTEST_HASH {
            found.extend(all().filter(|it| it.rev.starts_with(&wanted.to_lowercase())));
        }
        found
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

/// A request for an attempt.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Order {
    pub id: u64,
    pub action: AttemptKind,
    /// What an update fetches, or the kept release that a rollback goes to.
    pub rev: Option<Revision>,
    pub sha256: Option<Checksum>,
    pub reason: String,
    pub hold: ManualGate,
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
    pub polled: Option<String>,
    /// A rollback puts a snapshot in the data's place.
    pub restores_data: bool,
}

impl Order {
    /// A person's reason, cut down to what a history has room for.
    pub fn note(reason: &str) -> String {
        super::text::head(&super::text::one_line(reason), 200)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AttemptKind {
    #[default]
    Update,
    Rollback,
    /// A rollback that tickwarden decided on. The release that it leaves is never returned to.
    AutomaticRollback,
    /// `restart --rolling`: a warm switch to the active release, on the other port.
    Restart,
    /// The same for an edit of the config. The candidate is validated before it gets any traffic.
    Edit,
}

/// Where an attempt waits for `update validate`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ManualGate {
    #[default]
    #[serde(rename = "nowhere")]
    None,
    /// With the candidate running beside the old release.
    Candidate,
    Validation,
    /// `update validate` has been run: the checks decide at once.
    Released,
}

display_as_json!(AttemptKind);
