//! Looks at git repositories, and changes nothing in them.

use std::path::Path;

use crate::config::Config;
use crate::config::git::Git;
use crate::foreign;
use crate::model::command::Output;
use crate::model::git::ObjectId;
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::git::{CodePaths, Reader, Repo, Tag};
use crate::os::table;

/// The error names the repository.
pub(super) fn read<T>(
    config: &Config,
    dir: &Path,
    timeout: Span,
    look: impl FnOnce(&Repo<'_>) -> Result<T, Output>,
) -> Result<T, String> {
    foreign::check(dir).map_err(|error| error.to_string())?;
    let reader = Reader { owner: config.owner(Purpose::Probe), deadline: Deadline::after(timeout) };
    look(&Repo::at(&reader, dir)).map_err(|failure| format!("git in {} {}", dir.display(), failure.summary()))
}

fn settings<'a>(config: &'a Config, name: &Name) -> Result<&'a Git, &'static str> {
    config.services.get(name).and_then(|service| service.git.as_deref()).ok_or("it has no `git` table")
}

pub fn commit(config: &Config, name: &Name, rev: &Revision, timeout: Span) -> Result<ObjectId, String> {
    read(config, &settings(config, name)?.repo(config), timeout, |repo| repo.commit(rev.as_str()))
}

/// HEAD, unless some of the code is uncommitted.
pub fn clean_head(config: &Config, name: &Name, timeout: Span) -> Result<Option<ObjectId>, String> {
    let git = settings(config, name)?;
    read(config, &git.repo(config), timeout, |repo| {
        let head = repo.head()?;
        Ok((!repo.is_dirty(&CodePaths::sparing(&repo.dir, &git.spared(config)))?).then_some(head))
    })
}

/// The service's own files that differ from those of a tree.
pub fn changed_since(
    config: &Config,
    name: &Name,
    tree: &ObjectId,
    timeout: Span,
) -> Result<Vec<String>, String> {
    let (git, own) = (settings(config, name)?, config.own_code(name));
    let index = config.places.state_dir.join(format!("index-{}.tmp", table::own_pid()));
    read(config, &git.repo(config), timeout, |repo| {
        let changed =
            repo.changed_since(tree, &CodePaths::sparing(&repo.dir, &git.spared(config)), &index)?;
        Ok(changed.into_iter().filter(|path| own.contains(path)).collect())
    })
}

/// The service's known-good tags, newest first.
pub fn tags(config: &Config, name: &Name, timeout: Span) -> Result<Vec<Tag>, String> {
    read(config, &settings(config, name)?.repo(config), timeout, |repo| repo.known_good(config, name))
}
