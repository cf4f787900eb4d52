//! `[doctor]` and `[service.NAME.doctor]`: what to examine beyond the built-in probes.

use indexmap::IndexMap;
use serde::Deserialize;

use super::probe::{Keys, Probe};
use super::values::{List, Location};
use crate::model::command::CommandLine;
use crate::model::name::Name;
use crate::model::size::Size;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Doctor {
    /// For a service: whether its probes must pass before it starts.
    pub required: bool,
    pub min_free: Option<Size>,
    /// Files that must exist.
    pub files: List<Location>,
    /// Files that must exist and be private.
    pub secret_files: List<Location>,
    /// SQLite files that must be intact.
    pub databases: List<Location>,
    #[serde(rename = "probe")]
    pub probes: IndexMap<Name, DoctorProbe>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Keys")]
pub struct DoctorProbe {
    pub probe: Probe,
    pub fix: Option<CommandLine>,
    pub hint: Option<String>,
}

impl TryFrom<Keys> for DoctorProbe {
    type Error = &'static str;

    fn try_from(mut keys: Keys) -> Result<DoctorProbe, &'static str> {
        let (fix, hint) = (keys.fix.take(), keys.hint.take());
        Ok(DoctorProbe { probe: keys.try_into()?, fix, hint })
    }
}
