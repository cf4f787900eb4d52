//! Services that something else starts: they are found and not spawned, and asked and not signalled.

use super::Planner;
use crate::config::external::{Control, External, FoundBy, Verb};
use crate::config::setting::Setting;
use crate::model::command::Invocation;
use crate::model::event::What;
use crate::model::finding::{Fault, Kind};
use crate::model::job::{Job, StalePidfile, Work};
use crate::model::mark::Purpose;
use crate::model::observation::{Outsider, Probed, Question};
use crate::model::process::ProcessId;
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run};
use crate::model::time::Span;

/// How long a tick stays for the process to appear, once the command has returned.
const BRIEF: Span = Span::secs(1);

type Found = Result<Option<ProcessId>, String>;

fn in_doubt(cause: &str) -> Fault {
    Fault::new(Kind::CannotTell, format!("cannot tell whether it runs: {cause}"))
}

impl<'a> Planner<'a> {
    pub(super) fn external(&self, name: &crate::model::name::Name) -> Option<(Setting<'a>, &'a External)> {
        self.setting(name).and_then(|setting| Some((setting, setting.service.external.as_deref()?)))
    }

    fn look_for(&mut self, setting: Setting<'_>) -> Option<Found> {
        let Outsider { process, claim } = self.ask(Question::Outsider(setting.name.clone()), |answers| {
            answers.fleeting.outsiders.get(setting.name).cloned()
        })?;
        self.record(setting.name).last_claim = claim;
        Some(process)
    }

    fn adopt(&mut self, setting: Setting<'_>, leader: ProcessId) {
        let id = self.new_mark(Purpose::Service(setting.name));
        self.record(setting.name).run =
            Run::Running(Instance { leader: Some(leader), ..self.instance(setting, id) });
        self.emit(setting.name, What::Adopted { instance: id, pid: leader.pid });
        self.plan.linger = true;
    }

    /// Follows the service to whichever process it is now. Returns false if there is nothing to judge in
    /// this round.
    pub(super) fn track_external(&mut self, setting: Setting<'_>) -> bool {
        let name = setting.name;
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
        match self.look_for(setting) {
            None => return false,
            Some(Ok(Some(leader))) if Some(leader) != self.record(name).last_outsider => {
                self.record(name).last_outsider = Some(leader);
                self.adopt(setting, leader);
                return false;
            }
            Some(_) => {}
        }
        true
    }

    /// Asks for it to be running. What is there is looked at first, so that asking twice does no harm.
    pub(super) fn summon(&mut self, setting: Setting<'_>, external: &External, reason: Reason) {
        let name = setting.name;
        let found = self.look_for(setting);
        let sound = self.ask(Question::Sound(name.clone()), |answers| answers.sound.get(name).cloned());
        let Some((found, sound)) = found.zip(sound) else { return };
        let process = match found {
            Ok(process) => process,
            Err(cause) => return self.block(setting, reason, in_doubt(&cause)),
        };
        let is_new = process != self.record(name).last_outsider;
        let needs_restart = match &reason {
            Reason::Failure(fault) => fault.kind == Kind::Frozen || matches!(sound, Some(Probed::Failed(_))),
            Reason::FirstStart | Reason::Reboot | Reason::Interrupted => false,
            _ => true,
        };
        let verb = match process {
            Some(leader) if is_new || !needs_restart => {
                self.record(name).last_outsider = Some(leader);
                return self.adopt(setting, leader);
            }
            Some(_) => Verb::Restart,
            None if let Some(Probed::Starved(cause)) = &sound => {
                return self.block(setting, reason, in_doubt(cause));
            }
            None if sound == Some(Probed::Passed) && setting.service.health.is_some() => {
                let fault = Fault::new(
                    Kind::StartFailed,
                    "it answers its probe, but its process cannot be found; a start would double it",
                );
                return self.block(setting, reason, fault);
            }
            None => Verb::Start,
        };
        let Some(job) = self.control(setting, external, verb, process.is_none()) else {
            return self.failed_otherwise(
                setting,
                Fault::new(Kind::StopFailed, "it is still running, and there is no `restart` command"),
            );
        };
        self.book_start(name, &reason);
        self.emit(name, What::Start { instance: job.id, reason });
        self.record(name).run = Run::Summoned { job: Some(job), since: self.now.at };
    }

    /// A stale pidfile goes first, since a `restart` command would signal whoever has that PID now.
    pub(super) fn control(
        &mut self,
        setting: Setting<'_>,
        external: &External,
        verb: Verb,
        is_down: bool,
    ) -> Option<Job> {
        let invocation = match external.control(verb)? {
            Control::Own(line) => setting.invocation(line),
            Control::Manager(words) => Invocation::tool(words),
        };
        let stale = match (&external.found_by, self.record(setting.name).last_claim) {
            (FoundBy::Pidfile(path), Some(claim)) if is_down => {
                Some(StalePidfile { path: self.config.resolve(path), stamp: claim.stamp })
            }
            _ => None,
        };
        Some(
            self.start_job(
                Work::Control { service: setting.name.clone(), invocation, stale },
                external.timeout,
            ),
        )
    }

    /// The command has been run. It has worked only once a process is found, and then the probes judge.
    pub(super) fn await_summoned(
        &mut self,
        setting: Setting<'_>,
        job: Option<Job>,
        since: crate::model::time::Moment,
    ) {
        let (name, now) = (setting.name, self.now.at);
        if let Some(job) = job {
            let Some(output) = self.collect(job) else { return };
            self.record(name).run = Run::Summoned { job: None, since: now };
            self.plan.linger = true;
            if output.is_starved() {
                self.start_later(
                    setting,
                    Reason::Interrupted,
                    &format!("its start command {}", output.summary()),
                );
            } else if !output.exit.is_success() {
                self.failed_otherwise(
                    setting,
                    Fault::new(Kind::StartFailed, format!("its start command {}", output.summary())),
                );
            }
            return;
        }
        match self.look_for(setting) {
            None => {}
            Some(Ok(Some(leader))) => {
                self.record(name).last_outsider = Some(leader);
                self.adopt(setting, leader);
            }
            Some(_) if now - since <= setting.service.startup_grace.max(BRIEF) => {
                self.plan.linger |= now - since < BRIEF
            }
            Some(Err(cause)) => self.block(setting, Reason::Interrupted, in_doubt(&cause)),
            Some(Ok(None)) => self.failed_otherwise(
                setting,
                Fault::new(Kind::StartFailed, "its start command passed, but no process was found"),
            ),
        }
    }

    /// Whether an instance that is being taken down must be stopped. One that has a `restart` command to
    /// come, or is merely given up on, is left to whoever started it.
    pub(super) fn needs_stop(&mut self, setting: Setting<'_>, external: &External, reason: &Reason) -> bool {
        let can_stop = external.control(Verb::Stop).is_some() || external.matching.is_some();
        let in_order = matches!(reason, Reason::Group { .. } | Reason::Dependency { .. });
        match self.record(setting.name).run {
            Run::Due { .. } => can_stop && (in_order || external.control(Verb::Restart).is_none()),
            Run::Stopped => can_stop,
            _ => can_stop && in_order,
        }
    }
}
