//! A real systemd timer.

use std::process::Command;

use crate::install::AWKWARD;
use crate::support::*;

/// Runs the calling test again inside a private systemd. Only that inner run gets an environment.
pub fn inside_systemd() -> Option<Env> {
    let Ok(runtime) = std::env::var("PRIVATE_SYSTEMD").and_then(|_| std::env::var("XDG_RUNTIME_DIR")) else {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/private-systemd"));
        command.arg(std::env::current_exe().unwrap()).args([
            "--ignored",
            "--exact",
            std::thread::current().name().unwrap(),
        ]);
        Ran::of(&mut command).exits(0).says("1 passed");
        return None;
    };
    let mut env = Env::new("");
    let units = format!("{}/.config", std::env::var("HOME").unwrap());
    env.variables = vec![("XDG_RUNTIME_DIR".into(), runtime), ("XDG_CONFIG_HOME".into(), units)];
    Some(env)
}

#[test]
#[ignore = "needs root and systemd"]
fn a_timer_restarts_a_service_that_outlives_the_tick_with_no_left_over_warning() {
    let Some(mut env) = inside_systemd() else { return };
    let config = format!("{AWKWARD}/tickwarden.toml");
    env.write(&config, "interval = '200ms'\n[service.web]\ncommand = ['sleep', '600']\n[service.job]\ncommand = 'sleep 700'\nrecord_exit = true\npreflight = 'true'\n");
    env.variables.push(("TICKWARDEN_CONFIG".into(), env.path(&config).display().to_string()));
    // From an awkward place too, since systemd has other rules for the program than for its arguments.
    let binary = env.path(AWKWARD).join("tickwarden");
    Ran::of(env.program("cp").arg(BINARY).arg(&binary)).exits(0);
    Ran::of(env.program(&binary).arg("install")).exits(0).says("installed: systemd runs a tick every 200ms");
    Ran::of(env.program(&binary).arg("install")).exits(0).says("already installed");

    wait_until("both run", || env.events("started").len() == 2);
    let first = env.kill("web");
    let second = eventually("it is back", || {
        env.status("web")["pid"].as_i64().map(|pid| pid as i32).filter(|&pid| pid != first)
    });
    let mut ticks = std::collections::BTreeSet::new();
    wait_until("ten more ticks have run", || {
        ticks.insert(env.json("status")["last_tick_at"].to_string()) && ticks.len() > 10
    });
    assert!(is_alive(second) && env.sh(&format!("cat /proc/{second}/cgroup")).contains("/tickwarden-web-"));
    let complaints = || env.sh("grep -E 'left-over|remains running' /run/manager.log || true");
    // A unit that does leave a process behind shows that such a warning would be seen.
    env.write(
        &format!("{}/.config/systemd/user/litter.service", std::env::var("HOME").unwrap()),
        "[Service]\nType=oneshot\nKillMode=process\nLogLevelMax=notice\nExecStart=/bin/sh -c 'sleep 60 &'\n",
    );
    env.sh("systemctl --user daemon-reload; systemctl --user start litter; systemctl --user start litter");
    wait_until("systemd complains of that one", || !complaints().is_empty());
    assert!(complaints().lines().all(|entry| entry.contains("litter.service")), "{}", complaints());

    // The timer runs another binary than this one, which the doctor mends.
    env.run("doctor").exits(1).says("FAIL  timer.installed");
    env.run("doctor --fix").says("ok    timer.installed").says("ok    timer.enabled");
    env.ok("uninstall");
    assert_eq!(env.sh("systemctl --user list-timers --all --no-legend | grep tickwarden || true; ls $XDG_CONFIG_HOME/systemd/user | grep tickwarden || true"), "");
    assert!(is_alive(second));
}

