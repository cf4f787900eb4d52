//! Promotion of the control files.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use super::kills::at_every_step;
use super::{App, Ports};
use crate::support::*;

/// An app that comes from a folder, and whose root has a tickwarden of its own.
fn with_root(timeout: &str) -> App {
    let root = format!(
        "root = {{ paths = ['root-bin/tickwarden', 'tickwarden.toml', 'hooks'], restart = 'echo >>restarts', timeout = '{timeout}' }}"
    );
    let app = App::new(Ports::One, &root);
    app.sh(&format!("mkdir -p root-bin hooks app; echo 1 >hooks/a; cp {BINARY} root-bin; cp -R root-bin hooks tickwarden.toml app; echo one >app/body"));
    own(&app, "update start").exits(0).says("is validated");
    app.write("app/body", "two");
    app
}

fn own(app: &App, arguments: &str) -> Ran {
    Ran::of(app.program(app.path("root-bin/tickwarden")).args(arguments.split(' ')))
}

fn is_the_original(app: &App) -> bool {
    Ran::of(app.program("cmp").args([BINARY, "root-bin/tickwarden"])).code == Some(0)
}

#[test]
fn tickwarden_updates_itself_and_a_queued_request_survives() {
    let app = with_root("5m");
    app.sh("echo newer >>app/root-bin/tickwarden; echo '# newer' >>app/tickwarden.toml; echo 'edited by hand' >hooks/a");
    own(&app, "update start").exits(0).says("promoting 3 files");
    assert!(
        !is_the_original(&app)
            && app.read("tickwarden.toml").ends_with("# newer\n")
            && app.read("hooks/a") == "1\n"
    );
    assert_eq!(app.sh("cat state/slots/web/root-backups/2/old/*/a; grep -c target state/slots/web/root-backups/2/restore.json"), "edited by hand\n3");

    app.write("app/body", "three");
    own(&app, "update start").exits(1).says("is queued");
    // Another binary's tick proves nothing about this one.
    app.ticks(2);
    assert_eq!(app.update()["state"], "awaiting_root_restart");
    wait_until("both are done", || {
        own(&app, "tick").exits(0).code.is_some() && app.update()["history"].as_array().unwrap().len() == 3
    });
    assert_eq!(
        (app.update()["state"].take(), get(app.ports[0]), app.read("restarts")),
        (json!("validated"), Some("three".into()), "\n".into())
    );
    wait_until("the guardian is gone", || app.tick().code.is_some() && app.processes("__job").is_empty());
}

#[test]
fn a_binary_that_passes_the_self_check_but_cannot_tick_is_replaced_with_no_tick_at_all() {
    let app = with_root("3s");
    app.script(
        "app/root-bin/tickwarden",
        &format!("[ \"$1\" = self-check ] && exec {BINARY} \"$@\"; exit 70"),
    );
    app.write("app/hooks/new", "");
    own(&app, "update start").exits(0);
    own(&app, "tick").exits(70);
    wait_until("the backup is back", || is_the_original(&app) && !app.exists("hooks/new"));
    wait_until("it has ended", || {
        own(&app, "tick").exits(0).code.is_some() && app.update()["state"] == "rolled_back"
    });
    assert_eq!((get(app.ports[0]), app.hook.alerts().len()), (Some("one".into()), 1));
    assert!(app.hook.last_text().contains("no tick from the new root succeeded in time"));
}

#[test]
fn what_fails_the_self_check_never_reaches_the_root() {
    let app = with_root("5m");
    let config = app.read("tickwarden.toml");
    app.write("app/tickwarden.toml", format!("intervall = 1\n{config}"));
    own(&app, "update start")
        .exits(1)
        .says("the self-check of the new root")
        .says("/new/0/tickwarden.toml:1: unknown key `intervall`");
    app.write("app/tickwarden.toml", &config);
    app.script("app/root-bin/tickwarden", "exit 1");
    own(&app, "update start").exits(1).says("the self-check of the new root");
    assert!(is_the_original(&app) && app.read("tickwarden.toml") == config && !app.exists("restarts"));
}

