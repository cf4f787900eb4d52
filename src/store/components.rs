//! What is on disk about a component beside its data: which version wrote each bucket, and whether it is activated.
//!
//! The jobs that run the hooks write both, so they are true even if the state never hears of such a job's end.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::atomic::{self, Durability};
use super::{files_in, read_json};
use crate::model::component::{Component, Version};
use crate::model::name::Name;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Activation {
    Active(Component),
    /// Its activation or its shutdown has begun, and not ended.
    Partial(Component),
    Disposed,
}

fn activation_file(slots: &Path, name: &Name) -> PathBuf {
    slots.join(format!("components/activation/{name}.json"))
}

/// `None` for one that has not been touched since these were first kept.
pub fn activation(slots: &Path, name: &Name) -> Option<Activation> {
    read_json(&activation_file(slots, name))
}

pub fn save_activation(slots: &Path, name: &Name, activation: &Activation) -> io::Result<()> {
    let path = activation_file(slots, name);
    path.parent().map(super::folder::create_public).transpose()?;
    atomic::write(&path, &serde_json::to_vec(activation)?, atomic::PRIVATE, Durability::Synced)
}

/// It lies beside the bucket, so that the component finds only its own files in there.
fn version_file(bucket: &Path) -> PathBuf {
    bucket.with_added_extension("version")
}

pub fn writer_of(bucket: &Path) -> Option<Version> {
    fs::read_to_string(version_file(bucket)).ok()?.trim().parse().ok()
}

pub fn save_writer(bucket: &Path, version: &Version) -> io::Result<()> {
    atomic::write(
        &version_file(bucket),
        format!("{version}\n").as_bytes(),
        atomic::PUBLIC,
        Durability::Synced,
    )
}

pub fn has_data(bucket: &Path) -> bool {
    files_in(bucket).next().is_some()
}

/// The bucket that the component last used. If its record names none, as after it was removed and installed again, that
/// is the latest one with data.
pub fn current_bucket(slots: &Path, component: &Component) -> Option<String> {
    if let Some(own) = component.bucket.as_ref().filter(|own| component.data(slots, own).is_dir()) {
        return Some(own.clone());
    }
    let buckets = files_in(&component.data(slots, "")).filter(|path| has_data(path)).filter_map(|path| {
        let name = path.file_name()?.to_str()?.to_owned();
        let version = name.parse::<Version>().ok().filter(|version| version.bucket() == name)?;
        let used = fs::metadata(version_file(&path)).and_then(|it| it.modified()).ok();
        Some((used, version.series(), name))
    });
    buckets.max().map(|(_, _, name)| name)
}
