//! How full the file system is that holds a path.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{StatVfsMountFlags, statvfs};

use crate::foreign;
use crate::model::size::Size;

pub struct Usage {
    pub device: u64,
    pub total: Size,
    /// For this user.
    pub free: Size,
    pub total_inodes: u64,
    pub free_inodes: u64,
    pub is_read_only: bool,
}

fn nearest_existing(path: &Path) -> &Path {
    path.ancestors().find(|folder| folder.exists()).unwrap_or(path)
}

/// Of the disk that holds `path`, or would hold it.
pub fn usage(path: &Path) -> io::Result<Usage> {
    foreign::access(path, |path| {
        let path = nearest_existing(path);
        let disk = statvfs(path)?;
        Ok(Usage {
            device: path.metadata()?.dev(),
            total: Size(disk.f_blocks.saturating_mul(disk.f_frsize)),
            free: Size(disk.f_bavail.saturating_mul(disk.f_frsize)),
            total_inodes: disk.f_files,
            free_inodes: disk.f_favail,
            is_read_only: disk.f_flag.contains(StatVfsMountFlags::RDONLY),
        })
    })
}

pub fn mount_point(path: &Path) -> io::Result<PathBuf> {
    foreign::access(path, |path| {
        let path = nearest_existing(path).canonicalize()?;
        let device = path.metadata()?.dev();
        let on_it = path.ancestors().take_while(|it| it.metadata().is_ok_and(|it| it.dev() == device));
        Ok(on_it.last().unwrap_or(&path).to_owned())
    })
}
