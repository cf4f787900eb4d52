//! The state in the forms that other tools read, and the files that each tick keeps current.

pub mod metrics;
pub mod public;

use std::path::Path;

use anyhow::{Context, Result};

use super::snapshot::Snapshot;
use super::workspace::Workspace;
use crate::store::atomic::{self, Durability};

/// Returns a warning for each that failed: supervision does not depend on any.
pub(super) fn write_files(workspace: &Workspace) -> Vec<String> {
    let config = &workspace.config;
    if config.metrics.textfile.is_none() && config.api.public_dir.is_none() {
        return Vec::new();
    }
    let snapshot = match Snapshot::read(workspace) {
        Ok(snapshot) => snapshot,
        Err(error) => return vec![format!("{error:#}")],
    };
    let textfile = config
        .metrics
        .textfile
        .iter()
        .map(|it| write(&config.resolve(it), &metrics::gather_in(workspace, &snapshot)?.to_string()));
    let site = config.api.public_dir.iter().map(|it| write_site(workspace, &snapshot, &config.resolve(it)));
    textfile.chain(site).filter_map(Result::err).map(|error| format!("{error:#}")).collect()
}

fn write_site(workspace: &Workspace, snapshot: &Snapshot, folder: &Path) -> Result<()> {
    write(
        &folder.join("update-status.json"),
        &serde_json::to_string(&public::updates(workspace, snapshot)?)?,
    )?;
    write(
        &folder.join("memory-status.json"),
        &serde_json::to_string(&public::memory(workspace, snapshot)?)?,
    )?;
    // The folder may be a web root with an index of its own, so the page has a name of ours.
    write(&folder.join("tickwarden.html"), &public::page("%.json"))
}

fn write(path: &Path, text: &str) -> Result<()> {
    let write = || {
        if std::fs::read(path).is_ok_and(|old| old == text.as_bytes()) {
            return Ok(());
        }
        path.parent().map(std::fs::create_dir_all).transpose()?;
        atomic::write(path, text.as_bytes(), atomic::PUBLIC, Durability::Lossy)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
