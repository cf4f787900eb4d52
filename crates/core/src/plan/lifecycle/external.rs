//! Services that something else starts: they are found and not spawned, and asked and not signalled.

use super::transitions::{book, enter};
use super::{restart, start};
use crate::config::context::ServiceContext;
use crate::config::external::{Control, External, FoundBy, Verb};
use crate::model::command::Invocation;
use crate::model::copy::{Instance, Run};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::job::{JobSlot, StalePidfile, Work};
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::observation::{ExternalProcess, Probed, Question};
use crate::model::process::ProcessId;
use crate::model::reason::Reason;
use crate::model::time::{Moment, Span};
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// How long a tick stays for the process to appear, once the command has returned.
const BRIEF: Span = Span::secs(1);

type Found = Result<Option<ProcessId>, String>;

fn in_doubt(cause: &str) -> Fault {
    Fault::new(Kind::CannotTell, format!("cannot tell whether it runs: {cause}"))
}

pub(super) fn of<'a>(view: &View<'a>, name: &Name) -> Option<(ServiceContext<'a>, &'a External)> {
    view.context(name).and_then(|context| Some((context, context.service.external.as_deref()?)))
}

fn look_for(turn: &mut Turn<'_>, name: &Name) -> Option<Found> {
    let question = Question::ExternalProcess(name.clone());
    let ExternalProcess { process, claim } =
        turn.ask(question, |answers| answers.current_look.external_processes.get(name).cloned())?;
    book(turn, name, move |it| it.last_claim = claim);
    Some(process)
}

