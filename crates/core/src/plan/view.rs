//! What every machine may read: the config, the observations, the lifecycle's records and the features' facts.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::copy::{CopyState, Instance};
use crate::model::incident::{Incident, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::Observations;
use crate::model::time::{Clock, Moment, Span};
use crate::model::volatile::InstanceHealth;
use crate::model::wishes::{HoldKind, Holds, Stopper, Wishes};
use crate::plan::facts::Facts;
use crate::plan::features::Feature;
use crate::plan::health::HealthVerdict;
use crate::plan::lifecycle::{Asker, Claim, Denial, Permit};
use crate::plan::scope::Scope;

#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub config: &'a Config,
    pub seen: &'a Observations,
    pub clock: Clock,
    pub now: Moment,
    pub scope: &'a Scope,
    pub facts: &'a Facts,
    pub round: &'a Round,
    records: Records<'a>,
    /// Whose turn it is. A feature's own claims do not stand in its way.
    feature: Option<&'a Feature>,
}

/// The parts of the state that belong to no feature.
#[derive(Clone, Copy)]
pub(super) struct Records<'a> {
    pub copies: &'a BTreeMap<Name, CopyState>,
    pub wishes: &'a Wishes,
    pub incidents: &'a [Incident],
    pub cancelled_jobs: &'a BTreeSet<Mark>,
    pub health: &'a BTreeMap<Mark, InstanceHealth>,
    pub last_tick: Option<Clock>,
}

/// What has happened earlier in this run of the planner, and shows in no record.
pub(super) struct Round {
    /// No look can have seen these jobs and instances yet.
    pub started: BTreeSet<Mark>,
    /// A probe's answer is counted once.
    pub verdicts: BTreeMap<Mark, HealthVerdict>,
    /// An answer is still to come that may decide on a stop, or cancel one.
    pub awaits_successor: bool,
    /// Stands for a copy that has no record yet.
    blank: CopyState,
}

impl Round {
    pub fn new(now: Moment) -> Round {
        let (started, verdicts, awaits_successor) = Default::default();
        Round { started, verdicts, awaits_successor, blank: CopyState::new(Name::tickwarden(), now) }
    }
}

