//! The fault campaign: a random fault at a random moment of a restart, an update or a revert, which something
//! else may overlap. Then the promises are checked.
//!
//! `FAULTS` (40) is how many must hit, `SEED` (1) is the first world's seed, and `BINARY` is the
//! program to try. A seed repeats the choices; the timing is the machine's.

mod faults;
mod overlaps;
mod world;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::support::{Dice, setting};
use faults::FAULTS;
use overlaps::OVERLAPS;
use world::{ACTIVITIES, World};

/// Then a new world begins, so that a seed leads to its failure quickly.
const ROUNDS: usize = 10;
const WORKERS: usize = 4;

/// Returns the faults that found something to hit.
fn run_world(seed: u64) -> Vec<String> {
    let (mut dice, mut hits) = (Dice(seed), Vec::new());
    let world = World::new(&mut dice);
    for round in 0..ROUNDS {
        let fault = dice.pick(&FAULTS);
        // A restart, which comes first, has no job.
        let activity = dice.pick(&ACTIVITIES[usize::from(fault.aims_at_job())..]);
        // Dice of its own, since how often a fault throws them depends on the timing.
        let mut chance = Dice(dice.between(0.0, 1e15) as u64);
        let overlap = dice.pick(&OVERLAPS);
        let label = format!("seed {seed}, round {round}: {fault:?} and {overlap:?} during {activity:?}");
        let begun = world.begin(activity, label);
        overlap.begin(&world, activity.service(), &mut dice);
        if fault.strike(&world, &mut chance) {
            hits.push(format!("{fault:?}"));
        }
        overlap.end(&world, activity.service(), fault);
        world.check(&begun, fault, overlap);
    }
    hits
}

#[test]
#[ignore = "needs root and faketime"]
fn no_fault_breaks_a_promise() {
    let (wanted, next_seed) = (setting("FAULTS", 40), AtomicU64::new(setting("SEED", 1)));
    let (tally, failed) = (Mutex::new(BTreeMap::<String, u64>::new()), Mutex::new(Vec::new()));
    let total = || tally.lock().unwrap().values().sum::<u64>();
    let work = || {
        while total() < wanted && failed.lock().unwrap().len() < WORKERS {
            let seed = next_seed.fetch_add(1, Ordering::Relaxed);
            // A thread for each world, since its mounts belong to the thread.
            match std::thread::spawn(move || run_world(seed)).join() {
                Ok(hits) => {
                    for hit in hits {
                        *tally.lock().unwrap().entry(hit).or_default() += 1;
                    }
                }
                Err(_) => failed.lock().unwrap().push(seed),
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..WORKERS {
            drop(scope.spawn(work));
        }
    });
    let hits = total();
    eprintln!("{hits} faults: {:?}", tally.lock().unwrap());
    assert_eq!(*failed.lock().unwrap(), [0_u64; 0], "these seeds failed");
}
