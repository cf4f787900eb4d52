//! Slow work that runs detached, with a deadline.

use serde::{Deserialize, Serialize};

use super::command::Invocation;
use super::mark::Mark;
use super::time::{Moment, Span};

/// A job that was started and has not been collected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Job {
    pub id: Mark,
    pub started: Moment,
    pub timeout: Span,
}

/// What a job does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Work {
    /// One after the other, until one fails.
    Commands(Vec<Invocation>),
}
