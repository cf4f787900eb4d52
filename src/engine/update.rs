//! Requests about updates, and seeing an attempt through.

use anyhow::Result;

use crate::config::Config;
use crate::engine::drive::{Attendance, Drive, Others};
use crate::engine::session::{Caller, Report, Session};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::update::{Attempt, Cause, Direction, Hold, Phase, Pruning, State, Updates};
use crate::os::{host, mark};
pub use crate::plan::UpdateRequest;
use crate::workspace::Workspace;

/// Where an attempt stood when the command left it.
#[derive(Clone, Debug)]
pub enum Standing {
    Ended(Box<Attempt>),
    Detached,
    /// It waits for `update validate`.
    Held,
    /// It is validated, and waits for a tick from the new root.
    AwaitingRoot,
    Planned(String),
    Queued,
    /// It never ran: a newer request took its place in the queue.
    Dropped,
}

pub struct Outcome {
    pub id: u64,
    pub standing: Standing,
    pub report: Report,
}

/// The named service, or the only one that has updates.
pub fn select(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    config.one_with("update", name, |service| service.update.is_some())
}

pub fn request(
    workspace: &Workspace,
    caller: Caller<'_>,
    name: &Name,
    request: &UpdateRequest,
    attendance: Attendance,
) -> Result<Outcome> {
    let mut session = Session::open(workspace, caller)?;
    refuse_candidates(&session)?;
    let id = session.plan_until_answered(|planner| planner.request_update(name, request))??;
    if !session.acts() && matches!(request, UpdateRequest::Order(_)) {
        session.plan_until_answered(|planner| planner.preview_switch(name).then_some(()))?;
    }
    if attendance == Attendance::Detach {
        return Ok(Outcome { id, standing: Standing::Detached, report: session.finish()? });
    }
    let drive = Drive::around(&session, std::slice::from_ref(name), Others::Supervised);
    let (standing, report) = drive.until(session, |session| {
        let record = session.state.services.get(name);
        let settled = record.is_none_or(|record| record.stopping.is_empty());
        record
            .and_then(|record| record.updates.as_deref())
            .map_or(Some(Standing::Dropped), |it| standing(it, id, settled))
    })?;
    Ok(Outcome { id, standing: standing.unwrap_or(Standing::Detached), report })
}

/// `None` while it is worth staying.
fn standing(updates: &Updates, id: u64, settled: bool) -> Option<Standing> {
    if let Some(ended) = updates.history.iter().find(|attempt| attempt.order.id == id) {
        let tidy = updates.attempt.is_some() || updates.pruning == Pruning::Done || !settled;
        return tidy.then(|| Standing::Ended(Box::new(ended.clone())));
    }
    let Some(attempt) = updates.attempt.as_ref().filter(|attempt| attempt.order.id == id) else {
        return match updates.queued.as_ref().filter(|order| order.id == id) {
            Some(_) => updates.attempt.as_ref().map(|_| Standing::Queued),
            None => Some(Standing::Dropped),
        };
    };
    match &attempt.phase {
        _ if attempt.is_returning() => None,
        phase if let Some(planned) = phase.planned() => Some(Standing::Planned(planned.reason.clone())),
        Phase::AwaitRoot { .. } => Some(Standing::AwaitingRoot),
        Phase::Validate { .. } if attempt.order.hold == Hold::Validation => Some(Standing::Held),
        Phase::Candidate { held: true, .. } if attempt.order.hold == Hold::Candidate => Some(Standing::Held),
        _ => None,
    }
}

impl Outcome {
    /// Whether the request got what it asked for.
    pub fn succeeded(&self, request: &UpdateRequest) -> bool {
        let wanted = match request {
            UpdateRequest::Order(order) if order.action != Direction::Update => State::RolledBack,
            UpdateRequest::Order(_) | UpdateRequest::Validate => State::Validated,
            UpdateRequest::Complete => {
                return matches!(&self.standing, Standing::Ended(it) if !it.is_returning())
                    || matches!(self.standing, Standing::Detached);
            }
            UpdateRequest::Cancel | UpdateRequest::DropCandidate => State::Cancelled,
            UpdateRequest::Defer(_) => return true,
        };
        match &self.standing {
            Standing::Ended(attempt) => {
                let is_undone = attempt.state() == State::Cancelled
                    && attempt.failure().is_some_and(|it| it.by == Cause::Rollback);
                attempt.state() == wanted || (is_undone && wanted == State::RolledBack)
            }
            Standing::Detached | Standing::Held | Standing::AwaitingRoot => true,
            Standing::Dropped => *request == UpdateRequest::Cancel,
            Standing::Planned(_) | Standing::Queued => false,
        }
    }
}

/// A candidate keeps its variables after it has been adopted, so the state has the last word.
fn refuse_candidates(session: &Session<'_>) -> Result<(), Problem> {
    let instance = host::variable(mark::INSTANCE).and_then(|id| id.parse().ok());
    let adopted = session
        .state
        .services
        .values()
        .filter_map(|record| record.instance())
        .any(|it| Some(it.id) == instance);
    if host::variable("TICKWARDEN_ROLE").as_deref() == Some("candidate") && !adopted {
        return Err(
            Problem::bad("a candidate may not change updates").hint("wait until it is the active instance")
        );
    }
    Ok(())
}
