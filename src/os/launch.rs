//! The launcher: it becomes a service, or stays as its exit recorder.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::detach::{self, Reply};
use super::{signal, spawn, table};
use crate::model::command::Invocation;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::{Exit, Pid, ProcessId};

pub const SUBCOMMAND: &str = "__launch";

#[derive(Debug, Serialize, Deserialize)]
pub struct LaunchOrder {
    pub instance: Mark,
    pub invocation: Invocation,
    /// Where to record the exit status, if anywhere.
    pub exit_file: Option<PathBuf>,
}

/// Starts a service and returns its main process.
pub fn start(service: &Name, order: &LaunchOrder) -> Result<ProcessId, String> {
    let mark = if order.exit_file.is_some() { order.instance.helper_process() } else { order.instance };
    detach::start(SUBCOMMAND, order, mark, service.as_str())
}

/// The hidden subcommand.
pub fn main() -> io::Result<()> {
    let (order, mut reply): (LaunchOrder, Reply) = detach::receive()?;
    let failure = match (spawn::prepare(&order.invocation, order.instance), &order.exit_file) {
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
