//! Runs a job's commands. All wear the job's mark and share its deadline, so none can outlast it unseen.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use crate::config::Config;
use crate::files::Secrets;
use crate::foreign;
use crate::model::command::{Invocation, Output};
use crate::model::job::{Fetch, Job, Work};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::command::{self, Leftovers, Watcher};
use crate::os::{clock, git, signal, table};
use crate::store::job_logs::{JobLog, JobRecord};
use crate::store::{Store, durable, folder, shared};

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
    log: Rc<RefCell<Option<Log>>>,
    /// A folder on each disk that the job may have written to.
    written: Rc<RefCell<BTreeSet<PathBuf>>>,
    subject: Name,
    warnings: Rc<RefCell<Vec<(Name, String)>>>,
}

enum Log {
    Begun(JobLog),
    OnlyIfItFails(JobRecord),
}

impl Runner {
    pub fn new(config: Config, job: Job, work: &Work) -> Runner {
        let (store, subject) = (Store::at(&config.places.state_dir), subject_of(&config, work));
        let slots = subject.as_ref().and_then(|name| {
            let update = config.update_of(name)?;
            Some(shared::disks(&update.slots_dir(&config, name), &update.shared_paths()))
        });
        let written = BTreeSet::from_iter(slots.into_iter().flatten().chain([store.dir().to_owned()]));
        let subject = subject.unwrap_or_else(Name::tickwarden);
        let record = JobRecord {
            number: 0,
            id: job.id,
            subject: subject.clone(),
            what: config.redactor().line(&work.describe(config.redactor()), 120),
            runner: table::identify(table::own_pid()).ok(),
            started_at: clock::wall(),
            ended_at: None,
            exit: None,
        };
        let log = match store.is_poll(job.id) {
            true => Some(Log::OnlyIfItFails(record)),
            false => store.begin_job_log(record).map(Log::Begun),
        };
        Runner {
            config: Rc::new(config),
            store,
            job,
            deadline: Deadline::after(job.timeout),
            log: Rc::new(log.into()),
            written: Rc::new(written.into()),
            subject,
            warnings: Rc::default(),
        }
    }

    /// Fails if one of the places that the job is known to write in does not answer.
    pub fn check_places(&self) -> std::io::Result<()> {
        self.written.borrow().iter().try_for_each(|place| foreign::check(place))
    }

    /// The state directory, the slots and the folders in which commands run need not be named.
    pub fn writes_in(&self, place: &Path) {
        self.written.borrow_mut().insert(place.to_owned());
    }

    /// Gets all that the job has written so far onto the disk. It is also done before the job's result is recorded.
    pub fn flush(&self) -> std::io::Result<()> {
        durable::flush(self.written.borrow().iter())
    }

    /// For something that has gone wrong, and does not fail the job.
    pub fn warn(&self, warning: &str) {
        self.warnings.borrow_mut().push((self.subject.clone(), self.config.redactor().line(warning, 500)));
    }

    pub fn take_warnings(&self) -> Vec<(Name, String)> {
        self.warnings.take()
    }

    /// Only the first call counts.
    pub fn end_log(&self, result: &Output) {
        let exit = result.clone().redacted(self.config.redactor()).exit;
        let log = match self.log.take() {
            Some(Log::Begun(log)) => Some(log),
            Some(Log::OnlyIfItFails(record))
                if !exit.is_success() && !self.store.has_just_listed(&record, &exit) =>
            {
                self.store.begin_job_log(record)
            }
            Some(Log::OnlyIfItFails(_)) | None => None,
        };
        if let Some(log) = log {
            log.end(exit, clock::wall());
        }
    }

    pub(super) fn keep_output(&self, lines: &str) {
        // A progress bar redraws its line.
        let lines = self.config.redactor().clean(&lines.replace("\r\n", "\n").replace('\r', "\n"));
        if let Some(Log::Begun(log)) = self.log.borrow_mut().as_mut() {
            log.write(&format!("{}\n", lines.strip_suffix('\n').unwrap_or(&lines)));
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
        self.run_logged(invocation, limit, Leftovers::Keep)
    }

    /// A failure's output is quoted and cut in many places, so its secrets go here.
    fn run_logged(&self, invocation: &Invocation, limit: Span, leftovers: Leftovers) -> Done {
        let done = self.run_watched(invocation, limit, leftovers, Some(&|lines| self.keep_output(lines)));
        // A command that a shutdown has signalled too may exit 0 with half of its work done.
        if signal::was_told_to_end() || (done.is_err() && self.is_shutting_down()) {
            Runner::exit_without_result();
        }
        done.map_err(|failure| failure.redacted(self.config.redactor()))
    }

    /// A failure then says nothing about the work: its processes get SIGTERM, and the services that it needs are stopped.
    pub fn is_shutting_down(&self) -> bool {
        signal::was_told_to_end() || self.store.shutdown_began().is_some()
    }

    /// The job then counts as cut short, as after a power cut.
    pub fn exit_without_result() -> ! {
        std::process::exit(1)
    }

    fn run_watched(
        &self,
        invocation: &Invocation,
        limit: Span,
        leftovers: Leftovers,
        watcher: Option<Watcher<'_>>,
    ) -> Done {
        self.writes_in(&invocation.cwd);
        let run =
            || command::run_watched(invocation, self.time_left().min(limit), self.id(), leftovers, watcher);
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
        self.run_logged(invocation, self.job.timeout, Leftovers::Kill)
    }
}

/// The service or check that a job works for.
fn subject_of(config: &Config, work: &Work) -> Option<Name> {
    match work {
        Work::CleanUp => None,
        Work::Commands(commands) | Work::Preflight(commands) => {
            commands.iter().find_map(|it| it.env.get("TICKWARDEN_SERVICE")?.parse().ok())
        }
        Work::Control { service, .. }
        | Work::StopCommand { service, .. }
        | Work::Tag { service, .. }
        | Work::Untag { service, .. }
        | Work::RecordCode(service)
        | Work::Poll { service, .. }
        | Work::Check(service)
        | Work::Root { service, .. } => Some(service.clone()),
        Work::Build(order) => Some(order.service.clone()),
        Work::Examine(order) => order.earlier.first().map(|it| it.copy.clone()),
        Work::Repair(order) => Some(order.check.clone()),
        Work::Heal(order) => Some(order.service.clone()),
        Work::Profile { profile, .. } => Some(profile.service.clone()),
        Work::Components(job) => Some(job.service.clone()),
        Work::Fetch(Fetch { slots, .. })
        | Work::Prepare { slots, .. }
        | Work::Verify { slots, .. }
        | Work::CarryOver { slots, .. }
        | Work::Data { slots, .. }
        | Work::Prune { slots, .. } => config
            .contexts(None)
            .into_iter()
            .find(|it| it.service.update.is_some() && it.slots_dir().as_ref() == Some(slots))
            .map(|it| it.name.clone()),
    }
}

impl git::Executor for Runner {
    /// What git prints is data, and may be the content of files. It is not kept.
    fn run(&self, command: &Invocation) -> Done {
        self.run_watched(command, self.job.timeout, Leftovers::Keep, None)
    }

    fn time_left(&self) -> Span {
        Runner::time_left(self)
    }
}
