//! Requests about updates, and seeing an attempt through.
//!
//! The attempt is in the state from the start, so ticks finish it if the command is interrupted.

use anyhow::Result;

use crate::act::release;
use crate::config::Config;
use crate::engine::drive::{Attendance, Drive, Others};
use crate::engine::session::{Caller, Report, Session};
use crate::files::Secrets;
use crate::files::source::SourceKind;
use crate::model::error::Problem;
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::update::{Attempt, AttemptState, Cause, Direction, Hold, Order, Phase, Pruning, Updates};
use crate::os::clock::Deadline;
use crate::os::git::Reader;
use crate::os::{host, mark};
use crate::plan;
pub use crate::plan::UpdateRequest;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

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
}

pub struct UpdateReport {
    pub id: u64,
    pub standing: AttemptStanding,
    pub report: Report,
}

/// The named service, or the only one that has updates.
pub fn select(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    config.one_with("update", name, |service| service.update.is_some())
}

/// What `update check` has found.
#[derive(Debug, serde::Serialize)]
pub struct SourceCheck {
    pub service: Name,
    pub active_rev: Option<String>,
    pub source_rev: String,
    pub newer: bool,
    /// It has failed or was rolled back, so `poll` does not install it.
    pub rejected: bool,
}

/// Takes no lock, and writes nothing.
pub fn check(workspace: &Workspace, name: &Name) -> Result<SourceCheck> {
    let config = &workspace.config;
    let timeout =
        config.service(name)?.update.as_ref().map(|update| update.fetch_timeout).unwrap_or_default();
    let reader = Reader { owner: config.owner(Purpose::Hook), deadline: Deadline::after(timeout) };
    let source_rev = release::newest(&reader, config, name).map_err(|failure| {
        Problem::bad(format!(
            "the look at the source of {name} {}",
            failure.redacted(config.redactor()).summary()
        ))
    })?;
    let updates = Snapshot::read(workspace)?.state.updates(name).cloned().unwrap_or_default();
    Ok(SourceCheck {
        service: name.clone(),
        newer: updates.is_new(&source_rev),
        rejected: updates.poll.is_rejected(&source_rev),
        active_rev: updates.active.map(|it| it.rev),
        source_rev,
    })
}

/// `restart --rolling` of a running service with `ports`.
pub fn restart_warm(
    workspace: &Workspace,
    caller: Caller<'_>,
    name: &Name,
    force: bool,
) -> Result<(Report, Option<Problem>)> {
    let mut session = Session::open(workspace, caller)?;
    session.plan_until_answered(|planner| {
        planner.vet(plan::Request::Restart, name, std::slice::from_ref(name), force)
    })??;
    let mut report = session.finish()?;
    let order = UpdateRequest::Order(Order {
        action: Direction::Restart,
        reason: "requested by the operator".into(),
        ..Order::default()
    });
    let outcome = request(workspace, caller, name, &order, Attendance::Drive)?;
    let cause = match &outcome.standing {
        _ if outcome.succeeded(&order) => None,
        AttemptStanding::Ended(attempt) => attempt.end.as_ref().map(|end| end.summary.clone()),
        _ => Some("another update came first".into()),
    };
    report.absorb(outcome.report);
    let hint = format!("see `tickwarden logs {name}`; without --rolling it is stopped and then started");
    Ok((report, cause.map(|cause| Problem::bad(format!("cannot restart {name}: {cause}")).hint(hint))))
}

