//! One service of the config that is being written.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};
use toml_edit::{Array, Key, Value};

use super::notes::Notes;
use super::{reference, validate};
use crate::config::edit;
use crate::config::service::{Policy, Service};
use crate::model::budget::Budget;
use crate::model::command::CommandLine;
use crate::model::credentials;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::time::Span;

const INDEX: &str = "TICKWARDEN_INDEX";
/// cron's ticks come a minute apart. If a shorter run counted as stable, no crash loop would be noticed.
const SHORTEST_STABLE_RUN: Span = Span::mins(1);

/// The value of a variable that counts up from copy to copy, such as `worker_01`.
#[derive(Default)]
pub struct Counter {
    pub prefix: String,
    pub first: u32,
    /// The number is padded with zeros to this.
    pub width: usize,
    pub suffix: String,
}

impl Counter {
    pub fn from(first: u32) -> Counter {
        Counter { first, ..Counter::default() }
    }

    fn with(&self, number: &str) -> String {
        format!("{}{number:0>width$}{}", self.prefix, self.suffix, width = self.width)
    }

    /// `None` if it takes arithmetic.
    fn by_reference(&self, copies: i64) -> Option<String> {
        (self.first == 0 && (self.width <= 1 || copies <= 10)).then(|| {
            let zeros = "0".repeat(self.width.saturating_sub(1));
            format!("{}{zeros}{}{}", self.prefix, reference::to(INDEX), self.suffix)
        })
    }

    fn as_shell_word(&self) -> String {
        let sum = format!("$(({INDEX} + {}))", self.first);
        let number = if self.width > 1 { format!("$(printf %0{}d {sum})", self.width) } else { sum };
        let quoted = |it: &str| if it.is_empty() { String::new() } else { reference::as_shell_word(it) };
        format!("{}{number}{}", quoted(&self.prefix), quoted(&self.suffix))
    }
}

/// Its command and its variables may hold references.
pub struct Draft {
    pub name: Name,
    pub command: Option<CommandLine>,
    keys: IndexMap<&'static str, Value>,
    pub env: IndexMap<String, String>,
    counters: IndexMap<String, Counter>,
    pub log_file: Option<PathBuf>,
    pub log_losses: Vec<String>,
    pub notes: Notes,
    /// It is printed as a comment, so that it does not start.
    pub is_disabled: bool,
}

