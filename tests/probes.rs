//! Health probes.

use crate::support::*;

fn web(settings: &str, health: &str) -> Env {
    let port = free_port();
    Env::new(&format!(
        "[service.web]\ncommand = ['puppet']\nport = {port}\nbackoff = '10ms'\n{settings}\n[service.web.health]\n{health}\n"
    ))
}

const HTTP: &str = "http = 'http://127.0.0.1:{port}/health'";

#[test]
fn a_service_that_does_not_answer_is_replaced_after_its_failures() {
    let env = web("", &format!("{HTTP}\ntimeout = '500ms'\nfailures = 2"));
    let pid = env.healthy("web");
    env.write("hang", "");
    env.tick().says("health check got no answer: timed out after 500ms");
    assert_eq!((env.status("web")["state"].as_str(), env.pid("web")), (Some("unhealthy"), pid));
    env.tick().says("started as pid");
    env.remove("hang");
    env.replaced("web", pid);
}

#[test]
fn status_and_body_are_checked() {
    let env = web("", &format!("{HTTP}\nstatus = 200\nbody = 'ok'\nfailures = 100"));
    env.healthy("web");
    env.write("body", "degraded");
    env.run("detect").exits(1).says("a body without \"ok\"");
    env.write("body", "x".repeat(3 << 20) + "ok");
    env.run("detect").exits(1).says("over the limit of 1 MiB");
    env.remove("body");
    env.write("sick", "");
    env.run("detect").exits(1).says("got status 500");
    env.reconfigure("status = 200", "status = [200, 500]");
    env.ok("detect");
}

#[test]
fn a_slow_boot_is_left_alone_inside_the_grace() {
    let env = web("startup_grace = '1h'", &format!("{HTTP}\nfailures = 1"));
    env.write("booting", "");
    env.ticks(6);
    let status = env.status("web");
    assert_eq!((&status["state"], &status["restarts"]), (&json!("starting"), &json!(0)));
    env.remove("booting");
    assert_eq!(env.healthy("web"), status["pid"]);
}

#[test]
fn start_can_wait_for_health() {
    let env = web("startup_grace = '300ms'", HTTP);
    env.write("booting", "");
    env.run("start --wait").exits(1).says("Connection refused");
    env.remove("booting");
    env.reconfigure("300ms", "1m");
    env.ok("restart --wait");
    assert_eq!(env.status("web")["state"], "healthy");
}

#[test]
fn probes_bypass_the_proxy() {
    let (proxy, mut env) = (Server::ok(), web("", HTTP));
    env.variables =
        ["HTTP_PROXY", "http_proxy", "ALL_PROXY"].map(|name| (name.to_owned(), proxy.url.clone())).to_vec();
    env.healthy("web");
    assert!(proxy.received().is_empty());
}

#[test]
fn a_hung_probe_command_fails_at_its_timeout_and_leaves_nothing() {
    let env = web(
        "startup_grace = 0",
        "command = '(setsid sleep 700 &); sleep 701 & sleep 702'\ntimeout = '300ms'",
    );
    env.tick();
    env.tick().says("health check timed out after 300ms");
    assert_eq!(env.processes("sleep 70"), [0; 0]);
}

#[test]
fn the_probe_of_a_killed_tick_is_cleared_away() {
    let env = web("", "command = 'test -e slow && exec sleep 700; true'\ntimeout = '1h'");
    env.healthy("web");
    env.write("slow", "");
    let tick = Spawned::quiet(&mut env.command("tick"));
    wait_until("the probe runs", || {
        !env.processes("sleep 700").is_empty() && env.processes("test -e").is_empty()
    });
    drop(tick);
    env.remove("slow");
    env.configure(&format!("tick_timeout = '500ms'\n{}", env.read("tickwarden.toml")));
    env.tick_until("it is gone", || env.processes("sleep 700").is_empty());
}

#[test]
fn services_are_probed_side_by_side() {
    // Each probe passes only while all the others are running too.
    let service = |n| {
        format!(
            "[service.s{n}]\ncommand = ['sleep', '600']\nhealth = {{ command = './meet', timeout = '30s' }}\n"
        )
    };
    let env = Env::new(&(0..8).map(service).collect::<String>());
    env.script(
        "meet",
        "touch here.$TICKWARDEN_SERVICE; until [ $(ls here.* | wc -l) = 8 ]; do sleep 0.02; done",
    );
    env.ticks(2);
    assert_eq!(env.events("healthy").len(), 8);
}
