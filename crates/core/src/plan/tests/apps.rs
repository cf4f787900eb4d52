//! Several services and copies on one release, and their data.

use insta::assert_snapshot;

use super::overlaps::{assert_tells, host, service, updated};
use super::world::{World, name, names};
use crate::model::copy::Run;
use crate::model::job::Work;
use crate::model::process::Exit;
use crate::model::update::{AttemptKind, AttemptState, Order};
use crate::plan::commands::{ChangeRelease, HoldLength, UpdateRequest};

pub const MEMBER: &str = "release_of = 'web'\n";
const SNAPSHOT: &str = "shared = 'data/'\nsnapshot = 'data/'\nmigrate = 'migrate'\n";

pub fn validating_for(span: &str, settings: &str) -> String {
    updated("web", settings).replace("validate_for = 0", &format!("validate_for = '{span}'"))
}

impl World {
    /// The update from which each copy's instance is, or `-`.
    pub fn releases(&self) -> String {
        let of = |copy| {
            self.state.instance(copy).and_then(|it| it.slot).map_or("-".into(), |it| it.attempt.to_string())
        };
        Vec::from_iter(self.config.services.keys().map(of)).join(" ")
    }

    fn rollback(to: Option<&str>, restores_data: bool) -> ChangeRelease {
        let order = Order {
            action: AttemptKind::Rollback,
            rev: to.map(|it| it.parse().unwrap()),
            restores_data,
            ..Order::default()
        };
        ChangeRelease { service: name("web"), request: UpdateRequest::Order(order) }
    }

    fn roll_back(&mut self, to: Option<&str>, restores_data: bool) -> &mut World {
        self.ask(&World::rollback(to, restores_data)).work(20)
    }

    /// The releases that the last pruning job of this work was to keep.
    fn kept_after(&mut self, ticks: usize) -> Vec<u64> {
        let mut kept = Vec::new();
        for _ in 0..ticks {
            for work in self.tick().jobs.values() {
                if let Work::Prune { keep, .. } = work {
                    kept = keep.iter().map(|it| it.attempt).collect();
                }
            }
            self.wait("10s").pass_jobs();
        }
        kept.sort_unstable();
        kept
    }
}

fn three_copies_and_a_worker() -> World {
    host(&[
        service("web", "instances = 3\nport = 80"),
        validating_for("20s", "on_switch = 'point'\ndrain = 'drain'"),
        service("worker", MEMBER),
    ])
}

#[test]
fn one_copy_of_each_service_is_validated_before_the_others_follow() {
    let mut world = three_copies_and_a_worker();
    assert_snapshot!(world.update().work(24).story());
    assert_eq!(world.releases(), "2 2 2 2");
}

#[test]
fn a_failure_of_the_last_copy_takes_all_back_and_the_canary_last() {
    let mut world = three_copies_and_a_worker();
    world
        .update()
        .work_until("it must stay healthy")
        .wait("20s")
        .work_until("web.2: start (update 2)")
        .crash("web.2");
    let story = world.work(24).story();
    assert_tells(
        &story,
        &[
            "web.2: the process exited with status 1; going back",
            "web.2: start (rollback",
            "web.1: start (rollback",
            "web.0: stop",
            "back on rev1",
        ],
        &["restart 1 of"],
    );
    assert_eq!((world.releases().as_str(), story.matches("needs a person").count()), ("1 1 1 1", 1));
}

#[test]
fn a_copy_that_crashes_before_its_turn_comes_back_on_the_old_release() {
    let mut world = three_copies_and_a_worker();
    world.update().work_until("it must stay healthy").crash("web.1").wait("1s").tick();
    assert_eq!(world.releases(), "2 1 1 2");
    assert_eq!(world.work(24).releases(), "2 2 2 2");
}

#[test]
fn a_stopped_member_stays_stopped_and_a_stop_of_one_cancels_nothing() {
    let mut world = three_copies_and_a_worker();
    world.stop(&["web.0"]).update().work_until("it must stay healthy").stop(&["worker"]);
    assert_eq!(world.work(24).releases(), "- 2 2 -");
    assert_eq!(world.start(&[]).work(2).releases(), "2 2 2 2");
}

#[test]
fn a_pause_holds_the_copies_between_two_turns() {
    let mut world = three_copies_and_a_worker();
    world.update().work_until("it must stay healthy").wait("20s").work_until("web.1: start (update 2)");
    assert_eq!(world.pause(HoldLength::UntilLifted).work(30).releases(), "2 2 1 2");
    assert_eq!(world.pause(HoldLength::Lift).work(12).releases(), "2 2 2 2");
}

