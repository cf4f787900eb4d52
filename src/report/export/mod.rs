//! The state in the forms that other tools read, and the files that each tick keeps current.

mod day;
pub mod metrics;
pub mod public;

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};

use crate::files::file;
use crate::foreign;
use crate::model::duty::Duty;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::store::atomic::{self, Durability};
use crate::store::{folder, ownership};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

pub struct Written {
    /// Supervision does not depend on any of the files.
    pub result: Result<(), String>,
    /// The state has yet to learn of this result.
    pub is_news: bool,
}

/// `None` if the config asks for no file.
pub fn write_files(workspace: &Workspace) -> Option<Written> {
    let config = &workspace.config;
    config.metrics.textfile.as_ref().or(config.api.public_dir.as_ref())?;
    let snapshot = match Snapshot::read(workspace) {
        Ok(snapshot) => snapshot,
        Err(error) => return Some(Written { result: Err(format!("{error:#}")), is_news: false }),
    };
    let textfile = config.metrics.textfile.iter().map(|it| {
        write(
            &config.resolve(it),
            &metrics::gather_in(workspace, &snapshot)?.to_string(),
            "# HELP tickwarden_",
        )
    });
    let site = config.api.public_dir.iter().map(|it| write_site(workspace, &snapshot, &config.resolve(it)));
    let errors = textfile.chain(site).filter_map(Result::err).map(|error| format!("{error:#}"));
    let result = errors.reduce(|all, next| format!("{all}; {next}")).map_or(Ok(()), Err);
    Some(Written {
        is_news: crate::plan::duties::is_news(&snapshot.state, &Name::tickwarden(), Duty::Exports, &result),
        result,
    })
}

fn write_site(workspace: &Workspace, snapshot: &Snapshot, folder: &Path) -> Result<()> {
    write(
        &folder.join("update-status.json"),
        &serde_json::to_string(&public::updates(workspace, snapshot)?)?,
        JSON_START,
    )?;
    write(
        &folder.join("memory-status.json"),
        &serde_json::to_string(&public::memory(workspace, snapshot)?)?,
        JSON_START,
    )?;
    // The folder may be a web root with an index of its own, so the page has a name of ours.
    write(&folder.join("tickwarden.html"), &public::page("%.json"), "update-status")
}

const JSON_START: &str = r#"{"generated_at":"#;

/// Every version of the file has `sign` in it. A file without it is the user's, and is left alone.
fn write(path: &Path, text: &str, sign: &'static str) -> Result<()> {
    let text = text.to_owned();
    let write = move |path: &Path| {
        let (old, mode) = match file::read_own(path, Size::mib(256)) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => (Vec::new(), 0),
            read => read.map(|(bytes, metadata)| (bytes, metadata.mode()))?,
        };
        if old == text.as_bytes() && mode & atomic::PUBLIC == atomic::PUBLIC {
            return Ok(());
        }
        if !ownership::is_blank(&old) && !String::from_utf8_lossy(&old).contains(sign) {
            return Err(std::io::Error::other("tickwarden did not write that file; move it away"));
        }
        path.parent().map(folder::create_public).transpose()?;
        atomic::write(path, text.as_bytes(), atomic::PUBLIC, Durability::Lossy)
    };
    foreign::access(path, write).with_context(|| format!("cannot write {}", path.display()))
}
