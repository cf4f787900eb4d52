//! "Cannot tell" starts, signals and closes nothing, and is alerted if it lasts.

use crate::support::*;

#[test]
fn a_low_limit_on_descriptors_fails_no_probe() {
    let service = |number| {
        format!(
            "[service.s{number}]\ncommand = ['sleep', '600']\nhealth = {{ command = 'sleep 0.1', failures = 1 }}\n"
        )
    };
    let env = Env::new(&(0..30).map(service).collect::<String>());
    env.sh("ulimit -n 40; tickwarden tick");
    let pids = env.processes("sleep 600");
    for limit in [64, 20, 10] {
        env.sh(&format!("ulimit -n {limit}; tickwarden tick"));
        assert!(pids.len() == 30 && env.processes("sleep 600") == pids, "{limit}");
    }
    env.ok("status").says("cannot tell").says("Too many open files");
    env.tick();
    assert!(env.incidents().iter().all(|it| it["kind"] == "cannot-tell" && it["closed_at"].is_string()));
}

#[test]
fn a_probe_that_does_not_work_restarts_nothing_and_pages_once() {
    for probe in [
        "command = ['no-such-program']",
        "command = 'no-such-program --quiet'",
        "command = 'kill -9 $$'",
        "command = 'kill -SEGV $$'",
        "command = 'sh deleted.sh'",
        "http = 'https://127.0.0.1:1/', ca_file = 'missing.pem'",
    ] {
        let hook = Server::ok();
        let env = Env::new(&format!(
            "[service.a]\ncommand = ['sleep', '600']\nstartup_grace = 0\nbackoff = '1ms'\nhealth = {{ {probe}, failures = 1 }}{}",
            hook.channel()
        ));
        env.tick();
        let pid = env.pid("a");
        env.tick_until("a person is told", || !hook.alerts().is_empty());
        assert!(hook.last_text().contains("cannot tell whether a is well"), "{probe}");
        assert_eq!(env.reach("a", "unknown")["pid"], pid);
        env.run("detect --nagios").exits(3).says("UNKNOWN");
        env.reconfigure(probe, "command = 'true'");
        assert_eq!((env.healthy("a"), hook.alerts()), (pid, vec!["opened a".into(), "resolved a".into()]));
    }
}

#[test]
fn a_heartbeat_that_the_system_will_not_open_is_not_stale() {
    let env = Env::new(
        "[service.a]\ncommand = ['sleep', '600']\nstartup_grace = 0\nheartbeat = { file = 'beat', max_age = '1ms' }\n",
    );
    env.sh("ln -s beat beat");
    let pid = env.reach("a", "unknown")["pid"].take();
    env.ticks(3);
    assert_eq!(env.status("a")["pid"], pid);
}

fn daemon(matching: &str, hook: &Server) -> Env {
    let env = Env::new(&format!(
        "[service.d]\nbackoff = '1ms'\n[service.d.external]\npidfile = 'd.pid'\nstart = './start'\nstop = 'kill $(cat d.pid)'\n{matching}{}",
        hook.channel()
    ));
    env.script("start", "setsid puppet daemon & echo $! >d.pid");
    env
}

#[test]
fn a_pidfile_from_the_future_gets_nothing_adopted_or_started_even_once_its_date_has_come() {
    let hook = Server::ok();
    let env = daemon("", &hook);
    let stranger = Spawned::new(env.program("sleep").arg("600"));
    env.sh(&format!("echo {} >d.pid; touch -d '4 seconds' d.pid", stranger.pid()));
    env.tick_until("a person is told", || !hook.alerts().is_empty());
    assert!(hook.last_text().contains("cannot tell whether d runs"));
    env.tick_until("its date has come", || env.sh("touch now; find now -newer d.pid") == "now");
    env.run("restart d").exits(1).says("the dates disagree");
    assert!(is_alive(stranger.pid()) && env.processes("puppet").is_empty());
    env.remove("d.pid");
    assert_ne!(env.healthy("d"), stranger.pid());
}

