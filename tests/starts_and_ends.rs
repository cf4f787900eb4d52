//! Programs that end on purpose, hand over, run as copies, or die under a wrapper.

use crate::support::*;

#[test]
fn dependents_wait_until_a_task_has_ended_well() {
    let env = Env::new(
        "[service.migrate]\ncommand = 'until [ -e go ]; do sleep 0.02; done'\ntask = true\n\
         [service.web]\ncommand = ['sleep', '600']\ndepends_on = 'migrate'\n",
    );
    env.ticks(3);
    env.ok("status").says("the task is running").says("waiting for migrate");
    env.write("go", "");
    env.healthy("web");
    assert_eq!(env.status("migrate")["state"], "exited");
}

#[test]
fn a_planned_exit_counts_by_the_length_of_the_run_and_not_by_when_it_is_noticed() {
    let env = Env::new(
        "[defaults]\nplanned_exits = [0]\n[service.long]\ncommand = 'sleep 1.5; touch ended'\n[service.short]\ncommand = 'true'\n",
    );
    env.tick();
    wait_until("both have ended", || env.exists("ended") && env.processes("__launch").is_empty());
    env.tick();
    assert_eq!([&env.status("long")["total_restarts"], &env.status("short")["total_restarts"]], [0, 1]);
    env.ok("logs long").says("-- exited with status 0, as planned --");
}

#[test]
fn a_daemon_is_followed_through_its_handovers_and_its_crash_is_a_crash() {
    let env = Env::new("[service.d]\ncommand = 'setsid app daemon.sh &'\nforking = true\nbackoff = '1ms'\n");
    env.sh("ln -s /bin/dash bin/app");
    env.write("daemon.sh", "trap 'setsid app daemon.sh & exit' USR1; echo $$ >pid; while :; do :; done");
    let daemon = |old: i32| {
        eventually("a daemon is up", || env.read("pid").trim().parse().ok().filter(|&pid| pid != old))
    };
    env.tick();
    let mut pid = daemon(0);
    for _ in 0..3 {
        env.tick_until("it is followed", || env.status("d")["main_process"] == pid);
        env.ok("signal USR1 d");
        pid = daemon(pid);
    }
    env.tick_until("it is followed", || env.status("d")["main_process"] == pid);
    assert_eq!(env.events("start").len(), 1);
    env.kill("d");
    env.tick();
    daemon(pid);
    assert_eq!(env.status("d")["total_restarts"], 1);
    env.ok("stop");
    assert_eq!(env.processes("daemon.sh"), [0; 0]);
}

#[test]
fn an_app_that_stops_listening_under_a_living_wrapper_is_restarted() {
    let port = free_port();
    let env = Env::new(&format!("[service.web]\ncommand = 'puppet; sleep 600'\nport = {port}\n"));
    env.tick();
    wait_until("it listens", || listens(port));
    env.tick();
    env.kill("web");
    env.tick();
    env.ok("status").says(&format!("nothing listens on port {port}"));
    env.tick_until("it listens again", || listens(port));
}

/// Three free ports in a row.
fn free_ports() -> u16 {
    eventually("there are some", || {
        let ports = [free_port(), free_port(), free_port()];
        (ports[2] == ports[0] + 2).then_some(ports[0])
    })
}

#[test]
fn copies_are_addressed_together_or_singly_and_a_rolling_restart_halts_at_a_failure() {
    let port = free_ports();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'test -e bad-$TICKWARDEN_INDEX || exec puppet'\ninstances = 3\nport = {port}\n\
         health = {{ http = 'http://127.0.0.1:{{port}}/' }}\n[service.proxy]\ncommand = ['sleep', '600']\ndepends_on = 'web'\n"
    ));
    let pids = || ["web.0", "web.1", "web.2", "proxy"].map(|name| env.status(name)["pid"].clone());
    env.ok("start --wait");
    assert!((port..port + 3).all(listens));
    let first = pids();
    env.ok("restart web --rolling");
    let second = pids();
    assert!((0..3).all(|index| first[index] != second[index]) && first[3] == second[3]);
    let steps = env.json("events web -n 1000")["events"].as_array().unwrap().clone();
    let steps = steps
        .iter()
        .skip_while(|it| it["event"] != "stop")
        .filter(|it| it["event"] == "stop" || it["event"] == "healthy");
    assert_eq!(
        Vec::from_iter(steps.map(|it| it["subject"].as_str().unwrap())),
        ["web.0", "web.0", "web.1", "web.1", "web.2", "web.2"]
    );

    env.write("bad-1", "");
    env.run("restart web --rolling").exits(1).says("cannot restart web.1").says("halted before web.2");
    assert_eq!(pids()[2], second[2]);
    env.reconfigure("instances = 3", "instances = 1");
    env.tick_until("the others are gone", || !listens(port + 2));
    env.ok("stop web");
    assert_eq!(env.processes("puppet"), [0; 0]);
}

#[test]
fn an_open_input_never_ends() {
    let env = Env::new("[service.a]\ncommand = 'touch up; cat; touch ended'\nstdin = 'open'\n");
    env.tick();
    let cat =
        eventually("it reads", || env.processes("cat").into_iter().find(|&pid| command_line(pid) == "cat "));
    wait_until("it waits", || state_of(cat) == Some('S'));
    env.ticks(2);
    assert!(is_alive(cat) && !env.exists("ended"));
}