/// A start is made only once it is known whether the service runs.
pub(super) fn can_start(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Result<(), String>> {
    Some(look_for(turn, context.name)?.map(drop).map_err(|cause| in_doubt(&cause).detail))
}

fn adopt(turn: &mut Turn<'_>, context: ServiceContext<'_>, leader: ProcessId) {
    let (name, instance) = (context.name, turn.new_mark(Purpose::Service(context.name)));
    book(turn, name, move |it| it.last_external_process = Some(leader));
    enter(
        turn,
        name,
        Run::Running(Instance { leader: Some(leader), ..start::new_instance(context, instance, turn.now) }),
        Reason::Leftovers,
    );
    turn.emit(name, EventKind::Adopted { instance, pid: leader.pid });
    turn.announce(Notice::Started { copy: name.clone(), instance, reason: Reason::FirstStart, head: None });
    turn.linger();
}

/// Follows the service to whichever process it is now. `None` until that has been looked at, and then whether the
/// record is still the same.
pub(super) fn track(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<bool> {
    let record = turn.copy(context.name);
    let is_lost = match &record.run {
        Run::Running(instance) => !turn.is_alive(instance),
        Run::Due { reason, .. } => *reason == Reason::FirstStart,
        // Somebody else may have brought it back.
        Run::GaveUp { .. } | Run::Exited { .. } => true,
        _ => false,
    };
    if is_lost
        && let Ok(Some(leader)) = look_for(turn, context.name)?
        && Some(leader) != record.last_external_process
    {
        adopt(turn, context, leader);
        return Some(false);
    }
    Some(true)
}

/// Before a stop. A process that has been given up on, or left for a `restart` command, is taken up again.
pub(super) fn track_any(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<()> {
    let record = turn.copy(context.name);
    let is_known = record.instances().any(|it| turn.is_alive(it) || turn.is_newborn(it))
        || matches!(record.run, Run::AwaitingExternalStart { .. });
    if !is_known && let Ok(Some(leader)) = look_for(turn, context.name)? {
        adopt(turn, context, leader);
    }
    Some(())
}

/// Asks for it to be running. What is there is looked at first, so that asking twice does no harm.
pub(super) fn start(turn: &mut Turn<'_>, context: ServiceContext<'_>, external: &External, reason: Reason) {
    let (name, record) = (context.name, turn.copy(context.name));
    let found = look_for(turn, name);
    let health = turn
        .ask(Question::ExternalHealth(name.clone()), |answers| answers.external_health.get(name).cloned());
    let Some((found, health)) = found.zip(health) else { return };
    let process = match found {
        Ok(process) => process,
        Err(cause) => return start::block(turn, context, reason, in_doubt(&cause)),
    };
    let needs_restart = match &reason {
        Reason::Failure(fault) => fault.kind == Kind::Frozen || matches!(health, Some(Probed::Failed(_))),
        Reason::FirstStart | Reason::Reboot | Reason::Interrupted => false,
        _ => true,
    };
    let verb = match process {
        Some(leader) if process != record.last_external_process || !needs_restart => {
            return adopt(turn, context, leader);
        }
        Some(_) => Verb::Restart,
        None if let Some(Probed::Starved(cause)) = &health => {
            return start::block(turn, context, reason, in_doubt(cause));
        }
        None if health == Some(Probed::Passed) && context.service.health.is_some() => {
            let fault = Fault::new(
                Kind::StartFailed,
                "it answers its probe, but its process cannot be found; a start would double it",
            );
            return start::block(turn, context, reason, fault);
        }
        None => Verb::Start,
    };
    // A stale pidfile goes first, since a `restart` command would signal whoever has that PID now.
    let claim = turn.seen.answers.current_look.external_processes.get(name).and_then(|it| it.claim);
    let stale = match (&external.found_by, claim, process) {
        (FoundBy::Pidfile(path), Some(claim), None) => {
            Some(StalePidfile { path: turn.config.resolve(path), stamp: claim.stamp })
        }
        _ => None,
    };
    let Some(work) = control(context, external, verb, stale) else {
        return restart::failed_otherwise(
            turn,
            context,
            Fault::new(Kind::StopFailed, "it is still running, and there is no `restart` command"),
        );
    };
    let mut job =
        if let Run::AwaitingExternalStart { job, .. } = record.run { job } else { JobSlot::default() };
    let instance = job.start(turn, Terms::REPEATABLE, work, external.timeout);
    start::book_start(turn, context, &reason);
    turn.emit(name, EventKind::Start { instance, reason });
    await_process(turn, name, job, turn.now);
}

fn await_process(turn: &mut Turn<'_>, name: &Name, job: JobSlot, since: Moment) {
    enter(turn, name, Run::AwaitingExternalStart { job, since }, Reason::Stray);
}

fn control(
    context: ServiceContext<'_>,
    external: &External,
    verb: Verb,
    stale: Option<StalePidfile>,
) -> Option<Work> {
    let invocation = match external.control(verb)? {
        Control::Own(line) => context.invocation(line),
        Control::Manager(words) => Invocation::tool(words),
    };
    Some(Work::Control { service: context.name.clone(), invocation, stale })
}

/// How it has ended does not matter: the service has stopped when its process is gone.
pub(super) fn run_stop_command(turn: &mut Turn<'_>, name: &Name, job: &mut JobSlot) {
    match of(turn, name).and_then(|(context, external)| {
        Some((control(context, external, Verb::Stop, None)?, external.timeout))
    }) {
        Some((work, timeout)) => _ = job.run(turn, Terms::REPEATABLE, timeout, || work),
        None => job.cancel(turn),
    }
}

/// The command has been run. It has worked only once a process is found, and then the probes judge.
pub(super) fn await_start(turn: &mut Turn<'_>, context: ServiceContext<'_>, mut job: JobSlot, since: Moment) {
    let (name, now) = (context.name, turn.now);
    if job.is_cut_short() {
        return;
    }
    if !job.is_empty() {
        match job.poll(turn, Terms::REPEATABLE) {
            JobStatus::Running => return,
            JobStatus::Due | JobStatus::Outdated | JobStatus::Done(_) => await_process(turn, name, job, now),
            JobStatus::Failed(output) if output.is_cut_short() => {
                start::start_later(
                    turn,
                    context,
                    Reason::Interrupted,
                    &format!("its start command {}", output.summary()),
                );
            }
            JobStatus::Failed(output) => {
                restart::failed_otherwise(
                    turn,
                    context,
                    Fault::new(Kind::StartFailed, format!("its start command {}", output.summary())),
                );
            }
        }
        return turn.linger();
    }
    match look_for(turn, name) {
        None => {}
        Some(Ok(Some(leader))) => adopt(turn, context, leader),
        Some(_) if now - since < BRIEF => turn.linger(),
        Some(_) if now - since <= context.service.startup_grace => {}
        Some(Err(cause)) => start::block(turn, context, Reason::Interrupted, in_doubt(&cause)),
        Some(Ok(None)) => restart::failed_otherwise(
            turn,
            context,
            Fault::new(Kind::StartFailed, "its start command passed, but no process was found"),
        ),
    }
}

/// The service has been stopped while its start command ran.
pub(super) fn stop_after_start(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    mut job: JobSlot,
    since: Moment,
) {
    let name = context.name;
    match job.is_running().then(|| job.poll(turn, Terms::ONCE)) {
        Some(JobStatus::Running) => return,
        Some(_) => await_process(turn, name, JobSlot::default(), turn.now),
        None => match look_for(turn, name) {
            Some(Ok(Some(leader))) => adopt(turn, context, leader),
            Some(_) if turn.now - since >= BRIEF => enter(turn, name, Run::Stopped, Reason::Operator),
            _ => {}
        },
    }
    turn.linger();
}

/// Whether an instance that has been taken down must be stopped. One that has a `restart` command to
/// come, or is merely given up on, is left to whoever started it.
pub(super) fn needs_stop(view: &View<'_>, name: &Name, reason: &Reason) -> bool {
    let Some((_, external)) = of(view, name) else { return false };
    let can_stop = external.control(Verb::Stop).is_some() || external.matching.is_some();
    let in_order = matches!(reason, Reason::Group { .. } | Reason::Dependency { .. });
    match view.copy(name).run {
        Run::Due { .. } => can_stop && (in_order || external.control(Verb::Restart).is_none()),
        Run::Stopped => can_stop,
        _ => can_stop && in_order,
    }
}
