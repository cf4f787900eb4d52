//! Changes to a user's repository or build that a kill or a power cut may leave half done.
//!
//! A job notes such a change on the disk before it begins, and removes the note when all is on the disk. If the job
//! vanishes, the planner finds the note, and has [`clean_up`] run before anything else is done about that job.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::runner::{Done, Runner, refuse};
use crate::foreign;
use crate::model::command::Output;
use crate::model::git::ObjectId;
use crate::model::heal::Progress;
use crate::model::job::{Job, JobAnswer};
use crate::model::process::{BootId, Exit};
use crate::model::time::Span;
use crate::os::clock::{self, Deadline};
use crate::os::config_path;
use crate::os::git::Repo;
use crate::store::atomic::{self, Durability};
use crate::store::{Store, folder, read_json};

/// A power cut leaves a file with whole pages only.
const PAGE: u64 = 4096;
/// A file that was written later than this after a change began is somebody's edit.
const LONGEST_CHANGE: Duration = Duration::from_secs(600);
const PATIENCE: Span = Span::mins(2);
const CLEANUP_TIMEOUT: Span = Span::mins(5);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Change {
    /// Objects, references and scratch worktrees are being added.
    Repository {
        dir: PathBuf,
        git_dirs: [PathBuf; 2],
        since: SystemTime,
    },
    Files(FileChanges),
    /// A build is writing its files among the user's.
    Build {
        dir: PathBuf,
        since: SystemTime,
        boot: BootId,
    },
    /// A service's code has been changed, and `done` is the job's answer.
    Code {
        done: Option<Box<Progress>>,
    },
}

/// Files of a working tree are being replaced.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct FileChanges {
    dir: PathBuf,
    paths: Vec<String>,
    began: SystemTime,
    head: ObjectId,
    index: ObjectId,
    /// Trees with the files' old and new content.
    before: ObjectId,
    after: ObjectId,
    /// Of the files that were there. git makes each anew, with the mode that the umask gives.
    modes: BTreeMap<String, u32>,
}

/// A clean-up adds to the notes that it has taken over, which must outlast a second cut.
fn notes_file(runner: &Runner) -> PathBuf {
    let taken_over = runner.store.cleanup_file(runner.id());
    if taken_over.exists() { taken_over } else { runner.store.unfinished_file(runner.id()) }
}

fn notes(runner: &Runner) -> Vec<Change> {
    read_json(&notes_file(runner)).unwrap_or_default()
}

fn edit_notes(runner: &Runner, edit: impl FnOnce(&mut Vec<Change>)) -> std::io::Result<()> {
    let (mut notes, file) = (notes(runner), notes_file(runner));
    edit(&mut notes);
    atomic::write(&file, &serde_json::to_vec(&notes)?, atomic::PRIVATE, Durability::Synced)
}

/// Comes before the first write to a repository.
pub fn will_write_to(runner: &Runner, repo: &Repo<'_>) -> Result<(), Output> {
    let is_noted = |it: &Change| matches!(it, Change::Repository { dir, .. } if *dir == repo.dir);
    if runner.is_scratch(&repo.dir) || notes(runner).iter().any(is_noted) {
        return Ok(());
    }
    let git_dirs = repo.git_dirs()?;
    git_dirs.iter().for_each(|dir| runner.writes_in(dir));
    let note = Change::Repository { dir: repo.dir.clone(), git_dirs, since: file_time_now() };
    Ok(edit_notes(runner, |notes| notes.push(note))?)
}

/// Comes before a build that runs in `dir`, and would be run there again.
pub fn will_build_in(runner: &Runner, dir: &Path) -> std::io::Result<()> {
    let note = Change::Build { dir: dir.to_owned(), since: file_time_now(), boot: clock::boot() };
    edit_notes(runner, |notes| notes.push(note))
}

/// File times are coarse.
fn file_time_now() -> SystemTime {
    SystemTime::now() - Duration::from_secs(2)
}

/// Keeps the answer of a job that is done with a service's code, in case the job does not get to its end.
pub fn has_changed_code(runner: &Runner, done: &Progress) -> std::io::Result<()> {
    edit_notes(runner, |notes| notes.push(Change::Code { done: Some(Box::new(done.clone())) }))
}