#[test]
fn members_stop_against_the_order_of_their_dependencies_and_start_in_it() {
    let mut world = host(&[
        service("bot", &format!("{MEMBER}depends_on = 'web'")),
        service("web", "depends_on = 'api'"),
        updated("web", ""),
        service("api", MEMBER),
    ]);
    let order = [
        "bot: stopped",
        "web: stopped",
        "api: stopped",
        "api: start",
        "web: start",
        "bot: start",
        "is validated",
    ];
    let story = world.update().work(12).story();
    assert_tells(&story, &order, &["it depends on"]);
}

#[test]
fn a_task_runs_on_each_release_and_a_scheduled_one_at_its_time() {
    let mut world = World::new(
        &[
            service("web", "depends_on = 'assets'"),
            updated("web", ""),
            service("assets", &format!("{MEMBER}task = true")),
            service("nightly", &format!("{MEMBER}task = true\nrestart_at = '16:00'")),
        ]
        .concat(),
    );
    world
        .update()
        .work_until("assets: start")
        .end("assets", Exit::Code(0))
        .work(4)
        .end("nightly", Exit::Code(0))
        .work(4)
        .story();
    world.update().work_until("assets: start (update 2)").end("assets", Exit::Code(0));
    assert_tells(&world.work(6).story(), &["web: start (update 2)", "is validated"], &["nightly"]);
    assert_eq!(world.wait("1h").tick().instance("nightly").unwrap().slot.unwrap().attempt, 2);

    world.end("nightly", Exit::Code(0)).update().work_until("assets: start (update 3)").crash("assets");
    world.work_until("assets: start (rollback").end("assets", Exit::Code(0));
    assert_tells(
        &world.work(6).story(),
        &["assets: the process exited with status 1; back on rev2"],
        &["web: stop"],
    );
}

#[test]
fn a_release_stays_for_as_long_as_a_task_runs_in_it() {
    let mut world = host(&[
        service("web", ""),
        updated("web", "keep = 1"),
        service("export", &format!("{MEMBER}task = true")),
    ]);
    let running = world.id("export");
    assert_eq!(world.update().kept_after(12), [1, 2]);
    assert_eq!(world.id("export"), running);
    assert_eq!(world.end("export", Exit::Code(0)).kept_after(4), [2]);
}

#[test]
fn a_service_joins_with_no_build() {
    let config = [service("web", ""), updated("web", ""), service("bot", "")];
    let mut world = host(&config);
    world.edit(&(config.concat() + MEMBER));
    assert_tells(&world.work(3).story(), &["bot: start (its config changed)"], &["update", "web"]);
    assert_eq!(world.releases(), "1 1");
}

#[test]
fn a_member_that_keeps_failing_later_rolls_the_app_back() {
    let mut world = host(&[
        service("web", ""),
        updated("web", ""),
        service("worker", &format!("{MEMBER}max_restarts = 1")),
    ]);
    world.update().work(12).crash("worker").work(1).crash("worker");
    assert_tells(&world.work(12).story(), &["rolled back to rev1"], &["gave up"]);
    assert_eq!(world.releases(), "1 1");
}

#[test]
fn nothing_runs_during_a_cold_migration_and_its_failure_takes_the_data_back() {
    let mut world =
        host(&[service("web", "instances = 2"), updated("web", SNAPSHOT), service("worker", MEMBER)]);
    world.update().work_until("run migrate");
    assert_eq!(world.restart(&["worker"]).tick().releases(), "- - -");
    let story = world.finish_jobs(1, "").work(12).story();
    assert_tells(&story, &["the data is as it was before the migration", "start (rollback"], &[]);
    assert_eq!(world.releases(), "1 1 1");
    assert!(world.state.deployment(&name("web")).unwrap().kept.snapshots.is_empty());
}

#[test]
fn data_that_the_new_release_may_have_written_goes_back_only_on_request() {
    let mut world = host(&[service("web", ""), validating_for("20s", SNAPSHOT), service("worker", MEMBER)]);
    world.update().work(20).story();
    world.update().work_until("it must stay healthy").crash("web");
    assert_tells(&world.work(12).story(), &["snapshots/before-3", "--restore-data"], &["restoring"]);

    let story = world.roll_back(None, true).story();
    assert_tells(&story, &["worker: stop", "the data is restored", "web: start"], &[]);
    assert_eq!(world.releases(), "2 2");
    assert_eq!(world.roll_back(None, true).releases(), "1 1");
    assert!(world.submit(&World::rollback(None, true)).is_err());
}

