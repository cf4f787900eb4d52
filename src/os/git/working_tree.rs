//! A repository's working tree and index. All of it goes through the user's `git`: libgit2 knows neither
//! their filters (LFS, git-crypt) nor sparse checkouts, and would damage such a tree.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::{CodePaths, GitResult, Repo, items, printed};
use crate::model::command::{Invocation, Output};
use crate::model::git::ObjectId;
use crate::model::process::Exit;

const LIST_CHANGED: [&str; 5] = ["ls-files", "--modified", "--others", "--exclude-standard", "-z"];
/// So many paths fit on any command line.
const PATHS_AT_ONCE: usize = 500;
const LIST_IGNORED: [&str; 5] = ["ls-files", "--others", "--ignored", "--exclude-standard", "-z"];

pub struct Worktree {
    pub dir: PathBuf,
    /// The full name of the branch that is checked out there.
    pub branch: Option<String>,
}

/// Questions.
impl Repo<'_> {
    pub fn top(&self) -> GitResult<PathBuf> {
        self.git(&["rev-parse", "--show-toplevel"]).map(PathBuf::from)
    }

    /// Where git keeps a file of its own, such as `MERGE_HEAD`, for this working tree.
    pub fn git_path(&self, name: &str) -> GitResult<PathBuf> {
        Ok(self.dir.join(self.git(&["rev-parse", "--git-path", name])?))
    }

    pub fn git_dir(&self) -> GitResult<PathBuf> {
        self.git(&["rev-parse", "--absolute-git-dir"]).map(PathBuf::from)
    }

    /// The git folder of this working tree, and the one that all its repository's worktrees share.
    pub fn git_dirs(&self) -> GitResult<[PathBuf; 2]> {
        let dirs = self.git(&["rev-parse", "--git-dir", "--git-common-dir"])?;
        let (own, common) = dirs.split_once('\n').unwrap_or((&dirs, &dirs));
        Ok([own, common].map(|dir| self.dir.join(dir)))
    }

    /// Untracked repositories inside this one, which git can neither stash nor add.
    pub fn nested_repositories(&self) -> GitResult<Vec<PathBuf>> {
        let untracked = items(&self.git(&["ls-files", "--others", "--exclude-standard", "-z"])?);
        Ok(untracked.iter().filter(|path| path.ends_with('/')).map(|path| self.dir.join(path)).collect())
    }

    pub fn is_dirty(&self, code: &CodePaths) -> GitResult<bool> {
        let status =
            self.command_on(&["status", "--porcelain", "--untracked-files=normal"], &code.pathspecs());
        Ok(!self.run(&status)?.is_empty())
    }

    /// The files with unresolved conflicts.
    pub fn conflicts(&self) -> GitResult<BTreeSet<String>> {
        let stages = items(&self.git(&["ls-files", "--unmerged", "-z"])?);
        Ok(stages.iter().filter_map(|stage| Some(stage.split_once('\t')?.1.to_owned())).collect())
    }

    pub fn staged(&self, code: &CodePaths) -> GitResult<Vec<String>> {
        let diff =
            self.command_on(&["diff", "--cached", "--name-only", "--no-renames", "-z"], &code.pathspecs());
        Ok(items(&self.run(&diff)?))
    }

    /// Whether one of the files has a staged change, and another on top of that.
    pub fn is_partly_staged(&self, paths: &[String]) -> GitResult<bool> {
        let status = self.run(&self.command_on_files(&["status", "--porcelain"], paths))?;
        Ok(status
            .lines()
            .any(|line| matches!(line.as_bytes(), [b'M' | b'A' | b'R' | b'T', b'M' | b'D' | b'T', ..])))
    }

    /// All that is ignored. A folder that is ignored whole is one item, which ends in `/`.
    pub fn ignored(&self) -> GitResult<Vec<String>> {
        Ok(items(&self.git(&[&LIST_IGNORED[..], &["--directory"]].concat())?))
    }

    /// The ignored files at or below `paths`.
    pub fn ignored_among(&self, paths: &[String]) -> GitResult<Vec<String>> {
        let mut ignored = Vec::new();
        for some in paths.chunks(PATHS_AT_ONCE) {
            ignored.extend(items(&self.run(&self.command_on_files(&LIST_IGNORED, some))?));
        }
        Ok(ignored)
    }

    /// The id that each file's content would have if no filter changed it.
    pub fn unfiltered_ids(&self, paths: &[String]) -> GitResult<Vec<ObjectId>> {
        self.hash(&["hash-object", "--no-filters"], paths)
    }

    /// The id that each file's content would have in a commit.
    pub fn content_ids(&self, paths: &[String]) -> GitResult<Vec<ObjectId>> {
        self.hash(&["hash-object"], paths)
    }

    fn hash(&self, command: &[&str], paths: &[String]) -> GitResult<Vec<ObjectId>> {
        let mut ids = Vec::new();
        for some in paths.chunks(PATHS_AT_ONCE) {
            let list = self.run(&self.command_on_files(command, some))?;
            ids.extend(list.lines().map(ObjectId::from));
        }
        Ok(ids)
    }

    /// Those of `paths` that git passes through a filter or shows through a textconv driver.
    pub fn with_drivers(&self, paths: &[String]) -> GitResult<BTreeSet<String>> {
        let check = self.command(&["check-attr", "-z", "--stdin", "filter", "diff"]);
        let stdin = Some(paths.iter().map(|path| format!("{path}\0")).collect());
        let fields = items(&self.run(&Invocation { stdin, ..check })?);
        let configured =
            self.git(&["config", "--name-only", "--get-regexp", r"^diff\..*\.textconv$"]).unwrap_or_default();
        let has_driver = |[_, attribute, value]: &&[String; 3]| match attribute.as_str() {
            "filter" => !["unspecified", "unset"].contains(&value.as_str()),
            _ => configured.lines().any(|key| key == format!("diff.{value}.textconv")),
        };
        Ok(fields.as_chunks().0.iter().filter(has_driver).map(|[path, ..]| path.clone()).collect())
    }

    /// The working tree as a tree object, untracked files included. It goes through `own_index`, a path
    /// that nothing else uses, so neither the user's index nor any file changes.
    pub fn snapshot(&self, code: &CodePaths, own_index: &Path) -> GitResult<ObjectId> {
        self.with_own_index(&"HEAD".into(), own_index, |run| {
            run(self.command_on(&["add", "--all"], &code.pathspecs()))?;
            run(self.command(&["write-tree"])).map(ObjectId::from)
        })
    }

    /// `base`, with some paths as they are in other trees.
    pub fn overlay(
        &self,
        base: &ObjectId,
        layers: &[(ObjectId, Vec<String>)],
        own_index: &Path,
    ) -> GitResult<ObjectId> {
        self.with_own_index(base, own_index, |run| {
            for (source, paths) in layers {
                for some in paths.chunks(PATHS_AT_ONCE) {
                    run(self.command_on_files(&["reset", "--quiet", source.as_str()], some))?;
                }
            }
            run(self.command(&["write-tree"])).map(ObjectId::from)
        })
    }

    /// The files of the working tree that differ from those of `tree`. It adds no object to the repository.
    pub fn changed_since(
        &self,
        tree: &ObjectId,
        code: &CodePaths,
        own_index: &Path,
    ) -> GitResult<Vec<String>> {
        self.with_own_index(tree, own_index, |run| {
            Ok(items(&run(self.command_on(&LIST_CHANGED, &code.pathspecs()))?))
        })
    }

    /// The files that are modified, staged or untracked.
    pub fn uncommitted(&self, code: &CodePaths) -> GitResult<Vec<String>> {
        Ok([items(&self.run(&self.command_on(&LIST_CHANGED, &code.pathspecs()))?), self.staged(code)?]
            .concat())
    }

    fn with_own_index<T>(
        &self,
        tree: &ObjectId,
        own_index: &Path,
        work: impl FnOnce(&dyn Fn(Invocation) -> GitResult<String>) -> GitResult<T>,
    ) -> GitResult<T> {
        let run = |command: Invocation| self.run(&command.with("GIT_INDEX_FILE", own_index.display()));
        let answer = run(self.command(&["read-tree", tree.as_str()])).and_then(|_| work(&run));
        let _ = fs::remove_file(own_index);
        answer
    }

    /// The index as a tree object.
    pub fn staged_tree(&self) -> GitResult<ObjectId> {
        self.git(&["write-tree"]).map(ObjectId::from)
    }

    /// This working tree and the linked ones, also those whose folder has gone.
    pub fn worktrees(&self) -> GitResult<Vec<Worktree>> {
        let worktree = |entry: &str| {
            let field = |name: &str| entry.lines().find_map(|line| line.strip_prefix(name));
            Some(Worktree { dir: field("worktree ")?.into(), branch: field("branch ").map(String::from) })
        };
        Ok(self.git(&["worktree", "list", "--porcelain"])?.split("\n\n").filter_map(worktree).collect())
    }
}

