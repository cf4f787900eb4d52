//! `[service.NAME.git]`.

use std::path::{Component, Path, PathBuf};

use serde::Deserialize;

use super::Config;
use super::check::Repair;
use super::secret::Secret;
use super::values::{Bounded, Inside, List, Location};
use crate::model::command::CommandLine;
use crate::model::name::Name;
use crate::model::time::Span;

/// The endings of the files beside a SQLite database that hold part of its content.
pub const SQLITE_SIDECARS: [&str; 3] = ["-wal", "-shm", "-journal"];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Git {
    repo: Option<Location>,
    pub stash: Stash,
    pub announced_within: Span,
    pub change_grace: Span,
    pub revert_commits: bool,
    pub tags: bool,
    pub keep_tags: Bounded<1, 1000>,
    pub rebuild: Option<CommandLine>,
    pub rebuild_timeout: Span,
    leave: List<Inside>,
    paths: List<Inside>,
}

impl Default for Git {
    fn default() -> Git {
        Git {
            repo: None,
            stash: Stash::Announced,
            announced_within: Span::mins(30),
            change_grace: Span::secs(60),
            revert_commits: false,
            tags: true,
            keep_tags: Bounded(10),
            rebuild: None,
            rebuild_timeout: Span::mins(15),
            leave: List::default(),
            paths: List::default(),
        }
    }
}

/// When uncommitted changes are set aside before a diagnosis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stash {
    Announced,
    Always,
    Never,
}

fn without_dots(written: &Path) -> PathBuf {
    written.components().fold(PathBuf::new(), |mut path, part| {
        match part {
            Component::ParentDir => _ = path.pop(),
            Component::CurDir => {}
            _ => path.push(part),
        }
        path
    })
}

/// The files of a repository whose change concerns one service. Paths are relative to the repository.
#[derive(Debug)]
pub enum OwnCode {
    Only(Vec<PathBuf>),
    AllBut { own_folder: PathBuf, others: Vec<PathBuf> },
}

impl OwnCode {
    pub fn contains(&self, path: &str) -> bool {
        let is_in = |folder: &PathBuf| Path::new(path).starts_with(folder);
        match self {
            OwnCode::Only(paths) => paths.iter().any(is_in),
            OwnCode::AllBut { own_folder, others } => is_in(own_folder) || !others.iter().any(is_in),
        }
    }
}

impl Config {
    /// The settings of a copy's repository, or of one that a check has for its own.
    pub fn git_of(&self, subject: &Name) -> Option<&Git> {
        match self.checks.get(subject).and_then(|it| it.action.as_ref()) {
            Some(Repair::FixRepository { git, .. }) => Some(git),
            _ => self.services.get(subject)?.git.as_deref(),
        }
    }

    /// `git.paths`, or else all but the folders in which only other services run.
    pub fn own_code(&self, copy: &Name) -> OwnCode {
        let git = self.services.get(copy).and_then(|it| it.git.as_deref());
        if let Some(git) = git.filter(|it| !it.paths.is_empty()) {
            return OwnCode::Only(git.paths.iter().map(|it| without_dots(&it.0)).collect());
        }
        let folder = |name: &Name| {
            let cwd = without_dots(&self.context(None, name)?.cwd());
            cwd.strip_prefix(git?.repo(self)).ok().map(Path::to_owned)
        };
        let own_folder = folder(copy).unwrap_or_default();
        let others = self.sharing_code(copy).filter_map(folder).filter(|it| !own_folder.starts_with(it));
        OwnCode::AllBut { others: others.collect(), own_folder }
    }
}

impl Git {
    /// For a repository that is no service's.
    pub(super) fn at(repo: Location) -> Git {
        Git { repo: Some(repo), ..Git::default() }
    }

    /// Spelled one way, since services with the same one share a repair.
    pub fn repo(&self, config: &Config) -> PathBuf {
        without_dots(&self.repo.as_ref().map_or(config.places.dir().to_owned(), |repo| config.resolve(repo)))
    }

    /// Paths that are no part of the code, although they may lie in the repository. Stashing the
    /// config, the state or a secret would turn one failure into several.
    pub fn spared(&self, config: &Config) -> Vec<PathBuf> {
        let repo = self.repo(config);
        let mut paths = vec![
            config.places.config.clone(),
            config.places.state_dir.clone(),
            config.places.home.join(".local/state/tickwarden"),
            config.backlog_markdown(),
            config.backlog_database(),
        ];
        paths.extend(
            config
                .publish
                .iter()
                .filter_map(|publish| publish.token_file.as_ref())
                .map(|file| config.resolve(file)),
        );
        for path in self.leave.iter() {
            paths.push(repo.join(&path.0));
            paths.extend(SQLITE_SIDECARS.map(|ending| repo.join(format!("{}{ending}", path.0.display()))));
        }
        let secrets = config
            .secrets_in_use()
            .into_iter()
            .filter_map(|secret| if let Secret::File(file) = secret { Some(file) } else { None });
        paths.extend(secrets.map(|file| config.resolve(file)));
        for (name, service) in &config.services {
            let heal_files = service.heal.iter().flat_map(|heal| heal.env_file.iter());
            let files = service
                .env_file
                .iter()
                .chain(heal_files)
                .chain(service.heartbeat.iter().map(|heartbeat| &heartbeat.file));
            paths.extend(files.map(|file| config.resolve(file)));
            paths.extend(service.update.iter().map(|update| update.slots_dir(config, name)));
            paths.extend(service.heal.iter().flat_map(|heal| heal.own_scripts(config, service)));
        }
        let of_checks = config.checks.values().filter_map(|check| check.action.as_ref()?.own_fixer());
        paths.extend(of_checks.flat_map(|fixer| fixer.env_file.iter()).map(|file| config.resolve(file)));
        paths
    }
}

/// Which branches a merge check looks at: `verified/*`, or just `verified`. Both include `verified/team/a`.
#[derive(Clone, Debug)]
pub struct BranchPattern {
    text: String,
    /// `None` if the text is no valid pattern, and so stands for itself alone.
    glob: Option<glob::Pattern>,
}

impl BranchPattern {
    pub fn new(text: &str) -> BranchPattern {
        // git takes `a**` for `a*`.
        let glob = glob::Pattern::new(text).or_else(|_| glob::Pattern::new(&text.replace("**", "*")));
        BranchPattern { text: text.to_owned(), glob: glob.ok() }
    }

    pub fn matches(&self, branch: &str) -> bool {
        Path::new(branch).starts_with(&self.text)
            || self.glob.as_ref().is_some_and(|glob| glob.matches(branch))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_branch_pattern_reaches_into_nested_names() {
        for pattern in ["verified/*", "verified", "verified/", "verified/**", "ver**", "verified/*/[ab]"] {
            assert!(BranchPattern::new(pattern).matches("verified/team/a"), "{pattern}");
        }
        for pattern in ["verify", "verifie", "team/*", "verified/[", "verified/?"] {
            assert!(!BranchPattern::new(pattern).matches("verified/team/a"), "{pattern}");
        }
    }
}
