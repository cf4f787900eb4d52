//! The members other than the lead. Each has its turn in the attempt's rollout, and is healthy before the next.
//!
//! The way back does what it can for each, and leaves one that fails to the restart rule.

use super::attempt::{AttemptRun, Halt, PhaseResult, fail};
use super::{balancer, clearance, shared, standing, switch, validate};
use crate::config::context::ServiceContext;
use crate::model::copy::Run;
use crate::model::handover::Trial;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::rollout::{Replacement, Rollout, RolloutCause};
use crate::model::time::{Span, TimeLimit};
use crate::model::update::{AttemptState, Deployment, MemberStep, MemberTurn, PhaseName, Way};
use crate::plan::dependencies;
use crate::plan::features::turns::{self, Hindrance};
use crate::plan::lifecycle::{Remark, Want, handover};
use crate::plan::view::View;

/// Until the attempt touches anything, its lead is the copy of the owner that would be missed least.
pub(super) fn choose_lead(view: &View<'_>, name: &Name, own: &mut Deployment) {
    if let Some(attempt) = own.attempt.as_mut().filter(|it| !it.has_touched() && own.members.len() > 1) {
        let mut rollout = Rollout::new(0, RolloutCause::Release, view.now);
        let wanted = view.config.copies_of(name).iter().filter(|it| !view.is_stopped(it));
        rollout.copies = wanted.map(|it| turns::entry(view, it)).collect();
        let first = turns::in_order(view, &rollout, name).first().map(|&index| &rollout.copies[index].name);
        attempt.lead = Some(first.unwrap_or(view.config.first_copy(name)).clone());
    }
}

/// What the lead depends on. On the way back also its own copies, so that one of them serves while it is down.
pub(super) fn move_dependencies(run: &mut AttemptRun<'_, '_>, turn: &mut MemberTurn) -> PhaseResult {
    let (lead, is_returning) = (run.service.name, run.attempt.is_returning());
    let mut services = needed_by_lead(run);
    services.extend(is_returning.then_some(run.name));
    take_turns(run, turn, Share::before_validation(run), |service| services.contains(&service))?;
    let Some(why) = is_returning.then(|| reason_to_spare(run, run.service)).flatten() else { return Ok(()) };
    run.own.active = run.attempt.from.clone();
    let failure = run.attempt.failure().map_or("", |it| &it.summary);
    Err(Halt::End(AttemptState::Failed, format!("{failure}; {lead}: {why}")))
}

fn needed_by_lead<'a>(run: &AttemptRun<'_, 'a>) -> Vec<&'a Name> {
    let config = run.service.config;
    let needed = dependencies::reachable(config.dependencies(run.service.name), |it| config.dependencies(it));
    needed.map(|it| config.service_of(it)).collect()
}

/// Until the validation has passed, one copy of each service has the release. If the operator stops that one, it loses
/// its turn, and one that is wanted takes its place.
pub(super) fn keep_one_canary(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    use PhaseName::*;
    let (view, phase) = (run.turn.view, run.attempt.phase.name());
    if run.attempt.is_returning() || matches!(phase, Copies | StageRoot | ApplyRoot | AwaitRoot) {
        return Ok(());
    }
    for name in run.members() {
        if stage_of(run, name) == Some(Replacement::Done) && !can_be_canary(&view, name) {
            set_stage(run, name, Replacement::Waiting);
        }
    }
    match phase == Validate && next(run, Share::OneCopy, |_| true).is_some() {
        true => Err(Halt::Goto(Members)),
        false => Ok(()),
    }
}

/// A stopped copy that had its turn would get the release with its next start, beside the canary.
fn can_be_canary(view: &View<'_>, copy: &Name) -> bool {
    !view.is_stopped(copy) || view.config.with_siblings(copy).len() == 1
}

