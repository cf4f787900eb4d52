//! Services that something else starts.

use crate::support::*;

/// A daemon with an init script of the careless kind.
fn daemon(external: &str, settings: &str) -> Env {
    let env = Env::new(&format!(
        "[service.d]\nbackoff = '1ms'\nstop_timeout = '300ms'\n{settings}\n[service.d.external]\n{external}\n"
    ));
    env.script("start", "echo start >>ran; setsid puppet daemon & echo $! >d.pid");
    env.script("stop", "echo stop >>ran; kill $(cat d.pid)");
    env
}

const SCRIPTS: &str = "pidfile = 'd.pid'\nstart = './start'\nstop = './stop'";

#[test]
fn it_is_adopted_restarted_stopped_and_never_doubled() {
    let env = daemon(SCRIPTS, "");
    env.sh("./start >/dev/null 2>&1");
    env.ok("detect");
    let first = env.healthy("d");
    env.kill("d");
    let second = env.replaced("d", first);
    env.ok("start d");
    env.ok("restart d");
    let third = env.replaced("d", second);
    assert_eq!(
        (env.processes("puppet"), env.sh("xargs <ran")),
        (vec![third], "start start stop start".into())
    );

    env.kill("d");
    env.sh("./start >/dev/null 2>&1; : >ran");
    env.replaced("d", third);
    assert_eq!(env.read("ran"), "", "somebody else had restarted it");
    env.ok("stop");
    env.ticks(2);
    assert!(env.processes("puppet").is_empty());
}

#[test]
fn a_stale_pidfile_gets_no_stranger_signalled() {
    for (matching, age) in [("", "touch -d '1 hour ago' d.pid"), ("match = 'puppet daemon'", "")] {
        let env = daemon(
            &format!("pidfile = 'd.pid'\nrestart = './stop; ./start'\nstop = './stop'\n{matching}"),
            "",
        );
        let stranger = Spawned::new(env.program("sleep").arg("600"));
        env.sh(&format!("echo {} >d.pid; {age}", stranger.pid()));
        env.ok("stop");
        env.ok("start");
        assert!(env.healthy("d") != stranger.pid() && is_alive(stranger.pid()));
    }
}

#[test]
fn a_frozen_one_is_killed_only_if_its_command_line_is_known() {
    let env = daemon(&format!("{SCRIPTS}\nmatch = 'puppet daemon'"), "");
    let pid = env.healthy("d");
    signal(pid, Signal::SIGSTOP);
    assert_eq!(vec![env.replaced("d", pid)], env.processes("puppet"));

    let hook = Server::ok();
    let env = daemon(&format!("{SCRIPTS}{}", hook.channel()), "");
    let pid = env.healthy("d");
    signal(pid, Signal::SIGSTOP);
    env.tick_until("a person is told", || !hook.alerts().is_empty());
    assert!(env.processes("puppet") == [pid] && hook.last_text().contains("outlived its stop command"));
}

#[test]
fn one_that_answers_without_a_pidfile_is_not_started_again() {
    let port = free_port();
    let env = daemon(SCRIPTS, &format!("health = {{ tcp = '{port}' }}"));
    let _running = Spawned::new(env.program(puppet()).env("PORT", port.to_string()));
    wait_until("it listens", || listens(port));
    env.tick().says("a start would double it");
    env.ticks(2);
    assert!(!env.exists("ran"));
}

#[test]
fn it_can_be_found_by_its_heartbeat_and_is_left_running_when_removed() {
    let env = daemon("restart = 'setsid ./beat &'\nstop = 'false'", "heartbeat = { file = 'beat.json' }");
    env.script("beat", "tickwarden heartbeat write --file beat.json; exec sleep 600");
    let pid = env.healthy("d");
    env.configure("# nothing");
    env.ticks(2);
    assert_eq!(env.processes("sleep"), [pid]);
}

#[test]
fn a_start_that_starts_nothing_runs_out() {
    let env = daemon("pidfile = 'd.pid'\nrestart = 'echo no licence'", "max_restarts = 1\nstartup_grace = 0");
    assert!(env.reach("d", "gave_up")["reason"].as_str().unwrap().contains("no process was found"));
    env.ok("logs").says("no licence");
}

#[test]
fn a_pidfile_that_cannot_be_parsed_starts_no_second_copy() {
    let env =
        Env::new("[service.a]\nexternal = { pidfile = 'pid', start = 'touch started', stop = 'true' }\n");
    let process = Spawned::new(env.program("sleep").arg("600"));
    let pid = process.pid();
    env.write("pid", format!("{pid}\0"));
    assert_eq!(env.healthy("a"), pid);
    for odd in [format!("{{\"pid\": {pid}}}"), format!("pid={pid}"), format!("{pid}x")] {
        env.write("pid", odd);
        env.sh("touch -d '-1 minute' pid");
        env.ticks(2);
        assert!(!env.exists("started"));
    }
    drop(process);
    env.reach("a", "unknown");
    for odd in ["-1", "0", "\0\0\0"] {
        env.write("pid", odd);
        env.ticks(2);
        env.ok("status").says("does not begin with a PID");
        env.run("doctor").exits(1).says("a.pidfile");
    }
    assert!(!env.exists("started"));
}

#[test]
fn an_empty_pidfile_means_that_nothing_runs_only_if_something_else_says_so_too() {
    let empty = ": >d.pid; touch -d '-3 seconds' d.pid";
    for matching in ["", "match = 'puppet with an empty pidfile'"] {
        let env = daemon(&format!("{SCRIPTS}\n{matching}"), "startup_grace = 0");
        // As on a full disk.
        env.script("start", &format!("echo start >>ran; setsid puppet with an empty pidfile & {empty}"));
        env.reach("d", "unknown");
        env.ticks(2);
        env.run("doctor").exits(1).says("its pidfile is empty");
        let [first] = env.processes("puppet")[..] else { panic!("it does not run once") };

        env.write("d.pid", first.to_string());
        assert_eq!(env.healthy("d"), first);
        env.script("start", "echo start >>ran; setsid puppet with an empty pidfile & echo $! >d.pid");
        // As a daemon does when it ends.
        env.sh(empty);
        env.kill("d");
        assert_eq!(vec![env.replaced("d", first)], env.processes("puppet"));
        assert_eq!(env.read("ran"), "start\nstart\n");

        env.script("stop", "kill $(cat d.pid); : >d.pid");
        env.reconfigure("startup_grace = 0", "");
        env.ok("restart d");
    }
}

#[test]
fn a_restart_that_a_garbled_pidfile_would_leave_half_done_is_refused() {
    let env = daemon("pidfile = 'd.pid'\nstart = './start'\nmatch = 'puppet daemon'", "");
    let first = env.healthy("d");
    env.write("d.pid", "garbage");
    env.run("restart d").exits(1).says("does not begin with a PID").says("it was left running");
    env.reconfigure("'./start'", "'./start again'");
    env.ticks(3);
    assert_eq!(env.processes("puppet"), [first]);

    env.write("d.pid", first.to_string());
    env.ok("restart d");
    env.replaced("d", first);
}

#[test]
fn an_empty_pidfile_from_before_the_boot_or_with_no_matching_process_holds_no_start() {
    for (matching, date) in [("", "2001-01-01"), ("match = 'puppet that nobody else runs'", "-3 seconds")] {
        let env = daemon(&format!("{SCRIPTS}\n{matching}"), "");
        env.script("start", "setsid puppet that nobody else runs & echo $! >d.pid");
        env.sh(&format!("touch -d '{date}' d.pid"));
        env.healthy("d");
    }
}
