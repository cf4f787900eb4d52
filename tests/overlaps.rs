//! Two things at once, with real processes. The planner's simulation tries many more.

use crate::support::*;

/// A hook that notes its beginning and its end, and in between waits for the file `hold` to go.
fn slow(name: &str, then: &str) -> String {
    format!(
        "'cd $HOME; echo {name} >>trace; while test -e hold; do sleep 0.02; done; echo /{name} >>trace; {then}'"
    )
}

fn service(name: &str, settings: &str) -> String {
    format!("[service.{name}]\ncommand = ['puppet', '{name}']\nbackoff = '1ms'\n{settings}\n")
}

fn updated(name: &str, settings: &str) -> String {
    format!("[service.{name}.update]\nsource = '{name}'\nmin_interval = 0\nvalidate_for = 0\n{settings}\n")
}

struct Host(Env);

impl std::ops::Deref for Host {
    type Target = Env;

    fn deref(&self) -> &Env {
        &self.0
    }
}

impl Host {
    /// With a first release of each of `releases` installed, and a second one in its source.
    fn new(config: &[String], releases: &[&str]) -> Host {
        let env = Env::new(&config.concat());
        env.write("env", "A=1");
        env.tick();
        for name in releases {
            env.write(&format!("{name}/body"), "one");
            env.ok(&format!("update start {name}"));
            env.write(&format!("{name}/body"), "two");
        }
        env.write("trace", "");
        Host(env)
    }

    /// Gives the command, and ticks until its slow hook is at work.
    fn hold_at(&self, command: &str, hook: &str) {
        self.write("hold", "");
        self.ok(command);
        self.tick_until("the hook runs", || self.read("trace").lines().any(|line| line == hook));
    }

    fn update_ends(&self, name: &str) -> Value {
        let status = || self.json(&format!("update status {name}"));
        self.tick_until("the update has ended", || status()["attempt"]["ended_at"].is_string());
        status()["state"].take()
    }

    fn trace(&self) -> String {
        self.sh("xargs <trace")
    }
}

#[test]
fn an_update_stops_nothing_that_could_not_start_again() {
    let config = [
        service("db", ""),
        updated("db", "migrate = 'true'"),
        service("web", "depends_on = 'db'\nenv_file = 'env'"),
        updated("web", ""),
    ];
    let host = Host::new(&config, &["db", "web"]);
    let pids = ["db", "web"].map(|name| host.healthy(name));
    host.remove("env");
    host.run("update start web").exits(1).says("it could not be started");
    host.run("update start db").exits(1).says("web must be stopped for `migrate`");
    assert_eq!(["db", "web"].map(|name| host.healthy(name)), pids);
}

#[test]
fn nothing_is_stopped_for_a_restart_while_its_dependency_stays_down() {
    let config = [
        service("db", "max_restarts = 0"),
        service("web", "depends_on = 'db'\nenv.A = '1'\nmode.b.env.B = '1'"),
    ];
    let host = Host::new(&config, &[]);
    let pid = host.healthy("web");
    host.ok("pause");
    host.kill("db");
    host.run("restart web").exits(1).says("db, which it depends on, is down");
    host.ok("resume");
    host.reach("db", "gave_up");
    host.run("mode b").exits(1).says("web depends on db, which is down");
    host.reconfigure("env.A = '1'", "env.A = '2'");
    host.ticks(2);
    assert_eq!(host.pid("web"), pid);
    host.ok("restart db web");
    host.replaced("web", pid);
}

