//! The `shared` paths of a service: in each release, a link into the one shared folder.
//!
//! A release can have the data itself where the link should be. A program that saves by writing a new
//! file and renaming it replaces the link, and a path may have been made `shared` after the release
//! filled it. That data is the newest, and is carried over once its writer is down.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::manifest::{Manifest, Seal};
use super::{durable, files_in, folder, slots};
use crate::config::git::SQLITE_SIDECARS;
use crate::model::release::SlotId;
use crate::os::{failpoint, host};

/// One shared path of one release.
struct Place<'a> {
    slots: &'a Path,
    id: SlotId,
    /// As configured. With a slash at its end it is a folder.
    path: &'a Path,
    inside: PathBuf,
    outside: PathBuf,
}

impl<'a> Place<'a> {
    fn of(slots: &'a Path, id: SlotId, path: &'a Path) -> io::Result<Place<'a>> {
        let dir = id.dir(slots);
        let [inside, outside] =
            [&dir, &slots.join("shared")].map(|root| root.join(path).components().collect::<PathBuf>());
        // A release could make a parent of this path a link, and so have something outside moved.
        if !host::real_path(inside.parent().unwrap_or(&dir))?.starts_with(dir.canonicalize()?) {
            return Err(io::Error::other(format!(
                "the shared path {} leads out of the slot",
                path.display()
            )));
        }
        Ok(Place { slots, id, path, inside, outside })
    }

    fn holds_data(&self) -> bool {
        self.inside.symlink_metadata().is_ok_and(|it| !it.is_symlink())
    }

    /// Relative, so that it still leads there when the slots folder is moved.
    fn link(&self) -> io::Result<()> {
        if self.inside.symlink_metadata().is_ok() {
            return Ok(());
        }
        for folder in [&self.inside, &self.outside].into_iter().filter_map(|path| path.parent()) {
            fs::create_dir_all(folder)?;
        }
        if self.path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            fs::create_dir_all(&self.outside)?;
        }
        let folder = self.inside.parent().unwrap_or(self.slots).canonicalize()?;
        let depth =
            folder.strip_prefix(self.slots.canonicalize()?).map_or(0, |below| below.components().count());
        let target = self.outside.strip_prefix(self.slots).unwrap_or(&self.outside);
        std::os::unix::fs::symlink(Path::new(&"../".repeat(depth)).join(target), &self.inside)
    }

    /// A folder that is shared now may hold our links to files that were shared one by one before.
    fn drop_inner_links(&self) -> io::Result<()> {
        let shared = host::real_path(&self.slots.join("shared"))?;
        for entry in walkdir::WalkDir::new(&self.inside).min_depth(1).into_iter().flatten() {
            let target = fs::read_link(entry.path())
                .ok()
                .zip(entry.path().parent())
                .map(|(target, folder)| folder.join(target));
            let folder = target.as_deref().and_then(Path::parent).map(host::real_path).transpose()?;
            if folder.is_some_and(|folder| folder.starts_with(&shared)) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    /// The release's data wins. Returns where the data that it displaced is now, if any had to be kept.
    fn carry_over(&self) -> io::Result<Option<PathBuf>> {
        let (outside, plain) = (host::real_path(&self.outside)?, self.path.components().collect::<PathBuf>());
        self.drop_inner_links()?;
        let sidecars: Vec<_> =
            SQLITE_SIDECARS.into_iter().filter(|it| beside(&self.inside, it).is_file()).collect();
        let was_link = Manifest::read(self.slots, self.id).is_some_and(|it| it.has_link(&plain));
        let modified = |path: &Path| fs::metadata(path).ok().filter(|it| it.is_file())?.modified().ok();
        // The program meant to overwrite this very content, and nobody has changed it since.
        if was_link
            && sidecars.is_empty()
            && modified(&outside).zip(modified(&self.inside)).is_some_and(|(old, new)| old <= new)
        {
            return folder::move_tree(&self.inside, &outside).map(|()| None);
        }
        let kept = folder::free_name(&slots::kept(self.slots).join("shared").join(plain));
        // The database goes last, so that a second try finds it and moves what is left beside it.
        if self.inside.is_file() && outside.is_file() && !has_same_content(&self.inside, &outside) {
            for sidecar in SQLITE_SIDECARS.into_iter().filter(|it| beside(&outside, it).is_file()) {
                folder::keep(&beside(&outside, sidecar), &beside(&kept, sidecar))?;
            }
            folder::keep(&outside, &kept)?;
        }
        for sidecar in sidecars {
            merge(&beside(&self.inside, sidecar), &beside(&outside, sidecar), &beside(&kept, sidecar))?;
        }
        merge(&self.inside, &outside, &kept)?;
        Ok(kept.symlink_metadata().is_ok().then_some(kept))
    }
}

/// `app.db-wal` for `app.db`.
pub(super) fn beside(file: &Path, ending: &str) -> PathBuf {
    PathBuf::from(std::ffi::OsString::from_iter([file.as_os_str(), ending.as_ref()]))
}

fn has_same_content(one: &Path, other: &Path) -> bool {
    let content = |path: &Path| Seal::of(path).ok().map(|seal| seal.sha256);
    content(one).is_some_and(|one| Some(one) == content(other))
}

fn merge(newer: &Path, older: &Path, kept: &Path) -> io::Result<()> {
    let is_folder = |path: &Path| path.symlink_metadata().is_ok_and(|it| it.is_dir());
    if is_folder(newer) && is_folder(older) {
        for name in files_in(newer).filter_map(|path| path.file_name().map(PathBuf::from)).collect::<Vec<_>>()
        {
            merge(&newer.join(&name), &older.join(&name), &kept.join(&name))?;
        }
        return fs::remove_dir(newer);
    }
    if older.symlink_metadata().is_ok() && !has_same_content(newer, older) {
        folder::keep(older, kept)?;
    }
    folder::move_tree(newer, older)
}

/// The shared folder, or anything in it, may be a mount or a link to another disk.
pub fn disks(slots: &Path, paths: &[PathBuf]) -> Vec<PathBuf> {
    paths.iter().map(|path| slots.join("shared").join(path)).chain([slots.to_owned()]).collect()
}

/// Turns each shared path of a release that has just been fetched into a link. What the first release
/// ships there seeds the shared copy.
pub fn link_fetched(slots: &Path, id: SlotId, paths: &[PathBuf]) -> io::Result<()> {
    fs::create_dir_all(slots.join("shared"))?;
    // A seed is never replaced, so it must be whole.
    durable::flush(disks(slots, paths))?;
    for path in paths {
        let place = Place::of(slots, id, path)?;
        let is_unused = place.outside.symlink_metadata().is_err()
            || (place.inside.is_dir() && fs::remove_dir(&place.outside).is_ok());
        if is_unused && place.holds_data() {
            folder::move_tree(&place.inside, &place.outside)?;
        }
        folder::remove_tree(&place.inside)?;
        place.link()?;
    }
    Ok(())
}

/// Gives a release that may be running the links for which it has nothing in the way.
pub fn link_missing(slots: &Path, id: SlotId, paths: &[PathBuf]) {
    for place in paths.iter().filter_map(|path| Place::of(slots, id, path).ok()) {
        let _ = place.link();
    }
}

/// The releases that have data of their own at a shared path.
pub fn unlinked(slots: &Path, paths: &[PathBuf]) -> BTreeSet<SlotId> {
    let holds_data =
        |&id: &SlotId| paths.iter().any(|path| Place::of(slots, id, path).is_ok_and(|it| it.holds_data()));
    slots::release_ids(slots).filter(holds_data).collect()
}

/// Carries the data of `left`, which is down, over to the shared folder. `next`, which is down too, then
/// gives up any older data of its own. Each step can be done again. Returns what it has to say.
pub fn carry_over(
    slots: &Path,
    paths: &[PathBuf],
    left: Option<SlotId>,
    next: Option<SlotId>,
) -> io::Result<Vec<String>> {
    // The program may not have flushed the data that is about to replace an older copy.
    durable::flush(disks(slots, paths))?;
    let mut notes = Vec::new();
    for path in paths {
        let [left, next] = [left, next].map(|id| Place::of(slots, id?, path).ok());
        if let Some(left) = left {
            if left.holds_data() {
                let displaced =
                    left.carry_over()?.map(|kept| format!("; what was there is kept in {}", kept.display()));
                notes.push(format!(
                    "moved {} to the shared folder{}",
                    path.display(),
                    displaced.unwrap_or_default()
                ));
                failpoint::reach();
            }
            left.link()?;
        }
        let Some(next) = next else { continue };
        if next.holds_data() && next.outside.symlink_metadata().is_ok() {
            let plain = path.components().collect::<PathBuf>();
            let kept = folder::keep(&next.inside, &slots::kept(slots).join(next.id.to_string()).join(plain))?;
            notes.push(format!("the release's own {} is kept as {}", path.display(), kept.display()));
        } else if next.holds_data() {
            folder::move_tree(&next.inside, &next.outside)?;
        }
        next.link()?;
    }
    Ok(notes)
}
