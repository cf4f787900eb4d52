//! `update check` and `poll`.

use super::{App, Ports};
use crate::support::*;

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

#[test]
fn check_resolves_what_start_does() {
    let app = App::installed(Ports::One, "");
    let two = app.release("two", &[]);
    app.sh("git -C app -c user.name=T -c user.email=t@example.invalid tag -am note annotated");
    app.release("three", &[]);
    for rev in ["two", "annotated", "main~1", "HEAD^", "refs/tags/two", &two[..8], &two] {
        app.ok(&format!("update check --rev {rev}")).says(&two[..12]);
    }
    app.run("update check --rev abcdef12").exits(1);
}

#[test]
fn a_revision_that_the_operator_has_left_is_not_installed_again() {
    let app = App::installed(Ports::One, "");
    app.release("two", &[]);
    app.ok("update start");
    app.ok("update start --rev one");
    app.reconfigure("reserve = 0", "reserve = 0\npoll = '1ms'\non_new = 'update'");
    app.ticks(10);
    assert_eq!((app.settle(), app.serving()), ("validated".into(), "one".into()));
    app.release("three", &[]);
    app.tick_until("a newer one is", || app.update()["history"].as_array().unwrap().len() == 4);
    assert_eq!(app.serving(), "three");
}

#[test]
fn a_tarball_is_asked_for_conditionally_and_a_failed_download_is_tried_again() {
    let app = App::new(Ports::One, "poll = '1ms'\non_new = 'update'");
    // A tar file of text is text.
    let pack =
        |name: &str| app.sh(&format!("mkdir -p app; echo {name} >app/body; tar -cf {name}.tar -C app body"));
    pack("one");
    let (home, mut downloads_of_two) = (app.path(""), 0);
    let source = Server::new(move |request, _| {
        let name = if home.join("published").exists() { "two" } else { "one" };
        let tag = format!("\"{name}\"");
        if request.header("if-none-match") == Some(&tag) {
            return Reply::new(304, "");
        }
        // The first is the look, and the second the fetch.
        downloads_of_two += usize::from(name == "two");
        if downloads_of_two == 2 {
            return Reply::new(503, "");
        }
        let tarball = std::fs::read_to_string(home.join(format!("{name}.tar"))).unwrap();
        Reply::new(200, tarball).header(&format!("ETag: {tag}"))
    });
    app.reconfigure("source = 'app'", &format!("source = '{}/app.tar'", source.url));
    app.ok("update start");
    let count = |is_conditional: bool| {
        source.received().iter().filter(|it| it.header("if-none-match").is_some() == is_conditional).count()
    };
    app.tick_until("it has looked three times", || count(true) >= 3);
    assert_eq!(count(false), 2);

    pack("two");
    app.write("published", "");
    app.tick_until("it is installed", || get(app.ports[0]).as_deref() == Some("two"));
    let states = Vec::from_iter(app.events("update_ended").into_iter().map(|mut it| it["state"].take()));
    assert_eq!(states[..2], ["validated", "failed"]);
}
