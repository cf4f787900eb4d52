//! Turns events into lines for a person, and says each thing once.
//!
//! In the journal every event stands by itself, so a failure, the stop and the start after it each carry the reason.

use std::collections::BTreeMap;

use crate::engine::session::RunMode;
use crate::model::entry::Entry;
use crate::model::event::EventKind;
use crate::model::name::Name;

pub struct Narrator {
    mode: RunMode,
    /// The last reason that was given about each subject.
    reasons: BTreeMap<Name, String>,
}

impl Narrator {
    pub fn new(mode: RunMode) -> Narrator {
        Narrator { mode, reasons: BTreeMap::new() }
    }

    /// `None` if the event adds nothing.
    pub fn line(&mut self, entry: &Entry) -> Option<String> {
        let mode = self.mode;
        let mut is_said =
            |reason: String| self.reasons.insert(entry.subject.clone(), reason.clone()) == Some(reason);
        let text = match entry.kind() {
            Some(EventKind::Finding(fault)) if is_said(fault.to_string()) => return None,
            Some(EventKind::Stop { signal, reason, by_command, .. }) if is_said(reason.to_string()) => {
                if *by_command {
                    "stop with its stop command".into()
                } else {
                    format!("stop with {signal}")
                }
            }
            // The next event has the PID.
            Some(EventKind::Start { reason, .. }) if is_said(reason.to_string()) => {
                (mode == RunMode::DryRun).then(|| "start".to_owned())?
            }
            _ => entry.text.clone(),
        };
        Some(format!("{}{}: {text}", if mode == RunMode::DryRun { "(dry run) " } else { "" }, entry.subject))
    }

    /// For events that are all known already. A stop's end goes without saying if a start follows.
    pub fn lines(mut self, entries: &[&Entry]) -> Vec<String> {
        let goes_without_saying = |at: usize| {
            let next = entries[at + 1..].iter().find(|it| it.subject == entries[at].subject);
            matches!(entries[at].kind(), Some(EventKind::Stopped { .. }))
                && matches!(next.and_then(|it| it.kind()), Some(EventKind::Start { .. }))
        };
        (0..entries.len())
            .filter(|&at| !goes_without_saying(at))
            .filter_map(|at| self.line(entries[at]))
            .collect()
    }
}
