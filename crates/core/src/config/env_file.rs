//! `env_file`: assignments, as a shell would source them or as dotenv files have them.
//!
//! A line is read by the shell's rules if it holds nothing but assignments. Any other `NAME=text` has the rest of its
//! line as its value. The dotenv crates expand `$NAME` and quote the offending line in their errors. Here a password
//! with a `$` in it stays whole, and no error shows it.

use super::shell_words;
use super::template::Template;
use super::values::Variable;

pub type Assignments = Vec<(String, Template)>;

pub fn parse(text: &str) -> Result<Vec<(String, String)>, String> {
    templates(text).map(as_written)
}

pub fn as_written(assignments: Assignments) -> Vec<(String, String)> {
    assignments.into_iter().map(|(name, value)| (name, value.as_written())).collect()
}

/// As much of a file as makes sense. One bad line must not keep the others' secrets from being known.
pub fn salvage(bytes: &[u8]) -> Vec<(String, String)> {
    let text =
        crate::model::text::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into_owned());
    parse(&text).unwrap_or_else(|_| {
        // A value may span lines, and a quote that is never closed may swallow some. So each line is read both ways.
        let starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
        let statements = starts.filter_map(|at| statement(&text[at..]).ok()).flat_map(|(line, _)| line);
        let whole = statements.filter_map(|(name, value)| Some((name, value?.as_written())));
        let alone = text.lines().filter_map(|line| parse(&line.replace(['"', '\''], "")).ok()).flatten();
        whole.chain(alone).collect()
    })
}

pub fn templates(text: &str) -> Result<Assignments, String> {
    let mut variables = Assignments::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let wrong =
            |cause: &str| format!("{}: {cause}", text[..text.len() - rest.len()].matches('\n').count() + 1);
        let (line, after) = statement(rest).map_err(wrong)?;
        for (name, value) in line {
            match value {
                Some(value) if value.as_written().contains('\0') => {
                    return Err(wrong("a NUL character cannot reach a program"));
                }
                Some(value) if let Some(name) = name.strip_suffix('+') => {
                    let earlier = variables
                        .iter()
                        .rfind(|(earlier, _)| earlier == name)
                        .map(|(_, value)| value.clone());
                    variables.push((name.into(), earlier.unwrap_or_default().followed_by(value)));
                }
                Some(value) => variables.push((name, value)),
                None => variables.retain(|(earlier, _)| *earlier != name),
            }
        }
        rest = after.trim_start();
    }
    Ok(variables)
}

fn statement(text: &str) -> Result<(shell_words::Line, &str), &'static str> {
    shell_words::line(text).map_or_else(|| loose_line(text), Ok)
}

/// `NAME = any text`, which no shell would take. Returns the text after its line too.
fn loose_line(text: &str) -> Result<(shell_words::Line, &str), &'static str> {
    let (line, after) = text.split_once('\n').unwrap_or((text, ""));
    let (name, unquoted) = line.split_once('=').ok_or("expected NAME=value")?;
    let start = text[name.len() + 1..].trim_start_matches(|c: char| c.is_whitespace() && c != '\n');
    let is_export = |(word, _): &(&str, &str)| *word == "export";
    let name = name.split_once(char::is_whitespace).filter(is_export).map_or(name, |(_, name)| name);
    let Variable(name) = name.trim().to_owned().try_into()?;
    if !start.starts_with(['"', '\'']) {
        let comment = unquoted.find(" #").into_iter().chain(unquoted.find("\t#")).min();
        let value = Template::of_text(unquoted[..comment.unwrap_or(unquoted.len())].trim());
        return Ok((vec![(name, Some(value))], after));
    }
    let mut value = Template::default();
    let after = shell_words::quoted(start, &mut value).ok_or("the quote is never closed")?;
    let (line, after) = after.split_once('\n').unwrap_or((after, ""));
    if !line.trim().is_empty() && !line.trim().starts_with('#') {
        return Err("there is text after the closing quote");
    }
    Ok((vec![(name, Some(value))], after))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(text: &str) -> Vec<String> {
        parse(text).unwrap().into_iter().map(|(name, value)| format!("{name}:{value}")).collect()
    }

    #[test]
    fn values_stay_text() {
        let text =
            "# note\nexport A = b c # why\n\nB='$HOME \\n'\nC=\"one\\ntwo\nthree\" # why\nD=\nE=a#b=$c";
        assert_eq!(values(text), ["A:b c", "B:$HOME \\n", "C:one\ntwo\nthree", "D:", "E:a#b=$c"]);
    }

    #[test]
    fn a_line_that_is_more_than_assignments_is_one_value() {
        for value in [
            "it's",
            "a b",
            "x?a=1&b=2",
            "p;w",
            "$(date)",
            "a$$b",
            "Server=x;Database=y",
            r#"{"a":"b"}"#,
            "(1)",
        ] {
            assert_eq!(values(&format!("A={value}\nB='1'\n")), [format!("A:{value}"), "B:1".into()]);
        }
    }

    #[test]
    fn errors_give_the_line_and_not_its_text() {
        assert_eq!(parse("A=1\n\nhunter2\n"), Err("3: expected NAME=value".into()));
        assert_eq!(parse("A=\"hunter2\nB=1"), Err("1: the quote is never closed".into()));
    }
}
