//! A config together with its state directory, as one command uses them.

pub mod caveats;
mod locator;
mod projects;
mod search;
pub mod snapshot;
mod supervisors;
pub mod timer;

use std::path::Path;

use anyhow::Result;

use self::locator::Resolution;
use crate::config::{Config, parse};
use crate::files::file;
use crate::foreign::{self, is_gone};
use crate::model::copy::Run;
use crate::model::error::Problem;
use crate::model::mark::Fingerprint;
use crate::model::state::State;
use crate::model::surroundings::{is_proxy_variable, is_trust_variable};
use crate::os::config_path::{Inode, is_same_file, through_current};
use crate::os::{clock, host};
use crate::store::Store;
use crate::store::registry::{self, Activity, Supervisor};

pub use self::locator::Locator;
pub use self::projects::Project;
pub use self::search::Purpose;
pub use crate::store::create_private;

pub const CONFIG_NAME: &str = "tickwarden.toml";
const MOST_FORMER_PATHS: usize = 16;
const MOST_LEADERS: usize = 16;

#[derive(Debug)]
pub struct Workspace {
    pub config: Config,
    pub store: Store,
    /// What is wrong with the config file. `config` is then the last good one.
    pub broken: Option<Problem>,
    pub route: Resolution,
}

impl Workspace {
    /// With no fallback on the last good config, and with `file` in the config's place if there is one.
    pub fn trying(self, file: Option<&Path>) -> Result<Workspace> {
        let named = Some(&*self.route.named.file)
            .filter(|it| foreign::metadata(it).is_ok() && !is_same_file(it, &self.route.config.file));
        let Some(file) = file.or(named) else {
            return self.broken.clone().map_or(Ok(self), |problem| Err(problem.into()));
        };
        let (text, places) = (file::read_config(file)?, self.config.places);
        let state_dir = |text: &str| parse::state_dir(text).map(|dir| places.resolve(&dir));
        if file::read_config(&places.config).is_ok_and(|current| state_dir(&current) != state_dir(&text)) {
            return Err(Problem::usage(
                "the new config moves `state_dir`, which cannot be done while services run",
            )
            .into());
        }
        let own = places.config.display().to_string();
        let in_file =
            |it: Problem| Problem { message: it.message.replacen(&own, &file.to_string_lossy(), 1), ..it };
        let config = parse::parse(text, places).map_err(in_file)?;
        Ok(Workspace { config, store: self.store, broken: None, route: self.route })
    }

    /// The same config and state directory, with the config as it is now.
    pub fn reopen(&self) -> Result<Workspace> {
        let places = &self.config.places;
        let mut workspace =
            Locator { config: Some(places.config_link.clone()), state_dir: Some(places.state_dir.clone()) }
                .open()?;
        workspace.config.places.state_dir_is_implied = places.state_dir_is_implied;
        Ok(workspace)
    }

    /// Whether `reopen` would give another config.
    pub fn is_outdated(&self) -> bool {
        let is_same = |text: &str| text == self.config.text();
        !file::read_config(&self.config.places.config_link).is_ok_and(|text| is_same(&text))
            && self.reopen().is_ok_and(|now| !is_same(now.config.text()))
    }

    /// Gives alerts and fetches the pinned proxy and certificates, unless the caller has its own. Only for a process
    /// with no second thread yet.
    pub fn use_pinned_network(&self) {
        let Some(pinned) = &self.config.pinned else { return };
        for is_of_kind in [is_proxy_variable, is_trust_variable] {
            if !std::env::vars_os().any(|(name, _)| name.to_str().is_some_and(is_of_kind)) {
                host::set_variables(pinned.variables.iter().filter(|(name, _)| is_of_kind(name)));
            }
        }
    }

    /// Tells this config from every other, and stays the same across deploys: `bot-3fa91c07`.
    pub fn identity(&self) -> String {
        locator::identity(self.route.config.lasting())
    }

    fn entry(&self) -> Option<&Supervisor> {
        self.route.known.iter().find(|it| it.state_dir == self.store.dir())
    }

