use insta::assert_snapshot;

use super::world::{World, name};
use crate::model::copy::Run;
use crate::model::observation::Listener;
use crate::model::process::Exit;
use crate::model::time::Span;
use crate::plan::commands::HoldLength;

fn web(settings: &str) -> World {
    let mut world = World::new(&format!("[service.web]\ncommand = 'app'\n{settings}"));
    world.tick().story();
    world
}

#[test]
fn a_crash_loop_backs_off_gives_up_and_is_one_incident() {
    let mut world = web("max_restarts = 3\nretry_after = '1h'");
    for _ in 0..12 {
        world.ticks(1, "1s").crash("web");
    }
    world.ticks(1, "1h");
    assert_snapshot!(world.story());
}

#[test]
fn the_budget_runs_out_even_when_ticks_are_further_apart_than_the_window() {
    let mut world = web("");
    for _ in 0..12 {
        world.crash("web").ticks(1, "1h");
    }
    assert!(matches!(world.run("web"), Run::GaveUp { .. }));
    assert_eq!(world.state.copies["web"].total_restarts, 5);
}

#[test]
fn a_moment_of_health_keeps_the_count_and_a_long_run_resets_it() {
    let mut world = web("");
    world.crash("web").ticks(2, "10s").crash("web").ticks(3, "10s");
    world.ticks(1, "5m").crash("web").ticks(1, "10s");
    assert_snapshot!(world.story());
}

#[test]
fn planned_restarts_cost_nothing() {
    let mut world = web("max_restarts = 1");
    for round in 0..3 {
        world.restart(&["web"]).ticks(1, "1s");
        world.edit(&format!("[service.web]\ncommand = 'app {round}'\nmax_restarts = 1"));
        world.ticks(1, "1s").reboot();
        world.tick();
    }
    assert_eq!(world.story().matches("start (").count(), 9);
    assert!(world.state.copies["web"].restarts.is_empty() && world.state.incidents.list.is_empty());
}

#[test]
fn policies_decide_what_deserves_a_restart() {
    for (policy, exit, restarted, paged) in [
        ("always", Exit::Code(0), true, false),
        ("on-failure", Exit::Code(0), false, false),
        ("on-failure", Exit::Code(3), true, false),
        ("on-failure", Exit::Unknown, true, false),
        ("never", Exit::Code(0), false, false),
        ("never", Exit::Signal(9), false, true),
    ] {
        let mut world = web(&format!("restart = '{policy}'"));
        world.end("web", exit.clone()).ticks(2, "10s");
        let story = world.story();
        assert_eq!(
            (world.instance("web").is_some(), story.contains("needs a person")),
            (restarted, paged),
            "{policy} {exit}"
        );
    }
}

#[test]
fn a_probe_gets_its_grace_and_its_count_and_a_stubborn_process_is_killed() {
    let mut world = web("health = { tcp = 'localhost:1' }");
    world.sick.insert(name("web"));
    world.stubborn.insert(name("web"));
    world.ticks(6, "10s");
    world.sick.clear();
    world.ticks(1, "10s");
    assert_snapshot!(world.story());
}

#[test]
fn detect_before_each_recover_counts_no_failure_twice() {
    let stories = [false, true].map(|detect| {
        let mut world = web("startup_grace = 0\nhealth = { tcp = 'localhost:1' }");
        world.sick.insert(name("web"));
        for _ in 0..4 {
            let id = world.wait("10s").instance("web").unwrap().id;
            world.seen.probes.insert(id, crate::model::observation::Probed::Failed("got status 500".into()));
            if detect {
                assert!(!world.act(|planner| planner.detect()));
            }
            world.tick();
        }
        world.story()
    });
    assert_eq!(stories[0], stories[1]);
}

#[test]
fn a_held_port_costs_no_budget_pages_once_and_heals() {
    let mut world = web("port = 8777");
    world.seen.ports.insert(8777, Listener::Stranger("nginx (pid 412)".into()));
    world.crash("web").ticks(20, "10s").seen.ports.clear();
    world.work(3);
    assert_snapshot!(world.story());
}

