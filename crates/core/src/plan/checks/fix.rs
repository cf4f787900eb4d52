//! `action = { kind = "fix" }`: a finding goes through the same fixer and gate as a crash.
//!
//! The gate only earns a fix its commit. That stays if a reading from after the restart no longer has the finding.
//! In every other case it is reverted, also when the check leaves the config.

use crate::config::check::Check;
use crate::config::context::ServiceContext;
use crate::model::build::BuildNeed;
use crate::model::check::{AppliedFix, CheckFix, CheckItem, FixStage};
use crate::model::command::Output;
use crate::model::event::EventKind;
use crate::model::finding::Fault;
use crate::model::heal::{FindingToFix, FixState, HealJob, Patch, Progress, Rung};
use crate::model::incident::{Remedy, Topic};
use crate::model::job::{Job, Work};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::{Moment, Span};
use crate::plan::heal::{fix_settings, live_timeout, progress_of};
use crate::plan::lifecycle::{Asker, Want};
use crate::plan::{Planner, Scope};

const LONGEST_WAIT_TO_RESTART: Span = Span::mins(10);

/// One fix, and all that its stages need.
struct FixRun<'p, 'a> {
    planner: &'p mut Planner<'a>,
    check: &'p Name,
    key: &'p str,
    service: ServiceContext<'a>,
}

impl<'a> Planner<'a> {
    /// The fixes that are under way in a service's repository.
    pub(in crate::plan) fn check_fixes_in(&self, name: &Name) -> impl Iterator<Item = &CheckFix> {
        let all = self.state.checks.values().filter_map(|check| check.fix.as_ref());
        all.filter(move |fix| self.shares_code(&fix.service, name))
    }

    /// Whether the code may be changed for a check now. Crashes come first.
    fn may_change_code(&mut self, service: &Name) -> bool {
        self.may(service, Asker::Check).is_ok()
            && self.healing(service).is_none_or(|healing| healing.doing.is_none() && healing.fix.is_none())
    }

    pub(super) fn may_begin_fix(&mut self, service: &Name) -> bool {
        self.may_change_code(service)
            && !self.is_down(service)
            && self.check_fixes_in(service).next().is_none()
            && self.fixers_at_work() < self.config.max_fixers.get()
            && self.context(service).is_some_and(|context| !self.awaits_build(context))
    }

    pub(super) fn begin_fix(&mut self, check: &Name, service: ServiceContext<'_>, item: &CheckItem) {
        let Some(heal) = service.service.heal.as_deref() else { return };
        let (now, key) = (self.now.at, item.key.clone());
        if !self.code(service.name).fixes.spend_rate(heal.fix_budget(), now) {
            return self.end_fix(check, &key, "skipped, because today's limit of fixes is reached".into());
        }
        let finding = FindingToFix { check: check.clone(), key: key.clone(), detail: item.detail.clone() };
        let job = self.start_job(order(Rung::Fix, service.name, None, finding), heal.fix_timeout);
        let stage = FixStage::Making(job.about(fix_settings(service)));
        self.check_state(check).fix = Some(CheckFix { key, service: service.name.clone(), stage });
    }

    fn end_fix(&mut self, check: &Name, key: &str, result: String) {
        self.emit_on(
            check,
            &Topic::Finding(key.to_owned()),
            EventKind::RepairEnded { key: key.to_owned(), result },
        );
        if let Some(rules) = self.config.checks.get(check) {
            self.await_effect(check, rules, key);
        }
    }

    /// Gives the fix's stage to `step`, which returns the next one, or `None` at the end.
    fn with_fix(
        &mut self,
        check: &Name,
        step: impl FnOnce(&mut FixRun<'_, 'a>, FixStage) -> Option<FixStage>,
    ) {
        let Some(CheckFix { key, service, stage }) = self.check_state(check).fix.take() else { return };
        let Some(context) = self.context(&service).filter(|it| it.service.git.is_some()) else {
            if let Some(job) = stage.job().filter(|_| !stage.changes_live_tree()) {
                self.cancel_job(job);
            }
            return self.end_fix(
                check,
                &key,
                format!("left as it is, because {service} has no repository any more"),
            );
        };
        let next = step(&mut FixRun { planner: self, check, key: &key, service: context }, stage);
        self.check_state(check).fix = next.map(|stage| CheckFix { key, service, stage });
    }

    fn checks_with_fix(&self, is_meant: impl Fn(&CheckFix) -> bool) -> Vec<Name> {
        let meant = self.state.checks.iter().filter(|(_, state)| state.fix.as_ref().is_some_and(&is_meant));
        meant.map(|(check, _)| check.clone()).collect()
    }

    pub(in crate::plan) fn advance_check_fixes(&mut self, scope: &Scope) {
        for check in self.checks_with_fix(|fix| scope.covers(&fix.service)) {
            self.with_fix(&check, |run, stage| run.advance(stage));
        }
    }

