//! Work on the side whose failure stops no service, and would otherwise go unnoticed.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Duty {
    Journal,
    LastGoodConfig,
    /// The metrics file and the public files.
    Exports,
    /// `timer.json` and `pinned.json`.
    Installation,
    FallbackTimer,
    Samples,
    LogOutput,
    LogCap,
    Links,
    Repository,
    Tag,
    Guard,
    Socket,
}

display_as_json!(Duty);

impl Duty {
    /// What the user does not get while it fails.
    pub fn loss(self) -> &'static str {
        match self {
            Duty::Journal => "the journal loses events",
            Duty::LastGoodConfig => "the last good config is not kept",
            Duty::Exports => "the metrics or the status page are out of date",
            Duty::Installation => "wake-ups, units and pinned settings are not used",
            Duty::FallbackTimer => "the earlier tickwarden still has a timer",
            Duty::Samples => "no memory leak can be found",
            Duty::LogOutput => "its output does not reach its log until its next start",
            Duty::LogCap => "its log is not kept within log_max",
            Duty::Links => "the links to its releases are out of date",
            Duty::Repository => "no commit can become known-good",
            Duty::Tag => "its commit is not marked as known-good",
            Duty::Guard => "its guard does not work, which puts off updates and planned restarts",
            Duty::Socket => "nothing holds its socket, so a restart may refuse connections for a moment",
        }
    }
}
