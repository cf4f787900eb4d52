//! Repairs a check's finding. This runs in a job.
//!
//! A stuck worker is stopped before anything is repaired, and its uncommitted work is kept.

mod remerge;
mod sql;

use std::path::Path;

use super::runner::{Done, Runner, refuse};
use crate::model::check::{RepairAction, RepairOrder, Repaired};
use crate::model::command::Output;
use crate::model::job::JobAnswer;
use crate::model::observation::Family;
use crate::model::process::{ProcessId, Signal};
use crate::model::stop::{StopProgress, StopRule, StopTarget};
use crate::model::text;
use crate::model::time::Span;
use crate::os::git::{Branch, CodePaths, Repo};
use crate::os::stop;
use crate::os::table::Table;

const STOP: StopRule = StopRule { signal: Signal::TERM, timeout: Span::secs(3), target: StopTarget::Family };

pub fn run(runner: &Runner, order: &RepairOrder) -> Done {
    let mut report = Repaired::default();
    if let RepairAction::Sql { database, confirm: Some(confirm), .. } = &order.mend
        && !sql::still_holds(runner, database, confirm)?
    {
        report.notes.push("it no longer holds, so nothing was done".into());
        return Ok(Output::answering(JobAnswer::Repaired(report)));
    }
    if !order.workers.is_empty() {
        stop(&order.workers)?;
        report.notes.push(format!("stopped {}", text::count(order.workers.len(), "process")));
    }
    if let Some(folder) = order.folder.as_ref().filter(|folder| folder.join(".git").exists()) {
        report.notes.extend(keep_work(runner, order, folder)?);
        runner.flush()?;
    }
    match &order.mend {
        RepairAction::Nothing => {}
        RepairAction::Command(invocation) => {
            runner.run(invocation)?;
        }
        RepairAction::Sql { database, statements, fields, confirm } => {
            report.notes.push(sql::run(runner, database, statements, fields, confirm.as_ref())?)
        }
        RepairAction::Remerge { repo, branch, tip, base, gate } => {
            let branch = Branch { name: branch.clone(), tip: tip.clone() };
            remerge::run(runner, &order.check, repo, &branch, base, gate, &mut report)?
        }
    }
    Ok(Output::answering(JobAnswer::Repaired(report)))
}

/// The workers and whatever they have started meanwhile.
fn stop(workers: &[ProcessId]) -> Result<(), Output> {
    let look = |earlier: &[ProcessId]| {
        let members = Table::read()
            .map_or(earlier.to_vec(), |table| table.descendants(earlier).iter().map(|it| it.id).collect());
        Family { members, ..Family::default() }
    };
    match stop::see_through(STOP, StopProgress { members: workers.to_vec(), ..StopProgress::default() }, look)
    {
        true => Ok(()),
        false => refuse("the worker outlived SIGKILL, so its work was left to it"),
    }
}

/// Keeps what is uncommitted as a commit on top of HEAD, and says where.
fn keep_work(runner: &Runner, order: &RepairOrder, folder: &Path) -> Result<Option<String>, Output> {
    let repo = Repo::at(runner, folder);
    let (head, tree) = (repo.head()?, runner.snapshot(folder, &CodePaths::default())?);
    if tree == repo.tree_of(&head)? {
        return Ok(None);
    }
    let message = format!("Keep the work of a worker that the check {} stopped", order.check);
    let reference = runner.keep_commit(folder, "work", &repo.commit_tree(&tree, &head, &message)?)?;
    Ok(Some(format!("its uncommitted work in {} is kept as {reference}", folder.display())))
}
