//! The config file: its types, its parsing and its validation.
//!
//! A `Config` has been checked as a whole, so no other layer has to doubt a value in it.

pub mod alert;
pub mod check;
pub mod component;
pub mod context;
pub mod copies;
mod defaults;
mod deployments;
pub mod doctor;
pub mod edit;
pub mod email;
pub mod env_file;
pub mod external;

pub mod foreign_keys;
pub mod fronts;
pub mod git;
pub mod heal;

mod listen;
mod locate;
pub mod memory;
pub mod mode;
pub mod parse;
pub mod probe;
mod profiling;
pub mod publish;
pub mod root;
pub mod secret;
pub mod service;
mod shell_words;
pub mod systemd;
mod tasks;
pub mod template;
pub mod tree;
pub mod update;
mod validate;
pub mod values;

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use alert::Channel;
use indexmap::IndexMap;
use serde::Deserialize;
use service::Service;
use values::{Location, Url};

use crate::model::budget::Backoff;
use crate::model::command::{CommandLine, Inherit, Invocation, Placeholders};
use crate::model::error::Problem;
use crate::model::mark::{MarkOwner, Purpose};
use crate::model::name::Name;
use crate::model::redact::Redactor;
use crate::model::size::{Amount, Size};
use crate::model::surroundings::{FileLimit, Pinned};
use crate::model::text;
use crate::model::time::Span;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Config {
    pub interval: Span,
    pub tick_timeout: Span,
    /// Read before the rest, by `parse::state_dir`.
    #[serde(rename = "state_dir")]
    _state_dir: Option<Location>,
    pub journal_max: Size,
    min_free: Option<Amount>,
    remind: Span,
    max_remind: Span,
    pub ping_url: Option<Url>,
    pub ping_every: Span,
    /// Variables whose values are secret although their names do not say so.
    pub secrets: Vec<String>,
    /// How many fixers may work at once.
    pub max_fixers: values::Bounded<1, 64>,
    pub publish: Option<publish::Publish>,
    pub api: fronts::Api,
    pub metrics: fronts::Metrics,
    pub backlog: Backlog,
    pub doctor: doctor::Doctor,
    /// Read before the rest, by `defaults::apply`.
    defaults: IndexMap<String, serde::de::IgnoredAny>,
    /// In start order.
    #[serde(rename = "service")]
    pub services: IndexMap<Name, Service, fnv::FnvBuildHasher>,
    #[serde(rename = "group")]
    pub groups: IndexMap<Name, tree::Group>,
    #[serde(rename = "check")]
    pub checks: IndexMap<Name, check::Check>,
    #[serde(rename = "alert")]
    pub channels: IndexMap<Name, Channel>,

    #[serde(skip)]
    pub places: Places,
    /// What `install` has pinned, if it has run.
    #[serde(skip)]
    pub pinned: Option<Pinned>,
    /// The `PATH` of the timer, if one is installed.
    #[serde(skip)]
    pub pinned_path: Option<String>,
    /// For each service that has `instances`, its copies.
    #[serde(skip)]
    copies: IndexMap<Name, Arc<[Name]>>,
    /// For each service that has `update`, the copies that run from its releases.
    #[serde(skip)]
    deployments: IndexMap<Name, Vec<Name>>,
    #[serde(skip)]
    tree: tree::Relations,
    #[serde(skip)]
    text: String,
    #[serde(skip)]
    pub known_secrets: OnceLock<KnownSecrets>,

    #[serde(skip)]
    lines: OnceLock<locate::Lines>,
}

/// The secrets that a config leads to. Finding them reads files, so the caller fills this in on first use.
#[derive(Debug)]
pub struct KnownSecrets {
    pub redactor: Redactor,
    /// Those whose secrets the redactor lacks, even if they can be read by now.
    pub unread_env_files: Vec<PathBuf>,
}

/// Where the config was found, and where its state is. All are absolute.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, Deserialize)]
pub struct Places {
    /// In its real folder.
    pub config: PathBuf,
    /// The path to use from now on, which may go through a link such as `current`.
    #[serde(default)]
    pub config_link: PathBuf,
    pub state_dir: PathBuf,
    /// Whether the config alone leads to the state directory, with no flag or variable.
    pub state_dir_is_implied: bool,
    pub home: PathBuf,
    /// tickwarden itself.
    pub program: PathBuf,
}

impl Places {
    /// The folder that relative paths start at.
    pub fn dir(&self) -> &Path {
        self.config.parent().unwrap_or(Path::new("/"))
    }

    pub fn resolve(&self, location: &Location) -> PathBuf {
        location.resolve(self.dir(), &self.home)
    }

