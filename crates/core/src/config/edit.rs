//! Adds a service to a config's text, or takes one out. The rest stays as it was written, comments included.

use std::path::PathBuf;

use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, Value};

use crate::config::service::Service;
use crate::model::command::CommandLine;
use crate::model::name::Name;
use crate::model::socket::SocketAddress;

/// A file with nothing at all in it would count as broken.
const HEADING: &str = "# The services that tickwarden keeps alive. `man 5 tickwarden` describes every key.\n";

pub struct NewService {
    pub name: Name,
    pub command: CommandLine,
    pub cwd: Option<PathBuf>,
    pub port: Option<u16>,
    pub listen: Option<SocketAddress>,
    pub health_url: Option<String>,
    pub env_files: Vec<PathBuf>,
}

pub fn command_value(command: &CommandLine) -> Value {
    match command {
        CommandLine::Argv(words) => Array::from_iter(words).into(),
        CommandLine::Shell(script) => script.into(),
    }
}

fn document(text: &str) -> Result<DocumentMut, String> {
    text.parse().map_err(|error: toml_edit::TomlError| error.message().to_owned())
}

impl NewService {
    fn table(&self, config: &DocumentMut) -> Table {
        let default = |key| config.get("defaults").and_then(|it| it.get(key));
        let needs_retry =
            default("retry_after").is_none() && default("restart").and_then(Item::as_str) != Some("never");
        let path = |path: &PathBuf| Value::from(&*path.to_string_lossy());
        let env_file = match &self.env_files[..] {
            [] => None,
            [only] => Some(path(only)),
            several => Some(Array::from_iter(several.iter().map(path)).into()),
        };
        let keys = [
            ("command", Some(command_value(&self.command))),
            ("cwd", self.cwd.as_ref().map(path)),
            ("env_file", env_file),
            ("port", self.port.map(|port| i64::from(port).into())),
            ("listen", self.listen.as_ref().map(|address| address.to_string().into())),
            ("health", self.health_url.as_ref().map(|url| InlineTable::from_iter([("http", url)]).into())),
            ("retry_after", needs_retry.then(|| Service::ADVISED_RETRY_AFTER.into())),
        ];
        keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
    }
}

pub fn with_service(text: &str, service: &NewService) -> Result<String, String> {
    let text = if text.trim().is_empty() { HEADING } else { text };
    let (mut config, name) = (document(text)?, service.name.as_str());
    let table = service.table(&config);
    if let Some(inline) = config.get_mut("service").and_then(Item::as_inline_table_mut) {
        inline.insert(name, table.into_inline_table().into());
        return Ok(config.to_string());
    }
    // At the very end, where it comes between no table and the comments that follow it.
    let header = toml_edit::Key::new(name);
    Ok(format!("{}\n\n[service.{header}]\n{table}", text.trim_end()))
}

/// `None` if the text has no such service.
pub fn without_service(text: &str, name: &Name) -> Result<Option<String>, String> {
    let mut config = document(text)?;
    let services = config.get_mut("service").and_then(Item::as_table_like_mut);
    let Some(removed) = services.and_then(|services| services.remove(name.as_str())) else { return Ok(None) };
    if let Some((table, position)) = removed.as_table().and_then(|table| Some((table, table.position()?))) {
        let above = prefix_of(table);
        // A comment that stands directly on top of the table is about it, unless it opens the file.
        let opens_file = !above.trim().is_empty() && text.starts_with(&above);
        let kept =
            if opens_file { above.as_str() } else { above.rsplit_once("\n\n").map_or("", |(kept, _)| kept) };
        if !kept.trim().is_empty() {
            keep_comment(&mut config, position, &format!("{}\n", kept.trim_end()));
        }
    }
    let text = config.to_string();
    Ok(Some(if text.trim().is_empty() { HEADING.into() } else { text }))
}

fn prefix_of(table: &Table) -> String {
    table.decor().prefix().and_then(|prefix| prefix.as_str()).unwrap_or_default().to_owned()
}

/// Puts a comment where the table at `position` stood.
fn keep_comment(config: &mut DocumentMut, position: isize, comment: &str) {
    fn each_table(table: &mut Table, visit: &mut impl FnMut(&mut Table)) {
        for inner in table.iter_mut().filter_map(|(_, item)| item.as_table_mut()) {
            visit(inner);
            each_table(inner, visit);
        }
    }
    let mut later = Vec::new();
    each_table(config, &mut |table| later.extend(table.position().filter(|&other| other > position)));
    let Some(next) = later.into_iter().min() else {
        let trailing = format!("{comment}{}", config.trailing().as_str().unwrap_or_default());
        return config.set_trailing(trailing);
    };
    each_table(config, &mut |table| {
        if table.position() == Some(next) {
            let prefix = format!("{comment}{}", prefix_of(table));
            table.decor_mut().set_prefix(prefix);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_removal_keeps_the_comments_that_are_not_about_the_service() {
        let text = "# mine\n[service.a]\ncommand = 'a'\n# port = 1\n\n# about b\n[service.b]\ncommand = 'b'\n\
                    [service.b.health]\ntcp = '1'\n\n# about c\n[service.c]\ncommand = 'c' # stays\n";
        let without =
            |text: &str, name: &str| without_service(text, &name.parse().unwrap()).unwrap().unwrap();
        assert_eq!(
            without(text, "b"),
            "# mine\n[service.a]\ncommand = 'a'\n# port = 1\n\n# about c\n[service.c]\ncommand = 'c' # stays\n"
        );
        assert!(without(text, "a").starts_with("# mine\n"));
        assert_eq!(without("service.a.command = 'a'\n", "a"), HEADING);
    }
}
