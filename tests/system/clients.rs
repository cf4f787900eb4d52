//! The fronts, with the programs that people use on them.

use super::systemd::inside_systemd;
use crate::support::*;
use crate::update::{App, Ports};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The page as a browser has built it. With `SCREENSHOTS` set to a folder, its picture is kept there.
fn browse(env: &Env, port: u16, name: &str) -> String {
    let picture =
        std::env::var("SCREENSHOTS").map_or(env.path(name), |folder| format!("{folder}/{name}").into());
    env.sh(&format!(
        "chromium --headless --no-sandbox --disable-gpu --disable-background-networking --user-data-dir=browser \
         --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --no-proxy-server --virtual-time-budget=1500 --window-size=800,560 \
         --screenshot={}.png --dump-dom http://127.0.0.1:{port}/ 2>/dev/null | sed '/<script>/,$d'",
        picture.display()
    ))
}

#[test]
#[ignore = "needs root, systemd, curl and chromium"]
fn curl_and_a_browser_follow_an_update_and_its_rollback_through_a_systemd_socket() {
    let Some(systemd) = inside_systemd() else { return };
    let port = free_port();
    let mut app = App::new(
        Ports::One,
        &format!(
            "[service.web.memory]\nmax = '1G'\nwarmup = 0\nleak_window = '20s'\n[service.worker]\ncommand = ['sleep', '600']\n[api]\nport = {port}"
        ),
    );
    app.env.variables.clone_from(&systemd.variables);
    app.write("tickwarden.toml", format!("interval = '200ms'\n{}", app.read("tickwarden.toml")));
    // While the file `hold` is there, a release does not come up.
    app.reconfigure(
        "['puppet']",
        &format!("'while test -e {}; do sleep 0.1; done; exec puppet'", app.path("hold").display()),
    );
    app.reconfigure("'20s'\nhealth", "'5m'\nhealth");
    app.release("one", &[]);
    app.ok("update start");
    app.ok("install --api").says(&format!("the API is at http://127.0.0.1:{port}/"));
    assert_eq!(app.mode("state/api.token"), 0o600);
    let curl = |arguments: &str, path: &str| -> Value {
        let url = format!("http://127.0.0.1:{port}/api/supervisor/{path}");
        let script =
            format!("sed 's/^/Authorization: Bearer /' state/api.token | curl -fsS -H @- {arguments} {url}");
        serde_json::from_str(&app.sh(&script)).unwrap()
    };
    let reach = |activity: Value| {
        wait_until(&format!("the public sees {activity}"), || {
            curl("", "public/update-status")["services"][0]["activity"] == activity
        });
    };
    app.write("state/slots/web/current/memory", "30");
    wait_until("there is a series", || {
        curl("", "public/memory-status")["services"][0]["samples"][4].is_object()
    });
    let page = browse(&app, port, "well");
    assert!(
        page.contains("All is well") && page.contains("<polyline") && page.contains("Last tick"),
        "{page}"
    );

    app.release("two", &[]);
    app.write("hold", "");
    curl("-d '{\"rev\": \"two\"}'", "update/start");
    reach(json!("restarting"));
    wait_until("the app is down", || get(app.ports[0]).is_none());
    assert!(browse(&app, port, "restarting").contains("web: restarting"));
    curl("-X POST", "update/cancel");
    reach(json!("rolling_back"));
    assert!(browse(&app, port, "rolling-back").contains("web: rolling back"));
    app.remove("hold");
    reach(Value::Null);
    assert_eq!(get(app.ports[0]).as_deref(), Some("one"));

    app.ok("install").says("already installed");
    app.ok("install --no-api");
    assert!(!listens(port) && app.sh("ls $XDG_CONFIG_HOME/systemd/user | grep -c api || true") == "0");
    app.ok("uninstall");
}

#[test]
#[ignore = "needs the Python package mcp"]
fn the_official_mcp_client_reads_and_with_leave_controls() {
    let hook = Server::ok();
    let env = crate::memory::profiled(&format!(
        "[service.web.env]\nPASSWORD = 'small'\n[publish]\nurl = '{}'",
        hook.url
    ));
    env.ok("memory profile start --for 100ms --wait");
    Ran::of(env.program("python3").arg(format!("{ROOT}/tests/system/mcp_client.py"))).exits(0);
    let origins: Vec<_> = env.events("request").into_iter().map(|mut event| event["origin"].take()).collect();
    assert_eq!(origins, ["mcp"; 3]);
    env.ok("events --json").says("profile 2: sampled_profile");
}

