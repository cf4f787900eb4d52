//! Two things at once. The simulation tries many more, and what it finds is kept here.

use super::world::{World, name, names};
use crate::config::external::Verb;
use crate::model::check::Reading;
use crate::model::command::Output;
use crate::model::event::EventKind;
use crate::model::job::{JobAnswer, Work};
use crate::model::mark::{Mark, Purpose};
use crate::model::observation::{ExternalProcess, Family, HostMemory, Listener};
use crate::model::process::Exit;
use crate::model::size::Size;
use crate::model::update::{AttemptKind, Order};
use crate::model::wishes::HoldKind;
use crate::plan::commands::{
    AnnounceChange, ChangeRelease, Command, Control, Hold, HoldLength, StartProfile, SwitchMode,
    UpdateRequest,
};

pub fn service(name: &str, settings: &str) -> String {
    format!("[service.{name}]\ncommand = '{name}'\n{settings}\n")
}

pub fn updated(name: &str, settings: &str) -> String {
    format!("[service.{name}.update]\nsource = '{name}'\nmin_interval = 0\nvalidate_for = 0\n{settings}\n")
}

/// With all running, and a first release of each service that has `update`.
pub fn host(config: &[String]) -> World {
    let mut world = World::new(&config.concat());
    world.seen.answers.host_memory =
        Some(Some(HostMemory { total: Size::mib(9000), available: Size::mib(8000) }));
    for service in Vec::from_iter(world.config.deployments().cloned()) {
        world.work(2).update_service(service.as_str());
        world.work(6 + 6 * world.config.members(&service).len());
    }
    world.work(3).story();
    world
}

impl World {
    /// Works until the journal says this, and leaves the jobs of that tick running.
    #[track_caller]
    pub fn work_until(&mut self, text: &str) -> &mut World {
        let has_come = (0..40).any(|_| {
            self.wait("1s").pass_jobs();
            self.tick().story().contains(text)
        });
        assert!(has_come, "never: {text}");
        self
    }

    pub fn switch_mode(&mut self, mode: &str) -> &mut World {
        self.ask(&SwitchMode { mode: name(mode), services: Vec::new() })
    }

    pub fn id(&self, service: &str) -> Option<Mark> {
        self.instance(service).map(|it| it.id)
    }

    fn profile(&mut self, service: &str) -> &mut World {
        self.ask(&StartProfile { service: Some(name(service)), request: Default::default() })
    }

    fn refusal(&mut self, command: &impl Command) -> String {
        self.submit(command).err().map(|it| it.message).unwrap_or_default()
    }
}

#[track_caller]
pub fn assert_tells(story: &str, told: &[&str], untold: &[&str]) {
    let mut rest = story;
    for text in told {
        rest = rest.split_once(text).unwrap_or_else(|| panic!("no {text:?} in its place:\n{story}")).1;
    }
    assert!(untold.iter().all(|text| !story.contains(text)), "one of {untold:?}:\n{story}");
}

#[test]
fn an_update_stops_nothing_that_could_not_start_again() {
    let mut world = host(&[
        service("db", ""),
        updated("db", "migrate = 'm'"),
        service("web", "depends_on = 'db'"),
        updated("web", ""),
    ]);
    world.make_unstartable("web");
    let story = world.update_service("web").work(5).update_service("db").work(5).story();
    assert_tells(&story, &["it could not be started", "web must be stopped for `migrate`"], &["stop with"]);
}

#[test]
fn nothing_is_stopped_for_a_restart_while_its_dependency_stays_down() {
    let config = |edit| {
        [
            service("db", "max_restarts = 0"),
            service("web", &format!("depends_on = 'db'\nenv.A = '{edit}'\nmode.b.env.B = '1'")),
        ]
    };
    let mut world = host(&config(1));
    let before = world.pause(HoldLength::UntilLifted).crash("db").id("web");
    assert_tells(
        &world.refusal(&Control::new(Verb::Restart, names(&["web"]))),
        &["db, which it depends on, is down"],
        &[],
    );
    world.pause(HoldLength::Lift).work(1).switch_mode("b").work(1).edit(&config(2).concat());
    assert_tells(
        &world.work(2).story(),
        &["db: gave up", "web depends on db, which is down"],
        &["web: stop"],
    );
    assert_ne!(world.restart(&["db", "web"]).work(2).id("web").unwrap(), before.unwrap());
}

