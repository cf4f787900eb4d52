//! State that a release has stored opens, whole, in every later one. Never edit a fixture: add another.

use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::*;

/// The fixture was stored under `/srv/app`, in another boot, with a webhook that was down.
fn opened(hook: &Server) -> Env {
    let env = Env::new("");
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1.tar.gz");
    env.sh(&format!(
        "tar --no-same-owner -xzf {fixture}; grep -rlI -e /srv/app -e :9/ . | xargs sed -i \"s|/srv/app|$PWD|g; s|http://127.0.0.1:9/|{}/|\"",
        hook.url
    ));
    env
}

#[test]
fn format_1_opens_with_its_intent_history_releases_and_owed_alerts() {
    let hook = Server::ok();
    let env = opened(&hook);
    let states = ["parked", "doomed"].map(|name| env.status(name)["state"].take());
    assert_eq!(
        (states, env.status("idle")["paused"].take()),
        (["stopped", "gave_up"].map(Value::from), json!(true))
    );
    let history = env.json("update status")["history"].take();
    let ends: Vec<_> = history.as_array().unwrap().iter().map(|attempt| &attempt["state"]).collect();
    assert_eq!(ends, ["validated", "validated", "rolled_back"]);
    assert_eq!(env.json("memory show")["sites"][0]["file"], "cache.c");
    env.ok("memory artifact 1 note").says("kept");
    env.ok("backlog").says("doomed");
    let incidents = env.incidents().len();

    env.healthy("web");
    env.tick_until("what was owed is told", || hook.alerts().contains(&"opened doomed".into()));
    assert!(env.incidents().len() == incidents && !env.exists("state/state.json.damaged"));
    env.ok("start doomed");
    env.ok("update rollback");
    assert_eq!(env.read("state/slots/web/current/version"), "one\n");
}

fn leaves(value: &Value, path: String) -> Vec<String> {
    let inner: Vec<_> = match value {
        Value::Object(fields) => {
            fields.iter().flat_map(|(key, it)| leaves(it, format!("{path}/{key}"))).collect()
        }
        Value::Array(items) => {
            items.iter().enumerate().flat_map(|(at, it)| leaves(it, format!("{path}/{at}"))).collect()
        }
        _ => Vec::new(),
    };
    if inner.is_empty() { vec![path] } else { inner }
}

/// Such a state often still parses, and so reaches the planner.
#[test]
fn no_value_in_the_state_makes_a_command_panic() {
    let hook = Server::ok();
    let env = opened(&hook);
    let good: Value = serde_json::from_str(&env.read("state/state.json")).unwrap();
    let (paths, odd) = (
        leaves(&good, String::new()),
        [
            json!(0),
            json!(u64::MAX),
            json!(i64::MAX),
            json!(-1),
            json!(""),
            json!("9999-12-30T00:00:00Z"),
            Value::Null,
        ],
    );
    let config = ProptestConfig { cases: 100, failure_persistence: None, ..ProptestConfig::default() };
    proptest!(config, |(edits in prop::collection::vec(any::<(Index, Index)>(), 1..30))| {
        let mut state = good.clone();
        for (number, (path, value)) in edits.iter().enumerate() {
            let (old, new) = (state.pointer_mut(&paths[path.index(paths.len())]).unwrap(), value.get(&odd));
            if number == 0 || (old.is_u64() && new.is_u64()) {
                *old = new.clone();
            }
        }
        env.write("state/state.json", state.to_string());
        for command in ["tick --dry-run", "metrics"] {
            let ran = env.run(command);
            prop_assert!(matches!(ran.code, Some(0 | 3)), "{command}: {}", ran.stderr);
        }
    });
}
