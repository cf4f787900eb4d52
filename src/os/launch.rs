//! The launcher: it becomes a service, or stays as its exit recorder.

use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Command, ExitStatus};

use nix::errno::Errno;
use nix::unistd::ForkResult;
use serde::{Deserialize, Serialize};

use super::clock::Deadline;
use super::detach::{self, Reply};
use super::socket::passing;
use super::unit::end::{self, Writer};
use super::unit::{self, Manager, Scope};
use super::{host, mark, signal, spawn, table};
use crate::config::Config;
use crate::foreign;
use crate::model::action::{ExitRecord, Launch};
use crate::model::command::{Input, Invocation};
use crate::model::mark::Mark;
use crate::model::process::Exit;
use crate::model::shortage::SHUTTING_DOWN;
use crate::model::state::State;
use crate::model::time::Span;
use crate::model::timer::Timer;

pub const SUBCOMMAND: &str = "__launch";
const LEAST_PATIENCE: Span = Span::secs(5);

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
    /// The last descriptor that comes with the order is its log.
    #[serde(default)]
    has_log: bool,
}

/// What the launches of one round share, where a systemd timer is installed.
pub struct Units {
    timer: Timer,
    manager: Manager,
    is_shutting_down: bool,
}

impl Units {
    /// A manager that is slow is waited for, but only so long that a direct start still fits in before `deadline`.
    pub fn open(
        timer: Timer,
        config: &Config,
        load_state: impl FnOnce() -> Option<State>,
        deadline: Deadline,
    ) -> Units {
        let patience = Span::millis(deadline.left().as_millis() / 4 * 3).max(LEAST_PATIENCE);
        let manager = Manager::new(timer.level, Deadline::after(patience));
        let is_shutting_down = manager.is_shutting_down() == Ok(true);
        if !is_shutting_down {
            // `doctor` tells of a failure.
            let _ = unit::prepare_shutdown(&manager, &timer, config, load_state);
        }
        Units { timer, manager, is_shutting_down }
    }

