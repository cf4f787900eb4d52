//! Heartbeats, under supervision and on their own.

use std::time::{Duration, SystemTime};

use crate::support::*;

fn bot(interval: &str, max_age: &str, script: &str) -> Env {
    let env = Env::new(&format!(
        "interval = '{interval}'\n[service.bot]\ncommand = ['./bot']\nstartup_grace = '20s'\nheartbeat = {{ file = 'beat', max_age = '{max_age}' }}\n"
    ));
    env.script("bot", script);
    env
}

const BEATS: &str = "while :; do test -e stall || tickwarden heartbeat write; sleep 0.05; done";

#[test]
fn a_service_that_stops_beating_is_replaced() {
    let env = bot("1h", "1s", BEATS);
    let pid = env.healthy("bot");
    env.ok("heartbeat check bot");
    env.write("stall", "");
    env.tick_until("it is replaced", || !is_alive(pid));
    assert_eq!(env.incidents()[0]["kind"], "heartbeat-stale");
}

#[test]
fn a_predecessors_heartbeat_neither_kills_nor_vouches() {
    for old in ["1700000000", ""] {
        let env = bot("1h", "1h", "exec sleep 600");
        env.write("beat", old);
        env.ticks(4);
        let status = env.status("bot");
        assert_eq!((&status["state"], &status["restarts"]), (&json!("starting"), &json!(0)));
    }
}

#[test]
fn after_a_gap_in_the_ticks_a_stale_heartbeat_gets_one_grace() {
    let env = bot("100ms", "1s", BEATS);
    let pid = env.healthy("bot");
    env.write("stall", "");
    wait_until("it is stale", || env.run("heartbeat check bot --max-age 1200ms").code == Some(1));
    env.tick();
    assert!(is_alive(pid));
    wait_until("the grace is over", || env.json("status")["last_tick_age_ms"].as_u64() > Some(1100));
    env.tick();
    assert!(!is_alive(pid));
}

#[test]
fn garbage_is_a_finding() {
    let env = bot("1h", "1h", "tickwarden heartbeat write; exec sleep 600");
    let pid = env.healthy("bot");
    env.write("beat", b"{\"lastHeartbeat\": 17\xff");
    assert_eq!(env.run("detect --json").exits(1).json()["findings"][0]["kind"], "heartbeat-invalid");
    env.tick();
    assert!(is_alive(pid));
}

#[test]
fn a_request_for_a_restart_stands_through_later_beats_and_is_honoured_once() {
    let env = bot(
        "1h",
        "1h",
        &format!(
            "test -e asked || {{ tickwarden heartbeat write --restart='new code'; tickwarden heartbeat write; touch asked; }}\n{BEATS}"
        ),
    );
    env.tick();
    let pid = env.pid("bot");
    wait_until("it has asked", || env.exists("asked"));
    env.replaced("bot", pid);
    env.ticks(3);
    let starts = env.events("start");
    assert_eq!((starts.len(), &starts[1]["reason"]), (2, &json!({"code": "requested", "note": "new code"})));
    assert_eq!(env.status("bot")["restarts"], 0);
}

#[test]
fn a_file_is_checked_without_any_config() {
    let env = Env::new("");
    env.remove("tickwarden.toml");
    let check = |more: &str| env.run(&format!("heartbeat check --file beat --max-age '1 min' {more}"));
    check("").exits(1).says("does not exist");
    env.ok("heartbeat write --file beat");
    check("").exits(0);
    for (content, verdict) in
        [("1700000000", "stale"), ("9700000000", "in the future"), ("{\"at\": 1", "torn")]
    {
        env.write("beat", content);
        check("").exits(1).says(verdict);
    }
    check("--format mtime").exits(0);
    let file = std::fs::File::create(env.path("beat")).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(120)).unwrap();
    check("").exits(1).says("stale");
    file.set_len(1 << 40).unwrap();
    check("").exits(1).says("the limit is 64 KiB");
    env.sh("rm beat; mkfifo beat");
    check("").exits(1).says("not a regular file");
}

#[test]
fn a_reader_never_sees_half_of_a_write() {
    let env = Env::new("");
    env.ok("heartbeat write --file beat");
    let script = "for i in $(seq 40); do tickwarden heartbeat write --file beat || exit 1; done";
    let mut writers = [(); 3].map(|()| Spawned::new(env.program("sh").args(["-c", script])));
    while writers.iter_mut().any(|writer| writer.0.try_wait().unwrap().is_none()) {
        assert!(serde_json::from_str::<Value>(&env.read("beat")).unwrap()["lastHeartbeat"].is_i64());
    }
    assert!(writers.iter_mut().all(|writer| writer.0.wait().unwrap().success()));
}

#[test]
fn a_file_to_which_each_beat_is_added_may_grow_to_any_size() {
    let env = Env::new("# no services");
    env.sh("yes 1500000000 | head -n 20000 >beat; date +%s >>beat");
    env.ok("heartbeat check --file beat --max-age 1h");
}

#[test]
fn the_other_fields_of_a_heartbeat_are_shown_without_secrets_and_capped() {
    let env = bot("1h", "1h", "exec sleep 600");
    env.configure(&(env.read("tickwarden.toml") + "env.API_KEY = 'hunter2-key'"));
    env.tick();
    let mut beat = json!({"ts": env.sh("date +%s").parse::<u64>().unwrap(), "app_version": "1.2", "who": {"as": "hunter2-key"}, "credentials": {"of": "hunter2b"}, "password": 987654321});
    (0..100).for_each(|it| beat[format!("field{it}")] = "x".repeat(100).into());
    env.write("beat", beat.to_string());
    let fields = env.status("bot")["heartbeat_fields"].clone();
    assert_eq!(fields["app_version"], "1.2");
    assert!(
        fields.to_string().len() < 2500
            && !fields.to_string().contains("hunter2")
            && fields["password"] == "[redacted]",
        "{fields}"
    );
    assert!(!env.ok("show bot").says("app_version").stdout.contains("hunter2"));
}
