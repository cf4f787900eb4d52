//! `listen`: when the socket is open, when an instance is ready, and how a new one takes over from the old.

use super::overlaps::{assert_tells, host, service, updated};
use super::world::{World, name, names};
use crate::model::copy::Run;
use crate::model::observation::HostMemory;
use crate::model::size::Size;
use crate::model::socket::{Accepted, AcceptsOn, Holding, Separation};
use crate::plan::commands::{HoldLength, RollingRestart};

fn web(settings: &str) -> String {
    service("web", &format!("listen = '0.0.0.0:80'\n{settings}"))
}

impl World {
    fn socket_is_open(&self) -> bool {
        self.seen.sockets.values().any(|it| *it == Holding::Held)
    }

    fn roll_web(&mut self) -> &mut World {
        self.ask(&RollingRestart { names: names(&["web"]), force: false })
    }

    /// The living instances that take traffic and have been seen to be ready.
    fn ready_and_public(&self) -> usize {
        let serving = self.state.copies.values().flat_map(|it| it.serving());
        serving
            .filter(|it| {
                it.shared_socket().is_some() && it.ready.is_some() && self.seen.families.contains_key(&it.id)
            })
            .count()
    }

    #[track_caller]
    fn work_with_at_least(&mut self, ready: usize, ticks: usize) -> String {
        for _ in 0..ticks {
            assert!(self.work(1).ready_and_public() >= ready, "{}", self.story());
        }
        self.story()
    }
}

#[test]
fn the_socket_stays_open_through_a_backoff_and_closes_when_nothing_will_serve_it() {
    let mut world = host(&[web("max_restarts = 2")]);
    world.crash("web").tick().crash("web").wait("1s").tick();
    assert!(matches!(world.run("web"), Run::Due { .. }) && world.socket_is_open());
    world.ticks(2, "5s").crash("web").tick();
    assert!(matches!(world.run("web"), Run::GaveUp { .. }) && !world.socket_is_open());

    world.start(&["web"]).ticks(2, "1s").pause(HoldLength::UntilLifted).tick();
    assert!(world.socket_is_open());
    assert!(!world.crash("web").tick().socket_is_open());
}

#[test]
fn the_socket_closes_while_its_service_waits_for_one_that_is_stopped() {
    let mut world = host(&[service("db", ""), web("depends_on = 'db'")]);
    assert!(world.restart(&["db"]).tick().socket_is_open());
    assert!(!world.ticks(2, "1s").stop(&["db"]).tick().socket_is_open());
}

#[test]
fn an_instance_is_ready_only_once_it_accepts() {
    let mut world = World::new(&web("startup_grace = '5s'"));
    world.accepts.insert(name("web"), Accepted::Nowhere);
    world.ticks(5, "1s");
    assert!(world.instance("web").is_some_and(|it| it.ready.is_none()) && world.socket_is_open());
    assert_tells(
        &world.ticks(5, "1s").story(),
        &["does not accept connections", "write `port` in place of `listen`", "stop"],
        &[],
    );
}

#[test]
fn another_copys_answer_does_not_make_a_slow_one_ready() {
    let mut world = host(&[web("instances = 2")]);
    world.accepts.insert(name("web.1"), Accepted::OnShared);
    world.crash("web.1").ticks(20, "1s");
    assert_eq!(world.instance("web.1").unwrap().ready, None);
}

#[test]
fn a_program_that_serves_one_socket_gets_some_time_before_the_old_one_stops() {
    let mut world = World::new(&web(""));
    world.accepts.insert(name("web"), Accepted::OnShared);
    let old = world.ticks(2, "1s").id("web").unwrap();
    assert_eq!(world.instance("web").unwrap().accepts_on(), Some(AcceptsOn::SharedOnly));
    // Its candidate has only one socket, and serves that.
    world.accepts.clear();
    world.roll_web().work_until("its trial is over").accepts.insert(name("web"), Accepted::OnShared);
    assert!(world.ticks(4, "1s").seen.families.contains_key(&old));
    assert!(!world.ticks(2, "1s").seen.families.contains_key(&old));
}

