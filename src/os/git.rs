//! Runs the user's `git`. It knows every repository format, filter and credential helper that they use.

use std::path::Path;

use crate::model::command::{Invocation, Output};
use crate::model::process::Exit;

/// git in `dir`. It asks no questions, runs no hooks and starts nothing in the background.
pub fn command(dir: &Path, arguments: &[&str]) -> Invocation {
    let settings = [
        "core.hooksPath=/dev/null",
        "core.fsmonitor=false",
        "gc.auto=0",
        "maintenance.auto=false",
        "core.quotePath=false",
    ];
    let words = ["git"]
        .into_iter()
        .chain(settings.into_iter().flat_map(|setting| ["-c", setting]))
        .chain(arguments.iter().copied());
    Invocation { cwd: dir.to_owned(), ..Invocation::tool(words) }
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
