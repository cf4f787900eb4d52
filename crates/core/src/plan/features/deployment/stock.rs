//! Keeps one deployment for each service that has `update`. A new one is found in its folder, and a renamed
//! service keeps its own.

use std::collections::BTreeMap;
use std::path::Path;

use crate::config::context::ServiceContext;
use crate::model::component::ComponentsStage;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::name::Name;
use crate::model::observation::{Listener, Question};
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::release::SlotId;
use crate::model::update::{AttemptKind, AttemptState, Deployment, End, Order, Phase};
use crate::plan::effects::PlanItem;
use crate::plan::health;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::Remark;
use crate::plan::scope::Scope;
use crate::plan::turn::Turn;

/// Returns whether a deployment has come, gone or been renamed, or is held or let go.
pub fn take_stock(
    all: &mut BTreeMap<Name, Deployment>,
    renamed: &[(Name, Name)],
    turn: &mut Turn<'_>,
) -> bool {
    let outline = |all: &BTreeMap<Name, Deployment>| {
        Vec::from_iter(all.iter().map(|(name, it)| (name.clone(), it.former_name.is_some())))
    };
    let (config, before) = (turn.config, outline(all));
    for (old, new) in renamed {
        let Some(mut own) = all.remove(old) else { continue };
        own.folder.get_or_insert_with(|| config.places.default_slots_dir(old));
        // A release that has been taken back may have left data too.
        if own.active.is_some() || own.last_id > 0 {
            own.former_name.get_or_insert_with(|| old.clone());
        }
        all.insert(new.clone(), Deployment { members: vec![new.clone()], ..own });
    }
    for (name, _) in config
        .services
        .iter()
        .filter(|(name, it)| it.update.is_some() && turn.view.scope.covers(name))
        .collect::<Vec<_>>()
    {
        let Some(context) = config.context(None, name) else { continue };
        if !all.contains_key(name) {
            all.extend(
                recall(turn, context)
                    .map(|found| (name.clone(), Deployment { members: vec![name.clone()], ..found })),
            );
        }
        if let Some((own, folder)) = all.get_mut(name).zip(context.slots_dir())
            && !would_leave_data(turn, name, own, &folder)
        {
            if own.former_name.take().is_some() {
                turn.incident(name, Topic::Config).close_by(Remedy::ConfigChange);
            }
            own.folder = Some(folder);
        }
    }
    if *turn.scope == Scope::All {
        let is_configured = |name: &Name| config.services.get(name).is_some_and(|it| it.update.is_some());
        all.retain(|name, it| is_configured(name) || it.attempt.is_some() || it.jobs().next().is_some());
    }
    outline(all) != before
}

/// A renamed service is held for as long as the folder of its former name is there, and is not its own.
fn would_leave_data(turn: &mut Turn<'_>, name: &Name, own: &Deployment, folder: &Path) -> bool {
    let Some((old, old_folder)) =
        own.former_name.as_ref().zip(own.folder.as_ref()).filter(|(_, it)| *it != folder)
    else {
        return false;
    };
    match turn.ask(Question::Gone(old_folder.clone()), |answers| answers.gone.get(old_folder).copied()) {
        Some(false) => {}
        gone => return gone.is_none(),
    }
    let detail = format!(
        "it seems to be {old} under a new name, whose releases and data are in {}; it would start on empty data in {}. \
             To keep them, set `dir` in [service.{name}.update] to the first folder. To begin afresh, move that folder away and run `tickwarden update start {name}`",
        old_folder.display(),
        folder.display()
    );
    let headline = format!("{name} is held, because its data is under the name {old}");
    let fault = Fault::new(Kind::ConfigInvalid, detail);
    // A further rename changes the advice.
    turn.incident(name, Topic::Config).report_finding(fault.clone()).amend(|it| it.latest = fault).page(
        headline,
        format!("status {name}"),
        FollowUp::Remind,
    );
    true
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

/// The service, or its `update` table, has left the config, or it is held. Only a migration is left to finish.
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
        let headline = format!("{name} was removed or renamed during its migration");
        turn.incident(name, Topic::Update).open(fault).page(headline, "events".into(), FollowUp::Nothing);
    }
    super::request::drop_queued(turn, name, own);
    own.pruning.take_if(|job| job.is_empty());
    if own.attempt.is_none() && own.jobs().next().is_none() {
        return;
    }
    for job in own.jobs() {
        turn.output(PlanItem::CancelJob(job.id));
    }
    (own.pruning, own.component_switch, own.proxy_job) = Default::default();
    if own.components.job().is_some() {
        own.components = ComponentsStage::Disposed;
    }
    if let Some(mut attempt) = own.attempt.take() {
        own.active = attempt.from.clone();
        let (id, state) = (attempt.order.id, AttemptState::Cancelled);
        let summary: String = if own.former_name.is_some() {
            "the service was renamed"
        } else {
            "its update settings were removed from the config"
        }
        .into();
        turn.emit(name, EventKind::UpdateEnded { attempt: id, state, summary: summary.clone() });
        if own.former_name.is_some() && attempt.has_touched() && own.active.is_some() {
            let detail = format!(
                "update {id} was cancelled, and {name} goes back to the release before it once it is no longer held"
            );
            let headline = format!("{name} was renamed during an update");
            turn.incident(name, Topic::Update).open(Fault::new(Kind::UpdateFailed, detail)).page(
                headline,
                format!("update status {name}"),
                FollowUp::Nothing,
            );
        }
        attempt.phase = Phase::begin(attempt.phase.name());
        attempt.end = Some(End { state, at: turn.wall(), summary });
        own.add_to_history(attempt);
        turn.incident(name, Topic::Update).close_by(Remedy::ConfigChange);
        turn.tell(name, Remark::RetireBeside(Reason::Stray));
        turn.tell(name, Remark::Release(Reason::ConfigChanged));
    }
    turn.linger();
}
