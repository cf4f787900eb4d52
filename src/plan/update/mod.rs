//! Moves an update attempt through its phases, and always to an end.
//!
//! The phase is saved before its work starts, and each phase can be done again. So whichever command
//! looks next carries on, and a kill is no special case.

mod components;
mod decide;
mod end;
mod prepare;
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
use crate::model::update::{Attempt, Cause, Phase, State, Updates};

/// How often one attempt repeats a step that a kill or a reboot cut short.
const MOST_RETRIES: usize = 3;

/// Why a phase is not done. A phase that is done returns `Ok`.
enum Halt {
    Wait,
    Goto(Phase),
    Fail {
        summary: String,
        output: String,
    },
    /// It cannot go on, through no fault of the release.
    Cancel(String),
    /// The phases that are left cannot run, and need not.
    Arrive,
    End(State, String),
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

    /// Takes the attempt out of the state while `work` runs. `work` returns false if it has ended.
    fn with_attempt(&mut self, name: &Name, work: impl FnOnce(&mut AttemptRun<'_, 'a>) -> bool) {
        let Some((service, update)) =
            self.context(name).and_then(|it| Some((it, it.service.update.as_deref()?)))
        else {
            return;
        };
        let Some(attempt) = self.updates(name).attempt.take() else { return };
        let mut turn = AttemptRun { planner: self, service, update, attempt };
        let goes_on = work(&mut turn);
        let attempt = turn.attempt;
        let updates = self.updates(name);
        if goes_on {
            updates.attempt = Some(attempt);
        } else {
            updates.history.drain(..updates.history.len().saturating_sub(Updates::MOST_HISTORY - 1));
            updates.history.push_back(attempt);
        }
    }

    pub(super) fn advance_update(&mut self, context: ServiceContext<'a>) {
        let name = context.name;
        if context.service.update.is_none() {
            return self.abandon_update(name);
        }
        self.with_attempt(name, |turn| turn.advance());
        self.prune(context);
        self.collect_component_job(name);
        if self.begin_queued(name) {
            self.with_attempt(name, |turn| turn.advance());
        }
        self.report_quarantines(name);
        self.point_links(context);
    }

    /// Tells the attempt that an instance could not be started.
    pub(super) fn trouble_update(&mut self, name: &Name, cause: String) {
        self.updates(name).attempt.iter_mut().for_each(|attempt| attempt.trouble = Some(cause.clone()));
        self.plan.linger = true;
    }
}

