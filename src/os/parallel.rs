//! Runs blocking work side by side.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

const MOST_WORKERS: usize = 128;

/// So many quick system calls pay for a thread.
const WORTH_A_THREAD: usize = 256;

/// Like `map`, for work that takes microseconds and never waits.
pub fn in_bulk<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> impl Iterator<Item = R> {
    static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    let shares = match items.len() / WORTH_A_THREAD {
        0 | 1 => 1,
        worth => worth.min(*CORES),
    };
    in_shares(items, shares, &work).into_iter()
}

fn in_shares<T: Sync, R: Send>(items: &[T], shares: usize, work: &(impl Fn(&T) -> R + Sync)) -> Vec<R> {
    if shares < 2 {
        return items.iter().map(work).collect();
    }
    let (front, back) = items.split_at(items.len() / shares * (shares / 2));
    let (mut results, rest) =
        join(|| in_shares(front, shares / 2, work), || in_shares(back, shares - shares / 2, work));
    results.extend(rest);
    results
}

/// Runs `own` here, and `other` meanwhile on another core.
pub fn join<A, B: Send>(own: impl FnOnce() -> A, other: impl Fn() -> B + Sync) -> (A, B) {
    let leave_this_core = leaver();
    thread::scope(|scope| {
        let helper = thread::Builder::new().spawn_scoped(scope, || {
            leave_this_core();
            other()
        });
        thread::yield_now();
        (own(), helper.map_or_else(|_| other(), result_of))
    })
}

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

/// What a new thread calls to move off its creator's core. In a virtual machine Linux often starts it there,
/// and takes longer to balance the load than a tick lasts. It is free to run anywhere afterwards.
#[cfg(target_os = "linux")]
fn leaver() -> impl Fn() + Sync {
    use nix::sched::{sched_getaffinity, sched_getcpu, sched_setaffinity};
    let (this_thread, core) = (nix::unistd::Pid::from_raw(0), sched_getcpu());
    move || {
        let (Ok(core), Ok(all)) = (core, sched_getaffinity(this_thread)) else { return };
        let mut others = all;
        if others.unset(core).and_then(|()| sched_setaffinity(this_thread, &others)).is_ok() {
            let _ = sched_setaffinity(this_thread, &all);
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn leaver() -> impl Fn() + Sync {
    || {}
}

#[cfg(test)]
mod tests {
    #[test]
    fn shares_cover_every_item_once_and_in_order() {
        let items = Vec::from_iter(0..1001);
        for shares in 1..=7 {
            assert_eq!(super::in_shares(&items, shares, &|&item| item), items);
        }
    }
}
