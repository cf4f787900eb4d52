//! `restart --rolling` with `ports`.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{App, Ports};
use crate::support::*;

#[test]
fn it_is_a_warm_switch_that_loses_no_request_and_keeps_the_release_to_go_back_to() {
    let app = App::new(Ports::Two, "migrate = 'echo >>$HOME/migrated'\ncomponents = {}");
    app.write(
        "plugins/a/component.toml",
        "name = 'a'\nversion = '1.0'\nhooks.dispose = 'touch $HOME/disposed'",
    );
    for name in ["one", "two"] {
        app.release(name, &[]);
        app.ok("update start");
    }
    app.remove("disposed");
    app.reconfigure("drain_for = 0", "drain_for = '500ms'");
    let (pid, is_over) = (app.pid("web"), AtomicBool::new(false));
    let (restart, lost) = std::thread::scope(|scope| {
        let client = scope.spawn(|| {
            let mut lost = 0;
            while !is_over.load(Ordering::Relaxed) {
                let port = app.read("pointed").lines().last().unwrap().parse().unwrap();
                lost += usize::from(get(port).is_none());
            }
            lost
        });
        let restart = app.run("restart --rolling");
        is_over.store(true, Ordering::Relaxed);
        (restart, client.join().unwrap())
    });
    restart.exits(0).says("warm switch");
    assert_eq!((lost, app.serving(), app.read("migrated").len()), (0, "two".into(), 2));
    assert!(!is_alive(pid) && !app.exists("disposed"));
    app.ok("update rollback");
    assert_eq!(app.serving(), "one");
}

#[test]
fn a_second_instance_that_fails_leaves_the_first_serving() {
    let app = App::new(Ports::Two, "");
    app.reconfigure("['puppet']", "'test ! -e $HOME/broken && exec puppet'");
    app.release("one", &[]);
    app.ok("update start");
    let pid = app.pid("web");
    app.write("broken", "");
    app.run("restart --rolling").exits(1);
    assert_eq!((app.serving(), app.pid("web")), ("one".into(), pid));
}

#[test]
fn an_on_switch_that_fails_on_the_way_back_is_tried_again() {
    let app = App::installed(Ports::Two, "");
    let twice = "if test ! -e second; then mkdir first || mkdir second; test -e second || echo $PORT >>pointed; exit 1; fi;";
    app.reconfigure("on_switch = '", &format!("on_switch = '{twice}"));
    app.run("restart --rolling").exits(1).says("going back failed too");
    app.tick_until("the proxy is right", || app.read("pointed").lines().count() == 3);
    assert_eq!(app.serving(), "one");
}
