//! A service's slots folder: releases, their manifests, and the links to them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::atomic::{self, Durability};
use super::{files_in, read_json};
use crate::model::component::Component;
use crate::model::mark::Fingerprint;
use crate::model::observation::Found;
use crate::model::release::{Links, Release, Slot, SlotId};
use crate::model::text;

/// What a slot held when it was sealed. It covers the source's files, and not what the build added.
#[derive(Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub release: Release,
    pub files: BTreeMap<String, Seal>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seal {
    pub sha256: String,
    /// Size, and the times of the last change. While they hold, the file need not be read.
    stamp: [i64; 3],
}

fn stamp(metadata: &fs::Metadata) -> [i64; 3] {
    [metadata.len().cast_signed(), metadata.ctime(), metadata.ctime_nsec()]
}

pub fn hex(hash: Sha256) -> String {
    hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Seal {
    /// Of a file's content, or of where a link points.
    pub fn of(path: &Path) -> io::Result<Seal> {
        let (metadata, mut hash) = (fs::symlink_metadata(path)?, Sha256::new());
        if metadata.is_symlink() {
            hash.update(fs::read_link(path)?.as_os_str().as_encoded_bytes());
        } else {
            let (mut file, mut chunk) = (crate::config::file::open(path)?.0, vec![0; 64 << 10]);
            while let read @ 1.. = file.read(&mut chunk)? {
                hash.update(&chunk[..read]);
            }
        }
        Ok(Seal { sha256: hex(hash), stamp: stamp(&metadata) })
    }

    fn holds_for(&self, path: &Path) -> bool {
        fs::symlink_metadata(path).is_ok_and(|metadata| stamp(&metadata) == self.stamp)
            || Seal::of(path).is_ok_and(|now| now.sha256 == self.sha256)
    }
}

/// The files and links under `root`, relative to it and sorted. `.git` is no part of a release.
pub fn files_under(root: &Path, skip: &[&Path]) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let walk = walkdir::WalkDir::new(root).min_depth(1).sort_by_file_name().into_iter();
    for entry in walk.filter_entry(|entry| entry.file_name() != ".git" && !skip.contains(&entry.path())) {
        let entry = entry.map_err(|error| io::Error::other(error.to_string()))?;
        if entry.file_type().is_file() || entry.file_type().is_symlink() {
            files.extend(entry.path().strip_prefix(root).map(Path::to_owned));
        }
    }
    Ok(files)
}

impl Manifest {
    /// Seals those of `files` that are there.
    pub fn write(
        slots: &Path,
        release: &Release,
        files: impl IntoIterator<Item = PathBuf>,
    ) -> io::Result<()> {
        let dir = release.id.dir(slots);
        let seal = |file: PathBuf| Some((file.to_str()?.to_owned(), Seal::of(&dir.join(&file)).ok()?));
        let manifest =
            Manifest { release: release.clone(), files: files.into_iter().filter_map(seal).collect() };
        atomic::write(
            &release.id.manifest(slots),
            &serde_json::to_vec(&manifest)?,
            atomic::PRIVATE,
            Durability::Synced,
        )
    }

    pub fn read(slots: &Path, id: SlotId) -> Option<Manifest> {
        read_json(&id.manifest(slots))
    }
}

/// What is wrong with a slot, if anything.
pub fn damage(slots: &Path, id: SlotId) -> Option<String> {
    let dir = id.dir(slots);
    if !dir.is_dir() {
        return Some(format!("{} is missing", dir.display()));
    }
    let Some(manifest) = Manifest::read(slots, id).filter(|manifest| manifest.release.id == id) else {
        return Some("its manifest is missing or damaged".into());
    };
    let changed: Vec<_> = manifest
        .files
        .iter()
        .filter(|(file, seal)| !seal.holds_for(&dir.join(file)))
        .map(|(file, _)| &**file)
        .collect();
    let shown = text::head(&changed.join(", "), 200);
    (!changed.is_empty())
        .then(|| format!("{} changed or missing: {shown}", text::count(changed.len(), "file")))
}

fn id_of(path: &Path) -> Option<SlotId> {
    path.file_name()?.to_str()?.parse().ok()
}

pub fn links(slots: &Path) -> Links {
    let target = |name: &str| id_of(&fs::read_link(slots.join(name)).ok()?);
    let stamp =
        || fs::read_link(slots.join("components/stamp")).ok()?.to_str()?.parse().ok().map(Fingerprint);
    let components = stamp().filter(|_| Component::active_set(slots).exists());
    Links {
        current: target("current"),
        committed: target("committed"),
        previous: target("previous"),
        components,
    }
}

