//! What a feature makes known about a copy. It is all that the others learn of its state.
//!
//! A feature works its facts out from its own record after each of its turns. They are not stored, so no claim can
//! outlive its work.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::build::CodeVersion;
use crate::model::git::ObjectId;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::profile::Profile;
use crate::model::release::SlotId;
use crate::model::rollout::RolloutCause;
use crate::model::size::Size;
use crate::plan::features::Feature;
use crate::plan::lifecycle::Claim;

#[derive(Clone, Debug)]
pub(super) enum Fact {
    Claim(Claim),
    /// Something is under way for it, so wake-ups look at it.
    AtWork,
    /// What is being done for it, as a clause for a person: `update 4 is in its start phase`.
    Activity(String),
    Release(ReleaseFacts),
    Migration(MigrationStage),
    /// The build from which it starts.
    Built(BuildFacts),
    /// A switch of modes waits for this mode to be built.
    NeedsBuild(Name),
    /// `try` waits for whichever build it needs, and reports a failure itself.
    AwaitsBuild,
    /// Healing is looking into its failed build, so the page about that waits.
    MendingBuild,
    /// The last commit or tree on which it has run well.
    Worked(ObjectId),
    /// A change to its code waits for `git.rebuild`.
    NeedsRebuild,
    /// It waits for its turn to be restarted.
    AwaitsRollout(RolloutCause),
    /// An update waits for jobs to end, so no scheduled run begins.
    RunsHeld,
    /// It has had the reload signal, and has yet to show that it survives that.
    JustReloaded,
    /// It is starting in a new mode, on a new release or on a tried edit, which answers for its failures.
    OnTrial,
    /// Its next instance has to pass `smoke` before its release may get traffic.
    AwaitsSmoke,
    /// Its edited settings have been tried on another instance, and have failed for this reason.
    FailedEdit(String),
    /// It is the first to run with an edit, which has not passed its trial.
    UnprovenEdit,
    /// A planned stop on one of these ports waits for `drain`. Only the first copy of a service has this.
    Undrained(BTreeSet<u16>),
    Profile(Box<Profile>),
    /// A fixer is at work for it.
    Fixer,
    /// It has had as many fixes today as it may.
    NoFixesLeft,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct ReleaseFacts {
    /// What its next start runs from.
    pub active: Option<SlotId>,
    /// An update has brought the active release lately, and there is one to return to.
    pub can_roll_back: bool,
    pub is_rolling_back: bool,
    /// An attempt of any kind is queued or under way.
    pub is_busy: bool,
    /// A warm restart is queued or under way.
    pub is_restarting: bool,
    /// The memory at which the previous release had settled, until the active one has been compared with it.
    pub level_to_compare: Option<Size>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MigrationStage {
    /// The update has taken the copy for a `migrate`, and has no release up again.
    Around,
    Running,
    /// It is running while the old release serves.
    Live,
    /// It is down for a snapshot, or for the `migrate` hooks of its components.
    RelatedJob,
}

#[derive(Clone, Debug)]
pub(super) struct BuildFacts {
    pub code: Option<CodeVersion>,
    pub has_failed: bool,
}

pub(super) type FactList = Vec<(Name, Fact)>;

#[derive(Default)]
pub(super) struct Facts {
    about: BTreeMap<Name, Vec<(Feature, Fact)>>,
    /// The copies about which each feature has said something.
    subjects: BTreeMap<Feature, BTreeSet<Name>>,
}

impl Facts {
    pub fn replace(&mut self, feature: &Feature, facts: FactList) {
        for name in self.subjects.remove(feature).into_iter().flatten() {
            self.about.entry(name).or_default().retain(|(author, _)| author != feature);
        }
        for (name, fact) in facts {
            self.subjects.entry(feature.clone()).or_default().insert(name.clone());
            self.about.entry(name).or_default().push((feature.clone(), fact));
        }
    }

    pub fn about(&self, name: &Name) -> impl Iterator<Item = &Fact> + use<'_> {
        self.about.get(name).into_iter().flatten().map(|(_, fact)| fact)
    }

    pub fn claims<'s>(
        &'s self,
        name: &Name,
        except: Option<&'s Feature>,
    ) -> impl Iterator<Item = Claim> + use<'s> {
        let of_others =
            self.about.get(name).into_iter().flatten().filter(move |(author, _)| Some(author) != except);
        of_others.filter_map(|(_, fact)| if let Fact::Claim(claim) = fact { Some(*claim) } else { None })
    }

    /// For a fact that holds no data.
    pub fn has(&self, name: &Name, fact: &Fact) -> bool {
        self.about(name).any(|it| std::mem::discriminant(it) == std::mem::discriminant(fact))
    }

    pub fn awaits_rollout(&self, name: &Name, cause: RolloutCause) -> bool {
        self.about(name).any(|it| matches!(it, Fact::AwaitsRollout(own) if *own == cause))
    }

    pub fn activity(&self, name: &Name) -> Option<&str> {
        self.about(name)
            .find_map(|it| if let Fact::Activity(words) = it { Some(words.as_str()) } else { None })
    }

    pub fn failed_edit(&self, name: &Name) -> Option<&str> {
        self.about(name)
            .find_map(|it| if let Fact::FailedEdit(cause) = it { Some(cause.as_str()) } else { None })
    }

    pub fn is_undrained(&self, first_copy: &Name, port: u16) -> bool {
        self.about(first_copy).any(|it| matches!(it, Fact::Undrained(ports) if ports.contains(&port)))
    }

    pub fn release(&self, name: &Name) -> Option<ReleaseFacts> {
        self.about(name).find_map(|it| if let Fact::Release(release) = it { Some(*release) } else { None })
    }

    pub fn migration(&self, name: &Name) -> Option<MigrationStage> {
        self.about(name).find_map(|it| if let Fact::Migration(stage) = it { Some(*stage) } else { None })
    }

    /// The services whose `migrate` is running.
    pub fn migrating(&self) -> impl Iterator<Item = &Name> {
        let deployed = self.subjects.iter().filter(|(it, _)| matches!(it, Feature::Deployment(_)));
        deployed
            .flat_map(|(_, names)| names)
            .filter(|it| matches!(self.migration(it), Some(MigrationStage::Running | MigrationStage::Live)))
    }

    pub fn build(&self, name: &Name) -> Option<&BuildFacts> {
        self.about(name).find_map(|it| if let Fact::Built(build) = it { Some(build) } else { None })
    }

    pub fn worked(&self, name: &Name) -> Option<&ObjectId> {
        self.about(name).find_map(|it| if let Fact::Worked(code) = it { Some(code) } else { None })
    }

    pub fn build_has_failed(&self, name: &Name) -> bool {
        self.build(name).is_some_and(|build| build.has_failed)
    }

    pub fn profile(&self, name: &Name) -> Option<&Profile> {
        self.about(name).find_map(|it| if let Fact::Profile(profile) = it { Some(&**profile) } else { None })
    }

    pub fn is_profiled(&self, name: &Name, instance: Mark) -> bool {
        self.profile(name).is_some_and(|profile| profile.instance == Some(instance))
    }

    /// How many fixers are at work for the features other than `own`.
    pub fn fixers_beside(&self, own: &Feature) -> usize {
        self.about
            .values()
            .flatten()
            .filter(|(author, fact)| author != own && matches!(fact, Fact::Fixer))
            .count()
    }
}
