//! A job's command: its `%` signs, its shell, and what it leaves running.

use super::super::draft::Draft;
use super::naming;
use crate::model::command::CommandLine;
use crate::model::text::shell_word;

pub const SHELL: &str = "/bin/sh";

pub fn fill(draft: &mut Draft, written: &str, shell: &str) {
    if written.contains('\0') {
        return;
    }
    let (script, input) = split_at_percent(written);
    note_daemons(draft, &script);
    let script = in_foreground(&script, shell);
    draft.command = Some(match input {
        None if shell == SHELL => CommandLine::Shell(script),
        None => CommandLine::Argv(vec![shell.into(), "-c".into(), script]),
        Some(input) => {
            draft.notes.minor("what follows its first `%` is its input, as under cron");
            let [input, shell, script] = [&input, shell, &script].map(shell_word);
            CommandLine::Shell(format!("printf %s {input} | {shell} -c {script}"))
        }
    });
}

/// The first `%` ends the command. The rest is its input, where each further one is a line break.
fn split_at_percent(written: &str) -> (String, Option<String>) {
    let (mut script, mut input, mut chars) = (String::new(), None::<String>, written.chars());
    while let Some(c) = chars.next() {
        let is_script = input.is_none();
        let text = input.as_mut().unwrap_or(&mut script);
        match c {
            '\\' => match chars.next() {
                Some('%') => text.push('%'),
                Some('\\') if is_script => text.push('\\'),
                next => text.extend([c].into_iter().chain(next)),
            },
            '%' if is_script => input = Some(String::new()),
            '%' => text.push('\n'),
            _ => text.push(c),
        }
    }
    let ended = |it: String| if it.ends_with('\n') { it } else { it + "\n" };
    (script, input.filter(|it| !it.is_empty()).map(ended))
}

/// cron leaves alone what a job has started with `&`. Here that would be stopped as soon as the shell has ended.
fn in_foreground(script: &str, shell: &str) -> String {
    match ampersands(script, shell)[..] {
        [] => script.to_owned(),
        [only] if script[only + 1..].trim().is_empty() => script[..only].trim_end().to_owned(),
        _ => format!("{script}\nwait"),
    }
}

/// Where a command is put in the background.
fn ampersands(script: &str, shell: &str) -> Vec<usize> {
    // To dash, `&>` is an `&` and then a redirection.
    let redirects_both = shell.ends_with("bash") || shell.ends_with("zsh");
    let (mut found, mut quote, mut is_escaped) = (Vec::new(), None, false);
    for (at, c) in script.char_indices() {
        let (before, after) = (&script[..at], &script[at + c.len_utf8()..]);
        match (quote, c) {
            _ if is_escaped => is_escaped = false,
            (None | Some('"'), '\\') => is_escaped = true,
            (None, '"' | '\'') => quote = Some(c),
            (Some(open), _) if open == c => quote = None,
            (None, '#') if before.ends_with([' ', '\t']) => break,
            (None, '&') if before.ends_with(['&', '>', '<', '|']) || after.starts_with('&') => {}
            (None, '&') if !(redirects_both && after.starts_with('>')) => found.push(at),
            _ => {}
        }
    }
    found
}

/// A program that puts itself in the background outlives a job of cron's, and not one of ours.
fn note_daemons(draft: &mut Draft, script: &str) {
    const LAUNCHERS: [&str; 6] = ["pm2", "forever", "setsid", "daemon", "daemonize", "start-stop-daemon"];
    const DETACHING: [&str; 6] = ["start", "restart", "--daemon", "--daemonize", "--detach", "--fork"];
    for words in CommandLine::Shell(script.into()).commands() {
        let Some(program) = naming::program(&words).first().map(|it| naming::file_name(it)) else { continue };
        let detaches =
            |it: &String| DETACHING.contains(&it.as_str()) || (it == "-f" && program.ends_with("ssh"));
        match program {
            "tmux" | "screen" => draft.set(program, "spare", toml_edit::Array::from_iter(["tmux", "screen", "SCREEN"])),
            // These ask a manager, whose children are not the job's.
            "systemctl" | "service" | "docker" | "supervisorctl" | "monit" => {}
            _ if LAUNCHERS.contains(&program) || words.iter().any(detaches) => {
                draft.notes.changed("a daemon that it starts is stopped when the run ends; name it in `spare`, or make it a service")
            }
            _ => {}
        }
    }
}
