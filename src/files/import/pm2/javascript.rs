//! A pm2 file in JavaScript, without the secrets that it reads from its environment.
//!
//! The file is run once to see which variables it uses. If any is a secret, it is run again with a stand-in for each.
//! What differs between the two runs was made from a secret, even if that was encoded on the way.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::super::{Source, reference};
use super::{as_text, from_json};
use crate::model::{credentials, text};

/// For `node -e`, with the file and the stand-ins as its arguments.
pub const EXPORTER: &str = include_str!("exporter.js");

type Variables = BTreeMap<String, String>;

#[derive(Deserialize)]
struct Run {
    /// What it exports, in JSON, or what it has thrown.
    outcome: Result<String, String>,
    variables: BTreeMap<String, Option<String>>,
    /// It has gone through all variables, as `...process.env` does.
    listed: bool,
}

pub struct Export {
    pub value: Value,
    pub warnings: Vec<String>,
}

impl Run {
    fn used(&self) -> Variables {
        self.variables.iter().filter_map(|(name, it)| Some((name.clone(), it.clone()?))).collect()
    }

    fn exported(&self) -> Result<Value, String> {
        from_json(self.outcome.as_ref().map_err(|thrown| without_secrets(thrown, &self.used()))?)
    }

    /// node and the file's libraries read variables of their own, which the file does not name.
    fn warnings(&self, text: &str, secrets: &Variables) -> Vec<String> {
        let named =
            self.variables.iter().filter(|(name, _)| is_named(text, name) && !secrets.contains_key(*name));
        let (set, unset): (Vec<_>, Vec<_>) = named.partition(|(_, value)| value.is_some());
        let warning = |(variables, what): (Vec<(&String, _)>, &str)| {
            let names = Vec::from_iter(variables.iter().map(|(name, _)| name.as_str())).join(", ");
            (!names.is_empty()).then(|| format!("variables that the file reads {what}: {names}"))
        };
        [(set, "got the values that they have here"), (unset, "are not set here")]
            .into_iter()
            .filter_map(warning)
            .collect()
    }
}

/// `node` runs the exporter with the given stand-ins, and returns what that has printed.
pub fn export(source: &Source<'_>, node: impl Fn(&str) -> Result<String, String>) -> Result<Export, String> {
    let run = |stand_ins: &Variables| -> Result<Run, String> {
        let printed = node(&serde_json::json!(stand_ins).to_string())
            .map_err(|cause| without_secrets(&cause, &source.variables))?;
        serde_json::from_str(text::last_lines(&printed, 1)).map_err(|_| "it exports nothing".into())
    };
    let first = run(&Variables::new())?;
    let (mut value, secrets) = (first.exported()?, secrets_among(&first.used()));
    let mut warnings = first.warnings(source.text, &secrets);
    if first.listed && drop_copied_variables(&mut value, &first.used(), source.text) {
        warnings.push("it copies all of this shell's variables, and those are left out".into());
    }
    if !secrets.is_empty() {
        let stand_ins =
            secrets.keys().zip(1000..).map(|(name, at)| (name.clone(), format!("standin{at}x"))).collect();
        let second = run(&stand_ins).and_then(|it| it.exported()).unwrap_or_else(|_| {
            warnings.push(
                "it runs only with its real secrets; look for any that it has encoded into the config".into(),
            );
            value.clone()
        });
        let mut scrubber = Scrubber { secrets: &secrets, stand_ins: &stand_ins, derived: Vec::new() };
        scrubber.scrub("it", &mut value, &second);
        let derived = scrubber.derived.iter();
        warnings.extend(
            derived.map(|name| format!("{name} stands for a value that the file works out from a secret")),
        );
    }
    Ok(Export { value, warnings })
}

fn without_secrets(error: &str, variables: &Variables) -> String {
    let hidden = reference::shown(&reference::hide(error, &secrets_among(variables)));
    text::head(hidden.lines().next().unwrap_or_default(), 500)
}

fn secrets_among(variables: &Variables) -> Variables {
    variables.clone().into_iter().filter(|(name, value)| reference::is_secret(name, value)).collect()
}

fn is_named(text: &str, name: &str) -> bool {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name)
}

/// Returns whether there were any.
fn drop_copied_variables(value: &mut Value, shell: &Variables, text: &str) -> bool {
    let mut has_dropped = false;
    match value {
        Value::Array(items) => {
            items.iter_mut().for_each(|it| has_dropped |= drop_copied_variables(it, shell, text))
        }
        Value::Object(table) => table.retain(|name, it| {
            let is_copy = shell.get(name).is_some_and(|value| it == value) && !is_named(text, name);
            has_dropped |= is_copy || drop_copied_variables(it, shell, text);
            !is_copy
        }),
        _ => {}
    }
    has_dropped
}

struct Scrubber<'a> {
    secrets: &'a Variables,
    stand_ins: &'a Variables,
    /// The variables that are made up for values which no reference to a secret can express.
    derived: Vec<String>,
}

impl Scrubber<'_> {
    /// `other` is the same place in the run with the stand-ins.
    fn scrub(&mut self, key: &str, value: &mut Value, other: &Value) {
        match value {
            Value::Array(items) => items
                .iter_mut()
                .enumerate()
                .for_each(|(at, it)| self.scrub(&format!("{key}_{at}"), it, &other[at])),
            Value::Object(table) => table.iter_mut().for_each(|(key, it)| self.scrub(key, it, &other[key])),
            // It may have the secret from elsewhere, as from dotenv's own answer.
            Value::String(text) if other == text => {
                let hidden = reference::hide(text, self.secrets);
                *text = if self.has_part_of_secret(&hidden) { self.made_up(key) } else { hidden };
            }
            _ if value == other => {}
            _ => {
                let template = reference::hide(&as_text(other.clone()), self.stand_ins);
                let filled = self
                    .secrets
                    .iter()
                    .fold(template.clone(), |it, (name, secret)| it.replace(&reference::to(name), secret));
                let is_exact = filled == as_text(value.clone());
                *value = if is_exact { reference::hide(&template, self.secrets) } else { self.made_up(key) }
                    .into();
            }
        }
    }

    /// Such as the password out of a URL.
    fn has_part_of_secret(&self, text: &str) -> bool {
        let mut parts = self.secrets.iter().flat_map(|(name, value)| credentials::in_variable(name, value));
        parts.any(|part| part.len() >= 6 && text.contains(&part))
    }

    fn made_up(&mut self, key: &str) -> String {
        let name = key.replace(|c: char| !c.is_ascii_alphanumeric(), "_").to_uppercase();
        let reference = reference::to(&name);
        self.derived.push(name);
        reference
    }
}
