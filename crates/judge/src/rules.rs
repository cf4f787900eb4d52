//! The rules that hold for every feature.

use crate::account::{Account, Process};
use crate::happening::*;
use crate::{Verdict, apps, timetable};

/// The default `stop_timeout`, in milliseconds.
const STOP_TIMEOUT: u64 = 10_000;

/// Judges something that is about to happen.
pub fn before(account: &Account, happening: &Happening) -> Verdict {
    match happening {
        Happening::Launched(_, launch) => of_launch(account, launch),
        Happening::StopSignal { family, targets, master } => account
            .processes
            .get(family)
            .map_or(Ok(()), |process| of_signal(account, process, targets, *master)),
        Happening::StopCommand(id) => {
            account.processes.get(id).map_or(Ok(()), |it| of_signal(account, it, &[], None))
        }
        Happening::JobBegan(_, job) => of_job(account, job),
        Happening::Journalled(Statement::Starts(copy, why)) => of_decision_to_start(account, *copy, *why),
        Happening::Journalled(Statement::Stops(id, why)) => {
            account.processes.get(id).map_or(Ok(()), |process| {
                // An edit that is tried on the other port is a switch, which a pause does not cut in half.
                let is_switch =
                    *why == Why::Edit && account.history(process.launch.copy.program).is_switching_warm;
                of_decision_to_stop(account, process, if is_switch { Why::OtherSwitch } else { *why })
            })
        }
        Happening::Journalled(statement) => of_updates(account, statement),
        _ => Ok(()),
    }
}

fn is_automatic(why: Why) -> bool {
    use Why::*;
    matches!(
        why,
        FirstStart
            | Failure
            | Guess
            | Leak
            | Edit
            | Planned
            | Scheduled
            | Reboot
            | Neighbour
            | Dependency
            | Automatic
    )
}

fn of_decision_to_start(account: &Account, id: CopyId, why: Why) -> Verdict {
    let (copy, program) = (account.copy(id), &account.programs[id.program]);
    require!(id.index < program.copies, "{id} has left the config, and starts");
    require!(copy.stop.is_none(), "{id} was stopped, and starts");
    require!(!(copy.is_paused && is_automatic(why)), "{id} is paused, and starts");
    require!(!(copy.has_unrecorded_end && why == Why::Guess), "{id} is repeated on a guess");
    require!(
        !(program.is_task && copy.is_done && why == Why::FirstStart),
        "{id} has done its work, and is run again"
    );
    Ok(())
}

fn of_launch(account: &Account, launch: &Launch) -> Verdict {
    let (id, program, history) =
        (launch.copy, &account.programs[launch.copy.program], account.history(launch.copy.program));
    let most = usize::from(program.has_two_ports || program.has_listen);
    require!(account.processes_of(id).count() <= most, "{id} runs twice");
    if let Some(port) = launch.port {
        let is_taken = history.obstacles.contains(&Obstacle::Stranger { port })
            || account.processes.values().any(|it| it.launch.port == launch.port);
        require!(!is_taken, "{id} starts on port {port}, which is taken");
    }
    for task in program
        .depends_on
        .into_iter()
        .filter(|&it| account.programs[it].is_task)
        .flat_map(|it| account.copies_of(it))
    {
        require!(account.copy(task).is_done, "{id} starts, and {task} has not ended well since the boot");
    }
    let is_changing = account.torn.values().any(|&it| it == id.program)
        || account.runs_job(id.program, &JobKind::ChangeCode);
    require!(!is_changing, "{id} starts from half a change");
    require!(
        !launch.needs_build || (history.is_built && !account.runs_job(id.program, &JobKind::Build)),
        "{id} starts without a finished build"
    );
    require!(program.is_external || launch.edits == program.edits, "{id} starts with old settings");
    require!(launch.data == account.releases(id.program).data, "{id} starts on other data");
    apps::of_launch(account, launch)
}

