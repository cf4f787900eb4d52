//! Reads a line of an env file by the shell's rules, without running anything.
//!
//! Every function takes the text that is left, and returns what is left after it. `None` means that the line is more
//! than plain assignments.

use super::template::Template;

/// Each variable with its value, or with `None` if it is unset. The name of `A+=b` keeps its `+`.
pub type Line = Vec<(String, Option<Template>)>;

const DECLARATIONS: [&str; 4] = ["export", "readonly", "declare", "typeset"];

/// What the first word of a command makes of the words after it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Command {
    None,
    Assignments,
    Declaration,
    Unset,
    /// `set -a`, which only tells the shell to export.
    Set,
}

pub fn line(mut rest: &str) -> Option<(Line, &str)> {
    let (mut variables, mut command) = (Line::new(), Command::None);
    loop {
        rest = skip_blanks(rest);
        match rest.chars().next() {
            None | Some('\n' | '#') => {
                return Some((variables, rest.split_once('\n').map_or("", |(_, after)| after)));
            }
            Some(';') if command != Command::None => {
                command = Command::None;
                rest = &rest[1..];
                continue;
            }
            Some('&') if command != Command::None && rest.starts_with("&& ") => {
                command = Command::None;
                rest = &rest[2..];
                continue;
            }
            _ => {}
        }
        let (word, after) = rest.split_at(rest.find([' ', '\t', '\n', ';', '=']).unwrap_or(rest.len()));
        rest = after;
        match (command, after.strip_prefix('=')) {
            (Command::None | Command::Assignments | Command::Declaration, Some(text))
                if is_name(word.strip_suffix('+').unwrap_or(word)) =>
            {
                let (assigned, after) = value(text)?;
                variables.push((word.to_owned(), Some(assigned)));
                rest = after;
                if command == Command::None {
                    command = Command::Assignments;
                }
            }
            (_, Some(_)) => return None,
            (Command::None, _) if DECLARATIONS.contains(&word) => command = Command::Declaration,
            (Command::None, _) if word == "unset" => command = Command::Unset,
            (Command::None, _) if word == "set" => command = Command::Set,
            (Command::Unset, _) if is_name(word) => variables.push((word.to_owned(), None)),
            // `export A=b c` is more likely a value with a space than the export of `c`.
            (Command::Declaration, _)
                if is_name(word) && (variables.is_empty() || !word.contains(char::is_lowercase)) => {}
            (Command::Declaration, _) if word.starts_with('-') && variables.is_empty() => {}
            (Command::Set, _) if !word.is_empty() => {}
            _ => return None,
        }
    }
}

fn skip_blanks(mut text: &str) -> &str {
    while let Some(rest) = text.strip_prefix([' ', '\t']).or_else(|| text.strip_prefix("\\\n")) {
        text = rest;
    }
    text
}

pub fn is_name(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

fn value(whole: &str) -> Option<(Template, &str)> {
    // A shell would take the quotes out of JSON, and nobody wants that.
    if whole.starts_with(['{', '[']) && whole.lines().next()?.contains('"') {
        return None;
    }
    let (mut value, mut rest) = (Template::default(), whole);
    loop {
        let (read, mut chars) = (&whole[..whole.len() - rest.len()], rest.chars());
        rest = match chars.next() {
            // `Server=x;Database=y` is one connection string.
            Some(';') if read.contains('=') && !read.ends_with(['"', '\'']) => return None,
            None | Some(' ' | '\t' | '\n' | ';') => return Some((value, rest)),
            Some('&' | '|' | '<' | '>' | '(' | ')' | '`') => return None,
            Some('"' | '\'') => {
                let after = quoted(rest, &mut value)?;
                // The apostrophe in `it's` must not swallow the lines after it.
                let spans_lines = rest[..rest.len() - after.len()].contains('\n');
                if spans_lines && !read.is_empty() && !read.ends_with(['"', '\'']) {
                    return None;
                }
                after
            }
            Some('\\') => {
                value.extend(chars.next().filter(|&c| c != '\n'));
                chars.as_str()
            }
            Some('$') if chars.as_str().starts_with('\'') => with_escapes(&rest[2..], &mut value)?,
            Some('$') => value.push_reference(rest),
            Some('~')
                if (read.is_empty() || read.ends_with(':'))
                    && chars.next().is_none_or(|c| "/: \t\n;".contains(c)) =>
            {
                value.push_home();
                &rest[1..]
            }
            Some(c) => {
                value.extend([c]);
                &rest[c.len_utf8()..]
            }
        };
    }
}

/// `text` starts with the opening quote. In double quotes `\n` is a line break, as in dotenv files.
pub fn quoted<'a>(text: &'a str, value: &mut Template) -> Option<&'a str> {
    if let Some(inside) = text.strip_prefix('\'') {
        let (literal, after) = inside.split_once('\'')?;
        value.extend(literal.chars());
        return Some(after);
    }
    let mut chars = text.strip_prefix('"')?.chars();
    loop {
        let rest = chars.as_str();
        match chars.next()? {
            '"' => return Some(chars.as_str()),
            '$' => chars = value.push_reference(rest).chars(),
            '\\' => match chars.next()? {
                '\n' => {}
                'n' => value.extend(['\n']),
                c @ ('"' | '\\' | '$' | '`') => value.extend([c]),
                c => value.extend(['\\', c]),
            },
            c => value.extend([c]),
        }
    }
}

/// The inside of `$'…'`, which is how bash prints a value that has a line break.
fn with_escapes<'a>(text: &'a str, value: &mut Template) -> Option<&'a str> {
    let (mut bytes, mut rest) = (Vec::new(), text);
    let number = |text: &'a str, radix: u32, most: usize| {
        let (digits, after) =
            text.split_at(text.chars().take(most).take_while(|c| c.is_digit(radix)).count());
        Some((u32::from_str_radix(digits, radix).ok()?, after))
    };
    loop {
        let at = rest.find(['\'', '\\'])?;
        bytes.extend(rest[..at].bytes());
        if rest[at..].starts_with('\'') {
            value.extend(String::from_utf8(bytes).ok()?.chars());
            return Some(&rest[at + 1..]);
        }
        let escape = rest[at + 1..].chars().next()?;
        let after = &rest[at + 1 + escape.len_utf8()..];
        rest = match escape {
            'x' | '0'..='7' => {
                let (byte, after) =
                    if escape == 'x' { number(after, 16, 2)? } else { number(&rest[at + 1..], 8, 3)? };
                bytes.push(u8::try_from(byte).ok()?);
                after
            }
            'u' | 'U' => {
                let (code, after) = number(after, 16, if escape == 'u' { 4 } else { 8 })?;
                bytes.extend(char::from_u32(code)?.to_string().as_bytes());
                after
            }
            _ => {
                match "abeEfnrtv\\'\"?".find(escape) {
                    Some(index) => bytes.push(b"\x07\x08\x1b\x1b\x0c\n\r\t\x0b\\'\"?"[index]),
                    None => bytes.extend(format!("\\{escape}").as_bytes()),
                }
                after
            }
        };
    }
}
