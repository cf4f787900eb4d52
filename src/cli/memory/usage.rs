//! The table of `memory status`.

use crate::cli::output::{self, or_dash};
use crate::model::size::Size;
use crate::report::memory::{Point, Usage};

const SPARKLINE_WIDTH: usize = 30;

/// Scaled to its own range, but to at least a twentieth of the level, so that noise stays flat.
fn sparkline(points: &[Point]) -> String {
    let peaks: Vec<u64> = points.iter().map(|point| point.bytes.0).collect();
    let (low, high) = (peaks.iter().min().copied().unwrap_or(0), peaks.iter().max().copied().unwrap_or(0));
    let range = (high - low).max(high / 20).max(1) as f64;
    peaks
        .iter()
        .filter_map(|peak| "▁▂▃▄▅▆▇█".chars().nth(((peak - low) as f64 / range * 7.0).round() as usize))
        .collect()
}

pub(super) fn per_minute(bytes: i64) -> String {
    format!("{}{}/min", if bytes < 0 { "-" } else { "+" }, Size(bytes.unsigned_abs()))
}

pub(super) fn print_usage(services: &[Usage]) {
    if services.is_empty() {
        output::line("no service has a memory table");
        return;
    }
    let cells = |it: &Usage| {
        let [now, baseline, max] = [it.bytes, it.baseline_bytes, it.max_bytes].map(or_dash);
        [
            it.name.to_string(),
            it.state.to_string(),
            now,
            baseline,
            max,
            or_dash(it.slope_bytes_per_minute.map(per_minute)),
            sparkline(&it.peaks(SPARKLINE_WIDTH)),
        ]
    };
    output::table(
        ["SERVICE", "STATE", "MEMORY", "BASELINE", "MAX", "TREND", "HISTORY"],
        services.iter().map(cells),
    );
}