#[test]
#[ignore = "needs faketime"]
fn a_step_of_the_clock_doubles_no_external_service() {
    for (step, matching) in
        [("+1h", ""), ("-1h", ""), ("+1h", "match = 'puppet'"), ("-1h", "match = 'puppet'")]
    {
        let env = daemon(matching, &Server::ok());
        env.sh("./start >/dev/null 2>&1");
        wait_until("it runs", || env.processes("puppet daemon").len() == 1);
        let pids = env.processes("puppet daemon");
        env.sh(&format!(
            "for _ in 1 2 3; do DONT_FAKE_MONOTONIC=1 NO_FAKE_STAT=1 faketime -f {step} tickwarden tick; done"
        ));
        assert_eq!(env.processes("puppet daemon"), pids);
        assert_eq!(env.status("d")["state"], if matching.is_empty() { "unknown" } else { "healthy" });
    }
}

fn many_rows(settings: &str, hook: &Server) -> (Env, rusqlite::Connection) {
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['sleep', '600']\nmax_restarts = 0\n\
         [check.c]\nkind = 'sql'\ndatabase = 'db'\nquery = 'select * from jobs order by id desc'\n{settings}{}",
        hook.channel()
    ));
    let database = rusqlite::Connection::open(env.path("db")).unwrap();
    database.execute_batch("create table jobs (id integer primary key, body)").unwrap();
    (env, database)
}

const ADD_200: &str = "with recursive r(n) as (select 1 union all select n + 1 from r where n < 200) insert into jobs (body) select n from r";

#[test]
fn a_flood_is_one_message_beside_a_services_page_and_a_cut_reading_closes_nothing() {
    let hook = Server::ok();
    let (env, database) = many_rows("", &hook);
    env.healthy("web");
    env.kill("web");
    database.execute_batch(ADD_200).unwrap();
    env.ticks(2);
    assert_eq!(hook.alerts(), ["opened web", "opened c"]);
    assert!(hook.last_text().contains("200 incidents need a person: c ×200"));

    database.execute_batch(ADD_200).unwrap();
    env.ticks(2);
    assert_eq!(hook.alerts(), ["opened web", "opened c", "opened c"]);
    env.ok("status").says("the reading was cut after 200");
    database.execute_batch("delete from jobs").unwrap();
    env.ticks(2);
    assert_eq!((hook.alerts().len(), &hook.delivered()[3].json()["counts"]), (4, &json!({"c": 400})));
}

#[test]
fn a_value_that_is_too_large_is_named_and_never_bound_in_part() {
    let action = "action = { kind = 'sql', statement = 'update jobs set body = :body' }\nmax_attempts = 1\n";
    let (env, database) = many_rows(action, &Server::ok());
    database.execute_batch("insert into jobs values (1, hex(zeroblob(100000)))").unwrap();
    env.run("detect").says("id=1 body=(195 KiB, not read");
    env.tick_until("the repair has ended", || !env.events("repair_ended").is_empty());
    env.ok("events").says(":body was not read, because a row may hold only 32 KiB");
    assert_eq!(database.query_row("select length(body) from jobs", [], |row| row.get(0)), Ok(200_000));
}

#[test]
#[ignore = "needs root"]
fn a_low_limit_on_processes_fails_no_probe_and_makes_no_tick_panic() {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.a]\ncommand = ['./puppet']\nport = {port}\nhealth = {{ http = 'http://localhost:{port}/', failures = 1 }}\n\
         [service.b]\ncommand = ['sleep', '600']\nhealth = {{ command = 'true | cat | cat', failures = 1 }}\n"
    ));
    // The limit counts all of a user's processes, so this needs a user of its own.
    let user = 100_000 + u32::from(port);
    env.sh(&format!("cp -L bin/tickwarden bin/puppet .; chown {user} ."));
    let tick = |limit: u32| {
        Ran::of(env.program("sh").args(["-c", &format!("setpriv --reuid {user} --regid {user} --clear-groups prlimit --nproc={limit} ./tickwarden tick")])).exits(0)
    };
    wait_until("both are healthy", || {
        tick(500).code.is_some() && ["a", "b"].iter().all(|it| env.status(it)["state"] == "healthy")
    });
    let pids = [env.pid("a"), env.pid("b")];
    for limit in 1..10 {
        drop(tick(limit));
    }
    assert_eq!([env.pid("a"), env.pid("b")], pids);
    assert!(env.incidents().iter().any(|it| it["kind"] == "cannot-tell"));
}
