//! A Procfile, as foreman, honcho and Heroku read it.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde_json::Value;

use super::draft::{self, Counter, Draft};
use super::notes::Notes;
use super::{Imported, Source, pm2};
use crate::config::template::Template;
use crate::files::{env_file, file};
use crate::model::command::CommandLine;
use crate::model::size::Size;

/// foreman gives the first process this port, and each further one 100 more.
const FIRST_PORT: u16 = 5000;
const RELEASE: &str = "release";

fn entry(line: &str) -> Option<(&str, &str)> {
    let (name, command) = line.split_once(':').map(|(name, command)| (name.trim(), command.trim()))?;
    let is_name = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
    (is_name && !command.is_empty()).then_some((name, command))
}

fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty() && !line.trim().starts_with('#'))
}

pub fn is_one(text: &str) -> bool {
    lines(text).all(|(_, line)| entry(line).is_some())
}

pub fn translate(source: &Source<'_>) -> Result<Imported, String> {
    let (mut imported, mut commands) = (Imported::default(), IndexMap::new());
    for (number, line) in lines(source.text) {
        let Some((name, command)) = entry(line) else {
            imported.notes.changed(format!("line {number} is not translated: it is not `name: command`"));
            continue;
        };
        if !line.starts_with(&format!("{name}:")) {
            imported
                .notes
                .changed(format!("line {number} is translated, though foreman skips it for its spaces"));
        }
        if commands.insert(name, command).is_some() {
            imported.notes.changed(format!("line {number} replaces an earlier line for {name}"));
        }
    }
    let options = Options::read(source, &mut imported.notes);
    let mut port = i64::from(options.first_port(source, &mut imported.notes));
    for (&name, &command) in &commands {
        let mut draft = imported.draft(name);
        draft.command = Some(CommandLine::Shell(command.into()));
        draft.set_path(name, "cwd", source.dir);
        options.fill(&mut draft, name);
        if name == RELEASE {
            draft.put("task", true);
            draft.notes.changed("it runs once before the others start, and again after a reboot; Heroku runs it at each deploy");
        } else {
            if commands.contains_key(RELEASE) && options.copies(RELEASE) > 0 {
                draft.put("depends_on", RELEASE);
            }
            fill_port(&mut draft, command, port);
            // foreman passes its terminal on, and watchers such as Tailwind's exit at the end of their input.
            draft.put("stdin", "open");
            port += 100;
        }
        draft.set_counter("PS", Counter { prefix: format!("{name}."), ..Counter::from(1) });
        imported.add(draft)?;
    }
    Ok(imported)
}

/// A service waits for its `port` to be free and must then listen on it, so that key takes a command that names one.
fn fill_port(draft: &mut Draft, command: &str, offered: i64) {
    let words = CommandLine::Shell(command.into()).commands().concat();
    let sets_port = words.iter().any(|it| it.starts_with("PORT="));
    if !sets_port && Template::of_text(command).references().any(|(name, _)| name == "PORT") {
        return draft.set("PORT", "port", offered);
    }
    match own_port(&words).filter(|_| draft.name.as_str() == "web" && !draft.has("instances")) {
        Some(port) => draft.set("its port", "port", i64::from(port)),
        None => draft.set_counter("PORT", Counter::from(offered.try_into().unwrap_or_default())),
    }
}

/// The port that a server is told to listen on.
fn own_port(words: &[String]) -> Option<u16> {
    const BEFORE_ADDRESS: [&str; 8] =
        ["PORT", "--bind", "-b", "--listen", "--http", "-S", "runserver", "http.server"];
    // With these, something else listens.
    if words.iter().any(|it| ["docker", "podman", "docker-compose", "ssh"].contains(&it.as_str())) {
        return None;
    }
    let parts = Vec::from_iter(words.iter().flat_map(|it| it.splitn(2, '=')));
    let mut addresses = parts.windows(2).filter(|pair| BEFORE_ADDRESS.contains(&pair[0]));
    draft::port_among(words).or_else(|| addresses.find_map(|pair| pair[1].rsplit(':').next()?.parse().ok()))
}

