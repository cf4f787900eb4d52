//! The last phase: is the release good?
//!
//! Only an instance that runs the release can pass it, and a dependency's failure does not count against it.

use super::{AttemptRun, Halt, PhaseResult, fail};
use crate::config::context::ServiceContext;
use crate::config::update::Update;
use crate::model::command::CommandLine;
use crate::model::event::EventKind;
use crate::model::finding::Kind;
use crate::model::service::Instance;
use crate::model::time::{Moment, Span};
use crate::model::update::{Attempt, Hold, PhaseName, Task, TimeLimit};
use crate::plan::Planner;
use crate::plan::dependencies::Blame;

/// A release that has served before need only show that it still comes up and stays up.
const RECHECK_FOR: Span = Span::secs(3);

/// For how long the release must be healthy, or `None` while it waits for the operator.
fn time_needed(update: &Update, attempt: &Attempt) -> Option<Span> {
    match attempt.order.hold {
        _ if !attempt.is_installing() => Some(update.validate_for.min(RECHECK_FOR)),
        Hold::Nowhere => Some(update.validate_for),
        Hold::Candidate | Hold::Released => Some(Span::ZERO),
        Hold::Validation => None,
    }
}

impl Planner<'_> {
    /// When the release will have been healthy for long enough, if it stays so.
    pub(in crate::plan) fn validation_end(
        &self,
        context: ServiceContext<'_>,
        attempt: &Attempt,
    ) -> Option<Moment> {
        let instance =
            self.state.instance(context.name).filter(|_| attempt.phase.name() == PhaseName::Validate)?;
        let healthy_since = self.now.at - self.healthy_for(instance);
        // A candidate's time on the side, without traffic, proves less.
        let since = if attempt.is_installing() { healthy_since.max(attempt.entered) } else { healthy_since };
        Some(since + time_needed(context.service.update.as_deref()?, attempt)?)
    }
}

impl AttemptRun<'_, '_> {
    pub(super) fn validate(&mut self, hook: &mut Task, limit: &mut TimeLimit) -> PhaseResult {
        if self.is_stopped() && self.attempt.is_installing() {
            return Err(Halt::Cancel("the service was stopped".into()));
        }
        if self.attempt.goal().is_none() || self.is_stopped() {
            return Ok(());
        }
        // Only an instance that really runs the release can prove it.
        let release = self.attempt.goal().map(|release| release.id);
        let Some(instance) =
            self.planner.state.instance(self.service.name).filter(|it| it.slot == release).cloned()
        else {
            return Err(Halt::Goto(PhaseName::Start));
        };
        let (context, update, installing) =
            (self.service.of(&instance), self.update, self.attempt.is_installing());
        let hold = if installing { self.attempt.order.hold } else { Hold::Nowhere };
        let needed = time_needed(update, &self.attempt).unwrap_or_default();
        if self.allow(limit, needed + update.validate_timeout)
            && self.planner.missing_dependency(context.name).is_none()
        {
            self.say(match hold {
                Hold::Validation => {
                    format!("waiting {} for `tickwarden update validate`", update.validate_timeout)
                }
                _ if installing && needed.is_zero() => "running the checks".into(),
                _ if installing => format!("it must stay healthy for {needed}"),
                _ if self.attempt.is_restart() && !self.attempt.is_returning() => {
                    "checking the new instance".into()
                }
                _ => "checking the restored release".into(),
            });
        }
        let well = match self.watch(context, &instance, PhaseName::Start) {
            Err(Halt::Wait) => false,
            step => step.map(|()| true)?,
        };
        let well = well && (!installing || self.is_within_memory_limit(context, &instance)?);
        if hold == Hold::Validation {
            return self.by_deadline(*limit, Err(Halt::Wait), None, "confirmed by `update validate`");
        }
        let line = update.validate.as_ref().filter(|_| installing);
        if let Some(line) = line {
            self.run_validate(hook, limit, context, line)?;
        }

        let end = self.planner.validation_end(context, &self.attempt);
        let proven = well && end.is_some_and(|end| end <= self.planner.now.at);
        self.by_deadline(
            *limit,
            if proven { Ok(()) } else { Err(Halt::Wait) },
            Some(&instance),
            "steadily healthy",
        )?;
        if !self.attempt.is_returning()
            && let Some(switch) = &mut self.attempt.switch
        {
            switch.validated_at = Some(self.planner.now.wall);
        }
        Ok(())
    }

    /// A release that is over `memory.max` would be restarted for that as soon as it was validated.
    fn is_within_memory_limit(
        &mut self,
        context: ServiceContext<'_>,
        instance: &Instance,
    ) -> PhaseResult<bool> {
        let Some(memory) = context.service.memory.as_deref().filter(|it| it.max.is_some()) else {
            return Ok(true);
        };
        let Some(excess) = self.planner.excess(memory, instance.id) else { return Ok(false) };
        let (now, gauge) = (self.planner.now.at, &mut self.planner.health_of(instance.id).memory);
        let Some(fault) = excess.filter(|fault| fault.kind == Kind::MemoryLimit) else {
            gauge.over_since = None;
            return Ok(true);
        };
        if now - *gauge.over_since.get_or_insert(now) >= memory.max_for(context.config) {
            fail(fault.detail)
        } else {
            Ok(false)
        }
    }

    /// Its failure counts against the release only if all that the service depends on was up throughout.
    fn run_validate(
        &mut self,
        hook: &mut Task,
        limit: &mut TimeLimit,
        context: ServiceContext<'_>,
        line: &CommandLine,
    ) -> PhaseResult {
        let settings = context.spec_with([line]);
        if let Task::Running(job) = *hook
            && let Some(output) = self.planner.collect(job)
        {
            if job.is_outdated(settings) {
                self.planner.emit(context.name, EventKind::Outdated { what: "`validate` command".into() });
                *hook = Task::Due;
            } else if !output.exit.is_success() {
                match self.planner.blame_since(context.name, job.started) {
                    Blame::Own => {}
                    Blame::Unknown => {
                        self.planner.plan.linger = true;
                        return Err(Halt::Wait);
                    }
                    Blame::Down(other) | Blame::Restarted(other) => {
                        self.say(format!("{other} went down under `validate`, so that is run again"));
                        *hook = Task::Due;
                    }
                }
            }
            if *hook == Task::Due {
                limit.clear();
            }
        }
        if *hook == Task::Due
            && let Blame::Down(other) = self.planner.blame_since(context.name, self.planner.now.at)
        {
            limit.clear();
            return Err(match self.planner.will_not_come(&other) {
                true => Halt::Cancel(format!("{other}, which it depends on, is down")),
                false => Halt::Wait,
            });
        }
        let is_new = *hook == Task::Due;
        let result = self.hook(hook, "validate", Some(line), self.update.validate_timeout, |line| {
            context.in_release(line)
        });
        if is_new && let Task::Running(job) = hook {
            *job = job.about(settings);
        }
        result
    }
}
