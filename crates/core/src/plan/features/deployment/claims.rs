//! What a deployment makes known about each of its members.

use super::{clearance, plugins, rescue};
use crate::config::update::Update;
use crate::model::component::ComponentsStage;
use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::release::SlotId;
use crate::model::update::{Attempt, AttemptKind, Deployment, Downtime, Order, Phase, PhaseName, Way};
use crate::plan::facts::{Fact, FactList, MigrationStage, ReleaseFacts};
use crate::plan::lifecycle::{Asker, Claim};
use crate::plan::view::View;

pub(super) fn facts(view: &View<'_>, name: &Name, own: &Deployment, is_polling: bool) -> FactList {
    let (config, attempt) = (view.config, own.attempt.as_ref());
    let (update, first) = (super::update_table(config, name), config.first_copy(name));
    let order = attempt.map(|it| &it.order).or(own.queued.as_ref());
    let is_restart = |order: &Order| matches!(order.action, AttemptKind::Restart | AttemptKind::Edit);
    let is_at_work = order.is_some()
        || own.components == ComponentsStage::Activated
        || own.jobs().next().is_some()
        || is_polling;
    let is_held = attempt.is_some_and(|it| is_held_by_pause(view, name, it));
    let is_uncompared = own.updated.is_some() && own.active.as_ref().is_some_and(|it| it.memory.is_none());
    let drains = update.is_some_and(|it| it.drain.is_some())
        && own.former_name.is_none()
        && !attempt.is_some_and(Attempt::has_touched);
    let about = |member: &Name| {
        let is_owner = config.service_of(member) == name;
        let attempt = attempt.filter(|it| it.is_lead(member) || !it.is_restart());
        let release = ReleaseFacts {
            active: own.release_of(member).map(|it| it.id),
            can_roll_back: update.is_some_and(|update| rescue::can_roll_back(own, update, view.now)),
            is_rolling_back: own.is_rolling_back(),
            is_busy: order.is_some(),
            is_restarting: is_owner && order.is_some_and(is_restart),
            level_to_compare: own
                .kept
                .previous()
                .and_then(|it| it.memory)
                .filter(|_| is_owner && is_uncompared),
        };
        let claims = [
            attempt.map(|it| claim_on(it, member)),
            attempt.filter(|it| is_kept_down(view, it, member)).map(|_| Claim::AppDown),
            plugins::claim(own, view.is_stopped(member)).filter(|_| member == first),
            own.former_name.as_ref().and(update).map(|_| Claim::Renamed),
        ];
        let is_scheduled = config.services.get(member).is_some_and(|it| it.is_scheduled());
        // A task that is left to finish in the old release says nothing about the new one.
        let is_in_its_release =
            view.instance(member).is_none_or(|it| it.slot == release.active.map(SlotId::folder));
        let is_on_trial = |it: &Attempt| {
            it.has_moved(member) && is_in_its_release && !it.is_returning() && !is_held && !is_scheduled
        };
        let is_switched = |it: &&Attempt| it.owns_service() || claim_on(it, member) == Claim::AppSwitch;
        let awaits_smoke = |it: &Attempt| {
            // On the way back, a start that was due may still come before the switch.
            let is_left_behind = it.is_returning()
                && release.active == it.target.as_ref().map(|it| it.id)
                && release.active != it.goal().map(|it| it.id);
            it.is_lead(member)
                && it.way() == Some(Way::StopAndSwitch)
                && ((it.phase.name() == PhaseName::Start && it.needs_smoke()) || is_left_behind)
                && update.is_some_and(|it| it.smoke.is_some())
        };
        let others = [
            Some(Fact::Release(release)),
            attempt.and_then(|it| migration_stage(it, update)).map(Fact::Migration),
            attempt.filter(is_switched).map(activity),
            attempt.is_some_and(is_on_trial).then_some(Fact::OnTrial),
            attempt.is_some_and(awaits_smoke).then_some(Fact::AwaitsSmoke),
            is_at_work.then_some(Fact::AtWork),
            (drains && member == first).then(|| Fact::Undrained(own.balancer.keys().copied().collect())),
        ];
        let facts = claims.into_iter().flatten().map(Fact::Claim).chain(others.into_iter().flatten());
        Vec::from_iter(facts.map(|fact| (member.clone(), fact)))
    };
    let mut facts = Vec::from_iter(super::present_members(config, name, own).flat_map(about));
    if attempt
        .is_some_and(|it| matches!(it.phase, Phase::Guard { planned: None, max_defer } if max_defer.is_set()))
    {
        let members = config.members(name);
        let concerned = members.iter().chain(clearance::outside_dependents(config, members));
        facts.extend(concerned.map(|it| (it.clone(), Fact::RunsHeld)));
    }
    facts
}

pub(super) fn claim_on(attempt: &Attempt, member: &Name) -> Claim {
    match attempt {
        _ if attempt.owns_service() && attempt.is_lead(member) => Claim::Switch,
        _ if attempt.has_touched() && attempt.is_lead(member) => Claim::UpdateBeside,
        _ if attempt.has_touched() => Claim::AppSwitch,
        _ if attempt.phase.planned().is_none() => Claim::Preparation,
        _ => Claim::PlannedUpdate,
    }
}

fn is_kept_down(view: &View<'_>, attempt: &Attempt, member: &Name) -> bool {
    let are_all_down = attempt.downtime == Downtime::AllMembers && attempt.owns_service();
    (are_all_down || (attempt.has_touched() && view.copy(member).run == Run::Held))
        && !attempt.is_lead(member)
        && !attempt.has_moved(member)
}

/// Whether an attempt waits where it is until `resume`. It does not while a member is down for its turn.
pub fn is_held_by_pause(view: &View<'_>, name: &Name, attempt: &Attempt) -> bool {
    let members = || view.config.members(name).iter();
    attempt.can_wait()
        && members()
            .any(|it| view.may(it, Asker::Upkeep).is_err() && (attempt.is_lead(it) || !view.is_stopped(it)))
        && members().all(|it| attempt.is_lead(it) || attempt.has_moved(it) || view.copy(it).run != Run::Held)
}

/// Whether it changes the data in a way that nothing else may run beside.
pub(super) fn needs_data_alone(attempt: &Attempt, update: &Update) -> bool {
    let migrates = attempt.order.action == AttemptKind::Update && update.migrate.is_some();
    (migrates && !attempt.data.is_live) || attempt.data.to_restore.is_some()
}

fn migration_stage(attempt: &Attempt, update: Option<&Update>) -> Option<MigrationStage> {
    match attempt.phase.name() {
        _ if attempt.is_migrating() && attempt.data.is_live => Some(MigrationStage::Live),
        _ if attempt.is_migrating() => Some(MigrationStage::Running),
        PhaseName::Snapshot | PhaseName::MigrateComponents
            if attempt.has_touched() && attempt.phase.job().is_some() =>
        {
            Some(MigrationStage::RelatedJob)
        }
        PhaseName::Validate | PhaseName::Copies => None,
        _ => (attempt.owns_service() && needs_data_alone(attempt, update?)).then_some(MigrationStage::Around),
    }
}

fn activity(attempt: &Attempt) -> Fact {
    let what = match attempt.order.action {
        _ if attempt.is_returning() => "the way back from update",
        AttemptKind::Update => "update",
        AttemptKind::Restart => "the rolling restart in attempt",
        AttemptKind::Edit => "the edit in attempt",
        AttemptKind::Rollback | AttemptKind::AutomaticRollback => "the rollback in attempt",
    };
    Fact::Activity(format!("{what} {} is in its {} phase", attempt.order.id, attempt.phase.name()))
}
