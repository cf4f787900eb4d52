//! A systemd manager, over one connection that is made when it is first needed.

use std::fmt;
use std::path::PathBuf;

#[cfg(target_os = "linux")]
use super::bus::Bus;
use crate::model::process::Pid;
use crate::model::time::Span;
use crate::model::timer::Level;
use crate::model::unit_settings::PropertyValue;
use crate::os::clock::Deadline;
use crate::os::host;

#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux has systemd"))]
pub enum ManagerError {
    Unreachable(String),
    Silent,
    NoSuchUnit,
    Refused(String),
}

impl fmt::Display for ManagerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ManagerError::Unreachable(cause) => write!(f, "systemd could not be reached: {cause}"),
            ManagerError::Silent => f.write_str("systemd did not answer in time"),
            ManagerError::NoSuchUnit => f.write_str("the unit failed at once"),
            ManagerError::Refused(cause) => write!(f, "systemd refused: {cause}"),
        }
    }
}

type Answer<T = ()> = Result<T, ManagerError>;

#[derive(Clone, Debug)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux has systemd"))]
pub(super) enum Value {
    Text(String),
    Flag(bool),
    Number(i32),
    Count(u32),
    Time(Span),
    Units(Vec<String>),
    Process(Pid),
    Command(Vec<String>),
    Setting(PropertyValue),
    /// Of a timer, from its start.
    Delay(Span),
}

impl Value {
    pub fn text(text: &str) -> Value {
        Value::Text(text.into())
    }
}

#[derive(Clone, Debug)]
pub(super) struct Unit {
    pub name: String,
    pub properties: Vec<(String, Value)>,
}

/// Services have it since systemd 243 and scopes since 253. Before that, it is how all behave.
const OOM_POLICY: &str = "OOMPolicy";
const AT_ONCE: &str = "ignore-dependencies";

impl Unit {
    pub fn new(name: String, description: String) -> Unit {
        Unit { name, properties: Vec::new() }
            .with("Description", Value::Text(description))
            .with("CollectMode", Value::text("inactive-or-failed"))
    }

    pub fn with(mut self, property: &str, value: Value) -> Unit {
        self.properties.push((property.into(), value));
        self
    }

    pub fn sparing_the_rest_after_an_oom_kill(self) -> Unit {
        self.with(OOM_POLICY, Value::text("continue"))
    }
}

/// Where a manager keeps its socket. cron and `su` leave the variable out, and `su` may leave another user's.
pub fn runtime_folder(level: Level) -> PathBuf {
    let is_own = |folder: &PathBuf| {
        folder.metadata().is_ok_and(|it| std::os::unix::fs::MetadataExt::uid(&it) == host::uid())
    };
    let named = host::variable("XDG_RUNTIME_DIR").map(PathBuf::from).filter(is_own);
    match level {
        Level::System => "/run".into(),
        Level::User => named.unwrap_or_else(|| format!("/run/user/{}", host::uid()).into()),
    }
}

pub struct Manager {
    pub level: Level,
    /// Until when it is waited for.
    pub deadline: Deadline,
    bus: std::sync::OnceLock<Answer<Bus>>,
}

impl Manager {
    pub fn new(level: Level, deadline: Deadline) -> Manager {
        Manager { level, deadline, bus: Default::default() }
    }

    /// The manager's own socket is there also where no D-Bus daemon runs, and all through a shutdown.
    fn socket(&self) -> PathBuf {
        runtime_folder(self.level).join("systemd/private")
    }

    fn bus(&self) -> Answer<&Bus> {
        let connect = || Bus::connect(&self.socket(), self.deadline);
        self.bus.get_or_init(connect).as_ref().map_err(Clone::clone)
    }

    /// Its order among other units then counts only for its stop.
    pub(super) fn start_at_once(&self, unit: &Unit) -> Answer {
        let start = |unit| self.bus()?.start(unit, AT_ONCE, None);
        let mut plain = unit.clone();
        plain.properties.retain(|(name, _)| *name != OOM_POLICY);
        match start(unit) {
            Err(ManagerError::Refused(cause)) if cause.contains(OOM_POLICY) => start(&plain),
            started => started,
        }
    }

    /// A stopped unit stays defined while another is ordered after or before it, and cannot be defined anew.
    pub(super) fn start_again(&self, unit: &str) -> Answer {
        self.bus()?.queue("StartUnit", unit, AT_ONCE)
    }

    pub(super) fn restart(&self, unit: &str) -> Answer {
        self.bus()?.queue("RestartUnit", unit, AT_ONCE)
    }

    pub(super) fn stop(&self, unit: &str) -> Answer {
        self.bus()?.queue("StopUnit", unit, AT_ONCE)
    }

    pub(super) fn stored_descriptors(&self, unit: &str) -> Answer<u32> {
        self.bus()?.stored_descriptors(unit)
    }

    /// `other` is only defined.
    pub(super) fn start_with(&self, unit: &Unit, other: &Unit) -> Answer {
        self.bus()?.start(unit, "fail", Some(other))
    }

    /// Whether a unit runs, or is about to.
    pub fn has(&self, unit: &str) -> Answer<bool> {
        match self.bus()?.is_active_or_queued(unit) {
            Err(ManagerError::NoSuchUnit) => Ok(false),
            answer => answer,
        }
    }

    /// The exit status of a unit's main process, once that has ended.
    pub(super) fn exit_status(&self, unit: &str) -> Answer<Option<i32>> {
        self.bus()?.exit_status(unit)
    }

    pub fn is_shutting_down(&self) -> Answer<bool> {
        Ok(self.bus()?.system_state()? == "stopping")
    }

    /// The groups that its units get. A user's manager keeps those that it was started with.
    pub fn groups(&self) -> Option<Vec<u32>> {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", Bus::peer(&self.socket(), self.deadline)?))
                .ok()?;
        let lists =
            status.lines().filter_map(|line| line.strip_prefix("Groups:").or(line.strip_prefix("Gid:")));
        lists.flat_map(str::split_whitespace).map(|id| id.parse().ok()).collect()
    }
}

#[cfg(not(target_os = "linux"))]
struct Bus;

#[cfg(not(target_os = "linux"))]
impl Bus {
    fn missing<T>() -> Answer<T> {
        Err(ManagerError::Unreachable("only Linux has it".into()))
    }

    fn connect(_: &std::path::Path, _: Deadline) -> Answer<Bus> {
        Bus::missing()
    }

    fn peer(_: &std::path::Path, _: Deadline) -> Option<Pid> {
        None
    }

    fn start(&self, _: &Unit, _: &str, _: Option<&Unit>) -> Answer {
        Bus::missing()
    }

    fn queue(&self, _: &str, _: &str, _: &str) -> Answer {
        Bus::missing()
    }

    fn stored_descriptors(&self, _: &str) -> Answer<u32> {
        Bus::missing()
    }

    fn exit_status(&self, _: &str) -> Answer<Option<i32>> {
        Bus::missing()
    }

    fn is_active_or_queued(&self, _: &str) -> Answer<bool> {
        Bus::missing()
    }

    fn system_state(&self) -> Answer<String> {
        Bus::missing()
    }
}