#[test]
fn an_edit_to_a_port_that_is_taken_and_a_missing_profiler_stop_nothing() {
    let config = |port| service("web", &format!("port = {port}\nmemory.profiler = 'node'"));
    let mut world = host(&[config(1)]);
    let before = world.make_unstartable("web").id("web");
    assert_tells(
        &world.profile("web").work(4).story(),
        &["left running", "its program is missing"],
        &["stopped"],
    );
    world.unstartable.clear();
    world.edit(&config(2));
    world.seen.ports.insert(2, Listener::Stranger("nginx".into()));
    assert_eq!(world.ticks(2, "10s").id("web"), before);
    assert_ne!(world.work(3).id("web"), before);
}

#[test]
fn a_dependency_is_neither_stopped_nor_migrated_under_a_migration() {
    let config = |edit| {
        [
            service("db", &format!("env.A = '{edit}'")),
            updated("db", "migrate = 'm'"),
            service("web", "depends_on = 'db'"),
            updated("web", "migrate = 'm'"),
        ]
    };
    let mut world = host(&config(1));
    let migration = world.update_service("web").work_until("run migrate").jobs.clone();
    world.update_service("db").edit(&config(2).concat());
    for _ in 0..5 {
        world.jobs.retain(|id, _| !migration.contains_key(id));
        world.work(1);
    }
    assert_tells(
        &world.story(),
        &["planned for later: web is being updated"],
        &["db: stopped", "db: update 2: run migrate"],
    );
    world.jobs.extend(migration);
    assert_tells(
        &world.work(12).story(),
        &["web: update 2: switched", "db: update 2: run migrate", "is validated", "is validated"],
        &[],
    );
}

#[test]
fn what_depends_on_a_migration_through_a_task_goes_first_and_comes_last() {
    let mut world = host(&[
        service("db", "health.command = 'ask'"),
        updated("db", "migrate = 'm'"),
        service("task", "task = true\ndepends_on = 'db'"),
        service("web", "depends_on = 'task'"),
    ]);
    world.end("task", Exit::Code(0)).work(2).story();
    let story = world.update_service("db").work(8).story();
    assert_tells(&story, &["web: stopped", "db: stopped", "run migrate", "db: healthy", "web: start"], &[]);
}

#[test]
fn neither_a_release_nor_a_mode_is_blamed_for_its_dependency() {
    let site = service("site", "depends_on = 'db'\nhealth.command = 'ask'\nmode.b.command = 'b'");
    let mut world = host(&[
        service("db", "preflight = 'wait'"),
        service("web", "depends_on = 'db'"),
        updated("web", "validate = 'v'"),
        site,
    ]);
    world.update_service("web").work_until("run validate").switch_mode("b").tick();
    let story = world.crash("db").crash("site").finish_jobs(1, "no database").ticks(2, "1s").work(8).story();
    assert_tells(&story, &["site: runs in the mode b"], &["going back"]);
    assert_tells(&story, &["rev2 in slot B is validated"], &[]);
}

#[test]
fn stopping_a_dependency_ends_the_validation_of_its_dependent() {
    let mut world =
        host(&[service("db", ""), service("web", "depends_on = 'db'"), updated("web", "validate = 'v'")]);
    let story = world
        .update_service("web")
        .work_until("run validate")
        .stop(&["db"])
        .work(3)
        .start(&["db"])
        .work(2)
        .story();
    assert_tells(
        &story,
        &["what it depends on was stopped; back on rev1", "db: start", "web: start"],
        &["needs a person"],
    );
}

#[test]
fn a_pause_holds_a_validation_and_ends_a_switch_of_modes() {
    let mut world = host(&[
        service("web", ""),
        updated("web", "validate = 'v'"),
        service("site", "mode.b.build = 'make'"),
    ]);
    world
        .update_service("web")
        .work_until("run validate")
        .switch_mode("b")
        .tick()
        .pause(HoldLength::UntilLifted);
    assert_tells(
        &world.crash("web").work(3).story(),
        &["site is paused, and was left as it is"],
        &["stop with", "start (", "going back"],
    );
    assert_tells(&world.pause(HoldLength::Lift).work(4).story(), &["back on rev1"], &[]);
}

