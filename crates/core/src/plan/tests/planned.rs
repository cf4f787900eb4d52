//! Ends and restarts that are nobody's fault: tasks, planned exits, daily restarts and reboots.

use insta::assert_snapshot;

use super::world::{World, name};
use crate::model::copy::Run;
use crate::model::process::Exit;
use crate::plan::commands::HoldLength;

fn world(services: &str) -> World {
    let mut world = World::new(&format!("[defaults]\nmax_restarts = 1\n[service]\n{services}"));
    world.tick();
    world
}

#[test]
fn a_reboot_starts_everything_afresh_but_an_operators_stop_and_a_finished_service() {
    let mut world = world(
        "task = { command = 'x', task = true, restart = 'never' }\nonce = { command = 'x', restart = 'never' }\n\
         failing.command = 'x'\nkept = { command = 'x', on_reboot = 'keep' }\nstopped.command = 'x'\nagent.command = 'x'\n\
         member.command = 'x'\n[group.g]\nmembers = ['member']\nmax_restarts = 1\n",
    );
    world.end("task", Exit::Code(0)).end("once", Exit::Code(0));
    for _ in 0..2 {
        world.crash("failing").crash("kept").crash("member").ticks(1, "10s");
    }
    world.seen.caller = world.instance("agent").map(|it| it.id);
    world.stop(&["stopped", "agent"]).tick();
    let names = ["task", "once", "failing", "kept", "stopped", "agent", "member"];
    assert!(names.iter().all(|name| world.instance(name).is_none()));
    world.reboot();
    world.tick();
    let running = Vec::from_iter(names.into_iter().filter(|name| world.instance(name).is_some()));
    assert_eq!(running, ["task", "failing", "agent", "member"]);
    world.crash("failing").crash("member").tick();
    assert!(world.instance("failing").is_some() && world.instance("member").is_some());
}

#[test]
fn a_worker_may_recycle_itself_for_ever_and_the_page_suggests_that() {
    let mut world = world("planned = { command = 'x', planned_exits = [0] }\nplain.command = 'x'\n");
    for _ in 0..30 {
        world.wait("2s").end("planned", Exit::Code(0)).end("plain", Exit::Code(0)).tick();
    }
    assert!(
        world.instance("planned").is_some() && world.state.open_incidents(&name("planned")).next().is_none()
    );
    assert!(
        world.state.open_incidents(&name("plain")).any(|it| it.notes[0].body.contains("planned_exits = [0]"))
    );
    for _ in 0..2 {
        world.wait("900ms").end("planned", Exit::Code(0)).tick();
    }
    assert!(matches!(world.run("planned"), Run::GaveUp { .. }));
}

/// The world begins at 15:06:40 UTC.
#[test]
fn a_daily_restart_waits_for_the_guard_and_a_pause_and_happens_once() {
    let mut world = world("web = { command = 'x', restart_at = '15:10', guard.command = 'idle' }\n");
    world.seen.answers.busy.insert(name("web"), true);
    world.ticks(5, "1m").seen.answers.busy.clear();
    world.ticks(1, "1m").step_wall_clock(-1);
    world
        .ticks(23, "1h")
        .pause(HoldLength::UntilLifted)
        .ticks(3, "1h")
        .pause(HoldLength::Lift)
        .ticks(3, "1h");
    assert_snapshot!(world.story());
}

#[test]
fn copies_take_their_daily_restart_in_turn_and_their_dependent_stays() {
    let mut world = world(
        "web = { command = 'x', restart_at = '15:10', instances = 2, health.command = 'ask' }\n\
         proxy = { command = 'x', depends_on = 'web' }\n",
    );
    world.ticks(1, "10s").story();
    assert_snapshot!(world.ticks(6, "1m").story());
}
