//! Knowing which processes are ours.

use std::net::TcpListener;

use crate::support::*;

#[test]
fn a_stranger_with_the_recorded_pid_is_neither_adopted_nor_signalled() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']\n");
    env.tick();
    env.kill("web");
    // The same command line, in a session of its own, with a child.
    let stranger = Spawned::new(env.program("setsid").args(["sh", "-c", "sleep 700 & exec sleep 600"]));
    wait_until("the stranger is up", || env.processes("sleep").len() == 2);
    env.edit_state(|state| {
        let leader = &mut state["copies"]["web"]["run"]["running"]["leader"];
        (leader["pid"], leader["start"]) = (stranger.pid().into(), 1.into());
    });
    assert_ne!(env.healthy("web"), stranger.pid());
    env.ok("stop");
    assert!(is_alive(stranger.pid()) && env.processes("sleep").len() == 2);
}

#[test]
fn a_zombie_is_down_and_nothing_waits_for_it() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']\nstop_timeout = '1h'\n");
    let _reaper = Spawned::quiet(env.program(puppet()).args(["reaper", BINARY, "tick"]));
    wait_until("it runs", || !env.events("started").is_empty());
    let zombie = env.kill("web");
    env.ok("recover").says("started as pid");
    assert_eq!(state_of(zombie), Some('Z'));
}

#[test]
fn a_wrappers_orphan_is_gone_before_the_next_start() {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'puppet & wait'\nport = {port}\nhealth = {{ tcp = '{{port}}' }}\n"
    ));
    env.healthy("web");
    let (wrapper, orphan) = (env.status("web")["main_process"].as_i64().unwrap() as i32, env.pid("web"));
    signal(wrapper, Signal::SIGKILL);
    wait_until("the wrapper is dead", || !is_alive(wrapper));
    assert!(listens(port));
    env.replaced("web", orphan);
    assert!(!is_alive(orphan) && env.events("start").len() == 2);
}

#[test]
fn a_leftover_of_an_earlier_instance_is_stopped_and_the_port_stays_the_present_ones() {
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'echo $TICKWARDEN_INSTANCE >mark; exec puppet'\nport = {}\n\
         health = {{ tcp = '{{port}}' }}\nstop_timeout = '1s'\n",
        free_port()
    ));
    env.healthy("web");
    let mark = u64::from_str_radix(env.read("mark").trim(), 16).unwrap();
    env.ok("restart web");
    let pid = env.healthy("web");
    // It ignores the signal, so that its stop lasts for several looks.
    let (limit, script) = (format!("--locks={mark}:"), "trap '' TERM; touch deaf; exec sleep 700");
    let leftover = Spawned::quiet(env.program("prlimit").args([&limit, "sh", "-c", script]));
    wait_until("it is there", || env.exists("deaf"));
    env.tick_until("it is gone", || !is_alive(leftover.pid()));
    assert_eq!((env.healthy("web"), env.incidents()), (pid, vec![]));
}

/// With that limit lowered, marks are read from the environment, as on macOS. `env -i` hides it, as macOS does
/// for Apple's own programs.
#[test]
fn processes_that_show_no_mark_are_stopped_with_their_session() {
    let env = Env::new(
        "[service.web]\ncommand = ['env', '-i', 'sh', '-c', 'sleep 601 & wait']\n\
         health = { command = \"exec env -i sh -c '(sleep 602 & echo $! >probed); sleep 603'\", timeout = '1s', failures = 9 }\n",
    );
    let run = |command| Ran::of(env.program("prlimit").args(["--locks=1000", BINARY, command])).exits(0).code;
    let alive_in = |file: &str| env.read(file).trim().parse().is_ok_and(is_alive);
    wait_until("a probe has timed out", || run("tick").is_some() && env.exists("probed"));
    assert!(!alive_in("probed"));

    let wrapper = env.status("web")["main_process"].as_i64().unwrap() as i32;
    env.sh(&format!("cat /proc/{wrapper}/task/{wrapper}/children >orphan"));
    assert!(alive_in("orphan"));
    signal(wrapper, Signal::SIGKILL);
    wait_until("the orphan is stopped", || run("tick").is_some() && !alive_in("orphan"));
    run("stop");
}

#[test]
fn a_frozen_child_under_a_shell_is_a_frozen_service() {
    let env = Env::new("[service.web]\ncommand = 'puppet; exit 1'\n");
    let shell = env.healthy("web");
    let child = eventually("the child runs", || {
        env.processes("puppet").into_iter().find(|pid| !env.processes("exit 1").contains(pid))
    });
    signal(child, Signal::SIGSTOP);
    env.replaced("web", shell);
    assert!(!is_alive(child));
}

#[test]
fn a_stranger_on_the_port_is_reported_and_left_alone() {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['puppet']\nport = {port}\nhealth = {{ tcp = '{{port}}' }}\n"
    ));
    let stranger = Spawned::new(env.program(puppet()).env("PORT", port.to_string()));
    wait_until("the stranger listens", || listens(port));
    env.ticks(3);
    assert_eq!(env.run("detect --json").exits(1).json()["findings"][0]["kind"], "port-conflict");
    env.run("start web")
        .exits(1)
        .says(&format!("port {port} is held by puppet (pid {})", stranger.pid()))
        .says("tickwarden.toml:3");
    assert_eq!(env.processes("puppet"), [stranger.pid()]);
    drop(stranger);
    env.healthy("web");
}

#[test]
fn a_stranger_who_answers_the_probe_does_not_make_the_service_healthy() {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['sleep', '600']\nport = {port}\nhealth = {{ tcp = '{{port}}' }}\n"
    ));
    env.tick();
    let _stranger = TcpListener::bind(("127.0.0.1", port)).unwrap();
    env.ticks(3);
    assert_eq!(env.status("web")["state"], "unhealthy");
    assert!(env.events("healthy").is_empty());
}

#[test]
fn two_configs_with_the_same_names_keep_apart() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']\n");
    env.write("other/tickwarden.toml", "[service.web]\ncommand = ['sleep', '700']\n");
    let run = |arguments| Ran::of(env.command(arguments).env_remove("TICKWARDEN_STATE_DIR")).exits(0);
    run("tick");
    run("tick --config other");
    run("stop");
    assert_eq!((env.processes("sleep 600").len(), env.processes("sleep 700").len()), (0, 1));

    env.tick();
    env.run("tick --config other").exits(2).says("give each config a state directory of its own");
}
