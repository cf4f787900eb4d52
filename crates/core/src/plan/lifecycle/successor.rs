//! A working process is stopped for a restart only if its successor can be started.
//!
//! An operator's command, an edit, an update and a dependency ask before they decide. Any other stop is checked
//! just before its signal, and is called off if it would leave the service down.

use super::transitions::Transition;
use crate::config::context::ServiceContext;
use crate::model::command::Invocation;
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::observation::{Listener, Question};
use crate::model::reason::Reason;
use crate::model::service::{Run, StopPhase, Stopping};
use crate::plan::Planner;
use crate::plan::health::port_conflict;

impl Planner<'_> {
    /// Whether the program, the folder and the env files are there, and no stranger has the port. `None` until
    /// that has been looked at.
    pub(in crate::plan) fn can_start(&mut self, context: ServiceContext<'_>) -> Option<Result<(), String>> {
        self.can_run(context, context.main())
    }

    pub(super) fn can_run(
        &mut self,
        context: ServiceContext<'_>,
        command: Invocation,
    ) -> Option<Result<(), String>> {
        if context.service.external.is_some() {
            return self.can_start_external(context);
        }
        let is_ours_now = |port| {
            self.state
                .services
                .get(context.name)
                .is_some_and(|record| record.instances().any(|it| it.port == Some(port)))
        };
        if let Some(port) = context.port.filter(|&port| !is_ours_now(port))
            && let Some(holder @ Listener::Stranger(_)) = self.seen.ports.get(&port)
        {
            return Some(Err(port_conflict(port, holder).detail));
        }
        // A preflight command or a build may be what puts the rest there.
        if context.service.preflight.is_some() || self.awaits_build(context) {
            return Some(Ok(()));
        }
        self.finds_program(context, command)
    }

    /// For a restart that is not checked again once a build has ended, and so cannot count on that build.
    pub(in crate::plan) fn can_start_as_it_is(
        &mut self,
        context: ServiceContext<'_>,
    ) -> Option<Result<(), String>> {
        self.can_run_as_it_is(context, context.main())
    }

    fn can_run_as_it_is(
        &mut self,
        context: ServiceContext<'_>,
        command: Invocation,
    ) -> Option<Result<(), String>> {
        match self.can_run(context, command.clone())? {
            Ok(()) if context.service.preflight.is_none() && context.service.external.is_none() => {
                self.finds_program(context, command)
            }
            verdict => Some(verdict),
        }
    }

    fn finds_program(
        &mut self,
        context: ServiceContext<'_>,
        command: Invocation,
    ) -> Option<Result<(), String>> {
        let key = (context.name.clone(), command.clone());
        self.ask(Question::Startable(context.name.clone(), Box::new(command)), |answers| {
            answers.current_look.startable.get(&key).cloned()
        })
    }

    /// Whether an answer is still to come that may decide on a stop, or call one off.
    pub(super) fn is_looking_at_a_successor(&self) -> bool {
        self.plan
            .questions
            .iter()
            .any(|question| matches!(question, Question::Startable(..) | Question::ExternalProcess(_)))
    }

    /// A restart waits for the build that its start would wait for.
    pub(super) fn serves_during_build(&self, name: &Name) -> bool {
        self.state.services.get(name).is_some_and(|it| matches!(it.run, Run::Due { .. }))
            && self.context(name).is_some_and(|context| self.is_building(context))
    }

    /// Leaves the service running, if it is to be restarted and has not had its signal yet.
    pub(in crate::plan) fn call_off_restart(&mut self, name: &Name, cause: &str) {
        let seen = self.seen;
        let record = self.state.service_mut(name);
        let is_untouched = |stop: &Stopping| {
            stop.phase == StopPhase::Queued
                && stop.reason.is_on_purpose()
                && seen.families.get(&stop.instance.id).is_some_and(|family| family.leader.is_some())
        };
        if matches!(record.run, Run::Due { .. })
            && let Some(index) = record.stopping.iter().position(is_untouched)
        {
            let Stopping { instance, .. } = record.stopping.remove(index);
            self.transition(name, Transition::Run(instance));
            self.emit(name, EventKind::RestartCalledOff { cause: cause.to_owned() });
        }
    }

    /// Those who stop a service for any other reason have asked before they decided on it.
    fn needs_successor(&mut self, name: &Name, stopping: &Stopping) -> bool {
        let is_for_restart = matches!(
            stopping.reason,
            Reason::Group { .. }
                | Reason::Check { .. }
                | Reason::Mode { .. }
                | Reason::Profile { .. }
                | Reason::ManualRevert
                | Reason::Daily
                | Reason::Rebuilt
        );
        is_for_restart
            && self.volatile.was_healthy(&stopping.instance)
            && stopping.phase == StopPhase::Queued
            && self.seen.families.get(&stopping.instance.id).is_some_and(|family| family.leader.is_some())
            && matches!(self.record(name).run, Run::Due { .. })
    }

    /// Returns whether the stop was called off.
    pub(super) fn call_off_if_in_vain(&mut self, name: &Name, stopping: &Stopping) -> bool {
        let Some(context) = self.context(name).filter(|_| self.needs_successor(name, stopping)) else {
            return false;
        };
        let stuck = self.stuck_dependencies(name).next();
        let command = match self.profile_of(&stopping.reason) {
            Some(profile) => context.main_in_profile(profile),
            None => context.main(),
        };
        let verdict = match stuck {
            Some(other) => Some(Err(format!("{other}, which it depends on, is down"))),
            // The stop waits for a build that has begun, and is then checked again.
            None if self.is_building(context) => self.can_run(context, command),
            None => self.can_run_as_it_is(context, command),
        };
        let Some(Err(cause)) = verdict else { return false };
        self.transition(name, Transition::Run(stopping.instance.clone()));
        self.emit(name, EventKind::RestartCalledOff { cause: cause.clone() });
        if matches!(stopping.reason, Reason::Profile { .. }) {
            self.cancel_profile(&cause);
        } else if !self.fail_mode(name, &cause) && stuck.is_none() {
            // A dependency that is down has its own page.
            self.hold_edit(name, &cause);
        }
        true
    }
}