#[test]
fn a_rolling_restart_starts_each_copy_before_it_stops_the_old_one() {
    let mut world = host(&[web("instances = 2"), service("worker", "depends_on = 'web'")]);
    let before = ["web.0", "web.1", "worker"].map(|it| world.id(it));
    world.roll_web().work_with_at_least(2, 8);
    assert!(
        world.id("web.0") != before[0] && world.id("web.1") != before[1] && world.id("worker") == before[2]
    );
    assert_eq!(world.seen.families.len(), 3);
}

#[test]
fn a_successor_that_fails_leaves_the_old_instance_and_costs_no_budget() {
    let mut world = host(&[web("preflight = 'lint'")]);
    let old = world.id("web");
    world.roll_web().tick().finish_jobs(1, "").tick();
    assert_eq!(world.id("web"), old);
    world.roll_web().work_until("start (a rolling restart").crash("web").tick();
    assert_eq!((world.id("web"), world.state.copies["web"].total_restarts), (old, 0));
    assert!(world.state.incidents.list.is_empty());
}

#[test]
fn a_stop_in_the_middle_of_a_handover_ends_both_instances() {
    let mut world = host(&[web("")]);
    assert_eq!(world.roll_web().tick().seen.families.len(), 2);
    assert!(world.stop(&["web"]).tick().seen.families.is_empty() && !world.socket_is_open());
}

#[test]
fn an_edit_is_smoke_tested_in_private_and_one_that_fails_is_tried_only_once() {
    let config =
        |edit: &str| [web(&format!("instances = 2\nenv.A = '{edit}'")), updated("web", "smoke = 'try'")];
    let mut world = host(&config("a"));
    let before = ["web.0", "web.1"].map(|it| world.id(it));
    world.edit(&config("bad").concat());
    world.ticks(3, "1s");
    assert!(world.state.copies["web.0"].beside.as_ref().unwrap().is_private());
    assert_tells(
        &world.finish_jobs(1, "").ticks(9, "1s").story(),
        &["`smoke` or `validate` exited with status 1", "needs a person"],
        &[],
    );
    assert_eq!((["web.0", "web.1"].map(|it| world.id(it)), world.seen.families.len()), (before, 2));

    world.edit(&config("good").concat());
    assert_eq!(world.work_with_at_least(2, 14).matches("its trial is over").count(), 1);
    assert!(world.id("web.0") != before[0] && world.id("web.1") != before[1]);
}

#[test]
fn an_update_and_its_way_back_keep_every_copy_serving() {
    let mut world = host(&[web("instances = 3"), updated("web", "smoke = 'try'")]);
    world.update_service("web");
    assert_tells(&world.work_with_at_least(3, 25), &["run smoke", "passed in private", "is validated"], &[]);

    // The last copy's successor fails, and the other two go back.
    let last = world.id("web.2");
    world.update_service("web");
    world.work_until("web.2: start (update").crash("web.2");
    assert_tells(&world.work_with_at_least(3, 25), &["web.2: the process exited", "back on"], &[]);
    assert_eq!(world.id("web.2"), last);
}

#[test]
fn without_the_memory_for_two_the_old_instance_stops_first_and_that_is_said() {
    let mut world = host(&[web("")]);
    world.seen.families.values_mut().for_each(|it| it.resident = Size::mib(400));
    world.seen.answers.host_memory =
        Some(Some(HostMemory { total: Size::mib(900), available: Size::mib(300) }));
    assert_tells(&world.roll_web().tick().story(), &["too little memory", "stop", "start"], &[]);
    assert!(world.socket_is_open());
}

#[test]
fn an_update_whose_first_copy_is_dropped_goes_on_with_another_and_keeps_it_serving() {
    let config = |copies: &str| [web(copies), updated("web", "smoke = 'try'")];
    for moment in ["run smoke", "passed in private"] {
        let mut world = host(&config("instances = 3"));
        world.stop(&["web.0", "web.1"]).tick().update_service("web");
        world.work_until(moment).start(&["web.0"]).edit(&config("instances = 2").concat());
        assert_tells(&world.ticks(2, "1s").work_with_at_least(1, 30), &["is validated"], &[]);
        assert_eq!(world.seen.families.len(), 1);
    }
}

