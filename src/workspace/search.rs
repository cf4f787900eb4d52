//! Which config a command means when there is none in the usual places: one in a parent folder, or one that the
//! caller supervises.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::locator::{is_meant, usual_config};
use super::projects::Project;
use super::{CONFIG_NAME, Locator, Workspace, supervisors};
use crate::files::file;
use crate::foreign;
use crate::model::error::Problem;
use crate::model::name::{self, Name};
use crate::os::config_path::{ConfigPath, is_same_file};
use crate::os::{host, parallel};
use crate::store::registry::{self, Supervisor};
use crate::store::{Store, ownership, slots};

const MOST_LISTED: usize = 10;

/// What a command does with a config, and so how far away that may be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// It needs none, or works in the present folder.
    NoSearch,
    /// It takes one from a parent folder, and has an answer of its own if there is none.
    Optional,
    /// It joins the caller's own config in a parent folder, or else begins a new one.
    Add,
    /// With the names that it was given.
    Read(Vec<Name>),
    Change(Vec<Name>),
}

impl Purpose {
    /// Those that can tell one project from another. With `all` among them, the command is for every service.
    fn names(&self) -> Vec<Name> {
        match self {
            Purpose::NoSearch | Purpose::Optional | Purpose::Add => Vec::new(),
            Purpose::Read(names) | Purpose::Change(names) => {
                let means_all = names.iter().any(|name| name.as_str() == "all");
                names.iter().filter(|name| !means_all && **name != Name::tickwarden()).cloned().collect()
            }
        }
    }
}

#[derive(Default)]
pub struct Search {
    /// What was found outside the usual places.
    pub found: Option<Locator>,
    /// The configs that could not be considered.
    pub passed_over: Vec<Problem>,
}

/// What the parent folders hold.
enum Above {
    Nothing,
    Config(Box<Project>),
    /// The search ends there: a config further up is not the one that is meant.
    Refused(Problem),
}

impl Locator {
    pub fn search(&self, purpose: &Purpose) -> Result<Search, Problem> {
        // A tick comes this way, and must not read the registry once more.
        if *purpose == Purpose::NoSearch || self.config.is_some() || foreign::may_exist(CONFIG_NAME.as_ref())
        {
            return Ok(Search::default());
        }
        let (entries, mut passed_over) = (registry::own(), Vec::new());
        if let Some(usual) = usual_config(&entries) {
            if let Above::Config(project) = above(&entries)
                && !is_same_file(&usual, &project.config)
            {
                let (usual, other) = (usual.display(), project.config.display());
                passed_over.push(Problem::usage(format!(
                    "using {usual}, which comes first; for {other}, run this in its folder or give --config"
                )));
            }
            return Ok(Search { found: None, passed_over });
        }
        let is_own = |it: &Project| it.supervisor.is_some() || owner(&it.config) == Some(host::uid());
        let parent = match above(&entries) {
            Above::Nothing => None,
            Above::Config(project) => Some(*project).filter(|it| *purpose != Purpose::Add || is_own(it)),
            Above::Refused(problem) => {
                passed_over.push(problem);
                None
            }
        };
        // A deleted config's timer must be the one that `uninstall` removes here, and its logs can still be read.
        let has_timer = |it: &Project| it.state_dir().is_some_and(|dir| Store::at(dir).timer().is_some());
        let stays_here = deleted_here(&entries).is_some_and(|it| parent.is_none() || has_timer(&it));
        let parent = parent.filter(|_| !stays_here).map(|it| self.leading_to(&it));
        let near = parent.as_ref().or(stays_here.then_some(self));

        let names = purpose.names();
        // One that cannot be opened may have the name, and its error is then the answer.
        let lacks_names = |it: &Locator| it.open().is_ok_and(|it| !names.iter().any(|name| knows(&it, name)));
        if near.is_some_and(|it| names.is_empty() || !lacks_names(it)) {
            return Ok(Search { found: parent, passed_over });
        }
        let projects = self.with_this_state_dir(Project::all_in(&entries));
        let far = match purpose {
            _ if projects.is_empty() => None,
            Purpose::NoSearch | Purpose::Optional | Purpose::Add => None,
            Purpose::Change(_) if names.is_empty() => match self.open() {
                // The state directory that it names has a last good config.
                Ok(_) => None,
                Err(_) => return Err(passed_over.pop().unwrap_or_else(|| too_far(&projects))),
            },
            Purpose::Read(_) if names.is_empty() => Some(only_one(&projects)?),
            Purpose::Read(_) | Purpose::Change(_) => {
                match (with_names(&projects, &names, &mut passed_over)?, &projects[..]) {
                    (Some(project), _) => Some(project),
                    (None, _) if near.is_some() => None,
                    // It names the nearest match, and may have the log of a removed service.
                    (None, [only]) if matches!(purpose, Purpose::Read(_)) => Some(only),
                    (None, _) => return Err(unknown(&names, &passed_over)),
                }
            }
        };
        Ok(Search { found: far.map(|it| self.leading_to(it)).or(parent), passed_over })
    }

