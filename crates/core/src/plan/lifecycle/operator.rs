//! `start`, `stop`, `restart` and the holds.

use super::requests::lift_stop;
use super::transitions::{enter, wish};
use super::{external, successor};
use crate::config::context::ServiceContext;
use crate::config::external::Verb;
use crate::model::copy::Run;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::wishes::{HoldKind, Stopper, Until};
use crate::plan::lifecycle::priority::{Asker, Claim};
use crate::plan::lifecycle::requests::Want;
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::{dependencies, health};

/// Fails if the request may not be made now for this copy, which is one of `all`. `None` until its questions are answered.
pub fn vet(
    turn: &mut Turn<'_>,
    verb: Verb,
    context: ServiceContext<'_>,
    all: &[Name],
    force: bool,
) -> Option<Result<(), Problem>> {
    let name = context.name;
    let refuse =
        |why: &str, hint: String| Some(Err(Problem::bad(format!("cannot {verb} {name}: {why}")).hint(hint)));
    if turn.known_context(name).is_none() {
        let cause = successor::why_release_is_unknown(turn, name)?;
        // A stop needs no release.
        return Some(if verb == Verb::Stop { Ok(()) } else { Err(cause) });
    }
    if let Some(external) = &context.service.external {
        // An external service must be found before it can be stopped, or left running.
        if verb != Verb::Stop {
            external::track(turn, context)?;
        } else if external.control(Verb::Stop).is_none() && external.matching.is_none() {
            return refuse("it has no `stop` command", "`tickwarden pause` keeps ticks off it".into());
        } else {
            external::track_any(turn, context)?;
        }
    }
    if let Err(denial) = turn.may(name, Asker::Operator)
        && verb != Verb::Stop
        && (verb == Verb::Restart || denial.to == Claim::Renamed)
    {
        return Some(Err(denial.problem(format!("{verb} {name}"))));
    }
    if verb != Verb::Restart {
        return Some(Ok(()));
    }

    // A guard is asked only about a copy that runs, so this stop is the later request.
    if turn.is_stopped(name) && turn.seen.answers.busy.contains_key(name) {
        return refuse("it was stopped while its guard was asked", format!("run `tickwarden start {name}`"));
    }
    let is_running = turn.instance(name).or(turn.copy(name).predecessor()).is_some();
    if is_running && turn.has_lost_release(context) {
        return refuse(
            "it has no release to start from",
            format!("it was left running; run `tickwarden update start {name}`"),
        );
    }
    if force || !is_running {
        return Some(Ok(()));
    }
    if let Some(cause) = turn.facts.failed_edit(name) {
        return refuse(
            &format!("its edited settings have failed: {cause}"),
            "it was left running; correct the config, or use --force".into(),
        );
    }
    let has_failed_edit = |it: &&Name| turn.facts.failed_edit(it).is_some() && turn.instance(it).is_some();
    if let Some(other) = dependencies::all_dependents(turn.config, name).find(has_failed_edit) {
        return refuse(
            &format!("{other} would be restarted too, and its edited settings have failed"),
            "it was left running; correct the config, or use --force".into(),
        );
    }
    if health::is_busy(turn, context)? {
        return refuse("its guard says that it is busy", "try later, or use --force".into());
    }
    if let Some(other) = dependencies::stuck(turn, name).find(|other| !all.contains(other)) {
        return refuse(
            &format!("{other}, which it depends on, is down"),
            format!("it was left running; run `tickwarden start {other}` first"),
        );
    }
    match successor::can_start_as_it_is(turn, context)? {
        Err(cause) => refuse(&cause, "it was left running".into()),
        Ok(()) => Some(Ok(())),
    }
}

/// A copy that is down gets a fresh budget. `start` leaves one alone that runs.
pub fn start_by_hand(turn: &mut Turn<'_>, name: &Name, verb: Verb) {
    let Ok(permit) = turn.may(name, Asker::Operator) else {
        // The update that is on its way back starts it, now that it is wanted again.
        return lift_stop(turn, name);
    };
    // Its old instance serves, and its new one is on the way.
    if verb == Verb::Start && turn.copy(name).predecessor().is_some_and(|it| turn.is_alive(it)) {
        return;
    }
    let want = match (turn.living_instance(name), verb) {
        _ if matches!(turn.copy(name).run, Run::AwaitingExternalStart { .. }) => Want::TakeOver,
        (Some(_), Verb::Restart) => Want::Restart,
        (Some(_), Verb::Start | Verb::Stop) => Want::TakeOver,
        (None, _) => {
            turn.announce(Notice::Wanted {
                copy: name.clone(),
                had_given_up: matches!(turn.copy(name).run, Run::GaveUp { .. }),
            });
            Want::FreshStart
        }
    };
    turn.request(permit, want, Reason::Operator);
}

/// For a copy that only a `start` with its name runs. A job that was stopped goes back to its schedule.
pub fn pass_over(turn: &mut Turn<'_>, name: &Name) {
    let why = if turn.is_stopped(name) && turn.config.services.get(name).is_some_and(|it| !it.autostart) {
        format!("it has `autostart = false`; `tickwarden start {name}` starts it")
    } else {
        if turn.is_stopped(name) {
            turn.emit(name, EventKind::Request { command: Verb::Start.to_string() });
            lift_stop(turn, name);
            enter(turn, name, Run::Idle, Reason::Operator);
        }
        format!("it runs at its times; `tickwarden start {name}` runs it now")
    };
    turn.emit(name, EventKind::Skipped { why });
}

pub fn stop_by_hand(turn: &mut Turn<'_>, name: &Name) -> Result<(), Problem> {
    let is_caller = turn.copy(name).instances().any(|it| turn.seen.caller == Some(it.id));
    let by = if is_caller { Stopper::Itself } else { Stopper::Operator };
    let permit = turn.may(name, Asker::Stop).map_err(|denial| denial.problem(format!("stop {name}")))?;
    turn.request(permit, Want::Stop(by), Reason::Operator);
    if is_caller && turn.stopper(name).is_none_or(|earlier| earlier == Stopper::Itself) {
        // The `start` that was meant to follow dies with the service.
        let detail = "one of its own processes ran `tickwarden stop`; to come back, it must run `tickwarden restart` instead";
        let headline = format!("{name} has stopped itself, and stays down");
        turn.incident(name, Topic::OwnStop).report_finding(Fault::new(Kind::StoppedItself, detail)).page(
            headline,
            format!("start {name}"),
            FollowUp::Resolve,
        );
    } else {
        turn.incident(name, Topic::OwnStop).close_by(Remedy::Stop);
    }
    // The end of the stop closes that one.
    match turn.open_incident(name, &Topic::Outage).is_some_and(|it| it.latest.kind == Kind::StopFailed) {
        true => _ = turn.incident(name, Topic::Outage).credit(Remedy::Stop),
        false => turn.incident(name, Topic::Outage).close_by(Remedy::Stop),
    }
    for topic in [Topic::Config, Topic::Build, Topic::Release, Topic::Memory] {
        turn.incident(name, topic).close_by(Remedy::Stop);
    }
    Ok(())
}

/// Places a pause or a silence, or with no `until` lifts it. No subjects means everything.
pub fn place_hold(turn: &mut Turn<'_>, kind: HoldKind, subjects: &[Name], until: Option<Until>) {
    let holders = Vec::from_iter(subjects.iter().map(|name| turn.config.holder(name)));
    wish(turn, move |wishes| wishes.holds_mut(kind).set(&holders, until));
}
