//! Runs blocking work side by side.
//!
//! One hung probe then delays no other. If no thread can be had, the work is still done, one piece at a time.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

const MOST_WORKERS: usize = 128;

fn result_of<T>(helper: thread::ScopedJoinHandle<'_, T>) -> T {
    helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn workers_for<T>(items: &[T]) -> usize {
    if items.len() < 2 { 1 } else { items.len().min(MOST_WORKERS).min(super::shortage::room_for_workers()) }
}

/// `work` on every item, with the results in the items' order.
pub fn map<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    map_with(workers_for(items), items, work)
}

/// Like `map`, for work that can be repeated. What ran short is done again with fewer side by side,
/// and in the end alone: limits on processes and memory cannot be known beforehand.
pub fn map_within_means<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> R + Sync,
    ran_short: impl Fn(&R) -> bool,
) -> Vec<R> {
    let mut workers = workers_for(items);
    let mut results = map_with(workers, items, &work);
    while workers > 1 {
        let again: Vec<_> = (0..items.len()).filter(|&index| ran_short(&results[index])).collect();
        workers = (workers / 4).min(again.len()).max(1);
        for (&index, result) in again.iter().zip(map_with(workers, &again, |&index| work(&items[index]))) {
            results[index] = result;
        }
    }
    results
}

fn map_with<T: Sync, R: Send>(workers: usize, items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let drain = || {
        let mut done = Vec::new();
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(index) else { return done };
            done.push((index, work(item)));
        }
    };
    let mut results = thread::scope(|scope| {
        // The caller works too, so one item needs no thread, and a refused thread only costs time.
        let helpers: Vec<_> =
            (1..workers).filter_map(|_| thread::Builder::new().spawn_scoped(scope, drain).ok()).collect();
        let mut results = drain();
        for helper in helpers {
            results.extend(result_of(helper));
        }
        results
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
