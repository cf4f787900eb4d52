//! Moves an attempt through its phases, and always to an end.
//!
//! The phase is saved before its work starts, and each phase can be done again. So whichever command
//! looks next carries on, and a kill is no special case.

use super::{
    claims, components, data, decide, end, members, migration, passive, prepare, root, shared, switch,
    validate,
};
use crate::config::context::ServiceContext;
use crate::config::update::Update;
use crate::model::command::{CommandLine, Invocation, Output};
use crate::model::component::Batch;
use crate::model::copy::{Instance, Run};
use crate::model::event::EventKind;
use crate::model::incident::Topic;
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::release::{Release, SlotId};
use crate::model::rollout::Rollout;
use crate::model::text;
use crate::model::time::{Span, TimeLimit};
use crate::model::update::{
    Attempt, AttemptKind, AttemptState, Cause, Deployment, Interruption, Launch, MemberTurn, Phase,
    PhaseName, Task, Way,
};
use crate::model::volatile::DeploymentTally;
use crate::plan::jobs::{JobStatus, MOST_REPEATS, Terms};
use crate::plan::lifecycle::{Asker, Remark, Want};
use crate::plan::turn::Turn;

/// No route is this long, so a run that has passed so many phases would never end, and would keep the lock.
const MOST_PHASES_AT_ONCE: usize = 500;

/// Why a phase is not done. A phase that is done returns `Ok`.
pub(super) enum Halt {
    Wait,
    Goto(PhaseName),
    Fail {
        summary: String,
        output: String,
    },
    /// It cannot go on, through no fault of the release.
    Cancel(String),
    /// The phases that are left cannot run, and need not.
    Arrive,
    End(AttemptState, String),
}

pub(super) type PhaseResult<T = ()> = Result<T, Halt>;

pub(super) fn fail<T>(summary: impl Into<String>) -> PhaseResult<T> {
    Err(Halt::Fail { summary: summary.into(), output: String::new() })
}

/// One attempt, and all that its phases need.
pub(super) struct AttemptRun<'p, 'a> {
    pub turn: &'p mut Turn<'a>,
    /// The deployment, without the attempt.
    pub own: &'p mut Deployment,
    pub tally: &'p mut DeploymentTally,
    /// The deployment's name.
    pub name: &'a Name,
    /// The lead as it is at the beginning of the turn, in the active slot.
    pub service: ServiceContext<'a>,
    /// The member whose log explains a failure, if that is not the lead.
    pub culprit: Option<Name>,
    pub update: &'a Update,
    pub attempt: Attempt,
}

/// Takes the attempt out of the deployment while `work` runs. One that has ended goes into the history.
pub(super) fn with_attempt<'a>(
    turn: &mut Turn<'a>,
    name: &Name,
    own: &mut Deployment,
    tally: &mut DeploymentTally,
    work: impl FnOnce(&mut AttemptRun<'_, 'a>),
) {
    let lead = own.attempt.as_ref().and_then(|it| it.lead.as_ref()).unwrap_or(turn.config.first_copy(name));
    let Some(service) = turn.context(lead) else { return };
    let Some((update, name)) = service.service.update.as_deref().zip(service.service.deployment.as_ref())
    else {
        return;
    };
    let Some(attempt) = own.attempt.take() else { return };
    let mut run = AttemptRun { turn, own, tally, name, culprit: None, service, update, attempt };
    work(&mut run);
    let attempt = run.attempt;
    if attempt.end.is_none() {
        own.attempt = Some(attempt);
    } else {
        own.add_to_history(attempt);
    }
}

/// Aborts the attempt, unless it is on its way back already.
pub(super) fn interrupt(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment, why: &str, cause: Cause) {
    with_attempt(turn, name, own, &mut DeploymentTally::default(), |run| {
        if let Some(migration) = run.attempt.phase.migration_mut()
            && migration.task.job.is_running()
        {
            migration.interruption = Some(Interruption { why: why.to_owned(), by: cause });
            run.say("the migration is left to finish first");
        } else if !run.attempt.is_returning() {
            end::abort_attempt(run, why.to_owned(), String::new(), cause);
        }
    });
}

