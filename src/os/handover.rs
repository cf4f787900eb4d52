//! Hands an order to a launcher that systemd has started, and that therefore inherits no pipe.
//!
//! The launcher connects to a socket that exists only while its parent waits. One that comes late finds nobody and
//! starts nothing, so there is never a second copy. Each side checks that the other is the same user.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::process::Stdio;

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{getsockopt, sockopt};

use super::clock::Deadline;
use super::{command, detach, host, signal, spawn};
use crate::model::command::Invocation;
use crate::model::mark::{Mark, MarkOwner, Purpose};
use crate::model::time::Span;

/// How long systemd has to start the launcher, and then the launcher to answer.
const PATIENCE: Span = Span::secs(5);

fn address(mark: Mark) -> io::Result<SocketAddr> {
    SocketAddr::from_abstract_name(format!("tickwarden-{mark}"))
}

/// A peer in another PID namespace has the PID 0, and could not be supervised from here.
fn is_trusted(peer: &UnixStream) -> bool {
    getsockopt(peer, sockopt::PeerCredentials).is_ok_and(|it| it.uid() == host::uid() && it.pid() != 0)
}

/// Runs `request`, which asks systemd for the launcher. `None` means that nothing has been started.
pub fn offer(request: &Invocation, mark: Mark, order: &[u8]) -> Option<detach::Answer> {
    let listener = UnixListener::bind_addr(&address(mark).ok()?).ok()?;
    listener.set_nonblocking(true).ok()?;
    let mut request =
        spawn::prepare(request, command::fresh_mark(MarkOwner::new("/".as_ref(), Purpose::Hook))).ok()?;
    let mut request = request.stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok()?;
    let deadline = Deadline::after(PATIENCE);
    let launcher = loop {
        let _ = poll(&mut [PollFd::new(listener.as_fd(), PollFlags::POLLIN)], 5_u8);
        let launcher = listener.accept().ok().map(|(peer, _)| peer).filter(is_trusted);
        let is_refused = matches!(request.try_wait(), Ok(Some(status)) if !status.success());
        if launcher.is_some() || is_refused || deadline.has_passed() {
            break launcher;
        }
    };
    drop(listener);
    if launcher.is_none() {
        let _ = request.kill();
    }
    detach::reap_later(request);
    let answer = exchange(launcher?, order).ok().and_then(|lines| detach::last_answer(&lines));
    if answer.is_none() {
        signal::kill_family(mark);
    }
    answer
}

fn exchange(mut launcher: UnixStream, order: &[u8]) -> io::Result<String> {
    launcher.set_read_timeout(Some(PATIENCE.into()))?;
    launcher.set_write_timeout(Some(PATIENCE.into()))?;
    launcher.write_all(order)?;
    launcher.shutdown(Shutdown::Write)?;
    let mut answers = String::new();
    launcher.read_to_string(&mut answers)?;
    Ok(answers)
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
