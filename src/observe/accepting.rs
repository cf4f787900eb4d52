//! Whether a program accepts connections on a socket that it was given.
//!
//! Such a socket takes connections whatever becomes of the program. So an empty one is made, and its end is awaited: a
//! server that has accepted it reads that nothing will come, and closes it.

use std::io;
use std::net::Shutdown;
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::model::socket::{Accepted, SocketAddress, Sockets};
use crate::model::time::Span;
use crate::os::port;
use crate::os::socket::{self, Sharing};

/// For a program that may still be starting. It is asked again soon.
const PATIENCE: Span = Span::millis(150);
/// Most programs have accepted on their own socket by this age, and their shared one is not disturbed before.
const LEAST_AGE_FOR_SHARED: Span = Span::millis(700);

struct Connection<'a> {
    line: socket2::Socket,
    address: &'a SocketAddress,
}

impl Connection<'_> {
    fn open(address: &SocketAddress, timeout: Span) -> io::Result<Connection<'_>> {
        let line = socket::connect(address, timeout.max(Span::millis(1)).into())?;
        // It fails if the server has been quicker.
        let _ = line.shutdown(Shutdown::Write);
        Ok(Connection { line, address })
    }

    fn is_accepted_within(&self, timeout: Span, sharing: Sharing) -> bool {
        let timeout = PollTimeout::try_from(timeout.as_millis()).unwrap_or(PollTimeout::MAX);
        let has_answer = poll(&mut [PollFd::new(self.line.as_fd(), PollFlags::POLLIN)], timeout) == Ok(1);
        let SocketAddress::Tcp(address) = self.address else { return has_answer };
        match port::queues(*address).as_deref() {
            // A server may keep a connection without reading from it.
            Some([waiting]) => has_answer || *waiting == 0,
            Some([_, ..]) if sharing == Sharing::WithOurOwn => has_answer,
            // The program has ended, or has opened a socket of its own there and leaves ours unserved.
            Some(_) => false,
            None => has_answer,
        }
    }
}

/// For a `tcp` probe.
pub fn is_accepted(address: &SocketAddress, timeout: Span) -> io::Result<bool> {
    let connection = Connection::open(address, timeout)?;
    // A program that opens a socket of its own beside ours has not got as far as being probed.
    let is_accepted_within = |timeout| connection.is_accepted_within(timeout, Sharing::WithOurOwn);
    Ok(is_accepted_within(PATIENCE.min(timeout)) || is_accepted_within(timeout - PATIENCE))
}

/// For an instance of this `age` that has not been seen to accept on its own socket. `sharing` is that of the shared one.
pub fn find(sockets: &Sockets, age: Span, sharing: Sharing) -> Accepted {
    let open = |address| match Connection::open(address, PATIENCE) {
        Err(error) if crate::model::shortage::is_own_error(&error.to_string()) => {
            Err(format!("cannot connect to it: {error}"))
        }
        result => Ok(result.ok()),
    };
    let is_accepted = |it: &Option<Connection<'_>>, sharing| {
        it.as_ref().is_some_and(|it| it.is_accepted_within(PATIENCE, sharing))
    };
    let look = || {
        let own = sockets.own.as_ref().map(open).transpose()?.flatten();
        if is_accepted(&own, Sharing::Alone) {
            return Ok(Accepted::OnOwn);
        }
        let shared =
            sockets.shared.as_ref().filter(|_| age >= LEAST_AGE_FOR_SHARED && sockets.accepts_on.is_none());
        Ok(match is_accepted(&shared.map(open).transpose()?.flatten(), sharing) {
            // It may have begun to serve both just now.
            true if is_accepted(&own, Sharing::Alone) => Accepted::OnOwn,
            true => Accepted::OnShared,
            false => Accepted::Nowhere,
        })
    };
    look().unwrap_or_else(Accepted::Unknown)
}
