//! Durations, and a clock that neither steps nor starts over at a reboot.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize};

use super::process::BootId;
use super::text;

/// A length of time, to the millisecond. All arithmetic saturates, because stored values are input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(u64);

impl Span {
    pub const ZERO: Span = Span(0);
    const LONGEST: Span = Span::hours(24 * 3650);

    const UNITS: [(&str, u64); 5] =
        [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

    /// `30s`: the usual form, which a tick reads once or more for each service.
    fn plain(spelling: &str) -> Option<Span> {
        let (count, unit) = spelling.split_at(spelling.bytes().position(|byte| !byte.is_ascii_digit())?);
        let (_, length) = Span::UNITS.into_iter().find(|(name, _)| *name == unit)?;
        Some(Span(count.parse::<u64>().ok()?.checked_mul(length)?)).filter(|&span| span <= Span::LONGEST)
    }

    pub const fn millis(millis: u64) -> Span {
        Span(millis)
    }

    pub const fn secs(secs: u64) -> Span {
        Span(secs.saturating_mul(1000))
    }

    pub const fn mins(mins: u64) -> Span {
        Span::secs(mins.saturating_mul(60))
    }

    pub const fn hours(hours: u64) -> Span {
        Span::mins(hours.saturating_mul(60))
    }

    /// The time from `earlier` to `later`, or zero if they are the other way round.
    pub fn between(earlier: Timestamp, later: Timestamp) -> Span {
        Span(later.as_millisecond().saturating_sub(earlier.as_millisecond()).max(0).unsigned_abs())
    }

    pub const fn as_millis(self) -> u64 {
        self.0
    }

    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1000.0
    }

    pub fn times(self, factor: u64) -> Span {
        Span(self.0.saturating_mul(factor))
    }

    pub fn is_zero(self) -> bool {
        self.0 == 0
    }

    /// Drops the detail that a reader has no use for: `3d 4h`, `12s`, `250ms`.
    pub fn rough(self) -> Span {
        let unit = match self.0 {
            0..1000 => 1,
            1000..3_600_000 => 1000,
            3_600_000..86_400_000 => 60_000,
            _ => 3_600_000,
        };
        Span(self.0 / unit * unit)
    }

    fn signed(self) -> i64 {
        i64::try_from(self.0).unwrap_or(i64::MAX)
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Duration {
        Duration::from_millis(span.min(Span::LONGEST).0)
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Span {
        Span(u64::try_from(duration.as_millis()).unwrap_or(u64::MAX))
    }
}

impl Add for Span {
    type Output = Span;
    fn add(self, other: Span) -> Span {
        Span(self.0.saturating_add(other.0))
    }
}

impl Sub for Span {
    type Output = Span;
    fn sub(self, other: Span) -> Span {
        Span(self.0.saturating_sub(other.0))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0;
        let mut parts = Vec::new();
        for (unit, length) in Span::UNITS {
            if rest >= length {
                parts.push(format!("{}{unit}", rest / length));
                rest %= length;
            }
        }
        if parts.is_empty() { f.write_str("0s") } else { f.write_str(&parts.join(" ")) }
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(spelling: &str) -> Result<Span, String> {
        if let Some(span) = Span::plain(spelling) {
            return Ok(span);
        }
        let wrong = || format!("{spelling:?} is not a duration; write it like 30s, 500ms, 5m, 1h 30m or 2d");
        let text = text::one_line(spelling).to_lowercase();
        if text::has_comma_in_number(&text) {
            return Err(format!(
                "the comma in {spelling:?} could mean two things; use a point, or leave it out"
            ));
        }
        let millis = if let Some(days) = text.trim_end_matches(['a', 'y', 's']).strip_suffix('d')
            && let Ok(days) = days.trim().parse::<f64>()
        {
            days * 86_400_000.0
        } else if let Ok(secs) = text.parse::<f64>() {
            secs * 1000.0
        } else {
            let span: jiff::Span = text.parse().map_err(|_| wrong())?;
            let exact = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).map_err(|_| wrong())?;
            exact.as_secs_f64() * 1000.0
        };
        if !(0.0..=Span::LONGEST.0 as f64).contains(&millis) {
            return Err(format!("{spelling:?} is out of range; a duration lies between 0 and 10 years"));
        }
        Ok(Span(millis.round() as u64))
    }
}

impl Serialize for Span {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&Span::min(*self, Span::LONGEST))
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
        text::scalar(deserializer, "a duration such as \"30s\"")
    }
}

/// A point on tickwarden's own clock, in milliseconds. Every deadline and age uses it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment(i64);

impl Moment {
    pub const fn as_millis(self) -> i64 {
        self.0
    }
}

impl Add<Span> for Moment {
    type Output = Moment;
    fn add(self, span: Span) -> Moment {
        Moment(self.0.saturating_add(span.signed()))
    }
}

impl Sub<Span> for Moment {
    type Output = Moment;
    fn sub(self, span: Span) -> Moment {
        Moment(self.0.saturating_sub(span.signed()))
    }
}

impl Sub for Moment {
    type Output = Span;
    fn sub(self, earlier: Moment) -> Span {
        Span(self.0.saturating_sub(earlier.0).max(0).unsigned_abs())
    }
}