    /// The error says why nothing has been started.
    fn start(
        &self,
        launch: &Launch,
        order: &LaunchOrder,
        sockets: &[BorrowedFd<'_>],
    ) -> Result<detach::Answer, String> {
        // A sandbox may hide the state directory from the launcher.
        let is_confined = !launch.unit_settings.is_empty();
        let log = is_confined.then(|| spawn::open_service_log(&order.invocation)).flatten();
        if is_confined {
            end::expect_record(&order.exit_file, Writer::Hook);
        }
        let with_variables = UnitOrder {
            order: order.clone(),
            variables: std::env::vars_os().collect(),
            has_log: log.is_some(),
        };
        let bytes = serde_json::to_vec(&with_variables).map_err(|error| error.to_string())?;
        let ask = || unit::start_service(&self.manager, &self.timer, launch, SUBCOMMAND);
        let descriptors = [sockets, log.as_ref().map(AsFd::as_fd).as_slice()].concat();
        let answer = unit::channel::offer(&self.manager, ask, order.instance, &bytes, &descriptors);
        answer.map_err(|cause| {
            end::read(&order.exit_file).filter(|_| is_confined).map_or(cause, |it| explain_early_end(&it))
        })
    }
}

/// Why the launcher of a unit with settings has ended before it had its order. systemd.exec(5) lists the statuses.
fn explain_early_end(exit: &Exit) -> String {
    const NO_NAMESPACE: i32 = 226;
    match exit {
        Exit::Code(NO_NAMESPACE) => {
            "systemd could not set up its sandbox; a path in it may be missing".into()
        }
        Exit::Code(end::CANNOT_EXECUTE) => {
            "systemd cannot run tickwarden's binary, which the sandbox may hide".into()
        }
        Exit::Signal(libc::SIGSYS) => "SystemCallFilter forbids a call that its launcher makes".into(),
        other => format!("its unit {other} before the program ran; systemd's journal says why"),
    }
}

pub struct Launched {
    pub leader: detach::Answer,
    /// Why it was started directly, although there are `Units`.
    pub no_unit: Option<String>,
    /// The unit's settings that are not in force.
    pub unenforced: Vec<String>,
}

impl Launched {
    pub fn failed(cause: String) -> Launched {
        Launched { leader: Err(cause), no_unit: None, unenforced: Vec::new() }
    }
}

/// Starts a service, in a unit of its own if that can be had. One that has settings for its unit starts in no other way.
pub fn start(
    launch: &Launch,
    order: &LaunchOrder,
    sockets: &[BorrowedFd<'_>],
    units: Option<&Units>,
) -> Launched {
    if units.is_some_and(|units| units.is_shutting_down) {
        return Launched::failed(SHUTTING_DOWN.into());
    }
    // The launcher would find that out too, but only after a wait of its own.
    let Invocation { cwd, env_files, log, .. } = &order.invocation;
    if let Err(error) = env_files.iter().chain([cwd]).chain(log).try_for_each(|path| foreign::check(path)) {
        return Launched::failed(error.to_string());
    }
    let settings = &launch.unit_settings;
    let no_unit = match units.map(|units| (units.start(launch, order, sockets), units.timer.level)) {
        Some((Ok(Ok(leader)), level)) => {
            let unenforced = unit::enforced::lacking(settings, leader.pid, level);
            return Launched { leader: Ok(leader), no_unit: None, unenforced };
        }
        Some((Ok(Err(cause)), _)) if settings.is_empty() => return Launched::failed(cause),
        Some((Ok(Err(cause)) | Err(cause), _)) => Some(cause),
        None => None,
    };
    if !settings.is_empty() {
        let cause = no_unit.unwrap_or("no systemd timer is installed".into());
        return Launched::failed(format!("with its `systemd` settings, {cause}"));
    }
    let mark = if order.exit == ExitRecord::Keep { order.instance.helper_process() } else { order.instance };
    let scope = Scope { label: launch.service.as_str(), state_dir: &order.state_dir };
    Launched {
        leader: detach::start(SUBCOMMAND, order, sockets, mark, Some(scope)),
        no_unit,
        unenforced: Vec::new(),
    }
}

/// The hidden subcommand. An exit recorder returns the state directory once it has done its work.
pub fn main() -> io::Result<Option<PathBuf>> {
    let sockets = passing::inherited();
    let (order, mut reply): (LaunchOrder, Reply) = detach::receive()?;
    if order.exit == ExitRecord::Skip {
        become_service(&order, &sockets, None, &mut reply);
        return Ok(None);
    }
    signal::block_all();
    end::expect_record(&order.exit_file, Writer::Recorder);
    // `LISTEN_PID` is known only to the process that becomes the service, so that one prepares its own command.
    // SAFETY: this process has only one thread so far.
    let child = match unsafe { nix::unistd::fork() } {
        Ok(ForkResult::Parent { child }) => child,
        forked => {
            match forked {
                Err(error) => reply.send(&Err(spawn::explain(&order.invocation, &error.into()))),
                Ok(_) => become_service(&order, &sockets, None, &mut reply),
            }
            let _ = std::fs::remove_file(&order.exit_file);
            std::process::exit(end::CANNOT_EXECUTE)
        }
    };
    drop((reply, sockets));
    let mut status = 0;
    // SAFETY: the pointer is to an integer that outlives the call. No signal can interrupt it, since all are blocked.
    Errno::result(unsafe { libc::waitpid(child.as_raw(), &raw mut status, 0) })?;
    let exit = Exit::from(ExitStatus::from_raw(status));
    if exit == Exit::Code(end::CANNOT_EXECUTE) && !order.exit_file.exists() {
        return Ok(None);
    }
    // The disk may have been full at the start.
    if !order.exit_file.exists() {
        end::expect_record(&order.exit_file, Writer::Recorder);
    }
    let _ = end::record(&order.exit_file, &exit);
    Ok(Some(order.state_dir))
}

/// The hidden subcommand, as the main process of a unit.
pub fn main_in_unit(instance: &str) -> io::Result<()> {
    let instance: Mark = instance.parse().map_err(io::Error::other)?;
    // Before the order is taken, so that whoever comes after a killed parent finds this process.
    mark::wear(instance);
    let Ok(mut sockets) = unit::channel::accept(instance) else { std::process::exit(end::NO_ORDER) };
    let (UnitOrder { order, variables, has_log }, mut reply) = detach::receive()?;
    let log = sockets.pop_if(|_| has_log);
    host::clear_variables();
    host::set_variables(variables);
    end::expect_record(&order.exit_file, Writer::Hook);
    become_service(&order, &sockets, log, &mut reply);
    std::fs::remove_file(&order.exit_file)
}

fn prepare(order: &LaunchOrder, sockets: &[OwnedFd], log: Option<OwnedFd>) -> Result<Command, String> {
    let mut command = spawn::prepare(&order.invocation, order.instance)?;
    if let Some(log) = log {
        command
            .stdout(log.try_clone().map_err(|error| format!("cannot give it its log: {error}"))?)
            .stderr(log);
    }
    if order.input == Input::Open {
        let pipe = spawn::endless_input(&order.exit_file.with_extension("stdin"));
        command.stdin(pipe.map_err(|error| format!("cannot make its standard input: {error}"))?);
    }
    if !sockets.is_empty() {
        passing::give_to_program(&mut command, sockets)
            .map_err(|error| format!("cannot give it its sockets: {error}"))?;
    }
    Ok(command)
}

/// Returns only if the program could not be started.
fn become_service(order: &LaunchOrder, sockets: &[OwnedFd], log: Option<OwnedFd>, reply: &mut Reply) {
    let failure = match prepare(order, sockets, log) {
        Err(cause) => cause,
        Ok(mut command) => {
            reply.send(&table::identify(table::own_pid()));
            spawn::explain(&order.invocation, &command.exec())
        }
    };
    reply.send(&Err(failure));
}