    /// Whether `other` is a path that this same config has or had.
    pub fn was_at(&self, other: &Path) -> bool {
        let own = &self.config.places.config;
        is_same_file(other, own)
            || self
                .entry()
                .is_some_and(|it| it.config.file == other || it.former_paths.iter().any(|it| it == other))
            || through_current(own).is_some_and(|link| Some(link) == through_current(other))
    }

    /// Fails if the config is supervised from another state directory.
    pub fn refuse_second_supervisor(&self) -> Result<(), Problem> {
        self.refuse_beside(&self.route.known)
    }

    /// For a reader: an empty state directory would say that nothing runs.
    pub fn refuse_if_supervised_elsewhere(&self) -> Result<(), Problem> {
        if self.store.has_state() { Ok(()) } else { self.refuse_second_supervisor() }
    }

    /// Root would leave files there that their owner cannot replace, and start services as root.
    pub fn refuse_foreign_state(&self) -> Result<(), Problem> {
        self.store.foreign_owner().map_or(Ok(()), |uid| {
            let problem =
                Problem::broken(format!("the state in {} belongs to uid {uid}", self.store.dir().display()));
            Err(problem.hint("run tickwarden as that user"))
        })
    }

    fn refuse_beside(&self, known: &[Supervisor]) -> Result<(), Problem> {
        let rival = supervisors::rival(known, &self.route.config, &self.store);
        rival.map_or(Ok(()), |rival| Err(supervisors::refusal(&rival, &self.config.places.config_link)))
    }

    /// Under the lock, before anything is started. The entry is written before the look for a rival, so
    /// that of two first commands at the same moment at least one sees the other.
    pub fn take_charge(&self, state: &State) -> Result<(), Problem> {
        let entry = self.register(state);
        if self.entry().is_some_and(Supervisor::is_live) {
            return Ok(());
        }
        let mut known = supervisors::of_config(&registry::own(), &self.route.config);
        known.retain(|it| it.state_dir != self.store.dir());
        known.push(Supervisor { is_in_use: self.entry().is_some_and(|it| it.is_in_use), ..entry.clone() });
        self.refuse_beside(&known).inspect_err(|_| registry::save(&Supervisor { is_in_use: false, ..entry }))
    }

    /// Brings the registry up to date, and returns the entry.
    pub fn register(&self, state: &State) -> Supervisor {
        let (config, path) = (&self.config, &self.route.config);
        let mut former_paths = self.entry().map(|it| it.former_paths.clone()).unwrap_or_default();
        for old in
            self.route.known.iter().filter(|it| it.state_dir == self.store.dir() || is_gone(&it.state_dir))
        {
            former_paths.retain(|it| *it != old.config.link && *it != old.config.file);
            former_paths.extend([old.config.file.clone(), old.config.link.clone()]);
            if old.state_dir != self.store.dir() {
                former_paths.push(old.state_dir.clone());
                registry::forget(&old.state_dir);
            }
        }
        former_paths.dedup();
        former_paths.retain(|it| *it != path.link && *it != path.file);
        // The first is kept too: a timer from before the first deploy still names it.
        while former_paths.len() > MOST_FORMER_PATHS {
            former_paths.remove(1);
        }
        let is_wanted = |name| {
            config.stopper(state, name).is_none()
                && !matches!(state.copies.get(name), Some(it) if matches!(it.run, Run::Exited { .. }))
        };
        let leaders = state.instances().filter(|it| !it.external).filter_map(|it| it.leader);
        let period = self.store.timer().map_or(config.interval, |timer| timer.period());
        let entry = Supervisor {
            state_dir: self.store.dir().to_owned(),
            chosen_by: self.route.chosen_by.clone(),
            config: path.clone(),
            former_paths,
            folder: Inode::of(config.places.dir()).or(self.entry().and_then(|it| it.folder)),
            file: Inode::of(&path.file).or(self.entry().and_then(|it| it.file)),
            text: Fingerprint::of([config.text()]),
            is_in_use: config.services.keys().any(is_wanted)
                || (config.services.is_empty() && !config.checks.is_empty()),
            activity: Some(Activity {
                boot: clock::boot(),
                leaders: leaders.take(MOST_LEADERS).collect(),
                patience: period.times(3),
            }),
            uid: host::uid(),
            used: None,
        };
        registry::save(&entry);
        entry
    }
}
