//! Follows a file that grows.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use super::logs::end_of;
use crate::config::file;
use crate::model::size::Size;

/// Hands out the whole lines that are added to a file, across truncation and replacement.
pub struct Follower {
    path: PathBuf,
    /// Where the file's content goes when it is truncated.
    previous: Option<PathBuf>,
    previous_stamp: Option<std::time::SystemTime>,
    file: Option<File>,
    partial: Vec<u8>,
}

impl Follower {
    pub fn new(path: PathBuf, previous: Option<PathBuf>) -> Follower {
        let file =
            file::open(&path).ok().and_then(|(mut file, _)| file.seek(SeekFrom::End(0)).ok().map(|_| file));
        let mut follower = Follower { path, previous, previous_stamp: None, file, partial: Vec::new() };
        follower.previous_stamp = follower.stamp_of_previous();
        follower
    }

    fn stamp_of_previous(&self) -> Option<std::time::SystemTime> {
        fs::metadata(self.previous.as_ref()?).ok()?.modified().ok()
    }

    pub fn lines(&mut self) -> String {
        const MOST: u64 = 4 << 20;
        let stamp = self.stamp_of_previous();
        let rotated = std::mem::replace(&mut self.previous_stamp, stamp) != stamp;
        if let Some(file) = &mut self.file {
            let position = file.stream_position().unwrap_or(0);
            if rotated || file.metadata().is_ok_and(|file| file.len() < position) {
                let older =
                    self.previous.as_ref().and_then(|path| end_of(path, MOST).ok()).unwrap_or_default();
                self.partial
                    .extend(older.get(Size(position).as_usize()..).filter(|_| rotated).unwrap_or_default());
                let _ = file.rewind();
            }
            let _ = file.take(MOST).read_to_end(&mut self.partial);
        }
        let inode = |file: &File| file.metadata().ok().map(|file| file.ino());
        if let Ok((named, _)) = file::open(&self.path)
            && inode(&named) != self.file.as_ref().and_then(inode)
        {
            self.file = Some(named);
        }
        let whole = self.partial.iter().rposition(|&byte| byte == b'\n').map(|at| at + 1);
        let whole = whole.unwrap_or(if self.partial.len() as u64 >= MOST { self.partial.len() } else { 0 });
        String::from_utf8_lossy(self.partial.drain(..whole).as_slice()).into_owned()
    }
}