    fn leading_to(&self, project: &Project) -> Locator {
        let Locator { config, state_dir } = project.locator();
        Locator { config, state_dir: self.state_dir.clone().or(state_dir) }
    }

    /// The configs whose names a command may be given here.
    pub fn in_reach(&self) -> Vec<Workspace> {
        let entries = registry::own();
        if self.config.is_some() || usual_config(&entries).is_some() {
            return self.open().into_iter().collect();
        }
        let projects = self.with_this_state_dir(self.projects());
        parallel::map(&projects, |it| it.open().ok()).into_iter().flatten().collect()
    }

    /// The config that is named, or in a usual place, or in a parent folder.
    pub(super) fn present_project(&self, entries: &[Supervisor]) -> Option<Project> {
        if self.config.is_some() || usual_config(entries).is_some() {
            return Some(project_at(&self.config_path(entries).ok()?, entries));
        }
        match above(entries) {
            Above::Config(project) => Some(*project),
            Above::Nothing | Above::Refused(_) => None,
        }
    }

    /// A state directory that the caller names says which project is meant.
    fn with_this_state_dir(&self, mut projects: Vec<Project>) -> Vec<Project> {
        if let Some(named) = &self.state_dir {
            let named = host::real_path(named).unwrap_or(named.clone());
            let inside = named.join(ownership::SUBFOLDER);
            projects.retain(|it| it.state_dir().is_none_or(|dir| dir == named || dir == inside));
        }
        projects
    }
}

/// A service that has left the config still has its log and its events.
fn knows(workspace: &Workspace, name: &Name) -> bool {
    workspace.defines(name) || foreign::may_exist(&workspace.store.log_file(name))
}

fn project_at(path: &ConfigPath, entries: &[Supervisor]) -> Project {
    let mut known = supervisors::of_config(entries, path);
    known.retain(|it| it.is_live() || !foreign::is_gone(&supervisors::present_state_dir(it, path)));
    Project {
        config: path.link.clone(),
        supervisor: known.into_iter().max_by_key(|it| (it.is_live(), it.used)),
    }
}

/// The project whose config was in the present folder.
fn deleted_here(entries: &[Supervisor]) -> Option<Project> {
    let here = ConfigPath::of(CONFIG_NAME.as_ref()).ok()?;
    let is_it = |it: &&Supervisor| it.config.file == here.file && Store::at(&it.state_dir).has_state();
    entries.iter().filter(|it| foreign::check(&it.state_dir).is_ok()).find(is_it).map(Project::supervised_by)
}

/// Nearest first: the real ones, and then those of the path by which the shell has entered the present folder.
fn parent_folders() -> Vec<PathBuf> {
    let parents = |folder: PathBuf| Vec::from_iter(folder.ancestors().skip(1).map(Path::to_owned));
    let entered = host::variable("PWD").map(PathBuf::from).filter(|it| {
        it.is_absolute() && !it.iter().any(|part| part == "..") && is_same_file(it, ".".as_ref())
    });
    let entered = entered.map(parents).unwrap_or_default();
    // A link such as `current` is part of how a config is known.
    let as_entered =
        |real: PathBuf| entered.iter().find(|it| is_same_file(it, &real)).cloned().unwrap_or(real);
    let real = std::env::current_dir().map(parents).unwrap_or_default();
    real.into_iter().map(as_entered).chain(entered.iter().cloned()).collect()
}

fn above(entries: &[Supervisor]) -> Above {
    for path in parent_folders().into_iter().map(|folder| folder.join(CONFIG_NAME)) {
        if !is_meant(&path, entries) {
            continue;
        }
        let refused = |cause: String| Problem::usage(format!("refusing {}: {cause}", path.display()));
        let project = match ConfigPath::of(&path) {
            Ok(found) => project_at(&found, entries),
            Err(error) => return Above::Refused(refused(error.to_string())),
        };
        // Anybody can put a link into /tmp, also to a config of the caller's.
        if let Some(uid) = owner(&path).filter(|uid| ![0, host::uid()].contains(uid)) {
            return Above::Refused(refused(format!("it is owned by uid {uid}, who is neither you nor root")));
        }
        if project.supervisor.is_none() {
            // A release has a copy of its repository's config, which must not get a supervisor of its own.
            if path.parent().and_then(slots::supervisor_of).is_some() {
                continue;
            }
            if let Err(problem) = file::read_config(&path) {
                return Above::Refused(problem);
            }
        }
        return Above::Config(project.into());
    }
    Above::Nothing
}

