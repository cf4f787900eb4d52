//! Jobs, and tasks that have a time limit or set times. The world begins at 15:06:40 UTC.

use insta::assert_snapshot;

use super::overlaps::{assert_tells, host, service, updated};
use super::world::{World, name};
use crate::model::copy::{Run, RunResult};
use crate::model::event::EventKind;
use crate::model::process::Exit;
use crate::model::update::Order;
use crate::plan::Scope;
use crate::plan::commands::{ChangeRelease, HoldLength, Message, Revert, SendMessage, UpdateRequest};

const JOB: &str = "[service.job]\ncommand = 'x'\nschedule = '*/5 * * * *'\n";

fn world(text: &str) -> World {
    let mut world = World::new(text);
    world.tick();
    world
}

fn count(world: &World, is_it: impl Fn(&EventKind) -> bool) -> usize {
    world.events.iter().filter(|(_, event)| is_it(&event.what)).count()
}

fn runs(world: &World) -> usize {
    count(world, |it| matches!(it, EventKind::Start { .. }))
}

fn pages(world: &World) -> usize {
    count(world, |it| matches!(it, EventKind::IncidentEscalated { .. }))
}

fn is_in_trouble(world: &World) -> bool {
    world.state.open_incidents(&name("job")).next().is_some()
}

#[test]
fn a_job_runs_at_its_times_and_not_at_a_start_a_boot_or_an_edit() {
    let mut world = world(JOB);
    world.start(&[]).restart(&[]).tick().reboot();
    world.tick().edit(&format!("{JOB}env.A = '1'"));
    world.tick().stop(&[]).tick().start(&[]).tick();
    assert_eq!((runs(&world), world.run("job")), (0, &Run::Idle));
    let (now, plan) = (world.state.clock.at, world.plan(|planner| planner.recover(&Scope::All)).1);
    let wait = plan.wake_at.unwrap() - now;
    assert_eq!(wait.to_string(), "3m 20s");
    world.ticks(1, &wait.to_string()).wait("7s").end("job", Exit::Code(0)).tick().reboot();
    world.tick().edit(JOB);
    world.ticks(2, "10s");
    assert_eq!((runs(&world), pages(&world)), (1, 0));
    assert!(world.start(&["job"]).tick().instance("job").is_some());
}

#[test]
fn a_failed_run_pages_once_and_a_good_one_resolves_that() {
    let mut world = world(&format!(
        "[defaults]\nretry_after = '10s'\nrestart_at = '4:00'\nmax_restarts = 3\n{JOB}timeout = '1m'"
    ));
    world.ticks(1, "200s").wait("3s").crash("job").ticks(4, "1m").ticks(1, "57s");
    world.ticks(1, "1m").ticks(1, "4m").wait("2s").end("job", Exit::Code(0)).tick();
    assert_snapshot!(world.story());
    let results = Vec::from_iter(
        world.state.copies["job"].runs.iter().map(|it| (it.took.to_string(), it.result.clone())),
    );
    assert_eq!(
        results[1..],
        [("1m".into(), RunResult::Failed("timed out after 1m".into())), ("2s".into(), RunResult::Good)]
    );
}

#[test]
fn times_that_pass_while_the_machine_is_off_or_the_job_is_paused_cause_one_run() {
    let mut world = world(JOB);
    world.wait("3h").reboot();
    world.tick().end("job", Exit::Code(0)).ticks(2, "10s");
    assert_eq!(runs(&world), 1);
    world.pause(HoldLength::UntilLifted).ticks(4, "5m");
    assert_eq!(runs(&world), 1);
    world.pause(HoldLength::Lift).tick().end("job", Exit::Code(0)).ticks(2, "10s");
    assert_eq!(runs(&world), 2);
    world.stop(&["job"]).ticks(4, "5m").start(&[]).ticks(2, "10s");
    assert_eq!(runs(&world), 2);
}

#[test]
fn a_run_outlasts_an_edit_and_its_next_time_and_pages_only_if_it_goes_on_missing_that() {
    let mut world = world(JOB);
    let first = world.ticks(1, "200s").instance("job").unwrap().id;
    world.edit(&format!("{JOB}env.A = '1'"));
    assert_eq!(world.ticks(6, "1m").instance("job").unwrap().id, first);
    world.end("job", Exit::Code(0)).ticks(3, "1m");
    assert_eq!((runs(&world), pages(&world)), (1, 0));
    world.ticks(20, "1m");
    assert_eq!((runs(&world), pages(&world)), (2, 1));
    assert!(!is_in_trouble(world.end("job", Exit::Code(0)).tick()));
}

#[test]
fn a_run_that_a_reboot_cuts_short_has_failed_and_is_not_begun_again() {
    let mut world = world(JOB);
    world.ticks(1, "200s").reboot();
    world.ticks(2, "10s");
    assert_eq!((runs(&world), pages(&world)), (1, 1));
}

#[test]
fn a_job_that_cannot_be_started_waits_for_its_next_time() {
    let mut world = world(JOB);
    world.unlaunchable.insert(name("job"));
    world.ticks(1, "200s").ticks(4, "1m").unlaunchable.clear();
    assert_eq!((runs(&world), pages(&world)), (1, 1));
    assert!(!is_in_trouble(world.ticks(1, "1m").end("job", Exit::Code(0)).tick()));
}

