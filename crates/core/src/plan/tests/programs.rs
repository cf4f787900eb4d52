//! What some programs need: no start by itself, a stop command, a limit on the CPU, a unit, and a watch after a reload.

use insta::assert_snapshot;

use super::world::{World, name, names};
use crate::model::copy::Run;
use crate::model::job::Work;
use crate::model::process::Exit;
use crate::model::stop::StopCommand;
use crate::model::time::Span;
use crate::plan::commands::{Message, SendMessage};

fn world(settings: &str) -> World {
    let mut world = World::new(&format!("[service.app]\ncommand = 'x'\n{settings}"));
    world.tick();
    world
}

#[test]
fn without_autostart_it_runs_from_a_start_with_its_name_until_a_reboot() {
    let mut world = world("autostart = false\n");
    assert_eq!(world.start(&[]).restart(&[]).ticks(20, "1m").run("app"), &Run::Stopped);
    assert!(world.start(&["app"]).tick().crash("app").tick().restart(&[]).tick().instance("app").is_some());
    world.reboot();
    assert_eq!(world.ticks(20, "1m").run("app"), &Run::Stopped);
    assert!(world.state.open_incidents(&name("app")).next().is_none());
    world.edit("[service.app]\ncommand = 'x'\n");
    let running = world.tick().instance("app").unwrap().id;
    world.edit("[service.app]\ncommand = 'x'\nautostart = false\n");
    assert_eq!(world.tick().instance("app").unwrap().id, running);
}

#[test]
fn a_stop_command_comes_first_and_the_signal_follows_if_it_fails_or_does_not_help() {
    let mut world = world("stop_command = 'halt'\n");
    world.story();
    for code in [0, 1] {
        world.restart(&["app"]).tick().finish_jobs(code, "").ticks(2, "5s");
    }
    assert_snapshot!(world.story());
}

#[test]
fn a_stop_command_runs_after_a_crash_before_the_restart_and_not_after_a_clean_end_or_a_reboot() {
    let mut world = world("stop_command = 'halt'\n");
    assert!(world.crash("app").tick().instance("app").is_none() && world.jobs.len() == 1);
    assert!(world.finish_jobs(1, "").tick().instance("app").is_some());
    assert!(
        world.end("app", Exit::Code(0)).ticks(2, "5s").instance("app").is_some() && world.jobs.is_empty()
    );
    world.reboot();
    assert!(world.tick().instance("app").is_some() && world.jobs.is_empty());
}

#[test]
fn after_an_edit_or_a_removal_the_stop_command_is_the_one_from_the_start() {
    for text in ["[service.app]\ncommand = 'y'\nstop_command = 'other'\n", "interval = 10\n"] {
        let mut world = world("stop_command = 'halt'\n");
        let old = StopCommand::AsAtStart(world.instance("app").unwrap().id);
        world.edit(text);
        let jobs = Vec::from_iter(world.ticks(2, "1s").jobs.values());
        assert!(matches!(jobs[..], [Work::StopCommand { command, .. }] if *command == old), "{jobs:?}");
    }
}

#[test]
fn only_a_load_that_lasts_for_max_for_causes_a_restart() {
    let mut world = world("cpu = { max = '90%', max_for = '30s' }\n");
    world.story();
    for seconds in [10, 10, 10, 5, 10, 10, 10, 10, 0] {
        world.seen.families.values_mut().for_each(|it| it.cpu = it.cpu + Span::secs(seconds));
        world.ticks(1, "10s");
    }
    assert_snapshot!(world.story());
    assert_eq!(world.state.copies["app"].total_restarts, 1);
}

#[test]
fn a_service_with_unit_settings_waits_for_a_systemd_timer_and_an_edit_that_adds_them_does_too() {
    let mut world = world("");
    let old = world.instance("app").unwrap().id;
    world.seen.lacks_units = true;
    world.edit("[service.app]\ncommand = 'x'\nsystemd.MemoryMax = '1G'\n");
    assert_eq!(world.ticks(2, "10s").instance("app").unwrap().id, old);
    assert!(matches!(world.crash("app").ticks(2, "10s").run("app"), Run::Blocked { .. }));
    world.seen.lacks_units = false;
    assert!(world.tick().instance("app").is_some());
}

#[test]
fn a_program_that_dies_of_its_reload_signal_is_reported_and_restarted_at_no_cost() {
    let (mut world, reload) = (world(""), SendMessage { message: Message::Reload, names: names(&["app"]) });
    let mut ticket = world.ticks(1, "1m").submit(&reload).unwrap();
    assert_eq!(world.tick().outcome(&reload, &mut ticket), Some(()));
    assert_eq!(ticket.failures[0].message, "cannot reload app: it died of SIGHUP");
    assert!(world.instance("app").is_some() && world.state.copies["app"].restarts.is_empty());

    world.stubborn.insert(name("app"));
    let mut ticket = world.ticks(1, "1m").submit(&reload).unwrap();
    assert_eq!(world.ticks(1, "1s").outcome(&reload, &mut ticket), None);
    assert_eq!(world.ticks(2, "1s").outcome(&reload, &mut ticket), Some(()));
    assert!(ticket.failures.is_empty());
    // A slow shutdown is known by its status, and a later crash is none.
    assert!(world.wait("5s").end("app", Exit::Code(129)).tick().state.copies["app"].restarts.is_empty());
    assert!(!world.ask(&reload).ticks(1, "5s").crash("app").tick().state.copies["app"].restarts.is_empty());
}

#[test]
fn the_other_copies_get_the_reload_signal_once_the_first_has_survived_it() {
    let mut world = world("instances = 3\n");
    let reload = SendMessage { message: Message::Reload, names: names(&["app"]) };
    let others = |world: &World| [world.id("app.1"), world.id("app.2")];
    let (before, mut ticket) = (others(world.ticks(1, "1m")), world.submit(&reload).unwrap());
    assert_eq!(world.tick().outcome(&reload, &mut ticket), Some(()));
    assert!(ticket.failures[2].message.ends_with("app.0 has not survived the signal, so it was left alone"));
    assert_eq!(others(world.ticks(2, "10s")), before);

    world.stubborn.extend(names(&["app.0", "app.1", "app.2"]));
    world.story();
    let mut ticket = world.submit(&reload).unwrap();
    assert_eq!(world.ticks(2, "3s").outcome(&reload, &mut ticket), Some(()));
    assert_eq!((world.story().matches("sent SIGHUP").count(), ticket.failures.len()), (3, 0));
}

#[test]
fn a_command_that_has_left_its_program_to_tmux_is_not_run_again() {
    let mut world = world("retry_after = '1m'\n");
    world.seen.left_to_tmux.insert(world.instance("app").unwrap().id);
    assert!(matches!(world.end("app", Exit::Code(0)).ticks(5, "1m").run("app"), Run::GaveUp { .. }));
    assert!(world.state.open_incidents(&name("app")).all(|it| it.is_paged()));
}
