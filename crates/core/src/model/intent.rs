//! What the operator wants, kept apart from what was observed.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::name::Name;
use super::time::Moment;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Intent {
    /// Down until `start`.
    pub stopped: BTreeSet<Name>,
    /// Those among them that no person has stopped. A reboot ends such a stop.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub stopped_automatically: BTreeMap<Name, Stopper>,
    /// Actions are held.
    pub paused: Holds,
    /// Alerts are held.
    pub silenced: Holds,
}

/// Who has stopped a service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stopper {
    Operator,
    /// One of the service's own processes has run `tickwarden stop`.
    Itself,
    /// `on_leak = "stop"`.
    Leak,
}

impl Intent {
    pub fn stopped_by(&self, service: &Name) -> Stopper {
        self.stopped_automatically.get(service).copied().unwrap_or(Stopper::Operator)
    }
}

/// When a hold ends. A later end sorts higher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Until {
    Time(Moment),
    Lifted,
}

impl Until {
    fn holds_at(self, now: Moment) -> bool {
        self > Until::Time(now)
    }

    /// `for another 5m`, or `until resumed`.
    pub fn describe(self, now: Moment) -> String {
        match self {
            Until::Time(end) => format!("for another {}", (end - now).rough()),
            Until::Lifted => "until resumed".into(),
        }
    }
}

/// Holds on everything, and on single subjects.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Holds {
    pub all: Option<Until>,
    pub some: BTreeMap<Name, Until>,
}

impl Holds {
    pub fn on(&self, subject: &Name, now: Moment) -> Option<Until> {
        self.all.max(self.some.get(subject).copied()).filter(|until| until.holds_at(now))
    }

    pub fn on_all(&self, now: Moment) -> Option<Until> {
        self.all.filter(|until| until.holds_at(now))
    }

    /// Holds the subjects, or everything if there are none.
    pub fn place(&mut self, subjects: &[Name], until: Until) {
        if subjects.is_empty() {
            self.all = Some(until);
        }
        self.some.extend(subjects.iter().map(|subject| (subject.clone(), until)));
    }

    /// Lifts the holds on the subjects, or all holds if there are none.
    pub fn lift(&mut self, subjects: &[Name]) {
        if subjects.is_empty() {
            *self = Holds::default();
        }
        self.some.retain(|subject, _| !subjects.contains(subject));
    }

    /// When those holds end that do so by themselves.
    pub fn ends(&self) -> impl Iterator<Item = Moment> {
        self.all
            .iter()
            .chain(self.some.values())
            .filter_map(|until| if let Until::Time(end) = until { Some(*end) } else { None })
    }

    pub fn expire(&mut self, now: Moment) {
        self.all = self.on_all(now);
        self.some.retain(|_, until| until.holds_at(now));
    }
}
