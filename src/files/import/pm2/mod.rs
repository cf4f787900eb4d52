//! pm2's files. The meanings are those of pm2's own schema and of how it starts an app.

mod app;
mod command;
mod dump;
pub mod javascript;
mod nesting;
mod restarts;
mod settings;

use serde_json::Value;

use self::app::App;
pub use self::command::interpreter_of;
use self::nesting::Shallow;
use super::{Imported, Source};

/// pm2 reads it as JavaScript, so comments and bare keys are common.
pub fn from_json(text: &str) -> Result<Value, String> {
    json5::from_str(text).and_then(|_: Shallow| json5::from_str(text)).map_err(|error| error.to_string())
}

pub fn from_yaml(text: &str) -> Result<Value, String> {
    let mut options = serde_saphyr::Options::default();
    // `yes` and `007` reach a program as they are written.
    (options.strict_booleans, options.leading_zero_numbers_as_strings) = (true, true);
    // The lines after the first quote the file, which may hold secrets.
    serde_saphyr::from_str_with_options(text, options.clone())
        .and_then(|_: Shallow| serde_saphyr::from_str_with_options(text, options))
        .map_err(|error| match error.to_string().lines().next().unwrap_or_default() {
            // The scanner reads ahead, and has a higher limit of its own.
            cause if cause.ends_with("recursion limit exceeded") => nesting::too_deep(),
            cause => cause.to_owned(),
        })
}

pub fn as_text(value: Value) -> String {
    if let Value::String(text) = value { text } else { value.to_string() }
}

/// `env` is the name that `pm2 start --env` would get.
pub fn translate(source: &Source<'_>, mut file: Value, env: Option<&str>) -> Result<Imported, String> {
    let (mut imported, mut of_deployment) = (Imported::default(), None);
    if let Some(top) = file.as_object_mut()
        && let Some(apps) = top.shift_remove("apps").or_else(|| top.shift_remove("pm2"))
    {
        of_deployment = env.and_then(|name| top.get("deploy")?.get(name)?.get("env").cloned());
        for key in top.keys() {
            match key.as_str() {
                "deploy" => imported.notes.minor("`deploy` is not translated: see [service.NAME.update]"),
                "static" => imported.notes.leave_out(key, "tickwarden serves no files"),
                _ => imported.notes.comment(format!("`{key}` is not translated: pm2 ignores it too")),
            }
        }
        file = apps;
    }
    let entries = if let Value::Array(entries) = file { entries } else { vec![file] };
    let table = |entry| match entry {
        Value::Object(table) => Ok(table),
        _ => Err("an app is not a table of settings"),
    };
    let entries = entries.into_iter().map(table).collect::<Result<Vec<_>, _>>()?;
    if let Some(name) = env.filter(|name| entries.iter().all(|it| !it.contains_key(&format!("env_{name}")))) {
        imported.notes.changed(format!("no app has `env_{name}`"));
    }
    let apps = if entries.iter().any(dump::is_saved) {
        dump::apps(source, entries)
    } else {
        entries.into_iter().map(|it| App::written(source, it, env, of_deployment.clone())).collect()
    };
    let mut next_id = 0;
    for app in apps {
        app.add_to(&mut imported, &mut next_id)?;
    }
    Ok(imported)
}
