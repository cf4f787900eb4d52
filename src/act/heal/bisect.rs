//! Finds the one commit since the last known-good one that fails the gate, so that the others can stay.

use super::tree::{Submodules, Tree};
use super::{HealResult, gate};
use crate::act::runner::refuse;
use crate::model::change::Undo;
use crate::model::git::ObjectId;
use crate::model::heal::{FixState, Patch, Progress};
use crate::model::text;

/// Works in scratch worktrees. The live tree is only read.
pub fn run(tree: &Tree<'_>) -> HealResult {
    let (runner, repo, config) = (tree.runner, &tree.repo, &*tree.runner.config);
    let Some(gate) = config.services.get(tree.name).and_then(|it| it.heal.as_ref()?.gate.as_ref()) else {
        return refuse("there is no `gate` any more");
    };
    let passes = |commit: &ObjectId| match gate::run(runner, &repo.dir, tree.name, gate, commit)? {
        Err(failure) if runner.time_left().is_zero() => Err(failure),
        verdict => Ok(verdict.is_ok()),
    };
    let none = |why: &str| Ok(Progress::saying(format!("no single commit is to blame: {why}")));
    let (head, Some(good)) = (repo.head()?, repo.known_good(config, tree.name)?.into_iter().next()) else {
        return none("none is known to be good yet");
    };
    let line = if repo.is_ancestor(&good.commit, &head)? {
        repo.line_since(&good.commit, &head)?
    } else {
        Vec::new()
    };
    if line.is_empty() {
        return none(&format!("HEAD does not follow on {}", good.name));
    }
    if passes(&head)? {
        return none("the gate passes at HEAD");
    }
    if !passes(&good.commit)? {
        return none(&format!("the gate fails on {} too", good.name));
    }
    // All before `first` pass, and `last` fails.
    let (mut first, mut last) = (0, line.len() - 1);
    while first < last {
        let middle = first.midpoint(last);
        if passes(&line[middle])? { first = middle + 1 } else { last = middle }
    }
    let (guilty, scratch) = (line[last].clone(), runner.scratch_worktree(&repo.dir, "revert", &head)?);
    if scratch.repo.stage_reversal(&guilty).is_err() {
        return none(&format!("{guilty:.12} is the first to fail the gate, and later commits build on it"));
    }
    let after = scratch.repo.commit_tree(&scratch.repo.staged_tree()?, &head, "The revert")?;
    if !passes(&after)? {
        return none(&format!("{guilty:.12} is the first to fail the gate, which still fails without it"));
    }
    let summary = format!(
        "of {}, {guilty:.12} fails the gate, which passes without it",
        text::count(line.len(), "commit")
    );
    let patch = Patch { before: head.clone(), head, after, guilty: Some(guilty) };
    Ok(Progress { fix: Some(FixState::Ready(patch)), ..Progress::saying(summary) })
}

/// Uncommitted changes to other files stay.
pub fn revert(tree: &Tree<'_>, Patch { head, after, .. }: &Patch, guilty: &ObjectId) -> HealResult {
    let (repo, now, mut way_back) = (&tree.repo, tree.repo.head()?, Vec::new());
    let commit = if now == *head {
        let name = tree.runner.config.service_of(tree.name);
        let message = format!(
            "Revert {guilty:.12}\n\n{name} kept crashing, and the gate fails from that commit on.\n\nThis reverts commit {guilty}."
        );
        tree.commit_from(
            after,
            &tree.differences(head, after)?,
            Submodules::Restore,
            &message,
            &mut way_back,
        )?
    } else if repo.parent_of(&now)? == *head && tree.differences(&now, after)?.is_empty() {
        // An earlier try was killed after its commit.
        now
    } else {
        return Ok(Progress::saying(
            "nothing was touched, because there is a new commit since the bisection",
        ));
    };
    way_back.push(format!(
        "the commit {guilty:.12} stays in the history: {}",
        tree.advice(&format!("revert {commit}"))
    ));
    let summary = format!("reverted {guilty:.12} alone, in the commit {commit:.12}");
    let undo = Some(Undo::Revert { commit: Some(commit), stash: None });
    Ok(Progress { changed: true, way_back, undo, ..Progress::saying(summary) })
}
