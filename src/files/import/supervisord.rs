//! A `supervisord.conf`, with the files that it includes.

use std::path::Path;

use super::ini::{self, Section, Sections};
use super::{Draft, Imported, Source};
use crate::config::foreign_keys;
use crate::files::file;
use crate::model::command::CommandLine;
use crate::model::size::Size;
use crate::model::time::Span;

const MOST_PROCESSES: i64 = 1000;
/// The settings of `[supervisord]` that its programs inherit.
const INHERITED: [&str; 3] = ["environment", "directory", "umask"];

pub fn translate(source: &Source<'_>) -> Result<Imported, String> {
    let (mut imported, mut sections) = (Imported::default(), Sections::new());
    ini::read(source.text, source.dir, &mut sections)?;
    include(source, &mut sections, &mut imported.notes)?;
    let defaults = sections.shift_remove("DEFAULT").unwrap_or_default().settings;
    let global = sections.get("supervisord").cloned().unwrap_or_default();
    let groups: Vec<(&str, Vec<&str>)> = sections
        .iter()
        .filter_map(|(title, section)| {
            let members = section.settings.get("programs")?.split(',').map(str::trim);
            Some((title.strip_prefix("group:")?, members.collect()))
        })
        .collect();
    let mut programs: Vec<_> =
        sections.iter().filter_map(|(title, it)| Some((title.strip_prefix("program:")?, it))).collect();
    programs.sort_by_key(|(_, it)| it.settings.get("priority").and_then(|it| it.parse().ok()).unwrap_or(999));

    for (name, section) in programs {
        let group = groups.iter().find(|(_, members)| members.contains(&name)).map(|(group, _)| *group);
        let settings = defaults.clone().into_iter().chain(section.settings.clone()).collect();
        let section = Section { settings, here: section.here.clone() };

        Program { source, global: &global, section: &section, name, group: group.unwrap_or(name), number: 0 }
            .add_to(&mut imported);
    }
    // A group here would stop its healthy members when one of them uses up the restarts.
    for (group, _) in groups {
        imported.notes.push(format!(
            "[group:{group}] is not translated: it only names its programs, and a [group.NAME] here makes them fail together"
        ));
    }
    for (title, section) in
        sections.iter().filter(|(title, _)| !title.starts_with("program:") && *title != "include")
    {
        let is_used = |key: &&str| match title.as_str() {
            "supervisord" => INHERITED.contains(key),
            title => title.starts_with("group:") && *key == "programs",
        };
        let unused = section.settings.keys().map(String::as_str).filter(|key| !is_used(key));
        let why = match title.split(':').next() {
            Some("eventlistener") => "use an [alert.NAME] channel or a check",
            Some("fcgi-program") => "tickwarden opens no socket for a program",
            _ => "it is about supervisord itself",
        };
        let keys = Vec::from_iter(unused.map(|key| format!("`{key}`"))).join(", ");
        imported
            .notes
            .extend((!keys.is_empty()).then(|| format!("[{title}] {keys} is not translated: {why}")));
    }
    Ok(imported)
}

/// As in supervisord, an included file cannot include others.
fn include(source: &Source<'_>, sections: &mut Sections, notes: &mut Vec<String>) -> Result<(), String> {
    let Some(files) = sections.shift_remove("include").and_then(|mut it| it.settings.shift_remove("files"))
    else {
        return Ok(());
    };
    for pattern in files.split_whitespace() {
        let here = glob::Pattern::escape(&source.dir.to_string_lossy());
        let full = ini::expand(pattern, |name| match name {
            "here" => Ok(here.clone()),
            "host_node_name" => Ok(source.host.clone()),
            name => name
                .strip_prefix("ENV_")
                .and_then(source.variable)
                .ok_or(format!("[include] needs %({name})s")),
        })?;
        let paths = glob::glob(&Path::new(&here).join(full).to_string_lossy())
            .map_err(|error| format!("[include]: {error}"))?;
        let paths: Vec<_> = paths.flatten().filter(|path| path.is_file()).collect();
        notes.extend(paths.is_empty().then(|| format!("[include] {pattern} matches no file")));
        for path in paths {
            ini::read(&file::read_text(&path, Size::mib(1))?, path.parent().unwrap_or(source.dir), sections)
                .map_err(|cause| format!("{}: {cause}", path.display()))?;
        }
    }
    if sections.contains_key("include") {
        notes.push("an included file has an [include], which supervisord ignores too".into());
    }
    Ok(())
}

