//! Several services and copies on one release.

use super::kills::at_every_step;
use super::{App, Ports};
use crate::support::*;

const MEMBERS: [&str; 3] = ["web.0", "web.1", "worker"];

/// Two copies of `web`, and a worker. Each notes its starts in `starts`, and exits if its release has a file of its name.
fn app() -> App {
    let app = App::new(Ports::One, "prepare = 'echo >>$HOME/builds'\nkeep = 2");
    let command =
        "'echo $TICKWARDEN_SERVICE $(cat body) >>$HOME/starts; test -e $TICKWARDEN_SERVICE || exec puppet'";
    app.reconfigure(&format!("port = {}", app.ports[0]), &format!("port = {}\ninstances = 2", free_ports(2)));
    app.reconfigure("['puppet']", command);
    let worker = format!(
        "[service.worker]\ncommand = {command}\nrelease_of = 'web'\nport = {}\nhealth.http = 'http://127.0.0.1:{{port}}/'\n",
        free_port()
    );
    app.reconfigure("[service.web]", &(worker + "[service.web]"));
    app.release("one", &[]);
    app.ok("update start");
    app
}

/// The first of so many free ports in a row.
fn free_ports(count: u16) -> u16 {
    eventually("enough ports are free in a row", || {
        let ports = Vec::from_iter((0..count).map(|_| free_port()));
        ports.windows(2).all(|it| it[0] + 1 == it[1]).then_some(ports[0])
    })
}

/// The release in which a member's process runs.
fn release_of(app: &App, member: &str) -> String {
    std::fs::read_to_string(format!("/proc/{}/cwd/body", app.healthy(member))).unwrap()
}

#[track_caller]
fn assert_all_on(app: &App, release: &str) {
    assert_eq!(MEMBERS.map(|it| release_of(app, it)), [release; 3]);
    app.tick_until("nothing else runs", || app.processes("puppet").len() == 3);
}

fn starts_of(app: &App, release: &str) -> Vec<String> {
    app.read("starts").lines().filter_map(|it| Some(it.strip_suffix(release)?.trim().to_owned())).collect()
}

#[test]
fn one_build_moves_all_and_status_shows_each_revision() {
    let app = app();
    let two = app.release("two", &[]);
    app.ok("update start worker");
    assert_all_on(&app, "two");
    assert_eq!(
        (app.read("builds").len(), starts_of(&app, "two").join(" ")),
        (2, "web.0 worker web.1".into())
    );
    assert_eq!(app.ok("status").stdout.matches(&two[..7]).count(), 3);
    assert_eq!(app.update()["members"].as_array().unwrap().iter().filter(|it| it["rev"] == *two).count(), 3);
}

#[test]
fn a_bad_release_reaches_one_copy_and_a_later_failure_takes_all_back() {
    let app = app();
    let spared = app.pid("web.1");
    for culprit in ["web.0", "worker"] {
        let release = format!("bad-{culprit}");
        app.release(&release, &[culprit]);
        app.run("update start").exits(1).says("back on");
        assert_all_on(&app, "one");
        assert_eq!(app.pid("web.1"), spared);
    }
    app.release("late", &["web.1"]);
    app.run("update start").exits(1).says("web.1: ");
    assert_eq!(starts_of(&app, "late").len(), 3);
    assert_all_on(&app, "one");
}

#[test]
fn a_copy_that_was_drained_is_put_back_when_the_update_is_cancelled() {
    let app = app();
    app.reconfigure("keep = 2", "drain = 'echo out $PORT >>$HOME/pointed; while test -e $HOME/hold-$TICKWARDEN_SERVICE; do sleep 0.02; done'");
    let port = app.status("web.1")["port"].to_string();
    app.write("hold-web.1", "");
    app.release("two", &[]);
    app.ok("update start --detach");
    app.tick_until("the second copy is drained", || app.read("pointed").contains(&format!("out {port}")));
    app.run("update cancel");
    assert_eq!(app.settle(), "cancelled");
    assert_eq!(app.read("pointed").lines().rfind(|it| it.ends_with(&port)), Some(&*port));
    assert_all_on(&app, "one");
}

