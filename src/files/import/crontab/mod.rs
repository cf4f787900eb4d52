//! A crontab, as Vixie cron and its descendants read it.

mod command;
mod naming;

use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use super::draft::Draft;
use super::format::Format;
use super::{Imported, Source};
use crate::files::env_file;
use crate::model::schedule::When;

/// cron's own, unless PAM gives it another.
const PATH: &str = "/usr/bin:/bin";
/// More lines of comment than this are the file's preamble, and say nothing about the job below them.
const LONGEST_COMMENT: usize = 3;

enum Line<'a> {
    Blank,
    Comment(&'a str),
    Variable(&'a str, &'a str),
    Job { times: Vec<&'a str>, rest: &'a str },
    Unknown,
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once([' ', '\t']).map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

fn unquoted(text: &str) -> &str {
    ['"', '\''].into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(text)
}

impl<'a> Line<'a> {
    fn of(line: &'a str) -> Line<'a> {
        let line = line.trim();
        if let Some(comment) = line.strip_prefix('#') {
            return Line::Comment(comment.trim());
        }
        // A dash in front keeps the job out of cron's own log.
        let mut rest = line.strip_prefix('-').unwrap_or(line);
        let count = match rest.chars().next() {
            None => return Line::Blank,
            Some('@') => 1,
            Some('*' | '~' | '0'..='9') => 5,
            Some(_) => {
                let pair = line.split_once('=').map(|(name, value)| (unquoted(name.trim()), value.trim()));
                let pair = pair.filter(|(name, _)| !name.contains(char::is_whitespace));
                return pair.map_or(Line::Unknown, |(name, value)| Line::Variable(name, unquoted(value)));
            }
        };
        let mut times = Vec::new();
        for _ in 0..count {
            let (field, after) = first_word(rest);
            times.push(field);
            rest = after;
        }
        if rest.is_empty() { Line::Unknown } else { Line::Job { times, rest } }
    }
}

fn is_in_folder(source: &Source<'_>, names: &[&str]) -> bool {
    source.path.is_some() && names.iter().any(|name| source.dir.ends_with(name))
}

/// The user after whom a file in cron's spool is named.
fn owner<'a>(source: &Source<'a>) -> Option<&'a str> {
    let folders = ["spool/cron/crontabs", "spool/cron", "cron/tabs", "at/tabs", "etc/crontabs"];
    source.path.filter(|_| is_in_folder(source, &folders))?.file_name()?.to_str()
}

pub fn is_one(source: &Source<'_>) -> bool {
    let is_job = |line| match Line::of(line) {
        Line::Job { times, .. } => times == ["@reboot"] || pattern(&times).parse::<When>().is_ok(),
        _ => false,
    };
    let name = source.path.and_then(Path::file_name).unwrap_or_default().to_string_lossy();
    source.text.lines().any(is_job) || name.contains("crontab") || name.ends_with(".cron")
}

/// What the word after a job's times can be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FirstWord {
    User,
    Command,
    Either,
    Neither,
}

impl FirstWord {
    fn of(source: &Source<'_>, rest: &str) -> FirstWord {
        let (word, after) = first_word(rest);
        if after.is_empty()
            || after.starts_with('-')
            || !word.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
        {
            return FirstWord::Command;
        }
        match ((source.home_of)(word).is_some(), naming::is_builtin(word) || source.on_path(word).is_some()) {
            (true, false) => FirstWord::User,
            (false, true) => FirstWord::Command,
            (true, true) => FirstWord::Either,
            (false, false) => FirstWord::Neither,
        }
    }
}

/// Whether its lines name a user. The file's place tells, or else the users and programs of this machine.
pub fn form_of(source: &Source<'_>) -> Result<Format, String> {
    let is_named_crontab = source.path.is_some_and(|it| it.ends_with("crontab"));
    if is_in_folder(source, &["cron.d"]) || (is_named_crontab && is_in_folder(source, &["etc"])) {
        return Ok(Format::SystemCrontab);
    }
    let words = Vec::from_iter(source.text.lines().filter_map(|line| match Line::of(line) {
        Line::Job { rest, .. } => Some(FirstWord::of(source, rest)),
        _ => None,
    }));
    let all_are = |kind| words.iter().all(|it| *it == kind);
    match (words.contains(&FirstWord::User), words.contains(&FirstWord::Command)) {
        _ if owner(source).is_some() || all_are(FirstWord::Neither) => Ok(Format::Crontab),
        (false, true) => Ok(Format::Crontab),
        (true, false) => Ok(Format::SystemCrontab),
        _ => Err("it is a crontab, but the word after the times could be a user or a command".into()),
    }
}

/// cron reads only the first three letters of a day or a month.
fn pattern(times: &[&str]) -> String {
    let mut letters = 0;
    let is_read = |c: &char| {
        letters = if c.is_ascii_alphabetic() { letters + 1 } else { 0 };
        letters <= 3 || times.len() == 1
    };
    times.join(" ").chars().filter(is_read).collect()
}

