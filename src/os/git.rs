//! Runs the user's `git`. It knows every repository format, filter and credential helper that they use.

use std::path::Path;

use super::command::Leftovers;
use crate::model::command::{Invocation, Output};
use crate::model::credentials::Login;
use crate::model::mark::Mark;
use crate::model::process::Exit;
use crate::model::size::Size;
use crate::model::text;
use crate::model::time::Span;

/// Decisions rest on what git lists, so a list is read whole or not at all.
const MAX_OUTPUT: Size = Size::mib(16);

/// git in `dir`. It asks no questions, runs no hooks and starts nothing in the background.
pub fn command(dir: &Path, arguments: &[&str]) -> Invocation {
    let settings = [
        "core.hooksPath=/dev/null",
        "core.fsmonitor=false",
        "gc.auto=0",
        "maintenance.auto=false",
        "core.quotePath=false",
        "core.ignoreStat=false",
    ];
    let words = ["git"]
        .into_iter()
        .chain(settings.into_iter().flat_map(|context| ["-c", context]))
        .chain(arguments.iter().copied());
    Invocation { cwd: dir.to_owned(), stdout_limit: Some(MAX_OUTPUT), ..Invocation::tool(words) }
        .with("GIT_TERMINAL_PROMPT", 0)
        .with("GIT_OPTIONAL_LOCKS", 0)
        .with("LC_ALL", "C")
}

/// git ends with advice, and names the cause further up.
pub fn explain(output: Output) -> Output {
    let cause =
        output.stderr.lines().find_map(|line| line.strip_prefix("fatal: ").or(line.strip_prefix("error: ")));
    match (cause, &output.exit) {
        (Some(cause), Exit::Code(_)) => Output { exit: Exit::Failed(cause.to_owned()), ..output },
        _ => output,
    }
}

/// All that a successful command has printed, without its last line break.
pub fn whole(output: Output) -> Result<String, Output> {
    if !output.exit.is_success() {
        return Err(explain(Output { stdout: text::tail(&output.stdout, 4096), ..output }));
    }
    if output.stdout.len() >= MAX_OUTPUT.as_usize() {
        return Err(Output::silent(Exit::Failed(format!("git printed more than {MAX_OUTPUT}"))));
    }
    Ok(output.stdout.trim_end_matches('\n').to_owned())
}

/// `git fetch` or `git clone`, with `source` after `arguments` and before `rest`.
///
/// Any user can read a command line, so a password in the URL goes through a credential helper, which
/// takes it from the environment and gives it to that URL's host alone.
pub fn from_source(dir: &Path, arguments: &[&str], source: &str, rest: &str) -> Invocation {
    const HELPER: &str = r#"!f() { [ "$1" != get ] || printf 'username=%s\npassword=%s\n' "$TICKWARDEN_GIT_USER" "$TICKWARDEN_GIT_PASSWORD"; }; f"#;
    let Some(login) = Login::of(source).filter(|_| source.starts_with("http")) else {
        return command(dir, &[arguments, &["--", source, rest]].concat());
    };
    let server = login.url.split('/').take(3).collect::<Vec<_>>().join("/");
    // The empty value drops the user's own helpers, which would store the password.
    let helpers = ["-c", "credential.helper=", "-c", &format!("credential.{server}.helper={HELPER}")];
    command(dir, &[&helpers, arguments, &["--", &login.url, rest]].concat())
        .with("TICKWARDEN_GIT_USER", login.user)
        .with("TICKWARDEN_GIT_PASSWORD", login.password)
}

/// The output of a command that only reads, without its last line break.
pub fn read(dir: &Path, arguments: &[&str], timeout: Span, mark: Mark) -> Result<String, String> {
    whole(super::command::run(&command(dir, arguments), timeout, mark, Leftovers::Keep))
        .map_err(|failure| format!("git in {} {}", dir.display(), failure.summary()))
}
