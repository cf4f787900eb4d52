//! The HTTP API, over a socket as inetd would hand it over. `system::clients` has the real clients.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use crate::support::*;
use crate::update::{App, Ports};

const TOKEN: &str = "0123456789abcdef-token";

#[derive(Debug)]
pub struct Answer {
    status: u16,
    head: String,
    pub body: String,
}

impl Answer {
    #[track_caller]
    fn is(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{self:?}");
        serde_json::from_str(&self.body).unwrap()
    }
}

fn connect(env: &Env) -> (UnixStream, Spawned) {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let end = || OwnedFd::from(theirs.try_clone().unwrap());
    (ours, Spawned::new(env.command("api").stdin(end()).stdout(end()).stderr(end())))
}

fn send(env: &Env, request: &str) -> Answer {
    let ((mut stream, _server), mut text) = (connect(env), String::new());
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut text).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").expect(&text);
    Answer { status: head[9..12].parse().expect(&text), head: head.into(), body: body.into() }
}

pub fn request(env: &Env, method: &str, path: &str, headers: &str, body: &str) -> Answer {
    let length = body.len();
    send(
        env,
        &format!(
            "{method} /api/supervisor/{path} HTTP/1.1\r\nHost: localhost:1\r\n{headers}Content-Length: {length}\r\n\r\n{body}"
        ),
    )
}

fn bearer(env: &Env) -> String {
    env.write("state/api.token", TOKEN);
    env.chmod("state/api.token", 0o600);
    format!("Authorization: Bearer {TOKEN}\r\n")
}

fn read(env: &Env, path: &str) -> Answer {
    request(env, "GET", path, &bearer(env), "")
}

fn post(env: &Env, path: &str, body: Value) -> Answer {
    request(env, "POST", path, &bearer(env), &body.to_string())
}

#[test]
fn only_the_token_opens_the_private_routes_and_only_listed_hosts_and_origins_are_served() {
    let env = Env::new(
        "api = { origins = 'https://App.example/', hosts = 'status.example' }\n[service.web]\ncommand = ['sleep', '600']",
    );
    let (pid, token) = (env.healthy("web"), bearer(&env));
    for headers in
        ["", "Authorization: Bearer \r\n", &token.replace("token", "toke"), &token.replace("Bearer", "Basic")]
    {
        request(&env, "GET", "status", headers, "").is(401);
        request(&env, "POST", "runtime/restart", headers, "").is(401);
    }
    assert_eq!(read(&env, "status").is(200)["services"][0]["pid"], pid);
    read(&env, "runtime/restart").is(405);
    read(&env, "../../state.json").is(404);
    env.chmod("state/api.token", 0o640);
    assert_eq!(
        request(&env, "GET", "status", &token, "").is(503)["error"],
        "the token file is open to other users"
    );

    env.run("doctor").says("FAIL  api.token");

    for (host, status) in [
        ("Host: status.example", 200),
        ("Host: [::1]:9", 200),
        ("Host: localhost.evil.example", 421),
        ("X: y", 421),
    ] {
        assert_eq!(send(&env, &format!("GET / HTTP/1.1\r\n{host}\r\n\r\n")).status, status, "{host}");
    }
    for (origin, allowed) in [("https://app.example", true), ("https://app.example.evil", false)] {
        let head = request(&env, "OPTIONS", "status", &format!("Origin: {origin}\r\n"), "").head;
        assert_eq!(head.contains(&format!("allow-origin: {origin}")), allowed);
    }

    post(&env, "runtime/restart", json!({})).is(202);
    env.replaced("web", pid);
    assert_eq!(env.events("request")[0]["origin"], "api");
}

