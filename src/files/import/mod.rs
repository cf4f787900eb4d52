//! Translates the files of other supervisors into a config.
//!
//! A setting either gets a key with the same meaning or a note, which is both a comment and a warning. A note names
//! the setting and not its value, which may be a secret.

mod ini;
mod nesting;
pub mod pm2;
pub mod procfile;
pub mod supervisord;

use std::fmt::Write;
use std::path::Path;

use indexmap::IndexMap;
use toml_edit::{Key, Value};

use crate::config::service::Service;
use crate::config::{Places, edit, parse};
use crate::model::command::CommandLine;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::{credentials, text};

/// The file, and what its meaning depends on.
pub struct Source<'a> {
    pub dir: &'a Path,
    pub text: &'a str,
    pub host: String,
    /// Looks a variable of the caller's up.
    pub variable: &'a dyn Fn(&str) -> Option<String>,
}

impl Source<'_> {
    /// The caller's variable, unless it is a secret, which must not be printed.
    fn public_variable(&self, name: &str) -> Option<String> {
        (self.variable)(name).filter(|value| credentials::in_variable(name, value).is_empty())
    }
}

#[derive(Default)]
pub struct Imported {
    services: Vec<Draft>,

    notes: Vec<String>,
}

struct Draft {
    name: Name,
    keys: IndexMap<&'static str, Value>,
    env: IndexMap<String, String>,
    notes: Vec<String>,
    /// It is printed as a comment, so that it does not start.
    is_disabled: bool,
}

fn validate(text: String) -> Result<(), String> {
    let places = Places { config: "tickwarden.toml".into(), ..Places::default() };
    parse::parse(text, places).map(drop).map_err(|problem| problem.message)
}

impl Draft {
    fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    fn leave_out(&mut self, setting: &str, why: &str) {
        self.note(format!("`{setting}` is not translated: {why}"));
    }

    /// Sets `key` to what the other tool's `setting` says, if the config takes that value.
    fn set(&mut self, setting: &str, key: &'static str, value: impl Into<Value>) {
        let value = value.into();
        let command = if key == "command" { "" } else { "command = 'x'" };
        match validate(format!("[service.x]\n{command}\n{key} = {value}")) {
            Ok(()) => _ = self.keys.insert(key, value),
            Err(_) => self.leave_out(setting, &format!("its value does not fit `{key}`")),
        }
    }

    fn set_command(&mut self, setting: &str, command: &CommandLine) {
        self.set(setting, "command", edit::command_value(command));
    }

    /// From `--port 3000`, `--port=3000` or `-p 3000`.
    fn port_in_command(&self) -> Option<u16> {
        let words = self.keys.get("command")?.as_array()?.iter().filter_map(Value::as_str);
        words
            .flat_map(|it| it.splitn(2, '='))
            .skip_while(|it| !["--port", "-p"].contains(it))
            .nth(1)?
            .parse()
            .ok()
    }

    fn set_folder(&mut self, setting: &str, folder: &Path) {
        self.set(setting, "cwd", &*folder.components().collect::<std::path::PathBuf>().to_string_lossy());
    }

    fn set_variable(&mut self, name: &str, value: String) {
        match validate(format!(
            "[service.x]\ncommand = 'x'\nenv.{} = {}",
            Key::new(name),
            Value::from(&value)
        )) {
            Ok(()) => _ = self.env.insert(name.to_owned(), value),
            Err(_) => self.leave_out(name, "no variable can have that name or value"),
        }
    }

    /// Both tools give up only after so many short runs in a row. Here that takes three keys.
    fn set_patience(&mut self, setting: &str, restarts: i64, short: Span) {
        self.set(setting, "max_restarts", restarts);
        self.set(setting, "stable_after", short.to_string());
        self.set(setting, "window", short.max(Span::secs(1)).to_string());
    }

    fn disable(&mut self, why: &str) {
        self.is_disabled = true;
        self.note(format!("it is commented out, because {why}"));
    }

    fn table(&self) -> String {
        let mut table = format!("[service.{}]\n", Key::new(self.name.as_str()));
        for (key, value) in &self.keys {
            let _ = writeln!(table, "{key} = {value}");
        }
        for (name, value) in &self.env {
            let _ = writeln!(table, "env.{} = {}", Key::new(name), Value::from(value));
        }
        table
    }
}

impl Imported {
    /// A valid name that is as close to `wanted` as it can be, and not taken.
    fn free_name(&self, wanted: &str) -> Name {
        let plain = wanted.replace(|c: char| !c.is_ascii_alphanumeric() && !"_-.".contains(c), "-");
        let plain = plain.trim_matches(['-', '.']);
        let plain = if plain.is_empty() { "app" } else { &plain[..plain.len().min(56)] };
        let is_free =
            |name: &Name| *name != Name::tickwarden() && self.services.iter().all(|it| it.name != *name);
        let numbered = (2..).map(|number| format!("{plain}-{number}"));
        let mut names = [plain.to_owned()].into_iter().chain(numbered).filter_map(|name| name.parse().ok());
        names.find(is_free).unwrap_or_else(Name::tickwarden)
    }

    fn draft(&self, wanted: &str) -> Draft {
        let name = self.free_name(wanted);
        let is_renamed = name.as_str() != wanted;
        let notes = Vec::from_iter(
            is_renamed.then(|| format!("it was called {wanted:?}, which is taken or cannot be a name")),
        );
        Draft { name, keys: IndexMap::new(), env: IndexMap::new(), notes, is_disabled: false }
    }

    fn add(&mut self, mut draft: Draft) {
        if !draft.keys.contains_key("command") {
            draft.disable("it has no command");
        }
        if draft.keys.get("restart").and_then(Value::as_str) != Some("never") {
            draft.keys.insert("retry_after", Service::ADVISED_RETRY_AFTER.into());
        }
        self.services.push(draft);
    }

    pub fn is_empty(&self) -> bool {
        self.services.is_empty()
    }

    /// Notes what is wrong with the whole, such as two services on one port.
    pub fn checked(mut self) -> Imported {
        self.notes.extend(
            validate(self.text()).err().map(|cause| format!("this needs an edit before it can run: {cause}")),
        );
        self
    }

    pub fn warnings(&self) -> Vec<String> {
        let of_services =
            self.services.iter().flat_map(|it| it.notes.iter().map(|note| format!("{}: {note}", it.name)));
        self.notes.iter().cloned().chain(of_services).map(|note| text::one_line(&note)).collect()
    }

    pub fn text(&self) -> String {
        let comments = |notes: &[String]| {
            String::from_iter(notes.iter().map(|note| format!("# {}\n", text::one_line(note))))
        };
        let mut text = "# Imported. Stop these programs in the old supervisor before the first tick.\n\
                        # They get only a few of your shell's variables, such as PATH and HOME.\n"
            .to_owned();
        text += &comments(&self.notes);
        for draft in &self.services {
            let table = draft.table();
            let table = if draft.is_disabled {
                table.lines().map(|line| format!("# {line}\n")).collect()
            } else {
                table
            };
            let _ = write!(text, "\n{}{table}", comments(&draft.notes));
        }

        text
    }
}
