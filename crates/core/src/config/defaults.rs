//! `[defaults]`: keys that every service gets unless it sets them itself.
//!
//! They are copied into the services' tables before those are read, so an error still names the line that has the value.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// What cannot be the same for two services.
pub(super) const NEVER_SHARED: [&str; 10] = [
    "command",
    "port",
    "listen",
    "external",
    "depends_on",
    "mode",
    "update",
    "release_of",
    "schedule",
    "log_file",
];

/// Tables that mean nothing without one of these keys.
const TARGETS: [(&str, &[&str]); 3] = [
    ("health", &["http", "tcp", "command"]),
    ("guard", &["http", "tcp", "command"]),
    ("heartbeat", &["file"]),
];
/// They belong to a probe's `http`.
const OF_HTTP: [&str; 5] = ["headers", "status", "body", "ca_file", "insecure"];

pub(super) fn apply(root: &mut DeTable<'_>) {
    let Some(defaults) = root.get("defaults").and_then(|it| it.get_ref().as_table()) else { return };
    let defaults = without(defaults, |key| NEVER_SHARED.contains(&key));
    let Some(DeValue::Table(services)) = root.get_mut("service").map(Spanned::get_mut) else { return };
    for (_, service) in services.iter_mut() {
        if let DeValue::Table(service) = service.get_mut() {
            fill(service, &defaults);
        }
    }
}

fn without<'a>(table: &DeTable<'a>, is_left_out: impl Fn(&str) -> bool) -> DeTable<'a> {
    table.clone().into_iter().filter(|(key, _)| !is_left_out(key.get_ref())).collect()
}

fn fill<'a>(own: &mut DeTable<'a>, defaults: &DeTable<'a>) {
    for (key, default) in defaults {
        let name: &str = key.get_ref();
        let targets = TARGETS.iter().find(|(table, _)| *table == name).map(|(_, targets)| *targets);
        let has_target =
            |table: &DeTable<'_>| targets.is_none_or(|keys| keys.iter().any(|key| table.contains_key(*key)));
        match (own.get_mut(name).map(Spanned::get_mut), default.get_ref()) {
            (Some(DeValue::Table(own)), DeValue::Table(default)) => {
                // A probe of its own must not get a second target.
                let (replaced, is_http) = (targets.filter(|_| has_target(own)), own.contains_key("http"));
                let is_left_out = |key: &str| {
                    replaced.is_some_and(|keys| keys.contains(&key) || (!is_http && OF_HTTP.contains(&key)))
                };
                fill(own, &without(default, is_left_out));
            }
            (Some(_), _) => {}
            // A probe's `timeout` is for those that have the probe.
            (None, DeValue::Table(default)) if !has_target(default) => {}
            (None, _) => {
                own.insert(key.clone(), default.clone());
            }
        }
    }
}
