//! Has a fix made for a live tree, and commits it there.
//!
//! It reaches the live tree only if the gate failed before it and passes after it.

use super::fixer::{Fixer, Proposal};
use super::tree::{Submodules, Tree};
use super::{HealResult, evidence, gate};
use crate::act::runner::refuse;
use crate::config::check::Repair;
use crate::model::git::ObjectId;
use crate::model::heal::{FixState, HealJob, Patch, Progress};
use crate::model::text;

/// That of the service, with the check's gate if that has one, or else the check's own.
fn fixer_for<'a>(tree: &'a Tree<'a>, order: &'a HealJob) -> Option<Fixer<'a>> {
    let (runner, config) = (tree.runner, &*tree.runner.config);
    let heal = config.services.get(tree.name).and_then(|it| it.heal.as_deref());
    let action = order.finding.as_ref().and_then(|it| config.checks.get(&it.check)?.action.as_ref());
    let (command, env_files, gate) = match action {
        Some(Repair::FixRepository { fixer, gate, .. }) => (&fixer.command, &fixer.env_file, gate),
        Some(Repair::Fix { gate: Some(gate), .. }) => (heal?.fix.as_ref()?, &heal?.env_file, gate),
        _ => (heal?.fix.as_ref()?, &heal?.env_file, heal?.gate.as_ref()?),
    };
    let gate_files = heal.iter().flat_map(|it| it.gate_files.iter()).map(|path| path.0.clone()).collect();
    Some(Fixer {
        runner,
        repo: &tree.repo.dir,
        code: &tree.code,
        subject: tree.name,
        command,
        env_files,
        gate,
        gate_files,
    })
}

/// Makes a fix in scratch worktrees. The live tree is only read.
pub fn make(tree: &Tree<'_>, order: &HealJob) -> HealResult {
    let Some(fixer) = fixer_for(tree, order) else { return refuse("there is no `fix` any more") };
    let run_gate = |commit: &ObjectId| gate::run(tree.runner, fixer.repo, tree.name, fixer.gate, commit);
    let head = tree.repo.head()?;
    let before = tree.repo.commit_tree(&tree.snapshot()?, &head, "The working tree before the fix")?;
    let failure = run_gate(&before)?.err();
    // A build shows the failure by itself, and will judge the fix.
    if failure.is_none() && order.failed_build.is_none() {
        return Ok(Progress::saying(
            "the gate passes, so it does not show the failure and could not prove a fix",
        ));
    }
    let mut evidence = evidence::gather(tree.runner, order);
    evidence["diagnosis"] = order.diagnosis.clone().into();
    Ok(match fixer.propose(&before, failure.as_ref(), evidence, run_gate)? {
        Proposal::Passed { commit: after, paths } => Progress {
            fix: Some(FixState::Ready(Patch { head, before, after, guilty: None })),
            ..Progress::saying(format!("a change to {} passes the gate", text::head(&paths.join(", "), 200)))
        },
        Proposal::Rejected { why, kept } => {
            let advice =
                |reference| format!("the rejected fix: {}", tree.advice(&format!("show {reference}")));
            Progress { way_back: Vec::from_iter(kept.map(advice)), ..Progress::saying(why) }
        }
    })
}

pub fn apply(tree: &Tree<'_>, order: &HealJob, Patch { head, before, after, .. }: &Patch) -> HealResult {
    let (repo, name) = (&tree.repo, tree.runner.config.service_of(tree.name));
    let (now, live) = (repo.head()?, tree.snapshot()?);
    // An earlier try was killed after its commit.
    if now != *head && live == repo.tree_of(after)? {
        return Ok(applied(tree, now, Vec::new()));
    }
    // An earlier try may have committed the edits that the fix builds on.
    let is_same_history = now == *head || repo.parent_of(&now).is_ok_and(|parent| parent == *head);
    if !is_same_history || live != repo.tree_of(before)? {
        let reference = tree.keep("unapplied", after)?;
        let way_back =
            vec![format!("the fix that was not applied: {}", tree.advice(&format!("show {reference}")))];
        return Ok(Progress {
            way_back,
            ..Progress::saying("nothing was touched, because the code was edited while the fixer ran")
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
        Some(finding) if finding.check == *name => format!("Fix what the check {name} finds"),
        Some(finding) => format!("Fix what the check {} finds in {name}", finding.check),
        None if order.crashes.is_empty() => format!("Fix the build of {name}"),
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
    Ok(applied(tree, commit, way_back))
}

fn applied(tree: &Tree<'_>, commit: ObjectId, mut way_back: Vec<String>) -> Progress {
    let summary = format!("committed the fix as {commit:.12}");
    way_back.push(format!("the fix: {}", tree.advice(&format!("show {commit:.12}"))));
    Progress { changed: true, fix: Some(FixState::Applied { commit }), way_back, ..Progress::saying(summary) }
}
