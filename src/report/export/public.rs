//! What anybody may know. Apart from names and digests, these types have no room for text, so no
//! path, command, log line or secret can get into them.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::day::{self, Availability, Stretch};
use crate::config::Config;
use crate::model::entry::Entry;
use crate::model::finding::Kind;
use crate::model::incident::Summary;
use crate::model::name::Name;
use crate::model::release::Slot;
use crate::model::size::Size;
use crate::model::update::{AttemptKind, AttemptState, PhaseName, Way};
use crate::os::clock;
use crate::report::memory::{self, MemoryState, Point};
use crate::report::status::{self, Condition, Level, RatedFinding};
use crate::report::update_status::{self, Depth, UpdateStatus};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

const MOST_POINTS: usize = 120;
const MOST_INCIDENTS: usize = 10;

/// The page over this data. `source` is the address of a document, with `%` for its name.
pub fn page(source: &'static str) -> String {
    include_str!("page.html").replace("@SOURCE@", source)
}

#[derive(Serialize)]
pub struct Deployment {
    generated_at: Timestamp,
    last_tick_at: Option<Timestamp>,
    last_tick_age_ms: Option<u64>,
    interval_ms: u64,
    ticks_stopped: bool,
    verdict: Verdict,
    services: Vec<Service>,
    /// The last few of the past day, and any older one that is still open. The newest is first.
    incidents: Vec<Incident>,
}

#[derive(Serialize)]
struct Verdict {
    level: Level,
    /// The worst comes first.
    findings: Vec<Finding>,
}

#[derive(PartialEq, Serialize)]
struct Finding {
    level: Level,
    subject: Name,
    kind: Kind,
}

impl Verdict {
    fn of(verdict: &status::Verdict) -> Verdict {
        let public = |it: &RatedFinding| Finding {
            level: it.level,
            subject: it.finding.subject.clone(),
            kind: it.finding.fault.kind,
        };
        let mut findings = Vec::from_iter(verdict.findings.iter().map(public));
        findings.dedup();
        Verdict { level: verdict.level, findings }
    }
}

#[derive(Serialize)]
struct Incident {
    subject: Name,
    kind: Kind,
    opened_at: Timestamp,
    closed_at: Option<Timestamp>,
}

#[derive(Serialize)]
struct Service {
    name: Name,
    state: Condition,
    activity: Option<Activity>,
    uptime_ms: Option<u64>,
    /// After failures, in the service's whole life.
    restarts: u64,
    down_since: Option<Timestamp>,
    day: Vec<Stretch>,
    update: Option<Update>,
}

/// What a visitor is told while the app cannot speak for itself.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Activity {
    RollingBack,
    Updating,
    Restarting,
    Healing,
}

#[derive(Serialize)]
struct Update {
    state: AttemptState,
    action: Option<AttemptKind>,
    /// Of an attempt that is under way.
    phase: Option<PhaseName>,
    /// How that attempt switches, or is expected to.
    mode: Option<Way>,
    candidate: Option<Candidate>,
    queued: Option<Queued>,
    /// A number of components.
    quarantined: usize,
    active_slot: Option<Slot>,
    active_rev: Option<Digest>,
    target_rev: Option<Digest>,
    scheduled_for: Option<Timestamp>,
    ended_at: Option<Timestamp>,
    #[serde(skip)]
    activity: Option<Activity>,
}

#[derive(Serialize)]
struct Candidate {
    slot: Slot,
    rev: Option<Digest>,
    held: bool,
}

#[derive(Serialize)]
struct Queued {
    action: AttemptKind,
    scheduled_for: Option<Timestamp>,
}

#[derive(Serialize)]
struct Digest(String);

impl Digest {
    fn of(rev: Option<&String>) -> Option<Digest> {
        let start = rev?.get(..12)?;
        start.bytes().all(|byte| byte.is_ascii_hexdigit()).then(|| Digest(start.into()))
    }
}

impl Update {
    fn of(status: &UpdateStatus) -> Update {
        let (attempt, open) =
            (status.attempt.as_ref(), status.attempt.as_ref().filter(|it| it.ended_at.is_none()));
        let running = open.filter(|it| {
            let is_put_off = it.failure.is_none() && it.scheduled_for.is_some_and(|at| at > clock::wall());
            it.state != AttemptState::Planned && !is_put_off
        });
        Update {
            state: status.state,
            action: attempt.map(|it| it.action),
            phase: open.map(|it| it.phase),
            mode: open.and_then(|it| it.decision.as_ref()).map(|it| it.way),
            candidate: status.candidate.as_ref().map(|it| Candidate {
                slot: it.slot,
                rev: Digest::of(Some(&it.rev)),
                held: it.held,
            }),
            queued: status
                .queued
                .as_ref()
                .map(|it| Queued { action: it.action, scheduled_for: it.scheduled_for }),
            quarantined: status.quarantined,
            active_slot: status.active_slot,
            active_rev: Digest::of(status.active_rev.as_ref()),
            target_rev: Digest::of(attempt.and_then(|it| it.target_rev.as_ref())),
            scheduled_for: open.and_then(|it| it.scheduled_for),
            ended_at: attempt.and_then(|it| it.ended_at),
            activity: running.map(|it| match it.action == AttemptKind::Update && it.failure.is_none() {
                true => Activity::Updating,
                false => Activity::RollingBack,
            }),
        }
    }
}