#[test]
fn a_restore_whose_release_fails_puts_the_newer_data_back() {
    let mut world = host(&[service("web", ""), validating_for("20s", SNAPSHOT)]);
    world.update().work(20).story();
    world.ask(&World::rollback(None, true)).work_until("checking the restored release").crash("web");
    assert_tells(
        &world.work(12).story(),
        &["the newer data is back in place", "web: start", "back on rev2"],
        &[],
    );
}

#[test]
fn a_live_migration_stops_nothing_and_never_takes_data_back() {
    let settings =
        format!("{SNAPSHOT}migrate_live = true\nports = [1, 2]\nsmoke = 'smoke'\non_switch = 'point'");
    let mut world =
        host(&[service("web", ""), updated("web", &settings), service("proxy", "depends_on = 'web'")]);
    let story = world.update().work(16).story();
    assert_tells(
        &story,
        &["run the snapshot", "run migrate", "warm switch", "run smoke", "run on_switch", "is validated"],
        &["proxy"],
    );
    world.update().work_until("run migrate").finish_jobs(1, "");
    assert_tells(
        &world.work(4).story(),
        &["was not touched; the data was left as it is", "needs a person"],
        &["stop"],
    );
}

#[test]
fn rollbacks_go_further_back_and_to_returns_to_what_was_left() {
    let mut world = host(&[service("web", ""), updated("web", "")]);
    for _ in 0..3 {
        world.update().work(12);
    }
    assert_eq!(world.roll_back(None, false).releases(), "3");
    assert_eq!(world.roll_back(None, false).releases(), "2");
    for to in [None, Some("rev1"), Some("rev2"), Some("rev")] {
        assert!(world.submit(&World::rollback(to, false)).is_err(), "{to:?}");
    }
    assert!(!world.roll_back(Some("rev4"), false).story().contains("prepare"));
    assert_eq!(world.releases(), "4");
    assert_eq!(world.roll_back(None, false).releases(), "2");
}

#[test]
fn a_member_is_judged_by_its_errors_and_a_failed_release_raises_no_baseline() {
    let mut world = host(&[
        service("web", ""),
        validating_for("30s", "error_pattern = 'Trace'"),
        service("worker", MEMBER),
    ]);
    world.errors.extend(
        [(1, 12), (2, 12), (3, 300), (4, 300)].map(|(release, rate)| ((name("worker"), release), rate)),
    );
    assert_tells(&world.update().work(30).story(), &["rev2 in slot B is validated"], &[]);
    for _ in 0..2 {
        let story = world.update().work(12).story();
        assert_tells(
            &story,
            &["worker: it logs errors at 300.0 a minute", "the release before it at 1", "one is: Traceback"],
            &[],
        );
    }
    assert!(matches!(world.run("worker"), Run::Running(_)) && world.releases() == "2 2");
}

#[test]
fn every_snapshot_of_a_release_stays_and_each_restore_goes_further_back() {
    let mut world = host(&[service("web", ""), updated("web", &format!("{SNAPSHOT}migrate_live = true"))]);
    for _ in 0..3 {
        world.update().work_until("run migrate").finish_jobs(1, "").work(4).story();
    }
    let snapshots = |world: &World| {
        Vec::from_iter(
            world.state.deployment(&name("web")).unwrap().kept.snapshots.iter().map(|it| it.attempt),
        )
    };
    assert_eq!(snapshots(&world), [2, 3, 4]);
    assert_eq!(snapshots(world.roll_back(None, true)), [2, 3]);
}

#[test]
fn a_rename_during_a_migration_keeps_the_snapshot_and_names_it() {
    let config = [service("web", ""), updated("web", SNAPSHOT)];
    let mut world = host(&config);
    world.existing.insert("/state/slots/web".into());
    world.update().work_until("run migrate").edit(&config.concat().replace("service.web", "service.site"));
    let story = world.tick().finish_jobs(1, "").work(2).story();
    assert_tells(&story, &["the service was renamed", "snapshots/before-2"], &[]);
    world.edit(&config.concat());
    assert_tells(&world.work(3).roll_back(None, true).story(), &["the data is restored"], &[]);
}