#[test]
fn slow_work_is_done_again_if_its_settings_are_edited_meanwhile() {
    let config = |command| {
        [
            service("web", ""),
            updated("web", &format!("prepare = '{command}'")),
            service("site", &format!("mode.b.build = '{command}'")),
            service("bot", &format!("preflight = '{command}'")),
        ]
    };
    let mut world = host(&config("old"));
    world
        .update_service("web")
        .work_until("run prepare")
        .switch_mode("b")
        .crash("bot")
        .tick()
        .edit(&config("new").concat());
    let story = world.work(8).story();
    assert_eq!(
        world.events.iter().filter(|(_, it)| matches!(it.what, EventKind::Outdated { .. })).count(),
        3,
        "{story}"
    );
    assert_tells(&story, &["is validated", "site: runs in the mode b"], &[]);
}

#[test]
fn a_migration_is_left_to_finish_when_its_settings_are_removed() {
    let mut world = host(&[service("db", ""), updated("db", "migrate = 'm'")]);
    world.update_service("db").work_until("run migrate").edit(&service("db", ""));
    assert!(world.ticks(3, "10s").instance("db").is_none() && world.jobs.len() == 1);
    assert_tells(&world.work(3).story(), &["needs a person", "db: start"], &[]);
}

#[test]
fn a_pause_says_which_services_it_keeps_down() {
    let mut world = host(&[service("a", ""), service("b", "")]);
    let pause = Hold { kind: HoldKind::Pause, length: HoldLength::UntilLifted, subjects: Vec::new() };
    let warnings = world.crash("a").tick().crash("a").tick().submit(&pause).unwrap();
    assert_eq!(warnings, ["a is down, and stays down until the pause ends or you run `tickwarden start a`"]);
}

#[test]
fn a_reboot_during_a_preflight_is_no_fault_of_the_release_however_late_the_next_tick_comes() {
    for downtime in ["1s", "10m"] {
        let mut world = host(&[service("web", "preflight = 'lint'"), updated("web", "")]);
        world.update_service("web").work_until("run the preflight").jobs.clear();
        world.reboot();
        assert_tells(
            &world.wait(downtime).work(4).story(),
            &["run the preflight", "rev2 in slot B is validated"],
            &["going back"],
        );
    }
}

#[test]
fn time_asleep_counts_against_no_job() {
    let mut world = host(&[
        service("web", "mode.b.build = 'make'"),
        service("site", ""),
        updated("site", "prepare = 'make'"),
    ]);
    world.update_service("site").work_until("run prepare").switch_mode("b").tick();
    assert_eq!(world.sleep("1h").tick().jobs.len(), 2);
    assert_tells(&world.ticks(2, "8m").story(), &["timed out after 15m", "timed out after 15m"], &[]);
}

#[test]
fn a_warm_switch_that_ends_a_profile_stops_nothing_until_the_candidate_has_the_traffic() {
    let mut world = host(&[
        service("web", "memory.profiler = 'node'"),
        updated("web", "ports = [1, 2]\non_switch = 'point'"),
    ]);
    let story =
        world.profile("web").work_until("the window has begun").update_service("web").work(12).story();
    let (before, after) = story.split_once("switched to rev2").unwrap();
    assert_tells(before, &["warm switch", "run on_switch"], &["stop with"]);
    assert_tells(after, &["stop with SIGTERM (update 2)", "an update began"], &["back to normal"]);
}

#[test]
fn a_switch_to_a_broken_mode_comes_back_during_a_pause_too() {
    let mut world = host(&[service("web", "health.command = 'ask'\nmode.b.command = 'b'")]);
    let story = world.pause(HoldLength::UntilLifted).switch_mode("b").tick().crash("web").work(2).story();
    assert_tells(
        &story,
        &["start (the mode b)", "the switch to b failed", "start (back from the mode b)", "healthy"],
        &[],
    );
}