/// Passes unless a command or an edit has undone what an earlier phase of a stop and switch did.
pub(super) fn keep_order(run: &mut AttemptRun<'_, '_>) -> PhaseResult {
    use PhaseName::*;
    let (phase, is_returning) = (run.attempt.phase.name(), run.attempt.is_returning());
    if run.attempt.way() != Some(Way::StopAndSwitch) && !(is_returning && phase == Start) {
        return Ok(());
    }
    let is_owed_a_start =
        matches!(run.turn.copy(run.service.name).run, Run::Due { .. } | Run::Blocked { .. });
    let is_on_abandoned_release = is_returning && run.service.slot != run.goal().slot;
    match phase {
        // The lead has left the config, and another copy is in its place.
        CarryOver | Snapshot | RestoreData | Migrate | MigrateComponents if is_owed_a_start => {
            run.request(Want::KeepDown)
        }
        Dependencies if is_owed_a_start && is_on_abandoned_release => run.request(Want::KeepDown),
        // The one copy of a dependency that has had its turn is down, and the others are kept down or are new.
        Start | Smoke | Point | Validate if dependencies::missing(run.turn, run.service.name).is_some() => {
            standing::are_steady(run, &mut TimeLimit::default(), Span::ZERO)?;
            let services = needed_by_lead(run);
            enrol(run);
            if next(run, Share::before_validation(run), |it| services.contains(&it)).is_some() {
                return Err(Halt::Goto(Dependencies));
            }
        }
        _ => {}
    }
    Ok(())
}

/// The way back would restart a copy with settings that have been edited meanwhile, and have failed on another.
/// It is then left to the rollout of that edit.
fn reason_to_spare<'a>(run: &mut AttemptRun<'_, 'a>, member: ServiceContext<'a>) -> Option<String> {
    let instance = run.turn.living_instance(member.name)?;
    let is_edited =
        member.of(instance).spec() != instance.spec && instance.slot != run.slot_of(run.attempt.goal());
    match turns::hindrance(run.turn, run.attempt.rollout.as_ref().filter(|_| is_edited)?, member)? {
        Hindrance::Failing(other) => Some(format!(
            "it is left on the new release, because the config has been edited and {other} fails with that on the old one too"
        )),
        Hindrance::Coming | Hindrance::LastThatServes | Hindrance::Doubt(_) => None,
    }
}

pub(super) fn move_others(run: &mut AttemptRun<'_, '_>, turn: &mut MemberTurn) -> PhaseResult {
    if run.members().len() > 1 {
        validate::watch_lead(run)?;
    }
    take_turns(run, turn, Share::before_validation(run), |_| true)
}

pub(super) fn move_copies(run: &mut AttemptRun<'_, '_>, turn: &mut MemberTurn) -> PhaseResult {
    let has_followers = |it: &Name| run.service.config.with_siblings(it).len() > 1 || !has_had_turn(run, it);
    // After a reboot the phase is entered anew, and an edit may have dropped the copies that were to follow.
    let is_lead_up = run.attempt.is_returning() || run.turn.living_instance(run.service.name).is_some();
    if !run.members().iter().any(has_followers) && run.attempt.entered == run.turn.now && is_lead_up {
        return Ok(());
    }
    validate::watch_lead(run)?;
    super::errors::judge(run, None)?;
    take_turns(run, turn, Share::All, |_| true)?;
    validate::confirm(run, &mut turn.limit)
}

/// How many of a service's copies have their turn in a phase.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Share {
    OneCopy,
    All,
}

impl Share {
    fn before_validation(run: &AttemptRun<'_, '_>) -> Share {
        if run.attempt.is_returning() { Share::All } else { Share::OneCopy }
    }
}

fn has_had_turn(run: &AttemptRun<'_, '_>, copy: &Name) -> bool {
    run.attempt.is_lead(copy) || stage_of(run, copy) == Some(Replacement::Done)
}

fn stage_of(run: &AttemptRun<'_, '_>, copy: &Name) -> Option<Replacement> {
    Some(run.attempt.rollout.as_ref()?.copies.iter().find(|it| it.name == *copy)?.stage)
}

fn set_stage(run: &mut AttemptRun<'_, '_>, copy: &Name, stage: Replacement) {
    let entries = run.attempt.rollout.iter_mut().flat_map(|it| &mut it.copies);
    entries.filter(|it| it.name == *copy).for_each(|it| it.stage = stage);
    // The others learn of it between two steps.
    run.turn.step_again();
}

