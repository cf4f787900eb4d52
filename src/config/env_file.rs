//! `env_file`: lines of `NAME=value`.
//!
//! The dotenv crates expand `$NAME` inside values and quote the offending line in their errors.
//! Here a password with a `$` in it stays whole, and no error shows it.

use std::path::Path;

use super::file;
use super::values::Variable;
use crate::model::size::Size;

const MAX_SIZE: Size = Size::kib(256);

pub fn read(path: &Path) -> Result<Vec<(String, String)>, String> {
    parse(&file::read_text(path, MAX_SIZE)?).map_err(|error| format!("{}:{error}", path.display()))
}

/// As much of a file as makes sense. One bad line must not keep the others' secrets from being known.
pub fn salvage(path: &Path) -> Vec<(String, String)> {
    let bytes = file::read(path, MAX_SIZE).map(|(bytes, _)| bytes).unwrap_or_default();
    let text =
        crate::model::text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned());
    parse(&text).unwrap_or_else(|_| {
        text.lines().filter_map(|line| parse(&line.replace(['"', '\''], "")).ok()).flatten().collect()
    })
}

pub fn parse(text: &str) -> Result<Vec<(String, String)>, String> {
    let mut variables = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let wrong =
            |cause: &str| format!("{}: {cause}", text[..text.len() - rest.len()].matches('\n').count() + 1);
        let (line, after) = rest.split_once('\n').unwrap_or((rest, ""));
        if line.starts_with('#') {
            rest = after.trim_start();
            continue;
        }
        let (name, _) = line.split_once('=').ok_or_else(|| wrong("expected NAME=value"))?;
        let (value, after) = value(&rest[name.len() + 1..]).map_err(wrong)?;
        let name = name.strip_prefix("export ").unwrap_or(name).trim();
        let Variable(name) = name.to_owned().try_into().map_err(wrong)?;
        if value.contains('\0') {
            return Err(wrong("a NUL character cannot reach a program"));
        }
        variables.push((name, value));
        rest = after.trim_start();
    }
    Ok(variables)
}

/// Reads one value, and returns it with the text after its line.
fn value(text: &str) -> Result<(String, &str), &'static str> {
    let mut chars = text.trim_start_matches(|c: char| c.is_whitespace() && c != '\n').chars();
    let Some(quote @ ('"' | '\'')) = chars.next() else {
        let (line, after) = text.split_once('\n').unwrap_or((text, ""));
        let comment = line.find(" #").into_iter().chain(line.find("\t#")).min();
        return Ok((line[..comment.unwrap_or(line.len())].trim().to_owned(), after));
    };
    let mut value = String::new();
    loop {
        match chars.next().ok_or("the quote is never closed")? {
            c if c == quote => break,
            '\\' if quote == '"' => match chars.next().ok_or("the quote is never closed")? {
                'n' => value.push('\n'),
                c @ ('"' | '\\' | '$') => value.push(c),
                c => value.extend(['\\', c]),
            },
            c => value.push(c),
        }
    }
    let (line, after) = chars.as_str().split_once('\n').unwrap_or((chars.as_str(), ""));
    if !line.trim().is_empty() && !line.trim().starts_with('#') {
        return Err("there is text after the closing quote");
    }
    Ok((value, after))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_stay_text() {
        let text =
            "# note\nexport A = b c # why\n\nB='$HOME \\n'\nC=\"one\\ntwo\nthree\" # why\nD=\nE=a#b=$c";
        let values: Vec<_> =
            parse(text).unwrap().into_iter().map(|(name, value)| format!("{name}:{value}")).collect();
        assert_eq!(values, ["A:b c", "B:$HOME \\n", "C:one\ntwo\nthree", "D:", "E:a#b=$c"]);
    }

    #[test]
    fn errors_give_the_line_and_not_its_text() {
        assert_eq!(parse("A=1\n\nhunter2\n"), Err("3: expected NAME=value".into()));
        assert_eq!(parse("A=\"hunter2\nB=1"), Err("1: the quote is never closed".into()));
    }
}
