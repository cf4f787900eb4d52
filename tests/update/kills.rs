//! tickwarden is killed at every durable step, and ticks alone must finish.

use super::{App, Ports};
use crate::support::*;

/// Kills `command` at its first step, then at its second, and so on until it survives. `before` sets
/// each round up, and `after` checks it, given the state that the ticks have reached.
pub fn at_every_step(
    app: &App,
    command: &str,
    mut before: impl FnMut(usize),
    mut after: impl FnMut(usize, Option<&str>),
) {
    for step in 1.. {
        before(step);
        let last = app.update()["attempt"]["id"].take();
        let ran = Ran::of(app.command(command).env("TICKWARDEN_DIE_AT", step.to_string()));
        let state = app.settle();
        // Killed before the request was saved, nothing has happened.
        after(step, Some(&*state).filter(|_| app.update()["attempt"]["id"] != last));
        if ran.code.is_some() {
            assert_killed_at_least(10, step);
            return;
        }
    }
}

fn update(ports: Ports, flaws: &[&str], end: &str) {
    let app = App::installed(ports, "prepare = 'true'\nvalidate = '! test -e invalid'");
    app.reconfigure("'100ms'", "0");
    let serving = std::cell::RefCell::new("one".to_owned());
    let release = |step| drop(app.release(&format!("v{step}"), flaws));
    at_every_step(&app, "update start", release, |step, state| {
        assert!(state.is_none_or(|state| state == end), "step {step}: {state:?}");
        if state == Some("validated") {
            serving.replace(format!("v{step}"));
        }
        assert_eq!(app.serving(), *serving.borrow(), "step {step}");
    });
    let rollbacks = app.events("update_ended").into_iter().filter(|event| event["state"] == "rolled_back");
    let owed: std::collections::BTreeSet<_> = rollbacks.map(|event| event["attempt"].as_u64()).collect();
    let told = || {
        app.hook
            .delivered()
            .iter()
            .map(|alert| alert.json()["incident"].as_u64())
            .collect::<std::collections::BTreeSet<_>>()
    };
    app.tick_until("every rollback has been told", || told().len() == owed.len());
}

#[test]
fn a_stop_and_switch() {
    update(Ports::One, &[], "validated");
}

#[test]
fn a_warm_switch() {
    update(Ports::Two, &[], "validated");
}

#[test]
fn an_update_that_is_rolled_back() {
    update(Ports::Two, &["invalid"], "rolled_back");
}

#[test]
fn a_rollback() {
    let app = App::installed(Ports::One, "");
    app.reconfigure("'100ms'", "0");
    app.release("two", &[]);
    app.ok("update start --rev two");
    let go_forward = |_| {
        if app.serving() == "one" {
            app.ok("update rollback --to two");
        }
    };
    at_every_step(&app, "update rollback", go_forward, |step, state| {
        assert!(state.is_none_or(|state| state == "rolled_back"), "step {step}: {state:?}");
        assert_eq!(app.serving(), if state.is_some() { "one" } else { "two" }, "step {step}");
    });
}

#[test]
fn a_frozen_job_is_continued_long_before_its_deadline() {
    let app = App::installed(Ports::One, "prepare = 'until test ! -e $HOME/hold; do sleep 0.02; done'");
    app.release("two", &[]);
    app.write("hold", "");
    app.ok("update start --detach");
    app.tick_until("it is being prepared", || !app.processes("HOME/hold").is_empty());
    let runner = app.processes(" __job").pop().unwrap();
    signal(runner, Signal::SIGSTOP);
    wait_until("it is frozen", || state_of(runner) == Some('T'));
    app.remove("hold");
    assert_eq!((app.settle(), app.serving()), ("validated".into(), "two".into()));
}

#[test]
fn a_frozen_command_of_a_job_is_continued_too() {
    let app = App::installed(Ports::One, "prepare = 'test ! -e $HOME/freeze || kill -STOP $$'");
    app.release("two", &[]);
    app.write("freeze", "");
    app.ok("update start --detach");
    assert_eq!((app.settle(), app.serving()), ("validated".into(), "two".into()));
}

#[test]
fn a_build_that_was_cut_short_starts_over_from_the_source() {
    let prepare = "prepare = 'if mkdir ~/cut; then : >built; : >body; kill -9 $PPID; elif [ ! -e built ]; then cp body built; fi'";
    let app = App::new(Ports::One, prepare);
    app.release("one", &[]);
    app.ok("update start");
    assert_eq!((app.serving(), app.read("state/slots/web/current/built")), ("one".into(), "one".into()));
}

/// A shutdown sends SIGTERM to the job's runner and to its command, which may end in any way.
#[test]
fn a_step_that_a_shutdown_ends_is_done_again() {
    for end in ["kill $$", "exit 0"] {
        let step = |name| {
            format!("{name} = 'if mkdir ~/{name}; then kill $PPID; {end}; fi; echo {name} >>~/done'\n")
        };
        let app = App::new(Ports::One, &[step("prepare"), step("validate")].concat());
        app.release("one", &[]);
        app.ok("update start");
        assert_eq!((app.serving(), app.read("done")), ("one".into(), "prepare\nvalidate\n".into()), "{end}");
    }
}
