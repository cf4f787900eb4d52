//! `[service.NAME.mode.NAME]`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::values::Variable;
use crate::model::command::{CommandLine, Word};
use crate::model::time::Span;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Mode {
    /// Without one, the service's own.
    pub command: Option<CommandLine>,
    pub env: BTreeMap<Variable, Word>,
    pub build: Option<CommandLine>,
    pub build_timeout: Span,
    /// Whether crashes in this mode lead to healing.
    pub escalate: bool,
}

impl Default for Mode {
    fn default() -> Mode {
        Mode {
            command: None,
            env: BTreeMap::new(),
            build: None,
            build_timeout: Span::mins(15),
            escalate: true,
        }
    }
}
