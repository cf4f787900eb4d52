//! Carries out the planner's actions.
//!
//! It decides nothing. The state is saved before an action is done, so one that a kill cuts short is found again.

mod build;
mod components;
mod heal;
pub mod job;
mod profile;
pub mod release;
mod repair;
mod repo;
mod root;
mod runner;
pub mod timer;
mod unfinished;

use std::sync::LazyLock;

use crate::config::Config;
use crate::files::{Secrets, env_file};
use crate::model::action::{Action, Outcome};
use crate::model::command::Invocation;
use crate::model::duty::Duty;
use crate::model::name::Name;
use crate::model::process::{Exit, Signal};
use crate::model::release::Role;
use crate::model::timer::Scheduler;
use crate::os::clock::Deadline;
use crate::os::launch::{self, Launch, Units};
use crate::os::{failpoint, parallel, signal};
use crate::store::Store;
use crate::store::logs::{LastWords, Writers};

/// Actions that take a moment run side by side.
pub fn perform(config: &Config, store: &Store, actions: &[Action], deadline: Deadline) -> Vec<Outcome> {
    let units = LazyLock::new(|| {
        let timer = store.timer().filter(|timer| timer.scheduler == Scheduler::Systemd)?;
        Some(Units::open(timer, config, || store.readable_state(), deadline))
    });
    let one = |action| one(config, store, &|| units.as_ref(), action);
    // Logs are captured and links are set before anything new runs.
    let (quick, slow): (Vec<_>, Vec<_>) =
        actions.iter().partition(|action| !matches!(action, Action::Launch { .. } | Action::StartJob { .. }));
    let mut outcomes: Vec<_> = quick.into_iter().map(one).collect();
    outcomes.extend(slow.iter().map(|action| {
        let Action::Launch { service, .. } = action else { return None };
        Some(Outcome::Duty {
            subject: service.clone(),
            duty: Duty::LogOutput,
            result: store.log(service).ok()?.check_writable(),
        })
    }));
    let ran_short = |outcome: &Option<Outcome>| matches!(outcome, Some(Outcome::Starved { .. }));
    outcomes.extend(parallel::map_within_means(&slow, |&action| one(action), ran_short));
    failpoint::reach();
    outcomes.into_iter().flatten().collect()
}

fn one<'a>(
    config: &Config,
    store: &Store,
    units: &dyn Fn() -> Option<&'a Units>,
    action: &Action,
) -> Option<Outcome> {
    Some(match action {
        Action::Launch { service, instance, invocation, input, role, exit, stop, reason } => {
            let cap = config.services.get(service).map(|it| it.log_max).unwrap_or_default();
            if let Ok(log) = store.log(service) {
                log.set_aside(cap, if *role == Role::Candidate { Writers::Some } else { Writers::None });
            }
            let env_files = env_file::fingerprint(&invocation.env_files);
            let order = launch::LaunchOrder {
                instance: *instance,
                invocation: Invocation { log: Some(store.log_file(service)), ..invocation.clone() },
                input: *input,
                exit_file: store.result_file(*instance),
                exit: *exit,
                state_dir: store.dir().to_owned(),
            };
            let Launch { leader, no_unit } = launch::start(service, &order, *stop, units());
            let leader = leader.map_err(|cause| config.redactor().clean(&cause));
            let (service, instance) = (service.clone(), *instance);
            match leader {
                Err(cause) if crate::model::shortage::is_own_error(&cause) => {
                    // It may have got as far as running, and the next try must not make a second copy.
                    signal::kill_family(instance);
                    Outcome::Starved { service, instance, reason: reason.clone(), cause }
                }
                leader => Outcome::Launched { service, instance, leader, env_files, no_unit },
            }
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