/// Lists the members, while it can still be seen which of them listen on their port.
pub(super) fn enrol(run: &mut AttemptRun<'_, '_>) {
    let (view, members, id) = (run.turn.view, run.members(), run.attempt.order.id);
    let others = Vec::from_iter(members.iter().filter(|it| **it != *run.service.name));
    if others.is_empty() && run.attempt.rollout.is_none() {
        return;
    }
    let rollout =
        run.attempt.rollout.get_or_insert_with(|| Rollout::new(id, RolloutCause::Release, view.now));
    rollout.copies.retain(|it| others.contains(&&it.name));
    for name in others {
        if rollout.copies.iter().all(|it| it.name != *name) {
            rollout.copies.push(turns::entry(&view, name));
        }
    }
}

/// Passes once every copy that is due in this phase has had its turn.
fn take_turns(
    run: &mut AttemptRun<'_, '_>,
    turn: &mut MemberTurn,
    share: Share,
    is_due: impl Fn(&Name) -> bool,
) -> PhaseResult {
    enrol(run);
    loop {
        let at_work = run.attempt.rollout.as_ref().and_then(Rollout::at_work).map(|it| &it.name);
        let at_work = at_work.and_then(|it| run.turn.context(it));
        let Some(member) = at_work.or_else(|| next(run, share, &is_due)) else { return Ok(()) };
        let member = run.attempt.goal().map_or(member, |release| member.in_slot(release.id));
        let result = if at_work.is_some() { go_on(run, turn, member) } else { begin(run, turn, member) };
        match result {
            Ok(()) => {}
            Err(Halt::Fail { summary, .. } | Halt::Cancel(summary)) if run.attempt.is_returning() => {
                run.say(format!("{}: {summary}", member.name));
                if run.turn.copy(member.name).run == Run::Held {
                    run.request_for(member.name, Want::Restart);
                }
            }
            Err(Halt::Fail { summary, output }) => {
                run.culprit = Some(member.name.clone());
                return Err(Halt::Fail { summary: format!("{}: {summary}", member.name), output });
            }
            Err(Halt::Cancel(summary)) => return Err(Halt::Cancel(format!("{}: {summary}", member.name))),
            Err(halt) => return Err(halt),
        }
        std::mem::take(turn).task.job.cancel(run.turn);
        run.attempt.entered = run.turn.now;
        set_stage(run, member.name, Replacement::Done);
        // A pause is looked for between two turns.
        if run.attempt.can_wait() || run.turn.has_requests() {
            return Err(Halt::Wait);
        }
    }
}

/// Services go in start order. Every copy of a task is needed, and one of any other service is enough to judge by.
fn next<'a>(
    run: &AttemptRun<'_, 'a>,
    share: Share,
    is_due: impl Fn(&Name) -> bool,
) -> Option<ServiceContext<'a>> {
    let (view, rollout) = (&run.turn.view, run.attempt.rollout.as_ref()?);
    let is_first = |it: &&Name| view.config.with_siblings(it).first() == Some(it);
    run.members().iter().filter(is_first).find_map(|first| {
        let service = view.config.service_of(first);
        let is_enough = share == Share::OneCopy
            && !view.config.services.get(first)?.task
            && view.config.copies_of(service).iter().any(|it| has_had_turn(run, it) && !view.is_stopped(it));
        if is_enough || !is_due(service) {
            return None;
        }
        let mut waiting =
            turns::in_order(view, rollout, service).into_iter().map(|it| &rollout.copies[it].name);
        view.context(waiting.find(|it| share == Share::All || can_be_canary(view, it))?)
    })
}

/// A task that is running is left to finish, and a scheduled one waits for its time.
fn needs_start(view: &View<'_>, member: ServiceContext<'_>) -> bool {
    match &view.copy(member.name).run {
        _ if view.is_stopped(member.name) => false,
        Run::Held | Run::Stopped => true,
        _ if member.service.is_scheduled() => false,
        Run::Running(instance) => {
            let has_ended = !view.is_newborn(instance) && !view.is_alive(instance);
            has_ended || (instance.slot != member.slot && !member.service.task)
        }
        Run::Exited { spec, .. } => *spec != member.spec(),
        Run::Due { .. } | Run::Blocked { .. } | Run::Preflight { .. } | Run::GaveUp { .. } => true,
        Run::AwaitingExternalStart { .. } | Run::Idle => false,
    }
}