#[test]
fn complete_confirms_by_hand_and_the_timer_is_refreshed() {
    let app = with_root("5m");
    crate::install::fake_crontab(&app);
    own(&app, "install --cron").exits(0);
    own(&app, "update complete").exits(1).says("no update of web is awaiting");
    app.write("app/tickwarden.toml", format!("interval = '5m'\n{}", app.read("tickwarden.toml")));
    own(&app, "update start").exits(0);
    own(&app, "update complete").exits(0);
    assert!(app.update()["state"] == "validated" && app.read("crontab").starts_with("*/5 "));
}

#[test]
fn the_doctor_reports_a_control_plane_in_a_slot() {
    let app = with_root("5m");
    app.run("doctor").says("ok    control_plane");
    Ran::of(app.program("state/slots/web/current/root-bin/tickwarden").arg("doctor"))
        .exits(1)
        .says("A.1/root-bin/tickwarden runs from a slot");
    app.reconfigure("'echo >>restarts'", "'state/slots/web/current/root-bin/tickwarden status'");
    app.run("doctor").says("FAIL  control_plane");
}

#[test]
fn ticks_finish_a_promotion_that_was_killed_at_any_step() {
    let app = App::new(Ports::One, "root = { paths = 'body', restart = 'cat body >>restarts' }");
    app.reconfigure("'100ms'", "0");
    app.release("one", &[]);
    app.ok("update start");
    app.settle();
    let mut restarts = "one".to_owned();
    at_every_step(
        &app,
        "update start",
        |step| drop(app.release(&format!("v{step}"), &[])),
        |step, state| {
            assert!(state.is_none_or(|state| state == "validated"), "step {step}: {state:?}");
            restarts.extend(state.map(|_| format!("v{step}")));
            assert_eq!((app.read("body"), app.read("restarts")), (app.serving(), restarts.clone()));
        },
    );
}

#[test]
fn a_missing_root_file_is_refused_before_the_switch() {
    let app = with_root("5m");
    let pid = app.pid("web");
    app.sh("rm -r app/hooks");
    own(&app, "update start").exits(1).says("the release has no file hooks");
    assert_eq!(app.pid("web"), pid);
}

#[test]
fn a_second_timer_restores_a_root_that_cannot_tick_when_the_guardian_is_gone() {
    let app = with_root("5s");
    crate::install::fake_crontab(&app);
    own(&app, "install --cron").exits(0);
    let keeps_the_timer =
        "case \"$*\" in *self-check*) exec BINARY \"$@\";; *install*) exit 0;; esac; exit 70";
    app.script("app/root-bin/tickwarden", &keeps_the_timer.replace("BINARY", BINARY));
    own(&app, "update start").exits(0);
    // As a reboot does.
    for guardian in app.processes("__job") {
        signal(guardian, Signal::SIGKILL);
    }
    let timers = || app.read("crontab").lines().filter(|line| line.starts_with('*')).count();
    assert!(timers() == 2 && !is_the_original(&app));
    wait_until("the old root is back, and the second timer gone", || {
        app.sh("grep '^\\*' crontab | cut -d' ' -f6- | sh || true");
        is_the_original(&app) && app.update()["state"] == "rolled_back" && timers() == 1
    });
}

#[test]
fn a_file_that_has_changed_since_the_build_never_reaches_the_root() {
    let app = App::new(Ports::One, "root.paths = ['hook']\nvalidate = ': >hook'");
    app.write("hook", "old");
    app.write("app/hook", "new");
    app.write("app/body", "one");
    app.run("update start").exits(1).says("hook has changed since the release was built");
    assert_eq!(app.read("hook"), "old");
}

