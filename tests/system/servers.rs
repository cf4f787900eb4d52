//! Real programs under supervision.

use crate::support::*;

/// kill -9, then SIGSTOP. Each time, the whole old family must be gone.
fn survives_kill_and_freeze(env: &Env, service: &str, title: &str) {
    for harm in [Signal::SIGKILL, Signal::SIGSTOP] {
        let pid = env.healthy(service);
        let family = env.processes(title);
        signal(pid, harm);
        env.replaced(service, pid);
        assert!(family.contains(&pid) && !family.into_iter().any(is_alive));
    }
    env.ok("stop");
    assert_eq!(env.processes(title), [0; 0]);
}

#[test]
#[ignore = "needs redis-server"]
fn redis() {
    let env = Env::new(&format!(
        "[service.redis]\ncommand = ['redis-server', '--bind', '127.0.0.1', '--port', '{{port}}', '--save', '']\nport = {}\nbackoff = '10ms'\n\
         health = {{ command = 'redis-cli -p $PORT ping | grep PONG' }}\n",
        free_port()
    ));
    survives_kill_and_freeze(&env, "redis", "redis-server");
}

fn nginx_with(listen: &str, health: &str) -> Env {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.nginx]\ncommand = ['nginx', '-p', '.', '-e', 'stderr', '-c', 'nginx.conf']\nport = {port}\nbackoff = '10ms'\nstop_signal = 'QUIT'\nhealth = {{ {health} }}\n"
    ));
    let temporaries = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path tmp;"))
        .concat();
    let server = format!("server {{ listen 127.0.0.1:{port} {listen}; return 200 'hello'; }}");
    env.write("nginx.conf", format!("daemon off; pid nginx.pid; worker_processes 2; events {{}} http {{ access_log off; {temporaries} {server} }}"));
    env
}

#[test]
#[ignore = "needs nginx"]
fn nginx() {
    let env = nginx_with("", "http = 'http://127.0.0.1:{port}/', body = 'hello'");
    survives_kill_and_freeze(&env, "nginx", "nginx:");
}

#[test]
#[ignore = "needs nginx and openssl"]
fn https_is_verified() {
    let env = nginx_with(
        "ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem",
        "http = 'https://localhost:{port}/', ca_file = 'cert.pem'",
    );
    env.sh("openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost \
            -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE 2>/dev/null");
    env.healthy("nginx");
    env.reconfigure("ca_file = 'cert.pem'", "insecure = true");
    env.ok("detect");
    env.reconfigure("insecure = true", "insecure = false");
    env.run("detect").exits(1).says("certificate");
}

#[test]
#[ignore = "needs python3 and node"]
fn the_self_check_examples_exit_on_a_frozen_event_loop() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/self-check");
    for (program, file) in [("python3", "bot.py"), ("node", "bot.js")] {
        let env = Env::new(&format!(
            "[service.bot]\ncommand = ['{program}', '{folder}/{file}']\nenv = {{ MAX_STALL = 3 }}\nheartbeat = {{ file = 'beat', max_age = '1h' }}\n"
        ));
        let pid = env.healthy("bot");
        signal(pid, Signal::SIGUSR2);
        wait_until("it ends itself", || !is_alive(pid));
        env.ok("logs").says("event loop");
        env.replaced("bot", pid);
    }
}
