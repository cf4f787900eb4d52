//! Moves an update attempt through its phases, and always to an end.
//!
//! The phase is saved before its work starts, and each phase can be done again. So whichever command
//! looks next carries on, and a kill is no special case.

mod clearance;
mod component_control;
mod components;
mod decide;
mod end;
mod poll;
mod prepare;
mod proxy;
mod request;
mod root;
mod shared;
mod slots;
mod switch;
mod validate;

pub use request::UpdateRequest;

use super::Planner;
use crate::config::context::ServiceContext;
use crate::config::update::Update;
use crate::model::command::{CommandLine, Invocation, Output};
use crate::model::component::Batch;
use crate::model::event::EventKind;
use crate::model::incident::Topic;
use crate::model::job::Work;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::text;
use crate::model::time::Span;
use crate::model::update::{
    Attempt, AttemptState, Cause, Interruption, Launch, Phase, PhaseName, Task, TimeLimit, Updates, Way,
};

/// How often one attempt repeats a step that a kill or a reboot cut short.
const MOST_RETRIES: usize = 3;

/// Why a phase is not done. A phase that is done returns `Ok`.
enum Halt {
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

type PhaseResult<T = ()> = Result<T, Halt>;

fn fail<T>(summary: impl Into<String>) -> PhaseResult<T> {
    Err(Halt::Fail { summary: summary.into(), output: String::new() })
}

/// One attempt, and all that its phases need.
struct AttemptRun<'p, 'a> {
    planner: &'p mut Planner<'a>,
    /// The service as it is now, in the active slot.
    service: ServiceContext<'a>,
    update: &'a Update,
    attempt: Attempt,
}

impl<'a> Planner<'a> {
    pub(super) fn updates(&mut self, name: &Name) -> &mut Updates {
        self.state.edit_service(name).updates.get_or_insert_default()
    }

    pub(super) fn is_updating(&self, name: &Name) -> bool {
        self.state.updates(name).is_some_and(|it| it.attempt.is_some())
    }

    pub(super) fn update_owns(&self, name: &Name) -> bool {
        self.state.updates(name).is_some_and(|it| it.owns_service())
    }

    /// Takes the attempt out of the state while `work` runs. One that has ended goes into the history.
    fn with_attempt(&mut self, name: &Name, work: impl FnOnce(&mut AttemptRun<'_, 'a>)) {
        let Some(service) = self.context(name) else { return };
        let Some(update) = service.service.update.as_deref() else { return };
        let Some(attempt) = self.updates(name).attempt.take() else { return };
        let mut run = AttemptRun { planner: self, service, update, attempt };
        work(&mut run);
        let attempt = run.attempt;
        let updates = self.updates(name);
        if attempt.end.is_none() {
            updates.attempt = Some(attempt);
        } else {
            updates.history.drain(..updates.history.len().saturating_sub(Updates::MOST_HISTORY - 1));
            updates.history.push_back(attempt);
        }
    }

    pub(super) fn advance_update(&mut self, context: ServiceContext<'a>) {
        let name = context.name;
        let Some(update) = context.service.update.as_deref() else {
            self.abandon_update(name);
            return;
        };
        self.with_attempt(name, |run| run.advance());
        self.prune(context);
        self.collect_component_switch(name);
        self.follow_stop_with_components(name);
        self.poll_source(context, update);
        if self.begin_queued(name) {
            self.with_attempt(name, |run| run.advance());
        }
        self.report_quarantines(name);
        self.follow_port(self.refreshed(context));
        self.point_links(context);
    }

    /// Tells the attempt that an instance could not be started. It counts only in a phase that asked for one.
    pub(super) fn report_failed_launch(&mut self, name: &Name, cause: String) {
        if let Some(launch) = self.updates(name).attempt.as_mut().and_then(|it| it.phase.launch_mut()) {
            launch.failure = Some(cause);
        }
        self.plan.linger = true;
    }
}

impl<'a> AttemptRun<'_, 'a> {
    /// Goes as far as it can.
    fn advance(&mut self) {
        while self.attempt.end.is_none() {
            let mut phase = self.attempt.phase.clone();
            let result = self.work(&mut phase);
            let interruption = phase.migration_mut().and_then(|it| it.interruption.clone());
            self.attempt.phase = phase;
            match result {
                Err(Halt::Wait) => return,
                Err(Halt::Fail { summary, output }) => self.abort_attempt(summary, output, Cause::Fault),
                _ if let Some(Interruption { why, by }) = interruption
                    && !self.attempt.is_returning() =>
                {
                    self.abort_attempt(format!("{why}, after its migration"), String::new(), by)
                }
                Ok(()) => match self.attempt.next_phase() {
                    Some(PhaseName::StageRoot) if !self.promotes_root() => self.arrive(),
                    Some(next) => self.enter(next),
                    None => self.arrive(),
                },
                Err(Halt::Goto(other)) => self.enter(other),
                Err(Halt::Cancel(summary)) => self.abort_attempt(summary, String::new(), Cause::Cancel),
                Err(Halt::Arrive) => self.arrive(),
                Err(Halt::End(state, summary)) => self.end(state, summary),
            }
        }
    }

