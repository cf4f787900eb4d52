//! For how long a copy that should run has not been well.

use super::finding::Fault;
use super::time::{Clock, Moment, Span, TimeLimit};

/// A copy has one from the first look at which it is not well until it has recovered.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Unwell {
    /// The time that was counted before `counting_since`.
    pub counted: Span,
    /// Unset while the time does not count. It is on a clock that stands still while the machine sleeps.
    pub counting_since: Option<Moment>,
    /// The `startup_grace` of its last start, if that was a planned one.
    pub grace: TimeLimit,
    /// How many starts have had that grace.
    pub graces: u8,
    /// Its last failure, if it was not only taken down on purpose.
    pub crash: Option<Fault>,
    /// For how long it had been up before that failure, counted from when it was first healthy.
    pub last_run: Span,
    /// How many of its crashes were blamed on a dependency.
    pub excused_crashes: u8,
}

impl Unwell {
    pub fn time(&self, now: Clock) -> Span {
        self.counted + self.counting_since.map_or(Span::ZERO, |since| now.awake() - since)
    }

    pub fn count(&mut self, now: Clock) {
        self.counting_since.get_or_insert(now.awake());
    }

    pub fn stop_counting(&mut self, now: Clock) {
        (self.counted, self.counting_since) = (self.time(now), None);
    }
}
