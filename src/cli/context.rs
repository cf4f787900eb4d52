//! What every subcommand gets from the global options.

use anyhow::Result;
use serde::Serialize;

use super::{Global, output};
use crate::engine::session::{Caller, Report, RunMode, WhenUnwritable};
use crate::model::entry::{Entry, Origin};
use crate::workspace::{Locator, Workspace};

#[derive(Clone)]
pub struct Context {
    pub locator: Locator,
    pub json: bool,
    pub mode: RunMode,
}

impl Context {
    pub(super) fn new(global: Global) -> Context {
        let mode = if global.dry_run { RunMode::DryRun } else { RunMode::Act };
        Context {
            locator: Locator { config: global.config, state_dir: global.state_dir },
            json: global.json,
            mode,
        }
    }

    /// An operator must be able to look and to stop things while the config is broken.
    pub fn workspace(&self) -> Result<Workspace> {
        let workspace = self.locator.open()?;
        workspace.refuse_if_supervised_elsewhere()?;
        if let Some(problem) = &workspace.broken {
            output::warning(&format!("the last good config is in force: {problem}"));
        }
        Ok(workspace)
    }

    pub fn caller<'a>(&self, command: &'a str) -> Caller<'a> {
        Caller {
            command,
            origin: Origin::Cli,
            mode: self.mode,
            when_unwritable: WhenUnwritable::Fail,
            patience: None,
            progress: &|_| {},
            waiting: &|holder| output::note(&format!("waiting for {holder}")),
        }
    }

    /// Shows an event as it happens. With `--json`, standard output is kept for the result.
    pub fn progress(&self, entry: &Entry) {
        let text = format!(
            "{}{}: {}",
            if self.mode == RunMode::DryRun { "(dry run) " } else { "" },
            entry.subject,
            entry.text
        );
        match (entry.is_progress(), self.json) {
            (false, _) => {}
            (true, true) => output::note(&text),
            (true, false) => output::line(text),
        }
    }

    /// Prints `value` as JSON, or else has `text` print it for people.
    pub fn show<T: Serialize + ?Sized>(&self, value: &T, text: impl FnOnce(&T)) {
        if self.json { output::json(value) } else { text(value) }
    }

    /// Prints what a command did.
    pub fn report(&self, report: &Report) {
        self.show(report, |report| output::events(report, Entry::is_progress));
    }
}
