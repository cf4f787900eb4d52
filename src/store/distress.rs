//! Remembers who has been told that the state cannot be written, without writing the state.
//!
//! The record has a fixed size and is overwritten in place, which needs no free space. If even that
//! fails, as on a read-only disk, it goes to a folder in memory.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Store, atomic, read_json};
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::time::Clock;
use crate::os::host;

const RECORD_SIZE: usize = 4096;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Distress {
    pub since: Clock,
    pub cause: String,
    pub told: BTreeSet<Name>,
    pub tries: usize,
    pub last_try: Option<Clock>,
}

impl Store {
    fn distress_file(&self) -> PathBuf {
        self.dir.join("distress")
    }

    fn distress_fallbacks(&self) -> [PathBuf; 2] {
        let key = Fingerprint::of([self.dir.as_os_str().as_encoded_bytes()]).0;
        let name = format!("tickwarden-{}-{key:016x}.distress", host::uid());
        [Path::new("/dev/shm").join(&name), std::env::temp_dir().join(&name)]
    }

    pub fn distress(&self) -> Option<Distress> {
        // Anyone can put a file in a shared folder, and a forged one would suppress the alert.
        let is_ours = |path: &PathBuf| fs::symlink_metadata(path).is_ok_and(|file| file.uid() == host::uid());
        let fallbacks = self.distress_fallbacks().into_iter().filter(is_ours);
        fallbacks.chain([self.distress_file()]).find_map(|path| read_json(&path))
    }

    /// Whether it could be kept anywhere.
    pub fn save_distress(&self, distress: &Distress) -> bool {
        let record = serde_json::json!(distress).to_string();
        let fallbacks = self.distress_fallbacks();
        let in_use = fallbacks.iter().filter(|path| path.exists());
        in_use.chain([&self.distress_file()]).chain(&fallbacks).any(|path| overwrite(path, &record))
    }

    /// Also makes the record's space, ahead of the day when there is none.
    pub fn clear_distress(&self) {
        self.distress_fallbacks().iter().for_each(|path| drop(fs::remove_file(path)));
        overwrite(&self.distress_file(), "");
    }

    pub fn is_ready_for_distress(&self) -> bool {
        fs::metadata(self.distress_file()).is_ok_and(|file| file.len() >= RECORD_SIZE as u64)
    }
}

fn overwrite(path: &Path, record: &str) -> bool {
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    let file = File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(atomic::PRIVATE)
        .custom_flags(flags)
        .open(path);
    let padded = format!("{record:RECORD_SIZE$}");
    file.is_ok_and(|file| {
        let ours = file.metadata().is_ok_and(|file| file.uid() == host::uid());
        ours && file
            .write_all_at(padded.as_bytes(), 0)
            .and_then(|()| file.set_len(padded.len() as u64))
            .is_ok()
    })
}
