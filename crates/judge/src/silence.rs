//! No outage goes untold: a copy that should run and does not serve is paged about in time, once, and truthfully.

use std::collections::BTreeMap;

use crate::Verdict;
use crate::account::{Account, Process};
use crate::happening::*;

/// The default `startup_grace`, in milliseconds.
const STARTUP_GRACE: u64 = 30_000;

/// For how long each copy has been down with no excuse. Only a tick can know, so the time runs from a tick's end.
#[derive(Default)]
pub struct Silence(BTreeMap<CopyId, Untold>);

#[derive(Clone, Copy, Default)]
struct Untold {
    time: u64,
    is_counting: bool,
}

impl Silence {
    /// It comes before the account has recorded the happening.
    pub fn see(&mut self, account: &Account, happening: &Happening) -> Verdict {
        self.0.retain(|&id, _| is_down_and_untold(account, id));
        self.0.iter_mut().for_each(|(&id, untold)| untold.is_counting &= !is_excused(account, id));
        match happening {
            Happening::TimePasses(span) => {
                self.0.values_mut().filter(|it| it.is_counting).for_each(|it| it.time += span)
            }
            Happening::Reboot => self.0.clear(),
            // A run that ends well before any probe has seen it fail may have done its work.
            Happening::Ended(id, End::Success) => {
                self.0.retain(|copy, _| account.processes.get(id).is_none_or(|it| it.launch.copy != *copy))
            }
            // To the next command, a job that was saved looks like one that has begun.
            Happening::Killed(_) => self.0.values_mut().for_each(|it| it.is_counting = false),
            Happening::TickEnded => return self.count(account),
            Happening::Journalled(Statement::Paged { about, is_outage: true, .. }) => {
                if let Some(id) = about.first().filter(|_| account.outages.values().any(|it| it == about)) {
                    return Err(format!("{id} is paged about twice in one outage"));
                }
            }
            Happening::Journalled(Statement::Resolved { incident, claims_recovery: true }) => {
                let is_down = |id: &&CopyId| {
                    account.processes_of(**id).next().is_none()
                        && !account.copy(**id).is_done
                        && !is_stopped(account, **id)
                };
                if let Some([id]) = account.outages.get(incident).map(Vec::as_slice)
                    && is_down(&id)
                {
                    return Err(format!("the outage of {id} is closed, and it is still down"));
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn count(&mut self, account: &Account) -> Verdict {
        for id in (0..account.programs.len())
            .flat_map(|it| account.copies_of(it))
            .filter(|&it| is_down_and_untold(account, it))
        {
            let untold = self.0.entry(id).or_default();
            untold.is_counting = !is_excused(account, id);
            if untold.is_counting && untold.time >= account.programs[id.program].alert_after {
                return Err(format!("{id} has been down for alert_after, and nobody is paged"));
            }
        }
        Ok(())
    }
}

/// A program, and those without which it cannot start: its dependencies and the others in its group.
fn with_those_it_needs(account: &Account, program: ProgramId) -> Vec<ProgramId> {
    match account.programs[program].is_in_group {
        true => Vec::from_iter(0..account.programs.len()),
        false => std::iter::successors(Some(program), |&it| account.programs[it].depends_on).collect(),
    }
}

fn is_stopped(account: &Account, id: CopyId) -> bool {
    account.copy(id).stop.is_some() || account.copy(id).may_be_stopped
}

fn is_down_and_untold(account: &Account, id: CopyId) -> bool {
    let (program, needed) = (&account.programs[id.program], with_those_it_needs(account, id.program));
    let lacks_release = account.lacks_release(id.program);
    // With no probe, a process that lives passes for one that serves, until it has had the time to listen. One with a
    // heartbeat always does, since how soon a missed beat counts depends on the gaps between ticks.
    let passes = |it: &Process| {
        let has_time_to_listen =
            (it.launch.port.is_none() && !program.has_listen) || account.now - it.born <= STARTUP_GRACE;
        it.serves || (!program.has_probe && (has_time_to_listen || program.has_heartbeat))
    };
    let is_told = account
        .pages
        .values()
        .flatten()
        .any(|it| *it == id || (it.program != id.program && needed.contains(&it.program)))
        || needed.iter().any(|&it| account.is_held_with_its_app(it))
        || (program.is_in_group && account.pages.values().flatten().next().is_some());
    let is_stopped_along = !account.copy(id).has_crashed
        && needed
            .iter()
            .any(|&it| it != id.program && account.copies_of(it).any(|it| is_stopped(account, it)));
    id.index < program.copies
        && !(lacks_release || is_stopped(account, id) || is_stopped_along || is_told)
        && !(program.is_task && account.copy(id).is_done)
        && (!program.is_job || account.copy(id).has_crashed)
        && !account.processes_of(id).any(passes)
}

/// A pause, a migration, a planned stop, and a planned start within its grace, of the copy or of what it waits for.
fn is_excused(account: &Account, id: CopyId) -> bool {
    let is_planned = |why: Why| !matches!(why, Why::Failure | Why::Guess | Why::Leak);
    let is_being_stopped = |it: &Process| it.doom.is_some_and(is_planned);
    let needed = with_those_it_needs(account, id.program);
    let is_dependent = |it: &Process| {
        with_those_it_needs(account, it.launch.copy.program).iter().any(|it| needed.contains(it))
    };
    let has_job = |&it: &ProgramId| {
        let of_app =
            [JobKind::Migrate, JobKind::MigrateComponents, JobKind::UndoMigration, JobKind::RestoreData];
        // With components, and for the first release, it is down for these too.
        let is_down = account.processes_of_app(it).next().is_none() && account.releases(it).is_switching;
        let when_down = [JobKind::MigrateLive, JobKind::Snapshot]
            .iter()
            .any(|kind| is_down && account.runs_job(account.app_of(it), kind));
        when_down
            || account.runs_job(it, &JobKind::Preflight)
            || account
                .jobs
                .values()
                .any(|(job, _)| job.program == it && matches!(job.kind, JobKind::Drain(_)))
            || of_app.iter().any(|kind| account.runs_job(account.app_of(it), kind))
    };
    let is_in_grace = |&it: &ProgramId| {
        let is_task = account.programs[it].is_task;
        account.copies_of(it).any(|it| {
            account
                .copy(it)
                .last_start
                .is_some_and(|(why, at)| (is_planned(why) || is_task) && account.now - at < STARTUP_GRACE)
        })
    };
    let copy = account.copy(id);
    // A start command from before a reboot gets its grace from the first tick that is free to look.
    let may_be_awaited = needed.iter().any(|&program| {
        account.programs[program].is_external
            && account.copy(CopyId { program, index: 0 }).last_start.is_none()
    });
    // When a whole app is down for an attempt, its first copy answers for those that wait for their turn.
    let awaits_its_turn =
        needed.iter().any(|&it| account.members(it).len() > 1 && account.releases(it).is_switching)
            && account.processes_of(id).next().is_none();
    // Stops go in order, so that of a dependent is part of a planned stop, also if its process is gone.
    let waits_for_a_stop_command = account.jobs.values().any(|(job, _)| {
        job.kind == JobKind::StopCommand
            && job.program != id.program
            && with_those_it_needs(account, job.program).iter().any(|it| needed.contains(it))
    });
    copy.is_paused
        || waits_for_a_stop_command
        || awaits_its_turn
        || copy.may_be_paused
        || may_be_awaited
        || needed.iter().any(|it| has_job(it) || is_in_grace(it))
        || account.processes.values().any(|it| {
            if needed.contains(&it.launch.copy.program) {
                is_being_stopped(it)
            } else {
                is_dependent(it) && it.doom.is_some()
            }
        })
}
