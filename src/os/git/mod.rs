//! The one way to a git repository: [`Repo`]. No other code builds a git command or reads git's output.
//!
//! References, ancestry, tags, logs and tree diffs go through libgit2, so reading them starts no process.
//! Fetching and everything that touches a working tree go through the user's `git`, which alone knows their
//! filters, sparse checkouts and credential helpers. So does a repository that libgit2 cannot handle.

mod code_paths;
mod debris;
mod history;
mod lfs;
mod libgit2;
mod plumbing;
mod remote;
mod submodules;
#[cfg(test)]
mod tests;
mod working_tree;

use std::path::{Path, PathBuf};

use super::clock::Deadline;
use super::command::{self, Leftovers};
use crate::model::command::{Invocation, Output};
use crate::model::mark::MarkOwner;
use crate::model::process::Exit;
use crate::model::size::Size;
use crate::model::text;
use crate::model::time::Span;

pub use code_paths::CodePaths;
pub use history::{Branch, Tag};

/// The name on tickwarden's commits and tags.
pub const AUTHOR: &str = "tickwarden";
const EMAIL: &str = "tickwarden@localhost";
/// Decisions rest on what git lists, so a list is read whole or not at all.
const MAX_OUTPUT: Size = Size::mib(16);
/// git runs no hooks and starts nothing in the background. Commits are tickwarden's own, so none is signed.
/// It flushes what it writes to the repository: `core.fsyncObjectFiles` is for versions before 2.36.
const SETTINGS: [&str; 11] = [
    "core.fsync=all",
    "core.fsyncMethod=fsync",
    "core.fsyncObjectFiles=true",
    "core.hooksPath=/dev/null",
    "core.fsmonitor=false",
    "gc.auto=0",
    "maintenance.auto=false",
    "core.quotePath=false",
    "core.ignoreStat=false",
    "commit.gpgSign=false",
    "tag.gpgSign=false",
];

type GitResult<T = ()> = Result<T, Output>;

/// Whoever runs a repository's commands, and sets the time limit for all work on it.
pub trait Executor {
    fn run(&self, command: &Invocation) -> GitResult<Output>;
    fn time_left(&self) -> Span;
}

/// The executor for a look at a repository, outside any job.
pub struct Reader {
    pub owner: MarkOwner,
    pub deadline: Deadline,
}

impl Executor for Reader {
    fn run(&self, command: &Invocation) -> GitResult<Output> {
        let output =
            command::run(command, self.time_left(), command::fresh_mark(self.owner), Leftovers::Keep);
        if output.exit.is_success() { Ok(output) } else { Err(output) }
    }

    fn time_left(&self) -> Span {
        self.deadline.left()
    }
}

#[derive(Clone)]
pub struct Repo<'a> {
    executor: &'a dyn Executor,
    pub dir: PathBuf,
}

impl<'a> Repo<'a> {
    /// The repository that `dir` lies in. Nothing is opened yet.
    pub fn at(executor: &'a dyn Executor, dir: &Path) -> Repo<'a> {
        Repo { executor, dir: dir.to_owned() }
    }

    fn command(&self, arguments: &[&str]) -> Invocation {
        let settings = SETTINGS.into_iter().flat_map(|setting| ["-c", setting]);
        let words = ["git"].into_iter().chain(settings).chain(arguments.iter().copied());
        Invocation { cwd: self.dir.clone(), stdout_limit: Some(MAX_OUTPUT), ..Invocation::tool(words) }
            .with("GIT_TERMINAL_PROMPT", 0)
            .with("GIT_OPTIONAL_LOCKS", 0)
            .with("LC_ALL", "C")
            .with("GIT_AUTHOR_NAME", AUTHOR)
            .with("GIT_AUTHOR_EMAIL", EMAIL)
            .with("GIT_COMMITTER_NAME", AUTHOR)
            .with("GIT_COMMITTER_EMAIL", EMAIL)
    }

    fn command_on(&self, arguments: &[&str], pathspecs: &[String]) -> Invocation {
        let words = arguments.iter().copied().chain(["--"]).chain(pathspecs.iter().map(String::as_str));
        self.command(&words.collect::<Vec<_>>())
    }

    /// A command on exactly these files, whatever characters their names have.
    fn command_on_files(&self, arguments: &[&str], paths: &[String]) -> Invocation {
        self.command_on(arguments, paths).with("GIT_LITERAL_PATHSPECS", 1)
    }

    /// A `git` that was killed, as for want of memory, gets a second try.
    fn run(&self, command: &Invocation) -> GitResult<String> {
        match self.executor.run(command) {
            Err(Output { exit: Exit::Signal(_), .. }) => printed(self.executor.run(command)),
            done => printed(done),
        }
    }

    fn git(&self, arguments: &[&str]) -> GitResult<String> {
        self.run(&self.command(arguments))
    }
}

/// All that a successful command has printed, without its last line break.
fn printed(done: GitResult<Output>) -> GitResult<String> {
    let output = done.map_err(explain)?;
    if output.stdout.len() >= MAX_OUTPUT.as_usize() {
        return Err(failure(format!("git printed more than {MAX_OUTPUT}")));
    }
    Ok(output.stdout.trim_end_matches('\n').to_owned())
}

/// git ends with advice, and names the cause further up.
fn explain(output: Output) -> Output {
    let lines = Vec::from_iter(output.stderr.lines());
    let cause = lines.iter().enumerate().find_map(|(at, line)| {
        let error = line.strip_prefix("fatal: ").or(line.strip_prefix("error: "))?;
        Some(crate::model::explanation::with_what_git_was_told(error, &lines[..at]))
    });
    let exit = match (cause, output.exit) {
        (Some(cause), Exit::Code(_)) => Exit::Failed(cause),
        (_, exit) => exit,
    };
    let lines = output.stderr.split_inclusive('\n').filter(|line| !line.contains("core.fsyncObjectFiles"));
    Output { exit, stdout: text::tail(&output.stdout, 4096), stderr: lines.collect(), ..output }
}

fn failure(cause: String) -> Output {
    Output::silent(Exit::Failed(cause))
}

/// The items of a list that git printed with `-z`.
fn items(list: &str) -> Vec<String> {
    list.split_terminator('\0').map(String::from).collect()
}
