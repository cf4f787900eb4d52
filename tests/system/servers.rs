//! Real programs under supervision.

use crate::support::*;

const SELF_SIGN: &str = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost \
                         -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE 2>/dev/null";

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
    env.sh(SELF_SIGN);
    env.healthy("nginx");
    env.reconfigure("ca_file = 'cert.pem'", "insecure = true");
    env.ok("detect");
    env.reconfigure("insecure = true", "insecure = false");
    env.run("detect").exits(1).says("certificate");
}

#[test]
#[ignore = "needs python3 and openssl"]
fn a_webhook_on_pythons_server_is_trusted_as_it_was_at_install_and_told_once() {
    const SERVER: &str = r#"
import http.server, ssl, sys
class Hook(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        with open("got", "ab") as got: got.write(self.rfile.read(int(self.headers["Content-Length"])) + b"\n")
        self.send_response(200)
        self.end_headers()
server, tls = http.server.HTTPServer(("127.0.0.1", int(sys.argv[1])), Hook), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
tls.load_cert_chain("cert.pem", "key.pem")
server.socket = tls.wrap_socket(server.socket, server_side=True)
server.serve_forever()
"#;
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'echo \"[$SSL_CERT_FILE]\" >seen; exit 1'\nmax_restarts = 0\n\
         [alert.ops]\nkind = 'webhook'\nurl = 'https://localhost:{port}/'"
    ));
    env.sh(SELF_SIGN);
    let _server = Spawned::quiet(env.program("python3").args(["-c", SERVER, &port.to_string()]));
    wait_until("it listens", || listens(port));
    crate::install::fake_crontab(&env);
    env.sh("SSL_CERT_FILE=$PWD/cert.pem tickwarden install --cron");
    env.tick_until("the alert counts as sent", || env.ok("events").stdout.contains("alert to ops (opened)"));
    assert_eq!((env.read("got").lines().count(), env.read("seen")), (1, "[]\n".into()));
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
