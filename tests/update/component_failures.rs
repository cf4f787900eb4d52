//! Plugins when something goes wrong: their data, their way back, and their disposal.

use super::App;
use super::components::{DATA, active, app, plugin};
use crate::support::*;

/// A plugin `a` that logs each activation and disposal, and fails in the hook `failing`.
fn logging(app: &App, version: &str, failing: &str, more: &str) {
    let hook = |name: &str| {
        let log = match name {
            "activate" | "dispose" => format!("echo {name}@{version} >>$HOME/log"),
            "migrate" => "echo migrate@$TICKWARDEN_FROM_VERSION >>$HOME/log".into(),
            _ => "true".into(),
        };
        format!("hooks.{name} = '{log}; {}'\n", name != failing)
    };
    let hooks =
        ["test", "persist", "dispose", "migrate", "activate", "rehydrate", "health"].map(hook).concat();
    plugin(app, "a", version, &format!("description = 'Logs its hooks'\n{more}\n{hooks}"));
}

/// What was logged since the last call.
fn log(app: &App) -> String {
    app.sh("touch log; xargs <log; rm log")
}

fn with_version_one(failing: &str, more: &str) -> App {
    let app = app();
    logging(&app, "1.0.3", failing, more);
    app.ok("update start");
    app.write(&format!("{DATA}/a/v1.0/file"), "data");
    assert_eq!(log(&app), "activate@1.0.3");
    app
}

#[test]
fn the_previous_version_comes_back_and_all_that_was_activated_is_disposed() {
    let app = with_version_one("", "");
    let tried = "dispose@1.0.3 migrate@1.0.3 activate@1.1.0 dispose@1.1.0";
    let came_back = format!("{tried} activate@1.0.3");
    for (failing, expected) in [
        ("migrate", "dispose@1.0.3 migrate@1.0.3 activate@1.0.3"),
        ("activate", &came_back),
        ("rehydrate", &came_back),
        ("health", &came_back),
    ] {
        logging(&app, "1.1.0", failing, "");
        app.ok("update start --force");
        assert_eq!((log(&app), active(&app, "web")), (expected.into(), "a@1.0.3".into()), "{failing}");
        app.ok("components list").says(&format!("its update failed: {failing} exited"));
    }
}

#[test]
fn a_bad_manifest_keeps_the_previous_version_whatever_the_folder_is_called() {
    let app = with_version_one("", "");
    app.sh("mv plugins/a plugins/a-main; echo 'not toml' >>plugins/a-main/component.toml");
    app.ok("update start --force");
    assert_eq!(active(&app, "web"), "a@1.0.3");
}

#[test]
fn data_is_found_and_migrated_from_the_version_that_wrote_it() {
    for detour in ["removed", "deactivated", "deactivated and rolled back"] {
        let app = with_version_one("", "");
        if detour == "removed" {
            app.sh("rm -r plugins/a");
            app.ok("update start --force");
        } else {
            app.ok("components deactivate a");
        }
        logging(&app, "1.2.0", "", "");
        app.ok("update start --force");
        if detour == "deactivated and rolled back" {
            app.release("two", &[]);
            app.ok("update start");
            app.ok("update rollback");
        }
        app.ok("components activate a");
        assert_eq!(log(&app), "dispose@1.0.3 migrate@1.0.3 activate@1.2.0", "{detour}");
        assert_eq!(app.read(&format!("{DATA}/a/v1.2/file")), "data");
    }
}

#[test]
fn a_required_plugins_broken_persist_stops_an_update_unless_it_is_forced() {
    let app = with_version_one("persist", "required = true");
    logging(&app, "1.0.4", "", "required = true");
    app.release("two", &[]);
    app.run("update start").exits(1).says("`--force` goes on without that data");
    assert_eq!((log(&app), app.serving()), ("dispose@1.0.3 activate@1.0.3".into(), "one".into()));
    app.ok("update start --force");
    assert_eq!((log(&app), app.serving()), ("dispose@1.0.3 activate@1.0.4".into(), "two".into()));
}

#[test]
fn a_release_that_crashes_touches_no_plugin_in_a_warm_switch_and_has_them_disposed_in_a_cold_one() {
    let app = with_version_one("", "");
    logging(&app, "1.0.4", "", "");
    app.release("two", &["crash"]);
    let pid = app.pid("web");
    app.run("update start").exits(1);
    assert_eq!((log(&app), app.pid("web")), (String::new(), pid));

    app.reconfigure("hook_timeout", "warm = false, hook_timeout");
    app.run("update start").exits(1);
    assert_eq!(log(&app), "dispose@1.0.3 activate@1.0.4 dispose@1.0.4 activate@1.0.3");
}