#[test]
fn a_check_that_can_be_slow_is_a_job_and_holds_up_nothing() {
    let mut world = World::new(
        &(service("web", "") + "[check.c]\nkind = 'command'\ncommand = 'slow'\ntimeout = '50s'\n"),
    );
    let story = world.tick().crash("web").ticks(4, "10s").story();
    assert_tells(&story, &["start (the process exited"], &["c: "]);
    let (&job, work) = world.jobs.first_key_value().unwrap();
    assert_eq!((work, world.jobs.len(), world.seen.answers.checks.len()), (&Work::Check(name("c")), 1, 0));
    let reading = world.see(&["a"]).items.clone();
    world.finish_jobs(0, "").seen.results.insert(job, Output::answering(JobAnswer::Read { reading }));
    assert_tells(&world.ticks(1, "1s").story(), &["c: row a"], &[]);
}

#[test]
fn a_service_that_is_out_of_restarts_stays_down_while_its_rollback_is_prepared() {
    let mut world = host(&[service("web", "max_restarts = 0"), updated("web", "")]);
    world.update_service("web").work(8).story();
    assert_tells(
        &world.crash("web").ticks(3, "1s").story(),
        &["run the check of the previous release"],
        &["start ("],
    );
    assert_tells(&world.work(4).story(), &["rolled back to rev1"], &[]);
}

#[test]
fn the_old_release_goes_on_serving_when_the_way_back_from_a_warm_switch_fails() {
    let mut world =
        host(&[service("web", ""), updated("web", "ports = [1, 2]\non_switch = 'point'\ndrain_for = '20s'")]);
    let old = world.id("web");
    let story = world
        .update_service("web")
        .work_until("switched to rev2")
        .crash("web")
        .ticks(1, "1s")
        .finish_jobs(1, "")
        .ticks(1, "1s")
        .story();
    assert_tells(&story, &["going back failed too"], &["stop with"]);
    assert_eq!(world.id("web"), old);
}

#[test]
fn a_start_command_that_a_stop_overtakes_leaves_nothing_running() {
    let mut world = World::new("[service.web]\nexternal = { pidfile = 'pid', start = 'up', stop = 'down' }");
    world.tick().stop(&["web"]).tick().finish_jobs(0, "");
    let process = world.new_process();
    world
        .seen
        .answers
        .current_look
        .external_processes
        .insert(name("web"), ExternalProcess { process: Ok(Some(process)), claim: None });
    world.seen.families.insert(
        world.config.owner(Purpose::Service(&name("web"))).mark(world.state.serial + 1),
        Family { members: vec![process], leader: Some(process), ..Family::default() },
    );
    assert_tells(&world.tick().story(), &["requested: stop", "found running", "stop with"], &[]);
    assert!(
        matches!(world.jobs.values().next(), Some(Work::Control { invocation, .. }) if invocation.argv.ends_with(&["down".into()]))
    );
}

#[test]
fn a_group_that_is_revived_stops_no_member_whose_program_is_missing_for_a_build_that_is_only_due() {
    let config = [
        service("db", ""),
        service("web", "mode.default = { build = 'make' }\ndepends_on = 'db'"),
        "[group.all]\nmembers = ['db', 'web']\nstrategy = 'one-for-all'\n".into(),
    ];
    let mut world = host(&config);
    let before = world.make_unstartable("web").ask(&AnnounceChange { service: name("web") }).id("web");
    assert_tells(&world.crash("db").tick().story(), &["web: left running"], &["web: stopped"]);
    assert_eq!(world.id("web"), before);
}

#[test]
fn a_wakeup_asks_for_no_probe_of_an_instance_that_has_failed_one() {
    let restart = UpdateRequest::Order(Order { action: AttemptKind::Restart, ..Order::default() });
    for (request, is_going_back) in [
        (UpdateRequest::Order(Order::default()), false),
        (restart, false),
        (UpdateRequest::Order(Order::default()), true),
    ] {
        let mut world = host(&[service("web", "health.command = 'ask'"), updated("web", "ports = [1, 2]")]);
        let old = world.id("web").unwrap();
        world
            .ask(&ChangeRelease { service: name("web"), request })
            .work_until("warm switch")
            .sick
            .insert(name("web"));
        if is_going_back {
            let candidate = world.state.copies["web"].beside.as_ref().unwrap().id;
            world.seen.families.remove(&candidate);
        }
        let scope = world.ticks(1, "1s").plan(|planner| planner.scope_of_wakeup()).0;
        assert_eq!(world.volatile.instances[&old].failures, 1);
        assert!(!world.plan(|planner| planner.recover(&scope)).1.probes.contains(&old));
    }
}

