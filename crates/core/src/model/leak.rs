//! Tells a leak from a warm-up, a sawtooth, a spike and a cache.

use super::memory::Sample;
use super::size::Size;
use super::time::{Moment, Span};

/// With ticks far apart, the window is stretched until it holds this many samples.
const LEAST_SAMPLES: usize = 6;
/// The slope is taken from at most this many, since its cost is quadratic.
const MOST_SAMPLES: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Rule {
    pub window: Span,
    pub growth: Size,
    /// Per minute.
    pub slope: Size,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trend {
    pub growth: Size,
    /// Per minute.
    pub slope: Size,
}

/// The median of the slopes between all pairs (Theil and Sen), in bytes a minute. Up to a quarter of
/// the samples can be wild without moving it.
pub fn slope(samples: &[Sample]) -> f64 {
    let thinned: Vec<_> = samples.iter().rev().step_by(samples.len().div_ceil(MOST_SAMPLES).max(1)).collect();
    let pairs = thinned
        .iter()
        .enumerate()
        .flat_map(|(index, later)| thinned[index + 1..].iter().map(move |earlier| (earlier, later)));
    let per_minute = |(earlier, later): (&&Sample, &&Sample)| {
        (later.bytes.0 as f64 - earlier.bytes.0 as f64) * 60.0 / (later.at - earlier.at).as_secs_f64()
    };
    let mut slopes: Vec<f64> = pairs.map(per_minute).filter(|slope| slope.is_finite()).collect();
    slopes.sort_by(f64::total_cmp);
    slopes.get(slopes.len() / 2).copied().unwrap_or(0.0)
}

/// The lowest sample. A collector brings memory down to what is really in use, and no spike lowers it.
pub fn floor(samples: &[Sample]) -> Option<Sample> {
    samples.iter().copied().min_by_key(|sample| sample.bytes)
}

/// The samples after `from`, up to and including `to`.
fn between(samples: &[Sample], from: Moment, to: Moment) -> &[Sample] {
    &samples[samples.partition_point(|it| it.at <= from)..samples.partition_point(|it| it.at <= to.max(from))]
}

impl Rule {
    /// The last window, if the samples cover it.
    pub fn last_window(self, samples: &[Sample]) -> Option<(Span, &[Sample])> {
        let now = samples.last()?.at;
        let window = self.window.max(now - samples.get(samples.len().checked_sub(LEAST_SAMPLES + 1)?)?.at);
        (now - samples.first()?.at >= window).then(|| (window, between(samples, now - window, now)))
    }

    /// `samples` are those after the warm-up, oldest first.
    ///
    /// Growth and slope alone would also fit the rising edge of a sawtooth, a single step and a cache
    /// that is filling. So the floor must have left the baseline before the last two windows, and have
    /// risen about evenly through each third of them, right up to their end.
    pub fn judge(self, samples: &[Sample], baseline: Size) -> Option<Trend> {
        let (now, (window, recent)) = (samples.last()?.at, self.last_window(samples)?);
        let slope = slope(recent);
        if slope < self.slope.0 as f64 || now - samples.first()?.at < window.times(2) {
            return None;
        }
        let third = Span::millis(window.as_millis() * 2 / 3);
        let part = |back: u64| between(samples, now - third.times(back + 1), now - third.times(back));
        let [first, second, last] = [floor(part(2))?, floor(part(1))?, floor(part(0))?];
        let tail = floor(&recent[recent.len() * 3 / 4..])?;
        let [before, early, late, latest] = [
            first.bytes - baseline,
            second.bytes - first.bytes,
            last.bytes - second.bytes,
            tail.bytes - last.bytes,
        ]
        .map(|rise| rise.0 as f64);
        let least = self.slope.0 as f64 * third.as_secs_f64() / 60.0 / 2.0;
        let steady = before.min(early) >= least && (0.85..=2.0).contains(&(late / early));
        let still_rising = latest >= late * 0.4;
        let growth = last.bytes - baseline;
        (steady && still_rising && growth >= self.growth)
            .then_some(Trend { growth, slope: Size(slope as u64) })
    }
}
