//! What the lifecycle has to do between two ticks.
//!
//! All of it follows from the state, and nothing is stored for it. So a wake-up that is lost, doubled or killed
//! can do no harm: the next tick or wake-up works out the same.

use super::supervise::retry_time;
use crate::config::context::ServiceContext;
use crate::model::copy::{Instance, Run};
use crate::model::name::Name;
use crate::plan::facts::Fact;
use crate::plan::health;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub fn ask_for_wakeups(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    if let Some((instance, timeout)) = turn.instance(context.name).zip(context.service.timeout) {
        turn.wake_at(instance.started + timeout);
    }
    match &turn.copy(context.name).run {
        Run::Due { at, .. } => turn.wake_at(*at),
        Run::Running(instance) if is_awaited(turn, context.name, instance) => {
            health::await_readiness(turn, context, instance)
        }
        _ => retry_time(turn, context).into_iter().for_each(|at| turn.wake_at(at)),
    }
}

/// Whether something waits for an instance to get ready.
fn is_awaited(view: &View<'_>, name: &Name, instance: &Instance) -> bool {
    let is_due = |later: &Name| view.copies().get(later).is_some_and(|it| matches!(it.run, Run::Due { .. }));
    instance.ready.is_none()
        && (view.facts.has(name, &Fact::AtWork) || view.config.started_after(name).any(is_due))
}

/// Whether a wake-up may have something to do for a copy, or a time to ask for.
pub fn is_restless(view: &View<'_>, name: &Name) -> bool {
    let Some(record) = view.copies().get(name) else { return false };
    let is_steady = match &record.run {
        Run::Running(instance) => {
            let has_timeout = view.config.services.get(name).is_some_and(|it| it.timeout.is_some());
            view.is_alive(instance) && !is_awaited(view, name, instance) && !has_timeout
        }
        Run::Idle | Run::Stopped | Run::Exited { .. } => true,
        Run::GaveUp { .. } => view.context(name).and_then(|context| retry_time(view, context)).is_none(),
        Run::Due { .. }
        | Run::Blocked { .. }
        | Run::Preflight { .. }
        | Run::AwaitingExternalStart { .. }
        | Run::Held => false,
    };
    !is_steady
        || !record.stopping.is_empty()
        || record.handover.is_some()
        || view.facts.has(name, &Fact::AtWork)
}
