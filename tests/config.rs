//! Config edits and config errors.

use crate::support::*;

const TWO: &str = "[service.a]\ncommand = ['sleep', '600']\n[service.b]\ncommand = ['sleep', '700']\n";

#[test]
fn an_edit_restarts_or_stops_only_what_it_concerns() {
    let env = Env::new(TWO);
    let (a, b) = (env.healthy("a"), env.healthy("b"));
    env.reconfigure("'600']", "'601']");
    env.reconfigure("'700']", "'700']\nmax_restarts = 9");
    env.tick().says("a: stop with SIGTERM (its config changed)\na: started as");
    assert!(!is_alive(a) && is_alive(b) && env.status("a")["restarts"] == 0);

    env.configure("[service.a]\ncommand = ['sleep', '601']\n");
    env.tick().says("b: stop with SIGTERM (it was removed from the config)");
    assert!(!is_alive(b));
}

#[test]
fn a_working_service_is_not_stopped_for_a_start_that_cannot_work() {
    let env = Env::new(TWO);
    let pid = env.healthy("a");
    env.reconfigure("'600']", "'600']\ncwd = 'later'");
    env.tick().says("its new settings cannot start: the working folder");
    env.run("restart a").exits(1).says("it was left running");
    assert!(is_alive(pid) && env.tick().stdout.is_empty());
    env.write("later/file", "");
    env.replaced("a", pid);
}

#[test]
fn a_broken_config_is_reported_once_while_the_last_good_one_goes_on() {
    let hook = Server::ok();
    let good = format!("state_dir = 'kept'\n{TWO}{}", hook.channel());
    let env = Env::new(&good);
    let run = |arguments| Ran::of(env.command(arguments).env_remove("TICKWARDEN_STATE_DIR"));
    run("tick").exits(0);
    env.configure(&format!("{good}[service.c\n"));
    let pid = env.processes("sleep 600")[0];
    signal(pid, Signal::SIGKILL);
    wait_until("it is dead", || !is_alive(pid));

    run("tick").exits(2).says("tickwarden.toml:11").says("a: started as pid");
    let again = run("tick").exits(2);
    assert_eq!(again.stdout + &again.stderr, "");
    env.configure(&good);
    run("tick").exits(0);
    assert_eq!(hook.alerts(), ["opened tickwarden", "resolved tickwarden"]);
}

#[test]
fn an_emptied_or_deleted_config_stops_nothing() {
    let env = Env::new(TWO);
    env.tick();
    env.configure("");
    env.run("tick").exits(2).says("is empty");
    env.remove("tickwarden.toml");
    env.run("tick").exits(2).says("does not exist");
    assert_eq!(env.processes("sleep").len(), 2);
}

#[test]
fn errors_name_the_place_the_cause_and_the_way_out() {
    let env = Env::new("");
    let transcripts = [
        "[service.web]\ncommand = 'x'\nmax_restart = 3",
        "[services.web]\ncommand = 'x'",
        "[service.web]\ncommand = 'x'\n[service.web.health]\nhtpp = 'http://x'",
        "[service.web]\ncommand = 'x'\nrestart = 'allways'",
        "[service.web]\ncommand = 'x'\nbackoff = 'soon'",
        "interval = 30s",
        "[service.web]\ncommand = 'x'\ninterval = 5",
        "[service.web]\ncommand = 'x'\nenv = { PYTHON = 3.10 }",
        "[service.web]\ncommand = “x”",
        "[service.web]\nport = 80",
        "[service.web]\ncommand = []",
        "[service.web]\ncommand = 'x'\nport = 70000",
        "[service.web]\ncommand = ['x', '{port}']",
        "[service.web]\ncommand = 'x'\nenv = 'TOKEN=hunter2'",
        "[service.web]\ncommand = 'x'\nhealth = { http = 'localhost/health' }",
        "[service.web]\ncommand = 'x'\nhealth = { http = 'http://a', tcp = 'a:1' }",
        "[service.'../up']\ncommand = 'x'",
        "[service.a]\ncommand = 'x'\nport = 80\n[service.b]\ncommand = 'x'\nport = 80",
        "[alert.ops]\nkind = 'telegram'\ntoken = 'hunter2'",
        "[alert.ops]\nkind = 'telegram'\ntoken = \"hunter2",
    ]
    .map(|config| {
        env.configure(config);
        format!("{config}\n{}\n", env.transcript("tick"))
    });
    insta::assert_snapshot!(transcripts.concat());
    assert!(!env.exists("state"), "nothing was changed");
}

#[test]
fn a_config_saved_by_windows_works() {
    let text = "\u{feff}interval = '1 min'\r\n[service.web]\r\ncommand = 'sleep 600'\r\nbackoff = 30\r\nlog_max = '512 MB'\r\n";
    for bytes in [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let env = Env::new("");
        env.write("tickwarden.toml", bytes);
        env.healthy("web");
        assert_eq!(env.json("status")["interval_ms"], 60_000);
    }
}

#[test]
fn an_unsafe_or_huge_config_is_refused() {
    let env = Env::new(TWO);
    env.chmod("tickwarden.toml", 0o666);
    env.run("tick").exits(2).says("world-writable").says("chmod o-w");
    env.chmod("tickwarden.toml", 0o600);
    std::fs::File::options().write(true).open(env.path("tickwarden.toml")).unwrap().set_len(1 << 40).unwrap();
    env.run("tick").exits(2).says("the limit is 1 MiB");
    env.run("tick --config /dev/zero").exits(2).says("not a regular file");
    assert!(env.processes("sleep").is_empty());
}

#[test]
fn the_starter_config_works_also_with_every_comment_switched_on() {
    let env = Env::new("");
    env.run("init").exits(2).says("exists already");
    env.remove("tickwarden.toml");
    env.run("status").exits(2).says("tickwarden init");
    env.ok("init");
    env.healthy("example");
    env.sh(r"touch .env; sed -i -E 's/^# (\[|[a-z_]+ = )/\1/' tickwarden.toml");
    env.ok("tick --dry-run").says("its config changed");
}

#[test]
fn a_key_from_another_supervisor_and_a_name_like_no_other_get_useful_hints() {
    let env = Env::new(&format!("{TWO}directory = '/srv'"));
    env.run("tick").exits(2).says("unknown key `directory`\nhint: use `cwd`");
    env.configure(TWO);
    env.run("status postgres").exits(2).says("the config has: a, b");
}

/// Past a size, the state is read on another thread, before the lock is taken.
#[test]
fn a_large_config_supervises_like_a_small_one() {
    let env = Env::new(&format!("{TWO}{}", "# filler\n".repeat(20_000)));
    let (a, b) = (env.healthy("a"), env.healthy("b"));
    env.kill("a");
    let successor = env.replaced("a", a);
    assert_eq!((env.processes("sleep 600"), env.pid("b")), (vec![successor], b));
}