#[test]
fn a_members_dependency_that_stays_down_ends_the_attempt_and_blames_no_release() {
    let mut world = host(&[
        service("cache", "restart = 'never'\nhealth.command = 'probe'"),
        service("web", "health.command = 'probe'"),
        updated("web", "on_switch = 'point'"),
        service("worker", &format!("{MEMBER}depends_on = 'cache'")),
    ]);
    world.update().work_until("run on_switch").sick.insert(name("cache"));
    world.ticks(4, "10s");
    assert_tells(&world.work(50).story(), &["worker: cache, which it depends on,", "back on rev1"], &[]);
}

#[test]
fn a_task_that_runs_is_not_stopped_to_restore_the_data() {
    let settings = format!("{SNAPSHOT}migrate_live = true");
    let config = [service("web", ""), updated("web", &settings)];
    let mut world = host(&config);
    world.update().work(16).edit(&(config.concat() + &service("bill", &format!("{MEMBER}task = true"))));
    let story = world.work(2).roll_back(None, true).story();
    assert_tells(&story, &["the task bill is still running"], &["bill: stop"]);
}

#[test]
fn data_is_not_left_behind_in_silence_by_a_new_member_or_a_new_owner() {
    let mut world = host(&[service("web", ""), updated("web", ""), service("bot", ""), updated("bot", "")]);
    world.existing.extend(["/state/slots/bot/shared".into(), "/state/slots/web".into()]);
    world.edit(&[service("web", ""), updated("web", ""), service("bot", MEMBER)].concat());
    let story = world.work(9).story();
    assert_eq!((story.matches("needs a person").count(), world.releases().as_str()), (1, "1 1"), "{story}");

    let swapped =
        |dir| [service("web", "release_of = 'bot'"), service("bot", ""), updated("bot", dir)].concat();
    world.edit(&swapped(""));
    assert_tells(&world.work(3).story(), &["set `dir` in [service.bot.update]"], &["stop"]);
    world.edit(&swapped("dir = '/state/slots/web'"));
    assert_eq!(world.work(6).releases(), "1 1");
}

#[test]
fn a_crash_that_has_healed_is_not_paged_about_in_later_updates() {
    let mut world = host(&[service("web", ""), updated("web", ""), service("worker", MEMBER)]);
    world.crash("worker").tick();
    for _ in 0..8 {
        assert_tells(&world.update().work(5).story(), &[], &["needs a person"]);
    }
}

#[test]
fn a_newer_release_is_not_returned_to_on_older_data_and_must_pass_smoke() {
    let mut world = host(&[service("web", ""), updated("web", &format!("{SNAPSHOT}smoke = 'smoke'"))]);
    world.update().work(20).story();
    assert_tells(&world.roll_back(None, false).story(), &["rolled back"], &["smoke"]);
    assert_tells(&world.roll_back(Some("rev2"), false).story(), &["run smoke"], &[]);
    let refusal = world.roll_back(None, true).submit(&World::rollback(Some("rev2"), false)).unwrap_err();
    assert!(refusal.message.contains("before the migration of rev2"), "{refusal}");
}

#[test]
fn a_pause_holds_the_update_while_a_member_is_being_healed() {
    let mut world = host(&[
        service("web", ""),
        validating_for("20s", ""),
        service("worker", &format!("{MEMBER}max_restarts = 1\nheal.diagnose = 'ask'")),
    ]);
    world.update().work_until("it must stay healthy").pause_only("web").unlaunchable.insert(name("worker"));
    assert_tells(&world.crash("worker").work(6).story(), &["worker: gave up"], &["start (update 2)"]);
}

#[test]
fn a_group_does_not_wait_for_a_member_whose_turn_comes_later() {
    let mut world = host(&[
        service("worker", MEMBER),
        service("cache", ""),
        service("web", "depends_on = 'cache'"),
        updated("web", "migrate = 'migrate'"),
        "[group.all]\nmembers = ['worker', 'cache', 'web']\n".into(),
    ]);
    world.update().work_until("run migrate").restart(&["worker"]).crash("cache");
    assert_eq!(world.work(24).releases(), "2 - 2");
}

#[test]
fn a_dependency_whose_first_copy_is_stopped_gives_another_its_turn() {
    let mut world = host(&[
        service("api", &format!("{MEMBER}instances = 2")),
        service("web", "depends_on = 'api'"),
        updated("web", "migrate = 'migrate'\nsmoke = 'smoke'"),
    ]);
    world.update().work_until("run smoke").pause_only("web").stop(&["api.0"]).tick().crash("web");
    world.pause(HoldLength::Lift);
    assert_tells(&world.work(24).story(), &["api.1: start (update 2)", "is validated"], &[]);
}

