//! `[service.NAME.update.components]`, and a component's manifest.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::values::{Inside, List, Location};
use super::{Config, file, parse};
use crate::model::command::CommandLine;
use crate::model::component::{Hook, Version};
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::time::Span;

pub const MANIFEST: &str = "component.toml";

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ComponentManifest {
    pub name: Name,
    pub version: Version,
    /// For people and for the app.
    #[serde(default, rename = "description")]
    _description: String,
    #[serde(default)]
    pub required: bool,
    #[serde(default)]
    pub hooks: BTreeMap<Hook, CommandLine>,
}

impl ComponentManifest {
    pub fn read(folder: &Path) -> Result<ComponentManifest, String> {
        let path = folder.join(MANIFEST);
        let text = file::read_text(&path, Size::kib(64))?;
        toml::from_str(&text).map_err(|error| parse::explain(&error, &text, &path).message)
    }

    /// The name in a manifest that is wrong in some other place.
    pub fn name_in(folder: &Path) -> Option<Name> {
        let text = file::read_text(&folder.join(MANIFEST), Size::kib(64)).ok()?;
        text.lines().find_map(|line| line.parse::<toml::Table>().ok()?.get("name")?.as_str()?.parse().ok())
    }
}

/// `[service.NAME.update.components]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Components {
    /// Where they are installed, outside the slots.
    dir: Option<Location>,
    /// Where they are, if they come with each release.
    in_release: Option<Inside>,
    pub required: List<Name>,
    pub hook_timeout: Span,
    pub stage_timeout: Span,
}

impl Default for Components {
    fn default() -> Components {
        Components {
            dir: None,
            in_release: None,
            required: List::default(),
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
