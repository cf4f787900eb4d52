//! Follows the journal as it grows.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::files::file;

/// Hands out the whole lines that are added to a file, across truncation and replacement.
pub struct Follower {
    path: PathBuf,
    file: Option<File>,
    partial: Vec<u8>,
}

impl Follower {
    pub fn new(path: PathBuf) -> Follower {
        let file = file::open_own(&path)
            .ok()
            .and_then(|(mut file, _)| file.seek(SeekFrom::End(0)).ok().map(|_| file));
        Follower { path, file, partial: Vec::new() }
    }

    pub fn from_start(path: PathBuf) -> Follower {
        Follower { file: file::open_own(&path).ok().map(|(file, _)| file), path, partial: Vec::new() }
    }

    pub fn lines(&mut self) -> String {
        const MOST: u64 = 4 << 20;
        if let Some(file) = &mut self.file {
            let position = file.stream_position().unwrap_or(0);
            if file.metadata().is_ok_and(|file| file.len() < position) {
                let _ = file.rewind();
            }
            let _ = file.take(MOST).read_to_end(&mut self.partial);
        }
        let inode = |file: &File| file.metadata().ok().map(|file| file.ino());
        if let Ok((named, _)) = file::open_own(&self.path)
            && inode(&named) != self.file.as_ref().and_then(inode)
        {
            self.file = Some(named);
        }
        let whole = self.partial.iter().rposition(|&byte| byte == b'\n').map(|at| at + 1);
        let whole = whole.unwrap_or(if self.partial.len() as u64 >= MOST { self.partial.len() } else { 0 });
        String::from_utf8_lossy(self.partial.drain(..whole).as_slice()).into_owned()
    }
}