    /// A reading has this finding.
    pub(super) fn weigh_fix(&mut self, check: &Name, item: &CheckItem, taken: Moment) {
        self.with_fix(check, |run, stage| match stage {
            stage if run.key != item.key => Some(stage),
            FixStage::Ready(patch) if run.planner.may_change_code(run.service.name) => {
                Some(run.apply(patch, false))
            }
            FixStage::OnTrial { fix, verdict_at, .. } if taken >= verdict_at => {
                Some(run.reject(fix, "the finding is still there"))
            }
            stage => Some(stage),
        });
    }

    /// A whole reading has only the `standing` findings.
    pub(super) fn end_fix_if_gone(&mut self, check: &Name, standing: &[&String], taken: Moment) {
        if self.check_state(check).fix.as_ref().is_none_or(|fix| standing.contains(&&fix.key)) {
            return;
        }
        self.with_fix(check, |run, stage| match stage {
            FixStage::Making(_) | FixStage::Ready(_) => {
                run.planner.credit(check, &run.topic(), Remedy::Itself);
                run.drop_unapplied(&stage, "the finding has gone")
            }
            FixStage::OnTrial { fix, verdict_at, .. } if taken >= verdict_at && run.is_running_well() => {
                run.planner.credit(check, &run.topic(), Remedy::Fix);
                run.end(format!("a new reading confirms the fix {:.12}", fix.commit))
            }
            stage => Some(stage),
        });
    }

    /// Returns whether a fix takes the blame for a failed build. It is reverted, so nobody needs to be paged for that.
    pub(in crate::plan) fn blame_build_on_fix(&mut self, name: &Name, output: &str) -> bool {
        let checks =
            self.checks_with_fix(|fix| fix.stage.is_committed() && self.shares_code(&fix.service, name));
        for check in &checks {
            if let Some(key) = self.check_state(check).fix.as_ref().map(|fix| fix.key.clone()) {
                self.note_down(check, &Topic::Finding(key), "The build's output", output);
            }
        }
        !checks.is_empty()
    }

    /// A service has failed. If it was started from a fix that is not confirmed yet, that cannot stay.
    pub(in crate::plan) fn fail_check_fixes(&mut self, name: &Name, fault: &Fault) {
        let started = self.state.instance(name).map_or(self.now.at, |instance| instance.started);
        for check in self.checks_with_fix(|fix| self.shares_code(&fix.service, name)) {
            self.with_fix(&check, |run, stage| match stage {
                FixStage::Restarting { fix, .. } | FixStage::OnTrial { fix, .. } if started >= fix.at => {
                    Some(run.reject(fix, &format!("{name} has failed: {fault}")))
                }
                stage => Some(stage),
            });
        }
    }
}

fn order(rung: Rung, service: &Name, fix: Option<FixState>, finding: FindingToFix) -> Work {
    let (service, finding) = (service.clone(), Some(finding));
    Work::Heal(HealJob {
        rung,
        service,
        crashes: Vec::new(),
        diagnosis: None,
        fix,
        wanted_tag: None,
        finding,
    })
}

