//! Finds the program that a job is about, behind its guards and wrappers.

use crate::model::command::CommandLine;

/// They run the program that follows their own options.
const WRAPPERS: &str =
    "! { chronic cronic do else env exec flock if ionice nice nohup run-one sudo then time timeout";
const BUILTINS: &str =
    ". : [ [[ } cd command echo exit export fi for done read set sleep source test true ulimit umask";
/// They are named after the script or the folder that they are given.
const INTERPRETERS: &str = "bash bundle dash node perl php python ruby run-parts sh zsh";

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|it| it == word)
}

pub fn is_builtin(word: &str) -> bool {
    is_among(BUILTINS, word) || ["if", "exec", "time", "while"].contains(&word)
}

pub fn file_name(path: &str) -> &str {
    path.trim_end_matches('/').rsplit('/').next().unwrap_or(path)
}

/// A simple command's words, from its program on.
pub fn program(words: &[String]) -> &[String] {
    let (mut wrapper, mut is_value) = ("", false);
    let is_program = |word: &String| {
        match word.as_str() {
            _ if is_value => is_value = false,
            "-u" if wrapper == "sudo" => is_value = true,
            _ if word.starts_with(|c: char| c == '-' || c.is_ascii_digit()) || word.contains('=') => {}
            // This is its lock file.
            _ if wrapper == "flock" => wrapper = "",
            _ => match WRAPPERS.split(' ').find(|it| *it == file_name(word)) {
                Some(next) => wrapper = next,
                None => return true,
            },
        }
        false
    };
    &words[words.iter().position(is_program).unwrap_or(words.len())..]
}

pub fn name_for(command: &str) -> String {
    let commands = CommandLine::Shell(command.into()).commands();
    let mut programs = commands.iter().filter_map(|words| program(words).split_first());
    let is_work =
        |it: &str| !is_builtin(it) && !file_name(it).starts_with(['#', '$']) && !it.starts_with('>');
    let Some((first, arguments)) = programs.find(|(it, _)| is_work(it)) else { return "job".into() };
    let is_interpreter =
        is_among(INTERPRETERS, file_name(first).trim_end_matches(|c: char| c.is_ascii_digit() || c == '.'));
    let mut given = arguments
        .iter()
        .take_while(|it| !it.contains('>'))
        .filter(|it| !it.starts_with('-') && *it != "exec");
    let word = given.next().filter(|it| is_interpreter && !it.contains(' ')).unwrap_or(first);
    let name = file_name(word.split(' ').next().unwrap_or(word));
    let is_ending = |(stem, ending): &(&str, &str)| !stem.is_empty() && ending.len() <= 4;
    name.rsplit_once('.').filter(is_ending).map_or(name, |(stem, _)| stem).to_owned()
}

/// `install` ends its line with the timer's name, also where that line only runs a script.
pub fn runs_tickwarden(command: &str) -> bool {
    let is_ours =
        |words: &Vec<String>| program(words).first().is_some_and(|it| file_name(it) == "tickwarden");
    command.contains(" # tickwarden") || CommandLine::Shell(command.into()).commands().iter().any(is_ours)
}