/// One process of a `[program:NAME]`.
#[derive(Clone, Copy)]
struct Program<'a> {
    source: &'a Source<'a>,
    global: &'a Section,
    section: &'a Section,
    name: &'a str,
    group: &'a str,
    number: i64,
}

fn is_true(value: &str) -> bool {
    ["true", "yes", "on", "1"].contains(&value.to_lowercase().as_str())
}

impl Program<'_> {
    fn raw(&self, key: &str) -> Option<&str> {
        self.section.settings.get(key).map(String::as_str)
    }

    /// Processes that differ by their number become services of their own, and others become `instances`.
    fn add_to(self, imported: &mut Imported) {
        let mut common = imported.draft(self.name);
        let count = self.integer(&mut common, "numprocs").unwrap_or(1).clamp(1, MOST_PROCESSES);
        let first = self.integer(&mut common, "numprocs_start").unwrap_or(0).clamp(0, i64::from(u32::MAX));
        let differs = |key| self.raw(key).is_some_and(|value| value.contains("%(process_num)"));
        if count == 1 || !["command", "environment", "directory"].into_iter().any(differs) {
            Program { number: first, ..self }.fill(&mut common);
            if count > 1 {
                common.set("numprocs", "instances", count);
            }
            if self.raw("process_name").is_some_and(|it| it != "%(program_name)s") {
                common.leave_out(
                    "process_name",
                    &format!("it is called {}{}", common.name, if count > 1 { ".0 and so on" } else { "" }),
                );
            }
            return imported.add(common);
        }
        for number in first..first + count {
            let process = Program { number, ..self };
            let name = process.get(&mut common, "process_name").unwrap_or(format!("{}_{number}", self.name));
            let mut draft = imported.draft(&name);
            process.fill(&mut draft);
            imported.add(draft);
        }
    }

    fn expand(&self, draft: &mut Draft, key: &str, text: &str, here: &Path) -> Option<String> {
        let expanded = ini::expand(text, |name| match name {
            "here" => Ok(here.to_string_lossy().into_owned()),
            "program_name" => Ok(self.name.into()),
            "group_name" => Ok(self.group.into()),
            "process_num" => Ok(self.number.to_string()),
            "numprocs" => Ok(self.raw("numprocs").unwrap_or("1").into()),
            "host_node_name" => Ok(self.source.host.clone()),
            name if let Some(variable) = name.strip_prefix("ENV_") => Ok(self.variable(draft, key, variable)),
            name => Err(format!("supervisord has no %({name})s")),
        });
        expanded.inspect_err(|why| draft.leave_out(key, why)).ok()
    }

    fn variable(&self, draft: &mut Draft, key: &str, name: &str) -> String {
        if let Some(value) = draft.env.get(name) {
            return value.clone();
        }
        let value = self.source.public_variable(name);
        draft.note(match value {
            Some(_) => format!("%(ENV_{name})s in `{key}` got the value that {name} has in this shell"),
            None => format!("fill in ${{{name}}} from `{key}`, best through an `env_file`: {name} is not set here, or is a secret"),
        });
        value.unwrap_or(format!("${{{name}}}"))
    }

    fn get(&self, draft: &mut Draft, key: &str) -> Option<String> {
        self.expand(draft, key, self.raw(key)?, &self.section.here)
    }

    fn integer(&self, draft: &mut Draft, key: &str) -> Option<i64> {
        self.get(draft, key)?.parse().inspect_err(|_| draft.leave_out(key, "it is not a number")).ok()
    }

    fn inherited(&self, draft: &mut Draft, key: &str) -> Option<String> {
        self.expand(draft, key, self.global.settings.get(key)?, &self.global.here)
    }

    fn fill_variables(&self, draft: &mut Draft) {
        for look_up in [Program::inherited, Program::get] {
            let Some(text) = look_up(self, draft, "environment") else { continue };
            let Some(pairs) = ini::pairs(&text) else {
                draft.leave_out("environment", "it is not a list of NAME=\"value\"");
                continue;
            };
            // One that only passes on what could not be filled in would hide its value in an `env_file`.
            for (name, value) in pairs.into_iter().filter(|(name, value)| *value != format!("${{{name}}}")) {
                draft.set_variable(&name, value);
            }
        }
    }

    fn fill(&self, draft: &mut Draft) {
        self.fill_variables(draft);
        match self.get(draft, "command").map(|line| split(&line)) {
            Some(Some(words)) => draft.set_command("command", &CommandLine::Argv(words)),
            Some(None) => draft.leave_out("command", "a quote is not closed"),
            None => {}
        }
        if let Some(folder) = self.get(draft, "directory").or_else(|| self.inherited(draft, "directory")) {
            draft.set_folder(
                "directory",
                &if folder.starts_with('~') { folder.into() } else { self.source.dir.join(folder) },
            );
        }
        if let Some(umask) = self.get(draft, "umask").or_else(|| self.inherited(draft, "umask")) {
            draft.set("umask", "umask", umask);
        }
        self.fill_restarts(draft);
        for key in self.section.settings.keys().map(String::as_str) {
            self.fill_other(draft, key);
        }
    }

    fn fill_restarts(&self, draft: &mut Draft) {
        let policy = self.get(draft, "autorestart").unwrap_or("unexpected".into());
        if policy.eq_ignore_ascii_case("unexpected") {
            draft.set("autorestart", "restart", "on-failure");
            if self.get(draft, "exitcodes").is_some_and(|codes| codes != "0") {
                draft.leave_out("exitcodes", "only an exit with 0 keeps it down");
            }
        } else if !is_true(&policy) {
            draft.set("autorestart", "restart", "never");
        }
        let (retries, seconds) = (self.integer(draft, "startretries"), self.integer(draft, "startsecs"));
        if retries.or(seconds).is_some() {
            let short = Span::secs(seconds.unwrap_or(1).unsigned_abs().min(u32::MAX.into()));
            draft.set_patience("startretries", retries.unwrap_or(3), short);
        }
    }

    fn fill_other(&self, draft: &mut Draft, key: &str) {
        const DONE: &str = "autorestart command directory environment exitcodes numprocs numprocs_start process_name \
                            startretries startsecs umask";
        let is_on = |draft: &mut Draft| self.get(draft, key).is_some_and(|value| is_true(&value));
        match key {
            _ if DONE.split(' ').any(|done| done == key) => {}
            "autostart" if !is_on(draft) => {
                draft.disable("of `autostart`: every service in the config is started")
            }
            "stopasgroup" if is_on(draft) => draft.set(key, "stop_target", "family"),
            "autostart" | "stopasgroup" => {}
            "killasgroup" | "redirect_stderr" if is_on(draft) => {}
            "user" | "stopsignal" => {
                if let Some(value) = self.get(draft, key) {
                    draft.set(key, if key == "user" { "user" } else { "stop_signal" }, value);
                }
            }
            "stopwaitsecs" => {
                if let Some(seconds) = self.integer(draft, key) {
                    draft.set(key, "stop_timeout", format!("{seconds}s"));
                }
            }
            "priority" => {
                draft.note("`priority` only orders this file; to wait for another service, use `depends_on`")
            }
            _ if key.starts_with("std") || key == "redirect_stderr" => draft.leave_out(
                key,
                "both streams go to one log, which `tickwarden logs` shows and `log_max` caps",
            ),
            _ => draft.leave_out(key, foreign_keys::advice(key).unwrap_or("tickwarden has nothing like it")),
        }
    }
}

/// Python's `shlex.split`, to which a `#` is no comment.
fn split(line: &str) -> Option<Vec<String>> {
    const STAND_IN: &str = "\u{e000}";
    Some(shlex::split(&line.replace('#', STAND_IN))?.iter().map(|word| word.replace(STAND_IN, "#")).collect())
}
