//! The launcher: it becomes a service, or stays as its exit recorder.

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use serde::{Deserialize, Serialize};

use super::detach::{self, Reply};
use super::{signal, spawn, table};
use crate::model::command::Invocation;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::{Exit, Pid, ProcessId};

pub const SUBCOMMAND: &str = "__launch";

#[derive(Debug, Serialize, Deserialize)]
pub struct Order {
    pub instance: Mark,
    pub invocation: Invocation,
    pub log: PathBuf,
    /// Where to record the exit status, if anywhere.
    pub exit_file: Option<PathBuf>,
}

/// Starts a service and returns its main process.
pub fn start(service: &Name, order: &Order) -> Result<ProcessId, String> {
    let mark = if order.exit_file.is_some() { order.instance.attendant() } else { order.instance };
    detach::start(SUBCOMMAND, order, mark, service.as_str())
}

/// The hidden subcommand.
pub fn main() -> io::Result<()> {
    let (order, mut reply): (Order, Reply) = detach::receive()?;
    let failure = match (command(&order), &order.exit_file) {
        (Err(cause), _) => cause,
        (Ok(mut command), None) => {
            reply.send(&table::identify(table::own_pid()));
            spawn::explain(&order.invocation, &command.exec())
        }
        (Ok(mut command), Some(exit_file)) => match command.spawn() {
            Err(error) => spawn::explain(&order.invocation, &error),
            Ok(mut child) => {
                signal::block_all();
                reply.send(&table::identify(Pid(child.id().cast_signed())));
                drop((reply, command));
                // A reader takes a half-written record for none, and asks again while we live.
                return std::fs::write(exit_file, serde_json::to_vec(&Exit::from(child.wait()?))?);
            }
        },
    };
    reply.send(&Err(failure));
    Ok(())
}

fn command(order: &Order) -> Result<Command, String> {
    let mut command = spawn::prepare(&order.invocation, order.instance)?;
    // Appending lets a tick truncate the file under the writer. A log that cannot be opened, as on a
    // full disk, is no reason to stay down: the streams then remain on /dev/null.
    if let Ok(log) =
        File::options().append(true).create(true).mode(0o600).custom_flags(libc::O_NONBLOCK).open(&order.log)
    {
        command.stderr(log.try_clone().map_err(|error| error.to_string())?).stdout(log);
    }
    Ok(command)
}
