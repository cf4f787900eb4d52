//! Runs a job's commands. All wear the job's mark and share its deadline, so none can outlast it unseen.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use crate::config::Config;
use crate::model::command::{Invocation, Output};
use crate::model::job::Job;
use crate::model::mark::Mark;
use crate::model::process::Exit;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::command::{self, Leftovers};
use crate::os::{clock, git, signal};
use crate::store::{Store, folder};

/// How long a job tries to start a command for which there are no descriptors, processes or memory.
const SHORTAGE_PATIENCE: Span = Span::secs(20);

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
    pub fn new(config: Config, job: Job) -> Runner {
        let store = Store::at(&config.places.state_dir);
        Runner { config: Rc::new(config), store, job, deadline: Deadline::after(job.timeout) }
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

impl git::Executor for Runner {
    fn run(&self, command: &Invocation) -> Done {
        Runner::run(self, command)
    }

    fn time_left(&self) -> Span {
        Runner::time_left(self)
    }
}
