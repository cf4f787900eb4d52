//! Plugins.

use super::kills::at_every_step;
use super::{App, Ports};
use crate::support::*;

pub(super) const DATA: &str = "state/slots/web/components/data";

pub(super) fn plugin(env: &Env, name: &str, version: &str, more: &str) {
    env.write(
        &format!("plugins/{name}/component.toml"),
        format!("name = '{name}'\nversion = '{version}'\n{more}"),
    );
}

pub(super) fn app() -> App {
    let app = App::new(Ports::Two, "components = { hook_timeout = '2s' }");
    app.release("one", &[]);
    app
}

pub(super) fn active(env: &Env, service: &str) -> String {
    let set: Value =
        serde_json::from_str(&env.read(&format!("state/slots/{service}/components/active.json"))).unwrap();
    let names: Vec<_> = set["components"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| format!("{}@{}", it["name"], it["version"]).replace('"', ""))
        .collect();
    assert_eq!(
        env.sh(&format!("ls state/slots/{service}/components/active | wc -l")),
        names.len().to_string()
    );
    names.join(" ")
}

#[test]
fn the_example_commits_with_one_quarantined_and_a_rollback_finds_the_old_data_whole() {
    let (hook, (env, [])) = (Server::ok(), example("plugins", []));
    env.configure(&(env.read("tickwarden.toml") + &hook.channel()));
    env.ok("update start");
    env.sh("./upgrade");
    env.ok("update start");
    env.ticks(3);
    assert_eq!(
        (active(&env, "app"), hook.alerts()),
        ("clock@1.0.0 notes@1.1.0".into(), vec!["opened app".into()])
    );
    env.ok("status").says("the component search is quarantined");
    insta::assert_snapshot!(format!("{:#}", env.json("update status")["attempt"]["components"]));
    let data = || env.sh("cd state/slots/app/components/data/notes; grep -r . v1.0 v1.1/notes.csv");
    assert_eq!(data(), "v1.0/notes.txt:saved by 1.0.0\nv1.1/notes.csv:\"saved by 1.0.0\"");

    let before = data();
    env.ok("update rollback");
    assert_eq!((active(&env, "app"), data()), ("clock@1.0.0 notes@1.0.0 search@1.0.0".into(), before));
    assert!(env.exists("state/slots/app/components/derived/search/index") && hook.alerts().len() == 2);
}

#[test]
fn hooks_run_in_order_and_a_patch_reuses_its_bucket_and_derived_state_is_rebuilt() {
    let app = app();
    let log = "echo $0@$TICKWARDEN_COMPONENT_VERSION:$(tickwarden status web --json | grep -c \"pid.: [0-9]\"):$(ls ${TICKWARDEN_DERIVED_DIR:-/none}) >>$HOME/order";
    let hooks = [
        "prepare",
        "test",
        "persist",
        "drain",
        "dispose",
        "before_deactivate",
        "migrate",
        "activate",
        "rehydrate",
        "health",
    ];
    let hooks = format!(
        "[hooks]\n{}",
        hooks.map(|hook| format!("{hook} = ['sh', '-c', '{log}', '{hook}']\n")).concat()
    );
    let update = |version: &str| {
        plugin(&app, "a", version, &hooks);
        app.sh(": >order");
        let ran = app.ok("update start --force");
        app.write("state/slots/web/components/derived/a/cache", "");
        (ran, app.sh("xargs <order"))
    };
    app.reconfigure("hook_timeout", "warm = false, hook_timeout");
    update("1.0.0");
    assert!(!update("1.0.1").1.contains("migrate"));
    let (ran, order) = update("2.0.0");
    ran.says("stop and switch: `components.warm` is off");
    assert_eq!(
        order,
        "prepare@2.0.0:1: test@2.0.0:1: persist@1.0.1:1:cache drain@1.0.1:1:cache dispose@1.0.1:1:cache before_deactivate@1.0.1:1:cache \
         migrate@2.0.0:0:cache activate@2.0.0:0: rehydrate@2.0.0:1: health@2.0.0:1:"
    );
    assert_eq!(app.sh(&format!("cd {DATA}/a; ls -d */ | tr -d / | xargs")), "v1.0 v2.0");
}

#[test]
fn an_update_of_a_plugin_alone_can_be_rolled_back_alone() {
    let app = app();
    plugin(&app, "clock", "1.0.0", "");
    app.ok("update start");
    app.release("two", &[]);
    app.ok("update start");
    plugin(&app, "clock", "1.0.1", "");
    app.ok("update start").says("--force takes up changed components");
    app.ok("update start --force");
    assert_eq!(active(&app, "web"), "clock@1.0.1");
    app.ok("update rollback");
    assert_eq!((active(&app, "web"), app.serving()), ("clock@1.0.0".into(), "two".into()));
}

