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
fn a_log_past_4_gib_is_rotated() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']\nlog_max = '64K'\n");
    env.tick();
    env.sh("truncate -s 5G state/logs/web.log; seq 100000 >>state/logs/web.log");
    env.tick();
    assert!(env.read("state/logs/web.log").len() + env.read("state/logs/web.log.1").len() <= 64 << 10);
    assert_eq!(env.ok("logs web -n 1").stdout, "100000\n");
}

#[test]
fn following_goes_on_across_a_rotation() {
    let env = Env::new(
        "[service.web]\ncommand = 'touch feed; echo first >&2; exec tail -s 0.02 -f feed'\nlog_max = '2K'\n",
    );
    env.tick();
    let _follower = Spawned::new(
        env.command("logs web --follow --no-marks").stdout(std::fs::File::create(env.path("seen")).unwrap()),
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
    wait_until("it shows", || env.ok("logs --no-marks").stdout == "key [redacted] \u{fffd}\n");
}

#[test]
fn a_slip_in_an_env_file_exposes_none_of_its_secrets() {
    let env = Env::new("[service.web]\ncommand = 'echo $API_TOKEN; sleep 600'\nenv_file = '.env'\n");
    env.write(".env", "API_TOKEN='hunter2'\n");
    env.tick();
    env.sh("echo oops >>.env");
    wait_until("it shows", || env.ok("logs --no-marks").stdout == "[redacted]\n");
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

#[test]
fn lines_come_in_order_of_time_between_marks_and_can_be_chosen_by_time() {
    let env = Env::new(
        "[defaults]\nstdin = 'open'\n[service.a]\ncommand = ['./say', 'a']\n[service.b]\ncommand = ['./say', 'b']\n",
    );
    env.script("say", "while :; do if [ -e $1 ]; then cat $1; rm $1; fi; sleep 0.02; done");
    env.tick();
    let say = |service: &str, line: &str| {
        env.sh(&format!("echo {line} >new; mv new {service}"));
        wait_until("it is said", || !env.exists(service));
        env.tick();
        let said = env.json(&format!("logs {service} -n 1"))["lines"][0]["at"].as_str().unwrap().to_owned();
        wait_until("the clock of files has moved on", || {
            jiff::Timestamp::now().duration_since(said.parse().unwrap()).as_millis() > 20
        });
        said
    };
    let times = [say("b", "one"), say("a", "two"), say("b", "three")];
    env.ok("stop a");
    assert_eq!(env.ok("logs --no-marks").stdout, "b | one\na | two\nb | three\n");
    assert_eq!(env.ok(&format!("logs --since {0} --until {0}", times[1])).stdout, "a | two\n");
    assert_eq!(env.ok("logs a --since 1h").stdout, "-- start (first start) --\ntwo\n-- stopped --\n");
    env.ok("logs b -t -n 1").says(&format!("{} UTC  three", times[2][..19].replace('T', " ")));
}

#[test]
fn a_script_that_reopens_its_output_wipes_no_earlier_run() {
    let env = Env::new(
        "[service.a]\ncommand = 'echo begun >/dev/stderr; echo run $TICKWARDEN_INSTANCE; touch up; sleep 600'\n",
    );
    for _ in 0..3 {
        env.ok("restart");
        wait_until("it is up", || env.exists("up"));
        env.remove("up");
    }
    assert_eq!(env.ok("logs").stdout.matches("\nrun ").count(), 3);
}

#[test]
fn a_deleted_log_is_still_capped_and_shown_and_the_doctor_says_so() {
    let env = Env::new(
        "[service.a]\ncommand = 'until [ -e go ]; do sleep 0.02; done; seq 200000; touch done; exec sleep 600'\nlog_max = '64K'\n",
    );
    env.tick();
    env.remove("state/logs/a.log");
    env.write("go", "");
    wait_until("it has flooded", || env.exists("done"));
    env.tick();
    assert!(std::fs::metadata(format!("/proc/{}/fd/1", env.pid("a"))).unwrap().len() <= 32 << 10);
    assert_eq!(env.ok("logs -n 1").stdout, "200000\n");
    env.run("doctor").exits(1).says("its log was deleted");
}

#[test]
fn a_large_cap_keeps_at_least_its_half() {
    let env = Env::new(
        "[service.a]\ncommand = 'yes 123456789 | head -c 90000000; touch done; sleep 600'\nlog_max = '160MiB'\n",
    );
    env.tick();
    wait_until("it has flooded", || env.exists("done"));
    env.tick();
    assert_eq!(env.sh("cat state/logs/a.log.1 state/logs/a.log | wc -c"), "90000000");
}

#[test]
fn a_renamed_log_gets_its_name_back() {
    let env = Env::new("[service.a]\ncommand = 'echo one; touch up; exec sleep 600'\n");
    env.tick();
    wait_until("it is up", || env.exists("up"));
    env.sh("mv state/logs/a.log state/logs/a.log.1");
    env.tick();
    assert_eq!((env.read("state/logs/a.log").as_str(), env.exists("state/logs/a.log.1")), ("one\n", false));
}
