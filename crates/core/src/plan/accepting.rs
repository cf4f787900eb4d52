//! Finds out whether an instance with `listen` accepts connections. Until it does, it is not ready.
//!
//! A connection that is accepted on its own socket proves that. A program that serves only the shared socket has to be
//! judged by that one, where another instance may be the one that answers.

use super::health::{HealthVerdict, is_in_grace};
use super::lifecycle::Remark;
use super::listening::LONGEST_GAP;
use crate::config::context::ServiceContext;
use crate::model::copy::{Instance, Listened};
use crate::model::finding::{Fault, Kind};
use crate::model::socket::{Accepted, AcceptsOn, Separation, Sockets};
use crate::model::time::Span;
use crate::model::volatile::{InstanceHealth, Listening};
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// How long a start is taken to last when nothing can show its end.
const UNSEEN_START: Span = Span::secs(5);
const GENERAL_ADVICE: &str = "it must take descriptor 3, and a script must start it with `exec`; \
                              for a program that cannot, write `port` in place of `listen`";

pub(super) fn follow(
    turn: &mut Turn<'_>,
    context: ServiceContext<'_>,
    instance: &Instance,
    sockets: &Sockets,
    tally: &mut InstanceHealth,
) -> HealthVerdict {
    let (name, now) = (context.name, turn.now);
    if turn.seen.separated.get(&instance.id) == Some(&Separation::LostFile) {
        let detail = "no client can reach it, because the file of its socket has been removed or replaced";
        return HealthVerdict::Failed(Fault::new(Kind::NotListening, detail));
    }
    let accepts_on = match (turn.seen.accepted.get(&instance.id), sockets.accepts_on) {
        (_, Some(AcceptsOn::Own)) => return HealthVerdict::Well,
        (Some(Accepted::OnOwn), _) => AcceptsOn::Own,
        (_, Some(AcceptsOn::SharedOnly)) => return HealthVerdict::Well,
        (None, None) => return HealthVerdict::Undecided,
        (Some(Accepted::Unknown(cause)), None) => return HealthVerdict::Unknown(cause.clone()),
        (Some(Accepted::OnShared), None) if sockets.own.is_none() || is_the_one(turn, context, instance) => {
            AcceptsOn::SharedOnly
        }
        (Some(_), None) if is_in_grace(turn, context, instance) => {
            (tally.awaiting, tally.last_probe) =
                (Some("it does not accept connections yet".into()), Some(now));
            return HealthVerdict::Undecided;
        }
        (Some(_), None) => {
            let since = if let Some(Listening::NotSince(since)) = tally.listening { since } else { now };
            (tally.listening, tally.last_probe) = (Some(Listening::NotSince(since)), Some(now));
            let detail = format!(
                "it does not accept connections on the socket from `listen`{}",
                advice(turn, context)
            );
            let fault = Fault::new(Kind::NotListening, detail);
            return if now - since >= LONGEST_GAP {
                HealthVerdict::Failed(fault)
            } else {
                HealthVerdict::Unwell(fault)
            };
        }
    };
    tally.listening = None;
    turn.tell(name, Remark::Accepts(instance.id, accepts_on));
    let is_as_configured = context.of(instance).spec() == instance.spec;
    match accepts_on {
        AcceptsOn::Own if sockets.shared.is_some() && is_as_configured => {
            let listened = Listened { command: context.command_alone(), after: now - instance.started };
            turn.tell(name, Remark::Listens(listened));
        }
        AcceptsOn::SharedOnly
            if context.service.health.is_some() && context.config.with_siblings(name).len() > 1 =>
        {
            turn.warn(name, "it serves only the shared socket, so any copy may answer its probe".into());
        }
        AcceptsOn::Own | AcceptsOn::SharedOnly => {}
    }
    HealthVerdict::Well
}

