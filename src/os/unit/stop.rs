//! A stop that systemd has asked for. It would signal the main process alone, and this stops the whole family as a tick does.

use std::path::PathBuf;

use super::end;
use crate::model::command::Invocation;
use crate::model::mark::Mark;
use crate::model::observation::Family;
use crate::model::process::{Exit, ProcessId};
use crate::model::program_pattern::ProgramPattern;
use crate::model::stop::{StopPhase, StopProgress, StopRule};
use crate::model::time::{Moment, Span};
use crate::os::clock::Deadline;
use crate::os::table::{self, Known, Search, Table};
use crate::os::{command, stop};

pub struct Stop {
    pub instance: Mark,
    pub main: Option<ProcessId>,
    pub rule: StopRule,
    /// Those that have had the signal from a stop of tickwarden's that is under way.
    pub signalled: Vec<ProcessId>,
    /// A stop of tickwarden's has run the `stop_command` already.
    pub was_asked: bool,
    pub command: Option<Invocation>,
    pub spare: Vec<ProgramPattern>,
    pub exit_file: PathBuf,
}

impl Stop {
    pub fn longest(&self) -> Span {
        self.command.as_ref().map_or(Span::ZERO, |_| self.rule.command_timeout()) + self.rule.longest()
    }

    /// Runs the `stop_command`, and gives the main process the rest of that time to end.
    fn ask(&self, command: &Invocation) {
        let deadline = Deadline::after(self.rule.command_timeout());
        let is_running = || self.main.is_some_and(table::is_alive);
        if self.was_asked
            || (is_running() && command::run_tool_for(command, deadline.left()).exit.is_success())
        {
            deadline.poll(|| (!is_running()).then_some(()));
        }
    }

    /// It is recorded first, so that no wake-up starts the service again in the middle of a shutdown.
    pub fn run(&self) {
        let (rule, signalled) = (self.rule, self.signalled.clone());
        let is_first = signalled.is_empty() && end::read(&self.exit_file) != Some(Exit::StoppedBySystemd);
        if is_first {
            // One that has no unit has no blank record, and a daemon's is that of the process that has forked it.
            if self.main.is_some_and(table::is_alive) && !end::awaits_record(&self.exit_file) {
                end::expect_record(&self.exit_file, end::Writer::Hook);
            }
            let _ = end::record(&self.exit_file, &Exit::StoppedBySystemd);
        }
        let look = |earlier: &[ProcessId]| self.family(earlier);
        if is_first {
            self.command.iter().for_each(|command| self.ask(command));
            stop::see_through(rule, StopProgress::default(), look);
            return;
        }
        // Whoever has begun the stop goes on with it until its time is up.
        let mut members = look(&[]).members;
        let is_gone = Deadline::after(self.longest() - StopRule::LAST_MOMENT).poll(|| {
            if !members.iter().copied().all(table::is_alive) {
                members = look(&members).members;
            }
            members.is_empty().then_some(())
        });
        if is_gone.is_none() {
            let phase = StopPhase::Signalled { at: Moment::default() };
            stop::see_through(
                StopRule { timeout: Span::ZERO, ..rule },
                StopProgress { phase, members, signalled, ..StopProgress::default() },
                look,
            );
        }
    }

    /// If the table cannot be read, those that were seen `earlier` are all that is known.
    fn family(&self, earlier: &[ProcessId]) -> Family {
        let Ok(table) = Table::read() else {
            return Family { members: earlier.to_vec(), leader: self.main, ..Family::default() };
        };
        let known =
            Known { leader: self.main, members: earlier, search: Search::Thorough, ..Known::default() };
        table
            .families_sparing(&[(self.instance, known)].into(), |mark| {
                if mark == self.instance { &self.spare } else { &[] }
            })
            .remove(&self.instance)
            .unwrap_or_default()
    }
}