#[test]
#[ignore = "needs root and systemd"]
fn the_ready_made_units_tick() {
    let Some(env) = inside_systemd() else { return };
    let (units, home) =
        (concat!(env!("CARGO_MANIFEST_DIR"), "/systemd-timers/user"), std::env::var("HOME").unwrap());
    env.write(
        &format!("{home}/.config/tickwarden/tickwarden.toml"),
        "[service.web]\ncommand = 'touch ~/ran; exec sleep 600'\n",
    );
    env.sh(&format!(
        "cd $XDG_CONFIG_HOME; mkdir -p systemd/user; cp {units}/* systemd/user; sed -i 's|/usr/bin/tickwarden|{BINARY}|' systemd/user/*.service
         systemctl --user daemon-reload; systemctl --user enable --now tickwarden.timer"
    ));
    wait_until("the service runs", || env.exists(&format!("{home}/ran")));
}

#[test]
#[ignore = "needs root and systemd"]
fn a_unit_is_supervised_through_systemctl() {
    let Some(env) = inside_systemd() else { return };
    env.write(
        &format!("{}/.config/systemd/user/bot.service", std::env::var("HOME").unwrap()),
        "[Service]\nExecStart=/bin/sleep 600\n",
    );
    env.sh("systemctl --user daemon-reload");
    env.configure("[service]\nbot = { external = { user_unit = 'bot' }, backoff = '1ms' }\ntypo = { external = { user_unit = 'bto' } }");
    for harm in [Signal::SIGKILL, Signal::SIGSTOP] {
        let pid = env.healthy("bot");
        signal(pid, harm);
        assert_eq!(
            env.replaced("bot", pid).to_string(),
            env.sh("systemctl --user show bot --value -p MainPID")
        );
    }
    env.ok("status").says("there is no unit bto");
    env.ok("stop bot");
    assert_eq!(env.sh("systemctl --user is-active bot || true"), "inactive");
}

/// With the default interval, so that what is quick is no tick's doing.
pub fn installed(env: &Env, config: &str) {
    env.configure(&format!("interval = '1h'\n{config}"));
    env.ok("install");
    wait_until("the first tick has ended", || env.json("status")["last_tick_at"].is_string());
}

pub fn successor(env: &Env, service: &str, old: i32) -> i32 {
    eventually("it is back", || {
        env.status(service)["pid"].as_i64().map(|pid| pid as i32).filter(|&pid| pid != old)
    })
}

pub fn unit_of(env: &Env, pid: i32) -> String {
    env.sh(&format!("basename $(grep ^0:: /proc/{pid}/cgroup)"))
}

#[test]
#[ignore = "needs root and systemd"]
fn systemd_names_each_end_and_sets_off_recovery_with_nothing_resident() {
    let Some(mut env) = inside_systemd() else { return };
    let (config, binary) = (format!("{AWKWARD}/tickwarden.toml"), env.path(AWKWARD).join("tickwarden"));
    env.write(
        &config,
        "interval = '1h'\n[service.web]\ncommand = 'trap \"exit 7\" USR1; sleep 600 & wait'\nbackoff = '200ms'\nenv.API_TOKEN = 'hunter2-token'",
    );
    Ran::of(env.program("cp").arg(BINARY).arg(&binary)).exits(0);
    env.variables.push(("TICKWARDEN_CONFIG".into(), env.path(&config).display().to_string()));
    env.binary = binary;
    env.ok("install");
    let mut pid = successor(&env, "web", 0);
    for (harm, cause) in [
        (Signal::SIGKILL, "was killed by SIGKILL"),
        (Signal::SIGUSR1, "exited with status 7"),
        (Signal::SIGHUP, "was killed by SIGHUP"),
    ] {
        wait_until("it has a child", || env.processes("sleep 600").len() == 2);
        signal(pid, harm);
        pid = successor(&env, "web", pid);
        env.ok("status").says(cause);
        env.ok("events").says(cause);
    }
    // From a shell too, and with the shell's variables.
    env.variables.push(("TMPDIR".into(), "/var/tmp".into()));
    env.ok("restart web");
    let (pid, is_ours) = (env.pid("web"), |pid: &str| pid != std::process::id().to_string());
    let unit = unit_of(&env, pid);
    let properties = env.sh(&format!("systemctl --user show {unit}"));
    assert!(unit.starts_with("tickwarden-web-") && unit.ends_with(".service"), "{unit}");
    assert!(properties.contains("OOMPolicy=continue") && !properties.contains("hunter2"), "{properties}");
    let variables = env.sh(&format!("tr '\\0' ' ' </proc/{pid}/environ"));
    assert!(
        variables.contains("hunter2")
            && variables.contains("TMPDIR=/var/tmp")
            && !variables.contains("INVOCATION_ID")
    );
    wait_until("nothing of tickwarden's runs", || {
        !env.sh("pidof tickwarden || true").split_whitespace().any(is_ours)
    });
}