#[test]
fn the_lead_is_not_stopped_if_its_program_went_missing_during_a_dependencys_turn() {
    let mut world = host(&[
        service("api", &format!("{MEMBER}instances = 2")),
        service("web", "depends_on = 'api'"),
        updated("web", ""),
    ]);
    let before = world.id("web");
    world.update().work_until("api.0: start (update 2)").make_unstartable("web");
    assert_tells(&world.work(12).story(), &["web: it could not be started", "back on rev1"], &[]);
    assert_eq!(world.id("web"), before);
}

#[test]
fn a_copy_that_takes_the_leads_place_stays_down_during_the_migration() {
    let config =
        |copies| [service("web", &format!("instances = {copies}")), updated("web", "migrate = 'migrate'")];
    let mut world = host(&config(2));
    world.stop(&["web.0"]).update().work_until("run migrate").start(&["web.0"]).edit(&config(1).concat());
    assert_eq!(world.tick().releases(), "-");
    assert_eq!(world.work(12).releases(), "2");
}

/// On its first release, with a task that it depends on.
fn with_assets() -> World {
    let config = [service("web", "depends_on = 'assets'\nhealth.command = 'ask'"), updated("web", "")];
    let mut world = World::new(&(config.concat() + &service("assets", &format!("{MEMBER}task = true"))));
    world.update().work_until("assets: start").end("assets", Exit::Code(0)).work(8);
    world
}

#[test]
fn a_task_whose_exit_is_unknown_cancels_the_update_and_blames_no_release() {
    let mut world = with_assets();
    world.update().work_until("assets: start (update 2)").end("assets", Exit::Unknown);
    world.work_until("assets: start (rollback").end("assets", Exit::Code(0)).work(8);
    let end = world.state.deployment(&name("web")).unwrap().latest().unwrap().end.clone().unwrap();
    assert_eq!(end.state, AttemptState::Cancelled, "{}", end.summary);
}

#[test]
fn the_way_back_does_not_start_the_release_that_it_leaves() {
    let mut world = host(&[
        service("api", &format!("{MEMBER}instances = 2")),
        service("web", "depends_on = 'api'"),
        updated("web", "migrate = 'migrate'\nsmoke = 'smoke'"),
    ]);
    let story = world.update().work_until("run smoke").stop(&["api.0"]).work(24).story();
    assert_tells(
        &story,
        &["going back", "web: start (rollback", "back on rev1"],
        &["web: start (it depends"],
    );
}

#[test]
fn a_canary_that_gives_up_during_a_pause_fails_the_release() {
    let mut world = host(&[
        service("api", &format!("{MEMBER}instances = 2\nmax_restarts = 0")),
        service("web", "depends_on = 'api'"),
        validating_for("20s", "migrate = 'migrate'"),
    ]);
    world.update().work_until("it must stay healthy").restart(&["api.1"]).pause_only("web");
    world.crash("api.0").tick().crash("web");
    assert_tells(&world.pause(HoldLength::Lift).work(24).story(), &["api.0: gave up", "going back"], &[]);
    assert_eq!(world.releases(), "1 1 1");
}

#[test]
fn a_first_release_that_is_cancelled_leaves_no_member_in_its_preflight() {
    let config = [service("web", ""), updated("web", ""), service("bot", "")];
    let mut world = World::new(&config[2]);
    world.tick().edit(&(config.concat() + MEMBER + "preflight = 'lint'"));
    world.update().work_until("bot: run the preflight");
    world.ask(&ChangeRelease { service: name("web"), request: UpdateRequest::Cancel }).ticks(3, "1s");
    assert!(matches!(world.run("bot"), Run::Due { .. }), "{:?}", world.run("bot"));
}

#[test]
fn no_migration_runs_beside_a_dropped_copy_that_a_pause_keeps_running() {
    let config = [service("web", ""), updated("web", "migrate = 'migrate'"), service("worker", MEMBER)];
    let mut world = host(&[config.concat() + "instances = 2"]);
    world.stop(&["worker.0"]).pause_only("worker").edit(&config.concat());
    assert_tells(&world.update().work(12).story(), &["worker.1 could not be stopped"], &["run migrate"]);
}

#[test]
fn a_group_does_not_wait_for_the_copies_that_follow_a_canary() {
    let mut world = host(&[
        service("api", &format!("{MEMBER}instances = 2")),
        service("cache", "depends_on = 'api'"),
        service("web", "depends_on = 'cache'"),
        updated("web", "migrate = 'migrate'"),
        "[group.all]\nmembers = ['api', 'cache', 'web']\n".into(),
    ]);
    world.update().work_until("run migrate").restart(&["api"]);
    assert_eq!(world.work(24).releases(), "2 2 - 2");
}

