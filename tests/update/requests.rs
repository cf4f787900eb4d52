//! Queueing, planning, holding and cancelling.

use super::{App, Ports};
use crate::support::*;

const GATED: &str = "prepare = 'cat body >>$HOME/built; while test -e $HOME/gate; do sleep 0.02; done'";

#[test]
fn only_the_newest_request_is_queued_and_it_runs_once() {
    let app = App::installed(Ports::One, GATED);
    for name in ["two", "three", "four"] {
        drop(app.release(name, &[]));
    }
    app.write("gate", "");
    app.ok("update start --detach --rev two");
    app.ok("update start --detach --rev three");
    app.run("update start --rev four").exits(1).says("is queued");
    assert_eq!(app.update()["queued"]["rev"], "four");
    app.remove("gate");
    app.settle();
    assert_eq!((app.serving(), app.read("built")), ("four".into(), "onetwofour".into()));
}

#[test]
fn the_same_revision_twice_is_one_update() {
    for (flaws, left) in [(&[][..], "two"), (&["crash"], "one")] {
        let app = App::installed(Ports::One, GATED);
        app.release("two", flaws);
        app.ok("update start --detach");
        app.ok("update start --detach");
        app.settle();
        let pid = app.healthy("web");
        app.ok(&format!("update start --rev {left}")).says("is active already");
        assert_eq!((app.read("built"), app.pid("web")), ("onetwo".into(), pid));
    }
}

#[test]
fn a_request_inside_min_interval_is_planned_and_a_rollback_is_exempt() {
    let app = App::installed(Ports::One, "");
    app.reconfigure("min_interval = 0", "min_interval = '1h'");
    app.release("two", &[]);
    app.run("update start").exits(1).says("planned for later");
    let attempt = app.update()["attempt"].take();
    assert!(attempt["state"] == "planned" && attempt["scheduled_for"].is_string() && app.serving() == "one");
    app.ok("update start --now");
    app.ok("update rollback");

    app.ok("update start");
    app.release("three", &[]);
    app.run("update start").exits(1);
    app.reconfigure("'1h'", "'1ms'");
    assert_eq!((app.settle(), app.serving()), ("validated".into(), "three".into()));
}

#[test]
fn a_busy_guard_defers_an_update_and_refuses_a_restart() {
    let app = App::installed(Ports::One, "guard = { command = '! test -e $HOME/busy' }");
    app.write("busy", "");
    app.run("restart").exits(1).says("busy");
    app.ok("restart --force --wait");
    app.release("two", &[]);
    app.run("update start").exits(1).says("the guard says that the service is busy");
    app.ticks(2);
    assert_eq!(app.serving(), "one");
    app.remove("busy");
    assert_eq!(app.settle(), "validated");

    app.write("busy", "");
    app.release("three", &[]);
    app.ok("update start --force");
}

#[test]
fn a_manual_update_waits_for_validate_or_its_deadline() {
    let app = App::installed(Ports::One, "validate = '! test -e $HOME/no'");
    app.run("update validate").exits(1).says("no update of web is under way");
    app.release("two", &[]);
    for (verdict, code) in [("no", 1), ("yes", 0)] {
        app.ok("update start --manual").says("waits for `tickwarden update validate web`");
        app.ticks(3);
        assert_eq!(app.update()["state"], "validating");
        app.write(verdict, "");
        app.run("update validate").exits(code);
        app.remove(verdict);
    }
    app.reconfigure("min_interval", "validate_timeout = '2s'\nmin_interval");
    app.release("three", &[]);
    app.ok("update start --manual");
    assert_eq!((app.settle(), app.serving()), ("rolled_back".into(), "two".into()));
}

#[test]
fn cancel_defer_and_stop_leave_the_old_release() {
    let app = App::installed(Ports::Two, GATED);
    app.release("two", &[]);
    app.write("gate", "");
    app.ok("update start --detach");
    app.tick_until("it builds", || app.read("built") == "onetwo");
    app.ok("update cancel");
    wait_until("the build is gone", || app.processes("gate").is_empty());
    app.remove("gate");

    app.ok("update start --detach");
    app.ok("update defer --for 1h");
    app.tick_until("it waits", || app.update()["attempt"]["planned_reason"] == "the operator deferred it");
    app.ok("update cancel");

    for hold in ["--candidate", "--manual"] {
        app.ok(&format!("update start {hold}"));
        app.run("update defer").exits(1).says("too late");
        app.ok("update cancel");
        assert_eq!((app.update()["state"].take(), app.serving()), (json!("cancelled"), "one".into()));
    }

    app.ok("update start --manual");
    app.ok("stop");
    assert_eq!((app.settle(), app.processes("puppet")), ("cancelled".into(), vec![]));
    app.ok("start");
    assert_eq!((app.serving(), app.hook.alerts()), ("one".into(), vec![]));
}

#[test]
fn a_migration_is_not_cut_short_and_does_not_run_for_a_mere_candidate_or_during_a_pause() {
    let app = App::installed(
        Ports::Two,
        "migrate = 'echo begun >$HOME/migrated; while test -e $HOME/gate; do sleep 0.02; done; echo ended >$HOME/migrated'",
    );
    app.release("two", &[]);
    app.sh("rm migrated; touch gate");
    app.run("update start --candidate").exits(1).says("no candidate can run beside the old release");
    app.ok("update start --detach");
    app.ok("pause");
    app.tick_until("it waits", || app.update()["attempt"]["planned_reason"] == "the service is paused");
    assert!(!app.exists("migrated"));
    app.ok("resume");
    app.tick_until("it migrates", || app.exists("migrated"));
    app.ok("update rollback --detach");
    app.ticks(2);
    app.remove("gate");
    assert_eq!(
        (app.settle(), app.serving(), app.read("migrated")),
        ("rolled_back".into(), "one".into(), "ended\n".into())
    );
}

#[test]
fn a_candidate_may_not_change_updates() {
    let app = App::installed(Ports::Two, "promote = 'tickwarden update cancel 2>$HOME/said || true'");
    app.release("two", &[]);
    app.ok("update start");
    assert!(app.read("said").contains("a candidate may not change updates"));
}

#[test]
fn other_services_stay_supervised_while_an_update_is_driven() {
    let app = App::installed(Ports::One, &format!("{GATED}\n[service.side]\ncommand = ['sleep', '600']"));
    app.configure(&format!("interval = '100ms'\n{}", app.read("tickwarden.toml")));
    app.tick();
    app.release("two", &[]);
    app.write("gate", "");
    let mut driver = Spawned::quiet(&mut app.command("update start"));
    wait_until("it builds", || app.update()["attempt"]["phase"] == "prepare");
    app.kill("side");
    wait_until("the sidecar is back", || app.status("side")["pid"].is_i64());
    app.remove("gate");
    assert!(driver.0.wait().unwrap().success());
}
