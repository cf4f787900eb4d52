//! Opens the sockets that a service with `listen` is given.

#[cfg(target_os = "linux")]
mod borrow;
pub mod file;
pub mod holder;
pub mod passing;

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};

use socket2::{Domain, SockAddr, SockRef, Socket, Type};

use super::lookup::Account;
use crate::model::process::ProcessId;
use crate::model::socket::{SocketAddress, SocketMode};

/// The system lowers it to its own limit.
const BACKLOG: i32 = i32::MAX;

/// Whether a port may be in use already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    Alone,
    /// With an earlier socket of tickwarden's, which instances still have.
    WithOurOwn,
}

/// Who may connect to a Unix socket.
#[derive(Clone, Copy)]
pub struct Access<'a> {
    pub mode: SocketMode,
    pub owner: Option<&'a Account>,
}

fn bind_port(address: SocketAddr, sharing: Sharing) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(sharing == Sharing::WithOurOwn)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.bind(&address.into()).map(|()| socket)
}

/// Whether a port could be listened on. It does not listen, so a program that is just starting is not disturbed.
pub fn try_port(address: SocketAddr, sharing: Sharing) -> io::Result<()> {
    bind_port(address, sharing).map(drop)
}

/// Whether anything listens there.
pub fn is_in_use(address: &SocketAddress) -> bool {
    match address {
        SocketAddress::Tcp(address) => try_port(*address, Sharing::Alone).is_err(),
        SocketAddress::Unix(path) => {
            matches!(file::look(path), Ok(file::AtPath::Socket(_))) && !file::is_stale(path)
        }
    }
}

/// Returns the socket and its address, which has a port even if none was asked for. A file at the path is an error.
pub fn open(
    address: &SocketAddress,
    sharing: Sharing,
    access: Access<'_>,
) -> io::Result<(OwnedFd, SocketAddress)> {
    let socket = match address {
        SocketAddress::Tcp(address) => bind_port(*address, sharing)?,
        SocketAddress::Unix(path) => {
            file::make_folder_for(path)?;
            let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
            socket.bind(&SockAddr::unix(path)?)?;
            // Nobody can connect before it listens.
            file::grant(path, access).map(|()| socket)?
        }
    };
    socket.listen(BACKLOG)?;
    if address.port().is_some_and(|port| port != 0) {
        // Only now, so that it has joined no stranger's socket. A later one of ours can then join it.
        socket.set_reuse_port(true)?;
    }
    let bound = address_of(&socket).unwrap_or_else(|| address.clone());
    Ok((socket.into(), bound))
}

fn address_of(socket: &impl AsFd) -> Option<SocketAddress> {
    let address = SockRef::from(socket).local_addr().ok()?;
    address
        .as_socket()
        .map(SocketAddress::Tcp)
        .or_else(|| Some(SocketAddress::Unix(address.as_pathname()?.into())))
}

/// `None` unless it is a socket for that address. One that a program has shut down listens again.
pub fn revive(socket: OwnedFd, address: &SocketAddress) -> Option<OwnedFd> {
    let is_it =
        address_of(&socket).as_ref() == Some(address) && SockRef::from(&socket).listen(BACKLOG).is_ok();
    is_it.then_some(socket)
}

/// Takes a listening socket from one of the processes that have it, where the system allows that.
#[cfg(target_os = "linux")]
pub fn borrow(address: &SocketAddress, processes: &[ProcessId]) -> Option<OwnedFd> {
    processes.iter().flat_map(|&it| borrow::sockets_of(it)).find_map(|it| revive(it, address))
}

#[cfg(not(target_os = "linux"))]
pub fn borrow(_: &SocketAddress, _: &[ProcessId]) -> Option<OwnedFd> {
    None
}

/// A connection that has been made, and may be waiting to be accepted.
pub fn connect(address: &SocketAddress, timeout: std::time::Duration) -> io::Result<Socket> {
    match address {
        SocketAddress::Tcp(address) => {
            Ok(std::net::TcpStream::connect_timeout(&reachable(*address), timeout)?.into())
        }
        SocketAddress::Unix(path) => {
            let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
            // It waits only if the queue is full.
            socket.set_write_timeout(Some(timeout))?;
            socket.connect(&SockAddr::unix(path)?).map(|()| socket)
        }
    }
}

/// For a wildcard, the address of this machine. `[::]` takes IPv4 too.
pub fn reachable(address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        (std::net::Ipv4Addr::LOCALHOST, address.port()).into()
    } else {
        address
    }
}
