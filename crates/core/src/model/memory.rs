//! Memory samples, and the suspicion of a leak.

use serde::{Deserialize, Serialize};

use super::budget::Spent;
use super::mark::Mark;
use super::size::Size;
use super::time::{Moment, Span};
use crate::model::finding::Fault;

/// A family's memory at one moment, with shared pages counted once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    pub at: Moment,
    pub bytes: Size,
}

/// The running tally of one instance's memory. It lets a quiet tick do without reading the series.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MemoryTally {
    pub sampled: Option<Moment>,
    /// The lowest level since the warm-up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Size>,
    /// Since when it has been over a limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub over_since: Option<Moment>,
    /// The limit that it was over at the last look.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub excess: Option<Fault>,
    /// Its level has been compared with the previous release's.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub compared: bool,
}

/// What is remembered of a service's memory across instances.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Watch {
    pub last_restart: Option<Moment>,
    pub suspicion: Option<Suspicion>,
    pub profiles: Spent,
    pub last_profile: Option<Moment>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Suspicion {
    pub instance: Mark,
    pub at: Moment,
    /// How old the instance was then. A successor must do well for twice that to clear the service.
    pub took: Span,
    pub stage: SuspicionStage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SuspicionStage {
    Suspected(Trigger),
    Profiling,
    Confirmed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trigger {
    Growth,
    /// A level well above the previous release's.
    Regression,
    Manual,
}

display_as_json!(Trigger);
