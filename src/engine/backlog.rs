//! The commands that change the backlog.

use anyhow::Result;

use crate::engine::session::{Caller, Report, Session};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::text;
use crate::report::records;
use crate::store::backlog;
use crate::workspace::Workspace;

pub fn mark_done(workspace: &Workspace, caller: Caller<'_>, id: &str) -> Result<Report> {
    let items = records::backlog(workspace)?;
    let Some(item) = items.iter().find(|item| item.id == id) else {
        let nearest = text::nearest(id, items.iter().map(|item| item.id.as_str()));
        let hint = nearest.map_or("the backlog is empty".into(), |id| format!("the nearest is `{id}`"));
        return Err(Problem::usage(format!("there is no backlog item {:?}", text::head(id, 80)))
            .hint(hint)
            .into());
    };
    let mut session = Session::open(workspace, caller)?;
    session.decide(|planner| planner.emit(&item.subject, EventKind::BacklogDone { kind: item.kind }));
    session.finish()
}

/// Writes the Markdown file and the database again, from the journal.
pub fn rebuild(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    let session = Session::open(workspace, caller)?;
    if session.acts() {
        backlog::rebuild(&workspace.config, &workspace.store.history())?;
    }
    session.finish()
}
