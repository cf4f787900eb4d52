//! Switches services between their modes: build while the old mode serves, then restart, or go back.
//!
//! A mode that was started is kept only once an instance has run well in it. A failed switch costs no budget.

use super::{Planner, Scope};
use crate::config::context::{DEFAULT_MODE, ServiceContext};
use crate::model::budget::Spent;
use crate::model::build::BuildNeed;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::job::{Job, Work};
use crate::model::mark::Fingerprint;
use crate::model::mode::{ModePhase, ModeSwitch};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::Span;
use crate::plan::lifecycle::{Asker, Want};

/// A service with no probe must have run this long for its start to count.
pub(super) const PROOF: Span = Span::secs(1);

impl<'a> Planner<'a> {
    /// Returns the id of the switch. `services` all have the mode `to`.
    pub fn request_mode(&mut self, to: &Name, services: &[Name]) -> Result<u64, Problem> {
        if let Some(switch) =
            self.state.mode_switch.as_ref().filter(|switch| switch.phase != ModePhase::Ended)
        {
            if switch.to == *to && services.iter().all(|name| switch.from.contains_key(name)) {
                return Ok(switch.id);
            }
            return Err(Problem::bad(format!("a switch to {} is under way", switch.to))
                .hint("try again when it has ended"));
        }
        for name in services {
            // A service that is stopped takes its mode at its next start.
            if let Err(denial) = self.may(name, Asker::Mode)
                && (self.is_updating(name) || !self.state.intent.stopped.contains(name))
            {
                return Err(denial.problem(format!("switch {name} to {to}")));
            }
        }
        let id = self.state.mode_switch.as_ref().map_or(1, |last| last.id.saturating_add(1));
        // One that is in the mode already takes part only to have its build brought up to date.
        let has_work = |name: &&Name| {
            self.context(name).map(|it| it.in_mode(Some(to))).is_some_and(|it| {
                !self.is_in_its_mode(it) || (it.build().is_some() && it.service.update.is_none())
            })
        };
        let changing: Vec<Name> = services.iter().filter(has_work).cloned().collect();
        for name in &changing {
            if let Some(context) = self.context(name) {
                self.adopt_build(context);
            }
            self.emit(name, EventKind::Request { command: format!("switch to the mode {to}") })
        }
        let from = changing
            .into_iter()
            .map(|name| (self.record(&name).mode.clone(), name))
            .map(|(mode, name)| (name, mode))
            .collect();
        let phase = ModePhase::Building { job: None, retried: false };
        let despite_pause = services.iter().any(|name| self.is_paused(name));
        *self.state.edit().mode_switch = Some(ModeSwitch {
            id,
            to: to.clone(),
            from,
            phase,
            despite_pause,
            failure: None,
            output: String::new(),
        });
        Ok(id)
    }

    /// Takes a failure for that of the switch, if one is starting this service. It then costs no budget.
    pub(super) fn fail_mode(&mut self, name: &Name, cause: &str) -> bool {
        let is_starting = |switch: &mut ModeSwitch| {
            matches!(switch.phase, ModePhase::Starting { .. }) && switch.from.contains_key(name)
        };
        let Some(mut switch) = self.state.edit().mode_switch.take_if(is_starting) else { return false };
        for (name, mode) in &switch.from {
            self.enter_mode(name, mode.clone(), Reason::ModeFailed { mode: switch.to.clone() });
        }
        self.end_switch(&mut switch, Some(format!("{name} did not start in that mode: {cause}")));
        *self.state.edit().mode_switch = Some(switch);
        self.plan.linger = true;
        true
    }

    fn enter_mode(&mut self, name: &Name, mode: Option<Name>, reason: Reason) {
        *self.state.edit_service(name).mode = mode;
        let spec = self.context(name).map(|context| context.spec());
        // One that was left running in the old mode needs no restart to go back to it.
        let is_back = matches!(reason, Reason::ModeFailed { .. })
            && self.state.instance(name).is_some_and(|it| {
                Some(it.spec) == spec && self.is_alive(it) && self.volatile.was_healthy(it)
            });
        if spec.is_some() && !is_back && self.take_over(name, Asker::Mode).is_ok() {
            self.revive_tree(name, &reason);
            if self.record(name).instance().is_none() {
                *self.state.edit_service(name).restarts = Spent::default();
            }
            let _ = self.request_change(name, Asker::Mode, Want::Restart, reason);
        }
    }

