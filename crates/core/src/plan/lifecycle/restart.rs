//! The restart rule. Whether a service deserves a restart, and whether it has budget, are asked apart.

use super::transitions::{book, enter, restart_at, restart_planned};
use super::{handover, runs, successor};
use crate::config::context::ServiceContext;
use crate::config::service::Policy;
use crate::model::budget::{Budget, Spent};
use crate::model::copy::{Crash, Instance, Run, Settings};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Topic};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::volatile::InstanceHealth;
use crate::plan::facts::Fact;
use crate::plan::health::SHORTEST_PLANNED_RUN;
use crate::plan::lifecycle::priority::Claim;
use crate::plan::notices::{LastFailure, Notice, WarmRestartEnd};
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{dependencies, health};

/// A service that asks for more restarts than this in its `window` is looping.
const MOST_REQUESTS: usize = 20;

/// The main process is gone.
pub(super) fn ended(turn: &mut Turn<'_>, context: ServiceContext<'_>, instance: &Instance, exit: Exit) {
    let name = context.name;
    // It may have done its work, and a second run may do harm.
    let is_in_doubt = context.service.task && exit == Exit::Unknown;
    let deserves_restart = context.service.restarts_after(&exit) && !is_in_doubt;
    if deserves_restart && turn.seen.left_to_tmux.contains(&instance.id) {
        return left_to_tmux(turn, context);
    }
    let fault = match is_in_doubt {
        true => {
            Fault::new(Kind::CannotTell, "cannot tell: the task has ended, and the record of how is lost")
        }
        false => health::death(turn, context, instance, &exit),
    };
    let failed = deserves_restart || !exit.is_success();
    if failed {
        let crash =
            Crash { at: turn.clock.stamp(), exit: exit.clone(), after: health::run_time(turn, instance) };
        book(turn, name, |it| it.last_crash = Some(Box::new(crash)));
        turn.incident(name, Topic::Outage).open(fault.clone());
        super::supervise::record_fault(turn, name, instance.id, &fault);
    }
    if deserves_restart {
        return fail(turn, context, fault);
    }
    if context.service.is_job() && !failed {
        turn.emit(name, EventKind::RunEnded { took: health::run_time(turn, instance) });
    } else if !context.service.is_job() && !is_in_doubt {
        turn.emit(name, EventKind::Exited { exit: exit.clone() });
    }
    enter(turn, name, Run::Exited { exit, spec: instance.spec }, Reason::Leftovers);
    if failed && context.service.is_scheduled() {
        runs::page_about_run(turn, context, &fault);
    } else if is_in_doubt {
        let headline =
            format!("tickwarden cannot tell whether {name} has done its work, and does not run it again");
        turn.incident(name, Topic::Outage).page_with_log(headline, format!("start {name}"), name);
    } else if failed {
        page_about_service(turn, name, "it ended, and its policy is never to restart it", "start");
    } else {
        turn.incident(name, Topic::Outage).close();
    }
}

/// Each further try would add another copy of the program, and no stop could reach any of them.
fn left_to_tmux(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    let detail = "its command has left the program to a tmux server, where it cannot be watched or stopped; \
                  end it there, and run it without tmux, or with `tmux -L NAME` and `forking = true`";
    let (name, fault) = (context.name, Fault::new(Kind::LeftToTmux, detail));
    turn.incident(name, Topic::Outage).open(fault.clone()).emit(EventKind::Finding(fault.clone()));
    leave_down(turn, context, fault);
    let headline =
        format!("{name} is not supervised: it has left its program to tmux, and is not started again");
    turn.incident(name, Topic::Outage).page(headline, format!("status {name}"), FollowUp::Remind);
}

/// A run that has reached its planned end is as good as a stable one, however short.
pub(super) fn ended_as_planned(turn: &mut Turn<'_>, name: &Name, instance: &Instance) {
    let exit = turn.seen.exits.get(&instance.id).cloned().unwrap_or(Exit::Unknown);
    turn.emit(name, EventKind::PlannedExit { exit });
    book(turn, name, |it| it.restarts.settle());
    // One that has failed every look from its start has done no work, however it ends.
    let has_beaten = |tally: &InstanceHealth| tally.beats.as_ref().is_some_and(|it| it.last.is_some());
    let is_probed = turn.config.services.get(name).is_some_and(|it| it.is_probed());
    let has_worked =
        !is_probed || instance.ready.is_some() || turn.tally(instance.id).is_some_and(has_beaten);
    let tally = turn.tally(instance.id).filter(|it| instance.ready.is_none() && !has_beaten(it));
    match tally.and_then(|it| {
        it.fault.clone().or(it.awaiting.as_ref().map(|cause| Fault::new(Kind::ProbeFailed, cause)))
    }) {
        Some(fault) => super::overdue::note_crash(turn, name, fault),
        // No look has seen it either way.
        None if !has_worked => {}
        None => {
            book(turn, name, |it| it.unwell = None);
            turn.incident(name, Topic::Outage).close();
        }
    }
    restart_planned(turn, name, Reason::PlannedExit);
}

