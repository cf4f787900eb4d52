//! `listen`: a socket that outlives the service's processes.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use crate::support::*;

pub fn visitors(port: u16) -> Traffic {
    let traffic = Traffic::to(port, Duration::from_millis(5));
    wait_until("a request has been made", || traffic.so_far().requests > 0);
    traffic
}

/// A process that is killed may take the request that it has accepted with it.
#[track_caller]
pub fn assert_none_lost(traffic: Traffic, kills: usize) -> Vec<String> {
    let before = traffic.so_far().requests;
    wait_until("more requests have been made", || traffic.so_far().requests > before + 1);
    let tally = traffic.end();
    assert!(tally.refused == 0 && tally.failed <= kills, "{tally:?}");
    tally.bodies
}

fn site(settings: &str) -> (Env, u16) {
    let port = free_port();
    let config = format!(
        "[service.web]\ncommand = ['puppet']\nlisten = '127.0.0.1:{port}'\nbackoff = '1ms'\n{settings}\n"
    );
    (Env::new(&config), port)
}

fn over_unix(env: &Env, name: &str) -> Option<String> {
    let (mut stream, mut answer) = (UnixStream::connect(env.path(name)).ok()?, String::new());
    stream.write_all(b"GET / HTTP/1.0\r\n\r\n").and_then(|()| stream.read_to_string(&mut answer)).ok()?;
    Some(answer.split_once("\r\n\r\n")?.1.into())
}

fn holder(env: &Env) -> i32 {
    let holders = env.processes("__hold");
    assert_eq!(holders.len(), 1);
    holders[0]
}

#[test]
fn crashes_and_restarts_refuse_no_connection_and_a_stop_closes_the_port() {
    for settings in ["", "record_exit = true"] {
        let (env, port) = site(settings);
        env.healthy("web");
        let traffic = visitors(port);
        env.replaced("web", env.kill("web"));
        env.ok("restart --wait");
        env.ok("restart --rolling");
        assert_none_lost(traffic, 1);
        assert_eq!(env.status("web")["port"], port);
        env.ok("show web").says("held by tickwarden's holder").says("(accepting)");

        env.ok("stop");
        assert!(!listens(port) && env.processes("__hold").is_empty());
        env.ok("start --wait");
        env.ok("remove web");
        assert!(!listens(port) && env.processes("__hold").is_empty());
    }
}

#[test]
fn an_open_socket_is_no_sign_of_health_and_giving_up_closes_it() {
    let (env, port) = site("startup_grace = '1s'\nmax_restarts = 0");
    env.reconfigure("['puppet']", "'cd . && sleep 600; true'");
    env.run("doctor").says("write `exec` in front");
    let status = env.reach("web", "gave_up");
    assert!(status["reason"].as_str().unwrap().contains("does not accept connections"), "{status}");
    assert!(status["reason"].as_str().unwrap().contains("write `exec` in front"), "{status}");
    assert!(env.events("healthy").is_empty() && !listens(port));
}

#[test]
fn a_tcp_probe_fails_when_the_program_has_stopped_accepting() {
    let (env, _) = site("health = { tcp = '{port}', timeout = '500ms', failures = 1000 }");
    env.healthy("web");
    env.write("hang", "");
    assert!(env.reach("web", "unhealthy")["reason"].as_str().unwrap().contains("was not accepted"));
}

#[test]
fn each_copy_is_probed_by_itself_even_through_the_shared_address() {
    let (env, port) =
        site("instances = 2\nrestart = 'never'\nhealth = { http = 'http://localhost:PORT/', failures = 1 }");
    env.reconfigure("PORT", &port.to_string());
    env.reconfigure("['puppet']", "'mkdir -p $TICKWARDEN_INDEX; cd $TICKWARDEN_INDEX; exec puppet'");
    env.ok("start --wait");
    env.write("1/sick", "");
    env.reach("web.1", "unhealthy");
    env.ticks(5);
    assert_eq!(
        (&env.status("web.0")["state"], &env.status("web.1")["state"]),
        (&json!("healthy"), &json!("unhealthy"))
    );
    env.ok("stop web.1");
    assert_eq!(get(port).unwrap(), "ok");
}

