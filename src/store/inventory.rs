//! Which files a folder had when tickwarden finished filling it. Whatever has been written there since
//! is somebody's data, and is moved away before the folder is removed.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::atomic::{self, Durability};
use super::folder;
use crate::model::mark::Fingerprint;

struct File {
    path: PathBuf,
    metadata: fs::Metadata,
}

impl File {
    fn stamp(&self) -> [u8; 8] {
        let File { path, metadata } = self;
        let facts = format!("{} {} {}", metadata.len(), metadata.mtime(), metadata.mtime_nsec());
        Fingerprint::of([path.as_os_str().as_encoded_bytes(), facts.as_bytes()]).0.to_le_bytes()
    }
}

/// Without links, which hold no data, and without the caches that their programs make again.
fn files(dir: &Path) -> io::Result<Vec<File>> {
    let is_cache = |entry: &walkdir::DirEntry| {
        entry.depth() > 0
            && entry.file_type().is_dir()
            && (entry.file_name() == "__pycache__"
                || entry.path().ends_with("node_modules/.cache")
                || entry.path().join("CACHEDIR.TAG").exists())
    };
    let mut files = Vec::new();
    for entry in walkdir::WalkDir::new(dir).into_iter().filter_entry(|entry| !is_cache(entry)) {
        let entry = entry.map_err(|error| io::Error::other(error.to_string()))?;
        // Reading a repository refreshes its index.
        let path = entry.path().strip_prefix(dir).ok().filter(|path| !path.ends_with(".git/index"));
        if let Some(path) = path.filter(|_| entry.file_type().is_file()) {
            files.push(File { path: path.to_owned(), metadata: fs::symlink_metadata(entry.path())? });
        }
    }
    Ok(files)
}

pub fn record(dir: &Path, inventory: &Path) -> io::Result<()> {
    let stamps: Vec<_> =
        if dir.exists() { files(dir)?.iter().map(File::stamp).collect() } else { Vec::new() };
    inventory.parent().map(fs::create_dir_all).transpose()?;
    atomic::write(inventory, stamps.as_flattened(), atomic::PRIVATE, Durability::Synced)
}

/// Moves what is not in the inventory to the same place under `kept`, and returns how many files that
/// was. With no inventory, it is what has changed since `manifest` was written.
pub fn keep_additions(dir: &Path, inventory: &Path, manifest: &Path, kept: &Path) -> io::Result<usize> {
    if !dir.is_dir() {
        return Ok(0);
    }
    folder::make_writable(dir);
    let changed = |file: &fs::Metadata| (file.ctime(), file.ctime_nsec());
    let recorded =
        fs::read(inventory).ok().map(|bytes| BTreeSet::from_iter(bytes.as_chunks::<8>().0.to_vec()));
    let sealed = fs::metadata(manifest).ok().map(|it| (it.mtime(), it.mtime_nsec()));
    let mut added = files(dir)?;
    added.retain(|file| match &recorded {
        Some(stamps) => !stamps.contains(&file.stamp()),
        None => Some(changed(&file.metadata)) > sealed,
    });
    for File { path, .. } in &added {
        folder::keep(&dir.join(path), &kept.join(path))?;
    }
    Ok(added.len())
}
