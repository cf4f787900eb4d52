//! A component's manifest.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use super::file;
use crate::config::parse;
use crate::model::command::CommandLine;
use crate::model::component::{Hook, Version};
use crate::model::name::Name;
use crate::model::size::Size;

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
