//! Merges the base into a branch, away from everybody's files, and moves the branch if all is well.

use std::path::Path;

use serde_json::{Value, json};

use crate::act::heal::{Fixer, Proposal};
use crate::act::runner::{Runner, refuse};
use crate::config::check::Repair;
use crate::model::check::Repaired;
use crate::model::command::{Invocation, Output};
use crate::model::git::ObjectId;
use crate::model::name::Name;
use crate::os::git::{Branch, CodePaths, Repo};

const MOST_CONFLICTS_NAMED: usize = 50;

pub fn run(
    runner: &Runner,
    check: &Name,
    dir: &Path,
    branch: &Branch,
    base: &ObjectId,
    gate: &Invocation,
    report: &mut Repaired,
) -> Result<(), Output> {
    let Branch { name, tip } = branch;
    let scratch = runner.scratch_worktree(dir, "remerge", tip)?;
    let message = format!("Merge the base into {name}");
    let merged = match scratch.repo.merge(base, &message) {
        Ok(merged) => merged,
        Err(failure) => {
            report.conflicts = scratch.repo.conflicts()?.into_iter().take(MOST_CONFLICTS_NAMED).collect();
            return if report.conflicts.is_empty() { Err(failure) } else { Ok(()) };
        }
    };
    // The base may have moved a submodule.
    scratch.repo.copy_submodules(&Repo::at(runner, dir))?;
    let (mut merged, mut is_fixed) = (merged, false);
    if let Err(failure) = runner.run(&Invocation { cwd: scratch.repo.dir.clone(), ..gate.clone() }) {
        (merged, is_fixed) = (fix(runner, check, dir, &merged, gate, &failure)?, true);
        report
            .notes
            .push(format!("the merge failed the gate, and the fixer's commit {merged:.12} passes it"));
    }

    let (repo, reference) = (Repo::at(runner, dir), branch.reference());
    if repo.commit(&reference)? != *tip {
        return refuse(format!("{name} has moved meanwhile, and was left as it is"));
    }
    // Under a checkout, the files must move with the branch. Both ways fail if it has moved by now.
    let worktrees = repo.worktrees()?;
    match worktrees.iter().find(|it| it.branch.as_ref() == Some(&reference) && it.dir.exists()) {
        Some(checkout) => {
            let checkout = Repo::at(runner, &checkout.dir);
            runner.moving_to(&checkout, &merged, || checkout.fast_forward(&merged))?
        }
        None => repo.move_branch(branch, &merged, &message)?,
    }
    report.notes.push(format!("moved {name} from {tip:.12} to {merged:.12}"));
    report.is_fixed = is_fixed;
    Ok(())
}

/// Returns a commit on top of the merge that passes the gate.
fn fix(
    runner: &Runner,
    check: &Name,
    repo: &Path,
    merged: &ObjectId,
    gate: &Invocation,
    failure: &Output,
) -> Result<ObjectId, Output> {
    let failed = format!("the gate {}", failure.summary());
    let action = runner.config.checks.get(check).and_then(|it| it.action.as_ref());
    let Some(Repair::Remerge { gate: line, fixer: Some(own) }) = action else { return refuse(failed) };
    let fixer = Fixer {
        runner,
        repo,
        code: &CodePaths::default(),
        subject: check,
        command: &own.command,
        env_files: &own.env_file,
        gate: line,
        gate_files: Vec::new(),
    };
    let finding: Value =
        gate.stdin.as_deref().and_then(|it| serde_json::from_str(it).ok()).unwrap_or_default();
    let passes = |commit: &ObjectId| {
        let scratch = runner.scratch_worktree(repo, "gate", commit)?;
        Ok(runner.run_and_clear(&Invocation { cwd: scratch.repo.dir.clone(), ..gate.clone() }).map(drop))
    };
    match fixer.propose(merged, Some(failure), json!({"finding": finding}), passes)? {
        Proposal::Passed { commit, .. } => Ok(commit),
        Proposal::Rejected { why, kept } => {
            let kept = kept.map(|it| format!("; its attempt is kept as {it}")).unwrap_or_default();
            refuse(format!("{failed}; {why}{kept}"))
        }
    }
}