#[test]
fn a_pause_holds_actions_until_it_ends_and_a_stop_outlasts_a_reboot() {
    let mut world = web("");
    world.pause(HoldLength::For(Span::secs(25))).crash("web").ticks(3, "10s");
    world.stop(&["web"]).tick().reboot();
    world.ticks(2, "10s");
    assert_snapshot!(world.story());
}

#[test]
fn a_preflight_that_fails_or_hangs_is_a_failed_start() {
    let mut world = web("preflight = 'check'");
    world.finish_jobs(1, "no database").ticks(1, "1s").ticks(2, "40s").finish_jobs(0, "").ticks(2, "1s");
    assert_snapshot!(world.story());
}

#[test]
fn a_step_of_the_wall_clock_changes_no_wait() {
    for hours in [-1, 1] {
        let mut world = web("backoff = '30s'");
        world.crash("web").tick().crash("web").tick().step_wall_clock(hours);
        assert!(world.ticks(1, "29s").instance("web").is_none());
        assert!(world.ticks(1, "1s").instance("web").is_some());
    }
}

#[test]
fn a_task_whose_end_is_lost_is_not_repeated_until_a_person_asks() {
    let mut world = World::new(
        "[service]\njob = { command = 'x', task = true }\nweb = { command = 'x', depends_on = 'job' }",
    );
    world.tick().end("job", Exit::Unknown).ticks(5, "1m");
    let story = world.story();
    assert!(story.contains("cannot tell") && story.contains("needs a person"), "{story}");
    assert!(world.instance("job").is_none() && world.instance("web").is_none());
    world.start(&["job"]).tick().end("job", Exit::Code(0)).ticks(2, "1s");
    assert!(world.instance("web").is_some());
}

#[test]
fn a_childs_kill_for_memory_is_told_once() {
    let mut world = World::new("[service.web]\ncommand = 'x'");
    let id = world.tick().instance("web").unwrap().id;
    for (count, new) in [(1, "1 child process;"), (3, "2 child processes;")] {
        world.seen.oom_kills.insert(id, count);
        let story = world.ticks(3, "10s").story();
        assert!(story.contains(new) && story.matches("out of memory").count() == 1, "{story}");
    }
    world.seen.oom_kills.insert(id, 4);
    let story = world.end("web", Exit::Code(1)).ticks(3, "10s").story();
    assert_eq!(story.matches("killed 1 child process before the service ended").count(), 1, "{story}");
}

const STARTS_WITH_A_JOB: [&str; 2] =
    ["command = 'app'\npreflight = 'check'", "external = { pidfile = 'pid', restart = 'up' }"];

#[test]
fn a_start_whose_job_vanishes_costs_no_budget_and_pages_only_if_that_goes_on() {
    for settings in STARTS_WITH_A_JOB {
        let mut world = World::new(&format!("[service.web]\n{settings}"));
        let mut lose_jobs = |count| {
            for _ in 0..count {
                world.ticks(1, "5s").jobs.clear();
                world.seen.families.clear();
            }
            Vec::from_iter(
                world.state.incidents.list.iter().flat_map(|it| &it.escalation).map(|it| it.headline.clone()),
            )
        };
        assert!(lose_jobs(4).is_empty());
        assert_eq!(lose_jobs(200), ["tickwarden cannot start web for now"]);
    }
}

#[test]
fn a_start_that_a_reboot_cuts_short_is_made_again_and_is_no_failure() {
    for settings in STARTS_WITH_A_JOB {
        let mut world = World::new(&format!("[service.web]\n{settings}"));
        assert_eq!(std::mem::take(&mut world.tick().jobs).len(), 1);
        world.reboot();
        let story = world.tick().story();
        assert_eq!(world.jobs.len(), 1, "{story}");
        assert!(world.state.incidents.list.is_empty(), "{story}");
    }
}
