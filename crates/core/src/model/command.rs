//! A command as configured, as prepared for running, and what it printed.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize};

use super::job::JobAnswer;
use super::process::Exit;
use super::redact::Redactor;
use super::surroundings::{FileLimit, Umask};
use super::text;
use crate::model::name::Name;
use crate::model::size::Size;

/// An array runs as it is; a string runs under `/bin/sh -c`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CommandLine {
    Argv(Vec<String>),
    Shell(String),
}

/// The values of `{port}` and `{slot_dir}`.
#[derive(Clone, Debug, Default)]
pub struct Placeholders {
    pub port: Option<u16>,
    pub slot_dir: Option<PathBuf>,
}

impl Placeholders {
    pub fn expand(&self, text: &str) -> String {
        let mut text = text.to_owned();
        if let Some(port) = self.port {
            text = text.replace("{port}", &port.to_string());
        }
        if let Some(dir) = &self.slot_dir {
            text = text.replace("{slot_dir}", &dir.to_string_lossy());
        }
        text
    }
}

impl CommandLine {
    /// Nothing is ever pasted into a shell string: values reach it through the environment.
    pub fn argv(&self, values: &Placeholders) -> Vec<String> {
        match self {
            CommandLine::Argv(words) => words.iter().map(|word| values.expand(word)).collect(),
            CommandLine::Shell(script) => vec!["/bin/sh".into(), "-c".into(), script.clone()],
        }
    }

    /// The words of each simple command in it, with their quotes taken off.
    pub fn commands(&self) -> Vec<Vec<String>> {
        let script = match self {
            CommandLine::Argv(words) => return vec![words.clone()],
            CommandLine::Shell(script) => script,
        };
        let (mut parts, mut start, mut quote, mut escaped) = (Vec::new(), 0, None, false);
        for (at, c) in script.char_indices() {
            match (quote, c) {
                _ if escaped => escaped = false,
                (None | Some('"'), '\\') => escaped = true,
                (None, '"' | '\'') => quote = Some(c),
                (Some(open), _) if open == c => quote = None,
                (None, '&') if script[..at].ends_with(['>', '<']) => {}
                // No quote lasts beyond its line here, so that an apostrophe in a comment hides no command.
                (_, '\n') | (None, ';' | '&' | '|' | '(' | ')') => {
                    parts.push(&script[start..at]);
                    start = at + 1;
                    quote = None;
                }
                _ => {}
            }
        }
        parts.push(&script[start..]);
        let words = |part: &str| {
            shlex::split(part).unwrap_or_else(|| part.split_whitespace().map(String::from).collect())
        };
        parts.into_iter().map(words).filter(|words| !words.is_empty()).collect()
    }

    pub fn uses(&self, placeholder: &str) -> bool {
        matches!(self, CommandLine::Argv(words) if words.iter().any(|word| word.contains(placeholder)))
    }
}

impl<'de> Deserialize<'de> for CommandLine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<CommandLine, D::Error> {
        struct Either;

        impl<'de> de::Visitor<'de> for Either {
            type Value = CommandLine;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a command: a string for the shell, or an array of words")
            }

            fn visit_str<E: de::Error>(self, script: &str) -> Result<CommandLine, E> {
                if script.trim().is_empty() {
                    return Err(E::custom("the command is empty"));
                }
                Ok(CommandLine::Shell(script.parse::<Word>().map_err(E::custom)?.0))
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, mut seq: A) -> Result<CommandLine, A::Error> {
                let mut words = Vec::new();
                while let Some(Word(word)) = seq.next_element()? {
                    words.push(word);
                }
                if words.first().is_none_or(String::is_empty) {
                    return Err(de::Error::custom("the command is empty"));
                }
                Ok(CommandLine::Argv(words))
            }
        }

        deserializer.deserialize_any(Either)
    }
}

/// Text that can be an argument or a variable's value. A whole number or a boolean stands for its spelling.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Word(pub String);

impl std::str::FromStr for Word {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Word, &'static str> {
        if text.contains('\0') {
            Err("a NUL character cannot reach a program")
        } else {
            Ok(Word(text.into()))
        }
    }
}

