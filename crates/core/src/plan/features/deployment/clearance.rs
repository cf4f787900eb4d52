//! Whether an attempt may touch its members now. Whatever can be known beforehand is asked here, so that an
//! attempt never stops a working process and then finds that it has to wait, or cannot go on.

use super::attempt::fail;
use super::{claims, components, decide, shared};
use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::update::AttemptKind;
use crate::plan::facts::MigrationStage;
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};
use crate::plan::lifecycle::{self, Asker, successor};
use crate::plan::view::View;
use crate::plan::{dependencies, health};

/// A dependency that is down, and that the attempt will not bring up itself.
pub(super) struct Missing<'a> {
    pub name: &'a Name,
    /// It will not come by itself.
    pub is_stuck: bool,
}

/// What `member` lacks, directly or through other members of `deployment`.
pub(super) fn outside_dependency<'a>(
    view: &View<'a>,
    deployment: &Name,
    member: &Name,
) -> Option<Missing<'a>> {
    let (view, config) = (*view, view.config);
    let is_member = move |it: &Name| config.deployment_of(it) == Some(deployment);
    let is_wanted = |it: &Name| !config.with_siblings(it).iter().all(|it| view.is_stopped(it));
    let has_given_up =
        |it: &Name| config.with_siblings(it).iter().all(|it| matches!(view.copy(it).run, Run::GaveUp { .. }));
    let is_started_anew =
        |it: &Name| is_member(it) && config.services.get(it).is_some_and(|it| !it.is_scheduled());
    let will_come = |it: &Name| is_wanted(it) && (is_started_anew(it) || !has_given_up(it));
    let is_moved = |it: &Name| is_member(it) && will_come(it);
    // One that depends on a member goes down and comes up with that.
    let follows = |it: &Name| {
        will_come(it)
            && dependencies::reachable(config.dependencies(it), |it| config.dependencies(it)).any(is_moved)
    };
    let is_passed = |it: &Name| is_moved(it) || follows(it);
    let needed = dependencies::reachable(config.dependencies(member), |it| {
        if is_passed(it) { config.dependencies(it) } else { &[] }
    });
    let outside = Vec::from_iter(needed.filter(|it| !is_passed(it)));
    if let Some(name) = outside.iter().find_map(|it| dependencies::stuck_at(&view, it)) {
        return Some(Missing { name, is_stuck: true });
    }
    let migrating = || dependencies::migrating(&view, member).filter(|it| !is_member(it));
    let name = outside.into_iter().find(|it| dependencies::is_down(&view, it)).or_else(migrating)?;
    Some(Missing { name, is_stuck: false })
}

/// The services that depend on a member, directly or through others, and are none themselves.
pub(super) fn outside_dependents<'a>(config: &'a Config, members: &[Name]) -> Vec<&'a Name> {
    let all = indexmap::IndexSet::<_>::from_iter(
        members.iter().flat_map(|it| dependencies::all_dependents(config, it)),
    );
    all.into_iter().filter(|it| !members.contains(it)).collect()
}

/// The lead, and the other members that are not stopped.
fn wanted<'a>(run: &AttemptRun<'_, 'a>) -> Vec<ServiceContext<'a>> {
    let wanted = run.members().iter().filter(|it| *it == run.service.name || !run.turn.is_stopped(it));
    wanted.filter_map(|it| run.turn.context(it)).collect()
}

/// What an update has to wait for before its switch, in words.
pub(super) fn reason_to_wait(run: &mut AttemptRun<'_, '_>) -> PhaseResult<Option<String>> {
    let asker = if run.attempt.order.despite_pause { Asker::Update } else { Asker::WaitingUpdate };
    let (view, is_alone) = (run.turn.view, run.members().len() == 1);
    // An edit can drop the last copy that was not stopped.
    if run.is_stopped() {
        return Err(Halt::Cancel("the service was stopped".into()));
    }
    for name in wanted(run).into_iter().map(|it| it.name) {
        let (subject, it) = if is_alone { ("the service", "it") } else { (name.as_str(), name.as_str()) };
        if let Err(denial) = view.may(name, asker) {
            return Ok(Some(format!("{subject} {}", denial.condition())));
        }
        if let Some(other) = dependencies::migrating(&view, name) {
            return Ok(Some(format!("{other}, which {it} depends on, is being migrated")));
        }
        if let Some(other) =
            outside_dependency(&view, run.name, name).filter(|_| view.instance(name).is_some())
        {
            let summary = format!("{}, which {it} depends on, is down", other.name);
            return if other.is_stuck { Err(Halt::Cancel(summary)) } else { Ok(Some(summary)) };
        }
    }
    Ok(outside_dependents(view.config, run.members()).into_iter().find_map(|it| wait_for_dependent(run, it)))
}

fn wait_for_dependent(run: &AttemptRun<'_, '_>, dependent: &Name) -> Option<String> {
    let (view, record) = (&run.turn.view, run.turn.copies().get(dependent)?);
    // Once the service is down, its update may be the very thing that the dependent's is waiting for.
    if view.is_being_switched(dependent) && !wanted(run).iter().any(|it| dependencies::is_down(view, it.name))
    {
        return Some(format!("{dependent}, which depends on it, is being updated"));
    }
    run.update.migrates_cold().then_some(())?;
    let is_at_work = record.serving().next().is_some()
        || matches!(record.run, Run::Preflight { .. })
        || matches!(view.facts.migration(dependent), Some(MigrationStage::Running | MigrationStage::Live));
    let condition = match view.may(dependent, Asker::Dependency) {
        Err(denial) if is_at_work => denial.condition(),
        _ if record.beside.is_some() => "has a candidate",
        _ => return None,
    };
    Some(format!("{dependent} {condition}, and must be down during `migrate`"))
}

