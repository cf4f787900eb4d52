//! Keeps one deployment for each service that has `update`. A new one is found in its folder, and a renamed
//! service keeps its own.

use std::collections::BTreeMap;
use std::path::Path;

use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::component::{Batch, ComponentsStage};
use crate::model::copy::Instance;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::name::Name;
use crate::model::observation::{Listener, Question};
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::release::SlotId;
use crate::model::update::{
    Attempt, AttemptKind, AttemptState, Deployment, End, KeptReleases, Order, Phase, PhaseName, Way,
};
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
        Vec::from_iter(
            all.iter().map(|(name, it)| (name.clone(), it.former_name.is_some(), it.members.clone())),
        )
    };
    let (config, before) = (turn.config, outline(all));
    follow_renames(all, renamed, config);
    follow_owners(all, config);
    for name in config
        .deployments()
        .filter(|it| config.members(it).iter().any(|it| turn.view.scope.covers(it)))
        .collect::<Vec<_>>()
    {
        let Some(context) = config.context(None, config.first_copy(name)) else { continue };
        if !all.contains_key(name) {
            all.extend(recall(turn, name, context).map(|found| (name.clone(), found)));
        }
        let Some((own, folder)) = all.get_mut(name).zip(context.slots_dir()) else { continue };
        list_members(turn, name, own);
        if !would_leave_data(turn, name, own, &folder) {
            if own.former_name.take().is_some() {
                turn.incident(context.name, Topic::Config).close_by(Remedy::ConfigChange);
            }
            own.folder = Some(folder);
        }
    }
    if *turn.scope == Scope::All {
        let is_configured = |name: &Name| super::update_table(config, name).is_some();
        all.retain(|name, it| {
            is_configured(name)
                || it.attempt.is_some()
                || it.jobs().next().is_some()
                || report_unused_data(turn, name, it).is_none()
        });
    }
    outline(all) != before
}

/// `renamed` has the old and the new name of each copy.
fn follow_renames(all: &mut BTreeMap<Name, Deployment>, renamed: &[(Name, Name)], config: &Config) {
    for (old, new) in renamed {
        for own in all.values_mut() {
            let of_attempt = own.attempt.iter_mut().flat_map(|it| {
                it.lead
                    .iter_mut()
                    .chain(it.rollout.iter_mut().flat_map(|it| &mut it.copies).map(|it| &mut it.name))
            });
            own.members.iter_mut().chain(of_attempt).filter(|it| *it == old).for_each(|it| *it = new.clone());
        }
        let heir = config.service_of(new);
        let is_its_own =
            |name: &&Name| old == *name || old.as_str().strip_suffix(".0") == Some(name.as_str());
        if let Some(name) =
            all.keys().find(is_its_own).filter(|it| *it != heir && !config.has_service(it)).cloned()
        {
            rename(all, name, heir, config);
        }
    }
}

/// The `update` table has moved from one member to another, which renames the deployment.
fn follow_owners(all: &mut BTreeMap<Name, Deployment>, config: &Config) {
    for name in config.deployments() {
        let has_handed_over = |(old, own): &(&Name, &Deployment)| {
            config.deployment_of(old) == Some(name) && own.members.contains(config.first_copy(name))
        };
        if !all.contains_key(name)
            && let Some(old) = all.iter().find(has_handed_over).map(|(old, _)| old.clone())
        {
            rename(all, old, name, config);
        }
    }
}

fn rename(all: &mut BTreeMap<Name, Deployment>, old: Name, new: &Name, config: &Config) {
    let Some(mut own) = all.remove(&old) else { return };
    own.folder.get_or_insert_with(|| config.places.default_slots_dir(&old));
    // A release that has been taken back may have left data too.
    if own.active.is_some() || own.last_id > 0 {
        own.former_name.get_or_insert(old);
    }
    all.insert(new.clone(), own);
}

