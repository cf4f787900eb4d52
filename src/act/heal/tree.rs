//! A service's live working tree. Whatever is taken out of it stays reachable.

use std::collections::BTreeSet;
use std::path::Path;

use super::HealResult;
use crate::act::repo::Repo;
use crate::act::runner::{Runner, refuse};
use crate::config::context::ServiceContext;
use crate::config::git::Git;
use crate::model::command::Invocation;
use crate::model::heal::Progress;
use crate::model::text;
use crate::os::{checkout, host};

pub struct Tree<'a> {
    pub runner: &'a Runner,
    pub repo: Repo<'a>,
    pub context: ServiceContext<'a>,
    pub git: &'a Git,
    /// Pathspecs for all that counts as code.
    pub code: Vec<String>,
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
    pub fn open(runner: &'a Runner, context: ServiceContext<'a>) -> HealResult<Tree<'a>> {
        let Some(git) = context.service.git.as_deref() else {
            return refuse("the service has no `git` table");
        };
        let repo = Repo::at(runner, &git.repo(context.config));
        // A folder that merely lies in some repository, such as a home under version control, is not its own.
        let top = repo.git(&["rev-parse", "--show-toplevel"])?;
        if host::real_path(Path::new(&top))? != host::real_path(&repo.dir)? {
            return refuse(format!(
                "{} is not the top of a repository; set `repo` to {top} if that is meant",
                repo.dir.display()
            ));
        }
        // A repository inside this one is listed as a folder, and git can neither stash nor add it.
        let untracked = repo.git(&["ls-files", "--others", "--exclude-standard", "-z"])?;
        let mut spared = git.spared(context.config);
        spared
            .extend(untracked.split('\0').filter(|path| path.ends_with('/')).map(|path| repo.dir.join(path)));
        Ok(Tree { runner, code: checkout::code_paths(&repo.dir, &spared), repo, context, git })
    }

    /// Fails if somebody is at work in it.
    pub fn untouched(self) -> HealResult<Tree<'a>> {
        let git_dir = self.repo.git(&["rev-parse", "--absolute-git-dir"])?;
        if let Some((_, why)) = IN_PROGRESS.iter().find(|(file, _)| Path::new(&git_dir).join(file).exists()) {
            return refuse(format!("nothing was touched, because {why}"));
        }
        if !self.repo.git(&["ls-files", "--unmerged"])?.is_empty() {
            return refuse("nothing was touched, because there are unresolved conflicts");
        }
        Ok(self)
    }

    pub fn in_code(&self, arguments: &[&str]) -> HealResult<String> {
        self.repo.git(
            &arguments
                .iter()
                .copied()
                .chain(["--"])
                .chain(self.code.iter().map(String::as_str))
                .collect::<Vec<_>>(),
        )
    }

    pub fn is_dirty(&self) -> HealResult<bool> {
        Ok(!self.repo.git(&checkout::status(&self.code))?.is_empty())
    }

    pub fn snapshot(&self) -> HealResult<String> {
        self.repo.snapshot(&self.code)
    }

    /// The code's paths that differ between two trees.
    pub fn differences(&self, from: &str, to: &str) -> HealResult<Vec<String>> {
        let list =
            self.in_code(&["diff", "--name-only", "--no-renames", "--ignore-submodules", "-z", from, to])?;
        if list.contains(char::REPLACEMENT_CHARACTER) {
            return refuse("nothing was touched, because the name of a file that differs is not UTF-8");
        }
        Ok(list.split_terminator('\0').map(String::from).collect())
    }

    /// A git command for a person, that works from any folder.
    pub fn advice(&self, arguments: &str) -> String {
        format!("git -C {} {arguments}", text::shell_word(&self.repo.dir.to_string_lossy()))
    }

    pub fn stash(&self, progress: &mut Progress) -> HealResult<()> {
        if !self.is_dirty()? {
            return Ok(());
        }
        let snapshot = self.snapshot()?;
        let paths = self.differences("HEAD", &snapshot)?;
        progress.way_back.extend(self.prepare_to_overwrite(&paths, &snapshot)?);
        // git cannot stash a file that is only intended to be added.
        let intended = self.in_code(&["diff", "--name-only", "--diff-filter=A", "-z"])?;
        if !intended.is_empty() {
            self.repo.for_paths(
                &["add"],
                &intended.split_terminator('\0').map(String::from).collect::<Vec<_>>(),
            )?;
        }
        let top = || self.repo.git(&["rev-parse", "--quiet", "--verify", "refs/stash"]).ok();
        let (before, message) =
            (top(), format!("tickwarden: set aside because {} kept crashing", self.context.name));
        let pushed = self.keeping_ignored(&paths, || {
            self.in_code(&["stash", "push", "--quiet", "--include-untracked", "-m", &message])
        })?;
        let Some(stash) = top().filter(|stash| Some(stash) != before.as_ref()) else {
            return pushed.map(drop);
        };
        // `git stash clear` must not be the end of it.
        self.repo.git(&["update-ref", &self.repo.backup_ref("stash"), &stash])?;
        progress.changed = pushed.is_ok() || !self.is_dirty()?;
        progress.summary = match pushed {
            Ok(_) => format!("stashed the uncommitted changes as {stash:.12}"),
            Err(failure) => format!(
                "kept the uncommitted changes as {stash:.12}, but taking them out {}",
                failure.summary()
            ),
        };
        progress
            .way_back
            .push(format!("uncommitted changes: {}", self.advice(&format!("stash apply {stash}"))));
        Ok(())
    }

    /// Gives `paths` the content that they have in `source`, and commits those paths alone.
    /// It adds to `way_back` if it had to keep anything.
    pub fn commit_from(
        &self,
        source: &str,
        paths: &[String],
        message: &str,
        way_back: &mut Vec<String>,
    ) -> HealResult<String> {
        let (snapshot, wanted) = (self.snapshot()?, BTreeSet::from_iter(paths));
        let staged = self.in_code(&["diff", "--cached", "--name-only", "--no-renames", "-z"])?;
        let staged = staged.split_terminator('\0').map(String::from);
        if let Some(path) =
            self.differences("HEAD", &snapshot)?.into_iter().chain(staged).find(|path| wanted.contains(path))
        {
            return refuse(format!(
                "nothing was touched, because {path} has changes that are not committed, although `git status` may not show them"
            ));
        }
        way_back.extend(self.prepare_to_overwrite(paths, &snapshot)?);
        self.keeping_ignored(paths, || {
            self.repo.for_paths(&["restore", "--staged", "--worktree", "--source", source], paths)
        })??;
        self.commit(paths, message)
    }

    pub fn commit(&self, paths: &[String], message: &str) -> HealResult<String> {
        self.repo.for_paths(&["commit", "--quiet", "--only", "-m", message], paths)?;
        self.repo.head()
    }

    pub fn rebuild(&self) -> Result<(), String> {
        let Some(line) = &self.git.rebuild else { return Ok(()) };
        let rebuild = Invocation { cwd: self.repo.dir.clone(), ..self.context.invocation(line) };
        self.runner
            .run_for(&rebuild, self.git.rebuild_timeout)
            .map(drop)
            .map_err(|failure| format!("rebuild {}", failure.summary()))
    }

    /// Rebuilds if the code has changed. A failed rebuild is part of the story, since the change stands.
    pub fn conclude(&self, mut progress: Progress, otherwise: &str) -> Progress {
        let note = if progress.changed { self.rebuild().err() } else { Some(otherwise.to_owned()) };
        progress.summary = [Some(progress.summary), note]
            .into_iter()
            .flatten()
            .filter(|it| !it.is_empty())
            .collect::<Vec<_>>()
            .join("; ");
        progress
    }
}
