//! The rules for programs whose copies share a socket.

use crate::Verdict;
use crate::account::{Account, Process};
use crate::happening::*;

fn sharing(account: &Account, program: ProgramId) -> impl Iterator<Item = &Process> {
    account.processes.values().filter(move |it| it.launch.copy.program == program && !it.launch.is_private)
}

/// Judges something that is about to happen.
pub fn before(account: &Account, happening: &Happening) -> Verdict {
    match happening {
        Happening::Launched(_, launch) if account.programs[launch.copy.program].has_listen => {
            of_launch(account, launch)
        }
        &Happening::SocketClosed(program) => {
            require!(
                sharing(account, program).all(|it| it.doom.is_some()),
                "the socket of s{program} is closed under a process"
            );
            Ok(())
        }
        Happening::TickEnded => (0..account.programs.len()).try_for_each(|it| after_tick(account, it)),
        _ => Ok(()),
    }
}

fn of_launch(account: &Account, launch: &Launch) -> Verdict {
    let (id, history) = (launch.copy, account.history(launch.copy.program));
    let new = history.update.as_ref().map(|it| it.release).filter(|&it| Some(it) == launch.release);
    let is_untested =
        new.is_some_and(|it| account.programs[id.program].has_smoke && !history.smoked.contains(&it));
    require!(
        launch.is_private || !is_untested,
        "{id} takes traffic on a release that has not passed `smoke`"
    );
    Ok(())
}

fn after_tick(account: &Account, program: ProgramId) -> Verdict {
    let is_down_for_good = |id| {
        let copy = account.copy(id);
        copy.stop.is_some()
            || (copy.has_given_up && !copy.may_be_revived && account.processes_of(id).next().is_none())
    };
    let is_unwanted = account.copies_of(program).all(is_down_for_good)
        && sharing(account, program).all(|it| it.first_signal.is_some())
        && !account.runs_job(program, &JobKind::Preflight);
    require!(
        !(is_unwanted && account.history(program).has_open_socket),
        "nothing will serve s{program}, and its clients wait"
    );
    Ok(())
}

pub fn at_rest(account: &Account) -> Verdict {
    for process in account.processes.values() {
        // Nothing can be started in its place until the config names its data.
        let is_held = account.programs[process.launch.copy.program].has_left_its_data;
        require!(!process.launch.is_private || is_held, "{} stays private", process.launch.copy);
    }
    for program in (0..account.programs.len()).filter(|&it| account.history(it).has_open_socket) {
        require!(
            sharing(account, program).next().is_some(),
            "the socket of s{program} stays open with no process"
        );
    }
    Ok(())
}