#[test]
fn the_next_run_comes_after_the_retries_have_run_out() {
    for times in ["schedule = '*/5 * * * *'", "task = true\nrestart_at = '*/5 * * * *'"] {
        let mut world = world(&format!("[service.job]\ncommand = 'x'\nmax_restarts = 1\n{times}"));
        world.end("job", Exit::Code(0)).ticks(1, "200s");
        let before = runs(&world);
        for _ in 0..2 {
            assert!(matches!(world.crash("job").tick().crash("job").tick().run("job"), Run::GaveUp { .. }));
            world.ticks(5, "1m");
        }
        assert_eq!((runs(&world) - before, pages(&world)), (4, 1), "{times}");
        assert!(!is_in_trouble(world.end("job", Exit::Code(0)).tick()));
    }
}

#[test]
fn a_service_that_becomes_a_job_is_stopped_and_one_that_stops_being_one_is_started() {
    let plain = "[service.job]\ncommand = 'x'\n";
    let mut world = world(plain);
    world.edit(JOB);
    assert_eq!(world.ticks(2, "1s").run("job"), &Run::Idle);
    assert!(world.seen.families.is_empty());
    world.edit(plain);
    assert!(world.tick().instance("job").is_some());
}

#[test]
fn a_task_that_hangs_is_ended_at_its_timeout() {
    let task = "[service.job]\ncommand = 'x'\ntask = true\ntimeout = '1m'\nmax_restarts = 1\n";
    let mut retried = world(task);
    assert!(matches!(retried.ticks(3, "1m").run("job"), Run::GaveUp { .. }));
    let mut once = world(&format!("{task}restart = 'never'"));
    assert!(matches!(once.ticks(3, "1m").run("job"), Run::Exited { exit: Exit::TimedOut(_), .. }));
    for (world, expected) in [(retried, 2), (once, 1)] {
        assert_eq!((runs(&world), pages(&world), world.seen.families.len()), (expected, 1, 0));
    }
}

#[test]
fn a_scheduled_task_that_hangs_pages() {
    let mut world = world("[service.job]\ncommand = 'x'\ntask = true\nrestart_at = '*/5 * * * *'");
    assert_eq!(pages(world.ticks(20, "1m")), 1);
}

#[test]
fn a_run_that_waits_for_a_dependency_pages_unless_the_operator_has_stopped_that() {
    let mut world = world(&format!("{JOB}depends_on = 'db'\n{}", service("db", "autostart = false")));
    assert_eq!(pages(world.ticks(20, "1m")), 1);
    let page = world.state.incidents.list[0].escalation.as_ref().unwrap();
    assert!(page.headline.starts_with("job has missed its time: it waits for db"), "{}", page.headline);
    world.start(&["db"]).ticks(2, "1s").end("job", Exit::Code(0)).tick();
    assert!(!is_in_trouble(&world));
    assert!(!is_in_trouble(world.stop(&["db"]).ticks(20, "1m")));
}

#[test]
fn a_reload_of_all_leaves_a_run_alone() {
    let mut world = world(JOB);
    let run = world.ticks(1, "200s").id("job");
    for names in [Vec::new(), vec![name("all")]] {
        world.ask(&SendMessage { message: Message::Reload, names }).ticks(2, "5s");
        assert!(run.is_some() && world.id("job") == run);
    }
}

/// A job that is running while `web` is to be migrated.
fn migrating_under(relation: &str) -> World {
    let job = service("job", &format!("schedule = '@yearly'\n{relation} = 'web'"));
    let other = service("other", &format!("schedule = '*/20 * * * * *'\n{relation} = 'web'"));
    let mut world = host(&[service("web", ""), updated("web", "migrate = 'migrate'"), job, other]);
    world.start(&["job"]).tick().end("other", Exit::Code(0)).tick().story();
    world
}

#[test]
fn a_migration_waits_for_a_run_and_holds_further_ones_for_a_minute() {
    for relation in ["depends_on", "release_of"] {
        let mut world = migrating_under(relation);
        world.update().work_until("the job job has to end first").end("other", Exit::Code(0));
        assert_tells(&world.ticks(4, "10s").story(), &[], &["other: start", "planned for later", "stop"]);
        assert_tells(&world.ticks(3, "10s").story(), &["planned for later", "other: start"], &["stop"]);
        world.end("job", Exit::Code(0)).end("other", Exit::Code(0));
        assert_tells(&world.work(12).story(), &["is validated"], &["job: start", "job: stop"]);
    }
}

#[test]
fn a_run_that_a_forced_update_ends_is_made_again() {
    for relation in ["depends_on", "release_of"] {
        let mut world = migrating_under(relation);
        let request = UpdateRequest::Order(Order { force: true, ..Order::default() });
        world.ask(&ChangeRelease { service: name("web"), request });
        assert_tells(&world.work(20).story(), &["job: stop", "web: start (update 2)", "job: start"], &[]);
    }
}

#[test]
fn a_run_that_fails_during_a_revert_pages_once_that_is_done() {
    let mut world = host(&[format!("{JOB}git.repo = 'repo'\n")]);
    world.start(&["job"]).tick().crash("job").ask(&Revert { service: name("job"), tag: "good".into() });
    assert_eq!((pages(world.work(8)), world.run("job")), (1, &Run::Idle));
}
