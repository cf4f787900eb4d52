//! systemd's D-Bus calls, as org.freedesktop.systemd1(5) describes them.

use std::net::IpAddr;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use dbus::Message;
use dbus::arg::{AppendAll, Arg, Get, ReadAll, RefArg, Variant};
use dbus::channel::Channel;
use nix::sys::socket::{getsockopt, sockopt};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::manager::{ManagerError, Unit, Value};
use crate::foreign;
use crate::model::process::Pid;
use crate::model::time::Span;
use crate::model::unit_settings::{BindMount, PropertyValue};
use crate::os::clock::Deadline;

const SYSTEMD: &str = "org.freedesktop.systemd1";
const ROOT: &str = "/org/freedesktop/systemd1";
const MANAGER: &str = "org.freedesktop.systemd1.Manager";
/// A command that has waited for a manager in vain remembers that for so long.
const SILENCE: Span = Span::mins(1);
/// `MS_REC`, as in a unit file by default.
const WITH_SUBMOUNTS: u64 = 0x4000;

/// Until when, and how long it has waited. Only a caller with more patience waits again.
static SILENT: Mutex<Option<(Deadline, Span)>> = Mutex::new(None);

type Answer<T = ()> = Result<T, ManagerError>;

pub(super) struct Bus {
    channel: Arc<Mutex<Channel>>,
    deadline: Deadline,
}

/// The library's own timeout covers neither connecting nor logging in.
fn in_time<T: Send + 'static>(
    deadline: Deadline,
    wait: impl FnOnce() -> Answer<T> + Send + 'static,
) -> Answer<T> {
    let silent = || SILENT.lock().unwrap_or_else(PoisonError::into_inner);
    let patience = deadline.left().max(Span::secs(1));
    if silent().is_some_and(|(until, waited)| !until.has_passed() && patience <= waited + Span::secs(1)) {
        return Err(ManagerError::Silent);
    }
    foreign::within(patience, wait).unwrap_or_else(|| {
        *silent() = Some((Deadline::after(SILENCE), patience));
        Err(ManagerError::Silent)
    })
}

impl From<dbus::Error> for ManagerError {
    fn from(error: dbus::Error) -> ManagerError {
        let message = error.message().unwrap_or_default().to_owned();
        match error.name().and_then(|name| name.rsplit('.').next()) {
            Some("NoSuchUnit" | "UnknownObject") => ManagerError::NoSuchUnit,
            Some("NoReply" | "Disconnected") => ManagerError::Unreachable(message),
            _ => ManagerError::Refused(message),
        }
    }
}

fn setting(value: PropertyValue) -> Box<dyn RefArg> {
    let network = |(address, length): (IpAddr, u8)| match address {
        IpAddr::V4(it) => (libc::AF_INET, it.octets().to_vec(), u32::from(length)),
        IpAddr::V6(it) => (libc::AF_INET6, it.octets().to_vec(), u32::from(length)),
    };
    let mount = |it: BindMount| (it.source, it.target, it.is_optional, WITH_SUBMOUNTS);
    match value {
        PropertyValue::Flag(flag) => Box::new(flag),
        PropertyValue::Text(text) => Box::new(text),
        PropertyValue::Signed(number) => Box::new(number),
        PropertyValue::Fraction(fraction) => Box::new(fraction),
        PropertyValue::Amount(amount) => Box::new(amount),
        PropertyValue::Words(words) => Box::new(words),
        PropertyValue::Filter { allows, words } => Box::new((allows, words)),
        PropertyValue::Bits(bits) => Box::new(bits),
        PropertyValue::Pairs(pairs) => Box::new(pairs),
        PropertyValue::Rates(rates) => Box::new(rates),
        PropertyValue::Networks(networks) => Box::new(Vec::from_iter(networks.into_iter().map(network))),
        PropertyValue::Mounts(mounts) => Box::new(Vec::from_iter(mounts.into_iter().map(mount))),
    }
}

