//! The launcher: it becomes a service, or stays as its exit recorder.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use serde::{Deserialize, Serialize};

use super::detach::{self, Reply};
use super::{host, mark, signal, spawn, table};
use crate::model::action::ExitRecord;
use crate::model::command::{Input, Invocation};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::{Exit, Pid};
use crate::model::service::StopRule;
use crate::model::timer::{Scheduler, Timer};

pub const SUBCOMMAND: &str = "__launch";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LaunchOrder {
    pub instance: Mark,
    pub invocation: Invocation,
    #[serde(default)]
    pub input: Input,
    /// Where the exit status is recorded, by systemd or by a recorder.
    pub exit_file: PathBuf,
    /// Whether the launcher stays as a recorder if systemd does not take the service.
    pub exit: ExitRecord,
    pub state_dir: PathBuf,
}

/// A launcher that systemd starts has the manager's variables, and the service must get the caller's.
#[derive(Serialize, Deserialize)]
struct UnitOrder {
    order: LaunchOrder,
    variables: Vec<(OsString, OsString)>,
}

/// Starts a service and returns its main process. With a systemd timer it gets a unit of its own, unless the
/// manager is missing, old or refuses.
pub fn start(service: &Name, order: &LaunchOrder, stop: StopRule, timer: Option<&Timer>) -> detach::Answer {
    let in_unit = timer
        .filter(|timer| timer.scheduler == Scheduler::Systemd)
        .and_then(|timer| start_in_unit(service, order, stop, timer));
    in_unit.unwrap_or_else(|| {
        let mark =
            if order.exit == ExitRecord::Keep { order.instance.helper_process() } else { order.instance };
        detach::start(SUBCOMMAND, order, mark, service.as_str())
    })
}

#[cfg(target_os = "linux")]
fn start_in_unit(
    service: &Name,
    order: &LaunchOrder,
    stop: StopRule,
    timer: &Timer,
) -> Option<detach::Answer> {
    let launcher =
        [host::own_program().to_string_lossy().into_owned(), SUBCOMMAND.into(), order.instance.to_string()];
    let request = super::unit::command(timer, service, order.instance, stop, &launcher);
    let with_variables = UnitOrder { order: order.clone(), variables: std::env::vars_os().collect() };
    super::handover::offer(&request, order.instance, &serde_json::to_vec(&with_variables).ok()?)
}

#[cfg(not(target_os = "linux"))]
fn start_in_unit(_: &Name, _: &LaunchOrder, _: StopRule, _: &Timer) -> Option<detach::Answer> {
    None
}

/// The hidden subcommand. An exit recorder returns the state directory once it has done its work.
pub fn main() -> io::Result<Option<PathBuf>> {
    let (order, mut reply): (LaunchOrder, Reply) = detach::receive()?;
    if order.exit == ExitRecord::Skip {
        become_service(&order, &mut reply);
        return Ok(None);
    }
    let spawned = prepare(&order)
        .and_then(|mut command| command.spawn().map_err(|error| spawn::explain(&order.invocation, &error)));
    let mut child = match spawned {
        Ok(child) => child,
        Err(cause) => {
            reply.send(&Err(cause));
            return Ok(None);
        }
    };
    signal::block_all();
    reply.send(&table::identify(Pid(child.id().cast_signed())));
    drop(reply);
    // A reader takes a half-written record for none, and asks again while we live.
    let _ = std::fs::write(&order.exit_file, serde_json::to_vec(&Exit::from(child.wait()?))?);
    Ok(Some(order.state_dir))
}

/// The hidden subcommand, as the main process of a unit.
pub fn main_in_unit(instance: &str) -> io::Result<()> {
    let instance: Mark = instance.parse().map_err(io::Error::other)?;
    // Before the order is taken, so that whoever comes after a killed parent finds this process.
    mark::wear(instance);
    #[cfg(target_os = "linux")]
    super::handover::accept(instance)?;
    let (UnitOrder { order, variables }, mut reply) = detach::receive()?;
    host::clear_variables();
    host::set_variables(variables);
    // The empty file says that a record will come.
    let _ = File::options().write(true).create(true).truncate(true).mode(0o600).open(&order.exit_file);
    become_service(&order, &mut reply);
    std::fs::remove_file(&order.exit_file)
}

fn prepare(order: &LaunchOrder) -> Result<Command, String> {
    let mut command = spawn::prepare(&order.invocation, order.instance)?;
    if order.input == Input::Open {
        let pipe = spawn::endless_input(&order.exit_file.with_extension("stdin"));
        command.stdin(pipe.map_err(|error| format!("cannot make its standard input: {error}"))?);
    }
    Ok(command)
}

/// Returns only if the program could not be started.
fn become_service(order: &LaunchOrder, reply: &mut Reply) {
    let failure = match prepare(order) {
        Err(cause) => cause,
        Ok(mut command) => {
            reply.send(&table::identify(table::own_pid()));
            spawn::explain(&order.invocation, &command.exec())
        }
    };
    reply.send(&Err(failure));
}