impl<'a> View<'a> {
    pub fn new(
        config: &'a Config,
        seen: &'a Observations,
        clock: Clock,
        scope: &'a Scope,
        records: Records<'a>,
        facts: &'a Facts,
        round: &'a Round,
    ) -> View<'a> {
        View { config, seen, clock, now: clock.at, scope, facts, round, records, feature: None }
    }

    pub fn for_feature(self, feature: Option<&'a Feature>) -> View<'a> {
        View { feature, ..self }
    }

    pub fn seeing(self, seen: &'a Observations) -> View<'a> {
        View { seen, ..self }
    }

    pub fn wall(&self) -> jiff::Timestamp {
        self.clock.reading.wall
    }

    /// That of the config's times.
    pub fn zone(&self) -> jiff::tz::TimeZone {
        self.seen.zone.clone().unwrap_or(jiff::tz::TimeZone::UTC)
    }

    pub fn last_tick(&self) -> Option<Moment> {
        self.records.last_tick.map(|tick| tick.at)
    }

    pub fn cancelled_jobs(&self) -> &'a BTreeSet<Mark> {
        self.records.cancelled_jobs
    }

    pub fn copies(&self) -> &'a BTreeMap<Name, CopyState> {
        self.records.copies
    }

    /// A copy that has no record yet is due for its first start.
    pub fn copy(&self, name: &Name) -> &'a CopyState {
        self.records.copies.get(name).unwrap_or(&self.round.blank)
    }

    /// A copy's main instance, by the record.
    pub fn instance(&self, name: &Name) -> Option<&'a Instance> {
        self.copy(name).instance()
    }

    pub fn living_instance(&self, name: &Name) -> Option<&'a Instance> {
        self.instance(name).filter(|instance| self.is_alive(instance))
    }

    pub fn is_alive(&self, instance: &Instance) -> bool {
        self.seen.families.get(&instance.id).is_some_and(|family| family.leader.is_some())
    }

    /// Whether this very command has started it. Being alive so soon proves nothing.
    pub fn is_newborn(&self, instance: &Instance) -> bool {
        self.seen.newborn.contains(&instance.id) || self.round.started.contains(&instance.id)
    }

    pub fn tally(&self, instance: Mark) -> Option<&'a InstanceHealth> {
        self.records.health.get(&instance)
    }

    /// By the last verdict on it.
    pub fn was_healthy(&self, instance: &Instance) -> bool {
        instance.ready.is_some() && self.tally(instance.id).is_none_or(|tally| tally.fault.is_none())
    }

    /// For how long an instance has been healthy without a break.
    pub fn healthy_for(&self, instance: &Instance) -> Span {
        let last_unwell = self.tally(instance.id).and_then(|tally| tally.last_unwell);
        instance
            .ready
            .map_or(Span::ZERO, |ready| self.now - last_unwell.map_or(ready, |unwell| unwell.max(ready)))
    }

    /// The release, port and mode that a copy's next instance would get.
    pub fn context(&self, name: &Name) -> Option<ServiceContext<'a>> {
        let release = || self.facts.release(name)?.active;
        Some(self.config.context(None, name)?.as_chosen(self.records.wishes, release))
    }

    /// `None` also while a member of a deployment waits for its releases to be found. Nothing is done to it until then.
    pub fn known_context(&self, name: &Name) -> Option<ServiceContext<'a>> {
        self.context(name).filter(|it| it.service.deployment.is_none() || self.facts.release(name).is_some())
    }

    /// It is known also of a copy that has left the config.
    pub fn service_of<'n>(&self, name: &'n Name) -> &'n Name
    where
        'a: 'n,
    {
        self.config.service_on_record(self.records.copies, name)
    }

    pub fn stopper(&self, name: &Name) -> Option<Stopper> {
        self.records.wishes.stops.get(name, self.service_of(name)).copied()
    }

    pub fn is_paused(&self, name: &Name) -> bool {
        self.config.pause_of(self.records.wishes, name, self.service_of(name), self.now).is_some()
    }

    pub fn is_silenced(&self, name: &Name) -> bool {
        self.config.is_silenced(self.records.wishes, name, self.now)
    }

    /// Whether it is down until `start`.
    pub fn is_stopped(&self, name: &Name) -> bool {
        self.stopper(name).is_some()
    }

    /// The mode that the operator has chosen.
    pub fn chosen_mode(&self, name: &Name) -> Option<&'a Name> {
        self.records.wishes.modes.get(name, self.service_of(name))
    }

    /// The strongest first. A group or a check can only be paused.
    pub fn claims(&self, name: &Name) -> Vec<Claim> {
        let of_operator =
            [self.stopper(name).map(|_| Claim::Stop), self.is_paused(name).then_some(Claim::Pause)];
        let mut claims =
            Vec::from_iter(of_operator.into_iter().flatten().chain(self.facts.claims(name, self.feature)));
        claims.sort();
        claims
    }

    pub fn is_claimed(&self, name: &Name, claim: Claim) -> bool {
        self.facts.claims(name, self.feature).any(|it| it == claim)
    }

    pub fn is_being_built(&self, name: &Name) -> bool {
        self.is_claimed(name, Claim::Build) || self.is_claimed(name, Claim::BuildDue)
    }

    /// Whether an update has it, or the app that it is part of.
    pub fn is_being_switched(&self, name: &Name) -> bool {
        self.facts.claims(name, None).any(|it| matches!(it, Claim::Switch | Claim::AppSwitch))
    }

    /// Whether a new instance is being brought up beside its old one, for an edit or a rolling restart.
    pub fn is_restarting_warmly(&self, name: &Name) -> bool {
        self.copy(name).handover.is_some() || self.facts.release(name).is_some_and(|it| it.is_restarting)
    }

    /// Asks the priority table. It changes nothing.
    pub fn may(&self, name: &Name, asker: Asker) -> Result<Permit, Denial> {
        Permit::of(name, asker, &self.claims(name))
    }

    pub fn holds(&self, kind: HoldKind) -> &'a Holds {
        match kind {
            HoldKind::Pause => &self.records.wishes.pauses,
            HoldKind::Silence => &self.records.wishes.silences,
        }
    }

    /// The names about which the operator has a wish.
    pub fn wished_for(&self) -> impl Iterator<Item = &'a Name> + use<'a> {
        self.records.wishes.names()
    }

    pub fn open_incidents(&self, subject: &Name) -> impl Iterator<Item = &'a Incident> + use<'a> {
        let subject = subject.clone();
        self.records.incidents.iter().filter(move |it| it.is_open() && it.subject == subject)
    }

    pub fn open_incident(&self, subject: &Name, topic: &Topic) -> Option<&'a Incident> {
        self.open_incidents(subject).find(|it| it.topic == *topic)
    }

    pub fn is_paged(&self, subject: &Name, topic: &Topic) -> bool {
        self.open_incident(subject, topic).is_some_and(Incident::is_paged)
    }

    pub fn incidents(&self) -> &'a [Incident] {
        self.records.incidents
    }

    /// Whether a copy that runs from a release has none on disk, so that a stop would be for good.
    pub fn has_lost_release(&self, context: ServiceContext<'_>) -> bool {
        context.lacks_release() || self.seen.missing_releases.contains(context.name)
    }

    pub fn cannot_be_restarted(&self, name: &Name) -> bool {
        self.living_instance(name).is_some() && self.context(name).is_some_and(|it| self.has_lost_release(it))
    }
}
