//! The mode that each service is in.

use anyhow::Result;
use serde::Serialize;

use crate::config;
use crate::config::context::DEFAULT_MODE;
use crate::model::name::Name;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

#[derive(Debug, Serialize)]
pub struct ModeRow {
    pub name: Name,
    pub mode: String,
    pub modes: Vec<Name>,
}

pub fn modes(workspace: &Workspace) -> Result<Vec<ModeRow>> {
    let state = Snapshot::read(workspace)?.state;
    let settings = workspace
        .config
        .contexts(Some(&state))
        .into_iter()
        .filter(|context| !context.service.modes.is_empty());
    let row = |it: config::context::ServiceContext<'_>| ModeRow {
        name: it.name.clone(),
        mode: it.mode.map_or(DEFAULT_MODE.into(), |(mode, _)| mode.to_string()),
        modes: it.service.modes.keys().cloned().collect(),
    };
    Ok(settings.map(row).collect())
}
