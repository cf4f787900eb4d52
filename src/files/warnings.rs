//! Settings that are valid, and most likely do not do what was meant. `doctor` and a service's first start warn of them.
//!
//! No warning shows a value, since that may be a secret.

use std::collections::BTreeSet;

use super::env_file;
use crate::config::context::ServiceContext;
use crate::config::service::{CommandKey, Service};
use crate::config::template::Template;
use crate::model::command::CommandLine;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigWarning {
    /// The service's key that has it.
    pub key: &'static str,
    pub detail: String,
    pub advice: String,
}

/// Every service has these, whatever its config says.
const ALWAYS_SET: [&str; 7] = ["PATH", "HOME", "USER", "LOGNAME", "PWD", "TMPDIR", "PORT"];

pub fn config_warnings(context: ServiceContext<'_>) -> Vec<ConfigWarning> {
    let in_files = context
        .service
        .env_file
        .iter()
        .flat_map(|file| env_file::read_templates(&context.config.resolve(file)).unwrap_or_default());
    let in_table = context.variables().map(|(name, value)| ("env", name, Template::of_text(&value)));
    let values: Vec<_> = in_files.map(|(name, value)| ("env_file", name, value)).chain(in_table).collect();
    let known: BTreeSet<&str> = values.iter().map(|(_, name, _)| name.as_str()).chain(ALWAYS_SET).collect();
    // What follows a `$` in a password is no variable, and must not be shown.
    let meant = |value: &Template| {
        let is_meant = |&(name, in_braces): &(&str, bool)| {
            in_braces || known.contains(name) || name.starts_with("TICKWARDEN_")
        };
        value.references().find(is_meant).map(|(name, _)| name.to_owned())
    };

    let mut warnings = Vec::new();
    for (key, name, value) in values.iter().filter(|_| !context.service.env_expand) {
        warnings.extend(meant(value).map(|other| ConfigWarning {
            key,
            detail: format!("${other} in the value of {name} is not expanded"),
            advice: "set `env_expand = true`".into(),
        }));
    }
    warnings.extend(shared_heartbeat(context));
    for (key, line) in context.service.commands() {
        let (script, name) = (script_of(line), <&str>::from(key));
        let mut warn =
            |detail: String, advice: String| warnings.push(ConfigWarning { key: name, detail, advice });
        if context.service.listen.is_some()
            && matches!(key, CommandKey::Command | CommandKey::Mode)
            && let Some(advice) = line.socket_advice()
        {
            warn(format!("the program in `{name}` is unlikely to get the socket from `listen`"), advice);
        }
        match line {
            CommandLine::Shell(script) => {
                for (placeholder, variable) in [("{port}", "$PORT"), ("{slot_dir}", "$TICKWARDEN_SLOT_DIR")] {
                    if script.replace(&format!("${placeholder}"), "").contains(placeholder) {
                        warn(
                            format!(
                                "{placeholder} in `{name}` is not replaced, because that is a string for the shell"
                            ),
                            format!("write {variable}"),
                        );
                    }
                }
            }
            CommandLine::Argv(words) if !words.iter().any(|word| is_code_option(word)) => {
                if let Some(other) = words.iter().find_map(|word| meant(&Template::of_text(word))) {
                    warn(
                        format!(
                            "${other} in `{name}` is not expanded, because an array runs without a shell"
                        ),
                        "write the command as one string".into(),
                    );
                }
            }
            CommandLine::Argv(_) => {}
        }
        if matches!(key, CommandKey::Health | CommandKey::Guard) && script.is_some_and(finds_its_own_shell) {
            warn(
                format!(
                    "`pgrep -f` in `{name}` matches the shell that runs it, so it always finds a process"
                ),
                "write it as an array, or put brackets around one letter: pgrep -f '[w]orker'".into(),
            );
        }
    }
    warnings
}

fn shared_heartbeat(context: ServiceContext<'_>) -> Option<ConfigWarning> {
    let file = &context.service.heartbeat.as_ref()?.file;
    let has_the_same = |service: &Service| service.heartbeat.as_ref().is_some_and(|it| it.file == *file);
    let (other, _) = context
        .config
        .services
        .iter()
        .find(|(name, service)| *name != context.name && has_the_same(service))?;
    Some(ConfigWarning {
        key: "heartbeat",
        detail: format!("{other} has the same heartbeat file, so its beats would hide a hang"),
        advice: "give each service a file of its own".into(),
    })
}

/// After one of these comes a program's text, in which `$` is that program's own business.
fn is_code_option(word: &str) -> bool {
    word == "-e" || (word.starts_with('-') && !word.starts_with("--") && word.ends_with('c'))
}

fn script_of(line: &CommandLine) -> Option<&str> {
    match line {
        CommandLine::Shell(script) => Some(script),
        CommandLine::Argv(words) => {
            words.iter().skip_while(|word| !is_code_option(word)).nth(1).map(String::as_str)
        }
    }
}

fn finds_its_own_shell(script: &str) -> bool {
    CommandLine::Shell(script.into()).commands().iter().any(|words| {
        let mut rest = words.iter().skip_while(|word| ["!", "if"].contains(&word.as_str()));
        let is_pgrep = rest.next().is_some_and(|program| program.rsplit('/').next() == Some("pgrep"));
        let has_option = |letter: char, long: &str| {
            words.iter().any(|word| {
                word == long || (word.starts_with('-') && !word.starts_with("--") && word.contains(letter))
            })
        };
        is_pgrep
            && has_option('f', "--full")
            && !has_option('x', "--exact")
            && !has_option('A', "--ignore-ancestors")
            && !rest.any(|word| word.contains(['[', '^', '$']))
    })
}
