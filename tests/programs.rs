//! What real programs need: a stop command, spared descendants, a limit on the CPU, and the same program each time.

use crate::support::*;

/// The work runs under an engine that is no part of the service, as a container does.
fn with_engine(name: &str) -> (Env, Spawned) {
    let env = Env::new(&boxed(name));
    env.script(
        "engine",
        "while :; do for box in *.wanted; do [ -e $box ] && mv $box ${box%.*}.up; done; sleep 0.02; done",
    );
    env.script(
        "client",
        "trap '' TERM; touch $1.wanted; while [ -e $1.wanted ] || [ -e $1.up ]; do sleep 0.02; done",
    );
    let engine = Spawned::quiet(&mut env.program(env.path("engine")));
    env.tick_until("the box is up", || env.exists(&format!("{name}.up")));
    (env, engine)
}

fn boxed(name: &str) -> String {
    format!(
        "[service.box]\ncommand = ['./client', '{name}']\nstop_timeout = '10m'\n\
         stop_command = 'echo {name} $TICKWARDEN_PID >>stops; rm {name}.up'\n"
    )
}

#[test]
fn a_stop_command_ends_what_its_instance_has_started_after_a_stop_a_crash_an_edit_and_a_removal() {
    let (env, _engine) = with_engine("one");
    let first = env.pid("box");
    env.ok("restart").says("stop with its stop command");
    wait_until("it is up again", || env.exists("one.up"));
    env.kill("box");
    env.tick_until("it is restarted", || env.read("stops").lines().count() == 2 && env.exists("one.up"));
    env.configure(&boxed("two"));
    env.tick_until("the edit is applied", || env.exists("two.up"));
    env.configure("# nothing");
    env.tick_until("it is gone", || env.processes("client").is_empty());
    let stops = env.read("stops");
    assert!(stops.starts_with(&format!("one {first}\none\none ")) && stops.lines().count() == 4, "{stops}");
    assert!(!env.exists("one.up") && !env.exists("two.up"));
}

#[test]
fn a_stop_command_that_fails_or_hangs_is_followed_by_the_signal() {
    for (command, warning) in [("echo no such box >&2; exit 1", "no such box"), ("sleep 700", "timed out")] {
        let env = Env::new(&format!(
            "[service.a]\ncommand = ['sleep', '600']\nstop_command = '{command}'\nstop_timeout = 1\n"
        ));
        env.healthy("a");
        env.ok("stop").says(warning);
        assert!(env.processes("sleep").is_empty());
    }
}

#[test]
fn a_spared_descendant_and_all_below_it_outlast_restarts_and_a_removal() {
    let env = Env::new(
        "[service.a]\ncommand = 'test -e once || setsid -f bin/server run.sh; sleep 601 & exec sleep 600'\nspare = 'server'\n",
    );
    env.write("run.sh", "sleep 700 & setsid -f sleep 701; touch once; wait");
    env.sh("ln -s /bin/dash bin/server");
    env.healthy("a");
    wait_until("the server is up", || env.exists("once"));
    let (below, own) = (env.processes("sleep 700"), env.processes("sleep 601"));
    env.ok("restart");
    let second = env.kill("a");
    env.replaced("a", second);
    assert!(!is_alive(own[0]));
    env.configure("# nothing");
    env.tick_until("it is gone", || env.processes("sleep 60").is_empty());
    env.ticks(2);
    assert_eq!((below.len(), env.processes("sleep 700"), env.processes("run.sh").len()), (1, below, 1));
}

#[test]
fn a_family_that_spins_is_restarted_and_its_cpu_time_is_a_metric() {
    let env = Env::new(
        "[service.a]\ncommand = 'test -e spun || (touch spun; while :; do :; done) & exec sleep 600'\n\
         cpu = { max = '1%', max_for = '1s' }\n",
    );
    env.replaced("a", env.healthy("a"));
    assert_eq!(env.events("finding")[0]["kind"], "cpu-limit");
    env.ok("metrics").says("# TYPE tickwarden_service_cpu_seconds_total counter");
}

#[test]
fn without_autostart_a_service_is_well_while_it_waits_for_its_start() {
    let env = Env::new("[service.a]\ncommand = ['sleep', '600']\nautostart = false\n");
    assert_eq!(env.json("status")["verdict"]["level"], "ok");
    env.ok("detect");
    env.ok("start").says("`tickwarden start a` starts it");
    env.tick();
    assert!(env.processes("sleep").is_empty());
    env.ok("start a --wait");
}

#[test]
fn after_install_the_pinned_path_wins_and_another_is_warned_of() {
    let env = Env::new("[service.a]\ncommand = ['tool']\n[service.b]\ncommand = 'exec tool'\n");
    env.script("bin/tool", "echo pinned >>ran; exec sleep 600");
    env.script("venv/tool", "echo other >>ran; exec sleep 600");
    env.install_idle_timer();
    env.healthy("a");
    let path = format!("{}:/usr/bin:/bin", env.path("venv").display());
    for service in ["a", "b"] {
        Ran::of(env.command(&format!("restart {service} --wait")).env("PATH", &path))
            .exits(0)
            .says("venv/tool");
    }
    assert_eq!(env.read("ran"), "pinned\n".repeat(4));
}

#[test]
fn a_program_may_be_under_the_home_in_any_command() {
    let env = Env::new(
        "[service.a]\ncommand = ['~/run', '600']\nhealth.command = ['~/run', '0']\npreflight = ['~/run', '0']\n",
    );
    env.script(&format!("{}/run", env.sh("echo $HOME")), "exec sleep $1");
    env.healthy("a");
}

#[test]
fn reload_reports_a_program_that_exits_on_its_signal_and_charges_no_budget() {
    let env = Env::new(
        "[service.a]\ncommand = ['bin/app', '-c', 'trap \"exit 129\" HUP; touch up; while :; do sleep 0.02; done']\n",
    );
    env.sh("ln -s /bin/dash bin/app");
    let old = env.healthy("a");
    wait_until("it has its trap", || env.exists("up"));
    env.run("reload").exits(1).says("cannot reload a: it died of SIGHUP");
    env.replaced("a", old);
    assert_eq!((&env.status("a")["total_restarts"], env.incidents().len()), (&0.into(), 0));
}

#[test]
fn a_probe_sends_its_headers_and_the_secret_ones_are_never_shown() {
    let server = Server::ok();
    let env = Env::new(&format!(
        "[service.a]\ncommand = 'echo got Zq7plainWx and c00k1eJar for shop.example; exec sleep 600'\n[service.a.health]\n\
         http = '{}'\nheaders = {{ Host = 'shop.example', Authorization = 'Bearer Zq7plainWx', Cookie = 'a=1; id=c00k1eJar' }}\n",
        server.url
    ));
    env.healthy("a");
    let request = &server.received()[0];
    assert_eq!(
        [request.header("host"), request.header("authorization")],
        [Some("shop.example"), Some("Bearer Zq7plainWx")]
    );
    let logs = env.transcript("logs");
    assert!(
        logs.contains("shop.example") && !logs.contains("Zq7plainWx") && !logs.contains("c00k1eJar"),
        "{logs}"
    );
    env.reconfigure("'shop.example',", "\"a\\r\\nX: b\",");
    env.run("tick").exits(2).says("control character");
}
