//! Takes a change back that has not helped. That only brings the earlier code back, so it earns no start.
//!
//! Each part can be done again, since an earlier try may have been killed after it.

use super::HealResult;
use super::tree::{Submodules, Tree};
use crate::act::runner::refuse;
use crate::model::change::{Stashed, Undo};
use crate::model::git::{ObjectId, known_good_reference};
use crate::model::heal::{Patch, Progress};
use crate::model::text;

pub fn run(tree: &Tree<'_>, undo: &Undo) -> HealResult {
    let name = tree.runner.config.service_of(tree.name);
    match undo {
        Undo::Fix(commit) => revert(tree, commit, "the fix", &format!("Revert the fix for {name}")),
        Undo::Edit(patch) => take_edit_back(tree, patch),
        Undo::Revert { commit, stash } => {
            let subject = format!("Bring back what was reverted for {name}");
            let reverted = commit.as_ref().map(|it| revert(tree, it, "the revert", &subject)).transpose()?;
            let mut progress = reverted.unwrap_or_default();
            let Some(stash) = stash else { return Ok(progress) };
            let remark = match unstash(tree, stash, &mut progress.way_back) {
                Ok(left) if left.is_empty() => {
                    return Ok(progress.with_remark("put the uncommitted changes back"));
                }
                Ok(left) => {
                    let left = text::head(&left.join(", "), 200);
                    format!("put the uncommitted changes back, except in {left}, which changed meanwhile")
                }
                Err(failure) if commit.is_none() => return Err(failure),
                Err(failure) => format!("the stash stays: {}", failure.summary()),
            };
            progress.way_back.extend(stash.entry.as_ref().map(|entry| tree.stash_advice(entry)));
            Ok(progress.with_remark(&remark))
        }
    }
}

/// Adds a commit that reverts one of tickwarden's own.
fn revert(tree: &Tree<'_>, commit: &ObjectId, what: &str, subject: &str) -> HealResult {
    let (parent, live) = (tree.repo.parent_of(commit)?, tree.snapshot()?);
    let paths = tree.differences(&parent, commit)?;
    let differs_from =
        |other| HealResult::Ok(tree.differences(other, &live)?.iter().any(|it| paths.contains(it)));
    let has_bumps = !tree.bumped_submodules(&parent, commit)?.is_empty();
    if !differs_from(&parent)? && (!has_bumps || tree.bumped_submodules(&parent, &live)?.is_empty()) {
        return Ok(Progress::saying(format!("{what} {commit:.12} is undone already")));
    }
    if differs_from(commit)? {
        return refuse(format!(
            "nothing was touched, because the files of {what} {commit:.12} have been edited since"
        ));
    }
    let (mut way_back, message) =
        (Vec::new(), format!("{subject}\n\nIt did not help. This reverts {commit}."));
    let submodules = if has_bumps { Submodules::Restore } else { Submodules::Leave };
    let revert = tree.commit_from(&parent, &paths, submodules, &message, &mut way_back)?;
    Ok(Progress {
        way_back,
        ..Progress::saying(format!("undid {what} {commit:.12} in the commit {revert:.12}"))
    })
}

/// A file that has been edited since the stash is left as it is, and the stash then stays too. Returns those files.
fn unstash(
    tree: &Tree<'_>,
    Stashed { head, tree: before, entry }: &Stashed,
    way_back: &mut Vec<String>,
) -> HealResult<Vec<String>> {
    let live = tree.snapshot()?;
    let (missing, edited) = (tree.differences(before, &live)?, tree.differences(head, &live)?);
    let stashed = tree.differences(head, before)?;
    let (left, paths): (Vec<_>, Vec<_>) =
        stashed.into_iter().filter(|it| missing.contains(it)).partition(|it| edited.contains(it));
    tree.put_files(before, &paths, &live, way_back)?;
    if !tree.bumped_submodules(head, before)?.is_empty() {
        tree.move_submodules(&tree.repo, before, &mut Vec::new())?;
    }
    if let Some(entry) = entry.as_ref().filter(|_| left.is_empty()) {
        let index = tree.repo.commit(&format!("{entry}^2"))?;
        let staged = tree.differences(head, &index)?;
        if !staged.is_empty() {
            tree.repo.reset_index(&index, &staged)?;
        }
        tree.repo.drop_stash(entry)?;
    }
    Ok(left)
}

/// Keeps the edit under a reference, and gives its files their earlier content. What was committed of it is undone by a commit.
fn take_edit_back(tree: &Tree<'_>, Patch { before, after, .. }: &Patch) -> HealResult {
    let (repo, live, head) = (&tree.repo, tree.snapshot()?, tree.repo.head()?);
    let (files, bumped) = (tree.differences(before, after)?, tree.bumped_submodules(before, after)?);
    let paths = [&files[..], &bumped].concat();
    if paths.is_empty() {
        return Ok(Progress::saying("there was no edit to take back"));
    }
    let of_edit = |from, to| {
        let differing = [tree.differences(from, to)?, tree.bumped_submodules(from, to)?].concat();
        HealResult::Ok(Vec::from_iter(differing.into_iter().filter(|it| paths.contains(it))))
    };
    let base = repo.commit_tree(&repo.tree_of(before)?, &head, "The code before the edit")?;
    let keep = |what: &str, version: &ObjectId, message: &str| {
        let version = tree.runner.overlay(&repo.dir, before, &[(version.clone(), paths.clone())])?;
        let reference = tree.keep(what, &repo.commit_tree(&version, &base, message)?)?;
        HealResult::Ok(format!(
            "{} | {}",
            tree.advice(&format!("diff-tree -p --binary {reference}")),
            tree.advice("apply")
        ))
    };
    let mut way_back = vec![format!("the edit: {}", keep("edit", after, "The edit that was tried")?)];
    let still_there = of_edit(before, &live)?;
    if !still_there.is_empty() && !of_edit(after, &live)?.is_empty() {
        way_back.push(format!(
            "the edit, with what was changed during its trial: {}",
            keep("later", &live, "The edit, as it was at the end of its trial")?
        ));
    }
    if repo.is_partly_staged(&files)? {
        way_back.push(format!(
            "what was staged of it: {}",
            keep("staged", &repo.staged_tree()?, "What was staged of the edit")?
        ));
    }
    let to_put = Vec::from_iter(still_there.into_iter().filter(|it| files.contains(it)));
    tree.put_files(before, &to_put, &live, &mut way_back)?;
    if !bumped.is_empty() {
        tree.move_submodules(repo, before, &mut way_back)?;
    }
    repo.reset_index(&head, &paths)?;
    let progress = Progress {
        way_back,
        ..Progress::saying(format!("took back the changes to {}", text::head(&paths.join(", "), 200)))
    };
    // Otherwise the next stash would bring the edit back.
    let (uncommitted, service) = (of_edit(&head, after)?, tree.runner.config.service_of(tree.name));
    let committed = Vec::from_iter(paths.iter().filter(|it| !uncommitted.contains(it)).cloned());
    if committed.is_empty() || repo.find_commit(&known_good_reference(service))?.as_ref() == Some(&head) {
        return Ok(progress);
    }
    let message = format!("Take back an edit of {service}\n\nIt did not pass `tickwarden try`.");
    let made = repo.stage(&committed).and_then(|()| repo.commit_files(&committed, &message));
    Ok(progress.with_remark(&made.map_or_else(
        |failure| format!("committing that {}", failure.summary()),
        |commit| format!("committed as {commit:.12}"),
    )))
}
