//! Stands in a text for a variable whose value is secret or unknown. The config gets `${NAME}` there.
//!
//! A reference is the name between two NUL characters, which no argument or variable can hold.

use std::collections::BTreeMap;

use crate::model::{credentials, text};

pub fn to(name: &str) -> String {
    format!("\0{name}\0")
}

/// Whether the value of a variable from somebody's environment must not be printed.
pub fn is_secret(name: &str, value: &str) -> bool {
    // Options and the names of hosts mix letters and digits too, but in short words.
    let is_random = |word: &str| word.len() >= 12 && word.contains(|c: char| c.is_ascii_digit());
    let is_token = credentials::looks_like_token(value)
        && value.split(|c: char| !c.is_ascii_alphanumeric()).any(is_random)
        && !credentials::names_a_setting(name);
    !value.is_empty() && (is_token || !credentials::in_variable(name, value).is_empty())
}

/// Puts references in the place of the values of `secrets`.
pub fn hide(text: &str, secrets: &BTreeMap<String, String>) -> String {
    // A shorter value would be found in words that have nothing to do with it.
    const SHORTEST: usize = 4;
    let found = secrets.iter().filter(|(_, value)| match value.len() {
        0 => false,
        1..SHORTEST => text == *value,
        _ => text.contains(*value),
    });
    match found.max_by_key(|(_, value)| value.len()) {
        Some((name, value)) => Vec::from_iter(text.split(value).map(|it| hide(it, secrets))).join(&to(name)),
        None => text.to_owned(),
    }
}

enum Piece<'a> {
    Text(&'a str),
    Variable(&'a str),
}

fn pieces(text: &str) -> impl Iterator<Item = Piece<'_>> {
    let piece = |(at, it)| if at % 2 == 0 { Piece::Text(it) } else { Piece::Variable(it) };
    text.split('\0').enumerate().map(piece)
}

pub fn names(text: &str) -> impl Iterator<Item = &str> {
    text.split('\0').skip(1).step_by(2)
}

pub fn is_in(text: &str) -> bool {
    text.contains('\0')
}

/// Whether a shell can have a variable of this name.
pub fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

pub fn are_valid(text: &str) -> bool {
    text.matches('\0').count().is_multiple_of(2) && names(text).all(is_name)
}

pub fn shown(text: &str) -> String {
    with_text(text, str::to_owned)
}

/// For `env` with `env_expand`.
pub fn as_template(text: &str) -> String {
    with_text(text, |it| it.replace('$', "$$"))
}

fn with_text(text: &str, spell: impl Fn(&str) -> String) -> String {
    let spell = |piece| match piece {
        Piece::Text(text) => spell(text),
        Piece::Variable(name) => format!("${{{name}}}"),
    };
    pieces(text).map(spell).collect()
}

/// One word for a shell, which refuses to run the command while a variable is missing.
pub fn as_shell_word(word: &str) -> String {
    let spell = |piece| match piece {
        Piece::Text("") if is_in(word) => String::new(),
        Piece::Text(text) => text::shell_word(text),
        Piece::Variable(name) => format!("\"${{{name}?}}\""),
    };
    pieces(word).map(spell).collect()
}