/// Why the members are too busy to be switched, in words. It waits until all guards have answered.
pub(super) fn busy_member(run: &mut AttemptRun<'_, '_>) -> PhaseResult<Option<String>> {
    let (members, is_alone) = (wanted(run), run.members().len() == 1);
    let answers = Vec::from_iter(members.iter().map(|&it| health::is_busy(run.turn, it)));
    for (member, is_busy) in members.iter().zip(answers) {
        let name = if is_alone { "the service" } else { member.name.as_str() };
        if is_busy.ok_or(Halt::Wait)? {
            return Ok(Some(format!("the guard says that {name} is busy")));
        }
    }
    Ok(None)
}

/// A task or job whose run the switch would cut short.
pub(super) fn run_in_the_way<'a>(run: &mut AttemptRun<'_, 'a>) -> PhaseResult<Option<ServiceContext<'a>>> {
    let (config, stops_all) = (run.turn.config, decide::reason_to_stop_all(run)?.is_some());
    let members = wanted(run).into_iter();
    let tasks = members.filter(|it| it.service.task && (stops_all || !config.dependents(it.name).is_empty()));
    let needs_data_alone = claims::needs_data_alone(&run.attempt, run.update);
    let dependents = outside_dependents(config, run.members()).into_iter().filter(|_| needs_data_alone);
    let jobs = dependents.filter_map(|it| run.turn.context(it)).filter(|it| it.service.is_job());
    Ok(tasks.chain(jobs).find(|it| is_running(run, it.name)))
}

/// Fails if something that is working would be stopped and could not be started again.
pub(super) fn check_successors(run: &mut AttemptRun<'_, '_>, stops_lead: bool) -> PhaseResult {
    if is_forced(run) {
        return Ok(());
    }
    let migrates = claims::needs_data_alone(&run.attempt, run.update);
    let lead = run.service.name;
    for member in wanted(run).into_iter().filter(|it| stops_lead || it.name != lead) {
        check_edit(run, member.name)?;
        if member.service.task && run.attempt.data.to_restore.is_some() && is_running(run, member.name) {
            return Err(Halt::Cancel(format!("the task {} is still running; --force stops it", member.name)));
        }
        let goal = run.attempt.goal().map_or(member, |release| member.in_slot(release.id));
        let service = member.config.service_of(member.name);
        // A copy that has left the config may be serving in its place.
        let has_stand_in = lifecycle::still_running(run.turn).any(|(_, of)| of == service);
        if (is_running(run, member.name) || has_stand_in)
            && !member.service.task
            && let Err(cause) = successor::can_start(run.turn, goal).ok_or(Halt::Wait)?
        {
            // These run after the stop, and may bring what is missing. If not, the old release comes back.
            let may_come_later =
                migrates || components::has_components(run) || shared::has_unshared_data(run)?;
            if !may_come_later || successor::can_start(run.turn, member).ok_or(Halt::Wait)?.is_err() {
                return super::standing::blame(
                    run,
                    member.name,
                    &format!("it could not be started: {cause}"),
                );
            }
        }
    }
    for dependent in outside_dependents(run.turn.config, run.members()).into_iter().filter(|_| migrates) {
        check_edit(run, dependent)?;
        if let Some(context) = run.turn.context(dependent).filter(|_| is_running(run, dependent))
            && let Err(cause) = successor::can_start(run.turn, context).ok_or(Halt::Wait)?
        {
            return Err(Halt::Cancel(format!(
                "{dependent} must be stopped for `migrate`, and could not be started again: {cause}"
            )));
        }
    }
    Ok(())
}

/// An instance that has outlived the failed trial of an edit would come back with that edit.
fn check_edit(run: &AttemptRun<'_, '_>, name: &Name) -> PhaseResult {
    match run.turn.facts.failed_edit(name).filter(|_| is_running(run, name)) {
        Some(cause) => Err(Halt::Cancel(format!(
            "{name} would be restarted with edited settings that have failed ({cause}); correct the config, or use --force"
        ))),
        None => Ok(()),
    }
}

/// The same for one member that is running, when its turn has come.
pub(super) fn check_member(run: &mut AttemptRun<'_, '_>, member: ServiceContext<'_>) -> PhaseResult {
    match outside_dependency(run.turn, run.name, member.name) {
        _ if is_forced(run) => Ok(()),
        Some(Missing { name, is_stuck: true }) => {
            Err(Halt::Cancel(format!("{name}, which it depends on, is down")))
        }
        Some(Missing { name, .. }) => await_outside(run, name).and(Err(Halt::Wait)),
        None => successor::can_start(run.turn, member)
            .ok_or(Halt::Wait)?
            .or_else(|cause| fail(format!("it could not be started: {cause}"))),
    }
}

/// Passes for as long as a member may wait for `dependency`. Meanwhile the app is on two releases, so that has an end.
pub(super) fn await_outside(run: &mut AttemptRun<'_, '_>, dependency: &Name) -> PhaseResult {
    let end = run.attempt.entered + run.update.validate_for + run.update.validate_timeout;
    run.turn.wake_at(end);
    match run.turn.now < end {
        true => Ok(()),
        false => Err(Halt::Cancel(format!("{dependency}, which it depends on, stays down"))),
    }
}

/// What is rolled back automatically is failing already.
fn is_forced(run: &AttemptRun<'_, '_>) -> bool {
    run.attempt.order.force || run.attempt.order.action == AttemptKind::AutomaticRollback
}

fn is_running(run: &AttemptRun<'_, '_>, name: &Name) -> bool {
    run.turn.living_instance(name).is_some()
}
