//! The rules for programs that share their releases and their data.

use crate::Verdict;
use crate::account::{Account, Process};
use crate::happening::*;

/// A release that has not been tried reaches one copy of a service.
pub fn of_launch(account: &Account, launch: &Launch) -> Verdict {
    let (id, releases) = (launch.copy, account.releases(launch.copy.program));
    let is_restoring = [JobKind::UndoMigration, JobKind::RestoreData]
        .iter()
        .any(|it| account.runs_job(account.app_of(id.program), it));
    require!(!is_restoring, "{id} starts while its data is being replaced");
    let Some(update) = releases.update.as_ref().filter(|it| Some(it.release) == launch.release) else {
        return Ok(());
    };
    let is_second = account.processes.values().any(|it| {
        it.launch.copy.program == id.program
            && it.launch.copy != id
            && it.launch.release == launch.release
            && it.doom.is_none()
            // One that an edit has dropped has to be replaced.
            && it.launch.copy.index < account.programs[id.program].copies
    });
    let is_by_update = matches!(account.copy(id).last_start, Some((Why::Update, _)));
    require!(
        !(is_second && is_by_update)
            || account.programs[id.program].is_task
            || releases.tried.contains(&update.release),
        "{id} gets rev{}, which no copy has tried",
        update.release
    );
    Ok(())
}

pub fn of_job(account: &Account, job: &Job) -> Verdict {
    let (app, mut processes) = (job.program, account.processes_of_app(job.program));
    match &job.kind {
        JobKind::UndoMigration => {
            require!(
                !account.history(app).has_run_since_snapshot,
                "the data of s{app} goes back by itself, and may have been written to"
            )
        }
        JobKind::RestoreData => {
            require!(processes.next().is_none(), "the data of s{app} is replaced under a process")
        }
        JobKind::Prune(kept) => {
            require!(
                processes.all(|it| it.launch.release.is_none_or(|it| kept.contains(&it))),
                "a release of s{app} is removed under a process"
            )
        }
        _ => {}
    }
    Ok(())
}

pub fn of_validation(account: &Account, app: ProgramId, release: ReleaseId) -> Verdict {
    for process in account.processes_of_app(app).filter(|it| it.doom.is_none()) {
        let (id, program) = (process.launch.copy, &account.programs[process.launch.copy.program]);
        let is_left_to_finish = program.is_task || id.index >= program.copies;
        require!(
            is_left_to_finish || process.launch.release == Some(release),
            "rev{release} of s{app} is validated, and {id} runs another"
        );
    }
    Ok(())
}

/// All members run one release and each copy has its traffic, or a person has been told.
pub fn at_rest(account: &Account) -> Verdict {
    for app in 0..account.programs.len() {
        let is_told = account.pages.values().flatten().any(|it| account.app_of(it.program) == app);
        let lasting = account
            .processes_of_app(app)
            .filter(|it| account.app_of(app) == app && !account.programs[it.launch.copy.program].is_task);
        let releases = std::collections::BTreeSet::from_iter(lasting.map(|it| it.launch.release));
        require!(releases.len() <= 1 || is_told, "the members of s{app} stay on different releases");
        let is_left_out = |it: &Process| {
            let has_copies = it.launch.copy.program == app && account.programs[app].copies > 1;
            has_copies
                && it.serves
                && it.launch.port.is_some_and(|port| account.history(app).drained.contains(&port))
        };
        require!(
            is_told || !account.processes.values().any(is_left_out),
            "a copy of s{app} serves, and stays drained"
        );
    }
    Ok(())
}
