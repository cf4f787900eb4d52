//! `start`, `stop` and `restart`.

use super::or_refuse;
use crate::config::external::Verb;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::rollout::{Halted, Replacement, RolloutCause};
use crate::model::time::Moment;
use crate::plan::commands::{Command, Others, Sequel, Submission};
use crate::plan::driver::Planner;
use crate::plan::features::{Feature, checks, rollouts};
use crate::plan::lifecycle::Asker;
use crate::plan::overview::Overview;
use crate::plan::progress::{Expectation, Goal};
use crate::plan::view::View;
use crate::plan::{lifecycle, progress};

/// Starts, stops or restarts the named services, or all of them, and touches no other.
pub struct Control {
    pub verb: Verb,
    pub names: Vec<Name>,
    pub goal: Goal,
    /// Ignores the guard.
    pub force: bool,
}

impl Control {
    /// It respects the guard, and a start counts once the process runs.
    pub fn new(verb: Verb, names: Vec<Name>) -> Control {
        Control { verb, names, goal: Goal::Running, force: false }
    }

    /// The copies that it names in the config, and for a stop those that have left it.
    fn targets(&self, view: &View<'_>) -> Result<(Vec<Name>, Vec<Name>), Problem> {
        let (config, names) = (view.config, view.config.unless_all(&self.names));
        let is_named = |(copy, service): &(&Name, &Name)| {
            names.is_empty() || names.contains(copy) || names.contains(service)
        };
        let removed = Vec::from_iter(
            lifecycle::still_running(view).filter(|it| self.verb == Verb::Stop && is_named(it)),
        );
        let has_left = |name: &Name| {
            !config.has_service(name)
                && removed.iter().any(|&(copy, service)| name == copy || name == service)
        };
        let present = Vec::from_iter(names.iter().filter(|it| !has_left(it)).cloned());
        let copies =
            if present.is_empty() && !names.is_empty() { Vec::new() } else { config.select(&present)? };
        Ok((copies, removed.into_iter().map(|(copy, _)| copy.clone()).collect()))
    }
}

/// A command for all services runs no job, and starts nothing that has `autostart = false`. Returns those.
fn take_out_unnamed(view: &View<'_>, names: &[Name], verb: Verb, copies: &mut Vec<Name>) -> Vec<Name> {
    let is_for_all = verb != Verb::Stop && view.config.unless_all(names).is_empty();
    let needs_name = |name: &mut Name| {
        view.config
            .services
            .get(name)
            .is_some_and(|it| it.is_job() || (!it.autostart && view.is_stopped(name)))
    };
    copies.extract_if(.., |name| is_for_all && needs_name(name)).collect()
}

pub struct ControlTicket {
    waiting: Vec<Name>,
    since: Moment,
    failures: Vec<Problem>,
}

impl Command for Control {
    type Ticket = ControlTicket;
    /// One for each copy that did not get where it was asked to.
    type Outcome = Vec<Problem>;

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<ControlTicket> {
        let (config, verb, since) = (planner.config, self.verb, planner.run(|turn| turn.now));
        let ticket = |waiting| ControlTicket { waiting, since, failures: Vec::new() };
        if verb == Verb::Start
            && !self.names.is_empty()
            && self.names.iter().all(|name| config.checks.contains_key(name))
        {
            for name in &self.names {
                planner.command(&Feature::Checks, |own, turn| {
                    checks::rearm(own.checks.entry(name.clone()).or_default(), turn, name)
                });
            }
            return Some(Ok((ticket(Vec::new()), Sequel::Nothing)));
        }
        let (mut copies, removed) = or_refuse!(planner.run(|turn| self.targets(turn)));
        let passed_over = planner.run(|turn| take_out_unnamed(turn, &self.names, verb, &mut copies));
        // All are asked before any is touched, so that their questions are answered in one round.
        let vet =
            |name| planner.run(|turn| lifecycle::vet(turn, verb, turn.context(name)?, &copies, self.force));
        or_refuse!(Vec::from_iter(copies.iter().map(vet)).into_iter().collect::<Option<Result<(), _>>>()?);
        for name in &copies {
            planner.emit(name, EventKind::Request { command: verb.to_string() });
        }
        for name in &copies {
            planner.for_each(&[name], &[lifecycle::claim_unknown]);
            match verb {
                Verb::Stop => or_refuse!(planner.run(|turn| lifecycle::stop_by_hand(turn, name))),
                Verb::Start | Verb::Restart => planner.run(|turn| lifecycle::start_by_hand(turn, name, verb)),
            }
        }
        for name in &passed_over {
            planner.run(|turn| lifecycle::pass_over(turn, name));
        }
        for name in removed {
            planner.run(|turn| lifecycle::stop_removed_by_hand(turn, &name));
            copies.push(name);
        }
        let has_order =
            |name| !config.dependencies(name).is_empty() || !config.started_before(name).is_empty();
        let needs_probes = verb != Verb::Stop && (self.goal != Goal::Running || copies.iter().any(has_order));
        let (ticket, copies) = (ticket(copies.clone()), [copies, passed_over].concat());
        Some(Ok((ticket, Sequel::Rounds { copies, needs_probes, others: Others::LeftAlone })))
    }

