//! A record that can be written when nothing else can.
//!
//! Its file is made beforehand and overwritten in place, which needs no free space. If even that fails,
//! as on a read-only or copy-on-write disk, it goes to a folder in memory.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Store, atomic, in_memory, read_json};
use crate::files::file;
use crate::os::host;

pub(super) struct InPlace {
    file: PathBuf,
    fallbacks: [PathBuf; 2],
}

impl Store {
    pub(super) fn in_place(&self, name: &str) -> InPlace {
        let in_memory = in_memory::folder_path(&self.dir, host::uid()).with_extension(name);
        let in_temp = std::env::temp_dir().join(in_memory.file_name().unwrap_or_default());
        InPlace { file: self.dir.join(name), fallbacks: [in_memory, in_temp] }
    }
}

impl InPlace {
    pub fn read<T: DeserializeOwned>(&self) -> Option<T> {
        self.holders().find_map(|path| read_json(path))
    }

    pub fn is_in_use(&self) -> bool {
        self.holders().next().is_some()
    }

    /// The files that have a record in them.
    fn holders(&self) -> impl Iterator<Item = &PathBuf> {
        // Anyone can put a file in a shared folder, and a forged one must not be believed.
        let is_ours =
            |path: &&PathBuf| fs::symlink_metadata(path).is_ok_and(|file| file.uid() == host::uid());
        self.fallbacks.iter().filter(is_ours).chain([&self.file]).filter(|path| {
            let mut first = [0];
            file::open_own(path)
                .is_ok_and(|(mut file, _)| file.read_exact(&mut first).is_ok() && first == *b"{")
        })
    }

    /// Whether it could be kept anywhere.
    pub fn write(&self, record: &impl Serialize) -> bool {
        let Ok(record) = serde_json::to_vec(record) else { return false };
        let in_use = self.fallbacks.iter().filter(|path| path.exists());
        in_use.chain([&self.file]).chain(&self.fallbacks).any(|path| overwrite(path, record.clone(), 0))
    }

    /// Also makes `room` bytes of space, ahead of the day when there is none.
    pub fn clear(&self, room: usize) {
        for path in &self.fallbacks {
            let _ = fs::remove_file(path);
        }
        overwrite(&self.file, Vec::new(), room);
    }

    pub fn has_room(&self, room: usize) -> bool {
        fs::metadata(&self.file).is_ok_and(|file| file.len() >= room as u64)
    }
}

/// The file never shrinks, and is padded with spaces.
fn overwrite(path: &Path, mut record: Vec<u8>, room: usize) -> bool {
    let file = File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(atomic::PRIVATE)
        .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
        .open(path);
    let Ok(file) = file else { return false };
    let Ok(metadata) = file.metadata() else { return false };
    let is_record = !record.is_empty();
    record.resize(record.len().max(room).max(usize::try_from(metadata.len()).unwrap_or(0)), b' ');
    metadata.uid() == host::uid()
        && file.write_all_at(&record, 0).is_ok()
        && (!is_record || file.sync_data().is_ok())
}