impl Draft {
    pub fn new(name: Name) -> Draft {
        Draft {
            name,
            command: None,
            keys: IndexMap::new(),
            env: IndexMap::new(),
            counters: IndexMap::new(),
            log_file: None,
            log_losses: Vec::new(),
            notes: Notes::default(),
            is_disabled: false,
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.keys.contains_key(key)
    }

    /// For a value of the importer's own.
    pub fn put(&mut self, key: &'static str, value: impl Into<Value>) {
        self.keys.insert(key, value.into());
    }

    /// Sets `key` to what the other tool's `setting` says, if the config takes that value.
    pub fn set(&mut self, setting: &str, key: &'static str, value: impl Into<Value>) {
        let value = value.into();
        let why = match value.as_str().and_then(|it| reference::names(it).next()) {
            Some(name) => format!("it needs {name}, which is not set here, or is a secret"),
            None if validate(format!("[service.x]\ncommand = 'x'\n{key} = {value}")).is_ok() => {
                return self.put(key, value);
            }
            None => format!("its value does not fit `{key}`"),
        };
        self.notes.leave_out(setting, &why);
        // It must not run as somebody else, in another folder, or at all times.
        if ["user", "cwd", "schedule"].contains(&key) {
            self.disable(&format!("it needs its `{key}`"));
        }
    }

    pub fn set_path(&mut self, setting: &str, key: &'static str, path: &Path) {
        self.set(setting, key, &*path.components().collect::<PathBuf>().to_string_lossy());
    }

    pub fn set_variable(&mut self, name: &str, value: impl Into<String>) {
        let value = value.into();
        let is_valid = validate(format!("[service.x]\ncommand = 'x'\nenv.{} = ''", Key::new(name))).is_ok();
        if is_valid && reference::are_valid(&value) {
            self.env.insert(name.to_owned(), value);
        } else {
            self.notes.leave_out(name, "no variable can have that name or value");
        }
    }

    /// For a variable that the other tool gives its programs, unless the file sets it.
    pub fn offer_variable(&mut self, name: &str, value: impl Into<String>) {
        if !self.env.contains_key(name) {
            self.set_variable(name, value);
        }
    }

    pub fn set_counter(&mut self, name: &str, counter: Counter) {
        if reference::is_name(name) {
            self.env.shift_remove(name);
            self.counters.insert(name.to_owned(), counter);
        } else {
            self.notes.leave_out(name, &format!("a copy finds its number in {INDEX}"));
        }
    }

    pub fn set_policy(&mut self, policy: Policy) {
        match policy {
            // Neither tool holds an exit against a program that has run for a second, and workers rely on that.
            Policy::Always if !self.has("backoff") => self.put("planned_exits", Array::from_iter([0])),
            Policy::Always => {}
            Policy::OnFailure => self.put("restart", "on-failure"),
            Policy::Never => self.put("restart", "never"),
        }
        if policy == Policy::Never && !self.has("task") && !self.has("schedule") {
            // Without its status, a clean exit would count as a failure.
            self.put("record_exit", true);
            self.notes.minor("once it has ended, a reboot does not start it again; `task = true` would");
        }
    }

    /// Both tools give up only after so many runs in a row that are shorter than `short`.
    pub fn set_patience(&mut self, setting: &str, restarts: u64, short: Span) {
        let stable = short.max(SHORTEST_STABLE_RUN);
        self.put("max_restarts", restarts.min(Budget::MOST_ATTEMPTS as u64) as i64);
        self.set(setting, "stable_after", stable.to_string());
        self.set(setting, "window", stable.to_string());
        if short < stable {
            self.notes.minor(format!("`{setting}` now counts every crash within {stable} of a start"));
        }
    }

    pub fn disable(&mut self, why: &str) {
        self.is_disabled = true;
        self.notes.changed(format!("it is commented out, because {why}"));
    }

    /// Adds what follows from its settings together.
    pub fn finish(&mut self) {
        let is_valid = |command: &CommandLine| match command {
            CommandLine::Argv(words) => {
                words.first().is_some_and(|it| !it.is_empty())
                    && words.iter().all(|it| reference::are_valid(it))
            }
            CommandLine::Shell(script) => !script.trim().is_empty() && !script.contains('\0'),
        };
        self.command = self.command.take().filter(is_valid);
        if self.command.is_none() {
            self.disable("it has no command that can be run");
        }
        self.note_secrets();
        // `env` wins over an env file, so it must not name what is to come from there.
        self.env.retain(|name, value| *value != reference::to(name));
        let exports = self.settle_counters();
        self.command = self.command.take().map(|command| as_written(command, &exports));
        if self.env.values().any(|it| reference::is_in(it)) {
            self.put("env_expand", true);
            self.env.values_mut().for_each(|it| *it = reference::as_template(it));
        }
        let is_retried = self.keys.get("restart").and_then(Value::as_str) != Some("never");
        if is_retried && !self.has("schedule") {
            self.put("retry_after", Service::ADVISED_RETRY_AFTER);
        }
    }

    fn note_secrets(&mut self) {
        let words = match &self.command {
            Some(CommandLine::Argv(words)) => &words[..],
            Some(CommandLine::Shell(_)) | None => &[],
        };
        let needed: IndexSet<_> =
            words.iter().chain(self.env.values()).flat_map(|it| reference::names(it)).collect();
        if !needed.is_empty() {
            let names = Vec::from_iter(needed).join(", ");
            self.notes
                .changed(format!("put {names} in an `env_file`: a secret or unset variable is not copied"));
        }
        let is_secret = |(name, value): &(&String, &String)| {
            !reference::is_in(value) && !credentials::in_variable(name, value).is_empty()
        };
        let written = Vec::from_iter(self.env.iter().filter(is_secret).map(|(name, _)| name.as_str()));
        if !written.is_empty() {
            let names = written.join(", ");
            self.notes.minor(format!(
                "the file spells out the secret {names}; an `env_file` keeps it out of the config"
            ));
        }
    }

    /// Returns the shell's commands for those that `env` cannot express.
    fn settle_counters(&mut self) -> String {
        let mut exports = String::new();
        for (name, counter) in std::mem::take(&mut self.counters) {
            let value = match self.keys.get("instances").and_then(Value::as_integer) {
                None => Some(counter.with(&counter.first.to_string())),
                // `env_expand` would change how the file is read.
                Some(_) if self.has("env_file") => None,
                Some(copies) => counter.by_reference(copies),
            };
            match value {
                Some(value) => self.set_variable(&name, value),
                None => _ = write!(exports, "export {name}={}; ", counter.as_shell_word()),
            }
        }
        exports
    }

    pub fn table(&self) -> String {
        let mut table = format!("[service.{}]\n", Key::new(self.name.as_str()));
        if let Some(command) = &self.command {
            let _ = writeln!(table, "command = {}", edit::command_value(command));
        }
        for (key, value) in &self.keys {
            let _ = writeln!(table, "{key} = {value}");
        }
        for (name, value) in &self.env {
            let _ = writeln!(table, "env.{} = {}", Key::new(name), Value::from(value));
        }
        table
    }
}

/// An array stays one, unless it needs a shell's variables or has a word that would be taken for a placeholder.
fn as_written(command: CommandLine, exports: &str) -> CommandLine {
    let has_placeholder = command.uses("{port}") || command.uses("{slot_dir}");
    match command {
        CommandLine::Shell(script) => CommandLine::Shell(format!("{exports}{script}")),
        CommandLine::Argv(words)
            if has_placeholder || !exports.is_empty() || words.iter().any(|it| reference::is_in(it)) =>
        {
            let words = Vec::from_iter(words.iter().map(|it| reference::as_shell_word(it)));
            CommandLine::Shell(format!("{exports}exec {}", words.join(" ")))
        }
        plain @ CommandLine::Argv(_) => plain,
    }
}

/// The port in `--port 3000`, `--port=3000` or `-p 3000`.
pub fn port_among<'a>(words: impl IntoIterator<Item = &'a String>) -> Option<u16> {
    let words = words.into_iter().flat_map(|it| it.splitn(2, '='));
    words.skip_while(|it| !["--port", "-p"].contains(it)).nth(1)?.parse().ok()
}

/// A size as the config spells it, with nothing rounded off.
pub fn size(Size(bytes): Size) -> String {
    let units = [("G", 1 << 30), ("M", 1 << 20), ("K", 1 << 10)];
    let (unit, length) =
        units.into_iter().find(|(_, length)| bytes.is_multiple_of(*length)).unwrap_or(("B", 1));
    format!("{}{unit}", bytes / length)
}
