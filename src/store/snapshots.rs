//! Snapshots of the shared data, in `snapshots/` beside the releases.
//!
//! Each has an index beside it, which proves that it is tickwarden's and says how far a restore has got. So every
//! step can be done again. Data that a restore replaces is moved to `kept/`, and never deleted.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::atomic::{self, Durability};
use super::shared::beside;
use super::{durable, files_in, folder, private_folder, read_json, slots};
use crate::config::git::SQLITE_SIDECARS;
use crate::model::size::Size;
use crate::model::update::SnapshotId;
use crate::os::clock::Deadline;
use crate::os::sqlite::CopyError;
use crate::os::{failpoint, host, sqlite};

#[derive(Serialize, Deserialize)]
struct Index {
    id: SnapshotId,
    /// In the shared folder. One that the snapshot lacks was not there.
    paths: Vec<PathBuf>,
    is_whole: bool,
    restore: Option<Swap>,
    undo: Option<Swap>,
}

/// A replacement of the data that has begun.
#[derive(Clone, Serialize, Deserialize)]
struct Swap {
    /// The name of the folder in `kept/` that the data goes to.
    aside: PathBuf,
    /// All of it is there.
    is_cleared: bool,
}

fn index_of(dir: &Path) -> PathBuf {
    dir.with_added_extension("json")
}

impl Index {
    fn read(dir: &Path) -> io::Result<Index> {
        read_json(&index_of(dir))
            .filter(|it: &Index| it.is_whole && (it.restore.is_some() || dir.is_dir()))
            .ok_or_else(|| io::Error::other(format!("the snapshot {} is gone, or not whole", dir.display())))
    }

    /// Once all that it speaks of is on the disk.
    fn write(&self, slots: &Path, dir: &Path) -> io::Result<()> {
        durable::flush(super::shared::disks(slots, &self.paths))?;
        atomic::write(&index_of(dir), &serde_json::to_vec(self)?, atomic::PRIVATE, Durability::Synced)
    }
}

/// The copy that a rollback puts in place.
fn staged(slots: &Path, attempt: u64) -> PathBuf {
    slots.join(format!("snapshots/restore-{attempt}"))
}

/// A shared path may be a link to another disk.
fn live(slots: &Path, path: &Path) -> io::Result<PathBuf> {
    host::real_path(&slots.join("shared").join(path))
}

/// A file with the SQLite files that belong to it, or a folder. Those that are not there are left out.
fn with_sidecars(path: &Path) -> Vec<PathBuf> {
    let sidecars = SQLITE_SIDECARS.into_iter().filter(|_| !path.is_dir()).map(|it| beside(path, it));
    sidecars.chain([path.to_owned()]).filter(|it| it.symlink_metadata().is_ok()).collect()
}

fn check_room_for(slots: &Path, sources: impl IntoIterator<Item = PathBuf>) -> io::Result<()> {
    let entries = sources.into_iter().flat_map(walkdir::WalkDir::new).flatten();
    // To put a snapshot back, the data is first moved beside it. From another disk, that is one more copy.
    let device = slots.metadata().map(|it| it.dev()).ok();
    let room = |it: fs::Metadata| Size(it.len().saturating_mul(if Some(it.dev()) == device { 1 } else { 2 }));
    let size: Size = entries.filter_map(|it| it.path().symlink_metadata().ok().map(room)).sum();
    // The data may grow meanwhile, and the state needs room too.
    let needed = size + Size(size.0 / 10) + Size::mib(1);
    match host::free_space(slots).ok().filter(|free| *free < needed) {
        Some(free) => Err(io::Error::other(format!(
            "there is too little room for a snapshot: it needs {needed}, and {} has {free} free",
            slots.display()
        ))),
        None => Ok(()),
    }
}