#[test]
fn each_limit_has_its_refusal() {
    let env =
        Env::new("api = { timeout = '1h', max_connections = 1 }\n[service.web]\ncommand = ['sleep', '600']");
    env.tick();
    let filler = "a".repeat(17_000);
    send(&env, &format!("GET /{filler}")).is(431);
    send(&env, "POST / HTTP/1.1\r\nContent-Length: 99999999999999999999999\r\n\r\n").is(413);
    send(&env, "POST / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n").is(400);
    send(&env, "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n").is(411);
    send(&env, "\x16\x03\x01").is(400);

    env.remove("state/seats/0");
    let idle = connect(&env);
    wait_until("it is seated", || {
        env.exists("state/seats/0") && env.sh("flock -n state/seats/0 echo free || true").is_empty()
    });
    assert_eq!(read(&env, "status").is(503)["error"], "too many connections");
    drop(idle);

    env.reconfigure("1h", "300ms");
    send(&env, "GET / HTTP/1.1\r\nHost: loc").is(408);
    let lock = std::fs::File::open(env.path("state/lock")).unwrap();
    lock.lock().unwrap();
    read(&env, "status").is(200);
    assert!(
        post(&env, "runtime/restart", json!({})).is(503)["error"].to_string().contains("nothing was changed")
    );
}

#[test]
fn an_update_is_accepted_and_left_to_the_ticks_and_the_public_sees_no_text() {
    let app = App::installed(
        Ports::Two,
        "prepare = 'test ! -e sick || { echo leaked-words; false; }'\n[api]\npublic_dir = 'www'",
    );
    app.release("two", &[]);
    app.release("bad", &["sick"]);
    for wrong in
        [json!({"source": "/tmp"}), json!({"rev": "--upload-pack=x"}), json!({"service": "wbe"}), json!([])]
    {
        post(&app, "update/start", wrong).is(400);
    }
    post(&app, "runtime/candidate/stop", json!({})).is(409);

    post(&app, "runtime/candidate/start", json!({"rev": "two"})).is(202);
    app.tick_until("the candidate answers", || app.ports.map(get).contains(&Some("two".into())));
    let public = || request(&app, "GET", "public/update-status", "", "");
    assert_eq!(public().is(200)["services"][0]["activity"], "updating");
    post(&app, "runtime/candidate/stop", json!({})).is(202);
    assert_eq!((app.settle(), app.serving()), ("cancelled".into(), "one".into()));

    for path in ["update/start", "update/start", "update/defer"] {
        post(&app, path, json!({})).is(202);
    }
    assert!(public().is(200)["services"][0]["activity"].is_null());
    assert!(post(&app, "update/cancel", json!({})).body.contains("dropped from the queue"));
    assert_eq!(app.settle(), "cancelled");

    for path in ["update/validate", "update/complete"] {
        post(&app, path, json!({})).is(409);
    }
    let id = post(&app, "update/start?rev=two", json!({"manual": true})).is(202)["id"].take();
    app.tick_until("it is held", || app.update()["state"] == "validating");
    post(&app, "update/validate", json!({})).is(202);
    assert_eq!(read(&app, "update/status?service=web").is(200)["attempt"]["id"], id);
    assert_eq!((app.settle(), app.serving()), ("validated".into(), "two".into()));
    post(&app, "update/rollback", json!({})).is(202);
    assert_eq!(public().is(200)["services"][0]["activity"], "rolling_back");
    assert_eq!((app.settle(), app.serving()), ("rolled_back".into(), "one".into()));

    post(&app, "update/start", json!({"rev": "bad", "reason": "leaked-words"})).is(202);
    assert_eq!(app.settle(), "failed");
    app.tick();
    for text in [public().body, app.read("www/update-status.json")] {
        assert!(text.contains("\"failed\"") && !text.contains("leaked") && !text.contains('/'), "{text}");
    }
    assert_eq!(app.mode("www/tickwarden.html"), 0o644);

    app.write("state/state.json", "{\"format\": 999}");
    let refusal = public();
    assert!(refusal.status == 503 && !refusal.body.contains('/'), "{refusal:?}");
}

