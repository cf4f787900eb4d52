//! Reads from a shell script's text whether it passes signals on to what it has started.
//!
//! This is an estimate. Where it is wrong, a program gets its stop signal twice, or only at the timeout.

use crate::model::process::Signal;
use crate::model::process_tree::Script;

/// `catches` is what the system says. bash catches most signals for any trap on `EXIT`, so the text must agree. A script
/// that cannot be read is trusted with those that it catches.
pub fn read(text: Option<&str>, catches: Option<&[Signal]>) -> Script {
    let Some(text) = text else {
        return Script {
            traps: catches.unwrap_or_default().to_vec(),
            waits_for_jobs: true,
            ..Script::default()
        };
    };
    let code = text.lines().filter(|line| !line.trim_start().starts_with('#')).collect::<Vec<_>>().join("\n");
    let code = ["&&", ">&", "<&", "&>", "|&"].iter().fold(code, |rest, it| rest.replace(it, ";"));
    let kills = commands(&code).map(targets_of_kill).fold(0, usize::saturating_add);
    let mut traps = Vec::new();
    if code.contains("trap") {
        for line in code.lines() {
            let is_trap = has_word(line, &["trap"]);
            let names = words(line).filter(|word| is_trap || word.starts_with(char::is_uppercase));
            traps.extend(names.filter_map(|word| word.parse::<Signal>().ok()));
        }
        if kills > 0 && has_word(&code, &["EXIT"]) {
            traps.extend(
                catches
                    .unwrap_or_default()
                    .iter()
                    .filter(|it| [Signal::TERM, Signal(nix::sys::signal::Signal::SIGINT)].contains(it)),
            );
        }
    }
    traps.retain(|signal| catches.is_none_or(|caught| caught.contains(signal)));
    Script {
        traps,
        waits_for_jobs: waits_for_jobs(&without_handlers(&code)),
        kills,
        has_loop: has_word(&code, &["while", "until", "for"]),
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

fn has_word(text: &str, wanted: &[&str]) -> bool {
    words(text).any(|word| wanted.contains(&word))
}

fn commands(code: &str) -> impl Iterator<Item = &str> {
    code.split(['\n', ';', '&', '|']).filter(|command| !command.trim().is_empty())
}

fn targets_of_kill(command: &str) -> usize {
    let Some((_, arguments)) = command.split_once("kill ").filter(|(_, it)| !it.starts_with("-0")) else {
        return 0;
    };
    let is_for_all =
        has_word(arguments, &["jobs", "0"]) || ["$$", "@", "*"].iter().any(|it| arguments.contains(it));
    if is_for_all { usize::MAX } else { arguments.matches(['$', '%']).count() }
}

fn waits_for_jobs(code: &str) -> bool {
    let Some((_, after_last_job)) = code.rsplit_once('&') else { return false };
    let last = commands(after_last_job).last().unwrap_or_default();
    let idles = |text| has_word(text, &["sleep", "tail"]);
    has_word(code, &["wait"]) || idles(last) || (has_word(last, &["done"]) && idles(after_last_job))
}

/// Leaves out what runs only for a signal: the quoted command of each `trap`, or the function that it names.
fn without_handlers(code: &str) -> String {
    let mut rest = code.to_owned();
    for handler in code.split("trap ").skip(1).map(str::trim_start) {
        let body = match handler.chars().next() {
            Some(quote @ ('\'' | '"')) => handler[1..].split(quote).next().unwrap_or_default(),
            _ => words(handler).next().unwrap_or_default(),
        };
        let function =
            words(body).next().and_then(|name| code.split_once(&format!("{name}()"))).map(|(_, after)| after);
        let function = function.and_then(|text| {
            ["\n}", "; }"].iter().filter_map(|end| text.find(end)).min().map(|end| &text[..end])
        });
        for part in function.into_iter().chain([body]).filter(|part| !part.is_empty()) {
            rest = rest.replacen(part, "", 1);
        }
    }
    rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_is_read_for_its_traps_jobs_and_loops() {
        let forwarding = read(
            Some("trap 'kill $p' 15 INT\napp >log 2>&1 & p=$!\nwait"),
            Some(&[Signal::TERM, Signal::HUP]),
        );
        assert_eq!(
            forwarding,
            Script { traps: vec![Signal::TERM], waits_for_jobs: true, kills: 1, has_loop: false }
        );
        let plain = read(Some("# a & b, for TERM\ncd x && app 2>&1 | tee log"), None);
        assert_eq!(plain, Script::default());
    }

    #[test]
    fn a_program_in_the_foreground_keeps_a_trap_from_running() {
        for (text, waits) in [
            ("trap 'kill $h; wait' TERM; helper & h=$!; sleep 2; app", false),
            ("end() {\n  kill ${h}\n  wait\n}\ntrap end TERM\nhelper &\napp", false),
            ("end() { kill $p; wait; }; trap end TERM; app & p=$!; wait", true),
            ("trap 'kill $p' TERM; app & p=$!; while :; do sleep 1; done", true),
            ("trap 'kill $p' TERM; app & p=$!; tail -f log", true),
        ] {
            assert_eq!(read(Some(text), None).waits_for_jobs, waits, "{text}");
        }
    }
}
