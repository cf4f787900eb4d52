//! The configs that the caller supervises.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::{Locator, Workspace, supervisors};
use crate::foreign::{self, is_gone};
use crate::model::name::Name;
use crate::os::config_path::ConfigPath;
use crate::os::parallel;
use crate::store::registry::{self, ChosenBy, Supervisor};

/// A config, and the state directory that supervises it if there is one.
#[derive(Clone, Debug)]
pub struct Project {
    pub config: PathBuf,
    pub(super) supervisor: Option<Supervisor>,
}

impl Project {
    /// In the order of their paths. One whose config has been deleted counts while something of it is meant to run.
    pub(super) fn all_in(entries: &[Supervisor]) -> Vec<Project> {
        // Side by side, so that dead mounts take their time only once.
        let counts = parallel::map(entries, |it| {
            it.is_live() || (!is_gone(&it.state_dir) && (it.is_in_use || !is_gone(&it.config.file)))
        });
        let mut counted = Vec::from_iter(entries.iter().zip(counts).filter(|it| it.1).map(|it| it.0));
        // Of the state directories that a config has had, the last in this order is the one in use.
        counted.sort_by_cached_key(|it| (it.is_live(), it.used));
        let by_config = BTreeMap::from_iter(counted.into_iter().map(|it| (it.config.lasting(), it)));
        by_config.into_values().map(Project::supervised_by).collect()
    }

    pub(super) fn supervised_by(supervisor: &Supervisor) -> Project {
        Project { config: supervisor.config.lasting().to_owned(), supervisor: Some(supervisor.clone()) }
    }

    pub fn state_dir(&self) -> Option<&Path> {
        Some(&self.supervisor.as_ref()?.state_dir)
    }

    pub(super) fn locator(&self) -> Locator {
        // Any other state directory is found from the config, as it is in the project's own folder.
        let flagged = self.supervisor.as_ref().filter(|it| it.chosen_by == ChosenBy::Flag);
        let present = |it| Some(supervisors::present_state_dir(it, &ConfigPath::of(&self.config).ok()?));
        Locator {
            config: Some(self.config.clone()),
            state_dir: flagged.map(|it| present(it).unwrap_or(it.state_dir.clone())),
        }
    }

    pub fn open(&self) -> Result<Workspace> {
        // The state is read with no deadline, and another project's must not hang this command.
        self.state_dir().map_or(Ok(()), foreign::check)?;
        self.locator().open()
    }

    /// Its config has been deleted, and nothing of it runs.
    pub(super) fn is_abandoned(&self) -> bool {
        is_gone(&self.config) && !self.supervisor.as_ref().is_some_and(Supervisor::is_live)
    }
}

impl Locator {
    /// All that the caller supervises, and the one around the present folder even if it has never run.
    pub fn projects(&self) -> Vec<Project> {
        let entries = registry::own();
        let mut all = Project::all_in(&entries);
        let is_new = |it: &Project| it.supervisor.is_none() && !is_gone(&it.config);
        all.extend(self.present_project(&entries).filter(is_new));
        all
    }
}

impl Workspace {
    /// Whether a service, a copy, a group or a check has this name.
    pub fn defines(&self, name: &Name) -> bool {
        self.config.is_subject(self.config.first_copy(name))
    }
}
