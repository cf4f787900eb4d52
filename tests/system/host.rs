//! Other users, a stepping clock and a reboot.

use crate::support::*;

#[test]
#[ignore = "needs root"]
fn a_service_runs_as_its_user_and_a_config_of_another_user_is_refused() {
    let env = Env::new(
        "[service.web]\ncommand = 'echo $(id -un) $USER $(id -G); exec sleep 600'\nuser = 'nobody'\n",
    );
    env.chmod("", 0o755);
    let pid = env.healthy("web");
    wait_until("it has spoken", || env.ok("logs --no-marks").stdout == "nobody nobody 65534\n");
    env.ok("stop");
    assert!(!is_alive(pid));
    env.sh("chown nobody tickwarden.toml");
    env.run("tick").exits(2).says("neither you nor root").says("chown 0");
}

/// Runs tickwarden with the wall clock off by `offset`, and the other clocks as they are.
pub fn with_clock(env: &Env, offset: &str, arguments: &str) -> Ran {
    let mut command = env.program("faketime");
    Ran::of(
        command
            .env("NO_FAKE_STAT", "1")
            .args(["--exclude-monotonic", "-f", offset])
            .arg(&env.binary)
            .args(arguments.split(' ')),
    )
}

#[test]
#[ignore = "needs faketime"]
fn a_step_of_the_wall_clock_causes_no_duplicate_kill_or_longer_wait() {
    for offset in ["+1h", "-1h"] {
        let env = Env::new(
            "[service.bot]\ncommand = 'tickwarden heartbeat write; exec sleep 600'\nheartbeat = { file = 'beat', max_age = '10m' }\n\
             [service.web]\ncommand = ['sleep', '700']\nbackoff = '500ms'\n",
        );
        let pid = env.healthy("bot");
        for _ in 0..2 {
            env.kill("web");
            env.tick();
        }
        wait_until("the backoff ends", || {
            with_clock(&env, offset, "tick").exits(0).code.is_some() && env.status("web")["pid"].is_i64()
        });
        assert_eq!((env.processes("sleep 600"), env.processes("sleep 700").len()), (vec![pid], 1));
    }
}

/// Kills the test's processes and gives the kernel another boot id, in a private mount namespace.
pub fn reboot(env: &Env) {
    wait_until("all is dead", || {
        env.processes("").into_iter().map(|pid| signal(pid, Signal::SIGKILL)).count() == 0
    });
    env.sh("id=$(mktemp -p .); cat /proc/sys/kernel/random/uuid >$id; mount --bind $id /proc/sys/kernel/random/boot_id");
}

#[test]
#[ignore = "needs root"]
fn a_reboot_is_no_crash_and_a_stop_outlasts_it() {
    super::private_mounts();
    let env = Env::new("[service.a]\ncommand = ['sleep', '600']\n[service.b]\ncommand = ['sleep', '700']\n");
    env.tick();
    env.ok("stop b");
    reboot(&env);
    env.tick().says("a: start (the machine rebooted)");
    assert!(env.incidents().is_empty() && env.status("b")["state"] == "stopped");
}

#[test]
#[ignore = "needs root"]
fn a_daemon_that_su_has_started_is_stopped_with_its_service() {
    // `su -` also clears the variables. Then the log tells, or the timer slack unless the daemon has set its own.
    let (silent, own_slack) =
        ("setsid sleep 600 >/dev/null 2>&1", "echo 50000 >/proc/self/timerslack_ns; setsid sleep 600");
    for (su, daemon) in [
        ("su nobody", silent),
        ("su - nobody", own_slack),
        ("runuser -l root", own_slack),
        ("su - nobody", silent),
        ("runuser -l root", silent),
    ] {
        let script = format!("({daemon} & echo $! >ROOT/out/pid); exec sleep 700");
        let env = Env::new("");
        env.sh("mkdir -m 777 out; chmod 755 .");
        let script = script.replace("ROOT", env.root.to_str().unwrap());
        env.configure(&format!("[service.a]\ncommand = \"exec {su} -s /bin/sh -c '{script}'\"\n"));
        env.healthy("a");
        let daemon: i32 = eventually("it runs", || env.read("out/pid").trim().parse().ok());
        let stranger = Spawned::new(env.program("sh").args(["-c", "exec sleep 800 >>state/logs/a.log"]));
        wait_until("a stranger has the log open", || !env.processes("sleep 800").is_empty());
        env.ok("stop");
        let has_survived = is_alive(daemon);
        if has_survived {
            signal(daemon, Signal::SIGKILL);
        }
        assert!(!has_survived && is_alive(stranger.pid()), "{su}");
    }
}

