//! `drain` and `on_switch` keep a load balancer true to the copies, outside updates too.

use super::overlaps::{assert_tells, host, service, updated};
use super::world::{World, names};
use crate::plan::commands::RollingRestart;

fn config(settings: &str) -> String {
    let hooks = "drain = 'drain'\non_switch = 'point'\nsmoke = 'smoke'";
    service("web", &format!("port = 80\n{settings}"))
        + &updated("web", hooks).replace("for = 0", "for = '20s'")
}

fn copies(count: usize) -> World {
    host(&[config(&format!("instances = {count}"))])
}

#[test]
fn a_rolling_restart_and_an_edit_drain_each_copy_and_put_it_back_before_the_next() {
    let order = [
        "drain for port 80",
        "web.0: stopped",
        "on_switch for port 80",
        "drain for port 81",
        "web.1: stopped",
        "on_switch for port 81",
    ];
    let mut world = copies(2);
    world.ask(&RollingRestart { names: names(&["web"]), force: false });
    assert_tells(&world.work(12).story(), &order, &[]);
    world.edit(&config("instances = 2\nenv.A = 'b'"));
    assert_tells(&world.work(20).story(), &order, &[]);
}

#[test]
fn stops_starts_and_scaling_are_followed_and_a_crash_is_not() {
    let mut world = copies(2);
    assert_tells(&world.crash("web.1").work(4).story(), &["web.1: start"], &["for port"]);
    assert_tells(&world.stop(&["web.0"]).work(4).story(), &["drain for port 80", "web.0: stopped"], &["81"]);
    assert_tells(&world.start(&[]).work(4).story(), &["on_switch for port 80"], &["81"]);
    world.edit(&config("instances = 3"));
    assert_tells(&world.work(4).story(), &["on_switch for port 82"], &["drain"]);
    world.edit(&config(""));
    assert_tells(&world.work(12).story(), &["drain for port 81", "web.1: stopped"], &[]);
}

#[test]
fn a_copy_whose_edit_has_failed_stays_out_until_that_is_corrected() {
    let mut world = copies(2);
    world.edit(&config("instances = 2\nenv.A = 'typo'"));
    let story = world.work_until("web.0: start").work(2).tick().finish_jobs(1, "").work(6).story();
    assert_tells(&story, &["on web.0, which has them"], &["on_switch", "port 81"]);
    world.edit(&config("instances = 2"));
    assert_tells(&world.work(6).story(), &["on_switch for port 80"], &["port 81"]);
}

#[test]
fn a_copy_that_is_stopped_during_an_update_is_not_put_in_until_its_start() {
    let mut world = copies(2);
    world.update().work_until("it must stay healthy").stop(&["web.0"]);
    assert_tells(&world.work(9).story(), &["drain for port 80"], &["on_switch"]);
    assert_tells(&world.start(&[]).work(4).story(), &["on_switch for port 80"], &[]);
}

#[test]
fn the_way_back_spares_the_canary_from_an_edit_that_has_failed_on_another_copy() {
    let mut world = copies(2);
    let canary = world.update().work_until("it must stay healthy").id("web.0");
    world.edit(&config("instances = 2\nenv.A = 'typo'"));
    world.wait("20s").work_until("web.1: start (update 2)").crash("web.1");
    world.work_until("web.1: start (rollback").crash("web.1").tick();
    assert_tells(
        &world.story(),
        &["web.0: it is left on the new release, because the config has been edited"],
        &[],
    );
    assert_eq!(world.id("web.0"), canary);
    world.edit(&config("instances = 2"));
    world.work(20);
    assert_eq!(["web.0", "web.1"].map(|it| world.instance(it).unwrap().slot.unwrap().attempt), [1, 1]);
}

#[test]
fn a_rolling_restart_takes_no_copy_while_an_update_drains_another() {
    let mut world = copies(2);
    world.update().work_until("run drain");
    let command = RollingRestart { names: names(&["web.1"]), force: false };
    let (mut ticket, before) = (world.submit(&command).unwrap(), world.id("web.1"));
    let problems = world.tick().outcome(&command, &mut ticket).unwrap();
    assert!(problems[0].message.contains("update"), "{}", problems[0].message);
    assert_eq!(world.id("web.1"), before);
}

#[test]
fn the_hook_of_a_first_copy_that_is_dropped_does_not_count_for_the_next() {
    let mut world = copies(3);
    world.stop(&["web.0", "web.1"]).update().work_until("run on_switch").start(&["web.0"]);
    world.edit(&config("instances = 1"));
    let order = ["web.0: start (update 2)", "run smoke", "run on_switch", "it must stay healthy"];
    assert_tells(&world.work(12).story(), &order, &[]);
}
