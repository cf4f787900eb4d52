//! `reload` and `signal`: telling a running program something, without a restart.
//!
//! Neither starts or stops anything, so neither waits for an update or a pause.

use std::collections::BTreeMap;

use super::or_refuse;
use crate::config::Config;
use crate::config::context::ServiceContext;
use crate::model::copy::SentSignal;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::process::Signal;
use crate::model::process_tree::ProcessTree;
use crate::model::rollout::ReloadWatch;
use crate::plan::commands::{Command, Others, Sequel, Submission};
use crate::plan::driver::Planner;
use crate::plan::features::{Feature, reloads};
use crate::plan::lifecycle;
use crate::plan::overview::Overview;
use crate::plan::turn::Turn;

pub struct SendMessage {
    pub message: Message,
    /// Without names, it goes to every service that is running.
    pub names: Vec<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    Reload,
    Signal(Signal),
}

#[derive(Default)]
pub struct MessageTicket {
    /// The copies whose `reload_command` has yet to end, or that may yet die of the signal.
    reloading: Vec<Name>,
    /// One for each copy that did not get the message.
    pub failures: Vec<Problem>,
}

impl Command for SendMessage {
    type Ticket = MessageTicket;
    type Outcome = ();

    fn submit(&self, planner: &mut Planner<'_>) -> Submission<MessageTicket> {
        let copies = or_refuse!(planner.config.select(&self.names));
        let ticket = planner.command(&Feature::Reloads, |own, turn| {
            // All are looked at in one round, and before any is signalled.
            let look = |name| {
                turn.living_instance(name)
                    .map_or(Some(None), |it| lifecycle::process_tree(turn, it.id).map(Some))
            };
            let trees: Vec<_> = Vec::from_iter(copies.iter().map(look)).into_iter().collect::<Option<_>>()?;
            let mut ticket = MessageTicket::default();
            for (name, tree) in copies.iter().zip(trees) {
                let context = turn.context(name)?;
                let result = match (tree, self.message) {
                    (None, _) if self.names.is_empty() => Ok(()),
                    (None, _) => {
                        Err(Problem::bad("it is not running").hint(format!("run `tickwarden start {name}`")))
                    }
                    (Some(_), Message::Reload) if context.service.reload_command.is_some() => {
                        reloads::request(&mut own.reloads, name);
                        ticket.reloading.push(name.clone());
                        Ok(())
                    }
                    (Some(tree), _) => self.signal(turn, context, &tree).map(|sent| {
                        if let Some(watch) = sent.filter(|_| self.message == Message::Reload) {
                            reloads::watch(&mut own.reloads, turn, name, watch);
                            ticket.reloading.push(name.clone());
                        }
                    }),
                };
                ticket.failures.extend(result.err().map(|problem| self.failure(name, problem)));
            }
            Some(ticket)
        })?;
        let rounds = Sequel::Rounds {
            copies: ticket.reloading.clone(),
            needs_probes: false,
            others: Others::LeftAlone,
        };
        let sequel = if ticket.reloading.is_empty() { Sequel::Nothing } else { rounds };
        Some(Ok((ticket, sequel)))
    }

    fn preview(&self, planner: &mut Planner<'_>) -> Option<()> {
        let waiting = planner.command(&Feature::Reloads, |own, _| {
            Vec::from_iter(
                own.reloads
                    .iter()
                    .filter(|it| it.end.is_none() && it.watch.is_none())
                    .map(|it| it.copy.clone()),
            )
        });
        waiting.iter().for_each(|copy| planner.emit(copy, EventKind::Reloaded));
        Some(())
    }

    fn outcome(&self, ticket: &mut MessageTicket, now: &Overview<'_>) -> Option<()> {
        let ends = BTreeMap::from_iter(now.state.features.reloads.iter().map(|it| (&it.copy, it)));
        ticket.reloading.retain(|name| {
            let problem = match ends.get(name).map(|it| (&it.end, &it.watch)) {
                Some((None, _)) => return true,
                Some((Some(Ok(())), _)) => return false,
                Some((Some(Err(cause)), None)) => Problem::bad(cause),
                Some((Some(Err(cause)), Some(_))) => {
                    Problem::bad(cause).hint(other_ways(now.view().config, name))
                }
                None => Problem::bad("it has left the config")
                    .hint("if it was renamed, ticks reload it under its new name"),
            };
            ticket.failures.push(self.failure(name, problem));
            false
        });
        ticket.reloading.is_empty().then_some(())
    }
}

impl SendMessage {
    fn failure(&self, name: &Name, problem: Problem) -> Problem {
        let verb = if self.message == Message::Reload { "reload" } else { "signal" };
        Problem { message: format!("cannot {verb} {name}: {}", problem.message), ..problem }
    }

    fn signal(
        &self,
        turn: &mut Turn<'_>,
        context: ServiceContext<'_>,
        tree: &ProcessTree,
    ) -> Result<Option<ReloadWatch>, Problem> {
        let (name, service) = (context.name, context.service);
        if service.external.as_ref().is_some_and(|external| external.matching.is_none()) {
            return Err(Problem::bad("an external service is signalled only if it has `match`")
                .hint("set `match`, or for a reload `reload_command`"));
        }
        let Some((family, main)) =
            turn.instance(name).and_then(|it| Some((it.id, turn.seen.families.get(&it.id)?.leader?)))
        else {
            return Ok(None);
        };
        let signal = if let Message::Signal(signal) = self.message {
            signal
        } else {
            service.reload_signal.unwrap_or(Signal::HUP)
        };
        let mut programs = tree.programs(main, Some(signal));
        programs.retain(|it| {
            self.message != Message::Reload
                || it.handles.as_ref().is_none_or(|handled| handled.contains(&signal))
        });
        if programs.is_empty() {
            let hint = other_ways(context.config, name);
            return Err(Problem::bad(format!("it does not handle {signal}, which would end it")).hint(hint));
        }
        let programs = Vec::from_iter(programs.iter().map(|program| program.id));
        turn.signal(family, programs.clone(), signal);
        turn.emit(
            name,
            EventKind::Signalled { signal, pids: programs.iter().map(|program| program.pid).collect() },
        );
        Ok(Some(ReloadWatch { instance: family, programs, sent: SentSignal { signal, at: turn.now } }))
    }
}

fn other_ways(config: &Config, name: &Name) -> String {
    format!("run `{}`, or set `reload_signal` or `reload_command`", config.restart_command(name))
}
