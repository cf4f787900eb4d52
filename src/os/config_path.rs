//! The paths that lead to a config, and what stays the same when they change.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::host;
use crate::foreign;

/// The link that deploy tools repoint, and the folder beside it that holds what it points to.
const CURRENT: &str = "current";
const RELEASES: &str = "releases";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConfigPath {
    /// With the links to folders that were named. It leads elsewhere once one of them is repointed.
    pub link: PathBuf,
    /// In its real folder. If the file itself is a link, that is not followed.
    pub file: PathBuf,
}

impl ConfigPath {
    pub fn of(path: &Path) -> io::Result<ConfigPath> {
        // The kernel has forgotten through which link the working folder was entered. The shell has not.
        let entered = host::variable("PWD").map(PathBuf::from).filter(|pwd| is_same_file(pwd, ".".as_ref()));
        let named = std::path::absolute(entered.map_or(path.to_owned(), |pwd| pwd.join(path)))?;
        let file =
            host::real_path(named.parent().unwrap_or(&named))?.join(named.file_name().unwrap_or_default());
        let is_plain = named.components().all(|part| part != Component::ParentDir);
        let current =
            through_current(&file).filter(|link| real_folder(link) == file.parent().map(Path::to_owned));
        Ok(ConfigPath { link: current.or(is_plain.then_some(named)).unwrap_or(file.clone()), file })
    }

    pub fn has_link(&self) -> bool {
        self.link != self.file
    }

    /// Whether it is a release's config, behind the link `current`.
    pub fn is_deployed(&self) -> bool {
        self.has_link() && self.link.iter().any(|part| part == CURRENT)
    }

    /// The path that names it across deploys.
    pub fn lasting(&self) -> &Path {
        if self.is_deployed() { &self.link } else { &self.file }
    }
}

fn real_folder(path: &Path) -> Option<PathBuf> {
    foreign::canonicalize(path.parent()?).ok()
}

/// The path through a `current` link to `file`, or to its counterpart if `file` is in another release.
pub fn through_current(file: &Path) -> Option<PathBuf> {
    file.ancestors().skip(2).find_map(|folder| {
        let link = Some(folder.join(CURRENT)).filter(|link| foreign::is_symlink(link))?;
        let (release, releases) = (foreign::canonicalize(&link).ok()?, folder.join(RELEASES));
        let in_other = || {
            Some(
                file.strip_prefix(&releases)
                    .ok()
                    .filter(|_| release.starts_with(&releases))?
                    .iter()
                    .skip(1)
                    .collect(),
            )
        };
        let inside: PathBuf = file.strip_prefix(&release).ok().map(Path::to_owned).or_else(in_other)?;
        (release != folder).then(|| link.join(inside))
    })
}

pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let place = |path: &Path| foreign::metadata(path).ok().map(|it| (it.dev(), it.ino()));
    place(one).is_some_and(|one| Some(one) == place(other))
}

/// A file or folder, across renames and reboots. A copy has another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inode {
    pub number: u64,
    /// Numbers are used again. Only a file system that keeps no such time needs `device`, which a reboot
    /// can change.
    born: Option<SystemTime>,
    device: Option<u64>,
}

impl Inode {
    pub fn of(path: &Path) -> Option<Inode> {
        let (metadata, born) = foreign::access(path, |path| Ok((path.metadata()?, birth(path)))).ok()?;
        let born = born.filter(|&born| born > SystemTime::UNIX_EPOCH);
        Some(Inode { number: metadata.ino(), born, device: born.is_none().then(|| metadata.dev()) })
    }
}

/// The standard library asks for it only with glibc, and not in the static builds.
#[cfg(target_os = "linux")]
pub fn birth(path: &Path) -> Option<SystemTime> {
    use rustix::fs::{AtFlags, CWD, StatxFlags, statx};
    let found = statx(CWD, path, AtFlags::empty(), StatxFlags::BTIME).ok()?;
    let time = (found.stx_mask & StatxFlags::BTIME.bits() != 0).then_some(found.stx_btime)?;
    SystemTime::UNIX_EPOCH.checked_add(std::time::Duration::new(time.tv_sec.try_into().ok()?, time.tv_nsec))
}

#[cfg(not(target_os = "linux"))]
pub fn birth(path: &Path) -> Option<SystemTime> {
    path.metadata().ok()?.created().ok()
}
