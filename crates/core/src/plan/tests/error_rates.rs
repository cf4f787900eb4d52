//! The rule of `error_pattern` on seeded logs. `docs/updates.md` quotes its output.

use super::dice::Dice;
use crate::model::time::Span;
use crate::model::update::ErrorRate;

const LOGS: usize = 10_000;

/// Errors come at random, `per_minute` on average, and each logs `lines` lines that match.
#[derive(Clone, Copy)]
struct Log {
    per_minute: f64,
    lines: u64,
}

impl Log {
    /// When each error comes, in milliseconds.
    fn errors(self, span: Span, dice: &mut Dice) -> Vec<u64> {
        let gaps =
            std::iter::repeat_with(|| -(1.0 - dice.between(0.0, 1.0)).ln() * 60_000.0 / self.per_minute);
        let times = gaps.scan(0.0, |time, gap| {
            *time += gap;
            Some(*time)
        });
        times.take_while(|&at| at < span.as_millis() as f64).map(|at| at as u64).collect()
    }
}

/// How many in a hundred are failed, with a look every half second.
fn failed(before: Log, baseline: Span, after: Log, dice: &mut Dice) -> f64 {
    let is_failed = |_: &usize| {
        let old =
            ErrorRate { lines: before.errors(baseline, dice).len() as u64 * before.lines, span: baseline };
        let errors = after.errors(Span::secs(30), dice);
        (1..=60).map(|look| Span::millis(look * 500)).any(|span| {
            let count = errors.partition_point(|&at| at < span.as_millis()) as u64;
            ErrorRate { lines: count * after.lines, span }.is_clearly_above(old)
        })
    };
    (0..LOGS).filter(is_failed).count() as f64 * 100.0 / LOGS as f64
}

#[test]
fn an_unchanged_rate_passes_and_a_far_higher_one_fails() {
    let (dice, hour, minute) = (&mut Dice(super::dice::setting("SEED", 0)), Span::hours(1), Span::mins(1));
    for (old, baseline, new, lines, expected) in [
        (0.1, hour, 0.1, 1, 0.0..0.1),
        (1.0, hour, 1.0, 1, 0.0..0.1),
        (10.0, hour, 10.0, 1, 0.0..0.1),
        (10.0, minute, 10.0, 1, 0.0..0.1),
        (10.0, hour, 20.0, 1, 0.0..1.5),
        (1.0, hour, 1.0, 2, 0.0..1.5),
        (1.0, hour, 1.0, 10, 10.0..25.0),
        (0.0, hour, 20.0, 1, 95.0..101.0),
        (1.0, hour, 10.0, 1, 20.0..70.0),
        (10.0, hour, 100.0, 1, 99.0..101.0),
    ] {
        let share = failed(Log { per_minute: old, lines }, baseline, Log { per_minute: new, lines }, dice);
        println!("| {old}, for {baseline} | {new} | {lines} | {share:.2}% |");
        assert!(expected.contains(&share), "{share}");
    }
}

#[test]
fn the_chance_is_that_of_the_binomial_distribution() {
    let rate = |lines, secs| ErrorRate { lines, span: Span::secs(secs) };
    // Each line falls into the new span with a chance of one half. 1/512 is too likely, and 1/1024 is not.
    assert!(!rate(9, 5).is_clearly_above(rate(0, 10)) && rate(10, 5).is_clearly_above(rate(0, 10)));
    // 17 or more of 20 has a chance of 1351/2^20, and 18 or more of 21 one of 1562/2^21.
    assert!(!rate(17, 5).is_clearly_above(rate(3, 10)) && rate(18, 5).is_clearly_above(rate(3, 10)));
    assert!(
        rate(3_000_000, 30).is_clearly_above(rate(1_000_000, 30))
            && !rate(99, 0).is_clearly_above(rate(0, 0))
    );
}
