//! What `try`, `restart` and the `known-good` commands have to look up in a service's repository first.

use std::collections::BTreeSet;

use crate::config::Config;
use crate::config::service::Service;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::model::text;
use crate::model::time::Span;
use crate::observe::checkout;
use crate::os::git::Tag;
use crate::plan::Overview;
use crate::plan::commands::{MarkGood, Revert};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

const GIT_TIMEOUT: Span = Span::secs(30);

/// The first copy of the named service, or of the only one that has a repository.
pub fn select(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    let is_first = |service: &Service| service.copy.as_ref().is_none_or(|it| it.index == 0);
    let named = name.map(|name| config.first_copy(config.service_of(name)));
    config.one_with("git", named, |service| service.git.is_some() && is_first(service))
}

/// The same, for a command that is about the whole repository. It needs no name if there is only one repository.
pub fn select_repository(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    let mut with_code = config.services.iter().filter(|(_, it)| it.git.is_some()).map(|(name, _)| name);
    let only = with_code.next().filter(|first| with_code.all(|it| config.share_code(first, it)));
    select(config, name.or(only))
}

/// A warning for each of these services whose build is older than its working tree, and is not being renewed.
pub fn stale_builds(workspace: &Workspace, names: &[Name]) -> Vec<String> {
    let config = &workspace.config;
    let (Ok(copies), Ok(Snapshot { state, volatile, .. })) =
        (config.select(names), Snapshot::read(workspace))
    else {
        return Vec::new();
    };
    let overview = Overview::of(config, &state, &volatile);
    let stale = |copy: &Name| {
        if overview.build_has_failed(copy) {
            let service = config.service_of(copy);
            return Some(format!(
                "the last build of {service} has failed, so it runs an older one; see `tickwarden jobs`"
            ));
        }
        let changed =
            checkout::changed_since(config, copy, overview.settled_build(copy)?, GIT_TIMEOUT).ok()?;
        let (file, service) = (text::head(changed.first()?, 200), config.service_of(copy));
        Some(format!(
            "{service} runs a build from before {file} was changed; `tickwarden try {service}` builds and tries the edit"
        ))
    };
    let services = copies.iter().filter_map(|it| config.with_siblings(it).first());
    BTreeSet::from_iter(services).into_iter().filter_map(stale).collect()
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
