//! Whether a command would run other programs under another `PATH`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use crate::files::{file, variables};
use crate::foreign;
use crate::model::command::Invocation;
use crate::model::size::Size;
use crate::os::host;

/// What virtual environments and version managers put in front. A script may run them in ways that cannot be seen.
const INTERPRETERS: [&str; 7] = ["python3", "python", "node", "ruby", "perl", "php", "java"];
const SHELLS: [&str; 6] = ["sh", "bash", "dash", "zsh", "ksh", "fish"];
/// They take their commands from a file that the command line does not name.
const TASK_RUNNERS: [&str; 5] = ["make", "just", "task", "foreman", "honcho"];
const LARGEST_SCRIPT: Size = Size::kib(256);
const MOST_WORDS: usize = 2000;

/// A program that `command` may run, and that `path` finds in another place than `other` does. `None` too if
/// its `env`, `[defaults]` or an env file gives it a `PATH`.
pub fn program_that_differs(command: &Invocation, path: &str, other: &str) -> Option<PathBuf> {
    if variables::configured(command, &|_| None).is_ok_and(|variables| variables.contains_key("PATH")) {
        return None;
    }
    let cwd = &command.cwd;
    // Any word may be a program, as after `nice` or in a shell's string.
    let mut words = indexmap::IndexSet::<String>::from_iter(command.argv.first().cloned());
    words.extend(command.argv.iter().flat_map(|argument| words_in(argument)));
    // An argument may be a script whose name has a space in it.
    words.extend(command.argv.iter().cloned());
    let mut seen = BTreeSet::new();
    for index in 0..MOST_WORDS {
        let word = words.get_index(index)?.clone();
        let found = (!word.contains('/')).then(|| find(&word, path, cwd)).flatten();
        if let Some(program) = &found
            && find(&word, other, cwd).is_none_or(|its| real_folder(&its) != real_folder(program))
        {
            return found;
        }
        let named = word.strip_prefix("~/").map_or_else(|| cwd.join(&word), |rest| host::home().join(rest));
        if TASK_RUNNERS.contains(&file_name(&word)) {
            words.extend(INTERPRETERS.map(String::from));
        }
        for script in found.into_iter().chain([named]).filter(|it| seen.insert(it.clone())) {
            words.extend(run_by_script(&script));
        }
    }
    None
}

/// `path` without the folders that are missing or repeated, and with none that is relative.
pub fn tidied(path: &str, cwd: &Path) -> String {
    let mut folders = IndexMap::new();
    for folder in std::env::split_paths(path).map(|it| PathBuf::from_iter(cwd.join(it).components())) {
        if let Ok(real) = foreign::canonicalize(&folder) {
            folders.entry(real).or_insert(folder.to_string_lossy().into_owned());
        }
    }
    Vec::from_iter(folders.into_values()).join(":")
}

fn find(name: &str, path: &str, cwd: &Path) -> Option<PathBuf> {
    let mut files = std::env::split_paths(path).map(|folder| cwd.join(folder).join(name));
    files.find(|file| host::is_executable(file).unwrap_or(false))
}

/// The file's own link is not followed: a venv's Python is a link to the system's.
fn real_folder(program: &Path) -> Option<PathBuf> {
    foreign::canonicalize(program.parent()?).ok()
}

fn file_name(word: &str) -> &str {
    word.rsplit('/').next().unwrap_or(word)
}

fn words_in(text: &str) -> impl Iterator<Item = String> {
    let is_separator = |c: char| !c.is_alphanumeric() && !"_-+./~".contains(c);
    text.split(is_separator).filter(|word| !word.is_empty() && !word.starts_with('-')).map(String::from)
}

/// The words of its `#!` line, and of a shell script all the others too.
fn run_by_script(script: &Path) -> Vec<String> {
    let Ok((file, _)) = file::open(script) else { return Vec::new() };
    let read = foreign::access(script, move |_| {
        let mut start = Vec::new();
        std::io::copy(&mut std::io::Read::take(file, LARGEST_SCRIPT.0), &mut start).map(|_| start)
    });
    let start = read.unwrap_or_default();
    let first_line = start.strip_prefix(b"#!").and_then(|rest| rest.split(|&byte| byte == b'\n').next());
    let mut words = Vec::from_iter(words_in(&String::from_utf8_lossy(first_line.unwrap_or_default())));
    if words.iter().any(|it| SHELLS.contains(&file_name(it)))
        || script.extension().is_some_and(|it| it == "sh")
    {
        let text = String::from_utf8_lossy(&start);
        words.extend(INTERPRETERS.map(String::from));
        words.extend(text.lines().filter(|line| !line.trim_start().starts_with('#')).flat_map(words_in));
    }
    words
}
