//! A log's notes as readers use them: each has the bytes since the one before, and a place in the order of time.

use std::fs;

use jiff::{SignedDuration, Timestamp};

use super::times::Note;
use super::{Contents, Log};

/// A file's time comes from a coarser clock than a mark's. A larger step back means that a clock was wrong.
const JITTER: SignedDuration = SignedDuration::from_secs(2);

/// The bytes between two notes, and the mark after them. Positions count from the first byte that was ever logged.
#[derive(Clone, Debug)]
pub(super) struct Stretch {
    pub start: u64,
    pub end: u64,
    /// What the clock showed.
    pub noted: Timestamp,
    /// The same, without the small steps back that come from using two clocks.
    pub at: Timestamp,
    /// The same, unless the clock was wrong. It never goes back within a log.
    pub order: Timestamp,
    pub mark: Option<String>,
}

impl Stretch {
    /// Whether its time has yet to come, and so must be wrong.
    pub fn is_after(&self, now: Timestamp) -> bool {
        self.at.duration_since(now) > JITTER
    }
}

impl Log {
    /// Covers all of `contents`, with no gap.
    pub(super) fn timeline(&self, contents: &Contents, dropped: u64, now: Timestamp) -> Vec<Stretch> {
        let (mut notes, length) = (self.notes(), dropped + contents.length);
        // A file that somebody has truncated is shorter than earlier notes say.
        let mut end = length;
        for note in notes.iter_mut().rev() {
            end = note.position.clamp(dropped, end);
            note.position = end;
        }
        let newest = if contents.length > contents.seam { self.current() } else { self.previous() };
        let written = fs::metadata(newest).ok().and_then(|it| Timestamp::try_from(it.modified().ok()?).ok());
        notes.push(Note::at(length, written.unwrap_or_default()));

        let mut stretches: Vec<Stretch> = Vec::new();
        for Note { position: end, at: noted, mark, .. } in notes {
            let last = stretches.last();
            let start = last.map_or(dropped, |it| it.end);
            let close = last.map(|it| it.at).filter(|it| it.duration_since(noted) <= JITTER);
            let at = close.map_or(noted, |it| it.max(noted));
            if start < end || mark.is_some() {
                stretches.push(Stretch { start, end, noted, at, order: at, mark });
            }
        }
        put_in_order(&mut stretches, now);
        stretches
    }
}

/// Where time steps back, the clock was either ahead before or is behind after. The side that was wrong takes the
/// time of its neighbour as its `order`.
fn put_in_order(stretches: &mut [Stretch], now: Timestamp) {
    for index in 1..stretches.len() {
        let (earlier, later) = stretches.split_at_mut(index);
        let at = later[0].at;
        if at < earlier[index - 1].at {
            let first_ahead = earlier.partition_point(|it| it.order <= at);
            let first_future = earlier.partition_point(|it| it.order.duration_since(now) <= JITTER);
            // Times that have yet to come are wrong, whatever else is.
            let (past, future) = earlier.split_at_mut(first_future.max(first_ahead));
            let is_ahead = was_ahead(past, first_ahead, later, now);
            let order = past.last().filter(|_| !is_ahead).map_or(at, |it| it.order.max(at));
            past[first_ahead..].iter_mut().filter(|_| is_ahead).chain(future).for_each(|it| it.order = order);
        }
        later[0].order = at.max(earlier[index - 1].order);
    }
}

/// A wrong clock shows as two steps, and the one forward is a little longer than the one back. If that does not tell,
/// the side with fewer notes was wrong.
fn was_ahead(earlier: &[Stretch], first_ahead: usize, later: &[Stretch], now: Timestamp) -> bool {
    let (Some(from), Some(to)) = (earlier.last().map(|it| it.order), later.first().map(|it| it.at)) else {
        return false;
    };
    let step = |before: Timestamp, after: Timestamp| {
        Some(after.duration_since(before)).filter(|forward| *forward >= from.duration_since(to))
    };
    let behind = later.iter().take_while(|it| it.at < from).count();
    let last_and_first_ahead = first_ahead.checked_sub(1).and_then(|index| earlier.get(index..index + 2));
    let before = last_and_first_ahead.and_then(|pair| step(pair[0].order, pair[1].order));
    let after =
        later[..behind].last().and_then(|last| step(last.at, later.get(behind).map_or(now, |it| it.at)));
    match (before, after) {
        (Some(_), None) => true,
        (None, Some(_)) => false,
        // The much longer one is a time in which nothing was logged.
        (Some(before), Some(after)) if before.max(after) / 2 > before.min(after) => before < after,
        _ => earlier.len() - first_ahead <= behind,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In minutes, with 1000 as now.
    fn order_of(times: &[i64]) -> Vec<i64> {
        let time = |minute: i64| Timestamp::from_second(minute * 60).unwrap();
        let stretch = |&it: &i64| Stretch {
            start: 0,
            end: 0,
            noted: time(it),
            at: time(it),
            order: time(it),
            mark: None,
        };
        let mut stretches = Vec::from_iter(times.iter().map(stretch));
        put_in_order(&mut stretches, time(1000));
        stretches.iter().map(|it| it.order.as_second() / 60).collect()
    }

    #[test]
    fn only_the_notes_of_a_wrong_clock_change_their_place() {
        assert_eq!(order_of(&[500, 9000, 9001, 9002, 504]), [500, 504, 504, 504, 504]);
        assert_eq!(order_of(&[500, 601, 602, 603, 504, 505]), [500, 504, 504, 504, 504, 505]);
        assert_eq!(order_of(&[500, 501, 2, 3, 4, 505]), [500, 501, 501, 501, 501, 505]);
        assert_eq!(order_of(&[500, 501, 2]), [500, 501, 501]);
        assert_eq!(order_of(&[1, 500, 501, 2, 503]), [1, 500, 501, 501, 503]);
        assert_eq!(order_of(&[9000, 501, 9002, 2, 504]), [501, 501, 501, 501, 504]);
    }
}
