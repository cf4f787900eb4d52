//! Keeps the slots folder in step with the deployment.

use std::collections::BTreeSet;

use crate::config::context::ServiceContext;
use crate::model::action::Action;
use crate::model::component::Component;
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
    if turn.seen.links.get(turn.config.service_of(context.name)).copied().unwrap_or_default() != links {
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

/// Only between attempts. A release in which a member's process runs stays until that has ended.
pub(super) fn prune(turn: &mut Turn<'_>, context: ServiceContext<'_>, own: &mut Deployment) {
    let view = turn.view;
    let records = Vec::from_iter(own.members.iter().map(|it| view.copy(it)));
    let in_use = || records.iter().flat_map(|it| it.instances()).filter_map(|it| it.slot.map(SlotId::folder));
    if own.in_use.iter().any(|id| in_use().all(|it| it != *id)) {
        own.in_use.clear();
        own.pruning.get_or_insert_default();
    }
    let (Some(slots), Some(job)) = (context.slots_dir(), &mut own.pruning) else { return };
    match job.poll(turn, Terms::REPEATABLE) {
        JobStatus::Due | JobStatus::Outdated
            if own.attempt.is_none()
                && own.component_switch.is_none()
                && records.iter().all(|it| it.stopping.is_empty()) =>
        {
            let kept = own.active.iter().chain(own.kept.all());
            let mut keep = Vec::from_iter(
                kept.flat_map(|it| it.components.iter().flat_map(Component::homes).chain([it.id]))
                    .map(SlotId::folder),
            );
            own.in_use = Vec::from_iter(BTreeSet::from_iter(in_use().filter(|it| !keep.contains(it))));
            keep.extend(&own.in_use);
            job.start(
                turn,
                Terms::REPEATABLE,
                Work::Prune { slots, keep, snapshots: own.kept.snapshots.clone() },
                PRUNE_TIMEOUT,
            );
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