pub fn check_room(slots: &Path, paths: &[PathBuf]) -> io::Result<()> {
    let sources = paths.iter().map(|path| live(slots, path)).collect::<io::Result<Vec<_>>>()?;
    if paths.is_empty() {
        Ok(())
    } else {
        check_room_for(slots, sources.iter().flat_map(|it| with_sidecars(it)))
    }
}

/// Makes `dir` anew. One that could not be filled is removed.
fn fill(slots: &Path, dir: &Path, mut index: Index, copy: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    if dir.symlink_metadata().is_ok() && !index_of(dir).exists() {
        return Err(io::Error::other(format!("tickwarden did not make {}; move it away", dir.display())));
    }
    private_folder(&slots.join("snapshots")).map_err(io::Error::other)?;
    index.write(slots, dir)?;
    folder::remove_tree(dir)?;
    failpoint::reach();
    index.is_whole = true;
    copy()
        .and_then(|()| fs::create_dir_all(dir))
        .and_then(|()| index.write(slots, dir))
        .inspect_err(|_| _ = remove(dir))
}

fn remove(dir: &Path) -> io::Result<()> {
    folder::remove_tree(dir)?;
    folder::remove_tree(&index_of(dir))
}

/// `is_live` says that programs may be writing meanwhile.
pub fn take(
    slots: &Path,
    id: SnapshotId,
    paths: &[PathBuf],
    is_live: bool,
    deadline: Deadline,
) -> io::Result<()> {
    let dir = id.dir(slots);
    let copy_file = |from: &Path, to: &Path| {
        let is_of_database = |ending: &&str| {
            from.to_str()
                .and_then(|it| it.strip_suffix(*ending))
                .is_some_and(|it| sqlite::is_database(it.as_ref()))
        };
        if SQLITE_SIDECARS.iter().any(is_of_database) {
            return Ok(());
        }
        if !sqlite::is_database(from) {
            return fs::copy(from, to).map(drop);
        }
        sqlite::copy(from, to, deadline).or_else(|error| match error {
            CopyError::Other(cause) if is_live => {
                Err(io::Error::other(format!("{}: {cause}", from.display())))
            }
            // It is damaged, or needs a recovery, which is for its own program to do. With no writer, its files are consistent as they are.
            CopyError::Damaged | CopyError::Other(_) => with_sidecars(from).iter().try_for_each(|file| {
                let copy = to.with_file_name(file.file_name().unwrap_or_default());
                fs::copy(file, &copy).map(|_| folder::copy_attributes(file, &copy))
            }),
        })
    };
    let index = Index { id, paths: paths.to_vec(), is_whole: false, restore: None, undo: None };
    fill(slots, &dir, index, || {
        check_room(slots, paths)?;
        for path in paths {
            let from = live(slots, path)?;
            if from.exists() {
                folder::copy_exactly(&from, &dir.join(path), &copy_file)?;
            }
        }
        Ok(())
    })
}

pub fn stage(slots: &Path, id: SnapshotId, attempt: u64) -> io::Result<()> {
    let (source, dir) = (id.dir(slots), staged(slots, attempt));
    let index = Index::read(&source)?;
    if index.restore.is_some() {
        return Err(io::Error::other(format!(
            "a part of the snapshot {} has been restored already",
            source.display()
        )));
    }
    fill(slots, &dir, Index { is_whole: false, ..index }, || {
        check_room_for(slots, [source.clone()])?;
        folder::copy_exactly(&source, &dir, &|from, to| fs::copy(from, to).map(drop))
    })
}

/// Each of these three returns where the data is that was in the way.
pub fn undo_migration(slots: &Path, id: SnapshotId) -> io::Result<PathBuf> {
    let dir = id.dir(slots);
    swap(slots, &dir, &dir, &format!("after-migration-{}", id.attempt), |index| &mut index.restore)
}

pub fn restore(slots: &Path, attempt: u64) -> io::Result<PathBuf> {
    let dir = staged(slots, attempt);
    swap(slots, &dir, &dir, &format!("before-restore-{attempt}"), |index| &mut index.restore)
}

