//! `update status`: the releases, the attempt and the history, read without the lock.

use std::path::PathBuf;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use crate::config::Config;
use crate::foreign;
use crate::model::copy::CopyState;
use crate::model::name::Name;
use crate::model::process::Pid;
use crate::model::release::{Release, Slot};
use crate::model::time::Clock;
use crate::model::update::{
    Attempt, AttemptKind, AttemptState, Decision, Deployment, Order, Phase, PhaseName, SnapshotId, Way,
};
use crate::report::components::{self, ComponentResult};
use crate::store::{manifest, slots};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

#[derive(Debug, Serialize)]
pub struct UpdateStatus {
    pub service: Name,
    pub state: AttemptState,
    pub mode: Option<Way>,
    pub active_slot: Option<Slot>,
    pub active_rev: Option<String>,
    pub active_version: Option<String>,
    pub active_port: Option<u16>,
    /// The attempt under way, or else the last one.
    pub attempt: Option<AttemptView>,
    /// The new release, while it runs beside the active one.
    pub candidate: Option<CandidateView>,
    pub queued: Option<QueuedView>,
    /// How many of the active release's components are quarantined.
    pub quarantined: usize,
    pub slots: Vec<SlotView>,
    pub members: Vec<MemberView>,
    /// Oldest first.
    pub snapshots: Vec<SnapshotView>,
    /// Holds data that was in the way, or in a release that has been removed.
    pub kept_dir: Option<PathBuf>,
    /// Attempts that have ended, oldest first.
    pub history: Vec<AttemptView>,
}

#[derive(Debug, Serialize)]
pub struct AttemptView {
    pub id: u64,
    pub action: AttemptKind,
    pub state: AttemptState,
    pub phase: PhaseName,
    pub target_slot: Option<Slot>,
    pub target_rev: Option<String>,
    pub target_version: Option<String>,
    /// The first line of its commit's message.
    pub target_subject: Option<String>,
    pub reason: String,
    pub started_at: Timestamp,
    pub deadline_at: Option<Timestamp>,
    pub validated_at: Option<Timestamp>,
    pub ended_at: Option<Timestamp>,
    pub restored_slot: Option<Slot>,
    pub failed_phase: Option<PhaseName>,
    pub failure: Option<String>,
    pub output: Option<String>,
    pub summary: Option<String>,
    pub scheduled_for: Option<Timestamp>,
    pub planned_reason: Option<String>,
    pub decision: Option<Decision>,
    pub components: Vec<ComponentResult>,
    /// The files that were promoted into the root.
    pub promoted: Vec<PathBuf>,
}

