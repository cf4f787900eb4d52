//! Hands an order to a launcher that systemd has started, and that therefore inherits no pipe.
//!
//! The launcher connects to a socket that exists only while its parent waits. One that comes late finds nobody and
//! starts nothing, so there is never a second copy. Each side checks that the other is the same user.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};

use nix::poll::{PollFd, PollFlags, poll};

use super::{Manager, ManagerError, end};
use crate::model::mark::Mark;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::socket::holder::is_trusted;
use crate::os::socket::passing;
use crate::os::{detach, signal};

/// How often the manager is asked what has become of a launcher that has yet to come.
const PACE_IN_MILLIS: u16 = 500;

fn address(name: &str) -> io::Result<SocketAddr> {
    #[cfg(target_os = "linux")]
    return <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name);
    #[cfg(not(target_os = "linux"))]
    Err(io::Error::other(format!("only Linux has systemd, and names such as {name}")))
}

/// Waits for a unit's command to call [`connect`] with `name`. `ask` asks the manager for that unit, and returns it.
pub(super) fn meet(
    manager: &Manager,
    name: &str,
    ask: impl FnOnce() -> Result<String, ManagerError>,
) -> Result<UnixStream, String> {
    let listen = || {
        let listener = UnixListener::bind_addr(&address(name)?)?;
        listener.set_nonblocking(true).map(|()| listener)
    };
    let listener = listen().map_err(|error| format!("cannot listen for its launcher: {error}"))?;
    let unit = ask().map_err(|error| error.to_string())?;
    loop {
        let _ = poll(&mut [PollFd::new(listener.as_fd(), PollFlags::POLLIN)], PACE_IN_MILLIS);
        if let Some(launcher) = listener.accept().ok().map(|(peer, _)| peer).filter(is_trusted) {
            return Ok(launcher);
        }
        match manager.exit_status(&unit).map_err(|error| error.to_string())? {
            Some(end::CANNOT_EXECUTE) => return Err("systemd may not run tickwarden's binary".into()),
            // A unit that is restarted has the status of its last run.
            None | Some(0) if manager.deadline.has_passed() => {
                return Err("systemd did not start it in time".into());
            }
            None | Some(0) => {}
            Some(status) => return Err(format!("its launcher ended with status {status}")),
        }
    }
}

pub(super) fn connect(name: &str) -> io::Result<UnixStream> {
    let parent = UnixStream::connect_addr(&address(name)?)?;
    Some(parent).filter(is_trusted).ok_or_else(|| io::Error::other("the order would come from another user"))
}

/// `ask` asks the manager for the launcher, and returns its unit. The error says why nothing has been started.
pub fn offer(
    manager: &Manager,
    ask: impl FnOnce() -> Result<String, ManagerError>,
    mark: Mark,
    order: &[u8],
    sockets: &[BorrowedFd<'_>],
) -> Result<detach::Answer, String> {
    let launcher = meet(manager, &format!("tickwarden-{mark}"), ask)?;
    let patience = manager.deadline.max(Deadline::after(detach::ANSWER_TIMEOUT)).left();
    let mut lines = String::new();
    let closed = exchange(launcher, order, sockets, patience, &mut lines).ok();
    let answer = detach::answer_or_kill(&lines, closed, || signal::kill_family(mark));
    answer.ok_or_else(|| "its launcher did not answer".into())
}

fn exchange(
    mut launcher: UnixStream,
    order: &[u8],
    sockets: &[BorrowedFd<'_>],
    patience: Span,
    answers: &mut String,
) -> io::Result<()> {
    launcher.set_read_timeout(Some(patience.into()))?;
    launcher.set_write_timeout(Some(patience.into()))?;
    passing::send(&launcher, b" ", sockets)?;
    launcher.write_all(order)?;
    launcher.shutdown(Shutdown::Write)?;
    launcher.read_to_string(answers).map(drop)
}

/// In the launcher: makes the connection its standard input and output, as the pipes of a direct start are. Returns
/// the service's sockets.
pub fn accept(mark: Mark) -> io::Result<Vec<OwnedFd>> {
    let parent = connect(&format!("tickwarden-{mark}"))?;
    nix::unistd::dup2_stdin(&parent)?;
    nix::unistd::dup2_stdout(&parent)?;
    passing::receive(&parent)
}