/// Passes if the member has nothing to do in its turn.
fn begin<'a>(run: &mut AttemptRun<'_, 'a>, turn: &mut MemberTurn, member: ServiceContext<'a>) -> PhaseResult {
    let name = member.name;
    // There is no earlier release. It stays down, or goes on as it ran before it joined.
    if run.attempt.goal().is_none() {
        let record = run.turn.copy(name);
        if record.instances().any(|it| it.slot.is_some()) || matches!(record.run, Run::Preflight { .. }) {
            run.request_for(name, Want::KeepDown);
        }
        return Ok(());
    }
    if !needs_start(run.turn, member) {
        run.attempt.data.is_exposed |= !run.turn.is_stopped(name);
        // It may have been drained, and then not stopped after all.
        let may_be_drained = member.service.update.as_ref().is_some_and(|it| it.drain.is_some())
            && !balancer::is_in(run.own, member);
        if !may_be_drained || !run.attempt.is_returning() || run.turn.living_instance(name).is_none() {
            return Ok(());
        }
        *turn = MemberTurn { step: MemberStep::Point, ..MemberTurn::default() };
        set_stage(run, name, Replacement::Switching);
        return Err(Halt::Wait);
    }
    if let (Some(rollout), Some(_)) = (&run.attempt.rollout, run.turn.living_instance(name)) {
        let is_early = matches!(turns::hindrance(run.turn, rollout, member), Some(Hindrance::Coming));
        run.allow(&mut turn.limit, run.update.validate_timeout);
        if is_early && !run.turn.is_over(turn.limit) {
            return Err(Halt::Wait);
        }
        if !run.attempt.is_returning() {
            clearance::check_member(run, member)?;
        } else if let Some(why) = reason_to_spare(run, member) {
            return fail(why);
        }
    }
    *turn = MemberTurn::default();
    set_stage(run, name, Replacement::Switching);
    Err(Halt::Wait)
}

fn go_on(run: &mut AttemptRun<'_, '_>, turn: &mut MemberTurn, member: ServiceContext<'_>) -> PhaseResult {
    let (name, update) = (member.name, run.update);
    let is_owner = member.service.update.is_some();
    let instance = run.turn.living_instance(name);
    if run.turn.is_stopped(name) {
        return Ok(());
    }
    let step = match (turn.step, stage_of(run, name)) {
        // The lead has had to be started again in the middle of this turn.
        (MemberStep::Drain | MemberStep::Stop, Some(Replacement::Restarting { .. })) => MemberStep::Start,
        (MemberStep::Drain, _) => {
            if let Some(old) = instance.filter(|_| is_owner) {
                switch::run_drain(run, &mut turn.task, &[member.of(old)])?;
                // That has taken time.
                if update.drain.is_some() && !run.attempt.is_returning() {
                    clearance::check_member(run, member)?;
                }
            }
            if can_hand_over(run, member)? {
                // The owner's first copy has been tried already.
                let is_first =
                    !is_owner && !member.config.with_siblings(name).iter().any(|it| has_had_turn(run, it));
                switch::note_change(run, name);
                run.request_for(
                    name,
                    Want::HandOver((is_first && !run.attempt.is_returning()).then_some(Trial::Brief)),
                );
                set_stage(run, name, Replacement::Restarting { since: run.turn.now });
                MemberStep::Start
            } else {
                hold_dependents(run, name);
                MemberStep::Stop
            }
        }
        (MemberStep::Stop, _) => {
            if turn.task == Default::default() {
                run.request_for(name, Want::KeepDown);
                switch::await_stops(run, std::slice::from_ref(name), &mut turn.limit)?;
            }
            shared::carry_over(run, &mut turn.task)?;
            switch::note_change(run, name);
            run.request_for(name, Want::Restart);
            set_stage(run, name, Replacement::Restarting { since: run.turn.now });
            MemberStep::Start
        }
        (MemberStep::Start, _) => {
            standing::await_start(run, &mut turn.limit, member)?;
            MemberStep::Point
        }
        (MemberStep::Point, _) if is_owner => {
            return switch::run_on_switch(run, &mut turn.task, instance.map_or(member, |it| member.of(it)));
        }
        (MemberStep::Point, _) => return Ok(()),
    };
    std::mem::replace(turn, MemberTurn { step, ..MemberTurn::default() }).task.job.cancel(run.turn);
    run.turn.step_again();
    Err(Halt::Wait)
}

