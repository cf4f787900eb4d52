//! A secret that the config names: inline, in a file or in a variable.

use super::values::{Location, Variable};
use super::{Config, file};
use crate::model::size::Size;

/// Where a secret comes from. It is read only when it is needed.
#[derive(Clone, Debug)]
pub enum Secret {
    Inline(String),
    File(Location),
    Env(Variable),
}

impl Secret {
    pub const MAX_SIZE: Size = Size::kib(16);

    /// At most one of the three ways to give a secret.
    pub fn one_of(
        key: &str,
        inline: Option<String>,
        file: Option<Location>,
        env: Option<Variable>,
    ) -> Result<Option<Secret>, String> {
        let mut given =
            [inline.map(Secret::Inline), file.map(Secret::File), env.map(Secret::Env)].into_iter().flatten();
        match (given.next(), given.next()) {
            (secret, None) => Ok(secret),
            _ => Err(format!("set only one of `{key}`, `{key}_file` and `{key}_env`")),
        }
    }

    /// A token or a URL.
    pub fn read(&self, config: &Config) -> Result<String, String> {
        self.read_without(config, char::is_whitespace, "one word")
    }

    /// A password, which may have spaces.
    pub fn read_phrase(&self, config: &Config) -> Result<String, String> {
        self.read_without(config, char::is_control, "one line")
    }

    fn read_without(
        &self,
        config: &Config,
        is_wrong: fn(char) -> bool,
        expected: &str,
    ) -> Result<String, String> {
        let (value, source) = match self {
            Secret::Inline(value) => (value.clone(), "the config".to_owned()),
            Secret::File(location) => {
                let path = config.resolve(location);
                (file::read_text(&path, Secret::MAX_SIZE)?, path.display().to_string())
            }
            Secret::Env(Variable(name)) => {
                (std::env::var(name).map_err(|_| format!("the variable {name} is not set"))?, name.clone())
            }
        };
        match value.trim() {
            "" => Err(format!("the secret in {source} is empty")),
            value if value.contains(is_wrong) => Err(format!("the secret in {source} is not {expected}")),
            value => Ok(value.to_owned()),
        }
    }
}