#[test]
fn a_rolling_restart_gives_an_edit_that_has_failed_its_whole_trial_again() {
    let config = |edit: &str| [web(&format!("env.A = '{edit}'")), updated("web", "validate = 'try'")];
    let mut world = host(&config("a"));
    let old = world.id("web");
    world.edit(&config("bad").concat());
    for _ in 0..2 {
        world.ticks(12, "1s").finish_jobs(1, "").ticks(3, "1s");
        assert_eq!((world.id("web"), world.seen.families.len()), (old, 1));
        world.roll_web();
    }
}

#[test]
fn the_new_address_of_an_edit_that_has_failed_is_closed() {
    let mut world = host(&[web("")]);
    world.edit(&web("").replace("0.0.0.0", "127.0.0.1"));
    world.work_until("its trial is over").crash("web").ticks(2, "1s");
    assert_eq!(Vec::from_iter(world.seen.sockets.keys().map(ToString::to_string)), ["0.0.0.0:80"]);
}

#[test]
fn a_second_socket_on_the_port_is_closed_when_only_copies_of_the_first_are_left() {
    let mut world = host(&[web("instances = 2")]);
    world.seen.separated.insert(world.id("web.0").unwrap(), Separation::EarlierPort);
    assert!(world.tick().socket_is_open());
    assert!(!world.stop(&["web.1"]).tick().socket_is_open());
}

#[test]
fn a_slow_program_whose_command_is_edited_is_waited_for() {
    let mut world = host(&[web("startup_grace = '20s'")]);
    let old = world.id("web").unwrap();
    world.edit("[service.web]\ncommand = 'other'\nlisten = '0.0.0.0:80'\nstartup_grace = '20s'");
    world.work_until("start (its config").accepts.clear();
    world.ticks(2, "1s").accepts.insert(name("web"), Accepted::OnShared);
    assert!(world.work_until("its trial is over").ticks(15, "1s").seen.families.contains_key(&old));
    assert!(!world.ticks(8, "1s").seen.families.contains_key(&old));
}

#[test]
fn another_copys_answer_does_not_pass_a_command_that_has_had_no_trial() {
    let mut world = host(&[web("instances = 2\nstartup_grace = '5s'")]);
    world
        .edit("[service.web]\ncommand = 'other'\nlisten = '0.0.0.0:80'\ninstances = 2\nstartup_grace = '5s'");
    world.accepts.insert(name("web.1"), Accepted::OnShared);
    assert_tells(
        &world.pause_only("web.0").crash("web.1").ticks(12, "1s").story(),
        &["does not accept"],
        &["healthy"],
    );
}

#[test]
fn an_early_end_gets_advice_about_the_socket_only_where_that_may_be_the_cause() {
    for (command, advice) in [("node app.js", false), ("serve", true)] {
        let mut world = World::new(&format!("[service.web]\ncommand = '{command}'\nlisten = '0.0.0.0:80'"));
        world.accepts.insert(name("web"), Accepted::Nowhere);
        assert_eq!(world.tick().crash("web").tick().story().contains("descriptor 3"), advice);
    }
}

#[test]
fn start_leaves_a_copy_alone_whose_successor_is_on_its_way() {
    let mut world = host(&[web("preflight = 'lint'")]);
    let old = world.id("web").unwrap();
    assert!(world.roll_web().tick().start(&["web"]).tick().seen.families.contains_key(&old));
    world.work_with_at_least(1, 4);
    assert_ne!(world.id("web"), Some(old));
}

#[test]
fn a_candidate_keeps_the_socket_open_when_the_old_instance_has_died() {
    let mut world = host(&[web(""), updated("web", "")]);
    world.update_service("web");
    world.work_until("passed in private").crash("web");
    assert!((0..5).all(|_| world.work(1).socket_is_open()));
}