/// Of the link itself, if it is one.
fn owner(path: &Path) -> Option<u32> {
    foreign::access(path, |path| path.symlink_metadata()).ok().map(|it| it.uid())
}

/// For a reader with no name: the project whose state or releases the caller is in, or else the only one.
fn only_one(projects: &[Project]) -> Result<&Project, Problem> {
    let here = std::env::current_dir().unwrap_or_default();
    let inside = slots::supervisor_of(&here).unwrap_or(here);
    let around = projects.iter().find(|it| it.state_dir().is_some_and(|dir| inside.starts_with(dir)));
    match (around, &without_abandoned(projects.iter().collect())[..]) {
        (Some(project), _) | (None, &[project]) => Ok(project),
        (None, several) => {
            Err(no_config_here(&format!(", and you have several: {}", listed(several.iter().copied())))
                .hint("`tickwarden status --all` shows them all; name a service, or give --config"))
        }
    }
}

/// The one project that has all those of `names` that any has. `None` if none has any.
fn with_names<'a>(
    projects: &'a [Project],
    names: &[Name],
    passed_over: &mut Vec<Problem>,
) -> Result<Option<&'a Project>, Problem> {
    let names_in = |project: &Project| {
        let workspace = project.open().map_err(|error| Problem::of(&error))?;
        Ok::<_, Problem>(Vec::from_iter(names.iter().filter(|name| workspace.defines(name)).cloned()))
    };
    let mut having = Vec::new();
    for (project, found) in projects.iter().zip(parallel::map(projects, names_in)) {
        match found {
            Ok(found) => having.extend((!found.is_empty()).then_some((project, found))),
            Err(_) if foreign::is_gone(&project.config) => {}
            Err(problem) => passed_over
                .push(Problem::broken(format!("cannot look into {}: {problem}", project.config.display()))),
        }
    }
    let known = Vec::from_iter(names.iter().filter(|name| having.iter().any(|it| it.1.contains(name))));
    let with_all = having.iter().filter(|it| it.1.len() == known.len()).map(|it| it.0);
    let known = name::list(known.iter().copied());
    match without_abandoned(with_all.collect())[..] {
        [only] => Ok(Some(only)),
        [] if having.is_empty() => Ok(None),
        [] => {
            let place = |(it, names): &(&Project, Vec<Name>)| {
                format!("{} in {}", name::list(names), it.config.display())
            };
            let places = Vec::from_iter(having.iter().take(MOST_LISTED).map(place)).join("; ");
            Err(Problem::usage(format!("no one project has {known}: {places}"))
                .hint("run a command for each project"))
        }
        ref several => {
            Err(Problem::usage(format!("several projects have {known}: {}", listed(several.iter().copied())))
                .hint("choose one with --config, or run this in its folder"))
        }
    }
}

/// What is left of a deleted project makes no name ambiguous.
fn without_abandoned(projects: Vec<&Project>) -> Vec<&Project> {
    let present = Vec::from_iter(projects.iter().copied().filter(|it| !it.is_abandoned()));
    if present.is_empty() { projects } else { present }
}

fn no_config_here(so: &str) -> Problem {
    Problem::usage(format!("there is no {CONFIG_NAME} in this folder or above it{so}"))
}

fn too_far(projects: &[Project]) -> Problem {
    no_config_here(", and a command that changes something looks no further without a service's name")
        .hint(format!("name a service, or give --config with one of: {}", listed(projects)))
}

fn unknown(names: &[Name], passed_over: &[Problem]) -> Problem {
    let unseen = String::from_iter(passed_over.iter().take(MOST_LISTED).map(|it| format!("; {it}")));
    no_config_here(&format!(", and none of your projects has {}{unseen}", name::list(names)))
        .hint("`tickwarden status --all` shows them all")
}

fn listed<'a>(projects: impl IntoIterator<Item = &'a Project>) -> String {
    let paths = Vec::from_iter(projects.into_iter().map(|it| it.config.display().to_string()));
    match paths.split_at_checked(MOST_LISTED).filter(|(_, rest)| !rest.is_empty()) {
        Some((first, rest)) => format!("{}, and {} more", first.join(", "), rest.len()),
        None => paths.join(", "),
    }
}
