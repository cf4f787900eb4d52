//! Opens, holds and closes shared sockets.

pub mod node;

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

use crate::model::copy::Instance;
use crate::model::process::ProcessId;
use crate::model::socket::SocketAddress;
use crate::model::state::State;
use crate::model::time::Span;
use crate::model::timer::{Scheduler, Timer};
use crate::os::clock::{self, Deadline};
use crate::os::socket::file::{self, AtPath};
use crate::os::socket::{self, Access, holder};
use crate::os::table;
use crate::os::unit::{self, Manager};
use crate::store::Store;
use crate::store::sockets::{Holder, SocketFile, SocketRecord};

const MANAGER_PATIENCE: Span = Span::secs(10);

/// One shared socket, with all that is known of it.
pub struct SharedSocket<'a> {
    store: &'a Store,
    state: &'a State,
    key: String,
    record: SocketRecord,
    /// The installed timer, if it is systemd's.
    timer: Option<Timer>,
}

/// A socket that can be given to a program.
pub struct Opened {
    pub socket: OwnedFd,
    /// The error says why nothing holds it.
    pub held: Result<(), String>,
    /// What the user gets less of than usual.
    pub warning: Option<String>,
}

impl<'a> SharedSocket<'a> {
    pub fn at(store: &'a Store, state: &'a State, address: &SocketAddress) -> SharedSocket<'a> {
        let timer = store.timer().filter(|it| it.scheduler == Scheduler::Systemd);
        SharedSocket { store, state, key: store.socket_key(address), record: store.socket(address), timer }
    }

    /// The living instances that have it.
    fn users(&self) -> impl Iterator<Item = (&'a Instance, ProcessId)> + use<'a, '_> {
        let instances = self.state.instances().filter(|it| it.shared_socket() == Some(&self.record.address));
        instances.filter_map(|it| Some((it, it.leader.filter(|&it| table::is_alive(it))?)))
    }

    /// For a launch. Where it can, it takes the socket that is open already, so that no connection is refused.
    pub fn open(mut self, access: Access<'_>) -> Result<Opened, String> {
        let address = self.record.address.clone();
        let fail = |error: io::Error| format!("cannot listen on {address}: {error}");
        let opened = match self.recover() {
            Some(opened) => opened,
            None => self.open_anew(access).map_err(fail)?,
        };
        if let SocketAddress::Unix(path) = &address {
            file::grant(path, access).map_err(fail)?;
        }
        Ok(opened)
    }

    /// For a socket whose holder is gone, while instances serve it.
    pub fn hold(mut self) -> Result<(), String> {
        const NO_WAY: &str = "its holder is gone, and the system does not let tickwarden take the socket from a \
                              running process; the next start of a copy mends that";
        self.recover().ok_or(NO_WAY)?.held
    }

    fn recover(&mut self) -> Option<Opened> {
        let address = self.record.address.clone();
        let (socket, holder) =
            match self.fetch().and_then(|(it, holder)| Some((socket::revive(it, &address)?, holder))) {
                Some((socket, holder)) => (socket, Some(holder)),
                None => (socket::borrow(&address, &Vec::from_iter(self.users_of_present_socket()))?, None),
            };
        if let SocketAddress::Unix(path) = &address {
            let found @ AtPath::Socket(id) = file::look(path).ok()? else { return None };
            // With no record, as after a loss of the state, a file that is listened on is taken for this socket's.
            let is_its_file = match self.record.file {
                Some(SocketFile::Made(_)) => self.record.owns(found),
                Some(SocketFile::Coming) | None => !file::is_stale(path),
            };
            self.record.file = Some(is_its_file.then_some(SocketFile::Made(id))?);
        }
        Some(self.keep(socket, holder))
    }

    fn users_of_present_socket(&self) -> impl Iterator<Item = ProcessId> {
        self.users().filter(|(it, _)| !self.record.cut_off.contains(&it.id)).map(|(_, leader)| leader)
    }

    fn unit_manager(&self) -> Option<Manager> {
        self.record
            .loaded_unit(self.store)
            .map(|level| Manager::new(level, Deadline::after(MANAGER_PATIENCE)))
    }

    /// Holders are asked by name, so that one is found whose record is lost.
    fn fetch(&self) -> Option<(OwnedFd, Holder)> {
        holder::fetch(&self.key).map(|(socket, process)| (socket, Holder::Process(process))).or_else(|| {
            let manager = self.unit_manager()?;
            let socket = unit::socket::fetch(&manager, &self.key, self.store.dir()).ok()??;
            Some((socket, Holder::Systemd { level: manager.level, boot: clock::boot() }))
        })
    }

    fn open_anew(&mut self, access: Access<'_>) -> io::Result<Opened> {
        // A holder that does not answer may still have a socket, on which nobody would accept.
        self.end_holders().map_err(io::Error::other)?;
        let (address, users) =
            (self.record.address.clone(), Vec::from_iter(self.users().map(|(it, _)| it.id)));
        if let SocketAddress::Unix(path) = &address {
            if self.record.look_at_path(path)? {
                fs::remove_file(path)?;
            }
            (self.record.file, self.record.cut_off) = (Some(SocketFile::Coming), users);
            self.store.save_socket(&self.record)?;
        }
        let (socket, _) = socket::open(&address, self.record.sharing(self.store, self.state), access)?;
        if let SocketAddress::Unix(path) = &address
            && let AtPath::Socket(id) = file::look(path)?
        {
            self.record.file = Some(SocketFile::Made(id));
        }
        Ok(self.keep(socket, None))
    }

    /// Sees to it that the socket has a holder, and that this is on record.
    fn keep(&mut self, socket: OwnedFd, holder: Option<Holder>) -> Opened {
        let mut warning = None;
        let holder = holder.map_or_else(|| self.start_holder(&socket, &mut warning), Ok);
        self.record.holder = holder.as_ref().ok().copied();
        let saved = match self.record == self.store.socket(&self.record.address) {
            true => Ok(()),
            false => self
                .store
                .save_socket(&self.record)
                .map_err(|error| format!("its holder cannot be recorded: {error}")),
        };
        Opened { socket, held: holder.and(saved), warning }
    }

    fn start_holder(&mut self, socket: &OwnedFd, warning: &mut Option<String>) -> Result<Holder, String> {
        self.end_holders()?;
        if let Some(timer) = &self.timer {
            let manager = Manager::new(timer.level, Deadline::after(MANAGER_PATIENCE));
            match unit::socket::store(&manager, timer, &self.key, &self.record.address, socket.as_fd()) {
                Ok(()) => return Ok(Holder::Systemd { level: timer.level, boot: clock::boot() }),
                Err(cause) => {
                    *warning = Some(format!("a process holds its socket, because systemd does not: {cause}"))
                }
            }
        }
        holder::start(&self.key, socket.as_fd(), self.store.dir()).map(Holder::Process)
    }

    fn end_holders(&mut self) -> Result<(), String> {
        if let Some(Holder::Process(process)) = self.record.holder {
            holder::end(&self.key, process);
        }
        if let Some((_, process)) = holder::fetch(&self.key) {
            holder::end(&self.key, process);
        }
        self.unit_manager().map_or(Ok(()), |manager| unit::socket::release(&manager, &self.key))
    }

    /// If that fails, the record stays, and so it is tried again.
    pub fn close(mut self) {
        if self.end_holders().is_err() {
            return;
        }
        if let SocketAddress::Unix(path) = &self.record.address {
            let Ok(found) = file::look(path) else { return };
            if self.record.owns(found) && fs::remove_file(path).is_err() {
                return;
            }
            remove_own_sockets(self.state, path);
        }
        self.store.forget_socket(&self.record.address);
    }
}

/// Those beside `shared` whose instances have ended or are being stopped.
pub fn remove_own_sockets(state: &State, shared: &Path) {
    let serving = state.copies.values().flat_map(|it| it.serving());
    let in_use = BTreeSet::from_iter(serving.filter_map(|it| it.sockets.as_ref()?.own.clone()));
    for path in file::own_sockets_beside(shared) {
        if !in_use.contains(&SocketAddress::Unix(path.clone())) {
            let _ = fs::remove_file(path);
        }
    }
}
