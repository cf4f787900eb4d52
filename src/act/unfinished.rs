//! Changes to a user's repository that a kill or a power cut may leave half done.
//!
//! A job notes such a change on the disk before it begins, and removes the note when all is on the disk. If the job
//! vanishes, the planner finds the note, and has [`clean_up`] run before anything else is done about that job.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::runner::{Done, Runner, refuse};
use crate::model::command::Output;
use crate::model::git::ObjectId;
use crate::model::process::Exit;
use crate::os::git::Repo;
use crate::store::atomic::{self, Durability};
use crate::store::{folder, read_json};

/// A power cut leaves a file with whole pages only.
const PAGE: u64 = 4096;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// Objects, references and scratch worktrees are being added.
    Repository {
        dir: PathBuf,
        git_dirs: [PathBuf; 2],
        since: SystemTime,
    },
    Files(FileChanges),
}

/// Files of a working tree are being replaced.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FileChanges {
    dir: PathBuf,
    paths: Vec<String>,
    head: ObjectId,
    index: ObjectId,
    /// Trees with the files' old and new content.
    before: ObjectId,
    after: ObjectId,
}

impl Runner {
    fn save_notes(&self) -> std::io::Result<()> {
        let bytes = serde_json::to_vec(&*self.unfinished.borrow())?;
        atomic::write(&self.store.unfinished_file(self.id()), &bytes, atomic::PRIVATE, Durability::Synced)
    }

    /// Comes before the first write to a repository.
    pub fn will_write_to(&self, repo: &Repo<'_>) -> Result<(), Output> {
        let is_noted = |it: &Change| matches!(it, Change::Repository { dir, .. } if *dir == repo.dir);
        if self.is_scratch(&repo.dir) || self.unfinished.borrow().iter().any(is_noted) {
            return Ok(());
        }
        let git_dirs = repo.git_dirs()?;
        git_dirs.iter().for_each(|dir| self.writes_in(dir));
        // File times are coarse.
        let since = SystemTime::now() - Duration::from_secs(2);
        self.unfinished.borrow_mut().push(Change::Repository { dir: repo.dir.clone(), git_dirs, since });
        Ok(self.save_notes()?)
    }

    /// Runs `change`, which takes `paths` from their content in `before` to that in `after`. Both are on the disk
    /// before it begins, and its result is when this returns.
    pub fn changing_files<T>(
        &self,
        repo: &Repo<'_>,
        paths: &[String],
        [before, after]: [&ObjectId; 2],
        change: impl FnOnce() -> Result<T, Output>,
    ) -> Result<T, Output> {
        self.will_write_to(repo)?;
        let changes = FileChanges {
            dir: repo.dir.clone(),
            paths: paths.to_vec(),
            head: repo.head()?,
            index: repo.staged_tree()?,
            before: before.clone(),
            after: after.clone(),
        };
        self.flush()?;
        let note = Change::Files(changes);
        self.unfinished.borrow_mut().push(note.clone());
        self.save_notes()?;
        let changed = change();
        // The change stands, and its caller must learn of it. The job's last flush reports a failure.
        if self.flush().is_ok() {
            self.unfinished.borrow_mut().retain(|it| *it != note);
            let _ = self.save_notes();
        }
        changed
    }
}

/// Ends as the vanished job would have been judged, so that its owner decides whether to do it again.
pub fn clean_up(runner: &Runner) -> Done {
    let notes: Vec<Change> = read_json(&runner.store.cleanup_file(runner.id())).unwrap_or_default();
    for note in notes {
        let cleaned = match &note {
            Change::Repository { dir, git_dirs, since } => {
                git_dirs.iter().for_each(|dir| runner.writes_in(dir));
                Repo::at(runner, dir).remove_debris(git_dirs, *since, &runner.id().to_string())
            }
            Change::Files(changes) => changes.make_whole(runner),
        };
        cleaned
            .or_else(|failure| refuse(format!("it was cut short, and mending that {}", failure.summary())))?;
    }
    Ok(Output::silent(Exit::Unknown))
}

impl FileChanges {
    /// If HEAD has moved, the change is done but for the files that are torn. Otherwise all are put back. One that
    /// somebody has edited since is left alone.
    fn make_whole(&self, runner: &Runner) -> Result<(), Output> {
        let repo = Repo::at(runner, &self.dir);
        let head = repo.head()?;
        let is_undone = head == self.head;
        let source = if is_undone { &self.before } else { &head };
        let (wanted, after) = (repo.files(source)?, repo.files(&self.after)?);
        let kind = |path: &String| self.dir.join(path).symlink_metadata().ok().map(|it| it.file_type());
        let (files, mut wrong): (Vec<_>, Vec<_>) =
            self.paths.iter().cloned().partition(|path| kind(path).is_some_and(|it| it.is_file()));
        wrong.retain(|path| is_undone && kind(path).is_none_or(|it| it.is_symlink()));
        for (path, content) in files.iter().zip(repo.content_ids(&files)?) {
            let file = self.dir.join(path);
            if wanted.get(path) == Some(&content) {
                continue;
            }
            let is_only_changed = is_undone && after.get(path) == Some(&content);
            if !is_only_changed && file.metadata()?.len() > 0 {
                if !is_torn(&file)? {
                    continue;
                }
                folder::keep(&file, &runner.place_for_copies(&repo)?.join(path))?;
            }
            wrong.push(path.clone());
        }
        let (restored, removed): (Vec<_>, Vec<_>) = wrong.into_iter().partition(|it| wanted.contains_key(it));
        for path in removed.iter().filter(|path| kind(path).is_some()) {
            fs::remove_file(self.dir.join(path))?;
        }
        if is_undone {
            repo.reset_index(&self.index, &self.paths)?;
        }
        repo.restore_files(source, &restored)
    }
}

/// Whether a file that is not empty ends as one does whose last pages never reached the disk.
fn is_torn(path: &Path) -> std::io::Result<bool> {
    let (file, mut last) = (fs::File::open(path)?, [0]);
    let length = file.metadata()?.len();
    file.read_exact_at(&mut last, length.saturating_sub(1))?;
    Ok(length % PAGE == 0 || last == [0])
}