#[test]
#[ignore = "needs root and systemd"]
fn a_stop_by_systemd_reaches_the_whole_family_and_wakes_nothing() {
    let Some(env) = inside_systemd() else { return };
    env.write("child", "trap 'touch farewell; exit' INT; touch up; while :; do sleep 0.02; done");
    installed(&env, "[service.web]\ncommand = 'sh child; true'\nstop_signal = 'INT'");
    wait_until("it has set its trap", || env.exists("up"));
    env.sh(&format!("systemctl --user stop {}", unit_of(&env, env.pid("web"))));
    assert!(env.exists("farewell") && env.processes("child").is_empty() && env.events("started").len() == 1);
    env.healthy("web");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_service_starts_as_ever_if_the_manager_is_out_of_reach_and_one_that_runs_is_left_alone() {
    let Some(env) = inside_systemd() else { return };
    env.configure("[service.web]\ncommand = ['puppet']");
    let before = env.healthy("web");
    installed(&env, "[service.web]\ncommand = ['puppet']");
    assert_eq!(env.healthy("web"), before);
    env.run("doctor").says("it was started before the timer was installed");
    env.sh("rm $XDG_RUNTIME_DIR/systemd/private");
    env.ok("restart web").says("without a unit: systemd could not be reached");
    assert!(
        !unit_of(&env, env.healthy("web")).starts_with("tickwarden") && env.processes("puppet").len() == 1
    );
}

#[test]
#[ignore = "needs root and systemd"]
fn a_wakeup_pages_at_once_with_the_timers_own_variables() {
    let Some(env) = inside_systemd() else { return };
    let hook = Server::ok();
    env.write("secrets", format!("HOOK_URL={}\n", hook.url));
    let config = "[alert.ops]\nkind = 'webhook'\nurl_env = 'HOOK_URL'\n[service.web]\ncommand = ['puppet']\nmax_restarts = 0";
    installed(&env, config);
    env.sh("cd $XDG_CONFIG_HOME/systemd/user; unit=$(ls tickwarden-*.service); mkdir $unit.d
            printf '[Service]\\nEnvironmentFile=%s\\n' $HOME/secrets >$unit.d/override.conf; systemctl --user daemon-reload");
    signal(env.pid("web"), Signal::SIGKILL);
    wait_until("a person is told", || hook.alerts() == ["opened web"]);
    assert!(hook.last_text().contains("was killed by SIGKILL"));
}

#[test]
#[ignore = "needs root and systemd"]
fn a_stop_by_systemctl_signals_once_and_costs_no_budget() {
    let Some(env) = inside_systemd() else { return };
    env.sh("ln -s /bin/dash bin/app");
    env.write("app.sh", "trap 'echo TERM >>got; ending=1' TERM; touch up\nuntil [ \"$ending\" ] && [ -e go ]; do sleep 0.02; done");
    installed(&env, "[service.a]\ncommand = './bin/app app.sh | cat'\nstop_timeout = '10m'\n");
    wait_until("it is up", || env.exists("up"));
    let pid = env.pid("a");
    env.sh(&format!("systemctl --user stop --no-block {}", unit_of(&env, pid)));
    wait_until("it has the signal", || env.exists("got"));
    env.ticks(2);
    env.write("go", "");
    env.replaced("a", pid);
    assert_eq!((env.read("got").as_str(), &env.status("a")["restarts"]), ("TERM\n", &json!(0)));
}