    fn work(&mut self, phase: &mut Phase) -> PhaseResult {
        if let Some(cause) = phase.launch_mut().and_then(|launch| launch.failure.take()) {
            return fail(cause);
        }
        self.follow_edits()?;
        // Its limit would count the time for which the host was down.
        if phase.launch_mut().is_some() && self.planner.was_before_this_boot(self.attempt.entered) {
            return Err(Halt::Goto(phase.name()));
        }
        if self.attempt.waits_in_a_pause() && self.planner.is_paused(self.service.name) {
            if let Phase::Validate { limit, .. } | Phase::Candidate { launch: Launch { limit, .. }, .. } =
                phase
            {
                limit.clear();
            }
            return Err(Halt::Wait);
        }
        match phase {
            Phase::Fetch(task) => self.fetch(task),
            Phase::Verify(task) => self.verify(task),
            Phase::Schedule { planned } => self.schedule(planned),
            Phase::Prepare(task) => self.prepare(task),
            Phase::StageComponents(task) => self.on_components(task, "preparation and tests", Batch::Stage),
            Phase::Countdown(limit) => self.count_down(limit),
            Phase::Guard { planned, max_defer } => self.ask_guard(planned, max_defer),
            Phase::Decide => self.decide(),
            Phase::Candidate { launch, held } => self.run_candidate(&mut launch.limit, held),
            Phase::Promote(hook) => self.promote(hook),
            Phase::Point(hook) => self.point(hook),
            Phase::Persist(task) => self.shut_components_down(task),
            Phase::Drain(hook) => self.drain(hook),
            Phase::Stop(limit) => self.stop_old(limit),
            Phase::CarryOver(migration) => self.carry_over(&mut migration.task),
            Phase::Migrate { migration, limit } => self.migrate(&mut migration.task, limit),
            Phase::MigrateComponents(task) => self.on_components(task, "migration", Batch::Migrate),
            Phase::Switch => self.switch(),
            Phase::Activate(task) if self.attempt.way() == Some(Way::InPlace) => {
                self.on_components(task, "activation", Batch::Reactivate)
            }
            Phase::Activate(task) => self.on_components(task, "activation", Batch::Activate),
            Phase::Start(launch) => self.start_new(&mut launch.limit),
            Phase::Rehydrate(task) => self.on_components(task, "rehydration", Batch::Revive),
            Phase::Validate { hook, limit } => self.validate(hook, limit),
            Phase::StageRoot(task) => self.stage_root(task),
            Phase::ApplyRoot(task) => self.apply_root(task),
            Phase::AwaitRoot { announced } => self.await_root(announced),
            Phase::RestoreRoot(task) => self.restore_root(task),
        }
    }

    fn enter(&mut self, name: PhaseName) {
        self.reset_phase(name);
        self.attempt.entered = self.planner.now.at;
    }

    /// Kills the job of the phase that is left.
    fn reset_phase(&mut self, name: PhaseName) {
        if let Some(job) = std::mem::replace(&mut self.attempt.phase, Phase::begin(name)).job() {
            self.planner.cancel_job(job);
        }
    }

    fn say(&mut self, note: impl Into<String>) {
        let what = EventKind::Update {
            attempt: self.attempt.order.id,
            phase: self.attempt.phase.name(),
            note: note.into(),
        };
        self.planner.emit_on(self.service.name, &Topic::Update, what);
    }

    /// Starts the limit, unless it is counting already. Returns whether it has started now.
    fn allow(&self, limit: &mut TimeLimit, span: Span) -> bool {
        limit.start(self.planner.now.at + span)
    }

    /// Whether a step that was cut short may be done again.
    fn may_retry(&mut self) -> bool {
        self.attempt.retries = self.attempt.retries.saturating_add(1);
        self.attempt.retries <= MOST_RETRIES
    }

    /// The service in the slot of the release that the attempt is heading for.
    fn goal(&self) -> ServiceContext<'a> {
        self.attempt.goal().map_or(self.service, |release| self.service.in_slot(release.id))
    }

    /// Runs the phase's job and returns its output. `what` names it for people.
    fn job(
        &mut self,
        task: &mut Task,
        what: &str,
        timeout: Span,
        work: impl FnOnce(&Self) -> Work,
    ) -> PhaseResult<Output> {
        let Task::Running(job) = *task else {
            let work = work(self);
            *task = Task::Running(self.planner.start_job(work, timeout));
            self.say(format!("run {what}"));
            return Err(Halt::Wait);
        };
        let output = self.planner.collect(job).ok_or(Halt::Wait)?;
        *task = Task::Done;
        let phase = self.attempt.phase.name();
        // Half a migration is not safe to run again.
        let is_repeatable = output.is_cut_short() && phase != PhaseName::Migrate;
        if (is_repeatable || matches!(output.exit, Exit::Starved(_))) && self.may_retry() {
            self.planner.plan.linger = true;
            // A build would trust the files that it finds, and those of a build that was cut short may be empty.
            if phase == PhaseName::Prepare && output.exit == Exit::Unknown {
                self.attempt.target = None;
                return Err(Halt::Goto(PhaseName::Fetch));
            }
            return Err(Halt::Goto(phase));
        }
        if !output.exit.is_success() {
            return Err(Halt::Fail {
                summary: format!("{what} {}", output.summary()),
                output: output.tail(),
            });
        }
        Ok(output)
    }

    /// Runs an optional hook, once in this phase.
    fn hook(
        &mut self,
        task: &mut Task,
        key: &str,
        line: Option<&CommandLine>,
        timeout: Span,
        place: impl FnOnce(&CommandLine) -> Invocation,
    ) -> PhaseResult {
        let Some(line) = line.filter(|_| *task != Task::Done) else { return Ok(()) };
        self.job(task, key, timeout, |run| Work::Commands(vec![run.describe_to(place(line))])).map(drop)
    }

    fn describe_to(&self, hook: Invocation) -> Invocation {
        let rev = self.attempt.goal().map(|release| text::one_line(&release.rev)).unwrap_or_default();
        hook.with("TICKWARDEN_ATTEMPT", self.attempt.order.id).with("TICKWARDEN_REV", rev)
    }
}
