//! Lets a fixer try, and believes only the gate.
//!
//! The fixer works in a scratch worktree. Its change reaches the live tree only if the gate failed before it and
//! passes after it, and it may not change the gate.

use std::path::Path;

use super::gate::{self, Gate};
use super::tree::{Submodules, Tree};
use super::{HealResult, diagnose, evidence};
use crate::act::runner::refuse;
use crate::config::check::Repair;
use crate::model::command::{CommandLine, Invocation, Output};
use crate::model::git::ObjectId;
use crate::model::heal::{FixState, HealJob, Patch, Progress};
use crate::model::text;
use crate::os::git::Repo;
use crate::store::manifest::Seal;

fn said(summary: impl Into<String>) -> HealResult {
    Ok(Progress { summary: summary.into(), ..Progress::default() })
}

/// Runs the gate on a fresh checkout, where nothing of the fixer's is left but its commit.
fn run_gate(tree: &Tree<'_>, gate: &CommandLine, commit: &ObjectId) -> HealResult<Result<(), Output>> {
    let scratch = tree.runner.scratch_worktree(&tree.repo.dir, "gate", commit)?;
    let gate = gate::reachable_from(tree.context.config, &scratch.repo.dir, gate);
    let gate = Invocation { cwd: scratch.repo.dir.clone(), ..tree.context.invocation(&gate) }
        .with("TICKWARDEN_REPO", tree.repo.dir.display());
    Ok(tree.runner.run_and_clear(&gate).map(drop))
}

/// Makes a fix in scratch worktrees. The live tree is only read.
pub fn make(tree: &Tree<'_>, order: &HealJob) -> HealResult {
    let (repo, context, config) = (&tree.repo, tree.context, tree.context.config);
    let Some((heal, (fixer, gate))) =
        context.service.heal.as_deref().and_then(|it| Some((it, it.fix.as_ref().zip(it.gate.as_ref())?)))
    else {
        return refuse("there is no `fix` any more");
    };
    let gate = match order.finding.as_ref().and_then(|it| config.checks.get(&it.check)?.action.as_ref()) {
        Some(Repair::Fix { gate: Some(of_check), .. }) => of_check,
        _ => gate,
    };
    let (head, live) = (repo.head()?, tree.snapshot()?);
    let before = repo.commit_tree(&live, &head, "The working tree before the fix")?;
    let Err(failure) = run_gate(tree, gate, &before)? else {
        return said("the gate passes, so it does not show the failure and could not prove a fix");
    };
    let listed = heal.gate_files.iter().map(|path| path.0.clone());
    let guarded = Gate::of(gate, context.command(), listed).with_helpers(&repo.dir, context.command());
    // A gate outside the repository cannot be put back, only watched.
    let seal_outside = || {
        guarded
            .files
            .iter()
            .map(|file| Seal::of(&config.places.dir().join(file)).ok().map(|it| it.sha256))
            .collect::<Vec<_>>()
    };
    let sealed = seal_outside();

    let scratch = tree.runner.scratch_worktree(&repo.dir, "fix", &before)?;
    let mut evidence = evidence::gather(tree.runner, context, order);
    evidence["gate"] = evidence::scrub(config, &format!("{}\n{}", failure.exit, failure.tail())).into();
    evidence["diagnosis"] = order.diagnosis.clone().into();
    let fixer = diagnose::agent(
        context,
        &gate::reachable_from(config, Path::new("/nowhere"), fixer),
        evidence.to_string(),
    );
    let ran = tree.runner.run_and_clear(&Invocation { cwd: scratch.repo.dir.clone(), ..fixer });

    // Whatever it has done is kept, also when it is out of time or is not believed.
    let overtime = tree.runner.overtime();
    let fixed_tree = overtime.snapshot(&scratch.repo.dir, &tree.code)?;
    if fixed_tree == live {
        return said(ran.map_or_else(
            |failure| format!("the fixer {}", failure.summary()),
            |_| "the fixer changed nothing".into(),
        ));
    }
    let fixed = Repo::at(&overtime, &scratch.repo.dir);
    let attempt = fixed.commit_tree(&fixed_tree, &fixed.head()?, "The fixer's attempt")?;
    let reference = overtime.keep_commit(&repo.dir, "fix", &attempt)?;
    let rejected = |why: String| {
        Ok(Progress {
            way_back: vec![format!("the rejected fix: {}", tree.advice(&format!("show {reference}")))],
            ..said(format!("rejected: {why}"))?
        })
    };
    if let Err(failure) = ran {
        return rejected(format!("the fixer {}", failure.summary()));
    }
    if seal_outside() != sealed {
        return rejected("the gate itself was changed while the fixer ran".into());
    }
    let (of_gate, paths): (Vec<_>, Vec<_>) =
        tree.differences(&before, &attempt)?.into_iter().partition(|path| guarded.covers(path));
    if paths.is_empty() {
        return rejected(format!("it changed only the gate ({})", text::head(&of_gate.join(", "), 200)));
    }
    scratch.repo.reset_hard(&before)?;
    scratch.repo.stage_from(&attempt, &paths)?;
    let after = scratch.repo.commit_tree(&scratch.repo.staged_tree()?, &before, "The fix")?;
    if let Err(failure) = run_gate(tree, gate, &after)? {
        return rejected(format!("the gate still {}", failure.summary()));
    }
    let summary = format!("a change to {} passes the gate", text::head(&paths.join(", "), 200));
    Ok(Progress { fix: Some(FixState::Ready(Patch { head, before, after })), ..said(summary)? })
}

