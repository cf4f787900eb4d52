//! The last phase: is the release good?

use super::{AttemptRun, Halt, PhaseResult};
use crate::model::time::Span;
use crate::model::update::{Hold, PhaseName, Task, TimeLimit};

/// A release that has served before need only show that it still comes up and stays up.
const RECHECK_FOR: Span = Span::secs(3);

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
        let needed = match hold {
            Hold::Nowhere if installing => update.validate_for,
            Hold::Nowhere => update.validate_for.min(RECHECK_FOR),
            Hold::Candidate | Hold::Validation | Hold::Released => Span::ZERO,
        };
        if self.allow(limit, needed + update.validate_timeout) {
            self.say(match hold {
                Hold::Validation => {
                    format!("waiting {} for `tickwarden update validate`", update.validate_timeout)
                }
                _ if installing && needed.is_zero() => "running the checks".into(),
                _ if installing => format!("it must stay healthy for {needed}"),
                _ => "checking the restored release".into(),
            });
        }
        let well = match self.watch(context, &instance, PhaseName::Start) {
            Err(Halt::Wait) => false,
            step => step.map(|()| true)?,
        };
        if hold == Hold::Validation {
            return self.by_deadline(*limit, Err(Halt::Wait), None, "confirmed by `update validate`");
        }
        let line = update.validate.as_ref().filter(|_| installing);
        self.hook(hook, "validate", line, update.validate_timeout, |line| context.in_release(line))?;

        // A candidate's time on the side, without traffic, proves less.
        let since = if installing { self.planner.now.at - self.attempt.entered } else { needed };
        let instance = self.planner.record(context.name).instance().cloned().unwrap_or(instance);
        let proven = well && self.planner.healthy_for(&instance).min(since) >= needed;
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
}