#[test]
fn a_stop_shuts_them_down_while_the_service_runs_and_a_start_brings_them_back() {
    let app = app();
    let log_with_state = |hook: &str| {
        format!(
            "hooks.{hook} = 'echo {hook}:$(tickwarden status web --json | grep -c \"pid.: [0-9]\") >>$HOME/log'\n"
        )
    };
    plugin(&app, "a", "1.0.0", &["persist", "dispose", "activate", "rehydrate"].map(log_with_state).concat());
    app.ok("update start");
    log(&app);
    app.ok("stop");
    app.ok("stop");
    app.ticks(2);
    assert_eq!(log(&app), "persist:1 dispose:1");
    app.ok("start");
    app.tick_until("it is rehydrated", || app.read("log").contains("rehydrate"));
    app.ticks(2);
    assert_eq!(log(&app), "activate:0 rehydrate:1");
}

#[test]
fn one_plugin_moves_with_its_data_and_back_while_the_app_runs() {
    let app = with_version_one("", "");
    let (pid, copies) = (app.pid("web"), || app.sh("find state/slots/web -name component.toml | wc -l"));
    app.run("components rollback a").exits(1).says("no earlier version of the component a is kept");
    logging(&app, "1.1.0", "", "");
    plugin(&app, "other", "1.0.0", "");
    app.ok("components update a");
    assert_eq!(log(&app), "dispose@1.0.3 migrate@1.0.3 activate@1.1.0");
    assert_eq!(
        (active(&app, "web"), app.read(&format!("{DATA}/a/v1.1/file"))),
        ("a@1.1.0".into(), "data".into())
    );

    app.write(&format!("{DATA}/a/v1.1/file"), "newer");
    app.ok("components update a");
    log(&app);
    app.run("components update other").exits(2).says("`update start --force` adds a new one");
    app.ok("components rollback a");
    assert_eq!(log(&app), "dispose@1.1.0 activate@1.0.3");
    assert_eq!(
        (active(&app, "web"), app.read(&format!("{DATA}/a/v1.0/file"))),
        ("a@1.0.3".into(), "data".into())
    );

    app.run("components rollback a").exits(1).says("no earlier version");

    for version in ["1.2.0", "1.3.0", "1.4.0"] {
        logging(&app, version, "", "");
        app.ok("components update a");
    }
    app.tick_until("only the last two copies are kept, and the release's", || copies() == "3");
    assert_eq!((app.pid("web"), app.hook.alerts()), (pid, vec![]));
}

#[test]
fn a_plugin_that_fails_in_its_own_update_stays_as_it_was() {
    let app = with_version_one("", "");
    let pid = app.pid("web");
    for failing in ["test", "migrate", "activate", "rehydrate", "health"] {
        logging(&app, "1.1.0", failing, "");
        app.run("components update a").exits(1).says(&format!("{failing} exited with status 1"));
        let log = log(&app);
        assert!(if failing == "test" { log.is_empty() } else { log.ends_with("activate@1.0.3") }, "{log}");
        assert_eq!((active(&app, "web"), app.pid("web")), ("a@1.0.3".into(), pid), "{failing}");
    }
    plugin(&app, "a", "1.1.0", &format!("hooks.activate = 'kill -9 {pid}'"));
    app.run("components update a").exits(1).says("web went down");
    assert_eq!(active(&app, "web"), "a@1.0.3");
    app.ok("stop");
    app.run("components update a").exits(1).says("web is not up");
}

#[test]
fn a_stop_waits_for_a_plugins_move_and_then_lets_every_plugin_persist() {
    let app = app();
    plugin(&app, "a", "1.0.0", "");
    plugin(&app, "b", "1.0.0", "hooks.persist = 'touch $HOME/persisted'");
    app.ok("update start");
    plugin(
        &app,
        "a",
        "1.1.0",
        "hooks.test = 'touch ~/testing; until tickwarden events | grep -q \"requested: stop\"; do sleep 0.05; done'",
    );
    app.reconfigure("'2s'", "'30s'");
    let _moving = Spawned::quiet(&mut app.command("components update a"));
    wait_until("it is being tested", || app.exists("testing"));
    app.ok("stop");
    assert!(app.exists("persisted") && app.hook.alerts().is_empty());
    app.ok("components list").says("1.1.0");
}
