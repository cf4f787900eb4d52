//! What the `known-good` commands have to look up in a service's repository first.

use crate::config::Config;
use crate::config::service::Service;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::model::time::Span;
use crate::observe::checkout;
use crate::os::git::Tag;
use crate::plan::commands::{MarkGood, Revert};

const GIT_TIMEOUT: Span = Span::secs(30);

/// The named service, or the only one that has a repository.
pub fn select(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    // Copies share their repository, so the first stands for all.
    let is_first = |service: &Service| name.is_some() || service.copy.as_ref().is_none_or(|it| it.index == 0);
    let named = name.and_then(|name| config.copies_of(name).first());
    config.one_with("git", named, |service| service.git.is_some() && is_first(service))
}

/// Newest first.
pub fn tags(config: &Config, name: &Name) -> Result<Vec<Tag>, Problem> {
    checkout::tags(config, name, GIT_TIMEOUT).map_err(Problem::broken)
}

/// For `rev`, or else for HEAD if the tree is clean.
pub fn mark_good(config: &Config, name: &Name, rev: Option<&Revision>) -> Result<MarkGood, Problem> {
    let commit = match rev {
        Some(rev) => checkout::commit(config, name, rev, GIT_TIMEOUT).map_err(Problem::bad)?,
        None => checkout::clean_head(config, name, GIT_TIMEOUT).map_err(Problem::bad)?.ok_or_else(|| {
            Problem::bad("there are uncommitted changes, so HEAD is not the code that runs")
                .hint("commit them, or name a commit with --rev")
        })?,
    };
    Ok(MarkGood { service: name.clone(), commit })
}

/// To the tag with this name or number, or else to the newest.
pub fn revert(config: &Config, name: &Name, wanted: Option<&str>) -> Result<Revert, Problem> {
    let is_wanted = |tag: &Tag| {
        wanted.is_none_or(|wanted| tag.name == wanted || tag.name.ends_with(&format!("/{wanted}")))
    };
    let tag = tags(config, name)?.into_iter().find(is_wanted).ok_or_else(|| {
        Problem::bad(format!("{name} has no such known-good tag"))
            .hint(format!("see `tickwarden known-good list {name}`"))
    })?;
    Ok(Revert { service: name.clone(), tag: tag.name })
}
