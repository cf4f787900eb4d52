//! Keeps the slots folder in step with the state, and restores the state from it.

use crate::config::context::ServiceContext;
use crate::model::action::Action;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::incident::Topic;
use crate::model::job::{JobAnswer, Work};
use crate::model::name::Name;
use crate::model::observation::{Listener, Question};
use crate::model::release::{Links, SlotId};
use crate::model::time::Span;
use crate::model::update::{Attempt, Direction, Order, Pruning, Updates};
use crate::plan::Planner;

const PRUNE_TIMEOUT: Span = Span::mins(10);

impl Planner<'_> {
    /// Finds the releases of a service that the state knows nothing of. Returns false until it can tell.
    pub(in crate::plan) fn recall_releases(&mut self, context: ServiceContext<'_>) -> bool {
        let name = context.name;
        if context.service.update.is_none() || self.record(name).updates.is_some() {
            return true;
        }
        let Some(found) =
            self.ask(Question::Releases(name.clone()), |answers| answers.releases.get(name).cloned())
        else {
            return false;
        };
        let found = match found {
            Ok(found) => found,
            Err(cause) => {
                self.cannot_tell(context, &cause);
                return false;
            }
        };
        let links = self.seen.links.get(name).copied().unwrap_or_default();
        let release = |id| found.releases.iter().find(|release| Some(release.id) == id).cloned();
        let mut updates = Updates {
            active: release(links.current),
            previous: release(links.previous),
            last_id: found.last_id,
            ..Updates::default()
        };
        // An attempt was under way. What it had switched to was never validated.
        if links.committed != links.current {
            updates.previous = release(links.committed);
            updates.active = updates.active.filter(|_| updates.previous.is_some());
            updates.last_id = updates.last_id.saturating_add(1);
            let reason = "the state was lost during an update".into();
            let order = Order {
                id: updates.last_id,
                action: Direction::AutomaticRollback,
                reason,
                ..Order::default()
            };
            updates.queued = Some(order).filter(|_| updates.previous.is_some());
        }
        // No link says that a rolling restart has moved it to the other port.
        let is_its_own = |id: SlotId| {
            let listener = context.in_slot(id).port.and_then(|port| self.seen.ports.get(&port));
            matches!(listener, Some(Listener::Family(_)))
        };
        if let Some(active) = updates.active.as_mut().filter(|it| {
            links.committed == links.current && !is_its_own(it.id) && is_its_own(it.id.on_other_port())
        }) {
            active.id = active.id.on_other_port();
        }
        *self.state.edit_service(name).updates = Some(Box::new(updates));
        true
    }

    /// Why `recall_releases` will not be able to tell, if that is known.
    pub(in crate::plan) fn unreadable_releases(&self, name: &Name) -> Option<Problem> {
        self.seen.answers.releases.get(name)?.clone().err().map(Problem::broken)
    }

    pub(super) fn point_links(&mut self, context: ServiceContext<'_>) {
        let links = self.updates(context.name).links();
        self.point(context, links);
    }

    /// For the switch, during which the attempt is not in the state. Hooks that follow may use the links.
    pub(super) fn point_links_of(&mut self, context: ServiceContext<'_>, attempt: &Attempt) {
        let links = Links {
            committed: attempt.from.as_ref().map(|from| from.id.folder()),
            ..self.updates(context.name).links()
        };
        self.point(context, links);
    }

    fn point(&mut self, context: ServiceContext<'_>, links: Links) {
        let Some(slots) = context.slots_dir() else { return };
        self.plan
            .actions
            .retain(|action| !matches!(action, Action::Point { slots: other, .. } if *other == slots));
        if self.seen.links.get(context.name).copied().unwrap_or_default() != links {
            let list = self
                .updates(context.name)
                .active
                .as_ref()
                .map(|active| active.components.clone())
                .unwrap_or_default();
            let configured =
                context.service.update.as_ref().is_some_and(|update| update.components.is_some());
            let components = (configured || !list.is_empty()).then_some(list);
            self.plan.actions.push(Action::Point { slots, links, components });
        }
    }

    /// Only between attempts, and once nothing runs from the folders that are to go.
    pub(super) fn prune(&mut self, context: ServiceContext<'_>) {
        let (name, Some(slots)) = (context.name, context.slots_dir()) else { return };
        let in_use: Vec<_> = self.record(name).instances().filter_map(|instance| instance.slot).collect();
        let settled = self.record(name).stopping.is_empty();
        let updates = self.updates(name);
        let keep = updates
            .active
            .iter()
            .chain(&updates.previous)
            .flat_map(|it| it.components.iter().map(|it| it.home).chain([it.id]))
            .chain(in_use)
            .map(SlotId::folder)
            .collect();
        let pruning = match (updates.pruning, updates.attempt.is_none() && settled) {
            (Pruning::Due, true) => {
                Pruning::Running(self.start_job(Work::Prune { slots, keep }, PRUNE_TIMEOUT))
            }
            (Pruning::Running(job), _) if let Some(output) = self.collect(job) => {
                if let Some(JobAnswer::Pruned { kept }) = output.answer() {
                    for kept in kept {
                        self.emit_on(name, &Topic::Update, EventKind::DataKept(kept.clone()));
                    }
                }
                Pruning::Done
            }
            _ => return,
        };
        self.updates(name).pruning = pruning;
    }
}
