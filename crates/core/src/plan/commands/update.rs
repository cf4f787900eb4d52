//! `update` and `components`.

use std::path::Path;

use super::or_refuse;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::update::{Attempt, AttemptKind, AttemptState, Cause, Deployment, ManualGate, Phase};
use crate::plan::commands::{Command, Others, Sequel, Submission};
use crate::plan::driver::Planner;
use crate::plan::features::deployment::{ComponentRequest, UpdateRequest};
use crate::plan::features::{Feature, deployment};
use crate::plan::lifecycle::{self, successor};
use crate::plan::lifecycle::{Asker, Claim};
use crate::plan::overview::Overview;
use crate::plan::turn::Turn;

pub struct ChangeRelease {
    /// The one that has the `update` table.
    pub service: Name,
    pub request: UpdateRequest,
}

/// Where an attempt stood when the command left it.
#[derive(Clone, Debug)]
pub enum AttemptStanding {
    Ended(Box<Attempt>),
    Detached,
    /// It waits for `update validate`.
    Held,
    /// It is validated, and waits for a tick from the new root.
    AwaitingRoot,
    Planned(String),
    Queued,
    Paused,
    /// It never ran: a newer request took its place in the queue.
    Dropped,
    /// Its service has been removed or renamed meanwhile, or has lost its `update` table.
    LeftConfig,
}

