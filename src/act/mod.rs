//! Carries out the planner's actions.
//!
//! It decides nothing. The state is saved before an action is done, so one that a kill cuts short is found again.

mod build;
mod components;
mod heal;
pub mod job;
mod launch;
mod profile;
pub mod release;
mod repair;
mod repo;
mod root;
mod runner;
pub mod socket;
pub mod timer;
mod unfinished;

use std::sync::LazyLock;

use crate::config::Config;
use crate::model::action::{Action, Outcome};
use crate::model::duty::Duty;
use crate::model::name::Name;
use crate::model::process::{Exit, Signal};
use crate::model::state::State;
use crate::model::timer::Scheduler;
use crate::os::clock::Deadline;
use crate::os::launch::Units;
use crate::os::{failpoint, parallel, signal};
use crate::store::Store;
use crate::store::logs::LastWords;
use socket::SharedSocket;

/// Actions that take a moment run side by side. `state` is the one in which they were planned.
pub fn perform(
    config: &Config,
    store: &Store,
    state: &State,
    actions: &[Action],
    deadline: Deadline,
) -> Vec<Outcome> {
    let units = LazyLock::new(|| {
        let timer = store.timer().filter(|timer| timer.scheduler == Scheduler::Systemd)?;
        Some(Units::open(timer, config, || store.readable_state(), deadline))
    });
    // Logs are captured, links are set and sockets are closed before anything new runs.
    let (quick, slow): (Vec<_>, Vec<_>) =
        actions.iter().partition(|action| !matches!(action, Action::Launch(_) | Action::StartJob { .. }));
    let mut outcomes =
        Vec::from_iter(quick.into_iter().filter_map(|action| one(config, store, state, action)));
    let launches =
        || slow.iter().filter_map(|it| if let Action::Launch(launch) = it { Some(launch) } else { None });
    for launch in launches() {
        launch::prepare(config, store, launch, &mut outcomes);
    }
    let sockets = launch::open_sockets(store, state, launches(), &mut outcomes);
    let start = |&action: &&Action| match action {
        Action::Launch(launch) => Some(launch::start(config, store, units.as_ref(), &sockets, launch)),
        other => one(config, store, state, other),
    };
    let ran_short = |outcome: &Option<Outcome>| matches!(outcome, Some(Outcome::Starved { .. }));
    outcomes.extend(parallel::map_within_means(&slow, start, ran_short).into_iter().flatten());
    failpoint::reach();
    outcomes
}

/// Any action but a launch.
fn one(config: &Config, store: &Store, state: &State, action: &Action) -> Option<Outcome> {
    Some(match action {
        Action::Launch(_) => return None,
        Action::HoldSocket { service, address } => {
            let result = SharedSocket::at(store, state, address).hold();
            Outcome::Duty { subject: service.clone(), duty: Duty::Socket, result }
        }
        Action::CloseSocket(address) => {
            SharedSocket::at(store, state, address).close(config);
            return None;
        }
        Action::Signal { family, processes, signal } => {
            // systemd's stop hook has got there first, and nobody must get the signal twice.
            let is_left_to_hook =
                *signal != Signal::KILL && store.exit_record(*family) == Some(Exit::StoppedBySystemd);
            for &process in processes.iter().filter(|_| !is_left_to_hook) {
                signal::send(process, *signal);
            }
            Outcome::Signalled { family: *family, processes: processes.clone(), signal: *signal }
        }
        Action::StartJob { job, work } => {
            job::start(config, store, *job, work);
            return None;
        }
        // The state is the truth. Links that cannot be set are tried again by the next tick.
        Action::Point { service, slots, links, components } => {
            let error = crate::store::slots::point(slots, *links, components.as_deref()).err()?;
            Outcome::Duty { subject: service.clone(), duty: Duty::Links, result: Err(error.to_string()) }
        }
        Action::Sample { samples, wanted } => {
            let result = store
                .record_samples(samples, wanted)
                .map_err(|error| format!("cannot write memory.bin: {error:#}"));
            Outcome::Duty { subject: Name::tickwarden(), duty: Duty::Samples, result }
        }
        Action::CaptureLog { service, incident, of } => {
            let LastWords { lines, explanation } = store.last_words(config, service, *of);
            Outcome::LogCaptured { incident: *incident, lines, explanation }
        }
    })
}
