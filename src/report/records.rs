//! Views of the journal: events, incidents and the backlog.

use anyhow::Result;
use serde::Serialize;

use crate::model::entry::Entry;
use crate::model::error::Problem;
use crate::model::history::{History, Item};
use crate::model::incident::{IncidentId, Summary};
use crate::model::name::Name;
use crate::model::time::Span;
use crate::os::clock;
use crate::store::follow::Follower;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

pub const FOLLOW_PAUSE: Span = Span::millis(100);

#[derive(Debug, Default)]
pub struct Filter {
    pub subjects: Vec<Name>,
    pub since: Option<Span>,
}

impl Filter {
    /// A name that is neither in the config nor in the journal is a typo.
    pub fn checked(mut self, workspace: &Workspace) -> Result<Filter> {
        workspace.store.check_journal()?;
        self.subjects = workspace.config.with_copies(workspace.config.unless_all(&self.subjects));
        let is_known = |name: &&Name| {
            workspace.config.is_subject(name)
                || !workspace.store.entries(1, |entry| entry.subject == **name).is_empty()
        };
        match self.subjects.iter().find(|name| !is_known(name)) {
            Some(name) => {
                Err(crate::config::unknown("service", name, &workspace.config.subjects().collect::<Vec<_>>())
                    .into())
            }
            None => Ok(self),
        }
    }

    fn accepts(&self, subject: &Name, at: jiff::Timestamp) -> bool {
        (self.subjects.is_empty() || self.subjects.contains(subject))
            && self.since.is_none_or(|since| Span::between(at, clock::wall()) <= since)
    }
}

pub fn events(workspace: &Workspace, filter: &Filter, count: usize) -> Vec<Entry> {
    workspace.store.entries(count, |entry| filter.accepts(&entry.subject, entry.at))
}

/// Shows the last events and then new ones, until `show` returns false.
pub fn follow_events(workspace: &Workspace, filter: &Filter, count: usize, show: impl Fn(&[Entry]) -> bool) {
    let mut entries = events(workspace, filter, count);
    let mut follower = Follower::new(workspace.store.journal_file());
    while show(&entries) {
        clock::sleep(FOLLOW_PAUSE);
        entries = follower.lines().lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
        entries.retain(|entry| filter.accepts(&entry.subject, entry.at));
    }
}

/// The journal's history, with the open incidents as they are now.
fn history(workspace: &Workspace) -> Result<History> {
    workspace.store.check_journal()?;
    let (mut history, snapshot) = (workspace.store.history(), Snapshot::read(workspace)?);
    let live = snapshot
        .state
        .incidents
        .list
        .iter()
        .map(|incident| (incident.id, incident.summary(snapshot.now().at)));
    history.incidents.extend(live);
    Ok(history)
}

/// Oldest first.
pub fn incidents(workspace: &Workspace, filter: &Filter) -> Result<Vec<Summary>> {
    let incidents = history(workspace)?.incidents.into_values();
    Ok(incidents
        .filter(|incident| filter.accepts(&incident.subject, incident.closed_at.unwrap_or(clock::wall())))
        .collect())
}

#[derive(Debug, Serialize)]
pub struct Timeline {
    #[serde(flatten)]
    pub summary: Summary,
    /// As far as the journal still has it.
    pub timeline: Vec<Entry>,
}

pub fn incident(workspace: &Workspace, id: IncidentId) -> Result<Timeline> {
    let unknown =
        || Problem::usage(format!("there is no incident {id}")).hint("`tickwarden incidents` lists them");
    let summary = history(workspace)?.incidents.remove(&id).ok_or_else(unknown)?;
    Ok(Timeline {
        summary,
        timeline: workspace.store.entries(usize::MAX, |entry| entry.incident == Some(id)),
    })
}

pub fn backlog(workspace: &Workspace) -> Result<Vec<Item>> {
    Ok(history(workspace)?.backlog())
}