#[test]
fn a_profile_is_taken_stopped_and_downloaded_in_parts() {
    let server = Server::ok();
    let env = crate::memory::profiled(&format!("[publish]\nurl = '{}'", server.url));
    assert_eq!(post(&env, "memory/profile/start", json!({"mode": "trace_profile"})).is(202)["id"], 1);
    let phase = || read(&env, "memory/sessions/1").is(200)["phase"].take();
    env.tick_until("it runs", || phase() == "running");
    post(&env, "memory/profile/2/stop", json!({})).is(409);
    post(&env, "memory/profile/stop", json!({})).is(202);
    env.tick_until("it is done", || phase() == "done");
    assert_eq!(read(&env, "memory/sessions").is(200)["profiles"][0]["mode"], "trace_profile");
    assert!(read(&env, "memory/sessions/1/artifacts").body.contains("\"small\""));
    assert!(read(&env, "memory/telemetry").is(200)["services"][0]["samples"].is_array());
    assert_eq!(read(&env, "memory/incidents").is(200)["incidents"], json!([]));

    for (range, status, body) in
        [("1-3", 206, "mal"), ("-2", 206, "l\n"), ("4-99", 206, "l\n"), ("0-1,3-4", 200, "small\n")]
    {
        let headers = format!("{}Range: bytes={range}\r\n", bearer(&env));
        let answer = request(&env, "GET", "memory/sessions/1/artifacts/small", &headers, "");
        assert_eq!((answer.status, &*answer.body), (status, body));
    }
    request(
        &env,
        "GET",
        "memory/sessions/1/artifacts/small",
        &format!("{}Range: bytes=6-\r\n", bearer(&env)),
        "",
    )
    .is(416);
    post(&env, "memory/publish", json!({})).is(202);
    env.tick_until("it is published", || server.delivered().len() == 1);
    for path in ["9", "1?service=other", "1/artifacts/link", "1/artifacts/..%2F..%2Fapi.token"] {
        read(&env, &format!("memory/sessions/{path}")).is(404);
    }
}

#[test]
fn ticks_keep_the_textfile_current_and_nagios_gets_its_codes() {
    let env = Env::new(
        "interval = '1h'\nmetrics.textfile = 'prom/tw.prom'\n[service.web]\ncommand = ['sleep', '600']\nmax_restarts = 0",
    );
    env.healthy("web");
    env.tick();
    let series = |name: &str| env.sh(&format!("grep '^tickwarden_{name}' prom/tw.prom | cut -d' ' -f2"));
    assert_eq!([series("service_up{"), series("service_state.*gave_up")], ["1", "0"]);
    env.ok("detect --nagios").says("TICKWARDEN OK - 1 of 1 service healthy | healthy=1;;;0;1");
    env.run("detect --nagios --nagois").exits(3).says("TICKWARDEN UNKNOWN - error: unexpected argument");
    env.reconfigure("max_restarts", "max_restart");
    env.run("detect --nagios").exits(1).says("TICKWARDEN WARNING - ");
    env.reconfigure("max_restart", "max_restarts");
    env.kill("web");
    env.run("detect --nagios").exits(2).says("TICKWARDEN CRITICAL - web: ");
    env.tick();
    assert_eq!([series("service_up{"), series("service_state.*gave_up")], ["0", "1"]);
    env.run("--config none.toml --state-dir none detect --nagios")
        .exits(3)
        .says("TICKWARDEN UNKNOWN - cannot read");

    env.sh("rm -r prom; touch prom");
    env.tick().says("warning: cannot write");
}

#[test]
fn the_mode_is_switched_with_the_token() {
    let env =
        Env::new("[service.web]\ncommand = ['sleep', '600']\nmode.other = { command = ['sleep', '601'] }");
    let pid = env.healthy("web");
    request(&env, "POST", "mode", "", r#"{"mode": "other"}"#).is(401);
    post(&env, "mode", json!({"mode": "nope"})).is(400);
    post(&env, "mode", json!({"mode": "other"})).is(202);
    assert_eq!(vec![env.replaced("web", pid)], env.processes("sleep 601"));
}

#[test]
fn the_public_status_has_restarts_outages_and_a_days_strip() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']\nmax_restarts = 1");
    let public = || request(&env, "GET", "public/update-status", "", "").is(200);
    env.healthy("web");
    env.replaced("web", env.kill("web"));
    env.tick();
    env.kill("web");
    env.reach("web", "gave_up");
    let (status, states) = (public(), |it: &Value| {
        Vec::from_iter(it["day"].as_array().unwrap().iter().map(|it| it["state"].to_string())).join(" ")
    });
    let web = &status["services"][0];
    assert_eq!(states(web).replace('"', ""), "off up down up down");
    assert!(web["restarts"] == 1 && web["down_since"].is_string() && web["uptime_ms"].is_null());
    assert!(status["incidents"][0]["kind"] == "dead" && status["incidents"][0]["closed_at"].is_null());
}

