//! Merges the base into a branch, away from everybody's files, and moves the branch if all is well.

use std::path::Path;

use crate::act::runner::{Runner, refuse};
use crate::model::check::Repaired;
use crate::model::command::{Invocation, Output};
use crate::model::git::ObjectId;
use crate::os::git::{Branch, Repo};

const MOST_CONFLICTS_NAMED: usize = 50;

pub fn run(
    runner: &Runner,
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
    if let Err(failure) = runner.run(&Invocation { cwd: scratch.repo.dir.clone(), ..gate.clone() }) {
        return refuse(format!("the gate {}", failure.summary()));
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
    Ok(())
}
