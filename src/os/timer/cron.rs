//! A crontab entry.

use super::Unit;
use crate::model::command::Invocation;
use crate::model::timer::{Level, Timer};
use crate::os::command;

pub fn unit(timer: &Timer) -> Unit {
    let schedule = match timer.period().as_millis() / 60_000 {
        1 => "* * * * *".to_owned(),
        minutes @ ..60 => format!("*/{minutes} * * * *"),
        1440 => "0 0 * * *".to_owned(),
        minutes => format!("0 */{} * * *", minutes / 60),
    };
    let words: Vec<_> = timer.argv("tick").iter().map(|word| quote(word)).collect();
    // cron would mail every line of output. The journal has the same, and the alerts what matters.
    let command = format!("PATH={} {} >/dev/null 2>&1 {}", quote(&timer.path), words.join(" "), tag(timer));
    match timer.level {
        Level::User => Unit { path: None, content: format!("{schedule} {command}\n") },
        Level::System => Unit {
            path: Some(format!("/etc/cron.d/{}", timer.name).into()),
            content: format!("{schedule} root {command}\n"),
        },
    }
}

/// Quotes a word for the shell, and for cron before it. cron turns a bare `%` into a line break and
/// `\%` into `%`, and implementations disagree about `\\`. So both characters stand outside the quotes,
/// each in a form that comes out right whether or not cron takes the backslash.
fn quote(word: &str) -> String {
    let mut quoted = String::from("'");
    for c in word.chars() {
        match c {
            '\'' => quoted.push_str("'\\''"),
            '%' => quoted.push_str("'\\%'"),
            '\\' => quoted.push_str("\\''"),
            c => quoted.push(c),
        }
    }
    quoted + "'"
}

fn tag(timer: &Timer) -> String {
    format!("# {}", timer.name)
}

/// The caller's crontab. Failing to read it must not pass for an empty one, which would then replace it.
pub fn read() -> Result<String, String> {
    let output = command::run_tool(&Invocation::tool(["crontab", "-l"]).with("LC_ALL", "C"));
    if !output.exit.is_success()
        && ["no crontab", "No such file"].iter().any(|text| output.stderr.contains(text))
    {
        return Ok(String::new());
    }
    let crontab = output.into_result().map_err(|cause| format!("`crontab -l` {cause}"))?;
    if crontab.len() >= command::MAX_OUTPUT.as_usize() || crontab.contains(char::REPLACEMENT_CHARACTER) {
        return Err(
            "the crontab is too long or not UTF-8, so it cannot be rewritten safely; use --print".into()
        );
    }
    Ok(crontab)
}

/// `crontab` with this timer's line replaced by `line`, and every other line as it was.
pub fn with_line(crontab: &str, timer: &Timer, line: &str) -> String {
    let others = crontab.split_terminator('\n').filter(|other| !other.ends_with(&tag(timer)));
    others.map(|other| format!("{other}\n")).chain([line.to_owned()]).collect()
}