impl<'a> AttemptRun<'_, 'a> {
    /// Goes as far as it can. Returns false once the attempt has ended.
    fn advance(&mut self) -> bool {
        while self.attempt.end.is_none() {
            if self.attempt.job.is_none()
                && let Some((why, cause)) = self.attempt.interruption.take()
                && !self.attempt.is_returning()
            {
                self.abort_attempt(format!("{why}, after its migration"), String::new(), cause);
            }
            let step = self.attempt.trouble.take().map_or_else(|| self.work(), fail);
            match step {
                Ok(()) => match self.attempt.next_phase() {
                    Some(phase) => self.enter(phase),
                    None => self.arrive(),
                },
                Err(Halt::Wait) => return true,
                Err(Halt::Goto(phase)) => self.enter(phase),
                Err(Halt::Fail { summary, output }) => self.abort_attempt(summary, output, Cause::Fault),
                Err(Halt::Cancel(summary)) => self.abort_attempt(summary, String::new(), Cause::Cancel),
                Err(Halt::Arrive) => self.arrive(),
                Err(Halt::End(state, summary)) => self.end(state, summary),
            }
        }
        false
    }

    fn work(&mut self) -> PhaseResult {
        match self.attempt.phase {
            Phase::Fetch => self.fetch(),
            Phase::Verify => self.verify(),
            Phase::Schedule => self.schedule(),
            Phase::Prepare => self.prepare(),
            Phase::Countdown => self.count_down(),
            Phase::Guard => self.ask_guard(),
            Phase::Decide => self.decide(),
            Phase::Candidate => self.run_candidate(),
            Phase::Promote => self.promote(),
            Phase::Point => self.point(),
            Phase::Drain => self.drain(),
            Phase::Stop => self.stop_old(),
            Phase::CarryOver => self.carry_over(),
            Phase::Migrate => self.migrate(),
            Phase::Switch => self.switch(),
            Phase::Start => self.start_new(),
            Phase::Validate => self.validate(),
            Phase::StageComponents => self.on_components("preparation and tests", Batch::Stage),
            Phase::Persist => self.shut_components_down(),
            Phase::MigrateComponents => self.on_components("migration", Batch::Migrate),
            Phase::Activate => self.on_components("activation", Batch::Activate),
            Phase::Rehydrate => self.on_components("rehydration", Batch::Revive),
            Phase::StageRoot => self.stage_root(),
            Phase::ApplyRoot => self.apply_root(),
            Phase::AwaitRoot => self.await_root(),
            Phase::RestoreRoot => self.restore_root(),
        }
    }

    fn enter(&mut self, phase: Phase) {
        self.drop_job();
        let attempt = &mut self.attempt;
        (attempt.phase, attempt.entered) = (phase, self.planner.now.at);
        (attempt.deadline, attempt.planned, attempt.job_passed) = (None, None, false);
    }

    fn drop_job(&mut self) {
        if let Some(job) = self.attempt.job.take() {
            self.planner.cancel_job(job);
        }
    }

    fn say(&mut self, note: impl Into<String>) {
        let what = EventKind::Update {
            attempt: self.attempt.order.id,
            phase: self.attempt.phase,
            note: note.into(),
        };
        self.planner.emit_on(self.service.name, &Topic::Update, what);
    }

    /// Gives the phase its own deadline when it is first asked. Returns whether that is now.
    fn allow(&mut self, span: Span) -> bool {
        let first = self.attempt.deadline.is_none();
        self.attempt.deadline.get_or_insert(self.planner.now.at + span);
        first
    }

    fn is_overdue(&self) -> bool {
        self.attempt.deadline.is_some_and(|deadline| self.planner.now.at >= deadline)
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
    fn job(&mut self, what: &str, timeout: Span, work: impl FnOnce(&Self) -> Work) -> PhaseResult<Output> {
        let Some(job) = self.attempt.job else {
            let work = work(self);
            self.attempt.job = Some(self.planner.start_job(work, timeout));
            self.allow(timeout);
            self.say(format!("run {what}"));
            return Err(Halt::Wait);
        };
        let output = self.planner.collect(job).ok_or(Halt::Wait)?;
        self.attempt.job = None;
        // Half a migration is not safe to run again.
        let is_repeatable =
            (output.exit == Exit::Unknown || output.is_starved()) && self.attempt.phase != Phase::Migrate;
        if (is_repeatable || matches!(output.exit, Exit::Starved(_))) && self.may_retry() {
            self.planner.plan.linger = true;
            return Err(Halt::Goto(self.attempt.phase));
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
        key: &str,
        line: Option<&CommandLine>,
        timeout: Span,
        place: impl FnOnce(&CommandLine) -> Invocation,
    ) -> PhaseResult {
        let Some(line) = line.filter(|_| !self.attempt.job_passed) else { return Ok(()) };
        self.job(key, timeout, |turn| Work::Commands(vec![turn.describe_to(place(line))]))?;
        self.attempt.job_passed = true;
        Ok(())
    }

    fn describe_to(&self, hook: Invocation) -> Invocation {
        let rev = self.attempt.goal().map(|release| text::one_line(&release.rev)).unwrap_or_default();
        hook.with("TICKWARDEN_ATTEMPT", self.attempt.order.id).with("TICKWARDEN_REV", rev)
    }
}
