//! Gives each machine its turn, and carries out what it returns. It decides nothing.

use std::collections::{BTreeSet, VecDeque};

use super::{effects, features, jobs, lifecycle, scope};
use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::action::{Action, Outcome};
use crate::model::event::{Event, EventKind};
use crate::model::finding::Finding;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Observations, Question};
use crate::model::state::{Features, State};
use crate::model::time::Moment;
use crate::model::volatile::{FeatureTallies, VolatileState};
use crate::plan::alerts::Alerts;
use crate::plan::facts::Facts;
use crate::plan::features::{Feature, Machine};
use crate::plan::notices::Notice;
use crate::plan::scope::Scope;
use crate::plan::turn::{Effect, Turn, Wants};
use crate::plan::view::{Records, Round, View};

/// A machine that asks for another step more often than this goes on after the next look.
const MOST_STEPS: usize = 32;

#[derive(Debug, Default)]
pub struct Plan {
    pub actions: Vec<Action>,
    pub events: Vec<Event>,
    pub findings: Vec<Finding>,
    /// What must be looked at before some decision can be made.
    pub questions: Vec<Question>,
    /// Something under way should end within moments, so it pays to look again before leaving.
    pub linger: bool,
    /// The least of the times at which a machine wants to be woken.
    pub wake_at: Option<Moment>,
    /// The instances for whose probe something waits. A wake-up probes no other.
    pub probes: BTreeSet<Mark>,
}

pub struct Planner<'a> {
    pub(super) config: &'a Config,
    state: &'a mut State,
    volatile: &'a mut VolatileState,
    seen: &'a Observations,
    scope: &'a Scope,
    facts: Facts,
    /// A mode has been set, and other facts follow from that.
    facts_are_stale: bool,
    round: Round,
    notices: VecDeque<Notice>,
    plan: Plan,
}

impl<'a> Planner<'a> {
    pub fn new(
        config: &'a Config,
        state: &'a mut State,
        volatile: &'a mut VolatileState,
        seen: &'a Observations,
    ) -> Self {
        let (round, (facts, facts_are_stale, notices, plan)) =
            (Round::new(state.clock.at), Default::default());
        let mut planner = Planner {
            config,
            state,
            volatile,
            seen,
            scope: &Scope::All,
            facts,
            facts_are_stale,
            round,
            notices,
            plan,
        };
        planner.gather_facts();
        planner
    }

    pub fn finish(self) -> Plan {
        self.plan
    }

    /// Decides what to do about every copy in `scope`.
    pub fn recover(&mut self, scope: &'a Scope) {
        self.scope = scope;
        self.take_stock();
        if std::mem::take(&mut self.state.rebooted) {
            self.run(lifecycle::start_afresh_after_reboot);
        }
        let held = if self.seen.unfinished.is_empty() && self.state.cancelled_jobs.is_empty() {
            BTreeSet::new()
        } else {
            self.volatile.jobs_with(self.state).map(|job| job.id).collect()
        };
        self.run(|turn| jobs::end_forgotten(turn, &held));
        let names = Vec::from_iter(self.config.services.keys().filter(|name| scope.covers(name)));
        self.run(lifecycle::retire_removed);
        // A stop that has ended is booked first, so that what waits for it can go on in this round.
        self.run(lifecycle::book_stops);
        self.for_each(&names, &[lifecycle::claim_unknown, lifecycle::follow_handover, lifecycle::supervise]);
        for feature in Feature::all(self.config, &self.state.features) {
            self.step(&feature);
        }
        self.for_each(&names, &[lifecycle::follow_dependencies]);
        // All are checked first, so that no stop waits for one that is cancelled in this round.
        self.run(lifecycle::cancel_stops_if_start_would_fail);
        self.run(lifecycle::advance_stops);
        self.for_each(&names, &[lifecycle::bring_up]);
        self.run(lifecycle::tend_sockets);
        self.run(|turn| lifecycle::page_if_overdue(turn, &names));
        self.for_each(&names, &[lifecycle::ask_for_wakeups]);
        self.run(super::duties::review);
        self.run(lifecycle::clean_up);
    }

    /// Records what is wrong, and decides nothing about any service.
    pub fn detect(&mut self) {
        self.take_stock();
        self.for_each(&Vec::from_iter(self.config.services.keys()), &[lifecycle::inspect]);
        for feature in Feature::all(self.config, &self.state.features) {
            self.run_machine(&feature, |machine, turn| machine.inspect(turn));
        }
    }

    /// The copies that are not simply running or down for good, and those that they concern.
    pub fn scope_of_wakeup(&mut self) -> Scope {
        static NOBODY: Scope = Scope::Wakeup(BTreeSet::new());
        self.scope = &NOBODY;
        self.take_stock();
        let config = self.config;
        let restless = self
            .run(|turn| Vec::from_iter(config.services.keys().filter(|it| lifecycle::is_restless(turn, it))));
        Scope::Wakeup(scope::concerned(config, self.state, restless))
    }

    /// Journals something about a subject, as part of its outage if it has one.
    pub fn emit(&mut self, subject: &Name, what: EventKind) {
        self.run(|turn| turn.emit(subject, what));
    }

    /// Books what came of the actions. It comes straight after them, so none can come late.
    pub fn book(&mut self, outcomes: Vec<Outcome>) {
        for outcome in outcomes {
            self.run(|turn| lifecycle::book(turn, outcome));
        }
    }

