//! The replacement of an instance by one that starts before it stops, on the same socket.

use crate::model::job::JobSlot;
use crate::model::mark::{Fingerprint, Mark};
use crate::model::reason::Reason;
use crate::model::time::TimeLimit;

#[derive(Clone, Debug, PartialEq)]
pub struct Handover {
    /// The instance that is being replaced.
    pub old: Mark,
    pub reason: Reason,
    /// The settings and the release that it is for.
    pub spec: Fingerprint,
    pub stage: HandoverStage,
    pub job: JobSlot,
    /// Of the stage.
    pub limit: TimeLimit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HandoverStage {
    /// The checks that come before the candidate's start.
    Preflight(Trial),
    /// A private candidate runs beside the old instance.
    Candidate(Trial),
    /// The old instance serves beside the copy's next start.
    Overlap,
}

/// What a candidate must pass, besides getting ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trial {
    /// `smoke`.
    Brief,
    /// Some time in good health, `smoke` and `validate`.
    Full,
}
