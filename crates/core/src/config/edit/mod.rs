//! Adds a service to a config's text, or takes one out. The rest stays as it was written, comments included.

mod add;
mod remove;
mod setting;

use toml_edit::{Array, DocumentMut, Value};

use crate::model::command::CommandLine;

pub use add::{NewService, with_service};
pub use remove::without_service;
pub use setting::Setting;

/// A file with nothing at all in it would count as broken.
const HEADING: &str = "# The services that tickwarden keeps alive. `man 5 tickwarden` describes every key.\n";

pub fn command_value(command: &CommandLine) -> Value {
    match command {
        CommandLine::Argv(words) => Array::from_iter(words).into(),
        CommandLine::Shell(script) => script.into(),
    }
}

fn document(text: &str) -> Result<DocumentMut, String> {
    text.parse().map_err(|error: toml_edit::TomlError| error.message().to_owned())
}
