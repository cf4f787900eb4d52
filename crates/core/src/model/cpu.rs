//! A family's use of the CPU.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};

use super::finding::Fault;
use super::text;
use super::time::{Moment, Span};

/// In percent of one core. A family that works on several has more than 100.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct CpuShare(pub f64);

impl CpuShare {
    pub fn of(used: Span, during: Span) -> CpuShare {
        CpuShare((used.as_secs_f64() / during.max(Span::millis(1)).as_secs_f64() * 1000.0).round() / 10.0)
    }
}

impl FromStr for CpuShare {
    type Err = &'static str;

    fn from_str(spelling: &str) -> Result<CpuShare, &'static str> {
        let percent = spelling.trim().strip_suffix('%').and_then(|number| number.trim().parse::<f64>().ok());
        let share = percent.filter(|it| it.is_finite() && *it > 0.0).map(CpuShare);
        share.ok_or("write a share of one core, such as \"90%\", or \"200%\" for two")
    }
}

impl fmt::Display for CpuShare {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", self.0)
    }
}

impl<'de> Deserialize<'de> for CpuShare {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<CpuShare, D::Error> {
        text::scalar(deserializer, "a share in quotes, such as \"90%\"")
    }
}

/// The last reading of an instance that has a `cpu` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CpuTally {
    /// On the clock that stands still while the machine sleeps.
    pub at: Moment,
    pub used: Span,
    /// Since which reading it has been over its limit.
    pub over_since: Option<Moment>,
    pub excess: Option<Fault>,
}
