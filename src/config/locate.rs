//! Turns keys into line numbers and back, for error messages.

use std::path::Path;

use toml::de::{DeTable, DeValue};

/// Where the key at `path` stands, or the deepest part of the path that exists.
pub fn offset_of(text: &str, path: &[&str]) -> Option<usize> {
    let root = DeTable::parse(text).ok()?;
    let (mut table, mut offset) = (root.get_ref(), None);
    for part in path {
        let Some((key, value)) = table.iter().find(|(key, _)| key.get_ref() == part) else { break };
        offset = Some(key.span().start);
        let DeValue::Table(inner) = value.get_ref() else { break };
        table = inner;
    }
    offset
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
pub fn place(file: &Path, text: &str, offset: Option<usize>) -> String {
    match offset {
        Some(offset) => {
            let line = text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
            format!("{}:{line}", file.display())
        }
        None => file.display().to_string(),
    }
}
