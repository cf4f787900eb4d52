//! Tells a state directory of ours from a folder of the user's, so that none of their files is taken
//! for one of ours.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use super::{Store, files_in};
use crate::files::file;

/// An empty file whose name says that the folder is a state directory.
const MARKER: &str = ".tickwarden-state";
/// Where the state goes, inside a folder that is in use for something else.
pub const SUBFOLDER: &str = ".tickwarden";
/// What tickwarden replaces or removes there. `api.token` is only ever read, and may be the user's.
const NAMES: &str = "archive.json backlog.db backlog.md distress fallback-timer.json jobs last-good.toml lock log-files log-times logs memory.bin \
                     pinned.json profiles pulse.json reserve run slots sockets state.copy.json state.json state.spare \
                     tick.lock timer.json wake.lock";

pub(super) fn is_our_name(name: &str) -> bool {
    let name = name.strip_suffix(".damaged").unwrap_or(name);
    NAMES.split_whitespace().any(|ours| ours == name)
        || (name.starts_with("journal.") && name.ends_with(".ndjson"))
}

/// The first bytes of a file. Empty if it cannot be read.
pub fn start_of(path: &Path) -> Vec<u8> {
    let mut start = Vec::new();
    let _ = file::open(path).and_then(|(file, _)| file.take(8192).read_to_end(&mut start));
    start
}

/// Whether a file holds nothing, as one that was written without `fsync` may after a power cut.
pub fn is_blank(start: &[u8]) -> bool {
    start.iter().all(|&byte| byte == 0 || byte.is_ascii_whitespace())
}

/// A directory of format 1 may have no marker, and is known by any of the files that only we write so.
fn is_ours(dir: &Path) -> bool {
    let has = |name: &str, text: &str| String::from_utf8_lossy(&start_of(&dir.join(name))).contains(text);
    dir.join(MARKER).exists()
        || ["state.json", "state.copy.json"].iter().any(|name| has(name, r#""clock":{"reading":{"boot":"#))
        || has("timer.json", r#""state_dir":"#)
        || has("lock", r#"{"process":{"boot":"#)
        || start_of(&dir.join("lock")) == super::lock::BLANK
}

/// The directory to use when the config, a flag or the default says `wanted`.
pub fn state_dir_in(wanted: &Path, config_folder: &Path) -> PathBuf {
    let subfolder = wanted.join(SUBFOLDER);
    if subfolder.join(MARKER).exists() {
        return subfolder;
    }
    let is_in_the_way = |path: PathBuf| {
        path.file_name().and_then(|name| name.to_str()).is_some_and(is_our_name)
            && if path.is_dir() { files_in(&path).next().is_some() } else { !is_blank(&start_of(&path)) }
    };
    // Asked again at the end: another command may have made the directory ours meanwhile.
    let is_shared = !is_ours(wanted)
        && (wanted == config_folder || files_in(wanted).any(is_in_the_way))
        && !is_ours(wanted);
    if is_shared { subfolder } else { wanted.to_owned() }
}

impl Store {
    /// Before any other file. If it fails, the lock's content is proof enough.
    pub(super) fn mark_as_ours(&self) {
        if File::create_new(self.dir.join(MARKER)).is_ok() && self.dir.ends_with(SUBFOLDER) {
            // It may lie in a repository, and the last good config may hold secrets.
            let _ = File::create_new(self.dir.join(".gitignore")).and_then(|mut file| file.write_all(b"*\n"));
        }
    }

    /// Whether the directory has files in it that are not tickwarden's, so that others may need to enter it.
    pub fn is_shared(&self) -> bool {
        const OTHERS: [&str; 5] = [MARKER, ".gitignore", "api.token", "lost+found", "seats"];
        let is_ours = |name: &str| {
            is_our_name(name)
                || OTHERS.contains(&name)
                || name.ends_with(".tmp")
                || name.contains(".damaged.")
        };
        files_in(&self.dir).any(|path| !path.file_name().and_then(|name| name.to_str()).is_some_and(is_ours))
    }
}
