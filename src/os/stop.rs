//! Stops a family and waits for that, for a process that has nothing else to do meanwhile.

use crate::model::observation::Family;
use crate::model::process::ProcessId;
use crate::model::stop::{StopPhase, StopProgress, StopRule};
use crate::model::time::{Clock, Span};
use crate::os::clock::{self, Deadline};
use crate::os::{signal, table};

const AFTER_SIGKILL: Span = Span::secs(3);

/// Returns whether the family is gone. `look` finds it, given the members that were last seen.
pub fn see_through(
    rule: StopRule,
    mut progress: StopProgress,
    look: impl Fn(&[ProcessId]) -> Family,
) -> bool {
    let (start, mut family) = (Clock::start(clock::read()), look(&progress.members));
    let is_gone = Deadline::after(rule.longest() + AFTER_SIGKILL).poll(|| {
        let now = start.advance(clock::read()).at;
        // A hundred stops may run at once, so the process table is read only when something has changed.
        let is_due = matches!(progress.phase, StopPhase::Killed { .. })
            || progress.deadline(rule).is_some_and(|end| now >= end);
        if is_due || !family.members.iter().copied().all(table::is_alive) {
            family = look(&family.members);
        }
        family.helper_process = None;
        if family.members.is_empty() {
            return Some(());
        }
        for (processes, signal) in
            progress.advance(rule, &family, now, || Some(table::tree::read(&family.members)))
        {
            processes.iter().for_each(|&process| signal::send(process, signal));
            progress.book_signal(rule, &processes, signal, now);
        }
        None
    });
    is_gone.is_some()
}
