//! What a slot held when it was sealed, and whether it still does.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::atomic::{self, Durability};
use super::read_json;
use crate::foreign;
use crate::model::release::{Release, SlotId};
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
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_link: bool,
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
            let (mut file, mut chunk) = (crate::files::file::open_own(path)?.0, vec![0; 64 << 10]);
            while let read @ 1.. = file.read(&mut chunk)? {
                hash.update(&chunk[..read]);
            }
        }
        Ok(Seal { sha256: hex(hash), stamp: stamp(&metadata), is_link: metadata.is_symlink() })
    }

    pub fn holds_for(&self, path: &Path) -> bool {
        fs::symlink_metadata(path).is_ok_and(|metadata| stamp(&metadata) == self.stamp)
            || Seal::of(path).is_ok_and(|now| now.sha256 == self.sha256)
    }
}

impl Manifest {
    /// Seals those of `files` that are there.
    pub fn write(
        slots: &Path,
        release: &Release,
        files: impl IntoIterator<Item = PathBuf>,
    ) -> io::Result<()> {
        let dir = release.id.dir(slots);
        let seal = |file: PathBuf| match Seal::of(&dir.join(&file)) {
            Err(error)
                if error
                    .raw_os_error()
                    .is_some_and(|it| it != libc::ENOENT && it != libc::ENOTDIR && it != libc::EISDIR) =>
            {
                Some(Err(io::Error::other(format!("cannot read {}: {error}", file.display()))))
            }
            seal => Some(Ok((file.to_str()?.to_owned(), seal.ok()?))),
        };
        let manifest = Manifest {
            release: release.clone(),
            files: files.into_iter().filter_map(seal).collect::<io::Result<_>>()?,
        };
        atomic::write(
            &release.id.manifest(slots),
            &serde_json::to_vec(&manifest)?,
            atomic::PRIVATE,
            Durability::Synced,
        )
    }

    pub fn has_link(&self, path: &Path) -> bool {
        path.to_str()
            .and_then(|path| self.files.get(path.trim_start_matches("./")))
            .is_some_and(|seal| seal.is_link)
    }

    pub fn read(slots: &Path, id: SlotId) -> Option<Manifest> {
        read_json(&id.manifest(slots))
    }
}

/// For a caller that has no deadline of its own, as a job has.
pub fn damage_or_silence(slots: &Path, id: SlotId, shared: &[PathBuf]) -> Option<String> {
    foreign::check(&id.dir(slots))
        .map_or_else(|error| Some(error.to_string()), |()| damage(slots, id, shared))
}

/// What is wrong with a slot, if anything. What is at the `shared` paths is data, and may change.
pub fn damage(slots: &Path, id: SlotId, shared: &[PathBuf]) -> Option<String> {
    let dir = id.dir(slots);
    if !dir.is_dir() {
        return Some(format!("{} is missing", dir.display()));
    }
    let Some(manifest) =
        Manifest::read(slots, id).filter(|manifest| manifest.release.id.folder() == id.folder())
    else {
        return Some("its manifest is missing or damaged".into());
    };
    let changed: Vec<_> = manifest
        .files
        .iter()
        .filter(|(file, _)| !shared.iter().any(|path| dir.join(file).starts_with(dir.join(path))))
        .filter(|(file, seal)| !seal.holds_for(&dir.join(file)))
        .map(|(file, _)| &**file)
        .collect();
    let shown = text::head(&changed.join(", "), 200);
    (!changed.is_empty())
        .then(|| format!("{} changed or missing: {shown}", text::count(changed.len(), "file")))
}