fn can_hand_over(run: &mut AttemptRun<'_, '_>, member: ServiceContext<'_>) -> PhaseResult<bool> {
    if !handover::shares_socket(run.turn, member) || shared::has_unshared_data(run)? {
        return Ok(false);
    }
    let warning = handover::prospect(run.turn, member).ok_or(Halt::Wait)?.warning();
    if let Some(warning) = warning {
        run.say(format!("{}: {warning}", member.name));
    }
    Ok(warning.is_none())
}

/// Members that cannot do without `leaving` go down first, and come back in their turn. A service with copies stays up,
/// and so does a lead that has a candidate or has to be drained.
pub(super) fn hold_dependents(run: &mut AttemptRun<'_, '_>, leaving: &Name) {
    let (view, config) = (run.turn.view, run.service.config);
    let is_alone =
        |name: &Name| config.with_siblings(name).iter().all(|it| it == name || view.is_stopped(it));
    let runs =
        |name: &Name| view.instance(name).is_some() && config.services.get(name).is_some_and(|it| !it.task);
    if !is_alone(leaving) || !runs(leaving) {
        return;
    }
    for dependent in dependencies::all_dependents(config, leaving).filter(|it| runs(it) && is_alone(it)) {
        let has_turn_to_come = match run.attempt.is_lead(dependent) {
            true => {
                run.attempt.way() == Some(Way::StopAndSwitch)
                    && run.update.drain.is_none()
                    && run.service.slot != run.goal().slot
            }
            false => stage_of(run, dependent) == Some(Replacement::Waiting),
        };
        if has_turn_to_come && run.members().contains(dependent) {
            run.request_for(dependent, Want::KeepDown);
        }
    }
}

/// The members that have had their turn, but for the lead.
pub(super) fn moved<'a>(run: &AttemptRun<'_, 'a>) -> Vec<ServiceContext<'a>> {
    let others = run.members().iter().filter(|it| !run.attempt.is_lead(it) && has_had_turn(run, it));
    others.filter_map(|it| run.turn.context(it)).collect()
}

/// Every member has a turn on the way back. One that had none on the way out has nothing to do in it.
pub(super) fn turn_back(run: &mut AttemptRun<'_, '_>) {
    if let Some(rollout) = &mut run.attempt.rollout {
        rollout.began = run.turn.now;
        rollout.copies.iter_mut().for_each(|it| it.stage = Replacement::Waiting);
    }
}

/// The way back ends early, because the lead cannot start for now. The release that has failed must not stay for that.
pub(super) fn send_back_at_once(run: &mut AttemptRun<'_, '_>) {
    let failed = run.attempt.target.as_ref().filter(|_| run.attempt.is_returning()).map(|it| it.id.folder());
    for name in run.members() {
        if failed.is_some()
            && name != run.service.name
            && run.turn.instance(name).is_some_and(|it| it.slot == failed)
        {
            run.request_for(name, Want::Restart);
        }
    }
}

/// Takes down every member but the lead. A task that has ended keeps its result.
pub(super) fn stop_all(run: &mut AttemptRun<'_, '_>) -> Vec<Name> {
    let others = super::present_members(run.service.config, run.name, run.own);
    let others =
        Vec::from_iter(others.filter(|it| *it != run.service.name && !run.attempt.is_restart()).cloned());
    for name in &others {
        if matches!(run.turn.copy(name).run, Run::Running(_) | Run::Preflight { .. }) {
            run.request_for(name, Want::KeepDown);
        }
    }
    others
}

pub(super) fn release_all(run: &mut AttemptRun<'_, '_>) {
    let reason = Reason::Rollback { attempt: run.attempt.order.id };
    for name in super::present_members(run.service.config, run.name, run.own) {
        run.turn.tell(name, Remark::Release(reason.clone()));
    }
}
