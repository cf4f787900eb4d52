//! A `[program:NAME]`.

use std::path::{Path, PathBuf};

use super::super::draft::{Counter, Draft};
use super::super::{Imported, Source, reference};
use super::ini::{self, Section};
use super::logs;
use crate::config::service::Policy;
use crate::model::command::CommandLine;
use crate::model::time::Span;

const MOST_PROCESSES: u32 = 1000;
/// supervisord's default for `minfds`, which is also the usual limit.
const USUAL_OPEN_FILES: i64 = 1024;
const KNOWN: &str = "autorestart autostart command directory environment exitcodes killasgroup numprocs numprocs_start \
                     process_name startretries startsecs stopasgroup stopsignal stopwaitsecs umask user";

/// One of its processes.
#[derive(Clone, Copy)]
pub struct Program<'a> {
    pub source: &'a Source<'a>,
    pub global: &'a Section,
    pub section: &'a Section,
    pub name: &'a str,
    pub group: &'a str,
    pub number: u32,
}

fn boolean(value: &str) -> Option<bool> {
    match value.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

impl Program<'_> {
    pub fn raw(&self, key: &str) -> Option<&str> {
        self.section.settings.get(key).map(String::as_str)
    }

    /// Processes that differ by their number become services of their own, and others become `instances`.
    pub fn add_to(self, imported: &mut Imported) -> Result<(), String> {
        let mut common = imported.draft(self.name);
        let count = self.number_in(&mut common, "numprocs").unwrap_or(1);
        let first = self.number_in(&mut common, "numprocs_start").unwrap_or(0).min(u32::MAX / 2);
        if count > MOST_PROCESSES {
            return Err(format!("[program:{}] has more than {MOST_PROCESSES} processes", self.name));
        }
        let differs = |key| self.raw(key).is_some_and(|value| value.contains("%(process_num)"));
        if count <= 1 || !["command", "environment", "directory"].into_iter().any(differs) {
            match count {
                0 => common.put("autostart", false),
                1 => {}
                _ => common.put("instances", i64::from(count)),
            }
            Program { number: first, ..self }.fill(&mut common);
            return imported.add(common);
        }
        for number in first..first + count {
            let process = Program { number, ..self };
            let name = process.get(&mut common, "process_name").unwrap_or(format!("{}_{number}", self.name));
            let mut draft = imported.draft(&name);
            process.fill(&mut draft);
            imported.add(draft)?;
        }
        Ok(())
    }

    fn expand(&self, draft: &mut Draft, key: &str, text: &str, here: &Path) -> Option<String> {
        let expanded = ini::expand(text, |name| match name {
            "here" => Ok(here.to_string_lossy().into_owned()),
            "program_name" => Ok(self.name.into()),
            "group_name" => Ok(self.group.into()),
            "process_num" => Ok(self.number.to_string()),
            "numprocs" => Ok(self.raw("numprocs").unwrap_or("1").into()),
            "host_node_name" => Ok(self.source.host.clone()),
            name if let Some(variable) = name.strip_prefix("ENV_") => Ok(self.variable(draft, variable)),
            name => Err(format!("supervisord has no %({name})s")),
        });
        if let Err(why) = &expanded {
            draft.notes.leave_out(key, why);
            if key == "user" || key == "directory" {
                draft.disable(&format!("it needs its `{key}`"));
            }
        }
        expanded.ok()
    }

    fn variable(&self, draft: &mut Draft, name: &str) -> String {
        if let Some(value) = draft.env.get(name) {
            return value.clone();
        }
        let value = self.source.variables.get(name).filter(|it| !reference::is_secret(name, it));
        if value.is_some() {
            draft.notes.changed(format!("%(ENV_{name})s got the value that {name} has in this shell"));
        }
        value.cloned().unwrap_or_else(|| reference::to(name))
    }

    pub fn get(&self, draft: &mut Draft, key: &str) -> Option<String> {
        self.expand(draft, key, self.raw(key)?, &self.section.here)
    }

    fn inherited(&self, draft: &mut Draft, key: &str) -> Option<String> {
        self.expand(draft, key, self.global.settings.get(key)?, &self.global.here)
    }

    /// supervisord changes its own folder and umask only when it goes into the background.
    fn own_or_daemons(&self, draft: &mut Draft, key: &str) -> Option<String> {
        let is_daemon = self.global.settings.get("nodaemon").and_then(|it| boolean(it)) != Some(true);
        self.get(draft, key).or_else(|| self.inherited(draft, key).filter(|_| is_daemon))
    }

    pub fn parsed<T>(&self, draft: &mut Draft, key: &str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
        let text = self.get(draft, key)?;
        let value = parse(&text);
        if value.is_none() {
            let why = match reference::names(&text).next() {
                Some(name) => &format!("it needs {name}, which is not set here, or is a secret"),
                None => "supervisord refuses its value too",
            };
            draft.notes.leave_out(key, why);
        }
        value
    }

    pub fn number_in(&self, draft: &mut Draft, key: &str) -> Option<u32> {
        self.parsed(draft, key, |it| it.parse().ok())
    }

    pub fn switch(&self, draft: &mut Draft, key: &str) -> Option<bool> {
        self.parsed(draft, key, boolean)
    }

    pub fn path(&self, text: &str) -> PathBuf {
        if text.starts_with('~') { text.into() } else { self.source.dir.join(text) }
    }

    /// Where a setting has the process's number, and how that is padded.
    pub fn counter(&self, draft: &mut Draft, key: &str) -> Option<Counter> {
        const UNMISTAKABLE: u32 = 3_917_420_856;
        let sample = Program { number: UNMISTAKABLE, ..*self }.get(draft, key)?;
        let (prefix, suffix) = sample.split_once(&UNMISTAKABLE.to_string())?;
        let shortest = Program { number: 0, ..*self }.get(draft, key)?;
        let width = shortest.len().checked_sub(prefix.len() + suffix.len())?;
        Some(Counter { prefix: prefix.into(), first: self.number, width, suffix: suffix.into() })
    }

    fn fill(&self, draft: &mut Draft) {
        self.fill_variables(draft);
        draft.command = self.parsed(draft, "command", split).map(CommandLine::Argv);
        self.fill_surroundings(draft);
        self.fill_restarts(draft);
        self.fill_stop(draft);
        logs::fill(self, draft);
        self.offer_supervisors_variables(draft);
        for key in self.section.settings.keys().map(String::as_str) {
            match key {
                _ if KNOWN.split(' ').any(|it| it == key) || logs::is_setting(key) => {}
                "priority" => draft
                    .notes
                    .comment("`priority` only orders this file; to wait for a service, use `depends_on`"),
                "serverurl" => draft.notes.leave_out(key, "there is no supervisord to talk to"),
                _ => draft.notes.minor(format!("`{key}` is not translated: supervisord ignores it too")),
            }
        }
    }

    fn fill_variables(&self, draft: &mut Draft) {
        for look_up in [Program::inherited, Program::get] {
            match look_up(self, draft, "environment").map(|text| ini::pairs(&text)) {
                Some(Some(pairs)) => {
                    pairs.into_iter().for_each(|(name, value)| draft.set_variable(&name, value))
                }
                Some(None) => draft
                    .notes
                    .leave_out("environment", "supervisord refuses it too; write NAME=\"value\",.."),
                None => {}
            }
        }
    }

    fn offer_supervisors_variables(&self, draft: &mut Draft) {
        const PROCESS_NAME: &str = "SUPERVISOR_PROCESS_NAME";
        draft.offer_variable("SUPERVISOR_ENABLED", "1");
        draft.offer_variable("SUPERVISOR_GROUP_NAME", self.group);
        match self.counter(draft, "process_name").filter(|_| draft.has("instances")) {
            Some(counter) if !draft.env.contains_key(PROCESS_NAME) => {
                draft.set_counter(PROCESS_NAME, counter)
            }
            _ => {
                let name = self.get(draft, "process_name").unwrap_or(self.name.into());
                draft.offer_variable(PROCESS_NAME, name);
            }
        }
    }

    fn fill_surroundings(&self, draft: &mut Draft) {
        if let Some(folder) = self.own_or_daemons(draft, "directory") {
            draft.set_path("directory", "cwd", &self.path(&folder));
        }
        if let Some(user) = self.get(draft, "user").or_else(|| self.inherited(draft, "user")) {
            draft.set("user", "user", user);
        }
        if let Some(umask) = self.own_or_daemons(draft, "umask") {
            let bits = u32::from_str_radix(umask.trim_start_matches("0o"), 8);
            draft.set("umask", "umask", bits.map_or(umask, |bits| format!("{bits:03o}")));
        }
        let files = self.inherited(draft, "minfds").and_then(|it| it.parse::<i64>().ok());
        if let Some(files) = files.filter(|&it| it > USUAL_OPEN_FILES) {
            draft.set("minfds", "open_files", files);
        }
        // supervisord gives a program a pipe that it keeps open.
        draft.put("stdin", "open");
    }

    fn fill_restarts(&self, draft: &mut Draft) {
        let policy = self.parsed(draft, "autorestart", |it| match boolean(it) {
            Some(true) => Some(Policy::Always),
            Some(false) => Some(Policy::Never),
            None => it.eq_ignore_ascii_case("unexpected").then_some(Policy::OnFailure),
        });
        let policy = policy.unwrap_or(Policy::OnFailure);
        let (retries, seconds) = (self.number_in(draft, "startretries"), self.number_in(draft, "startsecs"));
        if self.switch(draft, "autostart") == Some(false) {
            draft.put("autostart", false);
        }
        // This is how supervisord is told to run something once.
        if policy == Policy::Never && seconds == Some(0) {
            draft.put("task", true);
        }
        draft.set_policy(policy);
        if policy == Policy::OnFailure && self.get(draft, "exitcodes").is_some_and(|codes| codes != "0") {
            draft.notes.leave_out("exitcodes", "only an exit with 0 keeps it down");
        }
        match policy {
            Policy::Never if seconds == Some(0) || retries == Some(0) => {}
            Policy::Never => draft
                .notes
                .minor("supervisord tried a start again that failed within `startsecs`; this does not"),
            // No start can fail, so supervisord never gives up, whatever `startretries` says.
            _ if seconds == Some(0) => draft.notes.minor(
                "with `startsecs` at 0 it was restarted for ever; now a crash loop pauses it and pages you",
            ),
            _ if retries.or(seconds).is_none() => {}
            _ => {
                // With none at all, the first crash after weeks would be the end.
                let retries = retries.unwrap_or(3).max(1);
                draft.set_patience("startretries", retries.into(), Span::secs(seconds.unwrap_or(1).into()))
            }
        }
    }

    fn fill_stop(&self, draft: &mut Draft) {
        if let Some(signal) = self.get(draft, "stopsignal") {
            draft.set("stopsignal", "stop_signal", signal);
        }
        if let Some(seconds) = self.number_in(draft, "stopwaitsecs") {
            draft.set("stopwaitsecs", "stop_timeout", format!("{seconds}s"));
        }
        if self.switch(draft, "stopasgroup") == Some(true) {
            draft.put("stop_target", "family");
        }
        if self.switch(draft, "killasgroup") == Some(false) {
            draft.notes.minor(
                "`killasgroup` is not translated: a stop ends every process that is not named in `spare`",
            );
        }
    }
}

/// Python's `shlex.split`. To that a `#` is no comment, and in double quotes only `"` and `\` can be escaped.
fn split(line: &str) -> Option<Vec<String>> {
    let (mut words, mut word, mut quote, mut chars) = (Vec::new(), None::<String>, None, line.chars());
    while let Some(c) = chars.next() {
        if quote.is_none() && " \t\r\n".contains(c) {
            words.extend(word.take());
            continue;
        }
        let word = word.get_or_insert_default();
        match (quote, c) {
            (None, '"' | '\'') => quote = Some(c),
            (Some(open), _) if open == c => quote = None,
            (None, '\\') => word.push(chars.next()?),
            (Some('"'), '\\') => match chars.next()? {
                next @ ('"' | '\\') => word.push(next),
                next => word.extend([c, next]),
            },
            _ => word.push(c),
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}