/// What foreman takes from `.foreman` and `.env`.
#[derive(Default)]
struct Options {
    port: Option<u16>,
    env_files: Vec<PathBuf>,
    formation: Option<IndexMap<String, i64>>,
    timeout: Option<String>,
}

impl Options {
    fn read(source: &Source<'_>, notes: &mut Notes) -> Options {
        let dotenv = Some(source.dir.join(".env")).filter(|path| path.is_file());
        let mut options = Options { env_files: Vec::from_iter(dotenv), ..Options::default() };
        let path = source.dir.join(".foreman");
        match path.exists().then(|| pm2::from_yaml(&file::read_text(&path, Size::kib(64))?)) {
            None | Some(Ok(Value::Null)) => {}
            Some(Ok(Value::Object(settings))) => {
                for (key, value) in settings {
                    options.take(source.dir, &key, &pm2::as_text(value), notes);
                }
            }
            Some(_) => notes.leave_out(".foreman", "it is not a table of options in YAML"),
        }
        for path in &options.env_files {
            compare_readings(path, notes);
        }
        options
    }

    fn take(&mut self, dir: &Path, key: &str, value: &str, notes: &mut Notes) {
        let amount = |pair: &str| {
            let (name, count) = pair.split_once('=')?;
            Some((name.trim().to_owned(), count.trim().parse().ok()?))
        };
        match key {
            "port" if let Ok(port) = value.parse() => self.port = Some(port),
            "env" => self.env_files = value.split(',').map(|it| dir.join(it)).collect(),
            "formation" => self.formation = Some(value.split(',').filter_map(amount).collect()),
            "timeout" => self.timeout = Some(format!("{value}s")),
            _ => notes.changed(format!("`{key}` in .foreman is not translated")),
        }
    }

    fn first_port(&self, source: &Source<'_>, notes: &mut Notes) -> u16 {
        let mut variables = self.env_files.iter().flat_map(|path| env_file::salvage(path));
        let of_files = variables.rfind(|(name, _)| name == "PORT").and_then(|(_, port)| port.parse().ok());
        let of_shell = || {
            let port = source.variables.get("PORT")?.parse().ok()?;
            notes.minor("the ports start at the PORT of this shell, as under foreman");
            Some(port)
        };
        self.port.or(of_files).or_else(of_shell).unwrap_or(FIRST_PORT)
    }

    /// A formation runs none of what it does not name.
    fn copies(&self, name: &str) -> i64 {
        self.formation.as_ref().map_or(1, |it| it.get(name).or(it.get("all")).copied().unwrap_or(0))
    }

    fn fill(&self, draft: &mut Draft, name: &str) {
        match &self.env_files[..] {
            [] => {}
            [only] => draft.set_path(".env", "env_file", only),
            several => {
                let paths = several.iter().map(|it| it.to_string_lossy().into_owned());
                draft.set("env", "env_file", toml_edit::Array::from_iter(paths));
            }
        }
        match self.copies(name) {
            ..1 => draft.put("autostart", false),
            1 => {}
            count => draft.set("formation", "instances", count),
        }
        if let Some(timeout) = &self.timeout {
            draft.set("timeout", "stop_timeout", timeout);
        }
    }
}

/// foreman takes all that follows the `=`, where a shell and an `env_file` see comments, escapes and a home folder.
fn compare_readings(path: &Path, notes: &mut Notes) {
    let ours: IndexMap<_, _> = match env_file::read(path) {
        Ok(variables) => variables.into_iter().collect(),
        Err(cause) => return notes.changed(format!("nothing starts until this is mended: {cause}")),
    };
    let text = file::read_text(path, Size::mib(1)).unwrap_or_default();
    let theirs: IndexMap<_, _> = text.lines().filter_map(|line| line.split_once('=')).collect();
    let differs = |(name, value): &(&str, &str)| {
        !value.starts_with(['"', '\''])
            && ours.get(*name).is_some_and(|it| it != value || it.starts_with("~/"))
    };
    let names = Vec::from_iter(theirs.into_iter().filter(differs).map(|(name, _)| name)).join(", ");
    if !names.is_empty() {
        let file = path.file_name().unwrap_or_default().display();
        notes.changed(format!(
            "foreman reads {names} in {file} differently; put single quotes around the value"
        ));
    }
}
