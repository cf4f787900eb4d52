//! An event as one line of the journal. A line that another release has written is always readable.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::event::{Event, EventKind};
use super::incident::IncidentId;
use super::name::Name;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub at: Timestamp,
    pub subject: Name,
    pub origin: Origin,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub incident: Option<IncidentId>,
    pub text: String,
    #[serde(flatten)]
    details: Details,
}

/// The front through which a change came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Tick,
    Cli,
    Api,
    Mcp,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Details {
    Known(EventKind),
    /// An event that this release does not have. It is shown as it was written, and decides nothing.
    Foreign(serde_json::Map<String, serde_json::Value>),
}

impl Entry {
    pub fn new(Event { at, subject, incident, what }: Event, origin: Origin) -> Entry {
        Entry { at, subject, origin, incident, text: what.to_string(), details: Details::Known(what) }
    }

    pub fn kind(&self) -> Option<&EventKind> {
        match &self.details {
            Details::Known(kind) => Some(kind),
            Details::Foreign(_) => None,
        }
    }

    /// Whether a tick away from a terminal prints it. Good news and bookkeeping stay in the journal.
    pub fn is_news(&self) -> bool {
        !matches!(
            self.kind(),
            Some(
                EventKind::Healthy { .. }
                    | EventKind::KnownGood { error: None, .. }
                    | EventKind::IncidentOpened { .. }
                    | EventKind::IncidentReopened { .. }
                    | EventKind::IncidentClosed { .. }
                    | EventKind::Evidence { .. }
            )
        )
    }

    /// Whether a command prints it for the person who waits.
    pub fn is_progress(&self) -> bool {
        self.is_news() || matches!(self.kind(), Some(EventKind::Healthy { .. }))
    }

    pub fn is_warning(&self) -> bool {
        matches!(self.kind(), Some(EventKind::Warning { .. }))
    }

    pub fn is_request(&self) -> bool {
        matches!(self.kind(), Some(EventKind::Request { .. }))
    }

    /// The log lines or the output that it has kept.
    pub fn evidence(&self) -> Option<&str> {
        match self.kind()? {
            EventKind::Evidence { body, .. } => Some(body),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_of_another_release_keeps_its_fields() {
        let line = r#"{"at":"2025-01-01T00:00:00Z","subject":"web","origin":"tick","text":"dropped","event":"alert_dropped","channel":"hook"}"#;
        let entry: Entry = serde_json::from_str(line).unwrap();
        assert_eq!(entry.kind(), None);
        assert_eq!(serde_json::to_string(&entry).unwrap(), line);
    }
}
