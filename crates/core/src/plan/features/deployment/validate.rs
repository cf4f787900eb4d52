//! The last phase: is the release good?
//!
//! Only an instance that runs the release can pass it, and a dependency's failure does not count against it.

use super::attempt::fail;
use crate::config::context::ServiceContext;
use crate::config::update::Update;
use crate::model::command::CommandLine;
use crate::model::copy::Instance;
use crate::model::finding::Kind;
use crate::model::job::Work;
use crate::model::time::{Span, TimeLimit};
use crate::model::update::{Attempt, ManualGate, PhaseName, Task};
use crate::plan::dependencies::Blame;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::jobs::Terms;
use crate::plan::{dependencies, health, measure};

/// A release that has served before need only show that it still comes up and stays up.
const RECHECK_FOR: Span = Span::secs(3);

/// For how long the release must be healthy, or `None` while it waits for the operator.
fn time_needed(update: &Update, attempt: &Attempt) -> Option<Span> {
    match attempt.order.hold {
        _ if !attempt.is_installing() => Some(update.validate_for.min(RECHECK_FOR)),
        ManualGate::None => Some(update.validate_for),
        ManualGate::Candidate | ManualGate::Released => Some(Span::ZERO),
        ManualGate::Validation => None,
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
        let Some(instance) = self.turn.instance(self.service.name).filter(|it| it.slot == release).cloned()
        else {
            return Err(Halt::Goto(PhaseName::Start));
        };
        let (context, update, installing) =
            (self.service.of(&instance), self.update, self.attempt.is_installing());
        let hold = if installing { self.attempt.order.hold } else { ManualGate::None };
        let needed = time_needed(update, &self.attempt).unwrap_or_default();
        if self.allow(limit, needed + update.validate_timeout)
            && dependencies::missing(self.turn, context.name).is_none()
        {
            self.say(match hold {
                ManualGate::Validation => {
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
        if hold == ManualGate::Validation {
            return self.by_deadline(*limit, Err(Halt::Wait), None, "confirmed by `update validate`");
        }
        let line = update.validate.as_ref().filter(|_| installing);
        if let Some(line) = line {
            self.run_validate(hook, limit, context, line)?;
        }

        let healthy_since = self.turn.now - self.turn.healthy_for(&instance);
        // A candidate's time on the side, without traffic, proves less.
        let end = if installing { healthy_since.max(self.attempt.entered) } else { healthy_since } + needed;
        self.turn.wake_at(end);
        if end <= self.turn.now {
            health::ask_for_probe(self.turn, context, &instance);
        }
        let proven = well && end <= self.turn.now;
        self.by_deadline(
            *limit,
            if proven { Ok(()) } else { Err(Halt::Wait) },
            Some(&instance),
            "steadily healthy",
        )?;
        if !self.attempt.is_returning()
            && let Some(switch) = &mut self.attempt.switch
        {
            switch.validated_at = Some(self.turn.wall());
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
        let Some(excess) = measure::excess(self.turn, memory, instance.id) else { return Ok(false) };
        let (now, over_since) = (self.turn.now, &mut self.tally.over_limit_since);
        let Some(fault) = excess.filter(|fault| fault.kind == Kind::MemoryLimit) else {
            *over_since = None;
            return Ok(true);
        };
        over_since.take_if(|since| *since < instance.started);
        if now - *over_since.get_or_insert(now) >= memory.max_for(context.config) {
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
        if hook.is_done {
            return Ok(());
        }
        if !hook.job.is_running()
            && let Blame::Down(other) = dependencies::blame_since(self.turn, context.name, self.turn.now)
        {
            limit.clear();
            return Err(match dependencies::will_not_come(self.turn, other) {
                true => Halt::Cancel(format!("{other}, which it depends on, is down")),
                false => Halt::Wait,
            });
        }
        let (before, terms) = (*hook, Terms::REPEATABLE.about(context.spec_with([line])));
        let work = |run: &Self| Work::Commands(vec![run.describe_to(context.in_release(line))]);
        let result = self.job_on(terms, hook, "validate", self.update.validate_timeout, work).map(drop);
        let Some(job) = before.job.job() else { return result };
        if hook.job.job().is_some_and(|new| new.id != job.id) {
            limit.clear();
        }
        match dependencies::blame_since(self.turn, context.name, job.started) {
            _ if !matches!(result, Err(Halt::Fail { .. })) => return result,
            Blame::Own => return result,
            Blame::Unknown => {
                *hook = before;
                self.turn.linger();
            }
            Blame::Down(other) | Blame::Restarted(other) => {
                self.say(format!("{other} went down under `validate`, so that is run again"));
                (*hook, *limit) = Default::default();
                self.turn.step_again();
            }
        }
        Err(Halt::Wait)
    }
}
