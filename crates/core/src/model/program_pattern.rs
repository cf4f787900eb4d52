//! An entry of `spare`: a program's name, and perhaps its first arguments.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct ProgramPattern(String);

impl TryFrom<String> for ProgramPattern {
    type Error = &'static str;

    fn try_from(text: String) -> Result<ProgramPattern, &'static str> {
        if text.trim().is_empty() {
            Err("write a program's name, such as \"tmux\"")
        } else {
            Ok(ProgramPattern(text))
        }
    }
}

impl ProgramPattern {
    pub fn of(program: &str) -> ProgramPattern {
        ProgramPattern(program.into())
    }

    /// `name` is the kernel's name for the process. A program may have changed that and its arguments to a title, as in
    /// `tmux: server`. A script has its interpreter in front. A shell whose command only mentions the program is no match.
    pub fn matches(&self, name: &str, arguments: &[String]) -> bool {
        let mut wanted = self.0.split_whitespace();
        let Some(program) = wanted.next() else { return false };
        let is_it = |word: &str| {
            let word = word.trim_end_matches(':');
            word == program || word.rsplit('/').next() == Some(program)
        };
        let words = Vec::from_iter(arguments.iter().flat_map(|it| it.split_whitespace()));
        let begins_at = |index: usize| {
            let mut rest = words.iter().skip(index).copied();
            rest.next().is_some_and(is_it) && wanted.clone().all(|it| rest.next() == Some(it))
        };
        let is_script = || words.first().and_then(|it| it.rsplit('/').next()).is_some_and(is_interpreter);
        begins_at(0)
            || (begins_at(1) && is_script())
            || (wanted.clone().next().is_none() && name.split(':').next() == Some(program))
    }
}

fn is_interpreter(program: &str) -> bool {
    let without_version = program.trim_end_matches(|it: char| it.is_ascii_digit() || it == '.');
    ["sh", "bash", "dash", "zsh", "python", "node", "bun", "ruby", "perl", "php"].contains(&without_version)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_matches_the_program_and_not_a_mention_of_it() {
        let matches = |pattern: &str, name: &str, arguments: &[&str]| {
            ProgramPattern::of(pattern)
                .matches(name, &Vec::from_iter(arguments.iter().map(|it| it.to_string())))
        };
        assert!(matches("tmux", "tmux: server", &["/usr/bin/tmux", "new", "-d"]));
        assert!(matches("screen", "screen", &["SCREEN", "-dm"]));
        assert!(matches("helper.py", "python3", &["/usr/bin/python3.11", "bin/helper.py"]));
        assert!(matches("ssh -N", "ssh", &["ssh", "-N", "host"]));
        assert!(!matches("ssh -N", "ssh", &["ssh", "host"]));
        assert!(!matches("ssh", "ssh-agent", &["ssh-agent"]));
        assert!(!matches("tmux", "sh", &["/bin/sh", "-c", "tmux new -d; ./bot"]));
        assert!(!matches("tmux", "man", &["man", "tmux"]));
    }
}
