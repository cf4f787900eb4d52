//! Wake-ups between the ticks: at a deadline or for no reason, and lost, doubled or killed.

use std::collections::BTreeMap;

use crate::model::event::EventKind;
use crate::model::mark::Mark;
use crate::model::reason::Reason;
use crate::model::time::Span;
use crate::plan::Scope;
use super::rules::require;
use super::{Simulation, Verdict};

impl Simulation {
    pub(super) fn wake_between_ticks(&mut self) -> Verdict {
        // None of them is a lost one, and two are a doubled one.
        for _ in 0..self.dice.below(3) {
            let (deadline, now) =
                (self.world.plan(|planner| planner.next_deadline()).0, self.world.state.clock.at);
            let pause =
                deadline.map(|at| at - now).filter(|&pause| pause <= Span::secs(10) && self.dice.one_in(2));
            self.let_time_pass(&pause.unwrap_or(Span::millis(20)).to_string());
            self.wake()?;
        }
        Ok(())
    }

    fn wake(&mut self) -> Verdict {
        self.tell("a wake-up");
        self.look();
        let records = self.world.state.copies.iter();
        let instances: Vec<_> =
            records.flat_map(|(name, it)| it.serving().map(|it| (name.clone(), it.clone()))).collect();
        for (name, instance) in &instances {
            if !self.world.plan(|planner| planner.wakeup_probes(name, instance)).0 {
                self.world.seen.probes.remove(&instance.id);
            }
        }
        let (failures, scope) = (self.failures(), self.world.plan(|planner| planner.scope_of_wakeup()).0);
        if !self.plan_until_at_rest(|planner| planner.wake(&scope))? {
            return Ok(());
        }
        for (name, instance) in &instances {
            let (before, now) = (
                failures.get(&instance.id).copied().unwrap_or(0),
                self.failures().get(&instance.id).copied().unwrap_or(0),
            );
            let is_updated = self
                .world
                .state
                .deployment(name)
                .is_some_and(|it| it.attempt.is_some() || !it.history.is_empty());
            require(now <= before || (before == 0 && is_updated), || {
                format!("a wake-up counts a failure of {name}")
            })?;
        }
        self.require_nothing_due(&scope)
    }

    fn failures(&self) -> BTreeMap<Mark, u32> {
        self.world.volatile.instances.iter().map(|(id, tally)| (*id, tally.failures)).collect()
    }

    /// A look at every service finds no death, no ended backoff and no overdue stop that the wake-up has left out.
    fn require_nothing_due(&mut self, scope: &Scope) -> Verdict {
        let (everyone, first) =
            (Scope::Only(self.services.iter().cloned().collect()), self.world.events.len());
        self.plan_and_act(|planner| planner.recover(&everyone))?;
        for (_, event) in self.world.events[first..].iter().filter(|(_, event)| !scope.covers(&event.subject))
        {
            let was_due = match &event.what {
                EventKind::Start { reason: Reason::Failure(_), .. }
                | EventKind::Kill { .. }
                | EventKind::UpdateEnded { .. } => true,
                EventKind::Finding(fault) => fault.kind == crate::model::finding::Kind::Dead,
                _ => false,
            };
            require(!was_due, || {
                format!("the wake-up has left this to the tick: {}: {}", event.subject, event.what)
            })?;
        }
        Ok(())
    }
}
