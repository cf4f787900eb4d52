//! Starts a copy of tickwarden that outlives this one, to become a service, an exit recorder or a job.
//!
//! The copy gets its order on standard input, where no other user can read it, and answers on standard
//! output. Then it lets go of both, so that it holds nothing of its parent's.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::BorrowedFd;
use std::process::{Child, Stdio};
use std::sync::{Mutex, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::clock::Deadline;
use super::command::Pipes;
use super::socket::passing;
use super::unit::Scope;
use super::{host, signal, spawn};
use crate::model::command::Invocation;
use crate::model::mark::Mark;
use crate::model::process::{Exit, Pid, ProcessId};
use crate::model::shortage::NO_ANSWER;
use crate::model::time::Span;

pub(super) const ANSWER_TIMEOUT: Span = Span::secs(10);

pub type Answer = Result<ProcessId, String>;

/// Runs the hidden `subcommand` with `order` and `sockets`, and returns the process that it reports.
pub fn start(
    subcommand: &str,
    order: &impl Serialize,
    sockets: &[BorrowedFd<'_>],
    mark: Mark,
    scope: Option<Scope<'_>>,
) -> Answer {
    let order = serde_json::to_string(order).map_err(|error| error.to_string())?;
    // The copy may have been killed before it could answer.
    attempt(subcommand, &order, sockets, mark, scope)
        .or_else(|_| attempt(subcommand, &order, sockets, mark, None))?
}

/// The outer error means that the copy never answered, and so started nothing that is still there.
fn attempt(
    subcommand: &str,
    order: &str,
    sockets: &[BorrowedFd<'_>],
    mark: Mark,
    scope: Option<Scope<'_>>,
) -> Result<Answer, String> {
    let argv = [host::own_program().to_string_lossy().into_owned(), subcommand.to_owned()];
    let mut command = spawn::prepare(&Invocation::tool(argv), mark)?;
    passing::bequeath(&mut command, sockets);
    let command = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child =
        command.spawn().map_err(|error| format!("cannot run {}: {error}", host::own_program().display()))?;
    // It does nothing until it has its order.
    if let Some(scope) = scope {
        scope.give_to(Pid(child.id().cast_signed()), mark);
    }
    let mut pipes = Pipes::of(&mut child, order);
    let ended =
        pipes.pump_until(Deadline::after(ANSWER_TIMEOUT), |pipes| pipes.stdout_is_closed().then_some(()));
    let output = pipes.into_output(Exit::Unknown);
    let answer = answer_or_kill(&output.stdout, ended, || {
        let _ = child.kill();
        signal::kill_family_of_child(mark.family(), &child);
    });
    reap_later(child);
    let lack = || super::shortage::present().map(|lack| format!(": {lack}")).unwrap_or_default();
    answer.ok_or_else(|| format!("the launcher {}{}", output.summary(), lack()))
}

/// The last answer among a launcher's `lines`. One that has given none is killed. So is one that has not `closed` its
/// line, since its `exec` has not returned.
pub(super) fn answer_or_kill(lines: &str, closed: Option<()>, kill: impl FnOnce()) -> Option<Answer> {
    let answer: Option<Answer> = lines.lines().last().and_then(|line| serde_json::from_str(line).ok());
    if answer.is_none() || closed.is_none() {
        kill();
    }
    let stuck = || format!("{NO_ANSWER} while it loads the program");
    answer.map(|answer| answer.and_then(|process| closed.map(|()| process).ok_or_else(stuck)))
}

/// A command that runs for long, such as `update start`, would otherwise collect zombies.
fn reap_later(child: Child) {
    static CHILDREN: Mutex<Vec<Child>> = Mutex::new(Vec::new());
    let mut children = CHILDREN.lock().unwrap_or_else(PoisonError::into_inner);
    children.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
    children.push(child);
}

/// The copy's line back to its parent. It closes on `exec` or on drop, which tells the parent to go on.
pub struct Reply(File);

/// In the copy: takes the order, and points the standard streams at `/dev/null`.
pub fn receive<T: DeserializeOwned>() -> io::Result<(T, Reply)> {
    let order = serde_json::from_str(&io::read_to_string(io::stdin())?)?;
    let reply = Reply(rustix::io::fcntl_dupfd_cloexec(io::stdout(), passing::OUT_OF_THE_WAY)?.into());
    let null = File::options().read(true).write(true).open("/dev/null")?;
    nix::unistd::dup2_stdin(&null)?;
    nix::unistd::dup2_stdout(&null)?;
    nix::unistd::dup2_stderr(&null)?;
    Ok((order, reply))
}

impl Reply {
    /// A later answer replaces an earlier one. If the parent has been killed, nobody needs it.
    pub fn send(&mut self, answer: &Answer) {
        let _ = self.0.write_all(format!("{}\n", serde_json::json!(answer)).as_bytes());
    }
}