    /// Something that wins over the switch needs one of its services.
    pub(super) fn cancel_mode_switch(&mut self, why: &str) {
        let Some(mut switch) = self.state.mode_switch.clone() else { return };
        match switch.phase {
            ModePhase::Building { job, .. } => {
                if let Some(job) = job {
                    self.cancel_job(job);
                    for name in switch.from.keys() {
                        self.distrust_build(name, &switch.to);
                    }
                }
                self.end_switch(&mut switch, Some(why.to_owned()));
                *self.state.edit().mode_switch = Some(switch);
            }
            ModePhase::Starting { .. } => {
                if let Some(name) = switch.from.keys().next() {
                    self.fail_mode(name, why);
                }
            }
            ModePhase::Ended => {}
        }
    }

    fn end_switch(&mut self, switch: &mut ModeSwitch, failure: Option<String>) {
        for name in switch.from.keys() {
            let at_next_start = failure.is_none() && self.state.instance(name).is_none();
            self.emit(
                name,
                EventKind::ModeEnded { mode: switch.to.clone(), failure: failure.clone(), at_next_start },
            )
        }
        switch.phase = ModePhase::Ended;
        switch.failure = failure;
    }

    pub(super) fn advance_mode(&mut self, scope: &Scope) {
        let is_ours = |switch: &mut ModeSwitch| {
            switch.phase != ModePhase::Ended && switch.from.keys().all(|name| scope.covers(name))
        };
        let Some(mut switch) = self.state.edit().mode_switch.take_if(is_ours) else { return };
        let settings: Vec<_> = switch
            .from
            .keys()
            .filter_map(|name| Some(self.context(name)?.in_mode(Some(&switch.to))))
            .collect();
        let late = match switch.phase {
            ModePhase::Building { job, retried } => {
                self.build_mode(&mut switch, &settings, job, retried);
                None
            }
            // Time spent waiting for a dependency, a build or the host counts against no deadline.
            ModePhase::Starting { deadline }
                if self.was_before_this_boot(deadline)
                    || settings.iter().any(|&it| self.awaits_dependency(it.name) || self.is_building(it)) =>
            {
                switch.phase = self.starting_phase(&settings);
                None
            }
            ModePhase::Starting { deadline } => {
                match settings.iter().find_map(|&context| self.holds_mode_up(context)) {
                    None => {
                        self.end_switch(&mut switch, None);
                        None
                    }
                    Some((name, Some(cause))) => Some((name, cause)),
                    Some((name, None)) => {
                        (self.now.at > deadline).then(|| (name, "it did not become healthy in time".into()))
                    }
                }
            }
            ModePhase::Ended => None,
        };
        *self.state.edit().mode_switch = Some(switch);
        if let Some((name, cause)) = late {
            self.fail_mode(name, &cause);
        }
    }

