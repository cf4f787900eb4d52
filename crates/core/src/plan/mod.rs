//! The planner: from config, state, observations and the time to a new state and actions with reasons.
//!
//! It reads no clock and touches nothing, so `--dry-run` and the tests run the very same code. It
//! never waits either: it is asked again, and planning twice on the same facts changes nothing.

mod alerts;
mod builds;
mod checks;
mod dependencies;
mod flood;
mod groups;
mod heal;
mod health;
mod heartbeat;
mod incidents;
mod jobs;
mod lifecycle;
mod memory;
mod modes;
mod outbox;
mod own;
mod request;
#[cfg(test)]
mod tests;
mod unknown;
mod update;
mod wakeups;

use std::collections::BTreeSet;

pub use dependencies::{awaited, waits_in_vain};
pub use heal::heal_key;
pub use lifecycle::{Owner, is_paused, owner};
pub use memory::ProfileRequest;
pub use request::Request;
pub use update::UpdateRequest;

use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::action::Action;
use crate::model::event::{Event, EventKind};
use crate::model::finding::{Fault, Finding};
use crate::model::incident::Topic;
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::observation::{Answers, Observations, Question};
use crate::model::service::ServiceState;
use crate::model::state::State;
use crate::model::time::{Moment, Stamp};
use crate::model::volatile::VolatileState;

#[derive(Debug, Default)]
pub struct Plan {
    pub actions: Vec<Action>,
    pub events: Vec<Event>,
    pub findings: Vec<Finding>,
    /// What must be looked at before some decision can be made.
    pub questions: Vec<Question>,
    /// Something under way should end within moments, so it pays to look again before leaving.
    pub linger: bool,
}

/// The services that a command may touch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    All,
    Only(BTreeSet<Name>),
}

impl Scope {
    /// The named services, and those that starting or stopping them concerns. Of the services that have
    /// never been started, that is only a dependency of one that should run.
    pub fn around<'a>(config: &'a Config, state: &State, names: impl IntoIterator<Item = &'a Name>) -> Scope {
        let (mut pending, mut covered) = (Vec::from_iter(names), BTreeSet::new());
        let mut trees = BTreeSet::new();
        while let Some(name) = pending.pop() {
            if covered.insert(name.clone()) {
                let known = |other: &&Name| state.services.contains_key(*other);
                pending.extend(
                    config
                        .dependencies(name)
                        .iter()
                        .filter(|other| known(other) || !state.intent.stopped.contains(name)),
                );
                pending.extend(config.dependents(name).iter().filter(known));
                if config.whole_tree(name).first().is_some_and(|first| trees.insert(first)) {
                    pending.extend(config.whole_tree(name).iter().filter(known));
                }
            }
        }
        Scope::Only(covered)
    }

    pub fn covers(&self, name: &Name) -> bool {
        match self {
            Scope::All => true,
            Scope::Only(names) => names.contains(name),
        }
    }
}

pub struct Planner<'a> {
    config: &'a Config,
    state: lifecycle::Records<'a>,
    volatile: &'a mut VolatileState,
    seen: &'a Observations,
    now: Stamp,
    /// The services that have a record and have left the config.
    removed: Vec<Name>,
    plan: Plan,
}

impl<'a> Planner<'a> {
    pub fn new(
        config: &'a Config,
        state: &'a mut State,
        volatile: &'a mut VolatileState,
        seen: &'a Observations,
        now: Stamp,
    ) -> Self {
        let removed =
            state.services.keys().filter(|name| !config.services.contains_key(*name)).cloned().collect();
        Planner {
            config,
            state: lifecycle::Records::new(state),
            volatile,
            seen,
            now,
            removed,
            plan: Plan::default(),
        }
    }

    pub fn finish(self) -> Plan {
        self.plan
    }

    /// Decides what to do about every service in `scope`.
    pub fn recover(&mut self, scope: &Scope) {
        self.state.edit().paused.expire(self.now.at);
        self.start_afresh_after_reboot();
        self.finish_cancelled_jobs();
        self.clean_up_after_forgotten_jobs();
        let mut settings = self.contexts();
        self.carry_over_to_new_names(&settings);
        settings.retain(|context| scope.covers(context.name) && self.recall_releases(*context));
        if *scope == Scope::All {
            self.retire_removed(&settings);
        }
        // A stop that has ended is booked first, so that what waits for it can go on in this round.
        self.book_stops(scope);
        for &context in &settings {
            let context = self.refreshed(context);
            self.adopt_build(context);
            self.supervise(context);
            self.advance_update(context);
            self.collect_tag(context.name);
            self.restart_daily(self.refreshed(context));
        }
        self.watch_memory(&settings);
        self.advance_profile(scope);
        self.advance_mode(scope);
        self.advance_check_fixes(scope);
        self.advance_heal_attempts(scope);
        if *scope == Scope::All {
            self.advance_groups();
            self.run_checks(checks::CheckMode::Repair);
        }
        for &context in &settings {
            self.advance_build(self.refreshed(context));
        }
        for &context in settings.iter().filter(|context| !context.service.depends_on.is_empty()) {
            self.follow_dependencies(context.name);
        }
        self.wind_down(scope);
        for &context in &settings {
            self.bring_up(self.refreshed(context));
        }
        if *scope == Scope::All {
            self.kill_abandoned_probes();
            self.forget_the_gone();
        }
    }

    /// Records what is wrong, and decides nothing about any service.
    pub fn detect(&mut self) {
        for context in self.contexts() {
            self.inspect(context);
        }
        self.run_checks(checks::CheckMode::Look);
    }

    fn contexts(&self) -> Vec<ServiceContext<'a>> {
        self.config.contexts(Some(&self.state))
    }

    fn context(&self, name: &Name) -> Option<ServiceContext<'a>> {
        self.config.context(Some(&self.state), name)
    }

    /// Planning can change which release a service runs, and in which mode.
    fn refreshed(&self, context: ServiceContext<'a>) -> ServiceContext<'a> {
        let may_change = context.service.update.is_some() || !context.service.modes.is_empty();
        may_change.then(|| self.context(context.name)).flatten().unwrap_or(context)
    }

    /// The answer to a question, or `None` after asking it.
    fn ask<T>(&mut self, question: Question, answer: impl FnOnce(&Answers) -> Option<T>) -> Option<T> {
        let answer = answer(&self.seen.answers);
        if answer.is_none() && !self.plan.questions.contains(&question) {
            self.plan.questions.push(question);
        }
        answer
    }

    fn was_before_this_boot(&self, moment: Moment) -> bool {
        moment < self.now.at && moment + self.state.clock.reading.uptime <= self.now.at
    }

    fn record(&mut self, name: &Name) -> &ServiceState {
        self.state.service(name)
    }

    fn new_mark(&mut self, purpose: Purpose<'_>) -> Mark {
        *self.state.edit().serial = self.state.serial.wrapping_add(1);
        self.config.owner(purpose).mark(self.state.serial)
    }

    /// Journals something about a service, as part of its outage if it has one.
    pub fn emit(&mut self, subject: &Name, what: EventKind) {
        self.emit_on(subject, &Topic::Outage, what);
    }

    fn find(&mut self, subject: &Name, fault: Fault) {
        self.plan.findings.push(Finding { subject: subject.clone(), key: None, fault });
    }
}
