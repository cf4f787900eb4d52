//! `completions`.

use std::path::PathBuf;

use clap::{ArgMatches, CommandFactory};
use clap_complete::Shell;

use super::{Cli, output};
use crate::model::error::Status;

use crate::workspace::Locator;

/// The hidden subcommand that the scripts ask. It gets the words before the cursor.
pub const NAMES: &str = "__names";

const BASH: &str = r#"
_tickwarden_with_names() {
    local word=${COMP_WORDS[COMP_CWORD]} names=
    [[ $word == -* ]] || names=$("${COMP_WORDS[0]}" __names "${COMP_WORDS[@]:1:COMP_CWORD-1}" 2>/dev/null)
    if [[ $names ]]; then COMPREPLY=($(compgen -W "$names" -- "$word")); else _tickwarden "$@"; fi
}
complete -F _tickwarden_with_names -o bashdefault -o default tickwarden
"#;

const ZSH: &str = r#"_tickwarden() {
    local -a names
    [[ $PREFIX == -* ]] || names=(${(f)"$($words[1] __names "${(@)words[2,CURRENT-1]}" 2>/dev/null)"})
    (( $#names )) && compadd -a names && return
"#;

const FISH: &str = r"
function __tickwarden_names
    tickwarden __names (commandline -opc)[2..] 2>/dev/null
end
complete -c tickwarden -f -n '__tickwarden_names | string length -q' -a '(__tickwarden_names)'
";

#[derive(clap::Args)]
pub struct Args {
    /// The shell
    shell: Shell,
}

pub fn script(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "tickwarden", &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    match shell {
        Shell::Bash => script + BASH,
        Shell::Zsh => script.replacen("_tickwarden() {\n", ZSH, 1),
        Shell::Fish => script + FISH,
        _ => script,
    }
}

/// Prints the names in the configs within reach, if the word after `words` is one. It never prints an error.
pub fn names(words: &[String]) -> Status {
    const NEXT_WORD: &str = "next-word";
    // bash splits `--config=FILE` into three words.
    let words = words.iter().map(String::as_str).filter(|&word| word != "=");
    let line = ["tickwarden"].into_iter().chain(words).chain([NEXT_WORD]);
    let Ok(top) = Cli::command().ignore_errors(true).try_get_matches_from(line) else { return Status::Ok };
    let Some(matches) = std::iter::successors(Some(&top), |it| Some(it.subcommand()?.1)).last() else {
        return Status::Ok;
    };
    let takes_it = |matches: &ArgMatches, id| {
        matches.try_get_raw(id).ok().flatten().is_some_and(|mut values| values.any(|it| it == NEXT_WORD))
    };
    // The words are as they were typed, before the shell has expanded `~`.
    let path = |id| {
        let typed: &PathBuf = matches.try_get_one(id).ok()??;
        Some(
            typed
                .strip_prefix("~")
                .map_or(typed.clone(), |rest| std::env::home_dir().unwrap_or_default().join(rest)),
        )
    };
    if ["names", "service", "services", "subject", "subjects"].into_iter().any(|id| takes_it(matches, id)) {
        let workspaces = Locator { config: path("config"), state_dir: path("state_dir") }.in_reach();
        let names = workspaces.iter().map(|it| &it.config).flat_map(|config| {
            let written =
                config.services.values().filter_map(|service| Some(&service.copy.as_ref()?.service));
            written.chain(config.services.keys()).chain(config.groups.keys())
        });
        for name in indexmap::IndexSet::<_>::from_iter(names) {
            output::line(name.as_str());
        }
    }
    Status::Ok
}

pub fn run(args: &Args) -> Status {
    output::raw(&script(args.shell));
    Status::Ok
}
