//! Incidents and the backlog, as a fold over the journal.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::entry::Entry;
use super::event::EventKind;
use super::finding::Kind;
use super::incident::{IncidentId, Remedy, Summary};
use super::name::Name;

const MOST_INCIDENTS: usize = 1000;
const MOST_CAUSES: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    /// The newest incidents, one by one.
    pub incidents: BTreeMap<IncidentId, Summary>,
    /// Older ones, only as totals by cause.
    totals: BTreeMap<String, Item>,
    /// For each cause marked done, the newest incident at that time.
    done: BTreeMap<String, IncidentId>,
}

/// All incidents with one cause.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Item {
    /// `SUBJECT/KIND`.
    pub id: String,
    pub subject: Name,
    pub kind: Kind,
    pub count: u64,
    pub first_at: Timestamp,
    pub last_at: Timestamp,
    pub downtime_ms: u64,
    pub healed_by: BTreeMap<Remedy, u64>,
    pub last_detail: String,
    pub last_incident: IncidentId,
    pub state: ItemState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ItemState {
    /// Marked done, and then it happened again.
    Reopened,
    Open,
    Done,
}

display_as_json!(ItemState);

impl Item {
    /// `restart ×3, operator ×1`.
    pub fn remedies(&self) -> String {
        self.healed_by
            .iter()
            .map(|(remedy, count)| format!("{remedy} ×{count}"))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

fn cause(subject: &Name, kind: Kind) -> String {
    format!("{subject}/{kind}")
}

fn add(items: &mut BTreeMap<String, Item>, incident: &Summary) {
    let id = cause(&incident.subject, incident.kind);
    let item = items.entry(id.clone()).or_insert_with(|| Item {
        id,
        subject: incident.subject.clone(),
        kind: incident.kind,
        count: 0,
        first_at: incident.opened_at,
        last_at: incident.opened_at,
        downtime_ms: 0,
        healed_by: BTreeMap::new(),
        last_detail: String::new(),
        last_incident: incident.id,
        state: ItemState::Open,
    });
    item.count = item.count.saturating_add(1);
    item.first_at = item.first_at.min(incident.opened_at);
    item.downtime_ms = item.downtime_ms.saturating_add(incident.downtime_ms);
    if let Some(remedy) = incident.healed_by {
        let count = item.healed_by.entry(remedy).or_default();
        *count = count.saturating_add(1);
    }
    if incident.id >= item.last_incident {
        item.last_incident = incident.id;
        item.last_at = incident.opened_at;
        item.last_detail.clone_from(&incident.detail);
    }
}

impl History {
    /// Whether a journal line can matter to `apply`. Much cheaper than parsing it.
    pub fn cares_about(line: &str) -> bool {
        line.contains("\"event\":\"incident_") || line.contains("\"event\":\"backlog_")
    }

    pub fn is_changed_by(entry: &Entry) -> bool {
        entry.kind().is_some_and(|kind| {
            kind.incident_summary().is_some() || matches!(kind, EventKind::BacklogDone { .. })
        })
    }

    /// Applying an entry twice changes nothing, so a journal line that was written twice is harmless.
    pub fn apply(&mut self, entry: &Entry) {
        let Some(event) = entry.kind() else { return };
        if let Some(summary) = event.incident_summary() {
            let id = cause(&summary.subject, summary.kind);
            // A relapse is a recurrence too, although the incident keeps its number.
            if let EventKind::IncidentReopened { .. } = event
                && let Some(newest) = self.done.get_mut(&id)
            {
                *newest = IncidentId(newest.0.min(summary.id.0.saturating_sub(1)));
            }
            self.incidents.insert(summary.id, summary.clone());
        } else if let EventKind::BacklogDone { kind } = event {
            self.done.insert(cause(&entry.subject, *kind), self.last_id());
        }
    }

    pub fn last_id(&self) -> IncidentId {
        self.incidents.keys().next_back().copied().unwrap_or_default()
    }

    /// Folds the oldest closed incidents into the totals, and forgets the causes not seen for longest.
    pub fn shrink(&mut self) {
        let excess = self.incidents.len().saturating_sub(MOST_INCIDENTS);
        let closed = self.incidents.values().filter(|incident| incident.closed_at.is_some());
        for id in closed.take(excess).map(|incident| incident.id).collect::<Vec<_>>() {
            if let Some(incident) = self.incidents.remove(&id) {
                add(&mut self.totals, &incident);
            }
        }
        let mut by_age: Vec<_> =
            self.totals.values().map(|item| (item.last_incident, item.id.clone())).collect();
        by_age.sort();
        for (_, id) in by_age.iter().rev().skip(MOST_CAUSES) {
            self.totals.remove(id);
            self.done.remove(id);
        }
    }

    /// The causes, with those that need attention and recur most first.
    pub fn backlog(&self) -> Vec<Item> {
        let mut items = self.totals.clone();
        for incident in self.incidents.values() {
            add(&mut items, incident);
        }
        let mut items: Vec<Item> = items.into_values().collect();
        for item in items.iter_mut() {
            item.state = match self.done.get(&item.id) {
                None => ItemState::Open,
                Some(&newest) if item.last_incident <= newest => ItemState::Done,
                Some(_) => ItemState::Reopened,
            };
        }
        items.sort_by_key(|item| (item.state, std::cmp::Reverse(item.count)));
        items
    }
}