impl<'de> Deserialize<'de> for Word {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Word, D::Error> {
        // `3.10` would reach the program as `3.1`.
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text.parse().map_err(de::Error::custom),
            toml::Value::Integer(number) => Ok(Word(number.to_string())),
            toml::Value::Boolean(truth) => Ok(Word(truth.to_string())),
            _ => Err(de::Error::custom("expected a string; put the value in quotes")),
        }
    }
}

/// Everything needed to run a program. It can hold secrets, so it is never stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Invocation {
    pub argv: Vec<String>,
    pub cwd: PathBuf,
    /// Variables that `env_files` and `env` win over.
    #[serde(default)]
    pub base_env: BTreeMap<String, String>,
    /// Read when the program starts; `env` wins over them.
    pub env_files: Vec<PathBuf>,
    pub env: BTreeMap<String, String>,
    /// With this, `$NAME` expands in the env files, and in these variables of `env`.
    #[serde(default)]
    pub expanded: Option<BTreeSet<String>>,
    #[serde(default)]
    pub prefixes: Vec<Prefix>,
    pub inherit: Inherit,
    pub user: Option<String>,
    #[serde(default)]
    pub umask: Option<Umask>,
    #[serde(default)]
    pub open_files: Option<FileLimit>,
    pub stdin: Option<String>,
    /// A file to which both output streams are appended, instead of being captured.
    pub log: Option<PathBuf>,
    /// How much of the end of its standard output is kept, if more than the usual.
    pub stdout_limit: Option<Size>,
}

/// A service's standard input. Nothing is ever written to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    /// A read ends at once.
    #[default]
    Null,
    /// A read waits for ever.
    Open,
}

/// Something to put in front of a variable's value, whatever the config has made that.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Prefix {
    pub variable: String,
    pub value: String,
    pub separator: char,
}

impl Prefix {
    /// Has Node load a script before the program.
    pub fn node_preload(script: &std::path::Path) -> Prefix {
        let quoted = script.to_string_lossy().replace('\\', "\\\\").replace('"', "\\\"");
        Prefix { variable: "NODE_OPTIONS".into(), value: format!("--require \"{quoted}\""), separator: ' ' }
    }
}

/// Which of the caller's variables a program gets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Inherit {
    /// `PATH`, `HOME` and the like, so that it runs the same from a timer and from a shell.
    #[default]
    Basics,
    /// The same without the locale, which `install` has pinned.
    BasicsButLocale,
    /// For the system's own tools, such as `git` and `systemctl`, which need agents and buses.
    Everything,
}

impl Invocation {
    /// One of the system's own tools, run as the caller would run it.
    pub fn tool(argv: impl IntoIterator<Item = impl Into<String>>) -> Invocation {
        let argv = argv.into_iter().map(Into::into).collect();
        Invocation { argv, cwd: "/".into(), inherit: Inherit::Everything, ..Invocation::default() }
    }

    /// The command as a person would type it. Secrets go before the quoting, which may split them.
    pub fn shown(&self, secrets: &Redactor) -> String {
        secrets.clean(&match &self.argv[..] {
            [shell, flag, script] if shell == "/bin/sh" && flag == "-c" => script.clone(),
            words => {
                Vec::from_iter(words.iter().map(|word| text::shell_word(&secrets.clean(word)))).join(" ")
            }
        })
    }

    pub fn with(mut self, variable: &str, value: impl ToString) -> Invocation {
        self.env.insert(variable.to_owned(), value.to_string().replace('\0', ""));
        if let Some(expanded) = &mut self.expanded {
            expanded.remove(variable);
        }
        self
    }
}

/// How a command ended, and the end of what it printed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Output {
    pub exit: Exit,
    pub stdout: String,
    pub stderr: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub answer: Option<Box<JobAnswer>>,
    /// What tickwarden's own system calls found to be lacking just after the command had failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shortage: Option<Box<str>>,
    /// What has gone wrong in a job without failing it, each with its service. They are journalled.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub warnings: Box<[(Name, String)]>,
}

/// So that `?` can end a job.
impl From<std::io::Error> for Output {
    fn from(error: std::io::Error) -> Output {
        Output::silent(Exit::Failed(error.to_string()))
    }
}

impl Output {
    pub fn silent(exit: Exit) -> Output {
        Output {
            exit,
            stdout: String::new(),
            stderr: String::new(),
            answer: None,
            shortage: None,
            warnings: Box::default(),
        }
    }

    pub fn success() -> Output {
        Output::silent(Exit::Code(0))
    }

