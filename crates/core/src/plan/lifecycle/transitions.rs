//! Every write to a copy's record, to the operator's wishes and to an instance's tally.
//!
//! Whatever a state had running is retired when the state is left, so no transition can lose sight of a
//! process. Nothing starts until the retired ones are gone. `docs/architecture.md` has the diagram.

use std::collections::BTreeSet;

use crate::config::Config;
use crate::model::copy::{CopyState, Instance, Run, Stopping};
use crate::model::incident::{Remedy, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::state::State;
use crate::model::time::Moment;
use crate::model::volatile::{InstanceHealth, VolatileState};
use crate::model::wishes::Wishes;
use crate::plan::health::Examination;
use crate::plan::turn::{Effect, Turn};
use crate::plan::view::Round;

/// Only the lifecycle can make one.
pub struct RecordChange {
    copy: Name,
    transition: Transition,
}

pub(super) enum Transition {
    /// `reason` is why whatever is running now has to stop.
    Enter {
        run: Run,
        reason: Reason,
    },
    RunCandidate(Instance),
    /// The candidate becomes the main instance, and the old one stays beside it to drain.
    SwapInCandidate(Reason),
    RetireBeside(Reason),
    /// The main instance goes on running, beside the copy's next start.
    StepAside,
    /// Adds to the record of an instance that is meant to be running.
    Amend(Mark, Box<dyn FnOnce(&mut Instance)>),
    /// A stop begins or goes on.
    Stop(Stopping),
    EndStop(Mark),
    /// The instance has had no signal, and is the main one again.
    CancelStop(Mark),
    /// For budgets and notes, which change no process.
    Book(Box<dyn FnOnce(&mut CopyState)>),
    Forget,
    Rename {
        to: Name,
        service: Name,
    },
    Wish(Box<dyn FnOnce(&mut Wishes)>),
    SetMode(Option<Name>),
    Tally(Mark, Box<dyn FnOnce(&mut InstanceHealth)>),
    Examined(Examination),
    ForgetTalliesOfEnded,
}

/// What a transition has put out of its place.
pub struct Displaced {
    pub(super) copy: Name,
    pub(super) run: Run,
    pub(super) reason: Reason,
}

impl RecordChange {
    pub fn sets_mode(&self) -> bool {
        matches!(self.transition, Transition::SetMode(_))
    }
}

pub(super) fn transition(turn: &mut Turn<'_>, copy: &Name, transition: Transition) {
    turn.wants.effects.push(Effect::Change(Box::new(RecordChange { copy: copy.clone(), transition })));
}

pub(super) fn enter(turn: &mut Turn<'_>, copy: &Name, run: Run, reason: Reason) {
    match &run {
        Run::Stopped => turn.incident(copy, Topic::Blind).close_by(Remedy::Stop),
        Run::Exited { exit, .. } if exit.is_success() => turn.incident(copy, Topic::Blind).close(),
        Run::Exited { .. } | Run::GaveUp { .. } => turn.incident(copy, Topic::Blind).close_by(Remedy::Merged),
        _ => {}
    }
    transition(turn, copy, Transition::Enter { run, reason });
}

/// It is started for the same reason for which it goes down.
pub(super) fn restart_at(turn: &mut Turn<'_>, copy: &Name, reason: Reason, at: Moment) {
    enter(turn, copy, Run::due(reason.clone(), at), reason);
}

/// A restart that costs no budget.
pub(super) fn restart_planned(turn: &mut Turn<'_>, copy: &Name, reason: Reason) {
    restart_at(turn, copy, reason, turn.now);
}

pub(super) fn book(turn: &mut Turn<'_>, copy: &Name, change: impl FnOnce(&mut CopyState) + 'static) {
    transition(turn, copy, Transition::Book(Box::new(change)));
}

pub(super) fn amend(
    turn: &mut Turn<'_>,
    copy: &Name,
    instance: Mark,
    change: impl FnOnce(&mut Instance) + 'static,
) {
    transition(turn, copy, Transition::Amend(instance, Box::new(change)));
}

pub(super) fn tally(
    turn: &mut Turn<'_>,
    copy: &Name,
    instance: Mark,
    change: impl FnOnce(&mut InstanceHealth) + 'static,
) {
    transition(turn, copy, Transition::Tally(instance, Box::new(change)));
}

pub(super) fn wish(turn: &mut Turn<'_>, change: impl FnOnce(&mut Wishes) + 'static) {
    transition(turn, &Name::tickwarden(), Transition::Wish(Box::new(change)));
}

pub fn apply(
    change: RecordChange,
    config: &Config,
    state: &mut State,
    volatile: &mut VolatileState,
    round: &mut Round,
) -> Option<Displaced> {
    let RecordChange { copy, transition } = change;
    match transition {
        Transition::Forget => _ = state.copies.remove(&copy),
        Transition::Rename { to, service } => {
            let mut record = state.copies.remove(&copy)?;
            let main = if let Run::Running(instance) = &mut record.run { Some(instance) } else { None };
            main.into_iter()
                .chain(&mut record.beside)
                .for_each(|it| _ = it.former_name.get_or_insert(copy.clone()));
            // A dependent that leaves the config later knows its dependencies only by these names.
            for dependent in state.copies.values_mut() {
                if let Run::Running(instance) = &mut dependent.run {
                    instance.depends_on.iter_mut().filter(|it| **it == copy).for_each(|it| *it = to.clone());
                }
            }
            state.copies.insert(to, CopyState { service, ..record });
        }
        Transition::Wish(change) => change(&mut state.wishes),
        Transition::SetMode(mode) => state.wishes.modes.set(&config.holder(&copy), mode),
        Transition::Tally(instance, change) => change(volatile.instances.entry(instance).or_default()),
        Transition::Examined(Examination { instance, verdict, tally }) => {
            round.verdicts.insert(instance, verdict);
            if tally != InstanceHealth::default() || volatile.instances.contains_key(&instance) {
                volatile.instances.insert(instance, tally);
            }
        }
        Transition::ForgetTalliesOfEnded => {
            let live = BTreeSet::from_iter(state.instances().map(|it| it.id));
            volatile.instances.retain(|id, _| live.contains(id));
        }
        of_record => {
            let new = || CopyState::new(config.service_of(&copy).clone(), state.clock.at);
            let (run, reason) =
                change_record(state.copies.entry(copy.clone()).or_insert_with(new), of_record, round)?;
            return Some(Displaced { copy, run, reason });
        }
    }
    None
}

fn change_record(record: &mut CopyState, transition: Transition, round: &mut Round) -> Option<(Run, Reason)> {
    let position = |record: &CopyState, id: Mark| record.stopping.iter().position(|it| it.instance.id == id);
    match transition {
        Transition::Enter { run, reason } => return Some((std::mem::replace(&mut record.run, run), reason)),
        Transition::RunCandidate(instance) => {
            return Some((Run::Running(record.beside.replace(instance)?), Reason::Stray));
        }
        Transition::SwapInCandidate(reason) => {
            let candidate = record.beside.take()?;
            // As the main instance, it is judged by its heartbeat too.
            round.verdicts.remove(&candidate.id);
            match std::mem::replace(&mut record.run, Run::Running(candidate)) {
                Run::Running(old) => record.beside = Some(old),
                other => return Some((other, reason)),
            }
        }
        Transition::RetireBeside(reason) => return Some((Run::Running(record.beside.take()?), reason)),
        Transition::StepAside => {
            let displaced = record.beside.replace(record.instance()?.clone());
            record.run = Run::Held;
            return Some((Run::Running(displaced?), Reason::Stray));
        }
        Transition::Amend(instance, change) => change(record.serving_mut(instance)?),
        Transition::Stop(stop) => match position(record, stop.instance.id) {
            Some(index) => record.stopping[index] = stop,
            None => record.stopping.push(stop),
        },
        Transition::EndStop(instance) => _ = record.stopping.remove(position(record, instance)?),
        Transition::CancelStop(instance) => {
            let stop = record.stopping.remove(position(record, instance)?);
            return Some((
                std::mem::replace(&mut record.run, Run::Running(stop.instance)),
                Reason::Leftovers,
            ));
        }
        Transition::Book(change) => change(record),
        Transition::Forget
        | Transition::Rename { .. }
        | Transition::Wish(_)
        | Transition::SetMode(_)
        | Transition::Tally(..)
        | Transition::Examined(_)
        | Transition::ForgetTalliesOfEnded => {}
    }
    None
}
