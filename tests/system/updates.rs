//! Updates on a full disk, across reboots, and as another user.

use super::disk::SmallDisk;
use super::host::reboot;
use crate::support::*;
use crate::update::{App, Ports};

#[test]
#[ignore = "needs root"]
fn too_little_room_for_a_snapshot_refuses_the_update_before_it_stops_anything() {
    let app =
        App::new(Ports::One, "shared = 'data/'\nsnapshot = 'data/'\nmigrate = 'echo >>$HOME/migrations'");
    let _disk = SmallDisk::under_state(&app, "8m");
    app.release("one", &[]);
    app.ok("update start");
    let pid = app.pid("web");
    app.sh("head -c 4M /dev/urandom >state/slots/web/shared/data/large");
    app.release("two", &[]);
    app.run("update start").exits(1).says("too little room");
    assert_eq!((app.serving(), app.pid("web"), app.read("migrations").len()), ("one".into(), pid, 1));
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_fails_the_update_and_leaves_the_running_release() {
    let app = App::new(Ports::One, "prepare = '! test -e greedy || cat /dev/zero >output'");
    let _disk = SmallDisk::under_state(&app, "3m");
    app.release("one", &[]);
    app.ok("update start");
    let pid = app.pid("web");
    app.release("greedy", &["greedy"]);
    app.run("update start").exits(1).says("No space left");
    app.sh("head -c 4M /dev/urandom >app/large");
    commit(&app, "app", "large");
    app.run("update start").exits(1).says("No space left");
    assert_eq!((app.serving(), app.pid("web")), ("one".into(), pid));
}

#[test]
#[ignore = "needs root"]
fn what_was_reported_holds_after_a_reboot() {
    super::private_mounts();
    let app = App::installed(Ports::Two, "");
    app.release("two", &[]);
    for (command, name) in [("start", "two"), ("rollback", "one")] {
        app.ok(&format!("update {command}"));
        reboot(&app);
        assert_eq!(app.serving(), name);
    }
    app.ok("update start --manual");
    reboot(&app);
    app.tick_until("it is back in validation", || {
        app.status("web")["state"] == "healthy" && app.update()["state"] == "validating"
    });
    app.ok("update validate");
    assert_eq!(app.serving(), "two");
}

#[test]
#[ignore = "needs root"]
fn another_user_can_build_and_run_in_its_slot() {
    let app = App::new(
        Ports::One,
        "dir = 'slots'\nprepare = 'id -un >body'\nshared = 'data/'\nvalidate = 'touch data/mine'",
    );
    app.sh("chmod 755 .; cp --remove-destination $(readlink bin/puppet) bin/puppet");
    app.reconfigure("['puppet']", "['puppet']\nuser = 'nobody'");
    app.release("one", &[]);
    app.sh("umask 077; tickwarden update start");
    assert_eq!(get(app.ports[0]).unwrap(), "nobody");
    assert_eq!(
        app.sh("tickwarden exec web -- sh -c 'id -un; echo $USER; cat body'"),
        "nobody\nnobody\nnobody"
    );
}
