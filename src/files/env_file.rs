//! Reads env files.

use std::path::{Path, PathBuf};

use super::file;
use crate::config::env_file::{self, Assignments, as_written, templates};
use crate::model::mark::Fingerprint;
use crate::model::size::Size;

const MAX_SIZE: Size = Size::kib(256);

pub fn read_templates(path: &Path) -> Result<Assignments, String> {
    templates(&file::read_text(path, MAX_SIZE)?).map_err(|error| format!("{}:{error}", path.display()))
}

/// With nothing expanded.
pub fn read(path: &Path) -> Result<Vec<(String, String)>, String> {
    read_templates(path).map(as_written)
}

/// Changes when a value in one of the files does. `None` if there are none, or one cannot be read.
pub fn fingerprint(paths: &[PathBuf]) -> Option<Fingerprint> {
    let files: Vec<_> = paths.iter().map(|path| read(path).ok()).collect::<Option<_>>()?;
    (!files.is_empty())
        .then(|| Fingerprint::of(files.into_iter().flatten().flat_map(|(name, value)| [name, value])))
}

/// As much of the file as makes sense.
pub fn salvage(path: &Path) -> Vec<(String, String)> {
    env_file::salvage(&file::read(path, MAX_SIZE).map(|(bytes, _)| bytes).unwrap_or_default())
}