impl<'a> FixRun<'_, 'a> {
    fn topic(&self) -> Topic {
        Topic::Finding(self.key.to_owned())
    }

    /// The check, for as long as it still wants this service fixed.
    fn rules(&self) -> Option<&'a Check> {
        let config = self.planner.config;
        config
            .checks
            .get(self.check)
            .filter(|it| it.service_to_fix(config) == Some(Ok(self.service.name.clone())))
    }

    fn is_paused(&self) -> bool {
        self.planner.is_paused(self.service.name) || self.planner.is_paused(self.check)
    }

    fn advance(&mut self, stage: FixStage) -> Option<FixStage> {
        let (rules, now) = (self.rules(), self.planner.now.at);
        match (stage, rules) {
            (stage @ (FixStage::Making(_) | FixStage::Ready(_)), None) => {
                self.drop_unapplied(&stage, "the check has changed")
            }
            (stage @ (FixStage::Making(_) | FixStage::Ready(_)), _) if self.is_stopped() => {
                self.refund_attempt();
                self.drop_unapplied(&stage, "the service was stopped")
            }
            (FixStage::Making(job), _) => self.collect_making(job),
            (stage @ FixStage::Ready(_), _) => Some(stage),
            (FixStage::Applying { patch, job, retried }, _) => self.collect_applying(patch, job, retried),
            (FixStage::Restarting { fix, .. } | FixStage::OnTrial { fix, .. }, None) => {
                Some(self.reject(fix, "the check has changed"))
            }
            (FixStage::Restarting { fix, .. } | FixStage::OnTrial { fix, .. }, _) if self.is_stopped() => {
                self.refund_attempt();
                Some(self.reject(fix, "the service was stopped"))
            }
            (FixStage::Restarting { fix, deadline }, Some(rules)) => {
                Some(self.restart_on_fix(rules, fix, deadline))
            }
            (FixStage::OnTrial { fix, verdict_at, deadline }, Some(rules)) => {
                Some(match self.is_waiting(deadline) {
                    true => {
                        FixStage::OnTrial { fix, verdict_at, deadline: deadline.max(self.deadline(rules)) }
                    }
                    false if now > deadline => self.reject(fix, "no reading has confirmed it in time"),
                    false => FixStage::OnTrial { fix, verdict_at, deadline },
                })
            }
            (FixStage::Reverting { fix, job, retried }, _) => self.revert(fix, job, retried),
            (FixStage::RestartingBack { fix, reverted }, _) => self.restart_back(fix, reverted),
        }
    }

    /// A fix that a person has interrupted has not failed.
    fn refund_attempt(&mut self) {
        if let Some(case) = self.planner.check_state(self.check).cases.get_mut(self.key) {
            case.attempts = Default::default();
        }
    }

    fn is_stopped(&self) -> bool {
        self.planner.state.intent.stopped.contains(self.service.name)
    }

    /// Whether time is going into something that is not the fix's fault.
    fn is_waiting(&self, deadline: Moment) -> bool {
        self.is_paused()
            || self.planner.is_building(self.service)
            || self.planner.awaits_dependency(self.service.name)
            || self.planner.was_before_this_boot(deadline)
    }

    fn deadline(&self, rules: &Check) -> Moment {
        let to_stall = rules.stall.map_or(Span::ZERO, |stall| stall.busy_for.max(stall.idle_for));
        let to_read = self.planner.config.interval.times(3).max(rules.action_timeout);
        self.planner.now.at + rules.budget.backoff.first + to_stall + to_read
    }

    fn is_running_well(&self) -> bool {
        !self.planner.is_down(self.service.name)
    }

    fn end(&mut self, result: String) -> Option<FixStage> {
        self.planner.end_fix(self.check, self.key, result);
        None
    }

    fn drop_unapplied(&mut self, stage: &FixStage, why: &str) -> Option<FixStage> {
        if let Some(job) = stage.job() {
            self.planner.cancel_job(job);
        }
        self.end(format!("cancelled, because {why}"))
    }

    fn start_on_live_tree(&mut self, rung: Rung, fix: FixState) -> Job {
        let finding =
            FindingToFix { check: self.check.clone(), key: self.key.to_owned(), detail: String::new() };
        self.planner.emit_on(self.check, &self.topic(), EventKind::Rung { rung });
        self.planner.start_job(order(rung, self.service.name, Some(fix), finding), live_timeout(self.service))
    }

    /// Journals how a job has ended.
    fn book(&mut self, rung: Rung, output: &Output) -> Progress {
        let (progress, topic) = (progress_of(output), self.topic());
        let (result, way_back) = (progress.summary.clone(), progress.way_back.clone());
        self.planner.note_down(
            self.check,
            &topic,
            &format!("To get the work back ({rung})"),
            &way_back.join("\n"),
        );
        let error = (!output.exit.is_success()).then(|| result.clone());
        self.planner.emit_on(self.check, &topic, EventKind::RungEnded { rung, result, way_back, error });
        progress
    }

    fn collect_making(&mut self, job: Job) -> Option<FixStage> {
        let Some(output) = self.planner.collect(job) else { return Some(FixStage::Making(job)) };
        if job.is_outdated(fix_settings(self.service)) {
            return self.end(EventKind::Outdated { what: "fix".into() }.to_string());
        }
        let Some(FixState::Ready(patch)) = self.book(Rung::Fix, &output).fix else {
            return self.end("there is no fix".into());
        };
        self.planner.check_state(self.check).repaired = Some(self.planner.now.at);
        Some(FixStage::Ready(patch))
    }

    fn apply(&mut self, patch: Patch, retried: bool) -> FixStage {
        let job = self.start_on_live_tree(Rung::ApplyFix, FixState::Ready(patch.clone()));
        FixStage::Applying { patch, job, retried }
    }

    fn collect_applying(&mut self, patch: Patch, job: Job, retried: bool) -> Option<FixStage> {
        let Some(output) = self.planner.collect(job) else {
            return Some(FixStage::Applying { patch, job, retried });
        };
        if output.is_cut_short() && !retried {
            return Some(self.apply(patch, true));
        }
        let Some(FixState::Applied { commit }) = self.book(Rung::ApplyFix, &output).fix else {
            return self.end("the fix was not applied".into());
        };
        self.planner.want_builds(self.service.name, BuildNeed::Always);
        self.planner.plan.linger = true;
        let at = self.planner.now.at;
        let deadline = self.rules().map_or(at, |rules| self.deadline(rules));
        Some(FixStage::Restarting { fix: AppliedFix { commit, at }, deadline })
    }

    /// Like any planned restart, it waits for the build, the guard and the end of a pause. It is asked for again and
    /// again, so it also waits until it would not be called off.
    fn restart_when_possible(&mut self) {
        if !self.is_paused()
            && self.planner.is_ready_for_planned_restart(self.service, Asker::Check)
            && self.planner.can_start_as_it_is(self.service) == Some(Ok(()))
        {
            let reason = Reason::Check { check: self.check.clone() };
            let _ = self.planner.request_change(self.service.name, Asker::Check, Want::Restart, reason);
        }
    }

    fn restart_back(&mut self, fix: AppliedFix, reverted: Moment) -> Option<FixStage> {
        let (name, now) = (self.service.name, self.planner.now.at);
        if !self.planner.state.instance(name).is_some_and(|it| (fix.at..reverted).contains(&it.started)) {
            return self.end("the fix is reverted".into());
        }
        if now - reverted > LONGEST_WAIT_TO_RESTART
            && !self.is_paused()
            && !self.planner.is_building(self.service)
        {
            return self.give_up(&format!(
                "has reverted its fix, and could not restart {name}, which still runs it"
            ));
        }
        if !self.planner.build_has_failed(self.service) {
            self.restart_when_possible();
        }
        Some(FixStage::RestartingBack { fix, reverted })
    }

    fn give_up(&mut self, why: &str) -> Option<FixStage> {
        self.planner.check_state(self.check).cases.entry(self.key.to_owned()).or_default().hopeless = true;
        self.planner.call_person(self.check, &self.topic(), why);
        self.end(format!("it {why}"))
    }

    fn restart_on_fix(&mut self, rules: &Check, fix: AppliedFix, deadline: Moment) -> FixStage {
        let (name, now) = (self.service.name, self.planner.now.at);
        if !self.planner.awaits_build(self.service) && self.planner.build_has_failed(self.service) {
            return self.reject(fix, "its build has failed");
        }
        if self.planner.state.instance(name).is_some_and(|instance| instance.started < fix.at) {
            self.restart_when_possible();
        }
        let runs_fix = match &self.planner.record(name).run {
            Run::Running(instance) => instance.started >= fix.at && instance.ready.is_some(),
            // What it has left behind is all that there is to read.
            Run::Exited { exit, .. } => exit.is_success(),
            _ => false,
        };
        if runs_fix {
            self.planner.volatile.checks.entry(self.check.clone()).or_default().tracks.remove(self.key);
            FixStage::OnTrial {
                fix,
                verdict_at: now + rules.budget.backoff.first,
                deadline: self.deadline(rules),
            }
        } else if self.is_waiting(deadline) {
            FixStage::Restarting { fix, deadline: deadline.max(self.deadline(rules)) }
        } else if now > deadline {
            self.reject(fix, &format!("{name} was not running it in time"))
        } else {
            FixStage::Restarting { fix, deadline }
        }
    }

    fn reject(&mut self, fix: AppliedFix, why: &str) -> FixStage {
        let result = format!("the fix {:.12} is not confirmed: {why}", fix.commit);
        self.planner.emit_on(
            self.check,
            &self.topic(),
            EventKind::RepairEnded { key: self.key.to_owned(), result },
        );
        self.planner.credit(self.check, &self.topic(), Remedy::Itself);
        self.planner.plan.linger = true;
        FixStage::Reverting { fix, job: None, retried: false }
    }

    fn revert(&mut self, fix: AppliedFix, job: Option<Job>, retried: bool) -> Option<FixStage> {
        let name = self.service.name;
        let Some(output) = job.and_then(|job| self.planner.collect(job)) else {
            let may_start =
                job.is_none() && !self.planner.is_paused(name) && !self.planner.code_is_in_flux(name);
            let started = may_start.then(|| {
                self.start_on_live_tree(Rung::UndoFix, FixState::Applied { commit: fix.commit.clone() })
            });
            return Some(FixStage::Reverting { fix, job: job.or(started), retried });
        };
        if output.is_cut_short() && !retried {
            return self.revert(fix, None, true);
        }
        self.book(Rung::UndoFix, &output);

        for other in self.planner.config.services.keys() {
            if self.planner.shares_code(name, other) && self.planner.state.instance(other).is_some() {
                self.planner.forget_commit(other);
            }
        }

        self.planner.plan.linger = true;
        if !output.exit.is_success() {
            return self
                .give_up(&format!("could not revert its fix {:.12}, which is not confirmed", fix.commit));
        }
        self.planner.want_builds(name, BuildNeed::IfTheTreeDiffers);
        Some(FixStage::RestartingBack { fix, reverted: self.planner.now.at })
    }
}
