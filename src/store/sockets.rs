//! `sockets/`: a record of each shared socket that has been opened and not closed.
//!
//! It is apart from the state, because it has to be written in the middle of an action: a Unix socket's file is ours only
//! if that was noted before the file was made.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::atomic::{self, Durability};
use super::{Store, files_in, private_folder, read_json};
use crate::model::copy::Instance;
use crate::model::mark::{Fingerprint, Mark};
use crate::model::process::{BootId, ProcessId};
use crate::model::socket::SocketAddress;
use crate::model::state::State;
use crate::model::timer::{Level, Scheduler};
use crate::os::socket::file::{self, AtPath, FileId};
use crate::os::socket::{self, Sharing, holder};
use crate::os::{clock, port, table, unit};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SocketRecord {
    pub address: SocketAddress,
    /// Stands for it in the names of its unit and its holder. It is stored, since the state directory may be moved.
    pub key: String,
    /// The inode of the state directory. A copy of that has another, and must leave the socket alone.
    folder: u64,
    pub holder: Option<Holder>,
    pub file: Option<SocketFile>,
    /// The instances that have an earlier socket at this address.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier_users: Vec<Mark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Holder {
    Process(ProcessId),
    Systemd { level: Level, boot: BootId },
}

impl std::fmt::Display for Holder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Holder::Process(process) => write!(f, "tickwarden's holder (pid {})", process.pid),
            Holder::Systemd { .. } => f.write_str("systemd"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SocketFile {
    /// The path was free, and the file is about to be made.
    Coming,
    Made(FileId),
}

impl SocketRecord {
    /// Whether its holder is still there.
    pub fn is_held(&self) -> bool {
        match self.holder {
            Some(Holder::Process(process)) => table::is_alive(process),
            Some(Holder::Systemd { level, boot }) => {
                boot == clock::boot() && unit::socket::is_loaded(level, &self.key)
            }
            None => false,
        }
    }

    /// The manager that has a unit for it, whether or not that is on record.
    pub fn loaded_unit(&self, store: &Store) -> Option<Level> {
        let level = match self.holder {
            Some(Holder::Systemd { level, .. }) => level,
            Some(Holder::Process(_)) | None => {
                store.timer().filter(|it| it.scheduler == Scheduler::Systemd)?.level
            }
        };
        unit::socket::is_loaded(level, &self.key).then_some(level)
    }

    /// Whether tickwarden itself has a socket on its port.
    pub fn sharing(&self, store: &Store, state: &State) -> Sharing {
        let has_it = |it: &&Instance| it.shared_socket().is_some_and(|it| it.overlaps(&self.address));
        let is_ours = state.instances().filter(has_it).any(|it| it.leader.is_some_and(table::is_alive))
            || store.sockets().iter().any(|it| it.address.overlaps(&self.address) && it.is_held());
        if is_ours { Sharing::WithOurOwn } else { Sharing::Alone }
    }

    /// Whether it was opened beside an earlier socket of tickwarden's.
    pub fn opened_as(&self) -> Sharing {
        if self.earlier_users.is_empty() { Sharing::Alone } else { Sharing::WithOurOwn }
    }

    /// Whether a socket that is not tickwarden's has joined it on its port.
    pub fn has_company(&self) -> bool {
        let SocketAddress::Tcp(address) = self.address else { return false };
        self.opened_as() == Sharing::Alone && port::queues(address).is_some_and(|it| it.len() > 1)
    }

    /// Fails if a launch could not get the socket. It changes nothing.
    pub fn check(&self, store: &Store, state: &State) -> io::Result<()> {
        let has_holder = || self.loaded_unit(store).is_some() || holder::fetch(&self.key).is_some();
        match &self.address {
            // A launch finds a holder whose record is lost.
            _ if self.holder.is_none() && self.file.is_none() && has_holder() => Ok(()),
            SocketAddress::Tcp(address) => socket::try_port(*address, self.sharing(store, state)),
            SocketAddress::Unix(path) => self.look_at_path(path).and_then(|_| file::check_folder(path)),
        }
    }

    /// Returns whether there is a file of ours. Any other is an error.
    pub fn look_at_path(&self, path: &Path) -> io::Result<bool> {
        let what = match file::look(path)? {
            AtPath::Nothing => return Ok(false),
            found if self.owns(found) => return Ok(true),
            AtPath::Socket(_) => "a socket",
            AtPath::OtherFile => "a file",
        };
        Err(io::Error::other(format!("{what} that tickwarden did not make is there, and is left alone")))
    }

    /// Whether a client would find no socket of tickwarden's at its path. One that cannot be looked at may be there.
    pub fn has_lost_its_file(&self) -> bool {
        let (SocketAddress::Unix(path), Some(SocketFile::Made(_))) = (&self.address, self.file) else {
            return false;
        };
        file::look(path).is_ok_and(|found| !self.owns(found))
    }

    /// Whether the file at its path is the one that tickwarden has made.
    pub fn owns(&self, found: AtPath) -> bool {
        match (&self.address, self.file, found) {
            (_, Some(SocketFile::Made(own)), AtPath::Socket(found)) => own == found,
            (SocketAddress::Unix(path), Some(SocketFile::Coming), AtPath::Socket(_)) => file::is_stale(path),
            _ => false,
        }
    }
}

impl Store {
    pub fn sockets_folder(&self) -> PathBuf {
        self.dir.join("sockets")
    }

    fn inode(&self) -> u64 {
        self.dir.metadata().map_or(0, |it| it.ino())
    }

    fn read_socket(&self, path: &Path) -> Option<SocketRecord> {
        read_json(path).filter(|it: &SocketRecord| it.folder == self.inode())
    }

    fn socket_file(&self, address: &SocketAddress) -> PathBuf {
        self.sockets_folder().join(format!("{:016x}.json", Fingerprint::of([address.to_string()]).0))
    }

    pub fn sockets(&self) -> Vec<SocketRecord> {
        let files =
            files_in(&self.sockets_folder()).filter(|it| it.extension().is_some_and(|it| it == "json"));
        files.filter_map(|it| self.read_socket(&it)).collect()
    }

    /// Blank if there is none.
    pub fn socket(&self, address: &SocketAddress) -> SocketRecord {
        self.read_socket(&self.socket_file(address)).unwrap_or_else(|| {
            // A holder whose record is lost is found by this.
            let key = Fingerprint::of([self.dir.to_string_lossy().into_owned(), address.to_string()]);
            SocketRecord {
                address: address.clone(),
                key: format!("{:016x}", key.0),
                folder: self.inode(),
                holder: None,
                file: None,
                earlier_users: Vec::new(),
            }
        })
    }

    pub fn save_socket(&self, record: &SocketRecord) -> io::Result<()> {
        // A port leaves nothing behind at a power cut.
        let durability = if record.file.is_some() { Durability::Synced } else { Durability::Lossy };
        let (path, bytes) = (self.socket_file(&record.address), serde_json::to_vec(record)?);
        private_folder(&self.sockets_folder()).map_err(io::Error::other)?;
        self.with_room(|| atomic::write(&path, &bytes, atomic::PRIVATE, durability))
    }

    pub fn forget_socket(&self, address: &SocketAddress) {
        let _ = fs::remove_file(self.socket_file(address));
    }
}
