//! Keeps the slots folder in step with the deployment.

use crate::config::context::ServiceContext;
use crate::model::action::Action;
use crate::model::duty::Duty;
use crate::model::event::EventKind;
use crate::model::incident::Topic;
use crate::model::job::{JobAnswer, Work};
use crate::model::release::SlotId;
use crate::model::time::Span;
use crate::model::update::Deployment;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::turn::Turn;

const PRUNE_TIMEOUT: Span = Span::mins(10);

/// Links are set before any job or process starts, so the hooks that follow a switch may use them.
pub(super) fn point_links(turn: &mut Turn<'_>, context: ServiceContext<'_>, own: &Deployment) {
    let (links, Some(slots)) = (own.links(), context.slots_dir()) else { return };
    if turn.seen.links.get(context.name).copied().unwrap_or_default() != links {
        let list = own.active.as_ref().map(|active| active.components.clone()).unwrap_or_default();
        let is_configured = context.service.update.as_ref().is_some_and(|update| update.components.is_some());
        turn.act(Action::Point {
            service: context.name.clone(),
            slots,
            links,
            components: (is_configured || !list.is_empty()).then_some(list),
        });
    } else if turn.open_incident(context.name, &Topic::Duty(Duty::Links)).is_some() {
        crate::plan::duties::report(turn, context.name, Duty::Links, Ok(()));
    }
}

/// Only between attempts, and once nothing runs from the folders that are to go.
pub(super) fn prune(turn: &mut Turn<'_>, context: ServiceContext<'_>, own: &mut Deployment) {
    let (record, Some(slots), Some(job)) = (turn.copy(context.name), context.slots_dir(), &mut own.pruning)
    else {
        return;
    };
    match job.poll(turn, Terms::REPEATABLE) {
        JobStatus::Due | JobStatus::Outdated if own.attempt.is_none() && record.stopping.is_empty() => {
            let held = own
                .active
                .iter()
                .chain(&own.previous)
                .flat_map(|it| it.components.iter().map(|it| it.home).chain([it.id]));
            let keep = held
                .chain(record.instances().filter_map(|instance| instance.slot))
                .map(SlotId::folder)
                .collect();
            job.start(turn, Terms::REPEATABLE, Work::Prune { slots, keep }, PRUNE_TIMEOUT);
        }
        JobStatus::Due | JobStatus::Outdated | JobStatus::Running => {}
        JobStatus::Done(output) | JobStatus::Failed(output) => {
            own.pruning = None;
            if !output.exit.is_success() {
                turn.warn(context.name, format!("the removal of old releases {}", output.summary()));
            }
            let Some(JobAnswer::Pruned { kept }) = output.answer() else { return };
            for kept in kept {
                turn.incident(context.name, Topic::Update).emit(EventKind::DataKept(kept.clone()));
            }
        }
    }
}