/// Changes.
impl Repo<'_> {
    /// Runs a command that locks the index. If it is killed, it leaves half a change, and runs once more.
    fn change_index(&self, command: &Invocation) -> GitResult {
        match self.change_index_once(command) {
            Err(Output { exit: Exit::Signal(_), .. }) => self.change_index_once(command),
            done => done,
        }
    }

    /// Removes the lock that the command leaves if it is killed.
    fn change_index_once(&self, command: &Invocation) -> GitResult {
        let began = SystemTime::now();
        let done = self.executor.run(command);
        if let Err(Output { exit: Exit::Signal(_), .. }) = done {
            let lock = self.git_path("index.lock")?;
            // A lock from before the command is somebody else's. File times are coarse.
            let made = lock.metadata().and_then(|lock| lock.modified());
            if made.is_ok_and(|made| made + Duration::from_secs(1) >= began) {
                let _ = fs::remove_file(lock);
            }
        }
        printed(done).map(drop)
    }

    /// Stages the files as they are now, deleted ones too.
    pub fn stage(&self, paths: &[String]) -> GitResult {
        self.change_index(&self.command_on_files(&["update-index", "--add", "--remove"], paths))
    }

    /// Stages the files that were added with `--intent-to-add`, which git cannot stash.
    pub fn stage_intended(&self, code: &CodePaths) -> GitResult {
        let diff = self.command_on(&["diff", "--name-only", "--diff-filter=A", "-z"], &code.pathspecs());
        match items(&self.run(&diff)?).as_slice() {
            [] => Ok(()),
            intended => self.change_index(&self.command_on_files(&["add"], intended)),
        }
    }

    /// Stages the content that the files have in `source`.
    pub fn stage_from(&self, source: &ObjectId, paths: &[String]) -> GitResult {
        self.change_index(
            &self.command_on_files(&["restore", "--staged", "--source", source.as_str()], paths),
        )
    }

    /// Gives the files the content that they have in `source`, in the index too.
    pub fn restore_from(&self, source: &ObjectId, paths: &[String]) -> GitResult {
        let restore = ["restore", "--staged", "--worktree", "--source", source.as_str()];
        self.change_index(&self.command_on_files(&restore, paths))
    }

    /// Gives the files the content that they have in `source`, and leaves the index as it is.
    pub fn restore_files(&self, source: &ObjectId, paths: &[String]) -> GitResult {
        let restore = ["restore", "--worktree", "--source", source.as_str()];
        paths
            .chunks(PATHS_AT_ONCE)
            .try_for_each(|some| self.change_index(&self.command_on_files(&restore, some)))
    }

    /// Makes the index agree with `source` about these files, also where neither knows one.
    pub fn reset_index(&self, source: &ObjectId, paths: &[String]) -> GitResult {
        let reset = ["reset", "--quiet", source.as_str()];
        paths
            .chunks(PATHS_AT_ONCE)
            .try_for_each(|some| self.change_index(&self.command_on_files(&reset, some)))
    }

    /// Discards all that is uncommitted.
    pub fn reset_hard(&self, to: &ObjectId) -> GitResult {
        self.change_index(&self.command(&["reset", "--quiet", "--hard", to.as_str()]))
    }

    /// If it is killed, it is not run again: that would stash the half of the change that it has made.
    pub fn stash(&self, code: &CodePaths, message: &str) -> GitResult {
        let push = ["stash", "push", "--quiet", "--include-untracked", "-m", message];
        self.change_index_once(&self.command_on(&push, &code.pathspecs()))
    }

    /// Takes an entry off the list of stashes, if it is still there.
    pub fn drop_stash(&self, entry: &ObjectId) -> GitResult {
        let list = self.git(&["stash", "list", "--format=%H"])?;
        let position = list.lines().position(|it| it == entry.as_str());
        position
            .map(|it| self.git(&["stash", "drop", "--quiet", &format!("stash@{{{it}}}")]))
            .transpose()
            .map(drop)
    }

    /// Stages the reversal of a commit. A merge is undone toward its first parent.
    pub fn stage_reversal(&self, commit: &ObjectId) -> GitResult {
        self.git(&["revert", "--no-commit", "--mainline", "1", commit.as_str()]).map(drop)
    }

    /// Commits these files and nothing else that is staged.
    pub fn commit_files(&self, paths: &[String], message: &str) -> GitResult<ObjectId> {
        let commit = self.command_on_files(&["commit", "--quiet", "--only", "-m", message], paths);
        let parent = self.head()?;
        match self.change_index_once(&commit) {
            // If it was killed after it had committed, a second try would find nothing to commit, and fail.
            Err(Output { exit: Exit::Signal(_), .. }) if self.head()? != parent => self.stage(paths)?,
            Err(Output { exit: Exit::Signal(_), .. }) => self.change_index_once(&commit)?,
            done => done?,
        }
        self.head()
    }

    /// A commit to which no reference leads yet.
    pub fn commit_tree(&self, tree: &ObjectId, parent: &ObjectId, message: &str) -> GitResult<ObjectId> {
        self.git(&["commit-tree", tree.as_str(), "-p", parent.as_str(), "-m", message]).map(ObjectId::from)
    }

    /// Makes a merge commit. A conflict is a failure, and stays in the working tree.
    pub fn merge(&self, other: &ObjectId, message: &str) -> GitResult<ObjectId> {
        self.git(&["merge", "--quiet", "--no-ff", "--no-edit", "-m", message, other.as_str()])?;
        self.head()
    }

    /// Fails if that would overwrite an edit or an ignored file.
    pub fn fast_forward(&self, to: &ObjectId) -> GitResult {
        self.git(&["merge", "--quiet", "--ff-only", "--no-overwrite-ignore", to.as_str()])?;
        Ok(())
    }

    pub fn add_worktree(&self, dir: &Path, commit: &ObjectId) -> GitResult {
        self.git(&["worktree", "add", "--quiet", "--detach", &dir.to_string_lossy(), commit.as_str()])?;
        Ok(())
    }

    pub fn remove_worktree(&self, dir: &Path) -> GitResult {
        self.git(&["worktree", "remove", "--force", "--force", &dir.to_string_lossy()])?;
        Ok(())
    }
}
