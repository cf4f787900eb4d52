//! A stop that systemd has asked for. It would signal the main process alone, and this stops the whole family as a tick does.

use std::cell::RefCell;
use std::path::PathBuf;

use super::end;
use crate::model::mark::Mark;
use crate::model::observation::Family;
use crate::model::process::{Exit, ProcessId, Signal};
use crate::model::service::{StopRule, StopTarget};
use crate::os::clock::Deadline;
use crate::os::signal;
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
        let (rule, mut signalled) = (self.rule, self.signalled.clone());
        let is_first = signalled.is_empty() && end::read(&self.exit_file) != Some(Exit::StoppedBySystemd);
        if is_first {
            // One that has no unit has no blank record, and a daemon's is that of the process that has forked it.
            if self.main.is_some_and(table::is_alive) && !end::awaits_record(&self.exit_file) {
                end::expect_record(&self.exit_file, end::Writer::Hook);
            }
            let _ = end::record(&self.exit_file, &Exit::StoppedBySystemd);
        }
        let last_seen = RefCell::new(Vec::new());
        // A hundred stops may run at once, so the process table is read only when a member has ended.
        let members = || {
            let mut members = last_seen.borrow_mut();
            if members.is_empty() || !members.iter().copied().all(table::is_alive) {
                *members = self.family(&members);
            }
            Some(members.clone()).filter(|it| !it.is_empty())
        };
        let (mut awaited, mut left_to_script) = (Vec::new(), Vec::new());
        let mut advance = |target| {
            let Some(mut members) = members() else { return Some(()) };
            if target == StopTarget::Family {
                members = self.family(&members);
                awaited.clear();
            }
            if awaited.is_empty() || awaited.iter().any(|it| !members.contains(it)) {
                let already = [&signalled[..], &left_to_script].concat();
                let mut next = table::tree::read(&members).next_to_stop(self.main, &already, rule.signal);
                left_to_script.append(&mut next.left_to_script);
                if target == StopTarget::Family {
                    next.signalled = members.iter().copied().filter(|it| !signalled.contains(it)).collect();
                }
                for &member in &next.signalled {
                    signal::send(member, rule.signal);
                    signal::send(member, Signal::CONT);
                }
                awaited.retain(|it| members.contains(it));
                awaited.extend(next.awaited);
                signalled.extend(next.signalled);
            }
            None
        };
        let ends_within = |span| Deadline::after(span).poll(|| members().is_none().then_some(())).is_some();
        let is_gone = match rule.target {
            _ if !is_first => {
                ends_within(rule.timeout)
                    || advance(StopTarget::Family).is_some()
                    || ends_within(StopRule::LAST_MOMENT)
            }
            StopTarget::Main => {
                Deadline::after(rule.timeout).poll(|| advance(StopTarget::Main)).is_some()
                    || advance(StopTarget::Family).is_some()
                    || ends_within(StopRule::LAST_MOMENT)
            }
            StopTarget::Family => advance(StopTarget::Family).is_some() || ends_within(rule.timeout),
        };
        if !is_gone {
            signal::kill_all(|table| self.family_in(table, &last_seen.borrow()));
        }
    }

    /// If the table cannot be read, those that were seen `earlier` are all that is known.
    fn family(&self, earlier: &[ProcessId]) -> Vec<ProcessId> {
        Table::read().map_or(earlier.to_vec(), |table| self.family_in(&table, earlier).members)
    }

    fn family_in(&self, table: &Table, earlier: &[ProcessId]) -> Family {
        let known =
            Known { leader: self.main, members: earlier, search: Search::Thorough, ..Known::default() };
        table.families(&[(self.instance, known)].into()).remove(&self.instance).unwrap_or_default()
    }
}
