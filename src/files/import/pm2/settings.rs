//! An app's settings, under the names that pm2's schema gives them.

use serde_json::{Map, Value};

use super::super::notes::Notes;
use super::as_text;
use crate::model::time::Span;

/// Each also has a name in camel case.
const ALIASES: [(&str, &[&str]); 10] = [
    ("script", &["cmd", "command", "exec"]),
    ("exec_interpreter", &["interpreter"]),
    ("node_args", &["interpreter_args", "interpreterArgs"]),
    ("out_file", &["out", "output", "out_log"]),
    ("error_file", &["error", "err", "err_file", "err_log"]),
    ("log_file", &["log"]),
    ("pid_file", &["pid"]),
    ("cron_restart", &["cron"]),
    ("merge_logs", &["combine_logs"]),
    ("uid", &["user"]),
];
/// The settings that are translated, or that matter to the program.
const OF_PROGRAM: &str = "append_env_to_name args autorestart autostart cron_restart cwd disable_logs env error_file \
    exec_interpreter exec_mode execute_command exp_backoff_restart_delay gid increment_var instance_var instances \
    kill_timeout log_date_format log_file log_type max_memory_restart max_restarts merge_logs min_uptime name node_args \
    out_file pid_file port restart_delay script shutdown_with_message stop_exit_codes time treekill uid wait_ready watch";
/// Those that only tune pm2, or one of the settings above.
const OF_PM2: &str = "automation deep_monitoring disable_source_map_support disable_trace event_loop_inspector filter_env \
    force ignore_watch install_url io kill_retry_time listen_timeout name_prefix namespace pmx post_update \
    source_map_support trace username v8 vizion watch_delay watch_options windowsHide write";

pub fn matters(key: &str) -> bool {
    OF_PROGRAM.split(' ').any(|it| it == key)
}

fn in_camel_case(name: &str) -> String {
    let capitalised = |word: &str| word[..1].to_uppercase() + &word[1..];
    name.split('_')
        .enumerate()
        .map(|(at, word)| if at == 0 { word.into() } else { capitalised(word) })
        .collect()
}

fn schema_name(key: &str) -> Option<&'static str> {
    let by_alias = ALIASES.iter().find(|(_, aliases)| aliases.contains(&key)).map(|(name, _)| *name);
    by_alias.or_else(|| {
        OF_PROGRAM.split(' ').chain(OF_PM2.split(' ')).find(|it| *it == key || in_camel_case(it) == key)
    })
}

/// Each is taken out as it is translated, so that none can be overlooked.
pub struct Settings(Map<String, Value>);

impl Settings {
    pub fn new(written: Map<String, Value>) -> Settings {
        let mut settings = Map::new();
        for (key, value) in written.into_iter().filter(|(_, value)| !value.is_null() && value != "") {
            let name = schema_name(&key).unwrap_or(&key);
            if name == key || !settings.contains_key(name) {
                settings.insert(name.to_owned(), value);
            }
        }
        Settings(settings)
    }

    pub fn take(&mut self, name: &str) -> Option<Value> {
        self.0.shift_remove(name)
    }

    pub fn text(&mut self, name: &str) -> Option<String> {
        self.take(name).map(as_text)
    }

    pub fn is_on(&mut self, name: &str) -> bool {
        self.text(name).is_some_and(|it| it != "false")
    }

    pub fn is_off(&mut self, name: &str) -> bool {
        self.text(name).is_some_and(|it| it == "false")
    }

    /// pm2 loses a 0 in a setting with an underscore while it looks for the aliases.
    pub fn nonzero(&mut self, name: &str) -> Option<String> {
        self.take(name).filter(|it| *it != 0).map(as_text)
    }

    pub fn words(&mut self, name: &str) -> Vec<String> {
        match self.take(name) {
            Some(Value::Array(words)) => words.into_iter().map(as_text).collect(),
            line => line.map(|line| split(&as_text(line))).unwrap_or_default(),
        }
    }

    /// A bare number is in milliseconds.
    pub fn span(&mut self, name: &str, notes: &mut Notes) -> Option<Span> {
        let text = self.nonzero(name)?;
        let millis = text.parse::<f64>().ok().filter(|it| *it >= 0.0);
        let span = millis.map(|it| Span::millis(it as u64)).or_else(|| text.parse().ok());
        if span.is_none() {
            notes.leave_out(name, "it is not a duration");
        }
        span
    }

    pub fn note_the_rest(self, notes: &mut Notes) {
        for (key, _) in self.0.into_iter().filter(|(_, value)| *value != false) {
            let left_out = |why: &str| format!("`{key}` is not translated: {why}");
            match key.as_str() {
                "watch" => {
                    notes.changed(left_out("files are not watched; run `tickwarden restart` after a change"))
                }
                "wait_ready" => notes.changed(left_out("the app has no `process.send` here; use `health`")),
                "shutdown_with_message" => notes.changed(left_out("the app gets SIGINT, and no message")),
                "gid" => notes.changed(left_out("it runs with the groups of its `user`")),
                "pid_file" => notes.minor(left_out("`tickwarden status --json` has the PID")),
                "env_file" => notes.minor(left_out("pm2 ignores it too; add `env_file` if the app needs it")),
                _ if let Some(name) = key.strip_prefix("env_") => {
                    notes.changed(left_out(&format!("import with `--env {name}` to take these variables")))
                }
                _ if matters(&key) => notes.minor(left_out("pm2 does not use it for this script either")),
                _ if schema_name(&key).is_some() => notes.comment(left_out("it is about pm2 itself")),
                _ => notes.minor(left_out("pm2 ignores it too")),
            }
        }
    }

    /// For the sets of variables that `--env` has passed over.
    pub fn drop_other_envs(&mut self) {
        self.0.retain(|key, value| !(key.starts_with("env_") && value.is_object()));
    }
}

/// pm2 takes the quotes off a word that begins with one, and leaves those in `--name="a b"` where they are.
fn split(line: &str) -> Vec<String> {
    let (mut words, mut rest) = (Vec::new(), line.trim_start());
    while !rest.is_empty() {
        let bare = &rest[..rest.find(char::is_whitespace).unwrap_or(rest.len())];
        let follows_name = |at: usize| at > 1 && bare.find('=') == Some(at - 1);
        let opening = bare.find(['"', '\'']).filter(|&at| at == 0 || follows_name(at));
        let closing = opening.and_then(|at| Some(at + 1 + rest[at + 1..].find(&rest[at..=at])?));
        let (word, after) = rest.split_at(closing.map_or(bare.len(), |at| at + 1));
        let word = if opening == Some(0) && closing.is_some() { &word[1..word.len() - 1] } else { word };
        words.extend((!word.trim().is_empty()).then(|| word.to_owned()));
        rest = after.trim_start();
    }
    words
}
