//! Commands and edits that meet a canary during its validation.

use super::apps::{MEMBER, validating_for};
use super::overlaps::{assert_tells, host, service};
use super::world::{World, names};
use crate::config::external::Verb;
use crate::plan::commands::Control;
use crate::plan::dependencies::MOST_EXCUSES;

fn three_workers(settings: &str) -> World {
    host(&[
        service("web", ""),
        validating_for("20s", settings),
        service("worker", &format!("{MEMBER}instances = 3")),
    ])
}

#[test]
fn stopped_copies_that_are_started_during_the_validation_give_it_one_canary() {
    for (stopped, settings, meanwhile) in [
        ("worker", "", "2 2 1 1"),
        ("worker.0", "", "2 1 2 1"),
        ("worker", "migrate = 'migrate'", "2 2 - -"),
        ("worker.0", "migrate = 'migrate'", "2 - 2 -"),
    ] {
        let mut world = three_workers(settings);
        world.stop(&[stopped]).update().work_until("it must stay healthy").start(&["worker"]).ticks(15, "1s");
        assert_eq!(world.releases(), meanwhile, "{stopped} {settings}");
        assert_eq!(world.work(24).releases(), "2 2 2 2");
    }
}

#[test]
fn another_copy_is_validated_in_place_of_a_canary_that_is_stopped() {
    let mut world = three_workers("");
    world.update().work_until("it must stay healthy").ticks(15, "1s").stop(&["worker.0"]).ticks(3, "1s");
    assert_eq!(world.start(&["worker.0"]).ticks(12, "1s").releases(), "2 1 2 1");
    assert_eq!(world.work(24).releases(), "2 2 2 2");
}

#[test]
fn an_edit_that_waits_for_the_update_does_not_excuse_a_canarys_crash() {
    let mut world = three_workers("");
    world.update().work_until("it must stay healthy");
    world.edit(&(world.config.text().to_owned() + "env.A = 'b'"));
    let story = world.tick().crash("worker.0").work(24).story();
    assert_tells(&story, &["worker.0: the process exited with status 1; going back"], &[]);
}

#[test]
fn a_canary_that_is_restarted_is_validated_for_the_whole_time_but_not_for_ever() {
    let mut world = three_workers("");
    world.update().work_until("it must stay healthy").ticks(15, "1s").restart(&["worker.0"]);
    assert_eq!(world.ticks(18, "1s").releases(), "2 2 1 1");
    for _ in 0..MOST_EXCUSES {
        world.restart(&["worker.0"]).ticks(15, "1s");
    }
    assert_tells(&world.work(12).story(), &["worker.0 was restarted too often", "back on rev1"], &[]);
}

#[test]
fn a_rolling_restart_of_a_member_is_refused_during_the_switch() {
    let mut world = three_workers("");
    world.update().work_until("it must stay healthy");
    assert_tells(
        &world.roll(&["worker"], 1).unwrap(),
        &["cannot restart worker: an update is switching it"],
        &[],
    );
}

#[test]
fn the_releases_do_not_meet_on_the_way_back_from_a_migration_that_is_not_live() {
    let mut world = three_workers("migrate = 'migrate'");
    world.stop(&["worker"]).update().work_until("it must stay healthy").start(&["worker"]).ticks(3, "1s");
    let story = world.crash("web").work(24).story();
    assert_tells(story.split_once("going back").unwrap().1, &["worker.0: stopped", "web: start"], &[]);
    assert_eq!(world.releases(), "1 1 1 1");
}

#[test]
fn start_does_not_wait_for_a_copys_turn() {
    let mut world = three_workers("migrate = 'migrate'");
    world.update().work_until("it must stay healthy").stop(&["worker.1"]).tick();
    let command = Control::new(Verb::Start, names(&["worker.1"]));
    let mut ticket = world.submit(&command).unwrap();
    let problems = world.tick().outcome(&command, &mut ticket).unwrap();
    assert_eq!(problems[0].message, "cannot start worker.1: it waits for its turn in an update");
}
