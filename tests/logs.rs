//! Services' logs, and the journal.

use crate::support::*;

#[test]
fn a_flood_is_within_the_cap_after_each_tick_and_its_end_is_kept() {
    let env = Env::new(
        "[service.web]\ncommand = 'while :; do if rm go 2>/dev/null; then seq 200000; touch done; fi; sleep 0.02; done'\nlog_max = '64K'\n",
    );
    env.tick();
    for _ in 0..3 {
        env.write("go", "");
        wait_until("it has flooded", || env.exists("done"));
        env.remove("done");
        env.tick();
        assert!(env.read("state/logs/web.log").len() + env.read("state/logs/web.log.1").len() <= 64 << 10);
        assert_eq!(env.ok("logs web -n 2").stdout, "199999\n200000\n");
    }
}

#[test]
fn following_goes_on_across_a_rotation() {
    let env = Env::new(
        "[service.web]\ncommand = 'touch feed; echo first >&2; exec tail -s 0.02 -f feed'\nlog_max = '2K'\n",
    );
    env.tick();
    let _follower = Spawned::new(
        env.command("logs web --follow").stdout(std::fs::File::create(env.path("seen")).unwrap()),
    );
    wait_until("the first line shows", || env.read("seen") == "first\n");
    env.sh("seq 1000 >>feed");
    wait_until("the flood shows", || env.read("seen").ends_with("1000\n"));
    env.tick();
    env.sh("echo last >>feed");
    wait_until("the last line shows", || env.read("seen").ends_with("last\n"));
    assert_eq!(env.read("seen").lines().count(), 1002);
}

#[test]
fn logs_show_neither_secrets_nor_terminal_codes() {
    let env = Env::new(
        "[service.web]\ncommand = 'printf \"\\033[2Jkey $API_KEY \\377\\n\"; sleep 600'\nenv = { API_KEY = 'hunter2' }\n",
    );
    env.tick();
    wait_until("it shows", || env.ok("logs").stdout == "key [redacted] \u{fffd}\n");
}

#[test]
fn a_slip_in_an_env_file_exposes_none_of_its_secrets() {
    let env = Env::new("[service.web]\ncommand = 'echo $API_TOKEN; sleep 600'\nenv_file = '.env'\n");
    env.write(".env", "API_TOKEN='hunter2'\n");
    env.tick();
    env.sh("echo oops >>.env");
    wait_until("it shows", || env.ok("logs").stdout == "[redacted]\n");
}

#[test]
fn a_torn_journal_line_hides_no_other() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']\n");
    env.tick();
    env.sh("printf '{\"at\": \"20' >>state/journal.ndjson");
    env.ok("restart");
    assert_eq!((env.events("started").len(), &env.events("request")[0]["origin"]), (2, &json!("cli")));
}

#[test]
fn connection_strings_and_coloured_tokens_reach_neither_logs_nor_journal_nor_alerts() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "[service.a]\ncommand = ['./run', '--api-token', 'FIVE-5555']\nenv_file = '.env'\nmax_restarts = 0\n{}",
        hook.channel()
    ));
    env.write(
        ".env",
        "DATABASE_URL=postgres://app:p@ONE=w/rd@db/app\nOTHER=postgres://db/app?password=TWO2\nDB_PW=THREE\n\
         SLACK_URL=https://chat.example/services/T0/FOURFOURFOUR\n",
    );
    env.script(
        "run",
        r#"echo "$DATABASE_URL" p@ONE=w/rd TWO2 "$DB_PW" "$SLACK_URL" "$2"; printf 'TH\033[1mREE\n'; exit 1"#,
    );
    env.tick_until("a person is told", || !hook.alerts().is_empty());
    let shown =
        [env.ok("logs").stdout, env.read("state/journal.ndjson"), env.ok("status").stdout, hook.last_text()];
    for text in shown {
        assert!(text.contains("[redacted]"), "{text}");
        assert!(["ONE", "TWO", "REE", "FOUR", "FIVE"].iter().all(|secret| !text.contains(secret)), "{text}");
    }
}

#[test]
fn a_log_is_withheld_while_its_env_file_cannot_be_read() {
    let env = Env::new("[service.a]\ncommand = 'echo is $DB_PW; exec sleep 600'\nenv_file = '.env'\n");
    env.write(".env", "DB_PW=hunter2\n");
    env.tick_until("it has printed", || env.ok("logs").stdout.contains("is [redacted]"));
    env.remove(".env");
    assert!(!env.ok("logs").says("withheld").stdout.contains("hunter2"));
}