/// Whether an answer on the shared socket is to be taken for this instance's.
fn is_the_one(view: &View<'_>, context: ServiceContext<'_>, instance: &Instance) -> bool {
    let may_have_answered = |other: &Instance| {
        other.id != instance.id
            && other.shared_socket() == instance.shared_socket()
            && view.is_alive(other)
            && (other.accepts_on().is_some()
                || view.seen.accepted.get(&other.id) != Some(&Accepted::OnShared))
    };
    let all = view.copies().values().flat_map(|it| it.instances());
    let others = Vec::from_iter(all.filter(|it| may_have_answered(it)));
    let has_run_for = |span: Span| view.now - instance.started >= span.min(context.service.startup_grace);
    match known_of_command(view, context) {
        _ if others.is_empty() => true,
        Some(AcceptsOn::Own) => false,
        // A new command most likely serves both sockets as the last did. It is believed only after a trial in private.
        None if others.iter().any(|it| it.accepts_on() == Some(AcceptsOn::Own)) => {
            view.copy(context.name).beside.is_some() && has_run_for(context.service.startup_grace)
        }
        Some(AcceptsOn::SharedOnly) | None => has_run_for(UNSEEN_START),
    }
}

/// Which sockets this command serves. What runs now counts for more than the record.
fn known_of_command(view: &View<'_>, context: ServiceContext<'_>) -> Option<AcceptsOn> {
    let siblings = || context.config.with_siblings(context.name).iter();
    let of_sibling = |name| {
        let instance = view.instance(name).filter(|it| !it.is_private())?;
        (view.context(name)?.spec() == instance.spec).then_some(())?;
        let is_seen_now = view.seen.accepted.get(&instance.id) == Some(&Accepted::OnOwn);
        instance.accepts_on().or(is_seen_now.then_some(AcceptsOn::Own))
    };
    let running = Vec::from_iter(siblings().filter_map(of_sibling));
    let serves_own = running.contains(&AcceptsOn::Own) || (running.is_empty() && has_taken_it(view, context));
    if serves_own { Some(AcceptsOn::Own) } else { running.first().copied() }
}

fn has_taken_it(view: &View<'_>, context: ServiceContext<'_>) -> bool {
    let mut records =
        context.config.with_siblings(context.name).iter().filter_map(|it| view.copy(it).listened);
    records.any(|it| it.command == context.command_alone())
}

/// For an instance that has ended before it accepted anything. A program that ignores the socket finds its port taken.
pub(super) fn advice_after_end(view: &View<'_>, context: ServiceContext<'_>, instance: &Instance) -> String {
    let has_not_accepted = instance.sockets.as_ref().is_some_and(|it| it.accepts_on.is_none());
    match context.command().filter(|_| has_not_accepted).map(|it| (it.socket_advice(), it.is_node())) {
        Some((Some(advice), _)) => format!(" without the socket from `listen`; {advice}"),
        Some((None, false)) if !has_worked(view, context) => {
            format!("; if it found its port in use, {GENERAL_ADVICE}")
        }
        _ => String::new(),
    }
}

/// For an instance that runs and accepts nothing. Empty for a command that has taken the socket before.
fn advice(view: &View<'_>, context: ServiceContext<'_>) -> String {
    match context.command().map(|it| (it.socket_advice(), it.is_node())) {
        Some((Some(advice), _)) => format!("; {advice}"),
        _ if has_worked(view, context) => String::new(),
        Some((None, true)) => {
            "; a Node app must listen on PORT, which for a Unix socket is a path unless `env` sets it".into()
        }
        _ => format!("; {GENERAL_ADVICE}"),
    }
}

/// Whether this command has taken a socket, if only the shared one or in another release.
fn has_worked(view: &View<'_>, context: ServiceContext<'_>) -> bool {
    let mut siblings = context.config.with_siblings(context.name).iter().filter_map(|it| view.context(it));
    has_taken_it(view, context)
        || siblings.any(|copy| {
            view.copy(copy.name)
                .serving()
                .any(|it| it.accepts_on().is_some() && copy.of(it).spec() == it.spec)
        })
}
