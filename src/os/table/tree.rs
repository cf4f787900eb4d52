//! Finds out what each process of a family is: a program, or something that only stands in front of one.
//!
//! That takes several reads for each process, so it is done only when a signal has to be aimed.

use std::path::Path;

use super::{Process, native};
use crate::config::file;
use crate::model::process::{Pid, ProcessId, Signal};
use crate::model::process_tree::{Member, ProcessKind, ProcessTree, Script};
use crate::model::size::Size;

const SHELLS: [&str; 7] = ["sh", "bash", "dash", "zsh", "ash", "ksh", "mksh"];
const RUNNERS: [&str; 15] = [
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
    "su",
    "runuser",
    "tini",
    "dumb-init",
];
const FILTERS: [&str; 5] = ["tee", "cat", "logger", "systemd-cat", "rotatelogs"];
const LONGEST_SCRIPT: Size = Size::kib(256);

/// What only some systems tell of a process.
#[derive(Clone, Debug, Default)]
pub struct Traits {
    pub is_fork: bool,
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
    ProcessTree { members: members.iter().filter_map(look).collect() }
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
        handles: traits.catches.map(|caught| [caught, traits.blocks_or_ignores].concat()),
    }
}

/// By its first argument, since a script's process has the name of the script.
pub(super) fn kind(pid: Pid, catches: Option<&[Signal]>) -> ProcessKind {
    let arguments = native::arguments(pid);
    // npm has replaced its arguments with a title, and yarn is a script that node runs.
    let name = |index: usize| {
        let word = arguments.get(index)?.rsplit_once("npm ").map_or(arguments[index].as_str(), |_| "npm");
        Path::new(word.trim_start_matches('-')).file_stem()?.to_str()
    };
    match name(0).unwrap_or_default() {
        shell if SHELLS.contains(&shell) => {
            ProcessKind::Shell(script(script_text(pid, &arguments).as_deref(), catches))
        }
        "node" if matches!(name(1), Some("npm" | "npm-cli" | "yarn" | "pnpm")) => ProcessKind::Runner,
        runner if RUNNERS.contains(&runner) => ProcessKind::Runner,
        filter if FILTERS.contains(&filter) => ProcessKind::Filter,
        "sleep" => ProcessKind::Sleep,
        _ => ProcessKind::Program,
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

/// The system says which signals a shell catches, but bash catches most of them for a trap on `EXIT`. So the text
/// must name the signal too. A script that cannot be read is trusted with those that it catches.
fn script(text: Option<&str>, catches: Option<&[Signal]>) -> Script {
    let Some(text) = text else {
        return Script {
            traps: catches.unwrap_or_default().to_vec(),
            has_background_jobs: true,
            has_loop: false,
        };
    };
    let mut script = Script::default();
    for line in text.lines().filter(|line| !line.trim_start().starts_with('#')) {
        let words: Vec<_> = line.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
        let may_be_signal = |word: &&&str| words.contains(&"trap") || word.starts_with(char::is_uppercase);
        script
            .traps
            .extend(words.iter().filter(may_be_signal).filter_map(|word| word.parse::<Signal>().ok()));
        script.has_loop |= words.iter().any(|word| ["while", "until", "for"].contains(word));
        let without_operators =
            ["&&", ">&", "<&", "&>", "|&"].iter().fold(line.to_owned(), |rest, it| rest.replace(it, ""));
        script.has_background_jobs |= without_operators.contains('&');
    }
    script
        .traps
        .retain(|signal| text.contains("trap") && catches.is_none_or(|caught| caught.contains(signal)));
    script
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_is_read_for_its_traps_jobs_and_loops() {
        let forwarding = script(
            Some("trap 'kill $p' 15 INT\napp >log 2>&1 & p=$!\nwait"),
            Some(&[Signal::TERM, Signal::HUP]),
        );
        assert_eq!(
            forwarding,
            Script { traps: vec![Signal::TERM], has_background_jobs: true, has_loop: false }
        );
        let plain = script(Some("# a & b, for TERM\ncd x && app 2>&1 | tee log"), None);
        assert_eq!(plain, Script::default());
    }
}