#[test]
fn a_promoted_file_keeps_its_mode_and_a_release_has_the_pinned_umask() {
    let app = App::new(Ports::One, "root.paths = ['hook']");
    app.sh("echo old >hook; chmod 644 hook; mkdir -p app/static; echo new >app/hook; chmod 700 app/hook; echo one >app/body");
    app.sh("umask 077; tickwarden update start");
    assert_eq!((app.read("hook"), app.mode("hook")), ("new\n".into(), 0o755));

    app.tick_until("the promotion has ended", || app.update()["state"] == "validated");
    app.write("state/pinned.json", r#"{"umask":"027","open_files":1024,"variables":{}}"#);
    app.sh("echo two >app/static/page; umask 077; tickwarden update start");
    assert_eq!(app.mode("state/slots/web/current/static"), 0o750);
}

/// The last release of format 1, built from the repository's history.
fn last_release() -> &'static Path {
    static BUILT: OnceLock<PathBuf> = OnceLock::new();
    BUILT.get_or_init(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("ed841fa");
        let script = "git archive ed841fa | (mkdir -p \"$0\"; tar -x -C \"$0\") && cd \"$0\" && \
                      cargo --config 'profile.dev.package.\"*\".opt-level=0' --config profile.dev.opt-level=0 build --locked --target-dir target";
        let mut build = Command::new("sh");
        assert!(build.args(["-c", script]).arg(&folder).current_dir(env!("CARGO_MANIFEST_DIR")).status().unwrap().success());
        folder.join("target/debug/tickwarden")
    })
}

/// The last release has promoted this one, which has yet to tick. It had stopped the service `parked`.
fn promoted_by_the_last_release(timeout: &str) -> App {
    let others = "[service.parked]\ncommand = ['sleep', '600']\n[service.other]\ncommand = ['sleep', '700']\ninstances = 2";
    let (old, app) = (
        last_release().display(),
        App::new(Ports::One, &format!("root = {{ paths = ['root-bin'], timeout = '{timeout}' }}\n{others}")),
    );
    app.sh(&format!("mkdir root-bin app; cp {old} root-bin; cp -R root-bin app; echo one >app/body"));
    for command in ["update start", "tick", "stop parked"] {
        own(&app, command).exits(0);
    }
    app.sh(&format!("cp {BINARY} app/root-bin; echo two >app/body"));
    own(&app, "update start").exits(0).says("promoting 1 file");
    assert!(is_the_original(&app));
    app
}

fn ticks_by_the_root_until(app: &App, state: &str) {
    wait_until(state, || {
        own(app, "tick").exits(0).code.is_some() && own(app, "update status --json").json()["state"] == state
    });
}

#[test]
#[ignore = "builds an earlier release from git"]
fn the_last_release_promotes_this_one_which_restarts_nothing() {
    let app = promoted_by_the_last_release("5m");
    let running = (app.processes("puppet"), app.processes("sleep"));
    ticks_by_the_root_until(&app, "validated");
    own(&app, "pause other").exits(0);
    assert!(app.read("state/state.json").starts_with(r#"{"format":2,"#));
    assert_eq!(
        (get(app.ports[0]), (app.processes("puppet"), app.processes("sleep"))),
        (Some("two".into()), running)
    );
}

#[test]
#[ignore = "builds an earlier release from git"]
fn the_last_release_goes_on_when_its_promotion_of_this_one_is_undone() {
    for (timeout, command) in [("25s", None), ("5m", Some("update rollback"))] {
        let app = promoted_by_the_last_release(timeout);
        own(&app, "stop other.1").exits(0);
        let running = app.processes("sleep");
        command.map(|command| own(&app, command).exits(0));
        wait_until("the backup is back", || app.exists("state/slots/web/root-backups/2/restored"));
        ticks_by_the_root_until(&app, "rolled_back");
        own(&app, "--version").says("0.1.0");
        assert_eq!(
            (get(app.ports[0]), app.processes("sleep"), running.len()),
            (Some("one".into()), running.clone(), 1)
        );
        assert!(!app.exists("state/state.json.damaged"));
    }
}