impl<'a> AttemptRun<'_, 'a> {
    /// Goes as far as it can without seeing what has come of its requests.
    pub fn advance(&mut self) {
        for step in 1.. {
            if self.attempt.end.is_some() || self.await_requests().is_err() {
                return;
            }
            let mut phase = self.attempt.phase.clone();
            let result = match step % MOST_PHASES_AT_ONCE {
                0 => Err(Halt::Cancel("its phases keep leading back to each other".into())),
                _ => self.work(&mut phase),
            };
            let interruption = phase.migration_mut().and_then(|it| it.interruption.clone());
            self.attempt.phase = phase;
            match result {
                Err(Halt::Wait) => return super::readiness::watch_meanwhile(self),
                Err(Halt::Fail { summary, output }) => {
                    end::abort_attempt(self, summary, output, Cause::Fault)
                }
                _ if let Some(Interruption { why, by }) = interruption
                    && !self.attempt.is_returning() =>
                {
                    end::abort_attempt(self, format!("{why}, after its migration"), String::new(), by)
                }
                Ok(()) => match self.attempt.next_phase() {
                    Some(PhaseName::StageRoot) if !root::promotes_root(self) => end::arrive(self),
                    Some(next) => self.enter(next),
                    None => end::arrive(self),
                },
                Err(Halt::Goto(other)) => self.enter(other),
                Err(Halt::Cancel(summary)) => end::abort_attempt(self, summary, String::new(), Cause::Cancel),
                Err(Halt::Arrive) => {
                    members::send_back_at_once(self);
                    end::arrive(self)
                }
                Err(Halt::End(state, summary)) => end::end(self, state, summary),
            }
        }
    }

    /// Passes once the view shows all that has been asked of the lifecycle, and the release that is active now.
    pub fn await_requests(&mut self) -> PhaseResult {
        if !self.turn.has_requests() && self.service.slot == self.slot_of(self.own.active.as_ref()) {
            return Ok(());
        }
        self.turn.step_again();
        Err(Halt::Wait)
    }

    fn work(&mut self, phase: &mut Phase) -> PhaseResult {
        if let Some(cause) = phase.launch_mut().and_then(|launch| launch.failure.take()) {
            return fail(cause);
        }
        prepare::follow_edits(self)?;
        validate::follow_edit(self)?;
        if claims::is_held_by_pause(self.turn, self.name, &self.attempt) {
            if let Phase::Validate { limit, .. }
            | Phase::Copies(MemberTurn { limit, .. })
            | Phase::Candidate { launch: Launch { limit, .. }, .. } = phase
            {
                limit.clear();
            }
            return Err(Halt::Wait);
        }
        members::keep_one_canary(self)?;
        members::keep_order(self)?;
        match phase {
            Phase::Fetch(task) => prepare::fetch(self, task),
            Phase::Verify(task) => prepare::verify(self, task),
            Phase::Schedule { planned } => prepare::schedule(self, planned),
            Phase::Prepare(task) => prepare::prepare(self, task),
            Phase::StageComponents(task) => {
                components::on_components(self, task, "preparation and tests", Batch::Stage)
            }
            Phase::Countdown(limit) => prepare::count_down(self, limit),
            Phase::Guard { planned, max_defer } => prepare::ask_guard(self, planned, max_defer),
            Phase::Decide => decide::decide(self),
            Phase::Candidate { launch, held } => switch::run_candidate(self, &mut launch.limit, held),
            Phase::Smoke(hook) => validate::smoke(self, hook)
                .and_then(|()| switch::go_public(self))
                .and_then(|()| passive::stand_by(self)),
            Phase::Trial { hook, limit } => validate::try_edit(self, hook, limit),
            Phase::Snapshot { task, limit } => data::snapshot(self, task, limit),
            Phase::RestoreData { migration, limit } => data::restore(self, &mut migration.task, limit),
            Phase::Dependencies(turn) => members::move_dependencies(self, turn),
            Phase::Members(turn) => members::move_others(self, turn),
            Phase::Copies(turn) => members::move_copies(self, turn),
            Phase::Promote(hook) if self.attempt.passive().is_some() => passive::promote(self, hook),
            Phase::Promote(hook) => switch::promote(self, hook),
            Phase::Point(hook) => switch::point(self, hook),
            Phase::Persist(task) => components::shut_components_down(self, task),
            Phase::Drain(hook) => switch::drain(self, hook),
            Phase::Stop(limit) => switch::stop_old(self, limit),
            Phase::CarryOver(migration) => shared::carry_over(self, &mut migration.task),
            Phase::Migrate { migration, limit } => migration::migrate(self, &mut migration.task, limit),
            Phase::MigrateComponents(task) => {
                components::on_components(self, task, "migration", Batch::Migrate)
            }
            Phase::Switch => switch::switch(self),
            Phase::Activate(task) if self.attempt.way() == Some(Way::InPlace) => {
                components::on_components(self, task, "activation", Batch::Reactivate)
            }
            Phase::Activate(task) => components::on_components(self, task, "activation", Batch::Activate),
            Phase::Start(launch) => switch::start_new(self, &mut launch.limit),
            Phase::Rehydrate(task) => components::on_components(self, task, "rehydration", Batch::Revive),
            Phase::Validate { hook, limit } => validate::validate(self, hook, limit),
            Phase::StageRoot(task) => root::stage_root(self, task),
            Phase::ApplyRoot(task) => root::apply_root(self, task),
            Phase::AwaitRoot { announced } => root::await_root(self, announced),
            Phase::RestoreRoot(task) => root::restore_root(self, task),
        }
    }

    /// What has to be started again after a reboot gets its whole time again.
    pub fn renew_limits(&mut self) {
        if self.attempt.phase.launch_mut().is_some() {
            self.enter(self.attempt.phase.name());
        }
        if let Some(turn) = self.attempt.phase.member_turn_mut() {
            turn.limit.clear();
            self.attempt.entered = self.turn.now;
        }
        if let Some((rules, root)) = self.update.root.as_ref().zip(self.attempt.root_mut()) {
            root.deadline = TimeLimit::after(self.turn.clock, rules.timeout);
        }
    }

    pub fn enter(&mut self, name: PhaseName) {
        self.reset_phase(name);
        self.attempt.entered = self.turn.now;
    }

    /// Kills the job of the phase that is left.
    pub fn reset_phase(&mut self, name: PhaseName) {
        if let Some(task) = std::mem::replace(&mut self.attempt.phase, Phase::begin(name)).task_mut() {
            task.job.cancel(self.turn);
        }
    }

    pub fn say(&mut self, note: impl Into<String>) {
        let what = EventKind::Update {
            attempt: self.attempt.order.id,
            phase: self.attempt.phase.name(),
            note: note.into(),
        };
        self.turn.incident(self.subject(), Topic::Update).emit(what);
    }

    /// Starts the limit, unless it is counting already. Returns whether it has started now.
    pub fn allow(&self, limit: &mut TimeLimit, span: Span) -> bool {
        limit.start(self.turn.clock, span)
    }

    /// Whether the attempt may go back to an earlier step, for something that was no fault of the release.
    pub fn may_retry(&mut self) -> bool {
        self.attempt.retries = self.attempt.retries.saturating_add(1);
        self.attempt.retries <= MOST_REPEATS.into()
    }

    /// Counts a step that is repeated because `dependency` went down under it. Too many of those end the attempt.
    pub fn excuse(&mut self, dependency: &Name) -> PhaseResult {
        self.attempt.excuses = self.attempt.excuses.saturating_add(1);
        match self.attempt.excuses > crate::plan::dependencies::MOST_EXCUSES {
            true if self.attempt.is_returning() => Err(Halt::Arrive),
            true => Err(Halt::Cancel(format!("{dependency}, which it depends on, keeps going down"))),
            false => Ok(()),
        }
    }

    /// The service in the slot of the release that the attempt is heading for.
    pub fn goal(&self) -> ServiceContext<'a> {
        self.attempt.goal().map_or(self.service, |release| self.service.in_slot(release.id))
    }

    /// As the lead's instances have it.
    pub fn slot_of(&self, release: Option<&Release>) -> Option<SlotId> {
        self.service.in_slot(release?.id).slot
    }

    /// The copy under whose name the deployment's events and incidents are.
    pub fn subject(&self) -> &'a Name {
        self.service.config.first_copy(self.name)
    }

    /// The copies that it moves, the lead among them.
    pub fn members(&self) -> &'a [Name] {
        match self.attempt.is_restart() {
            true => std::slice::from_ref(self.service.name),
            false => self.service.config.members(self.name),
        }
    }

    pub(super) fn reason(&self) -> Reason {
        let attempt = self.attempt.order.id;
        // A start that only mends what the attempt has disturbed is not held by a pause.
        let is_mending = self.attempt.is_returning() || self.attempt.phase.name() == PhaseName::Start;
        if self.attempt.order.action == AttemptKind::Edit && !is_mending {
            Reason::ConfigChanged
        } else if self.attempt.is_restart() {
            Reason::RollingRestart
        } else if self.attempt.is_installing() {
            Reason::Update { attempt }
        } else {
            Reason::Rollback { attempt }
        }
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.turn.is_stopped(self.service.name)
    }

    /// One that belongs to a handover is not the attempt's.
    pub(super) fn beside(&self) -> Option<&'a Instance> {
        let record = self.turn.copy(self.service.name);
        record.beside.as_ref().filter(|_| record.handover.is_none())
    }

    /// An update loses only to a stop, which has then taken the service down already.
    pub(super) fn request(&mut self, want: Want) {
        self.request_for(self.service.name, want);
    }

    pub(super) fn request_for(&mut self, member: &Name, want: Want) {
        let is_done = matches!(want, Want::KeepDown) && self.turn.copy(member).run == Run::Held;
        // Whatever it is may write to the data.
        self.attempt.data.is_exposed |= matches!(want, Want::Restart | Want::HandOver(_));
        if let Ok(permit) = self.turn.may(member, Asker::Update)
            && !is_done
        {
            self.turn.request(permit, want, self.reason());
        }
    }

    pub(super) fn retire_beside(&mut self) {
        if self.beside().is_some() {
            self.turn.tell(self.service.name, Remark::RetireBeside(self.reason()));
        }
    }

    /// Runs the phase's job and returns its output. `what` names it for people.
    pub fn job(
        &mut self,
        task: &mut Task,
        what: &str,
        timeout: Span,
        work: impl FnOnce(&Self) -> Work,
    ) -> PhaseResult<Output> {
        // Half a migration is not safe to run again, and a build would trust the half-written files that it finds.
        let is_repeatable = !matches!(self.attempt.phase.name(), PhaseName::Migrate | PhaseName::Prepare);
        self.job_on(if is_repeatable { Terms::REPEATABLE } else { Terms::ONCE }, task, what, timeout, work)
    }

    pub fn job_on(
        &mut self,
        terms: Terms,
        task: &mut Task,
        what: &str,
        timeout: Span,
        work: impl FnOnce(&Self) -> Work,
    ) -> PhaseResult<Output> {
        let status = task.job.poll(self.turn, terms);
        task.is_done = matches!(status, JobStatus::Done(_) | JobStatus::Failed(_));
        match status {
            JobStatus::Done(output) => return Ok(output),
            JobStatus::Failed(output)
                if output.is_cut_short()
                    && self.attempt.phase.name() == PhaseName::Prepare
                    && self.may_retry() =>
            {
                self.attempt.target = None;
                return Err(Halt::Goto(PhaseName::Fetch));
            }
            JobStatus::Failed(output) => {
                return Err(Halt::Fail {
                    summary: format!("{what} {}", output.summary()),
                    output: output.tail(),
                });
            }
            JobStatus::Running => return Err(Halt::Wait),
            JobStatus::Outdated => {
                self.turn.emit(self.subject(), EventKind::Outdated { what: format!("`{what}` command") })
            }
            JobStatus::Due => {}
        }
        let (work, is_for_member) = (work(self), self.attempt.phase.member_turn_mut().is_some());
        task.job.start(self.turn, terms, work, timeout);
        let member = self.attempt.rollout.as_ref().and_then(Rollout::at_work);
        let member = member.filter(|_| is_for_member).map(|it| format!(" for {}", it.name));
        self.say(format!("run {what}{}", member.unwrap_or_default()));
        Err(Halt::Wait)
    }

    /// Runs an optional hook, once in this phase.
    pub fn hook(
        &mut self,
        task: &mut Task,
        key: &str,
        line: Option<&CommandLine>,
        timeout: Span,
        place: impl FnOnce(&CommandLine) -> Invocation,
    ) -> PhaseResult {
        let Some(line) = line.filter(|_| !task.is_done) else { return Ok(()) };
        self.job(task, key, timeout, |run| Work::Commands(vec![run.describe_to(place(line))])).map(drop)
    }

    pub fn describe_to(&self, hook: Invocation) -> Invocation {
        let rev = self.attempt.goal().map(|release| text::one_line(&release.rev)).unwrap_or_default();
        hook.with("TICKWARDEN_ATTEMPT", self.attempt.order.id).with("TICKWARDEN_REV", rev)
    }
}
