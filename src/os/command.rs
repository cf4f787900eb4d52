//! Runs a command to its end, with a timeout and a cap on its output.

use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::process::{Child, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::clock::{self, Deadline, Pace};
use super::{signal, spawn};
use crate::model::command::{Invocation, Output};
use crate::model::mark::{Fingerprint, Mark, MarkOwner, Purpose};
use crate::model::process::Exit;
use crate::model::size::Size;
use crate::model::time::Span;

/// How much of the end of each output stream is kept.
pub const MAX_OUTPUT: Size = Size::kib(64);

/// What becomes of the processes that a command leaves behind when it ends by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leftovers {
    Kill,
    Keep,
}

/// A mark for a command that is never recorded.
pub fn fresh_mark(owner: MarkOwner) -> Mark {
    static FIRST: OnceLock<u64> = OnceLock::new();
    static USED: AtomicU64 = AtomicU64::new(0);
    let first =
        FIRST.get_or_init(|| Fingerprint::of([format!("{} {}", std::process::id(), clock::uptime())]).0);
    owner.mark(first.wrapping_add(USED.fetch_add(1, Ordering::Relaxed)))
}

/// Runs one of the system's own tools, such as `systemctl`.
pub fn run_tool(invocation: &Invocation) -> Output {
    run_tool_for(invocation, Span::secs(20))
}

pub fn run_tool_for(invocation: &Invocation, timeout: Span) -> Output {
    run(invocation, timeout, fresh_mark(MarkOwner::new("/".as_ref(), Purpose::Hook)), Leftovers::Keep)
}

/// At the timeout the whole tree dies, whatever `leftovers` says.
pub fn run(invocation: &Invocation, timeout: Span, mark: Mark, leftovers: Leftovers) -> Output {
    run_watched(invocation, timeout, mark, leftovers, None)
}

/// Is given what a command prints as it comes, in whole lines.
pub type Watcher<'a> = &'a dyn Fn(&str);

pub fn run_watched(
    invocation: &Invocation,
    timeout: Span,
    mark: Mark,
    leftovers: Leftovers,
    watcher: Option<Watcher<'_>>,
) -> Output {
    let spawned = spawn::prepare(invocation, mark).and_then(|mut command| {
        command.stdin(Stdio::piped());
        if invocation.log.is_none() {
            command.stdout(Stdio::piped()).stderr(Stdio::piped());
        }
        command.spawn().map_err(|error| spawn::explain(invocation, &error))
    });
    let mut child = match spawned {
        Ok(child) => child,
        Err(cause) => return Output::silent(Exit::unstarted(cause)),
    };
    let mut pipes = Pipes::of(&mut child, invocation.stdin.as_deref().unwrap_or_default());
    pipes.watcher = watcher;
    pipes.stdout.limit = invocation.stdout_limit.unwrap_or(MAX_OUTPUT);
    let exit =
        pipes.pump_until(Deadline::after(timeout), |_| child.try_wait().ok().flatten().map(Exit::from));
    if exit.is_none() || leftovers == Leftovers::Kill {
        signal::kill_family_of_child(mark, &child);
    }
    if exit.is_none() {
        let _ = child.kill();
        let _ = child.try_wait();
    }
    let output = pipes.into_output(exit.unwrap_or(Exit::TimedOut(timeout)));
    let shortage = (!output.exit.is_success()).then(super::shortage::present_for_commands).flatten();
    Output { shortage: shortage.map(Into::into), ..output }
}

/// A child's three streams, served without ever blocking on one of them.
pub(super) struct Pipes<'a> {
    input: Option<std::fs::File>,
    unsent: &'a [u8],
    stdout: Capture,
    stderr: Capture,
    watcher: Option<Watcher<'a>>,
}

struct Capture {
    pipe: Option<std::fs::File>,
    bytes: Vec<u8>,
    limit: Size,
    /// How many bytes at the end the watcher has not had.
    unwatched: usize,
}

fn nonblocking(pipe: Option<impl Into<OwnedFd>>) -> Option<std::fs::File> {
    let pipe = pipe?.into();
    fcntl(&pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).ok()?;
    Some(pipe.into())
}

