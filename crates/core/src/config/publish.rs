//! `[publish]`.

use serde::Deserialize;

use super::secret::Secret;
use super::values::{Location, Url};
use crate::model::size::Size;
use crate::model::time::Span;

/// Where `memory publish` sends a profile.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Publish {
    pub url: Url,
    pub token_file: Option<Location>,
    pub zone: Option<String>,
    #[serde(default = "Publish::default_inline_max")]
    pub inline_max: Size,
}

impl Publish {
    pub const TIMEOUT: Span = Span::secs(10);

    fn default_inline_max() -> Size {
        Size::kib(64)
    }

    pub fn token(&self) -> Option<Secret> {
        self.token_file.clone().map(Secret::File)
    }
}