/// For the person who is paged about a worker that may only be recycling itself.
pub fn suggest_planned_exits(view: &View<'_>, name: &Name) -> Option<&'static str> {
    let crash = view
        .copy(name)
        .last_crash
        .as_ref()
        .filter(|it| it.at.at == view.now && it.after >= SHORTEST_PLANNED_RUN)?;
    match crash.exit {
        Exit::Code(0) => {
            Some("It exited with status 0. If it ends itself on purpose, set `planned_exits = [0]`.")
        }
        Exit::Unknown => Some(
            "If it ends itself on purpose, set `planned_exits = [0]`. Otherwise `record_exit = true` shows why it ends.",
        ),
        _ => None,
    }
}

/// In a handover the old instance is put back, and nothing counts against the copy.
pub(super) fn failed_to_start(turn: &mut Turn<'_>, context: ServiceContext<'_>, fault: Fault) {
    if !handover::cut_short(turn, context.name, WarmRestartEnd::Failed(fault.detail.clone())) {
        failed_otherwise(turn, context, fault);
    }
}

/// A failure that no look at a process has found, such as that of a start. It counts like a crash.
pub(super) fn failed_otherwise(turn: &mut Turn<'_>, context: ServiceContext<'_>, fault: Fault) {
    let copy = context.name.clone();
    let is_profiled = turn.instance(&copy).is_some_and(|it| turn.facts.is_profiled(&copy, it.id));
    if is_profiled || turn.facts.has(&copy, &Fact::OnTrial) {
        turn.announce(Notice::FailedOnTrial { copy, cause: fault.detail });
    } else if turn.is_claimed(&copy, Claim::Switch) {
        enter(turn, &copy, Run::Held, Reason::Failure(fault.clone()));
        turn.announce(Notice::LaunchFailed { copy, cause: fault.detail });
    } else {
        turn.incident(&copy, Topic::Outage).open(fault.clone()).emit(EventKind::Finding(fault.clone()));
        turn.list_finding(&copy, fault.clone());
        fail(turn, context, fault);
    }
}

/// Stops what is left of a failed copy, and restarts it if the budget allows.
pub(super) fn fail(turn: &mut Turn<'_>, context: ServiceContext<'_>, fault: Fault) {
    let (name, now, mut budget) = (context.name, turn.now, context.service.budget());
    if context.service.is_job() && context.service.restart == Policy::Never {
        return runs::fail_for_good(turn, context, fault);
    }
    turn.incident(name, Topic::Outage).capture_log(name);
    super::overdue::note_crash(turn, name, fault.clone());
    let started = turn.instance(name).map_or(now, |instance| instance.started);
    let commit = turn.instance(name).and_then(|it| it.commit.clone());
    turn.announce(Notice::Crashed { copy: name.clone(), fault: fault.clone(), started, commit });
    let is_in_group = turn.config.parent(name).is_some();
    if is_in_group {
        // Its own count is kept for `status`, and limits it only if it has a `max_restarts`.
        budget.attempts = context.service.max_restarts.map_or(Budget::MOST_ATTEMPTS, |most| most.get());
    }
    let settings = Settings {
        config: context.settings_and_checks(),
        env_files: turn.instance(name).and_then(|it| it.env_files),
    };
    let mut restarts = restarts_under(turn, context, settings);
    let (wait, restart) = (restarts.spend(budget, now), restarts.count(budget, now));
    book(turn, name, move |it| (it.restarts, it.failed_with) = (restarts, Some(settings)));
    let Some(wait) = wait.filter(|_| !is_in_group) else {
        return hand_on(turn, context, fault, wait.is_some());
    };
    restart_at(turn, name, Reason::Failure(fault), now + wait);
    if !wait.is_zero() {
        turn.emit(name, EventKind::Backoff { wait, restart, of: budget.attempts });
    }
}

/// The restarts that count against a copy with these settings. Failures from before an edit say nothing about them.
pub(super) fn restarts_under(turn: &mut Turn<'_>, context: ServiceContext<'_>, now: Settings) -> Spent {
    let (name, record) = (context.name, turn.copy(context.name));
    let Some(then) = record.failed_with else { return record.restarts.clone() };
    let mut requests = record.requests.clone();
    // A program that rewrites its own env file must still run out of restarts.
    let is_edited = then.config != now.config
        || (then.env_files.zip(now.env_files).is_some_and(|(then, now)| then != now)
            && requests.spend_rate(Budget::rate(MOST_REQUESTS, context.service.budget().window), turn.now));
    if !is_edited {
        return record.restarts.clone();
    }
    book(turn, name, |it| (it.restarts, it.requests, it.failed_with) = (Spent::default(), requests, None));
    turn.announce(Notice::FailuresForgiven(name.clone()));
    Spent::default()
}

/// Leaves a failure to the copy's group, or to the features that can still try something. It is decided in this run.
pub(super) fn hand_on(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    fault: Fault,
    is_within_own_budget: bool,
) {
    let copy = context.name.clone();
    enter(turn, &copy, Run::Held, Reason::Failure(fault.clone()));
    turn.announce(match turn.config.parent(&copy) {
        Some(_) => Notice::MemberFailed { copy, fault, is_within_own_budget },
        None => Notice::OutOfRestarts(LastFailure { copy, fault, is_to_blame: true }),
    });
}

pub fn hear(turn: &mut Turn<'_>, notice: &Notice) {
    let Notice::NotRescued(LastFailure { copy, fault, .. }) = notice else { return };
    let Some(context) = turn.context(copy).filter(|_| turn.config.parent(copy).is_none()) else { return };
    let gave_up =
        EventKind::GaveUp { restarts: turn.copy(copy).restarts.count(context.service.budget(), turn.now) };
    let retry =
        context.service.retry_after.map(|wait| format!("; it tries again in {wait}")).unwrap_or_default();
    let (why, hint) = (format!("{gave_up}{retry}"), suggest_planned_exits(turn, copy));
    leave_down(turn, context, fault.clone());
    if context.service.is_scheduled() {
        turn.incident(copy, Topic::Outage).emit(gave_up);
        return runs::page_about_run(turn, context, fault);
    }
    turn.incident(copy, Topic::Outage).emit(gave_up).attach_evidence("Hint", hint.unwrap_or_default());
    page_about_service(turn, copy, &why, "start");
}

pub(super) fn leave_down(turn: &mut Turn<'_>, context: ServiceContext<'_>, fault: Fault) {
    enter(
        turn,
        context.name,
        Run::GaveUp { fault: fault.clone(), at: turn.now, spec: context.spec() },
        Reason::Failure(fault),
    );
}

/// Something that tickwarden must not touch is in the way. Waiting costs no budget, and the service
/// recovers as soon as it can; a person is told once the budget would have run out.
pub(super) fn obstructed(turn: &mut Turn<'_>, context: ServiceContext<'_>, fault: Fault) {
    let (name, is_unknown) = (context.name, fault.kind == Kind::CannotTell);
    let lasted = turn.open_incident(name, &Topic::Outage).map(|it| it.downtime(turn.now)).unwrap_or_default();
    turn.incident(name, Topic::Outage).open(fault);
    if lasted < context.service.patience() {
        return;
    }
    if is_unknown {
        let headline = format!("tickwarden cannot tell whether {name} runs, and leaves it alone");
        turn.incident(name, Topic::Outage).page(headline, format!("status {name}"), FollowUp::Remind);
    } else {
        page_about_service(turn, name, "something that tickwarden will not touch is in its way", "doctor");
    }
}

/// `command` is the subcommand that a person would run next on this service.
pub fn page_about_service(turn: &mut Turn<'_>, name: &Name, why: &str, command: &str) {
    turn.incident(name, Topic::Outage).page_with_log(
        format!("{name} is down: {why}"),
        format!("{command} {name}"),
        name,
    );
}

pub(super) fn start_afresh(turn: &mut Turn<'_>, name: &Name, reason: Reason) {
    turn.announce(Notice::StartedAfresh { copy: name.clone(), reason: reason.clone() });
    book(turn, name, |it| it.restarts = Spent::default());
    restart_planned(turn, name, reason);
}

pub(super) fn restart_on_request(turn: &mut Turn<'_>, context: ServiceContext<'_>, note: String) {
    let (name, window) = (context.name, context.service.budget().window);
    if dependencies::missing(turn, name).is_some() {
        return;
    }
    match successor::can_start_as_it_is(turn, context) {
        Some(Err(cause)) if turn.living_instance(name).is_some() => {
            return successor::hold_edit(turn, name, &cause);
        }
        Some(_) => {}
        None => return,
    }
    let mut requests = turn.copy(name).requests.clone();
    if requests.spend_rate(Budget::rate(MOST_REQUESTS, window), turn.now) {
        book(turn, name, |it| it.requests = requests);
        return restart_planned(turn, name, Reason::Requested { note });
    }
    let detail = format!("it asked for more than {MOST_REQUESTS} restarts in {window}");
    failed_otherwise(turn, context, Fault::new(Kind::RestartLoop, detail));
}
