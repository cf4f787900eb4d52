//! A tmux client only asks its server to run a program. If that server was there before, the program is no descendant.

use std::io::Read;
use std::path::Path;

use super::table::{self, Process, Table};
use crate::files::file;
use crate::foreign;
use crate::model::command::Invocation;
use crate::model::observation::Family;
use crate::model::program_pattern::ProgramPattern;
use crate::model::time::Span;

const LONGEST_SCRIPT: u64 = 64 << 10;
/// Between a client's request and the server's fork, and between two readings of a clock.
const SLACK: Span = Span::secs(1);

/// tmux's commands that run a program, without their `-session`, `-window` or `-pane`.
const STARTING_COMMANDS: [&str; 9] =
    ["new", "neww", "split", "splitw", "respawn", "respawnw", "respawnp", "send", "run"];

fn starts_in_tmux(script: &str) -> bool {
    script.replace("\\\n", " ").lines().filter(|line| !line.trim_start().starts_with('#')).any(|line| {
        let mut words = line.split(" #").take(1).flat_map(|it| it.split(|it: char| !it.is_alphanumeric()));
        words.any(|word| word == "tmux") && words.any(|word| STARTING_COMMANDS.contains(&word))
    })
}

/// Whether the command has tmux run a program, or a shell script that it runs does.
pub fn is_named_by(invocation: &Invocation) -> bool {
    let is_in_script = |path: &Path| {
        let read = foreign::access(path, |path| {
            let (mut file, mut start) = (file::open_own(path)?.0, [0; 2]);
            file.read_exact(&mut start)?;
            let mut rest = Vec::new();
            if start == *b"#!" || path.extension().is_some_and(|it| it == "sh") {
                file.take(LONGEST_SCRIPT).read_to_end(&mut rest)?;
            }
            Ok([&start[..], &rest].concat())
        });
        read.is_ok_and(|bytes| starts_in_tmux(&String::from_utf8_lossy(&bytes)))
    };
    let words = || invocation.argv.iter().flat_map(|it| it.split_whitespace());
    let mut scripts = words().filter(|word| word.contains('/') || word.ends_with(".sh")).take(8);
    starts_in_tmux(&invocation.argv.join(" ")) || scripts.any(|word| is_in_script(&invocation.cwd.join(word)))
}

/// Whether a server outside `family` runs a program that began during a run which began and ended so long ago.
pub fn has_taken_a_program(family: Option<&Family>, began: Span, ended: Span) -> bool {
    let (Ok(table), tmux) = (Table::read(), ProgramPattern::of("tmux")) else { return false };
    let is_server = |it: &Process| {
        !family.is_some_and(|family| family.members.contains(&it.id)) && table::matches(it.id.pid, &tmux)
    };
    let mut of_that_time = table.others().filter(|it| (ended - SLACK..=began + SLACK).contains(&it.age));
    of_that_time.any(|it| table.lineage(it).skip(1).any(is_server))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_command_that_runs_a_program_counts() {
        for (script, expected) in [
            ("/usr/bin/tmux -L a new-session -d ./bot", true),
            ("cd /srv && tmux \\\n  send-keys -t bot ./bot Enter", true),
            ("# we used to run this with tmux new\n./bot", false),
            ("./bot # not tmux new", false),
            ("tmux ls; exec ./bot", false),
        ] {
            assert_eq!(starts_in_tmux(script), expected, "{script}");
        }
    }
}
