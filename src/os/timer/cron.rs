//! A crontab entry.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::Unit;
use crate::model::command::Invocation;
use crate::model::process::Pid;
use crate::model::text;
use crate::model::timer::{Level, Timer};
use crate::os::table::{self, Table};
use crate::os::{command, host};

/// Debian's cron refuses a crontab with a command of 1,000 bytes, and ignores such a file in `/etc/cron.d`.
const LONGEST_COMMAND: usize = 990;

/// The entry, and before it the script that it runs if the command cannot stand in the entry itself.
pub fn units(timer: &Timer) -> Vec<Unit> {
    let tick = |quote: fn(&str) -> String| {
        let words: Vec<_> = timer.argv("tick").iter().map(|word| quote(word)).collect();
        (quote(&timer.path), words.join(" "))
    };
    // cron would mail every line of output. The journal has the same, and the alerts what matters.
    let silenced = |command: String| format!("{command} >/dev/null 2>&1 {}", tag(timer));
    let (path, words) = tick(quote);
    let command = silenced(format!("PATH={path} {words}"));
    // busybox ends a line at any `#`.
    if command.len() <= LONGEST_COMMAND && command.matches('#').count() == 1 {
        return vec![entry(timer, &command)];
    }
    let (script, (path, words)) = (script_path(timer), tick(text::shell_word));
    let command = silenced(format!("/bin/sh {}", quote(&script.to_string_lossy())));
    let content =
        format!("# cron runs this. `tickwarden install` wrote it.\nexport PATH={path}\nexec {words}\n");
    vec![Unit { path: Some(script), content }, entry(timer, &command)]
}

/// Not in the state directory, since a tick must run even when that has been deleted.
fn script_path(timer: &Timer) -> PathBuf {
    let folder = match timer.level {
        Level::User => host::home().join(".local/share/tickwarden"),
        Level::System => "/etc/tickwarden".into(),
    };
    folder.join(format!("{}.sh", timer.name))
}

fn entry(timer: &Timer, command: &str) -> Unit {
    let schedule = match timer.period().as_millis() / 60_000 {
        1 => "* * * * *".to_owned(),
        minutes @ ..60 => format!("*/{minutes} * * * *"),
        1440 => "0 0 * * *".to_owned(),
        minutes => format!("0 */{} * * *", minutes / 60),
    };
    if timer.level == Level::System && reads_cron_d() {
        let path = Some(format!("/etc/cron.d/{}", timer.name).into());
        Unit { path, content: format!("{schedule} root {command}\n") }
    } else {
        Unit { path: None, content: format!("{schedule} {command}\n") }
    }
}

/// Where it does not, as with busybox and on macOS, a system timer goes into root's crontab.
fn reads_cron_d() -> bool {
    Path::new("/etc/cron.d").is_dir() && !is_busybox()
}

/// cron reads no file in `/etc/cron.d` that anyone but root could have written.
pub fn ignores(path: &Path) -> bool {
    path.starts_with("/etc/cron.d") && path.metadata().is_ok_and(|it| it.uid() != 0 || it.mode() & 0o022 != 0)
}

fn on_path(program: &str) -> Option<PathBuf> {
    let search = format!("{}:{}", host::search_path(), host::DEFAULT_PATH);
    std::env::split_paths(&search)
        .map(|folder| folder.join(program))
        .find(|it| host::is_executable(it).unwrap_or(false))
}

/// Its `crontab` is a link to it, of either kind.
fn is_busybox() -> bool {
    let file = |program| on_path(program)?.metadata().ok().map(|it| (it.dev(), it.ino()));
    file("busybox").is_some_and(|busybox| file("crontab") == Some(busybox))
}

/// Why no running daemon will read the timer's entry, if that is known. Some systems have no daemon, start it on
/// demand, or hide other users' processes.
pub fn daemon_problem(timer: &Timer) -> Option<&'static str> {
    const NAMES: [&str; 2] = ["cron", "crond"];
    let has_daemon = |crontab: PathBuf| {
        NAMES.iter().any(|name| crontab.with_file_name("..").join("sbin").join(name).exists())
    };
    if !cfg!(target_os = "linux") || !(is_busybox() || on_path("crontab").is_some_and(has_daemon)) {
        return None;
    }
    let table = Table::read().ok().filter(|table| table.lists(Pid(1)))?;
    let name_if_cron = |pid| {
        let runs_crond = || table::command_line(pid).is_ok_and(|line| line.contains(" crond"));
        Some(table::details(pid).name)
            .filter(|name| NAMES.contains(&&**name) || (name == "busybox" && runs_crond()))
    };
    let daemons = Vec::from_iter(table.others().filter_map(|it| name_if_cron(it.id.pid)));
    if daemons.is_empty() {
        Some("cron is not running, so no tick will run")
    } else if timer.level == Level::System && reads_cron_d() && daemons.iter().all(|name| name == "busybox") {
        Some("only busybox's cron is running, which does not read /etc/cron.d, so no tick will run")
    } else {
        None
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
