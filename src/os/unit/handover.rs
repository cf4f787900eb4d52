//! Hands an order to a launcher that systemd has started, and that therefore inherits no pipe.
//!
//! The launcher connects to a socket that exists only while its parent waits. One that comes late finds nobody and
//! starts nothing, so there is never a second copy. Each side checks that the other is the same user.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{getsockopt, sockopt};

use super::{Manager, ManagerError, end};
use crate::model::mark::Mark;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::{detach, host, signal};

/// How often the manager is asked what has become of a launcher that has yet to come.
const PACE_IN_MILLIS: u16 = 500;

fn address(mark: Mark) -> io::Result<SocketAddr> {
    SocketAddr::from_abstract_name(format!("tickwarden-{mark}"))
}

/// A peer in another PID namespace has the PID 0, and could not be supervised from here.
fn is_trusted(peer: &UnixStream) -> bool {
    getsockopt(peer, sockopt::PeerCredentials).is_ok_and(|it| it.uid() == host::uid() && it.pid() != 0)
}

/// `ask` asks the manager for the launcher, and returns its unit. The error says why nothing has been started.
pub fn offer(
    manager: &Manager,
    ask: impl FnOnce() -> Result<String, ManagerError>,
    mark: Mark,
    order: &[u8],
) -> Result<detach::Answer, String> {
    let listen = || {
        let listener = UnixListener::bind_addr(&address(mark)?)?;
        listener.set_nonblocking(true).map(|()| listener)
    };
    let listener = listen().map_err(|error| format!("cannot listen for its launcher: {error}"))?;
    let unit = ask().map_err(|error| error.to_string())?;
    let launcher = loop {
        let _ = poll(&mut [PollFd::new(listener.as_fd(), PollFlags::POLLIN)], PACE_IN_MILLIS);
        if let Some(launcher) = listener.accept().ok().map(|(peer, _)| peer).filter(is_trusted) {
            break launcher;
        }
        match manager.exit_status(&unit).map_err(|error| error.to_string())? {
            Some(end::CANNOT_EXECUTE) => return Err("systemd may not run tickwarden's binary".into()),
            Some(status) => return Err(format!("its launcher ended with status {status}")),
            None if manager.deadline.has_passed() => return Err("systemd did not start it in time".into()),
            None => {}
        }
    };
    drop(listener);
    let patience = manager.deadline.max(Deadline::after(detach::ANSWER_TIMEOUT)).left();
    let mut lines = String::new();
    let closed = exchange(launcher, order, patience, &mut lines).ok();
    let answer = detach::answer_or_kill(&lines, closed, || signal::kill_family(mark));
    answer.ok_or_else(|| "its launcher did not answer".into())
}

fn exchange(mut launcher: UnixStream, order: &[u8], patience: Span, answers: &mut String) -> io::Result<()> {
    launcher.set_read_timeout(Some(patience.into()))?;
    launcher.set_write_timeout(Some(patience.into()))?;
    launcher.write_all(order)?;
    launcher.shutdown(Shutdown::Write)?;
    launcher.read_to_string(answers).map(drop)
}

/// In the launcher: makes the socket its standard input and output, as the pipes of a direct start are.
pub fn accept(mark: Mark) -> io::Result<()> {
    let parent = UnixStream::connect_addr(&address(mark)?)?;
    if !is_trusted(&parent) {
        return Err(io::Error::other("the order would come from another user"));
    }
    nix::unistd::dup2_stdin(&parent)?;
    Ok(nix::unistd::dup2_stdout(&parent)?)
}
