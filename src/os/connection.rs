//! A client's connection, handed over as standard input and output.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::clock::Deadline;
use super::watchdog::Watchdog;
use crate::model::time::Span;

/// How long a client gets to stop sending, once it has been answered.
const LINGER: Span = Span::millis(250);

pub struct Connection {
    input: File,
    /// For the whole request, so that a client gains nothing by trickling.
    deadline: Deadline,
}

impl Connection {
    pub fn accept(timeout: Span) -> io::Result<Connection> {
        let input = io::stdin().as_fd().try_clone_to_owned()?.into();
        Ok(Connection { input, deadline: Deadline::after(timeout) })
    }

    /// inetd gives the client standard error too.
    pub fn includes_stderr() -> bool {
        let identity = |stream: &dyn AsFd| rustix::fs::fstat(stream.as_fd()).map(|it| (it.st_dev, it.st_ino));
        identity(&io::stdout()) == identity(&io::stderr())
    }

    /// Sends the answer, and ends the process if the client takes longer than `timeout` to read it.
    pub fn answer(mut self, mut answer: impl Read, timeout: Span) {
        let _watchdog = Watchdog::arm(timeout + LINGER);
        let mut output = io::stdout().lock();
        let _ = io::copy(&mut answer, &mut output).and_then(|_| output.flush());
        // Closing a socket with unread input resets it, and the client may then lose the answer.
        let socket = output.as_fd().try_clone_to_owned().map(TcpStream::from);
        if socket.and_then(|socket| socket.shutdown(Shutdown::Write)).is_ok() {
            self.deadline = Deadline::after(LINGER);
            let _ = io::copy(&mut self, &mut io::sink());
        }
    }
}

impl Read for Connection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = PollTimeout::try_from(self.deadline.left().as_millis()).unwrap_or(PollTimeout::MAX);
        if self.deadline.has_passed()
            || poll(&mut [PollFd::new(self.input.as_fd(), PollFlags::POLLIN)], left)? == 0
        {
            return Err(io::ErrorKind::TimedOut.into());
        }
        self.input.read(buffer)
    }
}
