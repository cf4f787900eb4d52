//! A secret that the config names: inline, in a file or in a variable.

use super::values::{Location, Variable};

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
}