    fn outcome(&self, ticket: &mut ControlTicket, now: &Overview<'_>) -> Option<Vec<Problem>> {
        let expected = Expectation { verb: self.verb, goal: self.goal, since: ticket.since };
        ticket.waiting.retain(|name| {
            progress::of(&now.view(), name, expected)
                .map(|result| ticket.failures.extend(result.err()))
                .is_none()
        });
        ticket.waiting.is_empty().then(|| ticket.failures.clone())
    }

    fn is_urgent(&self) -> bool {
        self.verb == Verb::Stop
    }
}

/// Restarts one copy at a time.
pub struct RollingRestart {
    pub names: Vec<Name>,
    /// Ignores the guard.
    pub force: bool,
}

impl Command for RollingRestart {
    /// The rollout's id.
    type Ticket = u64;
    type Outcome = Vec<Problem>;

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<u64> {
        let mut copies = or_refuse!(planner.config.select(&self.names));
        planner.run(|turn| take_out_unnamed(turn, &self.names, Verb::Restart, &mut copies));
        planner.for_each(&Vec::from_iter(&copies), &[lifecycle::claim_unknown]);
        let id = planner.command(&Feature::Rollouts, |own, turn| {
            rollouts::request(&mut own.rollouts, turn, &copies, self.force)
        });
        Some(Ok((id, Sequel::rounds(&copies, Others::LeftAlone))))
    }

    fn outcome(&self, id: &mut u64, now: &Overview<'_>) -> Option<Vec<Problem>> {
        let Some(rollout) = now.state.features.rollouts.list.iter().find(|it| it.id == *id) else {
            return Some(Vec::new());
        };
        let is_between_copies =
            rollout.copies.iter().all(|it| matches!(it.stage, Replacement::Waiting | Replacement::Done));
        match (&rollout.end, rollout.cause, rollout.waiting().next()) {
            (Some(end), ..) => Some(Vec::from_iter(
                end.clone().err().map(|Halted { message, hint }| Problem { hint, ..Problem::bad(message) }),
            )),
            (None, RolloutCause::Operator { despite_pause: false, .. }, Some(next)) if is_between_copies => {
                let denial = now.view().may(next, Asker::Upkeep).err()?;
                Some(vec![
                    denial
                        .problem(format!("restart {next} yet"))
                        .hint("the rolling restart goes on after `tickwarden resume`"),
                ])
            }
            (None, ..) => None,
        }
    }
}

/// For a new service that is not to run now. A job gets its first time, which may come before the next tick.
pub struct PutOnRecord(pub Name);

impl Command for PutOnRecord {
    type Ticket = ();
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<()> {
        Some(Ok(((), Sequel::rounds(planner.config.copies_of(&self.0), Others::LeftAlone))))
    }

    fn outcome(&self, (): &mut (), _: &Overview<'_>) -> Option<()> {
        Some(())
    }
}

/// For `doctor --fix`: books the end of an instance whose process is gone, and signals nothing.
pub fn book_death(planner: &mut Planner<'_>, name: &Name) {
    if planner.run(|turn| turn.instance(name).is_some_and(|instance| !turn.is_alive(instance))) {
        planner.for_each(&[name], &[lifecycle::supervise]);
    }
}

/// After `remove`, so that a service that is added under one of these names begins afresh.
pub fn forget_removed(planner: &mut Planner<'_>, names: &[Name]) {
    planner.run(|turn| lifecycle::forget(turn, names));
}
