//! Starts a service once nothing is in the way.
//!
//! Nothing starts while an earlier copy is still on its way out, so there is never a second one.

use super::transitions::{Down, Transition};
use crate::config::context::ServiceContext;
use crate::model::action::Action;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{Remedy, TimelineEntry, Topic};
use crate::model::job::Work;
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::time::Span;
use crate::plan::dependencies::Blame;

use crate::model::reason::Reason;
use crate::model::release::Role;
use crate::model::service::{Instance, Run};
use crate::model::volatile::Listening;
use crate::plan::Planner;
use crate::plan::health::port_conflict;
use crate::plan::unknown::SHORTAGE_PAUSE;

impl Planner<'_> {
    pub(in crate::plan) fn bring_up(&mut self, context: ServiceContext<'_>) {
        let (name, now) = (context.name, self.now.at);
        if self.state.intent.stopped.contains(name) {
            return self.take_down(name, Reason::Operator, Down::Stopped);
        }
        let paused = self.is_paused(name);
        let record = self.record(name);
        let (reason, preflight) = match &record.run {
            Run::Due { reason, at } if now >= *at => (reason.clone(), None),
            Run::Blocked { reason, .. } => (reason.clone(), None),
            Run::Preflight { reason, job } => (reason.clone(), Some(*job)),
            Run::Due { .. }
            | Run::Running(_)
            | Run::AwaitingExternalStart { .. }
            | Run::Held
            | Run::Stopped
            | Run::Exited { .. }
            | Run::GaveUp { .. } => {
                return;
            }
        };
        if !record.stopping.is_empty() || (paused && !reason.is_asked_for()) || context.lacks_release() {
            return;
        }
        if self.must_wait(name, &reason) || self.code_is_in_flux(name) || self.runs_under_former_name(context)
        {
            return;
        }
        if self.awaits_build(context) || self.awaits_components(name) {
            return;
        }
        let settings = context.spec_with(&context.service.preflight);
        if let Some(job) = preflight {
            let Some(output) = self.collect(job) else { return };
            if job.is_outdated(settings) {
                self.emit(name, EventKind::Outdated { what: "preflight".into() });
                self.plan.linger = true;
                return self.restart_planned(name, reason);
            }
            let lost_a_dependency = matches!(self.blame_since(name, job.started), Blame::Restarted(_));
            if self.was_ended_by_reboot(job, &output) || (!output.exit.is_success() && lost_a_dependency) {
                self.plan.linger = true;
                return self.restart_planned(name, reason);
            }
            if output.is_cut_short() {
                return self.start_later(context, reason, &format!("preflight {}", output.summary()));
            }
            if !output.exit.is_success() {
                return self.failed_otherwise(
                    context,
                    Fault::new(Kind::PreflightFailed, format!("preflight {}", output.summary())),
                );
            }
        }
        if let Some(fault) = context
            .port
            .filter(|_| context.service.external.is_none())
            .and_then(|port| Some(port_conflict(port, self.seen.ports.get(&port)?)))
        {
            return self.block(context, reason, fault);
        }
        let checks = self.preflight(context);
        if preflight.is_some() || checks.is_empty() {
            return match &context.service.external {
                Some(external) => self.start_external(context, external, reason),
                None => self.launch(context, reason),
            };
        }
        let job = self.start_job(Work::Preflight(checks), context.service.preflight_timeout).about(settings);
        self.transition(name, Transition::BeginPreflight { reason, job });
        self.emit(name, EventKind::Preflight { job: job.id });
    }

    fn preflight(&self, context: ServiceContext<'_>) -> Vec<crate::model::command::Invocation> {
        let required = context.service.doctor.as_ref().filter(|doctor| doctor.required);
        let doctor = required.map(|_| self.config.own_command(&["doctor", context.name.as_str()]));
        doctor
            .into_iter()
            .chain(context.service.preflight.as_ref().map(|command| context.invocation(command)))
            .collect()
    }

    pub(super) fn block(&mut self, context: ServiceContext<'_>, reason: Reason, fault: Fault) {
        let name = context.name;
        self.obstructed(context, fault.clone());
        let is_news = !matches!(self.record(name).run, Run::Blocked { .. });
        self.transition(name, Transition::Block { reason, fault: fault.clone() });
        if is_news {
            self.emit(name, EventKind::Finding(fault.clone()));
        }
        self.find(name, fault);
    }

    /// The record of an instance that starts now.
    pub(super) fn instance(&self, context: ServiceContext<'_>, id: Mark) -> Instance {
        let (started, service) = (self.now.at, context.service);
        let ready = (!service.is_probed()).then_some(started);
        Instance {
            id,
            leader: None,
            started,
            spec: context.spec(),
            port: context.port,
            slot: context.slot,
            commit: None,
            external: service.external.is_some(),
            stop: service.stop_rule(),
            handed_over: false,
            depends_on: service.depends_on.to_vec(),
            env_files: None,
            no_unit: None,
            ready,
        }
    }

    /// Asks for a process. The record is saved before it exists, so that a kill in between leaves a
    /// mark to look for.
    pub(super) fn spawn(&mut self, context: ServiceContext<'_>, reason: Reason) -> Instance {
        let id = self.new_mark(Purpose::Service(context.name));
        self.await_first_beat(context, id);
        if matches!(&reason, Reason::Failure(fault) if fault.kind == Kind::NotListening) {
            self.health_of(id).listening = Some(Listening::Expected);
        }
        let (profile, own) =
            (self.profile_for(&reason, id), ServiceContext { instance: Some(id), ..context });
        self.emit(context.name, EventKind::Start { instance: id, reason: reason.clone() });
        self.plan.actions.push(Action::Launch {
            service: context.name.clone(),
            instance: id,
            invocation: profile.map_or_else(|| own.main(), |profile| own.main_in_profile(&profile)),
            input: context.service.stdin,
            role: if self.state.instance(context.name).is_some() { Role::Candidate } else { Role::Active },
            exit: context.exit_record(),
            stop: context.service.stop_rule(),
            reason,
        });
        self.instance(context, id)
    }

    pub(super) fn book_start(&mut self, name: &Name, reason: &Reason) {
        self.credit(name, &Topic::Outage, Remedy::of(reason));
        match reason {
            Reason::ConfigChanged => self.note_change(name, "an edit of its config".into()),
            Reason::Rebuilt => self.note_change(name, "a new build".into()),
            Reason::Mode { mode } => self.note_change(name, format!("the switch to the mode {mode}")),
            _ => {}
        }
        let (now, record) = (self.now.wall, self.state.service_mut(name));
        // A start for any other reason has done what the daily restart was for.
        record.daily_restart.take_if(|daily| daily.at <= now);
        record.total_restarts =
            record.total_restarts.saturating_add(matches!(reason, Reason::Failure(_)).into());
    }

    /// An incident that opens soon afterwards names it.
    pub(in crate::plan) fn note_change(&mut self, name: &Name, text: String) {
        let change = TimelineEntry { at: self.now.wall, text };
        if let Some(outage) = self.incident(name, &Topic::Outage) {
            outage.change = Some(change.clone());
        }
        self.state.service_mut(name).last_change = Some(Box::new(change));
    }

    fn launch(&mut self, context: ServiceContext<'_>, reason: Reason) {
        let Some(head) = self.clean_commit(context) else { return };
        let commit = self.commit_that_starts(context, head.clone().ok().flatten());
        if let (None, Err(cause)) = (&commit, head) {
            let warning = format!("this start will get no known-good tag: {cause}");
            self.emit(context.name, EventKind::Warning { warning });
        }
        self.book_start(context.name, &reason);
        let instance = Instance { commit, ..self.spawn(context, reason) };
        self.transition(context.name, Transition::Run(instance));
    }

    /// A start was cut short, or has failed for a lack that is tickwarden's own. It costs no budget.
    pub(super) fn start_later(&mut self, context: ServiceContext<'_>, reason: Reason, cause: &str) {
        // Each try is journalled, so one that keeps failing is made less often.
        let now = self.now.at;
        let lasted =
            self.incident(context.name, &Topic::Blind).map(|it| it.downtime(now)).unwrap_or_default();
        let pause = Span::millis(lasted.as_millis() / 10).clamp(SHORTAGE_PAUSE, Span::mins(1));
        self.take_down(context.name, reason, Down::Until(now + pause));
        self.cannot_tell(context, cause);
    }
}
