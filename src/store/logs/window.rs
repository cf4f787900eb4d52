//! Reads a log a window at a time. The lock is held only while one is copied, so a slow reader holds up no rotation.

use std::fs::File;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Contents, Log};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::clock::Deadline;

/// In the middle of a rotation, positions lead to other bytes. That of a large log takes seconds.
const ROTATION_TIMEOUT: Span = Span::secs(5);
const BLOCK: u64 = 64 << 10;

/// Set once the lock has not come, as with a frozen tick, or on a file system that has no locks.
static LOCK_IS_STUCK: AtomicBool = AtomicBool::new(false);

/// Some of a log's bytes. Positions count from the first byte that was ever logged.
#[derive(Default)]
pub(super) struct Window {
    pub start: u64,
    pub bytes: Vec<u8>,
}

impl Window {
    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    /// As much of `range` as it has.
    pub fn get(&self, range: Range<u64>) -> &[u8] {
        let index = |position: u64| Size(position.clamp(self.start, self.end()) - self.start).as_usize();
        self.bytes.get(index(range.start)..index(range.end)).unwrap_or_default()
    }

    /// The position after each line break in `range`, the last first.
    pub fn line_ends(&self, range: Range<u64>) -> impl Iterator<Item = u64> {
        let start = range.start.max(self.start);
        let breaks = self.get(range).iter().enumerate().rev().filter(|(_, byte)| **byte == b'\n');
        breaks.map(move |(index, _)| start + index as u64 + 1)
    }
}

impl Log {
    /// Gives `look` the contents and the number of bytes that were dropped before them, with no rotation in between.
    pub(super) fn at_rest<T>(&self, look: impl FnOnce(&Contents, u64) -> T) -> T {
        let _lock = self.lock_for_reading();
        look(&self.contents(), self.dropped())
    }

    fn lock_for_reading(&self) -> Option<File> {
        if LOCK_IS_STUCK.load(Ordering::Relaxed) || File::open(self.path().parent()?).is_err() {
            return None;
        }
        let lock = Deadline::after(ROTATION_TIMEOUT).poll(|| self.lock(fs2::FileExt::try_lock_shared));
        LOCK_IS_STUCK.store(lock.is_none(), Ordering::Relaxed);
        lock
    }

    /// It starts later than `range` if that part has been dropped, and ends earlier if the log does.
    pub(super) fn window(&self, range: Range<u64>) -> Window {
        self.at_rest(|contents, dropped| {
            let start = range.start.max(dropped);
            Window { start, bytes: contents.read(start - dropped, range.end.saturating_sub(dropped)) }
        })
    }

    /// The position after each line break in `range`, the last first.
    pub(super) fn line_ends(&self, range: Range<u64>) -> impl Iterator<Item = u64> {
        let block =
            move |end: u64| (end > range.start).then(|| end.saturating_sub(BLOCK).max(range.start)..end);
        std::iter::successors(block(range.end), move |last| block(last.start))
            .flat_map(|block| Vec::from_iter(self.window(block.clone()).line_ends(block)))
    }
}
