//! Runs the gate, and knows which files make it up and so are not the fixer's to change.

use std::path::{Path, PathBuf};

use super::HealResult;
use crate::act::runner::Runner;
use crate::config::Config;
use crate::model::command::{CommandLine, Invocation, Output};
use crate::model::git::ObjectId;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::text;

const INTERPRETERS: [&str; 10] =
    ["sh", "bash", "dash", "zsh", "python", "python3", "node", "ruby", "perl", "."];
const TEST_FOLDERS: [&str; 5] = ["test", "tests", "spec", "__tests__", "testdata"];
/// A tool, and the files that tell it what to run.
const RECIPES: [(&[&str], &[&str]); 5] = [
    (&["make"], &["Makefile", "makefile", "GNUmakefile"]),
    (&["just"], &["justfile", "Justfile", ".justfile"]),
    (&["npm", "npx", "yarn", "pnpm", "bun"], &["package.json", ".npmrc"]),
    (&["pytest", "tox"], &["pytest.ini", "pyproject.toml", "setup.cfg", "tox.ini"]),
    (&["cargo"], &[".cargo"]),
];

pub struct Gate {
    /// Relative to the repository, or absolute.
    pub files: Vec<PathBuf>,
}

fn plain(word: &str) -> PathBuf {
    Path::new(word.trim_start_matches("./")).to_owned()
}

/// The scripts that a command runs. A file that it only reads, as `sh -n app.sh` does, is not one.
fn scripts(line: &CommandLine) -> Vec<PathBuf> {
    let script = |words: Vec<String>| {
        let mut words = words
            .into_iter()
            .skip_while(|word| word.contains('=') || ["exec", "env", "!"].contains(&word.as_str()));
        let program = words.next()?;
        if !INTERPRETERS.contains(&program.rsplit('/').next()?) {
            return program.contains('/').then(|| plain(&program));
        }
        words
            .find(|word| !["-e", "-u", "-x", "-eu", "-B", "-I"].contains(&word.as_str()))
            .filter(|word| !word.starts_with('-'))
            .map(|word| plain(&word))
    };
    line.commands().into_iter().filter_map(script).collect()
}

/// A command that is to run in a scratch folder, with a first word such as `./gate` pointed at the
/// config's folder if it is there and not in the scratch folder.
pub fn reachable_from(config: &Config, folder: &Path, command: &CommandLine) -> CommandLine {
    let relocated = |word: &str| {
        let here = config.places.dir().join(word);
        (word.contains('/') && here.is_file() && !folder.join(word).exists())
            .then(|| here.to_string_lossy().into_owned())
    };
    let mut command = command.clone();
    match &mut command {
        CommandLine::Argv(words) => {
            if let Some(program) = words.first_mut()
                && let Some(path) = relocated(program)
            {
                *program = path;
            }
        }
        CommandLine::Shell(script) => {
            let first = script.split_whitespace().next().unwrap_or_default().to_owned();
            *script = relocated(&first)
                .map_or(script.clone(), |path| script.replacen(&first, &text::shell_word(&path), 1));
        }
    }
    command
}

/// Runs a gate on a fresh checkout of `commit`, which has no ignored file and nothing that a fixer has left behind.
/// It gets the variables of `subject`, if that is a service.
pub fn run(
    runner: &Runner,
    repo: &Path,
    subject: &Name,
    gate: &CommandLine,
    commit: &ObjectId,
) -> HealResult<Result<(), Output>> {
    let (config, scratch) = (&runner.config, runner.scratch_worktree(repo, "gate", commit)?);
    let gate = reachable_from(config, &scratch.repo.dir, gate);
    let gate = match config.context(None, subject) {
        Some(context) => context.invocation(&gate),
        None => config.invocation(&gate).with("TICKWARDEN_CHECK", subject),
    };
    let gate = Invocation { cwd: scratch.repo.dir.clone(), ..gate }.with("TICKWARDEN_REPO", repo.display());
    Ok(runner.run_and_clear(&gate).map(drop))
}

impl Gate {
    /// The service's own program stays open to a fix, even if the gate runs it.
    pub fn of(
        gate: &CommandLine,
        service: Option<&CommandLine>,
        listed: impl Iterator<Item = PathBuf>,
    ) -> Gate {
        let (own, words) = (service.map(scripts).unwrap_or_default(), gate.commands().concat());
        let is_used = |tools: &[&str]| {
            words.iter().any(|word| tools.contains(&word.rsplit('/').next().unwrap_or(word)))
        };
        let recipes = RECIPES
            .iter()
            .filter(|(tools, _)| is_used(tools))
            .flat_map(|(_, files)| files.iter().map(PathBuf::from));
        let scripts = scripts(gate).into_iter().filter(|script| !own.iter().any(|own| own.ends_with(script)));
        Gate {
            files: scripts.chain(recipes).chain(listed.map(|path| plain(&path.to_string_lossy()))).collect(),
        }
    }

    /// Adds the shell scripts that its files name, and those that these name. Files in other languages
    /// may be the code under test, and stay open to a fix.
    pub fn with_helpers(mut self, root: &Path, service: Option<&CommandLine>) -> Gate {
        let read =
            |file: &Path| crate::files::file::read_text(&root.join(file), Size::kib(256)).unwrap_or_default();
        let is_shell = |file: &PathBuf| {
            file.extension().is_some_and(|it| it == "sh")
                || read(file).lines().next().is_some_and(|it| it.starts_with("#!") && it.ends_with("sh"))
        };
        let (own, mut next) = (service.map(scripts).unwrap_or_default(), 0);
        while let Some(file) = self.files.get(next).filter(|_| next < 100) {
            let text = read(file).replace(['"', '@'], "\n").replace("\n\t-", "\n");
            let named = scripts(&CommandLine::Shell(text))
                .into_iter()
                .filter(|it| is_shell(it) && !own.contains(it) && !self.files.contains(it));
            self.files.extend(named.collect::<Vec<_>>());
            next += 1;
        }
        self
    }

    pub fn covers(&self, path: &str) -> bool {
        let (name, path) = (path.rsplit('/').next().unwrap_or(path), Path::new(path));
        let words: Vec<_> = name.split(['_', '.', '-']).collect();
        let is_test = words.iter().any(|word| ["test", "tests", "spec", "conftest"].contains(word));
        is_test
            || path.iter().any(|part| TEST_FOLDERS.iter().any(|folder| part == *folder))
            || self.files.iter().any(|file| path.starts_with(file))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gate_is_its_scripts_recipes_and_tests_and_not_the_code_under_test() {
        let shell = |script: &str| CommandLine::Shell(script.into());
        let gate = shell(
            "CI=1 ./ci/check && sh -e lint.sh; python3 -m py_compile lib.py | cat; python3 app.py --check; make all",
        );
        let gate = Gate::of(&gate, Some(&shell("exec python3 app.py")), ["./golden".into()].into_iter());
        for path in [
            "ci/check",
            "lint.sh",
            "Makefile",
            "golden/a",
            "src/tests/a.rs",
            "a_test.go",
            "test_a.py",
            "a.spec.ts",
            "conftest.py",
        ] {
            assert!(gate.covers(path), "{path}");
        }
        assert!(!["app.py", "lib.py", "package.json", "latest.py"].into_iter().any(|path| gate.covers(path)));
    }
}