fn of_job(account: &Account, job: &Job) -> Verdict {
    use JobKind::*;
    let program = job.program;
    let rivals: &[JobKind] = match &job.kind {
        DisposeComponents | ActivateComponents | MigrateComponents => {
            &[DisposeComponents, ActivateComponents, MigrateComponents]
        }
        ChangeCode => &[ChangeCode],
        Build | Rebuild => &[ChangeCode, Build, Rebuild],
        Migrate | MigrateLive | Snapshot | UndoMigration | RestoreData => {
            &[Migrate, MigrateLive, Snapshot, UndoMigration, RestoreData]
        }
        Fetch { data, .. } => {
            require!(
                account.history(program).data.as_ref().is_none_or(|it| it == data),
                "s{program} is installed on empty data"
            );
            &[]
        }
        Summon => {
            require!(
                account.processes.values().all(|it| it.launch.copy.program != program),
                "a second copy of s{program} is asked for"
            );
            &[]
        }
        Preflight | Smoke | StopCommand | Drain(_) | Point(_) | Prune(_) | Look | Other => &[],
    };
    require!(
        rivals.iter().all(|kind| !account.runs_job(program, kind)),
        "two jobs work on s{program} at once"
    );
    apps::of_job(account, job)
}

/// What would keep a process's successor from starting.
fn require_successor(account: &Account, process: &Process) -> Verdict {
    let id = process.launch.copy;
    let program = &account.programs[id.program];
    let is_missing = account.history(id.program).obstacles.contains(&Obstacle::MissingProgram);
    require!(
        !is_missing || program.has_preflight || program.is_external,
        "{id} is stopped for a restart, although its program is missing"
    );
    let has_given_up = |copy| account.copy(copy).has_given_up && account.processes_of(copy).next().is_none();
    require!(
        !program.depends_on.is_some_and(|it| account.copies_of(it).all(has_given_up)),
        "{id} is stopped for a restart, although what it depends on has given up"
    );
    Ok(())
}

fn of_decision_to_stop(account: &Account, process: &Process, why: Why) -> Verdict {
    let id = process.launch.copy;
    let (copy, program, history) =
        (account.copy(id), &account.programs[id.program], account.history(id.program));
    // A leak is of a release and its settings. The profile that looks into it replaces the instance.
    require!(
        process.has_ailed || !process.serves || !matches!(why, Why::Failure | Why::Guess),
        "{id} is stopped for a failure of an earlier instance"
    );
    let is_held_by_pause = is_automatic(why)
        || (why == Why::Mode && !history.switches_despite_pause)
        || (why == Why::Try && !account.tries_despite_pause);
    // On a shared socket, a replacement whose new process runs is brought to its end.
    let has_successor =
        account.processes_of(id).filter(|it| it.doom.is_none()).count() > 1 && program.has_listen;
    require!(!(copy.is_paused && is_held_by_pause) || has_successor, "{id} is paused, and is stopped");

    let is_by_hand = why == Why::Operator
        && matches!(account.command, Some(Request::Stop | Request::StopItself | Request::Restart));
    let is_restart_by_hand = why == Why::Operator && copy.stop.is_none();
    if is_restart_by_hand
        || (why == Why::Try && !has_successor)
        || (why == Why::Edit && !has_successor)
        || (why == Why::Update
            && !has_successor
            && !history.is_switching_warm
            && process.launch.release == account.releases(id.program).last_validated
            && !program.is_task)
    {
        require_successor(account, process)?;
    }
    // A copy that is dropped and added again has the stop of its service.
    let is_stopped = copy.stop.is_some() || (copy.may_be_stopped && copy.is_added_again);
    if !process.serves
        || !process.is_known_to_serve
        || process.has_ailed
        || is_stopped
        || process.launch.is_private
    {
        return Ok(());
    }
    let is_busy = history.obstacles.contains(&Obstacle::BusyGuard);
    require!(
        !(is_busy && (is_restart_by_hand || matches!(why, Why::Planned | Why::Try))),
        "{id} is busy, and is restarted"
    );

    let is_rollout = matches!(why, Why::Edit | Why::Planned | Why::Removed | Why::Operator)
        && !is_by_hand
        && id.index < program.copies
        && program.copies > 1;
    let is_warm_switch = history.is_switching_warm
        && matches!(why, Why::Update | Why::OtherSwitch | Why::EndOfProfile | Why::Edit | Why::Planned);
    let others = || {
        account
            .processes
            .values()
            .filter(|it| it.launch.copy.program == id.program && !std::ptr::eq(*it, process))
    };
    let another_serves =
        others().any(|it| (it.serves || it.is_known_to_serve) && it.doom.is_none() && !it.launch.is_private);
    // If the old release fails on the way back, it is still the one that is tried, and a person is paged.
    let is_undone = history
        .update
        .as_ref()
        .is_some_and(|it| it.is_undone_by_hand && Some(it.release) == process.launch.release);
    let is_going_back =
        why == Why::OtherSwitch && (process.is_candidate || (is_undone && others().any(|it| it.has_ailed)));
    // Without the memory for a second process, connections wait for its successor.
    require!(
        another_serves || !is_rollout || program.has_listen,
        "{id} is the last that serves, and a rollout stops it"
    );
    require!(
        another_serves || !is_warm_switch || is_going_back,
        "{id} is the last that serves, and is stopped during a warm switch"
    );
    Ok(())
}