/// Hands a request to a service's deployment. `None` until its releases are known.
fn ask_deployment<T>(
    planner: &mut Planner<'_>,
    name: &Name,
    ask: impl FnOnce(&mut Turn<'_>, &mut Deployment) -> Result<T, Problem>,
) -> Option<Result<T, Problem>> {
    or_refuse!(planner.config.select_deployment(Some(name)));
    // An instance that has outlived the state must be known, or the new release would start beside it.
    planner.for_each(&Vec::from_iter(planner.config.members(name)), &[lifecycle::claim_unknown]);
    planner.command(&Feature::Deployment(name.clone()), |own, turn| match own.deployments.get_mut(name) {
        Some(deployment) => Some(ask(turn, deployment)),
        None => successor::why_release_is_unknown(turn, name).map(Err),
    })
}

impl Command for ChangeRelease {
    /// The id of the attempt that answers the request.
    type Ticket = u64;
    type Outcome = AttemptStanding;

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<u64> {
        let id = or_refuse!(ask_deployment(planner, &self.service, |turn, own| deployment::request(
            turn,
            &self.service,
            own,
            &self.request
        ))?);
        Some(Ok((id, Sequel::rounds(planner.config.members(&self.service), Others::Supervised))))
    }

    fn preview(&self, planner: &mut Planner<'_>) -> Option<()> {
        let UpdateRequest::Order(order) = &self.request else { return Some(()) };
        planner.run(|turn| {
            deployment::preview_switch(turn, turn.context(turn.config.first_copy(&self.service))?, order)
        })
    }

    fn outcome(&self, &mut id: &mut u64, now: &Overview<'_>) -> Option<AttemptStanding> {
        let (view, Some(own)) = (now.view(), now.state.deployment(&self.service)) else {
            return Some(AttemptStanding::LeftConfig);
        };
        if let Some(ended) = own.history.iter().find(|attempt| attempt.order.id == id) {
            let is_tidy = own.attempt.is_some()
                || own.pruning.is_none()
                || own.members.iter().any(|it| !view.copy(it).stopping.is_empty());
            return is_tidy.then(|| AttemptStanding::Ended(Box::new(ended.clone())));
        }
        let Some(attempt) = own.attempt.as_ref().filter(|attempt| attempt.order.id == id) else {
            return match own.queued.as_ref().filter(|order| order.id == id) {
                // The trial of an edit is giving way to it.
                Some(_) => own
                    .attempt
                    .as_ref()
                    .filter(|it| it.order.action != AttemptKind::Edit)
                    .map(|_| AttemptStanding::Queued),
                None => Some(AttemptStanding::Dropped),
            };
        };
        match &attempt.phase {
            _ if attempt.is_returning() => None,
            _ if deployment::is_held_by_pause(&view, &self.service, attempt) => Some(AttemptStanding::Paused),
            phase if let Some(planned) = phase.planned() => {
                Some(AttemptStanding::Planned(planned.reason.clone()))
            }
            Phase::AwaitRoot { .. } => Some(AttemptStanding::AwaitingRoot),
            Phase::Validate { .. } if attempt.order.hold == ManualGate::Validation => {
                Some(AttemptStanding::Held)
            }
            Phase::Candidate { held: true, .. } if attempt.order.hold == ManualGate::Candidate => {
                Some(AttemptStanding::Held)
            }
            _ => None,
        }
    }
}

impl AttemptStanding {
    /// Whether the request got what it asked for.
    pub fn satisfies(&self, request: &UpdateRequest) -> bool {
        let wanted = match request {
            UpdateRequest::Order(order) if order.action == AttemptKind::Rollback => AttemptState::RolledBack,
            UpdateRequest::Order(_) | UpdateRequest::Validate => AttemptState::Validated,
            UpdateRequest::Complete => {
                return matches!(self, AttemptStanding::Ended(it) if !it.is_returning())
                    || matches!(self, AttemptStanding::Detached);
            }
            UpdateRequest::Cancel | UpdateRequest::DropCandidate => AttemptState::Cancelled,
            UpdateRequest::Defer(_) => return true,
        };
        match self {
            AttemptStanding::Ended(attempt) => {
                let is_undone = attempt.state() == AttemptState::Cancelled
                    && attempt.failure().is_some_and(|it| it.by == Cause::Rollback);
                attempt.state() == wanted || (is_undone && wanted == AttemptState::RolledBack)
            }
            AttemptStanding::Detached | AttemptStanding::Held | AttemptStanding::AwaitingRoot => true,
            AttemptStanding::Dropped | AttemptStanding::LeftConfig => *request == UpdateRequest::Cancel,
            AttemptStanding::Planned(_) | AttemptStanding::Queued | AttemptStanding::Paused => false,
        }
    }
}

/// `components activate`, `deactivate`, `update` and `rollback`.
pub struct SwitchComponent {
    pub service: Name,
    pub component: Name,
    pub request: ComponentRequest,
}

impl Command for SwitchComponent {
    type Ticket = ();
    type Outcome = Result<(), Problem>;

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<()> {
        let switch = |turn: &mut Turn<'_>, own: &mut Deployment| {
            turn.context(&self.service).map_or(Ok(()), |context| {
                deployment::switch_component(turn, context, own, &self.component, self.request)
            })
        };
        or_refuse!(ask_deployment(planner, &self.service, switch)?);
        Some(Ok((
            (),
            Sequel::Rounds {
                copies: vec![self.service.clone()],
                needs_probes: false,
                others: Others::LeftAlone,
            },
        )))
    }

    fn outcome(&self, (): &mut (), now: &Overview<'_>) -> Option<Result<(), Problem>> {
        let own = now.state.deployment(&self.service);
        if let Some(denial) =
            now.view().may(&self.service, Asker::Operator).err().filter(|it| it.to == Claim::Renamed)
        {
            return Some(Err(denial.problem(format!("switch the component {}", self.component))));
        }
        if own.is_some_and(|it| it.component_switch.is_some()) {
            return None;
        }
        let mut list = own.iter().flat_map(|it| &it.active).flat_map(|it| &it.components);
        let Some(it) = list.find(|it| it.name == self.component) else { return Some(Ok(())) };
        let is_move =
            matches!(self.request, ComponentRequest::Update { .. } | ComponentRequest::Rollback { .. });
        let failure = match (&it.set_back, &it.fault) {
            _ if self.request == ComponentRequest::Deactivate => None,
            (Some(failure), _) if is_move => Some(format!("stays on {}: {failure}", it.version)),
            (_, Some(failure)) => Some(format!("is quarantined: {failure}")),
            (_, None) => it.off.then(|| "was not activated".into()),
        };
        Some(failure.map_or(Ok(()), |it| Err(Problem::bad(format!("the component {} {it}", self.component)))))
    }
}

/// A tick has succeeded, as `program`. Returns whether an attempt was waiting for that.
pub fn root_has_ticked(planner: &mut Planner<'_>, program: &Path) -> bool {
    let config = planner.config;
    let confirm = |name: &&Name| {
        planner
            .command(&Feature::Deployment((*name).clone()), |own, turn| {
                deployment::confirm_root(own.deployments.get_mut(*name)?, turn.clock, Some(program))
            })
            .is_some()
    };
    config.deployments().filter(confirm).count() > 0
}