/// Runs `change`, which takes `paths` from their content in `before` to that in `after`. Both are on the disk
/// before it begins, and its result is when this returns. If its `git` is killed, the files are made whole and it is
/// run once more.
pub fn change_files<T>(
    runner: &Runner,
    repo: &Repo<'_>,
    paths: &[String],
    [before, after]: [&ObjectId; 2],
    mut change: impl FnMut() -> Result<T, Output>,
) -> Result<T, Output> {
    will_write_to(runner, repo)?;
    let changes = FileChanges {
        dir: repo.dir.clone(),
        paths: paths.to_vec(),
        began: SystemTime::now(),
        head: repo.head()?,
        index: repo.staged_tree()?,
        before: before.clone(),
        after: after.clone(),
        modes: paths.iter().filter_map(|path| Some((path.clone(), mode_of(&repo.dir.join(path))?))).collect(),
    };
    runner.flush()?;
    let note = Change::Files(changes.clone());
    edit_notes(runner, |notes| notes.push(note.clone()))?;
    let mut changed = change();
    if let Err(Output { exit: Exit::Signal(_), .. }) = changed {
        changed = changes.make_whole(runner, &mut Vec::new()).and_then(|()| change());
    }
    changes.restore_modes();
    // The change stands, and its caller must learn of it. The job's last flush reports a failure.
    if runner.flush().is_ok() {
        let _ = edit_notes(runner, |notes| notes.retain(|it| *it != note));
    }
    changed
}

/// Takes over the notes of the job that has vanished, and returns the job that cleans up after it. It comes before the
/// runner answers, or the next look would take that runner for the overdue one.
pub fn begin_clean_up(store: &Store, vanished: Job) -> Job {
    let _ = fs::rename(store.unfinished_file(vanished.id), store.cleanup_file(vanished.id));
    Job { timeout: vanished.timeout + CLEANUP_TIMEOUT, ..vanished }
}

/// Unless that job had its answer, it ends as the vanished job would have been judged, so that its owner decides
/// whether to do it again.
pub fn clean_up(runner: &Runner) -> Done {
    let notes = notes(runner);
    let mut kept = Vec::new();
    for note in &notes {
        let mut mend = || match note {
            Change::Repository { dir, git_dirs, since } => {
                git_dirs.iter().for_each(|dir| runner.writes_in(dir));
                Repo::at(runner, dir).remove_debris(git_dirs, *since, &runner.id().to_string())
            }
            Change::Files(changes) => changes.make_whole(runner, &mut kept),
            Change::Build { dir, since, boot } if *boot != clock::boot() => {
                outdate_lost_output(runner, dir, *since)
            }
            Change::Build { .. } | Change::Code { .. } => Ok(()),
        };
        // Just after a boot, the repository's disk may not be mounted yet.
        let patience = Deadline::after(PATIENCE);
        while let Err(failure) = mend() {
            if patience.has_passed() {
                let copy = if let Change::Files(it) = note {
                    format!("; git has the old files as {}", it.before)
                } else {
                    String::new()
                };
                return refuse(format!("it was cut short, and mending that {}{copy}", failure.summary()));
            }
            clock::sleep(Span::secs(1));
        }
    }
    runner.keep_output("mended what the job before had left half done");
    for note in notes {
        if let Change::Code { done: Some(done) } = note {
            return Ok(Output::answering(JobAnswer::Healed(*done)));
        }
    }
    // This job has worked, whatever its result says of the other.
    runner.flush()?;
    runner.end_log(&Output::success());
    let places = Vec::from_iter(kept.iter().map(|it| it.display().to_string())).join(", ");
    let stderr =
        if kept.is_empty() { String::new() } else { format!("what was half written is kept as {places}") };
    Ok(Output { stderr, ..Output::silent(Exit::Unknown) })
}

/// A build that goes by dates, as `make` does, would keep the files whose content a power cut has lost. So those get a
/// date that is older than any source. They are not removed, since one may be the user's.
fn outdate_lost_output(runner: &Runner, dir: &Path, since: SystemTime) -> Result<(), Output> {
    /// The first day that a ZIP archive can hold, in any time zone.
    const LONG_AGO: Duration = Duration::from_secs(315_619_200);
    foreign::metadata(dir)?;
    runner.writes_in(dir);
    let now = SystemTime::now();
    let this_boot = now.checked_sub(clock::uptime().into()).unwrap_or(now)..=now + LONGEST_CHANGE;
    let walk = walkdir::WalkDir::new(dir).same_file_system(true).into_iter();
    let entries =
        walk.filter_entry(|it| it.file_name() != ".git" && it.path() != runner.store.dir()).flatten();
    for entry in entries.take_while(|_| runner.time_left() > PATIENCE).filter(|it| it.file_type().is_file()) {
        let (path, Ok(file)) = (entry.path(), entry.metadata()) else { continue };
        let is_from_then = file.modified().is_ok_and(|at| at >= since && !this_boot.contains(&at));
        // A database has whole pages too, and is older than the build.
        let is_new = || config_path::birth(path).is_some_and(|born| born >= since);
        let outdate = || fs::File::open(path)?.set_modified(SystemTime::UNIX_EPOCH + LONG_AGO);
        if is_from_then && (file.len() == 0 || (is_new() && is_torn(path).unwrap_or(false))) {
            let outcome = outdate().map_or_else(
                |error| format!("and cannot be given an old date: {error}"),
                |()| "so it gets an old date".into(),
            );
            runner.keep_output(&format!("{} may have lost its content, {outcome}", path.display()));
        }
    }
    Ok(())
}

