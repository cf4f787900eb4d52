//! From flags and variables to a config and its state directory.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::config::{Config, Places, parse};
use crate::files::file;
use crate::foreign::{self, is_gone};
use crate::model::error::Problem;
use crate::model::mark::Fingerprint;
use crate::os::config_path::{ConfigPath, Inode};
use crate::os::host;
use crate::store::registry::{self, ChosenBy, Supervisor};
use crate::store::{Store, ownership};
use crate::workspace::supervisors;
use crate::workspace::{CONFIG_NAME, Workspace};

/// What the flags and variables say.
#[derive(Clone, Debug, Default)]
pub struct Locator {
    pub config: Option<PathBuf>,
    pub state_dir: Option<PathBuf>,
}

/// How a command has come by its config and its state directory.
#[derive(Debug)]
pub struct Resolution {
    /// The config that it named, which may be another name for the one in force, or another release's.
    pub named: ConfigPath,
    pub config: ConfigPath,
    pub chosen_by: ChosenBy,
    /// Where the config alone would have put the state, if that is elsewhere.
    pub instead_of: Option<PathBuf>,
    /// The supervisors that the config has had, or has.
    pub known: Vec<Supervisor>,
}

impl Locator {
    /// Fails if the config is unusable and there has never been a good one.
    pub fn open(&self) -> Result<Workspace> {
        match self.open_anyway()? {
            Workspace { config, broken: Some(problem), .. } if config.text().is_empty() => {
                Err(problem.into())
            }
            workspace => Ok(workspace),
        }
    }

    /// With no usable config at all, the workspace has a blank one.
    pub fn open_anyway(&self) -> Result<Workspace> {
        let mut all = registry::own();
        let named = self.config_path(&all)?;
        let mut known = supervisors::of_config(&all, &named);
        let workspace = self.open_as(&named, &known, &all)?;
        if !known.is_empty() || workspace.store.has_state() && workspace.broken.is_none() {
            return Ok(workspace);
        }
        // A state directory of format 1 may have services running and no entry yet.
        let mut unlisted = supervisors::from_processes();
        let is_listed =
            |dir: &PathBuf| all.iter().any(|it| it.state_dir == *dir || it.former_paths.contains(dir));
        unlisted.retain(|found| !is_listed(&found.state_dir));
        all.extend(unlisted);
        known = supervisors::of_config(&all, &named);
        if known.is_empty() { Ok(workspace) } else { self.open_as(&named, &known, &all) }
    }

    fn open_as(&self, named: &ConfigPath, known: &[Supervisor], all: &[Supervisor]) -> Result<Workspace> {
        let real = |dir: &PathBuf| host::real_path(dir).context("cannot find the state directory");
        let flag = self.state_dir.as_ref().map(real).transpose()?;
        let own: Vec<_> = known.iter().filter(|it| it.uid == host::uid()).collect();
        // A timer names both. If the state was in the config's folder, it has been renamed along with it.
        let has_moved = |dir: &PathBuf| {
            named.file.parent().is_some_and(|folder| is_gone(folder) && dir.starts_with(folder))
        };
        let flag = flag.filter(|dir| own.is_empty() || !has_moved(dir));
        let is_flagged = |it: &Supervisor| flag.as_ref().is_some_and(|dir| it.state_dir.starts_with(dir));

        let chosen = match own[..] {
            [only] => Some(only),
            _ => own.iter().copied().max_by_key(|it| (is_flagged(it), it.is_live(), it.used)),
        };
        let config = chosen.map_or(named.clone(), |it| supervisors::config_in_force(it, named, all));
        let text = file::read_config(&config.file);
        let mut places = Places {
            config: utf8(config.file.clone())?,
            config_link: utf8(config.link.clone())?,
            home: host::home(),
            program: host::own_program(),
            ..Places::default()
        };

        let (asked_by, asked) = asked_by_config(&places, &config, text.as_deref().ok(), known, all);
        let usable = |dir: PathBuf| {
            // A project that has moved away with its state may run services whose marks are made of this path.
            let was_anothers = all.iter().any(|it| it.former_paths.contains(&dir) && !known.contains(it));
            match was_anothers && !Store::at(&dir).has_state() {
                true => dir.join(ownership::SUBFOLDER),
                false => ownership::state_dir_in(&dir, places.dir()),
            }
        };
        // The default may lie in a home that does not answer, and is not needed if another has been named.
        let asked =
            if flag.is_some() && foreign::check(&asked).is_err() { asked } else { usable(real(&asked)?) };
        let is_usable = || text.as_ref().is_ok_and(|text| parse::parse(text.clone(), places.clone()).is_ok());
        let in_use = chosen.map(|it| (it, supervisors::present_state_dir(it, &config)));
        let followed = in_use.filter(|(_, dir)| *dir != asked).filter(|(it, dir)| {
            let (has_state, is_there) = (Store::at(&asked).has_state(), !is_gone(dir));
            let is_unasked = || own.iter().all(|other| other.state_dir != asked || !other.has_processes());
            match it.is_live() {
                true => (is_there || !has_state) && is_unasked(),
                false => is_there && ((!has_state && it.chosen_by == asked_by) || !is_usable()),
            }
        });
        let implied = followed.map_or(asked.clone(), |(_, dir)| dir);
        let state_dir = flag.map_or(implied.clone(), usable);
        let earlier = own
            .iter()
            .find(|it| supervisors::present_state_dir(it, &config) == state_dir)
            .map(|it| it.chosen_by.clone());
        let chosen_by = if state_dir == asked { asked_by.clone() } else { earlier.unwrap_or(ChosenBy::Flag) };
        let instead_of = Some(asked).filter(|asked| {
            *asked != state_dir && matches!(asked_by, ChosenBy::Key(_)) && state_dir == implied
        });
        places.state_dir_is_implied = state_dir == implied && chosen_by != ChosenBy::Flag;
        places.state_dir = utf8(state_dir)?;
        let route = Resolution { named: named.clone(), config, chosen_by, instead_of, known: known.to_vec() };
        Ok(load(text, places, route))
    }

