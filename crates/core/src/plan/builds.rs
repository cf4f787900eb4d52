//! Keeps the build of a service's mode up to date with its code and settings.
//!
//! The running instance serves during a build, and is restarted only after one that has passed. Nothing starts while its
//! build is being written. A service with `update` is left out, since each release is built when it is prepared.

use super::lifecycle::{Asker, Want};
use super::modes::PROOF;
use super::{Planner, heal_key};
use crate::config::context::ServiceContext;
use crate::model::build::{
    Build, BuildNeed, BuildOrder, BuildOutcome, BuildResult, BuildState, RunningBuild,
};
use crate::model::command::Output;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::git::ObjectId;
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, Work};
use crate::model::mode::ModePhase;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::Span;

/// The mode whose build is kept up to date, if the service is in one.
fn built_mode(context: ServiceContext<'_>) -> Option<&Name> {
    context.build().filter(|_| context.service.update.is_none()).map(|(mode, _)| mode)
}

impl<'a> Planner<'a> {
    fn build_state(&mut self, name: &Name) -> &mut BuildState {
        self.state.edit_service(name).build.get_or_insert_default()
    }

    fn builds_of(&self, name: &Name) -> Option<&BuildState> {
        self.state.services.get(name)?.build.as_deref()
    }

    fn last_build(&self, context: ServiceContext<'_>) -> Option<&Build> {
        self.builds_of(context.name)?.last.get(built_mode(context)?)
    }

    fn build_need(&self, context: ServiceContext<'_>) -> Option<BuildNeed> {
        built_mode(context)?;
        match self.last_build(context) {
            Some(last) if last.settings == context.build_settings() => self.builds_of(context.name)?.wanted,
            _ => Some(BuildNeed::Always),
        }
    }