#[test]
fn an_mcp_line_past_the_limit_gets_an_error_and_the_session_goes_on() {
    let env = Env::new("# empty");
    let hello = json!({"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": {
        "protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}});
    env.write("lines", format!("{}\n{hello}\n", "x".repeat(3 << 20)));
    let answers = env.sh("tickwarden mcp <lines");
    let [refusal, greeting] = Vec::from_iter(answers.lines())[..] else { panic!("{answers}") };
    assert!(refusal.contains("the limit is 1 MiB") && greeting.contains("serverInfo"), "{answers}");
}

#[test]
fn an_agent_reads_and_controls_and_can_wait_for_the_outcome() {
    let env = Env::new("");
    env.write("app/run.sh", "echo hello; exec sleep 600");
    commit(&env, "app", "begin");
    env.configure("[service.web]\ncommand = ['sh', 'run.sh']\ncwd = 'app'\ngit.repo = 'app'");
    post(&env, "start", json!({"wait": true})).is(200);
    wait_until("its log has it", || read(&env, "logs?limit=5").body.contains("hello"));
    for path in ["show", "events?limit=1", "incidents", "backlog", "jobs", "modes", "known-good", "metrics"] {
        request(&env, "GET", path, "", "").is(401);
        assert_eq!(read(&env, path).status, 200, "{path}");
    }

    env.write("app/run.sh", "echo Error: no such module; exit 3");
    let refusal = post(&env, "try", json!({"for": "5s", "wait": true})).is(409);
    assert_eq!(refusal["result"]["explanation"], "Error: no such module");
    assert_eq!(refusal["result"], read(&env, "try/result").is(200));
    env.write("app/run.sh", "exec sleep 601");
    assert_eq!(post(&env, "try", json!({"for": "100ms"})).is(202)["id"], 2);
    env.tick_until("ticks have finished it", || read(&env, "try/result").is(200)["verdict"] == "passed");

    for (path, state) in [("pause", "paused"), ("resume", "healthy"), ("stop", "stopped")] {
        post(&env, path, json!({"wait": true})).is(200);
        assert!(read(&env, "status").body.contains(state), "{path}");
    }
    env.write("app/run.sh", "exit 3");
    assert!(
        post(&env, "restart", json!({"wait": true})).is(409)["error"]
            .as_str()
            .unwrap()
            .contains("cannot restart web")
    );
    for argument in ["command", "source", "path", "repo"] {
        post(&env, "try", json!({argument: "x"})).is(400);
    }
}

#[test]
fn the_public_status_has_the_forecast_the_queue_and_the_quarantine() {
    let app = App::new(Ports::Two, "components = {}");
    app.write("plugins/a/component.toml", "name = 'a'\nversion = '1.0.0'\nhooks.health = 'false'");
    app.release("one", &[]);
    app.ok("update start");
    app.reconfigure("min_interval = 0", "min_interval = 0\ncountdown = '1h'");
    app.release("two", &[]);
    app.ok("update start --detach");
    let public =
        || request(&app, "GET", "public/update-status", "", "").is(200)["services"][0]["update"].take();
    app.tick_until("the way is shown", || public()["mode"] == "warm_switch");
    app.ok("update start --detach");
    let shown = public();
    assert_eq!(
        [&shown["phase"], &shown["queued"]["action"], &shown["quarantined"], &shown["candidate"]],
        [&json!("countdown"), &json!("update"), &json!(1), &Value::Null]
    );
}
