//! The file that `pm2 save` writes. It has an entry for each process, with every variable of the shell that started it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use indexmap::IndexMap;
use serde_json::{Map, Value};

use super::super::{Source, reference};
use super::app::App;
use super::as_text;
use super::command::Script;
use super::settings::{self, Settings};

type Entry = Map<String, Value>;

/// What logins, terminals and pm2 itself set. A `*` stands for any ending.
const OF_SHELL: &str = "_ BASH* COLOR* COLUMNS CONDA_* DBUS_* DEBIAN_FRONTEND DISPLAY EDITOR GPG_* HIST* HOME HOSTNAME \
    INVOCATION_ID JOURNAL_STREAM LANG LANGUAGE LC_* LESS* LINES LOGNAME LSCOLORS LS_COLORS MAIL MANPATH MOTD_SHOWN NVM_* \
    OLDPWD PAGER PATH PM2_* PROMPT_COMMAND PS1 PWD PYENV_* SHELL SHLVL SSH_* STY SUDO_* SYSTEMD_* TERM* TMPDIR TMUX* \
    USER USERNAME VISUAL VSCODE_* WINDOW* XAUTHORITY XDG_* ZSH* npm_* pm_id unique_id NODE_APP_INSTANCE";
/// An app is meant by these, also if they were set in the shell, as in `PORT=80 pm2 start`.
const OF_APP: &str = "APP_ENV DJANGO_SETTINGS_MODULE HOST NODE_ENV NODE_EXTRA_CA_CERTS NODE_OPTIONS NODE_PATH PM2_SERVE_* \
    PORT PYTHONPATH RACK_ENV RAILS_ENV";
/// pm2 adds these to the shell's variables, and then the app's own.
const BEFORE_OWN: [&str; 2] = ["PM2_USAGE", "PM2_JSON_PROCESSING"];
const AFTER_OWN: &str = "unique_id";

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|it| it.strip_suffix('*').map_or(it == name, |start| name.starts_with(start)))
}

/// `pm2 jlist` prints the same entries, each inside another table.
pub fn is_saved(entry: &Entry) -> bool {
    entry.contains_key("pm_exec_path") || entry.contains_key("pm2_env")
}

pub fn apps<'a>(source: &'a Source<'a>, entries: Vec<Entry>) -> Vec<App<'a>> {
    let mut processes: IndexMap<_, Vec<Entry>> = IndexMap::new();
    for mut entry in entries {
        if let Some(Value::Object(inner)) = entry.shift_remove("pm2_env") {
            entry = inner;
        }
        if entry.get("pmx_module").is_none_or(|it| *it == false) {
            let identity =
                ["name", "pm_exec_path", "args", "pm_cwd"].map(|key| entry.get(key).map(Value::to_string));
            processes.entry(identity).or_default().push(entry);
        }
    }
    processes.into_values().filter_map(|copies| app(source, &copies)).collect()
}

fn app<'a>(source: &'a Source<'a>, copies: &[Entry]) -> Option<App<'a>> {
    let text = |entry: &Entry, key: &str| entry.get(key).filter(|it| !it.is_null()).cloned().map(as_text);
    let number = |entry: &Entry, setting| entry.get(&text(entry, setting)?)?.as_u64();
    let first = copies.iter().min_by_key(|it| (number(it, "increment_var"), number(it, "instance_var")))?;
    let all = first.get("env").and_then(Value::as_object).cloned().unwrap_or_default();
    let (own, unclear) = own_variables(source, first, &all);
    let all = all.into_iter().map(|(name, value)| (name, as_text(value)));
    let secrets: BTreeMap<_, _> =
        all.filter(|(name, value)| name != AFTER_OWN && reference::is_secret(name, value)).collect();
    let hide = |value: &Value| Value::from(reference::hide(&as_text(value.clone()), &secrets));

    let mut table: Entry = first
        .iter()
        .filter(|(key, _)| settings::matters(key))
        .map(|(key, it)| (key.clone(), it.clone()))
        .collect();
    // The variables stand among the settings too.
    table.retain(|key, value| key == "name" || first.get("env").and_then(|it| it.get(key)) != Some(value));
    table.retain(|key, value| key != "env" && value.as_array().is_none_or(|it| !it.is_empty()));
    for key in ["args", "node_args"] {
        match table.get_mut(key) {
            Some(Value::Array(words)) => words.iter_mut().for_each(|it| *it = hide(it)),
            Some(line) => *line = hide(line),
            None => {}
        }
    }
    table.insert("instances".into(), copies.len().into());
    table.extend(text(first, "pm_cwd").map(|it| ("cwd".into(), it.into())));
    // A pm2 of another user ran its apps as that user.
    if let Some(owner) = text(first, "username").filter(|it| *it != source.user) {
        table.entry("uid").or_insert(owner.into());
    }
    // pm2 fills in the user's own group, which usually has the user's number.
    if table.get("gid") == table.get("uid") {
        table.shift_remove("gid");
    }
    if copies.iter().all(|it| text(it, "status").as_deref() == Some("stopped")) {
        table.insert("autostart".into(), false.into());
    }
    for (saved, key) in
        [("pm_log_path", "log_file"), ("pm_out_log_path", "out_file"), ("pm_err_log_path", "error_file")]
    {
        table.extend(
            text(first, saved)
                .and_then(|path| chosen_log(first, &path, copies.len()))
                .map(|it| (key.into(), it.into())),
        );
    }
    let variables = own.into_iter().map(|(name, value)| match secrets.contains_key(&name) {
        true => (name.clone(), reference::to(&name).into()),
        false => (name, hide(&value)),
    });
    let mut warnings = Vec::new();
    if !unclear.is_empty() {
        warnings.push(format!(
            "these look like the shell's variables, and are left out; add any that it needs: {}",
            unclear.join(", ")
        ));
    }
    if first.get("env").and_then(Value::as_object).is_some_and(|it| own_positions(it).is_none()) {
        warnings
            .push("the file does not tell its own variables from the shell's; look through its `env`".into());
    }
    let mut settings = Settings::new(table);
    Some(App {
        source,
        name: settings.text("name"),
        settings,
        script: text(first, "pm_exec_path").map(Script::Program),
        variables: vec![("env".into(), Value::Object(variables.collect()))],
        warnings,
    })
}

