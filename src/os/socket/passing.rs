//! Passes descriptors on: over a Unix socket, to a copy of tickwarden, and to a program by systemd's convention.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::errno::Errno;
use rustix::io::{FdFlags, fcntl_dupfd_cloexec, fcntl_setfd};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage,
    SendFlags, recvmsg, sendmsg,
};

use crate::os::host;

/// The shared socket and the instance's own.
const MOST: usize = 2;
/// Those, and a log.
const MOST_SENT: usize = MOST + 1;
/// See sd_listen_fds(3).
const FIRST: RawFd = 3;
/// No descriptor from here on is overwritten when a program is given its sockets.
pub const OUT_OF_THE_WAY: RawFd = FIRST + MOST as RawFd;
/// The numbers of those that a copy of tickwarden has inherited.
pub const VARIABLE: &str = "TICKWARDEN_DESCRIPTORS";

/// `bytes` must not be empty.
pub fn send(line: impl AsFd, bytes: &[u8], descriptors: &[BorrowedFd<'_>]) -> io::Result<()> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MOST_SENT))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if !descriptors.is_empty() {
        control.push(SendAncillaryMessage::ScmRights(descriptors));
    }
    Ok(sendmsg(line, &[IoSlice::new(bytes)], &mut control, SendFlags::empty()).map(drop)?)
}

/// Reads one byte, and the descriptors that have come with it.
pub fn receive(line: impl AsFd) -> io::Result<Vec<OwnedFd>> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MOST_SENT))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    if recvmsg(line, &mut [IoSliceMut::new(&mut [0])], &mut control, RecvFlags::empty())?.bytes == 0 {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let lists = control
        .drain()
        .filter_map(|it| if let RecvAncillaryMessage::ScmRights(list) = it { Some(list) } else { None });
    lists.flatten().map(|it| Ok(fcntl_setfd(&it, FdFlags::CLOEXEC).map(|()| it)?)).collect()
}

/// For a copy of tickwarden, which finds them with [`inherited`]. They must stay open until it has been spawned.
pub fn bequeath(command: &mut Command, descriptors: &[BorrowedFd<'_>]) {
    let numbers = Vec::from_iter(descriptors.iter().map(AsRawFd::as_raw_fd));
    command.env(VARIABLE, Vec::from_iter(numbers.iter().map(RawFd::to_string)).join(" "));
    // SAFETY: clearing a flag of a descriptor touches no memory.
    let keep_open =
        |&number: &RawFd| Errno::result(unsafe { libc::fcntl(number, libc::F_SETFD, 0) }).map(drop);
    // SAFETY: the closure makes only async-signal-safe calls, on data from before the fork.
    unsafe { command.pre_exec(move || Ok(numbers.iter().try_for_each(keep_open)?)) };
}

/// It must be called only once.
pub fn inherited() -> Vec<OwnedFd> {
    host::variable(VARIABLE).unwrap_or_default().split(' ').filter_map(|it| own(it.parse().ok()?)).collect()
}

/// The first socket that systemd has given to this process. It must be called only once.
pub fn from_systemd() -> Option<OwnedFd> {
    host::variable("LISTEN_FDS").and_then(|_| own(FIRST))
}

fn own(number: RawFd) -> Option<OwnedFd> {
    // SAFETY: setting a flag is harmless, and fails unless the descriptor is open.
    let is_open = number >= FIRST && unsafe { libc::fcntl(number, libc::F_SETFD, libc::FD_CLOEXEC) } == 0;
    // SAFETY: it is open, and was inherited, so nothing in this process owns it.
    is_open.then(|| unsafe { OwnedFd::from_raw_fd(number) })
}

/// For a command that this very process is about to become.
pub fn give_to_program(command: &mut Command, sockets: &[OwnedFd]) -> io::Result<()> {
    let sockets: Vec<_> =
        sockets.iter().map(|it| fcntl_dupfd_cloexec(it, OUT_OF_THE_WAY)).collect::<Result<_, _>>()?;
    command.env("LISTEN_FDS", sockets.len().to_string()).env("LISTEN_PID", std::process::id().to_string());
    command.env("LISTEN_FDNAMES", ["listen", "own"].get(..sockets.len()).unwrap_or_default().join(":"));
    let place = |(socket, number): (&OwnedFd, RawFd)| {
        // SAFETY: `dup2` takes two integers. What it replaces is not used again before `exec`, nor read after a failed one.
        Errno::result(unsafe { libc::dup2(socket.as_raw_fd(), number) }).map(drop)
    };
    // SAFETY: the closure makes only async-signal-safe calls.
    unsafe { command.pre_exec(move || Ok(sockets.iter().zip(FIRST..).try_for_each(place)?)) };
    Ok(())
}
