//! A git repository, as a job works on it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::runner::Runner;
use crate::model::command::{Invocation, Output};
use crate::model::process::Exit;
use crate::os::{clock, git};
use crate::store::folder;

/// The name on tickwarden's commits and tags.
pub const AUTHOR: &str = "tickwarden";
/// The subcommands by which a live tree is changed, once its index has been seen to be unlocked.
const LOCK_THE_INDEX: [&str; 4] = ["commit", "restore", "stash", "update-index"];

#[derive(Clone)]
pub struct Repo<'a> {
    runner: &'a Runner,
    pub dir: PathBuf,
}

/// A detached worktree, which is removed on drop.
pub struct Scratch<'a> {
    pub repo: Repo<'a>,
    origin: Repo<'a>,
}

impl<'a> Repo<'a> {
    pub fn at(runner: &'a Runner, dir: &Path) -> Repo<'a> {
        Repo { runner, dir: dir.to_owned() }
    }

    /// Commits are tickwarden's own, so they need no identity of the user's and no signing key.
    fn command(&self, arguments: &[&str]) -> Invocation {
        let identity = [("NAME", AUTHOR), ("EMAIL", "tickwarden@localhost")];
        let command = git::command(
            &self.dir,
            &[&["-c", "commit.gpgSign=false", "-c", "tag.gpgSign=false"], arguments].concat(),
        );
        identity.into_iter().fold(command, |it, (part, value)| {
            it.with(&format!("GIT_AUTHOR_{part}"), value).with(&format!("GIT_COMMITTER_{part}"), value)
        })
    }

    fn output(&self, command: &Invocation) -> Result<String, Output> {
        let began = std::time::SystemTime::now();
        let done = match self.runner.run(command) {
            Err(Output { exit: Exit::Signal(_), .. }) => self.run_again(command, began),
            done => done,
        };
        git::whole(done.unwrap_or_else(|failure| failure))
    }

    /// A `git` that was killed, as for want of memory, may have left half a change and its lock on the index.
    fn run_again(&self, command: &Invocation, began: std::time::SystemTime) -> Result<Output, Output> {
        let mut words = command.argv.iter().take_while(|word| *word != "--");
        if words.any(|word| LOCK_THE_INDEX.contains(&word.as_str()))
            && !command.env.contains_key("GIT_INDEX_FILE")
        {
            let lock = self.runner.run(&self.command(&["rev-parse", "--git-path", "index.lock"]))?;
            let lock = self.dir.join(lock.stdout.trim_end_matches('\n'));
            // A lock from before the command is somebody else's. File times are coarse.
            if lock
                .metadata()
                .and_then(|it| it.modified())
                .is_ok_and(|made| made + Duration::from_secs(1) >= began)
            {
                let _ = std::fs::remove_file(lock);
            }
        }
        self.runner.run(command)
    }

    pub fn git(&self, arguments: &[&str]) -> Result<String, Output> {
        self.output(&self.command(arguments))
    }

    /// A command on exactly these files, whatever characters their names have.
    pub fn for_paths(&self, arguments: &[&str], paths: &[String]) -> Result<String, Output> {
        let words = arguments.iter().copied().chain(["--"]).chain(paths.iter().map(String::as_str));
        self.output(&self.command(&words.collect::<Vec<_>>()).with("GIT_LITERAL_PATHSPECS", 1))
    }

    /// Those of `paths` that git passes through a filter or shows through a textconv driver.
    pub fn with_drivers(&self, paths: &[String]) -> Result<BTreeSet<String>, Output> {
        let check = self.command(&["check-attr", "-z", "--stdin", "filter", "diff"]);
        let stdin = Some(paths.iter().map(|path| format!("{path}\0")).collect());
        let listed = self.output(&Invocation { stdin, ..check })?;
        let configured =
            self.git(&["config", "--name-only", "--get-regexp", r"^diff\..*\.textconv$"]).unwrap_or_default();
        let fields: Vec<_> = listed.split('\0').collect();
        let has_driver = |[_, attribute, value]: &&[&str; 3]| match *attribute {
            "filter" => !["unspecified", "unset"].contains(value),
            _ => configured.lines().any(|key| key == format!("diff.{value}.textconv")),
        };
        Ok(fields.as_chunks().0.iter().filter(has_driver).map(|[path, ..]| (*path).to_owned()).collect())
    }

    pub fn head(&self) -> Result<String, Output> {
        self.git(&["rev-parse", "--verify", "HEAD"])
    }

    pub fn tree_of(&self, commit: &str) -> Result<String, Output> {
        self.git(&["rev-parse", "--verify", &format!("{commit}^{{tree}}")])
    }

    /// The working tree as a tree object, untracked files included. It goes through an index of its
    /// own, so neither the user's index nor any file changes.
    pub fn snapshot(&self, pathspecs: &[String]) -> Result<String, Output> {
        let index = self.runner.scratch("index")?;
        let git = |arguments: &[&str]| {
            self.output(&self.command(arguments).with("GIT_INDEX_FILE", index.display()))
        };
        let tree = git(&["read-tree", "HEAD"])
            .and_then(|_| {
                git(&["add", "--all", "--"]
                    .into_iter()
                    .chain(pathspecs.iter().map(String::as_str))
                    .collect::<Vec<_>>())
            })
            .and_then(|_| git(&["write-tree"]));
        let _ = std::fs::remove_file(&index);
        tree
    }

    /// A reference under which to keep something for good.
    pub fn backup_ref(&self, what: &str) -> String {
        format!(
            "refs/tickwarden/kept/{}-{what}-{}",
            clock::wall().strftime("%Y%m%d-%H%M%S"),
            self.runner.id()
        )
    }

    /// Keeps what is uncommitted under `reference`, as a commit on top of HEAD. False if all is committed.
    pub fn keep_work(&self, reference: &str, message: &str) -> Result<bool, Output> {
        let (head, tree) = (self.head()?, self.snapshot(&[":/".into()])?);
        if tree == self.tree_of(&head)? {
            return Ok(false);
        }
        let commit = self.git(&["commit-tree", &tree, "-p", &head, "-m", message])?;
        self.git(&["update-ref", reference, &commit]).map(|_| true)
    }

    pub fn scratch(&self, name: &str, commit: &str) -> Result<Scratch<'a>, Output> {
        let dir = self.runner.scratch(name)?;
        self.forget_dead_scratches();
        let scratch = Scratch { repo: Repo::at(self.runner, &dir), origin: self.clone() };
        self.git(&["worktree", "add", "--quiet", "--detach", &dir.to_string_lossy(), commit])?;
        Ok(scratch)
    }

    /// A killed job leaves its worktree on record. `git worktree prune` would also drop the user's
    /// own, if they are on a disk that is not mounted just now.
    fn forget_dead_scratches(&self) {
        let list = self.git(&["worktree", "list", "--porcelain"]).unwrap_or_default();
        let paths = list.lines().filter_map(|line| line.strip_prefix("worktree "));
        for path in paths.filter(|path| self.runner.is_scratch(Path::new(path)) && !Path::new(path).exists())
        {
            let _ = self.git(&["worktree", "remove", "--force", "--force", path]);
        }
    }
}

impl Drop for Scratch<'_> {
    fn drop(&mut self) {
        let _ = folder::remove_tree(&self.repo.dir);
        // The job may be out of time, and this must be done all the same.
        Repo::at(&self.origin.runner.overtime(), &self.origin.dir).forget_dead_scratches();
    }
}
