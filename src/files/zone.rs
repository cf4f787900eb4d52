//! Time zones, which are read from the system's files.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::config::Config;

/// The zone of the times in a config: the pinned one, or else the system's.
pub fn of(config: &Config) -> TimeZone {
    let pinned = config.pinned.as_ref().and_then(|pinned| pinned.variables.get("TZ"));
    let named =
        |name: &String| TimeZone::get(name.trim_start_matches(':')).or_else(|_| TimeZone::posix(name)).ok();
    // The caller's `TZ` must not count once a timer without one is installed.
    let of_machine = || {
        config.pinned.as_ref().and(std::env::var_os("TZ"))?;
        let zone =
            std::fs::read("/etc/localtime").ok().and_then(|bytes| TimeZone::tzif("Local", &bytes).ok());
        Some(zone.unwrap_or(TimeZone::UTC))
    };
    pinned.and_then(named).or_else(of_machine).unwrap_or_else(TimeZone::system)
}

/// A time as people read it, in the local zone.
pub fn local(time: Timestamp) -> String {
    time.to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S %Z").to_string()
}

pub fn local_time_of_day(time: Timestamp) -> String {
    time.to_zoned_datetime(TimeZone::system()).strftime("%H:%M:%S").to_string()
}
