//! The leak detector on seeded series, with the default settings. `docs/figures.md` quotes its output.

use super::dice::Dice;
use super::world::World;
use crate::model::size::Size;
use crate::model::time::Span;

const LEAKS: [&str; 4] = ["steady leak", "late leak", "stepwise leak", "leak under a sawtooth"];
const HARMLESS: [&str; 6] = ["warm-up", "sawtooth", "spikes", "one step", "cache", "bounded cache"];

/// MiB above the base, at a time in minutes.
fn shape(kind: &str, dice: &mut Dice) -> Box<dyn Fn(f64) -> f64> {
    let (rate, size, onset) =
        (dice.between(40.0, 200.0), dice.between(300.0, 1500.0), dice.between(6.0, 20.0));
    let (period, short, amplitude) =
        (dice.between(0.3, 5.0), dice.between(0.3, 2.0), dice.between(50.0, 600.0));
    let saw = move |t: f64, period: f64| amplitude * (t / period).fract();
    match kind {
        "steady leak" => Box::new(move |t| rate * t),
        "late leak" => Box::new(move |t| rate * (t - onset).max(0.0)),
        "stepwise leak" => Box::new(move |t| rate * short * (t / short).floor()),
        "leak under a sawtooth" => Box::new(move |t| rate * t + saw(t, short)),
        "warm-up" => Box::new(move |t| size * (t / (period + 2.0)).min(1.0)),
        "sawtooth" => Box::new(move |t| saw(t, period)),
        "spikes" => Box::new(move |t| if t % onset > onset - short { size } else { 0.0 }),
        "one step" => Box::new(move |t| size * ((t - onset) / short).clamp(0.0, 1.0)),
        "cache" => Box::new(move |t| size * (1.0 - (-t / (period + 2.0)).exp())),
        _ => Box::new(move |t| size * ((t - onset) / (short + 1.0)).clamp(0.0, 1.0)),
    }
}

/// When a leak is suspected in 40 minutes of irregular ticks, if it is.
fn suspected_at(kind: &str, seed: u64) -> Option<f64> {
    let dice = &mut Dice(seed);
    let (shape, base, noise, pace) = (
        shape(kind, dice),
        dice.between(50.0, 800.0),
        dice.between(0.0, 8.0),
        [10.0, 10.0, 20.0, 60.0][seed as usize % 4],
    );
    let (mut world, mut minutes) = (World::new("[service.web]\ncommand = 'x'\nmemory = {}"), 0.0);
    world.tick();
    while minutes < 40.0 {
        let missed = if dice.between(0.0, 1.0) < 0.03 { dice.between(2.0, 5.0) } else { 1.0 };
        let gap = Span::millis((pace * missed * dice.between(600.0, 1400.0)) as u64);
        minutes += gap.as_secs_f64() / 60.0;
        let level = Size(((base + shape(minutes) + dice.between(-noise, noise)) * 1_048_576.0) as u64);
        for family in world.seen.families.values_mut() {
            family.resident = level;
        }
        if !world.ticks(1, &gap.to_string()).state.incidents.list.is_empty() {
            return Some(minutes);
        }
    }
    None
}

#[test]
fn at_least_95_percent_of_leaks_are_found_with_at_most_1_percent_false_alarms() {
    const EACH: u64 = 60;
    let offset = super::dice::setting("SEED", 0) * 1_000_000;
    let mut seeds = offset..;
    let [found, false_alarms] = [&LEAKS[..], &HARMLESS].map(|kinds| {
        let flagged = kinds.iter().map(|kind| {
            let mut times: Vec<_> =
                seeds.by_ref().take(EACH as usize).filter_map(|seed| suspected_at(kind, seed)).collect();
            times.sort_by(f64::total_cmp);
            println!(
                "{kind}: {} of {EACH} flagged, median at {:.0?} minutes",
                times.len(),
                times.get(times.len() / 2)
            );
            times.len()
        });
        flagged.sum::<usize>() as f64 / (kinds.len() as u64 * EACH) as f64
    });
    assert!(found >= 0.95 && false_alarms <= 0.01, "{found} found, {false_alarms} false alarms");
}
