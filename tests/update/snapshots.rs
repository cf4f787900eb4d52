//! `snapshot`, `migrate_live` and `--restore-data`.

use super::kills::at_every_step;
use super::{App, Ports};
use crate::support::*;

const SHARED: &str = "state/slots/web/shared";

/// Its migration writes the name of the release into a folder and into a file.
fn app(ports: Ports, settings: &str) -> App {
    let migrate =
        "cp body data/schema; cp body data/of-$(cat body); cat body >notes; ! test -e bad-migration";
    App::installed(
        ports,
        &format!(
            "shared = ['data/', 'notes']\nsnapshot = ['data/', 'notes']\nmigrate = '{migrate}'\n{settings}"
        ),
    )
}

/// The release that the data is of.
#[track_caller]
fn schema(app: &App) -> String {
    let schema = app.read(&format!("{SHARED}/data/schema"));
    assert_eq!(app.read(&format!("{SHARED}/notes")), schema);
    schema
}

#[test]
fn a_failed_migration_is_undone_with_its_modes_and_links_and_kept_aside() {
    let app = app(Ports::One, "");
    app.sh(&format!(
        "cd {SHARED}/data; mkdir -m 750 empty; ln -s /nowhere link; echo row >'a b'; chmod 640 'a b'"
    ));
    let listing = || app.sh(&format!("cd {SHARED}; find . -printf '%p %m %l\\n' | sort"));
    let before = listing();
    app.release("two", &["bad-migration"]);
    app.run("update start").exits(1).says("kept/after-migration-2");
    assert_eq!((schema(&app), app.serving(), listing()), ("one".into(), "one".into(), before));
    assert_eq!(app.read("state/slots/web/kept/after-migration-2/data/schema"), "two");
}

#[test]
fn data_that_a_release_has_had_goes_back_only_on_request() {
    let app = app(Ports::One, "validate = 'touch data/row-$(cat body); ! test -e invalid'");
    app.release("two", &["invalid"]);
    app.run("update start").exits(1);
    app.tick_until("it is told", || !app.hook.alerts().is_empty());
    assert!(["snapshots/before-2", "--restore-data"].iter().all(|it| app.hook.last_text().contains(it)));
    assert_eq!((schema(&app), app.serving()), ("two".into(), "one".into()));

    app.ok("update rollback --restore-data").says("kept/before-restore-3");
    assert_eq!((schema(&app), app.serving()), ("one".into(), "one".into()));
    assert!(app.exists("state/slots/web/kept/before-restore-3/data/row-two"));
    assert!(!app.exists(&format!("{SHARED}/data/row-two")));
    app.run("update rollback --restore-data").exits(1);
}

#[test]
fn snapshots_go_with_their_releases() {
    let app = app(Ports::One, "keep = 2");
    for name in ["two", "three", "four"] {
        app.release(name, &[]);
        app.ok("update start");
    }
    app.tick_until("one is left", || app.sh("cd state/slots/web/snapshots; echo */") == "before-4/");
    assert_eq!(app.update()["snapshots"][0]["rev"], app.sh("git -C app rev-parse three"));
}

#[test]
fn a_live_migration_is_warm_and_its_snapshot_has_a_busy_database_at_one_moment() {
    let app = app(Ports::Two, "migrate_live = true");
    let database = rusqlite::Connection::open(app.path(&format!("{SHARED}/data/bank.db"))).unwrap();
    database
        .execute_batch(
            "pragma journal_mode = wal; pragma synchronous = off; pragma wal_autocheckpoint = 20;
             create table entries(amount, padding); insert into entries values (0, zeroblob(4000000))",
        )
        .unwrap();
    app.sh(&format!(
        "cd {SHARED}/data; head -c 5000 bank.db >upload; printf 'SQLite format 3\\0 or not' >other"
    ));
    app.release("two", &[]);
    let mut update = Spawned::quiet(&mut app.command("update start"));
    let status = eventually("the update has ended", || {
        let transfer = "begin; insert into entries values (5, zeroblob(900)); insert into entries values (-5, 0); commit;";
        database.execute_batch(&transfer.repeat(50)).unwrap();
        update.0.try_wait().unwrap()
    });
    assert!(status.success());
    assert_eq!(app.update()["attempt"]["decision"]["mode"], "warm_switch");
    let dir = "state/slots/web/snapshots/before-2/data";
    assert!(!app.exists(&format!("{dir}/bank.db-wal")));
    app.sh(&format!("for name in upload other; do cmp {dir}/$name {SHARED}/data/$name; done"));
    let copy = rusqlite::Connection::open(app.path(&format!("{dir}/bank.db"))).unwrap();
    let query = "select sum(amount) || ' ' || (count(*) > 1) || ' ' || (select * from pragma_integrity_check) from entries";
    assert_eq!(copy.query_row(query, [], |row| row.get::<_, String>(0)).unwrap(), "0 1 ok");
}

#[test]
fn code_and_data_agree_wherever_the_way_back_is_killed() {
    let app = app(Ports::One, "");
    app.reconfigure("'100ms'", "0");
    let release = |step| drop(app.release(&format!("v{step}"), &["bad-migration"]));
    at_every_step(&app, "update start", release, |step, _| {
        assert_eq!((schema(&app), app.serving()), ("one".into(), "one".into()), "step {step}");
        assert_eq!(app.sh(&format!("cd {SHARED}/data; echo *")), "of-one schema");
    });
}

#[test]
fn code_and_data_agree_wherever_a_restore_is_killed() {
    let app = app(Ports::One, "");
    app.reconfigure("'100ms'", "0");
    app.release("two", &[]);
    let go_forward = |_| drop(app.ok("update start --rev two"));
    at_every_step(&app, "update rollback --restore-data", go_forward, |step, state| {
        let expected = if state.is_some() { "one" } else { "two" };
        assert_eq!((schema(&app), app.serving()), (expected.into(), expected.into()), "step {step}");
    });
}
