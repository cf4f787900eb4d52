//! A service's slots folder: its releases, and the links to them.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::atomic::{self, Durability};
use super::folder::remove_tree;
use super::manifest::Manifest;
use super::{files_in, read_json};
use crate::model::component::Component;
use crate::model::mark::Fingerprint;
use crate::model::observation::Found;
use crate::model::release::{Links, Release, Slot, SlotId};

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
