//! A judge that lets everything pass would go unnoticed in the simulation.

use crate::*;

const FIRST: CopyId = CopyId { program: 0, index: 0 };

fn launch(index: usize, release: Option<ReleaseId>) -> Launch {
    let data = release.map(|_| "slots".into());
    Launch {
        copy: CopyId { program: 0, index },
        port: None,
        is_private: false,
        release,
        data,
        edits: 0,
        needs_build: false,
        is_profiled: false,
    }
}

fn verdict(program: Program, story: impl IntoIterator<Item = Happening>) -> Verdict {
    let mut judge = Judge::default();
    [Happening::Configured(vec![program])].into_iter().chain(story).try_for_each(|it| judge.see(it))
}

#[test]
fn a_rollout_may_take_a_copy_only_while_another_serves() {
    let stop = |id| Happening::Journalled(Statement::Stops(id, Why::Edit));
    let both = [1, 2].into_iter().flat_map(|id| {
        [Happening::Launched(id, launch(id as usize - 1, None)), Happening::Serves(id), Happening::Probed]
    });
    let two = Program { copies: 2, ..Program::default() };
    assert_eq!(verdict(two.clone(), both.clone().chain([stop(1)])), Ok(()));
    assert_eq!(
        verdict(two, both.chain([stop(1), stop(2)])),
        Err("s0.1 is the last that serves, and a rollout stops it".into())
    );
}

#[test]
fn a_reboot_excuses_a_failed_update_only_in_its_migration_or_the_fourth_time() {
    let job = |kind| Happening::JobBegan(1, Job { program: 0, kind, timeout: 1000 });
    let is_excused = |kind, reboots| {
        let failed =
            Happening::Journalled(Statement::UpdateEnded { program: 0, release: 1, end: UpdateEnd::Failed });
        let begun = [job(JobKind::Fetch { release: 1, data: "slots".into() }), job(kind)];
        verdict(
            Program { copies: 1, ..Program::default() },
            begun.into_iter().chain(vec![Happening::Reboot; reboots]).chain([failed]),
        )
        .is_ok()
    };
    assert_eq!(
        [
            is_excused(JobKind::Preflight, 3),
            is_excused(JobKind::Preflight, 4),
            is_excused(JobKind::Migrate, 1)
        ],
        [false, true, true]
    );
}

#[test]
fn a_stop_holds_for_a_new_copy_and_nothing_runs_twice() {
    let one = Program { copies: 1, ..Program::default() };
    let scaled = [
        Happening::Asked(Request::Stop, vec![FIRST]),
        Happening::Configured(vec![Program { copies: 2, ..Program::default() }]),
        Happening::Journalled(Statement::Starts(CopyId { index: 1, ..FIRST }, Why::FirstStart)),
    ];
    assert_eq!(verdict(one.clone(), scaled), Err("s0.1 was stopped, and starts".into()));
    assert_eq!(
        verdict(one, [1, 2].map(|id| Happening::Launched(id, launch(0, None)))),
        Err("s0.0 runs twice".into())
    );
}

#[test]
fn a_copy_that_is_down_must_be_paged_about_in_time_and_once() {
    let program = Program { copies: 1, alert_after: 1000, ..Program::default() };
    let page =
        |incident| Happening::Journalled(Statement::Paged { incident, about: vec![FIRST], is_outage: true });
    let after = |between: &[Happening]| {
        let start = [Happening::TickEnded, Happening::TimePasses(1000)];
        verdict(program.clone(), [&start[..], between, &[Happening::TickEnded]].concat())
    };
    assert_eq!(after(&[]), Err("s0.0 has been down for alert_after, and nobody is paged".into()));
    assert_eq!(after(&[page(1)]), Ok(()));
    assert_eq!(after(&[Happening::Asked(Request::Pause, vec![FIRST])]), Ok(()));
    assert_eq!(after(&[page(1), page(2)]), Err("s0.0 is paged about twice in one outage".into()));
    let closed = Happening::Journalled(Statement::Resolved { incident: 1, claims_recovery: true });
    assert_eq!(after(&[page(1), closed]), Err("the outage of s0.0 is closed, and it is still down".into()));
}

#[test]
fn a_shared_socket_is_open_under_a_process_and_closed_after_a_stop() {
    let program = Program { copies: 1, has_listen: true, ..Program::default() };
    let after = |rest: &[Happening]| {
        verdict(program.clone(), [&[Happening::Launched(1, launch(0, None))], rest].concat())
    };
    assert_eq!(
        after(&[Happening::SocketClosed(0)]),
        Err("the socket of s0 is closed under a process".into())
    );
    let stop = [
        Happening::Asked(Request::Stop, vec![FIRST]),
        Happening::Journalled(Statement::Stops(1, Why::Operator)),
        Happening::SocketClosed(0),
    ];
    assert_eq!(after(&stop), Ok(()));
    let left_open = [&stop[..2], &[Happening::Ended(1, End::Crash), Happening::TickEnded]].concat();
    assert_eq!(after(&left_open), Err("nothing will serve s0, and its clients wait".into()));
}
