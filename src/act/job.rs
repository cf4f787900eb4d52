//! The job runner: a detached tickwarden that does one piece of work, writes the result and exits.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{release, repair};
use crate::config::Config;
use crate::model::command::{Invocation, Output};
use crate::model::job::{Job, Work};
use crate::model::mark::Mark;
use crate::model::process::Exit;
use crate::model::redact::Redactor;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::command::{self, Leftovers};
use crate::os::watchdog::Watchdog;
use crate::os::{detach, signal, table};
use crate::store::atomic::{self, Durability};
use crate::store::{Store, slots};

pub const SUBCOMMAND: &str = "__job";

#[derive(Serialize, Deserialize)]
struct Order {
    job: Job,
    work: Work,
    state_dir: PathBuf,
    /// The result is a state file, so secrets are removed before it is written.
    secrets: Redactor,
}

/// A job that cannot start gets that as its result.
pub fn start(config: &Config, store: &Store, job: Job, work: &Work) {
    let order = Order {
        job,
        work: work.clone(),
        state_dir: store.dir().to_owned(),
        secrets: config.redactor().clone(),
    };
    if let Err(cause) = detach::start(SUBCOMMAND, &order, job.id.attendant(), "job") {
        let _ = order.finish(Output::silent(Exit::NotStarted(cause)));
    }
}

/// The hidden subcommand.
pub fn main() -> std::io::Result<()> {
    let (order, mut reply): (Order, _) = detach::receive()?;
    signal::block_all();
    reply.send(&table::identify(table::own_pid()));
    drop(reply);
    let _watchdog = Watchdog::arm(order.job.timeout + Span::secs(5));
    let runner = Runner {
        store: Store::at(&order.state_dir),
        mark: order.job.id,
        timeout: order.job.timeout,
        deadline: Deadline::after(order.job.timeout),
    };
    let result = match &order.work {
        Work::Commands(commands) => {
            commands.iter().try_fold(Output::success(), |_, command| runner.run(command))
        }
        Work::Control { service, invocation, stale } => {
            stale.iter().for_each(|pidfile| _ = std::fs::remove_file(pidfile));
            runner.run(&Invocation {
                log: Some(runner.store.log(service).path().to_owned()),
                ..invocation.clone()
            })
        }
        Work::Repair(order) => repair::run(&runner, order),
        Work::Fetch(order) => release::fetch(&runner, order),
        Work::Prepare { slots, release, build } => release::prepare(&runner, slots, release, build.as_ref()),
        Work::Verify { slots, id } => release::verify(slots, *id),
        Work::Prune { slots, keep } => {
            slots::remove(slots, |id| !keep.contains(&id)).map(|()| Output::success()).map_err(Output::from)
        }
    };
    order.finish(result.unwrap_or_else(|failure| failure))
}

impl Order {
    fn finish(&self, output: Output) -> std::io::Result<()> {
        let bytes = serde_json::to_vec(&output.redacted(&self.secrets))?;
        atomic::write(
            &Store::at(&self.state_dir).result_file(self.job.id),
            &bytes,
            atomic::PRIVATE,
            Durability::Synced,
        )
    }
}

/// How work ends. A failure is the error, so that `?` ends the job with it.
pub type Done = Result<Output, Output>;

pub fn refuse<T>(cause: impl Into<String>) -> Result<T, Output> {
    Err(Output::silent(Exit::Failed(cause.into())))
}

/// Runs a job's commands, all under its mark and its one deadline.
pub struct Runner {
    store: Store,
    mark: Mark,
    timeout: Span,
    deadline: Deadline,
}

impl Runner {
    pub fn id(&self) -> Mark {
        self.mark
    }

    /// A path for this job alone. A tick removes what is left there once the job is forgotten.
    pub fn scratch(&self, name: &str) -> std::io::Result<PathBuf> {
        let path = self.store.result_file(self.mark).with_extension(name);
        slots::remove_tree(&path).map(|()| path)
    }

    pub fn is_scratch(&self, path: &std::path::Path) -> bool {
        path.parent() == self.store.result_file(self.mark).parent()
    }

    /// A moment more, for cleaning up.
    pub fn overtime(&self) -> Runner {
        Runner {
            store: self.store.clone(),
            deadline: Deadline::after(Span::secs(1)).max(self.deadline),
            ..*self
        }
    }

    pub fn time_left(&self) -> Span {
        self.deadline.left()
    }

    pub fn run(&self, invocation: &Invocation) -> Done {
        let mut output = command::run(invocation, self.deadline.left(), self.mark, Leftovers::Keep);
        if let Exit::TimedOut(timeout) = &mut output.exit {
            *timeout = self.timeout;
        }
        if output.exit.is_success() { Ok(output) } else { Err(output) }
    }
}
