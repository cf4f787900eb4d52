//! Loads and saves the state. It is kept twice, so that one damaged file loses nothing.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result};
use serde::Deserialize;

use super::atomic::Durability;
use super::{MAX_FILE_SIZE, Store};
use crate::files::file;
use crate::model::error::Problem;
use crate::model::state::{FORMAT, State};

const MAIN: &str = "state.json";
const COPY: &str = "state.copy.json";

#[derive(Debug)]
pub struct Loaded {
    /// `None` in a new directory, and when both files are unusable.
    pub state: Option<State>,
    /// What was wrong with the main file.
    pub damage: Option<String>,
    /// The state is newer than its own file, which could not be written.
    pub from_spare: bool,
}

enum Content {
    /// With the bytes that it was read from.
    Good(Box<State>, Vec<u8>),
    Missing,
    Damaged(String),
}

impl Store {
    pub(super) fn state_file(&self) -> PathBuf {
        self.dir.join(MAIN)
    }

    /// For work that must go on without a state too.
    pub fn readable_state(&self) -> Option<State> {
        self.load().ok()?.state
    }

    /// Changes nothing on disk.
    pub fn load(&self) -> Result<Loaded> {
        let damage = match read(&self.dir.join(MAIN))? {
            Content::Good(state, bytes) => {
                let spare = self.spare_state(&bytes);
                return Ok(Loaded {
                    from_spare: spare.is_some(),
                    state: spare.or(Some(*state)),
                    damage: None,
                });
            }
            Content::Missing => None,
            Content::Damaged(cause) => Some(format!("{MAIN} was damaged ({cause})")),
        };
        let missing = || Some(format!("{MAIN} was missing"));
        let (state, damage) = match read(&self.dir.join(COPY))? {
            Content::Good(state, _) => (Some(*state), damage.or_else(missing)),
            Content::Missing => (None, damage),
            Content::Damaged(_) => (None, damage.or_else(missing)),
        };
        Ok(Loaded { state, damage, from_spare: false })
    }

    /// Keeps the damaged file for inspection. Only the latest is kept. It is linked and not moved, so
    /// that a kill before the next save cannot make the directory look new.
    pub fn set_aside(&self) {
        let (main, aside) = (self.dir.join(MAIN), self.dir.join(format!("{MAIN}.damaged")));
        let _ = fs::remove_file(&aside).or_else(|_| fs::remove_dir_all(&aside));
        let _ = fs::hard_link(&main, &aside).or_else(|_| fs::rename(&main, &aside));
    }

    pub fn copy_is_intact(&self) -> bool {
        matches!(read(&self.dir.join(COPY)), Ok(Content::Good(..)))
    }

    pub fn save(&self, state: &State) -> Result<()> {
        let bytes = serde_json::to_vec(state)?;
        self.write(MAIN, &bytes, Durability::Synced)?;
        // An outdated copy would be worse than none: it would bring back what has been dealt with.
        if self.write(COPY, &bytes, Durability::Lossy).is_err() {
            let _ = fs::remove_file(self.dir.join(COPY));
        }
        self.renew_spare(bytes.len());
        Ok(())
    }
}

fn read(path: &Path) -> Result<Content> {
    #[derive(Deserialize)]
    struct FormatHeader {
        format: u64,
    }
    let bytes = match file::read_own(path, MAX_FILE_SIZE) {
        Ok((bytes, _)) => bytes,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Content::Missing),
        Err(error) if error.raw_os_error().is_none() => return Ok(Content::Damaged(error.to_string())),
        Err(error) => return Err(error).with_context(|| format!("cannot read {}", path.display())),
    };
    let cause = match serde_json::from_slice::<Box<State>>(&bytes) {
        Ok(state) if (1..=FORMAT).contains(&state.format) => return Ok(Content::Good(state, bytes)),
        Ok(state) => format!("there is no format {}", state.format),
        Err(_) if bytes.is_empty() => "it is empty".into(),
        Err(error) => format!("unreadable at byte {}", error.column()),
    };
    match serde_json::from_slice::<FormatHeader>(&bytes) {
        Ok(FormatHeader { format }) if format > FORMAT.into() => {
            let message =
                format!("{} has format {format}, and this tickwarden knows {FORMAT}", path.display());
            Err(Problem::broken(message)
                .hint("use the newer tickwarden that wrote it; nothing was changed")
                .into())
        }
        _ => Ok(Content::Damaged(cause)),
    }
}
