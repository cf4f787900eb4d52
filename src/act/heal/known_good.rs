//! Tags commits that have run well, and returns to them without moving HEAD back.

use super::HealResult;
use super::tree::{Submodules, Tree};
use crate::act::runner::{Done, Runner, refuse};
use crate::act::unfinished;
use crate::config::git::Stash;
use crate::model::change::Undo;
use crate::model::command::Output;
use crate::model::git::{OWN_TAGS, ObjectId, TAGS, known_good_folder, known_good_reference};
use crate::model::heal::Progress;
use crate::model::job::JobAnswer;
use crate::model::name::Name;
use crate::os::git::AUTHOR;

/// Tags `commit`, and drops the oldest tags beyond `keep_tags`. Its answer is the tag.
pub fn tag(runner: &Runner, copy: &Name, commit: &ObjectId) -> Done {
    let (tree, service) = (Tree::open(runner, copy)?, runner.config.service_of(copy));
    let (repo, folder) = (&tree.repo, known_good_folder(service));
    unfinished::will_write_to(runner, repo)?;
    let tags = repo.tags(&folder)?;
    // An earlier release made them as ordinary annotated tags, and `tags` may have been edited.
    for tag in tags.iter().filter(|tag| tag.tagger == AUTHOR) {
        record(&tree, &tag.name, &tag.commit, &tag.annotation)?;
    }
    if let Some(newest) = tags.first().filter(|newest| newest.commit == *commit) {
        // An earlier try may have been cut short before this.
        repo.set_reference(&known_good_reference(service), commit)?;
        return Ok(Output::answering(JobAnswer::Tagged(newest.name.clone())));
    }
    let last =
        tags.iter().filter_map(|tag| tag.name.rsplit('/').next()?.parse::<u64>().ok()).max().unwrap_or(0);
    let name = format!("{folder}/{}", last.saturating_add(1));
    record(
        &tree,
        &name,
        commit,
        &repo.annotate(&name, commit, &format!("{service} ran well on this commit"))?,
    )?;
    repo.set_reference(&known_good_reference(service), commit)?;
    for old in tags.iter().skip(tree.git.keep_tags.get() - 1).filter(|old| old.tagger == AUTHOR) {
        // The tag may be all that still leads to its commit.
        if !repo.is_ancestor(&old.commit, commit)? {
            tree.keep(&format!("{:.12}", old.commit), &old.commit)?;
        }
        delete(&tree, &old.name)?;
    }
    Ok(Output::answering(JobAnswer::Tagged(name)))
}

/// Takes the service's tags off `commit`. Its reference then follows the newest that is left.
pub fn untag(runner: &Runner, copy: &Name, commit: &ObjectId) -> Done {
    let tree = Tree::open(runner, copy)?;
    let (repo, reference) = (&tree.repo, known_good_reference(runner.config.service_of(copy)));
    unfinished::will_write_to(runner, repo)?;
    let (withdrawn, left): (Vec<_>, Vec<_>) =
        repo.known_good(&runner.config, copy)?.into_iter().partition(|tag| tag.commit == *commit);
    if !repo.is_ancestor(commit, &repo.head()?)? {
        tree.keep(&format!("{commit:.12}"), commit)?;
    }
    match left.first() {
        Some(newest) => repo.set_reference(&reference, &newest.commit)?,
        None => repo.delete_reference(&reference)?,
    }
    withdrawn.iter().try_for_each(|tag| delete(&tree, &tag.name))?;
    Ok(Output::success())
}

fn delete(tree: &Tree<'_>, name: &str) -> HealResult<()> {
    [TAGS, OWN_TAGS]
        .iter()
        .try_for_each(|namespace| tree.repo.delete_reference(&format!("{namespace}{name}")))
}

/// The ordinary tag is only for people to see. It is lightweight, so that `git describe` passes it over.
fn record(tree: &Tree<'_>, name: &str, commit: &ObjectId, annotation: &ObjectId) -> HealResult<()> {
    tree.repo.set_reference(&format!("{OWN_TAGS}{name}"), annotation)?;
    let visible = format!("{TAGS}{name}");
    if tree.git.tags {
        tree.repo.set_reference(&visible, commit)
    } else {
        tree.repo.delete_reference(&visible)
    }
}

pub fn revert(tree: &Tree<'_>, wanted: Option<&str>) -> HealResult {
    let tags = tree.repo.known_good(&tree.runner.config, tree.name)?;
    let mut progress = Progress::default();
    let Some(good) = tags.iter().find(|tag| wanted.is_none_or(|wanted| tag.name == wanted)) else {
        return Ok(progress.or_unchanged("no commit is known to be good yet"));
    };
    if tree.git.stash == Stash::Never && tree.is_dirty()? {
        return refuse("nothing was touched, because there are uncommitted changes and `stash` is never");
    }
    let head = tree.repo.head()?;
    let paths = tree.differences(&head, &good.commit)?;
    let why = match wanted {
        Some(_) => "`known-good revert` was run".to_owned(),
        None => format!("{} kept crashing", tree.name),
    };
    tree.stash(&why, &mut progress)?;
    if paths.is_empty() && tree.bumped_submodules(&head, &good.commit)?.is_empty() {
        return Ok(progress.or_unchanged(&format!("the code is that of {} already", good.name)));
    }

    let since = format!("log {:.12}..{head:.12}", good.commit);
    let note = if tree.git.revert_commits || wanted.is_some() {
        let message =
            format!("Restore the tree of {}\n\n{why}. `git {since}` lists what this undoes.", good.name);
        match tree.commit_from(&good.commit, &paths, Submodules::Restore, &message, &mut progress.way_back) {
            Ok(commit) => {
                let stash = match progress.undo.take() {
                    Some(Undo::Revert { stash, .. }) => stash,
                    _ => None,
                };
                (progress.changed, progress.undo) =
                    (true, Some(Undo::Revert { commit: Some(commit.clone()), stash }));
                progress.way_back.push(format!(
                    "commits up to {head:.12} stay in the history: {}",
                    tree.advice(&format!("revert {commit}"))
                ));
                format!("restored the tree of {} in the commit {commit:.12}", good.name)
            }
            // The stash stands, and its whereabouts must not be lost with the error.
            Err(failure) if progress.changed => format!("the restoring commit {}", failure.summary()),
            Err(failure) => return Err(failure),
        }
    } else {
        progress
            .way_back
            .push(format!("commits since the last good one were left alone: {}", tree.advice(&since)));
        format!("left the commits since {} alone, because revert_commits is off", good.name)
    };
    Ok(progress.with_remark(&note))
}
