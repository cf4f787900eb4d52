//! Services' units under a real systemd: a shutdown, a slow manager, and things that move.

use std::process::Stdio;

use super::systemd::{inside_systemd, installed, successor, unit_of};
use crate::install::AWKWARD;
use crate::support::*;

const SLEEPER: &str = "[service.a]\ncommand = ['sleep', '600']\n";

fn manager(env: &Env) -> i32 {
    env.sh("pgrep -xf '/lib/systemd/systemd --user'").parse().unwrap()
}

fn shut_down(env: &Env) {
    let manager = manager(env);
    env.sh("systemctl --user exit");
    wait_until("the manager has ended", || !is_alive(manager));
}

/// It notes which of the others still run when its stop ends.
fn slow_to_stop(name: &str, more: &str) -> String {
    format!("[service.{name}]\ncommand = ['bin/app', 'slow.sh', '{name}']\nstop_signal = 'INT'\n{more}\n")
}

fn write_slow_script(env: &Env) {
    env.sh("ln -s /bin/bash bin/app");
    env.write(
        "slow.sh",
        "trap 'sleep ${SLOW:-0.3}; rm $1.up; echo $1: $(ls *.up) >>stops; exit' INT; touch $1.up; while :; do sleep 0.05; done",
    );
}

#[test]
#[ignore = "needs root and systemd"]
fn a_shutdown_stops_all_in_the_order_that_the_config_has_then() {
    let Some(env) = inside_systemd() else { return };
    write_slow_script(&env);
    // `db` has no unit, since it runs before there is a timer.
    env.configure(&slow_to_stop("db", ""));
    env.healthy("db");
    let daemon = "[service.daemon]\ncommand = 'setsid -f bin/app slow.sh daemon'\nforking = true\nstop_signal = 'INT'\n";
    let worker = slow_to_stop("worker", "stop_timeout = '1s'\nenv.SLOW = '7'");
    installed(&env, &[&slow_to_stop("db", ""), daemon, &worker].concat());
    wait_until("all are up", || env.sh("ls *.up | wc -l") == "3");
    env.sh("systemctl --user restart 'tickwarden-shutdown.*'");
    env.sh("systemctl --user stop 'tickwarden-shutdown.*'");
    env.tick();
    assert!(!env.exists("stops"));

    env.reconfigure("stop_timeout = '1s'", "stop_timeout = '1m'\ndepends_on = 'daemon'");
    env.reconfigure("forking = true", "forking = true\ndepends_on = 'db'");
    shut_down(&env);
    assert_eq!(env.read("stops"), "worker: daemon.up db.up\ndaemon: db.up\ndb:\n");
    assert_eq!(env.events("started").len(), 3);

    // The machine has stayed up, as after a logout, and none of the three has crashed.
    env.healthy("worker");
    assert!(env.incidents().is_empty());
}

#[test]
#[ignore = "needs root and systemd"]
fn a_shutdown_keeps_its_order_after_the_project_has_moved_with_its_state() {
    let Some(mut env) = inside_systemd() else { return };
    write_slow_script(&env);
    let home = format!("cwd = '{}'", env.path("").display());
    let web = slow_to_stop("web", &format!("{home}\ndepends_on = 'db'\nenv.SLOW = '2'"));
    env.write("old/tickwarden.toml", format!("interval = '1h'\n{}{web}", slow_to_stop("db", &home)));
    let install_in = |env: &mut Env, folder: &str| {
        for (variable, name) in [("TICKWARDEN_CONFIG", "tickwarden.toml"), ("TICKWARDEN_STATE_DIR", "state")]
        {
            env.variables.push((variable.into(), env.path(folder).join(name).display().to_string()));
        }
        env.ok("install");
        env.healthy("web");
    };
    install_in(&mut env, "old");
    wait_until("both are up", || env.exists("db.up") && env.exists("web.up"));
    env.sh("mv old new");
    install_in(&mut env, "new");
    shut_down(&env);
    assert_eq!(env.read("stops"), "web: db.up\ndb:\n");
    assert!(!env.exists("old"));
}

