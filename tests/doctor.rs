//! `doctor` and `doctor --fix`.

use crate::install::fake_crontab;
use crate::support::*;

const WEB: &str = "interval = '1m'\n[service.web]\ncommand = ['sleep', '600']\n";

/// The names of the probes that fail. Each must have a hint.
fn failures(env: &Env, arguments: &str) -> Vec<String> {
    let ran = env.run(&format!("doctor {arguments} --json"));
    let failed: Vec<_> = ran.json()["probes"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|probe| probe["ok"] == false)
        .cloned()
        .collect();
    assert!(failed.iter().all(|probe| probe["hint"].is_string()));
    ran.exits((!failed.is_empty()).into());
    failed.iter().map(|probe| probe["name"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn fix_mends_what_is_safe_and_rewrites_nothing_of_the_users() {
    let env = Env::new(&format!(
        "{WEB}env_file = '.env'\nstable_after = 0\n[doctor.probe.cache]\ncommand = 'test -d cache'\nfix = 'mkdir cache'\n"
    ));
    env.sh("umask 077; echo A=1 >.env; mkdir cache");
    env.tick();
    env.kill("web");
    env.ticks(2);
    assert_eq!(failures(&env, ""), [""; 0]);

    env.kill("web");
    env.sh("rmdir cache state/run; chmod 644 .env; chmod 755 state; echo x >state/backlog.db; echo x >state/pulse.json; touch state/.state.json.tmp");
    let (config, broken) = (env.read("tickwarden.toml"), failures(&env, ""));
    assert_eq!(
        broken,
        [
            "state.access",
            "state.permissions",
            "state.integrity",
            "backlog",
            "timer",
            "cache",
            "web.env_file",
            "web.process"
        ]
    );
    assert_eq!(failures(&env, "--fix --dry-run"), broken);
    assert_eq!(failures(&env, "--fix"), ["timer"]);
    assert_eq!(
        (env.read("tickwarden.toml"), env.read(".env"), env.mode(".env")),
        (config, "A=1\n".into(), 0o600)
    );
    env.healthy("web");
    env.ok("doctor");
}

#[test]
fn what_cannot_be_mended_is_named() {
    let port = free_port();
    let _stranger = std::net::TcpListener::bind(("127.0.0.1", port)).unwrap();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'no-such-program --flag'\nport = {port}\nheartbeat = {{ file = 'beat', max_age = '2s' }}\n\
         [doctor]\nfiles = 'model.bin'\nmin_free = '1000000G'\n"
    ));
    assert_eq!(
        failures(&env, "--fix"),
        ["settings.web.heartbeat.max_age", "disk", "timer", "file:model.bin", "web.command", "web.port"]
    );
    env.configure("[service.web]\ncomand = 'x'\n");
    env.run("doctor --fix").exits(1).says("the nearest valid key is `command`");
}

#[test]
fn a_drifted_timer_is_installed_again_and_commands_are_sought_on_its_path() {
    let env = Env::new(WEB);
    fake_crontab(&env);
    env.ok("install --cron");
    assert_eq!(failures(&env, ""), ["timer.firing"]);
    let tick_by_hand = || env.sh("script -qec 'tickwarden tick' /dev/null");
    tick_by_hand();
    assert_eq!(failures(&env, ""), ["timer.firing"]);
    env.tick();
    tick_by_hand();
    let crontab = env.read("crontab");
    env.write("crontab", format!("#{crontab}"));
    assert_eq!(failures(&env, ""), ["timer.installed"]);
    env.write("crontab", crontab.replace("tick'", "tock'"));
    assert_eq!(failures(&env, ""), ["timer.installed"]);
    assert_eq!((failures(&env, "--fix"), env.read("crontab")), (vec![], crontab));

    env.script("later/app", "");
    env.reconfigure("'sleep'", "'app'");
    Ran::of(env.program("sh").args(["-c", "PATH=$PWD/later:$PATH tickwarden doctor"]))
        .exits(1)
        .says("`app` is not on PATH");
}

#[test]
fn a_damaged_database_or_full_text_index_is_found_and_not_touched() {
    let env = Env::new("interval = '1m'\ndoctor = { databases = 'app.db' }\n");
    env.tick();
    let database = rusqlite::Connection::open(env.path("app.db")).unwrap();
    let schema = "create table notes (body); create virtual table search using fts5 (body, content = notes);
                  insert into notes values ('one'); insert into search (search) values ('rebuild');";
    database.execute_batch(schema).unwrap();
    env.ok("doctor");
    database.execute_batch("update notes set body = 'two'").unwrap();
    let before = env.read("app.db");
    env.run("doctor --fix").exits(1).says("full-text index is damaged");
    assert_eq!(env.read("app.db"), before);
    env.write("app.db", "not a database, by any means");
    assert_eq!(failures(&env, ""), ["database:app.db"]);
}

#[test]
fn channels_are_checked_without_posting() {
    let server = Server::new(|request, _| {
        if request.path.contains("wrong") { Reply::new(401, "Unauthorized") } else { Reply::new(200, "{}") }
    });
    let channel = |kind: &str, secret: &str| {
        let address = if kind == "telegram" {
            format!("token = '{secret}'\nchat_id = 1")
        } else {
            format!("url = 'https://chat.invalid/{secret}'")
        };
        format!("[alert.{kind}-{secret}]\nkind = '{kind}'\napi_url = '{}'\n{address}\n", server.url)
    };
    let channels = ["telegram", "slack", "discord", "webhook"]
        .map(|kind| channel(kind, "right") + &channel(kind, "wrong"))
        .concat();
    let env = Env::new(&format!("interval = '1m'\n{channels}{}", channel("ntfy", "right")));
    env.tick();
    assert_eq!(
        failures(&env, ""),
        ["telegram", "slack", "discord", "webhook"].map(|kind| format!("alert.{kind}-wrong"))
    );
    assert!(server.received().iter().all(|request| request.method != "POST"));
}

#[test]
fn a_service_can_require_its_probes() {
    let env = Env::new(&format!(
        "{WEB}backoff = '1ms'\nmax_restarts = 1000\n[service.web.doctor]\nrequired = true\nfiles = 'model.bin'\n"
    ));
    env.run("start").exits(1).says("model.bin is missing");
    env.write("model.bin", "");
    env.healthy("web");
}

#[test]
fn fix_never_kills_its_caller() {
    let fix = "touch state/.x.tmp; chmod 755 state; tickwarden doctor --fix >>fixed";
    let env = Env::new(&format!(
        "[service.web]\npreflight = '{fix}; true'\ncommand = '{fix}; touch survived; exec sleep 600'\nhealth = {{ command = '{fix}; test -e survived', timeout = '20s' }}\n"
    ));
    env.healthy("web");
    assert!(env.read("fixed").contains("fixed: chmod 700") && env.events("start").len() == 1);
    assert!(env.events("lock_replaced").is_empty());
}

#[test]
fn a_check_that_cannot_tell_is_named() {
    let env = Env::new("[check.moves]\nkind = 'progress'\nfile = 'count'\nunchanged_for = '1h'");
    assert_eq!(failures(&env, ""), ["timer", "moves.source"]);
    env.write("count", "1");
    assert_eq!(failures(&env, ""), ["timer"]);
    assert!(env.ok("status moves").stdout.starts_with("CHECK  STATE"));
}

#[test]
fn every_command_that_a_service_can_run_is_examined() {
    let env = Env::new(
        "[service.web]\nmode.a = { command = 'no-a', build = 'no-build' }\nmode.b = { command = ['no-b'] }\n\
         git.rebuild = 'no-rebuild'\nheal = { claude = {}, fix = 'no-fix', gate = 'no-gate' }\nreload_command = 'no-reload'\n\
         [service.app]\ncommand = 'true'\nupdate = { source = 'src', verify = 'no-verify', prepare = 'no-prepare', migrate = './in-release' }",
    );
    let said = env.run("doctor").exits(1).stdout;
    for program in [
        "no-a",
        "no-build",
        "no-b",
        "no-rebuild",
        "no-fix",
        "no-gate",
        "no-reload",
        "no-verify",
        "no-prepare",
    ] {
        assert!(said.contains(program), "no {program} in {said}");
    }
    assert!(!said.lines().any(|line| line.starts_with("FAIL") && line.contains("migrate")), "{said}");
}
