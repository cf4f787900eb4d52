//! `update check` and `poll`.

use super::{App, Ports};

#[test]
fn check_says_what_is_new_and_changes_nothing() {
    let app = App::installed(Ports::One, "");
    assert_eq!(app.json("update check")["newer"], false);
    let (two, before) = (app.release("two", &[]), app.sh("ls -R state/slots; cat state/state.json"));
    app.ok("update check").says(&two[..12]);
    assert_eq!(app.json("update check")["newer"], true);
    assert_eq!(app.sh("ls -R state/slots; cat state/state.json"), before);
}

#[test]
fn a_new_revision_is_announced_once() {
    let app = App::installed(Ports::One, "poll = '1ms'");
    app.release("two", &[]);
    app.tick_until("it is announced", || !app.hook.alerts().is_empty());
    app.ticks(5);
    assert!(app.hook.last_text().contains("web can be updated"));
    assert_eq!((app.hook.alerts().len(), app.serving()), (1, "one".into()));
}

#[test]
fn a_revision_that_was_rolled_back_is_not_tried_again_by_itself() {
    let app = App::installed(Ports::One, "poll = '1ms'\non_new = 'update'");
    let attempts = || app.update()["history"].as_array().unwrap().len();
    app.release("bad", &["crash"]);
    app.tick_until("it is rolled back", || app.update()["state"] == "rolled_back");
    app.ticks(5);
    assert_eq!((attempts(), app.serving()), (2, "one".into()));

    app.release("three", &[]);
    app.tick_until("it is installed", || attempts() == 3);
    assert_eq!(app.serving(), "three");
    app.ok("update rollback");
    app.ticks(5);
    assert_eq!((attempts(), app.serving()), (4, "one".into()));
}

#[test]
fn a_look_that_finds_nothing_new_writes_nothing_to_the_disk_and_the_first_failed_one_is_listed() {
    let app = App::installed(Ports::One, "poll = '1ms'");
    let git = app.sh("command -v git");
    app.script("bin/git", &format!("case \"$*\" in *ls-remote*) echo >>$HOME/looks; test ! -e $HOME/offline || exit 9;; esac; exec {git} \"$@\""));
    let look_three_times = || {
        app.write("looks", "");
        app.tick_until("it has looked", || app.read("looks").len() >= 3);
    };
    let dates = || app.sh("find state -printf '%p %C@\\n'");
    look_three_times();
    let before = dates();
    look_three_times();
    assert_eq!(dates(), before);
    assert!(std::fs::read_dir(&app.memory_folders()[0]).unwrap().count() < 8);

    app.write("offline", "");
    app.tick_until("the failure is listed", || app.ok("jobs").stdout.contains("poll the source"));
    look_three_times();
    let before = dates();
    look_three_times();
    assert_eq!(dates(), before);
}