pub fn undo_restore(slots: &Path, attempt: u64) -> io::Result<PathBuf> {
    let dir = staged(slots, attempt);
    let index = Index::read(&dir)?;
    let Some(Swap { aside, is_cleared }) = index.restore else { return Ok(index.id.dir(slots)) };
    let aside = slots::kept(slots).join(aside);
    if !is_cleared {
        // What is still in place is the newer data too.
        return move_in(slots, &aside, &index.paths).map(|()| index.id.dir(slots));
    }
    swap(slots, &dir, &aside, &format!("after-restore-{attempt}"), |index| &mut index.undo)
}

/// Moves the data to `kept/NAME`, and what is in `source` to its place. The progress is noted in the index of `dir`.
fn swap(
    slots: &Path,
    dir: &Path,
    source: &Path,
    name: &str,
    progress: fn(&mut Index) -> &mut Option<Swap>,
) -> io::Result<PathBuf> {
    let (mut index, kept) = (Index::read(dir)?, slots::kept(slots));
    let new = || Swap {
        aside: folder::free_name(&kept.join(name)).file_name().unwrap_or_default().into(),
        is_cleared: false,
    };
    let swap = progress(&mut index).get_or_insert_with(new).clone();
    let aside = kept.join(&swap.aside);
    if !swap.is_cleared {
        index.write(slots, dir)?;
        private_folder(&aside).map_err(io::Error::other)?;
        let move_out = |path: &PathBuf| move_data(&live(slots, path)?, &aside.join(path));
        // Half of the data is worse than all of the wrong data.
        index
            .paths
            .iter()
            .try_for_each(move_out)
            .inspect_err(|_| _ = move_in(slots, &aside, &index.paths))?;
        *progress(&mut index) = Some(Swap { is_cleared: true, ..swap });
        index.write(slots, dir)?;
    }
    move_in(slots, source, &index.paths).map(|()| aside)
}

fn move_in(slots: &Path, source: &Path, paths: &[PathBuf]) -> io::Result<()> {
    paths.iter().try_for_each(|path| move_data(&source.join(path), &live(slots, path)?))
}

/// A folder stays where it is, since it may be a mount. Only what is in it moves.
fn move_data(from: &Path, to: &Path) -> io::Result<()> {
    let (entries, name) =
        (if from.is_dir() { files_in(from).collect() } else { with_sidecars(from) }, from.as_os_str().len());
    if from.is_dir() && !to.exists() {
        fs::create_dir_all(to)?;
        folder::copy_attributes(from, to);
    }
    for entry in entries {
        // `/app.db` for a folder's entry, and `-wal` for a file's sidecar.
        let ending = std::ffi::OsStr::from_bytes(&entry.as_os_str().as_bytes()[name..]);
        let target = PathBuf::from(std::ffi::OsString::from_iter([to.as_os_str(), ending]));
        folder::keep(&entry, &target)?;
        failpoint::reach();
    }
    Ok(())
}

fn indexed(slots: &Path) -> impl Iterator<Item = (PathBuf, Index)> {
    let indexes =
        files_in(&slots.join("snapshots")).filter(|it| it.extension().is_some_and(|it| it == "json"));
    indexes.filter_map(|path| Some((path.with_extension(""), read_json(&path)?)))
}

/// Those that can be restored, oldest first.
pub fn find(slots: &Path) -> Vec<SnapshotId> {
    let whole =
        indexed(slots).filter(|(dir, it)| it.is_whole && it.restore.is_none() && *dir == it.id.dir(slots));
    let mut found = Vec::from_iter(whole.map(|(_, it)| it.id));
    found.sort_by_key(|it| it.attempt);
    found
}

pub fn prune(slots: &Path, keep: &[SnapshotId]) -> io::Result<()> {
    let mut old = indexed(slots).filter(|(dir, _)| keep.iter().all(|it| it.dir(slots) != *dir));
    old.try_for_each(|(dir, _)| remove(&dir))
}
