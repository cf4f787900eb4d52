//! Memory profiles: taking, reading and publishing them.

use std::fs::File;

use anyhow::Result;

use super::alerts;
use super::drive::{Attendance, Drive, Others};
use super::session::{Caller, Report, Session};
use super::snapshot::Snapshot;
use super::workspace::Workspace;
use crate::config::file;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::profile::{Profile, ProfilePhase, ProfileView};
use crate::model::size::Size;
use crate::model::text;
pub use crate::plan::ProfileRequest;

/// Oldest first.
pub fn profiles(workspace: &Workspace) -> Result<Vec<ProfileView>> {
    Ok(Snapshot::read(workspace)?.state.profiles.iter().map(ProfileView::of).collect())
}

/// The one with this id, or the latest.
pub fn profile(workspace: &Workspace, id: Option<u64>) -> Result<Profile> {
    let found = Snapshot::read(workspace)?
        .state
        .profiles
        .into_iter()
        .rfind(|profile| id.is_none_or(|id| profile.id == id));
    Ok(found.ok_or_else(|| match id {
        Some(id) => Problem::usage(format!("there is no profile {id}"))
            .hint("`tickwarden memory profiles` lists them"),
        None => Problem::bad("there is no profile yet").hint("`tickwarden memory profile start` takes one"),
    })?)
}

/// Only a file that the profile lists can be opened, so a name cannot lead anywhere else.
pub fn artifact(profile: &Profile, name: &str) -> Result<(File, Size)> {
    let listed =
        profile.results.iter().flat_map(|results| &results.artifacts).any(|artifact| artifact.name == name);
    let path = profile.dir.join(name);
    if !listed || path.is_symlink() {
        let problem =
            Problem::usage(format!("profile {} has no artifact {:?}", profile.id, text::head(name, 80)));
        return Err(problem.hint(format!("`tickwarden memory show {}` lists them", profile.id)).into());
    }
    let (file, metadata) = file::open(&path)
        .map_err(|error| Problem::bad(format!("cannot read the artifact {name}: {error}")))?;
    Ok((file, Size(metadata.len())))
}

/// Returns the profile's id.
pub fn start_profile(
    workspace: &Workspace,
    caller: Caller<'_>,
    name: &Name,
    request: &ProfileRequest,
    attendance: Attendance,
) -> Result<(u64, Report)> {
    let mut session = Session::open(workspace, caller)?;
    let id = session.insist(|planner| planner.request_profile(name, request))??;
    attend(session, id, attendance)
}

/// The same again, as a new profile that knows its forerunners.
pub fn retry_profile(
    workspace: &Workspace,
    caller: Caller<'_>,
    id: Option<u64>,
    mut request: ProfileRequest,
    attendance: Attendance,
) -> Result<(u64, Report)> {
    let earlier = profile(workspace, id)?;
    request.mode = request.mode.or(Some(earlier.mode));
    request.retry_chain = earlier
        .retry_chain
        .iter()
        .skip(earlier.retry_chain.len().saturating_sub(99))
        .copied()
        .chain([earlier.id])
        .collect();
    start_profile(workspace, caller, &earlier.service, &request, attendance)
}

pub fn stop_profile(
    workspace: &Workspace,
    caller: Caller<'_>,
    id: Option<u64>,
    attendance: Attendance,
) -> Result<(u64, Report)> {
    let mut session = Session::open(workspace, caller)?;
    let id = session.decide(|planner| planner.stop_profile(id))?;
    attend(session, id, attendance)
}

fn attend(session: Session<'_>, id: u64, attendance: Attendance) -> Result<(u64, Report)> {
    let name = session
        .state
        .profiles
        .last()
        .map(|profile| profile.service.clone())
        .filter(|_| attendance == Attendance::Drive);
    let Some(name) = name else { return Ok((id, session.finish()?)) };
    let drive = Drive::around(&session, &[name], Others::Supervised);
    let is_over = |session: &Session<'_>| {
        session.state.profiles.iter().all(|it| it.id != id || it.phase == ProfilePhase::Done).then_some(())
    };
    Ok((id, drive.until(session, is_over)?.1))
}

/// Puts it in the outbox, and unless that is left to the ticks, tries to send it.
pub fn publish(
    workspace: &Workspace,
    caller: Caller<'_>,
    id: Option<u64>,
    attendance: Attendance,
) -> Result<(u64, Report)> {
    let id = profile(workspace, id)?.id;
    let mut session = Session::open(workspace, caller)?;
    session.decide(|planner| planner.queue_publication(id))?;
    Ok((id, if attendance == Attendance::Drive { alerts::deliver(session)? } else { session.finish()? }))
}
