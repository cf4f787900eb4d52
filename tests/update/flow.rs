//! The way out and the way back.

use super::{App, Ports};
use crate::support::*;

fn logging(hooks: &[&str]) -> String {
    let script = "echo $0 $TICKWARDEN_SLOT $TICKWARDEN_ROLE $(cat body)";
    hooks.iter().map(|hook| format!("{hook} = ['sh', '-c', '{script} >>$HOME/order', '{hook}']\n")).collect()
}

#[test]
fn stop_and_switch_migrates_only_once_the_old_release_is_down() {
    let migrate =
        "migrate = '! tickwarden status --json | grep -q \"pid.: [0-9]\" && echo migrate >>$HOME/order'";
    let app =
        App::installed(Ports::Two, &format!("{migrate}\n{}", logging(&["prepare", "drain", "validate"])));
    app.remove("order");
    app.release("two", &[]);
    app.ok("update start").says("stop and switch: `migrate` needs the old release to be down");
    assert_eq!(
        app.read("order"),
        "prepare B candidate two\ndrain A active one\nmigrate\nvalidate B active two\n"
    );
    assert_eq!((app.serving(), app.update()["mode"].take()), ("two".into(), json!("stop_and_switch")));
    assert_eq!(app.sh("cd state/slots/web/current; git remote; git rev-list --count HEAD; grep -rl \"$HOME/app\" .git || true"), "1");
}

#[test]
fn a_warm_switch_adopts_the_candidate_and_leaves_sidecars_alone() {
    let app = App::installed(
        Ports::Two,
        &format!("{}[service.side]\ncommand = ['sleep', '600']", logging(&["promote", "drain"])),
    );
    let side = app.healthy("side");
    app.release("two", &[]);
    app.ok("update start --dry-run").says("(dry run) web: warm switch:").says("is available and");
    let said = app.ok("update start").stdout;
    assert!(said.find("warm switch").unwrap() < said.find("stop with SIGTERM").unwrap());
    assert_eq!(app.read("order"), "promote B candidate two\ndrain A active one\n");
    assert_eq!((app.serving(), app.events("start").len(), app.pid("side")), ("two".into(), 3, side));
    assert_eq!(
        (app.update()["mode"].take(), app.update()["active_port"].take()),
        (json!("warm_switch"), json!(app.ports[1]))
    );
}

#[test]
fn too_little_memory_or_a_failed_promotion_falls_back_to_stop_and_switch() {
    for (from, to, why) in [
        ("reserve = 0", "reserve = '1000T'", "1000 TiB reserve"),
        ("reserve = 0", "reserve = 0\npromote = 'exit 3'", "could not be promoted"),
    ] {
        let app = App::installed(Ports::Two, "");
        app.reconfigure(from, to);
        app.release("two", &[]);
        app.ok("update start").says(why);
        assert_eq!((app.serving(), app.update()["mode"].take()), ("two".into(), json!("stop_and_switch")));
    }
}

#[test]
fn a_bad_release_is_rolled_back_with_an_alert_and_the_previous_one_survives_it() {
    for (ports, flaw) in
        [(Ports::One, "crash"), (Ports::One, "invalid"), (Ports::Two, "booting"), (Ports::Two, "invalid")]
    {
        let app = App::installed(ports, "validate = '! test -e invalid'");
        app.release("two", &[]);
        app.ok("update start");
        app.release("bad", &[flaw]);
        app.reconfigure("min_interval", "validate_timeout = '3s'\nmin_interval");
        app.run("update start").exits(1).says("ended as rolled_back");
        assert_eq!(
            (app.serving(), app.update()["attempt"]["restored_slot"].take()),
            ("two".into(), json!("B")),
            "{flaw}"
        );
        assert_eq!(
            (app.hook.alerts(), app.status("web")["restarts"].take()),
            (vec!["opened web".into()], json!(0))
        );

        app.ok("update rollback");
        assert_eq!(
            (app.serving(), app.sh("cd state/slots/web; echo [AB].*/")),
            ("one".into(), "A.1/ B.2/".into())
        );
    }
}

#[test]
fn the_very_first_release_can_fail_and_later_ones_work() {
    let app = App::new(Ports::One, "");
    app.tick();
    app.run("start").exits(1).says("it has no release yet");
    app.release("bad", &["crash"]);
    app.run("update start").exits(1).says("ended as failed").says("no earlier release");
    app.tick();
    assert!(app.update()["active_slot"].is_null() && app.processes("puppet").is_empty());
    app.run("update rollback").exits(1).says("no previous release");
    app.release("good", &[]);
    app.ok("update start");
    assert_eq!(app.serving(), "good");
}

#[test]
fn an_answer_from_anything_but_the_new_instance_validates_nothing() {
    // The probe is tied to slot A's port, where the old release answers.
    let app = App::installed(Ports::Two, "validate_timeout = '3s'");
    app.reconfigure("{port}", &app.ports[0].to_string());
    app.release("two", &[]);
    app.run("update start").exits(1).says("cannot tell the two releases apart").says("rolled_back");

    // An old version that somebody started by hand answers it.
    let app = App::new(Ports::One, "");
    app.reconfigure(&format!("port = {}", app.ports[0]), "");
    app.reconfigure("{port}", &app.ports[0].to_string());
    let _old = Spawned::new(app.program(puppet()).env("PORT", app.ports[0].to_string()));
    wait_until("it listens", || listens(app.ports[0]));
    app.release("one", &[]);
    app.run("update start").exits(1).says("no answer would prove the new release");
}

#[test]
fn a_slow_build_does_not_use_up_the_time_for_validation() {
    let app = App::new(Ports::One, "prepare = 'sleep 3.2'\nvalidate_timeout = '3s'");
    app.release("one", &[]);
    app.ok("update start");
}

