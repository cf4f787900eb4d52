//! Looks, plans and acts, until nothing is left that would end within moments.
//!
//! Decisions are saved before they are acted on, so a kill at any point only leaves work for the next command.

use anyhow::Result;

use crate::act;
use crate::engine::session::Session;
use crate::model::action::Action;
use crate::model::observation::{Answers, Family, Listener, Observations, Probed, Question};
use crate::model::process::Signal;
use crate::model::time::Span;
use crate::os::clock::{self, Deadline, Pace};
use crate::os::table;
use crate::plan::{Plan, Planner, Scope};

pub use crate::engine::look::Probing;

/// A dry run imagines that every action works, and so has no reason to go round for long.
const MOST_IMAGINED_ROUNDS: usize = 32;

impl Session<'_> {
    /// The first round goes by processes and files alone, so that a hung probe delays no restart.
    pub fn reconcile(&mut self, scope: &Scope, mut probing: Probing) -> Result<()> {
        let (mut seen, mut pace) = (self.look()?, Pace::default());
        // The planner is sure to ask this, and would need another round for it.
        if self.workspace.config.services.values().any(|service| service.memory.is_some()) {
            self.answer(&[Question::HostMemory], &mut seen);
        }
        for round in 0.. {
            seen.probes_pending = probing != Probing::None;
            let ((), plan) = self.plan(&seen, |planner| planner.recover(scope));
            let moved = plan.actions.iter().any(Action::leads_on);
            self.carry_out(&plan.actions, &mut seen)?;
            if !plan.questions.is_empty() && !self.deadline.has_passed() {
                seen = self.follow_up(&plan, seen)?;
                continue;
            }

            let probes = self.probe(scope, std::mem::replace(&mut probing, Probing::None), &seen);
            let out_of_time =
                if self.acts() { self.deadline.has_passed() } else { round >= MOST_IMAGINED_ROUNDS };
            if probes.is_empty() && (out_of_time || !(moved || plan.linger)) {
                break;
            }
            if self.acts() && probes.is_empty() && !moved {
                self.commit()?;
                clock::sleep(pace.next_pause());
            }
            seen = self.look_again(seen)?;
            seen.probes = probes;
        }
        self.decide(|planner| planner.queue_alerts());
        self.commit()?;
        if self.acts() {
            self.workspace.store.remove_stale_results(&self.state);
        }
        Ok(())
    }

    /// Answers the planner's questions, and keeps what else it may have been waiting with.
    fn follow_up(&self, plan: &Plan, mut seen: Observations) -> Result<Observations> {
        let still_fresh = Deadline::after(Span::millis(20));
        self.answer(&plan.questions, &mut seen);
        // A failed probe has been counted, and must not be counted again.
        seen.probes.retain(|_, verdict| *verdict == Probed::Passed);
        let has_only_sampled = plan.actions.iter().all(|action| matches!(action, Action::Sample { .. }));
        if has_only_sampled && !plan.linger && !still_fresh.has_passed() {
            return Ok(seen);
        }
        let (probes, current_look) =
            (std::mem::take(&mut seen.probes), std::mem::take(&mut seen.answers.current_look));
        let mut seen = Observations { probes, ..self.look_again(seen)? };
        seen.answers.current_look = current_look;
        Ok(seen)
    }

    /// Records what is wrong, and touches no service.
    pub fn survey(&mut self) -> Result<()> {
        let mut seen = self.look()?;
        let probes = self.probe(&Scope::All, Probing::All, &seen);
        seen = Observations { probes, ..self.look_again(seen)? };
        loop {
            let ((), plan) = self.plan(&seen, |planner| planner.detect());
            if plan.questions.is_empty() || self.deadline.has_passed() {
                return Ok(());
            }
            seen = self.follow_up(&plan, seen)?;
        }
    }

    /// A dry run keeps the world that it has imagined.
    fn look_again(&self, seen: Observations) -> Result<Observations> {
        if !self.acts() {
            return Ok(seen);
        }
        let answers = Answers { current_look: Default::default(), ..seen.answers };
        Ok(Observations {
            newborn: seen.newborn,
            killed: seen.killed,
            sampled: seen.sampled,
            answers,
            ..self.look()?
        })
    }

    /// Runs a step that has no result until its questions are answered.
    pub fn plan_until_answered<T>(&mut self, step: impl Fn(&mut Planner<'_>) -> Option<T>) -> Result<T> {
        let mut seen = self.look()?;
        loop {
            let (result, plan) = self.plan(&seen, &step);
            self.carry_out(&plan.actions, &mut seen)?;
            match result {
                Some(result) => return Ok(result),
                None if plan.questions.is_empty() => anyhow::bail!("the config changed meanwhile"),
                None => self.answer(&plan.questions, &mut seen),
            }
        }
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
            false => {
                for action in actions {
                    imagine(action, seen);
                }
                Vec::new()
            }
        };
        for action in actions {
            match action {
                Action::Launch { instance, .. } => {
                    seen.newborn.insert(*instance);
                }
                Action::Sample { samples, .. } => {
                    seen.sampled.extend(samples.iter().map(|(instance, _)| instance))
                }
                Action::Signal { family, signal: Signal::KILL, .. } => {
                    seen.killed.insert(*family);
                }
                _ => {}
            }
        }
        let ((), plan) = self.plan(seen, |planner| {
            for outcome in outcomes {
                planner.book(outcome);
            }
        });
        self.carry_out(&plan.actions, seen)
    }
}

/// Changes the observations as the action would change the world.
fn imagine(action: &Action, seen: &mut Observations) {
    match action {
        Action::Signal { family, .. } => {
            seen.families.remove(family);
            seen.ports.retain(|_, listener| *listener != Listener::Family(*family));
        }
        Action::StartJob { job, .. } => {
            seen.families.insert(job.id, imagined_job());
        }
        _ => {}
    }
}

/// In a dry run, a job starts and never ends.
pub(super) fn imagined_job() -> Family {
    Family { helper_process: table::identify(table::own_pid()).ok(), ..Family::default() }
}