    /// The copies that run from the same build, the service itself included.
    fn sharing_build(&self, context: ServiceContext<'a>) -> Vec<ServiceContext<'a>> {
        let others = self.config.with_siblings(context.name).iter().filter(|it| *it != context.name);
        let others =
            others.filter_map(|it| self.context(it)).filter(|it| built_mode(*it) == built_mode(context));
        others.chain([context]).collect()
    }

    /// Whether the files that the service would start from are being written.
    pub(super) fn is_building(&self, context: ServiceContext<'_>) -> bool {
        let Some(mode) = built_mode(context) else { return false };
        self.config.with_siblings(context.name).iter().any(|name| {
            self.builds_of(name).is_some_and(|it| it.running.as_ref().is_some_and(|it| it.mode == *mode))
                || self.mode_being_built(name) == Some(mode)
        })
    }

    /// The mode for which a switch of the service is building.
    fn mode_being_built(&self, name: &Name) -> Option<&Name> {
        let switch = self.state.mode_switch.as_ref().filter(|it| it.from.contains_key(name))?;
        matches!(switch.phase, ModePhase::Building { job: Some(_), .. }).then_some(&switch.to)
    }

    pub(super) fn awaits_build(&self, context: ServiceContext<'_>) -> bool {
        self.is_building(context) || self.build_need(context).is_some()
    }

    pub(super) fn build_has_failed(&self, context: ServiceContext<'_>) -> bool {
        self.last_build(context).is_some_and(|it| it.outcome == BuildOutcome::Failed)
    }

    /// Whether its instance is so new that it may still be reading the files which a build would rewrite.
    pub(super) fn is_loading_its_build(&self, context: ServiceContext<'_>) -> bool {
        self.state.instance(context.name).filter(|_| self.is_in_its_mode(context)).is_some_and(|instance| {
            let patience = if instance.ready.is_none() { context.service.startup_grace } else { Span::ZERO };
            self.now.at - instance.started < patience.max(PROOF)
        })
    }

    /// Whether a build is under way that would get in the way of this service's own.
    pub(super) fn folder_is_being_built(&self, context: ServiceContext<'_>) -> bool {
        let shares_folder = |other: &Name| {
            self.context(other).is_some_and(|it| it.cwd() == context.cwd())
                || self.shares_code(other, context.name)
        };
        let is_at_work = |name: &&Name| {
            self.builds_of(name).is_some_and(|it| it.running.is_some())
                || self.mode_being_built(name).is_some()
        };
        self.state.services.keys().filter(is_at_work).any(shares_folder)
    }

    /// Whether two services are one, or have one repository.
    pub(super) fn shares_code(&self, one: &Name, other: &Name) -> bool {
        self.config.with_siblings(one).contains(other)
            || heal_key(self.config, one).is_some_and(|key| heal_key(self.config, other) == Some(key))
    }

    /// The code of `name` has changed, and with it that of every service in its repository.
    pub(super) fn want_builds(&mut self, name: &Name, need: BuildNeed) {
        for context in self.contexts() {
            if self.shares_code(name, context.name) {
                self.want_build(context, need);
            }
        }
    }

    pub(super) fn want_build(&mut self, context: ServiceContext<'_>, need: BuildNeed) {
        if built_mode(context).is_some() {
            self.adopt_build(context);
            let state = self.build_state(context.name);
            state.wanted = state.wanted.max(Some(need));
        }
    }

    /// The commit that a start from `head` really runs. A newer commit is built for the next one.
    pub(super) fn commit_that_starts(
        &mut self,
        context: ServiceContext<'_>,
        head: Option<ObjectId>,
    ) -> Option<ObjectId> {
        if built_mode(context).is_none() {
            return head;
        }
        let built = self.last_build(context).and_then(|it| it.code()?.commit.clone());
        let state = self.build_state(context.name);
        state.restart_due = false;
        if head.is_some() && std::mem::replace(&mut state.noticed, head.clone()) != head && built != head {
            state.wanted = Some(BuildNeed::IfTheTreeDiffers);
        }
        built
    }

    /// A service that was started before builds were tracked has one, and is not restarted to get another.
    pub(super) fn adopt_build(&mut self, context: ServiceContext<'_>) {
        let name = context.name;
        if context.service.modes.is_empty() || self.builds_of(name).is_some() {
            return;
        }
        let is_running = self.state.instance(name).is_some_and(|it| it.spec == context.spec());
        let state = self.build_state(name);
        if let Some(mode) = built_mode(context).filter(|_| is_running) {
            let build = Build { settings: context.build_settings(), outcome: BuildOutcome::OfUnknownCode };
            state.last.insert(mode.clone(), build);
        }
    }

    pub(super) fn advance_build(&mut self, context: ServiceContext<'a>) {
        let name = context.name;
        if self.builds_of(name).is_none() {
            return;
        }
        self.collect_build(context);
        let Some(mode) = built_mode(context) else {
            let state = self.build_state(name);
            state.wanted = None;
            state.restart_due = false;
            return self.close_by(name, &Topic::Build, Remedy::ConfigChange);
        };
        match self.build_need(context) {
            Some(need) if self.may_build(context) => {
                let Some(order) = self.order_build(context, need) else { return };
                let timeout = context.service.modes[mode].build_timeout;
                let job = self.start_job(Work::Build(vec![order]), timeout).about(context.build_settings());
                self.build_state(name).running = Some(RunningBuild { mode: mode.clone(), job });
                self.emit(name, EventKind::Build { mode: mode.clone() });
            }
            None if self.build_state(name).restart_due && !self.is_building(context) => {
                self.restart_on_new_build(context)
            }
            Some(_) | None => {}
        }
    }

    fn may_build(&mut self, context: ServiceContext<'_>) -> bool {
        let (name, is_paused) = (context.name, self.is_paused(context.name));
        let is_needed = match &self.record(name).run.clone() {
            Run::Due { reason, .. } | Run::Blocked { reason, .. } | Run::Preflight { reason, .. } => {
                !is_paused || reason.is_asked_for()
            }
            Run::Running(_) => !is_paused && !self.is_loading_its_build(context),
            Run::GaveUp { .. } => !is_paused && self.build_state(name).wanted.is_some(),
            Run::AwaitingExternalStart { .. } | Run::Held | Run::Stopped | Run::Exited { .. } => false,
        };
        let is_switching =
            self.state.mode_switch.as_ref().is_some_and(|it| {
                it.from.contains_key(name) && matches!(it.phase, ModePhase::Building { .. })
            });
        is_needed
            && !is_switching
            && self.missing_dependency(name).is_none()
            && !self.code_is_in_flux(name)
            && !self.folder_is_being_built(context)
    }

    /// The order for a build that starts now, which answers every wish for one so far.
    pub(super) fn order_build(&mut self, context: ServiceContext<'a>, need: BuildNeed) -> Option<BuildOrder> {
        let command = context.invocation(context.build()?.1);
        let need = self.build_need(context).map_or(need, |own| own.max(need));
        // The files of a service that is down may be what is wrong with it.
        let may_be_current =
            need != BuildNeed::Always && self.record(context.name).instances().next().is_some();
        let present = self.last_build(context).and_then(Build::code).filter(|_| may_be_current);
        let unless_tree = present.map(|code| code.tree.clone());
        if self.is_in_its_mode(context) {
            for copy in self.sharing_build(context) {
                // With no repository to ask, the word of whoever announced the change has to do.
                let is_announced = self.build_state(copy.name).wanted.take().is_some();
                self.build_state(copy.name).restart_due |= is_announced && copy.service.git.is_none();
            }
        }
        Some(BuildOrder { service: context.name.clone(), command, unless_tree })
    }

    pub(super) fn is_in_its_mode(&self, context: ServiceContext<'_>) -> bool {
        let name_of = |it: ServiceContext<'_>| it.mode.map(|(mode, _)| mode.clone());
        self.context(context.name).is_some_and(|now| name_of(now) == name_of(context))
    }

    pub(super) fn restart_is_due_for_build(&self, name: &Name) -> bool {
        self.builds_of(name).is_some_and(|it| it.restart_due)
    }

    pub(super) fn has_build_work(&self, name: &Name) -> bool {
        self.builds_of(name).is_some_and(|it| it.wanted.is_some() || it.running.is_some() || it.restart_due)
    }

    fn collect_build(&mut self, context: ServiceContext<'a>) {
        let name = context.name;
        let Some(RunningBuild { job, .. }) = self.build_state(name).running else { return };
        if self.state.intent.stopped.contains(name) || self.code_is_in_flux(name) {
            return self.cancel_build(name);
        }
        let Some(output) = self.collect(job) else { return };
        if job.is_outdated(context.build_settings()) {
            self.emit(name, EventKind::Outdated { what: "build".into() });
            return self.cancel_build(name);
        }
        if output.is_cut_short() && !std::mem::replace(&mut self.build_state(name).retried, true) {
            return self.cancel_build(name);
        }
        let state = self.build_state(name);
        state.running = None;
        state.retried = false;
        if output.exit.is_success() {
            self.book_build(context, &output)
        } else {
            self.fail_build(context, &output)
        }
    }

    pub(super) fn cancel_build(&mut self, name: &Name) {
        let running = self.state.edit_service(name).build.as_mut().and_then(|it| it.running.take());
        if let Some(RunningBuild { mode, job }) = running {
            self.cancel_job(job);
            self.distrust_build(name, &mode);
        }
    }

    /// A build was interrupted, and may have left its files half written.
    pub(super) fn distrust_build(&mut self, name: &Name, mode: &Name) {
        if let Some(last) = self.build_state(name).last.get_mut(mode) {
            last.outcome = BuildOutcome::OfUnknownCode;
        }
        if let Some(context) = self.context(name).filter(|it| built_mode(*it) == Some(mode)) {
            self.want_build(context, BuildNeed::Always);
        }
    }

    fn record_build(&mut self, context: ServiceContext<'_>, outcome: BuildOutcome) {
        if let Some(mode) = built_mode(context) {
            let build = Build { settings: context.build_settings(), outcome };
            self.build_state(context.name).last.insert(mode.clone(), build);
        }
    }

    /// `context` is in the mode that was built.
    pub(super) fn book_build(&mut self, context: ServiceContext<'a>, output: &Output) {
        let BuildResult { code, was_up_to_date } = match output.answer() {
            Some(JobAnswer::Built { built }) => built.get(context.name).cloned().unwrap_or_default(),
            _ => BuildResult::default(),
        };
        let result = match code.as_ref().and_then(|code| code.commit.as_ref()) {
            _ if was_up_to_date => "the build is up to date".to_owned(),
            Some(commit) => format!("built {commit:.12}"),
            None => "built".to_owned(),
        };
        self.emit(context.name, EventKind::BuildEnded { result });
        for copy in self.sharing_build(context) {
            let is_new = !was_up_to_date && (copy.service.git.is_some() || self.build_has_failed(copy));
            self.record_build(copy, code.clone().map_or(BuildOutcome::OfUnknownCode, BuildOutcome::Of));
            if self.is_in_its_mode(copy) {
                self.build_state(copy.name).restart_due |= is_new;
                self.close_by(copy.name, &Topic::Build, Remedy::Itself);
            }
        }
    }

    /// `context` is in the mode that was built, which is the service's present one.
    pub(super) fn note_failed_build(&mut self, context: ServiceContext<'a>) {
        for copy in self.sharing_build(context) {
            self.build_state(copy.name).restart_due = false;
            if self.last_build(copy).is_some() || self.state.instance(copy.name).is_some() {
                self.record_build(copy, BuildOutcome::Failed);
            }
        }
    }

    fn fail_build(&mut self, context: ServiceContext<'a>, output: &Output) {
        let (name, fault) =
            (context.name, Fault::new(Kind::BuildFailed, format!("the build {}", output.summary())));
        self.note_failed_build(context);
        if self.last_build(context).is_none() {
            // There is no older build to start from.
            if !matches!(self.record(name).run, Run::GaveUp { .. } | Run::Held) {
                self.failed_otherwise(context, fault);
            }
            return self.note_down(name, &Topic::Outage, "The build's output", &output.tail());
        }
        self.emit(name, EventKind::BuildEnded { result: fault.detail.clone() });
        self.call_off_restart(name, &fault.detail);
        if self.blame_build_on_fix(name, &output.tail()) {
            return;
        }
        // While it is being healed, the page at the end of that says it all.
        if self.incident(name, &Topic::Outage).is_some() {
            return self.note_down(name, &Topic::Outage, "The build's output", &output.tail());
        }
        self.open(name, Topic::Build, fault);
        self.note_down(name, &Topic::Build, "The build's output", &output.tail());
        let mode = context.mode.map(|(mode, _)| mode.to_string()).unwrap_or_default();
        let headline = format!("the build of {name} has failed, so it does not run its newest code");
        self.page(name, &Topic::Build, headline, format!("mode {mode} {name}"), FollowUp::Resolve);
    }

    fn restart_on_new_build(&mut self, context: ServiceContext<'_>) {
        let name = context.name;
        let want = match self.record(name).run.clone() {
            Run::GaveUp { .. } => Want::FreshStart,
            Run::Running(_) if self.is_ready_for_planned_restart(context, Asker::Build) => Want::Restart,
            Run::Running(_) | Run::Held => return,
            _ => return self.build_state(name).restart_due = false,
        };
        if self.request_change(name, Asker::Build, want, Reason::Rebuilt).is_ok() {
            self.build_state(name).restart_due = false;
        }
    }
}
