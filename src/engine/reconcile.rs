//! Looks, plans and acts, until nothing is left that would end within moments.

use std::collections::BTreeMap;

use anyhow::Result;

pub use super::look::Probing;
use super::session::Session;
use crate::act;
use crate::model::action::{Action, Outcome};
use crate::model::observation::{Family, Listener, Observations};
use crate::model::process::Signal;
use crate::os::clock::{self, Pace};
use crate::os::table;
use crate::plan::{Planner, Scope};

/// A dry run imagines that every action works, and so has no reason to go round for long.
const MOST_IMAGINED_ROUNDS: usize = 32;

impl Session<'_> {
    /// The first round goes by processes and files alone, so that a hung probe delays no restart.
    pub fn reconcile(&mut self, scope: &Scope, mut probing: Probing) -> Result<()> {
        let (mut seen, mut pace) = (self.look()?, Pace::default());
        for round in 0.. {
            let ((), plan) = self.plan(&seen, |planner| planner.recover(scope));
            let moved = plan.actions.iter().any(|action| !matches!(action, Action::Signal { .. }));
            self.carry_out(&plan.actions, &mut seen)?;

            let probes = self.probe(scope, std::mem::replace(&mut probing, Probing::None), &seen);
            let out_of_time =
                if self.acts() { self.deadline.has_passed() } else { round >= MOST_IMAGINED_ROUNDS };
            if probes.is_empty() && (out_of_time || !(moved || plan.linger)) {
                break;
            }
            if self.acts() {
                if probes.is_empty() && !moved {
                    self.commit()?;
                    clock::sleep(pace.next_pause());
                }
                seen = Observations { newborn: seen.newborn, killed: seen.killed, ..self.look()? };
            }
            seen.probes = probes;
        }
        self.decide(|planner| planner.queue_alerts());
        self.commit()
    }

    /// Runs one step of the planner on a fresh look, and does what it asks for.
    pub fn step<T>(&mut self, step: impl FnOnce(&mut Planner<'_>) -> T) -> Result<T> {
        let mut seen = self.look()?;
        let (answer, plan) = self.plan(&seen, step);
        self.carry_out(&plan.actions, &mut seen)?;
        Ok(answer)
    }

    /// Decisions are saved before they are acted on, so that whoever comes after a kill knows of them.
    fn carry_out(&mut self, actions: &[Action], seen: &mut Observations) -> Result<()> {
        if actions.is_empty() {
            return Ok(());
        }
        self.commit()?;
        let outcomes = match self.acts() {
            true => act::perform(&self.workspace.config, &self.workspace.store, actions),
            false => actions.iter().filter_map(|action| imagine(action, seen)).collect(),
        };
        for action in actions {
            match action {
                Action::Launch { instance, .. } => drop(seen.newborn.insert(*instance)),
                Action::Signal { family, signal: Signal::KILL, .. } => drop(seen.killed.insert(*family)),
                _ => {}
            }
        }
        seen.probes = BTreeMap::new();
        let ((), plan) =
            self.plan(seen, |planner| outcomes.into_iter().for_each(|outcome| planner.book(outcome)));
        self.carry_out(&plan.actions, seen)
    }
}

/// Changes the observations as the action would change the world.
fn imagine(action: &Action, seen: &mut Observations) -> Option<Outcome> {
    match action {
        Action::Signal { family, .. } => {
            seen.families.remove(family);
            seen.ports.retain(|_, listener| *listener != Listener::Family(*family));
        }
        Action::StartJob { job, .. } => {
            let runner = table::identify(table::own_pid()).ok();
            seen.families.insert(job.id, Family { attendant: runner, ..Family::default() });
        }
        Action::Launch { .. } | Action::CaptureLog { .. } => {}
    }
    None
}
