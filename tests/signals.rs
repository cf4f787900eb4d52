//! Who gets a stop signal, a reload and any other signal.

use crate::support::*;

/// Writes a line to `got` for each signal, and ends on TERM once the file `hold` is gone.
const APP: &str = "trap 'echo TERM >>got; ending=1' TERM; trap 'echo HUP >>got' HUP; trap 'echo USR1 >>got' USR1\n\
                   echo $$ >up; until [ \"$ending\" ] && ! [ -e hold ]; do sleep 0.02; done";

/// The app must not pass for a shell, so it runs under another name.
fn with_app(config: &str) -> Env {
    let env = Env::new(config);
    env.write("app.sh", APP);
    env.sh("ln -s /bin/dash bin/app");
    env
}

fn start(env: &Env) -> i32 {
    env.tick();
    eventually("the app is up", || env.read("up").trim().parse().ok())
}

/// Gives a stop that is under way every chance to signal again. With a timer, a tick stays with it for a second.
fn look_on(env: &Env) {
    env.install_idle_timer();
    env.tick();
}

#[test]
fn an_app_gets_one_stop_signal_behind_any_wrapper() {
    for wrapper in [
        "app app.sh; echo never",
        "app app.sh 2>&1 | tee out",
        "trap 'echo cleaned >cleaned' TERM; app app.sh",
        "app app.sh & child=$!; trap 'kill $child; wait; echo cleaned >cleaned' TERM; wait",
        "while :; do app app.sh; done",
        "trap 'kill -TERM \"$p\"' TERM; app app.sh & p=$!; wait $p",
        "exec bash -c 'trap \"kill \\$(jobs -p)\" EXIT; app app.sh & wait'",
        "trap 'echo cleaned >cleaned' TERM; sleep 600 & app app.sh",
        "tail -f /dev/null | app app.sh",
        "timeout --foreground 600 app app.sh",
        "exec flock lockfile app app.sh",
    ] {
        let env = with_app("[service.a]\ncommand = ['./run']\nstop_timeout = '10m'\n");
        env.script("run", wrapper);
        start(&env);
        env.write("hold", "");
        let mut stop = Spawned::quiet(&mut env.command("stop"));
        wait_until("it has the signal", || env.exists("got"));
        look_on(&env);
        env.remove("hold");
        assert!(stop.0.wait().unwrap().success());
        assert_eq!((env.read("got").as_str(), env.processes("app.sh")), ("TERM\n", vec![]), "{wrapper}");
        assert_eq!(env.exists("cleaned"), wrapper.contains("cleaned"), "{wrapper}");
    }
}

#[test]
fn whatever_reads_a_programs_output_is_left_until_it_has_ended() {
    for command in [
        "app app.sh | sed -u s/a/a/ | grep --line-buffered . >out",
        "app app.sh | while read line; do echo $line >>out; done",
        // As under npm, whose shell dies and leaves both ends of the pipe behind.
        "app -c 'app app.sh | tee out'; true",
    ] {
        let env = with_app(&format!("[service.a]\ncommand = \"{command}\"\nstop_timeout = '10m'\n"));
        env.write("app.sh", format!("{APP}; echo finished; touch wrote"));
        let pid = start(&env);
        wait_until("the writer is shown as the program", || command.contains("tee") || env.pid("a") == pid);
        env.write("hold", "");
        let mut stop = Spawned::quiet(&mut env.command("stop"));
        wait_until("it has the signal", || env.exists("got"));
        look_on(&env);
        env.remove("hold");
        assert!(stop.0.wait().unwrap().success());
        assert!(env.exists("wrote") && env.read("out") == "finished\n", "{command}");
    }
}

#[test]
fn a_master_alone_is_signalled_unless_the_target_is_the_family() {
    for (setting, worker_got) in [("", ""), ("stop_target = 'family'", "TERM\n")] {
        let env = with_app(&format!(
            "[service.a]\ncommand = 'app master.sh; true'\nstop_timeout = '10m'\n{setting}"
        ));
        env.write(
            "master.sh",
            "trap 'touch told; until [ -e go ]; do :; done; kill -9 $!; exit' TERM; app app.sh & wait",
        );
        start(&env);
        let mut stop = Spawned::quiet(&mut env.command("stop"));
        wait_until("the master is told", || env.exists("told") && env.read("got") == worker_got);
        look_on(&env);
        env.write("go", "");
        assert!(stop.0.wait().unwrap().success());
        assert_eq!(env.read("got"), worker_got);
    }
}

#[test]
fn at_the_timeout_those_left_out_get_the_signal_before_any_kill() {
    let env = with_app("[service.a]\ncommand = ['app', 'master.sh']\nstop_timeout = '200ms'\n");
    env.write("master.sh", "trap : TERM; app app.sh");
    start(&env);
    env.ok("stop");
    assert_eq!((env.read("got").as_str(), env.processes("app")), ("TERM\n", vec![]));
}

#[test]
fn reload_signal_and_status_reach_the_program_behind_a_shell() {
    let env = with_app("[service.a]\ncommand = 'cd . && app app.sh | tee out; true'\n");
    let pid = start(&env);
    assert_eq!(env.pid("a"), pid);
    env.ok("reload --dry-run").says("(dry run) a: sent SIGHUP");
    env.ok("reload").says(&format!("a: sent SIGHUP to pid {pid}"));
    wait_until("it has reloaded", || env.read("got") == "HUP\n");
    env.ok("signal usr1 a");
    wait_until("it has the signal", || env.read("got") == "HUP\nUSR1\n");
    env.reconfigure("command", "reload_command = 'echo $TICKWARDEN_PID >asked; exit $(cat code)'\ncommand");
    env.write("code", "0");
    env.ok("reload a");
    env.write("code", "3");
    env.run("reload a").exits(1).says("cannot reload a: `reload_command` exited with status 3");
    assert_eq!((env.read("asked"), env.healthy("a")), (format!("{pid}\n"), pid));
}

#[test]
fn a_reload_that_would_kill_is_refused() {
    let env = Env::new("[service.a]\ncommand = ['sleep', '600']\n");
    env.run("reload a").exits(1).says("it is not running");
    let pid = env.healthy("a");
    env.run("reload a").exits(1).says("it does not handle SIGHUP");
    assert_eq!(env.healthy("a"), pid);
}

#[test]
fn a_service_that_stops_itself_is_shown_so_and_pages_once() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "[service.bot]\ncommand = 'if rm once; then tickwarden stop bot && tickwarden start bot; fi; sleep 600'\n{}",
        hook.channel()
    ));
    env.write("once", "");
    env.tick_until("it is down", || {
        env.status("bot")["state"] == "stopped" && env.processes("tickwarden stop").is_empty()
    });
    env.ticks(3);
    env.ok("status").says("stopped by itself");
    assert_eq!(hook.alerts(), ["opened bot"]);
    env.ok("start");
    env.ok("stop");
    env.ticks(2);
    env.ok("status").says("stopped by the operator");
    assert_eq!(hook.alerts(), ["opened bot", "resolved bot"]);
}