#[test]
fn a_program_that_serves_only_the_first_socket_is_probed_through_that() {
    let (env, port) = site("health.http = 'http://127.0.0.1:{port}/'");
    env.write("first-only", "");
    env.healthy("web");
    env.ok("show web").says("probes go to the shared one");
    let traffic = visitors(port);
    env.ok("restart --rolling");
    assert_none_lost(traffic, 0);
}

#[test]
fn a_bad_edit_takes_no_traffic_and_a_good_one_loses_none() {
    let (env, port) = site("cwd = 'one'\nstartup_grace = '3s'\nhealth.http = 'http://127.0.0.1:{port}/'");
    ["one/body", "bad/body", "bad/sick", "two/body"].iter().for_each(|file| env.write(file, &file[..3]));
    let (first, traffic) = (env.healthy("web"), visitors(port));
    env.reconfigure("'one'", "'bad'");
    env.tick_until("the edit has failed", || env.status("web")["reason"].to_string().contains("have failed"));
    assert_eq!(env.pid("web"), first);
    env.reconfigure("'bad'", "'two'");
    env.tick_until("the old one is gone", || !is_alive(first));
    assert_eq!(assert_none_lost(traffic, 0), ["one", "two"]);
}

fn release(env: &Env, name: &str) {
    env.write("app/body", name);
    commit(env, "app", name);
}

const UPDATE: &str = "[service.web.update]\nsource = 'app'\nvalidate_for = '200ms'\nmin_interval = 0\nreserve = 0\n\
                      smoke = 'echo $PORT >>$HOME/smoked; ! grep -q bad body'\n";

#[test]
fn an_update_of_copies_needs_no_proxy_and_a_release_that_fails_smoke_gets_no_request() {
    for cold in ["", "migrate = 'true'"] {
        let (env, port) = site(&format!("instances = 2\n{UPDATE}{cold}"));
        release(&env, "one");
        env.ok("update start");
        let traffic = visitors(port);
        release(&env, "bad");
        env.run("update start").exits(1).says("smoke exited with status 1");
        release(&env, "two");
        env.ok("update start");
        env.ok("update rollback");
        assert_eq!(assert_none_lost(traffic, 0), ["one", "two"]);
        assert!(env.read("smoked").lines().all(|it| it != port.to_string()));
        wait_until("two are left", || env.processes("puppet").len() == 2);
    }
}

#[test]
fn a_kill_at_any_step_of_a_rolling_restart_leaves_one_process_and_an_open_port() {
    let (env, port) = site("health.http = 'http://127.0.0.1:{port}/'");
    env.healthy("web");
    let traffic = visitors(port);
    for step in 1.. {
        let ran = Ran::of(env.command("restart --rolling").env("TICKWARDEN_DIE_AT", (step * 3).to_string()));
        env.tick_until("it has ended", || {
            let status = env.status("web");
            status["state"] == "healthy" && status["reason"].is_null() && env.processes("puppet").len() == 1
        });
        if ran.code.is_some() {
            assert_killed_at_least(3, step);
            break;
        }
    }
    assert_none_lost(traffic, 0);
}

#[test]
fn losing_the_holder_or_the_state_stops_no_service() {
    let (env, port) = site("instances = 2");
    env.ok("start --wait");
    let (second, traffic) = (env.pid("web.1"), visitors(port));
    for blow in [Signal::SIGKILL, Signal::SIGSTOP] {
        let lost = holder(&env);
        signal(lost, blow);
        env.replaced("web.0", env.kill("web.0"));
        assert_ne!(holder(&env), lost);
    }
    std::fs::remove_dir_all(env.path("state")).unwrap();
    env.healthy("web.0");
    env.replaced("web.0", env.kill("web.0"));
    assert_eq!(env.healthy("web.1"), second);
    assert_none_lost(traffic, 3);
    env.ok("stop");
    assert!(!listens(port) && env.processes("__hold").is_empty());
}