pub fn request(
    workspace: &Workspace,
    caller: Caller<'_>,
    name: &Name,
    request: &UpdateRequest,
    attendance: Attendance,
) -> Result<UpdateReport> {
    if let (UpdateRequest::Order(order), Some(update)) = (request, &workspace.config.service(name)?.update) {
        SourceKind::accepts(&update.source(&workspace.config), order.rev.as_ref(), order.sha256.as_ref())
            .map_err(|cause| Problem::bad(format!("cannot update {name}: {cause}")))?;
    }
    let mut session = Session::open(workspace, caller)?;
    refuse_candidates(&session)?;
    let id = session.plan_until_answered(|planner| planner.request_update(name, request))??;
    if !session.acts() && matches!(request, UpdateRequest::Order(_)) {
        session.plan_until_answered(|planner| planner.preview_switch(name).then_some(()))?;
    }
    if attendance == Attendance::Detach {
        return Ok(UpdateReport { id, standing: AttemptStanding::Detached, report: session.hand_over()? });
    }
    let drive = Drive::around(&session, std::slice::from_ref(name), Others::Supervised);
    let (standing, report) = drive.until(session, |session| {
        let record = session.state.services.get(name);
        let settled = record.is_none_or(|record| record.stopping.is_empty());
        let (state, config) = (&session.state, &session.workspace.config);
        let attempt = state.updates(name).and_then(|it| it.attempt.as_ref());
        if attempt.is_some_and(|it| it.order.id == id && it.waits_in_a_pause())
            && plan::is_paused(config, state, name, state.clock.at)
        {
            return Some(AttemptStanding::Paused);
        }
        record
            .and_then(|record| record.updates.as_deref())
            .map_or(Some(AttemptStanding::Dropped), |it| standing(it, id, settled))
    })?;
    Ok(UpdateReport { id, standing: standing.unwrap_or(AttemptStanding::Detached), report })
}

/// `None` while it is worth staying.
fn standing(updates: &Updates, id: u64, settled: bool) -> Option<AttemptStanding> {
    if let Some(ended) = updates.history.iter().find(|attempt| attempt.order.id == id) {
        let tidy = updates.attempt.is_some() || updates.pruning == Pruning::Done || !settled;
        return tidy.then(|| AttemptStanding::Ended(Box::new(ended.clone())));
    }
    let Some(attempt) = updates.attempt.as_ref().filter(|attempt| attempt.order.id == id) else {
        return match updates.queued.as_ref().filter(|order| order.id == id) {
            Some(_) => updates.attempt.as_ref().map(|_| AttemptStanding::Queued),
            None => Some(AttemptStanding::Dropped),
        };
    };
    match &attempt.phase {
        _ if attempt.is_returning() => None,
        phase if let Some(planned) = phase.planned() => {
            Some(AttemptStanding::Planned(planned.reason.clone()))
        }
        Phase::AwaitRoot { .. } => Some(AttemptStanding::AwaitingRoot),
        Phase::Validate { .. } if attempt.order.hold == Hold::Validation => Some(AttemptStanding::Held),
        Phase::Candidate { held: true, .. } if attempt.order.hold == Hold::Candidate => {
            Some(AttemptStanding::Held)
        }
        _ => None,
    }
}

impl UpdateReport {
    /// Whether the request got what it asked for.
    pub fn succeeded(&self, request: &UpdateRequest) -> bool {
        let wanted = match request {
            UpdateRequest::Order(order) if order.action == Direction::Rollback => AttemptState::RolledBack,
            UpdateRequest::Order(_) | UpdateRequest::Validate => AttemptState::Validated,
            UpdateRequest::Complete => {
                return matches!(&self.standing, AttemptStanding::Ended(it) if !it.is_returning())
                    || matches!(self.standing, AttemptStanding::Detached);
            }
            UpdateRequest::Cancel | UpdateRequest::DropCandidate => AttemptState::Cancelled,
            UpdateRequest::Defer(_) => return true,
        };
        match &self.standing {
            AttemptStanding::Ended(attempt) => {
                let is_undone = attempt.state() == AttemptState::Cancelled
                    && attempt.failure().is_some_and(|it| it.by == Cause::Rollback);
                attempt.state() == wanted || (is_undone && wanted == AttemptState::RolledBack)
            }
            AttemptStanding::Detached | AttemptStanding::Held | AttemptStanding::AwaitingRoot => true,
            AttemptStanding::Dropped => *request == UpdateRequest::Cancel,
            AttemptStanding::Planned(_) | AttemptStanding::Queued | AttemptStanding::Paused => false,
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