fn of_signal(account: &Account, process: &Process, targets: &[i32], master: Option<i32>) -> Verdict {
    let id = process.launch.copy;
    require!(
        targets.iter().all(|it| !account.signalled.contains(it)),
        "a process of {id} gets a second stop signal"
    );
    let is_overdue = process.first_signal.is_some_and(|at| account.now - at >= STOP_TIMEOUT);
    require!(
        is_overdue || master.is_none_or(|master| targets == [master]),
        "a worker of {id} is signalled before its master has ended"
    );
    require!(
        process.doom.is_some() || master.is_none(),
        "{id} is signalled, and the journal gives no reason"
    );
    if process.first_signal.is_some()
        || process.has_ailed
        || !process.serves
        || matches!(process.doom, Some(Why::Failure | Why::Guess | Why::Leak | Why::Other))
    {
        return Ok(());
    }
    let is_migrating = |(program, it): (usize, &Program)| {
        it.depends_on == Some(id.program)
            && [JobKind::Migrate, JobKind::MigrateLive].iter().any(|kind| account.runs_job(program, kind))
            && !process.is_candidate
    };
    require!(
        !account.programs.iter().enumerate().any(is_migrating),
        "{id} is stopped while what depends on it migrates"
    );
    let is_checked_late = matches!(process.doom, Some(Why::Planned | Why::Mode | Why::Profile));
    if is_checked_late
        && id.index < account.programs[id.program].copies
        && process.is_known_to_serve
        && account.copy(id).stop.is_none()
        && !account.copy(id).may_be_stopped
    {
        require_successor(account, process)
    } else {
        Ok(())
    }
}

fn of_updates(account: &Account, statement: &Statement) -> Verdict {
    let is_held = |program, release| {
        account.members(program).into_iter().any(|it| {
            account.copy(it).is_paused && account.copy(it).stop.is_none() && !account.copy(it).may_be_stopped
        }) && !account.history(program).despite_pause.contains(&release)
    };
    match *statement {
        Statement::Switches { program, .. }
            if let Some(update) = account.history(program).update.as_ref().filter(|it| !it.has_switched) =>
        {
            require!(
                !is_held(program, update.release),
                "s{program} is paused, and an update from before the pause switches it"
            );
        }
        Statement::UpdateEnded { program, release, end }
            if let Some(update) =
                account.history(program).update.as_ref().filter(|it| it.release == release) =>
        {
            let (history, has_root) = (account.history(program), account.programs[program].has_root);
            if end == UpdateEnd::Failed {
                require!(
                    update.is_undone_by_hand || history.at_fault.contains(&release),
                    "rev{release} of s{program} is blamed, and has never failed"
                );
            } else if end == UpdateEnd::Validated {
                require!(
                    !history.awaiting_validate.contains(&release),
                    "rev{release} of s{program} is validated, and nobody has asked for that"
                );
                // An update that promotes the root ends some time after its validation.
                let runs = account
                    .processes
                    .values()
                    .any(|it| it.launch.copy.program == program && it.launch.release == Some(release));
                // A pause does not hold an update while a member is down for it.
                let is_held = account.members(program).len() == 1 && is_held(program, release);
                require!(
                    has_root || (runs && !is_held),
                    "rev{release} of s{program} is validated, and does not run or is paused"
                );
                if !has_root {
                    apps::of_validation(account, program, release)?;
                }
            }
        }
        Statement::RollsBackByItself(program) => {
            let history = account.history(program);
            require!(
                history.last_validated.is_some_and(|it| history.at_fault.contains(&it)),
                "s{program} is rolled back, and its release has never failed"
            );
        }
        _ => {}
    }
    Ok(())
}

