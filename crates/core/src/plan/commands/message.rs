//! `reload` and `signal`: telling a running program something, without a restart.
//!
//! Neither starts or stops anything, so neither waits for an update or a pause.

use std::collections::BTreeMap;

use super::or_refuse;
use crate::config::service::Service;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::plan::commands::{Command, Others, Sequel, Submission};
use crate::plan::driver::Planner;
pub use crate::plan::features::reloads::Message;
use crate::plan::features::{Feature, reloads};
use crate::plan::lifecycle;
use crate::plan::overview::Overview;

pub struct SendMessage {
    pub message: Message,
    /// Without names, it goes to every service that is running.
    pub names: Vec<Name>,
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
        let (config, mut copies) = (planner.config, or_refuse!(planner.config.select(&self.names)));
        // A job that happens to be running is not meant.
        let is_for_all = config.unless_all(&self.names).is_empty();
        copies.retain(|it| !is_for_all || !config.services.get(it).is_some_and(Service::is_job));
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
                    // One copy shows first that the program survives the signal.
                    (Some(_), Message::Reload)
                        if context.service.reload_command.is_some()
                            || config.with_siblings(name).iter().any(|it| ticket.reloading.contains(it)) =>
                    {
                        reloads::request(&mut own.reloads, name);
                        ticket.reloading.push(name.clone());
                        Ok(())
                    }
                    (Some(tree), _) => self.message.send(turn, context, &tree).map(|sent| {
                        if let Some(watch) = sent {
                            reloads::watch(&mut own.reloads, name, watch);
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
                    Problem::bad(cause).hint(reloads::other_ways(now.view().config, name))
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
}
