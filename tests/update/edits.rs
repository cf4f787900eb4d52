//! An edit is tried beside the instance that serves.

use super::{App, Ports};

#[test]
fn a_typo_in_a_variable_or_its_file_leaves_the_old_instance_serving() {
    let app = App::new(Ports::Two, "");
    app.write("vars", "B=good");
    app.reconfigure(
        "['puppet']",
        "'test $B != typo -a $A != typo && exec puppet'\nenv.A = 'a'\nenv_file = 'vars'",
    );
    app.release("one", &[]);
    app.ok("update start");
    let (pid, pointed) = (app.pid("web"), app.read("pointed"));
    app.reconfigure("A = 'a'", "A = 'typo'");
    app.tick_until("it is told", || !app.hook.alerts().is_empty());
    app.ticks(5);
    assert_eq!((app.pid("web"), app.read("pointed"), app.hook.alerts().len()), (pid, pointed, 1));

    app.reconfigure("A = 'typo'", "A = 'b'");
    let pid = app.replaced("web", pid);
    assert_eq!((app.settle(), app.serving()), ("validated".into(), "one".into()));

    app.write("vars", "B=typo");
    app.tick_until("the hint is there", || app.ok("status").stdout.contains("restart --rolling"));
    app.run("restart --rolling").exits(1);
    assert_eq!((app.serving(), app.pid("web")), ("one".into(), pid));
}
