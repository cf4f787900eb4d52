//! `status`, `detect`, `doctor`, Nagios, the metrics and the page give one verdict.

use std::collections::BTreeSet;

use tickwarden_core::model::finding::Kind;

use crate::support::*;
use crate::update::{App, Ports};

const EXPORTS: &str = "[api]\npublic_dir = 'site'\n[metrics]\ntextfile = 'all.prom'\n";

fn with(config: &str) -> Env {
    let env = Env::new(&format!("interval = '1m'\n{config}\n{EXPORTS}"));
    env.install_idle_timer();
    env
}

fn web(settings: &str) -> Env {
    with(&format!("[service.web]\ncommand = ['puppet']\nport = {}\n{settings}", free_port()))
}

fn kinds(findings: &Value) -> BTreeSet<String> {
    let line = |it: &Value| format!("{} {}", it["subject"].as_str().unwrap(), it["kind"].as_str().unwrap());
    findings.as_array().unwrap().iter().map(line).collect()
}

/// Fails unless all six say `level`, and those that list findings list `subject` with `kind` and nothing else.
#[track_caller]
fn assert_agree(env: &Env, level: &str, expected: &[(&str, Kind)]) {
    let expected = BTreeSet::from_iter(expected.iter().map(|(subject, kind)| format!("{subject} {kind}")));
    let code = ["ok", "warning", "critical", "unknown"].iter().position(|it| *it == level).unwrap() as i32;

    let status = env.json("status");
    assert_eq!(
        (status["verdict"]["level"].as_str().unwrap(), &kinds(&status["verdict"]["findings"])),
        (level, &expected),
        "status"
    );
    assert_eq!(env.ok("status").stdout.contains(&format!("not well ({level})")), code != 0, "{expected:?}");

    let page: Value =
        serde_json::from_str(&crate::api::request(env, "GET", "public/update-status", "", "").body).unwrap();
    assert_eq!(
        (page["verdict"]["level"].as_str().unwrap(), &kinds(&page["verdict"]["findings"])),
        (level, &expected),
        "the page"
    );

    let metrics = env.ok("metrics").stdout;
    let value = |name: &str| Vec::from_iter(metrics.lines().filter(|it| it.starts_with(name)));
    assert!(value("tickwarden_verdict")[0].ends_with(&format!(" {code}")), "{expected:?}: {metrics}");
    assert_eq!(value("tickwarden_findings").len(), expected.len(), "{metrics}");

    let doctor = env.run("doctor");
    assert_eq!(doctor.code, Some(code.min(1)), "{expected:?}: {doctor:?}");
    let is_config_broken = expected.contains("tickwarden config-invalid");
    let detect = env.run("detect --json").exits(if is_config_broken { 2 } else { code.min(1) });
    assert_eq!(kinds(&detect.json()["findings"]), expected, "detect");
    env.run("detect --nagios").exits(code).says(&level.to_uppercase());
}

fn comes_to(env: &Env, subject: &str, kind: Kind) {
    env.tick_until(&format!("{subject} has {kind}"), || {
        kinds(&env.json("status")["verdict"]["findings"]).contains(&format!("{subject} {kind}"))
    });
}

#[track_caller]
fn shows(env: &Env, level: &str, subject: &str, kind: Kind) {
    comes_to(env, subject, kind);
    assert_agree(env, level, &[(subject, kind)]);
}

/// A service that is left as it fails, so that all six see the same.
fn failing(settings: &str, kind: Kind, harm: impl FnOnce(&Env)) {
    let env = web(&format!("restart = 'never'\n{settings}"));
    env.tick_until("it is healthy", || {
        env.write("beat", "");
        env.status("web")["state"] == "healthy"
    });
    assert_agree(&env, "ok", &[]);
    harm(&env);
    shows(&env, "critical", "web", kind);
}

fn check(settings: &str, kind: Kind, prepare: &str) {
    let env = with(&format!("[check.c]\n{settings}"));
    env.sh(prepare);
    shows(&env, "warning", "c", kind);
}

