//! `listen` with real servers, and with systemd as the holder.

use super::systemd::{inside_systemd, installed};
use crate::listen::{assert_none_lost, visitors};
use crate::support::*;

/// It knows nothing of sockets or signals, and takes a moment over each request.
const NODE_APP: &str = "require('http').createServer((_, r) => setTimeout(() => r.end(process.env.PORT), 20)).listen(+process.env.PORT, '0.0.0.0');";

fn node_site(command: &str, settings: &str) -> (Env, u16) {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = {command}\nlisten = '127.0.0.1:{port}'\nbackoff = '1ms'\n{settings}\n"
    ));
    env.write("app.js", NODE_APP);
    env.write("package.json", r#"{"scripts": {"start": "node app.js"}}"#);
    env.write(".npmrc", "update-notifier=false");
    (env, port)
}

#[test]
#[ignore = "needs node"]
fn an_unchanged_node_app_loses_no_request_also_under_the_profiler() {
    let (env, port) =
        node_site("'node app.js'", "health.http = 'http://127.0.0.1:{port}/'\nmemory.profiler = 'node'");
    let (first, traffic) = (env.healthy("web"), visitors(port));
    env.ok("show web").says("(accepting)");
    env.ok("restart --wait");
    env.ok("restart --rolling");
    env.ok("memory profile start web --for 1s --wait").says(".heapprofile");
    env.replaced("web", first);
    assert_eq!(assert_none_lost(traffic, 0), [port.to_string()]);
}

#[test]
#[ignore = "needs node"]
fn a_node_app_with_its_own_cluster_or_a_unix_socket_is_served() {
    let (env, port) = node_site("['node', 'many.js']", "health.http = 'http://127.0.0.1:{port}/'");
    env.write(
        "many.js",
        "const c = require('cluster'); if (c.isWorker) require('./app.js'); else [c.fork(), c.fork()];",
    );
    env.healthy("web");
    assert!(get(port).is_some());

    let env = Env::new(
        "[service.web]\ncommand = ['node', 'app.js']\nlisten = './web.sock'\nenv.PORT = 3000\nhealth.http = 'http://localhost/'",
    );
    env.write("app.js", format!("require('fs').unlinkSync(process.cwd() + '/web.sock'); {NODE_APP}"));
    env.healthy("web");
    assert_eq!(env.sh("curl -s --unix-socket web.sock http://localhost/"), "3000");
}

#[test]
#[ignore = "needs node and npm"]
fn a_wrapper_that_keeps_the_socket_from_node_is_named() {
    for (command, advice) in
        [("['npm', 'start']", "npm does not pass a socket on"), ("'node app.js; exit 1'", "write `exec`")]
    {
        let (env, port) = node_site(command, "max_restarts = 0");
        let status = env.reach("web", "gave_up");
        assert!(status["reason"].as_str().unwrap().contains(advice), "{status}");
        env.ok("logs web").says("did not get the socket from `listen`");
        assert!(!listens(port));
    }
}

#[test]
#[ignore = "needs root and node"]
fn a_low_port_works_with_a_user() {
    let Some(env) = inside_systemd() else { return };
    let port = (700..1024).find(|&it| !listens(it)).unwrap();
    env.chmod("", 0o755);
    env.write("app.js", NODE_APP.replace("r.end(process.env.PORT)", "r.end(String(process.getuid()))"));
    env.configure(&format!(
        "[service.web]\ncommand = ['node', 'app.js']\nlisten = '127.0.0.1:{port}'\nuser = 'nobody'"
    ));
    env.healthy("web");
    assert_eq!(get(port).unwrap(), "65534");
}

#[test]
#[ignore = "needs root and systemd"]
fn systemd_holds_the_socket_with_no_process_of_ours() {
    let Some(env) = inside_systemd() else { return };
    let port = free_port();
    installed(
        &env,
        &format!(
            "[service.web]\ncommand = ['puppet']\nlisten = '127.0.0.1:{port}'\nbackoff = '1ms'\nmax_restarts = 9"
        ),
    );
    env.healthy("web");
    let traffic = visitors(port);
    let blows = [
        "true",
        "daemon-reload",
        "daemon-reexec",
        "restart 'tickwarden-socket.*'",
        "stop 'tickwarden-socket.*'",
    ];
    for blow in blows {
        env.sh(&if blow == "true" { blow.into() } else { format!("systemctl --user {blow}") });
        env.tick_until("systemd has it", || env.ok("show web").stdout.contains("held by systemd"));
        env.replaced("web", env.kill("web"));
        assert_eq!(env.processes("__hold"), [0; 0]);
    }
    env.ok("restart --rolling");
    assert_none_lost(traffic, blows.len());

    // The unit is found again with no timer on record.
    env.ok("uninstall");
    env.ok("stop");
    assert!(!listens(port) && !env.sh("systemctl --user list-units --all").contains("tickwarden-socket"));
}

#[test]
#[ignore = "needs root and systemd"]
fn a_manager_that_does_not_answer_costs_neither_the_socket_nor_the_budget() {
    let Some(env) = inside_systemd() else { return };
    let port = free_port();
    installed(
        &env,
        &format!("[service.web]\ncommand = ['puppet']\nlisten = '127.0.0.1:{port}'\nmax_restarts = 1"),
    );
    let manager = env.sh(&format!("cut -d' ' -f4 /proc/{}/stat", env.healthy("web"))).trim().parse().unwrap();
    signal(manager, Signal::SIGSTOP);
    let old = env.kill("web");
    env.tick_until("the start is put off", || {
        env.ok("events").stdout.contains("its socket cannot be fetched")
    });
    let waiting = std::thread::spawn(move || get(port));
    signal(manager, Signal::SIGCONT);
    env.replaced("web", old);
    assert!(waiting.join().unwrap().is_some());
}

#[test]
#[ignore = "needs node"]
fn a_node_app_that_tests_its_port_first_is_told_so() {
    let (env, _) = node_site("['node', 'test.js']", "max_restarts = 0");
    env.write("test.js", "const s = require('net').createServer().listen(process.env.PORT, () => s.close(() => require('./app.js')));");
    env.reach("web", "gave_up");
    env.ok("logs web").says("listen on PORT only once");
}

#[test]
#[ignore = "needs node"]
fn a_node_app_drains_at_sigint_and_its_child_can_have_another_port() {
    let ((env, port), other) = (node_site("['node', 'parent.js']", "stop_signal = 'INT'"), free_port());
    env.write(
        "parent.js",
        format!("require('./app.js'); require('child_process').fork('app.js', {{env: {{...process.env, PORT: {other}}}}});"),
    );
    env.healthy("web");
    wait_until("the child serves", || get(other) == Some(other.to_string()));
    let (traffic, _silent) = (visitors(port), std::net::TcpStream::connect(("127.0.0.1", port)).unwrap());
    env.ok("restart --wait");
    assert_none_lost(traffic, 0);
}
