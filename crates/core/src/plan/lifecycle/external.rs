//! Services that something else starts: they are found and not spawned, and asked and not signalled.

use super::transitions::Transition;
use crate::config::context::ServiceContext;
use crate::config::external::{Control, External, FoundBy, Verb};
use crate::model::command::Invocation;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::job::{Job, StalePidfile, Work};
use crate::model::mark::Purpose;
use crate::model::observation::{ExternalProcess, Probed, Question};
use crate::model::process::ProcessId;
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run};
use crate::model::time::Span;
use crate::plan::Planner;

/// How long a tick stays for the process to appear, once the command has returned.
const BRIEF: Span = Span::secs(1);

type Found = Result<Option<ProcessId>, String>;

fn in_doubt(cause: &str) -> Fault {
    Fault::new(Kind::CannotTell, format!("cannot tell whether it runs: {cause}"))
}

impl<'a> Planner<'a> {
    pub(super) fn external(
        &self,
        name: &crate::model::name::Name,
    ) -> Option<(ServiceContext<'a>, &'a External)> {
        self.context(name).and_then(|context| Some((context, context.service.external.as_deref()?)))
    }

    fn look_for(&mut self, context: ServiceContext<'_>) -> Option<Found> {
        let ExternalProcess { process, claim } = self
            .ask(Question::ExternalProcess(context.name.clone()), |answers| {
                answers.current_look.external_processes.get(context.name).cloned()
            })?;
        self.state.service_mut(context.name).last_claim = claim;
        Some(process)
    }

    /// A start is made only once it is known whether the service runs. `None` until that has been looked at.
    pub(super) fn can_start_external(&mut self, context: ServiceContext<'_>) -> Option<Result<(), String>> {
        Some(self.look_for(context)?.map(drop).map_err(|cause| in_doubt(&cause).detail))
    }

    fn adopt(&mut self, context: ServiceContext<'_>, leader: ProcessId) {
        let id = self.new_mark(Purpose::Service(context.name));
        self.transition(
            context.name,
            Transition::Run(Instance { leader: Some(leader), ..self.instance(context, id) }),
        );
        self.emit(context.name, EventKind::Adopted { instance: id, pid: leader.pid });
        self.plan.linger = true;
    }

    /// Follows the service to whichever process it is now. Returns false if there is nothing to judge in
    /// this round.
    pub(in crate::plan) fn track_external(&mut self, context: ServiceContext<'_>) -> bool {
        let name = context.name;
        let run = self.record(name).run.clone();
        let lost = match &run {
            Run::Running(instance) => !self.is_alive(instance),
            Run::Due { reason, .. } => *reason == Reason::FirstStart,
            // Somebody else may have brought it back.
            Run::GaveUp { .. } | Run::Exited { .. } => true,
            _ => false,
        };
        if !lost {
            return true;
        }
        match self.look_for(context) {
            None => return false,
            Some(Ok(Some(leader))) if Some(leader) != self.record(name).last_external_process => {
                self.state.service_mut(name).last_external_process = Some(leader);
                self.adopt(context, leader);
                return false;
            }
            Some(_) => {}
        }
        true
    }

