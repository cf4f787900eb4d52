//! The planner's view of a state, for those who only read it.

use std::collections::BTreeMap;

use super::{dependencies, lifecycle};
use crate::config::Config;
use crate::model::copy::Run;
use crate::model::finding::Fault;
use crate::model::git::ObjectId;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Family, Observations};
use crate::model::reason::Reason;
use crate::model::state::State;
use crate::model::volatile::VolatileState;
use crate::plan::driver::Planner;
use crate::plan::facts::{Fact, Facts};
use crate::plan::lifecycle::{Asker, Owner};
use crate::plan::scope::Scope;
use crate::plan::view::{Records, Round, View};

pub struct Overview<'a> {
    config: &'a Config,
    pub state: &'a State,
    volatile: &'a VolatileState,
    seen: Observations,
    facts: Facts,
    round: Round,
}

impl<'a> Overview<'a> {
    pub fn of(config: &'a Config, state: &'a State, volatile: &'a VolatileState) -> Overview<'a> {
        let seen = Observations::default();
        let facts = Planner::new(config, &mut state.clone(), &mut volatile.clone(), &seen).into_facts();
        Overview { config, state, volatile, seen, facts, round: Round::new(state.clock.at) }
    }

    /// It has no observations, so it shows no process as alive.
    pub(super) fn view(&self) -> View<'_> {
        let State { clock, copies, wishes, incidents, cancelled_jobs, .. } = self.state;
        let VolatileState { instances: health, last_tick, .. } = self.volatile;
        let records = Records {
            copies,
            wishes,
            incidents: &incidents.list,
            cancelled_jobs,
            health,
            last_tick: *last_tick,
        };
        View::new(self.config, &self.seen, *clock, &Scope::All, records, &self.facts, &self.round)
    }

    pub fn owner(&self, name: &Name) -> Owner {
        Owner::of(&self.view().claims(name))
    }

    /// Whether an update keeps a copy down until its turn.
    pub fn awaits_turn(&self, name: &Name) -> bool {
        self.view().is_claimed(name, lifecycle::Claim::AppDown)
    }

    /// Whether a feature has something under way for a copy.
    pub fn is_at_work(&self, name: &Name) -> bool {
        self.facts.has(name, &Fact::AtWork)
    }

    pub fn build_has_failed(&self, name: &Name) -> bool {
        self.facts.build_has_failed(name) && !self.view().is_being_built(name)
    }

    /// The tree that a copy's build was made from, unless another build is on its way.
    pub fn settled_build(&self, name: &Name) -> Option<&ObjectId> {
        let code = self.facts.build(name)?.code.as_ref()?;
        (!self.view().is_being_built(name)).then_some(&code.tree)
    }

    /// Whether a page is out about a copy's outage, or about its cause.
    pub fn is_told_about(&self, name: &Name) -> bool {
        let view = self.view();
        view.is_paged(name, &crate::model::incident::Topic::Outage)
            || lifecycle::is_told_elsewhere(&view, name)
    }

    /// What is wrong with a copy that is not well, and what is being done about it.
    pub fn trouble(&self, name: &Name, families: &BTreeMap<Mark, Family>) -> Fault {
        let all_needed =
            dependencies::reachable(self.config.dependencies(name), |it| self.config.dependencies(it));
        let families =
            all_needed.chain([name]).filter_map(|it| families.get_key_value(&self.state.instance(it)?.id));
        let seen = Observations {
            families: families.map(|(id, family)| (*id, family.clone())).collect(),
            ..Observations::default()
        };
        let view = self.view().seeing(&seen);
        let fault = super::situation::fault(&view, name);
        Fault::new(fault.kind, format!("{fault}; {}", super::situation::activity(&view, name)))
    }

    /// Whether a copy is down, and nothing but ticks is needed for its start and for those that it waits for.
    pub fn starts_at_next_tick(&self, name: &Name) -> bool {
        let view = self.view();
        let is_due = matches!(&view.copy(name).run, Run::Due { reason, at } if *at <= view.now && view.may(name, Asker::start_for(reason)).is_ok() && self.awaited(name, reason).is_none_or(|other| self.starts_at_next_tick(other)));
        is_due && view.copy(name).stopping.is_empty()
    }

    /// The copies that have left the config and still run.
    pub fn removed(&self) -> Vec<&Name> {
        lifecycle::still_running(&self.view()).map(|(copy, _)| copy).collect()
    }

    /// The copy that keeps `name` from starting for `reason`, if one does.
    pub fn awaited(&self, name: &Name, reason: &Reason) -> Option<&Name> {
        dependencies::awaited(&self.view(), name, reason)
    }

    /// Whether a copy waits for one that will not come by itself.
    pub fn waits_in_vain(&self, name: &Name) -> bool {
        dependencies::waits_in_vain(&self.view(), name)
    }
}
