//! The dialect of INI that supervisord reads, which is that of Python's configparser with comments after values.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;

#[derive(Clone, Default)]
pub struct Section {
    /// The folder of the file that it first stood in.
    pub here: PathBuf,
    pub settings: IndexMap<String, String>,
}

pub type Sections = IndexMap<String, Section>;

/// Adds to `sections`. A section or a setting that comes again extends or replaces the earlier one.
pub fn read(text: &str, here: &Path, sections: &mut Sections) -> Result<(), String> {
    let mut section: Option<String> = None;
    // The setting that an indented line would continue, and how far it was indented itself.
    let mut open: Option<(String, usize)> = None;
    for (number, whole) in (1..).zip(text.lines()) {
        let (line, indent) = (without_comment(whole).trim(), whole.len() - whole.trim_start().len());
        let settings = section.as_ref().and_then(|name| sections.get_mut(name)).map(|it| &mut it.settings);
        match (&open, settings) {
            _ if line.is_empty() => {}
            (Some((key, depth)), Some(settings)) if indent > *depth => {
                settings.entry(key.clone()).or_default().extend(["\n", line]);
            }
            _ if let Some((name, _)) = line.strip_prefix('[').and_then(|rest| rest.rsplit_once(']')) => {
                sections
                    .entry(name.to_owned())
                    .or_insert_with(|| Section { here: here.to_owned(), ..Section::default() });
                (section, open) = (Some(name.to_owned()), None);
            }
            (_, Some(settings)) if let Some((key, value)) = line.split_once(['=', ':']) => {
                let key = key.trim().to_lowercase();
                settings.insert(key.clone(), value.trim().to_owned());
                open = Some((key, indent));
            }
            _ => return Err(format!("line {number} is neither a [section] nor a setting in one")),
        }
    }
    Ok(())
}

/// A comment begins at the start of a line or after white space, also between quotes.
fn without_comment(line: &str) -> &str {
    let is_start = |&(at, _): &(usize, &str)| at == 0 || line[..at].ends_with(char::is_whitespace);
    line.match_indices([';', '#']).find(is_start).map_or(line, |(at, _)| &line[..at])
}

/// Fills in `%(name)s`, `%(name)02d` and `%%`, as Python's `%` operator does.
pub fn expand(
    mut text: &str,
    mut value_of: impl FnMut(&str) -> Result<String, String>,
) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once('%') {
        expanded += before;
        if let Some(rest) = rest.strip_prefix('%') {
            expanded.push('%');
            text = rest;
            continue;
        }
        let wrong = || "it has a `%` that is neither `%%` nor `%(name)s`".to_owned();
        let (name, rest) = rest.strip_prefix('(').and_then(|rest| rest.split_once(')')).ok_or_else(wrong)?;
        let (format, rest) = rest.split_once(['s', 'd', 'i']).ok_or_else(wrong)?;
        let width =
            if format.is_empty() { 0 } else { usize::from(format.parse::<u8>().map_err(|_| wrong())?) };
        let value = value_of(name)?;
        expanded +=
            &if format.starts_with('0') { format!("{value:0>width$}") } else { format!("{value:>width$}") };
        text = rest;
    }
    Ok(expanded + text)
}

/// `A="x,y",B=z`. supervisord takes three of its tokens for a pair, and skips the fourth, whatever that is.
pub fn pairs(text: &str) -> Option<Vec<(String, String)>> {
    let pair = |tokens: &[&str]| match *tokens {
        [name, "=", value, ..] => Some((name.to_owned(), value.trim_matches(['"', '\'']).to_owned())),
        _ => None,
    };
    tokens(text)?.chunks(4).map(pair).collect()
}

/// As Python's `shlex` makes them outside its POSIX mode, where a backslash means nothing.
fn tokens(text: &str) -> Option<Vec<&str>> {
    // NUL stands around a reference.
    let is_of_word = |c: char| c.is_ascii_alphanumeric() || "_/.+-():\0".contains(c);
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '"' | '\'' => rest[1..].find(first)? + 2,
            _ if is_of_word(first) => {
                rest.find(|c| !is_of_word(c) && c != '"' && c != '\'').unwrap_or(rest.len())
            }
            _ => first.len_utf8(),
        };
        tokens.extend((first != '#').then_some(&rest[..length]));
        rest = rest[length..].trim_start();
    }
    Some(tokens)
}