#[test]
#[ignore = "needs root and systemd"]
fn a_service_that_has_just_left_the_config_is_stopped_first() {
    let Some(env) = inside_systemd() else { return };
    write_slow_script(&env);
    installed(
        &env,
        &[slow_to_stop("db", ""), slow_to_stop("old", "depends_on = 'db'\nenv.SLOW = '2'")].concat(),
    );
    wait_until("both are up", || env.exists("db.up") && env.exists("old.up"));
    env.configure(&slow_to_stop("db", ""));
    shut_down(&env);
    assert_eq!(env.read("stops"), "old: db.up\ndb:\n");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_step_that_fails_because_a_shutdown_has_stopped_its_database_is_done_again() {
    let Some(env) = inside_systemd() else { return };
    write_slow_script(&env);
    env.write("app/file", "");
    let prepare = "cd $(dirname $TICKWARDEN_CONFIG); mkdir began || exit 0; while test -e db.up; do sleep 0.05; done; exit 1";
    let web = format!(
        "[service.web]\ncommand = ['sleep', '600']\nupdate = {{ source = 'app', prepare = '{prepare}' }}\n"
    );
    installed(&env, &[slow_to_stop("db", ""), slow_to_stop("slow", "env.SLOW = '2'"), web].concat());
    wait_until("both are up", || env.exists("db.up") && env.exists("slow.up"));
    env.ok("update start --detach");
    wait_until("it prepares", || env.exists("began"));
    shut_down(&env);
    env.healthy("web");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_stop_ends_although_its_hook_is_gone_and_gets_the_time_that_an_edit_has_given_it() {
    let Some(mut env) = inside_systemd() else { return };
    write_slow_script(&env);
    env.sh(&format!("mkdir old; cp {BINARY} old"));
    env.binary = env.path("old/tickwarden");
    let deaf =
        "[service.deaf]\ncommand = 'trap \"\" TERM; touch deaf.up; exec sleep 600'\nstop_timeout = '100ms'\n";
    installed(&env, &[deaf, &slow_to_stop("a", "stop_timeout = '100ms'\nenv.SLOW = '8'")].concat());
    wait_until("both are up", || env.exists("a.up") && env.exists("deaf.up"));
    let [slow, deaf] = ["a", "deaf"].map(|service| env.pid(service));
    env.reconfigure("'100ms'\nenv", "'1m'\nenv");
    env.sh(&format!("systemctl --user stop {}", unit_of(&env, slow)));
    assert_eq!(env.read("stops"), "a: deaf.up\n");
    env.binary = BINARY.into();
    env.sh(&format!("rm -r old; systemctl --user stop {}", unit_of(&env, deaf)));
    assert!(!is_alive(deaf));
}

#[test]
#[ignore = "needs root and systemd"]
fn a_slow_manager_is_waited_for_and_one_that_never_answers_is_reported() {
    let Some(env) = inside_systemd() else { return };
    installed(&env, &format!("tick_timeout = '20s'\n{SLEEPER}"));
    let manager = manager(&env);
    env.ok("stop");
    // The delay is the fault: longer than a quick answer is waited for.
    signal(manager, Signal::SIGSTOP);
    env.sh(&format!("(sleep 6; kill -CONT {manager}) & tickwarden start"));
    assert!(unit_of(&env, env.pid("a")).starts_with("tickwarden-a-"));

    env.ok("stop");
    signal(manager, Signal::SIGSTOP);
    env.ok("start").says("without a unit: systemd did not answer in time");
    signal(manager, Signal::SIGCONT);
    env.ok("status").says("started without a unit");
    env.run("doctor").says("warn  a.unit");
    env.ok("restart a");
    assert!(!env.ok("status").stdout.contains("unit") && env.processes("sleep 600").len() == 1);
}

#[test]
#[ignore = "needs root and systemd"]
fn many_copies_start_over_one_connection_and_a_quiet_tick_makes_none() {
    let Some(env) = inside_systemd() else { return };
    installed(&env, &format!("{SLEEPER}instances = 20"));
    let calls = |command: &str| {
        env.sh(&format!(
            "strace -f -o trace -e trace=connect,execve tickwarden {command} >/dev/null; cat trace"
        ))
    };
    assert!(!calls("tick").contains("systemd/private"));
    env.ok("stop");
    let start = calls("start");
    // The other one is for the groups that the manager has.
    assert_eq!(
        (start.matches("systemd/private").count(), start.matches("execve(").count()),
        (2, 1),
        "{start}"
    );
    assert_eq!(
        env.sh("systemctl --user list-units --state=running --no-legend 'tickwarden-a*' | wc -l"),
        "20"
    );
}

#[test]
#[ignore = "needs root and systemd"]
fn hooks_outlast_a_reload_and_a_move_of_the_binary_and_systemctl_can_restart() {
    let Some(mut env) = inside_systemd() else { return };
    let config = format!("{AWKWARD}/tickwarden.toml");
    env.write(&config, format!("interval = '1h'\n{SLEEPER}backoff = '1ms'"));
    env.variables.push(("TICKWARDEN_CONFIG".into(), env.path(&config).display().to_string()));
    env.variables
        .push(("TICKWARDEN_STATE_DIR".into(), env.path(AWKWARD).join("state").display().to_string()));
    env.binary = env.path(AWKWARD).join("tickwarden");
    Ran::of(env.program("cp").arg(BINARY).arg(&env.binary)).exits(0);
    env.ok("install");
    let first = successor(&env, "a", 0);
    env.sh("systemctl --user daemon-reload");
    env.sh(&format!("systemctl --user restart {}", unit_of(&env, first)));
    let second = successor(&env, "a", first);
    assert_eq!(env.status("a")["restarts"], 0);

    std::fs::rename(&env.binary, env.path("moved")).unwrap();
    env.binary = env.path("moved");
    env.ok("install");
    env.sh("systemctl --user daemon-reload");
    signal(second, Signal::SIGHUP);
    successor(&env, "a", second);
    env.ok("events").says("was killed by SIGHUP");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_unit_of_format_1_still_has_its_stop_and_its_end_heard() {
    let Some(env) = inside_systemd() else { return };
    installed(&env, &format!("{SLEEPER}stop_signal = 'HUP'\nbackoff = '1ms'"));
    // Its hooks had the paths as they are, and systemd gives them these variables.
    let hook = |variables: &str, hook: &str, more: &str| {
        let instance = env.status("a")["instance"].as_str().unwrap().to_owned();
        format!("{variables} tickwarden {hook} $HOME/tickwarden.toml $HOME/state {instance} {more}")
    };
    let pid = env.pid("a");
    let ended = hook("EXIT_CODE=killed EXIT_STATUS=HUP", "__ended", "");
    env.sh(&hook(&format!("MAINPID={pid}"), "__stop", "SIGHUP 10000 main"));
    env.sh(&ended);
    assert!(!is_alive(pid) && env.events("started").len() == 1);
    env.tick().says("stopped through systemd");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_unit_of_format_1_keeps_its_hook_across_a_reload_whatever_is_in_its_path() {
    let Some(mut env) = inside_systemd() else { return };
    env.variables.push(("TICKWARDEN_STATE_DIR".into(), env.path("cost$;/state").display().to_string()));
    installed(&env, SLEEPER);
    let (pid, instance) = (env.pid("a"), env.status("a")["instance"].as_str().unwrap().to_owned());
    let hook = format!(
        "{BINARY} __stop {0}/tickwarden.toml \"{0}/cost$$;/state\" {instance} SIGTERM 10000 main",
        env.root.display()
    );
    env.sh(&format!(
        "systemd-run --user --unit=old -p 'ExecStop=/usr/bin/env MAINPID={pid} {hook}' sleep 700
         systemctl --user daemon-reload; systemctl --user stop old"
    ));
    assert!(!is_alive(pid));
    env.tick_until("the stop is known for what it was", || {
        env.ok("events").stdout.contains("stopped through systemd")
    });
}

#[test]
#[ignore = "needs root and systemd"]
fn a_task_whose_end_is_not_recorded_is_not_run_again() {
    let Some(mut env) = inside_systemd() else { return };
    let hook = Server::ok();
    env.sh(&format!("mkdir old; cp {BINARY} old"));
    env.binary = env.path("old/tickwarden");
    let task = "[service.job]\ncommand = 'echo >>runs; until [ -e go ]; do sleep 0.02; done'\ntask = true\n";
    installed(&env, &format!("{task}{}", hook.channel()));
    env.binary = BINARY.into();
    env.sh("rm -r old; touch go");
    env.tick_until("a person is told", || hook.alerts() == ["opened job"]);
    env.ticks(2);
    assert!(
        hook.last_text().contains("cannot tell whether job has done its work") && env.read("runs") == "\n"
    );
}

#[test]
#[ignore = "needs root and systemd"]
fn lost_groups_and_a_stop_that_the_managers_limit_cuts_short_are_told() {
    let Some(env) = inside_systemd() else { return };
    env.configure(&format!("{SLEEPER}stop_timeout = '100s'\n[service.b]\ncommand = 'sleep 700'\ndepends_on = 'a'\nstop_timeout = '30s'"));
    // Not `restart`: a wake-up, which never had the caller's groups, may get to the start first.
    for command in ["install", "doctor", "start a"] {
        if command == "start a" {
            env.ok("stop");
        }
        let said = env.sh(&format!("setpriv --groups 54321 tickwarden {command} 2>&1 || true"));
        assert!(said.contains("lack the group 54321"), "{said}");
        assert!(command == "start a" || said.contains("TimeoutStopSec=142"), "{said}");
    }
    env.reconfigure("100s", "10s");
    assert!(!env.run("doctor").stdout.contains("warn  timer."));
}

#[test]
#[ignore = "needs root and systemd"]
fn uninstall_ends_the_ticks_or_fails_whatever_su_has_left_of_the_variables() {
    let Some(env) = inside_systemd() else { return };
    let timers = || env.sh("systemctl --user list-timers --no-legend 'tickwarden-tw*' | wc -l");
    for su in ["env -u XDG_RUNTIME_DIR", "env -u XDG_RUNTIME_DIR -u XDG_CONFIG_HOME"] {
        installed(&env, SLEEPER);
        env.sh(&format!("{su} tickwarden uninstall"));
        assert_eq!(timers(), "0");
    }
    installed(&env, SLEEPER);
    env.script("bin/systemctl", "echo 'Failed to connect to bus' >&2; exit 1");
    env.run("uninstall").exits(3).says("ticks go on");
    env.remove("bin/systemctl");
    assert_eq!(timers(), "1");
}

#[test]
#[ignore = "needs root"]
fn selinux_is_named_where_it_would_keep_systemd_from_running_the_binary() {
    super::private_mounts();
    let env = Env::new(SLEEPER);
    env.sh(&format!(
        "mount -t tmpfs none /sys/fs; mkdir /sys/fs/selinux; echo 0 >/sys/fs/selinux/enforce; cp {BINARY} ."
    ));
    let warnings = || env.sh("./tickwarden install --systemd --system --dry-run 2>&1");
    assert!(!warnings().contains("SELinux"));
    env.sh("echo 1 >/sys/fs/selinux/enforce");
    assert!(warnings().contains("SELinux does not let systemd run"));
}

#[test]
#[ignore = "needs root and systemd"]
fn a_tasks_end_is_waited_for_while_the_manager_is_slow_and_a_late_unit_does_not_spoil_it() {
    let Some(env) = inside_systemd() else { return };
    let task = "[service.job]\ncommand = 'echo >>runs; until [ -e go ]; do sleep 0.02; done'\ntask = true\n";
    installed(&env, &format!("tick_timeout = '8s'\n{task}"));
    let (manager, pid) = (manager(&env), env.pid("job"));
    let succeeds = || env.tick_until("it is done", || env.status("job")["reason"] == "exited with status 0");
    signal(manager, Signal::SIGSTOP);
    env.write("go", "");
    wait_until("it has ended", || !is_alive(pid));
    env.tick().says("has yet to be recorded");
    signal(manager, Signal::SIGCONT);
    succeeds();

    env.remove("go");
    env.ok("uninstall");
    env.ok("start job");
    let instance = env.status("job")["instance"].as_str().unwrap().to_owned();
    env.sh(&format!(
        "EXIT_CODE=exited EXIT_STATUS=199 tickwarden __ended $HOME/tickwarden.toml $HOME/state {instance}"
    ));
    env.write("go", "");
    succeeds();
    assert_eq!(env.read("runs"), "\n\n");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_shutdown_lets_a_migration_finish_and_a_slow_service_delays_no_stranger() {
    let Some(env) = inside_systemd() else { return };
    write_slow_script(&env);
    env.write("app/file", "");
    let web = "[service.web]\ncommand = ['sleep', '600']\ndepends_on = 'db'\n\
               update = { source = 'app', migrate = 'cd $(dirname $TICKWARDEN_CONFIG); touch began; sleep 2; echo migrated: $(ls *.up) >>stops' }\n";
    let worker = slow_to_stop("worker", "depends_on = 'db'");
    installed(
        &env,
        &[&slow_to_stop("db", ""), &slow_to_stop("slow", "env.SLOW = '5'"), &worker, web].concat(),
    );
    env.ok("update start --detach");
    wait_until("it migrates", || env.exists("began") && env.exists("worker.up") && env.exists("slow.up"));
    shut_down(&env);
    assert_eq!(
        env.read("stops"),
        "migrated: db.up slow.up worker.up\nworker: db.up slow.up\ndb: slow.up\nslow:\n"
    );
}

#[test]
#[ignore = "needs root and systemd"]
fn a_shutdown_ends_a_restart_and_nothing_is_signalled_twice_or_started_again() {
    let Some(env) = inside_systemd() else { return };
    env.write(
        "app.sh",
        "trap 'echo $1 >>signals; ending=1' INT; touch $1.up; until [ -n \"$ending\" -a -e go ]; do sleep 0.02; done",
    );
    let service = |name| {
        format!(
            "[service.{name}]\ncommand = ['bash', 'app.sh', '{name}']\nstop_signal = 'INT'\nstop_timeout = '1m'\n"
        )
    };
    installed(&env, &format!("{}{}depends_on = 'db'", service("db"), service("worker")));
    wait_until("both are up", || env.exists("db.up") && env.exists("worker.up"));
    let manager = manager(&env);
    let mut restart = Spawned::new(env.command("restart db").stdout(Stdio::null()).stderr(Stdio::null()));
    wait_until("the worker is ending", || env.exists("signals"));
    env.sh("systemctl --user exit");
    assert_eq!(eventually("the command gives way", || restart.0.try_wait().unwrap()).code(), Some(3));
    env.tick();
    env.write("go", "");
    wait_until("the manager has ended", || !is_alive(manager));
    assert_eq!((env.read("signals"), env.events("started").len()), ("worker\ndb\n".into(), 2));
    assert!(env.incidents().is_empty());
    env.healthy("worker");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_daemon_that_has_only_its_unit_left_to_tell_whose_it_is_runs_once_and_is_stopped() {
    let Some(env) = inside_systemd() else { return };
    env.configure("[service.a]\ncommand = ['runuser', '-l', 'root', '-c', 'setsid -f sleep 600 >/dev/null 2>&1']\nforking = true");
    env.ok("install");
    // A login leaves the test's folder, and the namespace has no other such process.
    let daemons = || env.sh("pgrep -xf 'sleep 600' || true");
    env.tick_until("the daemon is its main process", || {
        daemons().parse().is_ok_and(|pid: u64| env.status("a")["pid"] == pid)
    });
    env.ok("stop");
    assert!(daemons().is_empty() && env.events("started").len() == 1);
}

#[test]
#[ignore = "needs root and systemd"]
fn a_login_session_that_a_shutdown_would_end_out_of_order_is_told() {
    let Some(env) = inside_systemd() else { return };
    for (command, is_told) in [
        ("su - nobody -c app", true),
        ("exec /sbin/runuser -l nobody", true),
        ("runuser -u nobody app", false),
    ] {
        env.configure(&format!("[service.a]\ncommand = '{command}'"));
        assert_eq!(
            env.ok("install --system --dry-run").stderr.contains("put a into a login session"),
            is_told
        );
    }
    // What PAM and logind do to it.
    env.script(
        "start",
        "exec prlimit --locks=unlimited systemd-run --user --scope --unit=session-c1 sleep 600",
    );
    installed(&env, "[service.a]\ncommand = ['./start']");
    wait_until("it has logged in", || unit_of(&env, env.pid("a")) == "session-c1.scope");
    let doctor = env.run("doctor").says("put a into a login session").says("set `user`");
    assert!(!doctor.stdout.contains("a.unit"));
}
