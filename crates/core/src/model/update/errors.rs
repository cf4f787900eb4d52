//! `error_pattern`: how often a copy logs matching lines, and whether that is clearly more often than before.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::model::mark::{Fingerprint, Mark};
use crate::model::name::Name;
use crate::model::text;
use crate::model::time::{Moment, Span};

/// Fewer lines than this never fail a release. One fault can log several.
const FEWEST_LINES: u64 = 5;
/// A release may log this many times as often as its predecessor.
const ALLOWED_RATIO: f64 = 2.0;
/// It fails if a release at that ratio would log so many lines with less than this chance.
const CHANCE: f64 = 0.001;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ErrorRate {
    pub lines: u64,
    pub span: Span,
}

impl ErrorRate {
    pub fn plus(self, other: ErrorRate) -> ErrorRate {
        ErrorRate { lines: self.lines.saturating_add(other.lines), span: self.span + other.span }
    }

    /// The exact test for two Poisson rates: given all the lines, each falls into this span with a known chance.
    pub fn is_clearly_above(self, before: ErrorRate) -> bool {
        let (own, other) = (ALLOWED_RATIO * self.span.as_millis() as f64, before.span.as_millis() as f64);
        self.lines >= FEWEST_LINES
            && own > 0.0
            && other > 0.0
            && chance_of_at_least(self.lines, before.lines, own / (own + other)) < CHANCE
    }
}

/// The upper tail of the binomial distribution, or 1 if `hits` is no more than is expected.
fn chance_of_at_least(hits: u64, misses: u64, chance: f64) -> f64 {
    let (hits, misses) = (hits as f64, misses as f64);
    if hits <= (hits + misses) * chance {
        return 1.0;
    }
    let (fewer, more) = (hits.min(misses), hits.max(misses));
    let ways: f64 = (1..=fewer as u64).map(|n| (1.0 + more / n as f64).ln()).sum();
    let mut term = (ways + hits * chance.ln() + misses * (1.0 - chance).ln()).exp();
    let mut total = term;
    for extra in (0..misses as u64).map(|it| it as f64) {
        term *= (misses - extra) / (hits + extra + 1.0) * chance / (1.0 - chance);
        total += term;
    }
    total
}

impl fmt::Display for ErrorRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let per_minute = self.lines as f64 * 60_000.0 / self.span.as_millis().max(1) as f64;
        let lines = text::count(usize::try_from(self.lines).unwrap_or(usize::MAX), "line");
        write!(f, "{per_minute:.1} a minute ({lines} in {})", self.span.rough())
    }
}

/// The rates of the release that an attempt replaces.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Baseline {
    pub pattern: Fingerprint,
    pub copies: BTreeMap<Name, ErrorRate>,
}

/// The count for an instance of the new release.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ErrorTally {
    pub instance: Mark,
    pub looked: Moment,
    /// How far its log has been read.
    pub position: u64,
    pub rate: ErrorRate,
}

/// Where a count in a log begins. It goes to the log's end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LogPoint {
    Time(Moment),
    Position(u64),
    End,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ErrorCount {
    pub lines: u64,
    /// The position of the end.
    pub end: u64,
    /// For a count from a time: how long a stretch of the log was there to be counted.
    pub span: Span,
    /// The last line that matches, without secrets.
    pub sample: Option<String>,
}
