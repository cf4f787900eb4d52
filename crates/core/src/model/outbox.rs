//! Messages that are owed, by channel.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::incident::Incident;
use super::mark::Fingerprint;
use super::name::Name;
use super::time::{Moment, Span};
use crate::model::budget::Spent;
use crate::model::incident::IncidentId;
use crate::model::text;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outbox {
    pub last_notice: NoticeId,
    pub channels: BTreeMap<Name, Queue>,
    /// The ids of profiles.
    pub publications: Queue<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Queue<T = Notice> {
    pub notices: VecDeque<T>,
    /// Failed sends in a row.
    pub failures: usize,
    /// Nothing is sent before this: a send is under way, or the last one failed.
    pub not_before: Option<Moment>,
    pub last_error: Option<String>,
    /// Since when every send has failed, or has missed a recipient.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failing_since: Option<Moment>,
    /// Why the last message that went out has not reached all of its recipients.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refusal: Option<String>,
    /// The channel's settings at the last send. An edit to them lifts every wait.
    pub settings: Fingerprint,
    /// The service said that this address is gone for good.
    pub gone: bool,
    /// Where Telegram said the chat has moved.
    pub moved_to: Option<String>,
    /// The recent messages about each check's findings.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub of_checks: BTreeMap<Name, Spent>,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        let (notices, settings) = Default::default();
        Queue {
            notices,
            failures: 0,
            not_before: None,
            last_error: None,
            failing_since: None,
            refusal: None,
            settings,
            gone: false,
            moved_to: None,
            of_checks: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NoticeId(pub u64);

/// One message about one incident, or the summary of a flood that this incident began.
#[derive(Clone, Debug, PartialEq)]
pub struct Notice {
    pub id: NoticeId,
    pub occasion: Occasion,
    /// The incident as it was when the message became due.
    pub incident: Incident,
    pub flood: Option<Flood>,
    pub deferred: Option<Deferred>,
}

/// An email has reached some of its recipients, and the server has told us to try these again later.
#[derive(Clone, Debug, PartialEq)]
pub struct Deferred {
    pub recipients: Vec<String>,
    pub tries: usize,
    pub until: Moment,
}

impl Notice {
    /// The incidents that it is known to be about.
    pub fn incidents(&self) -> Vec<Mention> {
        self.flood.as_ref().map_or_else(|| vec![Mention::of(&self.incident)], |flood| flood.first.clone())
    }

    /// How many messages about each subject it stands for.
    pub fn counts(&self) -> BTreeMap<Name, usize> {
        self.flood
            .as_ref()
            .map_or_else(|| [(self.incident.subject.clone(), 1)].into(), |it| it.counts.clone())
    }
}

/// Many messages, summed up as one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Flood {
    /// Every subject is here, however many there are.
    pub counts: BTreeMap<Name, usize>,
    /// The first `MOST_MENTIONS` incidents.
    pub first: Vec<Mention>,
}

impl Flood {
    pub const MOST_MENTIONS: usize = 200;

    pub fn total(&self) -> usize {
        self.counts.values().fold(0, |total, &count| total.saturating_add(count))
    }
}

/// An incident, in one line of a summary.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mention {
    pub id: IncidentId,
    pub subject: Name,
    pub detail: String,
}

impl Mention {
    fn of(incident: &Incident) -> Mention {
        let detail = text::head(&text::one_line(&incident.latest.detail), 120);
        Mention { id: incident.id, subject: incident.subject.clone(), detail }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Occasion {
    Opened,
    Reminder,
    Resolved,
}

display_as_json!(Occasion);

/// The notices that one command has taken upon itself to send to one channel.
#[derive(Clone, Debug, PartialEq)]
pub struct NoticeBatch {
    pub channel: Name,
    pub notices: Vec<Notice>,
    pub moved_to: Option<String>,
}

/// What came of a batch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Receipt {
    pub delivered: Vec<NoticeId>,
    pub failure: Option<SendFailure>,
    /// The recipients that delivered notices have not reached.
    pub refusals: Vec<Refusal>,
    pub moved_to: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SendFailure {
    pub cause: String,
    pub retry: Retry,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retry {
    WithBackoff,
    /// The service named the wait.
    After(Span),
    /// Not until the channel's settings change.
    Never,
}

impl From<String> for SendFailure {
    fn from(cause: String) -> SendFailure {
        SendFailure { cause, retry: Retry::WithBackoff }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub notices: Vec<NoticeId>,
    pub recipient: String,
    pub cause: String,
    pub is_final: bool,
}

impl Refusal {
    /// One line about all of them. `None` if there are none.
    pub fn sum_up(refusals: &[Refusal]) -> Option<String> {
        let each = BTreeSet::from_iter(
            refusals.iter().map(|it| format!("{} is refused: {}", it.recipient, it.cause)),
        );
        each.into_iter().reduce(|all, next| format!("{all}; {next}")).map(|line| text::head(&line, 600))
    }
}

impl Queue {
    /// What keeps its messages from arriving, if anything does.
    pub fn trouble(&self, channel: &Name) -> Option<String> {
        match (&self.last_error, &self.refusal) {
            (Some(error), _) => Some(format!(
                "{} for {channel} could not be sent: {error}",
                text::count(self.notices.len(), "alert")
            )),
            (None, refusal) => {
                let owed = BTreeSet::from_iter(
                    self.notices.iter().flat_map(|it| &it.deferred).flat_map(|it| &it.recipients),
                );
                let causes = refusal
                    .iter()
                    .cloned()
                    .chain(owed.iter().map(|it| format!("the server has put off {it}")));
                causes
                    .reduce(|all, next| format!("{all}; {next}"))
                    .map(|cause| format!("an alert for {channel} did not reach everybody: {cause}"))
            }
        }
    }
}
