//! When a service was up and down in the last day, worked out from the journal.

use jiff::Timestamp;
use serde::Serialize;

use crate::model::entry::Entry;
use crate::model::event::EventKind;

/// A crash loop that has more changes than this in a day shows the last ones.
const MOST_STRETCHES: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Availability {
    Up,
    Down,
    /// It was not meant to run, or was between a planned stop and its start.
    Off,
}

/// It lasts until the next one begins.
#[derive(Debug, Serialize)]
pub struct Stretch {
    pub from: Timestamp,
    pub state: Availability,
}

#[derive(Clone, Copy, PartialEq)]
enum Change {
    Started,
    Stopped,
    Failed,
    Recovered,
}

/// `entries` are those of one service since `start`. With none that matter, it has been `present` all day.
pub fn stretches<'a>(
    entries: impl Iterator<Item = &'a Entry>,
    start: Timestamp,
    present: Availability,
) -> Vec<Stretch> {
    let change = |entry: &Entry| match entry.kind()? {
        EventKind::Started { .. } | EventKind::Adopted { .. } => Some(Change::Started),
        EventKind::Stopped { .. } | EventKind::Exited { .. } => Some(Change::Stopped),
        EventKind::IncidentOpened { summary } | EventKind::IncidentReopened { summary } => {
            summary.kind.is_outage().then_some(Change::Failed)
        }
        EventKind::GaveUp { .. } => Some(Change::Stopped),
        EventKind::IncidentClosed { summary } => summary.kind.is_outage().then_some(Change::Recovered),
        _ => None,
    };
    let changes: Vec<_> = entries.filter_map(|entry| Some((entry.at, change(entry)?))).collect();
    let first_of_outage =
        changes.iter().map(|(_, it)| *it).find(|it| matches!(it, Change::Failed | Change::Recovered));
    let mut is_failing = first_of_outage.map_or(present == Availability::Down, |it| it == Change::Recovered);
    let mut is_running =
        changes.first().map_or(present != Availability::Off, |(_, it)| *it != Change::Started);
    let state = |is_failing, is_running| match (is_failing, is_running) {
        (true, _) => Availability::Down,
        (false, true) => Availability::Up,
        (false, false) => Availability::Off,
    };
    let mut stretches = vec![Stretch { from: start, state: state(is_failing, is_running) }];
    for (from, change) in changes {
        match change {
            Change::Started | Change::Stopped => is_running = change == Change::Started,
            Change::Failed | Change::Recovered => is_failing = change == Change::Failed,
        }
        let state = state(is_failing, is_running);
        if stretches.last().is_none_or(|last| last.state != state) {
            stretches.push(Stretch { from, state });
        }
    }
    stretches.split_off(stretches.len().saturating_sub(MOST_STRETCHES))
}
