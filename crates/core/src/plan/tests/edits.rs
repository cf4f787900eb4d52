//! An edit is tried on one instance first, and its failures are not the release's.

use super::overlaps::{assert_tells, host, service, updated};
use super::world::{World, names};
use crate::config::external::Verb;
use crate::plan::commands::{Control, HoldLength, RollingRestart};

fn two_ports(value: &str) -> String {
    let update = updated("web", "ports = [1, 2]\nsmoke = 'smoke'\non_switch = 'point'")
        .replace("for = 0", "for = '20s'");
    service("web", &format!("env.A = '{value}'\nmax_restarts = 2")) + &update
}

impl World {
    fn crash_candidate(&mut self) -> &mut World {
        let id = self.state.copies["web"].beside.as_ref().unwrap().id;
        self.seen.families.remove(&id);
        self
    }
}

#[test]
fn an_edit_that_fails_on_the_other_port_leaves_the_old_instance_and_pages_once() {
    let mut world = host(&[two_ports("good")]);
    let old = world.id("web");
    world.edit(&two_ports("typo"));
    world.work_until("it must stay healthy").crash_candidate();
    let story = world.work(30).story();
    assert_tells(
        &story,
        &["its new settings have failed: the process ended"],
        &["run on_switch", "start (its"],
    );
    assert_eq!((world.id("web"), story.matches("needs a person").count()), (old, 1));
    assert!(world.submit(&Control::new(Verb::Restart, Vec::new())).is_err());

    world.edit(&two_ports("better"));
    assert_tells(
        &world.work(12).story(),
        &["run smoke", "it must stay healthy", "run on_switch", "stop with"],
        &["needs a person"],
    );
    assert!(world.id("web") != old && world.state.incidents.list.iter().all(|it| !it.is_open()));
}

#[test]
fn the_trial_of_an_edit_gives_way_to_an_update_and_to_a_pause() {
    let mut world = host(&[two_ports("a")]);
    world.edit(&two_ports("b"));
    world.work_until("it must stay healthy").pause(HoldLength::UntilLifted);
    assert_tells(&world.work(9).story(), &["is paused; going back"], &["run on_switch", "needs a person"]);
    world.pause(HoldLength::Lift).work_until("it must stay healthy").update();
    assert_tells(
        &world.work(20).story(),
        &["a newer request replaced it", "is validated"],
        &["needs a person"],
    );
    assert!(world.state.features.rollouts.list.is_empty());
}

#[test]
fn the_second_copy_gets_an_edit_only_when_the_first_has_passed() {
    let config = |value: &str| service("web", &format!("instances = 3\nenv.A = '{value}'"));
    let mut world = host(&[config("a")]);
    let old = ["web.1", "web.2"].map(|it| world.id(it));
    world.edit(&config("crashes late"));
    world.ticks(4, "1s").crash("web.0").ticks(20, "1s");
    assert_eq!(["web.1", "web.2"].map(|it| world.id(it)), old);

    let mut world = host(&[config("a"), updated("web", "validate = 'check'")]);
    let old = ["web.1", "web.2"].map(|it| world.id(it));
    world.edit(&(config("wrong") + &updated("web", "validate = 'check'")));
    let story = world.ticks(3, "1s").finish_jobs(1, "").work(9).story();
    assert_eq!(
        (["web.1", "web.2"].map(|it| world.id(it)), story.matches("needs a person").count()),
        (old, 1)
    );
}

#[test]
fn crashes_from_an_edit_are_not_held_against_the_release_corrected_or_not() {
    let config = |settings: &str| {
        service("web", &format!("max_restarts = 2\n{settings}"))
            + &updated("web", "").replace("for = 0", "for = '20s'")
    };
    for typo in ["env.A = 'typo'", "health.command = 'typo'"] {
        let mut world = host(&[config("")]);
        world.update().work(12).edit(&config(typo));
        world.sick.insert(super::world::name("web"));
        world.tick().crash("web").tick().crash("web").wait("2s").tick().edit(&config(""));
        let story = world.work(2).crash("web").work(9).story();
        assert_tells(&story, &[], &["rollback", "gave up"]);

        world.edit(&config(typo));
        for _ in 0..4 {
            world.wait("5s").tick().crash("web").tick();
        }
        assert_tells(&world.story(), &["gave up"], &["rollback"]);
    }
}

#[test]
fn a_rolling_restart_says_when_it_cannot_roll() {
    for (settings, is_told) in [("", true), ("instances = 2", false)] {
        let mut world = host(&[service("web", settings)]);
        let story = world.ask(&RollingRestart { names: names(&["web"]), force: false }).work(4).story();
        assert_eq!(story.contains("it cannot roll"), is_told, "{story}");
    }
}

#[test]
fn an_instance_that_has_outlived_a_failed_edit_is_stopped_for_no_update_and_no_dependency() {
    let config = |value| {
        let web = two_ports(value).replace("max_restarts", "depends_on = 'db'\nmax_restarts");
        service("db", "") + &web + "migrate = 'migrate'"
    };
    let mut world = host(&[config("good")]);
    world.edit(&config("typo"));
    world.work_until("it must stay healthy").crash_candidate().work(9).story();
    assert_tells(&world.update().work(9).story(), &["edited settings that have failed"], &["stop with"]);
    assert!(world.submit(&Control::new(Verb::Restart, names(&["db"]))).is_err());
}
