//! Scheduled jobs run at their times and at no others, and a stop command comes once, before any signal.

use std::collections::{BTreeMap, BTreeSet};

use crate::Verdict;
use crate::account::Account;
use crate::happening::*;

/// The time between two of the simulation's runs, in milliseconds.
const PERIOD: u64 = 120_000;

#[derive(Default)]
pub struct Timetable {
    /// When each job was last started by its schedule, and the time before.
    runs: BTreeMap<CopyId, [Option<u64>; 2]>,
    asked_to_stop: BTreeSet<ProcessId>,
    /// A command was killed that may have been about to run their stop command.
    in_doubt: BTreeSet<ProcessId>,
}

impl Timetable {
    /// It comes before the account has recorded the happening.
    pub fn see(&mut self, account: &Account, happening: &Happening) -> Verdict {
        match happening {
            // The judge's clock stands still meanwhile.
            Happening::Slept => self.runs.clear(),
            Happening::Journalled(Statement::Starts(id, why)) if account.programs[id.program].is_job => {
                use Why::*;
                require!(
                    matches!(
                        why,
                        Scheduled | Operator | Failure | Leak | Neighbour | Profile | Automatic | Other
                    ),
                    "{id} is a job, and runs for {why:?}"
                );
                if *why == Scheduled {
                    let runs = self.runs.entry(*id).or_default();
                    // A run that has had to wait may come just before the next.
                    require!(
                        runs[1].is_none_or(|at| account.now - at >= PERIOD / 2),
                        "{id} runs more often than its schedule says"
                    );
                    *runs = [Some(account.now), runs[0]];
                }
            }
            Happening::StopCommand(process) => {
                require!(self.asked_to_stop.insert(*process), "a stop command runs twice for one process");
            }
            Happening::StopSignal { family, master: Some(_), .. }
                if let Some(Launch { copy, .. }) = account.processes.get(family).map(|it| &it.launch)
                    && account.programs[copy.program].has_stop_command =>
            {
                require!(
                    self.asked_to_stop.contains(family) || self.in_doubt.contains(family),
                    "{copy} is signalled, and its stop command has not run"
                );
            }
            Happening::Killed(_) => self
                .in_doubt
                .extend(account.processes.iter().filter(|(_, it)| it.doom.is_some()).map(|(id, _)| *id)),
            _ => {}
        }
        Ok(())
    }
}

/// Whether a job has been run lately.
pub fn is_kept(account: &Account, id: CopyId) -> bool {
    account.copy(id).last_start.is_some_and(|(_, at)| account.now - at <= PERIOD * 2)
}
