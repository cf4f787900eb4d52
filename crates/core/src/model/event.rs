//! What can happen, and how each event reads for people. Events are the only record of why something
//! was done: the journal, incidents, alerts and `--dry-run` all show these.

use std::fmt;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::check::RepairKind;
use super::edit_try::TryVerdict;
use super::finding::{Fault, Kind};
use super::git::ObjectId;
use super::heal::HealStep;
use super::incident::{IncidentId, Remedy, Summary};
use super::mark::Mark;
use super::name::Name;
use super::outbox::Occasion;
use super::process::{Exit, Pid, Signal};
use super::reason::Reason;
use super::text;
use super::time::Span;
use super::update::{AttemptState, Decision, PhaseName};
use crate::model::release::Kept;

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub at: Timestamp,
    pub subject: Name,
    pub incident: Option<IncidentId>,
    pub what: EventKind,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum EventKind {
    Finding(Fault),
    Preflight {
        job: Mark,
    },
    Start {
        instance: Mark,
        reason: Reason,
    },
    Started {
        instance: Mark,
        pid: Pid,
    },
    Adopted {
        instance: Mark,
        pid: Pid,
    },
    Healthy {
        instance: Mark,
    },
    Stop {
        instance: Mark,
        signal: Signal,
        reason: Reason,
        /// Its `stop_command` comes before the signal.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        by_command: bool,
    },
    Kill {
        instance: Mark,
        waited: Span,
    },
    Stopped {
        instance: Mark,
    },
    /// By `signal` or `reload`.
    Signalled {
        signal: Signal,
        pids: Vec<Pid>,
    },
    /// By its `reload_command`.
    Reloaded,
    RestartCalledOff {
        cause: String,
    },
    /// Slow work has ended, and the settings with which it began have been edited since.
    Outdated {
        what: String,
    },
    Exited {
        exit: Exit,
    },
    /// A job has exited with 0. Any other end is a finding.
    RunEnded {
        took: Span,
    },
    /// It is not started this time.
    Skipped {
        why: String,
    },
    PlannedExit {
        exit: Exit,
    },
    /// The main process of a `forking` service has ended, and this one has taken over.
    HandedOver {
        instance: Mark,
        pid: Pid,
    },
    /// Worth knowing, but no incident: a valid config that most likely does not do what was meant, for example.
    Warning {
        warning: String,
    },
    Backoff {
        wait: Span,
        restart: usize,
        of: usize,
    },
    GaveUp {
        restarts: usize,
    },
    Update {
        attempt: u64,
        phase: PhaseName,
        note: String,
    },
    UpdateQueued {
        behind: u64,
    },
    /// A queued request that will never run.
    UpdateDropped {
        attempt: u64,
    },
    SwitchDecided(Decision),
    DataKept(Kept),
    UpdateEnded {
        attempt: u64,
        state: AttemptState,
        summary: String,
    },
    Repair {
        key: String,
        action: RepairKind,
        attempt: usize,
        of: usize,
    },
    RepairEnded {
        key: String,
        result: String,
    },
    #[serde(rename = "rung")]
    HealStep {
        #[serde(rename = "rung")]
        step: HealStep,
    },
    #[serde(rename = "rung_ended")]
    HealStepEnded {
        #[serde(rename = "rung")]
        step: HealStep,
        result: String,
        way_back: Vec<String>,
        error: Option<String>,
    },
    KnownGood {
        commit: ObjectId,
        tag: Option<String>,
        error: Option<String>,
    },
    /// A commit has lost its known-good tag.
    KnownGoodWithdrawn {
        commit: ObjectId,
        because_of: Option<Name>,
    },
    Try {
        id: u64,
        note: String,
    },
    TryEnded {
        id: u64,
        verdict: TryVerdict,
        summary: String,
        way_back: Vec<String>,
    },
    /// Without a mode, it is `git.rebuild`.
    Build {
        mode: Option<Name>,
    },
    BuildEnded {
        result: String,
    },
    ModeEnded {
        mode: Name,
        failure: Option<String>,
        /// The service is down on purpose, so the mode has not been tried.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        at_next_start: bool,
    },
    Profile {
        id: u64,
        note: String,
    },
    /// An operator's command.
    Request {
        command: String,
    },
    IncidentOpened {
        summary: Summary,
    },
    IncidentReopened {
        summary: Summary,
    },
    IncidentEscalated {
        summary: Summary,
        headline: String,
    },
    IncidentClosed {
        summary: Summary,
    },
    Evidence {
        title: String,
        body: String,
    },
    AlertSent {
        channel: Name,
        occasion: Occasion,
    },
    AlertFailed {
        channel: Name,
        cause: String,
        retry_in: Option<Span>,
    },

    PingFailed {
        cause: String,
    },
    LockReplaced {
        holder: String,
    },
    ConfigMoved {
        from: PathBuf,
        to: PathBuf,
    },
    BacklogDone {
        kind: Kind,
    },
    Repaired {
        what: String,
    },
}

