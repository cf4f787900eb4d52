//! A live working tree. Whatever is taken out of it stays reachable.

use std::collections::BTreeSet;
use std::fs;

use super::HealResult;
use crate::act::runner::{Runner, refuse};
use crate::act::unfinished;
use crate::config::git::Git;
use crate::model::change::{Stashed, Undo};
use crate::model::git::{ObjectId, ran_folder};
use crate::model::heal::Progress;
use crate::model::name::Name;
use crate::model::text;
use crate::os::git::{CodePaths, Repo};
use crate::os::host;

pub struct Tree<'a> {
    pub runner: &'a Runner,
    pub repo: Repo<'a>,
    /// The copy whose code it is, or the check that has it for its own.
    pub name: &'a Name,
    pub git: &'a Git,
    pub code: CodePaths,
}

/// What a commit does about the submodules that its source has at other commits.
#[derive(Clone, Copy)]
pub enum Submodules {
    Restore,
    Leave,
}

/// What git leaves in its folder while a person is in the middle of something.
const IN_PROGRESS: [(&str, &str); 8] = [
    ("index.lock", "the index is locked"),
    ("MERGE_HEAD", "a merge is in progress"),
    ("rebase-merge", "a rebase is in progress"),
    ("rebase-apply", "a rebase is in progress"),
    ("CHERRY_PICK_HEAD", "a cherry-pick is in progress"),
    ("REVERT_HEAD", "a revert is in progress"),
    ("sequencer", "a cherry-pick or revert is in progress"),
    ("BISECT_LOG", "a bisection is in progress"),
];

