//! The jobs whose output is kept.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;

use crate::files::Secrets;
use crate::model::error::Problem;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::os::{clock, table};
use crate::store::Store;
use crate::store::follow::Follower;
use crate::store::job_logs::JobRecord;
use crate::workspace::Workspace;

#[derive(Debug, Serialize)]
pub struct JobRow {
    pub id: u64,
    pub subject: Name,
    pub what: String,
    pub started_at: Timestamp,
    pub ended_at: Option<Timestamp>,
    /// In words: `running`, or `exited with status 2`.
    pub result: String,
}

impl JobRow {
    fn of(record: JobRecord) -> JobRow {
        let result = match record.exit {
            Some(exit) if exit.is_success() => "done".into(),
            Some(exit) => exit.to_string(),
            None if record.runner.is_some_and(table::is_alive) => "running".into(),
            None => "interrupted".into(),
        };
        let JobRecord { number, subject, what, started_at, ended_at, .. } = record;
        JobRow { id: number, subject, what, started_at, ended_at, result }
    }
}

/// Oldest first. With no subjects, all.
pub fn list(workspace: &Workspace, subjects: &[Name]) -> Vec<JobRow> {
    let records = workspace.store.job_records().into_iter();
    records.filter(|it| subjects.is_empty() || subjects.contains(&it.subject)).map(JobRow::of).collect()
}

/// That job, or else the newest, with what it has printed.
pub fn output(workspace: &Workspace, id: Option<u64>) -> Result<(JobRow, String), Problem> {
    let missing = || {
        Problem::usage("there is no output of that job")
            .hint("`tickwarden jobs` lists the jobs whose output is kept")
    };
    let row =
        list(workspace, &[]).into_iter().rfind(|row| id.is_none_or(|id| row.id == id)).ok_or_else(missing)?;
    let output = workspace.config.redactor().clean(&workspace.store.job_output(row.id));
    Ok((row, output))
}

/// Follows the jobs that run from now on.
pub struct LiveOutput {
    store: Store,
    since: Timestamp,
    followed: BTreeMap<Mark, Follower>,
}

impl LiveOutput {
    pub fn new(workspace: &Workspace) -> LiveOutput {
        LiveOutput { store: workspace.store.clone(), since: clock::wall(), followed: BTreeMap::new() }
    }

    /// What the jobs of these subjects have printed since the last call.
    pub fn lines(&mut self, subjects: &[Name]) -> String {
        let is_current = |it: &JobRecord| {
            it.ended_at.map_or(it.runner.is_some_and(table::is_alive), |end| end >= self.since)
        };
        let records = self
            .store
            .job_records()
            .into_iter()
            .filter(|it| subjects.contains(&it.subject) && is_current(it));
        let mut lines = String::new();
        for record in records.collect::<Vec<_>>() {
            lines += &self
                .followed
                .entry(record.id)
                .or_insert_with(|| self.store.follow_job(record.number))
                .lines();
        }
        lines
    }
}