#[derive(Debug, Serialize)]
pub struct MemberView {
    pub name: Name,
    /// What it runs, or else what it would start from.
    pub rev: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct SnapshotView {
    /// The update before which it was taken.
    pub attempt: u64,
    /// The release whose data it is.
    pub rev: Option<String>,
    pub dir: PathBuf,
}

#[derive(Debug, Serialize)]
pub struct QueuedView {
    pub id: u64,
    pub action: AttemptKind,
    pub rev: Option<String>,
    pub reason: String,
    pub scheduled_for: Option<Timestamp>,
}

#[derive(Debug, Serialize)]
pub struct CandidateView {
    pub slot: Slot,
    pub rev: String,
    pub port: Option<u16>,
    pub pid: Option<Pid>,
    /// It waits for `update validate`.
    pub held: bool,
}

impl CandidateView {
    pub fn of(deployment: &Deployment, record: &CopyState) -> Option<CandidateView> {
        let attempt = deployment.attempt.as_ref()?;
        let target = attempt.target.as_ref()?;
        let instance =
            record.beside.as_ref().filter(|it| it.slot == Some(target.id) && !attempt.is_returning())?;
        Some(CandidateView {
            slot: target.id.slot,
            rev: target.rev.clone(),
            port: instance.port.or_else(|| instance.sockets.as_ref()?.own.as_ref()?.port()),
            pid: instance.leader.map(|it| it.pid),
            held: matches!(attempt.phase, Phase::Candidate { held: true, .. }),
        })
    }
}

#[derive(Debug, Serialize)]
pub struct SlotView {
    pub slot: Slot,
    pub role: SlotRole,
    pub rev: String,
    pub version: Option<String>,
    pub subject: Option<String>,
    pub port: Option<u16>,
    pub dir: PathBuf,
    pub damage: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SlotRole {
    Active,
    /// What a plain rollback returns to.
    Previous,
    /// `update rollback --to` returns to it.
    Kept,
}

crate::model::display_as_json!(SlotRole);

/// Whether to check the slots against their manifests, which reads every file that has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    Records,
    Files,
}

pub fn status(workspace: &Workspace, name: &Name, depth: Depth) -> Result<UpdateStatus> {
    Ok(status_in(&workspace.config, &Snapshot::read(workspace)?, name, depth))
}

pub fn status_in(config: &Config, snapshot: &Snapshot, name: &Name, depth: Depth) -> UpdateStatus {
    let (now, context) = (snapshot.now(), config.context(Some(&snapshot.state), config.first_copy(name)));
    let updates = snapshot.state.deployment(name).cloned().unwrap_or_default();
    let (latest, active) = (updates.latest(), updates.active.as_ref());
    let shared =
        context.and_then(|it| it.service.update.as_ref()).map(|it| it.shared_paths()).unwrap_or_default();
    // A renamed service that is held still has its releases in the old folder.
    let folder = updates.former_name.as_ref().and(updates.folder.clone()).or_else(|| context?.slots_dir());
    let kept = folder.as_deref().map(slots::kept);
    let slot_view = |(role, release): (SlotRole, &Release)| {
        let (slots, id) = (folder.clone()?, release.id);
        let damage =
            (depth == Depth::Files).then(|| manifest::damage_or_silence(&slots, id, &shared)).flatten();
        let (rev, version) = (release.rev.clone(), release.version.clone());
        Some(SlotView {
            slot: id.slot,
            role,
            rev,
            version,
            subject: release.subject.clone(),
            port: context?.in_slot(id).placeholders().port,
            dir: id.dir(&slots),
            damage,
        })
    };
    let member_view = |member: &Name| MemberView {
        name: member.clone(),
        rev: updates.running_release(member, snapshot.state.instance(member)).map(|it| it.rev.clone()),
    };
    let snapshot_view = |id: &SnapshotId| {
        let rev = updates.release_in(id.of).map(|it| it.rev.clone());
        Some(SnapshotView { attempt: id.attempt, rev, dir: id.dir(folder.as_ref()?) })
    };
    let queued = |Order { id, action, rev, reason, not_before, .. }: Order| QueuedView {
        scheduled_for: not_before.map(|moment| now.wall_at(moment)),
        id,
        action,
        rev: rev.map(|rev| rev.as_str().to_owned()),
        reason,
    };
    UpdateStatus {
        service: name.clone(),
        state: latest.map_or(AttemptState::Idle, Attempt::state),
        mode: latest.and_then(|attempt| attempt.decision_or_forecast()).map(|decision| decision.way),
        active_slot: active.map(|release| release.id.slot),
        active_rev: active.map(|release| release.rev.clone()),
        active_version: active.and_then(|release| release.version.clone()),
        active_port: active.and(context).and_then(|context| context.placeholders().port),
        attempt: latest.map(|attempt| AttemptView::of(attempt, snapshot.state.clock)),
        candidate: config
            .copies_of(name)
            .iter()
            .find_map(|it| CandidateView::of(&updates, snapshot.state.copies.get(it)?)),
        queued: updates.queued.clone().map(queued),
        quarantined: active
            .iter()
            .flat_map(|it| &it.components)
            .filter(|it| !it.off && it.fault.is_some())
            .count(),
        slots: releases(&updates).filter_map(slot_view).collect(),
        members: config.members(name).iter().map(member_view).collect(),
        snapshots: updates.kept.snapshots.iter().filter_map(snapshot_view).collect(),
        kept_dir: kept.filter(|dir| foreign::is_dir(dir)),
        history: updates
            .history
            .iter()
            .map(|attempt| AttemptView::of(attempt, snapshot.state.clock))
            .collect(),
    }
}

/// While an attempt has switched, the previous release is the one that it would go back to.
fn releases(own: &Deployment) -> impl Iterator<Item = (SlotRole, &Release)> {
    let is_active =
        |it: &Release| own.active.as_ref().is_some_and(|active| active.id.folder() == it.id.folder());
    let from =
        own.attempt.as_ref().and_then(|it| it.from.as_ref()).filter(|it| Some(*it) != own.active.as_ref());
    let previous = from.or(own.kept.previous()).map(|it| it.id);
    let others = from.into_iter().chain(own.kept.all().filter(move |it| !is_active(it)));
    let others =
        others.map(move |it| (if Some(it.id) == previous { SlotRole::Previous } else { SlotRole::Kept }, it));
    own.active.iter().map(|it| (SlotRole::Active, it)).chain(others)
}

impl AttemptView {
    fn of(attempt: &Attempt, clock: Clock) -> AttemptView {
        let now = clock.stamp();
        let (target, failure, state) = (attempt.target.as_ref(), attempt.failure(), attempt.state());
        let restored =
            attempt.has_touched() && matches!(state, AttemptState::RolledBack | AttemptState::Cancelled);
        let scheduled =
            attempt.phase.planned().and_then(|planned| planned.until).max(attempt.order.not_before);
        AttemptView {
            id: attempt.order.id,
            action: attempt.order.action,
            state,
            phase: match attempt.phase.name() {
                // A service that is alone on its release has nothing to do after its validation.
                PhaseName::Copies if attempt.rollout.is_none() => PhaseName::Validate,
                phase => phase,
            },
            target_slot: target.map(|release| release.id.slot),
            target_rev: target.map(|release| release.rev.clone()),
            target_version: target.and_then(|release| release.version.clone()),
            target_subject: target.and_then(|release| release.subject.clone()),
            reason: attempt.order.reason.clone(),
            started_at: attempt.started.wall,
            deadline_at: attempt.deadline(clock).map(|deadline| now.wall_at(deadline)),
            validated_at: attempt.switch.as_ref().and_then(|switch| switch.validated_at),
            ended_at: attempt.end.as_ref().map(|end| end.at),
            restored_slot: attempt.goal().filter(|_| restored).map(|release| release.id.slot),
            failed_phase: failure.map(|failure| failure.phase),
            failure: failure.map(|failure| failure.summary.clone()),
            output: failure.map(|failure| failure.output.clone()).filter(|output| !output.is_empty()),
            summary: attempt.end.as_ref().map(|end| end.summary.clone()),
            scheduled_for: scheduled.map(|moment| now.wall_at(moment)),
            planned_reason: attempt.phase.planned().map(|planned| planned.reason.clone()),
            decision: attempt.decision_or_forecast().cloned(),
            components: components::results(attempt),
            promoted: attempt.root().map(|root| root.staged.paths.clone()).unwrap_or_default(),
        }
    }
}
