//! A `KEY=VALUE` from the command line.

use std::str::FromStr;

use toml_edit::{Key, Value};

use crate::model::credentials;

/// Its value may be a secret, so it has no `Debug`, and its errors quote nothing.
#[derive(Clone)]
pub struct Setting {
    /// The parts of a dotted key, from the service's table down.
    pub(super) path: Vec<String>,
    typed: String,
}

impl FromStr for Setting {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Setting, &'static str> {
        let (key, typed) = text.split_once('=').ok_or("it has no `=`")?;
        let path = Key::parse(key).map_err(|_| "what stands before its `=` is not a key")?;
        Ok(Setting { path: path.iter().map(|part| part.get().to_owned()).collect(), typed: typed.into() })
    }
}

impl Setting {
    pub fn key(&self) -> String {
        self.path.join(".")
    }

    pub fn secrets(&self) -> Vec<String> {
        credentials::in_variable(self.path.last().map_or("", String::as_str), &self.typed)
    }

    /// What the value can mean, the likelier first. A shell has taken its quotes off, so `3` may be a number or text.
    pub(super) fn readings(&self) -> Vec<Value> {
        let text = Value::from(&self.typed);
        let is_variable = self.path.iter().rev().nth(1).is_some_and(|table| table == "env");
        match self.typed.trim().parse::<Value>() {
            Ok(quoted @ Value::String(_)) => vec![quoted],
            _ if is_variable => vec![text],
            // Where text is wanted, `0x10` would become `16`.
            Ok(Value::Integer(number)) if number.value().to_string() != self.typed => {
                vec![text, Value::Integer(number)]
            }
            Ok(value) => vec![value, text],
            Err(_) => vec![text],
        }
    }
}
