//! What the diagnoser is given, and how the Messages API is read.

use super::Bot;
use crate::support::*;

fn alert_with(api: &Server) -> String {
    let settings =
        format!("anthropic = {{ model = 'a-model', key_file = 'out/key', api_url = '{}' }}", api.url);
    let bot = Bot::prepared("", &settings, |env| env.write("out/key", "sk-test-key\n"));
    bot.break_by_commit();
    bot.gives_up()
}

#[test]
fn a_rate_limit_or_an_overload_does_not_cost_the_diagnosis() {
    let api = Server::new(|_, number| match number {
        0 => Reply::new(429, "{}").header("Retry-After: 1"),
        1 => Reply::new(529, "{}").header("Retry-After: 0"),
        _ => Reply::new(
            200,
            json!({"content": [{"type": "text", "text": "line 1"}], "stop_reason": "max_tokens"}),
        ),
    });
    assert!(alert_with(&api).contains("| line 1\n  | [cut off: max_tokens]") && api.received().len() == 3);
}

#[test]
fn an_answer_that_is_all_thinking_is_named_as_such() {
    let api = Server::new(|_, _| {
        Reply::new(200, json!({"content": [{"type": "thinking"}], "stop_reason": "max_tokens"}))
    });
    assert!(alert_with(&api).contains("the model used all of max_tokens (8192) before it answered"));
}

#[test]
fn a_large_lock_file_leaves_room_for_the_culprit() {
    let bot = Bot::new("", "diagnose = 'cat >out/evidence'");
    bot.sh("seq 200000 >Cargo.lock; seq 200000 >a-data.json; git add Cargo.lock a-data.json");
    bot.break_by_commit();
    bot.gives_up();
    let evidence: Value = serde_json::from_str(&bot.read("out/evidence")).unwrap();
    let diff = evidence["diff"].as_str().unwrap();
    assert_eq!(evidence["changed_files"], json!(["app.sh", "Cargo.lock", "a-data.json"]));
    assert!(
        diff.contains("+echo \"boom") && diff.matches("diff left out]").count() == 2 && diff.len() < 34_000
    );
}