pub fn updates(workspace: &Workspace, snapshot: &Snapshot) -> Result<Deployment> {
    let (config, overview) = (&workspace.config, status::overview_in(workspace, snapshot, &[])?);
    let start = clock::wall() - jiff::SignedDuration::from_hours(24);
    let entries = workspace.store.entries_since(start);
    let service = |row: status::ServiceRow| {
        let status = config
            .deployment_of(&row.name)
            .map(|name| update_status::status_in(config, snapshot, name, Depth::Records));
        let update = status.as_ref().map(Update::of);
        let is_down = matches!(row.state, Condition::Starting | Condition::Backoff) && !row.paused;
        let activity = match update.as_ref().and_then(|it| it.activity) {
            Some(Activity::RollingBack) => Some(Activity::RollingBack),
            _ if row.healing.is_some() => Some(Activity::Healing),
            _ if is_down => Some(Activity::Restarting),
            other => other,
        };
        let outage = snapshot.state.open_incidents(&row.name).find(|it| it.cause.kind.is_outage());
        let present = match row.uptime_ms {
            _ if outage.is_some() => Availability::Down,
            Some(_) => Availability::Up,
            None => Availability::Off,
        };
        let day = day::stretches(entries.iter().filter(|it| it.subject == row.name), start, present);
        let stopped_at =
            day.last().filter(|it| it.state == Availability::Off && it.from > start).map(|it| it.from);
        let is_restarting = matches!(activity, Some(Activity::Restarting));
        Ok(Service {
            down_since: outage
                .map(|it| it.opened.wall)
                .or(stopped_at)
                .filter(|_| row.state != Condition::Healthy),
            // A process that is not ready yet is not up.
            uptime_ms: row.uptime_ms.filter(|_| !is_restarting),
            restarts: row.total_restarts,
            name: row.name,
            state: row.state,
            activity,
            day,
            update,
        })
    };
    Ok(Deployment {
        generated_at: clock::wall(),
        last_tick_at: overview.last_tick_at,
        last_tick_age_ms: overview.last_tick_age_ms,
        interval_ms: overview.interval_ms,
        ticks_stopped: overview.ticks_stopped,
        verdict: Verdict::of(&overview.verdict),
        incidents: recent_incidents(config, snapshot, &entries),
        services: overview.services.into_iter().map(service).collect::<Result<_>>()?,
    })
}

fn recent_incidents(config: &Config, snapshot: &Snapshot, entries: &[Entry]) -> Vec<Incident> {
    let of_journal = entries.iter().filter_map(|entry| entry.kind()?.incident_summary().cloned());
    let of_state = snapshot.state.incidents.list.iter().map(|incident| incident.summary(snapshot.now().at));
    let of_services = of_journal.chain(of_state).filter(|it| config.services.contains_key(&it.subject));
    let latest = BTreeMap::from_iter(of_services.map(|summary| (summary.id, summary)));
    let public = |Summary { subject, kind, opened_at, closed_at, .. }| Incident {
        subject,
        kind,
        opened_at,
        closed_at,
    };
    latest.into_values().rev().take(MOST_INCIDENTS).map(public).collect()
}

#[derive(Serialize)]
pub struct Memory {
    generated_at: Timestamp,
    services: Vec<Usage>,
}

#[derive(Serialize)]
struct Usage {
    name: Name,
    state: MemoryState,
    bytes: Option<Size>,
    baseline_bytes: Option<Size>,
    max_bytes: Option<Size>,
    slope_bytes_per_minute: Option<i64>,
    samples: Vec<Point>,
}

pub fn memory(workspace: &Workspace, snapshot: &Snapshot) -> Result<Memory> {
    let usage = |it: memory::Usage| Usage {
        samples: it.peaks(MOST_POINTS),
        name: it.name,
        state: it.state,
        bytes: it.bytes,
        baseline_bytes: it.baseline_bytes,
        max_bytes: it.max_bytes,
        slope_bytes_per_minute: it.slope_bytes_per_minute,
    };
    let services = memory::usage_in(workspace, snapshot, &[])?.into_iter().map(usage).collect();
    Ok(Memory { generated_at: clock::wall(), services })
}
