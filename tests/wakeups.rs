//! What happens between the ticks once a timer is installed, and while a command waits. `system::systemd` has the
//! same under systemd.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::*;

/// It needs the file `drained` to end after its stop signal.
const DRAINING: &str = "[service.worker]\ncommand = ['sh', '-c', 'trap \"until test -e drained; do sleep 0.02; done; exit\" TERM; \
                        touch up; while :; do sleep 0.02; done']\nstop_timeout = '10m'\n";

fn recorded(name: &str, settings: &str) -> String {
    format!("[service.{name}]\ncommand = ['puppet', '{name}']\nrecord_exit = true\n{settings}\n")
}

/// Without a tick.
fn comes_back(env: &Env, service: &str, old: i32) -> i32 {
    eventually("it is back", || {
        env.status(service)["pid"].as_i64().map(|pid| pid as i32).filter(|&pid| pid != old)
    })
}

fn comes_to_rest(env: &Env) {
    wait_until("no wake-up is left", || {
        ["__wake", "__sleep", "__job"].iter().all(|it| env.processes(it).is_empty())
    });
}

#[test]
fn a_recorder_sets_off_recovery_and_a_backoff_ends_without_a_tick() {
    let env = Env::new(&format!(
        "{}[service.other]\ncommand = ['sleep', '600']\nhealth.command = 'echo >>probed; ! test -e sick-too'\n",
        recorded("web", "backoff = '300ms'")
    ));
    env.install_idle_timer().says("record_exit = true");
    let mut pid = env.healthy("web");
    env.healthy("other");
    env.write("sick-too", "");
    let probes = env.read("probed");
    for harm in [Signal::SIGKILL, Signal::SIGABRT] {
        signal(pid, harm);
        pid = comes_back(&env, "web", pid);
    }
    comes_to_rest(&env);
    assert_eq!((env.events("backoff").len(), env.read("probed")), (1, probes));
    env.ok("status web").says("was killed by SIGABRT");
    assert_eq!(env.status("web")["last_crash"]["cause"], "was killed by SIGABRT");
}

#[test]
fn nothing_runs_by_itself_before_install_or_after_uninstall() {
    let env = Env::new(&recorded("web", "backoff = 0"));
    let stays_down = || {
        env.healthy("web");
        env.kill("web");
        wait_until("its recorder is gone", || env.processes("__").is_empty());
        assert!(env.processes("puppet").is_empty());
    };
    stays_down();
    env.install_idle_timer();
    env.ok("uninstall");
    stays_down();
}

#[test]
fn many_ends_behind_a_held_lock_come_to_one_wakeup_that_is_not_lost() {
    let names = ["a", "b", "c", "d", "e"];
    let env = Env::new(&names.map(|name| recorded(name, "")).concat());
    env.install_idle_timer();
    let pids = names.map(|name| env.healthy(name));
    let lock = std::fs::File::open(env.path("state/lock")).unwrap();
    lock.lock().unwrap();
    for pid in pids {
        signal(pid, Signal::SIGKILL);
    }
    wait_until("one waits", || env.processes("__launch").is_empty() && env.processes("__wake").len() == 1);
    lock.unlock().unwrap();
    for (name, pid) in names.into_iter().zip(pids) {
        comes_back(&env, name, pid);
    }
    comes_to_rest(&env);
    assert_eq!(env.processes("puppet").len(), names.len());
}

#[test]
fn wakeups_see_an_update_through_its_jobs_and_its_validation() {
    let app =
        crate::update::App::installed(crate::update::Ports::Two, "prepare = 'sleep 1.2'\nvalidate = 'true'");
    app.reconfigure("validate_for = '100ms'", "validate_for = '1500ms'");
    app.install_idle_timer();
    comes_to_rest(&app);
    app.release("two", &[]);
    app.ok("update start --detach");
    wait_until("it is validated", || {
        app.update()["attempt"]["id"] == 2 && app.update()["state"] == "validated"
    });
    comes_to_rest(&app);
    assert_eq!(app.serving(), "two");
}

#[test]
fn a_slow_restart_shows_its_steps_blocks_nobody_and_can_be_interrupted() {
    let env = Env::new(&format!("{DRAINING}[service.web]\ncommand = ['puppet']\n"));
    let (web, worker) = (env.healthy("web"), env.healthy("worker"));
    wait_until("it has set its trap", || env.exists("up"));
    let mut restart = Spawned::new(env.command("restart worker").stdout(Stdio::piped()));
    let first_line = BufReader::new(restart.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(first_line, "worker: stop with SIGTERM (the operator asked)");

    env.kill("web");
    // This tick stays for the stop too, and lets others in as well.
    let mut tick = Spawned::quiet(&mut env.command("tick"));
    wait_until("it is back", || {
        // On a busy machine, a tick may miss the moments at which the lock is free, and give way.
        if tick.0.try_wait().unwrap().is_some() {
            tick = Spawned::quiet(&mut env.command("tick"));
        }
        env.status("web")["pid"].as_i64().is_some_and(|pid| pid != i64::from(web))
    });
    env.ok("stop web");
    signal(restart.pid(), Signal::SIGINT);
    restart.0.wait().unwrap();
    env.write("drained", "");
    env.replaced("worker", worker);
}

#[test]
fn a_stops_timeout_is_met_after_its_command_was_interrupted() {
    let env = Env::new(&DRAINING.replace("'10m'", "'3s'"));
    env.install_idle_timer();
    let worker = env.healthy("worker");
    wait_until("it has set its trap", || env.exists("up"));
    env.reconfigure("stop_timeout", "env.EDITED = '1'\nstop_timeout");
    env.tick();
    comes_back(&env, "worker", worker);
    assert_eq!(env.events("kill").len(), 1);
}

#[test]
fn a_hung_probe_guard_or_check_holds_up_no_command() {
    let hang = "'! test -e hang-now || { touch hanging; sleep 600; }'";
    for (slow_part, command) in [
        (format!("health = {{ command = {hang}, timeout = '40s' }}"), "tick"),
        (format!("guard = {{ command = {hang}, timeout = '40s' }}"), "restart slow"),
        (format!("[check.c]\nkind = 'command'\ncommand = {hang}\ntimeout = '40s'\nevery = '1ms'"), "tick"),
    ] {
        let env = Env::new(&format!(
            "[service.web]\ncommand = ['puppet']\n[service.slow]\ncommand = ['sleep', '700']\n{slow_part}"
        ));
        let web = env.healthy("web");
        env.healthy("slow");
        env.write("hang-now", "");
        let mut waiting = Spawned::quiet(&mut env.command(command));
        wait_until("it hangs", || env.exists("hanging"));
        env.ok("restart web");
        assert!(env.pid("web") != web && waiting.0.try_wait().unwrap().is_none(), "{slow_part}");
    }
}