    pub fn alerts(&mut self) -> Alerts<'_> {
        Alerts::new(self.config, self.state, self.volatile, &mut self.plan)
    }

    /// Brings the records into line with the names in the config.
    pub(super) fn take_stock(&mut self) {
        let renamed = self.run(lifecycle::follow_renames);
        if self
            .turn(None, |own, _, turn| features::deployment::take_stock(&mut own.deployments, &renamed, turn))
        {
            self.gather_facts();
        }
        self.deliver_notices();
        self.run(lifecycle::follow_autostart);
    }

    /// A turn with no state of its own. Only the lifecycle can ask for a transition in it.
    pub(super) fn run<T>(&mut self, step: impl FnOnce(&mut Turn<'_>) -> T) -> T {
        let answer = self.turn(None, |_, _, turn| step(turn));
        self.deliver_notices();
        answer
    }

    /// Hands an operator's command to a feature.
    pub(super) fn command<T>(
        &mut self,
        feature: &Feature,
        step: impl FnOnce(&mut Features, &mut Turn<'_>) -> T,
    ) -> T {
        let answer = self.turn(Some(feature), |features, _, turn| step(features, turn));
        self.deliver_notices();
        answer
    }

    pub(super) fn for_each(&mut self, names: &[&Name], steps: &[fn(&mut Turn<'_>, ServiceContext<'_>)]) {
        for name in names {
            for step in steps {
                self.run(|turn| turn.known_context(name).map(|context| step(turn, context)));
            }
        }
    }

    fn step(&mut self, feature: &Feature) {
        for _ in 0..MOST_STEPS {
            let goes_on = self.run_machine(feature, |machine, turn| {
                machine.step(turn);
                turn.wants.another_step
            });
            self.deliver_notices();
            if goes_on != Some(true) {
                return;
            }
        }
        self.plan.linger = true;
    }

    fn run_machine<T>(
        &mut self,
        feature: &Feature,
        step: impl FnOnce(&mut dyn Machine, &mut Turn<'_>) -> T,
    ) -> Option<T> {
        self.turn(Some(feature), |state, tallies, turn| {
            Some(step(&mut *feature.machine(state, tallies)?, turn))
        })
    }

    fn deliver_notices(&mut self) {
        while let Some(notice) = self.next_notice() {
            if let Notice::OutOfRestarts(failure) = notice {
                let is_rescued = Feature::rescuers(self.config, &failure.copy).iter().any(|feature| {
                    self.run_machine(feature, |machine, turn| machine.rescue(&failure, turn)) == Some(true)
                });
                self.notices.push_back(if is_rescued {
                    Notice::Rescued(failure.copy)
                } else {
                    Notice::NotRescued(failure)
                });
                continue;
            }
            self.turn(None, |_, _, turn| lifecycle::hear(turn, &notice));
            for feature in notice.audience(self.config, &self.state.features) {
                self.run_machine(&feature, |machine, turn| machine.hear(&notice, turn));
            }
        }
    }

    fn next_notice(&mut self) -> Option<Notice> {
        if std::mem::take(&mut self.facts_are_stale) {
            self.gather_facts();
        }
        self.notices.pop_front()
    }

    fn gather_facts(&mut self) {
        self.facts = Facts::default();
        for feature in Feature::all(self.config, &self.state.features) {
            self.turn(Some(&feature), |_, _, _| ());
        }
    }

    pub(super) fn into_facts(self) -> Facts {
        self.facts
    }

    /// The view has no path to the features' state, so a machine sees only the part that it is handed.
    fn turn<T>(
        &mut self,
        feature: Option<&Feature>,
        step: impl FnOnce(&mut Features, &mut FeatureTallies, &mut Turn<'_>) -> T,
    ) -> T {
        let State { clock, serial, copies, wishes, incidents, cancelled_jobs, features, .. } =
            &mut *self.state;
        let VolatileState { instances: health, last_tick, features: tallies, .. } = &mut *self.volatile;
        let records = Records {
            copies,
            wishes,
            incidents: &incidents.list,
            cancelled_jobs,
            health,
            last_tick: *last_tick,
        };
        let view = View::new(self.config, self.seen, *clock, self.scope, records, &self.facts, &self.round)
            .for_feature(feature);
        let mut turn = Turn::new(view, *serial);
        let answer = step(features, tallies, &mut turn);
        let facts = feature
            .map(|it| (it, it.machine(features, tallies).map(|it| it.facts(&turn)).unwrap_or_default()));
        let wants = turn.wants;
        *serial = wants.serial;
        if let Some((feature, facts)) = facts {
            self.facts.replace(feature, facts);
        }
        self.apply(wants);
        answer
    }

    fn apply(&mut self, wants: Wants) {
        self.plan.linger |= wants.linger;
        self.plan.wake_at = self.plan.wake_at.into_iter().chain(wants.wake_at).min();
        for effect in wants.effects {
            let Planner { config, state, volatile, seen, round, plan, .. } = self;
            match effect {
                Effect::Request(request) => self.turn(None, |_, _, turn| lifecycle::answer(turn, *request)),
                Effect::Change(change) => {
                    self.facts_are_stale |= change.sets_mode();
                    let follow_up = lifecycle::apply(*change, config, state, volatile, round);
                    if let Some(left) = follow_up {
                        self.turn(None, |_, _, turn| lifecycle::retire(turn, left));
                    }
                }
                Effect::Notice(notice) => self.notices.push_back(*notice),
                Effect::Output(output) => effects::record(output, state, seen, round, plan),
            }
        }
    }
}