pub fn translate(source: &Source<'_>, format: Format) -> Result<Imported, String> {
    let mut imported = Imported::default();
    let of_pam =
        env_file::salvage(Path::new("/etc/environment")).into_iter().rfind(|(name, _)| name == "PATH");
    let path = of_pam.map_or(PATH.into(), |(_, path)| path);
    let mut variables = IndexMap::from([("SHELL", command::SHELL), ("PATH", path.as_str())]);
    let mut comments = Vec::new();
    imported.notes.comment("Unlike under cron, runs never overlap, what one leaves running is stopped, and a failed one pages you.");
    for (number, line) in (1..).zip(source.text.lines()) {
        match Line::of(line) {
            Line::Comment(comment) => {
                comments.push(comment);
                continue;
            }
            Line::Blank => {}
            Line::Unknown => imported
                .notes
                .changed(format!("line {number} is not translated: it is neither a job nor NAME=value")),
            Line::Variable("MAILTO", "") | Line::Variable("MAILFROM" | "CONTENT_TYPE" | "LOGNAME", _) => {}
            Line::Variable("MAILTO", _) => imported.notes.leave_out(
                "MAILTO",
                "output is kept for `tickwarden logs`; add an [alert.NAME] channel to hear of failed runs",
            ),
            Line::Variable(name @ ("RANDOM_DELAY" | "START_HOURS_RANGE"), _) => {
                imported.notes.leave_out(name, "each job starts at its time")
            }
            Line::Variable(name, value) => _ = variables.insert(name, value),
            Line::Job { times, rest } => {
                let (user, command) = match format {
                    Format::SystemCrontab => (Some(first_word(rest).0), first_word(rest).1),
                    _ => (owner(source), rest),
                };
                let job = Job { source, times: pattern(&times), user, command, variables: &variables };
                job.add_to(&mut imported, number, &comments)?;
            }
        }
        comments.clear();
    }
    Ok(imported)
}

struct Job<'a> {
    source: &'a Source<'a>,
    times: String,
    user: Option<&'a str>,
    command: &'a str,
    /// Those that stand above it.
    variables: &'a IndexMap<&'a str, &'a str>,
}

impl Job<'_> {
    fn add_to(&self, imported: &mut Imported, number: usize, comments: &[&str]) -> Result<(), String> {
        if naming::runs_tickwarden(self.command) {
            let why = "it runs tickwarden itself; leave it in the crontab";
            imported.notes.minor(format!("line {number} is not translated: {why}"));
            return Ok(());
        }
        let mut draft = Draft::new(imported.free_name(&naming::name_for(self.command)));
        let is_prose = |it: &&&str| !it.is_empty() && matches!(Line::of(it), Line::Unknown);
        if comments.len() <= LONGEST_COMMENT {
            comments.iter().filter(is_prose).for_each(|it| draft.notes.comment(it));
        }
        command::fill(&mut draft, self.command, self.variables.get("SHELL").unwrap_or(&command::SHELL));
        self.fill_times(&mut draft);
        self.fill_user(&mut draft);
        for (&name, &value) in self.variables.iter().filter(|(name, _)| **name != "CRON_TZ") {
            if value.contains('\0') {
                return Err(format!("{name} has a NUL character"));
            }
            if name == "PATH" && value.contains('$') {
                draft.notes.minor("`$NAME` in PATH stays text, as it does under cron");
            }
            draft.set_variable(name, value);
        }
        imported.add(draft)
    }

    fn fill_times(&self, draft: &mut Draft) {
        if self.times == "@reboot" {
            draft.put("task", true);
            draft.put("restart", "never");
            return draft.notes.changed(
                "`@reboot` also runs at the first tick; to keep a server alive, take out `task` and `restart`",
            );
        }
        draft.put("schedule", &self.times);
        if let Err(cause) = self.times.parse::<When>() {
            draft.disable(&cause);
        }
        if let Some(zone) = self.variables.get("CRON_TZ").filter(|it| !it.is_empty()) {
            draft.notes.leave_out(
                "CRON_TZ",
                &format!("its times are now in this machine's zone, and not in {zone}"),
            );
        }
    }

    fn fill_user(&self, draft: &mut Draft) {
        let home = match self.user {
            Some(user) => {
                draft.set("its user", "user", user);
                let home = (self.source.home_of)(user);
                match &home {
                    Some(home) => draft.set_variable("HOME", home.to_string_lossy()),
                    None => draft
                        .notes
                        .changed(format!("there is no user {user} here, so `cwd` is not that user's home")),
                }
                // cron also runs the jobs of users such as `nobody`, whose home does not exist.
                home.filter(|it| it.is_dir()).unwrap_or("/".into())
            }
            None => {
                let (word, _) = first_word(self.command);
                if FirstWord::of(self.source, self.command) == FirstWord::Neither {
                    draft.notes.changed(format!(
                        "{word} is not on this shell's PATH; if it is a user, import with `--format system-crontab`"
                    ));
                }
                "~".into()
            }
        };
        let own = self.variables.get("HOME").map(PathBuf::from).filter(|it| it.is_absolute());
        draft.set_path("HOME", "cwd", &own.unwrap_or(home));
    }
}