impl FileChanges {
    /// If HEAD has moved, the change is done but for the files that are torn. Otherwise all are put back. One that
    /// somebody has edited since is left alone, in the index too.
    fn make_whole(&self, runner: &Runner, kept: &mut Vec<PathBuf>) -> Result<(), Output> {
        let repo = Repo::at(runner, &self.dir);
        let head = repo.head()?;
        let is_undone = head == self.head;
        let source = if is_undone { &self.before } else { &head };
        let (wanted, after) = (repo.files(source)?, repo.files(&self.after)?);
        let found = |path: &String| self.dir.join(path).symlink_metadata().ok();
        let files = Vec::from_iter(
            self.paths.iter().filter(|path| found(path).is_some_and(|it| it.is_file())).cloned(),
        );
        let contents = BTreeMap::from_iter(files.iter().zip(repo.content_ids(&files)?));
        let (mut untouched, mut wrong) = (Vec::new(), Vec::new());
        for path in &self.paths {
            let (file, content) = (self.dir.join(path), contents.get(path));
            let is_later = |it: &fs::Metadata| it.modified().is_ok_and(|at| at > self.began + LONGEST_CHANGE);
            match found(path) {
                _ if content.is_some() && content == wanted.get(path) => untouched.push(path.clone()),
                Some(it) if it.is_dir() => {}
                // Whatever its date: an earlier clean-up may have been cut short too.
                Some(it) if it.len() == 0 => wrong.push(path.clone()),
                Some(it) if is_later(&it) && !(it.is_file() && is_torn(&file)?) => {}
                Some(_) if is_undone && content.is_some() && content == after.get(path) => {
                    wrong.push(path.clone())
                }
                // git does not say whether a link is as it has made it.
                Some(it) if (it.is_symlink() && is_undone) || (it.is_file() && is_torn(&file)?) => {
                    let copy = folder::keep(&file, &runner.place_for_copies(&repo)?.join(path))?;
                    runner
                        .keep_output(&format!("{path} was half written, and is kept as {}", copy.display()));
                    kept.push(copy);
                    wrong.push(path.clone());
                }
                None if is_undone => wrong.push(path.clone()),
                Some(_) | None => {}
            }
        }
        if is_undone {
            repo.reset_index(&self.index, &[untouched, wrong.clone()].concat())?;
        }
        let (restored, removed): (Vec<_>, Vec<_>) = wrong.into_iter().partition(|it| wanted.contains_key(it));
        for path in removed.iter().filter(|path| found(path).is_some()) {
            fs::remove_file(self.dir.join(path))?;
        }
        repo.restore_files(source, &restored)?;
        self.restore_modes();
        Ok(())
    }

    fn restore_modes(&self) {
        for (file, &old) in self.modes.iter().map(|(path, mode)| (self.dir.join(path), mode)) {
            // Some file systems have no modes.
            let _ = mode_of(&file)
                .map(|new| fs::set_permissions(&file, Permissions::from_mode(folder::mode_after(old, new))));
        }
    }
}

/// Of a regular file.
fn mode_of(path: &Path) -> Option<u32> {
    path.symlink_metadata().ok().filter(|it| it.is_file()).map(|it| it.permissions().mode() & 0o777)
}

/// Whether a file that is not empty ends as one does whose last pages never reached the disk.
fn is_torn(path: &Path) -> std::io::Result<bool> {
    let (file, mut last) = (fs::File::open(path)?, [0]);
    let length = file.metadata()?.len();
    file.read_exact_at(&mut last, length.saturating_sub(1))?;
    Ok(length % PAGE == 0 || last == [0])
}
