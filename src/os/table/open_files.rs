//! Which files processes have open.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// The files in a folder that some process has open for writing, relative to it. Only Linux tells.
pub fn files_being_written(folder: &Path) -> BTreeSet<PathBuf> {
    let entries = |path: PathBuf| fs::read_dir(path).into_iter().flatten().flatten();
    let descriptors = entries("/proc".into()).flat_map(|process| entries(process.path().join("fd")));
    // A link there has the mode in which its file was opened.
    let written = |descriptor: fs::DirEntry| {
        let file = fs::read_link(descriptor.path()).ok()?.strip_prefix(folder).ok()?.to_owned();
        (!descriptor.metadata().ok()?.permissions().readonly()).then_some(file)
    };
    descriptors.filter_map(written).collect()
}
