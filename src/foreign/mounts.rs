//! Finds the mount that a path leads to, without touching any but the system's own.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// What the kernel serves from memory, or from an image.
const IN_KERNEL: &str = "binfmt_misc bpf cgroup cgroup2 configfs debugfs devpts devtmpfs efivarfs fusectl hugetlbfs mqueue nsfs \
                         proc pstore ramfs securityfs selinuxfs squashfs sysfs tmpfs tracefs";
/// Besides FUSE. Entering an `autofs` waits for a mount to be made.
const REMOTE: &str = "9p afs autofs ceph cifs lustre nfs nfs4 smb3 vboxsf virtiofs";
/// As many links as the kernel follows.
const MOST_LINKS: usize = 40;
/// A command that runs for long reads the table anew after this.
const FRESH_FOR: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mount {
    pub point: PathBuf,
    /// `major:minor`. A file system that is mounted anew has another.
    pub device: String,
    kind: String,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Place {
    /// The root file system, or memory. If that hangs, so does everything.
    System,
    Disk(Mount),
    Remote(Mount),
    /// The system has no table of mounts that is safe to read.
    Unknown,
}

pub fn place_of(path: &Path) -> Place {
    static TABLE: Mutex<Option<(Instant, Arc<Vec<Mount>>)>> = Mutex::new(None);
    let table = {
        let mut known = TABLE.lock().unwrap_or_else(PoisonError::into_inner);
        known.take_if(|(read, _)| read.elapsed() > FRESH_FOR);
        let read = || parse(&std::fs::read("/proc/self/mountinfo").unwrap_or_default());
        known.get_or_insert_with(|| (Instant::now(), read().into())).1.clone()
    };
    match std::path::absolute(path) {
        Ok(path) if !table.is_empty() => follow(&table, path),
        _ => Place::Unknown,
    }
}

/// The format of proc_pid_mountinfo(5).
fn parse(table: &[u8]) -> Vec<Mount> {
    let mount = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b' ');
        let (device, point) = (fields.nth(2)?, fields.nth(1)?);
        let kind = fields.skip_while(|field| *field != b"-").nth(1)?;
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Some(Mount { point: unescape(point), device: text(device), kind: text(kind) })
    };
    table.split(|&byte| byte == b'\n').filter_map(mount).collect()
}

/// A space is written `\040`.
fn unescape(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for (octal, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        bytes.extend(str::from_utf8(octal).ok().and_then(|octal| u8::from_str_radix(octal, 8).ok()));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

/// Resolves the path as the kernel would, and stops at the first remote mount. On a second disk, links are followed
/// only if there is a remote mount that they could lead to.
fn follow(table: &[Mount], mut path: PathBuf) -> Place {
    // Of two on one folder, the later covers the earlier.
    let mount_of = |path: &Path| {
        let above = table.iter().filter(|mount| path.starts_with(&mount.point));
        above.max_by_key(|mount| mount.point.as_os_str().len())
    };
    let root = mount_of("/".as_ref()).map(|root| &root.device);
    let place = |mount: &Mount| {
        let is_among = |kinds: &str| kinds.split_whitespace().any(|kind| kind == mount.kind);
        match () {
            () if Some(&mount.device) == root || is_among(IN_KERNEL) => Place::System,
            () if mount.kind.starts_with("fuse") || is_among(REMOTE) => Place::Remote(mount.clone()),
            () => Place::Disk(mount.clone()),
        }
    };
    let has_remote = || table.iter().any(|mount| matches!(place(mount), Place::Remote(_)));
    'links: for _ in 0..MOST_LINKS {
        let (mut reached, mut rest, mut found) = (PathBuf::new(), path.components(), Place::System);
        while let Some(part) = rest.next() {
            match part {
                Component::ParentDir => drop(reached.pop()),
                part => reached.push(part),
            }
            found = mount_of(&reached).map_or(Place::System, place);
            match found {
                Place::Remote(_) => return found,
                Place::Disk(_) if !has_remote() => return found,
                _ => {}
            }
            if let Ok(target) = reached.read_link() {
                reached.pop();
                path = reached.join(target).join(rest.as_path());
                continue 'links;
            }
        }
        return found;
    }
    Place::System
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_placed_through_links_and_by_the_topmost_mount() {
        let folder = tempfile::tempdir().unwrap();
        let dir = folder.path().canonicalize().unwrap();
        std::os::unix::fs::symlink("my nas/app", dir.join("link")).unwrap();
        std::os::unix::fs::symlink("loop", dir.join("loop")).unwrap();
        let table = "1 0 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n\
                     2 1 0:40 / DIR/my\\040nas rw - autofs systemd-1 rw\n\
                     3 2 0:41 / DIR/my\\040nas rw - nfs4 nas:/ rw\n\
                     4 1 8:17 / DIR/usb rw - ext4 /dev/sdb1 rw\n\
                     5 1 8:1 /srv DIR/bound rw - ext4 /dev/sda1 rw\n";
        let table = parse(table.replace("DIR", dir.to_str().unwrap()).as_bytes());
        let place = |path: &str| follow(&table, dir.join(path));
        for path in ["my nas", "link/.env", "usb/../link"] {
            assert_eq!(place(path), Place::Remote(table[2].clone()), "{path}");
        }
        assert_eq!(place("usb/app"), Place::Disk(table[3].clone()));
        for path in ["my nas2", "bound/app", "loop/app"] {
            assert_eq!(place(path), Place::System, "{path}");
        }
    }
}