/// A service that has given up its own releases for another's gets that one's data too. `None` until it can tell.
fn report_unused_data(turn: &mut Turn<'_>, name: &Name, own: &Deployment) -> Option<()> {
    let owner = turn.config.deployment_of(name);
    let Some((owner, folder)) = owner.zip(own.folder.as_ref()) else { return Some(()) };
    let (shared, first) = (folder.join("shared"), turn.config.first_copy(name));
    let in_use = turn.config.update_of(name)?.slots_dir(turn.config, name).join("shared");
    if in_use != shared
        && turn.ask(Question::HasFiles(shared.clone()), |answers| answers.has_files.get(&shared).copied())?
    {
        let detail = format!(
            "it now has the shared data of {owner}, in {}. Its own is still in {}; if it needs that, stop it and move the files",
            in_use.display(),
            shared.display()
        );
        let headline = format!("{name} has joined {owner}, and has left its data behind");
        turn.incident(first, Topic::Update)
            .open(Fault::new(Kind::ConfigInvalid, detail))
            .page(headline, format!("status {name}"), FollowUp::Nothing)
            .close_by(Remedy::ConfigChange);
    }
    Some(())
}

/// One that has left stays on the list for as long as an attempt may hold it, or it or its preflight runs in one of the releases.
fn list_members(turn: &mut Turn<'_>, name: &Name, own: &mut Deployment) {
    let (view, config, present) = (turn.view, turn.config, turn.config.members(name));
    if own.members != present {
        let lingers = |it: &&Name| {
            let is_ours = |instance: &Instance| {
                instance.slot.is_some()
                    && view.context(it).is_none_or(|now| {
                        now.of(instance).spec() != instance.spec || now.service.deployment.is_none()
                    })
            };
            !present.contains(it)
                && view.copies().contains_key(*it)
                && (own.attempt.is_some()
                    || view.copy(it).instances().any(is_ours)
                    || view.copy(it).jobs().next().is_some())
        };
        own.members = present.iter().chain(own.members.iter().filter(lingers)).cloned().collect();
    }
    if let Some(attempt) = &mut own.attempt
        && (own.members.len() > 1 || attempt.lead.is_some())
        && attempt.lead.as_ref().is_none_or(|it| !config.copies_of(name).contains(it))
    {
        let dropped = attempt.lead.replace(config.first_copy(name).clone());
        if dropped.is_some() {
            repeat_for_new_lead(turn, attempt);
        }
    }
}

/// A hook that has been run for a dropped copy does not count for the one that takes its place.
fn repeat_for_new_lead(turn: &mut Turn<'_>, attempt: &mut Attempt) {
    use PhaseName::*;
    let running = attempt.lead.as_ref().and_then(|it| turn.instance(it)).map(|it| it.slot);
    let runs_another_release = running.is_some_and(|it| it != attempt.goal().map(|it| it.id.folder()));
    let again = match (attempt.phase.name(), attempt.way() == Some(Way::WarmSwitch)) {
        // The candidate has gone with its copy.
        (Candidate | Smoke | Trial | Promote | Point | Switch, true) => Candidate,
        (Drain | Stop | CarryOver | Start | Members | Validate | Copies, true) if runs_another_release => {
            Candidate
        }
        (Drain, _) => Drain,
        (Smoke | Point, _) => Start,
        _ => return,
    };
    if let Some(task) = std::mem::replace(&mut attempt.phase, Phase::begin(again)).task_mut() {
        task.job.cancel(turn);
    }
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
    turn.incident(turn.config.first_copy(name), Topic::Config)
        .report_finding(fault.clone())
        .amend(|it| it.latest = fault)
        .page(headline, format!("status {name}"), FollowUp::Remind);
    true
}