/// Nothing of a program or its dependents runs during its `migrate`.
pub fn during_migrations(account: &Account) -> Verdict {
    for migrating in
        account.jobs.values().filter(|(job, _)| job.kind == JobKind::Migrate).map(|(job, _)| job.program)
    {
        for program in (0..account.programs.len()).filter(|&it| account.programs[it].copies > 0) {
            let needs_it = std::iter::successors(Some(program), |&it| account.programs[it].depends_on)
                .any(|it| account.app_of(it) == migrating);
            let has_job = account.runs_job(program, &JobKind::Preflight)
                || (program != migrating && account.runs_job(program, &JobKind::Migrate));
            let is_at_work =
                has_job || account.processes.values().any(|it| it.launch.copy.program == program);
            require!(!(needs_it && is_at_work), "s{program} runs while s{migrating} migrates");
        }
    }
    Ok(())
}

/// All work has ended, and each copy runs as the config says, or the operator knows why not.
pub fn at_rest(account: &Account) -> Verdict {
    require!(account.torn.is_empty(), "half a change is never cleaned up");
    require!(account.jobs.values().all(|(job, _)| job.kind == JobKind::Look), "the jobs never end");
    for Process { launch, doom, .. } in account.processes.values() {
        let (id, program) = (launch.copy, &account.programs[launch.copy.program]);
        let is_paged = account.pages.values().flatten().any(|it| *it == id);
        // Nothing can end an external process whose `stop` command has failed.
        if program.is_external && is_paged {
            continue;
        }
        let is_held = account.is_held_with_its_app(id.program);
        require!(!launch.is_profiled || is_paged || is_held, "{id} stays under the profiler");
        require!(doom.is_none(), "the stop of {id} never ends");
        require!(account.copy(id).stop.is_none(), "{id} was stopped, and runs");
        let stands_in = account.copies_of(id.program).any(|it| {
            account.pages.values().flatten().any(|paged| *paged == it || account.copy(it).is_down_with_group)
        });
        require!(id.index < program.copies || stands_in || is_held, "{id} has left the config, and runs");
        require!(
            !account.history(id.program).has_disposed_components || is_paged,
            "{id} runs with disposed components"
        );
    }
    for (index, program) in account.programs.iter().enumerate() {
        // A `migrate` waits for a dependent that is held.
        let is_dependent = |it: &CopyId| {
            std::iter::successors(account.programs[it.program].depends_on, |&it| {
                account.programs[it].depends_on
            })
            .any(|it| account.app_of(it) == index)
                || account.app_of(it.program) == index
        };
        let is_held = |it: &Process| {
            is_dependent(&it.launch.copy) && account.is_held_with_its_app(it.launch.copy.program)
        };
        let may_wait =
            account.pages.values().flatten().any(is_dependent) || account.processes.values().any(is_held);
        require!(
            account.history(index).update.as_ref().is_none_or(|it| may_wait && !it.has_switched),
            "an update of s{index} never ends"
        );
        for id in account.copies_of(index).filter(|&it| !is_explained(account, it)) {
            let is_current =
                |it: &Process| it.serves && (program.is_external || it.launch.edits == program.edits);
            let running = Vec::from_iter(account.processes_of(id));
            let is_well = matches!(running[..], [only] if is_current(only))
                || (program.is_task && (account.copy(id).is_done || running.len() == 1));
            require!(
                !program.is_job || !running.is_empty() || timetable::is_kept(account, id),
                "{id} misses its times, and nobody is paged"
            );
            require!(is_well, "{id} is left down or with old settings, and nobody is paged");
        }
    }
    apps::at_rest(account)
}

/// One page about its cause is enough.
fn is_explained(account: &Account, id: CopyId) -> bool {
    let program = &account.programs[id.program];
    // Whoever has undone the first install, or seen it fail, knows that there is no release.
    let lacks_release = account.lacks_release(id.program);
    // A rollout halts at a copy that fails, which has the page.
    let is_about = |other: &CopyId| {
        *other == id || (other.program == id.program && account.processes_of(id).next().is_some())
    };
    lacks_release
        || account.is_held_with_its_app(id.program)
        || account.copy(id).stop.is_some()
        || account.copy(id).may_be_stopped
        || account.pages.values().flatten().any(is_about)
        || (account.copy(id).is_down_with_group && !account.pages.is_empty())
        || program
            .depends_on
            .is_some_and(|other| account.copies_of(other).all(|it| is_explained(account, it)))
}