    /// The result of a job that has more to say than "done".
    pub fn answering(answer: JobAnswer) -> Output {
        Output { answer: Some(Box::new(answer)), ..Output::success() }
    }

    pub fn answer(&self) -> Option<&JobAnswer> {
        self.answer.as_deref()
    }

    /// An answer is tickwarden's own, and whoever makes it removes secrets from any text in it.
    pub fn redacted(self, secrets: &Redactor) -> Output {
        let exit = match self.exit {
            Exit::Failed(cause) => Exit::Failed(secrets.clean(&cause)),
            Exit::NotStarted(cause) => Exit::NotStarted(secrets.clean(&cause)),
            Exit::Starved(cause) => Exit::Starved(secrets.clean(&cause)),
            exit => exit,
        };
        Output { exit, stdout: secrets.clean(&self.stdout), stderr: secrets.clean(&self.stderr), ..self }
    }

    /// Whether it failed for a lack of descriptors, processes or memory, and so says nothing of a service.
    pub fn is_starved(&self) -> bool {
        matches!(self.exit, Exit::Starved(_)) || self.shortage.is_some()
    }

    /// Whether it was ended from outside, or lacked something, so that it says nothing about the work itself.
    pub fn is_cut_short(&self) -> bool {
        self.exit == Exit::Unknown || self.is_starved()
    }

    /// Whether its program or script is missing or cannot be run, by our word, the shell's or an interpreter's.
    pub fn never_ran(&self) -> bool {
        // In the interpreter's own form. A probe may also pass on such words from the server.
        let is_of_interpreter = |line: &str| {
            let after_program = line
                .split_once(": ")
                .filter(|(program, _)| !program.contains(' '))
                .map_or("", |(_, rest)| rest);
            ["Error: Cannot find module '", "ModuleNotFoundError: "].iter().any(|it| line.starts_with(it))
                || ["can't open file '", "0: cannot open ", "0: Can't open "]
                    .iter()
                    .any(|it| after_program.starts_with(it))
        };
        let ends = |words: &[&str]| words.iter().any(|it| self.stderr.trim_end().ends_with(it));
        match self.exit {
            Exit::NotStarted(_) => true,
            Exit::Code(126 | 127)
                if ends(&["not found", "Permission denied", "No such file or directory"]) =>
            {
                true
            }
            Exit::Code(1..) => self.stderr.lines().any(is_of_interpreter),
            _ => false,
        }
    }

    /// Whether the command itself has crashed. A shell reports that as 128 and the signal's number.
    pub fn has_crashed(&self) -> bool {
        let is_fault = |signal| {
            [nix::libc::SIGABRT, nix::libc::SIGBUS, nix::libc::SIGILL, nix::libc::SIGSEGV, nix::libc::SIGTRAP]
                .contains(&signal)
        };
        match self.exit {
            Exit::Signal(signal) => is_fault(signal),
            Exit::Code(code) => is_fault(code.saturating_sub(128)),
            _ => false,
        }
    }

    /// The last lines of both streams, for a person.
    pub fn tail(&self) -> String {
        let end = |stream: &str| text::tail(text::last_lines(&text::printable(stream), 20).trim_end(), 1500);
        format!("{}\n{}", end(&self.stdout), end(&self.stderr)).trim_matches('\n').to_owned()
    }

    /// The line that says why it failed, or else the last one.
    pub fn last_words(&self) -> Option<String> {
        let streams = [&self.stderr, &self.stdout];
        let explaining =
            streams.iter().filter(|_| !self.exit.is_success()).find_map(|it| super::explanation::of(it));
        let last = || {
            streams.iter().find_map(|it| it.lines().rfind(|line| !line.trim().is_empty())).map(text::one_line)
        };
        explaining.or_else(last).map(|line| text::head(&line, 400))
    }

    /// One line: `exited with status 1: no such table`.
    pub fn summary(&self) -> String {
        match self.last_words() {
            Some(line) if !matches!(self.exit, Exit::Failed(_)) => {
                format!("{}: {line}", self.exit)
            }
            _ => self.exit.to_string(),
        }
    }

    /// The standard output of a success, or the summary of a failure.
    pub fn into_result(self) -> Result<String, String> {
        if self.exit.is_success() { Ok(self.stdout) } else { Err(self.summary()) }
    }
}
