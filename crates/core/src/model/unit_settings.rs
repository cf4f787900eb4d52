//! The limits and the sandbox of a service's unit, as systemd's D-Bus interface takes them.

use std::net::IpAddr;

/// One for each key of a service's `systemd` table.
#[derive(Clone, Debug, PartialEq)]
pub struct UnitSetting {
    pub name: &'static str,
    /// As in a unit file.
    pub written: String,
    pub properties: Vec<(String, PropertyValue)>,
    pub evidence: Option<Evidence>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum PropertyValue {
    Flag(bool),
    Text(String),
    Signed(i32),
    /// Of `u32::MAX`.
    Fraction(u32),
    Amount(u64),
    Words(Vec<String>),
    Filter {
        allows: bool,
        words: Vec<String>,
    },
    Bits(Vec<u8>),
    Pairs(Vec<(String, String)>),
    Rates(Vec<(String, u64)>),
    Networks(Vec<(IpAddr, u8)>),
    Mounts(Vec<BindMount>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct BindMount {
    pub source: String,
    pub target: String,
    pub is_optional: bool,
}

/// What shows that a setting is in force. systemd accepts some that it cannot enforce, and tells only its own log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// The unit's cgroup has this controller.
    Controller(&'static str),
    /// The service has a view of the files of its own.
    OwnMounts,
    /// Only the system's manager may do it.
    SystemManager,
}

pub fn not_in_force(names: &[String]) -> String {
    format!("it runs without {}, which this systemd manager cannot enforce", names.join(", "))
}