#[test]
fn a_rolling_restart_and_a_stop_drain_each_copy_while_it_still_answers() {
    let app = app();
    app.reconfigure(
        "keep = 2",
        "drain = 'curl -fsS -o /dev/null 127.0.0.1:$PORT && echo out $PORT >>$HOME/pointed'",
    );
    let [a, b] = ["web.0", "web.1"].map(|it| app.status(it)["port"].to_string());
    app.write("pointed", "");
    app.ok("restart --rolling web");
    let expected = format!("out {a}\n{a}\nout {b}\n{b}\n");
    wait_until("the last copy is back in", || app.read("pointed") == expected);
    app.ok("stop web.1");
    assert_eq!(app.read("pointed"), format!("{expected}out {b}\n"));
}

fn killed_at_every_step(flaws: &[&str], end: &str) {
    let app = app();
    app.reconfigure("'100ms'", "0");
    let mut serving = "one".to_owned();
    let release = |step| drop(app.release(&format!("v{step}"), flaws));
    at_every_step(&app, "update start", release, |step, state| {
        assert!(state.is_none_or(|state| state == end), "step {step}: {state:?}");
        if state == Some("validated") {
            serving = format!("v{step}");
        }
        assert_all_on(&app, &serving);
    });
}

#[test]
fn ticks_finish_a_rollout_that_was_killed() {
    killed_at_every_step(&[], "validated");
}

#[test]
fn ticks_finish_the_way_back_of_a_rollout_that_was_killed() {
    killed_at_every_step(&["web.1"], "rolled_back");
}

#[test]
fn a_running_service_joins_with_no_build_and_a_task_keeps_its_release() {
    let app = App::installed(Ports::One, "prepare = 'echo >>$HOME/builds'\nkeep = 1");
    app.reconfigure("[service.web]", "[service.bot]\ncommand = ['sleep', '600']\n[service.web]");
    let (web, alone) = (app.pid("web"), app.healthy("bot"));
    app.reconfigure("'600']", "'600']\nrelease_of = 'web'");
    app.replaced("bot", alone);
    assert_eq!((release_of(&app, "bot"), app.pid("web"), app.read("builds").len()), ("one".into(), web, 1));

    let task = "task = true\nrelease_of = 'web'\ncommand = 'until test -e $HOME/done; do sleep 0.02; done; cat body >>$HOME/read'";
    app.reconfigure("[service.web]", &format!("[service.export]\n{task}\n[service.web]"));
    app.tick_until("the task runs", || app.status("export")["pid"].is_number());
    for release in ["two", "three"] {
        app.release(release, &[]);
        app.ok("update start");
    }
    app.ticks(3);
    app.write("done", "");
    app.tick_until("the task has read its own release", || app.read("read").starts_with("one"));
    app.tick_until("that release is gone", || !app.exists("state/slots/web/A.1"));
}

#[test]
fn all_goes_on_after_a_failure() {
    let app = App::installed(Ports::One, "");
    app.reconfigure(
        "[service.web]",
        "[service.api]\ncommand = 'exit 3'\nupdate.source = 'app'\n[service.web]",
    );
    app.release("two", &[]);
    let ended = app.run("update start all --json").exits(1).json();
    assert_eq!([0, 1].map(|it| ended[it]["state"].clone()), ["failed", "validated"]);
    assert_eq!(app.json("update status all").as_array().unwrap().len(), 2);
    app.run("update start").exits(2).says("api, web");
    app.reconfigure("update.source = 'app'", "update.source = 'gone'");
    assert_eq!(app.run("update check all --json").exits(1).says("gone").json()[0]["service"], "web");
}

#[test]
fn wrong_settings_are_refused_with_their_cause() {
    let owner = "[service.web]\ncommand = 'x'\nupdate.source = 'app'\n";
    let member = |owner| format!("[service.bot]\ncommand = 'x'\nrelease_of = '{owner}'\n");
    for (rest, cause) in [
        (member("wep"), "web"),
        (member("bot"), "no `update` table"),
        (member("web") + "update.source = 'app'", "of its own"),
        (member("web") + &member("bot").replace("service.bot", "service.job"), "name that one"),
        ("update.snapshot = 'data/'".into(), "not in `shared`"),
        ("update.shared = 'a/'\nupdate.snapshot = ['a/', 'a/b']".into(), "overlaps"),
        ("update.migrate_live = true".into(), "needs `migrate`"),
        ("update.error_pattern = '(['".into(), "error_pattern"),
        ("update.keep = 0".into(), "keep"),
        ("instances = 2\nupdate.ports = [1, 2]".into(), "ports"),
    ] {
        Env::new(&format!("{owner}{rest}")).run("status").exits(2).says(cause);
    }
}
