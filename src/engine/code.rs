//! Commands about a service's repository: `changed` and `known-good`.

use anyhow::Result;

use crate::config::Config;
use crate::engine::drive::{Drive, Others};
use crate::engine::session::{Caller, Report, Session};
use crate::model::error::Problem;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::model::time::Span;
use crate::observe::checkout;
use crate::os::git::Tag;
use crate::workspace::Workspace;

const GIT_TIMEOUT: Span = Span::secs(30);

/// The named service, or the only one that has a repository.
pub fn select(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    config.one_with("git", name, |service| service.git.is_some())
}

pub fn announce_change(workspace: &Workspace, caller: Caller<'_>, name: &Name) -> Result<Report> {
    workspace.config.service(name)?;
    let mut session = Session::open(workspace, caller)?;
    session.decide(|planner| planner.announce_change(name));
    session.hand_over()
}

/// Newest first.
pub fn tags(config: &Config, name: &Name) -> Result<Vec<Tag>, Problem> {
    checkout::tags(config, name, GIT_TIMEOUT).map_err(Problem::broken)
}

/// Stays until the job has been collected, and what it leads to has been done.
fn see_through(session: Session<'_>, name: &Name, job: Mark) -> Result<Report> {
    let is_over = |session: &Session<'_>| {
        let is_busy = session.state.services.get(name).is_some_and(|record| {
            !record.stopping.is_empty() || record.build.as_ref().is_some_and(|it| it.running.is_some())
        });
        (!is_busy && session.state.jobs().all(|other| other.id != job)).then_some(())
    };
    Ok(Drive::around(&session, std::slice::from_ref(name), Others::LeftAlone).until(session, is_over)?.1)
}

/// Tags `rev`, or else HEAD if the tree is clean.
pub fn mark_good(
    workspace: &Workspace,
    caller: Caller<'_>,
    name: &Name,
    rev: Option<&Revision>,
) -> Result<Report> {
    let config = &workspace.config;
    let commit = match rev {
        Some(rev) => checkout::commit(config, name, rev, GIT_TIMEOUT).map_err(Problem::bad)?,
        None => checkout::clean_head(config, name, GIT_TIMEOUT).map_err(Problem::bad)?.ok_or_else(|| {
            Problem::bad("there are uncommitted changes, so HEAD is not the code that runs")
                .hint("commit them, or name a commit with --rev")
        })?,
    };
    let mut session = Session::open(workspace, caller)?;
    let job = session.step(|planner| planner.mark_good(name, &commit))?;
    see_through(session, name, job)
}

pub fn revert(
    workspace: &Workspace,
    caller: Caller<'_>,
    name: &Name,
    wanted: Option<&str>,
) -> Result<Report> {
    let tags = tags(&workspace.config, name)?;
    let Some(tag) = tags.iter().find(|tag| {
        wanted.is_none_or(|wanted| tag.name == wanted || tag.name.ends_with(&format!("/{wanted}")))
    }) else {
        return Err(Problem::bad(format!("{name} has no such known-good tag"))
            .hint(format!("see `tickwarden known-good list {name}`"))
            .into());
    };
    let mut session = Session::open(workspace, caller)?;
    let job = session.step(|planner| planner.revert_by_hand(name, &tag.name))??;
    see_through(session, name, job)
}