    pub(super) fn config_path(&self, all: &[Supervisor]) -> Result<ConfigPath> {
        let path = self.config.clone().or_else(|| usual_config(all)).unwrap_or_else(|| CONFIG_NAME.into());
        let path = if foreign::is_dir(&path) { path.join(CONFIG_NAME) } else { path };
        // One whose folder does not answer is known by its name. The last good config then stays in force.
        let known = || all.iter().map(|it| &it.config).find(|it| it.link == path || it.file == path).cloned();
        let found = ConfigPath::of(&path)
            .or_else(|error| known().filter(|_| foreign::is_no_answer(&error)).ok_or(error));
        found.context("cannot find the config")
    }
}

/// The one in the present folder, the XDG config folder or `/etc`.
pub(super) fn usual_config(all: &[Supervisor]) -> Option<PathBuf> {
    let folders = std::iter::once(".".into()).chain(supervisors::usual_folders());
    folders.map(|folder: PathBuf| folder.join(CONFIG_NAME)).find(|path| is_meant(path, all))
}

/// A config that is supervised and has been deleted is still the one that is meant.
pub(super) fn is_meant(path: &Path, all: &[Supervisor]) -> bool {
    foreign::may_exist(path)
        || ConfigPath::of(path)
            .is_ok_and(|path| all.iter().any(|it| it.config.file == path.file && it.is_in_use))
}

/// The state directory that the key `state_dir` names, or else the default one.
fn asked_by_config(
    places: &Places,
    config: &ConfigPath,
    text: Option<&str>,
    known: &[Supervisor],
    all: &[Supervisor],
) -> (ChosenBy, PathBuf) {
    let key = match text {
        Some(text) => parse::state_dir(text),
        // A refused config still leads to its state, but only to a directory that is truly ours.
        None => file::read_text(&places.config, file::MAX_CONFIG_SIZE)
            .ok()
            .and_then(|text| parse::state_dir(&text))
            .filter(|dir| Store::at(&places.resolve(dir)).is_private()),
    };
    if let Some(dir) = key {
        let written = dir.resolve("".as_ref(), "~".as_ref());
        return (
            ChosenBy::Key(Fingerprint::of([written.as_os_str().as_encoded_bytes()])),
            places.resolve(&dir),
        );
    }
    let root = host::real_path(&registry::default_root()).unwrap_or_else(|_| registry::default_root());
    let of_file = root.join(identity(&config.file));
    let dir = if foreign::may_exist(&of_file) { of_file } else { root.join(identity(config.lasting())) };
    // The project that had this path before has taken the directory with it.
    let is_taken =
        all.iter().any(|it| it.state_dir == dir && !known.contains(it) && !is_gone(&it.config.file));
    let folder = Inode::of(places.dir()).filter(|_| is_taken);
    (
        ChosenBy::Default,
        folder.map_or(dir.clone(), |folder| dir.with_added_extension(folder.number.to_string())),
    )
}

/// Falls back on the last good config.
fn load(text: Result<String, Problem>, places: Places, route: Resolution) -> Workspace {
    let store = Store::at(&places.state_dir);
    let (mut config, broken) = match text.and_then(|text| parse::parse(text, places.clone())) {
        Ok(config) => (config, None),
        Err(problem) => {
            let last_good = store.last_good_config().and_then(|text| parse::parse(text, places.clone()).ok());
            (last_good.unwrap_or_else(|| Config::blank(places)), Some(problem))
        }
    };
    store.pin(&mut config);
    Workspace { config, store, broken, route }
}

fn utf8(path: PathBuf) -> Result<PathBuf> {
    match path.to_str() {
        Some(_) => Ok(path),
        None => Err(Problem::usage(format!("the path {} is not UTF-8", path.display())).into()),
    }
}

/// Tells one config from every other, in a form that is safe in a file or unit name: `bot-3fa91c07`.
pub fn identity(config: &Path) -> String {
    let folder = config.parent().and_then(Path::file_name).unwrap_or_default().to_string_lossy();
    let slug: String = folder.chars().filter(char::is_ascii_alphanumeric).take(24).collect();
    let hash = Fingerprint::of([config.as_os_str().as_encoded_bytes()]).0 as u32;
    if slug.is_empty() { format!("{hash:08x}") } else { format!("{slug}-{hash:08x}") }
}