/// Where the order of the variables tells the app's own from the shell's.
fn own_positions(all: &Entry) -> Option<Range<usize>> {
    let position = |name: &str| all.keys().position(|it| it == name);
    let marks = BEFORE_OWN.into_iter().filter_map(position);
    let (first, last) = (marks.clone().min()?, marks.max()?);
    let end = position(AFTER_OWN).unwrap_or(all.len());
    // A restart may turn the order round, and `--update-env` adds another shell's variables at the end.
    let own = if last < end { last..end } else { end..first };
    if position("PATH").is_none_or(|it| !own.contains(&it)) {
        return Some(own);
    }
    // Started through pm2's API, the shell's variables come after the marks, and the app's after those.
    let is_of_shell = |name: &String| is_among(OF_SHELL, name) && !name.starts_with("PM2_");
    Some(all.keys().take(end).rposition(is_of_shell)?..end).filter(|_| last < end)
}

/// Also returns the names of those that are left out and that the app may need all the same.
fn own_variables(source: &Source<'_>, entry: &Entry, all: &Entry) -> (Entry, Vec<String>) {
    let own = own_positions(all);
    let text = |key: &str| entry.get(key).and_then(Value::as_str);
    let (mut kept, mut unclear) = (Entry::new(), Vec::new());
    for (at, (name, value)) in all.iter().enumerate() {
        let is_in_file = entry.iter().any(|(key, it)| key.starts_with("env_") && it.get(name) == Some(value));
        let is_callers = source.variables.get(name) == Some(&as_text(value.clone()));
        if name == "PATH" && !is_callers && !is_in_file {
            unclear.push(name.clone());
        }
        // pm2 keeps a module's settings under the app's name.
        if is_among(OF_SHELL, name) && !is_in_file && !is_among(OF_APP, name)
            || [text("name"), text("instance_var")].contains(&Some(name))
        {
            continue;
        }
        let is_own = own.as_ref().map_or(!is_callers, |own| own.contains(&at));
        if is_own || is_in_file || is_among(OF_APP, name) || text("increment_var") == Some(name) {
            kept.insert(name.clone(), value.clone());
        } else {
            unclear.push(name.clone());
        }
    }
    (kept, unclear)
}

/// The path as the user gave it, without the process's id. `None` for a file in pm2's own folder.
fn chosen_log(entry: &Entry, path: &str, copies: usize) -> Option<String> {
    let home = entry.get("env").and_then(|it| it.get("PM2_HOME")).and_then(Value::as_str);
    if path.contains("/.pm2/")
        || home.is_some_and(|it| Path::new(path).starts_with(Path::new(it).join("logs")))
    {
        return None;
    }
    // A restart sets `merge_logs`, and leaves the paths as they are.
    let is_merged = copies == 1 && entry.get("merge_logs").is_some_and(|it| *it == true);
    let numbered = path.strip_suffix(".log").and_then(|it| it.rsplit_once('-'));
    let numbered = numbered.filter(|(_, id)| !is_merged && id.parse::<u32>().is_ok());
    Some(numbered.map_or(path.into(), |(stem, _)| format!("{stem}.log")))
}