#[test]
fn a_canary_is_not_validated_while_the_machine_sleeps() {
    let mut world = three_copies_and_a_worker();
    world.update().work_until("it must stay healthy").sleep("1h");
    assert_tells(&world.ticks(2, "1s").story(), &[], &["drain", "web.1"]);
    assert_eq!(world.work(24).releases(), "2 2 2 2");
}

#[test]
fn a_cancelled_update_blocks_no_revision_when_its_way_back_fails() {
    let mut world = with_assets();
    world.update().work_until("assets: start (update 2)").end("assets", Exit::Unknown);
    world.work_until("assets: start (rollback").end("assets", Exit::Code(0)).sick.insert(name("web"));
    assert_tells(&world.work(30).story(), &["going back failed too"], &[]);
    assert_eq!(world.state.deployment(&name("web")).unwrap().poll.rejected, [""; 0]);
}

#[test]
fn a_task_that_does_not_end_is_named_as_the_cause() {
    let story = with_assets().update().work(30).story();
    assert_tells(&story, &["assets: the task has not ended within validate_timeout"], &[]);
}

#[test]
fn no_migration_runs_beside_the_preflight_of_a_copy_that_was_dropped_during_a_pause() {
    let config = [service("web", ""), updated("web", "migrate = 'migrate'"), service("worker", MEMBER)];
    let config = config.concat() + "preflight = 'lint'\ninstances = ";
    let mut world = host(&[config.clone() + "2"]);
    world.pause_only("worker").restart(&["worker.1"]).tick().edit(&(config + "1"));
    assert!(matches!(world.tick().tick().run("worker.1"), Run::Preflight { .. }));
    // The preflight is not among the jobs that pass.
    world.jobs.clear();
    world.update().work_until("run migrate");
    assert!(world.state.copies.values().all(|it| !matches!(it.run, Run::Preflight { .. })));
}

#[test]
fn the_way_back_gives_a_turn_to_a_dependencys_copy_that_is_added_and_fails_meanwhile() {
    let config = |count: usize| {
        let api = format!(
            "{MEMBER}instances = {count}\nmax_restarts = 0\nhealth.command = 'ask'\nheal.diagnose = 'ask'"
        );
        [service("api", &api), service("web", "depends_on = 'api'"), validating_for("20s", "")].concat()
    };
    let mut world = host(&[config(1)]);
    world.update().work_until("it must stay healthy").crash("web").sick.extend(names(&["api.0", "api.1"]));
    world.work_until("api.0: start (rollback").crash("api.0").tick().edit(&config(2));
    world.tick().crash("api.1").tick();
    // The edit ends the diagnosis for which api.1 is held.
    world.edit(&config(2).replace("heal.", "env.A = 'b'\nheal."));
    let story = world.tick().crash("api.0").work(60).story();
    assert_tells(&story, &["api.0: it fails on the old release too", "back on rev1"], &[]);
}

#[test]
fn an_update_whose_other_copies_are_dropped_ends_only_when_the_first_runs_again_after_a_reboot() {
    let config = |count: usize| service("web", &format!("instances = {count}")) + &updated("web", "");
    let mut world = host(&[config(3)]);
    world.update().work_until("web.1: start (update 2)").edit(&config(1));
    world.reboot();
    assert_tells(&world.work(8).story(), &["web.0: start (update 2)", "is validated"], &[]);
}

#[test]
fn no_update_waits_for_a_dependency_that_has_lost_its_first_release_in_its_preflight() {
    let config = |owner: &str, settings: &str| {
        let api = service("api", &format!("release_of = '{owner}'\npreflight = 'lint'"));
        let app = format!("[service.{owner}]\ncommand = 'app'\nupdate.source = 'app'\n{settings}\n");
        [app, api, service("site", "depends_on = 'api'"), updated("site", "")].concat()
    };
    let mut world = World::new(&config("web", "update.dir = '/slots'"));
    // A rename that leaves the folder behind cancels the update, and the app is held until it has the folder again.
    world.update().work_until("api: run the preflight").edit(&config("www", ""));
    world.work(2).edit(&config("www", "update.dir = '/slots'"));
    let request = UpdateRequest::Order(Order::default());
    let refusal = world.work(2).submit(&ChangeRelease { service: name("site"), request }).unwrap_err();
    assert_eq!(refusal.message, "site could not start: what it depends on is down");
}