/// Whatever keeps an incident open is a finding in the same way. These take too long to bring about, and have tests of
/// their own for that.
fn as_open_incident(kind: Kind) {
    let env = web("[check.c]\nkind = 'command'\ncommand = 'false'");
    env.healthy("web");
    comes_to(&env, "c", Kind::CheckFailed);
    env.reconfigure("[check.c]\nkind = 'command'\ncommand = 'false'", "");
    env.edit_state(|state| {
        let incident = &mut state["incidents"]["list"][0];
        (incident["subject"], incident["topic"]) = ("web".into(), "memory".into());
        incident["latest"]["kind"] = kind.to_string().into();
    });
    assert_agree(&env, "warning", &[("web", kind)]);
}

/// It has no wildcard, so a new kind needs a scene.
fn scene(kind: Kind) {
    let probe = "startup_grace = '2s'\nhealth = { http = 'http://127.0.0.1:{port}/', failures = 1 }";
    match kind {
        Kind::Dead => failing("", kind, |env| _ = env.kill("web")),
        Kind::Frozen => failing("", kind, |env| signal(env.pid("web"), Signal::SIGSTOP)),
        Kind::ProbeFailed => failing(probe, kind, |env| env.write("sick", "")),
        Kind::HeartbeatStale => { failing("startup_grace = '2s'\nheartbeat = { file = 'beat', max_age = '1h' }", kind, |env| {
                env.reconfigure("'1h'", "'1ms'")
            })
        }
        Kind::HeartbeatInvalid => { failing("startup_grace = '2s'\nheartbeat = { file = 'beat', max_age = '1h' }", kind, |env| {
                env.write("beat", "{\"status\": ")
            })
        }
        Kind::PortConflict => {
            let stranger = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
            let port = stranger.local_addr().unwrap().port();
            shows(
                &with(&format!("[service.web]\ncommand = ['puppet']\nport = {port}")),
                "critical",
                "web",
                kind,
            );
        }
        Kind::NotListening => {
            let env = web("startup_grace = 0");
            env.write("booting", "");
            shows(&env, "critical", "web", kind);
        }
        Kind::StartFailed => {
            shows(&with("[service.web]\ncommand = ['./missing']\nmax_restarts = 0"), "critical", "web", kind)
        }
        Kind::PreflightFailed => {
            shows(&web("preflight = 'false'\nmax_restarts = 0"), "critical", "web", kind)
        }
        Kind::TimedOut => shows(&web("task = true\ntimeout = '1ms'\nrestart = 'never'"), "critical", "web", kind),
        Kind::StoppedItself => shows(
            &with("[service.web]\ncommand = 'tickwarden stop web; exec sleep 600'"),
            "critical",
            "web",
            kind,
        ),
        Kind::Waiting => {
            let env = with(
                "[service.db]\ncommand = ['sleep', '600']\ntask = true\nstartup_grace = 0\n[service.web]\ncommand = ['puppet']\ndepends_on = 'db'\nstartup_grace = 0",
            );
            shows(&env, "critical", "web", kind);
        }
        Kind::CannotTell => shows(
            &web("startup_grace = 0\nhealth = { command = ['./missing'], failures = 1 }"),
            "unknown",
            "web",
            kind,
        ),
        Kind::ReleaseLost => {
            let app = App::new(Ports::One, "");
            app.install_idle_timer();
            shows(&app, "critical", "web", kind);
        }
        Kind::CheckFailed => check("kind = 'command'\ncommand = 'false'", kind, ""),
        Kind::DiskLow => shows(&with("min_free = '1000000G'"), "warning", "tickwarden", kind),
        Kind::Stalled => check("kind = 'progress'\nfile = 'out'\nunchanged_for = '1ms'", kind, "touch out"),
Kind::Unmerged => check("kind = 'merge'\nrepo = 'repo'\nbase = 'main'\nbranches = 'ok/*'", kind,
"git init -qb main repo; cd repo; c='git -c user.name=t -c user.email=t@t.invalid commit -qm'; touch a; git add a; $c a
                git checkout -qb ok/b; touch b; git add b; $c b; git checkout -q main; touch c; git add c; $c c"),
Kind::Orphan => {
let env = with("[check.c]\nkind = 'orphans'\nmatch = 'puppet stray'\nunder = '.'");
env.sh("setsid -f puppet stray >/dev/null 2>&1");
shows(&env, "warning", "c", kind);
}
Kind::BuildFailed => {
let env = with("[service.web]\ngit = { repo = 'repo', change_grace = 0 }\nmode.built = { build = '! test -e bad', command = ['puppet'] }");
env.write("repo/app", "one");
commit(&env, "repo", "one");
env.healthy("web");
env.write("bad", "");
env.write("repo/app", "two");
env.run("changed web");
shows(&env, "warning", "web", kind);
}
Kind::MemoryLimit => {
let env = web("memory = { max = '1K', max_for = '1h', warmup = 0 }");
shows(&env, "warning", "web", kind);
}

        Kind::ConfigInvalid => {
            let env = web("");
            env.healthy("web");
            env.reconfigure("command =", "comand =");
            env.run("tick");
            assert_agree(&env, "warning", &[("tickwarden", kind)]);
        }
        Kind::AlertStuck => {
            let hook = Server::new(|_, _| Reply::new(500, ""));
            let env =
                with(&format!("[service.web]\ncommand = 'exit 1'\nmax_restarts = 0\n{}", hook.channel()));
            comes_to(&env, "tickwarden", kind);
            env.ok("stop web");
            assert_agree(&env, "warning", &[("tickwarden", kind)]);
        }
        Kind::UpkeepFailed => {
            let env = with("");
            env.write("all.prom", "a file of the user's");
            shows(&env, "warning", "tickwarden", kind);
        }
        Kind::TicksStopped => {
            let env = Env::new("interval = '1s'");
            env.install_idle_timer();
            env.tick();
// cron's shortest period is a minute.
env.write("state/timer.json", env.read("state/timer.json").replace("\"cron\"", "\"launchd\""));
            wait_until("ticks count as stopped", || env.json("status")["ticks_stopped"] == true);
            assert_agree(&env, "critical", &[("tickwarden", kind)]);
        }
        Kind::StopFailed
        | Kind::RestartLoop
        | Kind::LeftToTmux
        | Kind::CpuLimit
        | Kind::ReadingCut
        | Kind::HostMemoryLow
        | Kind::MemoryLeak
        | Kind::UpdateFailed
        | Kind::NewRevision
        | Kind::RolledBack
        | Kind::Reverted
        | Kind::CodeChanged
        | Kind::Quarantined
        | Kind::StateDamaged
        | Kind::StateUnwritable => as_open_incident(kind),
        // Only a message has it.
        Kind::Test => {}
    }
}

/// By their names in the error about a name that is none.
fn all_kinds() -> Vec<Kind> {
    let error = serde_json::from_value::<Kind>("".into()).unwrap_err().to_string();
    let kinds = Vec::from_iter(error.split('`').filter_map(|name| serde_json::from_value(name.into()).ok()));
    assert!(kinds.contains(&Kind::Dead) && kinds.contains(&Kind::Test), "{error}");
    kinds
}

#[test]
fn all_agree_on_every_kind_of_finding() {
    let failed = Vec::from_iter(
        all_kinds().into_iter().filter(|&kind| std::panic::catch_unwind(|| scene(kind)).is_err()),
    );
    assert_eq!(failed, []);
}

#[test]
fn a_crash_that_no_tick_has_seen_and_a_stop_are_the_same_to_all() {
    let env = web("");
    env.healthy("web");
    env.ok("pause");
    env.kill("web");
    assert_agree(&env, "critical", &[("web", Kind::Dead)]);
    env.ok("stop web");
    assert_agree(&env, "ok", &[]);
}

#[test]
fn doctor_passes_a_config_whose_services_only_wait_for_their_first_ticks() {
    let env = web("depends_on = 'db'\n[service.db]\ncommand = ['sleep', '600']");
    assert!(!env.run("doctor").says("verdict.web").stdout.contains("FAIL  verdict"));
}
