//! Finds out what each process of a family is: a program, or something that only stands in front of one.
//!
//! That takes several reads for each process, so it is done only when a signal has to be aimed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::{Process, native, script};
use crate::files::file;
use crate::model::process::{Pid, ProcessId, Signal};
use crate::model::process_tree::{Member, ProcessKind, ProcessTree};
use crate::model::size::Size;

const SHELLS: [&str; 7] = ["sh", "bash", "dash", "zsh", "ash", "ksh", "mksh"];
const RUNNERS: [&str; 14] = [
    "bunx",
    "npm",
    "npx",
    "yarn",
    "pnpm",
    "uv",
    "uvx",
    "go",
    "make",
    "timeout",
    "flock",
    "sudo",
    "tini",
    "dumb-init",
];
const FILTERS: [&str; 5] = ["tee", "cat", "logger", "systemd-cat", "rotatelogs"];
const LONGEST_SCRIPT: Size = Size::kib(256);

/// What only some systems tell of a process.
#[derive(Clone, Debug, Default)]
pub struct Traits {
    pub is_fork: bool,
    /// It is not asleep.
    pub is_at_work: bool,
    pub catches: Option<Vec<Signal>>,
    pub blocks_or_ignores: Vec<Signal>,
}

/// Of those among `members` that are still there.
pub fn read(members: &[ProcessId]) -> ProcessTree {
    // A process that cannot be read just now must still get its signal.
    let look = |&id: &ProcessId| match super::find(id.pid) {
        Ok(found) => found.filter(|process| process.id == id).map(|process| member(&process, members)),
        Err(_) => Some(Member::plain(id)),
    };
    let mut members: Vec<_> = members.iter().filter_map(look).collect();
    mark_pipe_readers(&mut members);
    ProcessTree { members }
}

/// Whatever reads a program's output through a pipe is a filter, under any name. Only Linux shows that.
fn mark_pipe_readers(members: &mut [Member]) {
    let writers = members.iter().filter(|it| it.kind != ProcessKind::Sleep);
    let written: BTreeSet<_> = writers.filter_map(|it| pipe(it.id.pid, 1)).collect();
    for member in members {
        if pipe(member.id.pid, 0).is_some_and(|input| written.contains(&input)) {
            member.kind = ProcessKind::Filter;
        }
    }
}

/// The name of the pipe that a standard stream is, if it is one.
fn pipe(pid: Pid, stream: u8) -> Option<PathBuf> {
    let target = std::fs::read_link(format!("/proc/{pid}/fd/{stream}")).ok()?;
    target.to_str()?.starts_with("pipe:").then_some(target)
}

fn member(process: &Process, family: &[ProcessId]) -> Member {
    let (id, traits) = (process.id, native::traits(process.id.pid));
    Member {
        id,
        parent: family.iter().copied().find(|it| it.pid == process.parent && it.start <= id.start),
        kind: kind(id.pid, traits.catches.as_deref()),
        age: process.age,
        leads_session: process.session == id.pid,
        is_fork: traits.is_fork,
        is_busy_reader: traits.is_at_work && pipe(id.pid, 0).is_some(),
        handles: traits.catches.map(|caught| [caught, traits.blocks_or_ignores].concat()),
    }
}

/// By its first argument, since a script's process has the name of the script.
pub(super) fn kind(pid: Pid, catches: Option<&[Signal]>) -> ProcessKind {
    let arguments = native::arguments(pid).unwrap_or_default();
    // npm has replaced its arguments with a title, and yarn is a script that node runs.
    let name = |index: usize| {
        let word = arguments.get(index)?.rsplit_once("npm ").map_or(arguments[index].as_str(), |_| "npm");
        Path::new(word.trim_start_matches('-')).file_stem()?.to_str()
    };
    match name(0).unwrap_or_default() {
        shell if SHELLS.contains(&shell) => {
            ProcessKind::Shell(script::read(script_text(pid, &arguments).as_deref(), catches))
        }
        "node" if matches!(name(1), Some("npm" | "npm-cli" | "yarn" | "pnpm")) => ProcessKind::Runner,
        "su" | "runuser" | "script" => ProcessKind::ImpatientRunner,
        "tmux" | "SCREEN" => ProcessKind::Terminal,
        runtime @ ("bun" | "deno") if runs_another_program(runtime, &arguments[1..]) => ProcessKind::Runner,
        runner if RUNNERS.contains(&runner) => ProcessKind::Runner,
        filter if FILTERS.contains(&filter) => ProcessKind::Filter,
        "sleep" | "tail" | "yes" => ProcessKind::Sleep,
        _ => ProcessKind::Program,
    }
}

/// `bun run start` and `deno task start` stand in front of a program. `bun run server.ts` is one.
fn runs_another_program(runtime: &str, arguments: &[String]) -> bool {
    let is_source = |word: &str| {
        word == "."
            || ["js", "mjs", "cjs", "jsx", "ts", "mts", "cts", "tsx", "html"]
                .iter()
                .any(|it| word.rsplit_once('.').is_some_and(|(_, ending)| ending == *it))
    };
    let operands = Vec::from_iter(arguments.iter().map(String::as_str).filter(|it| !it.starts_with('-')));
    let has_code = arguments.iter().any(|it| ["-e", "--eval", "-p", "--print"].contains(&it.as_str()));
    match (runtime, &operands[..]) {
        ("deno", ["task", ..]) | ("bun", ["x" | "exec", ..]) => true,
        ("deno", ["run", task, ..]) => !is_source(task) && !task.contains([':', '/']),
        ("bun", ["run", script, ..] | [script, ..]) => {
            !has_code && !is_source(script) && !script.contains('/')
        }
        _ => false,
    }
}

fn script_text(pid: Pid, arguments: &[String]) -> Option<String> {
    let is_option = |word: &String| word.starts_with(['-', '+']);
    let follows_o = |index: usize| is_option(&arguments[index - 1]) && arguments[index - 1].ends_with('o');
    let operand = (1..arguments.len()).find(|&index| !is_option(&arguments[index]) && !follows_o(index))?;
    if arguments[1..operand]
        .iter()
        .any(|word| is_option(word) && !word.starts_with("--") && word.contains('c'))
    {
        return Some(arguments[operand].clone());
    }
    // The script may have changed its folder since. bash and dash keep it open under these numbers.
    let open = [255, 10].map(|number| format!("/proc/{pid}/fd/{number}").into());
    let by_name = super::details(pid).cwd.map(|cwd| cwd.join(&arguments[operand]));
    by_name.into_iter().chain(open).find_map(|path| file::read_text(&path, LONGEST_SCRIPT).ok())
}

#[cfg(test)]
mod tests {
    #[test]
    fn bun_and_deno_are_wrappers_only_where_they_run_a_script_of_the_project() {
        let is_wrapper = |line: &str| {
            let words = Vec::from_iter(line.split(' ').map(String::from));
            super::runs_another_program(&words[0], &words[1..])
        };
        assert!(
            ["bun run start", "bun start", "bun --silent run dev", "bun x vite", "deno task -q serve"]
                .into_iter()
                .all(is_wrapper)
        );
        assert!(
            ![
                "bun server.ts",
                "bun run --hot src/app.js",
                "bun run .",
                "deno run -A main.ts",
                "deno serve a.ts",
                "bun"
            ]
            .into_iter()
            .any(is_wrapper)
        );
    }
}