    /// Asks for it to be running. What is there is looked at first, so that asking twice does no harm.
    pub(super) fn start_external(
        &mut self,
        context: ServiceContext<'_>,
        external: &External,
        reason: Reason,
    ) {
        let name = context.name;
        let found = self.look_for(context);
        let sound = self.ask(Question::Sound(name.clone()), |answers| answers.sound.get(name).cloned());
        let Some((found, sound)) = found.zip(sound) else { return };
        let process = match found {
            Ok(process) => process,
            Err(cause) => return self.block(context, reason, in_doubt(&cause)),
        };
        let is_new = process != self.record(name).last_external_process;
        let needs_restart = match &reason {
            Reason::Failure(fault) => fault.kind == Kind::Frozen || matches!(sound, Some(Probed::Failed(_))),
            Reason::FirstStart | Reason::Reboot | Reason::Interrupted => false,
            _ => true,
        };
        let verb = match process {
            Some(leader) if is_new || !needs_restart => {
                self.state.service_mut(name).last_external_process = Some(leader);
                return self.adopt(context, leader);
            }
            Some(_) => Verb::Restart,
            None if let Some(Probed::Starved(cause)) = &sound => {
                return self.block(context, reason, in_doubt(cause));
            }
            None if sound == Some(Probed::Passed) && context.service.health.is_some() => {
                let fault = Fault::new(
                    Kind::StartFailed,
                    "it answers its probe, but its process cannot be found; a start would double it",
                );
                return self.block(context, reason, fault);
            }
            None => Verb::Start,
        };
        let Some(job) = self.control(context, external, verb, process.is_none()) else {
            return self.failed_otherwise(
                context,
                Fault::new(Kind::StopFailed, "it is still running, and there is no `restart` command"),
            );
        };
        self.book_start(name, &reason);
        self.emit(name, EventKind::Start { instance: job.id, reason });
        self.transition(name, Transition::AwaitExternal { job: Some(job) });
    }

    /// A stale pidfile goes first, since a `restart` command would signal whoever has that PID now.
    pub(super) fn control(
        &mut self,
        context: ServiceContext<'_>,
        external: &External,
        verb: Verb,
        is_down: bool,
    ) -> Option<Job> {
        let invocation = match external.control(verb)? {
            Control::Own(line) => context.invocation(line),
            Control::Manager(words) => Invocation::tool(words),
        };
        let stale = match (&external.found_by, self.record(context.name).last_claim) {
            (FoundBy::Pidfile(path), Some(claim)) if is_down => {
                Some(StalePidfile { path: self.config.resolve(path), stamp: claim.stamp })
            }
            _ => None,
        };
        Some(
            self.start_job(
                Work::Control { service: context.name.clone(), invocation, stale },
                external.timeout,
            ),
        )
    }

    /// The command has been run. It has worked only once a process is found, and then the probes judge.
    pub(super) fn await_external_start(
        &mut self,
        context: ServiceContext<'_>,
        job: Option<Job>,
        since: crate::model::time::Moment,
    ) {
        let (name, now) = (context.name, self.now.at);
        if let Some(job) = job {
            let Some(output) = self.collect(job) else { return };
            self.transition(name, Transition::AwaitExternal { job: None });
            self.plan.linger = true;
            if self.was_ended_by_reboot(job, &output) {
                self.restart_planned(name, Reason::Reboot);
            } else if output.is_cut_short() {
                self.start_later(
                    context,
                    Reason::Interrupted,
                    &format!("its start command {}", output.summary()),
                );
            } else if !output.exit.is_success() {
                self.failed_otherwise(
                    context,
                    Fault::new(Kind::StartFailed, format!("its start command {}", output.summary())),
                );
            }
            return;
        }
        match self.look_for(context) {
            None => {}
            Some(Ok(Some(leader))) => {
                self.state.service_mut(name).last_external_process = Some(leader);
                self.adopt(context, leader);
            }
            Some(_) if now - since <= context.service.startup_grace.max(BRIEF) => {
                self.plan.linger |= now - since < BRIEF
            }
            Some(Err(cause)) => self.block(context, Reason::Interrupted, in_doubt(&cause)),
            Some(Ok(None)) => self.failed_otherwise(
                context,
                Fault::new(Kind::StartFailed, "its start command passed, but no process was found"),
            ),
        }
    }

    /// Whether an instance that is being taken down must be stopped. One that has a `restart` command to
    /// come, or is merely given up on, is left to whoever started it.
    pub(super) fn needs_stop(
        &mut self,
        context: ServiceContext<'_>,
        external: &External,
        reason: &Reason,
    ) -> bool {
        let can_stop = external.control(Verb::Stop).is_some() || external.matching.is_some();
        let in_order = matches!(reason, Reason::Group { .. } | Reason::Dependency { .. });
        match self.record(context.name).run {
            Run::Due { .. } => can_stop && (in_order || external.control(Verb::Restart).is_none()),
            Run::Stopped => can_stop,
            _ => can_stop && in_order,
        }
    }
}
