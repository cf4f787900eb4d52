//! Starts a copy once nothing is in the way.
//!
//! Nothing starts while an earlier instance is still on its way out, so there is never a second one.

use super::transitions::{book, enter, restart_at, restart_planned, tally};
use super::{external, restart, runs, sockets};
use crate::config::context::ServiceContext;
use crate::model::action::{Action, Launch};
use crate::model::command::{Invocation, Output};
use crate::model::copy::{Instance, Run};
use crate::model::duty::Duty;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{Remedy, TimelineEntry, Topic};
use crate::model::job::{JobSlot, Work};
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::reason::Reason;
use crate::model::release::Role;
use crate::model::socket::{Exposure, Sockets};
use crate::model::time::{Moment, Span};
use crate::plan::dependencies::Blame;
use crate::plan::facts::Fact;
use crate::plan::jobs::{JobStatus, SHORTAGE_PAUSE, Terms};
use crate::plan::lifecycle::priority::Asker;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{dependencies, health, heartbeat};

pub fn bring_up(turn: &mut Turn<'_>, context: ServiceContext<'_>) {
    let (name, record) = (context.name, turn.copy(context.name));
    if record.likeness.is_none() || record.instance().is_none() {
        let (service, likeness) =
            (turn.config.service_of(name).clone(), turn.config.context(None, name).map(|it| it.likeness()));
        book(turn, name, move |it| (it.service, it.likeness) = (service, likeness));
    }
    if runs::drop_untimely_start(turn, context) {
        return;
    }
    let (reason, mut preflight) = match &record.run {
        Run::Due { reason, at } if turn.now >= *at => (reason.clone(), JobSlot::default()),
        Run::Blocked { reason, .. } => (reason.clone(), JobSlot::default()),
        Run::Preflight { reason, job } => (reason.clone(), *job),
        Run::AwaitingExternalStart { job, .. } if job.is_cut_short() => {
            (Reason::Interrupted, JobSlot::default())
        }
        Run::Due { .. }
        | Run::Running(_)
        | Run::AwaitingExternalStart { .. }
        | Run::Held
        | Run::Idle
        | Run::Stopped
        | Run::Exited { .. }
        | Run::GaveUp { .. } => return,
    };

    if !record.stopping.is_empty() || context.lacks_release() {
        return;
    }
    if !preflight.is_empty()
        && dependencies::missing(turn, name).is_some()
        && dependencies::stuck(turn, name).next().is_some()
    {
        // What it has found will be old by the time that dependency is back.
        return restart_planned(turn, name, reason);
    }
    if turn.may(name, Asker::start_for(&reason)).is_err() || dependencies::must_wait(turn, name, &reason) {
        return;
    }
    // It is asked before the preflight's result is collected, since that can be done only once.
    let Some(obstacle) = sockets::obstacle(turn, context) else { return };
    let terms = Terms::REPEATABLE.about(context.spec_with(&context.service.preflight));
    let began = preflight.job().map_or(turn.now, |job| job.started);
    let has_passed = match preflight.poll(turn, terms) {
        JobStatus::Due => matches!(record.run, Run::AwaitingExternalStart { .. }),
        JobStatus::Running => return,
        JobStatus::Done(_) => true,
        JobStatus::Outdated => {
            turn.emit(name, EventKind::Outdated { what: "preflight".into() });
            false
        }
        JobStatus::Failed(output) => return preflight_failed(turn, context, reason, began, &output),
    };
    let listener = context
        .port
        .filter(|_| context.service.external.is_none())
        .and_then(|port| Some((port, turn.seen.ports.get(&port)?)));
    if let Some((port, holder)) = listener {
        let conflict = health::port_conflict(turn, port, holder);
        return block(turn, context, reason, conflict);
    }
    if let Some(obstacle) = obstacle {
        let fault = sockets::fault(turn, context, &obstacle);
        return block(turn, context, reason, fault);
    }
    if let Some(fault) = lack_of_units(turn, context) {
        return block(turn, context, reason, fault);
    }
    let checks = preflight_checks(context);
    if has_passed || checks.is_empty() {
        return match &context.service.external {
            Some(external) => external::start(turn, context, external, reason),
            None => launch(turn, context, reason),
        };
    }
    let job = preflight.start(turn, terms, Work::Preflight(checks), context.service.preflight_timeout);
    enter(turn, name, Run::Preflight { reason: reason.clone(), job: preflight }, reason);
    turn.emit(name, EventKind::Preflight { job });
}

