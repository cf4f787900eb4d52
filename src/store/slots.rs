//! A service's slots folder: its releases, and the links to them.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::atomic::{self, Durability};
use super::folder::{self, remove_tree};
use super::manifest::Manifest;
use super::{files_in, read_json};
use crate::config::Places;
use crate::foreign;
use crate::model::component::Component;
use crate::model::mark::Fingerprint;
use crate::model::observation::SlotsContent;
use crate::model::release::{Kept, Links, Release, Slot, SlotId};
use crate::os::config_path::is_same_file;
use crate::store::{Store, inventory};

fn id_of(path: &Path) -> Option<SlotId> {
    path.file_name()?.to_str()?.parse().ok()
}

/// Where data goes that is in the way, or in a release that is removed. Only a person empties it.
pub fn kept(slots: &Path) -> PathBuf {
    slots.join("kept")
}

/// The releases of which a folder or any other file is left.
pub fn named_ids(slots: &Path) -> BTreeSet<SlotId> {
    files_in(slots).filter_map(|path| id_of(&path)).collect()
}

/// The folders that are named like releases.
pub fn release_ids(slots: &Path) -> impl Iterator<Item = SlotId> {
    files_in(slots).filter_map(|path| id_of(&path).filter(|id| id.dir(slots) == path))
}

/// A folder of the user's can have such a name by chance, but has none of our files beside it.
fn is_ours(slots: &Path, id: SlotId) -> bool {
    [id.pending_marker(slots), id.inventory(slots), id.inventory_of_components(slots)]
        .iter()
        .any(|it| it.exists())
        || Manifest::read(slots, id).is_some()
}

/// Which supervisor a slots folder belongs to. A copy of a project names the same `dir`, if that is absolute.
#[derive(Serialize, Deserialize)]
struct SlotsOwner {
    slots: PathBuf,
    state_dir: PathBuf,
    config: PathBuf,
}

const OWNER: &str = ".owner";

/// The state directory that supervises the release in which `folder` lies.
pub fn supervisor_of(folder: &Path) -> Option<PathBuf> {
    foreign::canonicalize(folder).ok()?.ancestors().find_map(|release| {
        let slots = id_of(release).and(release.parent())?;
        read_json(&slots.join(OWNER)).map(|owner: SlotsOwner| owner.state_dir)
    })
}

fn refuse_anothers(slots: &Path, places: &Places) -> io::Result<()> {
    let is_another = |owner: &SlotsOwner| {
        is_same_file(&owner.slots, slots)
            && owner.state_dir != places.state_dir
            && Store::at(&owner.state_dir).has_state()
            && foreign::may_exist(&owner.config)
            && !is_same_file(&owner.config, &places.config)
    };
    read_json(&slots.join(OWNER)).filter(is_another).map_or(Ok(()), |owner: SlotsOwner| {
        Err(io::Error::other(format!(
            "{} holds the releases of {}; set another `dir`",
            slots.display(),
            owner.config.display()
        )))
    })
}

/// Anything of the user's that stands where one of our links goes.
fn in_way_of_links(slots: &Path) -> io::Result<()> {
    let is_foreign = |path: &PathBuf| {
        let is_ours = |target: PathBuf| target.components().count() == 1 && id_of(&target).is_some();
        path.symlink_metadata().is_ok() && !fs::read_link(path).is_ok_and(is_ours)
    };
    ["A", "B", "previous", "current", "committed"]
        .map(|name| slots.join(name))
        .into_iter()
        .find(is_foreign)
        .map_or(Ok(()), |path| Err(in_the_way(&path)))
}

fn in_the_way(path: &Path) -> io::Error {
    io::Error::other(format!(
        "tickwarden did not make {}; move it away, or set another `dir`",
        path.display()
    ))
}

/// Makes an empty folder for a release, in place of what an earlier try has left.
pub fn begin(slots: &Path, id: SlotId, places: &Places) -> io::Result<PathBuf> {
    refuse_anothers(slots, places)?;
    in_way_of_links(slots)?;
    remove(slots, |other| other == id)?;
    if let Some(path) = files_in(slots).find(|path| id_of(path) == Some(id)) {
        return Err(in_the_way(&path));
    }
    fs::create_dir_all(slots)?;
    let owner = SlotsOwner {
        slots: slots.to_owned(),
        state_dir: places.state_dir.clone(),
        config: places.config_link.clone(),
    };
    atomic::write(&slots.join(OWNER), &serde_json::to_vec(&owner)?, atomic::PRIVATE, Durability::Synced)?;
    File::create_new(id.pending_marker(slots))?;
    fs::create_dir(id.dir(slots)).map(|()| id.dir(slots))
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
    folder::create_public(&folder)?;
    for link in files_in(&folder).filter(|link| active.iter().all(|it| !link.ends_with(it.name.as_str()))) {
        atomic::link(&link, None)?;
    }
    for component in &active {
        atomic::link(&folder.join(component.name.as_str()), Some(&component.dir(slots)))?;
    }
    File::open(&folder)?.sync_all()?;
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
    foreign::check(slots)?;
    in_way_of_links(slots)?;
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
pub fn find(slots: &Path, places: &Places) -> Result<SlotsContent, String> {
    foreign::check(slots).and_then(|()| refuse_anothers(slots, places)).map_err(|error| error.to_string())?;
    if let Some(error) = fs::read_dir(slots).err().filter(|it| it.kind() != io::ErrorKind::NotFound) {
        return Err(format!("cannot read {}: {error}", slots.display()));
    }
    let (mut ids, snapshots) = (Vec::from_iter(release_ids(slots)), super::snapshots::find(slots));
    ids.sort_by_key(|id| id.attempt);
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
    Ok(SlotsContent {
        releases: ids.iter().map(release).collect(),
        built: ids
            .iter()
            .copied()
            .filter(|id| is_ours(slots, *id) && !id.pending_marker(slots).exists())
            .collect(),
        // A component that was updated by itself has taken a number too.
        last_id: named_ids(slots)
            .iter()
            .map(|id| id.attempt)
            .chain(snapshots.iter().map(|it| it.attempt))
            .max()
            .unwrap_or(0),
        snapshots,
    })
}

/// Removes the releases that `doomed` picks, with their manifests and scratch files. What a program has
/// written into one is kept.
pub fn remove(slots: &Path, doomed: impl Fn(SlotId) -> bool) -> io::Result<Vec<Kept>> {
    let mut all = Vec::new();
    for id in named_ids(slots).into_iter().filter(|&id| doomed(id) && is_ours(slots, id)) {
        let has_run = !id.pending_marker(slots).exists();
        let filled = [
            (id.dir(slots), id.inventory(slots)),
            (Component::copies(slots, id), id.inventory_of_components(slots)),
        ];
        for (dir, inventory) in filled.iter().filter(|_| has_run) {
            let to = kept(slots).join(dir.file_name().unwrap_or_default());
            let files = inventory::keep_additions(dir, inventory, &id.manifest(slots), &to)?;
            all.extend((files > 0).then_some(Kept { files, dir: to }));
        }
        let mut paths: Vec<_> = files_in(slots).filter(|path| id_of(path) == Some(id)).collect();
        // The proofs go last, so that the next try can finish what a kill has left.
        paths.sort_by_key(|path| path.to_string_lossy().contains(&format!("{id}.manifest")));
        paths.extend(filled.map(|(_, inventory)| inventory));
        for path in &paths {
            remove_tree(path)?;
        }
    }
    Ok(all)
}
