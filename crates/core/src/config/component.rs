//! `[service.NAME.update.components]`.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::Config;
use super::values::{Inside, List, Location};

use crate::model::name::Name;

use crate::model::time::Span;

/// `[service.NAME.update.components]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Components {
    /// Where they are installed, outside the slots.
    dir: Option<Location>,
    /// Where they are, if they come with each release.
    in_release: Option<Inside>,
    pub required: List<Name>,
    /// Whether the app notices a change of the active set, so that it may be started before one.
    pub warm: Option<bool>,
    pub hook_timeout: Span,
    pub stage_timeout: Span,
}

impl Default for Components {
    fn default() -> Components {
        Components {
            dir: None,
            in_release: None,
            required: List::default(),
            warm: None,
            hook_timeout: Span::mins(2),
            stage_timeout: Span::mins(30),
        }
    }
}

impl Components {
    pub fn installed(&self, config: &Config, slot_dir: &Path) -> PathBuf {
        let outside =
            || self.dir.as_ref().map_or(config.places.dir().join("plugins"), |dir| config.resolve(dir));
        self.in_release.as_ref().map_or_else(outside, |path| slot_dir.join(&path.0))
    }
}
