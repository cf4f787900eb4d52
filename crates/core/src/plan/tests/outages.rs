//! No outage goes untold, and none is told twice or closed too soon.

use std::collections::BTreeSet;

use super::overlaps::{assert_tells, host, service, updated};
use super::world::{World, name};
use crate::model::copy::Run;
use crate::model::event::{Event, EventKind};
use crate::model::process::Exit;
use crate::model::size::Size;
use crate::model::time::{Moment, Span};
use crate::model::wishes::HoldKind;
use crate::plan::commands::{Hold, HoldLength};
use crate::plan::disks::{Disk, Survey};

const PROBE: &str = "health.command = 'probe'";

impl World {
    /// `2m 10s web is down: ...` for each page since `since`, and `5m resolved` for each end of one.
    pub fn pages_since(&self, since: Moment) -> Vec<String> {
        let line = |(at, event): &(Moment, Event)| match &event.what {
            EventKind::IncidentEscalated { headline, .. } => Some(format!("{} {headline}", *at - since)),
            EventKind::IncidentClosed { summary } if summary.escalated => {
                Some(format!("{} resolved", *at - since))
            }
            _ => None,
        };
        self.events.iter().filter(|(at, _)| *at >= since).filter_map(line).collect()
    }

    pub fn now(&self) -> Moment {
        self.state.clock.at
    }
}

#[test]
fn a_site_that_answers_500_pages_once_after_two_minutes_whatever_is_tried() {
    for update in [String::new(), updated("web", "")] {
        let mut world = host(&[service("web", PROBE), update.clone()]);
        if !update.is_empty() {
            world.update().work(9);
        }
        let began = world.now();
        world.sick.insert(name("web"));
        let pages = world.work(120).pages_since(began);
        assert!(matches!(&pages[..], [only] if only.starts_with("2m web is not well: ")), "{pages:?}");
        assert!(matches!(world.run("web"), Run::GaveUp { .. }));
    }
}

#[test]
fn a_member_that_has_paged_is_not_paged_about_again_when_its_group_gives_up() {
    let group = "[group.app]\nmembers = ['db', 'web', 'worker']\nstrategy = 'one-for-all'\n".to_owned();
    let mut world = host(&[service("db", ""), service("web", PROBE), service("worker", ""), group]);
    let began = world.now();
    world.sick.insert(name("web"));
    assert_eq!(world.work(120).pages_since(began).len(), 1);
    let page = world.state.incidents.list.iter().find_map(|it| it.escalation.as_ref()).unwrap();
    assert_eq!((&*page.headline, &*page.next), ("the group app is down: it gave up on web", "start app"));
}

#[test]
fn a_crash_behind_a_task_that_hangs_or_was_stopped_pages_with_what_it_waits_for() {
    for (is_stopped, condition) in [(false, "is a task that has not ended"), (true, "was stopped")] {
        let mut world = World::new(
            &[service("prepare", "task = true"), service("web", "depends_on = 'prepare'")].concat(),
        );
        world.tick().end("prepare", Exit::Code(0)).ticks(3, "10s");
        if is_stopped { world.stop(&["prepare"]) } else { world.start(&["prepare"]) }.ticks(9, "10s");
        let began = world.now();
        let pages = world.crash("web").tick().ticks(30, "10s").pages_since(began);
        assert_eq!(
            pages,
            [format!(
                "30s web is down: the process exited with status 1; it waits for prepare, which {condition}"
            )]
        );
    }
}

#[test]
fn a_first_start_behind_a_slow_task_pages_after_the_tasks_grace() {
    let mut world =
        World::new(&[service("prepare", "task = true"), service("web", "depends_on = 'prepare'")].concat());
    let began = world.now();
    world.tick().ticks(30, "10s").end("prepare", Exit::Code(0)).ticks(3, "10s");
    assert_eq!(
        world.pages_since(began),
        ["2m 30s web is down: it waits for prepare, which is a task that has not ended", "5m 20s resolved"]
    );
}

