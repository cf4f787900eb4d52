//! Turns keys into line numbers and back, for error messages.

use std::collections::BTreeMap;
use std::path::Path;

use toml::de::DeTable;

/// The line of every key. It is made once, since the doctor asks for a few lines of each service.
#[derive(Debug, Default)]
pub struct Lines {
    line: Option<usize>,
    keys: BTreeMap<String, Lines>,
}

impl Lines {
    pub fn of(text: &str) -> Lines {
        let breaks: Vec<_> = text.match_indices('\n').map(|(at, _)| at).collect();
        let keys = DeTable::parse(text).map(|root| Lines::keys_of(root.get_ref(), &breaks));
        Lines { line: None, keys: keys.unwrap_or_default() }
    }

    fn keys_of(table: &DeTable<'_>, breaks: &[usize]) -> BTreeMap<String, Lines> {
        let mut keys = BTreeMap::new();
        for (key, value) in table {
            let line = Some(breaks.partition_point(|&at| at < key.span().start) + 1);
            let inner = value.get_ref().as_table().map(|inner| Lines::keys_of(inner, breaks));
            keys.insert(key.get_ref().to_string(), Lines { line, keys: inner.unwrap_or_default() });
        }
        keys
    }

    pub fn has(&self, path: &[&str]) -> bool {
        path.split_first().is_none_or(|(key, rest)| self.keys.get(*key).is_some_and(|inner| inner.has(rest)))
    }

    /// Of the key at `path`, or of the deepest part of the path that exists.
    pub fn find(&self, path: &[&str]) -> Option<usize> {
        path.split_first().and_then(|(key, rest)| self.keys.get(*key)?.find(rest)).or(self.line)
    }
}

/// The dotted key whose value is at `offset`.
pub fn key_at(text: &str, offset: usize) -> Option<String> {
    fn search(table: &DeTable<'_>, offset: usize) -> Option<String> {
        table.iter().find_map(|(key, value)| {
            let inner = value.get_ref().as_table().and_then(|inner| search(inner, offset));
            let own = || value.span().contains(&offset).then(|| key.get_ref().to_string());
            inner.map(|inner| format!("{}.{inner}", key.get_ref())).or_else(own)
        })
    }
    search(DeTable::parse(text).ok()?.get_ref(), offset)
}

/// `file:line`.
pub fn place(file: &Path, line: Option<usize>) -> String {
    line.map_or(file.display().to_string(), |line| format!("{}:{line}", file.display()))
}