#[test]
fn an_earlier_attempts_result_is_not_taken_for_this_one() {
    let app = App::installed(
        Ports::One,
        "validate = 'until test -e $HOME/go.$TICKWARDEN_ATTEMPT || test $TICKWARDEN_ATTEMPT = 1; do sleep 0.02; done; ! test -e invalid'",
    );
    app.release("two", &[]);
    app.ok("update start --detach");
    app.tick_until("it validates", || !app.processes("until test").is_empty());
    app.write("go.2", "");
    wait_until("the result is on disk", || app.processes("__job").is_empty());
    app.sh("cp -R state/run kept");
    assert_eq!(app.settle(), "validated");

    app.release("bad", &["invalid"]);
    app.ok("update start --detach");
    app.tick_until("it validates", || !app.processes("until test").is_empty());
    app.sh("cp kept/* state/run");
    app.ticks(2);
    app.write("go.3", "");
    assert_eq!(app.settle(), "rolled_back");
}

#[test]
fn a_release_that_crash_loops_after_its_commit_is_rolled_back_once() {
    let app = App::installed(Ports::Two, "");
    app.release("two", &[]);
    app.ok("update start");
    app.write("state/slots/web/current/crash", "");
    app.tick_until("it is rolled back", || app.update()["state"] == "rolled_back");
    assert_eq!((app.serving(), app.hook.alerts()), ("one".into(), vec!["opened web".into()]));
    assert!(app.hook.last_text().contains("web was rolled back"));

    app.write("state/slots/web/current/crash", "");
    app.reach("web", "gave_up");
    assert_eq!(app.update()["active_slot"], "A");
}

#[test]
fn an_outage_that_no_release_survives_costs_neither_release() {
    let app = App::installed(Ports::One, "");
    app.release("two", &[]);
    app.ok("update start");
    app.sh("cd state/slots/web; touch current/crash previous/crash");
    app.reach("web", "gave_up");
    app.sh("cd state/slots/web; rm current/crash previous/crash");
    app.ok("start");
    assert_eq!(app.serving(), "two");
    app.ok("update rollback");
    assert_eq!(app.serving(), "one");
}

#[test]
fn a_damaged_release_is_installed_again_without_losing_the_previous_one() {
    let app = App::installed(Ports::Two, "");
    app.release("two", &[]);
    app.ok("update start");
    app.remove("state/slots/web/current/body");
    app.ok("update start");
    assert_eq!(app.serving(), "two");
    app.ok("update rollback");
    assert_eq!(app.serving(), "one");
}

#[test]
fn damage_to_a_slot_is_reported_and_keeps_a_rollback_from_it() {
    let app = App::installed(Ports::One, "");
    app.release("two", &[]);
    app.ok("update start");
    app.write("state/slots/web/previous/body", "ONE");
    app.ok("update status").says("damaged: 1 file changed or missing: body");
    app.run("doctor").exits(1).says("FAIL  web.previous_release").says("ok    state.integrity");
    app.ok("doctor web");
    app.run("update rollback").exits(1).says("the service was not touched");
    app.ok("update rollback --force");
    app.run("doctor").exits(1).says("FAIL  web.release");
}

#[test]
fn the_active_slot_is_found_again_when_the_state_is_lost() {
    let app = App::installed(Ports::Two, "");
    app.release("two", &[]);
    app.ok("update start");
    let pid = app.pid("web");
    app.sh("for file in state/*.json; do echo garbage >$file; done");
    assert_eq!((app.serving(), app.pid("web")), ("two".into(), pid));

    // Lost in the middle of an attempt, it goes back to what was validated.
    app.release("three", &[]);
    app.ok("update start --manual");
    app.sh("rm state/*.json");
    assert_eq!((app.settle(), app.serving()), ("rolled_back".into(), "two".into()));
}

#[test]
fn shared_data_outlives_releases() {
    let app = App::new(Ports::One, "shared = ['data/', 'seed']\nvalidate = 'cat body >>data/log'");
    for name in ["one", "two", "three"] {
        app.release(name, &["seed"]);
        app.ok("update start");
        app.sh("echo -n . >>state/slots/web/current/seed");
    }
    assert_eq!(app.sh("cd state/slots/web/shared; cat data/log seed"), "onetwothree...");
    assert!(app.update()["slots"].as_array().unwrap().iter().all(|slot| slot["damage"].is_null()));
}

#[test]
fn a_release_that_ends_by_itself_has_its_last_words_shown() {
    let env = Env::new("[service.web]\ncommand = ['sh', 'run']\nupdate = { source = 'app' }");
    env.write("app/run", "echo no module named yaml; exit 1");
    env.run("update start").exits(1).says("no module named yaml");
}

#[test]
fn the_proxy_follows_an_edit_of_the_ports() {
    let app = App::installed(Ports::Two, "");
    let [a, b] = app.ports;
    let ports = [free_port(), free_port()];
    app.reconfigure(&format!("[{a}, {b}]"), &format!("{ports:?}"));
    app.tick_until("it is pointed anew", || {
        ports.iter().any(|port| app.read("pointed").contains(&port.to_string()))
    });
    assert_eq!(app.serving(), "one");
}

#[test]
fn a_release_that_is_over_the_memory_limit_is_rolled_back() {
    let app = App::installed(Ports::One, "[service.web.memory]\nmax = '40MiB'\nmax_for = 0");
    app.reconfigure("validate_for = '100ms'", "validate_for = '10m'");
    app.write("app/memory", "80");
    commit(&app, "app", "hungry");
    app.run("update start").exits(1).says("and max is 40 MiB; back on");
    assert_eq!(app.serving(), "one");
}