#[test]
fn a_planned_start_a_stop_a_pause_and_a_migration_do_not_count() {
    let slow = service("db", &format!("{PROBE}\nstartup_grace = '10m'"));
    let mut world = host(&[
        slow,
        updated("db", "migrate = 'm'\nvalidate_timeout = '1h'"),
        service("web", "depends_on = 'db'"),
    ]);
    let began = world.now();
    world.sick.insert(name("db"));
    world.restart(&["db"]).work(54).sick.clear();
    world.work(3).stop(&["db"]).work(30).start(&["db"]).work(3);
    world.pause(HoldLength::UntilLifted).crash("web").work(30).pause(HoldLength::Lift).work(9);
    world.update_service("db").work_until("run migrate").ticks(54, "10s").work(9);
    assert_eq!(world.pages_since(began), [""; 0]);
    assert!(world.instance("web").is_some() && world.state.copies.values().all(|it| it.unwell.is_none()));
}

#[test]
fn sleep_does_not_count() {
    let mut world = host(&[service("web", PROBE)]);
    let began = world.now();
    world.sick.insert(name("web"));
    assert_eq!(world.tick().sleep("1h").tick().pages_since(began), [""; 0]);
}

#[test]
fn the_page_about_a_dependency_stands_for_those_that_wait_for_it_unless_it_is_silenced() {
    let config = [service("db", PROBE), service("web", "depends_on = 'db'")];
    for (silenced, expected) in [(&[][..], 1), (&["db"], 2)] {
        let mut world = host(&config);
        for subject in silenced {
            world.ask(&Hold {
                kind: HoldKind::Silence,
                length: HoldLength::For(Span::hours(9)),
                subjects: vec![name(subject)],
            });
        }
        let began = world.now();
        world.sick.insert(name("db"));
        assert_eq!(world.tick().crash("web").work(60).pages_since(began).len(), expected);
    }
}

#[test]
fn a_crash_loop_pages_although_it_lives_in_between_and_a_crash_now_and_then_does_not() {
    for (life, expected) in [(3, 1), (9, 0)] {
        let mut world = host(&[service("web", "max_restarts = 1000\nbackoff = 0")]);
        let began = world.now();
        for _ in 0..20 {
            world.crash("web").ticks(life, "10s");
        }
        assert_eq!(world.pages_since(began).len(), expected, "{life}");
    }
}

#[test]
fn planned_exits_do_not_hide_a_service_that_never_passes_its_probe() {
    for (is_sick, expected) in [(true, 1), (false, 0)] {
        let mut world = World::new(&service("web", &format!("{PROBE}\nplanned_exits = [0]")));
        world.sick.extend(is_sick.then(|| name("web")));
        let began = world.now();
        for _ in 0..30 {
            world.ticks(2, "10s").end("web", Exit::Code(0));
        }
        assert_eq!(world.pages_since(began).len(), expected);
    }
}

#[test]
fn a_dependency_that_is_restarted_all_the_time_excuses_only_so_many_crashes() {
    let mut world = host(&[service("db", "planned_exits = [0]"), service("web", "depends_on = 'db'")]);
    for _ in 0..30 {
        world.end("db", Exit::Code(0)).ticks(2, "10s").crash("web").ticks(1, "10s");
    }
    assert!(world.state.copies["web"].total_restarts > 0, "{}", world.story());
    assert_eq!(world.story().matches("needs a person").count(), 1);
}

#[test]
fn a_probe_that_fails_most_of_the_time_is_a_failure() {
    for (pattern, is_restarted) in [("FFP", true), ("FFPFP", true), ("FP", false), ("FFPPP", false)] {
        let mut world = host(&[service("web", PROBE)]);
        let first = world.id("web");
        for result in pattern.chars().cycle().take(60) {
            world.sick = BTreeSet::from_iter((result == 'F').then(|| name("web")));
            world.ticks(1, "10s");
        }
        assert_eq!(
            (world.id("web") != first, world.story().contains("most of the time")),
            (is_restarted, is_restarted),
            "{pattern}"
        );
    }
}

#[test]
fn a_service_that_has_listened_is_restarted_if_it_hangs_before_it_does() {
    let mut world = host(&[service("web", "port = 80")]);
    world.crash("web").seen.ports.clear();
    let story = world.ticks(6, "10s").story();
    assert_tells(
        &story,
        &["start (the process exited", "nothing listens on port 80", "start (nothing listens"],
        &["closed"],
    );
}

