//! Opens, holds and closes shared sockets.

pub mod node;

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

use crate::config::Config;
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

/// Why a launch gets no socket.
#[derive(Clone)]
pub enum NoSocket {
    Refused(String),
    /// It is open, and systemd does not give it out just now. That is no fault of the service.
    NotNow(String),
}

impl<'a> SharedSocket<'a> {
    pub fn at(store: &'a Store, state: &'a State, address: &SocketAddress) -> SharedSocket<'a> {
        let timer = store.timer().filter(|it| it.scheduler == Scheduler::Systemd);
        SharedSocket { store, state, record: store.socket(address), timer }
    }

    /// The living instances that have it.
    fn users(&self) -> impl Iterator<Item = (&'a Instance, ProcessId)> + use<'a, '_> {
        let instances = self.state.instances().filter(|it| it.shared_socket() == Some(&self.record.address));
        instances.filter_map(|it| Some((it, it.leader.filter(|&it| table::is_alive(it))?)))
    }

    /// For a launch. Where it can, it takes the socket that is open already, so that no connection is refused.
    pub fn open(mut self, access: Access<'_>) -> Result<Opened, NoSocket> {
        let address = self.record.address.clone();
        let fail = |error: io::Error| NoSocket::Refused(format!("cannot listen on {address}: {error}"));
        let opened = match self.recover() {
            Ok(Some(opened)) => opened,
            Err(cause) if socket::is_in_use(&address) => {
                return Err(NoSocket::NotNow(format!("its socket cannot be fetched: {cause}")));
            }
            Ok(None) | Err(_) => self.open_anew(access).map_err(fail)?,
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
        self.recover()?.ok_or(NO_WAY)?.held
    }

    /// The socket that is open already. The error means that systemd may have it, and cannot be asked.
    fn recover(&mut self) -> Result<Option<Opened>, String> {
        let (address, fetched) = (self.record.address.clone(), self.fetch());
        let borrowed = || socket::borrow(&address, &Vec::from_iter(self.users_of_present_socket()));
        let found = match fetched {
            Ok(fetched) => fetched
                .and_then(|(it, holder)| Some((socket::revive(it, &address)?, Some(holder))))
                .or_else(|| Some((borrowed()?, None))),
            // A manager that is only slow stays the holder.
            Err(cause) => {
                Some((borrowed().ok_or(cause)?, self.record.holder.filter(|_| self.record.is_held())))
            }
        };
        Ok(found.and_then(|(socket, holder)| self.adopt(socket, holder)))
    }

    /// `None` for a Unix socket that has lost its file.
    fn adopt(&mut self, socket: OwnedFd, holder: Option<Holder>) -> Option<Opened> {
        if let SocketAddress::Unix(path) = &self.record.address {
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
        self.users().filter(|(it, _)| !self.record.earlier_users.contains(&it.id)).map(|(_, leader)| leader)
    }

    fn unit_manager(&self) -> Option<Manager> {
        self.record
            .loaded_unit(self.store)
            .map(|level| Manager::new(level, Deadline::after(MANAGER_PATIENCE)))
    }

    /// Holders are asked by name, so that one is found whose record is lost.
    fn fetch(&self) -> Result<Option<(OwnedFd, Holder)>, String> {
        if let Some((socket, process)) = holder::fetch(&self.record.key) {
            return Ok(Some((socket, Holder::Process(process))));
        }
        let Some(manager) = self.unit_manager() else { return Ok(None) };
        let socket = unit::socket::fetch(&manager, &self.record.key, self.store.dir())?;
        Ok(socket.map(|it| (it, Holder::Systemd { level: manager.level, boot: clock::boot() })))
    }

    fn open_anew(&mut self, access: Access<'_>) -> io::Result<Opened> {
        // A frozen holder process may still have a socket, on which nobody would accept. systemd is known to have none.
        let _ = self.end_holders();
        let address = self.record.address.clone();
        self.record.earlier_users = self.users().map(|(it, _)| it.id).collect();
        if let SocketAddress::Unix(path) = &address {
            if self.record.look_at_path(path)? {
                fs::remove_file(path)?;
            }
            self.record.file = Some(SocketFile::Coming);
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
        // If systemd cannot be reached for this, the next step fails too, and says why.
        let _ = self.end_holders();
        if let Some(timer) = &self.timer {
            let manager = Manager::new(timer.level, Deadline::after(MANAGER_PATIENCE));
            match unit::socket::store(&manager, timer, &self.record.key, &self.record.address, socket.as_fd())
            {
                Ok(()) => return Ok(Holder::Systemd { level: timer.level, boot: clock::boot() }),
                Err(cause) => {
                    *warning = Some(format!("a process holds its socket, because systemd does not: {cause}"))
                }
            }
        }
        holder::start(&self.record.key, socket.as_fd(), self.store.dir()).map(Holder::Process)
    }

    fn end_holders(&mut self) -> Result<(), String> {
        if let Some(Holder::Process(process)) = self.record.holder {
            holder::end(&self.record.key, process);
        }
        if let Some((_, process)) = holder::fetch(&self.record.key) {
            holder::end(&self.record.key, process);
        }
        self.unit_manager().map_or(Ok(()), |manager| unit::socket::release(&manager, &self.record.key))
    }

    /// If that fails, the record stays, and so it is tried again.
    pub fn close(mut self, config: &Config) {
        if self.end_holders().is_err() {
            return;
        }
        if let SocketAddress::Unix(path) = &self.record.address {
            let Ok(found) = file::look(path) else { return };
            if self.record.owns(found) && fs::remove_file(path).is_err() {
                return;
            }
            self.remove_moved_file(config);
            remove_own_sockets(self.state, path);
        }
        self.store.forget_socket(&self.record.address);
    }

    /// A file that was moved with its project would be in the way of the socket at the new path.
    fn remove_moved_file(&self, config: &Config) {
        let Some(SocketFile::Made(own)) = self.record.file else { return };
        for service in config.services.values() {
            if let Some(SocketAddress::Unix(path)) = &service.listen
                && file::look(path).is_ok_and(|found| found == AtPath::Socket(own))
            {
                let _ = fs::remove_file(path);
            }
        }
    }
}

/// Those beside `shared` whose instances have ended or have had their stop signal.
pub fn remove_own_sockets(state: &State, shared: &Path) {
    let serving = state.copies.values().flat_map(|it| it.unsignalled());
    let in_use = BTreeSet::from_iter(serving.filter_map(|it| it.sockets.as_ref()?.own.clone()));
    for path in file::own_sockets_beside(shared) {
        if !in_use.contains(&SocketAddress::Unix(path.clone())) {
            let _ = fs::remove_file(path);
        }
    }
}