#[test]
fn a_fix_does_not_ask_again_and_again_for_a_restart_that_cannot_be_made() {
    let check =
        "[check.c]\nkind = 'sql'\ndatabase = 'db'\nquery = 'q'\naction = { kind = 'fix', service = 'db' }\n";
    let mut world = host(&[
        service("db", "git = {}\nheal = { fix = 'fix', gate = 'test' }"),
        service("web", "depends_on = 'db'"),
        check.into(),
    ]);
    let story = world.make_unstartable("db").see(&["a"]).work(6).story();
    assert_tells(&story, &["apply_fix: done"], &["stop with"]);
}

#[test]
fn the_old_instance_of_a_warm_switch_stays_while_the_new_one_is_unwell() {
    let config = [
        service("web", "health.command = 'ask'"),
        updated("web", "ports = [1, 2]\non_switch = 'point'\ndrain_for = '2s'"),
    ];
    let mut world = host(&config);
    let old = world.id("web");
    world.update_service("web").work_until("switched to rev2").sick.insert(name("web"));
    assert_tells(&world.ticks(2, "10s").story(), &["health check"], &["stop with"]);
    assert_tells(&world.ticks(1, "10s").story(), &["failed as soon as it got traffic"], &[]);
    world.sick.clear();
    assert_eq!(world.work(8).id("web"), old);
}

#[test]
fn stop_ends_an_external_process_that_has_been_given_up_on() {
    let mut world = World::new(
        "[service.web]\nexternal = { pidfile = 'pid', start = 'up', stop = 'down' }\nmax_restarts = 0",
    );
    let process = world.new_process();
    let found = ExternalProcess { process: Ok(Some(process)), claim: None };
    let family = Family { members: vec![process], leader: Some(process), frozen: true, ..Family::default() };
    let show_next_instance = |world: &mut World| {
        world.seen.families.insert(
            world.config.owner(Purpose::Service(&name("web"))).mark(world.state.serial + 1),
            family.clone(),
        );
    };
    world.seen.answers.current_look.external_processes.insert(name("web"), found);
    show_next_instance(&mut world);
    assert_tells(&world.ticks(2, "1s").story(), &["gave up"], &["stop with"]);
    world.seen.families.clear();
    show_next_instance(&mut world);
    assert_tells(&world.stop(&["web"]).tick().story(), &["found running", "stop with"], &[]);
}

#[test]
fn a_restart_that_is_cancelled_keeps_the_main_instance_and_not_a_rejected_candidate() {
    let config =
        [service("web", "restart_at = '04:00'"), updated("web", "ports = [1, 2]\non_switch = 'point'")];
    let mut world = host(&config);
    let old = world.id("web");
    world.update_service("web").work_until("run on_switch").make_unstartable("web");
    world.finish_jobs(1, "").ticks(1, "1s").finish_jobs(1, "").ticks(1, "24h");
    assert_tells(&world.story(), &["going back failed too", "its daily restart", "left running"], &[]);
    assert_eq!(world.id("web"), old);
}

#[test]
fn a_migration_waits_for_a_dropped_copy_that_knew_the_service_by_its_former_name() {
    let config = |db: &str, count: u8| {
        let web = format!("depends_on = '{db}'\ninstances = {count}");
        format!(
            "[service.{db}]\ncommand = 'db'\nupdate = {{ source = 'db', dir = '/db', migrate = 'migrate', min_interval = 0, validate_for = 0 }}\n{}",
            service("web", &web)
        )
    };
    let hold = |length, subject| Hold { kind: HoldKind::Pause, length, subjects: names(&[subject]) };
    let mut world = host(&[config("db", 2)]);
    world.ask(&hold(HoldLength::UntilLifted, "web.1")).edit(&config("db", 1));
    world.work(1).edit(&config("store", 1));
    let story = world.work(3).update_service("store").work(12).story();
    assert_tells(&story, &["web.1 could not be stopped for `migrate`"], &["run migrate"]);
    assert_tells(&world.ask(&hold(HoldLength::Lift, "web")).tick().story(), &["web.1: stopped"], &[]);
}