#[test]
fn one_that_has_never_listened_is_reported_and_left_running() {
    let mut world = World::new(&service("web", "port = 80"));
    let (began, first) = (world.now(), world.tick().id("web"));
    world.ticks(60, "10s").work(3);
    assert_eq!(
        world.pages_since(began),
        [
            "2m 30s web is not well: nothing has listened on port 80 since its start; if nothing is meant to, remove `port`; it is left running",
            "10m 10s resolved"
        ]
    );
    assert_eq!(world.id("web"), first);

    let mut world = World::new(&service("dns", "port = 53"));
    world.seen.answers.datagram_ports.insert(53, true);
    assert_eq!(world.ticks(60, "10s").pages_since(began), [""; 0]);
}

#[test]
fn one_that_has_always_been_slow_to_listen_is_not_restarted_for_that() {
    let mut world = World::new(&service("web", "port = 80"));
    world.ticks(6, "10s").work(2).restart(&["web"]).seen.ports.clear();
    let second = world.tick().id("web");
    assert_eq!(world.ticks(8, "10s").work(2).id("web"), second);
}

#[test]
fn an_operators_start_resolves_nothing_until_the_service_has_outlived_its_crashes() {
    let mut world = host(&[service("web", "max_restarts = 1")]);
    let began = world.now();
    for _ in 0..3 {
        world.crash("web").ticks(4, "1s").crash("web").ticks(4, "1s").start(&["web"]).ticks(4, "1s");
    }
    assert_eq!(world.pages_since(began), ["5s web is down: gave up after 1 restart"]);
    assert_eq!(world.ticks(6, "1s").pages_since(began)[1], "41s resolved");
}

#[test]
fn a_failed_way_back_is_an_outage_that_stays_open_until_the_service_is_well() {
    let mut world = host(&[service("web", &format!("{PROBE}\nstartup_grace = '1s'")), updated("web", "")]);
    let began = world.now();
    world.update().work_until("stopped").sick.insert(name("web"));
    let pages = world.work(30).pages_since(began);
    assert!(matches!(&pages[..], [only] if only.ends_with("going back did not help")), "{pages:?}");
    world.sick.clear();
    assert!(world.start(&["web"]).work(4).pages_since(began)[1].ends_with("resolved"));
}

#[test]
fn a_checks_page_says_what_it_has_found() {
    let mut world = World::new("[check.site]\nkind = 'sql'\ndatabase = 'db'\nquery = 'q'");
    let began = world.now();
    assert_eq!(world.see(&["7"]).tick().pages_since(began), ["0s site: row 7"]);
}

#[test]
fn a_disk_that_hovers_at_the_limit_pages_once() {
    let mut world = World::new("# no services");
    let began = world.now();
    for free in [500, 99, 101, 90, 140, 80, 160] {
        let disk = Disk {
            mount_point: "/".into(),
            holds: "the state".into(),
            total: Size::mib(1000),
            free: Size::mib(free),
            total_inodes: 0,
            free_inodes: 0,
        };
        world.wait("1m").plan(|planner| crate::plan::disks::book(planner, &[disk], Survey::Whole));
    }
    assert_eq!(world.pages_since(began), ["2m the disk / is nearly full", "7m resolved"]);
}

#[test]
fn a_tag_that_fails_is_tried_again_and_pages_after_an_hour() {
    let mut world = World::new(&service("web", "git.repo = '.'"));
    let began = world.now();
    for _ in 0..80 {
        world.ticks(1, "1m").finish_jobs(1, "cannot lock ref");
    }
    assert_eq!(world.pages_since(began), ["1h 7m web: its commit is not marked as known-good"]);
    assert!(world.story().matches("tagging").count() > 5);
}

#[test]
fn a_crash_that_a_dependencys_page_has_covered_is_told_when_a_stop_ends_that_page() {
    let mut world = host(&[service("db", "restart = 'never'"), service("web", "depends_on = 'db'")]);
    let began = world.now();
    world.crash("db").ticks(1, "10s").crash("web").ticks(30, "10s").stop(&["db"]).ticks(30, "10s");
    let pages = world.pages_since(began);
    assert!(
        matches!(&pages[..], [_, _, last] if last.ends_with("it waits for db, which was stopped")),
        "{pages:?}"
    );
}