impl<'a> Pipes<'a> {
    pub fn of(child: &mut Child, input: &'a str) -> Pipes<'a> {
        Pipes {
            input: nonblocking(child.stdin.take()),
            unsent: input.as_bytes(),
            stdout: Capture::of(child.stdout.take()),
            stderr: Capture::of(child.stderr.take()),
            watcher: None,
        }
    }

    pub fn stdout_is_closed(&self) -> bool {
        self.stdout.pipe.is_none()
    }

    /// Moves data until `done` has an answer or the deadline passes.
    pub fn pump_until<T>(
        &mut self,
        deadline: Deadline,
        mut done: impl FnMut(&Self) -> Option<T>,
    ) -> Option<T> {
        let mut pace = Pace::default();
        loop {
            self.pump();
            if let Some(answer) = done(self) {
                return Some(answer);
            }
            if deadline.has_passed() {
                return None;
            }
            let readers =
                [&self.stdout.pipe, &self.stderr.pipe].into_iter().flatten().map(|p| (p, PollFlags::POLLIN));
            let writer = self.input.iter().map(|pipe| (pipe, PollFlags::POLLOUT));
            let mut fds: Vec<_> =
                readers.chain(writer).map(|(pipe, flags)| PollFd::new(pipe.as_fd(), flags)).collect();
            let pause = u8::try_from(pace.next_pause().as_millis()).unwrap_or(u8::MAX);
            // A pipe that closes means that the end is near.
            if poll(&mut fds, PollTimeout::from(pause)).is_ok_and(|ready| ready > 0) {
                pace = Pace::default();
            }
        }
    }

    fn pump(&mut self) {
        if let Some(input) = &mut self.input {
            match input.write(self.unsent) {
                Ok(sent) => self.unsent = &self.unsent[sent..],
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(_) => self.unsent = &[],
            }
        }
        if self.unsent.is_empty() {
            self.input = None;
        }
        self.stdout.drain(self.watcher);
        self.stderr.drain(self.watcher);
    }

    pub fn into_output(mut self, exit: Exit) -> Output {
        self.pump();
        for stream in [&mut self.stdout, &mut self.stderr] {
            stream.show(self.watcher, stream.unwatched);
        }
        Output { stdout: self.stdout.text(), stderr: self.stderr.text(), ..Output::silent(exit) }
    }
}

impl Capture {
    fn of(pipe: Option<impl Into<OwnedFd>>) -> Capture {
        Capture { pipe: nonblocking(pipe), bytes: Vec::new(), limit: MAX_OUTPUT, unwatched: 0 }
    }

    /// Gives the watcher the next `count` bytes.
    fn show(&mut self, watcher: Option<Watcher<'_>>, count: usize) {
        let start = self.bytes.len() - self.unwatched;
        self.unwatched -= count;
        if let Some(watcher) = watcher.filter(|_| count > 0) {
            watcher(&String::from_utf8_lossy(&self.bytes[start..start + count]));
        }
    }

    /// Reads what is there, but only so much: a flood must not keep the caller from its deadline.
    fn drain(&mut self, watcher: Option<Watcher<'_>>) {
        let before = self.bytes.len();
        let Some(pipe) = &mut self.pipe else { return };
        const MOST: u64 = 1 << 20;
        match pipe.take(MOST).read_to_end(&mut self.bytes) {
            Ok(read) if read as u64 == MOST => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            _ => self.pipe = None,
        }
        self.unwatched += self.bytes.len() - before;
        let unwatched = &self.bytes[self.bytes.len() - self.unwatched..];
        let lines = unwatched.iter().rposition(|byte| b"\n\r".contains(byte)).map_or(0, |last| last + 1);
        // A line that does not fit is given in parts.
        let fits = self.unwatched - lines <= self.limit.as_usize();
        self.show(watcher, if fits { lines } else { self.unwatched });
        self.bytes.drain(..self.bytes.len().saturating_sub(self.limit.as_usize()));
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_capped_and_unread_input_blocks_nothing() {
        let mut invocation =
            Invocation::tool(["sh", "-c", "head -c 5000000 /dev/zero; echo end; echo why >&2; exit 4"]);
        invocation.stdin = Some("x".repeat(1 << 20));
        let output = run_tool(&invocation);
        assert_eq!((output.stdout.len(), output.stdout.ends_with("end\n")), (MAX_OUTPUT.as_usize(), true));
        assert_eq!(output.summary(), "exited with status 4: why");
    }
}
