//! The verdicts of `try`.

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use crate::config::Config;
use crate::model::edit_try::{EditTry, TryStage, TryVerdict};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::state::State;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

#[derive(Debug, Serialize)]
pub struct TryView {
    pub id: u64,
    pub verdict: TryVerdict,
    /// What it is doing, or how it has ended.
    pub summary: String,
    /// Those that the edit concerns.
    pub services: Vec<Name>,
    /// The line that says why it failed.
    pub explanation: Option<String>,
    /// The end of what the gate, the build or the service has printed.
    pub output: String,
    /// Each is `what: command`.
    pub way_back: Vec<String>,
    pub started_at: Timestamp,
    pub ended_at: Option<Timestamp>,
}

impl TryView {
    pub fn of(own: &EditTry) -> TryView {
        TryView {
            id: own.id,
            verdict: own.verdict(),
            summary: own.summary(),
            services: own.services.clone(),
            explanation: own.failure.as_ref().and_then(|it| it.explanation.clone()),
            output: own.failure.as_ref().map(|it| it.output.clone()).unwrap_or_default(),
            way_back: own.way_back.clone(),
            started_at: own.began.wall,
            ended_at: if let TryStage::Ended(at) = own.stage { Some(at) } else { None },
        }
    }
}

/// The newest try in a copy's repository.
pub fn last_for<'s>(config: &Config, state: &'s State, copy: &Name) -> Option<&'s EditTry> {
    state.features.tries.iter().rfind(|it| config.share_code(&it.lead, copy))
}

/// In a service's repository, or else in any.
pub fn last(workspace: &Workspace, service: Option<&Name>) -> Result<TryView> {
    let (config, state) = (&workspace.config, Snapshot::read(workspace)?.state);
    let own = match service.map(|it| config.first_copy(it)) {
        Some(copy) => config.service(copy).map(|_| last_for(config, &state, copy))?,
        None => state.features.tries.last(),
    };
    Ok(own
        .map(TryView::of)
        .ok_or_else(|| Problem::bad("no edit has been tried yet").hint("run `tickwarden try`"))?)
}

pub fn numbered(workspace: &Workspace, id: u64) -> Result<TryView> {
    let own = Snapshot::read(workspace)?.state.features.tries.into_iter().find(|it| it.id == id);
    Ok(own.as_ref().map(TryView::of).ok_or_else(|| Problem::usage(format!("try {id} is not on record")))?)
}
