//! A stop that systemd has asked for. It would signal the main process alone, and this stops the whole family as a tick does.

use std::path::PathBuf;

use super::end;
use crate::model::mark::Mark;
use crate::model::observation::Family;
use crate::model::process::{Exit, ProcessId};
use crate::model::stop::{StopPhase, StopProgress, StopRule};
use crate::model::time::{Moment, Span};
use crate::os::clock::Deadline;
use crate::os::stop;
use crate::os::table::{self, Known, Search, Table};

pub struct Stop {
    pub instance: Mark,
    pub main: Option<ProcessId>,
    pub rule: StopRule,
    /// Those that have had the signal from a stop of tickwarden's that is under way.
    pub signalled: Vec<ProcessId>,
    pub exit_file: PathBuf,
}

impl Stop {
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
            stop::see_through(rule, StopProgress::default(), look);
            return;
        }
        // Whoever has begun the stop goes on with it until its time is up.
        let mut members = look(&[]).members;
        let is_gone = Deadline::after(rule.timeout).poll(|| {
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
        table.families(&[(self.instance, known)].into()).remove(&self.instance).unwrap_or_default()
    }
}