#[test]
#[ignore = "needs root"]
fn two_silent_daemons_behind_a_login_are_told_apart_and_each_runs_once() {
    let env = Env::new("");
    env.chmod("", 0o755);
    let service = |name, seconds| {
        let script = format!("cd {}; setsid -f sleep {seconds} >/dev/null 2>&1", env.root.display());
        format!(
            "[service.{name}]\ncommand = ['su', '-', 'nobody', '-s', '/bin/sh', '-c', '{script}']\nforking = true\n"
        )
    };
    env.configure(&[service("a", 600), service("b", 700)].concat());
    env.tick_until("the daemons are the main processes", || {
        [("a", "sleep 600"), ("b", "sleep 700")]
            .iter()
            .all(|(name, daemon)| json!(env.processes(daemon)) == json!([env.status(name)["pid"]]))
    });
    env.ok("stop a");
    assert_eq!((env.processes("sleep 600").len(), env.processes("sleep 700").len()), (0, 1));
    assert_eq!(env.events("started").len(), 2);
}

#[test]
#[ignore = "needs root and make"]
fn a_build_that_a_power_cut_has_ended_does_not_keep_its_empty_files() {
    super::private_mounts();
    let env = Env::new(
        "[service.a]\ncwd = 'app'\n[service.a.mode.built]\nbuild = 'make'\ncommand = ['sh', 'built']\n",
    );
    env.write("app/source", "exec sleep 600");
    env.write(
        "app/Makefile",
        "all: built\n\tif mkdir ../began; then sleep 700; fi\nbuilt: source\n\tcp source built\n",
    );
    env.sh("cd app; touch -d 2001-01-01 source old");
    env.tick_until("it builds", || env.exists("began"));
    reboot(&env);
    // The uptime goes on, so the notes and the files are moved to before it began.
    env.sh(r#"sed -i 's/"secs_since_epoch":[0-9]*/"secs_since_epoch":1100000000/' state/run/*.unfinished"#);
    env.sh("cd app; : >built; touch -d 2010-01-01 built; touch fresh");
    env.healthy("a");
    assert_eq!(env.read("app/built"), "exec sleep 600");
    assert_eq!(env.sh("find app -type f ! -newermt 2000-01-01"), "");
    assert!(env.incidents().is_empty());
}

#[test]
#[ignore = "needs root"]
fn a_program_behind_su_gets_its_own_stop_signal_and_its_time() {
    for su in [
        "su - nobody -s /bin/bash -c 'APP'",
        "su nobody -s /bin/dash -c 'APP; true'",
        "exec runuser -u nobody -- APP",
    ] {
        let env = Env::new("");
        env.sh("mkdir -m 777 out; chmod 755 .; ln -s /bin/bash bin/app");
        // The work is the fault: longer than `su` waits.
        env.write("app.sh", "cd ${0%/*}/out; trap 'echo TERM >>got' TERM; trap 'echo INT >>got; sleep 3; echo done >>got; exit' INT; touch up; while :; do sleep 0.05; done");
        let command = su.replace("APP", &format!("{0}/bin/app {0}/app.sh", env.root.display()));
        env.configure(&format!(
            "[service.a]\ncommand = \"{command}\"\nstop_signal = 'INT'\nstop_timeout = '10m'\n"
        ));
        env.tick_until("it is up", || env.exists("out/up"));
        env.ok("stop");
        assert_eq!((env.read("out/got").as_str(), env.processes("app.sh")), ("INT\ndone\n", vec![]), "{su}");
    }
}
