//! The job runner: a detached tickwarden that does one piece of work, writes the result and exits.
//!
//! Slow work runs here so that no tick waits for it under the lock.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::release::Look;
use super::runner::{Done, Runner, refuse};
use super::{build, components, heal, profile, release, repair, root, unfinished};
use crate::config::context::ServiceContext;
use crate::config::{Config, Places, parse};
use crate::files::Secrets;
use crate::model::check::CheckItems;
use crate::model::command::{Invocation, Output};
use crate::model::job::{Job, JobAnswer, StalePidfile, Work};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::time::Span;
use crate::observe::check::CheckRunner;
use crate::observe::processes;
use crate::os::clock::Deadline;
use crate::os::limits::Limits;
use crate::os::unit::Scope;
use crate::os::watchdog::Watchdog;
use crate::os::{clock, detach, pidfile, signal, table};
use crate::store::{Store, shared, slots};

pub const SUBCOMMAND: &str = "__job";

/// It carries the config that the decision was made under, since the file may change or break.
#[derive(Serialize, Deserialize)]
struct JobOrder {
    job: Job,
    work: Work,
    config: String,
    places: Places,
}

/// A job that cannot start gets that as its result.
pub fn start(config: &Config, store: &Store, job: Job, work: &Work) {
    let order =
        JobOrder { job, work: work.clone(), config: config.text().to_owned(), places: config.places.clone() };
    // systemd would write to its journal about the scope of each poll, and our own units spare what they leave behind.
    let needs_scope = !store.is_poll(job.id) || store.timer().is_none();
    let scope = needs_scope.then(|| Scope { label: "job", state_dir: store.dir() });
    if let Err(cause) = detach::start(SUBCOMMAND, &order, &[], job.id.helper_process(), scope) {
        let _ = write_result(config, store, job.id, Output::silent(Exit::unstarted(cause)));
    }
}

/// The hidden subcommand. Returns the state directory.
pub fn main() -> std::io::Result<PathBuf> {
    let (JobOrder { job, work, config, places }, mut reply) = detach::receive()?;
    let mut config = parse::parse(config, places).map_err(std::io::Error::other)?;
    let store = Store::at(&config.places.state_dir);
    // What a job makes must not depend on who has started it.
    store.pin(&mut config);
    Limits::new(config.pinned.as_ref().map(|it| it.umask), None).map_err(std::io::Error::other)?.apply();
    let job = if work == Work::CleanUp { unfinished::begin_clean_up(&store, job) } else { job };
    signal::block_all();
    reply.send(&table::identify(table::own_pid()));
    drop(reply);
    let _watchdog = Watchdog::arm(job.timeout + Span::secs(5));
    let runner = Runner::new(config, job, &work);
    let mut result = perform(&runner, &work).unwrap_or_else(|failure| failure);
    if work.leaves_files()
        && let Err(error) = runner.flush()
        && result.exit.is_success()
    {
        result = error.into();
    }
    if !result.exit.is_success() && runner.is_shutting_down() {
        Runner::exit_without_result();
    }
    runner.end_log(&result);
    result.warnings = runner.take_warnings().into();
    write_result(&runner.config, &runner.store, job.id, result)?;
    Ok(runner.store.dir().to_owned())
}

/// The result is a state file, so secrets are removed before it is written.
fn write_result(config: &Config, store: &Store, job: Mark, output: Output) -> std::io::Result<()> {
    store.save_job_result(job, &output.redacted(config.redactor()))
}

fn perform(runner: &Runner, work: &Work) -> Done {
    if work.leaves_files() {
        runner.check_places()?;
    }
    match work {
        Work::Commands(commands) | Work::Preflight(commands) => {
            commands.iter().try_fold(Output::success(), |_, command| runner.run(command))
        }
        Work::Control { service, invocation, stale } => {
            if let Some(StalePidfile { path, stamp }) = stale {
                pidfile::remove_stale(path, *stamp);
            }
            runner.run(&Invocation { log: Some(runner.store.log_file(service)), ..invocation.clone() })
        }
        Work::StopCommand { command, program, .. } => {
            match runner.store.stop_command(command.clone(), *program) {
                Some(command) => runner.run(&command),
                None => refuse("the command from its start is no longer on the disk"),
            }
        }
        Work::Build(order) => build::run(runner, order),
        Work::Check(name) => Ok(Output::answering(JobAnswer::Read { reading: read_check(runner, name) })),
        Work::Repair(order) => repair::run(runner, order),
        Work::Heal(order) => heal::run(runner, order),
        Work::Tag { service, commit } => heal::known_good::tag(runner, service, commit),
        Work::Untag { service, commit } => heal::known_good::untag(runner, service, commit),
        Work::RecordCode(copy) => heal::examine::record(runner, copy),
        Work::Examine(order) => heal::examine::run(runner, order),
        Work::Profile { profile, slot, port, main, discard } => {
            match runner.config.context(None, &profile.service) {
                Some(plain) => profile::run(
                    runner,
                    ServiceContext { slot: *slot, port: *port, instance: profile.instance, ..plain },
                    profile,
                    *main,
                    discard,
                ),
                None => refuse("the service has left the config"),
            }
        }
        Work::Fetch(order) => release::fetch(runner, order),
        Work::Poll { service, last } => {
            let (newest, download) =
                release::newest(runner, &runner.config, service, Look::Poll(last.as_ref()))?;
            Ok(Output::answering(JobAnswer::Polled { newest, download }))
        }
        Work::Prepare { slots, release, build, for_root, snapshot } => {
            release::prepare(runner, slots, release, build, for_root, snapshot)
        }
        Work::Data { slots, step } => release::work_on_data(runner, slots, step),
        Work::Components(component_job) => components::run(runner, component_job),
        Work::Root { service, slot, attempt, step } => root::run(runner, service, *slot, *attempt, *step),
        Work::Verify { slots, id, shared } => release::verify(slots, *id, shared),
        Work::CarryOver { slots, shared, left, next } => Ok(Output::answering(JobAnswer::CarriedOver {
            moves: shared::carry_over(slots, shared, *left, *next)?,
        })),
        Work::Prune { slots, keep, snapshots } => {
            if let Err(error) = crate::store::snapshots::prune(slots, snapshots) {
                runner.warn(&format!("cannot remove an old snapshot: {error}"));
            }
            let mut kept = Vec::new();
            // One that cannot be removed must not keep the others there.
            for old in slots::named_ids(slots).into_iter().filter(|id| !keep.contains(id)) {
                match slots::remove(slots, |id| id == old) {
                    Ok(files) => kept.extend(files),
                    Err(error) => runner.warn(&format!(
                        "cannot remove the old release {}: {error}",
                        old.dir(slots).display()
                    )),
                }
            }
            Ok(Output::answering(JobAnswer::Pruned { kept }))
        }
        Work::CleanUp => unfinished::clean_up(runner),
    }
}

/// The error means "cannot tell".
fn read_check(runner: &Runner, name: &Name) -> Result<CheckItems, String> {
    let (config, mut state) =
        (&*runner.config, runner.store.readable_state().ok_or("the state cannot be read")?);
    state.clock = state.clock.advance(clock::read());
    let families = processes::families(config, &state, &runner.store.volatile())
        .map_err(|error| format!("{error:#}"))?;
    let check = config.checks.get(name).ok_or("it has left the config")?;
    CheckRunner {
        config,
        state: &state,
        families: &families,
        deadline: Deadline::after(check.timeout),
        job: Some(runner.id()),
    }
    .run(check)
}
