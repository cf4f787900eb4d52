//! Keeps one deployment for each service that has `update`. A new one is found in its folder, or taken over from the
//! service's former name.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::config::update::Update;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::mark::Fingerprint;
use crate::model::name::Name;
use crate::model::observation::{Listener, Question};
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::release::SlotId;
use crate::model::update::{AttemptKind, AttemptState, Deployment, DeploymentOrigin, Order};
use crate::plan::effects::PlanItem;
use crate::plan::health;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::Remark;
use crate::plan::scope::Scope;
use crate::plan::turn::Turn;

/// Returns whether a deployment has come or gone.
pub fn take_stock(all: &mut BTreeMap<Name, Deployment>, turn: &mut Turn<'_>) -> bool {
    let (config, before) = (turn.config, Vec::from_iter(all.keys().cloned()));
    let mut awaited = BTreeSet::new();
    for (name, service) in &config.services {
        let Some(update) =
            service.update.as_deref().filter(|_| !all.contains_key(name) && turn.scope.covers(name))
        else {
            continue;
        };
        let Some(context) = config.context(None, name) else { continue };
        let (folder, source) = (update.slots_dir(config, name), Fingerprint::of([update.source(config)]));
        let is_former = |(old, it): &(&Name, &Deployment)| {
            !config.services.contains_key(*old)
                && !awaited.contains(*old)
                && (turn.copy(name).former.contains(old)
                    || it.origin.as_ref().is_none_or(|it| it.folder == folder || it.source == source))
        };
        let former = all.iter().find(is_former).map(|(old, it)| (old.clone(), it));
        let found = match &former {
            Some((_, it)) if it.jobs().next().is_some() || it.attempt.is_some() => None,
            Some((old, it)) if folder_of(config, old, it) == folder => Some((*it).clone()),
            Some((old, it)) if it.active.is_some() => recall(turn, context).filter(|found| {
                found.active.is_some()
                    || !would_leave_data(turn, name, old, folder_of(config, old, it), &folder)
            }),
            _ => recall(turn, context),
        };
        let former = former.map(|(old, _)| old);
        match found {
            Some(found) => {
                former.and_then(|old| all.remove(&old));
                all.insert(name.clone(), Deployment { members: vec![name.clone()], ..found });
                turn.incident(name, Topic::Config).close_by(Remedy::ConfigChange);
            }
            None => awaited.extend(former),
        }
    }
    if *turn.scope == Scope::All {
        let is_configured = |name: &Name| config.services.get(name).is_some_and(|it| it.update.is_some());
        all.retain(|name, it| {
            is_configured(name)
                || awaited.contains(name)
                || it.attempt.is_some()
                || it.jobs().next().is_some()
        });
    }
    !all.keys().eq(&before)
}

fn folder_of(config: &Config, name: &Name, deployment: &Deployment) -> PathBuf {
    deployment.origin.as_ref().map_or_else(|| config.places.default_slots_dir(name), |it| it.folder.clone())
}

/// Holds the service for as long as the folder of its former name is there, since its own is empty.
fn would_leave_data(
    turn: &mut Turn<'_>,
    name: &Name,
    old: &Name,
    old_folder: PathBuf,
    folder: &Path,
) -> bool {
    match turn.ask(Question::Exists(old_folder.clone()), |answers| answers.exists.get(&old_folder).copied()) {
        Some(true) => {}
        exists => return exists.is_none(),
    }
    let detail = format!(
        "it seems to be {old} under a new name, whose releases and data are in {}; it would start on empty data in {}. \
To keep them, set `dir` in [service.{name}.update] to the first folder. To begin afresh, move that folder away",
        old_folder.display(),
        folder.display()
    );
    let headline = format!("{name} is not started, because its data is under the name {old}");
    turn.incident(name, Topic::Config).report_finding(Fault::new(Kind::ConfigInvalid, detail)).page(
        headline,
        format!("status {name}"),
        FollowUp::Remind,
    );
    true
}

pub(super) fn note_origin(own: &mut Deployment, context: ServiceContext<'_>, update: &Update) {
    let config = context.config;
    own.origin = Some(DeploymentOrigin {
        folder: update.slots_dir(config, context.name),
        source: Fingerprint::of([update.source(config)]),
    });
}

/// Finds the releases of a service that the state knows nothing of. `None` until it can tell.
fn recall(turn: &mut Turn<'_>, context: ServiceContext<'_>) -> Option<Deployment> {
    let name = context.name;
    let found = turn.ask(Question::Releases(name.clone()), |answers| answers.releases.get(name).cloned())?;
    let found = found.inspect_err(|cause| health::cannot_tell(turn, context, cause)).ok()?;
    let links = turn.seen.links.get(name).copied().unwrap_or_default();
    let release = |id| found.releases.iter().find(|release| Some(release.id) == id).cloned();
    let mut own = Deployment {
        active: release(links.current),
        previous: release(links.previous),
        last_id: found.last_id,
        ..Deployment::default()
    };
    // An attempt was under way. What it had switched to was never validated.
    if links.committed != links.current {
        own.previous = release(links.committed);
        own.active = own.active.filter(|_| own.previous.is_some());
        let reason = "the state was lost during an update".into();
        own.queued =
            Some(own.number(Order { action: AttemptKind::AutomaticRollback, reason, ..Order::default() }))
                .filter(|_| own.previous.is_some());
    }
    // No link says that a rolling restart has moved it to the other port.
    let is_its_own = |id: SlotId| {
        matches!(
            context.in_slot(id).port.and_then(|port| turn.seen.ports.get(&port)),
            Some(Listener::Family(_))
        )
    };
    if let Some(active) = own.active.as_mut().filter(|it| {
        links.committed == links.current && !is_its_own(it.id) && is_its_own(it.id.on_other_port())
    }) {
        active.id = active.id.on_other_port();
    }
    Some(own)
}

/// The service, or its `update` table, has left the config. Only a migration is left to finish.
pub(super) fn abandon(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment) {
    if let Some(task) = own.attempt.as_mut().filter(|it| it.is_migrating()).and_then(|it| it.phase.task_mut())
    {
        let exit = match task.job.poll(turn, Terms::ONCE) {
            JobStatus::Running => return,
            JobStatus::Done(output) | JobStatus::Failed(output) => output.exit,
            JobStatus::Due | JobStatus::Outdated => Exit::Unknown,
        };
        let fault =
            Fault::new(Kind::UpdateFailed, format!("`migrate` {exit}, and no release was started after it"));
        let headline = format!("the update settings of {name} were removed during its migration");
        turn.incident(name, Topic::Update).open(fault).page(headline, "events".into(), FollowUp::Nothing);
    }
    if own.attempt.is_none() && own.jobs().next().is_none() {
        return;
    }
    for job in own.jobs() {
        turn.output(PlanItem::CancelJob(job.id));
    }
    (own.queued, own.pruning, own.component_switch, own.components, own.proxy_job) = Default::default();
    if let Some(attempt) = own.attempt.take() {
        own.active = attempt.from;
        let summary = "its update settings were removed from the config".into();
        turn.emit(
            name,
            EventKind::UpdateEnded { attempt: attempt.order.id, state: AttemptState::Cancelled, summary },
        );
        turn.incident(name, Topic::Update).close_by(Remedy::ConfigChange);
        turn.tell(name, Remark::RetireBeside(Reason::ConfigChanged));
        turn.tell(name, Remark::Release(Reason::ConfigChanged));
    }
    turn.linger();
}
