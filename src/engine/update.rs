//! What requests about updates need of the source and of the caller.

use anyhow::Result;

use crate::act::release::{self, Look};
use crate::engine::command::{self, Answer, Attendance};
use crate::engine::session::Caller;
use crate::files::Secrets;
use crate::files::source::SourceKind;
use crate::model::copy::CopyState;
use crate::model::error::Problem;
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::model::state::State;
use crate::model::update::{AttemptKind, Order};
use crate::os::clock::Deadline;
use crate::os::git::Reader;
use crate::os::{host, mark};
use crate::plan::commands::{ChangeRelease, UpdateRequest};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

/// What `update check` has found.
#[derive(Debug, serde::Serialize)]
pub struct SourceCheck {
    pub service: Name,
    pub active_rev: Option<String>,
    pub source_rev: String,
    pub newer: bool,
    /// It has failed, or the operator has left it, so `poll` does not install it.
    pub rejected: bool,
}

/// Takes no lock, and writes nothing.
pub fn check(workspace: &Workspace, name: &Name, rev: Option<&Revision>) -> Result<SourceCheck> {
    let config = &workspace.config;
    let timeout = config.update_of(name).map(|update| update.fetch_timeout).unwrap_or_default();
    let reader = Reader { owner: config.owner(Purpose::Hook), deadline: Deadline::after(timeout) };
    let (source_rev, _) = release::newest(&reader, config, name, Look::Check(rev)).map_err(|failure| {
        Problem::bad(format!(
            "the look at the source of {name} {}",
            failure.redacted(config.redactor()).summary()
        ))
    })?;
    let updates = Snapshot::read(workspace)?.state.deployment(name).cloned().unwrap_or_default();
    Ok(SourceCheck {
        service: name.clone(),
        newer: updates.is_new(&source_rev),
        rejected: updates.poll.is_rejected(&source_rev),
        active_rev: updates.active.map(|it| it.rev),
        source_rev,
    })
}

pub fn request(
    workspace: &Workspace,
    caller: Caller<'_>,
    change: &ChangeRelease,
    attendance: Attendance,
) -> Result<Answer<ChangeRelease>> {
    let name = &change.service;
    if let (UpdateRequest::Order(order), Some(update)) = (&change.request, workspace.config.update_of(name))
        && order.action == AttemptKind::Update
    {
        SourceKind::accepts(&update.source(&workspace.config), order.rev.as_ref(), order.sha256.as_ref())
            .map_err(|cause| Problem::bad(format!("cannot update {name}: {cause}")))?;
    }
    if is_candidate(workspace)? {
        return Err(Problem::bad("a candidate may not change updates")
            .hint("wait until it is the active instance")
            .into());
    }
    command::run(workspace, caller, &with_known_revision(workspace, change)?, attendance)
}

/// A rollback may name a kept release by a tag that only the source knows.
fn with_known_revision(workspace: &Workspace, change: &ChangeRelease) -> Result<ChangeRelease> {
    let (service, mut request) = (change.service.clone(), change.request.clone());
    if let UpdateRequest::Order(Order { action: AttemptKind::Rollback, rev: Some(rev), .. }) = &mut request
        && let Some(deployment) = Snapshot::read(workspace)?.state.deployment(&service)
        && deployment.releases_named(rev.as_str()).is_empty()
        && let Ok(found) = check(workspace, &service, Some(rev))
        && !deployment.releases_named(&found.source_rev).is_empty()
        && let Ok(hash) = found.source_rev.parse()
    {
        *rev = hash;
    }
    Ok(ChangeRelease { service, request })
}

/// Whether the caller is one. A candidate keeps its variables after it has been adopted, so the state has the last word.
fn is_candidate(workspace: &Workspace) -> Result<bool> {
    let instance = host::variable(mark::INSTANCE).and_then(|id| id.parse().ok());
    let is_adopted = |state: State| {
        state.copies.values().filter_map(CopyState::instance).any(|it| Some(it.id) == instance)
    };
    Ok(host::variable("TICKWARDEN_ROLE").as_deref() == Some("candidate")
        && !is_adopted(Snapshot::read(workspace)?.state))
}