    pub fn default_slots_dir(&self, service: &Name) -> PathBuf {
        self.state_dir.join("slots").join(service.as_str())
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Backlog {
    markdown: Option<Location>,
    database: Option<Location>,
}

impl Default for Config {
    fn default() -> Config {
        Config {
            interval: Span::secs(10),
            tick_timeout: Span::secs(60),
            _state_dir: None,
            journal_max: Size::mib(16),
            min_free: None,
            remind: Span::mins(15),
            max_remind: Span::hours(24),
            ping_url: None,
            ping_every: Span::mins(1),
            secrets: Vec::new(),
            max_fixers: values::Bounded(1),
            publish: None,
            api: fronts::Api::default(),
            metrics: fronts::Metrics::default(),
            backlog: Backlog::default(),
            doctor: doctor::Doctor::default(),
            defaults: IndexMap::new(),
            pinned: None,
            pinned_path: None,
            copies: IndexMap::new(),
            deployments: IndexMap::new(),
            services: IndexMap::default(),
            groups: IndexMap::new(),
            checks: IndexMap::new(),
            tree: tree::Relations::default(),
            channels: IndexMap::new(),
            places: Places::default(),
            text: String::new(),
            known_secrets: OnceLock::new(),
            lines: OnceLock::new(),
        }
    }
}

impl Config {
    /// A config with nothing in it, for looking at a state directory whose own config is unusable.
    pub fn blank(places: Places) -> Config {
        Config { places, ..Config::default() }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn resolve(&self, location: &Location) -> PathBuf {
        self.places.resolve(location)
    }

    pub fn owner(&self, purpose: Purpose<'_>) -> MarkOwner {
        MarkOwner::new(&self.places.state_dir, purpose)
    }

    /// With less free than this, a disk of that size is nearly full.
    pub fn min_free(&self, total: Size) -> Size {
        self.min_free.map_or(Amount::Percent(10.0).of(total).min(Size::mib(2048)), |it| it.of(total))
    }

    /// How long a service must be over a limit. Without a `max_for`, that is two ticks in a row.
    pub fn time_over_limit(&self, max_for: Option<Span>) -> Span {
        max_for.unwrap_or(Span::millis(self.interval.as_millis() / 2)).max(Span::millis(1))
    }

    pub fn reminders(&self) -> Backoff {
        Backoff { first: self.remind, max: self.max_remind }
    }

    pub fn backlog_markdown(&self) -> PathBuf {
        self.or_in_state(self.backlog.markdown.as_ref(), "backlog.md")
    }

    pub fn backlog_database(&self) -> PathBuf {
        self.or_in_state(self.backlog.database.as_ref(), "backlog.db")
    }

    fn or_in_state(&self, location: Option<&Location>, name: &str) -> PathBuf {
        location.map_or_else(|| self.places.state_dir.join(name), |location| self.resolve(location))
    }

    /// The secrets of the channels and of the model API.
    pub fn secrets_in_use(&self) -> Vec<&secret::Secret> {
        let keys = self
            .services
            .values()
            .filter_map(|service| Some(&service.heal.as_ref()?.anthropic.as_ref()?.key));
        self.channels.values().flat_map(Channel::secrets).chain(keys).collect()
    }

    /// `tickwarden.toml:14` for the key at `path`, or for as much of the path as is there.
    pub fn place_of(&self, path: &[&str]) -> String {
        let path = self.as_written(path);
        let inherited = match path[..] {
            ["service", _, ref key @ ..] if !key.is_empty() && !self.lines().has(&path) => {
                [&["defaults"], key].concat()
            }
            _ => Vec::new(),
        };
        let is_inherited = !inherited.is_empty() && self.lines().has(&inherited);
        locate::place(&self.places.config, self.lines().find(if is_inherited { &inherited } else { &path }))
    }

    fn lines(&self) -> &locate::Lines {
        self.lines.get_or_init(|| locate::Lines::of(&self.text))
    }

    /// A copy's keys stand under the name of its service.
    fn as_written<'a>(&'a self, path: &[&'a str]) -> Vec<&'a str> {
        let mut path = path.to_vec();
        if let ["service", name, ..] = &mut path[..]
            && let Some(copy) = self.services.get(*name).and_then(|service| service.copy.as_ref())
        {
            *name = copy.service.as_str();
        }
        path
    }

    /// A command that belongs to no service. It runs in the config's folder.
    pub fn invocation(&self, command: &CommandLine) -> Invocation {
        let argv = self.with_home(command.argv(&Placeholders::default()));
        self.locatable(Invocation { argv, cwd: self.places.dir().to_owned(), ..self.as_pinned() })
    }

    /// A program's path may begin with `~/`, as any other path in the config.
    fn with_home(&self, mut argv: Vec<String>) -> Vec<String> {
        if let Some(program) = argv.first_mut()
            && let Some(rest) = program.strip_prefix("~/")
        {
            *program = self.places.home.join(rest.trim_start_matches('/')).to_string_lossy().into_owned();
        }
        argv
    }

    /// What every command of the config starts from.
    fn as_pinned(&self) -> Invocation {
        let path = self.pinned_path.iter().map(|path| ("PATH".to_owned(), path.clone()));
        let Some(pinned) = &self.pinned else {
            return Invocation { base_env: path.collect(), ..Invocation::default() };
        };
        Invocation {
            base_env: pinned.variables_for_services().into_iter().chain(path).collect(),
            inherit: Inherit::BasicsButLocale,
            umask: Some(pinned.umask),
            open_files: Some(FileLimit::UpTo(pinned.open_files)),
            ..Invocation::default()
        }
    }

    /// One of tickwarden's own subcommands, on this config and state.
    pub fn own_command(&self, arguments: &[&str]) -> Invocation {
        let program = self.places.program.to_string_lossy();
        self.locatable(Invocation::tool([&*program].iter().chain(arguments).copied()))
    }

    /// Lets a program run `tickwarden` itself, from any folder, and reach this config and state.
    fn locatable(&self, invocation: Invocation) -> Invocation {
        invocation
            .with("TICKWARDEN_CONFIG", self.places.config.display())
            .with("TICKWARDEN_STATE_DIR", self.places.state_dir.display())
    }

    pub fn service(&self, name: &Name) -> Result<&Service, Problem> {
        if let Some(copies) = self.copies.get(name) {
            let problem =
                Problem::usage(format!("{name} has `instances`, and here only one service can be named"));
            return Err(problem.hint(format!("name one of: {}", crate::model::name::list(&**copies))));
        }
        self.services
            .get(name)
            .ok_or_else(|| unknown("service", name, self.copies.keys().chain(self.services.keys())))
    }

    /// `all` means the same as no name, unless something in the config is called that.
    pub fn unless_all<'n>(&self, names: &'n [Name]) -> &'n [Name] {
        let means_all =
            |name: &Name| name.as_str() == "all" && !self.is_subject(name) && !self.copies.contains_key(name);
        if names.iter().any(means_all) { &[] } else { names }
    }

    /// The named services and the members of the named groups, or all of them if none is named.
    pub fn select(&self, names: &[Name]) -> Result<Vec<Name>, Problem> {
        if self.unless_all(names).is_empty() {
            return Ok(self.services.keys().cloned().collect());
        }
        let mut selected = indexmap::IndexSet::new();
        for name in &self.with_copies(names) {
            if !self.groups.contains_key(name) {
                self.service(name)?;
            }
            selected.extend(self.leaves(name).into_iter().cloned());
        }
        Ok(selected.into_iter().collect())
    }

    /// The named service, or else the only one that has the table `key`.
    pub fn one_with(
        &self,
        key: &str,
        name: Option<&Name>,
        has: impl Fn(&Service) -> bool,
    ) -> Result<Name, Problem> {
        let lacking = |who: &str, name: &str| {
            Problem::usage(format!("{who} `{key}` table")).hint(format!("add a [service.{name}.{key}]"))
        };
        if let Some(name) = name {
            return if has(self.service(name)?) {
                Ok(name.clone())
            } else {
                Err(lacking(&format!("{name} has no"), self.service_of(name).as_str()))
            };
        }
        let names: Vec<_> =
            self.services.iter().filter(|(_, service)| has(service)).map(|(name, _)| name).collect();
        match names[..] {
            [] => Err(lacking("no service has the", "NAME")),
            [only] => Ok(only.clone()),
            _ => Err(Problem::usage("which service?")
                .hint(format!("name one of: {}", crate::model::name::list(names)))),
        }
    }

    pub fn is_subject(&self, name: &Name) -> bool {
        self.services.contains_key(name)
            || self.groups.contains_key(name)
            || self.checks.contains_key(name)
            || *name == Name::tickwarden()
    }

    /// Everything that can have incidents.
    pub fn subjects(&self) -> impl Iterator<Item = Name> {
        self.services
            .keys()
            .chain(self.groups.keys())
            .chain(self.checks.keys())
            .cloned()
            .chain([Name::tickwarden()])
    }
}

/// The error for a name that the config does not have.
pub fn unknown<'a>(what: &str, name: &Name, known: impl IntoIterator<Item = &'a Name>) -> Problem {
    let problem = Problem::usage(format!("there is no {what} named `{name}`"));
    let known: indexmap::IndexSet<_> = known.into_iter().collect();
    match text::nearest(name.as_str(), known.iter().map(|it| it.as_str())) {
        Some(other) if known.len() > 10 || text::is_typo(name.as_str(), other) => {
            problem.hint(format!("the nearest is `{other}`"))
        }
        Some(_) => problem.hint(format!("the config has: {}", crate::model::name::list(known))),
        None => problem.hint(format!("the config has no {what} at all")),
    }
}
