//! Runs the user's `git`. It knows every repository format, filter and credential helper that they use.

use std::path::Path;

use super::command::Leftovers;
use crate::model::command::{Invocation, Output};
use crate::model::mark::Mark;
use crate::model::process::Exit;
use crate::model::time::Span;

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

/// The output of a command that only reads, without its last line break.
pub fn read(dir: &Path, arguments: &[&str], timeout: Span, mark: Mark) -> Result<String, String> {
    let output = explain(super::command::run(&command(dir, arguments), timeout, mark, Leftovers::Keep));
    output
        .into_result()
        .map(|text| text.trim_end().to_owned())
        .map_err(|cause| format!("git in {} {cause}", dir.display()))
}