#[test]
fn a_stranger_on_the_port_is_named_and_waited_for() {
    let (env, port) = site("");
    let stranger = TcpListener::bind(("127.0.0.1", port)).unwrap();
    env.run("start").exits(1).says(&format!("(pid {})", std::process::id())).says("change `listen`");
    env.run("doctor").exits(1).says("FAIL  web.listen");
    drop(stranger);
    env.healthy("web");
    env.reconfigure("127.0.0.1", "192.0.2.1");
    env.tick_until("the edit is held", || {
        env.status("web")["reason"].to_string().contains("does not have that address")
    });
    assert!(get(port).is_some());
}

#[test]
fn an_edit_can_change_the_address_or_go_between_port_and_listen() {
    let (env, port) = site("");
    let (mut pid, listen) = (env.healthy("web"), format!("listen = '0.0.0.0:{port}'"));
    let traffic = visitors(port);
    env.reconfigure(&format!("listen = '127.0.0.1:{port}'"), &listen);
    env.tick_until("the old one is gone", || !is_alive(pid) && env.processes("__hold").len() == 1);
    assert_eq!(traffic.end().refused, 0);
    for (from, to) in [(&listen, &format!("port = {port}")), (&format!("port = {port}"), &listen)] {
        pid = env.pid("web");
        env.reconfigure(from, to);
        env.replaced("web", pid);
        wait_until("it serves", || get(port).is_some());
    }
    assert!(env.incidents().iter().all(|it| !it["closed_at"].is_null()));
}

#[test]
fn a_unix_socket_has_its_mode_and_only_our_own_stale_one_is_removed() {
    let env = Env::new(
        "[service.web]\ncommand = ['puppet']\nlisten = 'run/web.sock'\nlisten_mode = '640'\nbackoff = '1ms'\n\
         health.http = 'http://localhost/'",
    );
    env.write("run/web.sock", "precious");
    env.run("start").exits(1).says("a file that tickwarden did not make");
    assert_eq!(env.read("run/web.sock"), "precious");
    env.remove("run/web.sock");
    drop(UnixListener::bind(env.path("run/web.sock")).unwrap());
    env.run("start").exits(1).says("a socket that tickwarden did not make");
    env.remove("run/web.sock");

    let first = env.healthy("web");
    assert_eq!((over_unix(&env, "run/web.sock").unwrap().as_str(), env.mode("run/web.sock")), ("ok", 0o640));
    // As after a power cut.
    signal(holder(&env), Signal::SIGKILL);
    let second = env.replaced("web", env.kill("web"));
    assert!(second != first && over_unix(&env, "run/web.sock").is_some());
    // As by a cleaner of temporary files. Its probe would go on passing.
    env.remove("run/web.sock");
    env.replaced("web", second);
    assert!(over_unix(&env, "run/web.sock").is_some());

    env.ok("stop");
    assert_eq!(env.sh("ls run"), "");
    env.ok("start --wait");
    env.remove("run/web.sock");
    env.write("run/web.sock", "precious");
    env.ok("stop");
    assert_eq!(env.read("run/web.sock"), "precious");
}

#[test]
fn add_takes_listen() {
    let (env, port) = (Env::new(""), free_port());
    env.ok(&format!("add web --listen 127.0.0.1:{port} --health / -- puppet")).says("healthy");
    assert!(
        env.read("tickwarden.toml").contains(&format!("listen = \"127.0.0.1:{port}\""))
            && get(port).is_some()
    );
    env.run("add other --listen 8080 -- puppet").exits(2).says("0.0.0.0:8080");
}