    fn build_mode(
        &mut self,
        switch: &mut ModeSwitch,
        settings: &[ServiceContext<'a>],
        job: Option<Job>,
        retried: bool,
    ) {
        let has_mode = |it: &ServiceContext<'_>| {
            switch.to.as_str() == DEFAULT_MODE || it.service.modes.contains_key(&switch.to)
        };
        if !settings.iter().all(has_mode) {
            if let Some(job) = job {
                self.cancel_job(job);
            }
            return self.end_switch(switch, Some("the mode was removed from the config".into()));
        }
        let builds: Vec<_> = settings.iter().copied().filter(|it| it.build().is_some()).collect();
        let built_with = Fingerprint::of(settings.iter().map(|it| it.build_settings().0.to_string()));
        let is_outdated = job.is_some_and(|job| job.is_outdated(built_with));
        let output = match job.map(|job| self.collect(job)) {
            Some(None) => return,
            Some(Some(_)) if is_outdated => {
                switch.phase = ModePhase::Building { job: None, retried };
                for context in settings {
                    self.emit(context.name, EventKind::Outdated { what: "build".into() });
                }
                return self.build_mode(switch, settings, None, retried);
            }
            Some(Some(output)) if !output.is_cut_short() || retried => Some(output),
            _ if builds.is_empty() => None,
            None if builds
                .iter()
                .any(|&it| self.folder_is_being_built(it) || self.is_loading_its_build(it)) =>
            {
                return;
            }
            cut_short => {
                let timeouts = builds.iter().filter_map(|it| it.mode).map(|(_, mode)| mode.build_timeout);
                let timeout = timeouts.fold(Span::ZERO, |total, it| total + it);
                let order = |&context: &ServiceContext<'a>| {
                    let may_be_current = cut_short.is_none() && self.is_in_its_mode(context);
                    self.order_build(
                        context,
                        if may_be_current { BuildNeed::IfTheTreeDiffers } else { BuildNeed::Always },
                    )
                };
                let orders = builds.iter().filter_map(order).collect();
                let job = self.start_job(Work::Build(orders), timeout).about(built_with);
                switch.phase = ModePhase::Building { job: Some(job), retried: cut_short.is_some() };
                return;
            }
        };
        if let Some(output) = output.as_ref().filter(|output| !output.exit.is_success()) {
            for &context in &builds {
                if self.is_in_its_mode(context) {
                    self.note_failed_build(context);
                    self.call_off_restart(context.name, "the build has failed");
                }
            }
            switch.output = output.tail();
            return self.end_switch(switch, Some(format!("the build {}", output.summary())));
        }
        let book_builds = |planner: &mut Self| {
            for &context in &builds {
                if let Some(output) = &output {
                    planner.book_build(context, output);
                }
            }
        };
        if let Some(obstacle) = settings.iter().find_map(|it| self.obstacle_to_mode(it.name, switch)) {
            book_builds(self);
            return self.end_switch(switch, Some(format!("{obstacle}, and was left as it is")));
        }
        if settings.iter().any(|it| self.state.instance(it.name).is_some() && self.awaits_dependency(it.name))
        {
            return;
        }
        switch.phase = self.starting_phase(settings);
        book_builds(self);
        for &context in settings {
            let runs_newest = self.is_in_its_mode(context)
                && self.state.instance(context.name).is_some_and(|it| it.spec == context.spec())
                && !self.restart_is_due_for_build(context.name);
            if runs_newest {
                switch.from.remove(context.name);
            } else {
                self.enter_mode(
                    context.name,
                    Some(switch.to.clone()),
                    Reason::Mode { mode: switch.to.clone() },
                );
            }
        }
    }

    /// Why a service cannot be restarted in its new mode. One that is down on purpose takes it at its next start.
    fn obstacle_to_mode(&self, name: &Name, switch: &ModeSwitch) -> Option<String> {
        let stopped = &self.state.intent.stopped;
        if stopped.contains(name) {
            return None;
        }
        if !switch.despite_pause
            && let Err(denial) = self.may(name, Asker::WaitingMode)
        {
            return Some(format!("{name} {}", denial.condition()));
        }
        let is_running = self.state.instance(name).is_some();
        let stuck = self.stuck_dependencies(name).find(|other| is_running || !stopped.contains(*other))?;
        Some(format!("{name} depends on {stuck}, which is down"))
    }

    /// Whether a dependency is down and is coming back.
    pub(super) fn awaits_dependency(&self, name: &Name) -> bool {
        self.missing_dependency(name).is_some() && self.stuck_dependencies(name).next().is_none()
    }

    fn starting_phase(&self, settings: &[ServiceContext<'_>]) -> ModePhase {
        let patience = |it: &ServiceContext<'_>| {
            it.service.startup_grace + it.service.stop_rule().timeout + it.service.preflight_timeout
        };
        let least = self.config.interval.times(5).max(Span::mins(3));
        ModePhase::Starting {
            deadline: self.now.at + settings.iter().map(patience).fold(least, |total, it| total + it),
        }
    }

    /// The service, if it is not up yet, and the cause if it never will be.
    fn holds_mode_up(&mut self, context: ServiceContext<'a>) -> Option<(&'a Name, Option<String>)> {
        let name = context.name;
        match self.record(name).run.clone() {
            Run::Running(it)
                if it.spec == context.spec()
                    && self.is_alive(&it)
                    && self.volatile.was_healthy(&it)
                    && (context.service.is_probed() || self.now.at - it.started >= PROOF) =>
            {
                None
            }
            Run::Stopped | Run::Exited { .. } => None,
            Run::Due { .. } if context.lacks_release() => None,
            // A mode that has not run is not kept, unless the service is down on purpose.
            Run::Due { .. } if let Some(other) = self.stuck_dependencies(name).next() => {
                let is_on_purpose = self.state.intent.stopped.contains(other);
                (!is_on_purpose).then(|| (name, Some(format!("{other}, which it depends on, is down"))))
            }
            Run::Blocked { fault, .. } => Some((name, Some(fault.detail))),
            _ => Some((name, None)),
        }
    }
}
