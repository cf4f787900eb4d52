//! One stretch of trouble, from the failure to the recovery.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::finding::{Fault, Kind};
use super::heal::HealStep;
use super::name::Name;
use super::reason::Reason;
use super::time::{Moment, Span, Stamp};
use crate::model::duty::Duty;
use crate::model::event::{Event, EventKind};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct IncidentId(pub u64);

impl fmt::Display for IncidentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A subject has at most one open incident on each topic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Topic {
    /// A service is not doing its work.
    Outage,
    /// A service has run `tickwarden stop` on itself.
    OwnStop,
    Update,
    Component(Name),
    Memory,
    /// tickwarden or a fixer has changed the code.
    Code,
    /// One finding of a check, by its key.
    Finding(String),
    /// A check, or a look at a service, cannot tell.
    Blind,
    /// A service's release is gone, so that it could not be started again.
    Release,
    /// A service's source has a new revision, or cannot be reached.
    Source,
    /// `on_switch` has failed outside an update, or on the way back from one.
    Proxy,
    /// The build of a service's mode has failed.
    Build,
    Config,
    Storage,
    /// The disk that is mounted there is nearly full.
    Disk(PathBuf),
    /// This channel does not deliver.
    Channel(Name),
    Duty(Duty),
}

impl Topic {
    /// What tells its finding from others of the same kind about one subject.
    pub fn key(&self) -> Option<String> {
        match self {
            Topic::Finding(key) => Some(key.clone()),
            Topic::Disk(mount_point) => Some(mount_point.display().to_string()),
            Topic::Duty(duty) => Some(duty.to_string()),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Incident {
    pub id: IncidentId,
    pub subject: Name,
    pub topic: Topic,
    /// What opened it.
    pub cause: Fault,
    /// What was wrong most recently.
    pub latest: Fault,
    pub opened: Stamp,
    pub closed: Option<Stamp>,
    /// Time spent closed before relapses, which is not downtime.
    pub respite: Span,
    /// The last things that were tried. The journal has them all.
    pub tried: Vec<TimelineEntry>,
    /// The last thing that was done about it, which gets the credit when it closes.
    pub remedy: Remedy,
    /// The last lines of the service's log, without secrets.
    pub log: String,
    /// The line of the log that says why it failed.
    pub explanation: Option<String>,
    /// What was changed just before, and so may be the cause.
    pub change: Option<TimelineEntry>,
    /// What else the person who is paged should read.
    pub notes: Vec<Note>,
    pub escalation: Option<Escalation>,
    /// Whether the messages about its end have been queued.
    pub closing_told: bool,
}

impl Incident {
    pub const MOST_STEPS: usize = 24;
    /// The title of the note about an update that has ended during an outage. The message about the outage's end has it.
    pub const UPDATE_NOTE: &str = "Meanwhile";

    pub fn new(id: IncidentId, subject: Name, topic: Topic, cause: Fault, opened: Stamp) -> Incident {
        Incident {
            id,
            subject,
            topic,
            latest: cause.clone(),
            cause,
            opened,
            closed: None,
            respite: Span::ZERO,
            tried: Vec::new(),
            remedy: Remedy::Itself,
            log: String::new(),
            explanation: None,
            change: None,
            notes: Vec::new(),
            escalation: None,
            closing_told: false,
        }
    }

    /// The command that its reminders name must still work.
    pub fn follow_rename(&mut self, old: &Name, new: Name) {
        for Escalation { next, .. } in self.escalation.iter_mut() {
            *next = Vec::from_iter(
                next.split(' ').map(|word| if word == old.as_str() { new.as_str() } else { word }),
            )
            .join(" ");
        }
        self.subject = new;
    }

    pub fn is_open(&self) -> bool {
        self.closed.is_none()
    }

    pub fn is_paged(&self) -> bool {
        self.escalation.is_some()
    }

    pub fn downtime(&self, now: Moment) -> Span {
        (self.closed.map_or(now, |closed| closed.at) - self.opened.at) - self.respite
    }

    pub fn event(&self, at: Timestamp, what: EventKind) -> Event {
        Event { at, subject: self.subject.clone(), incident: Some(self.id), what }
    }

    pub fn summary(&self, now: Moment) -> Summary {
        Summary {
            id: self.id,
            subject: self.subject.clone(),
            kind: self.cause.kind,
            detail: self.cause.detail.clone(),
            opened_at: self.opened.wall,
            closed_at: self.closed.map(|closed| closed.wall),
            downtime_ms: self.downtime(now).as_millis(),
            escalated: self.escalation.is_some(),
            healed_by: self.closed.map(|_| self.remedy),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimelineEntry {
    pub at: Timestamp,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Note {
    pub title: String,
    pub body: String,
}

/// Recovery has run out and a person is needed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Escalation {
    /// `gave up after 5 restarts`.
    pub headline: String,
    /// The arguments of the tickwarden command to run next.
    pub next: String,
    pub follow_up: FollowUp,
    /// The channels for which the first message has been queued.
    pub told: BTreeSet<Name>,
    pub reminders: usize,
    /// When the last message was queued.
    pub last_message: Option<Moment>,
}

impl Escalation {
    pub fn new(headline: String, next: String, follow_up: FollowUp) -> Escalation {
        Escalation { headline, next, follow_up, told: BTreeSet::new(), reminders: 0, last_message: None }
    }
}

/// What comes after the first message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FollowUp {
    /// Reminders, and a message when it is resolved.
    Remind,
    /// Only the message when it is resolved.
    Resolve,
    /// Nothing: it reports something that is already over.
    Nothing,
}

/// What ended an incident.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Remedy {
    Itself,
    Restart,
    Operator,
    /// The service is still down, but now on purpose.
    Stop,
    ConfigChange,
    Rollback,
    Repair,
    Stash,
    Fix,
    Revert,
    StateRecovery,
    /// The trouble goes on in another incident, which tells of its end.
    Merged,
}

display_as_json!(Remedy);

impl Remedy {
    /// Who gets the credit for a start.
    pub fn of(reason: &Reason) -> Remedy {
        match reason {
            Reason::Operator | Reason::Update { .. } | Reason::Mode { .. } | Reason::Try { .. } => {
                Remedy::Operator
            }
            Reason::Healed { step: HealStep::Stash } => Remedy::Stash,
            Reason::Healed { step: HealStep::Revert | HealStep::RevertCommit }
            | Reason::ManualRevert
            | Reason::TryFailed { .. } => Remedy::Revert,
            Reason::Healed { .. } => Remedy::Fix,
            Reason::ConfigChanged => Remedy::ConfigChange,
            Reason::Rollback { .. } => Remedy::Rollback,
            _ => Remedy::Restart,
        }
    }
}

/// An incident as the journal and `incidents` show it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub id: IncidentId,
    pub subject: Name,
    pub kind: Kind,
    pub detail: String,
    pub opened_at: Timestamp,
    pub closed_at: Option<Timestamp>,
    pub downtime_ms: u64,
    pub escalated: bool,
    pub healed_by: Option<Remedy>,
}