#[test]
fn settings_that_do_not_go_with_listen_are_refused() {
    let refusals = [
        ("listen = 80", "an IP address with a port"),
        ("listen = '[::]:80'\nport = 80", "only one of `listen` and `port`"),
        ("listen = '[::]:80'\nforking = true", "remove `forking`"),
        ("listen = '[::]:80'\nlisten_mode = '660'", "the path of a Unix socket"),
        ("listen = 'a.sock'\nlisten_mode = 660", "in octal and in quotes"),
        ("listen = '[::]:80'\nupdate = { source = 'a', ports = [1, 2] }", "remove `update.ports`"),
        ("listen = '[::]:80'\n[service.b]\ncommand = 'b'\nlisten = '10.0.0.1:80'", "b listens there too"),
        ("listen = '[::]:80'\n[service.b]\ncommand = 'b'\nport = 80", "b has port 80 too"),
        (&format!("listen = '/{}'", "a".repeat(100)), "longer than the 93 bytes"),
    ];
    for (settings, cause) in refusals {
        Env::new(&format!("[service.a]\ncommand = 'a'\n{settings}"))
            .run("tick --dry-run")
            .exits(2)
            .says(cause);
    }
}

#[test]
fn a_probe_reaches_its_copy_under_any_host_name() {
    for url in ["http://app.invalid:{port}/", "http://app.invalid:PORT/"] {
        let (env, port) = site("");
        let url = url.replace("PORT", &port.to_string());
        env.reconfigure(&format!("'127.0.0.1:{port}'"), &format!("'0.0.0.0:{port}'\nhealth.http = '{url}'"));
        env.healthy("web");
    }
}

#[test]
fn a_unix_socket_is_there_until_its_dependent_has_ended_and_its_folder_can_be_entered() {
    let env = Env::new(
        "[service.api]\ncommand = ['puppet']\nlisten = 'run/api.sock'\n[service.web]\ndepends_on = 'api'\n\
         command = 'trap \"sleep 0.3; ls run/api.sock >seen; exit\" TERM; touch ready; while :; do sleep 0.1; done'",
    );
    env.sh("umask 077; tickwarden start --wait");
    assert_eq!(env.mode("run"), 0o755);
    wait_until("it handles the signal", || env.path("ready").exists());
    env.ok("stop");
    assert_eq!((env.read("seen").trim(), env.sh("ls run").as_str()), ("run/api.sock", ""));
}

#[test]
fn a_moved_project_keeps_its_sockets_and_a_copy_leaves_them_alone() {
    let (env, port) = (Env::new(""), free_port());
    let service = |name, listen| format!("[service.{name}]\ncommand = ['puppet']\nlisten = '{listen}'\n");
    env.write(
        "a/tickwarden.toml",
        service("web", format!("127.0.0.1:{port}")) + &service("api", "s.sock".into()),
    );
    let run = |folder, command| {
        env.sh(&format!("cd {folder}; tickwarden --config tickwarden.toml --state-dir state {command}"))
    };
    run("a", "start --wait");
    let (holders, traffic) = (env.processes("__hold"), visitors(port));
    env.sh("cp -a a copy");
    run("copy", "stop");
    assert_eq!(env.processes("__hold"), holders);

    env.sh("mv a b");
    wait_until("the Unix socket has its new path", || {
        run("b", "tick || true");
        let answer = run("b", "show api");
        answer.contains("b/s.sock") && answer.contains("(accepting)") && !answer.contains("a/s.sock")
    });
    assert!(over_unix(&env, "b/s.sock").is_some());
    assert_none_lost(traffic, 0);
    run("b", "stop");
    assert!(!listens(port) && env.processes("__hold").is_empty());
}

#[test]
fn add_tells_why_a_program_has_ended_that_is_being_restarted() {
    let env = Env::new("");
    env.write("run", "[ -e once ] && exec sleep 600; touch once; sleep 0.3; echo no such module; exit 3");
    env.run(&format!("add web --listen 127.0.0.1:{} -- sh run", free_port()))
        .exits(1)
        .says("no such module")
        .says("is being restarted: the process ")
        .says("write `port` in place of `listen`");
}

#[test]
fn doctor_finds_a_program_that_has_joined_the_port_and_a_mode_that_gets_no_socket() {
    let (env, port) = site("mode.a.command = 'puppet'\nmode.b.command = 'npm start'");
    env.healthy("web");
    let other = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    other.set_reuse_port(true).unwrap();
    other.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], port)).into()).unwrap();
    other.listen(1).unwrap();
    env.run("doctor").exits(1).says("another program listens on").says("npm does not pass a socket on");
}
