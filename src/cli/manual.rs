//! Generates `man/`, `completions/` and `systemd-timers/`, and fails when the committed files differ.
//! `BLESS=1 cargo test manual` writes them.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use clap_complete::Shell;

use super::{completions, help};
use crate::model::time::Span;
use crate::model::timer::{Level, Scheduler, Timer};
use crate::os::{host, timer};

type Files = BTreeMap<String, String>;

const CONFIG_PAGE: &str = include_str!("../../docs/config.md");

fn check(folder: &str, wanted: &Files) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    if std::env::var_os("BLESS").is_some() {
        let _ = fs::remove_dir_all(&folder);
        for (name, content) in wanted {
            fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
            fs::write(folder.join(name), content).unwrap();
        }
    }
    let files = walkdir::WalkDir::new(&folder).into_iter().flatten().filter(|entry| entry.path().is_file());
    let name = |path: &Path| path.strip_prefix(&folder).unwrap().to_string_lossy().into_owned();
    let found: Files =
        files.map(|entry| (name(entry.path()), fs::read_to_string(entry.path()).unwrap())).collect();
    let drifted: Vec<_> =
        wanted.keys().chain(found.keys()).filter(|name| wanted.get(*name) != found.get(*name)).collect();
    assert!(drifted.is_empty(), "{drifted:?} have drifted; run `BLESS=1 cargo test manual`");
}

fn pages(command: &clap::Command, files: &mut Files) {
    let page = clap_mangen::Man::new(command.clone()).source("tickwarden");
    let mut roff = Vec::new();
    page.render(&mut roff).unwrap();
    let mut roff = String::from_utf8(roff).unwrap();
    // The synopsis names the options without their values.
    for option in command.get_arguments().filter(|it| it.get_action().takes_values()) {
        let Some(long) = option.get_long() else { continue };
        let value =
            option.get_value_names().map_or(option.get_id().as_str().to_uppercase(), |names| names.join(" "));
        let name = format!("\\fB\\-\\-{}\\fR", long.replace('-', "\\-"));
        roff = roff.replace(&format!("{name}]"), &format!("{name} \\fI{value}\\fR]"));
    }
    files.insert(page.get_filename(), roff);
    for subcommand in command.get_subcommands() {
        pages(subcommand, files);
    }
}

/// The little Markdown that `docs/config.md` uses: headings, paragraphs, code blocks and tables of
/// key, default and meaning.
fn roff(markdown: &str) -> String {
    let escape = |text: &str| text.replace('\\', "\\e").replace('-', "\\-");
    let inline = |text: &str| {
        let text: String = text
            .split("](")
            .enumerate()
            .map(|(index, part)| {
                let part =
                    if index == 0 { part } else { part.split_once(')').map_or(part, |(_, rest)| rest) };
                match part.rsplit_once('[').filter(|(_, label)| !label.contains(['`', ']'])) {
                    Some((before, label)) if text.contains("](") => format!("{before}{label}"),
                    _ => part.to_owned(),
                }
            })
            .collect();
        let bold = |(index, part): (usize, &str)| {
            if index % 2 == 1 { format!("\\fB{part}\\fR") } else { part.to_owned() }
        };
        escape(&text).split('`').enumerate().map(bold).collect::<String>()
    };
    let mut page = String::from(
        ".TH tickwarden 5 \"\" tickwarden\n.SH NAME\ntickwarden.toml \\- the config file of tickwarden\n",
    );
    let mut in_code = false;
    for line in markdown.lines() {
        let cells: Vec<_> = line.trim_matches('|').split(" | ").map(str::trim).collect();
        page += &match (line, cells.as_slice()) {
            _ if line.starts_with("```") => {
                in_code = !in_code;
                if in_code { ".RS\n.nf\n" } else { ".fi\n.RE\n" }.to_owned()
            }
            _ if in_code => format!("\\&{}\n", escape(line)),
            ("", _) => ".PP\n".into(),
            _ if line.starts_with("# ") => ".SH DESCRIPTION\n".into(),
            _ if line.starts_with('#') => {
                format!(".SH \"{}\"\n", escape(&line.trim_start_matches(['#', ' ']).replace('`', "")))
            }
            _ if line.starts_with("|-") || line.starts_with("| Key") || line.starts_with("| What") => {
                String::new()
            }
            (_, [key, "", meaning] | [key, meaning]) => {
                format!(".TP\n{}\n\\&{}\n", inline(key), inline(meaning))
            }
            (_, [key, default, meaning]) => {
                format!(".TP\n{} (default: {})\n\\&{}\n", inline(key), inline(default), inline(meaning))
            }
            _ => format!("\\&{}\n", inline(line)),
        };
    }
    page + ".SH SEE ALSO\n\\fBtickwarden\\fR(1)\n"
}

#[test]
fn the_man_pages_are_current() {
    let mut command = help::command().disable_help_subcommand(true);
    command.build();
    let mut files = Files::from([("tickwarden.5".into(), roff(CONFIG_PAGE))]);
    pages(&command, &mut files);
    check("man", &files);
}

#[test]
fn the_completions_are_current() {
    let shells =
        [("tickwarden.bash", Shell::Bash), ("_tickwarden", Shell::Zsh), ("tickwarden.fish", Shell::Fish)];
    check(
        "completions",
        &shells.into_iter().map(|(name, shell)| (name.into(), completions::script(shell))).collect(),
    );
}

#[test]
fn the_ready_made_units_are_current() {
    let mut files = Files::new();
    for (folder, config, state) in [("system", "/etc", "/var/lib"), ("user", "@h/.config", "@h/.local/state")]
    {
        let timer = Timer {
            scheduler: Scheduler::Systemd,
            level: Level::System,
            name: "tickwarden".into(),
            binary: "/usr/bin/tickwarden".into(),
            config: format!("{config}/tickwarden/tickwarden.toml").into(),
            state_dir: state.into(),
            path: host::DEFAULT_PATH.into(),
            interval: Span::secs(10),
            tick_timeout: Span::secs(60),
            api: None,
        };
        for unit in timer::units(&timer).unwrap() {
            let name = format!("{folder}/{}", unit.path.unwrap().file_name().unwrap().display());
            // Without a pinned state directory, a shell and the timer find the same one.
            let unpinned = unit.content.replace(&format!(" \"--state-dir\" \"{state}\""), "");
            files.insert(name, unpinned.replace("@h", "%h"));
        }
    }
    check("systemd-timers", &files);
}

#[test]
fn the_config_page_names_every_property_of_a_unit() {
    let lacking = crate::config::systemd::names().filter(|name| !CONFIG_PAGE.contains(&format!("`{name}`")));
    assert_eq!(Vec::from_iter(lacking), [""; 0]);
}

/// The parser lists a table's keys when it meets an unknown one.
#[test]
fn the_config_page_names_every_key() {
    let tables =
        CONFIG_PAGE.lines().filter_map(|line| line.strip_prefix("## `")?.strip_suffix('`')).chain([""]);
    // The keys of that one are systemd's.
    for table in tables.filter(|it| !it.ends_with(".systemd]")) {
        let error =
            toml::from_str::<crate::config::Config>(&format!("{table}\nno_such_key = 1")).unwrap_err();
        let keys: Vec<_> = error.message().split('`').skip(3).step_by(2).collect();
        assert!(!keys.is_empty(), "{table}: {error}");
        for key in keys {
            let named = [format!("`{key}`"), format!(".{key}]"), format!("[{key}"), format!(".{key}.")];
            assert!(
                named.iter().any(|form| CONFIG_PAGE.contains(form)),
                "docs/config.md lacks `{key}` of {table}"
            );
        }
    }
}