impl EventKind {
    /// The incident as it stood, if this event opened, escalated or closed one.
    pub fn incident_summary(&self) -> Option<&Summary> {
        match self {
            EventKind::IncidentOpened { summary }
            | EventKind::IncidentReopened { summary }
            | EventKind::IncidentEscalated { summary, .. }
            | EventKind::IncidentClosed { summary } => Some(summary),
            _ => None,
        }
    }
    /// How it reads between the lines of the service's log, if it is a start or an end.
    pub fn as_log_mark(&self) -> Option<String> {
        match self {
            EventKind::Start { .. }
            | EventKind::Stopped { .. }
            | EventKind::PlannedExit { .. }
            | EventKind::Finding(Fault { kind: Kind::Dead | Kind::TimedOut, .. }) => Some(self.to_string()),
            EventKind::Exited { exit } if exit.is_success() => Some(exit.to_string()),
            EventKind::RunEnded { .. } => Some(self.to_string()),
            _ => None,
        }
    }

    /// How it reads under "what was tried", if it belongs there.
    pub fn as_step(&self) -> Option<String> {
        match self {
            EventKind::Start { reason: Reason::Failure(fault), .. } => Some(format!("restart ({fault})")),
            EventKind::Start { .. }
            | EventKind::Preflight { .. }
            | EventKind::Kill { .. }
            | EventKind::Request { .. }
            | EventKind::Update { .. }
            | EventKind::Repair { .. }
            | EventKind::RepairEnded { .. }
            | EventKind::HealStepEnded { .. }
            | EventKind::BuildEnded { .. }
            | EventKind::TryEnded { .. }
            | EventKind::Profile { .. } => Some(self.to_string()),
            _ => None,
        }
        .map(|text| text::head(&text, 300))
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            EventKind::Finding(fault) => fault.fmt(f),
            EventKind::Preflight { .. } => f.write_str("run the preflight command"),
            EventKind::Start { reason, .. } => write!(f, "start ({reason})"),
            EventKind::Started { pid, .. } => write!(f, "started as pid {pid}"),
            EventKind::Adopted { pid, .. } => write!(f, "found running as pid {pid}"),
            EventKind::Healthy { .. } => f.write_str("healthy"),
            EventKind::Stop { by_command: true, reason: Reason::Leftovers, .. } => {
                f.write_str("run its stop command, for what its main process may have left")
            }
            EventKind::Stop { by_command: true, reason, .. } => {
                write!(f, "stop with its stop command ({reason})")
            }
            EventKind::Stop { signal, reason, .. } => write!(f, "stop with {signal} ({reason})"),
            EventKind::Kill { waited, .. } => write!(f, "kill (still running after {waited})"),
            EventKind::Outdated { what } => {
                write!(f, "the {what} does not count, because its settings were edited meanwhile")
            }
            EventKind::RestartCalledOff { cause } => {
                write!(f, "left running, because it could not start again: {cause}")
            }
            EventKind::Stopped { .. } => f.write_str("stopped"),
            EventKind::Signalled { signal, pids } => {
                write!(
                    f,
                    "sent {signal} to pid {}",
                    Vec::from_iter(pids.iter().map(Pid::to_string)).join(", ")
                )
            }
            EventKind::Reloaded => f.write_str("ran its reload command"),
            EventKind::PlannedExit { exit } => write!(f, "{exit}, as planned"),
            EventKind::HandedOver { pid, .. } => write!(f, "pid {pid} has taken over as the main process"),
            EventKind::Warning { warning } => write!(f, "warning: {warning}"),
            EventKind::Exited { exit } => write!(f, "{exit}; its policy is not to restart it"),
            EventKind::RunEnded { took } => write!(f, "exited with status 0 after {}", took.rough()),
            EventKind::Skipped { why } => write!(f, "not started: {why}"),
            EventKind::Backoff { wait, restart, of } => write!(f, "restart {restart} of {of} in {wait}"),
            EventKind::GaveUp { restarts } => {
                write!(f, "gave up after {}", text::count(*restarts, "restart"))
            }
            EventKind::Update { attempt, note, .. } => write!(f, "update {attempt}: {note}"),
            EventKind::UpdateQueued { behind } => write!(f, "queued behind update {behind}"),
            EventKind::UpdateDropped { attempt } => write!(f, "update {attempt}: dropped from the queue"),
            EventKind::SwitchDecided(decision) => decision.fmt(f),
            EventKind::DataKept(Kept { files, dir }) => write!(
                f,
                "an old release had {} that its build did not make, now in {}; list what must last under `shared`",
                text::count(*files, "file"),
                dir.display()
            ),
            EventKind::UpdateEnded { attempt, summary, .. } => write!(f, "update {attempt}: {summary}"),
            EventKind::Repair { key, action, attempt, of } => {
                write!(f, "repair {key} by {action} ({attempt} of {of})")
            }
            EventKind::RepairEnded { key, result } => write!(f, "the repair of {key}: {result}"),
            EventKind::HealStep { step } => write!(f, "healing: try {step}"),
            EventKind::HealStepEnded { step, result, .. } => write!(f, "{step}: {result}"),
            EventKind::KnownGood { commit, tag: Some(tag), .. } => {
                write!(f, "{commit:.12} is known-good as {tag}")
            }
            EventKind::KnownGood { commit, error, .. } => {
                write!(f, "tagging {commit:.12} {}", error.as_deref().unwrap_or("failed"))
            }
            EventKind::KnownGoodWithdrawn { commit, because_of } => {
                let who = because_of.as_ref().map_or("another service", Name::as_str);
                write!(f, "{commit:.12} is no longer known-good, because {who} has failed on it")
            }
            EventKind::Try { id, note } => write!(f, "try {id}: {note}"),
            EventKind::TryEnded { id, verdict, summary, .. } => write!(f, "try {id} {verdict}: {summary}"),
            EventKind::Build { mode: Some(mode) } => write!(f, "build the mode {mode}"),
            EventKind::Build { mode: None } => f.write_str("run git.rebuild"),
            EventKind::BuildEnded { result } => f.write_str(result),
            EventKind::ModeEnded { mode, at_next_start: true, .. } => {
                write!(f, "takes the mode {mode} at its next start")
            }
            EventKind::ModeEnded { mode, failure: None, .. } => write!(f, "runs in the mode {mode}"),
            EventKind::ModeEnded { mode, failure: Some(cause), .. } => {
                write!(f, "the switch to {mode} failed: {cause}")
            }
            EventKind::Profile { id, note } => write!(f, "profile {id}: {note}"),
            EventKind::Request { command } => write!(f, "requested: {command}"),
            EventKind::IncidentOpened { summary } => write!(f, "incident {} opened", summary.id),
            EventKind::IncidentReopened { summary } => write!(f, "incident {} reopened", summary.id),
            EventKind::IncidentEscalated { summary, .. } => {
                write!(f, "incident {} needs a person", summary.id)
            }
            EventKind::IncidentClosed { summary } => {
                write!(f, "incident {} closed ({})", summary.id, summary.healed_by.unwrap_or(Remedy::Itself))
            }
            EventKind::Evidence { title, .. } => write!(f, "kept as evidence: {title}"),
            EventKind::AlertSent { channel, occasion } => write!(f, "alert to {channel} ({occasion})"),
            EventKind::AlertFailed { channel, cause, retry_in: Some(wait) } => {
                write!(f, "alert to {channel} failed: {cause}; next try in {wait}")
            }
            EventKind::AlertFailed { channel, cause, retry_in: None } => {
                write!(f, "alert to {channel} failed: {cause}; no more tries until its settings change")
            }

            EventKind::PingFailed { cause } => write!(f, "the ping to ping_url failed: {cause}"),
            EventKind::LockReplaced { holder } => {
                write!(f, "killed {holder}, which held the lock past its deadline")
            }
            EventKind::ConfigMoved { from, to } => {
                write!(f, "the config has moved from {} to {}", from.display(), to.display())
            }
            EventKind::BacklogDone { kind } => write!(f, "backlog item {kind} marked done"),
            EventKind::Repaired { what } => f.write_str(what),
        }
    }
}
