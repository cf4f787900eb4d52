//! `[service.NAME.update.root]`.

use std::path::PathBuf;

use serde::Deserialize;

use super::Config;
use super::values::{Inside, List, Location};
use crate::model::command::CommandLine;
use crate::model::time::Span;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Root {
    dir: Option<Location>,
    /// The folder in the release that stands for the root.
    pub from: Option<Inside>,
    pub paths: List<Inside>,
    pub restart: Option<CommandLine>,
    pub timeout: Span,
}

impl Default for Root {
    fn default() -> Root {
        Root { dir: None, from: None, paths: List::default(), restart: None, timeout: Span::mins(5) }
    }
}

impl Root {
    pub fn paths_in_release(&self) -> impl Iterator<Item = PathBuf> {
        self.paths.iter().map(|path| self.from.as_ref().map_or(path.0.clone(), |from| from.0.join(&path.0)))
    }
    pub fn dir(&self, config: &Config) -> PathBuf {
        self.dir.as_ref().map_or(config.places.dir().to_owned(), |dir| config.resolve(dir))
    }
}
