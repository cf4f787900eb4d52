//! The process that holds a shared socket where systemd does not. It sleeps, and gives the socket to whoever of its user asks.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use socket2::{Domain, SockAddr, Socket, Type};

use super::passing;
use crate::model::mark::{MarkOwner, Purpose};
use crate::model::process::{ProcessId, Signal};
use crate::model::time::Span;
use crate::os::clock::{self, Deadline};
use crate::os::unit::Scope;
use crate::os::{command, detach, host, signal, table};

pub const SUBCOMMAND: &str = "__hold";
/// For a holder that is frozen.
const PATIENCE: Span = Span::secs(2);

/// Where a holder is asked. An abstract name leaves no file behind.
fn control_path(key: &str) -> String {
    let start = if cfg!(target_os = "linux") { "\0" } else { "/tmp/" };
    format!("{start}tickwarden-{}-socket-{key}", host::uid())
}

/// Whether the other end is the caller's own user.
pub fn is_trusted(peer: &UnixStream) -> bool {
    #[cfg(target_os = "linux")]
    // A peer in another PID namespace has the PID 0, and could not be supervised from here.
    return nix::sys::socket::getsockopt(peer, nix::sys::socket::sockopt::PeerCredentials)
        .is_ok_and(|it| it.uid() == host::uid() && it.pid() != 0);
    #[cfg(not(target_os = "linux"))]
    nix::unistd::getpeereid(peer).is_ok_and(|(uid, _)| uid.as_raw() == host::uid())
}

/// `key` stands for the state directory and the address.
pub fn start(key: &str, socket: BorrowedFd<'_>, state_dir: &Path) -> detach::Answer {
    let mark = command::fresh_mark(MarkOwner::new(state_dir, Purpose::Hook));
    detach::start(SUBCOMMAND, &key, &[socket], mark, Some(Scope { label: "socket", state_dir }))
}

/// The socket and its holder. `None` if none answers.
pub fn fetch(key: &str) -> Option<(OwnedFd, ProcessId)> {
    let line = Socket::new(Domain::UNIX, Type::STREAM, None).ok()?;
    line.set_read_timeout(Some(PATIENCE.into())).and(line.set_write_timeout(Some(PATIENCE.into()))).ok()?;
    line.connect(&SockAddr::unix(control_path(key)).ok()?).ok()?;
    let line = Some(UnixStream::from(OwnedFd::from(line))).filter(is_trusted)?;
    Some((passing::receive(&line).ok()?.pop()?, serde_json::from_reader(line).ok()?))
}

pub fn end(key: &str, holder: ProcessId) {
    signal::send(holder, Signal::KILL);
    Deadline::after(PATIENCE).poll(|| (!table::is_alive(holder)).then_some(()));
    let _ = std::fs::remove_file(control_path(key));
}

/// The hidden subcommand.
pub fn main() -> io::Result<()> {
    let sockets = passing::inherited();
    let (key, mut reply): (String, _) = detach::receive()?;
    let listen = || {
        let _ = std::fs::remove_file(control_path(&key));
        let control = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        control.bind(&SockAddr::unix(control_path(&key))?).and_then(|()| control.listen(16))?;
        io::Result::Ok((
            UnixListener::from(OwnedFd::from(control)),
            table::identify(table::own_pid()).map_err(io::Error::other)?,
        ))
    };
    let (control, own) =
        listen().inspect_err(|error| reply.send(&Err(format!("its holder cannot listen: {error}"))))?;
    reply.send(&Ok(own));
    drop(reply);
    // The first byte carries the descriptor.
    let (answer, sockets) =
        (format!(" {}", serde_json::json!(own)), Vec::from_iter(sockets.iter().map(AsFd::as_fd)));
    loop {
        match control.accept() {
            Ok((line, _)) if is_trusted(&line) => _ = passing::send(&line, answer.as_bytes(), &sockets),
            Ok(_) => {}
            Err(_) => clock::sleep(Span::millis(100)),
        }
    }
}
