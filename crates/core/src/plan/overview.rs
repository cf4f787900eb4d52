//! The planner's view of a state, for those who only read it.

use super::{dependencies, lifecycle};
use crate::config::Config;
use crate::model::name::Name;
use crate::model::observation::Observations;
use crate::model::reason::Reason;
use crate::model::state::State;
use crate::model::volatile::VolatileState;
use crate::plan::driver::Planner;
use crate::plan::facts::{Fact, Facts};
use crate::plan::lifecycle::Owner;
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

    /// Whether a feature has something under way for a copy.
    pub fn is_at_work(&self, name: &Name) -> bool {
        self.facts.has(name, &Fact::AtWork)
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
