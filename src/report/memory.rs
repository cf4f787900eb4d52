//! What services use of memory.

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use crate::model::incident::{IncidentId, Topic};
use crate::model::leak;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::profile::ProfilePhase;
use crate::model::size::Size;
use crate::observe::processes;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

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

pub fn usage_in(workspace: &Workspace, snapshot: &Snapshot, names: &[Name]) -> Result<Vec<Usage>> {
    let config = &workspace.config;
    let (state, now, names) = (&snapshot.state, snapshot.now(), config.select(names)?);
    let running = |name: &Name| state.instance(name);
    let (families, series) = (
        snapshot.families(workspace)?,
        workspace.store.series(&names.iter().filter_map(running).map(|it| it.id).collect()),
    );
    let row = |name: &Name| {
        let memory = config.services.get(name)?.memory.as_ref()?;
        let (instance, id) = (running(name), running(name).map(|instance| instance.id));
        let samples = id.and_then(|id| series.get(&id)).map_or(&[][..], Vec::as_slice);
        let family = id.and_then(|id| families.get(&id));
        let bytes = family.and_then(processes::family_memory);
        let counted = family.zip(bytes).map(|(family, bytes)| memory.counted(family, bytes));
        let incident = state.open_incidents(name).find(|it| it.topic == Topic::Memory);
        let condition = match instance.zip(counted) {
            _ if state
                .features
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
            baseline_bytes: id.and_then(|id| snapshot.volatile.features.memory.get(&id)?.baseline),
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
