//! What every subcommand gets from the global options.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use serde::Serialize;

use super::narration::Narrator;
use super::{Global, output, progress};
use crate::engine::session::{Caller, Report, RunMode, WhenUnwritable};
use crate::model::entry::{Entry, Origin};
use crate::workspace::{Locator, Purpose, Workspace};

#[derive(Clone)]
pub struct Context {
    pub locator: Locator,
    pub json: bool,
    pub mode: RunMode,
    /// The command may wait for long.
    pub(super) shows_progress: bool,
    narrator: Arc<Mutex<Narrator>>,
}

impl Context {
    pub(super) fn new(global: Global) -> Context {
        let mode = if global.dry_run { RunMode::DryRun } else { RunMode::Act };
        Context {
            locator: Locator { config: global.config, state_dir: global.state_dir },
            json: global.json,
            mode,
            shows_progress: false,
            narrator: Arc::new(Narrator::new(mode).into()),
        }
    }

    /// Looks beyond the usual places if they have no config, and says which one it has taken.
    pub(super) fn find_config(&mut self, purpose: &Purpose) -> Result<()> {
        let search = self.locator.search(purpose)?;
        for problem in search.passed_over {
            output::warning(&problem.message);
        }
        if let Some(locator) = search.found {
            locator.config.iter().for_each(|path| output::note(&format!("using {}", path.display())));
            self.locator = locator;
        }
        Ok(())
    }

    /// An operator must be able to look and to stop things while the config is broken.
    pub fn workspace(&self) -> Result<Workspace> {
        let workspace = self.locator.open()?;
        workspace.refuse_if_supervised_elsewhere()?;
        if let Some(problem) = &workspace.broken {
            output::warning(&format!("the last good config is in force: {problem}"));
        }
        self.begin_progress(&workspace);
        Ok(workspace)
    }

    pub fn begin_progress(&self, workspace: &Workspace) {
        if self.shows_progress && !self.json && self.mode == RunMode::Act {
            progress::begin(workspace);
        }
    }

    pub fn caller<'a>(&self, command: &'a str) -> Caller<'a> {
        Caller {
            command,
            origin: Origin::Cli,
            mode: self.mode,
            when_unwritable: WhenUnwritable::Fail,
            patience: None,
            progress: &progress::note,
            pause: &|span| std::thread::sleep(span.into()),
            waiting: &|holder| output::note(&format!("waiting for {holder}")),
        }
    }

    /// Shows an event as it happens. With `--json`, standard output is kept for the result.
    pub fn progress(&self, entry: &Entry) {
        progress::note(entry);
        let text =
            self.narrator.lock().ok().filter(|_| entry.is_progress()).and_then(|mut it| it.line(entry));
        match text {
            Some(text) if self.json => output::note(&text),
            Some(text) => output::line(text),
            None => {}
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
