//! `exec`: a person's command, with all that a service gets. It takes no lock, and nothing supervises it.

use anyhow::Result;

use crate::files::Secrets;
use crate::model::command::Invocation;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::os::{host, spawn};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

/// What a program needs to know about the terminal. A service has none.
const OF_TERMINAL: [&str; 6] = ["TERM", "COLORTERM", "TERMINFO", "NO_COLOR", "COLUMNS", "LINES"];

/// For a service with `instances`, it is its first copy's.
pub fn invocation(workspace: &Workspace, name: &Name, argv: Vec<String>) -> Result<Invocation> {
    let (config, state) = (&workspace.config, Snapshot::read(workspace)?.state);
    let copy = config.first_copy(name);
    config.service(copy)?;
    let context = config.context(Some(&state), copy).filter(|it| !it.lacks_release()).ok_or_else(|| {
        Problem::bad(format!("{name} has no release yet"))
            .hint(format!("run `tickwarden update start {name}`"))
    })?;
    let mut invocation = context.with_settings(argv);
    invocation
        .base_env
        .extend(OF_TERMINAL.into_iter().filter_map(|it| Some((it.to_owned(), host::variable(it)?))));
    Ok(invocation)
}

/// Returns only if the command could not be started.
pub fn run(workspace: &Workspace, name: &Name, invocation: &Invocation) -> Problem {
    let cause = spawn::replace_self(invocation);
    Problem::broken(format!(
        "cannot run the command for {name}: {}",
        workspace.config.redactor().clean(&cause)
    ))
}