/// A moment, and what the wall clock showed then. The first is for deciding, the second for people.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub at: Moment,
    pub wall: Timestamp,
}

impl Stamp {
    /// What the wall clock will show, or showed, at `moment` if nobody sets it.
    pub fn wall_at(self, moment: Moment) -> Timestamp {
        let millis = self.wall.as_millisecond().saturating_add(moment.0.saturating_sub(self.at.0));
        Timestamp::from_millisecond(millis).unwrap_or(self.wall)
    }

    /// Whether the wall clock was set between `earlier` and this stamp.
    pub fn stepped_since(self, earlier: Stamp) -> bool {
        earlier.wall_at(self.at).as_millisecond().abs_diff(self.wall.as_millisecond()) > 500
    }
}

/// What the operating system's clocks show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClockReading {
    pub boot: BootId,
    /// Time since boot, sleep included.
    pub uptime: Span,
    /// The part of that for which the machine slept.
    #[serde(default)]
    pub slept: Span,
    pub wall: Timestamp,
}

/// Ties tickwarden's clock to the system's at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clock {
    pub reading: ClockReading,
    pub at: Moment,
    /// For how long in all the machine has slept or been off.
    #[serde(default)]
    pub downtime: Span,
}

impl Clock {
    pub fn start(reading: ClockReading) -> Clock {
        Clock { reading, at: Moment(reading.wall.as_millisecond()), downtime: Span::ZERO }
    }

    /// Within a boot only uptime counts. Across a reboot the wall clock is the only witness, but a
    /// machine without a battery wakes in the past, so the new uptime is the lower bound.
    pub fn advance(self, reading: ClockReading) -> Clock {
        let (elapsed, down) = if reading.boot == self.reading.boot {
            // Two clocks are never read at the same instant, and their jitter must not add up.
            (
                reading.uptime - self.reading.uptime,
                Some(reading.slept - self.reading.slept)
                    .filter(|&it| it >= Span::secs(1))
                    .unwrap_or_default(),
            )
        } else {
            let elapsed = Span::between(self.reading.wall, reading.wall).max(reading.uptime);
            (elapsed, elapsed)
        };
        Clock { reading, at: self.at + elapsed, downtime: self.downtime + down.min(elapsed) }
    }

    /// The time on a clock that stands still while the machine sleeps or is off.
    pub fn awake(self) -> Moment {
        self.at - self.downtime
    }

    pub fn stamp(self) -> Stamp {
        Stamp { at: self.at, wall: self.reading.wall }
    }
}

/// The end of some time allowed, which does not run while the machine sleeps or is off. It is unset until it begins to count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TimeLimit(Option<Moment>);

impl TimeLimit {
    pub fn after(now: Clock, span: Span) -> TimeLimit {
        TimeLimit(Some(now.awake() + span))
    }

    /// Returns false, and changes nothing, if it is counting already.
    pub fn start(&mut self, now: Clock, span: Span) -> bool {
        let is_new = !self.is_set();
        self.0 = self.0.or(TimeLimit::after(now, span).0);
        is_new
    }

    /// For time that goes into waiting for something else. The next `start` counts afresh.
    pub fn clear(&mut self) {
        self.0 = None;
    }

    pub fn is_set(self) -> bool {
        self.0.is_some()
    }

    /// When it is over, if the machine stays up.
    pub fn end(self, now: Clock) -> Option<Moment> {
        self.0.map(|end| end + now.downtime)
    }

    pub fn left(self, now: Clock) -> Span {
        self.end(now).map(|end| end - now.at).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_parse_as_people_write_them() {
        for (text, millis) in [
            ("30", 30_000),
            ("30s", 30_000),
            (" 30 S ", 30_000),
            ("1 min", 60_000),
            ("1\u{a0}min", 60_000),
            ("2 seconds", 2000),
            ("1.5h", 5_400_000),
            ("1h 30m", 5_400_000),
            ("250ms", 250),
            ("0.25", 250),
            ("2 days", 172_800_000),
            ("0.5d", 43_200_000),
            ("1w", 604_800_000),
        ] {
            assert_eq!(text.parse(), Ok(Span(millis)), "{text}");
        }
        for text in ["", "soon", "-5s", "-1", "1e99", "NaN", "1 month", "5 parsecs", "1,500s"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_printed_duration_reads_back() {
        for millis in [0, 1, 1500, 90_061_001, Span::LONGEST.0] {
            assert_eq!(Span(millis).to_string().parse(), Ok(Span(millis)));
        }
    }

    fn reading(boot: &str, uptime: u64, wall: i64) -> ClockReading {
        ClockReading {
            boot: BootId::of(boot),
            uptime: Span::secs(uptime),
            slept: Span::ZERO,
            wall: Timestamp::from_second(wall).unwrap(),
        }
    }

    #[test]
    fn the_clock_ignores_steps_and_survives_reboots() {
        let start = Clock::start(reading("a", 100, 50_000));
        let elapsed = |next| start.advance(next).at - start.at;
        assert_eq!(elapsed(reading("a", 110, 53_610)), Span::secs(10));
        assert_eq!(elapsed(reading("a", 110, 46_410)), Span::secs(10));
        assert_eq!(elapsed(reading("b", 20, 50_300)), Span::secs(300));
        assert_eq!(elapsed(reading("b", 20, 0)), Span::secs(20));
    }
}