#[test]
fn a_failure_sets_back_quarantines_or_fails_the_update() {
    let app = app();
    for name in ["a", "b", "c"] {
        plugin(&app, name, "1.0.0", "");
    }
    app.ok("update start");
    app.write(&format!("{DATA}/a/v1.0/file"), "whole");
    plugin(&app, "a", "1.1.0", "hooks.migrate = 'rm $TICKWARDEN_DATA_DIR/file; sleep 700'");
    plugin(&app, "b", "1.0.0", "hooks.test = 'echo 3 fail; false'");
    plugin(&app, "c", "1.0.0", "hooks.tset = 'true'");
    app.release("two", &[]);
    app.ok("update start");
    app.ok("update status")
        .says("rolled_back")
        .says("lifecycle failure: migrate timed out after 2s")
        .says("test failure: test exited with status 1: 3 fail")
        .says("component.toml:3");
    assert_eq!(
        (active(&app, "web"), app.sh(&format!("cd {DATA}/a; grep -r . --exclude='*.version'"))),
        ("a@1.0.0 b@1.0.0 c@1.0.0".into(), "v1.0/file:whole".into())
    );
    assert_eq!((app.hook.alerts().len(), app.processes("sleep")), (3, vec![]));

    plugin(&app, "a", "1.0.1", "required = true\nhooks.health = 'false'");
    app.release("three", &[]);
    app.run("update start").exits(1).says("the required component a: health exited with status 1");
    assert_eq!((app.serving(), active(&app, "web")), ("two".into(), "a@1.0.0 b@1.0.0 c@1.0.0".into()));
}

#[test]
fn deactivation_is_told_from_quarantine_and_outlasts_updates() {
    let app = app();
    plugin(&app, "a", "1.0.0", "hooks.dispose = 'touch $HOME/disposed'");
    plugin(&app, "b", "1.0.0", "hooks.health = 'test -e $HOME/mended'");
    app.ok("update start");
    app.ok("components deactivate a");
    app.release("two", &[]);
    app.ok("update start");
    insta::assert_snapshot!(app.transcript("components list") + &app.transcript("components activate b"));
    assert!(app.exists("disposed") && active(&app, "web").is_empty());

    app.write("mended", "");
    app.ok("components activate b");
    app.ok("components activate a");
    app.tick();
    assert_eq!(
        (active(&app, "web"), app.hook.alerts()),
        ("a@1.0.0 b@1.0.0".into(), vec!["opened web".into(), "resolved web".into()])
    );
}

#[test]
fn ticks_finish_an_update_with_components_that_was_killed_at_any_step() {
    let app = app();
    app.reconfigure("'100ms'", "0");
    let migrating = "hooks.migrate = 'echo >>$TICKWARDEN_DATA_DIR/migrations'";
    plugin(&app, "a", "1.0.0", migrating);
    app.ok("update start");
    let (mut committed, mut version) = (0, 0);
    let release = |step| {
        plugin(&app, "a", &format!("1.{step}.0"), migrating);
        app.release(&format!("v{step}"), &[]);
    };
    at_every_step(&app, "update start", release, |step, state| {
        assert!(state.is_none_or(|state| state == "validated"), "step {step}: {state:?}");
        if state.is_some() {
            (committed, version) = (committed + 1, step);
            assert_eq!(app.serving(), format!("v{step}"));
        }
        assert_eq!(
            (active(&app, "web"), app.read(&format!("{DATA}/a/v1.{version}/migrations")).len()),
            (format!("a@1.{version}.0"), committed)
        );
    });
}

#[test]
fn the_candidate_stands_by_until_the_old_release_is_down_and_the_plugins_are_switched() {
    let app = App::new(Ports::Two, "components = {}\npromote = 'echo promote >>$HOME/order'");
    let [old, new] = app.ports;
    let answering = format!("$(python3 $HOME/answering.py {old} {new})");
    app.write(
        "answering.py",
        "import socket, sys\nprint(''.join('-+'[socket.socket().connect_ex(('127.0.0.1', int(it))) == 0] for it in sys.argv[1:]))",
    );
    let hooks = ["test", "dispose", "migrate", "activate", "health"]
        .map(|hook| format!("hooks.{hook} = 'echo {hook}:{answering} >>$HOME/order'\n"));
    for (release, version) in [("one", "1.0.0"), ("two", "2.0.0")] {
        app.sh(": >order");
        app.release(release, &[]);
        plugin(&app, "a", version, &hooks.concat());
        app.ok("update start");
    }
    assert_eq!(app.sh("xargs <order"), "test:+- dispose:++ migrate:-+ activate:-+ promote health:-+");
    assert_eq!(
        (app.serving(), active(&app, "web"), app.events("start").len()),
        ("two".into(), "a@2.0.0".into(), 2)
    );
}

#[test]
fn no_candidate_starts_ahead_of_a_member_that_it_depends_on() {
    let app = App::new(
        Ports::Two,
        "components = {}\n[service.setup]\ncommand = 'true'\ntask = true\nrelease_of = 'web'",
    );
    app.reconfigure("backoff = '1ms'", "backoff = '1ms'\ndepends_on = 'setup'");
    plugin(&app, "a", "1.0.0", "");
    app.release("one", &[]);
    app.ok("update start");
    app.release("two", &[]);
    app.ok("update start").says("stop and switch: it depends on a member of its app");
}