#[test]
fn a_warm_restart_leaves_an_instance_alone_that_has_its_other_port() {
    let mut world = host(&[service("web", ""), updated("web", "ports = [1, 2]")]);
    let (old, release) =
        (world.id("web"), &mut world.state.features.deployments.get_mut("web").unwrap().active);
    // As after a way back that has failed.
    release.iter_mut().for_each(|it| it.id = it.id.on_other_port());
    let request = UpdateRequest::Order(Order { action: AttemptKind::Restart, ..Order::default() });
    let story =
        world.make_unstartable("web").ask(&ChangeRelease { service: name("web"), request }).work(4).story();
    assert_tells(&story, &["the service was not touched"], &["stop with"]);
    assert_eq!(world.id("web"), old);
}

#[test]
fn a_stop_wins_over_an_earlier_restart_that_has_waited_for_its_guard() {
    let mut world = host(&[service("web", "guard.command = 'idle'")]);
    // The restart's own answer, which it still has when it gets the lock back.
    world.stop(&["web"]).seen.answers.busy.insert(name("web"), false);
    let refusal = world.submit(&Control::new(Verb::Restart, names(&["web"]))).err().unwrap();
    assert_tells(&refusal.message, &["it was stopped while its guard was asked"], &[]);
    world.seen.answers.busy.clear();
    assert!(world.restart(&["web"]).tick().instance("web").is_some());
}

#[test]
fn detect_goes_by_its_own_reading_when_a_tick_has_begun_another_meanwhile() {
    let mut world = World::new(
        &(service("web", "") + "[check.c]\nkind = 'command'\ncommand = 'slow'\ntimeout = '50s'\n"),
    );
    let taken = world.ticks(3, "10s").state.clock.at;
    let items = world.see(&["a"]).items.clone();
    world.seen.answers.checks.insert(name("c"), Reading { taken, items });
    assert_eq!(world.plan(|planner| planner.detect()).1.findings.len(), 1);
}

#[test]
fn nothing_is_restarted_under_the_migration_of_a_service_that_has_been_removed() {
    let db = |edit| service("db", &format!("env.A = '{edit}'"));
    let mut world = host(&[db(1), service("web", "depends_on = 'db'"), updated("web", "migrate = 'm'")]);
    world.update_service("web").work_until("run migrate").edit(&db(2));
    assert_tells(&world.ticks(4, "1s").story(), &[], &["db: stopped"]);
    assert_tells(&world.work(3).story(), &["db: stopped", "db: start"], &[]);
}

#[test]
fn a_death_during_a_long_pause_is_still_the_fault_of_the_dependency_that_restarted() {
    let mut world = host(&[service("db", ""), service("web", "depends_on = 'db'\nmax_restarts = 0")]);
    let hold = |length| Hold { kind: HoldKind::Pause, length, subjects: names(&["web"]) };
    world.ask(&hold(HoldLength::UntilLifted)).wait("1s").crash("db").crash("web").ticks(10, "10m");
    assert_tells(&world.ask(&hold(HoldLength::Lift)).work(2).story(), &["web: start"], &["gave up"]);
}

#[test]
fn an_update_does_not_keep_its_service_down_for_the_build_of_a_later_one_in_its_group() {
    let config = |edit: u8| {
        [
            service("db", ""),
            updated("db", ""),
            service("web", &format!("depends_on = 'db'\nmode.b.build = 'make {edit}'")),
            "[group.all]\nmembers = ['db', 'web']\n".into(),
        ]
    };
    let mut world = host(&config(1));
    world.switch_mode("b").work(4).update_service("db").work_until("sealing").pass_jobs();
    world.edit(&config(2).concat());
    // It dies while its stop waits for that of `web`.
    let old = world.id("db").unwrap();
    world.ticks(1, "1s").seen.families.remove(&old);
    let story = world.ticks(30, "10s").story();
    assert_tells(&story, &["web: build the mode b", "db: start (update 2)"], &["going back"]);
}
