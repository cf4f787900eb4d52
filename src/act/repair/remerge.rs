//! Merges the base into a branch, away from everybody's files, and moves the branch if all is well.

use std::path::Path;

use crate::act::repo::Repo;
use crate::act::runner::{Runner, refuse};
use crate::model::check::Repaired;
use crate::model::command::{Invocation, Output};

pub fn run(
    repo: &Repo<'_>,
    runner: &Runner,
    [branch, tip, base]: [&String; 3],
    gate: &Invocation,
    report: &mut Repaired,
) -> Result<(), Output> {
    let scratch = repo.scratch("remerge", tip)?;
    let message = format!("Merge the base into {branch}");
    if let Err(failure) =
        scratch.repo.git(&["merge", "--quiet", "--no-ff", "--no-edit", "-m", &message, base])
    {
        report.conflicts = scratch
            .repo
            .git(&["diff", "--name-only", "--diff-filter=U"])?
            .lines()
            .take(50)
            .map(String::from)
            .collect();
        return if report.conflicts.is_empty() { Err(failure) } else { Ok(()) };
    }
    let merged = scratch.repo.head()?;
    if let Err(failure) = runner.run(&Invocation { cwd: scratch.repo.dir.clone(), ..gate.clone() }) {
        return refuse(format!("the gate {}", failure.summary()));
    }

    let reference = format!("refs/heads/{branch}");
    if repo.git(&["rev-parse", "--verify", &reference])? != *tip {
        return refuse(format!("{branch} has moved meanwhile, and was left as it is"));
    }
    // Under a checkout, the files must move with the branch. Both ways fail if it has moved by now.
    let worktrees = repo.git(&["worktree", "list", "--porcelain"])?;
    let checkout = worktrees
        .split("\n\n")
        .find(|entry| entry.lines().any(|line| line.strip_prefix("branch ") == Some(&reference)));
    match checkout
        .and_then(|entry| entry.lines().next()?.strip_prefix("worktree "))
        .map(Path::new)
        .filter(|dir| dir.exists())
    {
        Some(dir) => {
            Repo::at(runner, dir).git(&["merge", "--quiet", "--ff-only", "--no-overwrite-ignore", &merged])?
        }
        None => repo.git(&["update-ref", "-m", &message, &reference, &merged, tip])?,
    };
    report.notes.push(format!("moved {branch} from {tip:.12} to {merged:.12}"));
    Ok(())
}