#[test]
#[ignore = "needs the Python package mcp"]
fn an_agent_with_only_mcp_gets_its_edit_built_and_updates_only_with_leave() {
    let app = App::new(Ports::One, "components = {}");
    app.sh("mkdir plugins");
    app.release("one", &[]);
    app.ok("update start");
    app.release("two", &[]);
    app.write("bot/run.sh", "exec sleep 600");
    commit(&app, "bot", "begin");
    let bot = "[service.bot]\ncommand = ['sh', 'built.sh']\ngit = { repo = 'bot', rebuild = 'cp run.sh ~/built.sh' }";
    app.configure(&format!("{}\n{bot}", app.read("tickwarden.toml")));
    app.healthy("bot");
    Ran::of(app.program("python3").arg(format!("{ROOT}/tests/system/mcp_client.py")).arg("agent")).exits(0);
    assert_eq!(get(app.ports[0]).as_deref(), Some("one"));
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_rules_name_only_those() {
    let app = App::installed(
        Ports::One,
        "[service.web.memory]\nmax = '1G'\n[check.disk]\nkind = 'command'\ncommand = 'true'",
    );
    app.release("bad", &["crash"]);
    app.run("update start").exits(1);
    app.sh(&format!("tickwarden metrics | promtool check metrics && promtool test rules {ROOT}/tests/system/rules_test.yml"));
    let metrics = app.ok("metrics").stdout;
    assert!(
        metrics.lines().any(|line| line.starts_with("tickwarden_update_rolled_back") && line.ends_with(" 1"))
    );
    for name in app.sh(&format!("grep -o 'tickwarden_[a-z_]*' {ROOT}/examples/fleet/rules.yml")).lines() {
        assert!(metrics.contains(&format!("\n{name}{{")), "{name}");
    }
}

#[test]
#[ignore = "needs ansible"]
fn the_playbook_updates_every_host_and_halts_at_the_first_rollback() {
    let hosts = [(); 3].map(|()| App::installed(Ports::One, ""));
    let mut inventory = String::new();
    for (number, host) in hosts.iter().enumerate() {
        host.release("two", &[]);
        host.release("bad", &["crash"]);
        let config = host.path("tickwarden.toml");
        host.configure(&format!("state_dir = 'state'\n{}", host.read("tickwarden.toml")));
        inventory += &format!(
            "host{number} ansible_connection=local ansible_python_interpreter=python3 config={}\n",
            config.display()
        );
    }
    hosts[0].write("hosts", inventory);
    let play = |rev: &str| {
        let mut command = hosts[0].program("ansible-playbook");
        command.env("LC_ALL", "C.UTF-8").env_remove("TICKWARDEN_STATE_DIR").args(["-i", "hosts", "-e", rev]);
        Ran::of(command.arg(format!("{ROOT}/examples/fleet/update.yml")))
    };
    assert_eq!(play("rev=two").exits(0).stdout.matches("changed=1").count(), 3);
    assert_eq!(play("rev=two").exits(0).stdout.matches("changed=0").count(), 3);
    play("rev=bad").exits(2).says("rolled_back");
    assert_eq!(
        hosts.each_ref().map(|host| host.update()["state"].take()),
        ["rolled_back", "validated", "validated"]
    );
    assert_eq!(hosts.each_ref().map(|host| get(host.ports[0]).unwrap()), ["two"; 3]);
}

#[test]
#[ignore = "needs chromium"]
fn the_page_says_all_is_well_only_when_it_is() {
    let port = free_port();
    let env = Env::new(
        "[service.web]\ncommand = ['puppet']\nbackoff = '1h'\nmax_backoff = '1h'\n[api]\npublic_dir = 'site'\n\
                        [check.backup]\nkind = 'command'\ncommand = '! test -e old'",
    );
    let pid = env.healthy("web");
    env.sh("ln -s tickwarden.html site/index.html");
    let _server = Spawned::quiet(env.program("python3").args([
        "-m",
        "http.server",
        "-b",
        "127.0.0.1",
        "-d",
        "site",
        &port.to_string(),
    ]));
    wait_until("it listens", || listens(port));
    let says = |headline: &str| {
        let page = browse(&env, port, "verdict");
        assert!(page.contains(&format!(">{headline}</h1>")), "{page}");
    };
    says("All is well");
    env.write("old", "");
    env.tick_until("the check fails", || env.run("detect").code == Some(1));
    env.tick();
    says("backup: check failed");
    env.kill("web");
    env.replaced("web", pid);
    env.kill("web");
    env.reach("web", "backoff");
    says("web: restarting");
}
