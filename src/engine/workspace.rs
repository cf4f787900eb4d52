//! Finds the config and the state directory, and falls back on the last good config.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::config::{Config, Places, file, parse};
use crate::model::error::Problem;
use crate::model::mark::Fingerprint;
use crate::os::{heap, host, parallel};
use crate::store::Store;
pub use crate::store::create_private;

pub const CONFIG_NAME: &str = "tickwarden.toml";

/// Past this many bytes, it pays to parse the state on another thread meanwhile.
const LARGE_CONFIG: usize = 16 << 10;
/// About what a tick allocates for each byte of its config.
const HEAP_PER_BYTE: usize = 80;

/// What the flags and variables say.
#[derive(Clone, Debug, Default)]
pub struct Locator {
    pub config: Option<PathBuf>,
    pub state_dir: Option<PathBuf>,
}

#[derive(Debug)]
pub struct Workspace {
    pub config: Config,
    pub store: Store,
    /// What is wrong with the config file. `config` is then the last good one.
    pub broken: Option<Problem>,
}

impl Workspace {
    /// With no fallback on the last good config, and with `file` in the config's place if there is one.
    pub fn trying(self, file: Option<&Path>) -> Result<Workspace> {
        let Some(file) = file else {
            return self.broken.clone().map_or(Ok(self), |problem| Err(problem.into()));
        };
        let (text, places) = (file::read_config(file)?, self.config.places);
        let state_dir = |text: &str| parse::state_dir(text).map(|dir| places.resolve(&dir));
        if file::read_config(&places.config).is_ok_and(|current| state_dir(&current) != state_dir(&text)) {
            return Err(Problem::usage(
                "the new config moves `state_dir`, which would start every service twice",
            )
            .into());
        }
        let own = places.config.display().to_string();
        let in_file =
            |it: Problem| Problem { message: it.message.replacen(&own, &file.to_string_lossy(), 1), ..it };
        Ok(Workspace {
            config: parse::parse(text, places).map_err(in_file)?,
            store: self.store,
            broken: None,
        })
    }

    /// The same config and state directory, with the config as it is now.
    pub fn reopen(&self) -> Result<Workspace> {
        let places = &self.config.places;
        let mut workspace =
            Locator { config: Some(places.config.clone()), state_dir: Some(places.state_dir.clone()) }
                .open()?;
        workspace.config.places.state_dir_is_implied = places.state_dir_is_implied;
        Ok(workspace)
    }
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
        let path = self.config_path()?;
        let text = file::read_config(&path);
        let places = self.places(path, text.as_deref().ok())?;
        let store = Store::at(&places.state_dir);
        let parsed = text.and_then(|text| {
            if text.len() <= LARGE_CONFIG {
                return parse::parse(text, places.clone());
            }
            heap::expect(text.len() * HEAP_PER_BYTE);
            parallel::join(|| parse::parse(text, places.clone()), || store.read_ahead()).0
        });
        let problem = match parsed {
            Ok(config) => return Ok(Workspace { config, store, broken: None }),
            Err(problem) => problem,
        };
        let last_good = store.last_good_config().and_then(|text| parse::parse(text, places.clone()).ok());
        Ok(Workspace {
            config: last_good.unwrap_or_else(|| Config::blank(places)),
            store,
            broken: Some(problem),
        })
    }

    /// Only the folder is resolved: a config that is a link keeps its identity when the link moves.
    fn config_path(&self) -> Result<PathBuf> {
        let usual = || {
            let folders = [
                ".".into(),
                host::xdg("XDG_CONFIG_HOME", ".config").join("tickwarden"),
                "/etc/tickwarden".into(),
            ];
            folders
                .into_iter()
                .map(|folder: PathBuf| folder.join(CONFIG_NAME))
                .find(|path| path.symlink_metadata().is_ok())
        };
        let path = self.config.clone().or_else(usual).unwrap_or_else(|| CONFIG_NAME.into());
        let path = std::path::absolute(if path.is_dir() { path.join(CONFIG_NAME) } else { path })
            .context("cannot find the config")?;
        utf8(host::real_path(path.parent().unwrap_or(&path))?.join(path.file_name().unwrap_or_default()))
    }

    fn places(&self, config: PathBuf, text: Option<&str>) -> Result<Places> {
        let mut places =
            Places { config, home: host::home(), program: host::own_program(), ..Places::default() };
        let implied = match text {
            Some(text) => parse::state_dir(text),
            // A refused config still leads to its state, but only to a directory that is truly ours.
            None => file::read_text(&places.config, file::MAX_CONFIG_SIZE)
                .ok()
                .and_then(|text| parse::state_dir(&text))
                .filter(|dir| Store::at(&places.resolve(dir)).is_private()),
        };
        let implied = implied.map(|dir| places.resolve(&dir)).unwrap_or_else(|| {
            host::xdg("XDG_STATE_HOME", ".local/state").join("tickwarden").join(identity(&places.config))
        });
        let real = |path: &Path| host::real_path(path).context("cannot find the state directory");
        places.state_dir = utf8(real(self.state_dir.as_ref().unwrap_or(&implied))?)?;
        places.state_dir_is_implied = self.state_dir.is_none() || places.state_dir == real(&implied)?;
        Ok(places)
    }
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