/// A service is never started without its limits and its sandbox.
pub(super) fn lack_of_units(view: &View<'_>, context: ServiceContext<'_>) -> Option<Fault> {
    let detail = "its `systemd` settings need a systemd timer, which `tickwarden install` sets up";
    (context.service.needs_unit() && view.seen.lacks_units).then(|| Fault::new(Kind::StartFailed, detail))
}

pub(super) fn preflight_checks(context: ServiceContext<'_>) -> Vec<Invocation> {
    let required = context.service.doctor.as_ref().filter(|doctor| doctor.required);
    let doctor = required.map(|_| context.config.own_command(&["doctor", context.name.as_str()]));
    doctor.into_iter().chain(context.service.preflight.as_ref().map(|it| context.invocation(it))).collect()
}

fn preflight_failed(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    reason: Reason,
    began: Moment,
    output: &Output,
) {
    let cause = format!("preflight {}", output.summary());
    if let Blame::Restarted(_) = dependencies::blame_since(turn, context.name, began) {
        turn.linger();
        restart_planned(turn, context.name, reason);
    } else if output.is_cut_short() {
        start_later(turn, context, reason, &cause);
    } else {
        restart::failed_to_start(turn, context, Fault::new(Kind::PreflightFailed, cause));
    }
}

pub(super) fn block(turn: &mut Turn<'_>, context: ServiceContext<'_>, reason: Reason, fault: Fault) {
    let name = context.name;
    restart::obstructed(turn, context, fault.clone());
    enter(turn, name, Run::Blocked { reason: reason.clone(), fault: fault.clone() }, reason);
    if !matches!(turn.copy(name).run, Run::Blocked { .. }) {
        turn.emit(name, EventKind::Finding(fault.clone()));
    }
    turn.list_finding(name, fault);
}

/// The record of an instance that starts at `started`.
pub(super) fn new_instance(context: ServiceContext<'_>, id: Mark, started: Moment) -> Instance {
    let service = context.service;
    Instance {
        id,
        leader: None,
        started,
        spec: context.spec(),
        port: context.port,
        sockets: service.listen.clone().map(|it| Sockets { shared: Some(it), own: None, accepts_on: None }),
        slot: context.slot,
        commit: None,
        code: None,
        external: service.external.is_some(),
        stop: service.stop_rule(),
        handed_over: false,
        depends_on: service.depends_on.to_vec(),
        spare: service.spare.to_vec(),
        has_stop_command: service.stop_command.is_some() && service.external.is_none(),
        is_of_a_job: service.is_job(),
        reloaded: None,
        unenforced: Vec::new(),
        env_files: None,
        no_unit: None,
        former_name: None,
        ready: (!service.is_probed()).then_some(started),
    }
}

/// Asks for a process. The record is saved before it exists, so that a kill in between leaves a
/// mark to look for.
pub(super) fn spawn(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    exposure: Exposure,
    reason: Reason,
) -> Instance {
    let (name, id) = (context.name, turn.new_mark(Purpose::Service(context.name)));
    let beats = heartbeat::before_first_beat(turn, name);
    if beats.is_some() {
        tally(turn, name, id, move |it| it.beats = beats);
    }
    turn.emit(name, EventKind::Start { instance: id, reason: reason.clone() });
    turn.act(Action::Launch(Launch {
        service: name.clone(),
        instance: id,
        invocation: main_for(turn, ServiceContext { instance: Some(id), ..context }, &reason)
            .with("TICKWARDEN_START_REASON", reason.code()),
        input: context.service.stdin,
        unit_settings: context.service.systemd.0.clone(),
        sockets: context.socket_order(exposure),
        role: if turn.copy(name).serving().next().is_some() { Role::Candidate } else { Role::Active },
        exit: context.exit_record(),
        stop: context.service.stop_rule(),
        stop_command: ServiceContext { instance: Some(id), ..context }.stop_command(),
        reason,
    }));
    let mut instance = new_instance(context, id, turn.now);
    if let Some(sockets) = instance.sockets.as_mut().filter(|_| exposure == Exposure::Private) {
        sockets.shared = None;
    }
    instance
}

