//! `spare`: descendants that are no part of their service, such as a tmux server in which a person works too.

use std::collections::BTreeSet;

use super::{Process, Table};
use crate::model::process::ProcessId;
use crate::model::program_pattern::ProgramPattern;

/// Whose the processes with one mark are.
#[derive(Clone, Copy)]
pub(super) enum Standing {
    /// Its main process is never spared.
    OnRecord { main: Option<ProcessId> },
    /// An earlier instance has left them, or the state has been lost.
    Unknown,
}

impl Table {
    /// Takes out those that match, their descendants, and the orphans in the sessions that any of these leads.
    pub(super) fn spare(&self, members: &mut Vec<&Process>, patterns: &[ProgramPattern], standing: Standing) {
        let main = if let Standing::OnRecord { main } = standing { main } else { None };
        let is_match = |it: &&&Process| {
            Some(it.id) != main
                && !it.mark.is_some_and(|mark| mark.is_helper_process())
                && patterns.iter().any(|pattern| super::matches(it.id.pid, pattern))
        };
        let matches = BTreeSet::from_iter(members.iter().filter(is_match).map(|it| it.id));
        let Some(&eldest) = matches.first() else { return };
        let is_below_a_match = |it: &Process| self.lineage(it).any(|it| matches.contains(&it.id));
        let sessions =
            BTreeSet::from_iter(members.iter().filter(|it| is_below_a_match(it)).map(|it| it.id.pid));
        members.retain(|it| !is_below_a_match(it) && !sessions.contains(&it.session));
        // The rest of an earlier instance was stopped, so a daemon that is younger than the match has come out of that.
        // A main process that has lost its record is older.
        if let Standing::Unknown = standing {
            let older = BTreeSet::from_iter(members.iter().map(|it| it.id).filter(|&id| id < eldest));
            members.retain(|it| self.lineage(it).any(|it| older.contains(&it.id)));
        }
    }
}
