//! Keeps an incident open for as long as a duty fails, and pages if that lasts.

use crate::model::duty::Duty;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Topic};
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::socket::Holding;
use crate::model::state::State;
use crate::model::time::Span;
use crate::plan::Scope;
use crate::plan::driver::Planner;
use crate::plan::turn::Turn;

/// Many such failures pass by themselves, and none is an outage.
const ALERT_AFTER: Span = Span::hours(1);

/// Whether `book` would change anything. A quiet tick does without the planner then.
pub fn is_news(state: &State, subject: &Name, duty: Duty, result: &Result<(), String>) -> bool {
    result.is_err() != state.open_incidents(subject).any(|it| it.topic == Topic::Duty(duty))
}

pub fn book(planner: &mut Planner<'_>, subject: &Name, duty: Duty, result: Result<(), String>) {
    planner.run(|turn| report(turn, subject, duty, result));
}

pub(super) fn report(turn: &mut Turn<'_>, subject: &Name, duty: Duty, result: Result<(), String>) {
    let incident = turn.incident(subject, Topic::Duty(duty));
    match result {
        Ok(()) => incident.close(),
        Err(cause) => {
            _ = incident.report_finding(Fault::new(Kind::UpkeepFailed, format!("{}: {cause}", duty.loss())))
        }
    }
}

pub(super) fn review(turn: &mut Turn<'_>) {
    for incident in turn
        .incidents()
        .iter()
        .filter(|it| it.is_open() && *turn.view.scope == Scope::All)
        .collect::<Vec<_>>()
    {
        let (Topic::Duty(duty), subject) = (&incident.topic, &incident.subject) else { continue };
        if is_over(turn, subject, *duty) {
            report(turn, subject, *duty, Ok(()));
        } else if incident.downtime(turn.now) >= ALERT_AFTER && !incident.is_paged() {
            let headline = if *subject == Name::tickwarden() {
                duty.loss().into()
            } else {
                format!("{subject}: {}", duty.loss())
            };
            turn.incident(subject, incident.topic.clone()).page(headline, "doctor".into(), FollowUp::Resolve);
        }
    }
}

/// For the duties that no tick would otherwise try again, and those that have left the config.
fn is_over(turn: &mut Turn<'_>, name: &Name, duty: Duty) -> bool {
    let (config, service) = (turn.config, turn.config.services.get(name));
    match duty {
        Duty::Repository | Duty::Tag if service.is_none_or(|it| it.git.is_none()) => true,
        Duty::Repository => {
            turn.ask(Question::Checkout(name.clone()), |it| {
                Some(it.current_look.checkouts.get(name)?.is_ok())
            }) == Some(true)
        }
        Duty::Guard => {
            match turn.context(name).filter(|it| it.service.guard().is_some() && !turn.is_stopped(name)) {
                Some(context) => {
                    super::health::is_busy(turn, context) == Some(false)
                        && turn.seen.answers.busy.contains_key(name)
                }
                None => true,
            }
        }
        Duty::Links => service.is_none_or(|it| it.update.is_none()),
        Duty::Socket => {
            let address = turn.instance(name).and_then(|it| it.shared_socket());
            address.is_none_or(|it| turn.seen.sockets.get(it) == Some(&Holding::Held))
        }
        Duty::LogOutput => turn.is_stopped(name),
        Duty::Samples => config.services.values().all(|it| it.memory.is_none()),
        Duty::Exports => config.metrics.textfile.is_none() && config.api.public_dir.is_none(),
        Duty::Tag
        | Duty::LogCap
        | Duty::Journal
        | Duty::LastGoodConfig
        | Duty::Installation
        | Duty::FallbackTimer => false,
    }
}