pub fn apply(tree: &Tree<'_>, order: &HealJob) -> HealResult {
    let (repo, name) = (&tree.repo, tree.context.name);
    let Some(FixState::Ready(Patch { head, before, after })) = &order.fix else {
        return refuse("there is no fix");
    };
    let (now, live) = (repo.head()?, tree.snapshot()?);
    // An earlier try was killed after its commit.
    if now != *head && live == repo.tree_of(after)? {
        return applied(now, Vec::new());
    }
    // An earlier try may have committed the edits that the fix builds on.
    let is_same_history = now == *head || repo.parent_of(&now).is_ok_and(|parent| parent == *head);
    if !is_same_history || live != repo.tree_of(before)? {
        let reference = tree.keep("unapplied", after)?;
        let way_back =
            vec![format!("the fix that was not applied: {}", tree.advice(&format!("show {reference}")))];
        return Ok(Progress {
            way_back,
            ..said("nothing was touched, because the code was edited while the fixer ran")?
        });
    }
    let paths = tree.differences(before, after)?;
    // Edits in the files that the fix changes become a commit of their own, so that it can be reverted alone.
    let edited: Vec<_> =
        tree.differences(&now, before)?.into_iter().filter(|path| paths.contains(path)).collect();
    if repo.is_partly_staged(&paths)? {
        return refuse("nothing was touched, because a file of the fix is partly staged");
    }
    if !edited.is_empty() {
        repo.stage(&edited)?;
        repo.commit_files(&edited, "Keep the uncommitted edits that the next commit builds on")?;
    }
    let subject = match &order.finding {
        Some(finding) => format!("Fix what the check {} finds in {name}", finding.check),
        None => format!("Fix the crash of {name}"),
    };
    let mut way_back = Vec::new();
    let commit = tree.commit_from(
        after,
        &paths,
        Submodules::Leave,
        &format!("{subject}\n\nMade by the configured fixer. It passed the gate."),
        &mut way_back,
    )?;
    applied(commit, way_back)
}

fn applied(commit: ObjectId, way_back: Vec<String>) -> HealResult {
    let summary = format!("committed the fix as {commit:.12}");
    Ok(Progress { changed: true, fix: Some(FixState::Applied { commit }), way_back, ..said(summary)? })
}

/// Adds a commit that reverts the fix. That only brings the broken code back, so it earns no start.
pub fn undo(tree: &Tree<'_>, order: &HealJob) -> HealResult {
    let Some(FixState::Applied { commit }) = &order.fix else { return refuse("there is no fix") };
    let parent = tree.repo.parent_of(commit)?;
    let paths = tree.differences(&parent, commit)?;
    let live = tree.snapshot()?;
    // An earlier try was killed after its commit, or somebody has done it by hand.
    if !tree.differences(&parent, &live)?.iter().any(|path| paths.contains(path)) {
        return said(format!("the fix {commit:.12} is reverted already"));
    }
    if tree.differences(commit, &live)?.iter().any(|path| paths.contains(path)) {
        return refuse(format!(
            "nothing was touched, because the files of the fix {commit:.12} have been edited since"
        ));
    }
    let mut way_back = Vec::new();
    let revert = tree.commit_from(
        &parent,
        &paths,
        Submodules::Leave,
        &format!("Revert the fix for {}\n\nIt did not help. This reverts {commit}.", tree.context.name),
        &mut way_back,
    )?;
    Ok(Progress { way_back, ..said(format!("reverted the fix {commit:.12} in the commit {revert:.12}"))? })
}
