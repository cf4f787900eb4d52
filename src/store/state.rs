//! Loads and saves the state. It is kept twice, so that one damaged file loses nothing.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result};
use tickwarden_core::stored::{self, Decoded, LostRecord, Unreadable};

use super::atomic::Durability;
use super::{MAX_FILE_SIZE, Store};
use crate::files::file;
use crate::model::error::Problem;
use crate::model::state::{FORMAT, State};
use crate::model::text;

const MAIN: &str = "state.json";
const COPY: &str = "state.copy.json";

#[derive(Debug, Default)]
pub struct Loaded {
    /// `None` in a new directory, and when both files are unusable.
    pub state: Option<State>,
    /// What was wrong with the main file.
    pub damage: Option<String>,
    /// The records that neither file has in a form that can be read.
    pub lost: Vec<LostRecord>,
    /// The state is newer than its own file, which could not be written.
    pub from_spare: bool,
}

enum Content {
    /// With the bytes that it was read from.
    Good(Box<State>, Vec<u8>),
    Missing,
    /// With what can be read of it.
    Damaged(String, Option<Box<Decoded>>),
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
        let (damage, salvaged) = match read(&self.dir.join(MAIN))? {
            Content::Good(state, bytes) => {
                let spare = self.spare_state(&bytes);
                return Ok(Loaded {
                    from_spare: spare.is_some(),
                    state: spare.or(Some(*state)),
                    damage: None,
                    lost: Vec::new(),
                });
            }
            Content::Missing => (None, None),
            Content::Damaged(cause, salvaged) => (Some(format!("{MAIN} was damaged ({cause})")), salvaged),
        };
        let best = match read(&self.dir.join(COPY))? {
            Content::Good(state, _) => Some(Box::new(Decoded { state: *state, lost: Vec::new() })),
            Content::Missing if damage.is_none() => return Ok(Loaded::default()),
            Content::Missing => salvaged,
            Content::Damaged(_, of_copy) => salvaged.or(of_copy),
        };
        let (state, lost) = best.map(|it| (Some(it.state), it.lost)).unwrap_or_default();
        Ok(Loaded {
            state,
            lost,
            damage: damage.or_else(|| Some(format!("{MAIN} was missing"))),
            from_spare: false,
        })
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
        let bytes = stored::encode(state)?;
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
    let bytes = match file::read_own(path, MAX_FILE_SIZE) {
        Ok((bytes, _)) => bytes,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Content::Missing),
        Err(error) if error.raw_os_error().is_none() => return Ok(Content::Damaged(error.to_string(), None)),
        Err(error) => return Err(error).with_context(|| format!("cannot read {}", path.display())),
    };
    match stored::decode(&bytes) {
        Ok(Decoded { state, lost }) if lost.is_empty() => Ok(Content::Good(Box::new(state), bytes)),
        Ok(salvaged) => Ok(Content::Damaged(
            format!("{} cannot be read", text::count(salvaged.lost.len(), "record")),
            Some(Box::new(salvaged)),
        )),
        Err(Unreadable::Damaged(cause)) => Ok(Content::Damaged(cause, None)),
        Err(Unreadable::LaterFormat(format)) => {
            let message =
                format!("{} has format {format}, and this tickwarden knows {FORMAT}", path.display());
            Err(Problem::broken(message)
                .hint("use the newer tickwarden that wrote it; nothing was changed")
                .into())
        }
    }
}
