//! Has systemd hold a shared socket, in the descriptor store of a unit that has no process.
//!
//! systemd gives a stored descriptor only to that unit's command. So the unit is restarted to get it, and its command
//! passes it on and ends. A socket unit would not do: it cannot take over a socket that is open already, it removes
//! whatever is at a Unix socket's path, and each start of its service makes the socket blocking for all that have it.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixDatagram;

use super::manager::{Unit, Value};
use super::{Manager, ManagerError, channel, hook, runtime_folder};
use crate::model::socket::SocketAddress;
use crate::model::time::Span;
use crate::model::timer::{Level, Timer};
use crate::os::host;
use crate::os::socket::passing;

/// The hidden subcommand that the unit runs. Its argument is the key.
pub const SUBCOMMAND: &str = "__socket";
const PATIENCE: Span = Span::secs(10);

fn name(key: &str) -> String {
    format!("tickwarden-socket.{key}")
}

/// It does not ask the manager, which may be slow.
pub fn is_loaded(level: Level, key: &str) -> bool {
    runtime_folder(level).join(format!("systemd/transient/{}.service", name(key))).exists()
}

/// Meets the unit's command, gives it `socket`, and returns the one that it had.
fn exchange(
    manager: &Manager,
    key: &str,
    ask: impl FnOnce() -> Result<String, ManagerError>,
    socket: Option<BorrowedFd<'_>>,
) -> Result<Option<OwnedFd>, String> {
    let line = channel::meet(manager, &name(key), ask)?;
    let talk = || {
        line.set_read_timeout(Some(PATIENCE.into()))?;
        passing::send(&line, b" ", socket.as_slice())?;
        passing::receive(&line)
    };
    talk().map(|mut sockets| sockets.pop()).map_err(|error| format!("its unit did not answer: {error}"))
}

pub fn store(
    manager: &Manager,
    timer: &Timer,
    key: &str,
    address: &SocketAddress,
    socket: BorrowedFd<'_>,
) -> Result<(), String> {
    let program =
        hook::link_to_this_program(timer.level, &timer.state_dir).map_err(|error| error.to_string())?;
    let port = address.port().map_or("a Unix socket".into(), |port| format!("port {port}"));
    let unit = Unit::service(name(key), format!("tickwarden: holds {port}"))
        .with("Type", Value::text("oneshot"))
        .with("RemainAfterExit", Value::Flag(true))
        .with("ExecStart", Value::Command(vec![program, SUBCOMMAND.into(), key.into()]))
        .with("NotifyAccess", Value::text("main"))
        .with("FileDescriptorStoreMax", Value::Count(1))
        .with("StartLimitIntervalUSec", Value::Time(Span::ZERO))
        .with("LogLevelMax", Value::Number(super::NOTICE));
    exchange(manager, key, || manager.start_at_once(&unit).map(|()| unit.name.clone()), Some(socket))?;
    let is_stored =
        || manager.stored_descriptors(&unit.name).map(|count| (count > 0).then_some(())).transpose();
    manager.deadline.poll(is_stored).unwrap_or(Err(ManagerError::Silent)).map_err(|error| error.to_string())
}

/// `None` if the unit has no socket. The error means that this cannot be told.
pub fn fetch(manager: &Manager, key: &str, state_dir: &std::path::Path) -> Result<Option<OwnedFd>, String> {
    // The binary that has made the unit may be gone.
    hook::link_to_this_program(manager.level, state_dir).map_err(|error| error.to_string())?;
    let unit = format!("{}.service", name(key));
    exchange(manager, key, || manager.restart(&unit).map(|()| unit.clone()), None)
}

pub fn release(manager: &Manager, key: &str) -> Result<(), String> {
    match manager.stop(&format!("{}.service", name(key))) {
        Ok(()) | Err(ManagerError::NoSuchUnit) => {}
        Err(error) => return Err(error.to_string()),
    }
    let is_gone = manager.deadline.poll(|| (!is_loaded(manager.level, key)).then_some(()));
    is_gone.ok_or_else(|| ManagerError::Silent.to_string())
}

/// The hidden subcommand. It must not fail when nobody waits for it, as after `systemctl restart`, or the socket is lost.
pub fn main(key: &str) {
    let stored = passing::from_systemd();
    let talk = || {
        let line = channel::connect(&name(key))?;
        line.set_read_timeout(Some(PATIENCE.into()))?;
        if let Some((new, manager)) = passing::receive(&line)?.pop().zip(host::variable("NOTIFY_SOCKET")) {
            let notice = UnixDatagram::unbound()?;
            notice.connect(manager)?;
            passing::send(&notice, b"FDSTORE=1\nFDPOLL=0", &[new.as_fd()])?;
        }
        passing::send(&line, b" ", stored.as_ref().map(AsFd::as_fd).as_slice())
    };
    let _: io::Result<()> = talk();
}
