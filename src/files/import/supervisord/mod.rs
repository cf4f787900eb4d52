//! A `supervisord.conf`, with the files that it includes.

mod ini;
mod logs;
mod program;

use std::path::Path;

use self::ini::{Section, Sections};
use self::program::Program;
use super::notes::Notes;
use super::{Imported, Source, reference};
use crate::files::file;
use crate::model::size::Size;

/// The settings of `[supervisord]` that its programs inherit.
const INHERITED: [&str; 5] = ["directory", "environment", "minfds", "umask", "user"];

pub fn translate(source: &Source<'_>) -> Result<Imported, String> {
    if source.text.contains('\0') {
        return Err("it has a NUL character".into());
    }
    let (mut imported, mut sections) = (Imported::default(), Sections::new());
    ini::read(source.text, source.dir, &mut sections)?;
    include(source, &mut sections, &mut imported.notes)?;
    let defaults = sections.shift_remove("DEFAULT").unwrap_or_default().settings;
    let with_defaults = |section: &Section| Section {
        settings: defaults.clone().into_iter().chain(section.settings.clone()).collect(),
        here: section.here.clone(),
    };
    let global = sections.get("supervisord").map(with_defaults).unwrap_or_default();
    let groups: Vec<(&str, Vec<&str>)> = sections
        .iter()
        .filter_map(|(title, section)| {
            let members = section.settings.get("programs")?.split(',').map(str::trim);
            Some((title.strip_prefix("group:")?.trim(), members.collect()))
        })
        .collect();
    let mut programs: Vec<_> = sections
        .iter()
        .filter_map(|(title, it)| Some((title.strip_prefix("program:")?.trim(), it)))
        .collect();
    programs.sort_by_key(|(_, it)| it.settings.get("priority").and_then(|it| it.parse().ok()).unwrap_or(999));

    for (name, section) in programs {
        let group =
            groups.iter().find(|(_, members)| members.contains(&name)).map_or(name, |(group, _)| group);
        Program { source, global: &global, section: &with_defaults(section), name, group, number: 0 }
            .add_to(&mut imported)?;
    }
    for (title, section) in &sections {
        note_section(title, section, &mut imported.notes);
    }
    Ok(imported)
}

fn note_section(title: &str, section: &Section, notes: &mut Notes) {
    let left_out = |why: &str| format!("[{title}] is not translated: {why}");
    match title.split(':').next().unwrap_or(title) {
        "program" | "include" => {}
        "eventlistener" => notes.changed(left_out("use an [alert.NAME] channel, `memory.max` or a check")),
        "fcgi-program" => notes.changed(left_out("tickwarden passes no socket as standard input")),
        // A group here would stop its healthy members when one of them uses up the restarts.
        "group" => notes
            .minor(left_out("it only names its programs, and a [group.NAME] here makes them fail together")),
        "inet_http_server" => notes.minor(left_out("see [api]")),
        "supervisord" => {
            let unused = section.settings.keys().filter(|key| !INHERITED.contains(&key.as_str()));
            let keys = Vec::from_iter(unused.map(|key| format!("`{key}`"))).join(", ");
            if !keys.is_empty() {
                notes.comment(format!(
                    "[supervisord] {keys} is not translated: it is about supervisord itself"
                ));
            }
        }
        "supervisorctl" | "unix_http_server" | "rpcinterface" | "ctlplugin" => {
            notes.comment(left_out("it is about supervisord itself"))
        }
        _ => notes.minor(left_out("supervisord ignores it too")),
    }
}

/// As in supervisord, an included file cannot include others.
fn include(source: &Source<'_>, sections: &mut Sections, notes: &mut Notes) -> Result<(), String> {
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
                .and_then(|name| {
                    source.variables.get(name).filter(|it| !reference::is_secret(name, it)).cloned()
                })
                .ok_or(format!("[include] needs %({name})s")),
        })?;
        let paths = glob::glob(&Path::new(&here).join(full).to_string_lossy())
            .map_err(|error| format!("[include]: {error}"))?;
        let paths: Vec<_> = paths.flatten().filter(|path| path.is_file()).collect();
        if paths.is_empty() {
            notes.changed(format!("[include] {pattern} matches no file"));
        }
        for path in paths {
            ini::read(&file::read_text(&path, Size::mib(1))?, path.parent().unwrap_or(source.dir), sections)
                .map_err(|cause| format!("{}: {cause}", path.display()))?;
        }
    }
    if sections.contains_key("include") {
        notes.minor("an included file has an [include], which supervisord ignores too");
    }
    Ok(())
}