impl<'a> Tree<'a> {
    pub fn open(runner: &'a Runner, name: &'a Name) -> HealResult<Tree<'a>> {
        let config = &*runner.config;
        let Some(git) = config.git_of(name) else { return refuse("the service has no `git` table") };
        let repo = Repo::at(runner, &git.repo(config));
        // A folder that merely lies in some repository, such as a home under version control, is not its own.
        let top = repo.top().or_else(|failure| {
            refuse(format!(
                "cannot read the repository {}, which `git.repo` sets: git {}",
                repo.dir.display(),
                failure.summary()
            ))
        })?;
        if host::real_path(&top)? != host::real_path(&repo.dir)? {
            return refuse(format!(
                "{} is not the top of a repository; set `repo` to {} if that is meant",
                repo.dir.display(),
                top.display()
            ));
        }
        let spared = [git.spared(config), repo.nested_repositories()?].concat();
        Ok(Tree { runner, code: CodePaths::sparing(&repo.dir, &spared), repo, name, git })
    }

    /// Fails if somebody is at work in it.
    pub fn untouched(self) -> HealResult<Tree<'a>> {
        let git_dir = self.repo.git_dir()?;
        if let Some((_, why)) = IN_PROGRESS.iter().find(|(file, _)| git_dir.join(file).exists()) {
            return refuse(format!("nothing was touched, because {why}"));
        }
        if !self.repo.conflicts()?.is_empty() {
            return refuse("nothing was touched, because there are unresolved conflicts");
        }
        Ok(self)
    }

    pub fn is_dirty(&self) -> HealResult<bool> {
        self.repo.is_dirty(&self.code)
    }

    pub fn snapshot(&self) -> HealResult<ObjectId> {
        self.runner.snapshot(&self.repo.dir, &self.code)
    }

    /// Keeps `git gc` from taking an uncommitted tree that the service runs. The last few are kept.
    pub fn remember(&self, tree: &ObjectId) -> HealResult<()> {
        const MOST_TREES: usize = 5;
        let folder = ran_folder(self.runner.config.service_of(self.name));
        let earlier = self.repo.targets_in(&folder)?;
        let others = earlier.iter().filter(|it| *it != tree);
        let trees = [tree].into_iter().chain(others).take(MOST_TREES).enumerate();
        for (place, tree) in trees.filter(|&(place, tree)| earlier.get(place) != Some(tree)) {
            self.repo.set_reference(&format!("{folder}{place}"), tree)?;
        }
        Ok(())
    }

    /// The files and submodules of a copy's own code that differ between two trees.
    pub fn own_differences(&self, copy: &Name, from: &ObjectId, to: &ObjectId) -> HealResult<Vec<String>> {
        let (own, all) = (
            self.runner.config.own_code(copy),
            [self.differences(from, to)?, self.bumped_submodules(from, to)?],
        );
        Ok(all.concat().into_iter().filter(|path| own.contains(path)).collect())
    }

    /// Keeps a commit for good, and returns the reference that leads to it.
    pub fn keep(&self, what: &str, commit: &ObjectId) -> HealResult<String> {
        self.runner.keep_commit(&self.repo.dir, what, commit)
    }

    /// The code's paths that differ between two trees.
    pub fn differences(&self, from: &ObjectId, to: &ObjectId) -> HealResult<Vec<String>> {
        let all = self.repo.changes(from, to)?.into_iter().map(|change| change.path);
        let paths: Vec<_> = all.filter(|path| self.code.contains(path)).collect();
        if paths.iter().any(|path| path.contains(char::REPLACEMENT_CHARACTER)) {
            return refuse("nothing was touched, because the name of a file that differs is not UTF-8");
        }
        Ok(paths)
    }

    /// A git command for a person, that works from any folder.
    pub fn advice(&self, arguments: &str) -> String {
        format!("git -C {} {arguments}", text::shell_word(&self.repo.dir.to_string_lossy()))
    }

    pub fn stash_advice(&self, stash: &ObjectId) -> String {
        format!("uncommitted changes: {}", self.advice(&format!("stash apply {stash}")))
    }

    /// Checks out in each submodule the commit that `target` has for it, and keeps the one that it leaves. Returns the paths
    /// of those that have moved.
    pub fn move_submodules(
        &self,
        repo: &Repo<'_>,
        target: &ObjectId,
        way_back: &mut Vec<String>,
    ) -> HealResult<Vec<String>> {
        let mut moved = Vec::new();
        for (path, commit) in repo.submodules(target)? {
            let is_code = repo.dir != self.repo.dir || self.code.contains(&path);
            let Some(submodule) = repo.submodule(&path).filter(|_| is_code) else { continue };
            let before = submodule.head()?;
            if before != commit {
                self.runner.keep_commit(&submodule.dir, "submodule", &before)?;
                self.runner.moving_to(&submodule, &commit, || submodule.detach_at(&commit))?;
                let dir = submodule.dir.to_string_lossy();
                way_back.push(format!(
                    "the submodule {path} as it was: git -C {} checkout {before}",
                    text::shell_word(&dir)
                ));
                self.move_submodules(&submodule, &commit, way_back)?;
                moved.push(path);
            }
        }
        Ok(moved)
    }

    /// The submodules that two trees have at different commits.
    pub fn bumped_submodules(&self, from: &ObjectId, to: &ObjectId) -> HealResult<Vec<String>> {
        let (before, mut after) = (self.repo.submodules(from)?, self.repo.submodules(to)?);
        after.retain(|path, commit| {
            self.code.contains(path) && before.get(path).is_some_and(|it| it != commit)
        });
        Ok(after.into_keys().collect())
    }

    pub fn stash(&self, why: &str, progress: &mut Progress) -> HealResult<()> {
        let (head, tree) = (self.repo.head()?, self.snapshot()?);
        let entry = self.take_out_changes(why, progress)?;
        if progress.changed {
            progress.undo = Some(Undo::Revert { commit: None, stash: Some(Stashed { head, tree, entry }) });
        }
        Ok(())
    }

    /// Returns the stash, if it has made one.
    fn take_out_changes(&self, why: &str, progress: &mut Progress) -> HealResult<Option<ObjectId>> {
        let moved = self.move_submodules(&self.repo, &self.repo.head()?, &mut progress.way_back)?;
        if !moved.is_empty() {
            progress.changed = true;
            progress.summary = format!("put {} back on the committed revision", moved.join(", "));
        }
        if !self.is_dirty()? {
            return Ok(None);
        }
        let snapshot = self.snapshot()?;
        let head = self.repo.head()?;
        let paths = self.differences(&head, &snapshot)?;
        progress.way_back.extend(self.prepare_to_overwrite(&paths, &snapshot)?);
        self.repo.stage_intended(&self.code)?;
        let top = || self.repo.find_commit("refs/stash").ok().flatten();
        let before = top();
        let message = format!("tickwarden: set aside because {why}");
        let touched =
            Vec::from_iter(BTreeSet::from_iter([paths.clone(), self.repo.staged(&self.code)?].concat()));
        let pushed = unfinished::change_files(self.runner, &self.repo, &touched, [&snapshot, &head], || {
            self.keeping_ignored(&paths, || self.repo.stash(&self.code, &message))?
        });
        // A second try within the same second makes the very same commit.
        let has_worked = pushed.is_ok() && !self.is_dirty()?;
        let Some(stash) = top().filter(|stash| has_worked || Some(stash) != before.as_ref()) else {
            return pushed.map(|()| None);
        };
        // `git stash clear` must not be the end of it.
        self.keep("stash", &stash)?;
        progress.changed |= pushed.is_ok() || !self.is_dirty()?;
        progress.summary = match pushed {
            Ok(()) => format!("stashed the uncommitted changes as {stash:.12}"),
            Err(failure) => format!(
                "kept the uncommitted changes as {stash:.12}, but taking them out {}",
                failure.summary()
            ),
        };
        progress.way_back.push(self.stash_advice(&stash));
        Ok(Some(stash))
    }

    /// Gives `paths` the content that they have in `source`, and changes neither the index nor HEAD. The caller has a
    /// copy of `snapshot`, which is the working tree.
    pub fn put_files(
        &self,
        source: &ObjectId,
        paths: &[String],
        snapshot: &ObjectId,
        way_back: &mut Vec<String>,
    ) -> HealResult<()> {
        way_back.extend(self.prepare_to_overwrite(paths, snapshot)?);
        let files = self.repo.files(source)?;
        let (wanted, unwanted): (Vec<_>, Vec<_>) =
            paths.iter().cloned().partition(|it| files.contains_key(it));
        let change = || {
            for path in unwanted.iter().map(|it| self.repo.dir.join(it)) {
                if path.symlink_metadata().is_ok_and(|it| !it.is_dir()) {
                    fs::remove_file(&path)?;
                }
                // As git does, it takes the folders along that are empty now.
                let _ = path
                    .ancestors()
                    .skip(1)
                    .take_while(|it| *it != self.repo.dir)
                    .try_for_each(fs::remove_dir);
            }
            self.repo.restore_files(source, &wanted)
        };
        unfinished::change_files(self.runner, &self.repo, paths, [snapshot, source], || {
            self.keeping_ignored(paths, change)?
        })
    }

    /// Gives `paths` the content that they have in `source`, and commits those paths alone.
    /// It adds to `way_back` if it had to keep anything.
    pub fn commit_from(
        &self,
        source: &ObjectId,
        paths: &[String],
        submodules: Submodules,
        message: &str,
        way_back: &mut Vec<String>,
    ) -> HealResult<ObjectId> {
        let (snapshot, wanted) = (self.snapshot()?, BTreeSet::from_iter(paths));
        let staged = self.repo.staged(&self.code)?;
        if let Some(path) = self
            .differences(&self.repo.head()?, &snapshot)?
            .into_iter()
            .chain(staged)
            .find(|path| wanted.contains(path))
        {
            return refuse(format!(
                "nothing was touched, because {path} has changes that are not committed, although `git status` may not show them"
            ));
        }
        way_back.extend(self.prepare_to_overwrite(paths, &snapshot)?);
        unfinished::change_files(self.runner, &self.repo, paths, [&snapshot, source], || {
            if !paths.is_empty() {
                self.keeping_ignored(paths, || self.repo.restore_from(source, paths))??;
            }
            let bumped = self.bumped_submodules(&self.repo.head()?, source)?;
            let bumped = match submodules {
                Submodules::Restore if !bumped.is_empty() => {
                    self.move_submodules(&self.repo, source, way_back)?
                }
                _ => Vec::new(),
            };
            self.repo.commit_files(&[paths, &bumped].concat(), message)
        })
    }
}
