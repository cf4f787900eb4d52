//! What a process is, how it is signalled and how it ends.

use std::fmt;
use std::str::FromStr;

use nix::sys::signal::Signal as OsSignal;
use serde::{Deserialize, Deserializer, Serialize};

use super::mark::Fingerprint;
use super::text;
use super::time::Span;
use crate::model::shortage;

/// One run of the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct BootId(Fingerprint);

impl BootId {
    pub fn of(kernel_id: &str) -> BootId {
        BootId(Fingerprint::of([kernel_id.trim()]))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Pid(pub i32);

impl fmt::Display for Pid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A process's identity. A PID alone is reused; these three together are not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ProcessId {
    pub boot: BootId,
    /// The start time in the kernel's own unit, which no clock step changes.
    pub start: u64,
    pub pid: Pid,
}

/// A signal, stored by name because the numbers differ between systems.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signal(pub OsSignal);

impl Signal {
    pub const TERM: Signal = Signal(OsSignal::SIGTERM);
    pub const KILL: Signal = Signal(OsSignal::SIGKILL);
    pub const CONT: Signal = Signal(OsSignal::SIGCONT);
    pub const HUP: Signal = Signal(OsSignal::SIGHUP);

    #[cfg(target_os = "linux")]
    pub fn all() -> impl Iterator<Item = Signal> {
        OsSignal::iterator().map(Signal)
    }
}

impl FromStr for Signal {
    type Err = String;

    fn from_str(spelling: &str) -> Result<Signal, String> {
        if let Ok(signal) = spelling.parse() {
            return Ok(Signal(signal));
        }
        let name = spelling.trim().to_uppercase();
        let signal = match name.parse::<i32>() {
            Ok(number) => OsSignal::try_from(number),
            Err(_) => format!("SIG{}", name.trim_start_matches("SIG")).parse(),
        };
        signal
            .map(Signal)
            .map_err(|_| format!("{spelling:?} is not a signal; write it like TERM, INT or SIGQUIT"))
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_str())
    }
}

impl Serialize for Signal {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Signal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Signal, D::Error> {
        text::scalar(deserializer, "a signal such as \"TERM\"")
    }
}

/// How a process ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Exit {
    Code(i32),
    Signal(i32),
    /// By the kernel, or by systemd-oomd.
    OutOfMemory,
    TimedOut(Span),
    NotStarted(String),
    /// It never ran, because tickwarden lacked descriptors, processes or memory.
    Starved(String),
    /// Work that tickwarden does itself has a cause instead of a status.
    Failed(String),
    /// tickwarden stopped it, along with its group.
    Stopped,
    /// By `systemctl stop` on its unit, or at a shutdown.
    StoppedBySystemd,
    /// Only a parent sees an exit status, and none recorded this one.
    Unknown,
}

impl Exit {
    /// Of a command that could not be started.
    pub fn unstarted(cause: String) -> Exit {
        if shortage::is_own_error(&cause) { Exit::Starved(cause) } else { Exit::NotStarted(cause) }
    }

    pub fn is_success(&self) -> bool {
        *self == Exit::Code(0)
    }
}

impl From<std::process::ExitStatus> for Exit {
    fn from(status: std::process::ExitStatus) -> Exit {
        use std::os::unix::process::ExitStatusExt;
        status.code().map(Exit::Code).or(status.signal().map(Exit::Signal)).unwrap_or(Exit::Unknown)
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Exit::Code(code @ 129..160) if let Ok(signal) = OsSignal::try_from(code - 128) => {
                write!(f, "exited with status {code}, which a shell gives for {signal}")
            }
            Exit::Code(code) => write!(f, "exited with status {code}"),
            Exit::Signal(number) => match OsSignal::try_from(*number) {
                Ok(signal) => write!(f, "was killed by {signal}"),
                Err(_) => write!(f, "was killed by signal {number}"),
            },
            Exit::OutOfMemory => f.write_str("was killed for lack of memory"),
            Exit::TimedOut(timeout) => write!(f, "timed out after {timeout}"),
            Exit::NotStarted(cause) | Exit::Starved(cause) => write!(f, "could not start: {cause}"),
            Exit::Failed(cause) => write!(f, "failed: {}", text::head(&text::one_line(cause), 600)),
            Exit::Stopped => f.write_str("was stopped with its group, and is never restarted"),
            Exit::StoppedBySystemd => f.write_str("was stopped through systemd"),
            Exit::Unknown => f.write_str("ended, exit status unknown"),
        }
    }
}
