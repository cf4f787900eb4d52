//! Finds the mount that a path leads to, without touching any but the system's own.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use nix::poll::{PollFd, PollFlags, poll};

use crate::model::mark::Fingerprint;

/// What the kernel serves from memory, or from an image.
const IN_KERNEL: &str = "binfmt_misc bpf cgroup cgroup2 configfs debugfs devpts devtmpfs efivarfs fusectl hugetlbfs mqueue nsfs \
                         proc pstore ramfs securityfs selinuxfs squashfs sysfs tmpfs tracefs";
/// Besides FUSE.
const REMOTE: &str = "9p afs ceph cifs lustre nfs nfs4 smb3 vboxsf virtiofs";
/// As many links as the kernel follows.
const MOST_LINKS: usize = 40;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mount {
    pub point: PathBuf,
    /// `major:minor`. A file system that is mounted anew has another.
    device: String,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    InKernel,
    Disk,
    Remote,
    /// Entering it waits for a mount to be made.
    Autofs,
}

impl Kind {
    fn named(name: &[u8]) -> Kind {
        let is_among = |kinds: &str| kinds.split(' ').any(|kind| kind.as_bytes() == name);
        match name {
            b"autofs" => Kind::Autofs,
            _ if is_among(IN_KERNEL) => Kind::InKernel,
            _ if name.starts_with(b"fuse") || is_among(REMOTE) => Kind::Remote,
            _ => Kind::Disk,
        }
    }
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

/// Whether links on a second disk are followed, which may take as long as the disk likes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Disks {
    Avoid,
    Enter,
}

pub fn place_of(path: &Path, disks: Disks) -> Place {
    let table = table();
    match std::path::absolute(path) {
        Ok(path) if !table.is_empty() => follow(&table, path, disks),
        _ => Place::Unknown,
    }
}

/// It is read anew when the kernel says that it has changed.
fn table() -> Arc<Vec<Mount>> {
    static KNOWN: Mutex<Option<(File, Arc<Vec<Mount>>)>> = Mutex::new(None);
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    known.take_if(|(file, _)| poll(&mut [PollFd::new(file.as_fd(), PollFlags::POLLPRI)], 0_u8) != Ok(0));
    let read = || {
        let (mut file, mut bytes) = (File::open("/proc/self/mountinfo").ok()?, Vec::with_capacity(8 << 10));
        file.read_to_end(&mut bytes).ok()?;
        Some((file, Arc::new(parse(&bytes))))
    };
    *known = known.take().or_else(read);
    known.as_ref().map(|(_, table)| table.clone()).unwrap_or_default()
}

/// The format of proc_pid_mountinfo(5).
fn parse(table: &[u8]) -> Vec<Mount> {
    let mount = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b' ');
        let (device, point) = (fields.nth(2)?, fields.nth(1)?);
        let kind = fields.skip_while(|field| *field != b"-").nth(1)?;
        let device = String::from_utf8_lossy(device).into_owned();
        Some(Mount { point: unescape(point), device, kind: Kind::named(kind) })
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

/// Resolves the path as the kernel would, and stops at the first mount that may not be touched.
fn follow(table: &[Mount], mut path: PathBuf, disks: Disks) -> Place {
    // Of two on one folder, the later covers the earlier.
    let mount_of = |path: &Path| {
        let above = table.iter().filter(|mount| mount.holds(path));
        above.max_by_key(|mount| mount.point.as_os_str().len())
    };
    let root = mount_of("/".as_ref()).map(|root| &root.device);
    'links: for _ in 0..MOST_LINKS {
        let (mut reached, mut rest) = (PathBuf::new(), path.components());
        while let Some(part) = rest.next() {
            match part {
                Component::ParentDir => drop(reached.pop()),
                part => reached.push(part),
            }
            let is_ours = |mount: &&Mount| Some(&mount.device) == root || mount.kind == Kind::InKernel;
            match mount_of(&reached).filter(|mount| !is_ours(mount)) {
                Some(mount) if matches!(mount.kind, Kind::Remote | Kind::Autofs) => {
                    // Other mounts may lie inside it, and one of them can be dead by itself.
                    let whole: PathBuf = reached.components().chain(rest).collect();
                    return Place::Remote(mount_of(&whole).unwrap_or(mount).part_for(&whole));
                }
                Some(mount) if disks == Disks::Avoid => return Place::Disk(mount.clone()),
                _ => {}
            }
            if let Ok(target) = reached.read_link() {
                reached.pop();
                path = reached.join(target).join(rest.as_path());
                continue 'links;
            }
        }
        break;
    }
    Place::System
}

impl Mount {
    /// For a path with no `.` or doubled slash. Comparing bytes is many times as fast as [`Path::starts_with`].
    fn holds(&self, path: &Path) -> bool {
        let point = self.point.as_os_str().as_encoded_bytes();
        let rest = path.as_os_str().as_encoded_bytes().strip_prefix(point);
        rest.is_some_and(|rest| point == b"/" || matches!(rest, [] | [b'/', ..]))
    }

    /// Each folder in an `autofs` may be another server's.
    fn part_for(&self, path: &Path) -> Mount {
        let below = path.strip_prefix(&self.point).ok().and_then(|it| it.iter().next());
        let point =
            below.filter(|_| self.kind == Kind::Autofs).map_or(self.point.clone(), |it| self.point.join(it));
        Mount { point, ..self.clone() }
    }

    pub fn key(&self) -> Fingerprint {
        Fingerprint::of([self.device.as_bytes(), self.point.as_os_str().as_encoded_bytes()])
    }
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
                     5 1 8:1 /srv DIR/bound rw - ext4 /dev/sda1 rw\n\
                     6 1 0:42 / DIR/net rw - autofs auto.net rw\n\
                     7 6 0:43 / DIR/net/a rw - nfs a:/ rw\n";
        let table = parse(table.replace("DIR", dir.to_str().unwrap()).as_bytes());
        let place = |path: &str| follow(&table, dir.join(path), Disks::Avoid);
        for path in ["my nas", "link/.env"] {
            assert_eq!(place(path), Place::Remote(table[2].clone()), "{path}");
        }
        assert_eq!(follow(&table, dir.join("usb/../link"), Disks::Enter), Place::Remote(table[2].clone()));
        assert_eq!(place("net/a/app"), Place::Remote(table[6].clone()));
        assert_eq!(place("net/b/app"), Place::Remote(Mount { point: dir.join("net/b"), ..table[5].clone() }));
        assert_eq!(place("usb/app"), Place::Disk(table[3].clone()));
        for path in ["my nas2", "bound/app", "loop/app"] {
            assert_eq!(place(path), Place::System, "{path}");
        }
    }
}
