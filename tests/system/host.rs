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
    // `su -` also clears the variables, and then only the log tells.
    for (su, output) in [("su nobody", ">/dev/null 2>&1"), ("su - nobody", ""), ("runuser -l root", "")] {
        let script = format!("(setsid sleep 600 {output} & echo $! >ROOT/out/pid); exec sleep 700");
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
