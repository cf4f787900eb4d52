//! What pm2 runs for an app's `script`.

use std::path::Path;

use super::super::Source;
use super::super::draft::Draft;
use super::settings::Settings;
use crate::files::file;
use crate::model::command::CommandLine;
use crate::model::size::Size;

/// By a script's ending. A script with no ending here is run by node, and a binary by itself.
const INTERPRETERS: [(&str, &str); 12] = [
    ("js", "node"),
    ("cjs", "node"),
    ("mjs", "node"),
    ("sh", "bash"),
    ("py", "python3"),
    ("rb", "ruby"),
    ("php", "php"),
    ("pl", "perl"),
    ("coffee", "coffee"),
    ("ls", "lsc"),
    ("ts", "bun"),
    ("tsx", "bun"),
];

pub fn interpreter_of(script: &str) -> Option<&'static str> {
    let ending = Path::new(script).extension()?;
    INTERPRETERS.iter().find(|(it, _)| *it == ending).map(|(_, program)| *program)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Runtime {
    /// Or bun. Only their apps can be a cluster.
    Node,
    Other,
}

pub enum Script {
    Program(String),
    /// A `script` with a space in it.
    Shell(String),
}

pub fn fill(
    source: &Source<'_>,
    settings: &mut Settings,
    draft: &mut Draft,
    script: Script,
    folder: &Path,
) -> Runtime {
    let script = match script {
        Script::Program(script) => script,
        Script::Shell(line) => {
            draft.command = Some(CommandLine::Argv(vec!["bash".into(), "-c".into(), line]));
            return Runtime::Other;
        }
    };
    if script == "serve" {
        draft.disable("`serve` is pm2's own file server; name another in `command`");
    }
    let path = folder.join(&script);
    let mut interpreter =
        settings.text("exec_interpreter").or_else(|| usual_interpreter(source, &path).map(String::from));
    interpreter.take_if(|it| it == "none");
    if interpreter.take_if(|it| it.starts_with("node@")).is_some() {
        draft.notes.leave_out("interpreter", "it runs on the node on your PATH, and not on one of nvm's");
        interpreter = Some("node".into());
    }
    let mut words = Vec::from_iter(interpreter.clone());
    if interpreter.is_some() {
        words.extend(settings.words("node_args"));
    }
    words.push(match interpreter {
        Some(_)
            if !path.exists()
                && let Some(found) = source.on_path(&script) =>
        {
            found.to_string_lossy().into_owned()
        }
        None if !script.contains('/') && path.is_file() => format!("./{script}"),
        _ => script,
    });
    words.extend(settings.words("args"));
    draft.command = Some(CommandLine::Argv(words));
    if interpreter.is_some_and(|it| it.ends_with("node") || it.ends_with("bun")) {
        Runtime::Node
    } else {
        Runtime::Other
    }
}

fn usual_interpreter(source: &Source<'_>, script: &Path) -> Option<&'static str> {
    let name = script.to_string_lossy();
    match interpreter_of(&name) {
        Some("python3") if source.on_path("python").is_some() => Some("python"),
        Some("bun") if name.ends_with(".ts") && source.on_path("bun").is_none() => Some("node"),
        // The packages may not be installed yet.
        None if name.contains("node_modules/") && !script.exists() => Some("node"),
        None if is_plain_script(script) => Some("node"),
        by_ending => by_ending,
    }
}

/// Whether a file is text that does not say what runs it.
fn is_plain_script(path: &Path) -> bool {
    file::read_text(path, Size::mib(16)).is_ok_and(|text| {
        !text.starts_with("#!") || text.lines().next().is_some_and(|line| line.ends_with("node"))
    })
}
