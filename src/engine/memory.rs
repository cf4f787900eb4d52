//! Memory: what services use, and their profiles.

use std::fs::File;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::drive::{Drive, Others};
use super::reconcile::Probing;
use super::session::{Caller, Report, Session};
use super::snapshot::Snapshot;
use super::update::Attendance;
use super::workspace::Workspace;
use super::{alerts, answers};
use crate::config::{Config, file};
use crate::model::error::Problem;
use crate::model::incident::{IncidentId, Topic};
use crate::model::leak;
use crate::model::mark::Mark;
use crate::model::memory::{Profile, ProfilePhase, ProfileView};
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::text;
pub use crate::plan::ProfileRequest;
use crate::plan::Scope;

#[derive(Debug, Serialize)]
pub struct Usage {
    pub name: Name,
    pub instance: Option<Mark>,
    pub bytes: Option<Size>,
    pub baseline_bytes: Option<Size>,
    pub peak_bytes: Option<Size>,
    pub max_bytes: Option<Size>,
    pub slope_bytes_per_minute: Option<i64>,
    pub state: MemoryState,
    pub incident: Option<IncidentId>,
    pub samples: Vec<Point>,
}

impl Usage {
    /// The series thinned to at most this many points, with none of its peaks lost.
    pub fn peaks(&self, most: usize) -> Vec<Point> {
        let stretches = self.samples.chunks(self.samples.len().div_ceil(most).max(1));
        stretches.filter_map(|points| points.iter().max_by_key(|point| point.bytes).copied()).collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MemoryState {
    NotRunning,
    WarmingUp,
    Normal,
    OverLimit,
    Leaking,
    Profiling,
}

crate::model::display_as_json!(MemoryState);

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Point {
    pub at: Timestamp,
    pub bytes: Size,
}

/// Of the named services that have a `memory` table, or of all.
pub fn usage(workspace: &Workspace, names: &[Name]) -> Result<Vec<Usage>> {
    usage_in(workspace, &Snapshot::read(workspace)?, names)
}

pub(super) fn usage_in(workspace: &Workspace, snapshot: &Snapshot, names: &[Name]) -> Result<Vec<Usage>> {
    let config = &workspace.config;
    let (state, now, names) = (&snapshot.state, snapshot.now(), config.select(names)?);
    let running = |name: &Name| state.services.get(name).and_then(|record| record.instance());
    let (families, series) = (
        snapshot.families()?,
        workspace.store.series(&names.iter().filter_map(running).map(|it| it.id).collect()),
    );
    let row = |name: &Name| {
        let memory = config.services.get(name)?.memory.as_ref()?;
        let (instance, id) = (running(name), running(name).map(|instance| instance.id));
        let samples = id.and_then(|id| series.get(&id)).map_or(&[][..], Vec::as_slice);
        let bytes = id.and_then(|id| families.get(&id)).map(answers::family_memory);
        let incident = state
            .incidents
            .iter()
            .find(|it| it.is_open() && it.subject == *name && it.topic == Topic::Memory);
        let condition = match instance.zip(bytes) {
            _ if state
                .profiles
                .last()
                .is_some_and(|it| it.service == *name && it.phase != ProfilePhase::Done) =>
            {
                MemoryState::Profiling
            }
            _ if incident.is_some() => MemoryState::Leaking,
            None => MemoryState::NotRunning,
            Some((_, bytes)) if memory.max.is_some_and(|max| bytes > max) => MemoryState::OverLimit,
            Some((instance, _)) if now.at - instance.started < memory.warmup => MemoryState::WarmingUp,
            Some(_) => MemoryState::Normal,
        };
        Some(Usage {
            name: name.clone(),
            instance: id,
            bytes,
            baseline_bytes: id.and_then(|id| snapshot.pulse.instances.get(&id)?.memory.baseline),
            peak_bytes: samples.iter().map(|sample| sample.bytes).chain(bytes).max(),
            max_bytes: memory.max,
            slope_bytes_per_minute: memory
                .rule()
                .last_window(samples)
                .map(|(_, recent)| leak::slope(recent) as i64),
            state: condition,
            incident: incident.map(|incident| incident.id),
            samples: samples
                .iter()
                .map(|sample| Point { at: now.wall_at(sample.at), bytes: sample.bytes })
                .collect(),
        })
    };
    Ok(names.iter().filter_map(row).collect())
}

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

/// The named service, or the only one that has a `memory` table.
pub fn select(config: &Config, name: Option<&Name>) -> Result<Name, Problem> {
    config.one_with("memory", name, |service| service.memory.is_some())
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
    let scope = Scope::around(&session.workspace.config, &session.state, [&name]);
    let drive = Drive { scope, probing: Probing::Paced, others: Others::Supervised, caller: session.caller };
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
