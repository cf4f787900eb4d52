//! Follows the port of an instance that has no probe. It is the only sign that an app hangs at its start, or has died
//! under a wrapper that lives on.

use super::health::HealthVerdict;
use super::lifecycle::Remark;
use crate::config::context::ServiceContext;
use crate::config::service::Service;
use crate::model::copy::{Instance, Listened};
use crate::model::finding::{Fault, Kind};
use crate::model::observation::{Listener, Question};
use crate::model::time::Span;
use crate::model::volatile::{InstanceHealth, Listening};
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// A server that restarts itself closes its port for a moment.
pub(super) const LONGEST_GAP: Span = Span::secs(3);
/// What an earlier start took is known only to the next look, which may have come days later.
const LONGEST_START: Span = Span::mins(10);

fn followed_port(service: &Service, instance: &Instance) -> Option<u16> {
    instance.port.filter(|_| service.health.is_none() && !instance.external && !service.task)
}

/// Whether an instance passes for well only because it may yet listen, or is not known to need to.
pub(super) fn is_unproven(view: &View<'_>, service: &Service, instance: &Instance) -> bool {
    followed_port(service, instance).is_some()
        && !matches!(
            view.tally(instance.id).and_then(|it| it.listening),
            Some(Listening::Yes | Listening::Datagrams)
        )
}

pub(super) fn follow(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    tally: &mut InstanceHealth,
) -> HealthVerdict {
    let (now, service, age) = (turn.now, context.service, turn.now - instance.started);
    let Some(port) = followed_port(service, instance) else {
        tally.listening = None;
        return HealthVerdict::Well;
    };
    let record = turn.copy(context.name).listened;
    let is_edited = || context.of(instance).spec() != instance.spec;
    let since = match (turn.seen.ports.get(&port), tally.listening) {
        (Some(Listener::Family(_) | Listener::Unknown), before) => {
            let is_first_look = !matches!(before, Some(Listening::Yes | Listening::NotSince(_)));
            if (is_first_look || record.is_none()) && !is_edited() {
                note_start(turn, context, record, age);
            }
            tally.listening = Some(Listening::Yes);
            return HealthVerdict::Well;
        }
        (Some(Listener::Stranger(_) | Listener::Shared), _) | (None, Some(Listening::Datagrams)) => {
            return HealthVerdict::Well;
        }
        (None, Some(Listening::Yes)) => now,
        (None, Some(Listening::NotSince(since))) => since,
        (None, None | Some(Listening::Expected | Listening::Never)) => {
            return match record.filter(|it| it.command == context.command_alone()) {
                Some(earlier) => await_port(turn, context, port, age, earlier, tally),
                None if age < service.startup_grace => HealthVerdict::Well,
                None => {
                    if let Some(is_bound) =
                        turn.ask(Question::DatagramPort(port), |it| it.datagram_ports.get(&port).copied())
                    {
                        tally.listening =
                            Some(if is_bound { Listening::Datagrams } else { Listening::Never });
                    }
                    HealthVerdict::Well
                }
            };
        }
    };
    tally.listening = Some(Listening::NotSince(since));
    if now - since >= LONGEST_GAP {
        HealthVerdict::Failed(fault(port))
    } else {
        HealthVerdict::Unwell(fault(port))
    }
}

/// The slowest start of a command is kept, so that most starts write nothing.
fn note_start(turn: &mut Turn<'_>, context: ServiceContext<'_>, record: Option<Listened>, after: Span) {
    let (command, after) = (context.command_alone(), after.min(LONGEST_START));
    if record.is_none_or(|it| it.command != command || after > it.after.times(2)) {
        turn.tell(context.name, Remark::Listens(Listened { command, after }));
    }
}

/// A program that has always needed longer than its `startup_grace` is not restarted for that.
fn await_port(
    view: &View<'_>,
    context: ServiceContext<'_>,
    port: u16,
    age: Span,
    earlier: Listened,
    tally: &mut InstanceHealth,
) -> HealthVerdict {
    let grace = context.service.startup_grace;
    (tally.listening, tally.last_unwell) = (Some(Listening::Expected), Some(view.now));
    if age < grace {
        tally.awaiting = Some(format!("nothing listens on port {port} yet"));
        HealthVerdict::Undecided
    } else if age < grace.max(earlier.after.times(3).min(LONGEST_START)) + LONGEST_GAP {
        HealthVerdict::Unwell(fault(port))
    } else {
        HealthVerdict::Failed(fault(port))
    }
}

fn fault(port: u16) -> Fault {
    Fault::new(Kind::NotListening, format!("nothing listens on port {port}, although its main process lives"))
}