#[test]
fn a_stray_failure_of_a_probe_is_no_failure_after_a_crash_or_after_a_dependencys_outage() {
    let mut world = host(&[
        service("db", &format!("{PROBE}\nrestart = 'never'")),
        service("web", &format!("{PROBE}\ndepends_on = 'db'")),
    ]);
    world.sick.extend([name("db"), name("web")]);
    world.ticks(30, "10s").sick.clear();
    let began = world.ticks(6, "10s").now();
    for has_crashed in [false, true] {
        if has_crashed {
            world.crash("web").ticks(2, "10s");
        }
        let instance = world.id("web");
        for _ in 0..12 {
            world.sick.insert(name("web"));
            world.ticks(1, "10s").sick.clear();
            world.ticks(4, "10s");
        }
        assert_eq!((world.id("web"), world.pages_since(began)), (instance, Vec::new()));
    }
}

#[test]
fn a_service_that_fails_while_a_hook_hangs_pages_in_time() {
    let mut world =
        host(&[service("web", PROBE), updated("web", "on_switch = 'point'\nhook_timeout = '1h'")]);
    let began = world.update().work_until("run on_switch").now();
    world.sick.insert(name("web"));
    let pages = world.ticks(20, "10s").pages_since(began);
    assert!(matches!(&pages[..], [only] if only.starts_with("2m") && only.contains("update")), "{pages:?}");
}

#[test]
fn a_preflight_is_excused_for_the_grace_and_not_for_its_timeout() {
    let mut world = World::new(&service("web", "preflight = 'wait'\npreflight_timeout = '1h'"));
    let began = world.now();
    assert_eq!(world.ticks(30, "10s").pages_since(began), ["2m 40s web is down: its preflight is running"]);
}

#[test]
fn runs_that_end_as_planned_between_two_ticks_do_not_hide_a_probe_that_never_passes() {
    let mut world = World::new(&service("web", &format!("{PROBE}\nplanned_exits = [0]")));
    world.sick.insert(name("web"));
    let began = world.tick().now();
    for _ in 0..30 {
        world.wait("5s").end("web", Exit::Code(0)).tick().ticks(1, "5s").end("web", Exit::Code(0)).tick();
    }
    assert_eq!(world.pages_since(began).len(), 1);
}

#[test]
fn a_long_task_that_always_fails_pages_once_and_only_its_success_resolves_that() {
    let mut world = World::new(&service("job", "task = true"));
    let began = world.now();
    for _ in 0..5 {
        world.ticks(40, "10s").crash("job");
    }
    assert_eq!(world.ticks(40, "10s").pages_since(began).len(), 1);
    assert!(world.end("job", Exit::Code(0)).tick().pages_since(began)[1].ends_with("resolved"));
}

#[test]
fn a_service_that_goes_bad_soon_after_each_start_pages_once() {
    let mut world = host(&[service("web", &format!("{PROBE}\nmax_restarts = 100"))]);
    let began = world.now();
    for _ in 0..200 {
        let is_bad = world.instance("web").is_some_and(|it| world.now() - it.started >= Span::secs(45));
        world.sick = BTreeSet::from_iter(is_bad.then(|| name("web")));
        world.ticks(1, "10s");
    }
    assert_eq!(world.pages_since(began).len(), 1);
}

#[test]
fn a_groups_page_stands_for_its_members_while_it_is_retried() {
    let group = "[group.app]\nmembers = ['db', 'web']\nstrategy = 'one-for-all'\nmax_restarts = 0\nretry_after = '1m'\n".to_owned();
    let mut world = host(&[
        service("db", &format!("{PROBE}\nstartup_grace = '5m'")),
        service("web", "depends_on = 'db'"),
        group,
    ]);
    let began = world.now();
    world.sick.insert(name("db"));
    assert_eq!(world.work(120).pages_since(began).len(), 1);
}

#[test]
fn a_candidate_that_is_dropped_does_not_end_the_outage_of_the_instance_that_stays() {
    let config = [service("web", PROBE), updated("web", "ports = [1, 2]\non_switch = 'point'")];
    let mut world = host(&config);
    world.update().work_until("run on_switch").ticks(3, "1s").finish_jobs(1, "").tick();
    world.sick.insert(name("web"));
    let since =
        |world: &World| world.state.copies[&name("web")].unwell.as_ref().map(|it| it.time(world.state.clock));
    world.ticks(2, "10s").wait("10s").pass_jobs();
    assert_tells(&world.tick().story(), &["web: stopped"], &[]);
    assert_eq!(since(&world), Some(Span::secs(20)));
}
