//! Commands about a service's code: `changed`, `known-good` and `mode`.

use anyhow::Result;
use serde::Serialize;

use super::drive::{Drive, Others};
use super::reconcile::Probing;
use super::session::{Caller, Report, Session};
use super::snapshot::Snapshot;
use super::update::Attendance;
use super::workspace::Workspace;
use crate::config::setting::DEFAULT_MODE;
use crate::config::{self, Config};
use crate::model::error::Problem;
use crate::model::heal::{ModePhase, ModeSwitch};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::model::service::Run;
use crate::model::time::Span;
use crate::observe::checkout;
pub use crate::os::checkout::Tag;
use crate::plan::Scope;

const GIT_TIMEOUT: Span = Span::secs(30);

/// The named service, or the only one that has a repository.
pub fn select(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    config.one_with("git", name, |service| service.git.is_some())
}

pub fn announce_change(workspace: &Workspace, caller: Caller<'_>, name: &Name) -> Result<Report> {
    workspace.config.service(name)?;
    let mut session = Session::open(workspace, caller)?;
    session.decide(|planner| planner.announce_change(name));
    session.finish()
}

/// Newest first.
pub fn tags(config: &Config, name: &Name) -> Result<Vec<Tag>, Problem> {
    checkout::tags(config, name, GIT_TIMEOUT).map_err(Problem::broken)
}

fn drive<'a>(session: &Session<'a>, names: &[Name], others: Others) -> Drive<'a> {
    let scope = Scope::around(&session.workspace.config, &session.state, names);
    Drive { scope, probing: Probing::Paced, others, caller: session.caller }
}

/// Stays until the job has been collected, and what it leads to has been done.
fn see_through(session: Session<'_>, name: &Name, job: Mark) -> Result<Report> {
    let is_over = |session: &Session<'_>| {
        let stopping = session.state.services.get(name).is_some_and(|record| !record.stopping.is_empty());
        (!stopping && session.state.jobs().all(|other| other.id != job)).then_some(())
    };
    Ok(drive(&session, std::slice::from_ref(name), Others::LeftAlone).until(session, is_over)?.1)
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
        Some(rev) => checkout::commit(config, name, rev.as_str(), GIT_TIMEOUT).map_err(Problem::bad)?,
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
        wanted.is_none_or(|wanted| tag.tag == wanted || tag.tag.ends_with(&format!("/{wanted}")))
    }) else {
        return Err(Problem::bad(format!("{name} has no such known-good tag"))
            .hint(format!("see `tickwarden known-good list {name}`"))
            .into());
    };
    let mut session = Session::open(workspace, caller)?;
    let job = session.step(|planner| planner.revert_by_hand(name, &tag.tag))??;
    see_through(session, name, job)
}

#[derive(Debug, Serialize)]
pub struct ModeRow {
    pub name: Name,
    pub mode: String,
    pub modes: Vec<Name>,
}

pub fn modes(workspace: &Workspace) -> Result<Vec<ModeRow>> {
    let state = Snapshot::read(workspace)?.state;
    let settings = workspace
        .config
        .settings(Some(&state))
        .into_iter()
        .filter(|setting| !setting.service.modes.is_empty());
    let row = |it: config::setting::Setting<'_>| ModeRow {
        name: it.name.clone(),
        mode: it.mode.map_or(DEFAULT_MODE.into(), |(mode, _)| mode.to_string()),
        modes: it.service.modes.keys().cloned().collect(),
    };
    Ok(settings.map(row).collect())
}

/// Returns the switch as it ended, unless it is left to the ticks.
pub fn switch_mode(
    workspace: &Workspace,
    caller: Caller<'_>,
    mode: &Name,
    only: &[Name],
    attendance: Attendance,
) -> Result<(Option<ModeSwitch>, Report)> {
    let config = &workspace.config;
    let mut names = config.select(only)?;
    let defines = |service: &config::service::Service| {
        service.modes.contains_key(mode) || (mode.as_str() == DEFAULT_MODE && !service.modes.is_empty())
    };
    names.retain(|name| config.services.get(name).is_some_and(defines));
    if names.is_empty() {
        return Err(config::unknown(
            "mode",
            mode,
            config.services.values().flat_map(|service| service.modes.keys()),
        )
        .into());
    }
    let mut session = Session::open(workspace, caller)?;
    let id = session.decide(|planner| planner.request_mode(mode, &names))?;
    if attendance == Attendance::Detach {
        return Ok((None, session.finish()?));
    }
    let (ended, report) = drive(&session, &names, Others::Supervised).until(session, |session| {
        let switch = session.state.mode_switch.as_ref().filter(|switch| switch.id == id);
        let is_going_back = |name| {
            session
                .state
                .services
                .get(name)
                .is_some_and(|it| !it.stopping.is_empty() || matches!(it.run, Run::Preflight { .. }))
        };
        let is_over =
            switch.is_none_or(|switch| switch.phase == ModePhase::Ended && !names.iter().any(is_going_back));
        is_over.then(|| switch.cloned())
    })?;
    Ok((ended.flatten(), report))
}