/// What the app reads: `active.json`, and a link to each active component. The stamp comes last, and
/// says that all of it is in place.
fn point_components(slots: &Path, list: &[Component], stamp: Option<Fingerprint>) -> io::Result<()> {
    let (folder, active): (_, Vec<_>) =
        (slots.join("components/active"), list.iter().filter(|it| it.is_active()).collect());
    fs::create_dir_all(&folder)?;
    for link in files_in(&folder).filter(|link| active.iter().all(|it| !link.ends_with(it.name.as_str()))) {
        atomic::link(&link, None)?;
    }
    active.iter().try_for_each(|it| atomic::link(&folder.join(it.name.as_str()), Some(&it.dir(slots))))?;
    let entry = |it: &&Component| {
        let data_dir = it.bucket.as_ref().map(|bucket| it.data(slots, bucket));
        serde_json::json!({"name": it.name, "version": it.version, "dir": it.dir(slots), "data_dir": data_dir, "derived_dir": it.derived(slots)})
    };
    let set = serde_json::json!({"components": active.iter().map(entry).collect::<Vec<_>>()});
    atomic::write(
        &Component::active_set(slots),
        format!("{set:#}\n").as_bytes(),
        atomic::PUBLIC,
        Durability::Synced,
    )?;
    atomic::write(
        &slots.join("components/all.json"),
        &serde_json::to_vec(list)?,
        atomic::PRIVATE,
        Durability::Synced,
    )?;
    atomic::link(
        &slots.join("components/stamp"),
        stamp.map(|stamp| PathBuf::from(stamp.0.to_string())).as_deref(),
    )
}

/// `components` is `None` for a service that has none configured.
pub fn point(slots: &Path, links: Links, components: Option<&[Component]>) -> io::Result<()> {
    components.map(|list| point_components(slots, list, links.components)).transpose()?;
    let holder = |slot: Slot| {
        [links.current, links.committed, links.previous].into_iter().flatten().find(|id| id.slot == slot)
    };
    // The three that are read back come last, so that a kill leaves the others to be done again.
    let all = [
        ("A", holder(Slot::A)),
        ("B", holder(Slot::B)),
        ("previous", links.previous),
        ("current", links.current),
        ("committed", links.committed),
    ];
    for (name, id) in all {
        atomic::link(&slots.join(name), id.map(|id| PathBuf::from(id.to_string())).as_deref())?;
    }
    File::open(slots)?.sync_all()
}

/// A release whose manifest is lost too is still a release, of unknown revision.
pub fn find(slots: &Path) -> Found {
    let ids: Vec<SlotId> =
        files_in(slots).filter_map(|path| id_of(&path).filter(|id| id.dir(slots) == path)).collect();
    let release = |&id: &SlotId| {
        let sealed = Manifest::read(slots, id).map_or(Release::unknown(id), |manifest| manifest.release);
        let is_current = links(slots).current == Some(id);
        Release {
            components: is_current
                .then(|| read_json(&slots.join("components/all.json")))
                .flatten()
                .unwrap_or_default(),
            ..sealed
        }
    };
    Found {
        releases: ids.iter().map(release).collect(),
        last_id: ids.iter().map(|id| id.attempt).max().unwrap_or(0),
    }
}

/// Removes the releases that `doomed` picks, with their manifests and scratch files.
pub fn remove(slots: &Path, doomed: impl Fn(SlotId) -> bool) -> io::Result<()> {
    files_in(slots).filter(|path| id_of(path).is_some_and(&doomed)).try_for_each(|path| remove_tree(&path))
}

/// Also removes a tree whose folders a build has made read-only.
pub fn remove_tree(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(_) => Ok(()),
        Ok(metadata) if !metadata.is_dir() => fs::remove_file(path),
        Ok(_) => fs::remove_dir_all(path).or_else(|_| {
            for folder in
                walkdir::WalkDir::new(path).into_iter().flatten().filter(|entry| entry.file_type().is_dir())
            {
                let _ = fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o700));
            }
            fs::remove_dir_all(path)
        }),
    }
}

/// Copies folders, files and links, keeping modes. Nothing in `skip` is copied.
pub fn copy_tree(from: &Path, to: &Path, skip: &[&Path]) -> io::Result<()> {
    let walk = walkdir::WalkDir::new(from).into_iter();
    for entry in walk.filter_entry(|entry| !skip.contains(&entry.path())) {
        let entry = entry.map_err(|error| io::Error::other(error.to_string()))?;
        let (source, kind) = (entry.path(), entry.file_type());
        let target: PathBuf = to.join(source.strip_prefix(from).unwrap_or(source)).components().collect();
        let copied = if kind.is_dir() || (entry.depth() == 0 && source.is_dir()) {
            fs::create_dir_all(&target)
        } else if kind.is_symlink() {
            fs::read_link(source).and_then(|destination| std::os::unix::fs::symlink(destination, &target))
        } else if kind.is_file() {
            fs::copy(source, &target).map(drop)
        } else {
            Ok(())
        };
        copied.map_err(|error| {
            io::Error::new(error.kind(), format!("cannot copy {}: {error}", source.display()))
        })?;
    }
    Ok(())
}
