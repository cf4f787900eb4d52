//! What an app has written outlasts its releases.

use super::{App, Ports};
use crate::support::*;

const SLOTS: &str = "state/slots/web";

impl App {
    fn update_to(&self, name: &str) -> Ran {
        self.release(name, &[]);
        self.ok("update start")
    }

    fn in_release(&self, script: &str) -> String {
        self.sh(&format!("cd {SLOTS}/current; {script}"))
    }
}

#[test]
fn a_shared_file_that_is_saved_by_renaming_follows_updates_and_rollbacks() {
    let app = App::installed(Ports::Two, "shared = ['conf/settings.json']");
    let save = |text: &str| app.in_release(&format!("echo {text} >conf/tmp; mv conf/tmp conf/settings.json"));
    save("first");
    app.update_to("two").says("stop and switch");
    assert_eq!(app.in_release("cat conf/settings.json"), "first");
    save("second");
    app.ok("update rollback");
    assert_eq!((app.serving(), app.in_release("cat conf/settings.json")), ("one".into(), "second".into()));
    app.update_to("three").says("warm switch");
    app.update_to("four");
    assert_eq!(app.in_release("cat conf/settings.json"), "second");
    assert!(app.update()["kept_dir"].is_null());
}

#[test]
fn what_the_old_release_saves_as_it_stops_and_what_a_failed_one_saves_is_carried_over() {
    let save = "echo $TICKWARDEN_ATTEMPT >>tmp; mv tmp db";
    let app = App::installed(
        Ports::One,
        &format!(
            "shared = ['db']\ndrain = '{save}'\nvalidate = 'test ! -e bad || (echo failed >tmp; mv tmp db; false)'"
        ),
    );
    app.update_to("two");
    assert_eq!(app.in_release("cat db"), "2");
    app.reconfigure(save, "true");
    app.release("three", &["bad"]);
    app.run("update start").exits(1);
    assert_eq!((app.serving(), app.in_release("cat db")), ("two".into(), "failed".into()));
}

#[test]
fn a_folder_that_becomes_shared_brings_its_data_and_wins_over_what_a_release_ships() {
    let app = App::installed(Ports::Two, "#shared = ['data/']");
    app.in_release("mkdir -p data/deep; echo live >data/db; echo live >data/deep/x");
    app.reconfigure("#shared", "shared");
    app.sh("mkdir app/data; echo seed >app/data/db; echo seed >app/data/new");
    commit(&app, "app", "two");
    app.ok("update start");
    assert_eq!(app.in_release("cat data/db data/deep/x data/new | xargs"), "live live seed");
    app.ok("update rollback");
    assert_eq!(app.in_release("cat data/db; test -L data"), "live");
    assert_eq!(app.read(&format!("{SLOTS}/kept/shared/data/db")), "seed\n");
}

#[test]
fn what_is_written_into_a_release_is_kept_when_the_release_goes_and_its_build_is_not() {
    for has_inventory in [true, false] {
        let app = App::installed(Ports::One, "keep = 2\nprepare = 'mkdir dist; touch dist/built'");
        app.in_release("echo rows >app.db; echo more >>dist/built; mkdir __pycache__; touch __pycache__/a.pyc; touch dist/other");
        if !has_inventory {
            app.sh(&format!("rm -r {SLOTS}/.inventories"));
        }
        app.update_to("two");
        app.update_to("three").says("an old release had 3 files");
        app.update_to("four");
        assert_eq!(
            app.sh(&format!("cd {SLOTS}; find kept -type f | sort | xargs")),
            "kept/A.1/app.db kept/A.1/dist/built kept/A.1/dist/other"
        );
        app.ok("update status").says("is kept in");
    }
}

#[test]
fn a_slots_folder_of_the_users_loses_nothing() {
    let app = App::new(Ports::One, "dir = 'site'");
    app.write("site/B.0/notes", "precious");
    app.sh("ln -s B.0/notes site/current");
    app.release("one", &[]);
    app.run("update start").exits(1).says("tickwarden did not make");
    assert_eq!(app.read("site/current"), "precious");
    app.remove("site/current");
    app.ok("update start");
    app.update_to("two");
    assert_eq!(app.read("site/B.0/notes"), "precious");
}

#[test]
fn a_service_outlives_its_deleted_state_or_release_and_a_person_is_told() {
    for (ports, deleted) in [(Ports::One, "state"), (Ports::Two, "state"), (Ports::One, "state/slots")] {
        let app = App::installed(ports, "");
        let pid = app.healthy("web");
        app.sh(&format!("rm -r {deleted}"));
        assert_ne!(app.run("detect --nagios").code, Some(0));
        app.ticks(3);
        assert_eq!((app.processes("puppet"), app.pid("web")), (vec![pid], pid));
        assert!(
            app.hook
                .delivered()
                .iter()
                .any(|it| it.body.contains("web is left running, but its release is gone"))
        );
        app.run("restart").exits(1).says("it was left running");
        app.ok("update start");
        assert_eq!(app.serving(), "one");
        assert_eq!(app.hook.alerts().last().unwrap(), "resolved web");
    }
}

#[test]
fn a_database_takes_its_log_along_and_stays_when_its_folder_becomes_shared() {
    let app = App::installed(Ports::One, "#shared = ['data/a.db']");
    app.in_release("mkdir data; echo rows >data/a.db; echo newer >data/a.db-wal");
    app.reconfigure("#shared", "shared");
    app.update_to("two");
    assert_eq!(app.read(&format!("{SLOTS}/shared/data/a.db-wal")), "newer\n");
    app.in_release("echo other >data/other");
    app.reconfigure("data/a.db", "data/");
    app.update_to("three");
    assert_eq!(app.in_release("cat data/a.db data/a.db-wal data/other | xargs"), "rows newer other");
    app.ok("update rollback");
    assert_eq!(
        (app.in_release("cat data/a.db"), app.update()["kept_dir"].take()),
        ("rows".into(), Value::Null)
    );
}

#[test]
fn a_copy_of_a_project_keeps_off_the_originals_releases() {
    let app = App::new(Ports::One, "dir = '~/releases'");
    app.release("one", &[]);
    app.ok("update start");
    app.sh("mkdir copy; cp -R tickwarden.toml app copy/");
    app.ok("-c copy --state-dir copy/state tick");
    app.run("-c copy --state-dir copy/state update start --force").exits(3).says("holds the releases of");
    app.ok("-c copy --state-dir copy/state stop");
    assert_eq!(app.serving(), "one");
}
