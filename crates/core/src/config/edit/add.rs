//! Writes a new service's table.

use std::path::{Path, PathBuf};

use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, Value};

use super::{HEADING, Setting, command_value, document};
use crate::config::parse;
use crate::config::service::Service;
use crate::model::command::CommandLine;
use crate::model::name::Name;
use crate::model::socket::SocketAddress;

/// The keys of a service whose relative paths start at the config's folder.
const PATH_KEYS: [&str; 16] = [
    "cwd",
    "env_file",
    "log_file",
    "heartbeat.file",
    "health.ca_file",
    "guard.ca_file",
    "external.pidfile",
    "memory.profile_dir",
    "git.repo",
    "heal.env_file",
    "heal.anthropic.key_file",
    "update.dir",
    "update.guard.ca_file",
    "doctor.files",
    "doctor.secret_files",
    "doctor.databases",
];

pub struct NewService {
    pub name: Name,
    pub command: CommandLine,
    /// The caller's folder, if that is not the config's. Relative paths in `settings` start there.
    pub cwd: Option<PathBuf>,
    pub port: Option<u16>,
    pub listen: Option<SocketAddress>,
    pub health_url: Option<String>,
    pub env_files: Vec<PathBuf>,
    pub settings: Vec<Setting>,
    /// The `PATH` to record.
    pub search_path: Option<String>,
}

impl NewService {
    /// `values` has one for each setting.
    fn table(&self, config: &DocumentMut, values: &[Value]) -> Result<Table, String> {
        let mut set = InlineTable::new();
        for (setting, value) in self.settings.iter().zip(values) {
            let nest = |inner, key: &String| Value::from(InlineTable::from_iter([(key, inner)]));
            if let Value::InlineTable(nested) = setting.path.iter().rev().fold(value.clone(), nest) {
                merge(&mut set, nested)?;
            }
        }
        if let Some(folder) = &self.cwd {
            start_paths_at(folder, &mut set);
        }
        let in_force = |key| set.get(key).or_else(|| config.get("defaults")?.get(key)?.as_value());
        let needs_retry = in_force("retry_after").is_none()
            && in_force("restart").and_then(Value::as_str) != Some("never")
            && !set.contains_key("schedule");
        let path = |path: &PathBuf| Value::from(&*path.to_string_lossy());
        let table = |key, text: &String| Value::from(InlineTable::from_iter([(key, text)]));
        let env_file = match &self.env_files[..] {
            [] => None,
            [only] => Some(path(only)),
            several => Some(Array::from_iter(several.iter().map(path)).into()),
        };
        let keys = [
            ("command", Some(command_value(&self.command))),
            ("cwd", self.cwd.as_ref().filter(|_| !set.contains_key("cwd")).map(path)),
            ("env", self.search_path.as_ref().map(|folders| table("PATH", folders))),
            ("env_file", env_file),
            ("port", self.port.map(|port| i64::from(port).into())),
            ("listen", self.listen.as_ref().map(|address| address.to_string().into())),
            ("health", self.health_url.as_ref().map(|url| table("http", url))),
            ("retry_after", needs_retry.then(|| Service::ADVISED_RETRY_AFTER.into())),
        ];
        let mut all: InlineTable = keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
        merge(&mut all, set)?;
        Ok(all.into_table())
    }

    fn written_into(&self, text: &str, values: &[Value]) -> Result<String, String> {
        let (mut config, name) = (document(text)?, self.name.as_str());
        let table = self.table(&config, values).map_err(|key| format!("`{key}` is given twice"))?;
        if let Some(inline) = config.get_mut("service").and_then(Item::as_inline_table_mut) {
            inline.insert(name, table.into_inline_table().into());
            return Ok(config.to_string());
        }
        // At the very end, where it comes between no table and the comments that follow it.
        let header = toml_edit::Key::new(name);
        Ok(format!("{}\n\n[service.{header}]\n{table}", text.trim_end()))
    }
}

/// The error is a key that both have.
fn merge(table: &mut InlineTable, more: InlineTable) -> Result<(), String> {
    for (key, value) in more {
        match (table.get_mut(&key), value) {
            (Some(Value::InlineTable(old)), Value::InlineTable(new)) => {
                merge(old, new).map_err(|inner| format!("{key}.{inner}"))?
            }
            (Some(_), _) => return Err(key.to_string()),
            (None, value) => _ = table.insert(key, value),
        }
    }
    table.fmt();
    Ok(())
}

fn start_paths_at(folder: &Path, service: &mut InlineTable) {
    let prefix = |value: &mut Value| {
        let path = value.as_str().filter(|it| !it.is_empty()).map(Path::new);
        if let Some(path) = path.filter(|it| !it.starts_with("~")) {
            *value = Value::from(&*PathBuf::from_iter(folder.join(path).components()).to_string_lossy());
        }
    };
    for key in PATH_KEYS {
        let mut parts = key.split('.');
        let top = parts.next().and_then(|part| service.get_mut(part));
        match parts.fold(top, |value, part| value?.as_inline_table_mut()?.get_mut(part)) {
            Some(Value::Array(paths)) => paths.iter_mut().for_each(prefix),
            Some(path) => prefix(path),
            None => {}
        }
    }
}

/// The result may be no valid config. Parsing it gives the error.
pub fn with_service(text: &str, service: &NewService) -> Result<String, String> {
    let text = if text.trim().is_empty() { HEADING } else { text };
    let mut readings = Vec::from_iter(service.settings.iter().map(|it| it.readings().into_iter()));
    let mut values = Vec::from_iter(readings.iter_mut().filter_map(Iterator::next));
    let is_within = |key: &str, table: &str| format!("{key}.").starts_with(&format!("{table}."));
    // Only the config's own reader knows what a key takes. A value that it refuses gets its other reading.
    'read: loop {
        let written = service.written_into(text, &values)?;
        let Some(refused) = parse::refused_key(&written) else { return Ok(written) };
        for (index, setting) in service.settings.iter().enumerate() {
            let key = format!("service.{}.{}", service.name, setting.key());
            let is_suspect = is_within(&key, &refused) || is_within(&refused, &key);
            let Some(other) = is_suspect.then(|| readings[index].next()).flatten() else { continue };
            let mut tried = values.clone();
            tried[index] = other;
            let is_better = |text: String| {
                parse::refused_key(&text).is_none_or(|next| next != refused && !is_within(&next, &key))
            };
            if service.written_into(text, &tried).is_ok_and(is_better) {
                values = tried;
                continue 'read;
            }
        }
        return Ok(written);
    }
}