/// The command that a start for `reason` runs.
pub(super) fn main_for(view: &View<'_>, context: ServiceContext<'_>, reason: &Reason) -> Invocation {
    match view.facts.profile(context.name).filter(|profile| *reason == Reason::Profile { id: profile.id }) {
        Some(profile) => context.main_in_profile(profile),
        None => context.main(),
    }
}

pub(super) fn book_start(turn: &mut Turn<'_>, context: ServiceContext<'_>, reason: &Reason) {
    let name = context.name;
    super::overdue::note_start(turn, context, reason);
    turn.incident(name, Topic::Outage).credit(Remedy::of(reason));
    match reason {
        Reason::ConfigChanged => note_change(turn, name, "an edit of its config".into()),
        Reason::Rebuilt => note_change(turn, name, "a new build".into()),
        Reason::Try { id } => note_change(turn, name, format!("the edit of try {id}")),
        Reason::Mode { mode } => note_change(turn, name, format!("the switch to the mode {mode}")),
        Reason::Failure(_) => book(turn, name, |it| it.total_restarts = it.total_restarts.saturating_add(1)),
        _ => {}
    }
}

pub(super) fn note_change(turn: &mut Turn<'_>, name: &Name, text: String) {
    let change = TimelineEntry { at: turn.wall(), text };
    let of_outage = change.clone();
    turn.incident(name, Topic::Outage).amend(|it| it.change = Some(of_outage));
    book(turn, name, |it| it.last_change = Some(Box::new(change)));
}

fn launch(turn: &mut Turn<'_>, context: ServiceContext<'_>, reason: Reason) {
    let name = context.name;
    // HEAD, if the tree is clean.
    let head = match context.service.git {
        None => Some(Ok(None)),
        Some(_) => turn.ask(Question::Checkout(name.clone()), |answers| {
            answers.current_look.checkouts.get(name).cloned()
        }),
    };
    let Some(head) = head else { return };
    let clean_head = head.clone().ok().flatten();
    let built = turn.facts.build(name).map(|build| build.code.as_ref());
    let commit = match built.map(|code| code.and_then(|it| it.commit.clone())) {
        // A mode runs the commit of its build, whatever HEAD is.
        Some(commit) if context.build().is_some() => commit,
        // `git.rebuild` may only install what the files in the tree need, so both must be of one commit.
        Some(commit) => commit.filter(|it| Some(it) == clean_head.as_ref()),
        None => clean_head.clone().filter(|_| context.rebuild().is_none()),
    };
    let code = built.map_or(clean_head.clone(), |code| code.map(|it| it.id().clone()));
    if context.service.git.is_some() && built.is_none() && head == Ok(None) {
        turn.announce(Notice::StartedOnEdits(name.clone()));
    }
    if let (None, Err(cause)) = (&commit, &head) {
        turn.warn(name, format!("this start will get no known-good tag: {cause}"));
    }
    if context.service.git.is_some() {
        crate::plan::duties::report(turn, name, Duty::Repository, head.clone().map(drop));
    }
    book_start(turn, context, &reason);
    let exposure =
        if turn.facts.has(name, &Fact::AwaitsSmoke) { Exposure::Private } else { Exposure::Public };
    let instance = Instance { commit, code, ..spawn(turn, context, exposure, reason.clone()) };
    turn.announce(Notice::Started { copy: name.clone(), instance: instance.id, reason, head: clean_head });
    enter(turn, name, Run::Running(instance), Reason::Leftovers);
}

/// A start was cut short too often, or has failed for a lack that is tickwarden's own. It costs no budget.
pub(super) fn start_later(turn: &mut Turn<'_>, context: ServiceContext<'_>, reason: Reason, cause: &str) {
    // Each try is journalled, so one that keeps failing is made less often.
    let lasted =
        turn.open_incident(context.name, &Topic::Blind).map(|it| it.downtime(turn.now)).unwrap_or_default();
    let pause = Span::millis(lasted.as_millis() / 10).clamp(SHORTAGE_PAUSE, Span::mins(1));
    restart_at(turn, context.name, reason, turn.now + pause);
    health::cannot_tell(turn, context, cause);
}

impl Asker {
    pub(in crate::plan) fn start_for(reason: &Reason) -> Asker {
        if reason.is_asked_for() { Asker::RequestedStart } else { Asker::Start }
    }
}
