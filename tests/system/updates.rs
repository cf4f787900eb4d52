//! Updates behind a real nginx, on a full disk, and across reboots.

use std::sync::atomic::{AtomicBool, Ordering};

use super::disk::SmallDisk;
use super::host::reboot;
use crate::support::*;
use crate::update::{App, Ports};

#[test]
#[ignore = "needs nginx and python3"]
fn no_request_is_lost_to_a_good_update_a_bad_one_or_a_rollback() {
    let (env, [proxy, ..]) = example("nginx-app", [8080, 8777, 8778]);
    env.ok("update start");
    env.ok("start proxy");
    wait_until("the proxy answers", || get(proxy).is_some());
    let done = AtomicBool::new(false);
    let (runs, answers) = std::thread::scope(|scope| {
        let ask = || {
            std::iter::repeat_with(|| get(proxy))
                .take_while(|_| !done.load(Ordering::Relaxed))
                .take(1_000_000)
                .collect::<Vec<_>>()
        };
        let clients = [(); 3].map(|()| scope.spawn(ask));
        let runs = [("2", "start"), ("broken", "start"), ("2", "rollback")].map(|(version, command)| {
            env.write("app/VERSION", version);
            env.run(&format!("update {command}"))
        });
        done.store(true, Ordering::Relaxed);
        (runs, clients.map(|client| client.join().unwrap()).concat())
    });
    for (ran, code) in runs.into_iter().zip([0, 1, 0]) {
        drop(ran.exits(code).says("warm switch"));
    }
    let count = |version: Option<&str>| answers.iter().filter(|answer| answer.as_deref() == version).count();
    eprintln!("{} requests", answers.len());
    assert!(count(Some("1")) > 0 && count(Some("2")) > 0);
    assert_eq!((count(None), get(proxy)), (0, Some("1".into())));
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
}