/// Finds the releases of a service that the state knows nothing of. `None` until it can tell.
fn recall(turn: &mut Turn<'_>, name: &Name, context: ServiceContext<'_>) -> Option<Deployment> {
    let found = turn.ask(Question::Releases(name.clone()), |answers| answers.releases.get(name).cloned())?;
    let found = found.inspect_err(|cause| health::cannot_tell(turn, context, cause)).ok()?;
    let links = turn.seen.links.get(name).copied().unwrap_or_default();
    let release = |id| found.releases.iter().find(|release| Some(release.id) == id).cloned();
    let mut own =
        Deployment { active: release(links.current), last_id: found.last_id, ..Deployment::default() };
    // Which of the others a plain rollback would have gone to is not known, so only `--to` goes there.
    let (earlier, is_linked) =
        ([links.previous, links.committed.filter(|_| links.committed != links.current)], |id| {
            [links.current, links.previous, links.committed].contains(&Some(id))
        });
    own.kept = KeptReleases {
        earlier: earlier.into_iter().filter_map(release).collect(),
        left: found
            .releases
            .iter()
            .filter(|it| found.built.contains(&it.id) && !is_linked(it.id))
            .cloned()
            .collect(),
        snapshots: found.snapshots.clone(),
    };
    // An attempt was under way. What it had switched to was never validated.
    if links.committed != links.current {
        let has_way_back = release(links.committed).is_some();
        own.active = own.active.filter(|_| has_way_back);
        let reason = "the state was lost during an update".into();
        own.queued =
            Some(own.number(Order { action: AttemptKind::AutomaticRollback, reason, ..Order::default() }))
                .filter(|_| has_way_back);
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
    let subject = turn.config.first_copy(name);
    let of_data = own.attempt.as_ref().map(|it| about_data(own, it)).unwrap_or_default();
    if let Some(task) = own.attempt.as_mut().filter(|it| it.is_migrating()).and_then(|it| it.phase.task_mut())
    {
        let exit = match task.job.poll(turn, Terms::ONCE) {
            JobStatus::Running => return,
            JobStatus::Done(output) | JobStatus::Failed(output) => output.exit,
            JobStatus::Due | JobStatus::Outdated => Exit::Unknown,
        };
        let fault = Fault::new(
            Kind::UpdateFailed,
            format!("`migrate` {exit}, and no release was started after it{of_data}"),
        );
        let headline = format!("{name} was removed or renamed during its migration");
        turn.incident(subject, Topic::Update).open(fault).page(headline, "events".into(), FollowUp::Nothing);
    }
    super::request::drop_queued(turn, name, own);
    own.pruning.take_if(|job| job.is_empty());
    if own.attempt.is_none() && own.component_switch.is_none() && own.jobs().next().is_none() {
        return;
    }
    for job in own.jobs() {
        turn.output(PlanItem::CancelJob(job.id));
    }
    let is_half_moved =
        own.component_switch.as_ref().is_some_and(|it| it.moving.is_some() && it.batch != Batch::Stage);
    (own.pruning, own.component_switch, own.proxy_job) = Default::default();
    if own.components.job().is_some() || is_half_moved {
        own.components = ComponentsStage::Disposed;
    }
    if let Some(mut attempt) = own.attempt.take() {
        own.active = attempt.from.clone();
        let (id, state) = (attempt.order.id, AttemptState::Cancelled);
        let cause = match own.former_name {
            Some(_) => "the service was renamed",
            None => "its update settings were removed from the config",
        };
        own.kept.snapshots.extend(attempt.data.snapshot);
        let summary = format!("{cause}{of_data}");
        turn.emit(subject, EventKind::UpdateEnded { attempt: id, state, summary: summary.clone() });
        if own.former_name.is_some() && attempt.has_touched() && own.active.is_some() {
            let detail = format!(
                "update {id} was cancelled, and {name} goes back to the release before it once it is no longer held{of_data}"
            );
            let headline = format!("{name} was renamed during an update");
            turn.incident(subject, Topic::Update).open(Fault::new(Kind::UpdateFailed, detail)).page(
                headline,
                format!("update status {name}"),
                FollowUp::Nothing,
            );
        }
        attempt.phase = Phase::begin(attempt.phase.name());
        attempt.end = Some(End { state, at: turn.wall(), summary });
        own.add_to_history(attempt);
        turn.incident(subject, Topic::Update).close_by(Remedy::ConfigChange);
        for member in &own.members {
            turn.tell(member, Remark::RetireBeside(Reason::Stray));
            turn.tell(member, Remark::Release(Reason::ConfigChanged));
        }
    }
    turn.linger();
}

/// The end of a sentence about an attempt that is dropped, and whose data therefore stays as it is.
fn about_data(own: &Deployment, attempt: &Attempt) -> String {
    let snapshot = attempt.data.snapshot.zip(own.folder.as_ref()).map(|(id, folder)| {
        format!(
            "the data was left as it is, and the snapshot from before `migrate` is {}",
            id.dir(folder).display()
        )
    });
    attempt.data.note.clone().or(snapshot).map(|it| format!("; {it}")).unwrap_or_default()
}