fn properties(unit: &Unit) -> Vec<(&str, Variant<Box<dyn RefArg>>)> {
    let micros = |span: Span| span.as_millis().saturating_mul(1000);
    let boxed = |value: Value| -> Box<dyn RefArg> {
        match value {
            Value::Text(text) => Box::new(text),
            Value::Flag(flag) => Box::new(flag),
            Value::Number(number) => Box::new(number),
            Value::Count(count) => Box::new(count),
            Value::Time(span) => Box::new(micros(span)),
            Value::Units(names) => Box::new(names),
            Value::Process(pid) => Box::new(vec![pid.0.cast_unsigned()]),
            Value::Command(argv) => Box::new(vec![(argv.first().cloned().unwrap_or_default(), argv, false)]),
            Value::Setting(value) => setting(value),
            Value::Delay(span) => Box::new(vec![("OnActiveSec".to_owned(), micros(span))]),
        }
    };
    unit.properties.iter().map(|(name, value)| (name.as_str(), Variant(boxed(value.clone())))).collect()
}

impl Bus {
    pub fn connect(socket: &Path, deadline: Deadline) -> Answer<Bus> {
        let path = percent_encode(socket.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC).to_string();
        in_time(deadline, move || {
            let channel = Channel::open_private(&format!("unix:path={path}"))
                .map_err(|error| ManagerError::Unreachable(error.message().unwrap_or_default().into()))?;
            Ok(Bus { channel: Arc::new(channel.into()), deadline })
        })
    }

    /// The process that listens there.
    pub fn peer(socket: &Path, deadline: Deadline) -> Option<Pid> {
        let socket = socket.to_owned();
        let stream = foreign::within(deadline.left(), move || UnixStream::connect(socket))?.ok()?;
        getsockopt(&stream, sockopt::PeerCredentials).ok().map(|peer| Pid(peer.pid()))
    }

    fn call<T: ReadAll>(
        &self,
        path: &str,
        [interface, method]: [&str; 2],
        body: impl AppendAll,
    ) -> Answer<T> {
        let mut request =
            Message::new_method_call(SYSTEMD, path, interface, method).map_err(ManagerError::Refused)?;
        request.append_all(body);
        let (channel, patience) = (self.channel.clone(), self.deadline.left() + SILENCE);
        let reply = in_time(self.deadline, move || {
            let channel = channel.lock().unwrap_or_else(PoisonError::into_inner);
            let reply = channel.send_with_reply_and_block(request, patience.into());
            // systemd tells of every change to every unit, unasked.
            while channel.pop_message().is_some() {}
            Ok(reply?)
        })?;
        Ok(reply.read_all()?)
    }

    fn property<T: Arg + for<'a> Get<'a>>(&self, path: &str, interface: &str, name: &str) -> Answer<T> {
        let which = (format!("{SYSTEMD}.{interface}"), name);
        let (Variant(value),) = self.call(path, ["org.freedesktop.DBus.Properties", "Get"], which)?;
        Ok(value)
    }

    fn path_of(&self, unit: &str) -> Answer<dbus::Path<'static>> {
        self.call(ROOT, [MANAGER, "GetUnit"], (unit,)).map(|(path,)| path)
    }

    pub fn start(&self, unit: &Unit, mode: &str, other: Option<&Unit>) -> Answer {
        let others = Vec::from_iter(other.map(|it| (it.name.as_str(), properties(it))));
        self.call(ROOT, [MANAGER, "StartTransientUnit"], (unit.name.as_str(), mode, properties(unit), others))
    }

    /// A job for a unit that is defined already.
    pub fn queue(&self, method: &str, unit: &str, mode: &str) -> Answer {
        self.call(ROOT, [MANAGER, method], (unit, mode))
    }

    pub fn stored_descriptors(&self, unit: &str) -> Answer<u32> {
        self.property(&self.path_of(unit)?, "Service", "NFileDescriptorStore")
    }

    pub fn is_active_or_queued(&self, unit: &str) -> Answer<bool> {
        let path = self.path_of(unit)?;
        let (job, _): (u32, dbus::Path<'static>) = self.property(&path, "Unit", "Job")?;
        Ok(job != 0 || self.property::<String>(&path, "Unit", "ActiveState")?.starts_with("activ"))
    }

    pub fn exit_status(&self, unit: &str) -> Answer<Option<i32>> {
        let path = self.path_of(unit)?;
        let number = |name| self.property::<i32>(&path, "Service", name);
        (number("ExecMainCode")? != 0).then(|| number("ExecMainStatus")).transpose()
    }

    pub fn system_state(&self) -> Answer<String> {
        self.property(ROOT, "Manager", "SystemState")
    }
}
