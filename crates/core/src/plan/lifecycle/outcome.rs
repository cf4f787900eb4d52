//! Books what came of the actions.

use super::transitions::{self, amend, transition};
use super::{handover, restart, start};
use crate::config::context::ServiceContext;
use crate::model::action::Outcome;
use crate::model::copy::Settings;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::unit_settings;
use crate::plan::incidents::IncidentChange;
use crate::plan::lifecycle::transitions::Transition;
use crate::plan::notices::{Notice, WarmRestartEnd};
use crate::plan::turn::Turn;

pub fn book(turn: &mut Turn<'_>, outcome: Outcome) {
    match outcome {
        Outcome::Launched {
            service,
            instance,
            leader: Ok(leader),
            env_files,
            no_unit,
            unenforced,
            own_socket,
        } => {
            if let Some(cause) = &no_unit {
                turn.warn(&service, format!("it was started directly, without a unit: {cause}"));
            }
            if !unenforced.is_empty() {
                turn.warn(&service, unit_settings::not_in_force(&unenforced));
            }
            amend(turn, &service, instance, move |it| {
                (it.leader, it.env_files, it.no_unit, it.unenforced) =
                    (Some(leader), env_files, no_unit, unenforced);
                if let Some(sockets) = &mut it.sockets {
                    sockets.own = own_socket;
                }
            });
            turn.emit(&service, EventKind::Started { instance, pid: leader.pid });
            if let Some(context) =
                turn.context(&service).filter(|_| turn.copy(&service).failed_with.is_some())
            {
                restart::restarts_under(
                    turn,
                    context,
                    Settings { config: context.settings_and_checks(), env_files },
                );
            }
        }
        Outcome::Launched { service, instance, leader: Err(cause), .. } => {
            let cause = format!("cannot start: {cause}");
            if let Some(context) = unless_candidate(turn, &service, instance, &cause) {
                restart::failed_to_start(turn, context, Fault::new(Kind::StartFailed, cause));
            }
        }
        Outcome::Starved { service, instance, reason, cause } => {
            let cause = format!("it could not be launched: {cause}");
            if let Some(context) = unless_candidate(turn, &service, instance, &cause) {
                let counted = matches!(reason, Reason::Failure(_)).into();
                transitions::book(turn, &service, move |it| {
                    it.total_restarts = it.total_restarts.saturating_sub(counted)
                });
                start::start_later(turn, context, reason, &cause);
            }
        }
        Outcome::Signalled { family, processes, signal } => {
            for (name, record) in turn.copies() {
                for stop in record.stopping.iter().filter(|stop| stop.instance.id == family) {
                    let mut stop = stop.clone();
                    stop.progress.book_signal(stop.instance.stop, &processes, signal, turn.now);
                    transition(turn, name, Transition::Stop(stop));
                }
            }
        }
        Outcome::Duty { subject, duty, result } => crate::plan::duties::report(turn, &subject, duty, result),
        Outcome::Warning { service, warning } => turn.warn(&service, warning),
        Outcome::LogCaptured { incident, lines, explanation } => {
            turn.incident(&Name::tickwarden(), Topic::Outage).change(IncidentChange::LogCaptured {
                incident,
                lines,
                explanation,
            });
        }
    }
}

/// A candidate that could not be launched is dropped, and whoever has asked for it is told.
fn unless_candidate<'a>(
    turn: &mut Turn<'a>,
    copy: &Name,
    instance: Mark,
    cause: &str,
) -> Option<ServiceContext<'a>> {
    if turn.copy(copy).beside.as_ref().is_none_or(|it| it.id != instance) {
        return turn.context(copy);
    }
    if !handover::cut_short(turn, copy, WarmRestartEnd::Failed(cause.to_owned())) {
        transition(turn, copy, Transition::RetireBeside(Reason::Leftovers));
        turn.announce(Notice::LaunchFailed { copy: copy.clone(), cause: cause.to_owned() });
    }
    None
}
