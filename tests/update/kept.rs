//! `keep`, and going back to a kept release.

use super::{App, Ports};

#[test]
fn rollbacks_go_ever_further_back_and_build_nothing() {
    let app = App::installed(Ports::Two, "prepare = 'echo >>$HOME/builds'");
    let [_, _, four] = ["two", "three", "four"].map(|name| {
        let rev = app.release(name, &[]);
        app.ok("update start");
        rev
    });
    app.tick_until("three are kept", || app.sh("ls -d state/slots/web/[AB].? | wc -l") == "3");
    app.sh("mv app gone");
    app.run("update rollback --to one").exits(1).says("no kept release");
    for _ in 0..2 {
        app.ok("update rollback");
    }
    app.run("update rollback").exits(1);
    app.sh("mv gone app");
    assert_eq!(app.serving(), "two");
    for (to, name) in [(&four[..6], "four"), ("three", "three")] {
        app.ok(&format!("update rollback --to {to}"));
        assert_eq!(app.serving(), name);
    }
    assert_eq!(app.read("builds").len(), 4);
}

#[test]
fn the_history_has_subjects_and_each_release_is_listed_once() {
    let app = App::installed(Ports::Two, "");
    app.sh("echo 2 >app/more");
    crate::support::commit(&app, "app", "Mend the checkout\n\nIt was broken.");
    app.ok("update start");
    app.ok("restart --rolling");
    let status = app.ok("update status").says("Mend the checkout").stdout;
    assert!(!status.contains("It was broken"));
    assert_eq!(app.update()["slots"].as_array().unwrap().len(), 2);
}
