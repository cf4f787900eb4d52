//! What a job adds to a git repository: scratch worktrees, which leave no trace, and references that keep
//! whatever the job sets aside.

use std::path::{Path, PathBuf};

use super::runner::{Runner, refuse};
use super::unfinished;
use crate::model::command::Output;
use crate::model::git::ObjectId;
use crate::os::clock;
use crate::os::git::{CodePaths, Repo};
use crate::store::{folder, private_folder};

/// A detached worktree, which is removed on drop.
pub struct Scratch<'a> {
    pub repo: Repo<'a>,
    runner: &'a Runner,
    origin: Repo<'a>,
}

impl Runner {
    /// The code in a working tree as a tree object. Nothing in the working tree or its index changes.
    pub fn snapshot(&self, dir: &Path, code: &CodePaths) -> Result<ObjectId, Output> {
        let repo = Repo::at(self, dir);
        unfinished::will_write_to(self, &repo)?;
        repo.snapshot(code, &self.scratch("index")?)
    }

    /// `base`, with some paths as they are in other trees.
    pub fn overlay(
        &self,
        dir: &Path,
        base: &ObjectId,
        layers: &[(ObjectId, Vec<String>)],
    ) -> Result<ObjectId, Output> {
        let repo = Repo::at(self, dir);
        unfinished::will_write_to(self, &repo)?;
        repo.overlay(base, layers, &self.scratch("index")?)
    }

    /// A new folder for files that cannot be kept as git's objects.
    pub fn place_for_copies(&self, repo: &Repo<'_>) -> Result<PathBuf, Output> {
        let place = folder::free_name(&repo.git_dir()?.join(format!("tickwarden/kept-{}", self.id())));
        private_folder(&place).or_else(|error| refuse(format!("{error:#}")))?;
        Ok(place)
    }

    /// Runs `change`, which moves HEAD and the files to `commit`, and refuses to overwrite an edit.
    pub fn moving_to(
        &self,
        repo: &Repo<'_>,
        commit: &ObjectId,
        change: impl FnMut() -> Result<(), Output>,
    ) -> Result<(), Output> {
        let head = repo.head()?;
        let paths = Vec::from_iter(repo.changes(&head, commit)?.into_iter().map(|change| change.path));
        unfinished::change_files(self, repo, &paths, [&head, commit], change)
    }

    /// Keeps a commit for good, and returns the reference that leads to it. `what` becomes part of that name.
    pub fn keep_commit(&self, dir: &Path, what: &str, commit: &ObjectId) -> Result<String, Output> {
        let time = clock::wall().strftime("%Y%m%d-%H%M%S");
        let reference = format!("refs/tickwarden/kept/{time}-{what}-{}", self.id());
        let repo = Repo::at(self, dir);
        unfinished::will_write_to(self, &repo)?;
        repo.set_reference(&reference, commit)?;
        Ok(reference)
    }

    pub fn scratch_worktree(&self, dir: &Path, name: &str, commit: &ObjectId) -> Result<Scratch<'_>, Output> {
        unfinished::will_write_to(self, &Repo::at(self, dir))?;
        self.forget_dead_worktrees(dir);
        let scratch =
            Scratch { repo: Repo::at(self, &self.scratch(name)?), runner: self, origin: Repo::at(self, dir) };
        scratch.origin.add_worktree(&scratch.repo.dir, commit)?;
        scratch.repo.copy_submodules(&scratch.origin)?;
        Ok(scratch)
    }

    /// A killed job leaves its worktree on record. `git worktree prune` would also drop the user's
    /// own, if they are on a disk that is not mounted just now.
    fn forget_dead_worktrees(&self, dir: &Path) {
        let repo = Repo::at(self, dir);
        for worktree in repo.worktrees().unwrap_or_default() {
            if self.is_scratch(&worktree.dir) && !worktree.dir.exists() {
                let _ = repo.remove_worktree(&worktree.dir);
            }
        }
    }
}

impl Drop for Scratch<'_> {
    fn drop(&mut self) {
        let _ = folder::remove_tree(&self.repo.dir);
        // The job may be out of time, and this must be done all the same.
        self.runner.overtime().forget_dead_worktrees(&self.origin.dir);
    }
}
