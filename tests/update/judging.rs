//! `smoke` and `error_pattern`.

use super::{App, Ports};

#[test]
fn a_candidate_that_fails_smoke_on_its_own_port_gets_no_traffic() {
    let app = App::installed(
        Ports::Two,
        "smoke = 'echo $PORT >$HOME/smoked; ! test -e broken || { echo no checkout; false; }'",
    );
    let (pid, pointed) = (app.pid("web"), app.read("pointed"));
    app.release("two", &["broken"]);
    app.run("update start").exits(1).says("smoke");
    assert_eq!(app.read("smoked").trim(), app.ports[1].to_string());
    assert_eq!((app.read("pointed"), app.pid("web"), app.serving()), (pointed, pid, "one".into()));
    app.tick_until("it is told", || !app.hook.alerts().is_empty());
    assert!(app.hook.last_text().contains("no checkout"));
}

#[test]
fn a_release_that_logs_far_more_errors_fails_with_both_rates_and_a_line() {
    let app = App::new(Ports::One, "error_pattern = '^Trace'");
    let noise =
        "while sleep 0.01; do echo no Trace; ! test -e noisy || seq -f \"Trace %g with $API_TOKEN\" 20; done";
    app.reconfigure("['puppet']", &format!("'({noise}) & exec puppet'\nenv.API_TOKEN = 'never-to-be-shown'"));
    app.reconfigure("'100ms'", "'2s'");
    for release in ["one", "two"] {
        app.release(release, &[]);
        app.ok("update start");
    }
    app.release("three", &["noisy"]);
    let ran = app.run("update start").exits(1);
    app.tick_until("it is told", || !app.hook.alerts().is_empty());
    for text in [ran.stdout + &ran.stderr, app.hook.last_text()] {
        let told = ["it logs errors at", "the release before it at 0", "one is: Trace "];
        assert!(told.iter().all(|it| text.contains(it)) && !text.contains("never-to"), "{text}");
    }
}
