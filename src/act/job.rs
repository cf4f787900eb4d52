//! The job runner: a detached tickwarden that does one piece of work, writes the result and exits.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{components, heal, profile, release, repair, root};
use crate::config::setting::Setting;
use crate::config::{Config, Places, parse};
use crate::model::command::{Invocation, Output};
use crate::model::job::{Job, StalePidfile, Work};
use crate::model::mark::Mark;
use crate::model::process::Exit;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::command::{self, Leftovers};
use crate::os::watchdog::Watchdog;
use crate::os::{clock, detach, pidfile, signal, table};
use crate::store::atomic::{self, Durability};
use crate::store::{Store, folder, shared, slots};

pub const SUBCOMMAND: &str = "__job";

/// How long a job tries to start a command for which there are no descriptors, processes or memory.
const SHORTAGE_PATIENCE: Span = Span::secs(20);

/// It carries the config that the decision was made under, since the file may change or break.
#[derive(Serialize, Deserialize)]
struct Order {
    job: Job,
    work: Work,
    config: String,
    places: Places,
}

/// A job that cannot start gets that as its result.
pub fn start(config: &Config, store: &Store, job: Job, work: &Work) {
    let order =
        Order { job, work: work.clone(), config: config.text().to_owned(), places: config.places.clone() };
    if let Err(cause) = detach::start(SUBCOMMAND, &order, job.id.attendant(), "job") {
        let _ = write_result(config, store, job.id, Output::silent(Exit::unstarted(cause)));
    }
}

/// The hidden subcommand.
pub fn main() -> std::io::Result<()> {
    let (Order { job, work, config, places }, mut reply) = detach::receive()?;
    let config = parse::parse(config, places).map_err(std::io::Error::other)?;
    signal::block_all();
    reply.send(&table::identify(table::own_pid()));
    drop(reply);
    let _watchdog = Watchdog::arm(job.timeout + Span::secs(5));
    let store = Store::at(&config.places.state_dir);
    let runner = Runner { config: Rc::new(config), store, job, deadline: Deadline::after(job.timeout) };
    let result = runner.work(&work).unwrap_or_else(|failure| failure);
    write_result(&runner.config, &runner.store, job.id, result)
}

/// The result is a state file, so secrets are removed before it is written.
fn write_result(config: &Config, store: &Store, job: Mark, output: Output) -> std::io::Result<()> {
    let bytes = serde_json::to_vec(&output.redacted(config.redactor()))?;
    atomic::write(&store.result_file(job), &bytes, atomic::PRIVATE, Durability::Synced)
}

/// How work ends. A failure is the error, so that `?` ends the job with it.
pub type Done = Result<Output, Output>;

pub fn refuse<T>(cause: impl Into<String>) -> Result<T, Output> {
    Err(Output::silent(Exit::Failed(cause.into())))
}

/// Runs a job's commands, all under its mark and its one deadline.
#[derive(Clone)]
pub struct Runner {
    pub config: Rc<Config>,
    pub store: Store,
    job: Job,
    deadline: Deadline,
}

impl Runner {
    fn work(&self, work: &Work) -> Done {
        match work {
            Work::Commands(commands) => {
                commands.iter().try_fold(Output::success(), |_, command| self.run(command))
            }
            Work::Control { service, invocation, stale } => {
                if let Some(StalePidfile { path, stamp }) = stale {
                    pidfile::remove_stale(path, *stamp);
                }
                self.run(&Invocation {
                    log: Some(self.store.log(service).path().to_owned()),
                    ..invocation.clone()
                })
            }
            Work::Repair(order) => repair::run(self, order),
            Work::Heal(errand) => heal::run(self, errand),
            Work::Tag { service, commit } => heal::known_good::tag(self, service, commit),
            Work::Profile { profile, slot, port, main, discard } => {
                match self.config.setting(None, &profile.service) {
                    Some(plain) => profile::run(
                        self,
                        Setting { slot: *slot, port: *port, instance: profile.instance, ..plain },
                        profile,
                        *main,
                        discard,
                    ),
                    None => refuse("the service has left the config"),
                }
            }
            Work::Fetch(order) => release::fetch(self, order),
            Work::Prepare { slots, release, build } => release::prepare(self, slots, release, build),
            Work::Components(chore) => components::run(self, chore),
            Work::Root { service, slot, attempt, step } => root::run(self, service, *slot, *attempt, *step),
            Work::Verify { slots, id, shared } => release::verify(slots, *id, shared),
            Work::CarryOver { slots, shared, left, next } => {
                Ok(Output::answering(&shared::carry_over(slots, shared, *left, *next)?))
            }
            Work::Prune { slots, keep } => {
                Ok(Output::answering(&slots::remove(slots, |id| !keep.contains(&id))?))
            }
        }
    }

    pub fn id(&self) -> Mark {
        self.job.id
    }

    /// A path for this job alone. A tick removes what is left there once the job is forgotten.
    pub fn scratch(&self, name: &str) -> std::io::Result<PathBuf> {
        let path = self.store.result_file(self.id()).with_extension(name);
        folder::remove_tree(&path).map(|()| path)
    }

    pub fn is_scratch(&self, path: &Path) -> bool {
        path.parent() == self.store.result_file(self.id()).parent()
    }

    /// A moment more, for cleaning up.
    pub fn overtime(&self) -> Runner {
        Runner { deadline: Deadline::after(Span::secs(1)).max(self.deadline), ..self.clone() }
    }

    pub fn time_left(&self) -> Span {
        self.deadline.left()
    }

    pub fn run(&self, invocation: &Invocation) -> Done {
        self.run_for(invocation, self.job.timeout)
    }

    /// With a limit of its own, inside the job's.
    pub fn run_for(&self, invocation: &Invocation, limit: Span) -> Done {
        let run = || command::run(invocation, self.time_left().min(limit), self.id(), Leftovers::Keep);
        let (mut output, patience) = (run(), Deadline::after(SHORTAGE_PATIENCE).min(self.deadline));
        while matches!(output.exit, Exit::Starved(_)) && patience.left() > Span::secs(1) {
            clock::sleep(Span::millis(200));
            output = run();
        }
        if let Exit::TimedOut(timeout) = &mut output.exit {
            *timeout = limit.min(self.job.timeout);
        }
        if output.exit.is_success() { Ok(output) } else { Err(output) }
    }

    /// For a command that must not be able to act after it has been judged.
    pub fn run_and_clear(&self, invocation: &Invocation) -> Done {
        let done = self.run(invocation);
        signal::kill_family(self.id());
        done
    }
}
