//! `--help` and the man pages: the commands grouped by task, and an example for each.
//!
//! This is added only when help is asked for, so that a tick does not pay for it.

use std::fmt::Write;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Command, CommandFactory};

use super::Cli;
use crate::model::error::Problem;
use crate::model::text;

const GROUPS: [(&str, &str); 8] = [
    ("Set up", "add remove import init install uninstall doctor"),
    ("Look", "status show logs events jobs"),
    ("Control", "start stop restart reload signal exec pause resume mode"),
    ("Update", "update components"),
    ("Heal", "try changed known-good memory heartbeat"),
    ("Alerts", "incidents backlog silence"),
    ("What the timer runs", "tick detect recover escalate"),
    ("For other programs", "metrics api mcp completions self-check"),
];

/// Each is shown with the command that it runs, and with that command's parents.
const EXAMPLES: &str = "\
add web --port 3000 --health /health -- npm start
add bot --env-file .env -- python3 bot.py
add backup --set 'schedule=0 4 * * *' --set timeout=1h -- ./backup.sh
remove web
import ecosystem.config.js > tickwarden.toml
init
install
uninstall
doctor --fix
status --watch
status --all
show web
logs web --since 10m --follow
events web -n 20
jobs web
jobs show 12
start web --wait
stop web
restart all --rolling
reload web
signal USR1 web
exec web -- python manage.py shell
pause web --for 30m
resume web
mode build web
update start web --rev v2.1
update check web
update validate web
update rollback web
update rollback web --to v2.0 --restore-data
update complete web
update cancel web
update defer web --for 2h
update status web
components list web
components activate notes web
components deactivate notes web
components update notes web
components rollback notes web
try bot --for 30s
try --result
changed bot
known-good list bot
known-good mark bot --rev v2.1
known-good revert bot --to 3
memory status web
memory profile start web --for 2m --wait
memory profile stop
memory profile retry --mode trace
memory profiles
memory show 3
memory artifact 3 report.json
memory publish 3
heartbeat write bot
heartbeat check --file bot.beat --max-age 2m
incidents --open
incidents show 12
backlog
backlog done web/dead
backlog rebuild
silence web --for 2h
tick --dry-run
detect --json
recover
escalate --test
metrics
api < request.txt
mcp --allow-control
completions bash > ~/.local/share/bash-completion/completions/tickwarden
self-check --with new.toml";

/// What people who know pm2, supervisorctl, Monit or systemctl type.
const FOREIGN_COMMANDS: [(&[&str], &str); 13] = [
    (&["delete", "del", "rm"], "use `tickwarden remove NAME`"),
    (&["describe", "desc", "info", "inspect", "env", "pid"], "use `tickwarden show NAME`"),
    (&["monit", "top", "dashboard", "watch"], "use `tickwarden status --watch`"),
    (&["summary", "jlist", "avail"], "use `tickwarden status`"),
    (&["tail", "log"], "use `tickwarden logs`"),
    (&["startup", "enable", "daemon"], "`tickwarden install` starts the services at boot"),
    (&["unstartup", "disable"], "use `tickwarden uninstall`"),
    (&["save", "dump", "resurrect"], "there is nothing to save: the config file lists the services"),
    (&["reread", "daemon-reload"], "an edit of the config takes effect at the next tick"),
    (&["kill", "shutdown", "quit"], "there is no daemon; `tickwarden stop` stops the services"),
    (&["unmonitor", "monitor"], "use `tickwarden pause` and `tickwarden resume`"),
    (&["scale"], "set `instances` in the config"),
    (&["run", "create", "new"], "use `tickwarden add NAME -- COMMAND`"),
];

pub fn command() -> Command {
    let command = with_examples(Cli::command(), "");
    let (heading, literal) = (*command.get_styles().get_header(), *command.get_styles().get_literal());
    let mut list = String::new();
    for (title, names) in GROUPS {
        let _ = writeln!(list, "{heading}{title}:{heading:#}");
        for subcommand in names.split(' ').filter_map(|name| command.find_subcommand(name)) {
            let about = subcommand.get_about().map(ToString::to_string).unwrap_or_default();
            let _ = writeln!(list, "  {literal}{:11}{literal:#}  {about}", subcommand.get_name());
        }
        list.push('\n');
    }
    command.help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{list}{heading}Options:{heading:#}\n{{options}}{{after-help}}"
    ))
}

/// `path` has the words that lead to the command, each with a space after it.
fn with_examples(command: Command, path: &str) -> Command {
    let examples = EXAMPLES.lines().filter(|example| format!("{example} ").starts_with(path));
    let lines: Vec<_> = examples.map(|example| format!("  tickwarden {example}")).collect();
    let command = match path {
        "" => command,
        _ => command.after_help(format!(
            "Example{}:\n{}",
            if lines.len() > 1 { "s" } else { "" },
            lines.join("\n")
        )),
    };
    command.mut_subcommands(|inner| {
        let path = format!("{path}{} ", inner.get_name());
        with_examples(inner, &path)
    })
}

/// The error for a command that does not exist, with a hint only where one is sure.
pub fn unknown_command(error: &clap::Error) -> Option<Problem> {
    let (ErrorKind::InvalidSubcommand, Some(ContextValue::String(word))) =
        (error.kind(), error.get(ContextKind::InvalidSubcommand))
    else {
        return None;
    };
    let is_at_top =
        error.get(ContextKind::Usage).is_some_and(|usage| usage.to_string().contains("tickwarden [OPTIONS]"));
    let names = GROUPS.iter().flat_map(|(_, names)| names.split(' '));
    let foreign = FOREIGN_COMMANDS
        .iter()
        .find(|(words, _)| words.contains(&word.as_str()))
        .map(|(_, hint)| hint.to_string());
    let typo = text::nearest(word, names)
        .filter(|name| text::is_typo(word, name))
        .map(|name| format!("did you mean `{name}`?"));
    let hint = foreign.or(typo).unwrap_or("`tickwarden --help` lists the commands".into());
    is_at_top.then(|| {
        Problem::usage(format!("there is no command `{}`", text::head(&text::one_line(word), 80))).hint(hint)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_examples(command: &Command) {
        for inner in command.get_subcommands() {
            let help = inner.get_after_help().unwrap().to_string();
            assert!(help.contains("  tickwarden "), "`{}` has no example", inner.get_name());
            assert_examples(inner);
        }
    }

    #[test]
    fn every_command_is_in_a_group_and_has_an_example_that_parses() {
        let mut grouped: Vec<_> = GROUPS.iter().flat_map(|(_, names)| names.split(' ')).collect();
        let command = command();
        let mut all: Vec<_> = command.get_subcommands().map(Command::get_name).collect();
        grouped.sort();
        all.sort();
        assert_eq!(grouped, all);
        assert_examples(&command);
        for example in EXAMPLES.lines() {
            let words = ["tickwarden"]
                .into_iter()
                .chain(example.split(' ').take_while(|it| !["<", ">"].contains(it)));
            command.clone().try_get_matches_from(words).unwrap_or_else(|error| panic!("{example}: {error}"));
        }
    }
}
