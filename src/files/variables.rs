//! The variables that a command gets from its env files and its `env`, with `env_expand` applied.

use std::collections::BTreeMap;

use super::env_file;
use crate::config::template::{Lookup, Template};
use crate::model::command::Invocation;

/// Linux passes no longer one to a program. It also stops values that double each other.
const LONGEST_VALUE: usize = 128 << 10;

/// `inherited` gives what the command would have without them.
pub fn configured(
    invocation: &Invocation,
    inherited: Lookup<'_>,
) -> Result<BTreeMap<String, String>, String> {
    let is_template = |name: &String| invocation.expanded.as_ref().is_some_and(|names| names.contains(name));
    let (mut pending, mut finished): (BTreeMap<_, _>, BTreeMap<_, _>) = invocation
        .env
        .clone()
        .into_iter()
        .partition(|(name, value)| is_template(name) && value.contains('$'));
    let expand = |name: &str, template: &Template, lookup: Lookup<'_>| {
        let is_too_long =
            template.references().map(|(name, _)| lookup(name).map_or(0, |it| it.len())).sum::<usize>()
                > LONGEST_VALUE;
        if is_too_long {
            Err(format!("{name} expands to more than 128 KiB"))
        } else {
            Ok(template.expand(lookup))
        }
    };

    let mut values = BTreeMap::new();
    for file in &invocation.env_files {
        for (name, template) in env_file::read_templates(file)? {
            let lookup =
                |name: &str| finished.get(name).or(values.get(name)).cloned().or_else(|| inherited(name));
            let value = match invocation.expanded {
                Some(_) => expand(&name, &template, &lookup)?,
                None => template.with_home(&lookup("HOME").unwrap_or("~".into())),
            };
            values.insert(name, value);
        }
    }
    values.append(&mut finished);
    // A table has no order, so each comes after those that it refers to. Its own name means the value from before.
    loop {
        let is_ready = |(name, value): &(&String, &String)| {
            Template::of_text(value)
                .references()
                .all(|(other, _)| other == *name || !pending.contains_key(other))
        };
        let Some(name) = pending.iter().find(is_ready).map(|(name, _)| name.clone()) else { break };
        let template = Template::of_text(&pending.remove(&name).unwrap_or_default());
        let value = expand(&name, &template, &|name| values.get(name).cloned().or_else(|| inherited(name)))?;
        values.insert(name, value);
    }
    match pending.keys().next() {
        Some(name) => Err(format!("{name} in `env` refers to variables that refer to each other")),
        None => Ok(values),
    }
}
