//! Looks, plans and acts, until nothing is left that would end within moments.
//!
//! Decisions are saved before they are acted on, so a kill at any point only leaves work for the next command.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use anyhow::Result;

use crate::act;
use crate::engine::look::ProbeResults;
use crate::engine::session::Session;
use crate::engine::waiting::Meanwhile;
use crate::model::action::{Action, Launch, Outcome};
use crate::model::command::Output;
use crate::model::entry::Origin;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::job::{JobAnswer, Work};
use crate::model::observation::{Answers, Family, Listener, Observations, Probed, Question};
use crate::model::process::Signal;
use crate::model::reason::Reason;
use crate::model::shortage::SHUTTING_DOWN;
use crate::model::time::Span;
use crate::os::clock::{Deadline, Pace};
use crate::os::table;
use crate::plan::{Plan, Planner, Scope, duties};
use crate::workspace::caveats;

pub use crate::engine::look::Probing;

/// A dry run imagines that every action works, and so has no reason to go round for long.
const MOST_IMAGINED_ROUNDS: usize = 32;

/// With a timer installed, a tick or a wake-up waits only this long for what should end within moments. Then it
/// leaves that to a wake-up, which comes after as long again.
const BRIEF_WAIT: Span = Span::secs(1);

impl Session<'_> {
    pub fn reconcile(&mut self, scope: &Scope, probing: Probing) -> Result<()> {
        let seen = self.look()?;
        self.reconcile_from(seen, scope, probing)
    }

    /// The first round goes by processes and files alone, so that a hung probe delays no restart.
    pub(super) fn reconcile_from(
        &mut self,
        mut seen: Observations,
        scope: &Scope,
        probing: Probing,
    ) -> Result<()> {
        let (mut pace, brief_wait) = (Pace::default(), Deadline::after(BRIEF_WAIT));
        let (is_wakeup, mut probes_left) = (probing == Probing::Awaited, probing);
        // The planner is sure to ask this, and would need another round for it.
        if self.workspace.config.services.values().any(|service| service.memory.is_some()) {
            self.answer(&[Question::HostMemory], &mut seen);
        }
        for round in 0.. {
            if self.is_overtaken_by_shutdown() {
                return self.give_way_to_shutdown();
            }
            if self.is_outdated {
                // A wake-up goes on with the new config.
                self.next_deadline = Some(self.state.clock.at);
                break;
            }
            // A wake-up goes by the last verdict on a dependency.
            seen.probes_pending = probes_left != Probing::None && !is_wakeup;
            let ((), plan) = self.plan(&seen, |planner| planner.recover(scope));
            self.next_deadline = plan.wake_at;
            let moved = plan.actions.iter().any(Action::leads_on);
            self.carry_out(&plan.actions, &mut seen)?;
            if !plan.questions.is_empty() && !self.deadline.has_passed() {
                seen = self.follow_up(&plan, seen)?;
                continue;
            }

            let due = self.probes_due(
                scope,
                std::mem::replace(&mut probes_left, Probing::None),
                &seen,
                &plan.probes,
            );
            let out_of_time =
                if self.acts() { self.deadline.has_passed() } else { round >= MOST_IMAGINED_ROUNDS };
            let probes = if !due.is_empty() {
                self.wait_for(|session| session.probe(&due))?.0
            } else if out_of_time || !(moved || plan.linger) {
                break;
            } else if moved || !self.acts() {
                ProbeResults::default()
            } else if brief_wait.has_passed() && self.leaves_waits_to_wakeups() {
                let soon = self.state.clock.at + BRIEF_WAIT;
                self.next_deadline = Some(plan.wake_at.map_or(soon, |at| at.min(soon)));
                break;
            } else {
                self.tick_lock = None;
                if self.sleep(pace.next_pause())? == Meanwhile::StateChanged {
                    // Another tick may have newer readings.
                    seen.answers.checks.clear();
                }
                ProbeResults::default()
            };
            seen = probes.add_to(self.look_again(seen)?);
        }
        self.decide(|planner| planner.alerts().queue_alerts());
        self.commit()?;
        if self.acts() {
            self.workspace.store.remove_stale_results(&self.state, &self.volatile);
        }
        Ok(())
    }

    /// What has been asked for is saved, and the ticks after the next boot go on with it.
    fn give_way_to_shutdown(&mut self) -> Result<()> {
        self.next_deadline = None;
        self.commit()?;
        let problem = Problem::broken(SHUTTING_DOWN).hint("the rest is done after the next boot");
        if self.caller.origin == Origin::Tick { Ok(()) } else { Err(problem.into()) }
    }

    /// Answers the questions, and lets go of the lock if that takes long.
    fn inquire(&mut self, questions: &[Question], seen: &mut Observations) -> Result<Meanwhile> {
        if !questions.iter().any(Question::may_take_long) {
            self.answer(questions, seen);
            return Ok(Meanwhile::Nothing);
        }
        Ok(self.wait_for(|session| session.answer(questions, seen))?.1)
    }

    /// Answers the planner's questions, and keeps what else it may have been waiting with.
    fn follow_up(&mut self, plan: &Plan, mut seen: Observations) -> Result<Observations> {
        let still_fresh = Deadline::after(Span::millis(20));
        self.inquire(&plan.questions, &mut seen)?;
        // A failed probe has been counted, and must not be counted again.
        seen.probes.retain(|_, verdict| *verdict == Probed::Passed);
        seen.probes_are_counted = true;
        seen.accepted.clear();

        let has_only_sampled = plan.actions.iter().all(|action| matches!(action, Action::Sample { .. }));
        if has_only_sampled && !plan.linger && !still_fresh.has_passed() {
            return Ok(seen);
        }
        let (probes, current_look) =
            (std::mem::take(&mut seen.probes), std::mem::take(&mut seen.answers.current_look));
        let mut seen = Observations { probes, probes_are_counted: true, ..self.look_again(seen)? };
        seen.answers.current_look = current_look;
        Ok(seen)
    }

    /// Records what is wrong, and touches no service.
    pub fn survey(&mut self) -> Result<()> {
        let mut seen = self.look()?;
        let due = self.probes_due(&Scope::All, Probing::All, &seen, &BTreeSet::new());
        let (probes, _) = self.wait_for(|session| session.probe(&due))?;
        seen = probes.add_to(self.look_again(seen)?);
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

    /// Runs a step that has no result until its questions are answered. `None` if the config has changed meanwhile.
    pub fn plan_until_answered<T>(
        &mut self,
        step: impl Fn(&mut Planner<'_>) -> Option<T>,
    ) -> Result<Option<T>> {
        let mut seen = self.look()?;
        while !self.is_outdated {
            let (result, plan) = self.plan(&seen, &step);
            self.carry_out(&plan.actions, &mut seen)?;
            if result.is_some() {
                return Ok(result);
            }
            anyhow::ensure!(!plan.questions.is_empty(), "the request cannot be judged now");
            if self.inquire(&plan.questions, &mut seen)? == Meanwhile::StateChanged {
                seen = self.look_again(seen)?;
            }
        }
        Ok(None)
    }

    /// Runs one step of the planner on a fresh look, and does what it asks for.
    pub fn step<T>(&mut self, step: impl FnOnce(&mut Planner<'_>) -> T) -> Result<T> {
        let mut seen = self.look()?;
        let (answer, plan) = self.plan(&seen, step);
        self.carry_out(&plan.actions, &mut seen)?;
        Ok(answer)
    }

    /// When a service starts with settings that somebody has just written, and not at each restart.
    fn warn_about_config(&mut self, actions: &[Action]) {
        let store = &self.workspace.store;
        let lost_groups = LazyCell::new(|| caveats::lost_groups(&store.timer()?));
        for action in actions {
            let Action::Launch(Launch {
                service,
                reason: Reason::FirstStart | Reason::ConfigChanged | Reason::Operator | Reason::Update { .. },
                ..
            }) = action
            else {
                continue;
            };
            let context = self.workspace.config.context(Some(&self.state), service);
            let Some(first) =
                context.filter(|it| it.service.copy.as_ref().is_none_or(|copy| copy.index == 0))
            else {
                continue;
            };
            let warnings = crate::files::warnings::config_warnings(first)
                .into_iter()
                .map(|warning| format!("{}; {}", warning.detail, warning.advice));
            for warning in warnings.chain(lost_groups.iter().map(ToString::to_string)) {
                self.decide(|planner| planner.emit(service, EventKind::Warning { warning }));
            }
        }
    }

    /// Decisions are saved before they are acted on, so that whoever comes after a kill knows of them.
    fn carry_out(&mut self, actions: &[Action], seen: &mut Observations) -> Result<()> {
        if actions.is_empty() {
            return Ok(());
        }
        self.warn_about_config(actions);
        self.commit()?;
        let mut outcomes = match self.acts() {
            true => act::perform(
                &self.workspace.config,
                &self.workspace.store,
                &self.state,
                actions,
                self.deadline,
            ),
            false => {
                for action in actions {
                    self.imagine(action, seen);
                }
                Vec::new()
            }
        };
        for action in actions {
            match action {
                Action::Launch(Launch { instance, .. }) => {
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
        outcomes.retain(|it| !matches!(it, Outcome::Duty { subject, duty, result } if !duties::is_news(&self.state, subject, *duty, result)));
        let ((), plan) = self.plan(seen, |planner| planner.book(outcomes));
        self.carry_out(&plan.actions, seen)
    }
}

impl Session<'_> {
    /// Changes the observations as the action would change the world.
    fn imagine(&self, action: &Action, seen: &mut Observations) {
        match action {
            Action::Signal { family, .. } => {
                seen.families.remove(family);
                seen.ports.retain(|_, listener| *listener != Listener::Family(*family));
            }
            // A check only reads.
            Action::StartJob { job, work: Work::Check(name) } => {
                self.answer(&[Question::Check(name.clone())], seen);
                let reading = seen.answers.checks.get(name).map(|it| it.items.clone());
                seen.results
                    .extend(reading.map(|reading| (job.id, Output::answering(JobAnswer::Read { reading }))));
            }
            Action::StartJob { job, .. } => {
                seen.families.insert(job.id, imagined_job());
            }
            _ => {}
        }
    }
}

/// In a dry run, a job starts and never ends.
pub(super) fn imagined_job() -> Family {
    Family { helper_process: table::identify(table::own_pid()).ok(), ..Family::default() }
}
