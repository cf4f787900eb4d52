//! `logs` on large logs, with slow readers, and after a wrong clock.

use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;

use jiff::{SignedDuration, Timestamp};

use crate::support::*;

fn two_services(settings: &str) -> Env {
    let env = Env::new(&format!(
        "[defaults]\n{settings}\n[service.a]\ncommand = ['sleep', '600']\n[service.b]\ncommand = ['sleep', '600']\n"
    ));
    env.tick();
    env
}

/// Gives the log these texts, each with a note of that many minutes from now.
fn write_log(env: &Env, service: &str, texts: &[(i64, &str)]) {
    let (mut log, mut notes) = (String::new(), String::new());
    for (minutes, text) in texts {
        log += text;
        let at = Timestamp::now() + SignedDuration::from_mins(*minutes);
        notes += &format!("{}\n", json!({"position": log.len(), "at": at}));
    }
    env.write(&format!("state/logs/{service}.log"), log);
    env.write(&format!("state/log-times/{service}"), notes);
}

fn words(env: &Env, arguments: &str) -> String {
    Vec::from_iter(env.ok(arguments).stdout.lines().map(|line| line.rsplit(' ').next().unwrap())).join(" ")
}

#[test]
fn a_large_log_takes_little_memory_in_every_form() {
    let env = two_services("log_max = '1G'");
    env.sh("yes $(printf %0999d 0) | head -n 100000 >>state/logs/a.log; head -c 100000000 /dev/zero | tr '\\0' x >>state/logs/b.log");
    for arguments in ["--since 1h", "a --until 0s --json", "a -n 99999999999 --follow", "b --json"] {
        let mut reader = Spawned::new(env.command(&format!("logs {arguments}")).stdout(Stdio::piped()));
        reader.0.stdout.as_mut().unwrap().read_exact(&mut vec![0; 5 << 20]).unwrap();
        let status = std::fs::read_to_string(format!("/proc/{}/status", reader.0.id())).unwrap();
        let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        assert!(peak.parse::<u64>().unwrap() < 70 << 10, "{arguments}: {peak} KiB");
    }
}

#[test]
fn a_very_long_line_is_shown_whole_and_without_a_secret_at_a_border() {
    let env = two_services("env = { API_KEY = 'hunter2' }");
    let [start, end] = ["é".repeat((1 << 19) - 2), "y".repeat(1000)];
    write_log(&env, "a", &[(-2, "one\n"), (-1, &format!("{start}hunter2{end}\ntwo"))]);
    let shown = env.ok("logs a -n 2").stdout;
    assert!(
        shown.contains("[redacted]") && shown.replace("[redacted]", "") == format!("{start}{end}\ntwo\n")
    );
    let lines = env.json("logs a")["lines"].take();
    let continued = Vec::from_iter(lines.as_array().unwrap().iter().map(|it| it["continues"] == true));
    assert_eq!(continued, [false, true, false, false]);
}

#[test]
fn a_slow_reader_holds_up_no_rotation_and_is_told_what_it_has_missed() {
    let env = two_services("log_max = '8M'");
    let numbers = |range: &str| env.sh(&format!("seq -f %099.0f {range} >>state/logs/a.log"));
    for (more, is_lost) in [("30001 50000", false), ("30001 130000", true)] {
        env.sh("rm -f state/logs/a.log.1 state/log-times/a; : >state/logs/a.log");
        numbers("1 30000");
        let mut command = env.command("logs a --since 1h --no-marks");
        let mut reader = Spawned::new(command.stdout(Stdio::piped()).stderr(Stdio::piped()));
        let mut lines = BufReader::new(reader.0.stdout.take().unwrap()).lines().map(|it| it.unwrap());
        lines.next().unwrap();
        numbers(more);
        env.tick();
        assert!(env.read("state/logs/a.log").len() < 1 << 20);
        let rest = Vec::from_iter(lines.map(|line| line.parse::<usize>().unwrap()));
        assert!(rest.iter().copied().eq(2..rest.len() + 2));
        let said = std::io::read_to_string(reader.0.stderr.take().unwrap()).unwrap();
        assert_eq!((rest.len() < 29_999, said.contains("were dropped before")), (is_lost, is_lost), "{said}");
    }
    env.ok("logs a --since 1h -n 999999").says("reaches no further back");
}

#[test]
fn a_line_belongs_to_the_time_at_which_it_ended() {
    let env = two_services("");
    write_log(&env, "a", &[(-50, "one\ntw"), (-40, "o"), (-30, "\nthree\nfo"), (-20, "ur\nfive")]);
    for (arguments, shown) in [
        ("--since 35m", "two three four five"),
        ("--until 35m", "one"),
        ("--since 45m --until 25m", "two three"),
        ("--until 25m -n 1", "three"),
        ("--until 25m -n 9", "one two three"),
        ("-n 2", "four five"),
        ("-n 0", ""),
        ("--since 5m", ""),
    ] {
        assert_eq!(words(&env, &format!("logs a {arguments}")), shown, "{arguments}");
    }
    assert_eq!(env.json("logs a --since 5m"), json!({"lines": []}));
}

#[test]
fn a_wrong_clock_spoils_only_the_lines_of_its_time() {
    let env = two_services("");
    write_log(&env, "b", &[(-55, "b1\n"), (-45, "b2\n"), (-15, "b3\n")]);
    for slip in [600_000, -600_000] {
        write_log(
            &env,
            "a",
            &[(-60, "a1\n"), (-50, "a2\n"), (slip, "x\n"), (slip + 1, "x\n"), (-20, "a3\n"), (-10, "a4\n")],
        );
        for (arguments, shown) in [
            ("", "a1 b1 a2 b2 a3 b3 a4"),
            ("--since 52m", "a2 b2 a3 b3 a4"),
            ("--until 17m", "a1 b1 a2 b2 a3"),
            ("--since 25m --until 12m", "a3 b3"),
        ] {
            assert_eq!(
                words(&env, &format!("logs {arguments}")).replace("x ", ""),
                shown,
                "{slip} {arguments}"
            );
        }
        assert_eq!(words(&env, "logs --since 12m"), "a4");
        let last: Timestamp = env.json("logs a -n 1")["lines"][0]["at"].as_str().unwrap().parse().unwrap();
        assert_eq!(Timestamp::now().duration_since(last).as_mins(), 10);
    }
}

#[test]
fn following_shows_each_new_mark_once_after_one_from_the_future() {
    let env = two_services("");
    env.sh(r#"echo '{"position":0,"at":"2099-01-01T00:00:00Z","mark":"misdated"}' >>state/log-times/a"#);
    let _follower =
        Spawned::new(env.command("logs a -f").stdout(std::fs::File::create(env.path("seen")).unwrap()));
    wait_until("it follows", || env.read("seen").contains("misdated"));
    env.ok("stop a");
    env.sh("echo last >>state/logs/a.log");
    wait_until("the last line shows", || env.read("seen").ends_with("last\n"));
    assert_eq!(env.read("seen"), "-- start (first start) --\n-- misdated --\n-- stopped --\nlast\n");
}
