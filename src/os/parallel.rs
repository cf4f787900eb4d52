//! Runs blocking work side by side.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// Each worker may hold a few descriptors, and the usual limit on macOS is 256.
const MOST_WORKERS: usize = if cfg!(target_os = "linux") { 128 } else { 32 };

/// So many quick system calls pay for a thread.
const WORTH_A_THREAD: usize = 256;

/// Like `map`, for work that takes microseconds and never waits.
pub fn in_bulk<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> impl Iterator<Item = R> {
    static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    let shares = match items.len() / WORTH_A_THREAD {
        0 | 1 => 1,
        worth => worth.min(*CORES),
    };
    let shares: Vec<_> = items.chunks(items.len().div_ceil(shares).max(1)).collect();
    map(&shares, |share| share.iter().map(&work).collect::<Vec<_>>()).into_iter().flatten()
}

/// `work` on every item, with the results in the items' order.
pub fn map<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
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
        let helpers: Vec<_> = (1..items.len().min(MOST_WORKERS))
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, drain).ok())
            .collect();
        let mut results = drain();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
