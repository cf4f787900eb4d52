//! A Procfile, as foreman, honcho and Heroku read it.

use indexmap::IndexMap;

use super::{Imported, Source};
use crate::files::env_file;
use crate::model::command::CommandLine;

/// foreman gives the first process this port, and each further one 100 more.
const FIRST_PORT: i64 = 5000;
const RELEASE: &str = "release";

pub fn translate(source: &Source<'_>) -> Result<Imported, String> {
    let (mut imported, mut commands) = (Imported::default(), IndexMap::new());
    for (number, line) in (1..).zip(source.text.lines().map(str::trim)) {
        let is_name =
            |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
        match line.split_once(':').map(|(name, command)| (name.trim(), command.trim())) {
            _ if line.is_empty() || line.starts_with('#') => {}
            Some((name, command)) if is_name(name) && !command.is_empty() => {
                if commands.insert(name, command).is_some() {
                    imported.notes.push(format!("line {number} replaces an earlier line for {name}"));
                }
            }
            _ => imported.notes.push(format!("line {number} is not translated: it is not `name: command`")),
        }
    }
    let dotenv = Some(source.dir.join(".env")).filter(|path| path.is_file());
    let of_dotenv = dotenv.iter().flat_map(|path| env_file::salvage(path)).rfind(|(name, _)| name == "PORT");
    let mut port = of_dotenv.and_then(|(_, port)| port.parse::<u16>().ok()).map_or(FIRST_PORT, i64::from);
    for (&name, command) in &commands {
        let mut draft = imported.draft(name);
        draft.set_command(name, &CommandLine::Shell(command.to_string()));
        draft.set_folder(name, source.dir);
        if let Some(path) = &dotenv {
            draft.set(".env", "env_file", &*path.to_string_lossy());
        }
        if name == RELEASE {
            draft.set(name, "task", true);
            draft.note("it runs once before the others start, and again after a reboot; Heroku runs it at each deploy");
        } else {
            if commands.contains_key(RELEASE) {
                draft.keys.insert("depends_on", RELEASE.into());
            }
            if name == "web" || command.contains("$PORT") || command.contains("${PORT") {
                draft.set("PORT", "port", port);
            }
            port += 100;
        }
        imported.add(draft);
    }
    if source.dir.join(".foreman").exists() {
        imported.notes.push("the options in .foreman are not translated".into());
    }
    Ok(imported)
}