#[test]
fn an_edit_to_a_port_that_is_taken_and_a_missing_profiler_stop_nothing() {
    let (port, stranger) = (free_port(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let memory = "memory = { profiler = 'command', profile_command = ['./missing'] }";
    let host = Host::new(&[service("web", &format!("port = {port}\n{memory}"))], &[]);
    let pid = host.healthy("web");
    host.run("memory profile start --wait").says("missing");
    host.reconfigure(&port.to_string(), &stranger.local_addr().unwrap().port().to_string());
    host.ticks(2);
    assert_eq!(host.pid("web"), pid);
    drop(stranger);
    host.replaced("web", pid);
}

#[test]
fn a_dependency_is_neither_stopped_nor_migrated_under_a_migration() {
    let config = [
        service("db", ""),
        updated("db", &format!("migrate = {}", slow("db", ""))),
        service("web", "depends_on = 'db'"),
        updated("web", &format!("migrate = {}", slow("web", ""))),
    ];
    let host = Host::new(&config, &["db", "web"]);
    let pid = host.healthy("db");
    host.hold_at("update start web --detach", "web");
    host.run("update start db").exits(1).says("web, which depends on it, is being updated");
    host.reconfigure("['puppet', 'db']", "['puppet', 'db', 'edited']");
    host.ticks(3);
    assert!(is_alive(pid));
    host.remove("hold");
    assert_eq!(["web", "db"].map(|name| host.update_ends(name)), ["validated", "validated"]);
    assert_eq!(host.trace(), "web /web db /db");
}

#[test]
fn what_depends_on_a_migration_through_a_task_goes_first_and_comes_last() {
    let config = [
        service("db", "health.command = '! test -e $HOME/booting-db'"),
        updated("db", "migrate = 'test -e $HOME/trace && touch $HOME/booting-db || true'"),
        "[service.task]\ncommand = ['true']\nrestart = 'on-failure'\ndepends_on = 'db'\n".into(),
        service("web", "depends_on = 'task'"),
    ];
    let host = Host::new(&config, &["db"]);
    host.tick_until("the task is done", || {
        host.status("task")["pid"].is_null() && host.status("web")["pid"].is_i64()
    });
    host.ok("update start --detach");
    host.tick_until("db is booting", || host.exists("booting-db") && !host.processes("puppet db").is_empty());
    host.ticks(2);
    assert!(host.processes("puppet web").is_empty());
    let stopped: Vec<_> = host.events("stopped").iter().map(|event| event["subject"].clone()).collect();
    assert!(stopped.ends_with(&[json!("web"), json!("db")]), "{stopped:?}");
    host.remove("booting-db");
    host.healthy("web");
}

#[test]
fn neither_a_release_nor_a_mode_is_blamed_for_its_dependency() {
    let validate = format!("validate = {}", slow("validate", "! test -e down"));
    let mode = format!("mode.b.command = {}", slow("b", "! test -e down && exec puppet"));
    let config = [
        service("db", "preflight = 'while test -e down; do sleep 0.02; done'"),
        service("web", "depends_on = 'db'"),
        updated("web", &validate),
        service(
            "site",
            &format!("depends_on = 'db'\nport = {}\nhealth.tcp = '{{port}}'\n{mode}", free_port()),
        ),
    ];
    let host = Host::new(&config, &["web"]);
    host.hold_at("update start --detach", "validate");
    host.hold_at("mode b --detach", "b");
    host.write("down", "");
    host.kill("db");
    host.remove("hold");
    host.tick_until("both have failed", || host.trace().matches('/').count() == 2);
    host.ticks(3);
    host.remove("down");
    assert_eq!(host.update_ends("web"), "validated");
    host.tick_until("the switch has ended", || !host.events("mode_ended").is_empty());
    assert_eq!(host.status("site")["mode"], "b");
}

#[test]
fn stopping_a_dependency_ends_the_validation_of_its_dependent() {
    let validate = format!("validate = {}", slow("validate", ""));
    let host = Host::new(
        &[service("db", ""), service("web", "depends_on = 'db'"), updated("web", &validate)],
        &["web"],
    );
    host.hold_at("update start --detach", "validate");
    host.ok("stop db");
    assert!(host.update_ends("web") == "cancelled" && host.processes("puppet").is_empty());
    host.ok("start db");
    host.healthy("web");
    assert_eq!(host.read("state/slots/web/current/body"), "one");
}

#[test]
fn a_pause_holds_a_validation_and_ends_a_switch_of_modes() {
    let config = [
        service("web", ""),
        updated("web", &format!("validate = {}", slow("validate", ""))),
        service("site", &format!("mode.b.build = {}", slow("build", ""))),
    ];
    let host = Host::new(&config, &["web"]);
    let site = host.healthy("site");
    host.hold_at("update start --detach", "validate");
    host.hold_at("mode b --detach", "build");
    host.ok("pause");
    host.kill("web");
    host.remove("hold");
    host.tick_until("the switch has ended", || !host.events("mode_ended").is_empty());
    assert_eq!((host.processes("puppet"), host.status("site")["mode"].take()), (vec![site], Value::Null));
    host.ok("resume");
    assert_eq!(host.update_ends("web"), "rolled_back");
}

#[test]
fn slow_work_is_done_again_if_its_settings_are_edited_meanwhile() {
    let config = [
        service("web", ""),
        updated("web", &format!("prepare = {}", slow("prepare", "echo old >built-web"))),
        service("site", &format!("mode.b.build = {}", slow("build", "echo old >built-site"))),
        service("bot", &format!("preflight = {}", slow("preflight", "echo old >built-bot"))),
    ];
    let host = Host::new(&config, &["web"]);
    host.healthy("bot");
    host.hold_at("update start --detach", "prepare");
    host.hold_at("mode b --detach", "build");
    host.kill("bot");
    host.hold_at("tick", "preflight");
    host.reconfigure("echo old", "echo new");
    host.remove("hold");
    assert_eq!(host.update_ends("web"), "validated");
    host.healthy("bot");
    host.tick_until("the switch has ended", || !host.events("mode_ended").is_empty());
    assert_eq!(host.sh("cat built-* | xargs"), "new new new");
}

#[test]
fn a_migration_is_left_to_finish_when_its_settings_are_removed() {
    let hook = Server::ok();
    let update = updated("db", &format!("migrate = {}", slow("migrate", "")));
    let host = Host::new(&[hook.channel(), service("db", ""), update.clone()], &["db"]);
    host.hold_at("update start --detach", "migrate");
    host.reconfigure(&update, "");
    host.ticks(3);
    assert!(host.processes("puppet").is_empty());
    host.remove("hold");
    host.healthy("db");
    host.tick_until("a person is told", || hook.alerts() == ["opened db"]);
    assert_eq!(host.trace(), "migrate /migrate");
}

#[test]
fn a_pause_says_which_services_it_keeps_down() {
    let host = Host::new(&[service("a", "").replace("1ms", "1h")], &[]);
    host.kill("a");
    host.tick();
    host.kill("a");
    host.tick();
    host.ok("pause").says("a is down, and stays down until the pause ends");
}
